"""The planner, a simulated depth camera, a client that sends one goal, and RViz. It runs until Ctrl-C."""

from pathlib import Path

from launch.actions import DeclareLaunchArgument, IncludeLaunchDescription, SetEnvironmentVariable
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node

from launch import LaunchDescription

HERE = Path(__file__).resolve().parent


def generate_launch_description() -> LaunchDescription:
    def part(*arguments: object, **options: object) -> Node:
        return Node(
            package="stocs_ros",
            executable="stocs",
            arguments=["demo", "--only", *arguments],
            namespace=LaunchConfiguration("namespace"),
            output="screen",
            **options,
        )

    return LaunchDescription(
        [
            DeclareLaunchArgument("namespace", default_value="stocs_demo", description="Namespace of every node."),
            DeclareLaunchArgument("cameras", default_value="points", description="The simulated camera's topic."),
            DeclareLaunchArgument("planning_frame", default_value="world", description="The fixed frame."),
            DeclareLaunchArgument("rviz", default_value="true", description="Start RViz."),
            DeclareLaunchArgument("output", default_value="out/demo", description="Folder for plan.json."),
            SetEnvironmentVariable("ROS_AUTOMATIC_DISCOVERY_RANGE", "LOCALHOST"),  # keeps the fake camera off a robot
            IncludeLaunchDescription(str(HERE / "planner.launch.py")),
            part(
                "camera",
                parameters=[{"planning_frame": LaunchConfiguration("planning_frame")}],
                remappings=[("points", LaunchConfiguration("cameras"))],
            ),
            part("client", "--output", LaunchConfiguration("output")),
        ]
    )
