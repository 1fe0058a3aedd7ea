"""Taking the arm out of a capture, by its model."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from scipy import ndimage

from stocs_ros.model.capture import Capture
from stocs_ros.model.manipulator import Manipulator
from stocs_ros.model.robot import Robot
from stocs_ros.robot.kinematics import Kinematics
from stocs_ros.robot.volume import ArmVolume

# An image is tested at every second pixel, and the arm's outline is then widened by as much. That also takes the
# pixels that a camera blends with what lies behind, into points in mid-air.
STRIDE = 2


class SelfFilter:
    """Removes the points that lie within `padding` metres of the arm's collision shapes or of the tool's balls.

    Joints that the planner does not move, such as a gripper's, are taken to stay where `robot` has them.
    """

    def __init__(self, robot: Robot, manipulator: Manipulator, padding: float) -> None:
        self._kinematics, self._padding = Kinematics(robot), padding
        self._volume = ArmVolume(self._kinematics, manipulator)

    def remove(self, capture: Capture, joints: Mapping[str, float]) -> Capture:
        """The capture with NaN for the arm, whose `joints` are those at its stamp. What the arm hid is then unseen.

        Raises:
            InvalidInputError: If a joint that moves is missing or out of its range.
        """
        positions = self._kinematics.description.vector(joints)
        height, width, _ = capture.points.shape
        is_image = min(height, width) > 1
        tested = capture.points[::STRIDE, ::STRIDE] if is_image else capture.points
        with np.errstate(invalid="ignore", over="ignore"):
            world = capture.camera.apply(tested.reshape(-1, 3))
            distances = self._volume.distance(world, positions, within=self._padding)
        is_arm = (distances < self._padding).reshape(tested.shape[:2])
        if is_image:
            is_arm = ndimage.maximum_filter(is_arm, 3).repeat(STRIDE, axis=0).repeat(STRIDE, axis=1)[:height, :width]
        points = capture.points.copy()
        points[is_arm] = np.nan
        return replace(capture, points=points)
