"""The soak's goals, and a client that records how each one ends."""

import random
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import rclpy
from action_msgs.msg import GoalStatus
from diagnostic_msgs.msg import DiagnosticArray
from lifecycle_msgs.msg import Transition
from lifecycle_msgs.srv import ChangeState
from rclpy.action import ActionClient
from rclpy.executors import SingleThreadedExecutor
from rclpy.parameter import Parameter
from rclpy.parameter_client import AsyncParameterClient

from benchmarks.soak.cell import TASK
from stocs_msgs.action import MoveObject
from stocs_ros.geometry.mesh import Mesh
from stocs_ros.geometry.shape import Shape
from stocs_ros.geometry.solids import Plane
from stocs_ros.model.request import Request
from stocs_ros.ros.client import ACTION_NAMES
from stocs_ros.ros.conversions.goal_reader import AnyGoal
from stocs_ros.ros.conversions.goal_writer import goal_message, move_goal_message
from stocs_ros.ros.conversions.stroke_messages import MOVE_CODES
from stocs_ros.ros.demo import demo_scene
from stocs_ros.ros.session import ros_session

PATIENCE = 120.0  # s
FREE_PUSH = Request(shape=TASK.body.shape, mass=TASK.body.mass, **replace(TASK, robot=None).motion_fields())
# For each kind of goal: its share, and its ending when nothing interferes.
MIX = {
    "good": (0.4, "SUCCESS"),
    "strokes": (0.05, "SUCCESS"),
    "camera": (0.05, "SUCCESS"),
    "invalid": (0.25, "INVALID_TASK"),
    "cancelled": (0.15, "CANCELLED"),
    "hurried": (0.1, "TIMEOUT"),
}
CODE_NAMES = {code: status.name for status, code in MOVE_CODES.items()} | {0: "UNKNOWN"}
STATES = {"SUCCESS": GoalStatus.STATUS_SUCCEEDED, "CANCELLED": GoalStatus.STATUS_CANCELED}


def make_goal(kind: str, chance: random.Random) -> AnyGoal:
    """Cancelled and hurried goals wait for an absent camera, so that only one ending is right."""
    if kind == "strokes":
        return move_goal_message(FREE_PUSH)
    request, box = replace(demo_scene.request(), steps=4), Mesh.box(demo_scene.CARTON)
    if kind == "slow":
        request = replace(request, shape=Shape.from_points(*box.sample(1000)), environment=(Plane(),), steps=10)
    elif kind in ("good", "invalid"):
        request = replace(request, shape=Shape.from_mesh(box), environment=(Plane(),))
    goal = goal_message(request)
    goal.solver, goal.time_limit = "snopt" if kind == "slow" else "sqp", 0.1 if kind == "hurried" else PATIENCE
    goal.goal.pose.position.x += chance.uniform(-0.01, 0.01)
    if kind in ("blind", "cancelled", "hurried"):
        goal.cameras = ["absent"]
    if kind == "invalid":
        name, value = chance.choice([("time_step", float("nan")), ("steps", 10**6), ("dynamics", "ballistic")])
        setattr(goal, name, value)
    return goal


@dataclass
class Record:
    """How a goal ended. Times are wall seconds.

    Attributes:
        consistent: Whether the goal's state, the plan's validity and the message agree with `code`.
        excuse: A code with which other goals may end during this one's life.
        stop_delay: From when the node could know of a fault, to its cancel at the arm's controller.
    """

    kind: str
    expected: str
    code: str
    message: str
    consistent: bool
    sent: float
    accepted: float
    ended: float
    excuse: str = ""
    stop_delay: float | None = None


@dataclass
class SentGoal:
    """`strokes` counts those that the node has sent to the controller."""

    goal: AnyGoal
    sent: float
    accepted: float = 0.0
    handle: Any = None
    ending: Any = None
    strokes: int = 0

    def note(self, message: Any) -> None:
        self.strokes = getattr(message.feedback, "stroke", 0)


class SoakClient:
    def __init__(self, name: str, seed: int = 0) -> None:
        self.chance = random.Random(seed)
        self._node, self.executor = rclpy.create_node(name), SingleThreadedExecutor()
        self.executor.add_node(self._node)
        self._actions = {kind.Goal: ActionClient(self._node, kind, name) for kind, name in ACTION_NAMES.items()}
        self._parameters = AsyncParameterClient(self._node, "stocs_planner")
        self._lifecycle = self._node.create_client(ChangeState, "stocs_planner/change_state")
        self.until(lambda: all(action.server_is_ready() for action in self._actions.values()))

    def ask(self, kind: str) -> Record:
        sent = self.send(make_goal(kind, self.chance))
        if kind == "cancelled":
            self.executor.spin_until_future_complete(sent.ending, self.chance.uniform(0, 0.1))
            sent.handle.cancel_goal_async()
        return self.record(kind, MIX[kind][1], sent)

    def send(self, goal: AnyGoal) -> SentGoal:
        sent = SentGoal(goal, time.time())
        sent.handle = self._wait(self._actions[type(goal)].send_goal_async(goal, sent.note))
        sent.accepted, sent.ending = time.time(), sent.handle.get_result_async()
        return sent

    def record(self, kind: str, expected: str, sent: SentGoal) -> Record:
        """Wait for the ending."""
        answer = self._wait(sent.ending)
        result, code = answer.result, CODE_NAMES[answer.result.code]
        content = result.plan.strokes if isinstance(sent.goal, MoveObject.Goal) else result.plan.steps
        is_to_run = code == "SUCCESS" and not getattr(sent.goal, "execute", False)
        consistent = (
            bool(content if code == "SUCCESS" else result.message)
            and answer.status == STATES.get(code, GoalStatus.STATUS_ABORTED)
            and result.plan.valid == is_to_run
        )
        return Record(kind, expected, code, result.message, consistent, sent.sent, sent.accepted, time.time())

    def stop_delays(self, kind: str, repeats: int, settle: bool = True) -> tuple[float, float]:
        """The longest that a cancel took, and a time limit. Raises if a goal ends before it is stopped."""
        longest = {"CANCELLED": 0.0, "TIMEOUT": 0.0}
        for code in repeats * list(longest):
            if settle:
                self.await_workers(2)
            goal = make_goal(kind, self.chance)
            after = self.chance.uniform(1, 2) if kind == "slow" else self.chance.uniform(0.05, 0.15)
            goal.time_limit = after if code == "TIMEOUT" else PATIENCE
            stop = time.monotonic() + after
            sent = self.send(goal)
            if code == "CANCELLED":
                self.until(lambda due=stop: time.monotonic() > due)
                stop = time.monotonic()
                sent.handle.cancel_goal_async()
            if (ended := CODE_NAMES[self._wait(sent.ending).result.code]) != code:
                raise RuntimeError(f"a {kind} goal ended with {ended}, not {code}")
            longest[code] = max(longest[code], time.monotonic() - stop)
        return longest["CANCELLED"], longest["TIMEOUT"]

    def set(self, name: str, value: Any) -> None:
        self.until(self._parameters.services_are_ready)
        self._wait(self._parameters.set_parameters([Parameter(name, value=value)]))

    def transition(self, number: int) -> None:
        self.until(self._lifecycle.service_is_ready)
        self._wait(self._lifecycle.call_async(ChangeState.Request(transition=Transition(id=number))))

    def pause(self, seconds: float) -> None:
        due = time.monotonic() + seconds
        self.until(lambda: time.monotonic() > due)

    def diagnosis(self, entry: str) -> dict[str, str]:
        """The next report of an entry on `/diagnostics`."""
        heard: list[Any] = []
        listener = self._node.create_subscription(DiagnosticArray, "/diagnostics", lambda m: heard.extend(m.status), 1)
        status = self.until(lambda: next((status for status in heard if entry in status.name), None))
        self._node.destroy_subscription(listener)
        return {"state": status.message} | {pair.key: pair.value for pair in status.values}

    def await_workers(self, count: int) -> None:
        """Until that many are warm, and none is planning."""

        def settled() -> bool:
            report = self.diagnosis("worker")
            return report["state"] != "planning" and len(report["process_ids"].split()) == count

        self.until(settled)

    def _wait(self, future: Any) -> Any:
        self.until(future.done)
        return future.result()

    def until(self, condition: Callable[..., Any]) -> Any:
        give_up = time.monotonic() + 2 * PATIENCE
        while not (value := condition()):
            if time.monotonic() > give_up:
                raise TimeoutError("the node did not answer")
            self.executor.spin_once(0.02)
        return value


def run_client(number: int, goals: int, results: Any) -> None:
    with ros_session():
        client = SoakClient(f"soak_{number}", seed=number)
        for kind in client.chance.choices(list(MIX), [share for share, _ in MIX.values()], k=goals):
            results.put(client.ask(kind))
            time.sleep(client.chance.uniform(0, 0.8))  # so that, under preemption, some goals finish
    results.put(None)
