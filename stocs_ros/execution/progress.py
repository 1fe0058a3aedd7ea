"""Whether stroke after stroke brings the object any nearer to its goal."""

import numpy as np

from stocs_ros.errors import Status, StocsError
from stocs_ros.geometry.arrays import norm
from stocs_ros.model.plan import Plan
from stocs_ros.model.task import Task
from stocs_ros.perception.clouds import subsample

PROBE_POINTS = 200
LEAST_GAIN = 0.002  # m; less is the tracker's noise


class ProgressMonitor:
    """Progress is a shorter distance to the goal than ever, or a plan of fewer strokes: a way may lead away first."""

    def __init__(self, stalled_strokes: int) -> None:
        self._limit, self._stalled = stalled_strokes, 0
        self._least_distance, self._fewest_strokes = np.inf, np.inf

    def note(self, task: Task, plan: Plan) -> None:
        """Take the plan from where the object now is. Raises `StocsError` after too many strokes without progress."""
        points = subsample(task.body.shape.points, PROBE_POINTS)
        distance = float(norm(task.goal.pose.apply(points) - task.start.pose.apply(points)).mean())
        is_nearer, is_shorter = distance < self._least_distance - LEAST_GAIN, len(plan.strokes) < self._fewest_strokes
        self._least_distance = distance if is_nearer else self._least_distance
        self._fewest_strokes = min(self._fewest_strokes, len(plan.strokes))
        self._stalled = 0 if is_nearer or is_shorter else self._stalled + 1
        if self._stalled >= self._limit:
            raise StocsError(
                Status.NO_PROGRESS,
                f"{self._limit} strokes in a row brought the object no nearer; its surface is {1e3 * distance:.0f} mm "
                "from the goal on average. Check that it is free to move, and the mass, the friction and the "
                "cameras' calibration",
            )
