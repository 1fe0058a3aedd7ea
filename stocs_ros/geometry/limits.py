"""The limits on geometry, which hold whether it comes from a file, a goal or Python."""

import numpy as np
from numpy.typing import ArrayLike

from stocs_ros.errors import InvalidInputError
from stocs_ros.geometry.arrays import Array

MAX_COORDINATE = 1e7  # m; map coordinates fit, and a micrometre is still resolved
OBJECT_SIZES = (0.002, 5.0)  # m; beyond these the unit is almost surely wrong
# A larger mesh or cloud is a floor, a wall or a room, or else a small thing in millimetres. The first kind is low, and
# lies about the object. The second is taller than a hall, or far away.
USUAL_SOLID_SIZE, HALL_HEIGHT = 25.0, 15.0  # m
MAX_SOLID_SIZE = 200.0  # m
CONFIRM_UNIT = "; if not, confirm the unit (scale: 1 in a task file, in_metres=True in Python) or send it in parts"


def coordinates(values: ArrayLike, name: str) -> Array:
    """`values` as an array of floats, none of them wild."""
    try:
        array = np.array(values, float, order="C")
    except (TypeError, ValueError):
        raise InvalidInputError(f"{name} must be numbers, in rows of equal length") from None
    wild = array[~(np.abs(array) <= MAX_COORDINATE)]
    if len(wild):
        raise InvalidInputError(f"{name}: a coordinate is {wild[0]:g}: not finite, or beyond {MAX_COORDINATE:g} m")
    return array


def in_millimetres(name: str, size: float, otherwise: str = "") -> InvalidInputError:
    return InvalidInputError(
        f"{name} is {size:.4g} m across; if it is in millimetres, convert it to metres "
        f"(in a task file, set scale: 0.001){otherwise}"
    )


def check_solid_size(points: Array, name: str, in_metres: bool) -> None:
    extent = np.ptp(points, axis=0)
    if extent.max() > MAX_SOLID_SIZE:
        raise in_millimetres(name, extent.max())
    if extent.max() > USUAL_SOLID_SIZE and extent[2] > HALL_HEIGHT and not in_metres:
        raise in_millimetres(name, extent.max(), CONFIRM_UNIT)
