"""Symmetries that predict an object's unseen side from its seen one, each tested against the space seen empty.

Points are in the ground's frame.
"""

from dataclasses import dataclass

import numpy as np

from stocs_ros.geometry.arrays import Array, unit
from stocs_ros.perception.footprint import bounding_rectangle
from stocs_ros.perception.observation import Observation
from stocs_ros.perception.planes import some
from stocs_ros.perception.support import Ground

SEARCH_POINTS = 400
MOST_CONTRADICTED = 0.12  # share of the copied points that may fall in empty space
MATCH_REWARD = 0.3
DEPTH_PRIOR = 0.02
ROUND_TOP = 0.7  # the top's footprint, as a share of the whole, below which the top is not flat
SINK = 0.001  # m; gives a round underside a narrow flat to rest on


@dataclass(frozen=True, eq=False)
class Symmetry:
    """The map `signs * p + shift`. If it does not `hold`, it is only the least bad guess."""

    signs: Array
    shift: Array
    holds: bool

    def __call__(self, points: Array) -> Array:
        return points * self.signs + self.shift


def half_turn(points: Array, normals: Array, observation: Observation, ground: Ground) -> Symmetry:
    """The best half turn about an upright axis. Boxes, bottles, bowls and lying cans all have one.

    The turned points should avoid empty space and land on seen surface. Where the view leaves the depth open,
    the object is taken to be as deep as it is wide.
    """
    away = unit(points.mean(axis=0)[:2] - ground.local(observation.views[0].raster.eye)[:2] + [1e-9, 0])
    axes = np.array([away, away[::-1] * [-1, 1]])
    along = points[:, :2] @ axes.T
    low, size = along.min(axis=0), np.ptp(along, axis=0)
    deepest = max(size[0], min(size[1], 1.5 * points[:, 2].max()))
    expected = low + np.array([deepest, size[1]]) / 2
    points, normals = some(points, SEARCH_POINTS), some(normals, SEARCH_POINTS) * [-1, -1, 1] @ ground.axes.T

    best, span = low + np.array([size[0] / 4 + deepest / 2, size[1] / 2]), np.array([deepest / 2, size[1] / 4])
    for count in 11, 7, 5:
        ticks = np.linspace(-1, 1, count)
        centres = best + span * np.stack(np.meshgrid(ticks, ticks), axis=-1).reshape(-1, 2)
        turned = points * [-1, -1, 1] + np.pad(2 * centres @ axes, ((0, 0), (0, 1)))[:, None]
        contradicted, matched = _evidence(ground.world(turned), normals, observation)
        cost = contradicted - MATCH_REWARD * matched + DEPTH_PRIOR * np.abs(centres - expected).sum(axis=1) / deepest
        best, span = centres[cost.argmin()], span * 2 / (count - 1)
    holds = bool(contradicted[cost.argmin()] < MOST_CONTRADICTED)
    return Symmetry(np.array([-1.0, -1.0, 1.0]), np.append(2 * best @ axes, 0), holds)


def flip(points: Array, observation: Observation, ground: Ground) -> Symmetry:
    """The mirror between top and bottom. It holds for what is round and lies on its side: a can, a banana."""
    top = float(np.quantile(points[:, 2], 0.99))
    signs, shift = np.array([1.0, 1.0, -1.0]), np.array([0, 0, top - SINK])
    crown, whole = (bounding_rectangle(part)[2].prod() for part in (points[points[:, 2] > top - 0.002], points))
    low = points[points[:, 2] <= np.quantile(points[:, 2], 0.25)]
    holds = crown < ROUND_TOP * whole and all(
        observation.is_empty(ground.world(some(part, SEARCH_POINTS) * signs + shift)).mean() < MOST_CONTRADICTED
        for part in (points, low)
    )
    return Symmetry(signs, shift, bool(holds))


def _evidence(candidates: Array, normals: Array, observation: Observation) -> tuple[Array, Array]:
    """For each set of world points (C, N, 3): the shares that lie in empty space, and on surface that faces alike."""
    shape = candidates.shape[:2]
    clearance, matched = np.full(shape, np.nan), np.zeros(shape)
    for view in observation.views:
        pixel, ranges = (values.reshape(shape) for values in view.raster.locate(candidates.reshape(-1, 3)))
        ahead = (view.ranges[pixel] - ranges) * view.facing[pixel]
        alike = sum(view.normals[axis][pixel] * normals[:, axis] for axis in range(3)) > 0.8
        clearance, matched = np.fmax(clearance, ahead), np.fmax(matched, alike * (1 - np.abs(ahead) / 0.004))
    # A surface would most likely have given a reading, so no reading counts a little against it.
    contradicted = np.nan_to_num(np.clip((clearance - 0.001) / 0.004, 0, 1), nan=0.3)
    return contradicted.mean(axis=1), matched.mean(axis=1)
