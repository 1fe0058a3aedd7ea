"""Quaternions (..., 4) as [x, y, z, w], rotation vectors (..., 3), and derivatives of the exponential that joins them.

SciPy's `Rotation` does the same, but on the short arrays of the optimiser's inner loops its checks cost several times
more than the arithmetic.
"""

import numpy as np

from stocs_ros.geometry.arrays import Array, norm, skew

SMALL_ANGLE = 1e-4

_CONJUGATE = np.array([-1.0, -1.0, -1.0, 1.0])
# The matrix of multiplication from the left by a quaternion: which of its components stands where, with which sign.
_LEFT_COMPONENTS = np.array([[3, 2, 1, 0], [2, 3, 0, 1], [1, 0, 3, 2], [0, 1, 2, 3]])
_LEFT_SIGNS = np.array([[1.0, -1, 1, 1], [1, 1, -1, 1], [-1, 1, 1, 1], [-1, -1, -1, 1]])
_IDENTITY = np.eye(3)


def product(left: Array, right: Array) -> Array:
    """The rotation `right`, and then `left`."""
    return np.einsum("...ij,...j->...i", left.take(_LEFT_COMPONENTS, axis=-1) * _LEFT_SIGNS, right)


def turned(quaternions: Array, turns: Array) -> Array:
    """Each orientation after a rotation vector in world axes."""
    half = np.maximum(norm(turns), 1e-30)[..., None] / 2
    return product(np.concatenate([np.sin(half) / (2 * half) * turns, np.cos(half)], axis=-1), quaternions)


def rotation_between(start: Array, end: Array) -> Array:
    """The shortest rotation vector, in world axes, that turns each orientation `start` into `end`."""
    difference = product(end, start * _CONJUGATE)
    vector, scalar = difference[..., :3], difference[..., 3]
    sine = np.maximum(norm(vector), 1e-30)
    return np.copysign(2 * np.arctan2(sine, np.abs(scalar)) / sine, scalar)[..., None] * vector


def left_jacobian(turns: Array) -> Array:
    """J such that exp(v + dv) = exp(J dv) exp(v)."""
    angle, cross = np.maximum(norm(turns), SMALL_ANGLE)[..., None, None], skew(turns)
    return _IDENTITY + (1 - np.cos(angle)) / angle**2 * cross + (angle - np.sin(angle)) / angle**3 * cross @ cross


def inverse_left_jacobian(turns: Array) -> Array:
    """J such that log(exp(w) exp(v)) = v + J w, for small w."""
    angle, cross = np.maximum(norm(turns), SMALL_ANGLE)[..., None, None], skew(turns)
    return _IDENTITY - cross / 2 + (1 / angle**2 - 1 / (2 * angle * np.tan(angle / 2))) * cross @ cross
