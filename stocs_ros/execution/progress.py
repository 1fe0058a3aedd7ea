"""Whether stroke after stroke brings the object any nearer to its goal, and aiming farther if it does not."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from stocs_ros.errors import Status, StocsError
from stocs_ros.geometry.pose import Pose
from stocs_ros.model.plan import Plan
from stocs_ros.model.task import Task
from stocs_ros.perception.adjustments import centred_on
from stocs_ros.perception.clouds import mean_distance

LEAST_GAIN = 0.002  # m; less is the tracker's noise
LOST_MOTION = 0.008  # m; a stroke that falls short by more has failed in another way


class ProgressMonitor:
    """Ends the loop after `stalled_strokes` strokes in a row without progress.

    Progress is a new least distance to the goal, or a new least number of strokes left to make. The second counts
    because a plan may first take the object away from its goal, as to a wall.
    """

    def __init__(self, stalled_strokes: int) -> None:
        self._limit, self._stalled = stalled_strokes, 0
        self._least_distance, self._fewest_strokes = np.inf, np.inf
        self._last_stroke: tuple[Pose, Pose] | None = None  # the start and the predicted end of one that was to arrive

    def aims(self, task: Task) -> Iterator[Task]:
        """The task to plan: at first with its goal moved on, if the stroke that was to arrive hardly moved the object.

        A short stroke is lost in a tool that gives more than it is thought to, and the same again would be lost too.
        """
        if self._last_stroke and not task.graspable:
            (start, end), now, points = self._last_stroke, task.start.pose, task.body.shape.points
            if mean_distance(points, start, now) < mean_distance(points, now, end) < LOST_MOTION:
                yield replace(task, goal=centred_on(task.goal, end @ now.inverse() @ task.goal.pose))
        yield task

    def note(self, task: Task, plan: Plan) -> None:
        """Call it before each stroke, with the task from where the object now is. Raises `StocsError` on a stall."""
        self._last_stroke = (task.start.pose, plan.strokes[0].end) if len(plan.strokes) == 1 else None
        aim = plan.end if task.graspable and plan.end else task.goal.pose
        distance = mean_distance(task.body.shape.points, task.start.pose, aim)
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
