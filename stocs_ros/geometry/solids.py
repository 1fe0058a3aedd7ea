"""The environment: rigid solids in the world frame, each a signed distance field."""

from __future__ import annotations

import atexit
import hashlib
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import Any, ClassVar
from weakref import WeakValueDictionary

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import KDTree

from stocs_ros.errors import InvalidInputError, require_kind
from stocs_ros.geometry.arrays import Array, Indices, dot, norm, perpendicular, tangential, unit
from stocs_ros.geometry.mesh import Mesh
from stocs_ros.geometry.normals import estimate_normals
from stocs_ros.geometry.outline import Outline, lift
from stocs_ros.geometry.pose import Pose

LONG_FACE = 8.0  # times the median


@dataclass(frozen=True, eq=False)
class Solid(ABC):
    """A fixed part of the environment. `name` is how messages refer to it.

    A `loose` solid may give way, so a plan keeps clear of it and never leans on it.

    The distance is negative inside, and must not change faster than the point moves: the planner
    relies on that to skip points that are far away.
    """

    name: str = field(default="", kw_only=True)
    loose: bool = field(default=False, kw_only=True)

    @abstractmethod
    def probe(self, points: Array) -> tuple[Array, Array]:
        """Signed distance (N,) and outward unit normal (N, 3) at world points (N, 3)."""

    @abstractmethod
    def surface(self, lower: Array, upper: Array) -> Mesh | Array:
        """A mesh or points (N, 3) to draw. An unbounded solid covers the box from `lower` to `upper`."""

    def distance(self, points: Array) -> Array:
        return self.probe(points)[0]

    def landmarks(self, lower: Array, upper: Array, spacing: float) -> Array:
        """Points known to lie exactly on the surface, within a box: its corners, and others about `spacing` apart."""
        return np.zeros((0, 3))

    @property
    def label(self) -> str:
        return self.name or f"the {type(self).__name__.removesuffix('Solid').lower()}"

    def __getstate__(self) -> dict[str, Any]:
        # Search trees stay behind when a solid crosses to another process.
        return {key: value for key, value in vars(self).items() if not key.startswith("_")}


def environment_distance(solids: Sequence[Solid], points: Array) -> Array:
    """Signed distance to the union."""
    return np.min([np.full(len(points), np.inf), *(solid.distance(points) for solid in solids)], axis=0)


@dataclass(frozen=True, eq=False, init=False)
class Plane(Solid):
    """The half-space behind `normal`."""

    position: Array
    normal: Array

    def __init__(self, position: ArrayLike = (0, 0, 0), normal: ArrayLike = (0, 0, 1), *, name: str = "") -> None:
        position, normal = np.array(position, float), np.array(normal, float)
        if not (np.isfinite([position, normal]).all() and normal.any()):
            raise InvalidInputError("a plane needs a finite position and a normal that is not zero")
        vars(self).update(position=position, normal=unit(normal), name=name)

    def distance(self, points: Array) -> Array:
        return points @ self.normal - self.position @ self.normal

    def probe(self, points: Array) -> tuple[Array, Array]:
        return self.distance(points), np.broadcast_to(self.normal, points.shape)

    def surface(self, lower: Array, upper: Array) -> Mesh:
        middle, half = (lower + upper) / 2, (upper - lower) / 2
        u = perpendicular(self.normal)
        v = np.cross(self.normal, u)
        u, v = u * (np.abs(u) @ half), v * (np.abs(v) @ half)
        foot = self.position + tangential(middle - self.position, self.normal)
        return Mesh(foot + np.array([-u - v, u - v, u + v, v - u]), [[0, 1, 2], [0, 2, 3]])


@dataclass(frozen=True, eq=False, init=False)
class Box(Solid):
    """A box centred on its pose."""

    size: Array
    pose: Pose

    def __init__(self, size: ArrayLike, pose: Pose | None = None, *, name: str = "") -> None:
        size = np.array(size, float)
        if size.shape != (3,) or not (np.isfinite(size).all() and (size > 0).all()):
            raise InvalidInputError(f"a box needs three positive sizes, not {size.tolist()}")
        if pose is not None:
            require_kind(pose, Pose, "a box's pose")
        vars(self).update(size=size, pose=pose or Pose(), name=name)

    @cached_property
    def _axes(self) -> Array:
        return self.pose.rotation.as_matrix()

    def probe(self, points: Array) -> tuple[Array, Array]:
        local = (points - self.pose.position) @ self._axes
        excess = np.abs(local) - self.size / 2
        outside, most = np.maximum(excess, 0), excess.max(axis=1)
        direction = np.where(most[:, None] > 1e-12, unit(outside), np.eye(3)[excess.argmax(axis=1)])
        return norm(outside) + np.minimum(most, 0), np.copysign(direction, local) @ self._axes.T

    def surface(self, lower: Array, upper: Array) -> Mesh:
        return Mesh.box(self.size).transformed(self.pose)

    def landmarks(self, lower: Array, upper: Array, spacing: float) -> Array:
        return self.surface(lower, upper).points_within(lower, upper, spacing)


class _MeshSearch:
    """libigl's trees for one mesh. Equal meshes hash alike, so that goals share the trees."""

    living: ClassVar[WeakValueDictionary[int, _MeshSearch]] = WeakValueDictionary()

    def __init__(self, mesh: Mesh) -> None:
        self.living[id(self)], self.mesh = self, mesh
        self.digest = hashlib.sha1(mesh.vertices.tobytes() + mesh.faces.tobytes()).digest()

    def __hash__(self) -> int:
        return hash(self.digest)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _MeshSearch) and self.digest == other.digest

    @cached_property
    def outward(self) -> Mesh:
        """Centred, because winding numbers are computed in single precision; slivers dropped."""
        mesh = self.mesh.outward()
        return Mesh(mesh.vertices - self.origin, mesh.faces[mesh.area_vectors.any(axis=1)])

    @cached_property
    def origin(self) -> Array:
        return self.mesh.vertices.mean(axis=0)

    @cached_property
    def normals(self) -> Array:
        return self.outward.face_normals

    @cached_property
    def is_one_solid(self) -> bool:
        return self.mesh.is_one_solid

    def closest(self, points: Array) -> tuple[Indices, Array]:
        """The nearest face and point of `outward`."""
        found = []
        for tree, rows, faces in self._box_trees:
            squared, face, closest = tree.squared_distance(self.outward.vertices, faces, points)
            found.append((squared, rows[face], closest))
        squared, face, closest = map(np.array, zip(*found, strict=True))
        nearest = squared.argmin(axis=0), np.arange(len(points))
        return face[nearest], closest[nearest]

    @cached_property
    def winding(self) -> Any:
        return self._tree("FastWindingNumberBVH", self.outward.faces)

    @cached_property
    def _box_trees(self) -> list[tuple[Any, Indices, Indices]]:
        """Long faces, such as the base of a terrain, get a tree of their own: they would swell every box."""
        faces = self.outward.faces
        lengths = norm(np.ptp(self.outward.vertices[faces], axis=1))
        long = lengths > LONG_FACE * np.median(lengths)
        groups = [np.flatnonzero(group) for group in (~long, long) if group.any()]
        return [(self._tree("AABB", faces[rows]), rows, faces[rows]) for rows in groups]

    def _tree(self, kind: str, faces: Indices) -> Any:
        import igl

        tree = getattr(igl, kind)()
        tree.init(self.outward.vertices, faces)
        return tree


@lru_cache(maxsize=16)
def _shared(search: _MeshSearch) -> _MeshSearch:
    return search


@atexit.register
def _drop_trees() -> None:
    """libigl reports trees that outlive it as leaks, whoever holds them."""
    for search in list(_MeshSearch.living.values()):
        for name in "winding", "_box_trees":
            vars(search).pop(name, None)


@dataclass(frozen=True, eq=False)
class MeshSolid(Solid):
    """Exact distance to a world-frame mesh.

    The winding number gives the sign, so the mesh may be open, thin or made of overlapping bodies.
    """

    mesh: Mesh

    @cached_property
    def _search(self) -> _MeshSearch:
        return _shared(_MeshSearch(self.mesh))

    def nearest(self, points: Array) -> tuple[Array, Array]:
        """The closest points of the surface, and the normals of their faces."""
        search = self._search
        if not len(points):
            return points, points
        face, closest = search.closest(points - search.origin)
        return closest + search.origin, search.normals[face]

    def probe(self, points: Array) -> tuple[Array, Array]:
        if not len(points):
            return np.zeros(0), points
        closest, face_normal = self.nearest(points)
        offset = points - closest
        distance = norm(offset)
        facing = dot(unit(offset), face_normal)
        touching = distance < 1e-6  # too close for a single-precision winding number
        # The nearest face decides where it can: winding numbers cost several times more than distances.
        inside = facing < 0
        unsure = ~touching & ((np.abs(facing) < 0.99) | (not self._search.is_one_solid))
        if unsure.any():
            winding = self._search.winding.winding_number(points[unsure] - self._search.origin)
            # Behind an open sheet the winding number only nears one half.
            inside[unsure] = winding > np.where(facing[unsure] < -0.999, 0.25, 0.5)
        sign = np.where(inside, -1.0, 1.0)
        return sign * distance, np.where(touching[:, None], face_normal, sign[:, None] * unit(offset))

    def surface(self, lower: Array, upper: Array) -> Mesh:
        return self.mesh

    def landmarks(self, lower: Array, upper: Array, spacing: float) -> Array:
        return self.mesh.points_within(lower, upper, spacing)


@dataclass(frozen=True, eq=False, init=False)
class CloudSolid(Solid):
    """A world-frame cloud, each point a small disc that is solid behind its outward normal."""

    points: Array
    normals: Array

    def __init__(self, points: ArrayLike, normals: ArrayLike | None = None, *, name: str = "") -> None:
        cloud = np.array(points, float)
        if cloud.shape[1:] != (3,) or len(cloud) < 8 or not (np.isfinite(cloud).all() and np.ptp(cloud, axis=0).any()):
            raise InvalidInputError("an environment cloud needs eight or more distinct points, all finite")
        vars(self).update(
            points=cloud, normals=estimate_normals(cloud) if normals is None else unit(normals), name=name
        )

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(self.points, balanced_tree=False, compact_nodes=False)

    @cached_property
    def _disc_radius(self) -> float:
        """Wide enough that neighbouring discs leave no holes."""
        some = self.points[:: 1 + len(self.points) // 1000]
        return float(np.quantile(self._tree.query(some, k=[7])[0], 0.9))

    def probe(self, points: Array) -> tuple[Array, Array]:
        index = self._tree.query(points)[1]
        offset, normal = points - self.points[index], self.normals[index]
        height, across = dot(offset, normal), tangential(offset, normal)
        beyond = np.maximum(norm(across) - self._disc_radius, 0)
        from_disc = height[:, None] * normal + beyond[:, None] * unit(across)
        # Past the rim of an open cloud there is free space, on both sides.
        sign = np.where(height < -2 * beyond, -1.0, 1.0)
        return sign * norm(from_disc), np.where(beyond[:, None] > 0, sign[:, None] * unit(from_disc), normal)

    def surface(self, lower: Array, upper: Array) -> Array:
        return self.points


@dataclass(frozen=True, eq=False)
class OutlineSolid(Solid):
    """A polygon or polyline in the x-z plane, extended without end along y."""

    outline: Outline

    def probe(self, points: Array) -> tuple[Array, Array]:
        rows = 1 + 1_000_000 // len(self.outline.vertices)  # bounds the point-by-edge table
        parts = [self._probe(part) for part in np.array_split(points[:, ::2], 1 + len(points) // rows)]
        return np.concatenate([d for d, _ in parts]), lift(np.vstack([n for _, n in parts]))

    def nearest(self, points: Array) -> tuple[Array, Array]:
        """The closest points of the outline, and its outward normals there."""
        distance, normals = self.probe(points)
        return points - distance[:, None] * normals, normals

    def _probe(self, xz: Array) -> tuple[Array, Array]:
        path = self.outline.path
        edges = np.diff(path, axis=0)
        x, z = xz[:, :1] - path[:-1, 0], xz[:, 1:] - path[:-1, 1]
        along = np.clip((x * edges[:, 0] + z * edges[:, 1]) / dot(edges, edges), 0, 1)
        edge = ((x - along * edges[:, 0]) ** 2 + (z - along * edges[:, 1]) ** 2).argmin(axis=1)
        along = along[np.arange(len(xz)), edge][:, None]
        offset = xz - path[edge] - along * edges[edge]
        at_vertex = self.outline.vertex_normals[edge + (along[:, 0] == 1)]
        facing = np.where((along == 0) | (along == 1), at_vertex, self.outline.edge_normals[edge])
        distance, sign = norm(offset), np.where(dot(offset, facing) < 0, -1.0, 1.0)
        return sign * distance, np.where(distance[:, None] < 1e-9, facing, sign[:, None] * unit(offset))

    def surface(self, lower: Array, upper: Array) -> Mesh:
        path = lift(self.outline.path)
        near = np.arange(len(path) - 1)
        far = near + len(path)
        return Mesh(
            np.vstack([path + [0, lower[1], 0], path + [0, upper[1], 0]]),
            np.vstack([np.column_stack([near, near + 1, far + 1]), np.column_stack([near, far + 1, far])]),
        )

    def landmarks(self, lower: Array, upper: Array, spacing: float) -> Array:
        length = norm(np.diff(self.outline.path, axis=0)).sum()
        return self.outline.sample(min(int(length / spacing), 10_000))[0]
