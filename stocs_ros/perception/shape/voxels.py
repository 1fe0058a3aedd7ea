"""A solid standing on the ground, as a field that is negative inside, and that field's surface."""

import numpy as np
from scipy.linalg import block_diag

from stocs_ros.geometry.arrays import Array, Indices
from stocs_ros.perception.scene.footprint import Footprint

SURFACE_CELLS = 8000  # voxel faces on the bounding box: about as fine as the camera's pixels, and quick to plan with
FINEST_VOXEL = 0.001  # m
BORDER = 4  # voxels around the points, so that filters do not reach the grid's edge


class Voxels:
    """A grid around points of a ground's frame, along the sides of their footprint.

    Its first layer is just above the ground. `size` is chosen to give the surface a few thousand points.
    """

    def __init__(self, points: Array) -> None:
        self.axes, middle, (length, width) = Footprint(points).rectangle
        height = points[:, 2].max()
        area = 2 * (length * width + (length + width) * height)
        self.size = max(float(np.sqrt(area / SURFACE_CELLS)), FINEST_VOXEL)
        padding = [2 * BORDER + 1, 2 * BORDER + 1, BORDER]
        counts = (np.array([length, width, height]) / self.size).astype(int) + padding
        first_column = middle - (counts[:2] - 1) / 2 * self.size @ self.axes
        self._origin = np.append(first_column, self.size / 2)
        self._basis = self.size * block_diag(self.axes, 1)
        self.centres = np.moveaxis(np.indices(tuple(counts)), 0, -1) @ self._basis + self._origin
        self.columns, self.heights = self.centres[:, :, 0, :2], self.centres[0, 0, :, 2]

    def index(self, points: Array) -> tuple[Indices, ...]:
        """The voxel nearest to each point, as an index into a field."""
        nearest = np.rint((points - self._origin) @ self._basis.T / self.size**2).astype(int)
        return tuple(np.clip(nearest, 0, np.array(self.centres.shape[:3]) - 1).T)

    def surface(self, field: Array) -> tuple[Array, Indices]:
        """Vertices and triangles. The first layer is repeated underground and cut off, for a crisp, flat base."""
        sunk = np.dstack([field[..., 0], field])
        index, faces = surface_net(np.pad(sunk, 1, constant_values=self.size))
        vertices = (index - [1, 1, 2]) @ self._basis + self._origin
        vertices[vertices[:, 2] < self.size / 4, 2] = 0
        return vertices, faces


def surface_net(field: Array) -> tuple[Array, Indices]:
    """Triangles around the negative values, with one vertex, in units of the grid, for each cell that they cross.

    The field must be positive all along its border.
    """
    strides = np.array([field.shape[1] * field.shape[2], field.shape[2], 1])
    values = field.ravel()
    inside = values < 0
    crossings, quads = [], []
    for axis, stride in enumerate(strides):
        start = np.flatnonzero(inside[:-stride] != inside[stride:])
        crossing = np.column_stack(np.unravel_index(start, field.shape)).astype(float)
        crossing[:, axis] += values[start] / (values[start] - values[start + stride])
        u, v = strides[(axis + 1) % 3], strides[(axis + 2) % 3]
        around = start[:, None] - np.array([u + v, v, 0, u])  # the four cells that share the crossed edge
        crossings.append(crossing)
        quads.append(np.where(inside[start, None], around, around[:, ::-1]))

    # Each cell's vertex is the mean of the crossings on its edges.
    _, vertex, counts = np.unique(np.concatenate(quads).ravel(), return_inverse=True, return_counts=True)
    crossing_of_corner = np.repeat(np.concatenate(crossings), 4, axis=0)
    sums = np.column_stack([np.bincount(vertex, coordinate) for coordinate in crossing_of_corner.T])
    triangles = vertex.reshape(-1, 4)[:, [0, 1, 2, 0, 2, 3]].reshape(-1, 3)
    return sums / counts[:, None], triangles
