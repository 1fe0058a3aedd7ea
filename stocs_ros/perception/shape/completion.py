"""A closed solid from the seen side of an object.

The seen points and their symmetric copies are wrapped, one level layer at a time, in convex outlines. From
that the space seen empty is carved away, and so are its symmetric copies. Work is in the ground's frame, on a
field: an array over the voxels that is negative inside the solid, and near its surface is the signed distance.
"""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from stocs_ros.errors import Status, StocsError
from stocs_ros.geometry.arrays import Array, Indices, unit
from stocs_ros.geometry.mesh import Mesh
from stocs_ros.geometry.shape import Shape
from stocs_ros.geometry.solids import Solid, environment_distance
from stocs_ros.perception.capture.observation import SEEN_EMPTY, Observation, format_position
from stocs_ros.perception.clouds import is_within, search_tree, subsample
from stocs_ros.perception.scene.footprint import Footprint
from stocs_ros.perception.scene.ground import Ground
from stocs_ros.perception.shape.artefacts import fillet_height, is_smeared
from stocs_ros.perception.shape.layers import concave_outline, convex_layers
from stocs_ros.perception.shape.symmetry import PartialView, Symmetry, front_to_back, top_to_bottom
from stocs_ros.perception.shape.voxels import Voxels

THINNEST_WALL = 0.004  # m of solid behind any seen surface, as in a mug
WALL_VOXELS = 1.8  # a wall thinner than a voxel's diagonal would have holes
FIELD_VOXELS = 1.5  # from the surface, within which the field's value matters
BLUR_VOXELS = 0.6  # takes the voxels' steps off the surface, and barely rounds an edge
DISHED = 0.7  # correlation between a point's height and its nearness to the outline
DISPROOF_REACH = 0.012  # m around a copy in empty space, within which hidden copies are false too
MOST_STRAYS = 0.03  # share of the seen points
LEAST_SEEN = 0.005  # share of the seen points that a separate piece must hold
STABLE_MARGIN = 0.003  # m by which the centre of mass is inside the base
# A firm base has a margin of this share of the centre's height, or as much as the object's lower part gives.
FIRM_MARGIN, LOWER_PART = 0.7, 0.01  # and m
FACE_NOISE = 0.003  # m from the highest to the lowest bump on a completed face
SEEN_REACH = 0.004  # m from a seen point within which the surface counts as seen
NORMAL_SMOOTHING = 2  # rounds of averaging over neighbouring vertices


def complete(
    observation: Observation,
    ground: Ground,
    indices: Indices,
    obstacles: Sequence[Solid] = (),
    center_of_mass: Array | None = None,
    firm: bool = False,
) -> Shape:
    """Complete an object from its seen side.

    Args:
        observation: What the cameras saw.
        ground: The plane that the object rests on.
        indices: The observation's points that are the object's, sorted.
        obstacles: Solids that the object stays out of, where it was not seen.
        center_of_mass: A world point that the base must lie under. The default is the centroid.
        firm: Widen the hidden base until the object stands firmly. A guessed one is mostly too narrow to push on.

    Returns:
        The shape in the world frame, as a closed mesh whose flat base lies on the ground.

    Raises:
        StocsError: `object_not_found`, if the points enclose no volume.
    """
    indices = _without_strays(indices, observation, obstacles)
    seen, normals = ground.local(observation.points[indices]), observation.normals[indices] @ ground.axes
    fillet = fillet_height(seen[:, 2], observation.creases[indices])
    trusted = (seen[:, 2] >= fillet) & ~is_smeared(observation, ground, indices)
    partial = PartialView(seen[trusted], normals[trusted], observation, ground)
    back, underside = front_to_back(partial), top_to_bottom(partial)
    symmetries = [back, underside] if underside else [back]

    voxels = Voxels(_with_copies(subsample(partial.points, 1000), symmetries, partial))
    wall = max(THINNEST_WALL, WALL_VOXELS * voxels.size)
    behind = subsample(partial.points - wall * partial.normals, 3000)
    evidence = np.vstack([subsample(partial.points, 6000), behind[partial.clearance(behind) < 0]])
    evidence = _with_copies(evidence, symmetries, partial)

    # The underside is known where it mirrors the top, or lines a bowl. Elsewhere hidden sides go straight down.
    dished = _is_dished(partial.points)
    field = tapered = convex_layers(evidence, voxels, 0 if underside else max(fillet, ground.threshold))
    if not (underside or dished):
        unobserved = ndimage.grey_opening(np.isnan(partial.clearance(voxels.centres)), 3)
        field = np.where(unobserved, tapered, convex_layers(evidence, voxels, np.inf))
    if not (back.holds or dished):
        field = np.maximum(field, concave_outline(evidence, voxels)[..., None])

    field = _carve(field, voxels, partial, wall, [symmetry for symmetry in symmetries if symmetry.holds], obstacles)
    field[..., 0] = _restore_bottom(field[..., 0], tapered[..., 0], dished)
    field = _tidy(ndimage.gaussian_filter(field, BLUR_VOXELS, mode="nearest"), voxels, partial.points)
    if not (field < 0).any():
        where = format_position(ground.world(seen.mean(axis=0)))
        raise StocsError(Status.OBJECT_NOT_FOUND, f"the thing at {where} is too small or too thin to make out")
    field = _stabilise(field, voxels, ground, None if center_of_mass is None else ground.local(center_of_mass), firm)
    return _shape(field, voxels, seen, ground)


def with_flat_face(shape: Shape, up: Array) -> Shape:
    """A completed shape that is known to rest with `up` upward, made flat underneath. Noise would have it rock."""
    assert shape.mesh is not None
    heights = shape.points @ up - (shape.points @ up).min()
    on_face = (heights < FACE_NOISE)[:, None]
    points = shape.points + on_face * np.outer(FACE_NOISE / 2 - heights, up)
    mesh = Mesh(points, shape.mesh.faces)
    return Shape(mesh.vertices, np.where(on_face, -up, shape.normals), mesh=mesh, seen=shape.seen)


def hidden_core(observation: Observation, ground: Ground, seen: Array) -> Array:
    """World points beneath the `seen` ones that are well out of sight, and so presumably inside the object."""
    near_ground, half_way = [1, 1, 0.1], [1, 1, 0.5]
    beneath = ground.world(ground.local(subsample(seen, 700))[:, None] * [near_ground, half_way])
    return beneath[observation.clearance(beneath) < -2 * SEEN_EMPTY]


def _without_strays(indices: Indices, observation: Observation, obstacles: Sequence[Solid]) -> Indices:
    """The points less a few that lie in an obstacle, and so are that obstacle's. Many there mean that it is wrong."""
    points = observation.points[indices]
    sample = subsample(points, 300)
    nearby = [solid for solid in obstacles if solid.distance(sample).min() < DISPROOF_REACH]
    stray = environment_distance(nearby, points) < 0
    return indices[~stray] if stray.mean() < MOST_STRAYS else indices


def _is_dished(points: Array) -> bool:
    """Whether the seen surface falls from its outline towards its middle."""
    points = subsample(points, 1000)
    outside, height = Footprint(points).outside(points), points[:, 2]
    return bool(np.cov(outside, height)[0, 1] > DISHED * outside.std() * height.std())


def _with_copies(points: Array, symmetries: list[Symmetry], partial: PartialView) -> Array:
    """The points, and those of their copies that the view allows."""
    for symmetry in symmetries:
        copies = symmetry(points)
        clearance = partial.clearance(copies)
        allowed = ~(clearance > SEEN_EMPTY)
        # A stereo camera leaves wide holes beside a thing, which are no reason to put a twin of its handle there.
        unobserved = np.flatnonzero(np.isnan(clearance))
        allowed[unobserved] = ~partial.is_beside(copies[unobserved])
        if not symmetry.holds:
            # A mug's handle has no twin, not even in the bits of it that would be out of sight.
            beyond = np.flatnonzero(allowed & (Footprint(points).outside(copies) > SEEN_EMPTY))
            disproved = is_within(DISPROOF_REACH, copies[beyond], subsample(copies[~allowed], 1000))
            allowed[beyond] = ~disproved & np.isfinite(clearance[beyond])
        points = np.vstack([points, copies[allowed]])
    return points


def _carve(
    field: Array, voxels: Voxels, partial: PartialView, wall: float, symmetries: list[Symmetry], solids: Sequence[Solid]
) -> Array:
    """Take away what cannot be there. Only the camera's own word can remove the `wall` behind a seen surface."""
    limit = FIELD_VOXELS * voxels.size
    active = field < limit
    centres = voxels.centres[active]
    copies = [centres]
    for symmetry in symmetries:
        copies += [symmetry(copy) for copy in copies]
    seen_empty, *copy_empty = (np.nan_to_num(partial.clearance(copy), nan=-limit) for copy in copies)

    world = partial.ground.world(centres)
    sample = subsample(world, 500)
    nearby = [solid for solid in solids if solid.distance(sample).min(initial=1) < 5 * voxels.size]
    inferred_empty = np.maximum.reduce([-environment_distance(nearby, world), *copy_empty])

    just_behind_surface = (seen_empty > -2 * wall) & (inferred_empty > np.maximum(seen_empty, -limit))
    to_seen, _ = search_tree(subsample(partial.points, 4000)).query(
        centres[just_behind_surface], distance_upper_bound=3 * wall
    )
    inferred_empty[just_behind_surface] = np.minimum(inferred_empty[just_behind_surface], to_seen - wall)

    carved = np.full(field.shape, limit)
    carved[active] = np.clip(np.maximum.reduce([field[active], seen_empty, inferred_empty]), -limit, limit)
    return carved


def _restore_bottom(carved: Array, outline: Array, dished: bool) -> Array:
    """The lowest layer. A vessel's bottom cannot be told from the table beneath it, so it is put back."""
    hole = ndimage.binary_fill_holes(carved < 0) & (carved >= 0)
    return np.where(dished | ndimage.binary_dilation(hole), np.maximum(outline, carved.min()), carved)


def _tidy(field: Array, voxels: Voxels, seen: Array) -> Array:
    """Fill cavities, and drop the separate pieces of which nothing was seen."""
    spaces, _ = ndimage.label(field >= 0)
    open_air = spaces[0, 0, -1]
    field = np.where((spaces > 0) & (spaces != open_air), -voxels.size, field)
    pieces, count = ndimage.label(field < 0)
    piece_of_point = ndimage.maximum_filter(pieces, 3)[voxels.index(seen)]
    hits = np.bincount(piece_of_point, minlength=count + 1)
    return np.where((pieces > 0) & (hits[pieces] < LEAST_SEEN * len(seen)), voxels.size, field)


def _stabilise(field: Array, voxels: Voxels, ground: Ground, center_of_mass: Array | None, firm: bool) -> Array:
    """Extend the lowest layer that could carry the object down to the ground: it was seen to stand."""
    centre = voxels.centres[field < 0].mean(axis=0) if center_of_mass is None else center_of_mass
    vertical = ground.axes[2]  # the world's, in the ground's frame
    plumb_foot = centre - centre[2] * vertical / vertical[2]
    bases, margins = np.minimum.accumulate(field, axis=2), []
    for k, height in enumerate(voxels.heights):
        columns = voxels.columns[bases[..., k] < 0]
        # The surface is half a voxel beyond the centres.
        margins.append(voxels.size / 2 - Footprint(columns).outside(plumb_foot) if len(columns) else -np.inf)
        may_widen = firm and margins[k] < FIRM_MARGIN * centre[2] and height + voxels.size < min(LOWER_PART, centre[2])
        if margins[k] > max(STABLE_MARGIN, voxels.size / 2) and not may_widen:
            lowest = int(np.argmax(np.array(margins) > margins[k] - voxels.size / 2)) if firm else k
            return np.dstack([bases[..., lowest]] * (lowest + 1) + [field[..., lowest + 1 :]])
    # It cannot stand alone, so it leans on something. It touches the ground all the same.
    lowest = int((field < 0).any(axis=(0, 1)).argmax())
    return np.dstack([field[..., lowest]] * lowest + [field[..., lowest:]])


def _shape(field: Array, voxels: Voxels, seen: Array, ground: Ground) -> Shape:
    vertices, faces = voxels.surface(field)
    mesh = Mesh(ground.world(vertices), faces)
    normals = mesh.vertex_normals()
    for _ in range(NORMAL_SMOOTHING):
        face_sums = np.repeat(normals[faces].sum(axis=1), 3, axis=0)  # once for each corner
        normals = unit(np.column_stack([np.bincount(faces.ravel(), component) for component in face_sums.T]))
    near_seen = is_within(max(voxels.size, SEEN_REACH), vertices, subsample(seen, 6000))
    return Shape(mesh.vertices, normals, mesh=mesh, seen=near_seen & (vertices[:, 2] > 0))
