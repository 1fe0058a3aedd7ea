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
SMOOTH = np.cos(np.radians(40))  # between a face's normal and those of its corners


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
    def origin(self) -> Array:
        """Vertices and queries are measured from here, as winding numbers are computed in single precision."""
        return self.mesh.bounds.mean(axis=0)

    @cached_property
    def normals(self) -> Array:
        return self.mesh.face_normals

    @cached_property
    def is_smooth(self) -> Mask:
        """The faces whose own normal tells inside from outside, even at their edges and corners.

        That holds where all the normals about each corner are within a right angle of each other.
        """
        faces = self.mesh.faces
        bent = np.einsum("fci,fi->fc", self.mesh.vertex_normals().take(faces, axis=0), self.normals) < SMOOTH
        at_crease = np.zeros(len(self._vertices), bool)
        at_crease[faces[bent]] = True
        return at_crease[faces].sum(axis=1) == 0

    def closest(self, points: Array) -> tuple[Indices, Array]:
        """The nearest face and point."""
        (tree, rows, faces), *others = self._box_trees
        squared, face, closest = tree.squared_distance(self._vertices, faces, points)
        face = rows[face]
        for tree, rows, faces in others:
            other_squared, other_face, other_closest = tree.squared_distance(self._vertices, faces, points)
            nearer = other_squared < squared
            face[nearer], closest[nearer] = rows[other_face[nearer]], other_closest[nearer]
        return face, closest

    def blocks(self, origins: Array, rays: Array) -> Mask:
        """Whether each ray meets a face, from either side."""
        hits = [tree.intersect_ray_first(self._vertices, faces, origins, rays)[0] for tree, _, faces in self._box_trees]
        return np.max(hits, axis=0) >= 0

    @cached_property
    def winding(self) -> Any:
        return self._tree("FastWindingNumberBVH", self.mesh.faces)

    @cached_property
    def _box_trees(self) -> list[tuple[Any, Indices, Indices]]:
        """Long faces, such as the base of a terrain, get a tree of their own: they would swell every box."""
        faces, has_area = self.mesh.faces, norm(self.normals) > 0
        lengths = norm(np.subtract(*self.mesh.face_bounds))
        long = lengths > LONG_FACE * np.median(lengths[has_area])
        groups = [np.flatnonzero(group) for group in (has_area & ~long, has_area & long) if group.any()]
        return [(self._tree("AABB", faces[rows]), rows, faces[rows]) for rows in groups]

    @cached_property
    def _vertices(self) -> Array:
        return self.mesh.vertices - self.origin

    def _tree(self, kind: str, faces: Indices) -> Any:
        import igl

        tree = getattr(igl, kind)()
        tree.init(self._vertices, faces)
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
