"""`stocs serve`."""

import click

from stocs_ros.cli.ros_command import RosCommand
from stocs_ros.ros.environment import prepare_ros


@click.command(cls=RosCommand)
def serve(ros_arguments: list[str]) -> None:
    """Run the planner node until Ctrl-C.

    Parameters and remappings follow --ros-args, as for any node:

    stocs serve --ros-args -p planning_frame:=base_link -r points:=/camera/camera/depth/color/points
    """
    prepare_ros()
    from stocs_ros.ros.server import node

    node.serve(ros_arguments)
