"""The points of a PCD or PLY file, taken from its named columns."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from stocs_ros.geometry.arrays import Array

NORMAL_COLUMNS = (("nx", "ny", "nz"), ("normal_x", "normal_y", "normal_z"))
COLOUR_COLUMNS = (("red", "green", "blue"), ("diffuse_red", "diffuse_green", "diffuse_blue"), ("r", "g", "b"))
PACKED_COLOUR_COLUMNS = ("rgb", "rgba")


class FilePoints(NamedTuple):
    """Arrays (height, width, 3), exactly as written. `colours` are red, green and blue bytes."""

    points: Array
    normals: Array | None = None
    colours: Array | None = None

    @classmethod
    def from_columns(cls, columns: Mapping[str, Array], height: int = 1) -> "FilePoints":
        """Raises `ValueError` if there are no coordinates."""
        points = _stacked(columns, (("x", "y", "z"),))
        if points is None:
            raise ValueError(f"it needs the fields x, y and z, but has {', '.join(columns) or 'none'}")
        normals, colours, shape = _stacked(columns, NORMAL_COLUMNS), _colours(columns), (height, -1, 3)
        with np.errstate(invalid="ignore"):  # a signalling NaN is an invalid point like any other
            return cls(
                points.astype(float).reshape(shape),
                None if normals is None else normals.astype(float).reshape(shape),
                None if colours is None else colours.reshape(shape),
            )


def _stacked(columns: Mapping[str, Array], spellings: tuple[tuple[str, ...], ...]) -> Array | None:
    for names in spellings:
        if columns.keys() >= set(names):
            return np.column_stack([columns[name] for name in names])
    return None


def _colours(columns: Mapping[str, Array]) -> Array | None:
    for name in PACKED_COLOUR_COLUMNS:
        if name in columns and columns[name].itemsize == 4:  # blue, green, red, alpha, even where typed as a float
            packed = np.ascontiguousarray(columns[name], columns[name].dtype.newbyteorder("<"))
            return packed.view(np.uint8).reshape(-1, 4)[:, 2::-1]
    channels = _stacked(columns, COLOUR_COLUMNS)
    if channels is None:
        return None
    if channels.dtype.kind == "f":
        channels = np.nan_to_num(channels)
        channels = np.round(channels * (255 if channels.max(initial=0) <= 1 else 1))
    elif channels.itemsize == 2 and channels.max(initial=0) > 255:
        channels = channels >> 8
    return np.clip(channels.astype(float), 0, 255).astype(np.uint8)
