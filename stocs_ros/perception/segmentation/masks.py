"""The object's points, where a mask says which thing is meant.

A network's mask is right in its middle and rough along its outline. So the middle is taken for the object, and what
lies well outside for the rest. The points between go to whichever they reach first over smooth surface.
"""

from typing import NamedTuple

import numpy as np
from scipy import ndimage
from scipy.sparse import coo_array
from scipy.sparse.csgraph import dijkstra

from stocs_ros.geometry.arrays import Array, Mask, unit
from stocs_ros.perception.capture.observation import Observation
from stocs_ros.perception.clouds import group_by
from stocs_ros.perception.scene.ground import Ground
from stocs_ros.perception.segmentation.choice import nearest_thing
from stocs_ros.perception.segmentation.parts import LONGEST_GAP, SMALLEST_AREA, TOUCHING, Part, is_raised

OUTLINE_ERROR = 3  # pixels of the range image: about five of a camera's own, or 8 mm
WIDEST_BITE = 6  # pixels, the radius of a hole at the outline that may still be the object
CREASE_COST = 10  # a step into a crease counts as this many over smooth surface
ALONG_SIGHT = 0.9  # cosine
OWN_MIDDLE = 0.25  # share of a piece that is well inside the mask
SEEN_BETWEEN = 0.3  # share of the line between two masked pieces that, if seen empty, makes them two things


class Trimap(NamedTuple):
    """For each point: whether a mask covers it, whether it is surely the object's, and whether surely not."""

    marked: Mask
    inside: Mask
    outside: Mask


def make_trimap(observation: Observation) -> Trimap | None:
    """What the views' masks say of the points; `None` if no view has a mask."""
    if all(view.mask is None for view in observation.views):
        return None
    marked, inside, outside = np.zeros((3, len(observation.points)), bool)
    for i, view in enumerate(observation.views):
        if view.mask is None:
            continue
        mask, has_depth = view.mask.reshape(view.raster.shape), np.isfinite(view.ranges).reshape(view.raster.shape)
        # The outline of the depth holes says nothing of where the mask ends.
        deep_inside = mask & (ndimage.distance_transform_edt(mask | ~has_depth) > OUTLINE_ERROR)
        grown = ndimage.binary_fill_holes(ndimage.distance_transform_edt(~mask) <= WIDEST_BITE + OUTLINE_ERROR)
        well_outside = ndimage.distance_transform_edt(grown) <= WIDEST_BITE - 1
        own = observation.cameras == i
        pixels, _ = view.raster.locate(observation.points)
        pixels[own] = observation.pixels[own]
        marked |= own & mask.ravel()[pixels]
        inside |= own & deep_inside.ravel()[pixels]
        outside |= well_outside.ravel()[pixels] & (pixels > 0)
    return Trimap(marked, inside & ~outside, outside)


def masked_thing(observation: Observation, ground: Ground, trimap: Trimap, seed: Array) -> tuple[float, Part | None]:
    """How far from `seed` the masked thing on this ground is, and that thing."""
    raised = is_raised(observation, ground)
    chosen = _grow(observation, raised, trimap)
    indices = np.flatnonzero(chosen)
    pieces = [Part.of(indices[group], observation, ground) for group in group_by(observation.components(chosen))]
    largest = max((piece.area for piece in pieces), default=0)
    away, whole = nearest_thing([piece for piece in pieces if piece.area > 0.2 * largest], seed)
    if whole is None:
        return away, None
    rest = sorted((piece for piece in pieces if piece is not whole), key=lambda piece: -piece.area)
    for piece in rest:
        if _belongs(piece, whole, trimap, observation, ground):
            whole |= piece
    return nearest_thing([whole], seed)


def _grow(observation: Observation, raised: Mask, trimap: Trimap) -> Mask:
    """The raised points that are nearer, along the surface, to the mask's inside than to its outside."""
    sure = raised & (trimap.inside | trimap.outside)
    undecided = raised & ~sure
    first, second = observation.links
    used = raised[first] & raised[second] & (undecided[first] | undecided[second])
    first, second = first[used], second[used]
    costs = np.where(observation.creases[first] | observation.creases[second], CREASE_COST, 1.0)
    graph = coo_array((costs, (first, second)), shape=(len(raised), len(raised))).tocsr()
    to_inside, to_outside = (
        dijkstra(graph, directed=False, indices=np.flatnonzero(raised & side), min_only=True)
        for side in (trimap.inside, trimap.outside)
    )
    chosen = raised & (to_inside < to_outside)
    # What is linked with neither, such as a thin handle, goes by the majority of its own points.
    cut_off = undecided & np.isinf(to_inside) & np.isinf(to_outside)
    has_mask = np.array([view.mask is not None for view in observation.views])[observation.cameras]
    labels = observation.components(cut_off)
    votes = np.where(trimap.marked | ~has_mask, 1, -1)[cut_off]
    chosen[cut_off] = np.bincount(labels, votes)[labels] > 0
    return chosen


def _belongs(piece: Part, whole: Part, trimap: Trimap, observation: Observation, ground: Ground) -> bool:
    """Whether a piece that the mask covers is the same thing: it may be background, or another of the same kind."""
    if piece.gap(whole) < LONGEST_GAP or whole.footprint.outside(piece.sample).min() < TOUCHING:
        return True
    if piece.area < SMALLEST_AREA:
        return False
    distances, nearest = whole.tree.query(piece.sample)
    start, end = piece.sample[distances.argmin()], whole.tree.data[nearest[distances.argmin()]]
    # Behind the object's outline, the background too has only hidden space before it. But it comes in as a rind
    # along that outline, where a bowl's near wall or a spout has a middle of its own.
    line_of_sight = unit(end - ground.local(observation.views[0].raster.eye))
    if abs(unit(end - start) @ line_of_sight) > ALONG_SIGHT:
        return bool(trimap.inside[piece.indices].mean() > OWN_MIDDLE and distances.min() < whole.length)
    between = ground.world(np.linspace(start, end, 20))
    return bool(observation.is_empty(between).mean() < SEEN_BETWEEN)
