"""Outlines seen from above. Points are in a ground's frame, and only their x and y count."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.spatial import ConvexHull

from stocs_ros.geometry.arrays import Array

# Added to each hull, so that points in a line, or one point, have a hull too.
SPECK = 1e-6 * np.array([[1.0, 0.0], [-1.0, 1.0], [-1.0, -1.0]])


class Rectangle(NamedTuple):
    """`axes` are the rows of a 2 x 2 rotation, and `size` is along them."""

    axes: Array
    centre: Array
    size: Array


class Footprint:
    """The convex outline of some points."""

    def __init__(self, points: Array) -> None:
        hull = ConvexHull(np.vstack([points[:, :2], points[0, :2] + SPECK]))
        self.corners = hull.points[hull.vertices]
        self._normals, self._offsets = hull.equations[:, :2], hull.equations[:, 2]

    def outside(self, points: Array) -> Array:
        """How far each of `points` (..., 2 or 3) is past the outline's sides; negative inside."""
        flat = points.reshape(-1, points.shape[-1])[:, :2]
        past_each_side = self._normals @ flat.T + self._offsets[:, None]
        return past_each_side.max(axis=0).reshape(points.shape[:-1])

    @cached_property
    def rectangle(self) -> Rectangle:
        """The one of least area around the outline. It always lies along one of the outline's sides."""
        tangents = self._normals[:, ::-1] * [-1, 1]
        axes = np.stack([self._normals, tangents], axis=1)
        along = axes @ self.corners.T
        areas = np.ptp(along, axis=2).prod(axis=1)
        best = areas.argmin()
        low, high = along[best].min(axis=1), along[best].max(axis=1)
        return Rectangle(axes[best], (low + high) / 2 @ axes[best], high - low)


def directions(count: int) -> Array:
    """Unit vectors (count, 2) evenly round the circle, from the x axis."""
    angles = np.arange(count) * 2 * np.pi / count
    return np.column_stack([np.cos(angles), np.sin(angles)])
