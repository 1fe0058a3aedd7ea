"""`sensor_msgs` clouds, depth images and masks as arrays.

Messages are read by their field names alone, so those of rclpy and those of a bag reader both work.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stocs_ros.errors import Status, StocsError
from stocs_ros.geometry.arrays import Array
from stocs_ros.geometry.pose import Pose
from stocs_ros.model.capture import Capture, ObjectMask
from stocs_ros.perception.capture.calibration import read_calibration
from stocs_ros.perception.capture.labels import as_mask

MAX_PIXELS = 20_000_000
FLOAT_FIELDS = {7: "f4", 8: "f8"}  # PointField.FLOAT32 and FLOAT64
PACKED_FIELDS = 5, 6, 7  # PointField.INT32, UINT32 and FLOAT32
MASK_ENCODINGS = {  # the type, and the channels
    "mono8": ("u1", 1),
    "8UC1": ("u1", 1),
    "mono16": ("u2", 1),
    "16UC1": ("u2", 1),
    "32SC1": ("i4", 1),
    "32FC1": ("f4", 1),
    "rgb8": ("u1", 3),
    "bgr8": ("u1", 3),
}
DEPTH_ENCODINGS = {"16UC1": ("u2", 0.001), "mono16": ("u2", 0.001), "32FC1": ("f4", 1.0), "64FC1": ("f8", 1.0)}


def invalid_capture(message: str) -> StocsError:
    return StocsError(Status.INVALID_CAPTURE, message)


def cloud_capture(cloud: Any, frame: Pose, stamp: float) -> Capture:
    """A `PointCloud2` as a capture. `frame` is the pose in the world of the frame that its header names."""
    return Capture(decode_cloud(cloud), frame, stamp, colors=cloud_colors(cloud))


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


def cloud_colors(cloud: Any) -> NDArray[np.uint8] | None:
    """The packed `rgb` or `rgba` field of a `PointCloud2` as (height, width, 3), if it has one."""
    field = next((one for one in cloud.fields if one.name in ("rgb", "rgba") and one.datatype in PACKED_FIELDS), None)
    kind = _ordered("u4", cloud.is_bigendian)
    if field is None or field.offset + kind.itemsize > cloud.point_step:
        return None
    data, row_step = _rows("cloud", cloud, cloud.point_step, cloud.row_step)
    packed: NDArray[Any] = np.ndarray(
        (cloud.height, cloud.width), kind, data, field.offset, (row_step, cloud.point_step)
    )
    return np.stack([(packed >> bits).astype(np.uint8) for bits in (16, 8, 0)], axis=-1)


def depth_capture(
    image: Any, info: Any, frame: Pose, stamp: float, rectified: bool, depth_scale: float | None = None
) -> Capture:
    """A depth image as a capture.

    Args:
        image: A `sensor_msgs/Image`.
        info: Its `CameraInfo`.
        frame: The pose in the world of the frame that the image's header names.
        stamp: When the image was taken, in seconds.
        rectified: Whether the image has been rectified.
        depth_scale: Metres per unit. By default integers are millimetres and floats metres, as in REP 118.

    Raises:
        StocsError: With `INVALID_CAPTURE`, if either message is malformed or they do not belong together.
    """
    if image.encoding not in DEPTH_ENCODINGS:
        raise invalid_capture(f"the image's encoding is {image.encoding!r}; depth is {', '.join(DEPTH_ENCODINGS)}")
    image_frame, info_frame = image.header.frame_id.lstrip("/"), info.header.frame_id.lstrip("/")
    if image_frame and info_frame and image_frame != info_frame:
        raise invalid_capture(
            f"the depth image is in the frame {image_frame!r} but its CameraInfo in {info_frame!r}; check that the two "
            "topics belong together"
        )
    code, usual_scale = DEPTH_ENCODINGS[image.encoding]
    depth = _metres(_pixels("depth image", image, code, 1)[..., 0], depth_scale or usual_scale)
    calibration = read_calibration(info, image.width, image.height, rectified)
    return Capture(depth[..., None] * calibration.rays, frame @ calibration.pose, stamp)


def decode_mask(image: Any) -> ObjectMask:
    """An `Image` as (height, width), as `as_mask` gives it. Floats are rounded, so probabilities count from a half."""
    if image.encoding not in MASK_ENCODINGS:
        raise invalid_capture(f"the mask's encoding is {image.encoding!r}; a mask is {', '.join(MASK_ENCODINGS)}")
    pixels = _pixels("mask", image, *MASK_ENCODINGS[image.encoding])
    return as_mask(np.floor(np.nan_to_num(pixels) + 0.5) if pixels.dtype.kind == "f" else pixels)


def back_project(depth: NDArray[Any], depth_scale: float, intrinsics: Mapping[str, float]) -> Array:
    """The points of a depth image, for a pinhole camera with `fx`, `fy`, `cx` and `cy`."""
    fx, fy, cx, cy = (float(intrinsics[key]) for key in ("fx", "fy", "cx", "cy"))
    if not (np.isfinite([fx, fy, cx, cy]).all() and fx > 0 and fy > 0):
        raise invalid_capture(f"the camera is not calibrated: fx = {fx:g}, fy = {fy:g}, cx = {cx:g}, cy = {cy:g}")
    height, width = depth.shape
    z = _metres(depth, depth_scale)
    with np.errstate(over="ignore"):
        return np.stack([z * ((np.arange(width) - cx) / fx), z * ((np.arange(height) - cy) / fy)[:, None], z], axis=-1)


def mark_invalid(points: Array) -> Array:
    """A copy in which the points that drivers send for no reading (NaN, infinite or zero) are all NaN."""
    with np.errstate(invalid="ignore", over="ignore"):
        marked = points.astype(float)
        size = np.abs(marked) @ np.ones(3)
    marked[~((size > 0) & (size < np.inf))] = np.nan
    return marked


def _metres(depth: NDArray[Any], depth_scale: float) -> Array:
    """NaN where there is no reading."""
    if not 0 < depth_scale < np.inf:
        raise invalid_capture(f"depth_scale must be positive, not {depth_scale:g}")
    with np.errstate(invalid="ignore", over="ignore"):
        z = depth.astype(float) * depth_scale
        z[~((z > 0) & (z < np.inf))] = np.nan
    return z


def _pixels(what: str, image: Any, code: str, channels: int) -> NDArray[Any]:
    """An image's values as (height, width, channels)."""
    kind = _ordered(code, image.is_bigendian)
    pixel_size = channels * kind.itemsize
    data, step = _rows(what, image, pixel_size, image.step)
    return np.ndarray((image.height, image.width, channels), kind, data, 0, (step, pixel_size, kind.itemsize))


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
