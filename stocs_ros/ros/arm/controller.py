"""The client of a `FollowJointTrajectory` action.

rclpy's action client is not safe to share between threads. So a goal's thread only sets and reads the fields of a
`TrajectoryGoal`, and the executor's thread does all the talking, in `TrajectoryClient.update`.
"""

import math
import secrets
import time
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from action_msgs.msg import GoalStatus
from control_msgs.action import FollowJointTrajectory
from control_msgs.msg import JointTolerance
from rclpy.action import ActionClient
from rclpy.action.client import ClientGoalHandle
from rclpy.duration import Duration
from rclpy.node import Node
from rclpy.task import Future
from trajectory_msgs.msg import JointTrajectory
from unique_identifier_msgs.msg import UUID

from stocs_ros.errors import Status, StocsError
from stocs_ros.perception.capture.frames import seconds
from stocs_ros.ros.session import now

CANCEL_PERIOD = 0.1  # s; a cancel is repeated, since it may overtake its goal or be lost
# s after a trajectory's end for the arm to come within the controller's goal tolerance. By default it waits for ever.
GOAL_TIME_TOLERANCE = 2.0
# s after an accepted cancel, and after the last feedback, at which a goal is over without a result.
# `joint_trajectory_controller` never sends one if the cancel comes just after the trajectory's end.
RESULT_WAIT = 0.3
MOST_CANCELS = 100  # of one goal, for a controller that never answers
ERROR_NAMES = {
    getattr(FollowJointTrajectory.Result, name): name
    for name in (
        "INVALID_GOAL",
        "INVALID_JOINTS",
        "OLD_HEADER_TIMESTAMP",
        "PATH_TOLERANCE_VIOLATED",
        "GOAL_TOLERANCE_VIOLATED",
    )
}


@dataclass(eq=False)
class TrajectoryGoal:
    """One trajectory on its way through the controller. Times are seconds of ROS time.

    Attributes:
        trajectory: What to follow, from the moment at which the controller gets it.
        path_tolerance: How far any joint may lag, or zero for the controller's own setting.
        is_withdrawn: Set this to have it cancelled, or never sent.
        sent: When it was sent.
        accepted: When the controller's acceptance arrived.
        last_feedback: When the controller last reported on it.
        followed: How many seconds of the trajectory that report gave as done; zero if it did not say.
        result_due: The `time.monotonic` until which the result of an accepted cancel is waited for.
        has_ended: Whether it is known that the controller does not follow it, or no longer.
        failure: Why it ended, unless it was finished or withdrawn.
    """

    trajectory: JointTrajectory
    path_tolerance: float
    is_withdrawn: bool = False
    sent: float | None = None
    accepted: float | None = None
    last_feedback: float | None = None
    followed: float = 0.0
    result_due: float = math.inf
    has_ended: bool = False
    failure: StocsError | None = None
    uuid: UUID = field(default_factory=lambda: UUID(uuid=list(secrets.token_bytes(16))))

    @property
    def is_over(self) -> bool:
        """Whether it has ended, or the controller has accepted its cancel and said no more."""
        return self.has_ended or time.monotonic() > self.result_due


class TrajectoryClient:
    """Sends the arm's controller one trajectory at a time.

    Attributes:
        action: The name of the controller's action. No client exists until this is set.
        goal: The trajectory that is to be sent, is being followed, or was the last.
    """

    def __init__(self, node: Node) -> None:
        self._node = node
        self._clients: dict[str, ActionClient] = {}
        self._requests: list[Future] = []
        self._cancels, self._last_cancel = 0, -math.inf
        self._sent_to = ""
        self.action = ""
        self.goal: TrajectoryGoal | None = None

    @property
    def name(self) -> str:
        """The action's full name."""
        return self._node.resolve_service_name(self.action)

    @property
    def is_present(self) -> bool:
        client = self._clients.get(self.action)
        return client is not None and client.server_is_ready()

    @property
    def is_busy(self) -> bool:
        """Whether `update` may still have something to send."""
        return self.goal is not None and not self.goal.is_over and self._cancels < MOST_CANCELS

    def update(self) -> None:
        """Send what is due. Call it often, on the executor's thread."""
        if self.action and self.action not in self._clients:
            self._clients[self.action] = ActionClient(self._node, FollowJointTrajectory, self.action)
        goal = self.goal
        if goal is None or goal.has_ended:
            return
        if goal.sent is None and goal.is_withdrawn:
            goal.has_ended = True
        elif goal.sent is None:
            self._send(goal)
        elif goal.is_withdrawn and self.is_busy and time.monotonic() > self._last_cancel + CANCEL_PERIOD:
            self._cancels, self._last_cancel = self._cancels + 1, time.monotonic()
            # By its id, since the acceptance, which brings the real handle, may be what was lost.
            self._cancel(goal, ClientGoalHandle(self._clients[self._sent_to], goal.uuid, None))

    def _cancel(self, goal: TrajectoryGoal, handle: ClientGoalHandle) -> None:
        def note(answer: Future) -> None:
            if not answer.cancelled() and answer.result().goals_canceling:
                goal.result_due = min(goal.result_due, time.monotonic() + RESULT_WAIT)

        self._requests.append(handle.cancel_goal_async())
        self._requests[-1].add_done_callback(note)

    def _send(self, goal: TrajectoryGoal) -> None:
        for request in self._requests:  # or the client would keep those that were never answered for ever
            request.cancel()
        self._cancels, self._last_cancel, self._sent_to, goal.sent = 0, -math.inf, self.action, self._now()
        message = FollowJointTrajectory.Goal(
            trajectory=goal.trajectory,
            path_tolerance=[
                JointTolerance(name=name, position=goal.path_tolerance) for name in goal.trajectory.joint_names
            ],
            goal_time_tolerance=Duration(seconds=GOAL_TIME_TOLERANCE).to_msg(),
        )
        acceptance = self._clients[self.action].send_goal_async(message, partial(self._on_feedback, goal), goal.uuid)
        acceptance.add_done_callback(partial(self._on_answer, goal))
        self._requests = []

    def _on_answer(self, goal: TrajectoryGoal, answer: Future) -> None:
        handle = answer.result()
        if not handle.accepted:
            goal.failure = StocsError(
                Status.CONTROLLER_REJECTED,
                f"the controller at {self.name} rejected the trajectory for {', '.join(goal.trajectory.joint_names)}; "
                "its log says why: it may be inactive, or command other joints",
            )
            goal.has_ended = True
            return
        goal.accepted = self._now()
        handle.get_result_async().add_done_callback(partial(self._on_result, goal))
        if goal.is_withdrawn:  # however late this answer is
            self._cancel(goal, handle)

    def _on_feedback(self, goal: TrajectoryGoal, message: Any) -> None:
        goal.last_feedback, goal.followed = self._now(), seconds(message.feedback.desired.time_from_start)
        if goal.result_due < math.inf:  # it is still following
            goal.result_due = time.monotonic() + RESULT_WAIT

    def _on_result(self, goal: TrajectoryGoal, answer: Future) -> None:
        status, result = answer.result().status, answer.result().result
        is_finished = status == GoalStatus.STATUS_SUCCEEDED and result.error_code == result.SUCCESSFUL
        if not is_finished and not goal.is_withdrawn:
            cause = ERROR_NAMES.get(result.error_code, "no error code")
            if status == GoalStatus.STATUS_CANCELED:
                cause = "another client cancelled or replaced it"
            details = f": {result.error_string}" if result.error_string else ""
            goal.failure = StocsError(
                Status.CONTROLLER_ABORTED, f"the controller at {self.name} gave up the trajectory ({cause}){details}"
            )
        goal.has_ended = True

    def _now(self) -> float:
        return now(self._node.get_clock())
