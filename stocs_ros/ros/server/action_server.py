"""The action server. Every goal is accepted, since a rejection carries no reason, and ends exactly once."""

import os
import threading
import traceback
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from functools import partial

from rclpy.action import ActionServer, CancelResponse
from rclpy.action.server import ServerGoalHandle
from rclpy.node import Node
from std_msgs.msg import Header

from stocs_msgs.action import PlanManipulation
from stocs_ros.errors import Status, StocsError
from stocs_ros.geometry.pose import Pose
from stocs_ros.model.plan import Plan, Progress
from stocs_ros.report.facts import headline
from stocs_ros.ros.conversions.goal_reader import WorkerRequest, read_goal
from stocs_ros.ros.conversions.messages import is_unstamped
from stocs_ros.ros.conversions.plan_messages import CODES
from stocs_ros.ros.sensors.cameras import Cameras, Frame
from stocs_ros.ros.sensors.transforms import Lookup
from stocs_ros.ros.server.goal import Goal
from stocs_ros.ros.server.goal_queue import GoalQueue
from stocs_ros.ros.server.live_goal import LiveGoal
from stocs_ros.ros.server.parameters import Parameters
from stocs_ros.ros.session import ACTION
from stocs_ros.ros.visualization.display import Display
from stocs_ros.ros.visualization.display_data import DisplayData
from stocs_ros.ros.workers import jobs
from stocs_ros.ros.workers.pool import WorkerPool

RESULT_TIMEOUT = 10  # s that a result, and the goal's meshes with it, wait for the client


class PlanServer:
    """Each goal has a thread of its own, and the executor's thread only starts, stops and ends goals.

    Goals are served while `workers` is set.
    """

    def __init__(self, node: Node, parameters: Parameters, cameras: Cameras, lookup: Lookup) -> None:
        self._node, self._parameters, self._cameras, self._lookup = node, parameters, cameras, lookup
        self._display = Display(node)
        self._queue = GoalQueue()
        self._goals: dict[str, Goal] = {}
        self._action: ActionServer | None = None
        self.workers: WorkerPool | None = None
        self.last_plan: Plan | None = None

    @property
    def open_goals(self) -> int:
        return max(len(self._goals), len(self._queue))

    def advertise(self) -> None:
        """The action stays for good, so that a deactivated node can still say why it refuses."""
        self._action = self._action or ActionServer(
            self._node,
            PlanManipulation,
            ACTION,
            self._finish,
            handle_accepted_callback=self._start,
            cancel_callback=self._cancel,
            result_timeout=RESULT_TIMEOUT,
        )

    def suspend(self, why: str) -> None:
        """End every goal, and refuse new ones."""
        self.workers = None
        for control in self._queue.ahead_of(None):
            control.stop(Status.NOT_ACTIVE, why)

    def _start(self, handle: ServerGoalHandle) -> None:
        goal = Goal(handle, self._parameters.current, self._node.executor)
        self._goals[goal.id] = goal
        self._queue.join(goal.control)
        handle.execute()
        threading.Thread(target=self._serve, args=(goal, self.workers), daemon=True).start()

    def _cancel(self, handle: ServerGoalHandle) -> CancelResponse:
        if goal := self._goals.get(bytes(handle.goal_id.uuid).hex()):
            goal.control.stop(Status.CANCELLED, "cancelled by a client")
        return CancelResponse.ACCEPT

    async def _finish(self, handle: ServerGoalHandle) -> PlanManipulation.Result:
        goal = self._goals[bytes(handle.goal_id.uuid).hex()]
        result = await goal.result
        del self._goals[goal.id]
        if result.code == CODES[Status.SUCCESS]:
            handle.succeed()
        elif result.code == CODES[Status.CANCELLED] and handle.is_cancel_requested:
            handle.canceled()
        else:
            handle.abort()
        return result

    def _serve(self, goal: Goal, workers: WorkerPool | None) -> None:
        """Check, wait, plan, answer, draw. A goal that never gets its turn leaves the topics alone."""
        display_data = None
        try:
            try:
                if workers is None:
                    raise StocsError(Status.NOT_ACTIVE, "the node is not active; activate it and send the goal again")
                work = read_goal(goal.handle.request, goal.settings, partial(self._locate, goal))
                self._await_turn(goal)
                display_data = DisplayData.of(work.motion)
                plan, display_data = self._plan(goal, work, workers)
            except StocsError as error:
                plan = Plan(error.status, error.message)
            self._answer(goal, plan, display_data)
        except Exception as error:
            self._node.get_logger().error(traceback.format_exc())
            if not goal.result.done():
                self._answer(goal, Plan(Status.WORKER_FAILED, f"the node failed with {error!r}"), None)
        finally:
            self._queue.leave(goal.control)

    def _await_turn(self, goal: Goal) -> None:
        settings, ahead = goal.settings.node, partial(self._queue.ahead_of, goal.control)
        goal.control.check()
        if settings.goal_policy == "preempt":
            for control in ahead():
                control.stop(Status.PREEMPTED, "preempted by a newer goal")
        elif len(ahead()) > settings.max_queued_goals:
            full = f"the queue is full: max_queued_goals is {settings.max_queued_goals}; send the goal again later"
            raise StocsError(Status.PREEMPTED, full)
        goal.control.wait_until(lambda: not ahead(), "queued")

    def _plan(self, goal: Goal, work: WorkerRequest, workers: WorkerPool) -> tuple[Plan, DisplayData]:
        with ExitStack() as listening:
            newest = listening.enter_context(self._cameras.watching(work.cameras, work.frames))
            views = self._capture(goal, newest)
            if not goal.handle.request.live:
                listening.close()
            worker = goal.control.wait_until(workers.idle_one, "waiting for a worker")
            goal.control.report(Progress("preparing"))
            if goal.handle.request.live:
                locate, clock = partial(self._locate, goal), self._node.get_clock()
                plan, display_data = LiveGoal(goal, work, worker, newest, locate, self._display, clock).run(views)
            else:
                plan, display_data = worker.run(partial(jobs.plan_once, work, views, goal.task_file), goal.control)
        if plan.status == Status.CANCELLED and (reason := goal.control.reason_to_stop):
            plan = replace(plan, status=reason.status, message=reason.message)
        return plan, display_data

    def _capture(self, goal: Goal, newest: Callable[[], list[Frame]]) -> list[tuple[Frame, Pose]]:
        """The newest frames, each with its camera's pose at its own stamp."""
        frames = goal.control.retry(newest, goal.settings.node.camera_timeout, "capturing")
        goal.stamp_with(frames)
        return [(frame, self._locate(goal, frame.header)) for frame in frames]

    def _locate(self, goal: Goal, header: Header) -> Pose:
        settings = goal.settings.node
        lookup = partial(self._lookup, settings.planning_frame, header)
        return goal.control.retry(lookup, settings.transform_timeout, "waiting for a transform")

    def _answer(self, goal: Goal, plan: Plan, display_data: DisplayData | None) -> None:
        if is_unstamped(goal.header.stamp):
            goal.header.stamp = self._node.get_clock().now().to_msg()
        message = goal.message(plan, display_data.model_fit if display_data else None)
        if display_data:
            self._display.publish_plan(message)
        saved = str(goal.task_file) if goal.task_file and os.access(goal.task_file, os.R_OK) else ""
        self.last_plan = plan
        goal.result.set_result(
            PlanManipulation.Result(code=message.code, message=plan.message, plan=message, task_file=saved)
        )
        self._node.executor.wake()
        self._node.get_logger().info(f"goal {goal.id[:8]}: {headline(plan)}")
        if display_data:
            self._display.publish_picture(plan, display_data, goal.header)
