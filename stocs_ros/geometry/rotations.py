"""Derivatives of the rotation exponential, for rotation vectors (..., 3)."""

import numpy as np

from stocs_ros.geometry.arrays import Array, norm, skew

SMALL_ANGLE = 1e-4


def left_jacobian(turns: Array) -> Array:
    """J such that exp(v + dv) = exp(J dv) exp(v)."""
    angle, cross = np.maximum(norm(turns), SMALL_ANGLE)[..., None, None], skew(turns)
    return np.eye(3) + (1 - np.cos(angle)) / angle**2 * cross + (angle - np.sin(angle)) / angle**3 * cross @ cross


def inverse_left_jacobian(turns: Array) -> Array:
    """J such that log(exp(w) exp(v)) = v + J w, for small w."""
    angle, cross = np.maximum(norm(turns), SMALL_ANGLE)[..., None, None], skew(turns)
    return np.eye(3) - cross / 2 + (1 / angle**2 - 1 / (2 * angle * np.tan(angle / 2))) * cross @ cross
