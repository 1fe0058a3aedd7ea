"""Someone bumps the object: a ball pushes it sideways, by contact like any other."""

import numpy as np

from stocs_ros.geometry.arrays import Array, norm, perpendicular, tangential, unit
from stocs_ros.geometry.pose import Pose
from stocs_ros.model.task import Task

UP = np.array([0.0, 0.0, 1.0])
SHOVE_SPEED = 0.1  # m/s
RUN_UP = 0.003
HEIGHT = 0.012  # m; low, so that a tall object slides and does not topple


class Shove:
    """Once the object is halfway, a ball pushes its side, low down, until it has slid `length` metres.

    That is to the left of its travel if positive. The ball stays on its spot, and gives up if it is stuck.
    """

    def __init__(self, task: Task, length: float, radius: float) -> None:
        self._task, self._length, self._radius = task, abs(length), radius
        ends = [region.pose.apply(task.body.center_of_mass) for region in (task.start, task.goal)]
        across = np.cross(UP, ends[1] - ends[0])
        self.direction = np.sign(length) * (unit(across) if norm(across) > 1e-6 else perpendicular(UP))
        self._began: tuple[float, Pose, Array] | None = None  # the time, the pose and the marks of `_aim`
        self._over = False

    def ball(self, pose: Pose, now: float) -> Array | None:
        """Where the ball should be, with the object at `pose`; `None` before and after."""
        if self._began is None:
            if self._apart(pose, self._task.start.pose) < self._apart(pose, self._task.goal.pose):
                return None
            self._began = now, pose, self._aim(pose)
        began, first, marks = self._began
        (foot, touch), gone = (pose @ first.inverse()).apply(marks) - marks, SHOVE_SPEED * (now - began) - RUN_UP
        self._over |= foot @ self.direction >= self._length or gone > 4 * self._length
        return None if self._over else marks[1] + gone * self.direction + tangential(touch, self.direction) * [1, 1, 0]

    def _apart(self, first: Pose, second: Pose) -> float:
        some = self._task.body.shape.points[::200]
        return float(norm(first.apply(some) - second.apply(some)).mean())

    def _aim(self, pose: Pose) -> Array:
        """A point low under the centre of mass, and where a ball that heads for it would first touch."""
        points, centre = pose.apply(self._task.body.shape.points), pose.apply(self._task.body.center_of_mass)
        floor = points[:, 2].min()
        centre[2] = floor + max(min((centre[2] - floor) / 2, HEIGHT), self._radius + 0.002)
        off_line = norm(tangential(points - centre, self.direction))
        met = off_line <= max(self._radius, np.sort(off_line)[:10].max())
        along = (points[met] - centre) @ self.direction - np.sqrt(np.maximum(self._radius**2 - off_line[met] ** 2, 0))
        return np.array([centre, centre + along.min() * self.direction])
