"""Nearest points and winding numbers of a mesh, by libigl."""

from __future__ import annotations

import atexit
import hashlib
from functools import cached_property, lru_cache
from typing import Any, ClassVar
from weakref import WeakValueDictionary

import numpy as np

from stocs_ros.geometry.arrays import Array, Indices, Mask, norm
from stocs_ros.geometry.mesh import Mesh

LONG_FACE = 8.0  # times the median


class MeshSearch:
    """libigl's trees for one mesh. Equal meshes hash alike, so that goals share the trees."""

    living: ClassVar[WeakValueDictionary[int, MeshSearch]] = WeakValueDictionary()

    def __init__(self, mesh: Mesh) -> None:
        self.living[id(self)], self.mesh = self, mesh
        self.digest = hashlib.sha1(mesh.vertices.tobytes() + mesh.faces.tobytes()).digest()

    def __hash__(self) -> int:
        return hash(self.digest)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, MeshSearch) and self.digest == other.digest

    @cached_property
    def centred(self) -> Mesh:
        """Winding numbers are computed in single precision. Faces with no area are dropped."""
        mesh = self.mesh
        return Mesh(mesh.vertices - self.origin, mesh.faces[mesh.area_vectors.any(axis=1)])

    @cached_property
    def origin(self) -> Array:
        return self.mesh.vertices.mean(axis=0)

    @cached_property
    def normals(self) -> Array:
        return self.centred.face_normals

    def closest(self, points: Array) -> tuple[Indices, Array]:
        """The nearest face and point of `centred`."""
        found = []
        for tree, rows, faces in self._box_trees:
            squared, face, closest = tree.squared_distance(self.centred.vertices, faces, points)
            found.append((squared, rows[face], closest))
        squared, face, closest = map(np.array, zip(*found, strict=True))
        nearest = squared.argmin(axis=0), np.arange(len(points))
        return face[nearest], closest[nearest]

    def blocks(self, origins: Array, rays: Array) -> Mask:
        """Whether each ray meets a face of `centred`, from either side."""
        vertices = self.centred.vertices
        hits = [tree.intersect_ray_first(vertices, faces, origins, rays)[0] for tree, _, faces in self._box_trees]
        return np.max(hits, axis=0) >= 0

    @cached_property
    def winding(self) -> Any:
        return self._tree("FastWindingNumberBVH", self.centred.faces)

    @cached_property
    def _box_trees(self) -> list[tuple[Any, Indices, Indices]]:
        """Long faces, such as the base of a terrain, get a tree of their own: they would swell every box."""
        faces = self.centred.faces
        lengths = norm(np.ptp(self.centred.vertices[faces], axis=1))
        long = lengths > LONG_FACE * np.median(lengths)
        groups = [np.flatnonzero(group) for group in (~long, long) if group.any()]
        return [(self._tree("AABB", faces[rows]), rows, faces[rows]) for rows in groups]

    def _tree(self, kind: str, faces: Indices) -> Any:
        import igl

        tree = getattr(igl, kind)()
        tree.init(self.centred.vertices, faces)
        return tree


@lru_cache(maxsize=16)
def shared_search(search: MeshSearch) -> MeshSearch:
    """An earlier search of an equal mesh, if there is one, with the trees that it has built."""
    return search


@atexit.register
def _drop_trees() -> None:
    """libigl reports trees that outlive it as leaks, whoever holds them."""
    for search in list(MeshSearch.living.values()):
        for name in "winding", "_box_trees":
            vars(search).pop(name, None)
