"""The poses in which an object can rest on a flat support."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy.spatial import ConvexHull
from scipy.spatial.transform import Rotation

from stocs_ros.geometry.arrays import Array, cross, dot, norm, unit
from stocs_ros.geometry.pose import Pose
from stocs_ros.geometry.solids import Solid
from stocs_ros.mechanics.support import SupportPatch
from stocs_ros.model.body import Body

SUPPORT_REACH = 0.004  # m; the environment counts as the support where it is this near to the object
STEEPEST_SUPPORT = np.radians(50)
FLAT = np.cos(np.radians(2))  # normals that agree this well belong to one flat support
SAME_TILT = 1e-3  # rad; patches are shared between poses whose tilts differ by less
PROBE_POINTS = 500  # of the surface, besides the hull's corners, that look for the support


@dataclass(frozen=True, eq=False)
class Resting:
    """An object on a flat support: its patch, and the support's index in the environment, normal and level."""

    patch: SupportPatch
    solid: int
    normal: Array
    level: float  # `normal @ point` on the support


class RestingFaces:
    """The convex hull of one body, and the patches under it. Points are in object axes, from the centre of mass."""

    def __init__(self, body: Body) -> None:
        self.body = body
        self.points = body.shape.points - body.center_of_mass
        mesh = body.shape.mesh
        corners = self.points if mesh is None else mesh.vertices[mesh.used] - body.center_of_mass
        self._hull = ConvexHull(corners)
        self.corners: Array = corners[self._hull.vertices]
        self.radius = float(norm(self.corners).max())
        self._patches: list[SupportPatch] = []

    @cached_property
    def stable_ups(self) -> Array:
        """The upward direction (F, 3) on each facet of the hull that has the centre of mass above it."""
        normals, triangles = self._hull.equations[:, :3], self._hull.points[self._hull.simplices]
        sides = dot(cross(triangles, np.roll(triangles, -1, axis=1)), normals[:, None])
        slack = 1e-9 * self.radius**2
        return -normals[(sides >= -slack).all(axis=1) | (sides <= slack).all(axis=1)]

    def nearest_stable_up(self, up: Array) -> Array:
        return self.stable_ups[(self.stable_ups @ up).argmax()]

    def height(self, ups: Array) -> Array:
        """Of the centre of mass above a plane that touches the object, for each upward direction (..., 3)."""
        return -(ups @ self.corners.T).min(axis=-1)

    def patch(self, up: Array) -> SupportPatch:
        known = next((patch for patch in self._patches if norm(patch.up - up) < SAME_TILT), None)
        if known is None:
            self._patches = [known := SupportPatch.under(self.points, unit(up)), *self._patches[:31]]
        return known

    def resting(self, pose: Pose, environment: tuple[Solid, ...], reach: float = 0.0) -> Resting | None:
        """How the object lies on its support at `pose`, or up to `reach` below. `None` if there is no flat one."""
        rotation, reach = pose.rotation, reach + SUPPORT_REACH
        centre = pose.apply(self.body.center_of_mass)
        points = centre + rotation.apply(
            np.vstack([self.corners, self.points[:: 1 + len(self.points) // PROBE_POINTS]])
        )
        best: tuple[float, int, Array, float] | None = None
        for index, solid in enumerate(environment):
            if solid.distance(centre[None])[0] > self.radius + reach:
                continue
            gaps, normals = solid.probe(points)
            under = np.flatnonzero((gaps < reach) & (normals[:, 2] > np.cos(STEEPEST_SUPPORT)))
            if len(under):
                normal = unit(np.median(normals[under], axis=0))
                flat = under[normals[under] @ normal > FLAT]
                if 2 * len(flat) > len(under) and (best is None or len(flat) > best[0]):
                    best = len(flat), index, normal, float(np.median(points[flat] @ normal - gaps[flat]))
        if best is None:
            return None
        _, index, normal, level = best
        return Resting(self.patch(rotation.inv().apply(normal)), index, normal, level)

    def placed(self, pose: Pose, up: Array, normal: Array, level: float) -> Pose:
        """`pose`, tilted about the centre of mass and lowered until the object lies on the plane with `up` up."""
        rotation = shortest_rotation(pose.rotate(up), normal) * pose.rotation
        centre = pose.apply(self.body.center_of_mass)
        centre = centre + (level + self.height(up) - centre @ normal) * normal
        return Pose(centre - rotation.apply(self.body.center_of_mass), rotation.as_quat())


@lru_cache(maxsize=2)  # planning again asks for the same body
def resting_faces(body: Body) -> RestingFaces:
    return RestingFaces(body)


def shortest_rotation(start: Array, end: Array) -> Rotation:
    """From one unit vector to another."""
    if start @ end < -1 + 1e-9:
        return Rotation.align_vectors(end, start)[0]
    return Rotation.from_quat([*cross(start, end), 1 + start @ end])
