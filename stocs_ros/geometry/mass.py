"""Centre of mass and inertia of a shape of uniform density."""

import numpy as np

from stocs_ros.geometry.arrays import Array
from stocs_ros.geometry.mesh import Mesh
from stocs_ros.geometry.outline import lift
from stocs_ros.geometry.shape import Shape


def uniform_mass_properties(shape: Shape, mass: float) -> tuple[Array, Array]:
    """The centroid, and the inertia about it. A cloud or an open mesh counts as its convex hull."""
    origin = shape.points.mean(axis=0)
    # A fan of signed simplices from `origin`: triangles in the plane, tetrahedra in space.
    if shape.outline is not None:
        ring = lift(shape.outline.vertices) - origin
        corners = np.stack([ring, np.roll(ring, -1, axis=0)], axis=1)
        sizes = np.linalg.det(corners[:, :, ::2])
    else:
        mesh = shape.mesh
        if mesh is None or not mesh.is_closed or mesh.volume < 1e-12:
            mesh = Mesh.hull(shape.points if mesh is None else mesh.vertices)
        corners = mesh.triangles - origin
        sizes = np.linalg.det(corners)
    weights, count = sizes / sizes.sum(), corners.shape[1] + 1
    sums = corners.sum(axis=1)
    centroid = weights @ sums / count
    squares = np.einsum("s,ski,skj->ij", weights, corners, corners) + (weights * sums.T) @ sums
    spread = squares / (count * (count + 1)) - np.outer(centroid, centroid)
    return origin + centroid, mass * (np.trace(spread) * np.eye(3) - spread)
