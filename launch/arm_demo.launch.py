"""The planner, a simulated arm with its camera, one goal that moves a box, and RViz. It runs until Ctrl-C."""

from pathlib import Path

from launch.actions import DeclareLaunchArgument, IncludeLaunchDescription, SetEnvironmentVariable
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node

from launch import LaunchDescription

HERE = Path(__file__).resolve().parent


def generate_launch_description() -> LaunchDescription:
    cell = Node(
        package="stocs_ros",
        executable="stocs",
        arguments=["demo", "--arm", "--only", "client", "--output", LaunchConfiguration("output")],
        namespace=LaunchConfiguration("namespace"),
        output="screen",
    )
    parameters = {"params_file": str(HERE.parent / "config/demo_arm.yaml")}
    return LaunchDescription(
        [
            DeclareLaunchArgument("namespace", default_value="stocs_demo", description="Namespace of every node."),
            DeclareLaunchArgument("rviz", default_value="true", description="Start RViz."),
            DeclareLaunchArgument("output", default_value="out/demo", description="Folder for the results."),
            SetEnvironmentVariable("ROS_AUTOMATIC_DISCOVERY_RANGE", "LOCALHOST"),  # keeps the fake arm off a robot
            IncludeLaunchDescription(str(HERE / "planner.launch.py"), launch_arguments=parameters.items()),
            cell,
        ]
    )
