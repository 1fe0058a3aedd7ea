"""Depth captures on disk: PCD and PLY clouds, depth images and masks."""

import io
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from stocs_ros.errors import InvalidInputError
from stocs_ros.files.atomic import write_atomically
from stocs_ros.files.formats.geometry import read_points
from stocs_ros.geometry.arrays import Array
from stocs_ros.model.capture import ObjectMask
from stocs_ros.perception.capture.decode import (
    MAX_PIXELS,
    back_project,
    invalid_capture,
    mark_invalid,
)
from stocs_ros.perception.capture.labels import as_mask, mask_pixels


def read_cloud(path: Path | str) -> tuple[Array, Array | None]:
    """A PCD or PLY file's points and its colours, if it has any, each as (height, width, 3).

    The points are taken as written: a PCD's VIEWPOINT is ignored.
    """
    path = _existing(path)
    if path.suffix.lower() not in (".pcd", ".ply"):
        raise InvalidInputError(f"{path}: a captured cloud is a .pcd or a .ply file")
    cloud = read_points(path)
    return mark_invalid(cloud.points), cloud.colours


def write_cloud(points: Array, path: Path | str, colors: Array | None = None) -> None:
    """Write (height, width, 3) as an organised PCD, in single precision where that loses nothing."""
    height, width, _ = points.shape
    size = 4 if np.array_equal(points.astype(np.float32), points, equal_nan=True) else 8
    columns = {name: points[..., i].astype(f"<f{size}") for i, name in enumerate("xyz")}
    if colors is not None:
        columns["rgb"] = (colors @ [1 << 16, 1 << 8, 1]).astype("<u4")
    header = {
        "VERSION": ["0.7"],
        "FIELDS": columns,
        "SIZE": [column.itemsize for column in columns.values()],
        "TYPE": [column.dtype.kind.upper() for column in columns.values()],
        "COUNT": [1] * len(columns),
        "WIDTH": [width],
        "HEIGHT": [height],
        "VIEWPOINT": [0, 0, 0, 1, 0, 0, 0],
        "POINTS": [width * height],
        "DATA": ["binary"],
    }
    text = "".join(f"{key} {' '.join(map(str, values))}\n" for key, values in header.items())
    write_atomically(Path(path), text.encode() + np.rec.fromarrays(list(columns.values())).tobytes())


def read_depth(path: Path | str, depth_scale: float, intrinsics: Mapping[str, float]) -> Array:
    """A depth image as (height, width, 3). `depth_scale` is metres per unit; `intrinsics` has fx, fy, cx, cy."""
    with _open_image(path, "depth image") as image:
        if not image.mode.startswith(("I", "F")):
            raise invalid_capture(f"{path}: a depth image has one channel of 16 or 32 bits, not mode {image.mode}")
        depth = np.asarray(image)
    return back_project(depth, depth_scale, intrinsics)


def read_mask(path: Path | str) -> ObjectMask:
    """An image as (height, width), as `as_mask` gives it. Transparent pixels count as zero."""
    with _open_image(path, "mask") as image:
        values, bands = np.atleast_3d(np.nan_to_num(np.asarray(image))), image.getbands()
    return as_mask(values[..., :-1] * (values[..., -1:] != 0) if bands[-1] == "A" else values)


def write_mask(mask: ObjectMask, path: Path | str) -> None:
    """Write (height, width) as a PNG that is white on the object, or that holds the labels in 16 bits."""
    from PIL import Image

    png = io.BytesIO()
    Image.fromarray(mask_pixels(mask)).save(png, format="png")
    write_atomically(Path(path), png.getvalue())


@contextmanager
def _open_image(path: Path | str, kind: str) -> Iterator[Any]:
    """PIL decodes lazily, so its errors are caught around the caller's use of the image too."""
    from PIL import Image

    path = _existing(path)
    try:
        with Image.open(path) as image:
            if image.width * image.height > MAX_PIXELS:
                raise invalid_capture(f"{path}: it is {image.width} x {image.height}; the limit is {MAX_PIXELS:,}")
            yield image
    except (OSError, SyntaxError, ValueError, Image.DecompressionBombError) as error:
        raise invalid_capture(f"{path}: not a readable {kind}: {error}") from None


def _existing(path: Path | str) -> Path:
    if not Path(path).exists():
        raise InvalidInputError(f"the file {path} does not exist")
    return Path(path)
