"""A quick estimate of a slow distance field, for searches that return to the same places."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from stocs_ros.geometry.arrays import Array, Indices, dot
from stocs_ros.geometry.mesh import Mesh
from stocs_ros.geometry.solids import Solid

SLOTS = 2**16
HASH_FACTORS = np.array([73_856_093, 19_349_663_007, 83_492_791_000_003])


@dataclass(frozen=True, eq=False)
class CachedSolid(Solid):
    """`source`, taken as flat within each voxel: the tangent plane at the first point asked there."""

    source: Solid
    voxel: float

    @cached_property
    def _table(self) -> tuple[Indices, Array]:
        """A hash table of voxels and their planes `[normal, offset]`. A newcomer evicts what shares its slot."""
        return np.zeros(SLOTS, np.int64), np.zeros((SLOTS, 4))

    def probe(self, points: Array) -> tuple[Array, Array]:
        known, planes = self._table
        keys = np.floor(points / self.voxel).astype(np.int64) @ HASH_FACTORS + 1
        slots = keys % (SLOTS - 15)  # a prime
        found, missing = planes.take(slots, axis=0), known[slots] != keys
        if missing.any():
            _, first, again = np.unique(keys[missing], return_index=True, return_inverse=True)
            rows = np.flatnonzero(missing)[first]
            distances, normals = self.source.probe(points[rows])
            fresh = np.column_stack([normals, distances - dot(normals, points[rows])])
            known[slots[rows]], planes[slots[rows]], found[missing] = keys[rows], fresh, fresh[again]
        return dot(found[:, :3], points) + found[:, 3], found[:, :3]

    def surface(self, lower: Array, upper: Array) -> Mesh | Array:
        return self.source.surface(lower, upper)
