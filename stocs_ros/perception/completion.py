"""A closed solid from the seen side of an object.

The seen points and their symmetric copies are wrapped, one level layer at a time, in convex outlines. From
that the space seen empty is carved away, and so are its symmetric copies. Work is in the ground's frame.
"""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from stocs_ros.errors import Status, StocsError
from stocs_ros.geometry.arrays import Array, Indices, norm, unit
from stocs_ros.geometry.mesh import Mesh
from stocs_ros.geometry.shape import Shape
from stocs_ros.geometry.solids import Solid, environment_distance
from stocs_ros.perception.footprint import bounding_rectangle, directions, outside_hull
from stocs_ros.perception.isosurface import surface_net
from stocs_ros.perception.observation import Observation, place
from stocs_ros.perception.planes import some
from stocs_ros.perception.support import Ground
from stocs_ros.perception.symmetry import Symmetry, flip, half_turn

SURFACE_CELLS = 8000
FINEST_VOXEL = 0.001
THINNEST_WALL = 0.004
OUTLINE_SIDES = 40
FLATTEST_OVERHANG = 3.0  # run over rise; a layer that shrinks faster has merely not been seen
FILLET = 0.012  # m up to which sensors blend an object into its support
STABLE_MARGIN = 0.003
BORDER = 3  # voxels


def complete(
    observation: Observation,
    ground: Ground,
    indices: Indices,
    obstacles: Sequence[Solid] = (),
    center_of_mass: Array | None = None,
) -> Shape:
    """The world-frame shape of the object whose seen points are `indices`, resting on the ground.

    It stays out of `obstacles` where it was not seen, and its footprint lies under its centre of mass:
    the world point given, or else the centroid.
    """
    seen = ground.local(observation.points[indices])
    trusted = ~observation.creases[indices] | (seen[:, 2] > min(FILLET, seen[:, 2].max() / 3))
    points, normals = seen[trusted], observation.normals[indices[trusted]] @ ground.axes
    turn, mirror = half_turn(points, normals, observation, ground), flip(points, observation, ground)
    symmetries = [symmetry for symmetry in (turn, mirror) if symmetry.holds]

    def with_copies(of: Array) -> Array:
        for symmetry in [turn, mirror] if mirror.holds else [turn]:
            copy = symmetry(of)
            of = np.vstack([of, copy[~observation.is_empty(ground.world(copy))]])
        return of

    grid = _Grid(with_copies(some(points, 1000)))
    wall = max(THINNEST_WALL, 1.5 * grid.voxel)
    backing = some(points - wall * normals, 3000)
    evidence = with_copies(np.vstack([some(points, 6000), backing[observation.clearance(ground.world(backing)) < 0]]))
    field = _wrap(evidence, grid)
    if not turn.holds:
        field = np.maximum(field, _overhead_limit(evidence, grid)[..., None])
    field = _carve(field, grid, points, wall, symmetries, observation, ground, obstacles)
    field = _tidy(field, grid)
    if not (field < 0).any():
        raise StocsError(
            Status.OBJECT_NOT_FOUND,
            f"the thing at {place(ground.world(seen.mean(axis=0)))} is too small or too thin to make out",
        )
    centre = None if center_of_mass is None else ground.local(center_of_mass)
    return _shape(_stabilise(field, grid, ground, centre), grid, seen, ground)


class _Grid:
    """Voxels around some points, along the sides of their footprint. The first layer is just above the ground."""

    def __init__(self, points: Array) -> None:
        self.axes, middle, (length, width) = bounding_rectangle(points)
        height = points[:, 2].max()
        area = 2 * (length * width + (length + width) * height)
        self.voxel = max(float(np.sqrt(area / SURFACE_CELLS)), FINEST_VOXEL)
        counts = (np.array([length, width, height]) / self.voxel).astype(int) + [2 * BORDER + 3, 2 * BORDER + 3, BORDER]
        self.origin = np.append(middle - (counts[:2] - 1) / 2 * self.voxel @ self.axes, self.voxel / 2)
        self.centres = self.position(np.moveaxis(np.indices(tuple(counts)), 0, -1))
        self.columns, self.heights = self.centres[:, :, 0, :2], self.centres[0, 0, :, 2]

    def position(self, index: Array | Indices) -> Array:
        basis = np.eye(3)
        basis[:2, :2] = self.axes
        return index @ (self.voxel * basis) + self.origin


def _wrap(evidence: Array, grid: _Grid) -> Array:
    """Signed distance to each layer's convex outline. What a layer lacks, it inherits from the one above."""
    sides = directions(OUTLINE_SIDES) @ grid.axes
    layer = np.clip(evidence[:, 2] // grid.voxel, 0, len(grid.heights) - 1).astype(int)
    order = np.argsort(layer, kind="stable")
    filled, starts = np.unique(layer[order], return_index=True)
    reach = np.full((len(grid.heights) + 1, OUTLINE_SIDES), -1e3)
    reach[filled] = np.maximum.reduceat(sides @ evidence[order, :2].T, starts, axis=1).T
    for k in reversed(range(len(grid.heights))):
        reach[k] = np.where(reach[k] < reach[k + 1] - FLATTEST_OVERHANG * grid.voxel, reach[k + 1], reach[k])
    field = np.broadcast_to(grid.heights - evidence[:, 2].max(), grid.centres.shape[:3]).copy()
    for side, offsets in zip(sides, reach[:-1].T, strict=True):
        np.maximum(field, (grid.columns @ side)[..., None] - offsets, out=field)
    return field


def _overhead_limit(evidence: Array, grid: _Grid) -> Array:
    """Signed distance to the outline from above, hollows included: a convex one would fill a banana's bend."""
    radius = 0.3 * min(float(evidence[:, 2].max()), 0.1) + grid.voxel
    tree = KDTree(some(evidence[:, :2], 3000), balanced_tree=False)
    near = ndimage.binary_fill_holes(tree.query(grid.columns, distance_upper_bound=radius)[0] < np.inf)
    near = np.pad(near, int(radius / grid.voxel) + 1, mode="edge")
    trim = int(radius / grid.voxel) + 1
    return radius - grid.voxel * ndimage.distance_transform_edt(near)[trim:-trim, trim:-trim]


def _carve(
    field: Array,
    grid: _Grid,
    points: Array,
    wall: float,
    symmetries: list[Symmetry],
    observation: Observation,
    ground: Ground,
    obstacles: Sequence[Solid],
) -> Array:
    """Take away what cannot be there. Only the camera's own word can remove the wall behind a seen surface."""
    limit = 1.5 * grid.voxel
    active = field < limit
    copies = [grid.centres[active]]
    for symmetry in symmetries:
        copies += [symmetry(copy) for copy in copies]
    own, *others = (np.nan_to_num(observation.clearance(ground.world(copy)), nan=-limit) for copy in copies)

    world = ground.world(copies[0])
    middle = world.mean(axis=0) if len(world) else np.zeros(3)
    radius = norm(world - middle).max(initial=0)
    touching = [solid for solid in obstacles if solid.distance(middle[None])[0] < radius]
    doubt = np.maximum.reduce([-environment_distance(touching, world), *others])
    contested = np.flatnonzero((doubt > own) & (doubt > -limit) & (own > -2 * wall))
    to_seen = KDTree(some(points, 4000), balanced_tree=False).query(copies[0][contested], distance_upper_bound=3 * wall)
    doubt[contested] = np.minimum(doubt[contested], to_seen[0] - wall)

    field = np.minimum(field, limit)
    field[active] = np.clip(np.maximum.reduce([field[active], own, doubt]), -limit, limit)
    # The bottom of a bowl cannot be told from the table beneath it.
    floor = field[..., 0]
    floor[ndimage.binary_dilation(ndimage.binary_fill_holes(floor < 0) & (floor >= 0))] = -limit
    return ndimage.gaussian_filter(field, 0.6, mode="nearest")


def _tidy(field: Array, grid: _Grid) -> Array:
    """Fill cavities, and drop the scraps that carving leaves."""
    outside, _ = ndimage.label(field >= 0)
    field = np.where((outside > 0) & (outside != outside[0, 0, -1]), -grid.voxel, field)
    labels, _ = ndimage.label(field < 0)
    sizes = np.bincount(labels.ravel())
    sizes[0] = 0
    return np.where((labels > 0) & (sizes[labels] < 0.01 * sizes.max()), grid.voxel, field)


def _stabilise(field: Array, grid: _Grid, ground: Ground, center_of_mass: Array | None) -> Array:
    """Extend the lowest layer that could carry the object down to the ground: it was seen to stand."""
    centre = grid.centres[field < 0].mean(axis=0) if center_of_mass is None else center_of_mass
    up = ground.axes[2]
    foot, outline = centre - centre[2] * up / up[2], field[..., 0]
    for k in range(field.shape[2]):
        outline = np.minimum(outline, field[..., k])
        if (outline < 0).any() and outside_hull(grid.columns[outline < 0], foot) < grid.voxel / 2 - STABLE_MARGIN:
            return np.dstack([outline] * (k + 1) + [field[..., k + 1 :]])
    # It cannot stand alone, so it leans on something. It touches the ground all the same.
    k = int((field < 0).any(axis=(0, 1)).argmax())
    return np.dstack([field[..., k]] * k + [field[..., k:]])


def _shape(field: Array, grid: _Grid, seen: Array, ground: Ground) -> Shape:
    """The field's surface. The first layer is repeated underground and cut off, for a sharp rim and a flat base."""
    sunk = np.pad(np.dstack([field[..., 0], field]), 1, constant_values=grid.voxel)
    index, faces = surface_net(sunk)
    vertices = grid.position(index - [1, 1, 2])
    vertices[vertices[:, 2] < grid.voxel / 4, 2] = 0
    mesh = Mesh(ground.world(vertices), faces)

    normals = mesh.vertex_normals()
    for _ in range(2):
        around = np.repeat(normals[faces].sum(axis=1), 3, axis=0)
        normals = unit(np.column_stack([np.bincount(faces.ravel(), column) for column in around.T]))
    tree = KDTree(some(seen, 6000), balanced_tree=False, compact_nodes=False)
    near = tree.query(vertices, distance_upper_bound=max(grid.voxel, 0.004))[0] < np.inf
    return Shape(mesh.vertices, normals, mesh=mesh, seen=near & (vertices[:, 2] > 0))
