"""The tool's shape: convex parts, each the hull of some points, grown by a radius. A ball is a part of one point."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from stocs_ros.geometry.arrays import Array, Indices, norm
from stocs_ros.geometry.mesh import Mesh

# The longest side of a triangle: metres at the tip, and a further share of the distance behind it.
FACET_SIDE, SKIN_SIDE = (0.03, 0.5), (0.006, 0.2)


@dataclass(frozen=True, eq=False)
class Part:
    """All within `radius` of the hull of `corners` (C, 3): one for a ball, two for a capsule, or a polyhedron's."""

    corners: Array
    radius: float

    @cached_property
    def triangles(self) -> Array:
        """The hull's surface (T, 3, 3). A capsule's is one triangle of no width, and a ball has none."""
        if len(self.corners) > 2:
            return Mesh.hull(self.corners).triangles
        return self.corners[[0, -1, -1]][None][: len(self.corners) - 1]


class Spheres(NamedTuple):
    centres: Array
    radii: Array


class Touches(NamedTuple):
    """N ways in which the tool's tip meets a plane: with a face, an edge or a corner.

    Attributes:
        axes: (N, 3, 3) whose columns lie along the touch, across it, and into the plane.
        sites: (N, 3) the centre of a ball that touches where the tool does, in the middle if the tool is solid there.
        middles: (N, 3) halfway between two such balls at the touch's ends.
        widths: (N,) metres between those two.
    """

    axes: Array
    sites: Array
    middles: Array
    widths: Array


@dataclass(frozen=True, eq=False)
class Tool:
    """Everything is in the tool frame.

    Attributes:
        parts: Their union is the tool.
        axis: The direction out of the tool.
        touches: Where the planner may put the tip. A tool of plain balls has none, and touches with those.
        links: The robot's links whose shapes the parts are.
    """

    parts: tuple[Part, ...]
    axis: Array = field(default_factory=lambda: np.array([0.0, 0.0, 1.0]))
    touches: Touches | None = None
    links: frozenset[str] = frozenset()

    @cached_property
    def corners(self) -> Spheres:
        return self._spheres([part.corners for part in self.parts])

    @cached_property
    def skin(self) -> Spheres:
        """Balls that line the surface, closely at the tip. Any distance field can be asked about them."""
        fine = [self._split(part.triangles, *SKIN_SIDE).reshape(-1, 3) for part in self.parts]
        return self._spheres(
            [
                _thinned(np.vstack([part.corners, points]), len(part.corners))
                for part, points in zip(self.parts, fine, strict=True)
            ]
        )

    @cached_property
    def facets(self) -> tuple[Array, Indices]:
        """Triangles (F, 3, 3) that each touch at one point, and the part of each. A corner is one of no size."""
        each = [
            np.vstack([part.corners[:, None].repeat(3, axis=1), self._split(part.triangles, *FACET_SIDE)])
            for part in self.parts
        ]
        return np.vstack(each), np.repeat(np.arange(len(each)), list(map(len, each)))

    def _spheres(self, centres: list[Array]) -> Spheres:
        return Spheres(np.vstack(centres), np.repeat([part.radius for part in self.parts], list(map(len, centres))))

    def _split(self, triangles: Array, side: float, growth: float) -> Array:
        """The same surface, with each triangle halved across its longest side until that is short enough."""
        front, done = (self.corners.centres @ self.axis).max(), [triangles[:0]]
        while len(triangles):
            sides = norm(triangles - np.roll(triangles, -1, axis=1))
            is_long = sides.max(axis=1) > side + growth * (front - (triangles @ self.axis).max(axis=1))
            done.append(triangles[~is_long])
            order = (sides.argmax(axis=1)[:, None] + np.arange(3)) % 3
            a, b, c = np.take_along_axis(triangles, order[..., None], axis=1)[is_long].swapaxes(0, 1)
            middle = (a + b) / 2
            # A triangle of no width is halved as the line that it is.
            first, second = (np.where((c == end).all(axis=1)[:, None], middle, c) for end in (b, a))
            triangles = np.vstack([np.stack([a, middle, first], axis=1), np.stack([middle, b, second], axis=1)])
        return np.vstack(done)


def _thinned(points: Array, kept: int) -> Array:
    """The first `kept` points, and one in each other cell of a grid."""
    first = np.unique((points / (SKIN_SIDE[0] / 2)).round(), axis=0, return_index=True)[1]
    return points[np.union1d(np.arange(kept), first)]
