"""The planner node, and optionally RViz. `ros2 launch stocs_ros planner.launch.py --show-args` lists the arguments."""

from pathlib import Path

from launch.actions import DeclareLaunchArgument, OpaqueFunction
from launch.conditions import IfCondition
from launch_ros.actions import Node

from launch import LaunchContext, LaunchDescription

CONFIG = Path(__file__).resolve().parents[1] / "config"
ARGUMENTS = {
    "namespace": ("", "Namespace of the node, its action and its topics."),
    "params_file": (str(CONFIG / "stocs_planner.yaml"), "The node's parameters."),
    "cameras": ("", "PointCloud2 or depth Image topics, separated by commas. Empty: as in params_file."),
    "planning_frame": ("", "The fixed frame, with z up. Empty: as in params_file."),
    "use_sim_time": ("", "Take the time from /clock. Empty: as in params_file, or else false."),
    "joint_states_topic": ("joint_states", "The topic of the arm's joint states."),
    "description_topic": ("robot_description", "The topic on which the arm's URDF is latched."),
    "rviz": ("false", "Start RViz."),
    "rviz_config": (str(CONFIG / "stocs.rviz"), "RViz's view."),
}


def nodes(context: LaunchContext) -> list[Node]:
    given = context.launch_configurations
    cameras, frame = [topic.strip() for topic in given["cameras"].split(",") if topic.strip()], given["planning_frame"]
    # What is not given is not set, so that the parameter file and an enclosing PushRosNamespace still count.
    namespace = given["namespace"] or None
    clock = {"use_sim_time": IfCondition(given["use_sim_time"]).evaluate(context)} if given["use_sim_time"] else {}
    overrides = {name: value for name, value in {"cameras": cameras, "planning_frame": frame}.items() if value}
    topics = {"joint_states": given["joint_states_topic"], "robot_description": given["description_topic"]}
    planner = Node(
        package="stocs_ros",
        executable="stocs",
        arguments=["serve"],
        name="stocs_planner",
        namespace=namespace,
        parameters=[given["params_file"], clock | overrides],
        remappings=[(name, topic) for name, topic in topics.items() if topic != name],
        output="screen",
    )
    rviz = Node(
        package="rviz2",
        executable="rviz2",
        arguments=["-d", given["rviz_config"], *(["-f", frame] if frame else [])],
        namespace=namespace,
        parameters=[given["params_file"], clock],
        condition=IfCondition(given["rviz"]),
    )
    return [planner, rviz]


def generate_launch_description() -> LaunchDescription:
    arguments = [
        DeclareLaunchArgument(name, default_value=default, description=meaning)
        for name, (default, meaning) in ARGUMENTS.items()
    ]
    return LaunchDescription([*arguments, OpaqueFunction(function=nodes)])
