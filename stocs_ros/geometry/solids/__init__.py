"""The environment: rigid solids in the world frame, each a signed distance field."""

from __future__ import annotations

import copy
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import KDTree

from stocs_ros.errors import InvalidInputError, require_kind
from stocs_ros.geometry.arrays import Array, Indices, Mask, dot, norm, perpendicular, tangential, unit
from stocs_ros.geometry.inside.normals import orient_cloud
from stocs_ros.geometry.limits import MAX_SOLID_SIZE, OBJECT_SIZES, check_solid_size, coordinates, in_millimetres
from stocs_ros.geometry.mesh import Mesh
from stocs_ros.geometry.outline import Outline, lift
from stocs_ros.geometry.pose import Pose
from stocs_ros.geometry.solids.mesh_search import MeshSearch, shared_search

RAY_LENGTH = 1e6
MAX_TURNED_SHEETS = 50  # of a cloud, largest first
SIGHT_CLEARANCE = 3.0  # disc radii from a sheet, within which other points do not hide it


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

    def facing(self, viewpoints: Array) -> Solid:
        """This solid, with any surface that has no inside of its own turned towards points (N, 3) in free space."""
        return self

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
    """A half-space.

    Attributes:
        position: Any point of its surface, in metres.
        normal: The unit vector that points away from the solid side.

    Raises:
        InvalidInputError: If a number is not finite, or the normal is zero.
    """

    position: Array
    normal: Array

    def __init__(
        self, position: ArrayLike = (0, 0, 0), normal: ArrayLike = (0, 0, 1), *, name: str = "", loose: bool = False
    ) -> None:
        position, normal = coordinates(position, "a plane's position"), coordinates(normal, "a plane's normal")
        if not (position.shape == normal.shape == (3,) and normal.any()):
            raise InvalidInputError("a plane needs a finite position and a normal that is not zero")
        vars(self).update(position=position, normal=unit(normal), name=name, loose=loose)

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
    """A box.

    Attributes:
        size: Its three side lengths, in metres.
        pose: Where its centre and its axes are in the world.

    Raises:
        InvalidInputError: If a size is not positive, or the sizes look like millimetres.
    """

    size: Array
    pose: Pose

    def __init__(self, size: ArrayLike, pose: Pose | None = None, *, name: str = "", loose: bool = False) -> None:
        size = coordinates(size, "a box's size")
        if size.shape != (3,) or not (size > 0).all():
            raise InvalidInputError(f"a box needs three positive sizes, not {size.tolist()}")
        if size.min() > OBJECT_SIZES[1] and size.max() > MAX_SOLID_SIZE:  # a wide floor is thin
            raise in_millimetres("the box", size.max())
        if pose is not None:
            require_kind(pose, Pose, "a box's pose")
        vars(self).update(size=size, pose=pose or Pose(), name=name, loose=loose)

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


@dataclass(frozen=True, eq=False)
class MeshSolid(Solid):
    """A mesh, with exact distances. It may be open, thin, wound any way, or made of overlapping bodies.

    Attributes:
        mesh: The mended mesh, in the world frame.
        in_metres: Confirms the unit of a mesh that is over 25 m across.

    Raises:
        InvalidInputError: If the mesh is so large that it looks like millimetres.
    """

    mesh: Mesh
    in_metres: bool = field(default=False, kw_only=True)

    def __post_init__(self) -> None:
        require_kind(self.mesh, Mesh, "a mesh solid's mesh")
        check_solid_size(self.mesh.vertices, "the mesh", self.in_metres)
        vars(self)["mesh"] = self.mesh.outward()

    def facing(self, viewpoints: Array) -> Solid:
        turned = self.mesh.facing(viewpoints)
        return self if turned is self.mesh else replace(self, mesh=turned)

    @cached_property
    def _is_one_solid(self) -> bool:
        return self.mesh.is_one_solid

    @cached_property
    def _search(self) -> MeshSearch:
        return shared_search(MeshSearch(self.mesh))

    def nearest(self, points: Array) -> tuple[Array, Array]:
        """The closest points of the surface, and the normals of their faces."""
        search = self._search
        if not len(points):
            return points, points
        face, closest = search.closest(points - search.origin)
        return closest + search.origin, search.normals[face]

    def blocks(self, origins: Array, rays: Array) -> Mask:
        """Whether each ray (N, 3) meets the surface, from either side."""
        # libigl takes a ray for parallel to a small face unless the product of their lengths is large.
        return self._search.blocks(origins - self._search.origin, RAY_LENGTH * rays)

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
        unsure = ~touching & ((np.abs(facing) < 0.99) | (not self._is_one_solid))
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
    """A point cloud, each point a small disc that is solid behind its normal.

    Attributes:
        points: Positions (N, 3) in the world frame, in metres.
        normals: Outward unit normals (N, 3). They are estimated if not given, and their sense is checked either way.
        sheets: The number of the open surface that each point is on, or -1 on a closed one.

    Raises:
        InvalidInputError: If there are fewer than eight points, one is not finite, or the cloud looks like
            millimetres. `in_metres` confirms the unit of a cloud that is over 25 m across.
    """

    points: Array
    normals: Array
    sheets: Indices

    def __init__(
        self,
        points: ArrayLike,
        normals: ArrayLike | None = None,
        *,
        name: str = "",
        loose: bool = False,
        in_metres: bool = False,
    ) -> None:
        cloud = coordinates(points, "the cloud's points")
        if cloud.shape[1:] != (3,) or len(cloud) < 8 or not np.ptp(cloud, axis=0).any():
            raise InvalidInputError("an environment cloud needs eight or more distinct points, all finite")
        check_solid_size(cloud, "the cloud", in_metres)
        outward, _, sheets = orient_cloud(cloud, normals, closed=False)
        vars(self).update(points=cloud, normals=outward, sheets=sheets, name=name, loose=loose)

    def facing(self, viewpoints: Array) -> Solid:
        sizes = np.bincount(self.sheets[self.sheets >= 0])
        largest = [sheet for sheet in np.argsort(-sizes)[:MAX_TURNED_SHEETS] if sizes[sheet] >= 8]
        wrong = [sheet for sheet in largest if all(self._is_behind(sheet, viewpoint) for viewpoint in viewpoints)]
        if not wrong:
            return self
        turned = copy.copy(self)
        vars(turned)["normals"] = np.where(np.isin(self.sheets, wrong)[:, None], -self.normals, self.normals)
        return turned

    def _is_behind(self, sheet: int, viewpoint: Array) -> bool:
        """Whether a point is in the solid behind a sheet, with no other surface between them."""
        rows = np.flatnonzero(self.sheets == sheet)
        nearest = rows[norm(self.points[rows] - viewpoint).argmin()]
        offset, radius = viewpoint - self.points[nearest], self._disc_radius
        beyond_rim = max(float(norm(tangential(offset, self.normals[nearest]))) - radius, 0)
        if offset @ self.normals[nearest] >= -2 * beyond_rim:
            return False
        reach = np.linspace(SIGHT_CLEARANCE * radius, max(float(norm(offset)), SIGHT_CLEARANCE * radius), 200)
        distances, others = self._tree.query(self.points[nearest] + reach[:, None] * unit(offset))
        return not ((distances < radius) & (self.sheets[others] != sheet)).any()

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
    """A polygon or polyline in the x-z plane, extended without end along y.

    Attributes:
        outline: Its boundary, in the world frame.
    """

    outline: Outline

    def __post_init__(self) -> None:
        require_kind(self.outline, Outline, "an outline solid's outline")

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
