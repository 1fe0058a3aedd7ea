"""The outline of a planar task as a solid."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from stocs_ros.errors import require_kind
from stocs_ros.geometry.arrays import Array, dot, norm, unit
from stocs_ros.geometry.mesh import Mesh
from stocs_ros.geometry.outline import Outline, lift
from stocs_ros.geometry.solids.solid import Solid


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
