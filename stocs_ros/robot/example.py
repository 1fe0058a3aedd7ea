"""The plain six-joint arm of the examples and the demo. A task file names it by `PLAIN_ARM_URDF`."""

from stocs_ros.model.robot import Robot
from stocs_ros.robot.resources import find_resource

PLAIN_ARM_URDF = "package://stocs_ros/robot/plain_arm.urdf"
READY = {"joint_1": 0.0, "joint_2": 0.1, "joint_3": 1.5, "joint_4": 0.0, "joint_5": 1.54, "joint_6": 0.0}


def plain_arm() -> Robot:
    """The arm at the world's origin, with its rod pointing down 0.44 m along x and 0.36 m up."""
    return Robot(find_resource(PLAIN_ARM_URDF, None, {}).read_text(), "tip", READY)
