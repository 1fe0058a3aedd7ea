"""A point cloud as a solid."""

from __future__ import annotations

import copy
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import KDTree

from stocs_ros.errors import InvalidInputError
from stocs_ros.geometry.arrays import Array, Indices, dot, norm, tangential, unit
from stocs_ros.geometry.inside.normals import orient_cloud
from stocs_ros.geometry.limits import check_solid_size, coordinates
from stocs_ros.geometry.solids.solid import Solid

MAX_TURNED_SHEETS = 50  # of a cloud, largest first
SIGHT_CLEARANCE = 3.0  # disc radii from a sheet, within which other points do not hide it


@dataclass(frozen=True, eq=False, init=False)
class CloudSolid(Solid):
    """A point cloud, each point a small disc that is solid behind its normal.

    Attributes:
        points: Positions (N, 3) in the world frame, in metres.
        normals: Outward unit normals (N, 3). They are estimated if not given, and their sense is checked either way.
        sheets: The number of the open surface that each point is on, or -1 on a closed one.
        in_metres: Confirms the unit of a cloud that is over 25 m across, and over 15 m high or far from the object.

    Raises:
        InvalidInputError: If there are fewer than eight points, one is not finite, or the cloud looks like
            millimetres.
    """

    points: Array
    normals: Array
    sheets: Indices
    in_metres: bool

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
        vars(self).update(points=cloud, normals=outward, sheets=sheets, name=name, loose=loose, in_metres=in_metres)

    @property
    def bounds(self) -> Array:
        return self._bounds

    @cached_property
    def _bounds(self) -> Array:
        return np.array([self.points.min(axis=0) - self._disc_radius, self.points.max(axis=0) + self._disc_radius])

    @property
    def unit_is_confirmed(self) -> bool:
        return self.in_metres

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
