"""Someone bumps the object: a ball pushes it sideways, by contact like any other."""

import numpy as np

from stocs_ros.geometry.arrays import Array, norm, perpendicular, tangential, unit
from stocs_ros.geometry.pose import Pose
from stocs_ros.planner.task import Task

UP = np.array([0.0, 0.0, 1.0])
SHOVE_SPEED = 0.1  # m/s
RUN_UP = 0.003
HEIGHT = 0.012  # m; low, so that a tall object slides and does not topple


class Shove:
    """Once the object is halfway, the ball goes `length` metres into its side, low down: from the right if positive."""

    def __init__(self, task: Task, length: float, radius: float) -> None:
        self._task, self._length, self._radius = task, abs(length), radius
        ends = [region.pose.apply(task.body.center_of_mass) for region in (task.start, task.goal)]
        across = np.cross(UP, ends[1] - ends[0])
        self.direction = np.sign(length) * (unit(across) if norm(across) > 1e-6 else perpendicular(UP))
        self._origin: Array | None = None
        self._began = 0.0

    def ball(self, pose: Pose, now: float) -> Array | None:
        """Where the ball should be, with the object at `pose`; `None` before and after."""
        if self._origin is None:
            if self._apart(pose, self._task.start.pose) < self._apart(pose, self._task.goal.pose):
                return None
            self._origin, self._began = self._aim(pose), now
        gone = SHOVE_SPEED * (now - self._began)
        return self._origin + (gone - RUN_UP) * self.direction if gone <= RUN_UP + self._length else None

    def _apart(self, first: Pose, second: Pose) -> float:
        some = self._task.body.shape.points[::200]
        return float(norm(first.apply(some) - second.apply(some)).mean())

    def _aim(self, pose: Pose) -> Array:
        """Where a ball that travels along the line would first touch."""
        points, centre = pose.apply(self._task.body.shape.points), pose.apply(self._task.body.center_of_mass)
        floor = points[:, 2].min()
        centre[2] = floor + max(min((centre[2] - floor) / 2, HEIGHT), self._radius + 0.002)
        off_line = norm(tangential(points - centre, self.direction))
        met = off_line <= max(self._radius, np.sort(off_line)[:10].max())
        along = (points[met] - centre) @ self.direction - np.sqrt(np.maximum(self._radius**2 - off_line[met] ** 2, 0))
        return centre + along.min() * self.direction
