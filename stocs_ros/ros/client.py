"""Planning through a running node."""

import math
import secrets
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import rclpy
from rclpy.action import ActionClient
from rclpy.event_handler import QoSLivelinessChangedInfo, SubscriptionEventCallbacks
from rclpy.executors import SingleThreadedExecutor
from rclpy.qos import QoSProfile
from rclpy.task import Future
from std_msgs.msg import Header
from unique_identifier_msgs.msg import UUID

from stocs_msgs import msg
from stocs_msgs.action import ManipulateObject, MoveObject, PlanManipulation
from stocs_ros.errors import Status, StocsError
from stocs_ros.execution.cell import Stage
from stocs_ros.geometry.pose import Pose
from stocs_ros.model.capture import Capture, ObjectMask
from stocs_ros.model.plan import CancelCheck, Plan, Progress, ProgressCallback
from stocs_ros.ros.conversions.goal_geometry import AnyGoal
from stocs_ros.ros.conversions.plan_messages import plan_message, read_plan, read_progress
from stocs_ros.ros.conversions.stroke_messages import read_manipulation, read_stroke_plan
from stocs_ros.ros.sensors.camera_driver import CameraDriver
from stocs_ros.ros.session import ACTION, MANIPULATE_ACTION, MOVE_ACTION, PLAN_QOS

ACTION_NAMES = {PlanManipulation: ACTION, MoveObject: MOVE_ACTION, ManipulateObject: MANIPULATE_ACTION}
READERS: dict[Any, Callable[[Any], Plan]] = {
    PlanManipulation: lambda result: read_plan(result.plan),
    MoveObject: lambda result: read_stroke_plan(result.plan),
    ManipulateObject: read_manipulation,
}
SPIN_PERIOD = 0.02  # s
REPEAT_PERIOD = 1.0  # s between copies of a capture, while the node listens for it
LIVE_REPEAT_PERIOD = 0.1
PLAN_TOPIC, STROKES_TOPIC = "stocs_planner/plan", "stocs_planner/strokes"
ANSWER_LIMIT = 60.0  # s for the node to accept a goal
CANCEL_LIMIT = 5.0  # s for it to answer after a cancel


@dataclass(frozen=True)
class Answer:
    """`planning_frame` is the node's, if it answered, and `task_file` where it saved the goal, if it did."""

    plan: Plan
    planning_frame: str = ""
    task_file: str = ""


class PlannerClient:
    """A node of its own for one goal of any action, which spins only inside its calls.

    Attributes:
        executor: Other nodes that are added to it are spun too.
        move_feedback: The latest of a `MoveObject` goal.
    """

    def __init__(self) -> None:
        self._name = f"stocs_client_{secrets.token_hex(4)}"
        self._node = rclpy.create_node(self._name, start_parameter_services=False)
        self.executor = SingleThreadedExecutor()
        self.executor.add_node(self._node)
        self._actions = {kind: ActionClient(self._node, kind, name) for kind, name in ACTION_NAMES.items()}
        self._goal_id = UUID(uuid=list(secrets.token_bytes(16)))  # known beforehand: a plan may overtake the acceptance
        self.move_feedback = MoveObject.Feedback()
        self._repeats: list[Callable[[], None]] = []

    def camera(
        self, name: str, qos: QoSProfile, planning_frame: str, pose: Pose, mask: ObjectMask | None = None
    ) -> CameraDriver:
        """Its topic and frame are this client's own, so no real camera and no other client is mixed in."""
        frame = f"{self._name}/{name}"
        return CameraDriver(self._node, f"{frame}/points", qos, frame, planning_frame, pose, static=False, mask=mask)

    def keep_calling(self, function: Callable[[], None]) -> None:
        """Between spins, from now on."""
        self._repeats.append(function)

    def listen_to_plans(self, receive: Callable[[msg.Plan], None]) -> None:
        """To those of this client's own goal. If the node dies, its last plan is followed by one that is not valid."""
        following = False

        def if_mine(plan: msg.Plan) -> None:
            nonlocal following
            if plan.goal_id == self._goal_id:
                following = plan.valid
                receive(plan)

        def withdraw(change: QoSLivelinessChangedInfo) -> None:
            if following and not change.alive_count:
                receive(plan_message(Plan(Status.NOT_ACTIVE, "the node has stopped giving signs of life"), Header()))

        events = SubscriptionEventCallbacks(liveliness=withdraw)
        self._node.create_subscription(msg.Plan, PLAN_TOPIC, if_mine, PLAN_QOS, event_callbacks=events)

    def listen_to_strokes(self, receive: Callable[[msg.StrokePlan], None]) -> None:
        """To the plans of this client's own `MoveObject` goal."""

        def if_mine(plan: msg.StrokePlan) -> None:
            if plan.goal_id == self._goal_id:
                receive(plan)

        self._node.create_subscription(msg.StrokePlan, STROKES_TOPIC, if_mine, PLAN_QOS)

    def publish(self, captures: Sequence[Capture], planning_frame: str, live: bool = False) -> list[str]:
        """Be a camera for each capture, and return the topics."""
        topics = []
        for i, capture in enumerate(captures):
            driver = self.camera(f"camera_{i}", QoSProfile(depth=1), planning_frame, capture.camera, capture.mask)
            self.keep_calling(_repeater(driver, capture, LIVE_REPEAT_PERIOD if live else REPEAT_PERIOD))
            topics.append(driver.topic)
        return topics

    def plan(self, goal: AnyGoal, wait: float, progress: ProgressCallback, cancel: CancelCheck) -> Answer:
        """Wait up to `wait` seconds for the node, send the goal and follow it. Every failure is a status."""
        kind = next(kind for kind in ACTION_NAMES if isinstance(goal, kind.Goal))
        action = self._actions[kind]
        try:
            progress(Progress("waiting for the node"))
            if not self._spin_until(lambda: action.server_is_ready() or cancel(), wait):
                name = self._node.resolve_service_name(ACTION_NAMES[kind])
                raise StocsError(
                    Status.NOT_ACTIVE,
                    f"no node offered {name} within {wait:g} s; run `stocs serve`, with the same ROS_DOMAIN_ID",
                )
            if cancel():
                raise StocsError(Status.CANCELLED, "cancelled before the goal was sent")
            result = self._follow(action, goal, progress, cancel)
        except StocsError as error:
            return Answer(Plan(error.status, error.message))
        return Answer(READERS[kind](result), result.plan.header.frame_id, result.task_file)

    def _follow(self, action: ActionClient, goal: AnyGoal, progress: ProgressCallback, cancel: CancelCheck) -> Any:
        def on_feedback(message: Any) -> None:
            feedback = message.feedback
            if isinstance(feedback, PlanManipulation.Feedback):
                progress(read_progress(feedback.progress))
            else:
                self.move_feedback = feedback
                progress(Progress(_describe(feedback)))

        def answer(future: Future, limit: float, withdraw: Callable[[], Any]) -> Any:
            self._spin_until(lambda: future.done() or cancel() or not action.server_is_ready(), limit)
            if not future.done():
                withdraw()
                if not self._spin_until(future.done, CANCEL_LIMIT):
                    status = Status.CANCELLED if cancel() else Status.NOT_ACTIVE
                    raise StocsError(status, "the node stopped answering before it ended the goal")
            return future.result()

        handle = answer(action.send_goal_async(goal, on_feedback, self._goal_id), ANSWER_LIMIT, lambda: None)
        if not handle.accepted:
            raise StocsError(Status.NOT_ACTIVE, "the node did not accept the goal")
        return answer(handle.get_result_async(), math.inf, handle.cancel_goal_async).result

    def _spin_until(self, done: Callable[[], bool], timeout: float = math.inf) -> bool:
        give_up = time.monotonic() + timeout
        while not done():
            if time.monotonic() > give_up:
                return False
            for wait in SPIN_PERIOD, 0, 0, 0:  # a spin takes one message, and a repeat may take long
                self.executor.spin_once(wait)
            for repeat in self._repeats:
                repeat()
        return True


def _describe(feedback: MoveObject.Feedback) -> str:
    stage = f"stroke {feedback.stroke}" if feedback.stage == Stage.MOVING else feedback.stage.replace("_", " ")
    return f"{stage}: {feedback.message}" if feedback.message else stage


def _repeater(driver: CameraDriver, capture: Capture, period: float) -> Callable[[], None]:
    """A function that publishes the capture, freshly stamped, when that is due."""
    cloud, due = driver.cloud(capture.points, capture.colors), 0.0

    def repeat() -> None:
        nonlocal due
        if time.monotonic() >= due and driver.is_watched:
            driver.publish(cloud)
            due = time.monotonic() + period

    return repeat
