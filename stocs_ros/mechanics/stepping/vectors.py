"""Vectors and quaternions as tuples, which compiled code keeps in registers and never allocates."""

import math

from stocs_ros.geometry.arrays import Array
from stocs_ros.mechanics.compiled import compiled

Vector = tuple[float, float, float]
Quaternion = tuple[float, float, float, float]  # [x, y, z, w]
Matrix = tuple[Vector, Vector, Vector]  # by rows
ZERO = (0.0, 0.0, 0.0)


@compiled
def row(array: Array, index: int) -> Vector:
    return array[index, 0], array[index, 1], array[index, 2]


@compiled
def set_row(array: Array, index: int, vector: Vector) -> None:
    array[index, 0], array[index, 1], array[index, 2] = vector


@compiled
def add(a: Vector, b: Vector) -> Vector:
    return a[0] + b[0], a[1] + b[1], a[2] + b[2]


@compiled
def subtract(a: Vector, b: Vector) -> Vector:
    return a[0] - b[0], a[1] - b[1], a[2] - b[2]


@compiled
def scale(factor: float, a: Vector) -> Vector:
    return factor * a[0], factor * a[1], factor * a[2]


@compiled
def between(a: Vector, b: Vector, share: float) -> Vector:
    return add(a, scale(share, subtract(b, a)))


@compiled
def dot(a: Vector, b: Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@compiled
def cross(a: Vector, b: Vector) -> Vector:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@compiled
def length(a: Vector) -> float:
    return math.sqrt(dot(a, a))


@compiled
def unit(a: Vector) -> Vector:
    return scale(1 / max(length(a), 1e-30), a)


@compiled
def rotate(matrix: Matrix, a: Vector) -> Vector:
    return dot(matrix[0], a), dot(matrix[1], a), dot(matrix[2], a)


@compiled
def rotate_back(matrix: Matrix, a: Vector) -> Vector:
    return add(add(scale(a[0], matrix[0]), scale(a[1], matrix[1])), scale(a[2], matrix[2]))


@compiled
def rotation_matrix(quaternion: Quaternion) -> Matrix:
    """The quaternion may have any length."""
    x, y, z, w = quaternion
    s = 2 / (x * x + y * y + z * z + w * w)
    return (
        (1 - s * (y * y + z * z), s * (x * y - z * w), s * (x * z + y * w)),
        (s * (x * y + z * w), 1 - s * (x * x + z * z), s * (y * z - x * w)),
        (s * (x * z - y * w), s * (y * z + x * w), 1 - s * (x * x + y * y)),
    )


@compiled
def turned(quaternion: Quaternion, rotation_vector: Vector) -> Quaternion:
    """The orientation after a rotation about world axes."""
    angle = max(length(rotation_vector), 1e-30)
    axis, cosine = scale(math.sin(angle / 2) / angle, rotation_vector), math.cos(angle / 2)
    vector, w = (quaternion[0], quaternion[1], quaternion[2]), quaternion[3]
    x, y, z = add(add(scale(cosine, vector), scale(w, axis)), cross(axis, vector))
    return x, y, z, cosine * w - dot(axis, vector)
