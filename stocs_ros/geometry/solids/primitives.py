"""Half-spaces and boxes, whose distances have a closed form."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from stocs_ros.errors import InvalidInputError, require_kind
from stocs_ros.geometry.arrays import Array, perpendicular, tangential, unit
from stocs_ros.geometry.limits import MAX_SOLID_SIZE, OBJECT_SIZES, coordinates, in_millimetres
from stocs_ros.geometry.mesh import Mesh
from stocs_ros.geometry.pose import Pose
from stocs_ros.geometry.solids.solid import Solid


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

    def __init__(
        self, size: ArrayLike, pose: Pose | None = None, *, name: str = "", loose: bool = False, movable: bool = False
    ) -> None:
        size = coordinates(size, "a box's size")
        if size.shape != (3,) or not (size > 0).all():
            raise InvalidInputError(f"a box needs three positive sizes, not {size.tolist()}")
        if size.min() > OBJECT_SIZES[1] and size.max() > MAX_SOLID_SIZE:  # a wide floor is thin
            raise in_millimetres("the box", size.max())
        if pose is not None:
            require_kind(pose, Pose, "a box's pose")
        vars(self).update(size=size, pose=pose or Pose(), name=name, loose=loose or movable, movable=movable)

    @property
    def bounds(self) -> Array:
        half = np.abs(self._axes) @ self.size / 2
        return np.array([self.pose.position - half, self.pose.position + half])

    @cached_property
    def _mesh(self) -> Mesh:
        return Mesh.box(self.size).transformed(self.pose)

    @cached_property
    def _axes(self) -> Array:
        return self.pose.axes

    def distance(self, points: Array) -> Array:
        return self._measure(points)[0]

    def probe(self, points: Array) -> tuple[Array, Array]:
        distance, local, excess = self._measure(points)
        direction = np.where(distance > 1e-12, np.maximum(excess, 0) / np.maximum(distance, 1e-12), 0.0)
        inside = np.flatnonzero(distance <= 1e-12)
        direction[excess[:, inside].argmax(axis=0), inside] = 1.0
        return distance, np.copysign(direction, local).T @ self._axes.T

    def _measure(self, points: Array) -> tuple[Array, Array, Array]:
        """The distances (N,), the points in the box's axes (3, N), and how far beyond each pair of faces they are."""
        local = self._axes.T @ (points - self.pose.position).T
        excess = np.abs(local) - self.size[:, None] / 2
        outside = np.sqrt(np.square(np.maximum(excess, 0)).sum(axis=0))
        return outside + np.minimum(excess.max(axis=0), 0), local, excess

    def surface(self, lower: Array, upper: Array) -> Mesh:
        return self._mesh

    def landmarks(self, lower: Array, upper: Array, spacing: float) -> Array:
        return self._mesh.points_within(lower, upper, spacing)
