"""Triangle meshes."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import ConvexHull, QhullError

from stocs_ros.errors import InvalidInputError
from stocs_ros.geometry.arrays import Array, Indices, Mask, dot, norm, unit
from stocs_ros.geometry.inside.mesh_repair import buried, repaired, seen_from_behind
from stocs_ros.geometry.inside.topology import Shells, area_vectors, find_shells, reversed_where
from stocs_ros.geometry.limits import coordinates
from stocs_ros.geometry.pose import Pose

MAX_CREASE_POINTS = 200_000
CREASE_ANGLE = np.radians(20)  # between the faces at a sharp edge
MAX_LANDMARKS = 20_000


@dataclass(frozen=True, eq=False, init=False)
class Mesh:
    """A triangle mesh. `Shape.from_mesh` and `MeshSolid` mend its winding, so it may be given either way.

    Attributes:
        vertices: Positions (V, 3), in metres.
        faces: Each triangle's three vertex indices (F, 3), counter-clockwise seen from outside.

    Raises:
        InvalidInputError: If there is no triangle with an area, a vertex is not finite, or an index is out of range.
    """

    vertices: Array
    faces: Indices

    def __init__(self, vertices: ArrayLike, faces: ArrayLike) -> None:
        vertices = coordinates(vertices, "the mesh's vertices")
        try:
            faces = np.array(faces, np.int64, order="C")
        except (TypeError, ValueError, OverflowError):
            raise InvalidInputError("each face of a mesh must be three vertex indices") from None
        if vertices.shape[1:] != (3,) or faces.shape[1:] != (3,) or not len(faces):
            raise InvalidInputError("the mesh has no triangles")
        if faces.min() < 0 or faces.max() >= len(vertices):
            bad = faces.min() if faces.min() < 0 else faces.max()
            raise InvalidInputError(f"a triangle names vertex {bad}, but the mesh has {len(vertices)} vertices")
        object.__setattr__(self, "vertices", vertices)
        object.__setattr__(self, "faces", faces)
        if not self.area_vectors.any():
            raise InvalidInputError("every triangle of the mesh has zero area")

    def __getstate__(self) -> dict[str, Any]:
        # These are quicker to make again than to send to another process.
        return {key: value for key, value in vars(self).items() if key not in ("area_vectors", "face_bounds")}

    @classmethod
    def hull(cls, points: ArrayLike) -> Mesh:
        """The convex hull."""
        try:
            hull = ConvexHull(points)
        except (QhullError, ValueError):
            raise InvalidInputError("the points lie in one plane, so they enclose no volume") from None
        faces = np.searchsorted(hull.vertices, hull.simplices)
        loose = cls(hull.points[hull.vertices], faces)
        inward = dot(loose.area_vectors, hull.equations[:, :3]) < 0
        return cls(loose.vertices, np.where(inward[:, None], faces[:, ::-1], faces))

    @classmethod
    def box(cls, size: ArrayLike) -> Mesh:
        """A box centred on the origin."""
        return cls.hull(np.array(list(product((-0.5, 0.5), repeat=3))) * np.asarray(size, float))

    @property
    def used(self) -> Indices:
        """The vertices that belong to a face."""
        return np.flatnonzero(np.bincount(self.faces.ravel()))

    @property
    def triangles(self) -> Array:
        return self.vertices.take(self.faces, axis=0)

    @cached_property
    def bounds(self) -> Array:
        """The lowest and the highest corner (2, 3) of the box about the vertices."""
        by_axis = self.vertices.T.copy()  # NumPy reduces rows much faster than columns
        return np.array([by_axis.min(axis=1), by_axis.max(axis=1)])

    @cached_property
    def face_bounds(self) -> tuple[Array, Array]:
        """The same for each face (F, 3)."""
        corners = self.vertices.take(self.faces.T, axis=0)
        return corners.min(axis=0), corners.max(axis=0)

    @cached_property
    def area_vectors(self) -> Array:
        """Each face's outward normal times its area."""
        return area_vectors(self.vertices, self.faces)

    @property
    def face_normals(self) -> Array:
        return unit(self.area_vectors)

    @property
    def volume(self) -> float:
        """Signed volume: negative when the mesh is inside out."""
        return float(dot(self.triangles[:, 0] - self.vertices.mean(axis=0), self.area_vectors).sum() / 3)

    @property
    def is_closed(self) -> bool:
        """Whether the faces' areas cancel, as those of any closed surface do."""
        areas = self.area_vectors
        return bool(norm(areas.sum(axis=0)) < 1e-4 * norm(areas).sum())

    @property
    def is_one_solid(self) -> bool:
        """Whether the faces form one closed shell, wound the same way throughout."""
        shells = self._shells
        return bool(shells.closed.all() and not shells.labels.any() and not shells.reverse.any())

    @cached_property
    def _shells(self) -> Shells:
        return find_shells(self.vertices, self.faces)

    def outward(self) -> Mesh:
        """The same solid, with every face wound outward and overlapping bodies united. Cavities stay."""
        if vars(self).get("_is_outward") or (self.is_one_solid and self.volume > 0):
            return self
        return Mesh(*repaired(self.vertices, self.faces, self._shells))._marked_outward()

    def facing(self, viewpoints: Array) -> Mesh:
        """This outward mesh, with its open sheets turned towards `viewpoints` (N, 3), which lie in free space."""
        if self._shells.closed.all():
            return self
        behind = seen_from_behind(self.vertices, self.faces, self._shells, viewpoints)
        return Mesh(self.vertices, reversed_where(self.faces, behind))._marked_outward() if behind.any() else self

    def exposed(self, points: Array, normals: Array) -> Mask:
        """Which points of this outward mesh can be touched: they are in no cavity, and within no other shell."""
        return ~buried(self.vertices, self.faces, self._shells, points, normals)

    def _marked_outward(self) -> Mesh:
        vars(self)["_is_outward"] = True
        return self

    def transformed(self, pose: Pose) -> Mesh:
        return Mesh(pose.apply(self.vertices), self.faces)

    def sample(self, count: int) -> tuple[Array, Array]:
        """Points spread evenly over the surface, with outward normals. Always the same ones."""
        areas = self.area_vectors
        share = np.cumsum(norm(areas))
        face = np.repeat(np.arange(len(share)), np.diff(np.round(share / share[-1] * count), prepend=0).astype(int))
        # The R2 low-discrepancy sequence leaves smaller holes than random numbers do.
        uv = np.outer(np.arange(count), [0.7548776662466927, 0.5698402909980532]) + 0.5
        uv -= np.floor(uv)
        uv = np.where(uv.sum(axis=1, keepdims=True) > 1, 1 - uv, uv)
        a, b, c = self.triangles.swapaxes(0, 1)
        return a[face] + uv[:, :1] * (b - a)[face] + uv[:, 1:] * (c - a)[face], unit(areas)[face]

    def sample_creases(self, spacing: float) -> tuple[Array, Array]:
        """Points along the long, sharp edges, which area samples never land on, with normals."""
        spacing = max(spacing, np.ptp(self.bounds, axis=0).max() / 2000)  # a sliver has edges but no area
        tails, heads = self.faces.ravel(), np.roll(self.faces, -1, axis=1).ravel()
        long = np.flatnonzero(norm(self.vertices.take(tails, axis=0) - self.vertices.take(heads, axis=0)) > 2 * spacing)
        keys = np.minimum(tails, heads)[long] * len(self.vertices) + np.maximum(tails, heads)[long]
        keys, edge_of, sides = np.unique(keys, return_inverse=True, return_counts=True)
        edges, normals = np.column_stack(np.divmod(keys, len(self.vertices))), np.zeros((len(keys), 3))
        np.add.at(normals, edge_of, unit(self.area_vectors[long // 3]))
        sharp = (sides == 1) | (norm(normals) < sides * np.cos(CREASE_ANGLE / 2))
        start, end = self.vertices[edges[sharp]].swapaxes(0, 1)
        lengths = norm(end - start)
        counts = (lengths / max(spacing, lengths.sum() / MAX_CREASE_POINTS)).astype(int)
        edge = np.repeat(np.arange(len(counts)), counts)
        along = (np.arange(len(edge)) - (np.cumsum(counts) - counts)[edge] + 0.5) / counts[edge]
        return start[edge] + along[:, None] * (end - start)[edge], unit(normals[sharp])[edge]

    def points_within(self, lower: Array, upper: Array, spacing: float) -> Array:
        """Vertices, crease points and area samples inside a box, about `spacing` apart or as many as is cheap."""
        overlaps = ((self.face_bounds[1] >= lower) & (self.face_bounds[0] <= upper)).all(axis=1)
        area = norm(self.area_vectors[overlaps]).sum()
        if not area:
            return np.zeros((0, 3))
        part, spacing = Mesh(self.vertices, self.faces[overlaps]), max(spacing, np.sqrt(area / MAX_LANDMARKS))
        samples = part.sample(int(area / (2 * spacing) ** 2))[0]
        points = np.vstack([part.vertices[part.used], part.sample_creases(spacing)[0], samples])
        return points[((points >= lower) & (points <= upper)).all(axis=1)]

    def vertex_normals(self) -> Array:
        areas, corners = np.repeat(self.area_vectors, 3, axis=0), self.faces.ravel()
        return unit(np.column_stack([np.bincount(corners, column, len(self.vertices)) for column in areas.T]))
