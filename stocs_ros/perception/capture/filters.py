"""Filters for a range image: an array (3, rows, columns) of points, which is NaN where there was no reading."""

import numpy as np
from scipy import ndimage

from stocs_ros.geometry.arrays import Array, Mask
from stocs_ros.perception.capture.raster import Raster, length

ALONG_ROW, ALONG_COLUMN = (0, 1), (1, 0)
LINES = ALONG_ROW, ALONG_COLUMN, (1, 1), (1, -1)

FEWEST_NEIGHBOURS = 2  # of eight, which a wire one pixel wide still has
SMOOTHED_BEND = 0.7  # depth jumps by which a pixel may leave the line through its neighbours, and be averaged
CREASE_REACH = 2  # pixels to each side, over which a bend stands out from the noise
CREASE_BEND = (0.55, 0.9)  # rad, for a sharp camera and a noisy one; a smoothed right angle gives about 1.1
NOISE_MULTIPLE = 2.8  # standard deviations of the bend, which set the threshold between those two
NORMAL_QUARTILE = 0.6745  # standard deviations
LONGEST_CHORD = 3  # depth jumps; a longer chord joins two surfaces, whose normals say nothing of a bend
STEP_FOOT = 0.6  # depth jumps by which a pixel at the foot of a step lies behind its two neighbours
CREASE_GAP = 5  # pixels; narrower gaps in a crease are closed, or surfaces would leak into each other


def average_frames(images: list[Array], raster: Raster) -> Array:
    """Each pixel's mean over the frames that agree with its median."""
    if len(images) == 1:
        return images[0]
    stack = np.stack(images, axis=1)
    ranges = length(stack)
    middle = np.isfinite(ranges).sum(axis=0, keepdims=True) // 2
    median = np.take_along_axis(np.sort(ranges, axis=0), middle, axis=0)  # NaN sorts last
    agree = np.abs(ranges - median) < raster.jump(median)
    with np.errstate(invalid="ignore"):
        return np.where(agree, stack, 0).sum(axis=1) / agree.sum(axis=0, dtype=np.float32)


def find_outliers(ranges: Array, raster: Raster) -> Mask:
    """Pixels that have few neighbours, and flying pixels, which hang between two surfaces."""
    jump = raster.jump(ranges)
    neighbours = np.zeros(raster.shape, np.int8)
    flying = np.zeros(raster.shape, bool)
    for line in LINES:
        before, after = (side - ranges for side in _neighbours(ranges, line))
        neighbours += np.abs(before) < jump
        neighbours += np.abs(after) < jump
        if line in (ALONG_ROW, ALONG_COLUMN):
            lies_between = before * after < 0
            flying |= lies_between & (np.minimum(np.abs(before), np.abs(after)) > jump)
    return flying | (neighbours < FEWEST_NEIGHBOURS)


def smooth(image: Array, raster: Raster) -> Array:
    """Average each point with opposite pairs of neighbours, which moves neither slopes nor outlines."""
    ranges, filled = length(image), np.nan_to_num(image)
    jump = raster.jump(ranges)
    total, count = 2 * image, np.full(raster.shape, 2, np.float32)
    for line in LINES:
        before, after = _neighbours(ranges, line)
        in_line = (np.abs(before + after - 2 * ranges) < SMOOTHED_BEND * jump).astype(np.float32)
        total += in_line * np.add(*_neighbours(filled, line))
        count += 2 * in_line
    return total / count


def surface_normals(image: Array, ranges: Array, raster: Raster) -> Array:
    """Unit normals that face the camera, from the neighbours that are on each pixel's own surface."""
    jump, filled = raster.jump(ranges), np.nan_to_num(image)
    tangents = []
    for line, across in (ALONG_ROW, ALONG_COLUMN), (ALONG_COLUMN, ALONG_ROW):
        joins_before, joins_after = (np.abs(side - ranges) < jump for side in _neighbours(ranges, line))
        before, after = _neighbours(filled, line)
        tangent = joins_after * (after - filled) + joins_before * (filled - before)
        tangents.append(tangent + np.add(*_neighbours(tangent, across)))
    (a, b, c), (x, y, z) = tangents
    cross_product = np.array([b * z - c * y, c * x - a * z, a * y - b * x])
    normals = cross_product - 1e-9 * image  # a lone pixel, with no tangents, faces the camera
    return normals / length(normals)


def find_creases(image: Array, normals: Array, ranges: Array, raster: Raster) -> Mask:
    """Pixels in a sharp concave bend or at the foot of a step: the places where two things may meet."""
    jump = raster.jump(ranges)
    concave, at_step = np.zeros((2, *raster.shape), bool)
    for line in ALONG_ROW, ALONG_COLUMN:
        chord = np.subtract(*_neighbours(image, line, CREASE_REACH))
        turn = np.subtract(*_neighbours(normals, line, CREASE_REACH))
        span = length(chord)
        # In a hollow, the normals at a chord's two ends lean towards each other.
        with np.errstate(invalid="ignore"):
            bend = -(chord * turn).sum(axis=0) / span
        least_bend = np.clip(NOISE_MULTIPLE * _deviation(bend), *CREASE_BEND)
        concave |= (bend > least_bend) & (span < LONGEST_CHORD * jump)
        behind_neighbours = 2 * ranges - np.add(*_neighbours(ranges, line, CREASE_REACH))
        at_step |= behind_neighbours > STEP_FOOT * jump
    return ndimage.grey_closing(ndimage.binary_dilation(concave) | at_step, CREASE_GAP)


def _deviation(values: Array) -> float:
    """The standard deviation of an image's noise about zero, from a median, which real features do not move."""
    sample = np.abs(values[::4, ::4])
    sample = sample[np.isfinite(sample)]
    return float(np.median(sample)) / NORMAL_QUARTILE if len(sample) else 0.0


def _neighbours(image: Array, line: tuple[int, int], reach: int = 1) -> tuple[Array, Array]:
    """The image shifted by `reach` pixels each way along `line`. Rows wrap round into the empty border."""
    step = reach * (line[0] * image.shape[-1] + line[1])
    flat = image.reshape(*image.shape[:-2], -1)
    before, after = np.roll(flat, step, axis=-1), np.roll(flat, -step, axis=-1)
    return before.reshape(image.shape), after.reshape(image.shape)
