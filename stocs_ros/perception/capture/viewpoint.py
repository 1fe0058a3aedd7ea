"""Where the camera was, for a cloud that a filter has moved into another frame, such as the robot's base.

Perception tells empty space from hidden space by the lines of sight, so it cannot take the cloud's origin on trust.
An organised cloud gives its viewpoint exactly. For any other, the viewpoint is where the fewest points are hidden,
since a camera records nothing that is hidden from it.
"""

from dataclasses import replace
from itertools import product

import numpy as np
from scipy import ndimage

from stocs_ros.geometry.arrays import Array, norm, perpendicular, unit
from stocs_ros.geometry.pose import Pose
from stocs_ros.model.capture import Capture
from stocs_ros.perception.capture.decode import mark_invalid
from stocs_ros.perception.clouds import subsample

# Resection of an organised cloud.
GRID_SAMPLES = 32  # rows, and columns
MIN_SAMPLES = 50
MAX_RESIDUAL = 1e-3  # of the image's size; a pinhole's cloud fits to rounding error
MIN_SINGULAR_GAP = 30.0  # between the best projection and the next, which fits as well if the points are coplanar
SAME_PLACE = 0.01  # m; an origin this near to the viewpoint is kept

# The search among hidden points.
LOWEST_EYE = 0.03  # m above the object's position; from lower down a camera would not see the support
RADIUS = 0.35  # m around the object
SAMPLES = 20_000
PIXEL = 0.006  # m, at the object
HIDDEN = 0.03  # m behind the nearest point of a pixel
NEAREST_DEPTH = 1e-3  # m
MAX_COVERED_SHARE = 0.004  # of the points; from the true viewpoint, outliers cover up to half of this
MIN_IMPROVEMENT = 0.7  # the share of the origin's hidden points that a better viewpoint may keep
HEADINGS = np.radians(np.arange(0, 360, 30))
ELEVATIONS = 0.3, 0.7, 1.1  # rad
USUAL_DISTANCE = 0.8  # m
DISTANCE_COST = 0.005  # hidden share for a factor of e; without it, outlines favour a viewpoint too far away
SEARCH_STEPS = 0.25, 0.12, 0.06, 0.03  # rad


def with_viewpoint(capture: Capture, centre: Array) -> Capture:
    """The same world points, with the capture's origin moved to the camera if it is elsewhere.

    Args:
        capture: A cloud in any frame.
        centre: The object's position in the world.
    """
    eye = _resect(capture.points)
    if eye is None:
        eye = _least_hidden_viewpoint(capture, centre)
    else:
        eye = capture.camera.apply(eye) if norm(eye) > SAME_PLACE else None
    if eye is None:
        return capture
    return replace(capture, points=capture.camera.apply(mark_invalid(capture.points)) - eye, camera=Pose(eye))


def _resect(points: Array) -> Array | None:
    """The centre of the pinhole that maps each point to its pixel, by the direct linear transform, if there is one."""
    if min(points.shape[:2]) < GRID_SAMPLES:
        return None
    rows, columns = (np.linspace(0, size - 1, GRID_SAMPLES).astype(int) for size in points.shape[:2])
    samples = mark_invalid(points[np.ix_(rows, columns)])
    valid = np.isfinite(samples[..., 0])
    if valid.sum() < MIN_SAMPLES:
        return None
    pixels = np.stack(np.meshgrid(columns, rows), axis=-1)[valid] / max(points.shape[:2])
    pixels -= pixels.mean(axis=0)
    middle = np.median(samples[valid], axis=0)
    scale = np.median(norm(samples[valid] - middle))
    if not scale > 0:
        return None
    homogeneous = np.column_stack([(samples[valid] - middle) / scale, np.ones(len(pixels))])
    zeros = np.zeros_like(homogeneous)
    equations = np.block(
        [[homogeneous, zeros, -pixels[:, :1] * homogeneous], [zeros, homogeneous, -pixels[:, 1:] * homogeneous]]
    )
    _, singular_values, solutions = np.linalg.svd(equations, full_matrices=False)
    rounding = np.finfo(np.float32).eps * singular_values[0]
    if singular_values[-2] < MIN_SINGULAR_GAP * max(singular_values[-1], rounding):
        return None
    projection = solutions[-1].reshape(3, 4)
    if np.linalg.cond(projection[:, :3]) > 1 / MAX_RESIDUAL:  # a height map, seen from infinitely far
        return None
    projected = homogeneous @ projection.T
    if np.median(norm(projected[:, :2] / projected[:, 2:] - pixels)) > MAX_RESIDUAL:
        return None
    return middle - scale * np.linalg.solve(projection[:, :3], projection[:, 3])


def _least_hidden_viewpoint(capture: Capture, centre: Array) -> Array | None:
    """In the world; None if the capture's origin serves."""
    points = mark_invalid(subsample(capture.points.reshape(-1, 3), 5 * SAMPLES))
    offsets = capture.camera.apply(points) - centre
    offsets = subsample(offsets[norm(offsets) < RADIUS], SAMPLES)
    origin = capture.camera.position - centre
    is_high_enough = origin[2] > LOWEST_EYE
    if not len(offsets) or (is_high_enough and _hidden_share(offsets, origin, margin=1) <= MAX_COVERED_SHARE):
        return None

    def cost(spherical: Array) -> float:
        oddness = abs(spherical[2] - np.log(USUAL_DISTANCE))
        return _hidden_share(offsets, _cartesian(spherical)) + DISTANCE_COST * oddness

    best = min(np.array(list(product(HEADINGS, ELEVATIONS, [np.log(USUAL_DISTANCE)]))), key=cost)
    for step in SEARCH_STEPS:
        for move in np.diag([step, step, 2 * step]):
            best = min([best, best - move, best + move], key=cost)
    if cost(best) >= (MIN_IMPROVEMENT if is_high_enough else 1) * _hidden_share(offsets, origin):
        return None
    return centre + _cartesian(best)


def _cartesian(spherical: Array) -> Array:
    heading, elevation, log_distance = spherical
    return np.exp(log_distance) * np.cos(elevation) * np.array([np.cos(heading), np.sin(heading), np.tan(elevation)])


def _hidden_share(points: Array, eye: Array, margin: int = 0) -> float:
    """The share of points that lie behind others, seen from `eye`. Both are relative to the object.

    Along an outline, one pixel holds both a near and a far surface. A `margin`, in pixels, leaves those out.
    """
    forward = unit(-eye)
    across = perpendicular(forward)
    x, y, depth = np.array([across, np.cross(forward, across), forward]) @ (points - eye).T
    half = int(2 * RADIUS / PIXEL)
    scale = norm(eye) / np.maximum(depth, NEAREST_DEPTH) / PIXEL
    row, column = (np.clip(axis * scale + half, 0, 2 * half).astype(int) for axis in (x, y))
    nearest = np.full((2 * half + 1, 2 * half + 1), np.inf)
    np.minimum.at(nearest.ravel(), row * len(nearest) + column, depth)
    if margin:
        # Closing first fills the pixels that happen to hold no sample.
        nearest = ndimage.maximum_filter(ndimage.minimum_filter(nearest, 3), 3 + 2 * margin)
    return float(np.mean(depth > nearest[row, column] + HIDDEN))
