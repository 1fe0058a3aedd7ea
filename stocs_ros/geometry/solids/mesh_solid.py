"""A triangle mesh as a solid."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from stocs_ros.errors import require_kind
from stocs_ros.geometry.arrays import Array, Mask, dot, norm, unit
from stocs_ros.geometry.limits import check_solid_size
from stocs_ros.geometry.mesh import Mesh
from stocs_ros.geometry.solids.mesh_search import MeshSearch, shared_search
from stocs_ros.geometry.solids.solid import Solid

RAY_LENGTH = 1e6


@dataclass(frozen=True, eq=False)
class MeshSolid(Solid):
    """A mesh, with exact distances. It may be open, thin, wound any way, or made of overlapping bodies.

    Attributes:
        mesh: The mended mesh, in the world frame.
        in_metres: Confirms the unit of a mesh that is over 25 m across, and over 15 m high or far from the object.

    Raises:
        InvalidInputError: If the mesh is so large that it looks like millimetres.
    """

    mesh: Mesh
    in_metres: bool = field(default=False, kw_only=True)

    def __post_init__(self) -> None:
        require_kind(self.mesh, Mesh, "a mesh solid's mesh")
        check_solid_size(self.mesh.vertices, "the mesh", self.in_metres)
        vars(self)["mesh"] = self.mesh.outward()

    @property
    def unit_is_confirmed(self) -> bool:
        return self.in_metres

    def facing(self, viewpoints: Array) -> Solid:
        turned = self.mesh.facing(viewpoints)
        return self if turned is self.mesh else replace(self, mesh=turned)

    @property
    def bounds(self) -> Array:
        return self.mesh.bounds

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
        search, centred = self._search, points - self._search.origin
        face, closest = search.closest(centred)
        offset, face_normal = centred - closest, search.normals[face]
        distance = norm(offset)
        away = unit(offset)
        facing = dot(away, face_normal)
        touching = distance < 1e-6  # too close for a single-precision winding number
        # The nearest face decides where it can: winding numbers cost several times more than distances.
        inside = facing < 0
        unsure = ~touching & ((np.abs(facing) < 0.99) | (not self._is_one_solid))
        if self._is_one_solid and unsure.any():
            unsure &= ~search.is_smooth[face]
        if unsure.any():
            winding = search.winding.winding_number(centred[unsure])
            # Behind an open sheet the winding number only nears one half.
            inside[unsure] = winding > np.where(facing[unsure] < -0.999, 0.25, 0.5)
        sign = np.where(inside, -1.0, 1.0)
        return sign * distance, np.where(touching[:, None], face_normal, sign[:, None] * away)

    def surface(self, lower: Array, upper: Array) -> Mesh:
        return self.mesh

    def landmarks(self, lower: Array, upper: Array, spacing: float) -> Array:
        return self.mesh.points_within(lower, upper, spacing)
