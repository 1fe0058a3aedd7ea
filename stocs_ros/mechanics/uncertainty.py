"""What is not known about a stroke's world, as a fixed set of draws.

Each default is the error of an ordinary estimate, as a standard deviation. A task's `ranges` replace them.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.special import ndtr, ndtri

from stocs_ros.geometry.arrays import Array, norm
from stocs_ros.mechanics.support import INNER_POINTS, RIM_POINTS, SupportPatch
from stocs_ros.model.task import Interval, Task

DRAWS = 20
BALL_STRIDE = 7  # it has no factor in common with DRAWS
# Of the logarithm. Friction is then within 30% nine times in ten.
FRICTION_ERROR, MASS_ERROR = 0.15, 0.12
FRICTION_FLOOR_ERROR = 0.06  # added to that: a small coefficient is known less well in proportion
STATED_STIFFNESS_ERROR, ASSUMED_STIFFNESS_ERROR = 0.1, 0.25
# A pose from a depth camera or from motion capture: metres along the support, and radians about its normal.
START_POSITION_ERROR, START_HEADING_ERROR = 0.0017, np.radians(1.0)
CENTER_OF_MASS_ERROR = 0.025  # of the object's extent on each axis
# The pressure: the logarithm of the rim's stiffness over the middle's, and of each point's own.
RIM_ERROR, POINT_STIFFNESS_ERROR = 5.0, 1.5
POINT_FRICTION_ERROR = 0.15  # of the logarithm, from place to place under the object
WALL_ERROR = 0.0007  # m along the ground, between where the environment is said to be and where the tool finds it
SURFACE_ERROR = 0.0004  # m along the normal, between the model and where the tool really meets the object
# Surface that no camera saw: metres along its normal, and the centre of mass if none of it was seen.
UNSEEN_SURFACE_ERROR, UNSEEN_CENTER_OF_MASS_ERROR = 0.003, 0.04
NINE_IN_TEN_RADIUS, NINE_IN_TEN_INTERVAL = 2.146, 1.645  # standard deviations, in a plane and on a line

_SCALARS, _POINTS = 12, INNER_POINTS + RIM_POINTS
_GROUPS = _SCALARS, _POINTS, _POINTS, 2
_SENSITIVITY = np.array([1, 1, 0.5, 0.7, 1.3, 1.3, 0.3, 1, 1, 1, 1, 1])  # of a stroke to each scalar, roughly


@dataclass(frozen=True, eq=False)
class Draws:
    """Each attribute has a row for each draw. The first row holds the nominal values."""

    start_shifts: Array  # (D, 2) m
    start_turns: Array  # rad
    world_shifts: Array  # (D, 3) m
    environment_friction: Array
    manipulator_friction: Array
    mass: Array  # kg
    offsets: Array  # (D, 3) m, of the centre of mass
    tool_stiffness: Array  # N/m
    surface_errors: Array  # standard deviations
    patch_stiffness: Array  # (D, K) shares
    patch_friction: Array  # (D, K) factors

    @classmethod
    def of(cls, task: Task, patch: SupportPatch | None) -> Draws:
        ranges, body, hand = task.ranges, task.body, task.manipulator
        scalars, by_stiffness, by_friction, walls = np.split(_standard_normals(), np.cumsum(_GROUPS[:-1]), axis=1)
        x, y, heading, rim, table, tool, mass, stiffness, surface = scalars.T[:9]

        position_error = _deviation(ranges.start_position, NINE_IN_TEN_RADIUS, START_POSITION_ERROR)
        heading_error = _deviation(ranges.start_orientation, NINE_IN_TEN_INTERVAL, START_HEADING_ERROR)
        if ranges.center_of_mass:
            offsets = ranges.center_of_mass * scalars[:, 9:] / np.maximum(norm(scalars[:, 9:]), 2)[:, None]
        else:
            unseen = 0.0 if body.shape.seen is None else 1 - float(body.shape.seen.mean())
            share = np.hypot(CENTER_OF_MASS_ERROR, unseen * UNSEEN_CENTER_OF_MASS_ERROR)
            offsets = share * np.ptp(body.shape.points, axis=0) * scalars[:, 9:]
        # The object is at rest, so its centre of mass lies over its base. A round side has none to speak of.
        room = 0.0 if patch is None else max(float(patch.margin(np.zeros(2))), 0.0)
        sideways = offsets if patch is None else offsets @ patch.axes[:2].T
        offsets = offsets * min(1.0, room / max(norm(sideways).max(), 1e-9))

        unevenness = 1.0 if ranges.pressure is None else ranges.pressure
        patch_stiffness = patch_friction = np.zeros((len(scalars), 0))
        if patch is not None:
            count = len(patch.places)
            exponents = RIM_ERROR * np.outer(rim, patch.outwardness) + POINT_STIFFNESS_ERROR * by_stiffness[:, :count]
            patch_stiffness = patch.stiffness * np.exp(unevenness * exponents)
            patch_stiffness /= patch_stiffness.sum(axis=1, keepdims=True)
            patch_friction = np.exp(unevenness * POINT_FRICTION_ERROR * by_friction[:, :count])

        stiffness_error = STATED_STIFFNESS_ERROR if hand.stiffness else ASSUMED_STIFFNESS_ERROR
        return cls(
            start_shifts=position_error * np.column_stack([x, y]),
            start_turns=heading_error * heading,
            world_shifts=WALL_ERROR * walls @ np.eye(3)[:2],
            environment_friction=_frictions(task.friction.environment, ranges.environment_friction, table),
            manipulator_friction=_frictions(task.friction.manipulator, ranges.manipulator_friction, tool),
            mass=_values(body.mass, ranges.mass, MASS_ERROR, mass),
            offsets=offsets,
            tool_stiffness=_values(hand.tool_stiffness, None, stiffness_error, stiffness),
            surface_errors=surface,
            patch_stiffness=patch_stiffness,
            patch_friction=patch_friction,
        )

    def ball_errors(self, draw: int, balls: int) -> Array:
        """The surface's error at each ball, in standard deviations. Each ball takes the draws in another order."""
        return self.surface_errors[1:][(draw - 1 + BALL_STRIDE * np.arange(balls)) % DRAWS] * (draw > 0)


def _deviation(bound: float | None, deviations: float, default: float) -> float:
    return default if bound is None else bound / deviations


def _frictions(nominal: float, interval: Interval | None, normals: Array) -> Array:
    error = np.hypot(FRICTION_ERROR, FRICTION_FLOOR_ERROR / max(nominal, 2 * FRICTION_FLOOR_ERROR))
    return _values(nominal, interval, error, normals)


def _values(nominal: float, interval: Interval | None, error: float, normals: Array) -> Array:
    """Even over the interval where there is one, and otherwise log-normal about the nominal value."""
    if interval is None:
        return nominal * np.exp(error * normals)
    return np.append(nominal, interval[0] + (interval[1] - interval[0]) * ndtr(normals[1:]))


@cache
def _standard_normals() -> Array:
    """A row of zeros, then a Latin hypercube whose scalar columns are nearly uncorrelated, its boldest rows first."""
    random = np.random.default_rng(0)
    levels = ndtri((np.arange(DRAWS) + 0.5) / DRAWS)
    columns = [random.permutation(levels)]
    while len(columns) < sum(_GROUPS):
        candidates = random.permuted(np.tile(levels, (64, 1)), axis=1)
        columns.append(candidates[np.abs(candidates @ np.transpose(columns[:_SCALARS])).max(axis=1).argmin()])
    rows = np.transpose(columns)
    return np.vstack([np.zeros(len(columns)), rows[np.argsort(-norm(rows[:, :_SCALARS] * _SENSITIVITY))]])
