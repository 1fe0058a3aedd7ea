"""Running a live goal against the simulated cell, in simulated time."""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import dataclass

from stocs_ros.errors import Status, StocsError
from stocs_ros.execution.live_session import LiveSession
from stocs_ros.execution.settings import LiveSettings
from stocs_ros.execution.update import PlanWatchdog, Update
from stocs_ros.model.plan import CancelCheck, Plan
from stocs_ros.perception.settings import PerceptionSettings
from stocs_ros.simulation.fingertip_cell import FingertipCell
from stocs_ros.simulation.open_loop import HOLD_TIME
from stocs_ros.simulation.recording import Recording
from stocs_ros.stocs.settings import PlannerSettings

FRAME_PERIOD = 0.2  # s. Each plan arrives one period after its frame, however long it really took.
LONGEST_RUN = 30.0  # s


@dataclass(frozen=True, eq=False)
class LiveRun:
    """`result` ended the goal. `latencies` are the wall seconds from each frame to its entry of `updates`."""

    result: Plan
    recording: Recording
    updates: tuple[Update, ...]
    latencies: tuple[float, ...]


def run_live(
    cell: FingertipCell,
    with_model: bool,
    planner: PlannerSettings,
    perception: PerceptionSettings,
    report: Callable[[float, Update], None] | None = None,
    cancel: CancelCheck | None = None,
) -> LiveRun:
    """Close the loop. Only the task's words, with its exact start, and the camera's frames reach the planner."""
    live = LiveSettings(replan_time_limit=min(planner.time_limit, 3600))  # the world waits for a slow machine
    watchdog, session, result = PlanWatchdog(live.patience), None, None
    updates, latencies = [], []
    searched = 0.0  # s spent in vain, which use up patience
    while result is None:
        capture = cell.capture()
        began = time.perf_counter()
        try:
            if session is None:
                session = LiveSession(cell.request([capture], with_model), planner, perception, live)
                update = session.first(cancel)
            else:
                update = session.next([capture], cancel)
        except StocsError as error:
            update = Update(Plan(error.status, error.message))
        latencies.append(time.perf_counter() - began)
        updates.append(update)
        if report:
            report(capture.stamp, update)
        cell.run(FRAME_PERIOD)
        cell.take(update.plan if update.is_runnable else None, capture.stamp)
        searched += 0 if update.plan.success else update.plan.stats.solve_time
        result = watchdog.ending(update, cell.time + searched)
        if result is None and cancel and cancel():
            result = Plan(Status.CANCELLED, "cancelled")
        elif result is None and cell.time > LONGEST_RUN:
            result = Plan(Status.TIMEOUT, f"the object was not seen in the goal region within {LONGEST_RUN:g} s")
    cell.take(None, cell.time)
    cell.run(HOLD_TIME)
    return LiveRun(result, cell.recording(), tuple(updates), tuple(latencies))
