"""Where the arm must be for the cameras to see the object."""

from collections.abc import Iterator, Sequence
from contextlib import suppress

import numpy as np

from stocs_ros.geometry.arrays import Array
from stocs_ros.geometry.pose import Pose
from stocs_ros.model.stroke import JointTrajectory
from stocs_ros.model.task import Task
from stocs_ros.robot.arm import Arm
from stocs_ros.robot.failure import ArmError
from stocs_ros.robot.kinematics import Kinematics
from stocs_ros.robot.motion.inverse_kinematics import InverseKinematics
from stocs_ros.robot.volume import ArmVolume

ALREADY_THERE = 0.02  # rad or m, at every joint
LONGEST_BRACKET = 0.15  # m; a camera this near to the arm's model is taken to be mounted on it


class Viewpoint:
    """The arm keeps out of the way of the fixed cameras. If there are none, it carries the camera.

    It then shows that camera the object as it did at the first look, from which the user had it in view.

    Args:
        first: The task of the first look.
        cameras: Where they were then.
    """

    def __init__(self, first: Task, cameras: Sequence[Pose]) -> None:
        assert first.robot is not None
        self._first, self._kinematics = first, Kinematics(first.robot)
        eyes, volume = np.array([camera.position for camera in cameras]), ArmVolume(self._kinematics)
        self._fixed_eyes = eyes[volume.distance(eyes, self._kinematics.present, LONGEST_BRACKET) >= LONGEST_BRACKET]

    @property
    def is_carried(self) -> bool:
        """Whether every camera moves with the arm."""
        return not len(self._fixed_eyes)

    def motion(self, task: Task) -> JointTrajectory | None:
        """From where `task` has the arm and the object; `None` if the arm is there, or can find no way."""
        arm, pose = Arm(task), task.start.pose
        joints = arm.kinematics.present
        if not self.is_carried:
            with suppress(ArmError):  # the view as it is may yet do
                return arm.move_out_of_view(self._fixed_eyes, joints, pose)
            return None
        for goal in self._first_views(task):
            with suppress(ArmError):
                return arm.move_to(goal, joints, pose) if np.abs(goal - joints).max() > ALREADY_THERE else None
        return None

    def _first_views(self, task: Task) -> Iterator[Array]:
        """The joints of the first look, moved along the table as far as the object has; and then as they were."""
        kinematics, middle = self._kinematics, self._first.body.center_of_mass
        target = kinematics.tool_pose(kinematics.present)
        target[:2, 3] += (task.start.pose.apply(middle) - self._first.start.pose.apply(middle))[:2]
        with suppress(ArmError):
            yield InverseKinematics(kinematics).solve(target, kinematics.present)
        yield kinematics.present
