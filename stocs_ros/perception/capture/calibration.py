"""What a `sensor_msgs/CameraInfo` says of a depth image: where the camera is, and the ray through each pixel.

A raw image is described by the camera matrix K and the distortion D. A rectified image is described by the projection
P = [K' | t], in a frame that is turned from the camera's by R. The region of interest and binning apply to both.
"""

import re
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from stocs_ros.errors import Status, StocsError
from stocs_ros.geometry.arrays import Array
from stocs_ros.geometry.pose import Pose

MOST_COEFFICIENTS = {"plumb_bob": 8, "rational_polynomial": 8, "equidistant": 4}
MAX_OFF_CENTRE = 0.2  # of the image's size; a matrix for half or twice the resolution is off by 0.25 or 0.5
SAME_PROJECTION = 0.005  # rad by which the rays of two matrices may differ: 5 mm at a metre
ROTATION_TOLERANCE = 1e-3  # calibration files round R to a few decimals
MAX_BASELINE = 2.0  # m; a larger one is in other units
UNDISTORTION_STEPS = 20
UNDISTORTION_TOLERANCE = 1e-5  # rad, far below a pixel
DIFFERENCE_STEP = 1e-6


@dataclass(frozen=True, eq=False)
class Calibration:
    """How the pixels of a depth image become points.

    Attributes:
        rays: (height, width, 3), each with z = 1, so that a point is its depth times its ray. NaN where the lens
            model has no ray.
        pose: The frame of the rays, in the frame that the image's header names.
    """

    rays: Array
    pose: Pose


def is_rectified(topic: str) -> bool:
    """A `CameraInfo` does not say whether an image is rectified. By convention its topic does, as in `image_rect`."""
    return any(word.startswith("rect") for word in re.split("[/_]", topic))


def read_calibration(info: Any, width: int, height: int, rectified: bool) -> Calibration:
    """The calibration of an image of this size.

    Args:
        info: A `CameraInfo` of ROS 2 or ROS 1.
        width: Of the image, in pixels.
        height: Of the image, in pixels.
        rectified: Whether the image has been rectified.

    Raises:
        StocsError: With `INVALID_CAPTURE`, if `info` is malformed, contradicts itself, or is for another image.
    """
    distortion = _numbers(info, "d")
    camera_matrix = _numbers(info, "k").reshape(3, 3)
    projection = _numbers(info, "p").reshape(3, 4)
    rectification = _rotation(_numbers(info, "r").reshape(3, 3))
    columns, rows = _sensor_pixels(info, width, height)
    sensor_size = np.array([info.width or columns[-1] + 1, info.height or rows[-1] + 1])

    # With no distortion, rotation or baseline there is nothing to rectify, so either matrix describes the image.
    is_ideal = not distortion.any() and rectification.magnitude() < ROTATION_TOLERANCE and not projection[:, 3].any()
    matrices = {"K": camera_matrix, "P": projection[:, :3]}
    name = _choose_matrix(matrices, "P" if rectified else "K", is_ideal, sensor_size)
    has_lens = name == "K" and not rectified
    rays = _rays(
        tuple(matrices[name][:2].ravel()),
        info.distortion_model if has_lens else "",
        tuple(distortion) if has_lens else (),
        columns,
        rows,
    )
    unrectify = rectification.inv()
    centre = unrectify.apply(_optical_centre(projection))
    return Calibration(rays, Pose(centre, unrectify.as_quat()) if rectified else Pose(centre))


def _invalid(message: str) -> StocsError:
    return StocsError(Status.INVALID_CAPTURE, message)


def _numbers(info: Any, name: str) -> Array:
    """ROS 1 spells the matrices' names in capitals."""
    values = np.array(getattr(info, name if hasattr(info, name) else name.upper()), float)
    if not np.isfinite(values).all():
        raise _invalid(f"the CameraInfo's {name.upper()} is not finite: {values.tolist()}")
    return values


def _rotation(matrix: Array) -> Rotation:
    if not matrix.any():  # left empty by many drivers of single cameras
        return Rotation.identity()
    if np.abs(matrix @ matrix.T - np.eye(3)).max() > ROTATION_TOLERANCE or np.linalg.det(matrix) < 0:
        raise _invalid(f"the CameraInfo's R is not a rotation: {matrix.ravel().tolist()}")
    return Rotation.from_matrix(matrix)


def _sensor_pixels(info: Any, width: int, height: int) -> tuple[range, range]:
    """Where the image's columns and rows lie in the full image that was calibrated."""
    across, down, roi = max(info.binning_x, 1), max(info.binning_y, 1), info.roi
    described = (roi.width or info.width) // across, (roi.height or info.height) // down
    if any(described) and described != (width, height):
        raise _invalid(
            f"the depth image is {width} x {height} but its CameraInfo describes {described[0]} x {described[1]}; "
            "check that the two topics belong together"
        )
    right, bottom = roi.x_offset + across * width, roi.y_offset + down * height
    if info.width and (right > info.width or bottom > info.height):
        raise _invalid(
            f"the CameraInfo's region of interest reaches {right} x {bottom}, beyond its size of "
            f"{info.width} x {info.height}, which must be that of the full image"
        )
    return range(roi.x_offset, right, across), range(roi.y_offset, bottom, down)


def _choose_matrix(matrices: dict[str, Array], preferred: str, is_ideal: bool, size: Array) -> str:
    """The name of the matrix to use. Simulators and resizing filters often update one and leave the other stale."""
    given = {name: matrix for name, matrix in matrices.items() if matrix[0, 0] > 0 and matrix[1, 1] > 0}
    if not given:
        raise _invalid("the camera is not calibrated: its CameraInfo has no positive focal lengths in K or P")
    if preferred in given and not is_ideal:
        given = {preferred: given[preferred]}
    described = "; ".join(
        f"{name} has fx = {matrix[0, 0]:g}, fy = {matrix[1, 1]:g}, cx = {matrix[0, 2]:g}, cy = {matrix[1, 2]:g}"
        for name, matrix in given.items()
    )
    fitting = [name for name, one in given.items() if np.abs((one[:2, 2] + 0.5) / size - 0.5).max() <= MAX_OFF_CENTRE]
    if not fitting:
        raise _invalid(
            f"the CameraInfo is not for an image of {size[0]} x {size[1]}, whose centre is far from (cx, cy): "
            f"{described}; an image that was cropped or scaled needs roi and binning set"
        )
    if len(fitting) == 1:
        return fitting[0]
    corners = np.array([[0, 0, 1], [*size, 1]]).T
    first, second = (np.linalg.solve(_pinhole(matrix), corners) for matrix in given.values())
    if np.abs(first - second).max() > SAME_PROJECTION:
        raise _invalid(f"the CameraInfo has no distortion, yet its K and P disagree, so one is stale: {described}")
    return preferred


def _pinhole(matrix: Array) -> Array:
    """The matrix with only the entries that a pinhole has, since drivers leave the others unset."""
    return np.array([matrix[0, :3], [0, *matrix[1, 1:3]], [0, 0, 1]])


def _optical_centre(projection: Array) -> Array:
    """In the rectified frame. It is not the origin for the second camera of a stereo pair."""
    if not projection[:, 3].any() or min(projection[0, 0], projection[1, 1]) <= 0:
        return np.zeros(3)
    centre = -np.linalg.solve(_pinhole(projection), projection[:, 3])
    if np.abs(centre).max() > MAX_BASELINE:
        raise _invalid(
            f"the CameraInfo's P puts the camera {np.abs(centre).max():.3g} m from its frame; Tx is -fx times the "
            "baseline in metres"
        )
    return centre


@lru_cache(maxsize=8)  # undistorting takes far longer than a frame's other decoding
def _rays(matrix: tuple[float, ...], model: str, distortion: tuple[float, ...], columns: range, rows: range) -> Array:
    fx, skew, cx, _, fy, cy = matrix
    u, v = np.meshgrid(columns, rows)
    y = (v - cy) / fy
    x = (u - cx - skew * y) / fx
    if any(distortion) or model == "equidistant":
        if model not in MOST_COEFFICIENTS or any(distortion[MOST_COEFFICIENTS[model] :]):
            raise _invalid(
                f"the CameraInfo's distortion_model {model!r} with {len(distortion)} coefficients is unknown; use "
                f"{', '.join(MOST_COEFFICIENTS)}, or send a rectified image"
            )
        x, y = _undistort(np.array([x, y]), model, np.pad(distortion, (0, 8))[:8])
    rays = np.stack([x, y, np.where(np.isnan(x), np.nan, 1)], axis=-1)
    rays.flags.writeable = False
    return rays


def _undistort(seen: Array, model: str, coefficients: Array) -> Array:
    """Invert the lens model by Newton's method. Image points are (2, ...), at unit focal length."""
    ideal = seen.copy()
    with np.errstate(all="ignore"):
        for _ in range(UNDISTORTION_STEPS):
            distorted = _distort(ideal[0], ideal[1], model, coefficients)
            error = distorted - seen
            by_x = (_distort(ideal[0] + DIFFERENCE_STEP, ideal[1], model, coefficients) - distorted) / DIFFERENCE_STEP
            by_y = (_distort(ideal[0], ideal[1] + DIFFERENCE_STEP, model, coefficients) - distorted) / DIFFERENCE_STEP
            determinant = by_x[0] * by_y[1] - by_y[0] * by_x[1]
            converged = np.abs(error).max(axis=0) < UNDISTORTION_TOLERANCE
            if converged.all():
                break
            step = np.array([by_y[1] * error[0] - by_y[0] * error[1], by_x[0] * error[1] - by_x[1] * error[0]])
            ideal -= np.where(converged, 0, step / determinant)
    # Far from the centre a polynomial folds back on itself, and a root there is no ray of the lens.
    return np.where(converged & (determinant > 0) & (by_x[0] > 0), ideal, np.nan)


def _distort(x: Array, y: Array, model: str, coefficients: Array) -> Array:
    """OpenCV's lens models, to which `CameraInfo` refers."""
    r2 = x * x + y * y
    if model == "equidistant":
        radius = np.maximum(np.sqrt(r2), np.finfo(float).tiny)
        angle = np.arctan(radius)
        return np.array([x, y]) * (angle / radius * np.polyval([*coefficients[3::-1], 1], angle**2))
    k1, k2, p1, p2, k3, k4, k5, k6 = coefficients
    radial = np.polyval([k3, k2, k1, 1], r2) / np.polyval([k6, k5, k4, 1], r2)
    return np.array(
        [
            x * radial + 2 * p1 * x * y + p2 * (r2 + 2 * x * x),
            y * radial + p1 * (r2 + 2 * y * y) + 2 * p2 * x * y,
        ]
    )
