"""The loop that moves an object with an arm: look, plan, send one stroke, and look again.

The object comes to rest before the arm does, so the next look begins while the tool still retreats. Planning waits for
the arm, whose way nothing would watch meanwhile. Mostly only the next stroke is made anew, which is quick.
"""

from __future__ import annotations

import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from stocs_ros.errors import Status, StocsError
from stocs_ros.execution.aside import Errand
from stocs_ros.execution.cell import Cell, Feedback, FeedbackCallback, MoveResult, Stage
from stocs_ros.execution.cell_driver import CellDriver
from stocs_ros.execution.motion_check import MotionHaltedError
from stocs_ros.execution.progress import ProgressMonitor
from stocs_ros.execution.settings import MoveSettings
from stocs_ros.execution.stroke_monitor import StrokeMonitor
from stocs_ros.execution.update import HEADING_UNSEEN
from stocs_ros.execution.viewpoint import Viewpoint
from stocs_ros.geometry.pose import Pose
from stocs_ros.model.gripper import Grasp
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
LONGEST_WAIT = 4.0  # s for the object to show up and come to rest
HOLDING_LOOKS = 5  # within which a held object must keep still
MOST_DISTURBANCES = 5  # plans in a row that may be given up because the object moved, or a thing came into the way
ARRIVED = "the object is at rest in the goal region"
HELD = "the tool holds the object in the goal region"
GRASPABLE = "the object is at rest where the gripper can take it"


def move_object(
    request: Request,
    cell: Cell,
    planner: PlannerSettings | None = None,
    perception: PerceptionSettings | None = None,
    settings: MoveSettings | None = None,
    feedback: FeedbackCallback | None = None,
    cancel: CancelCheck | None = None,
) -> MoveResult:
    """Move the object until it is seen at rest at the goal, or held there if the request allows that.

    Args:
        request: The goal, with a `robot`. Its captures and its robot's joints are replaced by the cell's.
        cell: The arm and the cameras.
        planner: The settings of each plan. The defaults of all three settings are their classes'.
        perception: Those of the first look.
        settings: Those of the loop.
        feedback: Called when the stage changes, and with each frame of a motion.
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
    return MoveResult(Plan(status, message, strokes=tuple(loop.sent), stats=loop.stats, grasp=loop.grasp), loop.pose)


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
        self._whole_cell, self._errands = cell, 0
        self._cell, self._cancel = CellDriver(cell, self._request, settings, cancel), cancel
        self._planning = planner.model_copy(update={"feed_forward": planner.feed_forward and settings.send_efforts})
        self._planner = StrokePlanner(self._planning)
        self._progress = ProgressMonitor(settings.stalled_strokes)
        self._estimator: Estimator
        self._viewpoint: Viewpoint
        self._is_errand = False
        self._halts: list[MotionHaltedError] = []  # since a stroke last ran to its end
        self.sent: list[Stroke] = []
        self.stats = Stats()
        self.pose: Pose | None = None
        self.grasp: Grasp | None = None

    def run(self, perception: PerceptionSettings, errand: Errand | None = None) -> str:
        """Returns the message on arrival, and otherwise raises `StocsError`. With an `errand`, that is the request."""
        self._is_errand = errand is not None
        self._first_look(perception)
        if errand:
            errand.require_found(self._estimator.pose, self._estimator.body.shape.points)
        remaining: Sequence[Stroke] = ()
        while True:
            task, found = self._confirmed_plan(remaining)
            if not found.strokes:
                self.grasp = found.grasp
                return GRASPABLE if found.grasp else ARRIVED + ("" if self._estimator.shows_heading else HEADING_UNSEEN)
            if found.strokes[0].moves:
                self._run_errand(Errand(self._request, task, found), perception)
                continue
            sent = len(self.sent)
            if (guesses := self._run_stroke(task, found)) is None:
                return HELD
            self._look_again(guesses)
            remaining = found.strokes[len(self.sent) - sent :]

    def _run_errand(self, errand: Errand, perception: PerceptionSettings) -> None:
        """Push a neighbour aside in a loop of its own, and then see everything anew."""

        def marked(strokes: Sequence[Stroke]) -> tuple[Stroke, ...]:
            return tuple(replace(stroke, moves=errand.name) for stroke in strokes)

        def report(feedback: Feedback) -> None:
            plan = feedback.plan and replace(feedback.plan, strokes=marked(feedback.plan.strokes))
            self._feedback(replace(feedback, stroke=len(self.sent) + feedback.stroke, pose=self.pose, plan=plan))

        self._errands += 1
        if self._errands > (self._request.max_strokes or 1):
            raise StocsError(Status.NO_PROGRESS, f"{errand.name} is still in the way, however often things are moved")
        loop = _Loop(errand.request, self._whole_cell, self._planning, self._settings, report, self._cancel)
        try:
            loop.run(perception.model_copy(update={"lean_on_neighbours": False}), errand)
        except StocsError as error:
            raise StocsError(error.status, f"while pushing {errand.name} aside: {error.message}") from None
        finally:
            self.sent += marked(loop.sent)
            self.stats = replace(self.stats, solve_time=self.stats.solve_time + loop.stats.solve_time)
        assert loop.pose is not None
        self._request = errand.resumed(loop.pose)
        self._first_look(perception)

    def _first_look(self, perception: PerceptionSettings) -> None:
        """It fixes the object's frame, so it is taken again if the arm was in the way."""
        self._report(Stage.LOOKING)
        self._cell.require_arm_in_place()  # or perception would take it for an obstacle
        self._perceive(perception)
        self._viewpoint = Viewpoint(self._task(), self._cell.cameras)
        if self._make_way():
            self._report(Stage.LOOKING)
            self._perceive(perception)

    def _perceive(self, perception: PerceptionSettings) -> None:
        captures, began = self._cell.captures(FRAMES_A_LOOK), time.perf_counter()
        if self._is_errand:  # a mask marks the object, and not the neighbour
            captures = [replace(capture, mask=None) for capture in captures]
        self._estimator = self._cell.check.belief = Estimator(
            replace(self._request, captures=tuple(captures), robot=self._cell.robot()), perception
        )
        self.pose, self.stats = self._estimator.pose, replace(self.stats, setup_time=time.perf_counter() - began)

    def _confirmed_plan(self, earlier: Sequence[Stroke]) -> tuple[Task, Plan]:
        """The task and its plan, which is empty on arrival. The arm is at rest, and the object has not moved."""
        for _ in range(MOST_DISTURBANCES):
            task = self._task()
            is_there = not task.graspable and task.goal.excess(task.start.pose) <= 0
            found = Plan(Status.SUCCESS) if is_there else self._plan(task, earlier)
            if self._estimator.is_still(self._cell.captures(), STILL):
                return task, found
            earlier = found.strokes or earlier
            self._look_again([self._estimator.pose])
        raise StocsError(
            Status.OBJECT_LOST, f"the object moved by itself during {MOST_DISTURBANCES} plans in a row; let it rest"
        )

    @one_thread
    def _plan(self, task: Task, earlier: Sequence[Stroke]) -> Plan:
        for aimed in self._progress.aims(task):
            self._report(Stage.PLANNING)
            monitor = SolveMonitor(self._planning.time_limit, None, self._cancel)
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
            if self._halts and self._halts[-1].place is not None and found.status != Status.CANCELLED:
                raise StocsError(Status.PATH_BLOCKED, f"{after}{self._halts[-1]}, and then: {found.message}")
            raise StocsError(found.status, after + found.message)
        return found

    def _run_stroke(self, task: Task, found: Plan) -> list[Pose] | None:
        """Send the plan's first stroke, and watch it until the tool has let go.

        Returns:
            Where the object may then be, the likeliest first. `None` if the tool is seen to hold it at the goal.
        """
        stroke, estimator, cell = found.strokes[0], self._estimator, self._cell
        assert stroke.joint_trajectory is not None
        monitor = StrokeMonitor(stroke, task, self._settings.stray_distance)
        as_run = replace(found, strokes=tuple(map(cell.as_run, found.strokes)))

        def announce() -> None:
            self._progress.note(task, found)
            self._feedback(Feedback(Stage.MOVING, len(self.sent) + 1, self.pose, as_run, task, estimator.scene()))

        # The cameras may not have had the tool in view yet, and on a slow computer it could land between two frames.
        halt_at = 0.0 if self.sent else float(stroke.tool_trajectory.times[0])
        try:
            cell.start(stroke.joint_trajectory, stroke.object_path, announce, halt_at)
        except MotionHaltedError as halt:
            self._note(halt)
            return [estimator.pose]
        self.sent.append(as_run.strokes[0])
        while (is_moving := cell.is_moving()) or stroke.holds:
            try:
                is_seen, trouble = self._follow(monitor) if is_moving else (False, self._doubt_of_hold(task, stroke))
                if not (is_moving or trouble):
                    return None
            except MotionHaltedError as halt:
                is_seen, trouble = False, halt.message
                self._note(halt)
            if trouble:
                cell.stop()
                self._report(Stage.RETREATING, trouble)
                with suppress(MotionHaltedError):  # then it plans from where it is
                    self._move(monitor.way_back(cell.robot().joints, estimator.pose), Stage.RETREATING)
                if stroke.kind in ("topple", "pivot"):  # in a fall the tracker may take one face for its like
                    return [stroke.end, task.start.pose, estimator.pose]
                return [estimator.pose, task.start.pose, stroke.end]
            self._report(Stage.MOVING)
            if is_seen and monitor.has_let_go and not self._viewpoint.is_carried:
                self._halts.clear()
                return [estimator.pose, stroke.end]
        self._halts.clear()
        return [stroke.end, estimator.pose, task.start.pose]

    def _follow(self, monitor: StrokeMonitor) -> tuple[bool, str]:
        """Whether the next frames show the object, and why the stroke must stop, if it must."""
        captures, estimator = self._cell.captures(), self._estimator
        monitor.advance(self._cell.joints)
        unseen = estimator.glance(captures, monitor.guesses(estimator.pose))
        self.pose = estimator.pose
        if unseen is None:
            return True, monitor.note_seen(estimator.pose)
        return False, monitor.note_missing() if unseen.seen_through > GONE else ""

    def _doubt_of_hold(self, task: Task, stroke: Stroke) -> str:
        """Why the object does not count as held at the goal, now that the arm is at rest; or nothing."""
        self._report(Stage.LOOKING)
        estimator, last_seen = self._estimator, None
        for _ in range(HOLDING_LOOKS):
            if estimator.glance(self._cell.captures(FRAMES_A_LOOK), [estimator.pose, stroke.end]) is not None:
                return "the cameras do not show the object where the tool should hold it"
            if last_seen and estimator.distance_from(last_seen) < STILL:
                self.pose = estimator.pose
                return "" if task.goal.excess(estimator.pose) <= 0 else "the tool holds the object outside the goal"
            last_seen = estimator.pose
        return "the object does not keep still on the tool"

    def _note(self, halt: MotionHaltedError) -> None:
        """The next look is to find what is in the way. Raises `StocsError` if motion after motion is halted."""
        self._halts.append(halt)
        if len(self._halts) >= MOST_DISTURBANCES:
            raise StocsError(halt.status, f"{MOST_DISTURBANCES} motions in a row were given up; the last: {halt}")
        if halt.place is not None:
            self._estimator.include(halt.place)
        self._report(Stage.LOOKING, halt.message)

    def _look_again(self, guesses: Sequence[Pose]) -> None:
        """Find the object at rest, and learn from that view. Returns with the arm at rest."""
        while True:
            try:
                self._find_at_rest(guesses)
                return self._cell.finish(lambda: self._report(Stage.LOOKING))
            except MotionHaltedError as halt:
                self._note(halt)

    def _find_at_rest(self, guesses: Sequence[Pose]) -> None:
        """From as good a view as the arm can give."""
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
            try:
                self._move(motion, Stage.CLEARING_VIEW)
            except MotionHaltedError as halt:  # the view as it is may yet do
                self._note(halt)
        return motion is not None

    def _move(self, motion: JointTrajectory | None, stage: Stage) -> None:
        if motion:
            self._cell.start(motion)
            self._cell.finish(lambda: self._report(stage))

    def _task(self) -> Task:
        return replace(self._estimator.task(), robot=self._cell.robot())

    def _report(self, stage: Stage, message: str = "") -> None:
        self._feedback(Feedback(stage, len(self.sent), self.pose, message=message))
