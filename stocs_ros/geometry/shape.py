"""The surface of the moved object, as the planner sees it: points."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import KDTree

from stocs_ros.errors import InvalidInputError
from stocs_ros.geometry.arrays import Array, Mask, norm, unit
from stocs_ros.geometry.mesh import Mesh
from stocs_ros.geometry.normals import estimate_normals
from stocs_ros.geometry.outline import Outline
from stocs_ros.geometry.solids import MeshSolid, OutlineSolid

MIN_MESH_POINTS = 10_000
DEFAULT_OUTLINE_POINTS = 200
MAX_POINTS = 5_000_000


@dataclass(frozen=True, eq=False)
class Shape:
    """Surface points (N, 3) in the object frame, with outward unit normals.

    `mesh` or `outline` is the exact surface where one is known, and its vertices are among the points.
    `seen` marks the points that a camera saw, as opposed to those filled in. `min_points` is the count that
    was asked for: with the mesh or outline, it is enough to make the same shape again.
    """

    points: Array
    normals: Array
    mesh: Mesh | None = None
    outline: Outline | None = None
    seen: Mask | None = None
    min_points: int = 0

    @classmethod
    def from_mesh(cls, mesh: Mesh, points: int = 0) -> Shape:
        """The vertices, the sharp edges and area samples: at least `points`, and enough to be safe."""
        _refuse_too_many(max(points, len(mesh.vertices)))
        mesh = mesh.outward()
        used = mesh.used
        wanted = max(points, MIN_MESH_POINTS)
        spacing = np.sqrt(norm(mesh.area_vectors).sum() / wanted)
        parts = [
            (mesh.vertices[used], mesh.vertex_normals()[used]),
            mesh.sample_creases(spacing),
            mesh.sample(max(wanted - len(used), MIN_MESH_POINTS // 2)),
        ]
        return cls(np.vstack([p for p, _ in parts]), np.vstack([n for _, n in parts]), mesh=mesh, min_points=points)

    @classmethod
    def from_outline(cls, outline: Outline, points: int = 0) -> Shape:
        """A planar object: the vertices, and points between them up to `points` in all."""
        _refuse_too_many(points)
        return cls(*outline.sample(points or DEFAULT_OUTLINE_POINTS), outline=outline, min_points=points)

    @classmethod
    def from_points(cls, points: ArrayLike, normals: ArrayLike | None = None) -> Shape:
        """A cloud that covers the whole surface. Normals are estimated if not given."""
        cloud = np.array(points, float)
        if cloud.shape[1:] != (3,) or len(cloud) < 4 or not np.isfinite(cloud).all():
            raise InvalidInputError("an object cloud needs four or more points, all finite")
        _refuse_too_many(len(cloud))
        if np.linalg.matrix_rank(cloud - cloud.mean(axis=0), tol=1e-7) < 3:
            raise InvalidInputError("the object's points lie in one plane, so they enclose no volume")
        return cls(cloud, estimate_normals(cloud) if normals is None else unit(normals))

    @cached_property
    def solid(self) -> MeshSolid | OutlineSolid | None:
        """The exact distance field in the object frame, where there is one."""
        if self.mesh is not None:
            return MeshSolid(self.mesh)
        return None if self.outline is None else OutlineSolid(self.outline)

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(self.points, balanced_tree=False)

    def nearest(self, points: Array) -> tuple[Array, Array]:
        """The closest surface point to each of `points`, and the outward normal there."""
        if self.solid is not None:
            return self.solid.nearest(points)
        index = self._tree.query(points)[1]
        return self.points[index], self.normals[index]


def _refuse_too_many(count: int) -> None:
    if count > MAX_POINTS:
        raise InvalidInputError(f"the object has {count:,} points; the limit is {MAX_POINTS:,}")
