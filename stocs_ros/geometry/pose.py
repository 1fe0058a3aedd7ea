"""Rigid poses. Quaternions are [x, y, z, w], as in ROS and `tf_transformations`."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.transform import Rotation

from stocs_ros.errors import InvalidInputError
from stocs_ros.geometry.arrays import Array

QUATERNION_LENGTH_SLACK = 0.1
_CONJUGATE = np.array([-1.0, -1.0, -1.0, 1.0])


@dataclass(frozen=True, eq=False, init=False)
class Pose:
    """Where a frame sits in its parent: a point maps as `R p + position`.

    Attributes:
        position: The frame's origin, in metres.
        orientation: Its rotation R as a unit quaternion [x, y, z, w].

    Raises:
        InvalidInputError: If a number is not finite, or the quaternion's length is more than 10% from one.
    """

    position: Array
    orientation: Array

    def __init__(self, position: ArrayLike = (0, 0, 0), orientation: ArrayLike = (0, 0, 0, 1)) -> None:
        position, orientation = np.array(position, float), np.array(orientation, float)
        if position.shape != (3,) or not np.isfinite(position).all():
            raise InvalidInputError(f"a position needs three finite numbers, not {position.tolist()}")
        length = math.hypot(*orientation.ravel().tolist())
        if orientation.shape != (4,) or not abs(length - 1) <= QUATERNION_LENGTH_SLACK:
            raise InvalidInputError(
                f"orientation {orientation.tolist()} is not a unit quaternion [x, y, z, w]: its length is "
                f"{length:.3g}; no rotation is [0, 0, 0, 1]"
            )
        object.__setattr__(self, "position", position)
        object.__setattr__(self, "orientation", orientation / length)

    @classmethod
    def from_matrix(cls, matrix: Array) -> Pose:
        """From a 4x4 homogeneous transform."""
        return cls(matrix[:3, 3], Rotation.from_matrix(matrix[:3, :3]).as_quat())

    @classmethod
    def planar(cls, x: float, z: float, angle: float) -> Pose:
        """A pose in the vertical x-z plane; a positive angle turns x towards z."""
        return cls((x, 0, z), Rotation.from_rotvec([0, -angle, 0]).as_quat())

    @property
    def rotation(self) -> Rotation:
        return Rotation.from_quat(self.orientation)

    @property
    def matrix(self) -> Array:
        matrix = np.eye(4)
        matrix[:3, :3], matrix[:3, 3] = self.axes, self.position
        return matrix

    def apply(self, points: ArrayLike) -> Array:
        """Points of this frame, in the parent frame."""
        return self.rotate(points) + self.position

    def rotate(self, vectors: ArrayLike) -> Array:
        """Directions of this frame, in the parent frame."""
        return np.asarray(vectors, float) @ self.axes.T

    def inverse(self) -> Pose:
        return Pose(-self.position @ self.axes, self.orientation * _CONJUGATE)

    def __matmul__(self, other: Pose) -> Pose:
        return Pose(self.apply(other.position), _product(self.orientation, other.orientation))

    def error_from(self, nominal: Pose) -> tuple[Array, Array]:
        """The position error and the rotation vector of `R R_nominal^-1`, in the parent's axes."""
        x, y, z, w = _product(self.orientation, nominal.orientation * _CONJUGATE)
        sine = max(math.hypot(x, y, z), 1e-300)
        angle = math.copysign(2 * math.atan2(sine, abs(w)), w)
        return self.position - nominal.position, np.array([x, y, z]) * (angle / sine)

    # Poses are composed by the thousand, and SciPy's `Rotation` takes ten times as long for a single one.
    @property
    def axes(self) -> Array:
        """The rotation as a matrix, whose columns are this frame's axes in the parent."""
        x, y, z, w = self.orientation.tolist()
        return np.array(
            [
                [1 - 2 * (y * y + z * z), 2 * (x * y - z * w), 2 * (x * z + y * w)],
                [2 * (x * y + z * w), 1 - 2 * (x * x + z * z), 2 * (y * z - x * w)],
                [2 * (x * z - y * w), 2 * (y * z + x * w), 1 - 2 * (x * x + y * y)],
            ]
        )


def _product(first: Array, second: Array) -> tuple[float, float, float, float]:
    """Of two quaternions."""
    (a, b, c, d), (x, y, z, w) = first.tolist(), second.tolist()
    return (
        d * x + a * w + b * z - c * y,
        d * y + b * w + c * x - a * z,
        d * z + c * w + a * y - b * x,
        d * w - a * x - b * y - c * z,
    )
