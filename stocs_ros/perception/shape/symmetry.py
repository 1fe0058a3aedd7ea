"""Symmetries that predict an object's unseen side from its seen one, each tested against the space seen empty.

Points are in the ground's frame.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from stocs_ros.geometry.arrays import Array, Mask, dot, unit
from stocs_ros.perception.capture.observation import SEEN_EMPTY, Observation
from stocs_ros.perception.capture.raster import project
from stocs_ros.perception.capture.view import View
from stocs_ros.perception.clouds import subsample
from stocs_ros.perception.scene.footprint import Footprint
from stocs_ros.perception.scene.ground import Ground

MOST_CONTRADICTED = 0.1  # share of the copied points that noise alone may put in empty space
TURN_PREFERENCE = 0.13  # of that share; a mirror can always lay some of the seen side on itself
BESIDE = 0.008  # m from the object's outline in the picture; nearer pixels may have lost their depth to that edge

# Where the axis or the mirror is sought.
DEEPEST = 1.5  # times its height: a wide, low thing is seldom as deep as it is wide
AXIS_RANGE = (0.45, 0.25)  # of the depth and the width, each way from the expected middle
MIRROR_RANGE = (0.6, 0.4)  # the middle and half the span of the mirror's place, from the front (0) to the back (1)
LEEWAY = 0.3  # of the breadth, by which the middle may lie behind all that was seen: the halves must meet
STEEPEST_MIRROR = np.radians(60)  # from facing the camera; one seen edge-on tells nothing of the back
# Half the span and the ticks of each grid. Each spans several cells of the last, as good fits lie in a narrow valley.
SEARCH_GRIDS = (1.0, 11), (0.5, 11), (0.2, 9), (0.08, 7)
SEARCH_POINTS, EDGE_POINTS = 300, 80

# The cost of a copied point, where one in empty space costs 1.
FREE_CLEARANCE = 0.001  # m in front of a surface that costs nothing
UNCONFIRMED_COST = 0.25  # outside the object's silhouette, but hidden by something else
MATCH_REWARD = 0.3  # on the seen surface, and facing as it does
ALIKE = 0.8  # cosine between normals that face alike
DEPTH_PRIOR = 0.02  # at the end of the search range; it only breaks ties
COST_NOISE = 0.01  # of a mean cost, from the sampling

# What a round thing that lies on its side shows from above.
SLOPING = (0.4, 0.92)  # the upward part of a normal that is neither a side's nor a top's
LEAST_SLOPING = 0.35  # share of the upper half; a box has none
CREST = 0.8  # of the height, above which its level points lie
LEAST_CREST = 0.04  # share of all its points; a cone has none


class Candidates(NamedTuple):
    """Maps `matrix @ p + shift`, as (C, 3, 3) and (C, 3), and their costs (C,) before the view is consulted."""

    matrices: Array
    shifts: Array
    prior_costs: Array


Family = Callable[[Array], Candidates]
"""From parameters (C, 2) in [-1, 1] to symmetries of one kind."""


@dataclass(frozen=True, eq=False)
class PartialView:
    """An object's seen points and normals, and the observation that they are part of."""

    points: Array
    normals: Array
    observation: Observation
    ground: Ground

    def clearance(self, points: Array) -> Array:
        """As `Observation.clearance`, for points of the ground's frame."""
        return self.observation.clearance(self.ground.world(points))

    def is_beside(self, points: Array) -> Mask:
        """Which points are in a camera's picture, outside the convex outline that the object has there."""
        own, others = self.ground.world(subsample(self.points, 1000)), self.ground.world(points)
        beside = np.ones(len(points), bool)
        for raster in (view.raster for view in self.observation.views):
            outline, _ = project(raster.axes @ (own - raster.eye).T)
            angles, ranges = project(raster.axes @ (others - raster.eye).T)
            beside &= (Footprint(outline.T).outside(angles.T) * ranges > BESIDE) & (raster.pixels(angles) > 0)
        return beside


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
    families, scorer = _Families(partial), _Scorer(partial)
    turn = scorer.best(families.half_turns)
    if turn.contradicted < TURN_PREFERENCE:
        return turn
    mirror = scorer.best(families.mirrors)
    return mirror if mirror.contradicted < turn.contradicted - TURN_PREFERENCE else turn


def top_to_bottom(partial: PartialView) -> Symmetry | None:
    """The level mirror, if it holds. It does for what is round and lies on its side: a can, a ball, a banana."""
    height = partial.points[:, 2]
    top = float(np.quantile(height, 0.995))
    if not _is_rounded(height, partial.normals[:, 2], top):
        return None
    # Drawn in a little, or else copies along the silhouette would seem to be in the space beside it.
    points = partial.points - SEEN_EMPTY / 2 * partial.normals
    signs, shift = np.array([1.0, 1.0, -1.0]), np.array([0, 0, top])
    # The lowest points are judged apart: they are few, and they are what tells a dome from a ball.
    lowest = points[height <= np.quantile(height, 0.25)]
    copies = [subsample(chosen, SEARCH_POINTS) * signs + shift for chosen in (points, lowest)]
    contradicted = max(np.mean(partial.clearance(copy) > SEEN_EMPTY) for copy in copies)
    mirror = Symmetry(np.diag(signs), shift, float(contradicted))
    return mirror if mirror.holds else None


def _is_rounded(height: Array, upward: Array, top: float) -> bool:
    """Whether the upper half slopes up to a level crest. `upward` is the vertical part of each normal."""
    sloping = (upward > SLOPING[0]) & (upward < SLOPING[1])
    level = height[upward > SLOPING[1]]
    has_crest = np.sum(level > CREST * top) >= max(len(level) / 2, LEAST_CREST * len(height))
    return bool(sloping[height >= top / 2].mean() >= LEAST_SLOPING and has_crest)


class _Families:
    """The upright symmetries that are worth trying, laid out around the object's expected middle."""

    def __init__(self, partial: PartialView) -> None:
        points = partial.points
        eye = partial.ground.local(partial.observation.views[0].raster.eye)
        self.away = unit((points.mean(axis=0) - eye) * [1, 1, 0] + [1e-9, 0, 0])
        self.side = np.cross([0, 0, 1], self.away)
        self.points = subsample(points, 1000)
        depths, sides = self.points @ self.away, self.points @ self.side
        self.width = np.ptp(sides)
        breadth = min(self.width, DEEPEST * points[:, 2].max())
        self.depth = max(np.ptp(depths), breadth, 1e-3)
        self.middle = (depths.min() + self.depth / 2) * self.away + (sides.min() + sides.max()) / 2 * self.side
        self.footprint, self.leeway = Footprint(self.points), LEEWAY * breadth

    def half_turns(self, parameters: Array) -> Candidates:
        """The parameters move the axis away from the camera, and sideways."""
        moves = parameters * np.multiply(AXIS_RANGE, [self.depth, self.width])
        centres = self.middle + moves @ [self.away, self.side]
        halves_apart = self.footprint.outside(centres) > self.leeway
        prior = DEPTH_PRIOR * np.abs(parameters).sum(axis=1) / 2 + halves_apart
        return Candidates(np.broadcast_to(np.diag([-1.0, -1.0, 1.0]), (len(centres), 3, 3)), 2 * centres, prior)

    def mirrors(self, parameters: Array) -> Candidates:
        """The parameters turn the mirror, and move it along its normal."""
        angles = STEEPEST_MIRROR * parameters[:, :1]
        normals = np.cos(angles) * self.away + np.sin(angles) * self.side
        along = normals @ self.points.T
        front, back = along.min(axis=1), along.max(axis=1) + self.leeway / 2
        offsets = front + (back - front) * (MIRROR_RANGE[0] + MIRROR_RANGE[1] * parameters[:, 1])
        prior = DEPTH_PRIOR * np.abs(offsets - normals @ self.middle) / self.depth
        reflections = np.eye(3) - 2 * normals[:, :, None] * normals[:, None]
        return Candidates(reflections, 2 * offsets[:, None] * normals, prior)


class _Scorer:
    """Scores symmetries: copied points should hide behind the object, or land on its surface, facing alike."""

    def __init__(self, partial: PartialView) -> None:
        points = partial.points
        # The edge of the top is what fixes the depth, and an even sample holds too little of it.
        top = np.flatnonzero(points[:, 2] > points[:, 2].max() - 2 * SEEN_EMPTY)
        on_edge = Footprint(points[top]).outside(points[top]) > -SEEN_EMPTY
        edge = subsample(top[on_edge], EDGE_POINTS)
        chosen = np.append(edge, subsample(np.arange(len(points)), SEARCH_POINTS))
        self.points, self.normals = points[chosen], partial.normals[chosen]
        self.even_sample = slice(len(edge), None)
        self.views, self.ground = partial.observation.views, partial.ground
        self.silhouettes = [_silhouette(view, self.ground.world(points)) for view in self.views]

    def best(self, family: Family) -> Symmetry:
        """Search the family on ever finer grids."""
        best = np.zeros(2)
        for span, count in SEARCH_GRIDS:
            ticks = np.linspace(-span, span, count)
            grid = np.stack(np.meshgrid(ticks, ticks), axis=-1).reshape(-1, 2)
            parameters = np.clip(best + grid, -1, 1)
            costs, _ = self._score(family(parameters))
            best = parameters[costs.argmin()]
        # The valley's floor is rough, so its middle is steadier than its lowest point.
        weights = np.exp((costs.min() - costs) / COST_NOISE)
        chosen = family(np.average(parameters, axis=0, weights=weights)[None])
        _, contradicted = self._score(chosen)
        return Symmetry(chosen.matrices[0], chosen.shifts[0], float(contradicted[0]))

    def _score(self, candidates: Candidates) -> tuple[Array, Array]:
        """Each candidate's cost, and the share of its points that a camera saw through."""
        to_world = (self.ground.axes @ candidates.matrices).transpose(0, 2, 1)
        copies = self.points @ to_world + self.ground.world(candidates.shifts)[:, None]
        normals = self.normals @ to_world
        shape = copies.shape[:2]
        clearance, matched, confirmed = np.full(shape, -1.0), np.zeros(shape), np.zeros(shape, bool)
        for view, silhouette in zip(self.views, self.silhouettes, strict=True):
            pixel, ranges = view.raster.locate(copies)
            ahead = (view.ranges[pixel] - ranges) * view.facing[pixel]
            in_silhouette = silhouette[pixel]
            on_surface = np.nonzero(in_silhouette & (np.abs(ahead) < SEEN_EMPTY))
            alike = dot(view.normals[:, pixel[on_surface]].T, normals[on_surface]) > ALIKE
            closeness = 1 - np.abs(ahead[on_surface]) / SEEN_EMPTY
            matched[on_surface] = np.maximum(matched[on_surface], alike * closeness)
            clearance = np.fmax(clearance, ahead)
            confirmed |= in_silhouette
        in_empty_space = np.clip((clearance - FREE_CLEARANCE) / SEEN_EMPTY, 0, 1)
        costs = np.maximum(in_empty_space, UNCONFIRMED_COST * ~confirmed) - MATCH_REWARD * matched
        contradicted = clearance[:, self.even_sample] > 1.5 * SEEN_EMPTY
        return candidates.prior_costs + costs.mean(axis=1), contradicted.mean(axis=1)


def _silhouette(view: View, points: Array) -> Mask:
    """The view's pixels that show the world `points`, and their neighbours."""
    shown = np.zeros(view.raster.shape, bool)
    shown.flat[view.raster.locate(points)[0]] = True
    shown.flat[0] = False
    return ndimage.maximum_filter(shown, 3).ravel()
