"""Accepted goals: whose turn it is, and when each must stop."""

import math
import threading
import time
from collections.abc import Callable
from typing import TypeVar

from stocs_ros.errors import Status, StocsError
from stocs_ros.model.plan import Progress

Result = TypeVar("Result")
POLL_PERIOD = 0.01  # s; every wait in the life of a goal looks this often for a reason to stop


class GoalControl:
    """One goal's clock and stop signal. The first reason to stop is the one that counts.

    Attributes:
        watch: Called whenever the reason to stop is asked for, from any thread. It may call `stop`.
        repeat_period: Seconds of silence after which `repeat` gives the last progress again.
    """

    def __init__(self, time_limit: float, feedback: Callable[[Progress], None]) -> None:
        self._feedback = feedback
        self.renew(time_limit)
        self._reasons: list[StocsError] = []
        self._progress = Progress("reading the goal")
        self._reported = time.monotonic()
        self.watch: Callable[[], None] = lambda: None
        self.repeat_period = math.inf

    def renew(self, time_limit: float) -> None:
        """Start the clock afresh."""
        self._time_limit, self._deadline = time_limit, time.monotonic() + time_limit

    def report(self, progress: Progress) -> None:
        self._progress, self._reported = progress, time.monotonic()
        self._feedback(progress)

    def repeat(self) -> None:
        """Call it in every wait. `ros2 action send_goal` passes Ctrl-C on only when feedback arrives."""
        if time.monotonic() > self._reported + self.repeat_period:
            self.report(self._progress)

    def stop(self, status: Status, why: str) -> None:
        """May be called from any thread."""
        last = self._progress
        where = last.stage + (f", iteration {last.iteration}" if last.iteration else "")
        self._reasons.append(StocsError(status, f"{why} (stage: {where})"))

    @property
    def reason_to_stop(self) -> StocsError | None:
        if not self._reasons:
            self.watch()
        if not self._reasons and time.monotonic() > self._deadline:
            self.stop(Status.TIMEOUT, f"no plan within the time limit of {self._time_limit:g} s")
        return self._reasons[0] if self._reasons else None

    def check(self) -> None:
        if reason := self.reason_to_stop:
            raise StocsError(reason.status, reason.message)

    def wait_until(self, ready: Callable[[], Result | None], stage: str = "") -> Result:
        """The first true answer of `ready`. If that is not its first answer, the client is told of `stage`."""
        while not (result := ready()):
            if stage and self._progress.stage != stage:
                self.report(Progress(stage))
            self.check()
            self.repeat()
            time.sleep(POLL_PERIOD)
        return result

    def retry(self, attempt: Callable[[], Result], timeout: float, stage: str) -> Result:
        """What `attempt` returns once it no longer raises `StocsError`; after `timeout`, its error."""
        give_up = time.monotonic() + timeout

        def succeeded() -> tuple[Result] | None:
            try:
                return (attempt(),)
            except StocsError:
                if time.monotonic() >= give_up:
                    raise
                return None

        return self.wait_until(succeeded, stage)[0]


class GoalQueue:
    """Goals in order of arrival. The first has its turn."""

    def __init__(self) -> None:
        self._goals: list[GoalControl] = []
        self._lock = threading.Lock()

    def __len__(self) -> int:
        return len(self._goals)

    def join(self, control: GoalControl) -> None:
        with self._lock:
            self._goals.append(control)

    def leave(self, control: GoalControl) -> None:
        with self._lock:
            self._goals.remove(control)

    def ahead_of(self, control: GoalControl | None) -> list[GoalControl]:
        """Those that came earlier; for `None`, all."""
        with self._lock:
            return self._goals[: self._goals.index(control) if control else None]
