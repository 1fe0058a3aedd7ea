"""One attempt: STOCS from one first guess, until it passes the final check or gives up."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

from stocs_ros.planning.contacts.force_feasibility import ForceFeasibility
from stocs_ros.planning.validation.check import validate
from stocs_ros.stocs.algorithm import instantiate, stocs
from stocs_ros.stocs.iterate import Iterate
from stocs_ros.stocs.monitor import SolveMonitor
from stocs_ros.stocs.settings import SolverName
from stocs_ros.stocs.solvers import inner_solver
from stocs_ros.stocs.verdict import Verdict

SNOPT_ROUNDS = 12  # outer iterations, after which sequential QPs finish sooner
NEAR_MISS = 8.0  # times the check's tolerances; the error of a six-sided cone can explain this much
FINE_SIDES = 12  # a cone with this many sides is within 3.5% of the round one


@dataclass(frozen=True, eq=False)
class Attempt:
    """The iterate that an attempt ended with, what the final check says of it, and the solver that produced it."""

    iterate: Iterate
    verdict: Verdict
    solver: SolverName

    @property
    def with_exact_friction(self) -> Iterate:
        """What margins are measured on. A coarse cone that is askew would promise friction that is not there."""
        return self.iterate if self.iterate.problem.sides >= FINE_SIDES else self.iterate.realigned

    @cached_property
    def feasibility(self) -> ForceFeasibility:
        return ForceFeasibility(self.with_exact_friction)


def run_stocs(start: Iterate, solver: SolverName, monitor: SolveMonitor, rounds: int | None = None) -> Attempt:
    """Algorithm 1, with one solver and the final check."""
    return Attempt(*stocs(start, inner_solver(solver), validate, monitor, rounds), solver)


def attempt(start: Iterate, solver: SolverName, monitor: SolveMonitor, retry_with_finer_cones: bool = True) -> Attempt:
    """Run STOCS. With the `recover` setting, sequential QPs take over from a slow SNOPT and a near miss is retried."""
    settings = start.problem.settings
    hands_over = settings.recover and solver == "snopt"
    monitor.attempts += 1
    result = run_stocs(start, solver, monitor, SNOPT_ROUNDS if hands_over else None)
    if hands_over and not result.verdict.passed:
        result = run_stocs(result.iterate, "sqp", monitor)
    if retry_with_finer_cones and settings.recover and 0 < result.verdict.worst_ratio < NEAR_MISS:
        iterate = result.iterate
        finer = replace(iterate.problem, sides=max(settings.cone_sides, FINE_SIDES))
        result = run_stocs(instantiate(finer, iterate.trajectory, iterate.realigned.points), result.solver, monitor)
    return result
