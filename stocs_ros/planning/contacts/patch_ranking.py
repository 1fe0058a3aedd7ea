"""Ranking fingertip patches by their sensitivity.

That is the imbalance, in weights, that the best forces leave when friction and the centre of mass are somewhat off.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from stocs_ros.geometry.arrays import norm
from stocs_ros.planning.contacts.force_feasibility import Conditions, ForceFeasibility, StepFeasibility, finger_cones
from stocs_ros.planning.contacts.patches import Patch, reachable_patches
from stocs_ros.stocs.iterate import Iterate
from stocs_ros.stocs.monitor import SolveMonitor

SHORTLIST = 40  # patches that pass the first trial and get all the others
SCREENED_STEPS = 4
SCREENED_REACH = 0.015  # radii; a guess is not yet settled, so points this near count as contacts
PUSH_FORCE_WEIGHT = 0.05  # against the imbalance, so that of two patches that hold, the gentler wins
UNSEEN_COST = 0.02  # weights of imbalance, for surface that no camera saw
DISTINCT = 0.25  # radii between the patches that get solved
# The trial conditions: friction off by this share, and the centre of mass by this many radii.
FRICTION_ERROR = 0.3
OFFSET_ERROR = 0.12


def ranked_patches(guess: Iterate, monitor: SolveMonitor) -> list[tuple[float, Patch]]:
    """Distinct patches for the motion of `guess`, each with its sensitivity, best first."""
    prepared = guess.problem.prepared
    patches = reachable_patches(prepared, guess.trajectory)
    steps, trials = _screened_steps(guess), _trial_conditions(guess)

    def ranked(candidates: Sequence[Patch], conditions: Sequence[Conditions]) -> list[tuple[float, Patch]]:
        monitor.checkpoint()
        scored = [(_mean_shortfall(guess, steps, patch, conditions), patch) for patch in candidates]
        return sorted(scored, key=lambda pair: pair[0])

    shortlist = [patch for _, patch in ranked(patches, trials[:1])[:SHORTLIST]]
    distinct: list[tuple[float, Patch]] = []
    for score, patch in ranked(shortlist, trials):
        apart = [norm(patch.positions.mean(axis=0) - other.positions.mean(axis=0)) for _, other in distinct]
        if min(apart, default=np.inf) > DISTINCT * prepared.radius / (1 + len(distinct)) ** 0.5:
            distinct.append((score, patch))
    return distinct


def sensitivity(solved: Iterate, feasibility: ForceFeasibility, patch: Patch) -> float:
    """The same measure for a solved motion, plus what its worst step lacks with a slippery finger."""
    trials = _trial_conditions(solved)
    return _mean_shortfall(solved, _screened_steps(solved), patch, trials) + 2 * feasibility.shortfall(trials[0])


def _screened_steps(iterate: Iterate) -> list[StepFeasibility]:
    steps = np.unique(np.linspace(1, len(iterate.trajectory) - 1, SCREENED_STEPS).round().astype(int))
    return [StepFeasibility(iterate, step, reach=SCREENED_REACH, solved=False) for step in steps]


def _trial_conditions(iterate: Iterate) -> list[Conditions]:
    """A slippery finger first; then with that, wrong friction and a centre of mass that is off sideways.

    A patch that resists the torque of such an offset also brings a drifting push back in line.
    """
    problem, task = iterate.problem, iterate.problem.task
    slippery = problem.settings.manipulator_friction_share * task.friction.manipulator
    base = Conditions(task.friction.environment, slippery, slow=True)
    level = [[1.0, 0, 0], [-1, 0, 0]] + ([] if task.planar else [[0, 1, 0], [0, -1, 0]])
    offsets = task.start.pose.rotation.inv().apply(level) * OFFSET_ERROR * problem.prepared.radius
    frictions = [task.friction.environment * (1 + sign * FRICTION_ERROR) for sign in (-1, 1)]
    return [base, *(replace(base, environment_friction=mu, offset=tuple(o)) for mu in frictions for o in offsets)]


def _mean_shortfall(
    iterate: Iterate, steps: Sequence[StepFeasibility], patch: Patch, trials: Sequence[Conditions]
) -> float:
    """The mean shortfall over the trials, of which the first counts for half."""
    fingers = finger_cones(iterate, patch.positions - iterate.problem.task.body.center_of_mass, patch.normals)
    shortfalls = [
        sum(step.shortfall(fingers, trial, PUSH_FORCE_WEIGHT) for step in steps) / len(steps) for trial in trials
    ]
    return (shortfalls[0] + sum(shortfalls) / len(trials)) / 2 + (0.0 if patch.seen else UNSEEN_COST)
