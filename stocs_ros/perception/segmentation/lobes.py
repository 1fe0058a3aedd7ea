"""Cuts through a smooth part, where two things may meet although no unbroken crease lies between them."""

import numpy as np
from scipy import ndimage

from stocs_ros.geometry.arrays import Array, Indices, Mask, norm, unit
from stocs_ros.perception.capture.observation import Observation
from stocs_ros.perception.clouds import group_by, subsample
from stocs_ros.perception.segmentation.parts import Part

NECK_SHARE = 0.55  # of the narrower lobe's width, under which a place is a neck
THINNEST_LOBE = 3.0  # cells from its middle to its edge; anything thinner is a ragged outline
LEVEL_RATIO = 1.35  # between the neck widths that are tried
PLAN_CELL = 1.5  # pixel widths, so that a surface seen at a slant still fills its cells
PINHOLE = 10  # cells
SMALLEST_CUT = 6e-4  # m^2; a smaller part cannot hold two lobes

COLOUR_CONTRAST = 0.2  # between two tints; shading and noise change one by less than 0.1
DARK = 0.15  # added to the brightness, as the hue of a dark pixel is noise
PURITY = 0.93  # share of each side of a cut that has that side's colour
SMALLEST_SIDE = 0.15  # share of the part
NARROWEST_SIDE = 0.02  # m; a narrower side is a painted face, and not a body
CUT_HEADINGS = np.radians(np.arange(0, 180, 5))


def find_lobes(part: Part, observation: Observation) -> list[Part]:
    """The part, cut at its necks: seen from above, as where two cans touch, or between creases in the picture."""
    if part.area < SMALLEST_CUT:
        return [part]
    cell = PLAN_CELL * float(observation.pixel_sizes[part.indices].mean())
    raster, lobes = observation.views[0].raster, []
    for lobe in _cut_at_necks(part, (part.local[:, :2] / cell).T, np.ones(len(part.local), bool), solid=True):
        pixels, _ = raster.locate(observation.points[lobe.indices])
        places = np.array(np.unravel_index(pixels, raster.shape))
        lobes += _cut_at_necks(lobe, places, ~observation.creases[lobe.indices], solid=False)
    return lobes


def tints(observation: Observation) -> Array | None:
    """Each point's colour (N, 3) with its brightness divided out, if every camera gave colours."""
    images = [view.colors.T for view in observation.views if view.colors is not None]
    if len(images) < len(observation.views):
        return None
    colors = observation.at_points(images)
    brightness = colors.mean(axis=1, keepdims=True)
    return (colors - brightness) / (2 * brightness + DARK)


def cut_by_colour(part: Part, tint: Array) -> list[Part]:
    """The part, or its two sides if an upright plane parts two bodies of different colours: boxes that are flush."""
    if part.area < SMALLEST_CUT or part.length < 2 * NARROWEST_SIDE:
        return [part]
    sample, places = subsample(tint[part.indices], 400), subsample(part.local[:, :2], 400)
    is_second = _two_colours(sample)
    if is_second is None:
        return [part]
    # Along each heading, the best cut is where the running excess of one colour over the other peaks.
    normals = np.column_stack([np.cos(CUT_HEADINGS), np.sin(CUT_HEADINGS)])
    along = normals @ places.T
    order = np.argsort(along, axis=1)
    votes = np.where(is_second, 1 / is_second.sum(), -1 / (~is_second).sum())
    separation = np.abs(np.cumsum(votes[order], axis=1))
    heading, rank = np.unravel_index(separation.argmax(), separation.shape)
    if separation.max() < 2 * PURITY - 1:
        return [part]
    beyond = part.local[:, :2] @ normals[heading] > along[heading, order[heading, rank]]
    sides = [part.only(beyond), part.only(~beyond)]
    return sides if min(side.width for side in sides) > NARROWEST_SIDE else [part]


def _two_colours(sample: Array) -> Mask | None:
    """Which tints belong to the second of two distinct colours, by 2-means; `None` if there are not two."""
    centred = sample - sample.mean(axis=0)
    _, axes = np.linalg.eigh(centred.T @ centred)
    is_second = centred @ axes[:, -1] > 0
    for _ in range(3):
        if not SMALLEST_SIDE < is_second.mean() < 1 - SMALLEST_SIDE:
            return None
        first, second = sample[~is_second].mean(axis=0), sample[is_second].mean(axis=0)
        is_second = (sample - (first + second) / 2) @ unit(second - first) > 0
    return is_second if norm(second - first) > COLOUR_CONTRAST else None


def _cut_at_necks(part: Part, places: Array, drawn: Mask, solid: bool) -> list[Part]:
    """Cut the figure that the `drawn` ones of `places` (2, N) make. A `solid` one has its holes filled."""
    cells = (places - places.min(axis=1, keepdims=True)).astype(int) + 2
    figure = np.zeros(cells.max(axis=1) + 3, bool)
    figure[tuple(cells[:, drawn])] = True
    holes, _ = ndimage.label(~figure)
    figure |= holes != holes[0, 0] if solid else np.bincount(holes.ravel())[holes] < PINHOLE
    cores = _cores(ndimage.distance_transform_edt(figure))
    if cores.max() < 2:
        return [part]
    nearest = ndimage.distance_transform_edt(cores == 0, return_distances=False, return_indices=True)
    return [part.only(group) for group in group_by(cores[tuple(nearest)][tuple(cells)])]


def _cores(depth: Array) -> Indices:
    """A label for the middle of each lobe of a figure, whose cells are `depth` from its edge; zero elsewhere.

    The figure is eroded step by step. A lobe is a piece that comes off while it is still much thicker than the step.
    """
    cores = (depth > 0).astype(int)
    level = 0.9
    while level < NECK_SHARE * depth.max():
        pieces, _ = ndimage.label(depth > level)
        thick = np.unique(pieces[(depth > max(level / NECK_SHARE, THINNEST_LOBE)) & (cores > 0)])
        if len(thick) > 1:
            core_of_piece = np.zeros(pieces.max() + 1, int)
            core_of_piece[pieces[cores > 0]] = cores[cores > 0]
            for siblings in group_by(core_of_piece[thick]):
                if len(siblings) > 1:
                    cores[cores == core_of_piece[thick[siblings[0]]]] = 0
                    for piece in thick[siblings]:
                        cores[pieces == piece] = cores.max() + 1
        level *= LEVEL_RATIO
    return cores
