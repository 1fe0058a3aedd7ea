"""The clock, the cancel check and the progress reports of one call to `plan`."""

import time

from stocs_ros.errors import Status, StocsError
from stocs_ros.model.plan import CancelCheck, Progress, ProgressCallback
from stocs_ros.stocs.iterate import Iterate


class SolveMonitor:
    """Also keeps the history, and the least violated iterate for a plan that fails."""

    def __init__(self, time_limit: float, progress: ProgressCallback | None, cancel: CancelCheck | None) -> None:
        self._began, self._time_limit, self._progress, self._cancel = time.perf_counter(), time_limit, progress, cancel
        self.history: list[Progress] = []
        self.attempts, self._excused = 0, 0.0
        self.best: Iterate | None = None

    @property
    def elapsed(self) -> float:
        return time.perf_counter() - self._began

    @property
    def remaining(self) -> float:
        return self._time_limit + self._excused - self.elapsed

    def extend(self, seconds: float) -> None:
        """Leave `seconds` out of what counts against the time limit."""
        self._excused += seconds

    def part(self, seconds: float) -> "SolveMonitor":
        """A monitor for a side task, which reports nothing and has at most `seconds` of what remains."""
        return SolveMonitor(min(seconds, self.remaining), None, self._cancel)

    def checkpoint(self) -> None:
        """Raise `StocsError` if the work must stop."""
        if self._cancel and self._cancel():
            raise StocsError(Status.CANCELLED, f"cancelled after {self.elapsed:.2f} s")
        if self.remaining < 0:
            raise StocsError(Status.TIMEOUT, f"no plan within the time limit of {self._time_limit:g} s")

    def stage(self, name: str) -> None:
        self.checkpoint()
        if self._progress:
            self._progress(Progress(name, len(self.history)))

    def report(self, iterate: Iterate) -> None:
        """Record one outer iteration."""
        radius = iterate.problem.prepared.radius
        progress = Progress(
            "optimising",
            iteration=len(self.history) + 1,
            index_points=len(iterate.points) / len(iterate.trajectory),
            penetration=radius * float(iterate.model.penetration.max()),
            balance=float(iterate.balance.max()),
            complementarity=radius * float((iterate.gap + iterate.slip).max()),
            merit=iterate.merit,
        )
        self.history.append(progress)
        if self.best is None or iterate.violation < self.best.violation:
            self.best = iterate
        if self._progress:
            self._progress(progress)
