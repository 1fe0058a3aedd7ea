"""What one camera saw, as a clean range image centred on the object.

Every capture is resampled to this form, so nothing later depends on its resolution, on whether it was
organised, or on which axis of its frame points forward.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from stocs_ros.geometry.arrays import Array, Indices, Mask, norm, perpendicular, unit
from stocs_ros.model.capture import Capture

FINEST_PIXEL = 0.0025  # m, at the object
OVERSAMPLING = 1.45  # a pixel this many sample spacings wide always holds a sample
DENSITY_CELL = 0.04  # rad
DENSITY_DEPTH = 0.15  # m behind the object
WIDEST_ANGLE = 1.3  # rad from the object
CREASE_BEND = 0.55  # rad, over four pixels
LINES = (0, 1), (1, 0), (1, 1), (1, -1)


@dataclass(frozen=True, eq=False)
class Raster:
    """A stereographic pixel grid about the last of `axes` (rows), seen from `eye`. `pitch` is in radians."""

    eye: Array
    axes: Array
    pitch: float
    corner: Array
    shape: tuple[int, int]

    def locate(self, points: Array) -> tuple[Indices, Array]:
        """The flat pixel index and the range of world points (..., 3). Out of view is the empty corner pixel."""
        offsets = (points - self.eye).astype(np.float32).reshape(-1, 3)
        angles, ranges = _project(self.axes.astype(np.float32) @ offsets.T)
        return self.pixels(angles).reshape(points.shape[:-1]), ranges.reshape(points.shape[:-1])

    def pixels(self, angles: Array) -> Indices:
        row, column = (
            np.clip((angle - float(least)) / self.pitch, 0, size - 1).astype(np.int32)
            for angle, least, size in zip(angles, self.corner, self.shape, strict=True)
        )
        inside = (row > 0) & (column > 0) & (row < self.shape[0] - 1) & (column < self.shape[1] - 1)
        return (row * self.shape[1] + column) * inside

    def jump(self, ranges: Array) -> Array:
        """The step in range between neighbouring pixels above which they show different surfaces."""
        return 4 * self.pitch * ranges + 0.004 * ranges**2


@dataclass(frozen=True, eq=False)
class View:
    """Images over `raster`, flattened; NaN where there was no reading.

    `offsets` (3, N) lead from the eye to the surface and `normals` (3, N) face the eye, both in world axes.
    `facing` is the cosine between them, and `creases` marks sharp hollows, where two things may meet.
    """

    raster: Raster
    offsets: Array
    ranges: Array
    normals: Array
    facing: Array
    creases: Mask

    def clearance(self, points: Array) -> Array:
        """How far world points are in front of the seen surface: negative if hidden, NaN if nothing was seen."""
        pixel, ranges = self.raster.locate(points)
        return (self.ranges[pixel] - ranges) * self.facing[pixel]


def make_view(frames: Sequence[Capture], centre: Array, radius: float) -> View | None:
    """Average the frames of one camera, over the directions of a ball. `None` if they show nothing there."""
    eye = frames[0].camera.position
    distance = max(float(norm(centre - eye)), 1e-3)
    forward = unit(centre - eye) if distance > 1e-3 else np.array([0.0, 0.0, 1.0])
    across = perpendicular(forward)
    axes = np.array([across, np.cross(forward, across), forward])
    limit = 2 * np.tan(min(np.arcsin(min(radius / distance, 1)), WIDEST_ANGLE) / 2)

    samples = [found for frame in frames if (found := _samples(frame, axes, limit))[2].size]
    if not samples:
        return None
    _, angles, ranges = max(samples, key=lambda found: found[2].size)
    # A voxel filter leaves far surfaces denser in the picture than near ones.
    near = ranges < distance + DENSITY_DEPTH
    spacing = _sample_spacing(angles.compress(near, axis=1) if near.sum() > 500 else angles, limit)
    pitch = max(OVERSAMPLING * spacing, FINEST_PIXEL / distance)
    corner = (np.floor(angles.min(axis=1) / pitch) - 1) * pitch
    rows, columns = ((angles.max(axis=1) - corner) / pitch).astype(int) + 2
    raster = Raster(eye, axes, float(pitch), corner, (int(rows), int(columns)))

    image = _average([_bin(raster, *found) for found in samples], raster)
    image[:, _stray(_length(image), raster)] = np.nan
    image = _smooth(_smooth(image, raster), raster)
    ranges = _length(image)
    normals = _normals(image, ranges, raster)
    facing = np.maximum(-(normals * image).sum(axis=0) / ranges, 0.3)
    creases = _creases(image, normals, ranges, raster.jump(ranges))
    to_world = axes.T.astype(np.float32)
    offsets, normals = to_world @ image.reshape(3, -1), to_world @ normals.reshape(3, -1)
    return View(raster, offsets, ranges.ravel(), normals, facing.ravel(), creases.ravel())


def _length(vectors: Array) -> Array:
    return np.sqrt(vectors[0] ** 2 + vectors[1] ** 2 + vectors[2] ** 2)


def _project(local: Array) -> tuple[Array, Array]:
    ranges = _length(local)
    return local[:2] * (2 / np.maximum(ranges + local[2], 1e-9)), ranges


def _samples(frame: Capture, axes: Array, limit: float) -> tuple[Array, Array, Array]:
    """A frame's valid points (3, N) in `axes`, their angles (2, N) and their ranges."""
    with np.errstate(invalid="ignore", over="ignore"):
        turn = (axes @ frame.camera.rotation.as_matrix()).astype(np.float32)
        local = turn @ frame.points.reshape(-1, 3).astype(np.float32).T
        angles, ranges = _project(local)
        wanted = (local[2] > 1e-4) & (ranges < 1e4) & (angles[0] ** 2 + angles[1] ** 2 < limit**2)
    return local.compress(wanted, axis=1), angles.compress(wanted, axis=1), ranges[wanted]


def _sample_spacing(angles: Array, limit: float) -> float:
    """The angle between neighbouring samples, from how many fall in each cell of a coarse grid."""
    row, column = ((angles + np.float32(limit)) / DENSITY_CELL).astype(np.int32)
    counts = np.bincount(row * (int(2 * limit / DENSITY_CELL) + 1) + column)
    return float(DENSITY_CELL / np.sqrt(np.quantile(counts[counts > 0], 0.6)))


def _bin(raster: Raster, local: Array, angles: Array, ranges: Array) -> Array:
    """The mean (3, rows, columns) of the samples on the nearest surface in each pixel."""
    pixel, size = raster.pixels(angles).astype(np.intp), raster.shape[0] * raster.shape[1]
    nearest = np.full(size, np.inf, np.float32)
    np.minimum.at(nearest, pixel, ranges)
    pixel *= ranges <= (nearest + raster.jump(nearest))[pixel]
    counts = np.bincount(pixel, minlength=size).astype(np.float32)
    counts[0] = 0
    counts[counts == 0] = np.nan
    sums = np.array([np.bincount(pixel, axis, size) for axis in local], np.float32)
    return (sums / counts).reshape(3, *raster.shape)


def _average(images: list[Array], raster: Raster) -> Array:
    """Each pixel's mean over the frames that agree with its median."""
    if len(images) == 1:
        return images[0]
    stack = np.stack(images, axis=1)
    ranges = _length(stack)
    middle = np.isfinite(ranges).sum(axis=0, keepdims=True) // 2
    median = np.take_along_axis(np.sort(ranges, axis=0), middle, axis=0)
    agree = np.abs(ranges - median) < raster.jump(median)
    with np.errstate(invalid="ignore"):
        return np.where(agree, stack, 0).sum(axis=1) / agree.sum(axis=0, dtype=np.float32)


def _sides(image: Array, line: tuple[int, int], reach: int = 1) -> tuple[Array, Array]:
    """Each pixel's two neighbours along `line`. Rows wrap round into the empty border."""
    step = reach * (line[0] * image.shape[-1] + line[1])
    flat = image.reshape(*image.shape[:-2], -1)
    return np.roll(flat, step, axis=-1).reshape(image.shape), np.roll(flat, -step, axis=-1).reshape(image.shape)


def _stray(ranges: Array, raster: Raster) -> Mask:
    """Outliers, which have few neighbours, and flying pixels, which hang between two surfaces."""
    jump = raster.jump(ranges)
    neighbours, flying = np.zeros(raster.shape, np.int8), np.zeros(raster.shape, bool)
    for line in LINES:
        before, after = (side - ranges for side in _sides(ranges, line))
        neighbours += np.abs(before) < jump
        neighbours += np.abs(after) < jump
        if 0 in line:
            flying |= (before * after < 0) & (np.minimum(np.abs(before), np.abs(after)) > jump)
    return flying | (neighbours < 2)


def _smooth(image: Array, raster: Raster) -> Array:
    """Average each point with opposite pairs of neighbours, which moves neither slopes nor outlines."""
    ranges, filled = _length(image), np.nan_to_num(image)
    jump = raster.jump(ranges)
    total, count = 2 * image, np.full(raster.shape, 2, np.float32)
    for line in LINES:
        before, after = _sides(ranges, line)
        paired = (np.abs(before + after - 2 * ranges) < 0.7 * jump).astype(np.float32)
        total += paired * np.add(*_sides(filled, line))
        count += 2 * paired
    return total / count


def _normals(image: Array, ranges: Array, raster: Raster) -> Array:
    jump, filled = raster.jump(ranges), np.nan_to_num(image)
    tangents = []
    for line in (0, 1), (1, 0):
        before, after = (np.abs(side - ranges) < jump for side in _sides(ranges, line))
        behind, ahead = _sides(filled, line)
        tangent = after * (ahead - filled) + before * (filled - behind)
        tangents.append(tangent + np.add(*_sides(tangent, line[::-1])))
    (a, b, c), (x, y, z) = tangents
    # The small second term turns a lone pixel towards the eye.
    normals = np.array([b * z - c * y, c * x - a * z, a * y - b * x]) - 1e-9 * image
    return normals / _length(normals)


def _creases(image: Array, normals: Array, ranges: Array, jump: Array) -> Mask:
    """Pixels in a sharp hollow or at the foot of a step, and those in the narrow gaps between such pixels."""
    bent, shadowed = np.zeros((2, *jump.shape), bool)
    for line in (0, 1), (1, 0):
        chord, turn = np.subtract(*_sides(image, line, 2)), np.subtract(*_sides(normals, line, 2))
        length = _length(chord)
        bent |= ((chord * turn).sum(axis=0) < -CREASE_BEND * length) & (length < 3 * jump)
        shadowed |= 2 * ranges - np.add(*_sides(ranges, line, 2)) > 0.6 * jump
    creases = ndimage.binary_dilation(bent) | shadowed
    return ndimage.grey_closing(creases, 5)
