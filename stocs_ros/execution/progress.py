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
    """Ends the loop after `stalled_strokes` strokes in a row without progress.

    Progress is a new least distance to the goal, or a new least number of strokes left to make. The second counts
    because a plan may first take the object away from its goal, as to a wall.
    """

    def __init__(self, stalled_strokes: int) -> None:
        self._limit, self._stalled = stalled_strokes, 0
        self._least_distance, self._fewest_strokes = np.inf, np.inf

    def note(self, task: Task, plan: Plan) -> None:
        """Call it before each stroke, with the task from where the object now is. Raises `StocsError` on a stall."""
        distance = _distance_to_goal(task)
        is_nearer = distance < self._least_distance - LEAST_GAIN
        is_shorter = len(plan.strokes) < self._fewest_strokes
        if is_nearer:  # and only then, so that small gains add up
            self._least_distance = distance
        self._fewest_strokes = min(self._fewest_strokes, len(plan.strokes))
        self._stalled = 0 if is_nearer or is_shorter else self._stalled + 1
        if self._stalled >= self._limit:
            raise StocsError(
                Status.NO_PROGRESS,
                f"{self._limit} strokes in a row brought the object no nearer; its surface is {1e3 * distance:.0f} mm "
                "from the goal on average. Check that it is free to move, and the mass, the friction and the "
                "cameras' calibration",
            )


def _distance_to_goal(task: Task) -> float:
    """The mean over the object's surface, in metres, so that a turn counts too."""
    points = subsample(task.body.shape.points, PROBE_POINTS)
    return float(norm(task.goal.pose.apply(points) - task.start.pose.apply(points)).mean())
