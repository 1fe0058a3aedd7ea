"""Which points of a moving body come near a solid, without visiting them all."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from stocs_ros.geometry.arrays import Array, Indices, Mask, apply, dot, norm
from stocs_ros.geometry.solids import Plane, Solid

FEW_POINTS = 600  # up to here one scan is cheaper than a descent
TREE_DEPTH = 9
COARSEST_LEVEL = 2


@dataclass(frozen=True, eq=False)
class Samples:
    """Body points, each at one of several poses, in order of pose, with their gap to a solid.

    `arms` (K, 3) lead from the pose's origin to the point, in world axes. Each sample stands for the
    unvisited points within its `radius`.
    """

    pose: Indices
    cell: Indices
    arms: Array
    gaps: Array
    normals: Array
    radius: Array

    def __getitem__(self, rows: Mask | Indices) -> Samples:
        rows = np.flatnonzero(rows) if rows.dtype == bool else rows
        return Samples(**{name: value.take(rows, axis=0) for name, value in vars(self).items()})

    def __len__(self) -> int:
        return len(self.pose)

    def body_points(self, matrices: Array) -> Array:
        return np.linalg.solve(matrices[self.pose], self.arms[..., None])[..., 0]


@dataclass(frozen=True, eq=False)
class _Level:
    """Cells of one size: a point from each, the radius that covers the cell, and its children's range."""

    points: Array
    radius: Array
    children: Indices


class PointTree:
    """A hierarchy of bounding spheres over body points, measured from `origin`. Each part is built when first needed.

    `corners` are points among which the convex hull's vertices lie: nothing else can be deepest in a plane.
    """

    def __init__(self, points: Array, corners: Array, origin: Array) -> None:
        self._points, self._origin = points, origin
        self.corners = np.ascontiguousarray((corners - origin).T)  # (3, N), which is quickest to scan
        self.radius = float(np.square(self.corners).sum(axis=0).max() ** 0.5)

    @cached_property
    def points(self) -> Array:
        return self._points - self._origin

    def search(
        self, solid: Solid, matrices: Array, origins: Array, keep: Callable[[Samples], Mask], resolution: float = 0.0
    ) -> Samples:
        """Descend at each pose `matrices[i] @ point + origins[i]`, opening only the cells that `keep` wants.

        The descent ends early at cells whose radius is below `resolution`.
        """
        level, *finer = self._levels
        pose, cell = np.divmod(np.arange(len(origins) * len(level.points)), len(level.points))
        arms = (level.points @ matrices.swapaxes(1, 2)).reshape(-1, 3)
        while True:
            found = Samples(pose, cell, arms, *solid.probe(arms + origins.take(pose, axis=0)), level.radius[cell])
            found = found[keep(found)]
            if not finer or not len(found) or found.radius.mean() < resolution:
                return found
            first = level.children[found.cell]
            counts = level.children[found.cell + 1] - first
            pose, level = np.repeat(found.pose, counts), finer.pop(0)
            cell = np.arange(len(pose)) + np.repeat(first - np.cumsum(counts) + counts, counts)
            arms = apply(matrices.take(pose, axis=0), level.points.take(cell, axis=0))

    def deepest(
        self, solid: Solid, matrices: Array, origins: Array, below: Array | float, slack: Array | float = 0.0
    ) -> Samples:
        """At each pose with a gap under `below`, the point of least gap, exact to within `slack`."""
        if isinstance(solid, Plane):
            lowest = self._lowest(solid, matrices, origins)
            return lowest[lowest.gaps < below]
        best: list[Samples] = []
        below, slack = np.full(len(origins), below), np.full(len(origins), slack)
        least = below + slack

        def may_be_deeper(found: Samples) -> Mask:
            best.append(found[least_per_pose(found.pose, found.gaps)])
            least[best[-1].pose] = np.minimum(least[best[-1].pose], best[-1].gaps)
            return found.gaps - found.radius < (least - slack)[found.pose]

        self.search(solid, matrices, origins, may_be_deeper)
        joined = Samples(**{name: np.concatenate([vars(part)[name] for part in best]) for name in vars(best[0])})
        joined = joined[np.argsort(joined.pose, kind="stable")]
        joined = joined[least_per_pose(joined.pose, joined.gaps)]
        return joined[joined.gaps < below[joined.pose]]

    def spread(self, count: int) -> Array:
        """At least `count` points, or all there are, spread over the whole body."""
        return next((level.points for level in self._levels if len(level.points) >= count), self.points)

    @cached_property
    def bounds(self) -> tuple[Array, Array]:
        return self.corners.min(axis=1), self.corners.max(axis=1)

    def _lowest(self, plane: Plane, matrices: Array, origins: Array) -> Samples:
        """One product for each pose, which takes less time than building a hull or a tree would."""
        rows = np.array([(up @ self.corners).argmin() for up in plane.normal @ matrices], int)
        arms = apply(matrices, self.corners[:, rows].T)
        return Samples(np.arange(len(rows)), rows, arms, *plane.probe(arms + origins), np.zeros(len(rows)))

    @cached_property
    def _levels(self) -> list[_Level]:
        if len(self.points) <= FEW_POINTS:
            return [_leaves(self.points)]
        codes = _morton_codes(self.points)
        order = np.argsort(codes)
        codes, levels = codes[order], [_leaves(self.points[order])]
        shift = 0
        for _ in range(TREE_DEPTH - COARSEST_LEVEL + 1):
            below = levels[-1]
            first = np.flatnonzero(np.diff(codes >> shift, prepend=-1))
            if 2 * len(first) <= len(codes):
                parent = np.repeat(np.arange(len(first)), np.diff(first, append=len(codes)))
                # The outermost point speaks for its cell, so corners are met early.
                points = below.points[least_per_pose(parent, -dot(below.points, below.points))]
                levels.append(_Level(points, np.empty(len(first)), np.append(first, len(codes))))
                codes = codes[first]
            shift += 3
        _cover(levels)
        return levels[::-1]


def least_per_pose(pose: Indices, values: Array) -> Indices:
    """The row of the least value in each run of equal, sorted `pose`."""
    if not len(pose):
        return pose
    edges = run_edges(pose)
    least = np.minimum.reduceat(values, edges[:-1]).repeat(edges[1:] - edges[:-1])
    rows = (values == least).nonzero()[0]
    return rows[run_edges(pose[rows])[:-1]] if len(rows) else rows


def run_edges(pose: Indices) -> Indices:
    """Where each run of equal values begins, and where the last ends."""
    return np.concatenate([[True], pose[1:] != pose[:-1], [True]]).nonzero()[0]


def _leaves(points: Array) -> _Level:
    return _Level(points, np.zeros(len(points)), np.zeros(0, int))


def _cover(levels: list[_Level]) -> None:
    """Fill in each cell's radius, finest level first, from its children or, where they are few, grandchildren."""
    for index, level in enumerate(levels[1:], start=1):
        edges, below = level.children, levels[index - 1]
        if index > 1 and len(levels[index - 2].points) < 200_000:
            edges, below = below.children[edges], levels[index - 2]
        reach = norm(below.points - np.repeat(level.points, np.diff(edges), axis=0)) + below.radius
        level.radius[:] = np.maximum.reduceat(reach, edges[:-1])


def _morton_codes(points: Array) -> Indices:
    """Cell numbers along a Z-order curve, so that sorting makes every octree cell a contiguous run."""
    low, high = points.min(), points.max()
    cells = ((points - low) * ((2**TREE_DEPTH - 1) / (high - low))).astype(np.int32)
    spaced = sum(((np.arange(2**TREE_DEPTH) >> bit) & 1) << (3 * bit) for bit in range(TREE_DEPTH))
    table = np.asarray(spaced, np.int32)
    return table[cells[:, 0]] | table[cells[:, 1]] << 1 | table[cells[:, 2]] << 2
