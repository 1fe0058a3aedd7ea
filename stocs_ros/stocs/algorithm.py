"""The STOCS loop: Algorithm 1 of the paper."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from stocs_ros.geometry.arrays import Array
from stocs_ros.geometry.trajectory import Trajectory
from stocs_ros.stocs.convergence import AIM, ENOUGH, STEP_TOLERANCE, Convergence
from stocs_ros.stocs.finite_problem import FiniteProblem
from stocs_ros.stocs.index_set import IndexSet
from stocs_ros.stocs.iterate import Iterate
from stocs_ros.stocs.monitor import SolveMonitor
from stocs_ros.stocs.oracles import select_index_points
from stocs_ros.stocs.pose_terms import into_regions
from stocs_ros.stocs.problem import Problem
from stocs_ros.stocs.solvers import InnerSolver
from stocs_ros.stocs.verdict import Verdict

STEP_SIZES = (1.0, 0.35)  # each trial costs an oracle call and a QP, so after two the trust region shrinks instead
# How far an inner solve may move each pose, in radii and radians.
FIRST_TRUST_RADIUS, MIN_TRUST_RADIUS, MAX_TRUST_RADIUS = 0.1, 0.001, 0.3
MIN_PREFERENCE = 0.01
SLOW_PROGRESS = 0.1  # the share of the violation that an iteration must take off the merit
# After a refused step: steps whose violation rose by this share of the most are to blame, and the others shrink less.
BLAMED_SHARE, BLAMELESS_SHRINKING, MOST_SHRINKING = 0.3, 0.7, 0.1


def stocs(
    iterate: Iterate,
    solve: InnerSolver,
    validate: Callable[[Iterate], Verdict],
    monitor: SolveMonitor,
    rounds: int | None = None,
) -> tuple[Iterate, Verdict]:
    """Improve `iterate` until it converges and passes the final check, stalls, or runs out of rounds.

    Args:
        iterate: The first guess, with its index points and forces, from `instantiate`.
        solve: Takes a few steps on each round's finite problem.
        validate: The final check. Object points that it finds in collision join the index set.
        monitor: Is told of each round, and raises `StocsError` when the time is up or the work is cancelled.
        rounds: The most outer iterations. The `max_outer_iterations` setting bounds it too.

    Returns:
        The converged iterate, or else the best one, and what the final check says of it.
    """
    trust_radii, convergence = np.full(len(iterate.trajectory), FIRST_TRUST_RADIUS), Convergence()
    most_rounds = iterate.problem.settings.max_outer_iterations
    for rounds_left in reversed(range(min(rounds or most_rounds, most_rounds))):
        # Solve for a step direction on the present index set.
        finite = FiniteProblem(iterate, trust_radii)
        direction = finite.motion(solve(finite, monitor))

        # Search along it. Every trial calls the oracle, so the next index set comes with the step.
        before, step = iterate, line_search(iterate, direction, monitor)
        iterate, trust_radii = step.iterate, step.next_trust_radii(trust_radii)
        monitor.report(iterate)

        # Test for convergence, and believe it only after a check against every point.
        convergence.record(iterate, step.length)
        if convergence.converged or convergence.stalled or not rounds_left:
            iterate = iterate if convergence.converged else convergence.best
            iterate = iterate.realigned if iterate.realigned.residual <= ENOUGH else iterate
            verdict = validate(iterate)
            if verdict.passed or not (rounds_left and len(verdict.witnesses) and iterate.residual <= 1):
                break
            iterate = instantiate(iterate.problem, iterate.trajectory, IndexSet.join(iterate.points, verdict.witnesses))
            trust_radii, convergence = np.maximum(trust_radii, FIRST_TRUST_RADIUS / 5), Convergence()
        elif before.merit - iterate.merit < SLOW_PROGRESS * before.violation:
            iterate = _with_weaker_preferences(iterate)
    return iterate, verdict


def instantiate(problem: Problem, trajectory: Trajectory, kept: IndexSet) -> Iterate:
    """Call the oracle, and give the index points their forces."""
    return Iterate.at(problem, trajectory, select_index_points(problem, trajectory, kept))


@dataclass(frozen=True, eq=False)
class LineStep:
    """`size` times `direction` led to `iterate`. `violation_rise` is per step, at the last size refused."""

    iterate: Iterate
    direction: Array
    size: float
    violation_rise: Array

    @property
    def length(self) -> float:
        return self.size * float(np.abs(self.direction).max())

    def next_trust_radii(self, radii: Array) -> Array:
        """A radius for each step, so that one step on an awkward edge does not hold the others back."""
        reach = np.abs(self.direction).max(axis=1)
        if self.size == 1:
            radii = np.maximum(radii, 2 * reach)
        else:
            blamed = self.violation_rise > BLAMED_SHARE * self.violation_rise.max()
            shrunk = BLAMELESS_SHRINKING * np.minimum(radii, reach.max())
            radii = np.where(blamed, max(self.size, MOST_SHRINKING) * reach, shrunk)
        return np.clip(radii, MIN_TRUST_RADIUS, MAX_TRUST_RADIUS)


def line_search(iterate: Iterate, direction: Array, monitor: SolveMonitor) -> LineStep:
    """Backtrack until the merit, with fresh index points and forces, does not rise."""
    problem, points, violation_rise = iterate.problem, iterate.points, np.zeros(len(direction))
    if iterate.residual <= AIM and np.abs(direction).max() <= STEP_TOLERANCE:
        return LineStep(iterate, direction, 0.0, violation_rise)  # it has converged where it stands
    for size in STEP_SIZES:
        monitor.checkpoint()
        translations, rotations = np.hsplit(size * direction, 2)
        moved = into_regions(
            problem.prepared, iterate.trajectory.moved(problem.prepared.radius * translations, rotations)
        )
        trial = instantiate(problem, moved, points)
        if trial.merit <= iterate.merit:
            return LineStep(trial, direction, size, violation_rise)
        violation_rise = trial.violations - iterate.violations
        if problem.settings.oracle != "all":  # the next solve should know what the refused step ran into
            points = IndexSet.join(points, trial.points[trial.points.gaps < 0])
    return LineStep(instantiate(problem, iterate.trajectory, points), direction, 0.0, violation_rise)


def _with_weaker_preferences(iterate: Iterate) -> Iterate:
    """When progress slows, smoothness and effort give way. It is the same as raising the merit's mu."""
    problem = iterate.problem
    if problem.preference <= 1.01 * MIN_PREFERENCE:
        return iterate
    return Iterate.at(replace(problem, preference=problem.preference / 10), iterate.trajectory, iterate.points)
