"""The surface of the moved object, as the planner sees it: points."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import KDTree

from stocs_ros.errors import InvalidInputError, require_kind
from stocs_ros.geometry.arrays import Array, Mask, norm
from stocs_ros.geometry.inside.normals import orient_cloud
from stocs_ros.geometry.limits import coordinates
from stocs_ros.geometry.mesh import Mesh
from stocs_ros.geometry.outline import Outline
from stocs_ros.geometry.pose import Pose
from stocs_ros.geometry.solids import MeshSolid, OutlineSolid

MIN_MESH_POINTS = 10_000
DEFAULT_OUTLINE_POINTS = 200
MAX_POINTS = 5_000_000


@dataclass(frozen=True, eq=False)
class Shape:
    """The surface of the moved object, in its own frame. Make one with `from_mesh`, `from_points` or `from_outline`.

    Attributes:
        points: Surface points (N, 3), in metres.
        normals: Their outward unit normals (N, 3).
        mesh: The exact surface, where one is known. Its outer vertices are among the points.
        outline: Likewise, for a planar object.
        seen: Which points a camera saw, as opposed to those that were filled in.
        min_points: The count that was asked for. With the mesh or outline, it makes the same shape again.
    """

    points: Array
    normals: Array
    mesh: Mesh | None = None
    outline: Outline | None = None
    seen: Mask | None = None
    min_points: int = 0

    def __post_init__(self) -> None:
        if np.shape(self.points)[1:] != (3,) or not len(self.points) or np.shape(self.normals) != np.shape(self.points):
            raise InvalidInputError("a shape needs points (N, 3), and a normal for each")

    @classmethod
    def from_mesh(cls, mesh: Mesh, points: int = 0) -> Shape:
        """The vertices, the sharp edges and area samples: at least `points`, and enough to be safe.

        The mesh is mended first: faces are wound outward, and overlapping bodies are united.

        Raises:
            InvalidInputError: If that makes more than five million points.
        """
        require_kind(mesh, Mesh, "a shape's mesh")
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
        surface, normals = (np.vstack(arrays) for arrays in zip(*parts, strict=True))
        exposed = mesh.exposed(surface, normals)
        return cls(surface[exposed], normals[exposed], mesh=mesh, min_points=points)

    @classmethod
    def from_outline(cls, outline: Outline, points: int = 0) -> Shape:
        """A planar object: the vertices, and points between them up to `points` in all. A polyline is closed."""
        require_kind(outline, Outline, "a shape's outline")
        _refuse_too_many(points)
        outline = outline if outline.closed else Outline(outline.vertices)
        return cls(*outline.sample(points or DEFAULT_OUTLINE_POINTS), outline=outline, min_points=points)

    @classmethod
    def from_points(cls, points: ArrayLike, normals: ArrayLike | None = None, at_least: int = 0) -> Shape:
        """A cloud (N, 3) that covers the whole surface, in metres.

        Normals are estimated if not given, and turned outward either way. Points buried inside are left out.

        Raises:
            InvalidInputError: If the points are not finite, are too many or under `at_least`, or enclose no volume.
        """
        cloud = coordinates(points, "the object's points")
        if cloud.shape[1:] != (3,) or len(cloud) < 4:
            raise InvalidInputError("an object cloud needs four or more points, all finite")
        _refuse_too_many(len(cloud))
        if len(cloud) < at_least:
            raise InvalidInputError(f"points asks for {at_least:,}, but the object is a cloud of {len(cloud):,}")
        if np.linalg.matrix_rank(cloud - cloud.mean(axis=0), tol=1e-7) < 3:
            raise InvalidInputError("the object's points lie in one plane, so they enclose no volume")
        outward, buried, _ = orient_cloud(cloud, normals, closed=True)
        return cls(cloud[~buried], outward[~buried])

    def transformed(self, pose: Pose) -> Shape:
        """A spatial shape in the parent frame of `pose`."""
        mesh = self.mesh and self.mesh.transformed(pose)
        return replace(self, points=pose.apply(self.points), normals=pose.rotate(self.normals), mesh=mesh)

    @cached_property
    def solid(self) -> MeshSolid | OutlineSolid | None:
        """The exact distance field in the object frame, where there is one."""
        if self.mesh is not None:
            return MeshSolid(self.mesh, in_metres=True)
        return None if self.outline is None else OutlineSolid(self.outline)

    @cached_property
    def tree(self) -> KDTree:
        """For finding the nearest of `points`."""
        return KDTree(self.points, balanced_tree=False)

    def nearest(self, points: Array) -> tuple[Array, Array]:
        """The closest surface point to each of `points`, and the outward normal there."""
        if self.solid is not None:
            return self.solid.nearest(points)
        index = self.tree.query(points)[1]
        return self.points[index], self.normals[index]


def _refuse_too_many(count: int) -> None:
    if count > MAX_POINTS:
        raise InvalidInputError(f"the object has {count:,} points; the limit is {MAX_POINTS:,}")
