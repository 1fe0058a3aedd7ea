"""The soak's goals, and a client that records how each one ends."""

import random
import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import rclpy
from action_msgs.msg import GoalStatus
from diagnostic_msgs.msg import DiagnosticArray
from rclpy.action import ActionClient
from rclpy.parameter import Parameter
from rclpy.parameter_client import AsyncParameterClient

from stocs_msgs.action import PlanManipulation
from stocs_ros.geometry.mesh import Mesh
from stocs_ros.geometry.shape import Shape
from stocs_ros.geometry.solids import Plane
from stocs_ros.ros.conversions.goal_writer import goal_message
from stocs_ros.ros.conversions.plan_messages import read_status
from stocs_ros.ros.demo import demo_scene
from stocs_ros.ros.session import ACTION, ros_session

PATIENCE = 120.0  # s
# For each kind of goal: its share, and its ending when nothing interferes.
MIX = {
    "good": (0.5, "SUCCESS"),
    "camera": (0.05, "SUCCESS"),
    "invalid": (0.2, "INVALID_TASK"),
    "cancelled": (0.15, "CANCELLED"),
    "hurried": (0.1, "TIMEOUT"),
}
STATES = {"SUCCESS": GoalStatus.STATUS_SUCCEEDED, "CANCELLED": GoalStatus.STATUS_CANCELED}


def make_goal(kind: str, chance: random.Random) -> PlanManipulation.Goal:
    """Cancelled and hurried goals wait for an absent camera, so that only one ending is right."""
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


class SoakClient:
    def __init__(self, name: str, seed: int = 0) -> None:
        self.chance = random.Random(seed)
        self._node = rclpy.create_node(name)
        self._action = ActionClient(self._node, PlanManipulation, ACTION)
        self._parameters = AsyncParameterClient(self._node, "stocs_planner")
        self._until(self._action.server_is_ready)

    def ask(self, kind: str) -> dict[str, Any]:
        goal, sent = make_goal(kind, self.chance), time.time()
        handle = self._wait(self._action.send_goal_async(goal))
        accepted, ending = time.time(), handle.get_result_async()
        if kind == "cancelled":
            rclpy.spin_until_future_complete(self._node, ending, timeout_sec=self.chance.uniform(0, 0.1))
            handle.cancel_goal_async()
        answer = self._wait(ending)
        result, code = answer.result, read_status(answer.result.code).name
        explained = bool(result.plan.steps if code == "SUCCESS" else result.message)
        return {
            "kind": kind,
            "expected": MIX[kind][1],
            "code": code,
            "message": result.message,
            "consistent": explained
            and answer.status == STATES.get(code, GoalStatus.STATUS_ABORTED)
            and result.plan.valid == (code == "SUCCESS"),
            "sent": sent,
            "accepted": accepted,
            "ended": time.time(),
        }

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
            handle = self._wait(self._action.send_goal_async(goal))
            ending = handle.get_result_async()
            if code == "CANCELLED":
                self._until(lambda due=stop: time.monotonic() > due)
                stop = time.monotonic()
                handle.cancel_goal_async()
            if (ended := read_status(self._wait(ending).result.code).name) != code:
                raise RuntimeError(f"a {kind} goal ended with {ended}, not {code}")
            longest[code] = max(longest[code], time.monotonic() - stop)
        return longest["CANCELLED"], longest["TIMEOUT"]

    def set(self, name: str, value: Any) -> None:
        self._until(self._parameters.services_are_ready)
        self._wait(self._parameters.set_parameters([Parameter(name, value=value)]))

    def diagnosis(self, entry: str) -> dict[str, str]:
        """The next report of an entry on `/diagnostics`."""
        heard: list[Any] = []
        listener = self._node.create_subscription(DiagnosticArray, "/diagnostics", lambda m: heard.extend(m.status), 1)
        status = self._until(lambda: next((status for status in heard if entry in status.name), None))
        self._node.destroy_subscription(listener)
        return {"state": status.message} | {pair.key: pair.value for pair in status.values}

    def await_workers(self, count: int) -> None:
        """Until that many are warm, and none is planning."""

        def settled() -> bool:
            report = self.diagnosis("worker")
            return report["state"] != "planning" and len(report["process_ids"].split()) == count

        self._until(settled)

    def _wait(self, future: Any) -> Any:
        self._until(future.done)
        return future.result()

    def _until(self, condition: Callable[..., Any]) -> Any:
        give_up = time.monotonic() + 2 * PATIENCE
        while not (value := condition()):
            if time.monotonic() > give_up:
                raise TimeoutError("the node did not answer")
            rclpy.spin_once(self._node, timeout_sec=0.02)
        return value


def run_client(number: int, goals: int, results: Any) -> None:
    with ros_session():
        client = SoakClient(f"soak_{number}", seed=number)
        for kind in client.chance.choices(list(MIX), [share for share, _ in MIX.values()], k=goals):
            results.put(client.ask(kind))
            time.sleep(client.chance.uniform(0, 0.8))  # so that, under preemption, some goals finish
