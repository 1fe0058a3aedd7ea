"""Which points are those of a robot that has no model, judged by where the plans have sent its fingertip."""

from collections import deque

import numpy as np

from stocs_ros.geometry.arrays import Array, dot, norm, tangential
from stocs_ros.geometry.pose import Pose
from stocs_ros.perception.capture.observation import Observation
from stocs_ros.perception.scene.ground import Ground

REMEMBERED = 30  # plans; an arm takes a while to leave a contact that was given up
ARM_LENGTH = 5.0  # reaches
LIFTED = 0.02  # m above the ground
LOWEST_PART = 0.01  # m of a thing
BENEATH = np.array([[1, 1, 0.3], [1, 1, 0.6]])  # scales the lowest points to where the space under them is tested


class FingertipFilter:
    """The robot is any thing that comes within `reach` of a planned fingertip.

    A thin finger is often seen in pieces or hidden by the object. So it is also any thing a little further off
    that is straight behind the fingertip, or clear of the ground and either seen to float or on the fingertip's side.
    """

    def __init__(self, reach: float, ground: Ground) -> None:
        self._reach, self._ground = reach, ground
        self._tips: deque[Array] = deque(maxlen=REMEMBERED)

    def expect(self, fingertip: Pose) -> None:
        self._tips.append(np.array([fingertip.position, fingertip.rotate([0, 0, 1])]))

    def owns(self, thing: Array, observation: Observation) -> bool:
        """Whether these connected world points are the robot's."""
        positions, directions = np.reshape(self._tips, (-1, 2, 3)).swapaxes(0, 1)
        nearest = norm(thing[:, None] - positions).min(initial=np.inf)
        if nearest < self._reach:
            return True
        local = self._ground.local(thing)
        if nearest >= ARM_LENGTH * self._reach:
            return False
        offsets = thing - positions[-1]
        in_line = norm(tangential(offsets, directions[-1])) < self._reach / 2
        if (in_line & (np.abs(offsets @ directions[-1] + self._reach) < self._reach)).any():
            return True
        if local[:, 2].min() < LIFTED:
            return False
        lowest = local[local[:, 2] < local[:, 2].min() + LOWEST_PART]
        beneath = self._ground.world(lowest[:, None] * BENEATH)
        floats = observation.is_empty(beneath).any(axis=1).mean() > 0.5
        return bool(floats or (dot(thing.mean(axis=0) - positions, directions) < 0).any())
