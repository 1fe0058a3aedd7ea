"""How an object rests: the patch that it stands on, and the pressure under that patch.

The patch is an elastic foundation. Each of its points is a spring, so the pressure is affine over the part that
touches, and the centre of pressure alone decides it.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial import ConvexHull, QhullError

from stocs_ros.geometry.arrays import Array, Indices, cross, norm, perpendicular, tangential, unit

# A scanned face is never flat. Surface this near to the support counts as touching: it is about a scan's error.
BAND = 0.0006  # m
INNER_POINTS, RIM_POINTS = 12, 8
# Real faces are not flat either, and bear on their extremes more than an even pressure would.
RIM_SHARE = 0.25
AREA_CELLS = 40  # across the patch, to measure its area however unevenly it was sampled
CLUSTERING_ROUNDS = 6
LIFT_OFF_ROUNDS = 8


@dataclass(frozen=True, eq=False)
class SupportPatch:
    """Points that stand for the touching area, in object axes and from the centre of mass.

    Attributes:
        axes: Rows are two directions along the support, and its normal, which points into the object.
        height: Of the centre of mass above the patch, in metres.
        places: (K, 2) along the first two axes. The corners of the rim come first, anticlockwise.
        areas: (K,) each point's share of the rim, or of the inside. Each of the two groups sums to one.
        rim: The number of corners.
    """

    axes: Array
    height: float
    places: Array
    areas: Array
    rim: int

    @classmethod
    def under(cls, points: Array, up: Array) -> SupportPatch:
        """The patch of surface `points` (N, 3) on a plane whose normal is `up`."""
        across = unit(tangential(perpendicular(up.round(1)), up))  # rounded, so that noise in a pose does not flip it
        axes = np.array([across, cross(up, across), up])
        heights = points @ up
        touching = points[heights < heights.min() + BAND] @ axes[:2].T
        corners = _rim_corners(touching)
        inner, areas = _inner_points(touching)
        sides = norm(corners - np.roll(corners, 1, axis=0)) + 1e-9
        shares = (sides + np.roll(sides, -1)) / (2 * sides.sum())
        return cls(axes, -float(heights.min()), np.vstack([corners, inner]), np.append(shares, areas), len(corners))

    @property
    def up(self) -> Array:
        return self.axes[2]

    @cached_property
    def points(self) -> Array:
        """(K, 3)."""
        return self.places @ self.axes[:2] - self.height * self.up

    @cached_property
    def radius(self) -> float:
        return float(norm(self.places).max())

    @cached_property
    def stiffness(self) -> Array:
        """Each point's share (K,) of the foundation's stiffness."""
        return self.areas * np.where(np.arange(len(self.areas)) < self.rim, RIM_SHARE, 1 - RIM_SHARE)

    @cached_property
    def outwardness(self) -> Array:
        """For each point (K,), from 0 for the nearest to the middle of the patch to 1 for the farthest."""
        distances = norm(self.places - self.stiffness @ self.places)
        return (distances - distances.min()) / max(float(np.ptp(distances)), 1e-9)

    def margin(self, centres: Array) -> Array:
        """How far each centre of pressure (..., 2) is inside the rim, in metres. Outside, the object tips."""
        corners = self.places[: self.rim]
        sides = np.roll(corners, -1, axis=0) - corners
        inward = np.column_stack([-sides[:, 1], sides[:, 0]]) / np.maximum(norm(sides), 1e-12)[:, None]
        return (centres @ inward.T - np.sum(corners * inward, axis=1)).min(axis=-1)

    def pressure(self, centres: Array, stiffness: Array | None = None) -> Array:
        """The share of the load (N, K) on each point, for centres of pressure (N, 2) inside the rim."""
        stiffness = self.stiffness if stiffness is None else stiffness
        basis = np.column_stack([np.ones(len(self.places)), self.places / self.radius])
        products = (basis[:, :, None] * basis[:, None]).reshape(-1, 9)
        wanted = np.column_stack([np.ones(len(centres)), centres / self.radius])[..., None]
        touching = np.ones((len(centres), len(basis)), bool)
        for _ in range(LIFT_OFF_ROUNDS):
            springs = touching * stiffness
            sinking = np.linalg.solve((springs @ products).reshape(-1, 3, 3) + 1e-9 * np.eye(3), wanted)[..., 0]
            depths = sinking @ basis.T
            if np.array_equal(depths > 0, touching):
                break
            touching = depths > 0
        loads = np.maximum(depths, 0) * stiffness
        return loads / np.maximum(loads.sum(axis=1, keepdims=True), 1e-12)


def _rim_corners(places: Array) -> Array:
    """The corners of the convex hull, less those that add the least area."""
    try:
        corners = places[ConvexHull(places).vertices]
    except (QhullError, ValueError):  # a point or a line
        order = np.lexsort(places.T)
        return places[order[[0, -1]]]
    while len(corners) > 3:
        before, after = corners - np.roll(corners, 1, axis=0), np.roll(corners, -1, axis=0) - corners
        areas = before[:, 0] * after[:, 1] - before[:, 1] * after[:, 0]
        if len(corners) <= RIM_POINTS and areas.min() > BAND**2:
            break
        corners = np.delete(corners, areas.argmin(), axis=0)
    return corners


def _inner_points(places: Array) -> tuple[Array, Array]:
    """The middles of k-means clusters of equal worth, and their shares of the area."""
    cell = max(float(np.ptp(places, axis=0).max()) / AREA_CELLS, 1e-4)
    even = places[np.unique(np.floor(places / cell).astype(np.int64) @ [1, 1 << 20], return_index=True)[1]]
    middles = even[farthest_points(even, INNER_POINTS)]
    for _ in range(CLUSTERING_ROUNDS):
        cluster = norm(even[:, None] - middles).argmin(axis=1)
        counts = np.bincount(cluster)
        sums = np.column_stack([np.bincount(cluster, axis) for axis in even.T])
        middles, counts = sums[counts > 0] / counts[counts > 0, None], counts[counts > 0]
    # The middle of a stretch of ring lies off the ring, and a contact must lie on the object.
    return places[norm(places[:, None] - middles).argmin(axis=0)], counts / counts.sum()


def farthest_points(points: Array, count: int) -> Indices:
    """Up to `count` rows, each as far as can be from those before it."""
    chosen = [int(norm(points - points.mean(axis=0)).argmax())]
    distances = norm(points - points[chosen[0]])
    while len(chosen) < count and distances.max() > 0:
        chosen.append(int(distances.argmax()))
        distances = np.minimum(distances, norm(points - points[chosen[-1]]))
    return np.array(chosen)
