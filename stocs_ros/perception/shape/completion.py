"""A closed solid from the seen side of an object.

The seen points and their symmetric copies are wrapped, one level layer at a time, in convex outlines. From
that the space seen empty is carved away, and so are its symmetric copies. Work is in the ground's frame.
"""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from stocs_ros.errors import Status, StocsError
from stocs_ros.geometry.arrays import Array, Indices, Mask, unit
from stocs_ros.geometry.mesh import Mesh
from stocs_ros.geometry.shape import Shape
from stocs_ros.geometry.solids import Solid, environment_distance
from stocs_ros.perception.capture.observation import SEEN_EMPTY, Observation, format_position
from stocs_ros.perception.clouds import search_tree, subsample
from stocs_ros.perception.scene.footprint import Footprint, directions
from stocs_ros.perception.scene.ground import Ground
from stocs_ros.perception.scene.parts import is_reliable
from stocs_ros.perception.shape.symmetry import PartialView, Symmetry, front_to_back, top_to_bottom
from stocs_ros.perception.shape.voxels import Voxels

THINNEST_WALL = 0.004
OUTLINE_SIDES = 40
FLATTEST_OVERHANG = 3.0  # run over rise; a layer that shrinks faster has merely not been seen
FILLET = 0.012  # m up to which sensors blend an object into its support
GROOVE = 0.008  # m, half the height of one that is filled
DISPROOF_REACH = 0.012
STABLE_MARGIN = 0.003
SHARP_NOISE = 0.0012  # m on the support, after smoothing


def complete(
    observation: Observation,
    ground: Ground,
    indices: Indices,
    obstacles: Sequence[Solid] = (),
    center_of_mass: Array | None = None,
) -> Shape:
    """The world-frame shape of the object whose seen points are the sorted `indices`, resting on the ground.

    It stays out of `obstacles` where it was not seen, and its footprint lies under its centre of mass:
    the world point given, or else the centroid.
    """
    seen, normals = ground.local(observation.points[indices]), observation.normals[indices] @ ground.axes
    fillet = _fillet_height(seen[:, 2], observation.creases[indices])
    trusted = (seen[:, 2] >= fillet) & ~_smeared(observation, ground, indices)
    partial = PartialView(seen[trusted], normals[trusted], observation, ground)
    back, underside = front_to_back(partial), top_to_bottom(partial)
    symmetries = [back, underside] if underside else [back]

    voxels = Voxels(_with_copies(subsample(partial.points, 1000), symmetries, partial))
    wall = max(THINNEST_WALL, 1.8 * voxels.size)
    backing = subsample(partial.points - wall * partial.normals, 3000)
    evidence = np.vstack([subsample(partial.points, 6000), backing[partial.clearance(backing) < 0]])
    evidence = _with_copies(evidence, symmetries, partial)

    # The underside is known where it mirrors the top, or lines a bowl. Elsewhere hidden sides go straight down.
    dished = _is_dished(partial.points)
    field = tapered = _wrap(evidence, voxels, 0 if underside else max(fillet, ground.threshold))
    if not (underside or dished):
        unobserved = ndimage.grey_opening(np.isnan(partial.clearance(voxels.centres)), 3)
        field = np.where(unobserved, tapered, _wrap(evidence, voxels, np.inf))
    if not (back.holds or dished):
        field = np.maximum(field, _outline_from_above(evidence, voxels)[..., None])
    field = _carve(field, voxels, partial, wall, [symmetry for symmetry in symmetries if symmetry.holds], obstacles)
    field[..., 0] = _floor(field[..., 0], tapered[..., 0], dished)
    field = _tidy(ndimage.gaussian_filter(field, 0.6, mode="nearest"), voxels, partial.points)
    if not (field < 0).any():
        raise StocsError(
            Status.OBJECT_NOT_FOUND,
            f"the thing at {format_position(ground.world(seen.mean(axis=0)))} is too small or too thin to make out",
        )
    field = _stabilise(field, voxels, ground, None if center_of_mass is None else ground.local(center_of_mass))
    return _shape(field, voxels, seen, ground)


def hidden_core(observation: Observation, ground: Ground, seen: Array) -> Array:
    """World points beneath the `seen` ones that are well out of sight, and so presumably inside the object."""
    beneath = ground.world(ground.local(subsample(seen, 700))[:, None] * [[1, 1, 0.1], [1, 1, 0.5]])
    return beneath[observation.clearance(beneath) < -2 * SEEN_EMPTY]


def _fillet_height(heights: Array, creases: Mask) -> float:
    """How far up the crease at the object's foot reaches, if there is one."""
    low = heights < min(FILLET, heights.max() / 3)
    return float(np.quantile(heights[low & creases], 0.9)) if (low & creases).sum() > 0.3 * low.sum() else 0.0


def _smeared(observation: Observation, ground: Ground, indices: Indices) -> Mask:
    """The points of veils and skirts that stick out of the object."""
    seen, firm = ground.local(observation.points[indices]), is_reliable(observation, ground, indices)
    labels = observation.components(np.isin(np.arange(len(observation.points)), indices[firm]))
    # A veil's far end faces the camera again.
    firm[firm] = np.bincount(labels)[labels] > 0.02 * len(seen)
    if firm.mean() < 0.5:
        return np.zeros(len(seen), bool)
    smeared = ~firm & (Footprint(seen[firm]).outside(seen) > SEEN_EMPTY / 2)
    # A few such points from a sharp camera are a true surface, seen at a slant.
    return smeared & (ground.noise > SHARP_NOISE or smeared.mean() > 0.1)


def _is_dished(points: Array) -> bool:
    """Whether the seen surface falls from its outline towards its middle."""
    points = subsample(points, 1000)
    outside, height = Footprint(points).outside(points), points[:, 2]
    return bool(np.cov(outside, height)[0, 1] > 0.7 * outside.std() * height.std())


def _with_copies(points: Array, symmetries: list[Symmetry], partial: PartialView) -> Array:
    """The points, and those of their copies that the view allows."""
    for symmetry in symmetries:
        copies = symmetry(points)
        clearance = partial.clearance(copies)
        allowed = ~(clearance > SEEN_EMPTY)
        if not symmetry.holds:
            # A mug's handle has no twin, not even in the bits of it that would be out of sight.
            beyond = np.flatnonzero(allowed & (Footprint(points).outside(copies) > SEEN_EMPTY))
            disproved = search_tree(subsample(copies[~allowed], 1000))
            near = disproved.query(copies[beyond], distance_upper_bound=DISPROOF_REACH)[0] < np.inf
            allowed[beyond] = ~near & np.isfinite(clearance[beyond])
        points = np.vstack([points, copies[allowed]])
    return points


def _wrap(evidence: Array, voxels: Voxels, tapers_above: float) -> Array:
    """Signed distance to each layer's convex outline. Below `tapers_above` none is smaller than the one above."""
    sides = directions(OUTLINE_SIDES) @ voxels.axes
    layer = np.clip(evidence[:, 2] // voxels.size, 0, len(voxels.heights) - 1).astype(int)
    order = np.argsort(layer, kind="stable")
    filled, starts = np.unique(layer[order], return_index=True)
    reach = np.full((len(voxels.heights), OUTLINE_SIDES), -1e3)
    reach[filled] = np.maximum.reduceat(sides @ evidence[order, :2].T, starts, axis=1).T
    reach[filled[-1] :] = reach[filled[-1]]
    for k in reversed(range(filled[-1])):
        shrinkage = FLATTEST_OVERHANG * voxels.size if voxels.heights[k] > tapers_above else 0
        reach[k] = np.where(reach[k] < reach[k + 1] - shrinkage, reach[k + 1], reach[k])
    # Ragged silhouettes leave grooves.
    reach = ndimage.grey_closing(reach, (2 * round(GROOVE / voxels.size) + 1, 1), mode="nearest")
    field = np.broadcast_to(voxels.heights - evidence[:, 2].max(), voxels.centres.shape[:3]).astype(np.float32, "C")
    for side, offsets in zip(sides, reach.T.astype(np.float32), strict=True):
        np.maximum(field, (voxels.columns @ side).astype(np.float32)[..., None] - offsets, out=field)
    return field


def _outline_from_above(evidence: Array, voxels: Voxels) -> Array:
    """Signed distance to an outline that follows hollows: a convex one would fill a banana's bend."""
    radius = 0.3 * min(float(evidence[:, 2].max()), 0.1) + voxels.size
    near = search_tree(subsample(evidence[:, :2], 3000)).query(voxels.columns, distance_upper_bound=radius)[0] < np.inf
    pad = int(radius / voxels.size) + 1
    near = np.pad(np.pad(ndimage.binary_fill_holes(near), pad - 1, mode="edge"), 1)
    return radius - voxels.size * ndimage.distance_transform_edt(near)[pad:-pad, pad:-pad]


def _carve(
    field: Array, voxels: Voxels, partial: PartialView, wall: float, symmetries: list[Symmetry], solids: Sequence[Solid]
) -> Array:
    """Take away what cannot be there. Only the camera's own word can remove the `wall` behind a seen surface."""
    limit = 1.5 * voxels.size
    active = field < limit
    copies = [voxels.centres[active]]
    for symmetry in symmetries:
        copies += [symmetry(copy) for copy in copies]
    own, *others = (np.nan_to_num(partial.clearance(copy), nan=-limit) for copy in copies)

    world = partial.ground.world(copies[0])
    touching = [solid for solid in solids if solid.distance(subsample(world, 500)).min(initial=1) < 5 * voxels.size]
    doubt = np.maximum.reduce([-environment_distance(touching, world), *others])
    contested = np.flatnonzero((doubt > own) & (doubt > -limit) & (own > -2 * wall))
    to_seen = search_tree(subsample(partial.points, 4000)).query(copies[0][contested], distance_upper_bound=3 * wall)[0]
    doubt[contested] = np.minimum(doubt[contested], to_seen - wall)

    carved = np.full(field.shape, limit)
    carved[active] = np.clip(np.maximum.reduce([field[active], own, doubt]), -limit, limit)
    return carved


def _floor(carved: Array, outline: Array, dished: bool) -> Array:
    """The lowest layer. A vessel's bottom cannot be told from the table beneath it, so it is put back."""
    hole = ndimage.binary_fill_holes(carved < 0) & (carved >= 0)
    return np.where(dished | ndimage.binary_dilation(hole), np.maximum(outline, carved.min()), carved)


def _tidy(field: Array, voxels: Voxels, seen: Array) -> Array:
    """Fill cavities, and drop the loose scraps of which nothing was seen."""
    outside, _ = ndimage.label(field >= 0)
    field = np.where((outside > 0) & (outside != outside[0, 0, -1]), -voxels.size, field)
    labels, count = ndimage.label(field < 0)
    hits = np.bincount(ndimage.maximum_filter(labels, 3)[voxels.index(seen)], minlength=count + 1)
    return np.where((labels > 0) & (hits[labels] < 0.005 * len(seen)), voxels.size, field)


def _stabilise(field: Array, voxels: Voxels, ground: Ground, center_of_mass: Array | None) -> Array:
    """Extend the lowest layer that could carry the object down to the ground: it was seen to stand."""
    centre = voxels.centres[field < 0].mean(axis=0) if center_of_mass is None else center_of_mass
    up = ground.axes[2]
    foot, outline = centre - centre[2] * up / up[2], field[..., 0]
    for k in range(field.shape[2]):
        outline = np.minimum(outline, field[..., k])
        solid = voxels.columns[outline < 0]
        if len(solid) and Footprint(solid).outside(foot) < min(voxels.size / 2 - STABLE_MARGIN, 0):
            return np.dstack([outline] * (k + 1) + [field[..., k + 1 :]])
    # It cannot stand alone, so it leans on something. It touches the ground all the same.
    k = int((field < 0).any(axis=(0, 1)).argmax())
    return np.dstack([field[..., k]] * k + [field[..., k:]])


def _shape(field: Array, voxels: Voxels, seen: Array, ground: Ground) -> Shape:
    vertices, faces = voxels.surface(field)
    mesh = Mesh(ground.world(vertices), faces)
    normals = mesh.vertex_normals()
    for _ in range(2):
        around = np.repeat(normals[faces].sum(axis=1), 3, axis=0)
        normals = unit(np.column_stack([np.bincount(faces.ravel(), column) for column in around.T]))
    near = search_tree(subsample(seen, 6000)).query(vertices, distance_upper_bound=max(voxels.size, 0.004))[0] < np.inf
    return Shape(mesh.vertices, normals, mesh=mesh, seen=near & (vertices[:, 2] > 0))
