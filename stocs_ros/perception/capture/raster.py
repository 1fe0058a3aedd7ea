"""The pixel grid of a range image, which holds the distance to the surface in each direction from a camera."""

from dataclasses import dataclass

import numpy as np

from stocs_ros.geometry.arrays import Array, Indices

STEEPEST_SLOPE = 4  # pixel widths of range a pixel: a surface 76 degrees from facing the camera
RANGE_STEP = 0.004  # m between a sensor's depth levels at 1 m; it grows with the square of the range


@dataclass(frozen=True, eq=False)
class Raster:
    """A stereographic pixel grid, which keeps pixels square at wide angles. Its outermost pixels stay empty.

    Attributes:
        eye: The camera's position in the world.
        axes: The world directions, as rows, of the grid's two axes and of the line of sight.
        pitch: The angle between neighbouring pixels, in radians.
        corner: The two angles of the first pixel.
        shape: Rows and columns.
    """

    eye: Array
    axes: Array
    pitch: float
    corner: Array
    shape: tuple[int, int]

    def locate(self, points: Array) -> tuple[Indices, Array]:
        """The flat pixel index and the range of world points (..., 3). Out of view is the empty pixel 0."""
        offsets = (points - self.eye).astype(np.float32).reshape(-1, 3)
        angles, ranges = project(self.axes.astype(np.float32) @ offsets.T)
        return self.pixels(angles).reshape(points.shape[:-1]), ranges.reshape(points.shape[:-1])

    def pixels(self, angles: Array) -> Indices:
        """The flat pixel index of directions (2, N)."""
        rows, columns = self.shape
        row = np.clip((angles[0] - float(self.corner[0])) / self.pitch, 0, rows - 1).astype(np.int32)
        column = np.clip((angles[1] - float(self.corner[1])) / self.pitch, 0, columns - 1).astype(np.int32)
        inside = (row > 0) & (column > 0) & (row < rows - 1) & (column < columns - 1)
        return (row * columns + column) * inside

    def jump(self, ranges: Array) -> Array:
        """The step in range between neighbouring pixels above which they show different surfaces."""
        return STEEPEST_SLOPE * self.pitch * ranges + RANGE_STEP * ranges**2


def length(vectors: Array) -> Array:
    """Of vectors whose components lie along the first axis, as in an image (3, rows, columns)."""
    return np.sqrt(vectors[0] ** 2 + vectors[1] ** 2 + vectors[2] ** 2)


def project(local: Array) -> tuple[Array, Array]:
    """The stereographic angles (2, N) and the ranges of points (3, N) in a raster's axes."""
    ranges = length(local)
    return local[:2] * (2 / np.maximum(ranges + local[2], 1e-9)), ranges
