"""Making a solved motion hold at the extremes of a task's `ranges`."""

from dataclasses import replace

from stocs_ros.planning.attempt import FINE_SIDES, Attempt, run_stocs
from stocs_ros.planning.contacts.force_feasibility import Conditions
from stocs_ros.planning.contacts.margins import extremes
from stocs_ros.stocs.algorithm import instantiate
from stocs_ros.stocs.monitor import SolveMonitor
from stocs_ros.stocs.problem import LoadCase, Problem

LOAD_CASES = 4  # each one adds a full set of forces to the finite problem


def holding_over_ranges(solved: Attempt, monitor: SolveMonitor) -> Attempt | None:
    """`solved`, changed if need be until forces exist at every extreme. `None` if that fails.

    It is the exchange method once more: the extreme that holds least becomes a load case, and STOCS solves again.
    """
    if not (corners := extremes(solved.iterate.problem.task)):
        return solved
    for cases in range(LOAD_CASES + 1):
        monitor.checkpoint()
        iterate, feasibility = solved.with_exact_friction, solved.feasibility
        shortfalls = {corner: feasibility.shortfall(corner) for corner in corners}
        worst = max(shortfalls, key=shortfalls.__getitem__)
        if iterate.residual <= 1 and shortfalls[worst] <= feasibility.tolerance:
            return solved
        if cases == LOAD_CASES:
            break
        start = instantiate(_with_load_case(iterate.problem, worst), iterate.trajectory, iterate.points)
        solved = run_stocs(start, solved.solver, monitor)
        if not solved.verdict.passed or solved.iterate.residual > 1:
            break
    return None


def _with_load_case(problem: Problem, extreme: Conditions) -> Problem:
    case = LoadCase(extreme.environment_friction, extreme.offset)
    return replace(
        problem,
        cases=problem.cases if case in problem.cases else (*problem.cases, case),
        sides=max(problem.sides, FINE_SIDES),
        finger_friction=extreme.manipulator_friction,
        max_force=problem.task.manipulator.max_force / problem.prepared.weight / extreme.mass_ratio,
    )
