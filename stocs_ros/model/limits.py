"""The checks that the values of a task share."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from stocs_ros.errors import InvalidInputError
from stocs_ros.geometry.arrays import Array
from stocs_ros.geometry.limits import MAX_COORDINATE as MAX_COORDINATE

MAX_SOLIDS = 1000


def require(holds: bool | np.bool_, message: str) -> None:
    if not holds:
        raise InvalidInputError(message)


def three_numbers(value: ArrayLike, name: str) -> Array:
    array = np.array(value, float)
    require(array.shape in ((), (1,), (3,)), f"{name} is one number or three, not {array.tolist()}")
    return np.broadcast_to(array, 3).copy()
