"""The soak's goals that move the arm, each of which meets one fault while a stroke runs."""

import time
from itertools import cycle, islice
from typing import Any

import psutil
from lifecycle_msgs.msg import Transition

from benchmarks.soak.cell import CAMERA_TOPIC, FaultyCell, move_goal
from benchmarks.soak.client import PATIENCE, Record, SoakClient
from stocs_ros.ros.session import ros_session
from stocs_ros.ros.settings import SafetySettings

ENDINGS = {
    "no fault": "SUCCESS",
    "cancel": "CANCELLED",
    "newer goal": "PREEMPTED",
    "deactivation": "NOT_ACTIVE",
    "permission withdrawn": "EXECUTION_DISABLED",
    "stale joints": "STALE_JOINTS",
    "silent camera": "STALE_CLOUD",
    "frozen camera": "STALE_CLOUD",
    "object taken": "OBJECT_LOST",
    "rejects": "CONTROLLER_REJECTED",
    "aborts": "CONTROLLER_ABORTED",
    "falls silent": "CONTROLLER_LOST",
    "paused": "CONTROLLER_ABORTED",
    "pretends": "NO_PROGRESS",
    "shutdown": "SHUT_DOWN",
}
FROM_THE_START = ("rejects", "pretends")
LONGEST_DELAY = 0.5  # s from a stroke's start to the fault
REST = 0.3  # s after the cell is put back


def arm_faults(count: int) -> list[str]:
    """Each in turn, but for the shutdown."""
    return list(islice(cycle(list(ENDINGS)[:-1]), count))


class ArmClient(SoakClient):
    """Also runs the cell, on the wall clock."""

    def __init__(self, node: psutil.Process) -> None:
        super().__init__("soak_arm")
        self._server, self._cell = node, FaultyCell(self.executor, own_clock=False)

    def move(self, fault: str) -> list[Record]:
        """The goal's record, and that of any goal that was sent to preempt it."""
        self._cell.reset()
        self.pause(REST)
        controller, goal = self._cell.controller, move_goal(execute=True, solver="sqp", time_limit=PATIENCE)
        goal.cameras, goal.robot.tool_frame = [CAMERA_TOPIC], "tip"
        self._cell.fault = fault if fault in FROM_THE_START else ""
        sent, rivals, known = self.send(goal), [], None
        if fault not in ("no fault", *FROM_THE_START):
            self.until(lambda: sent.strokes or sent.ending.done())
            self.pause(self.chance.uniform(0, LONGEST_DELAY))
            if not sent.ending.done():
                known, rivals = self._cause(fault, sent.handle)
        record = self.record(f"arm: {fault}", ENDINGS[fault], sent)
        record.consistent &= not self._cell.cell.is_moving() and not self._cell.cell.collision
        if known and controller.cancelled_at and record.code == record.expected:
            record.stop_delay = controller.cancelled_at - known
        if fault == "deactivation" and known:
            self.transition(Transition.TRANSITION_ACTIVATE)
            record.excuse = "NOT_ACTIVE"
        if fault == "newer goal" and known:
            record.excuse = "PREEMPTED"
        if fault == "permission withdrawn":
            self.set("allow_execution", True)
        record.ended = time.time()
        return [record, *rivals]

    def _cause(self, fault: str, handle: Any) -> tuple[float | None, list[Record]]:
        """Returns the wall time from which the node could know of the fault, if that is defined, and further goals."""
        cell, limits, rivals = self._cell, SafetySettings(), []
        if fault == "newer goal":
            self.set("goal_policy", "preempt")
        known: float | None = time.time()
        match fault:
            case "cancel":
                handle.cancel_goal_async()
            case "newer goal":
                rivals.append(self.ask("good"))
                self.set("goal_policy", "queue")
            case "deactivation":
                self.transition(Transition.TRANSITION_DEACTIVATE)
            case "permission withdrawn":
                self.set("allow_execution", False)
            case "shutdown":
                self._server.terminate()
            case _:
                cell.fault = fault
                known = {
                    "stale joints": cell.last_joints + limits.joint_timeout,
                    "silent camera": cell.last_frame + limits.camera_silence,
                    "frozen camera": cell.last_frame + limits.camera_silence,
                    "falls silent": cell.last_joints + limits.controller_silence,
                }.get(fault)
        return known, rivals


def run_arm_client(node: int, faults: list[str], results: Any) -> None:
    with ros_session():
        client = ArmClient(psutil.Process(node))
        for fault in faults:
            for record in client.move(fault):
                results.put(record)
    results.put(None)
