"""Fields on a voxel grid that wrap points, one level layer at a time. Points are in the ground's frame."""

import numpy as np
from scipy import ndimage

from stocs_ros.geometry.arrays import Array
from stocs_ros.perception.clouds import is_within, subsample
from stocs_ros.perception.scene.footprint import directions
from stocs_ros.perception.shape.voxels import Voxels

OUTLINE_SIDES = 40  # within 0.3% of a circle's radius
FLATTEST_OVERHANG = 3.0  # run over rise; a layer that shrinks faster has merely not been seen
GROOVE = 0.008  # m, half the height of one that a ragged silhouette leaves, and that is filled
NOWHERE = -1e3  # the reach of a layer with no points
# A hollow in the outline is followed if a disc fits into it. Its radius grows with the height, as the shadows do.
DISC_SHARE, LARGEST_DISC = 0.3, 0.03


def convex_layers(points: Array, voxels: Voxels, tapers_above: float) -> Array:
    """Signed distance to each layer's convex outline. Below `tapers_above` none is smaller than the one above."""
    sides = directions(OUTLINE_SIDES) @ voxels.axes
    reach = _reach_by_layer(points, sides, voxels, tapers_above)
    above_top = voxels.heights - points[:, 2].max()
    field = np.broadcast_to(above_top, voxels.centres.shape[:3]).astype(np.float32, "C")
    for side, offsets in zip(sides, reach.T.astype(np.float32), strict=True):
        past_side = (voxels.columns @ side).astype(np.float32)[..., None] - offsets
        np.maximum(field, past_side, out=field)
    return field


def concave_outline(points: Array, voxels: Voxels) -> Array:
    """Signed distance, seen from above, to an outline that follows hollows: a convex one would fill a banana's bend.

    It is a morphological closing: the points are grown by a disc, and the result is shrunk by the same disc.
    """
    radius = min(DISC_SHARE * float(points[:, 2].max()), LARGEST_DISC) + voxels.size
    grown = ndimage.binary_fill_holes(is_within(radius, voxels.columns, subsample(points[:, :2], 3000)))
    pad = int(radius / voxels.size) + 1  # the grown figure goes on past the grid
    grown = np.pad(np.pad(grown, pad - 1, mode="edge"), 1)
    return radius - voxels.size * ndimage.distance_transform_edt(grown)[pad:-pad, pad:-pad]


def _reach_by_layer(points: Array, sides: Array, voxels: Voxels, tapers_above: float) -> Array:
    """How far (layers, sides) each layer's points reach in each direction."""
    layer = np.clip(points[:, 2] // voxels.size, 0, len(voxels.heights) - 1).astype(int)
    order = np.argsort(layer, kind="stable")
    filled, starts = np.unique(layer[order], return_index=True)
    reach = np.full((len(voxels.heights), len(sides)), NOWHERE)
    reach[filled] = np.maximum.reduceat(sides @ points[order, :2].T, starts, axis=1).T
    top = filled[-1]
    reach[top:] = reach[top]
    for k in reversed(range(top)):
        shrinkage = FLATTEST_OVERHANG * voxels.size if voxels.heights[k] > tapers_above else 0
        unseen = reach[k] < reach[k + 1] - shrinkage
        reach[k] = np.where(unseen, reach[k + 1], reach[k])
    return ndimage.grey_closing(reach, (2 * round(GROOVE / voxels.size) + 1, 1), mode="nearest")
