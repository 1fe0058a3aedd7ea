"""The loop that moves an object with an arm: look, plan, send one stroke, and look again.

The object comes to rest before the arm does. So the next look and the next plan begin while the tool still retreats.
Mostly only the next stroke is made anew, which is quick. After a longer search, one more frame confirms the pose.
"""

from __future__ import annotations

import time
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from stocs_ros.errors import Status, StocsError
from stocs_ros.execution.cell import Cell, Feedback, FeedbackCallback, MoveResult, Stage
from stocs_ros.execution.cell_driver import CellDriver
from stocs_ros.execution.progress import ProgressMonitor
from stocs_ros.execution.settings import MoveSettings
from stocs_ros.execution.stroke_monitor import StrokeMonitor
from stocs_ros.execution.update import HEADING_UNSEEN
from stocs_ros.execution.viewpoint import Viewpoint
from stocs_ros.geometry.pose import Pose
from stocs_ros.model.plan import CancelCheck, Plan, Stats
from stocs_ros.model.request import Request
from stocs_ros.model.stroke import JointTrajectory, Stroke
from stocs_ros.model.task import Task
from stocs_ros.perception.settings import PerceptionSettings
from stocs_ros.perception.tracking.estimator import Estimator, one_thread
from stocs_ros.planning.planner import with_stats
from stocs_ros.planning.strokes.stroke_planner import StrokePlanner
from stocs_ros.robot.tool import with_robot_tool
from stocs_ros.stocs.monitor import SolveMonitor
from stocs_ros.stocs.settings import PlannerSettings

FRAMES_A_LOOK = 2  # of each camera, averaged
WELL_SEEN = 0.8  # share of the object's near side; with less, the arm makes way
GONE = 0.5  # share of that side that the cameras see through
STILL = 0.003  # m that the object's points may seem to move between two looks at rest
FRESH = 0.6  # s for which a look needs no confirming, if the plan only went on as it was
LONGEST_WAIT = 4.0  # s for the object to show up and come to rest
MOST_DISTURBANCES = 5  # plans in a row that may be given up because the object moved meanwhile
ARRIVED = "the object is at rest in the goal region"


def move_object(
    request: Request,
    cell: Cell,
    planner: PlannerSettings | None = None,
    perception: PerceptionSettings | None = None,
    settings: MoveSettings | None = None,
    feedback: FeedbackCallback | None = None,
    cancel: CancelCheck | None = None,
) -> MoveResult:
    """Move the object until it is seen at rest in the goal region.

    Args:
        request: The goal, with a `robot`. Its captures and its robot's joints are replaced by the cell's.
        cell: The arm and the cameras.
        planner: The settings of each plan. The defaults of all three settings are their classes'.
        perception: Those of the first look.
        settings: Those of the loop.
        feedback: Called when the stage changes, and with each frame of a stroke.
        cancel: Asked at each frame and while planning. If it is true, the loop ends as `cancelled`.

    Returns:
        How it ended. Every failure, bad input too, is a status. The cell has been told to stop.
    """
    loop = None
    try:
        callbacks = feedback or (lambda _: None), cancel or (lambda: False)
        loop = _Loop(request, cell, planner or PlannerSettings(), settings or MoveSettings(), *callbacks)
        status, message = Status.SUCCESS, loop.run(perception or PerceptionSettings())
    except StocsError as error:
        status, message = error.status, error.message
    finally:
        cell.stop()
    if loop is None:
        return MoveResult(Plan(status, message))
    return MoveResult(Plan(status, message, strokes=tuple(loop.sent), stats=loop.stats), loop.pose)


class _Loop:
    def __init__(
        self,
        request: Request,
        cell: Cell,
        planner: PlannerSettings,
        settings: MoveSettings,
        feedback: FeedbackCallback,
        cancel: CancelCheck,
    ) -> None:
        self._request, self._settings, self._feedback = with_robot_tool(request), settings, feedback
        self._cell = CellDriver(cell, self._request, settings, cancel)
        self._planning = planner.model_copy(update={"feed_forward": planner.feed_forward and settings.send_efforts})
        self._planner = StrokePlanner(self._planning)
        self._progress = ProgressMonitor(settings.stalled_strokes)
        self._estimator: Estimator
        self._viewpoint: Viewpoint
        self.sent: list[Stroke] = []
        self.stats = Stats()
        self.pose: Pose | None = None

    def run(self, perception: PerceptionSettings) -> str:
        """Returns the message on arrival, and otherwise raises `StocsError`."""
        self._first_look(perception)
        remaining: Sequence[Stroke] = ()
        while True:
            task, found = self._confirmed_plan(remaining)
            if found is None:
                return ARRIVED + ("" if self._estimator.shows_heading else HEADING_UNSEEN)
            self._progress.note(task, found)
            self._look_again(self._run_stroke(task, found))
            remaining = found.strokes[1:]

    def _first_look(self, perception: PerceptionSettings) -> None:
        """It fixes the object's frame, so it is taken again if the arm was in the way."""
        self._perceive(perception)
        self._viewpoint = Viewpoint(self._task(), self._cell.cameras)
        if self._make_way():
            self._perceive(perception)

    def _perceive(self, perception: PerceptionSettings) -> None:
        self._report(Stage.LOOKING)
        captures, began = self._cell.captures(FRAMES_A_LOOK), time.perf_counter()
        self._estimator = Estimator(
            replace(self._request, captures=tuple(captures), robot=self._cell.robot()), perception
        )
        self.pose, self.stats = self._estimator.pose, replace(self.stats, setup_time=time.perf_counter() - began)

    def _confirmed_plan(self, earlier: Sequence[Stroke]) -> tuple[Task, Plan | None]:
        """The task and its plan, or `None` on arrival. The arm is at rest, and the object has not moved meanwhile."""
        for _ in range(MOST_DISTURBANCES):
            task = self._task()
            found = self._plan(task, earlier) if task.goal.excess(task.start.pose) > 0 else None
            strokes: Sequence[Stroke] = found.strokes if found else ()
            self._cell.finish()
            is_fresh = len(strokes) > 1 and strokes[-1] in earlier and self._cell.frame_age < FRESH
            if is_fresh or self._estimator.is_still(self._cell.captures(), STILL):
                return task, found if strokes else None
            earlier = strokes or earlier
            self._look_again([self._estimator.pose])
        raise StocsError(
            Status.OBJECT_LOST, f"the object moved by itself during {MOST_DISTURBANCES} plans in a row; let it rest"
        )

    @one_thread
    def _plan(self, task: Task, earlier: Sequence[Stroke]) -> Plan:
        for aimed in self._progress.aims(task):
            self._report(Stage.PLANNING)
            monitor = SolveMonitor(self._planning.time_limit, None, self._cell.is_cancelled)
            found = self._planner.plan(aimed, monitor, earlier, next_only=True)
            found = with_stats(found, task, self._planning, monitor)
            self.stats = replace(
                found.stats,
                setup_time=self.stats.setup_time,
                solve_time=self.stats.solve_time + found.stats.solve_time,
                outer_iterations=self.stats.outer_iterations + found.stats.outer_iterations,
            )
            if found.strokes:
                break
        if not found.success:
            after = f"after stroke {len(self.sent)}: " if self.sent else ""
            raise StocsError(found.status, after + found.message)
        return found

    def _run_stroke(self, task: Task, found: Plan) -> list[Pose]:
        """Send the plan's first stroke, and watch it until the tool has let go.

        Returns:
            Where the object may then be, the likeliest first.
        """
        stroke, estimator, cell = found.strokes[0], self._estimator, self._cell
        assert stroke.joint_trajectory is not None
        monitor = StrokeMonitor(stroke, task, self._settings.stray_distance)
        as_run = replace(found, strokes=tuple(map(cell.as_run, found.strokes)))
        self._feedback(Feedback(Stage.MOVING, len(self.sent) + 1, self.pose, as_run, task, estimator.scene()))
        cell.start(stroke.joint_trajectory)
        self.sent.append(as_run.strokes[0])
        while cell.is_moving():
            captures = cell.captures()
            monitor.advance(cell.joints)
            unseen = estimator.glance(captures, monitor.guesses(estimator.pose))
            self.pose, trouble = estimator.pose, ""
            if unseen is None:
                trouble = monitor.note_seen(estimator.pose)
            elif unseen.seen_through > GONE:
                trouble = monitor.note_missing()
            if trouble:
                cell.stop()
                self._report(Stage.RETREATING, trouble)
                self._move(monitor.way_back(cell.robot().joints, estimator.pose))
                if stroke.kind in ("topple", "pivot"):  # in a fall the tracker may take one face for its like
                    return [stroke.end, task.start.pose, estimator.pose]
                return [estimator.pose, task.start.pose, stroke.end]
            self._report(Stage.MOVING)
            if unseen is None and monitor.has_let_go and not self._viewpoint.is_carried:
                return [estimator.pose, stroke.end]
        return [stroke.end, estimator.pose, task.start.pose]

    def _look_again(self, guesses: Sequence[Pose]) -> None:
        """Find the object at rest, from as good a view as the arm can give, and learn from that view."""
        self._report(Stage.LOOKING)
        estimator, deadline, has_made_way = self._estimator, np.inf, False
        while True:
            is_early = self._cell.is_moving()
            captures, lost, before = self._cell.captures(FRAMES_A_LOOK), None, estimator.pose
            try:
                share = estimator.look(captures, guesses)
                self.pose, guesses = estimator.pose, [estimator.pose]
            except StocsError as error:
                share, lost = 0.0, error
            if share < WELL_SEEN and is_early:
                self._cell.finish()
                continue
            if share < WELL_SEEN and not has_made_way:
                has_made_way = True
                try:
                    has_moved = self._make_way()
                except StocsError as error:  # the arm may seem to stand inside an object that is no longer there
                    raise lost if lost and error.status == Status.START_IN_COLLISION else error from None
                if has_moved:
                    self._report(Stage.LOOKING)
                    continue
            if not lost and (
                estimator.distance_from(before) < STILL or estimator.is_still(self._cell.captures(), STILL)
            ):
                estimator.learn()
                return
            if not is_early:
                deadline = min(deadline, captures[-1].stamp + LONGEST_WAIT)
            if captures[-1].stamp >= deadline:
                raise lost or StocsError(Status.OBJECT_LOST, f"the object did not come to rest in {LONGEST_WAIT:g} s")

    def _make_way(self) -> bool:
        """Move so that the cameras see the object. Says whether the arm moved."""
        motion = self._viewpoint.motion(self._task())
        if motion:
            self._report(Stage.CLEARING_VIEW)
            self._move(motion)
        return motion is not None

    def _move(self, motion: JointTrajectory | None) -> None:
        if motion:
            self._cell.start(motion)
            self._cell.finish()

    def _task(self) -> Task:
        return replace(self._estimator.task(), robot=self._cell.robot())

    def _report(self, stage: Stage, message: str = "") -> None:
        self._feedback(Feedback(stage, len(self.sent), self.pose, message=message))
