"""The surface of a sampled field, by surface nets: one vertex for each cell that the surface crosses."""

import numpy as np

from stocs_ros.geometry.arrays import Array, Indices


def surface_net(field: Array) -> tuple[Array, Indices]:
    """Vertices, in units of the grid, and triangles around the negative values. The border must be positive."""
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
    _, vertex, counts = np.unique(np.concatenate(quads).ravel(), return_inverse=True, return_counts=True)
    sums = np.column_stack([np.bincount(vertex, np.repeat(column, 4)) for column in np.concatenate(crossings).T])
    return sums / counts[:, None], vertex.reshape(-1, 4)[:, [0, 1, 2, 0, 2, 3]].reshape(-1, 3)
