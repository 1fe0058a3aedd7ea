"""What one camera saw, as a clean range image centred on the object.

Every capture is resampled to this form, so nothing later depends on its resolution, on whether it was
organised, or on which axis of its frame points forward.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from stocs_ros.geometry.arrays import Array, Indices, Mask, norm, perpendicular, unit
from stocs_ros.model.capture import Capture
from stocs_ros.perception.capture import filters
from stocs_ros.perception.capture.raster import Raster, length, project

FINEST_PIXEL = 0.0025  # m at the object; finer pixels add time, and only noise
OVERSAMPLING = 1.45  # a pixel this many sample spacings wide always holds a sample
DENSITY_CELL = 0.04  # rad, wide enough to hold dozens of samples
DENSITY_DEPTH = 0.15  # m behind the object within which the samples' density is measured
FEWEST_FOR_DENSITY = 500  # samples
FULL_CELL = 0.6  # the quantile of the cells' counts that is typical of a cell with no holes
WIDEST_ANGLE = 1.3  # rad from the object, beyond any depth camera's field of view
VALID_RANGE = (1e-4, 1e4)  # m; outside it a reading is a driver's mark for "none"
LEAST_FACING = 0.3  # cosine; at a steeper slant the normal is too noisy to scale a distance by


@dataclass(frozen=True, eq=False)
class View:
    """Images over `raster`, flattened to N pixels; NaN where there was no reading.

    Attributes:
        raster: The pixel grid.
        offsets: (3, N), from the camera to the surface, in world axes.
        ranges: (N,), their lengths.
        normals: (3, N), facing the camera, in world axes.
        facing: (N,), the cosine between the normal and the line of sight.
        creases: (N,), the sharp hollows, where two things may meet.
        mask: (N,), the pixels that a capture's mask puts on the object, if one had a mask.
        colors: (3, N), red, green and blue from 0 to 1, if a capture had them.
    """

    raster: Raster
    offsets: Array
    ranges: Array
    normals: Array
    facing: Array
    creases: Mask
    mask: Mask | None
    colors: Array | None

    def clearance(self, points: Array) -> Array:
        """How far world points are in front of the seen surface: negative if hidden, NaN if nothing was seen."""
        pixel, ranges = self.raster.locate(points)
        return (self.ranges[pixel] - ranges) * self.facing[pixel]


class _Samples(NamedTuple):
    """A frame's usable points (3, N) in a raster's axes, their angles (2, N) and their ranges (N,).

    `kept` marks them among all the frame's points.
    """

    local: Array
    angles: Array
    ranges: Array
    frame: Capture
    kept: Mask


def make_view(frames: Sequence[Capture], centre: Array, radius: float, finest: float = FINEST_PIXEL) -> View | None:
    """Average the frames of one camera, over the directions of a ball. `None` if they show nothing there."""
    eye = frames[0].camera.position
    distance = max(float(norm(centre - eye)), 1e-3)
    forward = unit(centre - eye) if distance > 1e-3 else np.array([0.0, 0.0, 1.0])
    across = perpendicular(forward)
    axes = np.array([across, np.cross(forward, across), forward])
    half_angle = min(np.arcsin(min(radius / distance, 1)), WIDEST_ANGLE)
    limit = 2 * np.tan(half_angle / 2)  # as the stereographic projection measures it

    samples = [_samples(frame, axes, limit) for frame in frames]
    samples = [found for found in samples if found.ranges.size]
    if not samples:
        return None
    raster = _fit_raster(max(samples, key=lambda found: found.ranges.size), eye, axes, distance, limit, finest)

    pixels = [_visible_pixels(raster, found) for found in samples]
    images, mask, colors = [], None, None
    for found, pixel in zip(samples, pixels, strict=True):
        images.append(_pixel_means(raster, pixel, found.local).reshape(3, *raster.shape))
        if found.frame.mask is not None:
            marked = found.frame.mask.ravel()[found.kept] != 0
            mask = _pixel_means(raster, pixel, marked[None])[0] >= 0.5
        if found.frame.colors is not None:
            channels = found.frame.colors.reshape(-1, 3).compress(found.kept, axis=0).T
            colors = _pixel_means(raster, pixel, channels) / 255

    image = filters.average_frames(images, raster)
    image[:, filters.find_outliers(length(image), raster)] = np.nan
    image = filters.smooth(filters.smooth(image, raster), raster)
    ranges = length(image)
    normals = filters.surface_normals(image, ranges, raster)
    facing = np.maximum(-(normals * image).sum(axis=0) / ranges, LEAST_FACING)
    creases = filters.find_creases(image, normals, ranges, raster)

    to_world = axes.T.astype(np.float32)
    offsets, normals = to_world @ image.reshape(3, -1), to_world @ normals.reshape(3, -1)
    return View(raster, offsets, ranges.ravel(), normals, facing.ravel(), creases.ravel(), mask, colors)


def _samples(frame: Capture, axes: Array, limit: float) -> _Samples:
    """The frame's valid points within the angle `limit` of the line of sight."""
    with np.errstate(invalid="ignore", over="ignore"):
        turn = (axes @ frame.camera.rotation.as_matrix()).astype(np.float32)
        local = turn @ frame.points.reshape(-1, 3).astype(np.float32).T
        angles, ranges = project(local)
        valid = (local[2] > VALID_RANGE[0]) & (ranges < VALID_RANGE[1])
        wanted = valid & (angles[0] ** 2 + angles[1] ** 2 < limit**2)
    return _Samples(local.compress(wanted, axis=1), angles.compress(wanted, axis=1), ranges[wanted], frame, wanted)


def _fit_raster(samples: _Samples, eye: Array, axes: Array, distance: float, limit: float, finest: float) -> Raster:
    """The finest grid around the samples that they fill without gaps."""
    angles = samples.angles
    # A voxel filter leaves far surfaces denser in the picture than near ones.
    near = samples.ranges < distance + DENSITY_DEPTH
    spacing = _sample_spacing(angles.compress(near, axis=1) if near.sum() > FEWEST_FOR_DENSITY else angles, limit)
    pitch = max(OVERSAMPLING * spacing, finest / distance)
    corner = (np.floor(angles.min(axis=1) / pitch) - 1) * pitch
    rows, columns = ((angles.max(axis=1) - corner) / pitch).astype(int) + 2
    return Raster(eye, axes, float(pitch), corner, (int(rows), int(columns)))


def _sample_spacing(angles: Array, limit: float) -> float:
    """The angle between neighbouring samples, from how many fall in each cell of a coarse grid."""
    row, column = ((angles + np.float32(limit)) / DENSITY_CELL).astype(np.int32)
    columns = int(2 * limit / DENSITY_CELL) + 1
    counts = np.bincount(row * columns + column)
    return float(DENSITY_CELL / np.sqrt(np.quantile(counts[counts > 0], FULL_CELL)))


def _visible_pixels(raster: Raster, samples: _Samples) -> Indices:
    """Each sample's pixel, or the empty pixel 0 if a nearer surface shares it."""
    pixel = raster.pixels(samples.angles).astype(np.intp)
    nearest = np.full(np.prod(raster.shape), np.inf, np.float32)
    np.minimum.at(nearest, pixel, samples.ranges)
    on_nearest_surface = samples.ranges <= (nearest + raster.jump(nearest))[pixel]
    return pixel * on_nearest_surface


def _pixel_means(raster: Raster, pixel: Indices, channels: Array) -> Array:
    """The mean of `channels` (C, N) in each pixel; NaN in those that have no sample."""
    size = raster.shape[0] * raster.shape[1]
    counts = np.bincount(pixel, minlength=size).astype(np.float32)
    counts[0] = 0
    counts[counts == 0] = np.nan
    return np.array([np.bincount(pixel, channel, size) for channel in channels], np.float32) / counts
