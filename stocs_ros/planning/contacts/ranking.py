"""Choosing contacts, for single motions and for strokes: patches are ranked by their sensitivity.

That is the imbalance, in weights, that the best forces leave when friction and the centre of mass are somewhat off.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from stocs_ros.geometry.arrays import Array, Mask, norm
from stocs_ros.planning.contacts.force_feasibility import (
    Conditions,
    Cones,
    StepFeasibility,
    counted_rows,
    finger_columns,
)
from stocs_ros.planning.contacts.patches import Patch, Places
from stocs_ros.planning.contacts.surface import Surface
from stocs_ros.stocs.iterate import Iterate
from stocs_ros.stocs.monitor import SolveMonitor

FITTED = 100  # seeds at a time, best first, that get a patch fitted to the surface
SHORTLIST = 40  # patches that pass the first trial and get all the others
SCREENED_STEPS = 5
SCREENED_REACH = 0.015  # radii; a guess is not yet settled, so points this near count as contacts
PUSH_FORCE_WEIGHT = 0.05  # against the imbalance, so that of two patches that hold, the gentler wins
UNSEEN_COST = 0.02  # weights of imbalance, for surface that no camera saw
DISTINCT = 0.15  # radii between the patches that get solved
# The trial conditions: friction off by this share, and the centre of mass by this many radii.
FRICTION_ERROR = 0.3
OFFSET_ERROR = 0.12


def ranked_patches(
    guess: Iterate, surface: Surface, monitor: SolveMonitor, roughness_cost: float = 0.0
) -> list[tuple[float, Patch]]:
    """Distinct patches for the motion of `guess`, each with its sensitivity, best first.

    Each radian of a patch's roughness adds `roughness_cost` to that.
    """
    prepared, screen = guess.problem.prepared, _Screen(guess, roughness_cost)
    places = Places(prepared, surface, guess.trajectory)
    promise = screen.scores(*places.flat(), trials=1)
    seeds, patches, taken = promise.argsort(), list[Patch](), 0
    while len(patches) < SHORTLIST and taken < len(seeds):
        monitor.checkpoint()
        patches += places.fitted(seeds[taken : taken + FITTED])
        taken += FITTED
    if not patches:
        return []

    shortlist = [patches[row] for row in screen.of_patches(patches, trials=1).argsort()[:SHORTLIST]]
    scores, middles = screen.of_patches(shortlist), np.array([patch.positions.mean(axis=0) for patch in shortlist])
    distinct: list[int] = []
    for row in scores.argsort():
        apart = norm(middles[distinct] - middles[row]).min(initial=np.inf)
        if apart > DISTINCT * prepared.radius / (1 + len(distinct)) ** 0.5:
            distinct.append(row)
    return [(float(scores[row]), shortlist[row]) for row in distinct]


class _Screen:
    """A few steps of one motion, under the trial conditions."""

    def __init__(self, iterate: Iterate, roughness_cost: float) -> None:
        self._roughness_cost = roughness_cost
        steps = np.unique(np.linspace(1, len(iterate.trajectory) - 1, SCREENED_STEPS).round().astype(int))
        self._steps = [StepFeasibility(iterate, step, reach=SCREENED_REACH, solved=False) for step in steps]
        self._problem, self.trials = iterate.problem, _trial_conditions(iterate)

    def of_patches(self, patches: Sequence[Patch], trials: int | None = None) -> Array:
        scores, sizes = np.empty(len(patches)), np.array([len(patch.positions) for patch in patches])
        for size in set(sizes):
            rows = np.flatnonzero(sizes == size).tolist()
            values = zip(
                *((patches[row].positions, patches[row].normals, patches[row].seen) for row in rows), strict=True
            )
            positions, normals, seen = map(np.array, values)
            scores[rows] = self.scores(positions, normals, seen, trials)
        return scores + self._roughness_cost * np.array([patch.roughness for patch in patches])

    def scores(self, positions: Array, normals: Array, seen: Mask, trials: int | None = None) -> Array:
        """For patches (N, M, 3), the mean shortfall over the first `trials`. The very first counts for half."""
        from stocs_ros.planning.contacts.least_squares import residuals  # given contacts need no Numba

        problem, count = self._problem, positions.shape[1]
        cones = Cones.of_fingers(problem, positions - problem.task.body.center_of_mass, normals)
        rows = counted_rows(problem, count)
        fingers = finger_columns(cones, self.trials[0].manipulator_friction, PUSH_FORCE_WEIGHT).compress(rows, axis=-1)
        shortfalls = np.zeros((len(self.trials[:trials]), len(positions)))
        for total, trial in zip(shortfalls, self.trials, strict=False):
            for step in self._steps:
                touches = step.columns(trial.environment_friction, count)[:, rows]
                total += residuals(touches, fingers, step.target(trial, count)[rows]) / len(self._steps)
        return (shortfalls[0] + shortfalls.mean(axis=0)) / 2 + UNSEEN_COST * ~seen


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
