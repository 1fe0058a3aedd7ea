"""Random objects, and the ways they can lie on a floor."""

from collections.abc import Sequence

import numpy as np
from scipy.spatial import ConvexHull
from scipy.spatial.transform import Rotation

from stocs_ros.geometry.arrays import Array
from stocs_ros.geometry.mesh import Mesh
from stocs_ros.geometry.pose import Pose


def random_mesh(random: np.random.Generator, size: float, library: Sequence[Mesh]) -> Mesh:
    """One of `library`, or if that is empty a box, prism, frustum or notched block; `size` metres long."""
    sides = random.permutation([1, *random.uniform(0.3, 1, 2)])
    kind = None if library else random.integers(4)
    if kind == 0:
        return Mesh.box(size * sides)
    if kind == 1:
        mesh = _frustum(int(random.integers(3, 9)), taper=1, sides=sides)
    elif kind == 2:
        mesh = _frustum(int(random.choice([4, 6, 24])), taper=random.uniform(0.6, 1.3), sides=sides)
    elif kind == 3:
        mesh = _notched_block(random.uniform(0.35, 0.7), random.uniform(0.35, 0.7), sides)
    else:
        mesh = library[int(random.integers(len(library)))]
    vertices = (mesh.vertices - mesh.vertices.mean(axis=0)) / np.ptp(mesh.vertices, axis=0).max()
    # Real models have their origin and axes anywhere.
    frame = Pose(size * random.uniform(-0.5, 0.5, 3), Rotation.random(rng=random).as_quat())
    return Mesh(frame.apply(size * vertices), mesh.faces)


def resting_rotation(random: np.random.Generator, hull: ConvexHull, centre: Array) -> Rotation:
    """Puts a face of the hull down: the one that a random ray from `centre` meets. It need not be stable."""
    ray, normals = random.normal(size=3), hull.equations[:, :3]
    face = np.argmax(normals @ ray / -(hull.equations @ np.append(centre, 1)))
    return Rotation.align_vectors([[0, 0, -1]], normals[face : face + 1])[0]


def first_hit(mesh: Mesh, origin: Array, direction: Array) -> tuple[Array, Array] | None:
    """Where a ray enters the mesh, and the inward normal there."""
    a, b, c = mesh.triangles.swapaxes(0, 1)
    normals = mesh.face_normals
    front = np.flatnonzero(normals @ direction < -1e-6)
    axes = np.stack([(b - a)[front], (c - a)[front], np.broadcast_to(-direction, (len(front), 3))], axis=2)
    u, v, distance = np.linalg.solve(axes, (origin - a[front])[..., None])[..., 0].T
    distance = np.where((u >= 0) & (v >= 0) & (u + v <= 1), distance, np.inf)
    if not np.isfinite(distance).any():
        return None
    return origin + distance.min() * direction, -normals[front[distance.argmin()]]


def _frustum(corners: int, taper: float, sides: Array) -> Mesh:
    angles = 2 * np.pi * (np.arange(corners) + 0.5) / corners
    ring = np.column_stack([np.cos(angles), np.sin(angles), np.zeros(corners)]) / 2
    return Mesh.hull(np.vstack([ring, taper * ring + [0, 0, 1]]) * sides)


def _notched_block(x: float, y: float, sides: Array) -> Mesh:
    """An L-shaped prism, whose inner corner at (x, y) sees the whole outline."""
    outline = np.array([[x, y], [x, 1], [0, 1], [0, 0], [1, 0], [1, y]])
    vertices = np.vstack([np.insert(outline, 2, z, axis=1) for z in (0, 1)])
    ends = [face for i in range(1, 5) for face in ([0, i + 1, i], [6, 6 + i, 7 + i])]
    walls = [face for i in range(6) for face in ([i, (i + 1) % 6, (i + 1) % 6 + 6], [i, (i + 1) % 6 + 6, i + 6])]
    return Mesh(vertices * sides, ends + walls)
