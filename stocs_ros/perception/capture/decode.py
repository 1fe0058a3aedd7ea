"""`sensor_msgs` clouds and depth images as arrays of points.

Messages are read by their field names alone, so those of rclpy and those of a bag reader both work.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stocs_ros.errors import Status, StocsError
from stocs_ros.geometry.arrays import Array

MAX_PIXELS = 20_000_000
FLOAT_FIELDS = {7: "f4", 8: "f8"}  # PointField.FLOAT32 and FLOAT64
DEPTH_ENCODINGS = {"16UC1": ("u2", 0.001), "mono16": ("u2", 0.001), "32FC1": ("f4", 1.0), "64FC1": ("f8", 1.0)}


def invalid_capture(message: str) -> StocsError:
    return StocsError(Status.INVALID_CAPTURE, message)


def decode_cloud(cloud: Any) -> Array:
    """A `PointCloud2` as (height, width, 3), with NaN for each invalid point."""
    return mark_invalid(cloud_columns(cloud))


def cloud_columns(cloud: Any, names: Sequence[str] = ("x", "y", "z")) -> Array:
    """Floating-point fields of a `PointCloud2` as (height, width, fields), exactly as sent."""
    fields = {field.name: field for field in cloud.fields}
    if not fields.keys() >= set(names):
        raise invalid_capture(f"the cloud needs the fields {', '.join(names)}; it has {', '.join(fields) or 'none'}")
    data, row_step = _rows("cloud", cloud, cloud.point_step, cloud.row_step)
    columns = []
    for field in map(fields.__getitem__, names):
        if field.datatype not in FLOAT_FIELDS:
            raise invalid_capture(f"the cloud's {field.name} has datatype {field.datatype}, not FLOAT32 or FLOAT64")
        kind = _ordered(FLOAT_FIELDS[field.datatype], cloud.is_bigendian)
        if field.offset + kind.itemsize > cloud.point_step:
            raise invalid_capture(
                f"the cloud's {field.name}, at offset {field.offset}, does not fit its point_step of {cloud.point_step}"
            )
        columns.append(np.ndarray((cloud.height, cloud.width), kind, data, field.offset, (row_step, cloud.point_step)))
    with np.errstate(invalid="ignore"):  # stray bytes can spell a signalling NaN
        return np.stack(columns, axis=-1, dtype=float)


def decode_depth(image: Any, info: Any, depth_scale: float | None = None) -> Array:
    """A rectified depth `Image` and its `CameraInfo` as (height, width, 3), with NaN for each invalid pixel.

    `depth_scale` is metres per unit. By default integers are millimetres and floats metres, as in REP 118.
    """
    if image.encoding not in DEPTH_ENCODINGS:
        raise invalid_capture(f"the image's encoding is {image.encoding!r}; depth is {', '.join(DEPTH_ENCODINGS)}")
    code, usual_scale = DEPTH_ENCODINGS[image.encoding]
    kind = _ordered(code, image.is_bigendian)
    data, step = _rows("depth image", image, kind.itemsize, image.step)
    depth: Array = np.ndarray((image.height, image.width), kind, data, 0, (step, kind.itemsize))
    return back_project(depth, depth_scale or usual_scale, _intrinsics(info, image.width, image.height))


def back_project(depth: NDArray[Any], depth_scale: float, intrinsics: Mapping[str, float]) -> Array:
    """The points of a depth image, for a pinhole camera with `fx`, `fy`, `cx` and `cy`."""
    fx, fy, cx, cy = (float(intrinsics[key]) for key in ("fx", "fy", "cx", "cy"))
    if not (np.isfinite([fx, fy, cx, cy]).all() and fx > 0 and fy > 0):
        raise invalid_capture(f"the camera is not calibrated: fx = {fx:g}, fy = {fy:g}, cx = {cx:g}, cy = {cy:g}")
    if not 0 < depth_scale < np.inf:
        raise invalid_capture(f"depth_scale must be positive, not {depth_scale:g}")
    height, width = depth.shape
    with np.errstate(invalid="ignore", over="ignore"):
        z = depth.astype(float) * depth_scale
        z[~((z > 0) & (z < np.inf))] = np.nan
        return np.stack([z * ((np.arange(width) - cx) / fx), z * ((np.arange(height) - cy) / fy)[:, None], z], axis=-1)


def mark_invalid(points: Array) -> Array:
    """A copy in which the points that drivers send for no reading (NaN, infinite or zero) are all NaN."""
    with np.errstate(invalid="ignore", over="ignore"):
        marked = points.astype(float)
        size = np.abs(marked) @ np.ones(3)
    marked[~((size > 0) & (size < np.inf))] = np.nan
    return marked


def _ordered(code: str, big_endian: bool) -> np.dtype[Any]:
    return np.dtype((">" if big_endian else "<") + code)


def _rows(what: str, message: Any, item_size: int, declared_step: int) -> tuple[NDArray[np.uint8], int]:
    """The bytes, and the true length of a row: filters often leave the declared one zero or stale."""
    width, height = int(message.width), int(message.height)
    if not width or not height:
        raise invalid_capture(f"the {what} is empty: it is {width} x {height}")
    if width * height > MAX_PIXELS:
        raise invalid_capture(f"the {what} is {width} x {height}; the limit is {MAX_PIXELS:,} points")
    data = np.frombuffer(bytes(message.data) if isinstance(message.data, list) else message.data, np.uint8)
    packed = width * int(item_size)
    if len(data) < packed * height:
        raise invalid_capture(
            f"the {what}'s data is shorter than declared: {len(data):,} bytes for {width} x {height} "
            f"points of {item_size} bytes"
        )
    if len(data) == packed * height or height == 1:
        return data, packed
    if declared_step >= packed and 0 <= len(data) - declared_step * (height - 1) - packed < declared_step:
        return data, int(declared_step)
    if len(data) % height == 0 and (declared_step <= packed or len(data) > declared_step * height):
        return data, len(data) // height
    raise invalid_capture(
        f"the {what}'s data is {'shorter' if len(data) < declared_step * height else 'longer'} than declared: "
        f"{len(data):,} bytes for {height} rows of {max(declared_step, packed):,} bytes"
    )


def _intrinsics(info: Any, width: int, height: int) -> dict[str, float]:
    """The rectified image's projection, after the region of interest and binning."""
    fx, cx, fy, cy = (info.p[i] for i in (0, 2, 5, 6)) if info.p[0] else (info.k[i] for i in (0, 2, 4, 5))
    across, down, roi = max(info.binning_x, 1), max(info.binning_y, 1), info.roi
    described = (roi.width or info.width) // across, (roi.height or info.height) // down
    if any(described) and described != (width, height):
        raise invalid_capture(
            f"the depth image is {width} x {height} but its CameraInfo describes {described[0]} x {described[1]}; "
            "check that the two topics belong together"
        )
    return {"fx": fx / across, "fy": fy / down, "cx": (cx - roi.x_offset) / across, "cy": (cy - roi.y_offset) / down}
