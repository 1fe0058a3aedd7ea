"""Outlines seen from above. Points are in a ground's frame, and only their x and y count."""

import numpy as np
from scipy.spatial import ConvexHull

from stocs_ros.geometry.arrays import Array

# Added to each hull, so that points in a line, or one point, have a hull too.
SPECK = 1e-6 * np.array([[1.0, 0.0], [-1.0, 1.0], [-1.0, -1.0]])


def _hull(points: Array) -> ConvexHull:
    return ConvexHull(np.vstack([points[:, :2], points[0, :2] + SPECK]))


def outside_hull(points: Array, queries: Array) -> Array:
    """How far each query is past the sides of the points' convex hull; negative inside."""
    sides = _hull(points).equations
    return (queries[..., :2] @ sides[:, :2].T + sides[:, 2]).max(axis=-1)


def bounding_rectangle(points: Array) -> tuple[Array, Array, Array]:
    """The axes (rows of a 2 x 2 rotation), centre and size of the rectangle of least area around the points."""
    hull = _hull(points)
    corners, first = hull.points[hull.vertices], hull.equations[:, :2]
    axes = np.stack([first, first[:, ::-1] * [-1, 1]], axis=1)
    along = axes @ corners.T
    best = np.ptp(along, axis=2).prod(axis=1).argmin()
    low, high = along[best].min(axis=1), along[best].max(axis=1)
    return axes[best], (low + high) / 2 @ axes[best], high - low


def directions(count: int) -> Array:
    """Unit vectors (count, 2) evenly round the circle, from the x axis."""
    angles = np.arange(count) * 2 * np.pi / count
    return np.column_stack([np.cos(angles), np.sin(angles)])
