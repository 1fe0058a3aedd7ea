"""Symmetries that predict an object's unseen side from its seen one, each tested against the space seen empty.

Points are in the ground's frame.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from stocs_ros.geometry.arrays import Array, dot, unit
from stocs_ros.perception.capture.observation import SEEN_EMPTY, Observation
from stocs_ros.perception.clouds import subsample
from stocs_ros.perception.scene.footprint import Footprint
from stocs_ros.perception.scene.support import Ground

SEARCH_POINTS = 300
EDGE_POINTS = 80
MOST_CONTRADICTED = 0.1  # share of the copied points that may fall in empty space
UNCONFIRMED_COST = 0.25
MATCH_REWARD = 0.3
DEPTH_PRIOR = 0.02
COST_NOISE = 0.01
TURN_PREFERENCE = 0.13  # a mirror can always lay some of the seen side on itself
STEEPEST_MIRROR = np.radians(60)  # from facing the camera; one seen edge-on tells nothing of the back

Family = Callable[[Array], tuple[Array, Array, Array]]
"""From parameters (C, 2) in [-1, 1] to the matrices (C, 3, 3), shifts (C, 3) and prior costs (C,) of symmetries."""


@dataclass(frozen=True, eq=False)
class PartialView:
    """An object's seen points and normals, and the observation that they are part of."""

    points: Array
    normals: Array
    observation: Observation
    ground: Ground

    def clearance(self, points: Array) -> Array:
        return self.observation.clearance(self.ground.world(points))


@dataclass(frozen=True, eq=False)
class Symmetry:
    """The map `matrix @ p + shift`, and the share of the points it copies that a camera saw through."""

    matrix: Array
    shift: Array
    contradicted: float

    @property
    def holds(self) -> bool:
        return self.contradicted < MOST_CONTRADICTED

    def __call__(self, points: Array) -> Array:
        return points @ self.matrix.T + self.shift


def front_to_back(partial: PartialView) -> Symmetry:
    """The best half turn about an upright axis (box, bottle, bowl) or upright mirror (shoe, jug, drill).

    Where the view leaves the depth open, the object is taken to be as deep as it is wide.
    """
    points, eye = partial.points, partial.ground.local(partial.observation.views[0].raster.eye)
    away = unit((points.mean(axis=0) - eye) * [1, 1, 0] + [1e-9, 0, 0])
    side, few = np.cross([0, 0, 1], away), subsample(points, 1000)
    (near, far), (left, right) = ((along.min(), along.max()) for along in (few @ away, few @ side))
    breadth = min(right - left, 1.5 * points[:, 2].max())
    depth = max(far - near, breadth, 1e-3)
    expected = (near + depth / 2) * away + (left + right) / 2 * side
    # The middle cannot be far behind all that was seen: the two halves must meet.
    footprint, leeway = Footprint(few), 0.3 * breadth

    def half_turns(parameters: Array) -> tuple[Array, Array, Array]:
        centres = expected + parameters * [0.45 * depth, 0.25 * (right - left)] @ [away, side]
        prior = DEPTH_PRIOR * np.abs(parameters).sum(axis=1) / 2 + (footprint.outside(centres) > leeway)
        return np.broadcast_to(np.diag([-1.0, -1.0, 1.0]), (len(centres), 3, 3)), 2 * centres, prior

    def mirrors(parameters: Array) -> tuple[Array, Array, Array]:
        angles = STEEPEST_MIRROR * parameters[:, :1]
        facing = np.cos(angles) * away + np.sin(angles) * side
        along = facing @ few.T
        first, last = along.min(axis=1), along.max(axis=1) + leeway / 2
        offsets = first + (last - first) * (0.6 + 0.4 * parameters[:, 1])
        prior = DEPTH_PRIOR * np.abs(offsets - facing @ expected) / depth
        return np.eye(3) - 2 * facing[:, :, None] * facing[:, None], 2 * offsets[:, None] * facing, prior

    scorer = _Scorer(partial)
    turn = scorer.best(half_turns)
    if turn.contradicted < TURN_PREFERENCE:
        return turn
    mirror = scorer.best(mirrors)
    return mirror if mirror.contradicted < turn.contradicted - TURN_PREFERENCE else turn


def top_to_bottom(partial: PartialView) -> Symmetry | None:
    """The level mirror, if it holds. It does for what is round and lies on its side: a can, a ball, a banana."""
    # Drawn in a little, or else copies along the silhouette would seem to be in the space beside it.
    points = partial.points - SEEN_EMPTY / 2 * partial.normals
    height, rise = partial.points[:, 2], partial.normals[:, 2]
    top = float(np.quantile(height, 0.995))
    sloping, crest = (rise > 0.4) & (rise < 0.92), height[rise > 0.92]
    if sloping[height >= top / 2].mean() < 0.35 or np.sum(crest > 0.8 * top) < max(len(crest) / 2, len(rise) / 25):
        return None
    signs, shift = np.array([1.0, 1.0, -1.0]), np.array([0, 0, top])
    # The lowest points are judged apart: they are few, and they are what tells a dome from a ball.
    contradicted = max(
        np.mean(partial.clearance(subsample(part, SEARCH_POINTS) * signs + shift) > SEEN_EMPTY)
        for part in (points, points[height <= np.quantile(height, 0.25)])
    )
    mirror = Symmetry(np.diag(signs), shift, float(contradicted))
    return mirror if mirror.holds else None


class _Scorer:
    """Scores symmetries: copied points should hide behind the object, or land on its surface, facing alike."""

    def __init__(self, partial: PartialView) -> None:
        points = partial.points
        top = np.flatnonzero(points[:, 2] > points[:, 2].max() - 2 * SEEN_EMPTY)
        # The edge of the top is what fixes the depth, and an even sample holds too little of it.
        edge = subsample(top[Footprint(points[top]).outside(points[top]) > -SEEN_EMPTY], EDGE_POINTS)
        chosen = np.append(edge, subsample(np.arange(len(points)), SEARCH_POINTS))
        self.points, self.normals, self.even = points[chosen], partial.normals[chosen], slice(len(edge), None)
        self.views, self.ground, self.outlines = partial.observation.views, partial.ground, []
        for view in self.views:
            outline = np.zeros(view.raster.shape, bool)
            outline.flat[view.raster.locate(self.ground.world(partial.points))[0]] = True
            outline.flat[0] = False
            self.outlines.append(ndimage.maximum_filter(outline, 3).ravel())

    def best(self, family: Family) -> Symmetry:
        """Search the family on ever finer grids."""
        best = np.zeros(2)
        # Each grid spans several cells of the last, because good depths lie along a narrow valley.
        for span, count in (1.0, 11), (0.5, 11), (0.2, 9), (0.08, 7):
            ticks = np.linspace(-span, span, count)
            parameters = np.clip(best + np.stack(np.meshgrid(ticks, ticks), axis=-1).reshape(-1, 2), -1, 1)
            matrices, shifts, costs = family(parameters)
            costs = costs + self._score(matrices, shifts)[0]
            best = parameters[costs.argmin()]
        # The valley's floor is rough, so its middle is steadier than its lowest point.
        weights = np.exp((costs.min() - costs) / COST_NOISE)
        matrices, shifts, _ = family(np.average(parameters, axis=0, weights=weights)[None])
        return Symmetry(matrices[0], shifts[0], float(self._score(matrices, shifts)[1][0]))

    def _score(self, matrices: Array, shifts: Array) -> tuple[Array, Array]:
        """Each candidate's cost, and the share of its points that a camera saw through."""
        to_world = (self.ground.axes @ matrices).transpose(0, 2, 1)
        copies, normals = self.points @ to_world + self.ground.world(shifts)[:, None], self.normals @ to_world
        shape = copies.shape[:2]
        clearance, matched, confirmed = np.full(shape, -1.0), np.zeros(shape), np.zeros(shape, bool)
        for view, outline in zip(self.views, self.outlines, strict=True):
            pixel, ranges = view.raster.locate(copies)
            ahead, on_object = (view.ranges[pixel] - ranges) * view.facing[pixel], outline[pixel]
            close = np.nonzero(on_object & (np.abs(ahead) < SEEN_EMPTY))
            alike = dot(view.normals[:, pixel[close]].T, normals[close]) > 0.8
            matched[close] = np.maximum(matched[close], alike * (1 - np.abs(ahead[close]) / SEEN_EMPTY))
            clearance, confirmed = np.fmax(clearance, ahead), confirmed | on_object
        doubt = np.maximum(np.clip((clearance - 0.001) / SEEN_EMPTY, 0, 1), UNCONFIRMED_COST * ~confirmed)
        return (doubt - MATCH_REWARD * matched).mean(axis=1), (clearance[:, self.even] > 1.5 * SEEN_EMPTY).mean(axis=1)
