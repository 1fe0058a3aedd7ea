"""Convex solids around seen points."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.spatial import ConvexHull, QhullError

from stocs_ros.geometry.arrays import Array, cross, dot, norm, unit
from stocs_ros.geometry.mesh import Mesh
from stocs_ros.geometry.solids import MeshSolid
from stocs_ros.perception.scene.footprint import directions

# A hull keeps the farthest point in each of these directions. That misses a circle by 3% of its radius at most.
CORNER_DIRECTIONS = np.vstack(
    [np.column_stack([directions(12), np.full(12, rise)]) for rise in (0, 0.8, -0.8)] + [[0, 0, 1], [0, 0, -1]]
)
BEVELS = unit(CORNER_DIRECTIONS)
MISSED = 0.003  # m outside a hull, at which a point is worth a corner of its own
HAIRLINE = 2e-4  # m; across this gap a wall takes a load that needs it, but no share of one that the support can bear
SPECK = 1e-4 * np.array([[1, 1, 1], [1, -1, -1], [-1, 1, -1], [-1, -1, 1]])  # gives flat points a volume


class Hull:
    """The convex hull of the outermost of some points. `normals @ p <= offsets` holds inside it."""

    def __init__(self, points: Array, simplified: bool = True) -> None:
        middle = points.mean(axis=0)
        corners = _outermost(points - middle) if simplified else points - middle
        try:
            hull = ConvexHull(corners)
        except QhullError:
            hull = ConvexHull(np.vstack([corners, SPECK]))
        self._hull = hull
        self.corners = hull.points[hull.vertices] + middle
        self.normals = hull.equations[:, :3]
        self.offsets = self.normals @ middle - hull.equations[:, 3]

    def depth(self, points: Array) -> Array:
        """How far each point is inside; negative outside."""
        return (self.offsets[:, None] - self.normals @ points.T).min(axis=0)

    def around(self, points: Array) -> Hull:
        """This hull, grown to those of the points that lie well outside it."""
        hull = self
        for _ in range(2):
            beyond = hull.normals @ points.T - hull.offsets[:, None]
            missed = beyond.argmax(axis=1)[beyond.max(axis=1) > MISSED]
            if not len(missed):
                break
            hull = Hull(np.vstack([hull.corners, points[np.unique(missed)]]), simplified=False)
        return hull

    def mesh(self) -> Mesh:
        faces = np.searchsorted(self._hull.vertices, self._hull.simplices)
        first, second, third = self.corners[faces].transpose(1, 0, 2)
        inward = dot(cross(second - first, third - first), self.normals) < 0
        return Mesh(self.corners, np.where(inward[:, None], faces[:, ::-1], faces))


@dataclass(frozen=True, eq=False)
class Obstacle(MeshSolid):
    """A convex piece of a wall or of a neighbour, built around the world points `seen`.

    Its distance is that to the farthest of its planes. That is exact in front of a face, and a little short beyond
    an edge.
    """

    seen: Array

    def __post_init__(self) -> None:
        """A hull needs no mending."""

    def facing(self, viewpoints: Array) -> Obstacle:
        return self

    @cached_property
    def _planes(self) -> tuple[Array, Array]:
        """Normals and offsets: the faces', then bevels, without which a sharp edge would seem to reach far out."""
        hull = Hull(self.mesh.vertices, simplified=False)
        _, distinct = np.unique(hull.normals.round(6) + 0.0, axis=0, return_index=True)
        normals = np.vstack([hull.normals[distinct], BEVELS])
        return normals, (normals @ self.mesh.vertices.T).max(axis=1)

    def distance(self, points: Array) -> Array:
        normals, offsets = self._planes
        return (normals @ points.T - offsets[:, None]).max(axis=0)

    def probe(self, points: Array) -> tuple[Array, Array]:
        normals, offsets = self._planes
        beyond = points @ normals.T - offsets
        plane = beyond.argmax(axis=1)
        return beyond[np.arange(len(points)), plane], normals[plane]

    def may_reach(self, points: Array, margin: float) -> bool:
        """Whether its bounding box comes within `margin` of that of the points."""
        corners = self.mesh.vertices
        gaps = np.maximum(corners.min(axis=0) - points.max(axis=0), points.min(axis=0) - corners.max(axis=0))
        return bool(gaps.max() < margin)

    def clear_of(self, points: Array) -> Obstacle:
        """This solid, less the thinnest slice that leaves `points` outside by a hairline."""
        corners = self.mesh.vertices
        (left, front, bottom), (right, back, top) = corners.min(axis=0) - HAIRLINE, corners.max(axis=0) + HAIRLINE
        x, y, z = points.T
        nearby = points[(x > left) & (x < right) & (y > front) & (y < back) & (z > bottom) & (z < top)]
        inside = nearby[self.distance(nearby) < HAIRLINE / 2] if len(nearby) else nearby
        if not len(inside):
            return self
        normals, offsets = self._planes
        depths = (offsets - inside @ normals.T).max(axis=0) + HAIRLINE
        best = depths.argmin()
        beyond = corners @ normals[best] - (offsets[best] - depths[best])
        if beyond.min() > -norm(SPECK[0]):  # nothing would be left, so it makes way
            return replace(self, mesh=Mesh(corners - depths[best] * normals[best], self.mesh.faces))
        return replace(self, mesh=Hull(_sliced(self.mesh, beyond), simplified=False).mesh())


def _outermost(centred: Array) -> Array:
    """The farthest points in the corner directions, laid along the points' own level axes and scaled to their size."""
    _, level_axes = np.linalg.eigh(centred[:, :2].T @ centred[:, :2])
    along = np.vstack([level_axes.T @ centred[:, :2].T, centred[:, 2]])
    # A wall's thickness is scaled up no further than this, or noise would draw every corner to its middle.
    sizes = np.ptp(along, axis=1, keepdims=True)
    scaled = along / np.maximum(sizes, sizes.max() / 4 + 1e-6)
    return centred[np.unique((CORNER_DIRECTIONS @ scaled).argmax(axis=1))]


def _sliced(mesh: Mesh, beyond: Array) -> Array:
    """The corners of what is left of a convex mesh behind a plane, given each vertex's distance `beyond` it."""
    starts, ends = mesh.faces.ravel(), np.roll(mesh.faces, 1, axis=1).ravel()
    crossing = (beyond[starts] < 0) & (beyond[ends] > 0)
    starts, ends = starts[crossing], ends[crossing]
    share = beyond[starts] / (beyond[starts] - beyond[ends])
    on_plane = mesh.vertices[starts] + share[:, None] * (mesh.vertices[ends] - mesh.vertices[starts])
    return np.vstack([mesh.vertices[beyond <= 0], on_plane])
