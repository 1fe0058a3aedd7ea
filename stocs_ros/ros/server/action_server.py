"""The goal handler of every action. Every goal is accepted, since a rejection carries no reason, and ends once."""

import threading
import time
import traceback
from dataclasses import replace
from functools import partial
from typing import Any

from rclpy.action import CancelResponse
from rclpy.action.server import ServerGoalHandle
from rclpy.node import Node
from rclpy.task import Future

from stocs_ros.errors import Status, StocsError
from stocs_ros.model.plan import Plan
from stocs_ros.report.facts import headline
from stocs_ros.ros.conversions.messages import is_unstamped
from stocs_ros.ros.server.goal import Goal, GoalContext, goal_id
from stocs_ros.ros.server.goal_intake import NonBlockingActionServer
from stocs_ros.ros.server.goal_queue import GoalQueue
from stocs_ros.ros.server.manipulate_goal import ManipulateGoal
from stocs_ros.ros.server.move_goal import MoveGoal
from stocs_ros.ros.server.parameters import Parameters
from stocs_ros.ros.server.plan_goal import PlanGoal
from stocs_ros.ros.workers.pool import WorkerPool

GOAL_KINDS: tuple[type[Goal], ...] = (PlanGoal, MoveGoal, ManipulateGoal)
RESULT_TIMEOUT = 10  # s that a result, and the goal's meshes with it, wait for the client
ENDING_LEAD = 0.03  # s by which the last feedback precedes the result, after which clients take no more


class GoalServer:
    """Goals of all actions share one queue. Each has a thread of its own; the executor only starts and ends them.

    Attributes:
        workers: Goals are served while this is set.
        last_plan: How the last goal ended.
    """

    def __init__(self, node: Node, parameters: Parameters, context: GoalContext) -> None:
        self._node, self._parameters, self._context = node, parameters, context
        self._queue = GoalQueue()
        self._open: dict[str, tuple[Goal, Future]] = {}
        self._actions: list[NonBlockingActionServer] = []
        self.workers: WorkerPool | None = None
        self.last_plan: Plan | None = None

    @property
    def open_goals(self) -> int:
        return max(len(self._open), len(self._queue))

    def advertise(self) -> None:
        """The actions stay for good, so that a deactivated node can still say why it refuses."""
        self._actions = self._actions or [
            NonBlockingActionServer(
                self._node,
                kind.action_type,
                kind.action_name,
                self._finish,
                handle_accepted_callback=partial(self._start, kind),
                cancel_callback=self._cancel,
                result_timeout=RESULT_TIMEOUT,
            )
            for kind in GOAL_KINDS
        ]

    def suspend(self, status: Status, why: str) -> None:
        """End every goal, and refuse new ones."""
        self.workers = None
        for control in self._queue.ahead_of(None):
            control.stop(status, why)

    def _start(self, kind: type[Goal], handle: ServerGoalHandle) -> None:
        goal, result = kind(handle, self._parameters.current, self._context), Future(executor=self._node.executor)
        self._open[goal.id] = goal, result
        self._queue.join(goal.control)
        handle.execute()
        threading.Thread(target=self._serve, args=(goal, result, self.workers), daemon=True).start()

    def _cancel(self, handle: ServerGoalHandle) -> CancelResponse:
        if entry := self._open.get(goal_id(handle)):
            entry[0].control.stop(Status.CANCELLED, "cancelled by a client")
        return CancelResponse.ACCEPT

    async def _finish(self, handle: ServerGoalHandle) -> Any:
        result = await self._open[goal_id(handle)][1]
        del self._open[goal_id(handle)]
        if result.code == result.SUCCESS:
            handle.succeed()
        elif result.code == result.CANCELLED and handle.is_cancel_requested:
            handle.canceled()
        else:
            handle.abort()
        return result

    def _serve(self, goal: Goal, result: Future, workers: WorkerPool | None) -> None:
        try:
            self._answer(goal, result, self._run(goal, workers))
        except Exception as error:
            self._node.get_logger().error(traceback.format_exc())
            if not result.done():
                self._answer(goal, result, Plan(Status.WORKER_FAILED, f"the node failed with {error!r}"))
        finally:
            self._queue.leave(goal.control)

    def _run(self, goal: Goal, workers: WorkerPool | None) -> Plan:
        """Check, wait, work."""
        if workers is None:
            return Plan(Status.NOT_ACTIVE, "the node is not active; activate it and send the goal again")
        try:
            goal.read()
            self._await_turn(goal)
            plan = goal.run(workers)
        except StocsError as error:
            return Plan(error.status, error.message)
        # A worker knows only that it was told to stop.
        if plan.status == Status.CANCELLED and (reason := goal.control.reason_to_stop):
            return replace(plan, status=reason.status, message=reason.message)
        return plan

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

    def _answer(self, goal: Goal, result: Future, plan: Plan) -> None:
        """Publish, answer, draw."""
        if is_unstamped(goal.header.stamp):
            goal.header.stamp = self._context.clock.now().to_msg()
        self.last_plan = plan
        answer = goal.conclude(plan)
        if not plan.success and not goal.handle.is_cancel_requested:
            goal.send_ending(f"aborted: {answer.code} {plan.status.name}", plan.message)
            time.sleep(ENDING_LEAD)
        result.set_result(answer)
        self._node.executor.wake()
        self._node.get_logger().info(f"goal {goal.id[:8]}: {headline(plan)}")
        goal.draw(plan)
