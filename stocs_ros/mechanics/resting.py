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
from stocs_ros.mechanics.support import BAND, SupportPatch
from stocs_ros.model.body import Body

SUPPORT_REACH = 0.004  # m; the environment counts as the support where it is this near to the object
STEEPEST_SUPPORT = np.radians(50)
FLAT = np.cos(np.radians(2))  # normals that agree this well belong to one flat support
SAME_TILT = 1e-3  # rad; patches are shared between poses whose tilts differ by less
ON_FACE = np.radians(1.0)  # a pose that is tilted less than this from a stable face lies on it
LEANING = np.radians(6)  # one that is tilted more is held up by something else
ROUNDNESS, ROLLING_SAMPLES = 0.0015, 9  # m by which the centre of mass may rise and sink on a round side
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

    def rolls_between(self, up: Array, other: Array) -> bool:
        """Whether the object can roll from one upward direction to another, with its centre of mass level."""
        ups = unit(up + np.outer(np.linspace(0, 1, ROLLING_SAMPLES), other - up))
        return bool(up @ other > -0.99 and np.ptp(self.height(ups)) < ROUNDNESS)

    def rolls_toward(self, up: Array, direction: Array) -> bool:
        """Whether it can roll both ways along a unit `direction` at right angles to `up`."""
        return self.rolls_between(unit(up - direction), unit(up + direction))

    def rolling_direction(self, patch: SupportPatch) -> Array | None:
        """Across the patch, if that is a strip of a round side."""
        across = np.linalg.eigh(np.cov(patch.places.T))[1][:, 0] @ patch.axes[:2]
        return across if self.rolls_toward(patch.up, across) else None

    def patch(self, up: Array) -> SupportPatch:
        known = next((patch for patch in self._patches if norm(patch.up - up) < SAME_TILT), None)
        if known is None:
            self._patches = [known := SupportPatch.under(self.points, unit(up)), *self._patches[:31]]
        return known

    def resting(self, pose: Pose, environment: tuple[Solid, ...], reach: float = 0.0) -> Resting | None:
        """How the object lies on a flat support at `pose`, or up to `reach` below. `None` if it lies otherwise."""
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
        up = normal @ pose.axes
        is_flat = norm(up - self.nearest_stable_up(up)) < LEANING and centre @ normal - level < self.height(up) + reach
        return Resting(self.patch(up), index, normal, level) if is_flat else None

    def laid_flat(self, pose: Pose, resting: Resting | None) -> Pose | None:
        """`pose`, exactly on a stable face on the plane of `resting`, if it all but lies so already."""
        if resting is None:
            return None
        up = resting.normal @ pose.axes
        face = resting.patch.up if norm(up - resting.patch.up) < ON_FACE else self.nearest_stable_up(up)
        placed = self.placed(pose, face, resting.normal, resting.level)
        translation, rotation = pose.error_from(placed)
        is_near = norm(rotation) < ON_FACE and norm(translation) < 2 * ON_FACE * self.radius
        lift = (pose.apply(self.body.center_of_mass) - placed.apply(self.body.center_of_mass)) @ resting.normal
        return placed if is_near and abs(lift) < BAND else None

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
