"""Depth captures on disk: PCD and PLY clouds, and depth images."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from stocs_ros.errors import InvalidInputError
from stocs_ros.files.atomic import write_atomically
from stocs_ros.files.geometry import read_points
from stocs_ros.geometry.arrays import Array
from stocs_ros.perception.capture.decode import (
    MAX_PIXELS,
    back_project,
    invalid_capture,
    mark_invalid,
)


def read_cloud(path: Path | str) -> Array:
    """A PCD or PLY file as (height, width, 3). The points are taken as written: a PCD's VIEWPOINT is ignored."""
    path = _existing(path)
    if path.suffix.lower() not in (".pcd", ".ply"):
        raise InvalidInputError(f"{path}: a captured cloud is a .pcd or a .ply file")
    return mark_invalid(read_points(path).points)


def write_cloud(points: Array, path: Path | str) -> None:
    """Write (height, width, 3) as an organised PCD, in single precision where that loses nothing."""
    height, width, _ = points.shape
    size = 4 if np.array_equal(points.astype(np.float32), points, equal_nan=True) else 8
    header = (
        f"VERSION 0.7\nFIELDS x y z\nSIZE {size} {size} {size}\nTYPE F F F\nCOUNT 1 1 1\nWIDTH {width}\n"
        f"HEIGHT {height}\nVIEWPOINT 0 0 0 1 0 0 0\nPOINTS {width * height}\nDATA binary\n"
    )
    write_atomically(Path(path), header.encode() + points.astype(f"<f{size}").tobytes())


def read_depth(path: Path | str, depth_scale: float, intrinsics: Mapping[str, float]) -> Array:
    """A depth image as (height, width, 3). `depth_scale` is metres per unit; `intrinsics` has fx, fy, cx, cy."""
    from PIL import Image

    path = _existing(path)
    try:
        with Image.open(path) as image:
            if not image.mode.startswith(("I", "F")):
                raise invalid_capture(f"{path}: a depth image has one channel of 16 or 32 bits, not mode {image.mode}")
            if image.width * image.height > MAX_PIXELS:
                raise invalid_capture(f"{path}: it is {image.width} x {image.height}; the limit is {MAX_PIXELS:,}")
            depth = np.asarray(image)
    except (OSError, SyntaxError, ValueError, Image.DecompressionBombError) as error:
        raise invalid_capture(f"{path}: not a readable depth image: {error}") from None
    return back_project(depth, depth_scale, intrinsics)


def _existing(path: Path | str) -> Path:
    if not Path(path).exists():
        raise InvalidInputError(f"the file {path} does not exist")
    return Path(path)
