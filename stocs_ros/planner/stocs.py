"""The STOCS loop: Algorithm 1 of the paper."""

from dataclasses import replace

import numpy as np

from stocs_ros.geometry.arrays import Array
from stocs_ros.planner.check import Verdict, check
from stocs_ros.planner.finite_problem import FiniteProblem
from stocs_ros.planner.index_set import IndexSet
from stocs_ros.planner.iterate import Iterate, _T
from stocs_ros.planner.oracles import select_index_points
from stocs_ros.planner.pose_terms import into_regions
from stocs_ros.planner.problem import Problem
from stocs_ros.planner.solvers import InnerSolver
from stocs_ros.planner.steps import plan_steps
from stocs_ros.planner.trajectory import Trajectory
from stocs_ros.planner.watch import Watch
import os

DEBUG = os.environ.get("DEBUG")

TRUST_RADIUS = _T("TR", 0.1)
MAX_TRUST_RADIUS = _T("TRM", 0.3)
LINE_SEARCH_STEPS = (1.0, 0.35, 0.1)
STEP_TOLERANCE = _T("ST", 0.03)
CONVERGED_SHARE = _T("CSH", 0.25)  # of the final check's tolerances
MIN_PREFERENCE = 0.01


def instantiate(problem: Problem, trajectory: Trajectory, kept: IndexSet, realign: bool = False) -> Iterate:
    """Call the oracle, and give the index points their forces."""
    return Iterate.at(problem, trajectory, select_index_points(problem, trajectory, kept, realign))


def stocs(iterate: Iterate, solver: InnerSolver, watch: Watch) -> tuple[Iterate, Verdict]:
    """Improve `iterate` until it converges and passes the final check, or stalls."""
    trust_radius, violations = TRUST_RADIUS, []
    for _ in range(iterate.problem.settings.max_outer_iterations):
        finite = FiniteProblem(iterate, trust_radius)
        direction = finite.motion(solver(finite, watch.checkpoint))
        before = iterate
        iterate, step_size = line_search(iterate, direction, watch)
        step = step_size * np.abs(direction).max()
        watch.report(iterate)
        if DEBUG:
            r = iterate.problem.workpiece.radius * 1e3
            print(
                f"  merit {iterate.merit:.4f} viol {iterate.violation:.4f} tr {trust_radius:.4f} a {step_size} step {step:.4f} K {len(iterate.points)} pen {r * iterate.model.penetration.max():.3f} gap {r * iterate.gap.max():.3f} slip {r * iterate.slip.max():.3f} bal {iterate.balance.max():.4f} pref {iterate.problem.preference:.3f}"
            )
        if step_size == 1:
            trust_radius = min(max(trust_radius, 2 * step), MAX_TRUST_RADIUS)
        else:
            trust_radius = max(max(step_size, 0.05) * np.abs(direction).max() * 1.3, _T("TMIN", 0.004))

        violations.append(iterate.violation)
        stalled = len(violations) > 6 and min(violations[-6:]) > _T("SR", 0.85) * min(violations[:-6])
        slow = iterate.violation > 0.8 * before.violation and len(violations) > 2
        if stalled or (step <= STEP_TOLERANCE and is_feasible(iterate, 0.9 if slow else CONVERGED_SHARE)):
            verdict = check(iterate.problem.workpiece, plan_steps(iterate))
            if DEBUG:
                print("  check", verdict.message)
            if verdict.passed or (stalled and not (len(verdict.witnesses) and is_feasible(iterate, 1.0))):
                return iterate, verdict
            iterate = instantiate(iterate.problem, iterate.trajectory, IndexSet.join(iterate.points, verdict.witnesses))
            trust_radius, violations = max(trust_radius, 0.02), []
        elif iterate.merit > before.merit - 0.1 * before.violation and iterate.problem.preference > MIN_PREFERENCE:
            problem = replace(iterate.problem, preference=iterate.problem.preference / 3)
            iterate = Iterate.at(problem, iterate.trajectory, iterate.points)
    return iterate, check(iterate.problem.workpiece, plan_steps(iterate))


def line_search(iterate: Iterate, direction: Array, watch: Watch) -> tuple[Iterate, float]:
    """Backtrack until the merit, with fresh index points and forces, does not rise."""
    problem, points = iterate.problem, iterate.points
    for step_size in LINE_SEARCH_STEPS:
        watch.checkpoint()
        shifts, turns = np.hsplit(step_size * direction, 2)
        moved = into_regions(problem.workpiece, iterate.trajectory.moved(problem.workpiece.radius * shifts, turns))
        trial = instantiate(problem, moved, points)
        if trial.merit <= iterate.merit:
            return trial, step_size
        points = IndexSet.join(points, trial.points[trial.points.gaps < 0])
    return instantiate(problem, iterate.trajectory, points), 0.0


def is_feasible(iterate: Iterate, share: float) -> bool:
    """The paper's criteria on complementarity, balance and penetration, held at every step."""
    workpiece = iterate.problem.workpiece
    tolerances, length = workpiece.tolerances, workpiece.radius / share
    return bool(
        length * iterate.gap.max() <= tolerances.gap
        and length * iterate.slip.max() <= tolerances.slip
        and iterate.balance.max() <= share * tolerances.balance
        and length * iterate.model.penetration.max() <= tolerances.penetration
    )
