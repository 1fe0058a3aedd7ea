"""The object that is moved: its shape and its mass properties."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from stocs_ros.errors import require_kind
from stocs_ros.geometry.arrays import Array, dot
from stocs_ros.geometry.limits import OBJECT_SIZES, in_millimetres
from stocs_ros.geometry.mass import uniform_mass_properties
from stocs_ros.geometry.shape import Shape
from stocs_ros.model.limits import require

CENTRE_SLACK = 0.05  # of the size, by which the centre of mass may lie outside the bounding box


@dataclass(frozen=True, eq=False, init=False)
class Body:
    """The moved object. A centre of mass or an inertia that is not given follows from uniform density.

    Attributes:
        shape: Its surface, in the object frame.
        mass: In kilograms.
        center_of_mass: In the object frame, in metres.
        inertia: The 3 x 3 matrix about the centre of mass, in the object's axes, in kg m^2.

    Raises:
        InvalidInputError: If the size is not from 2 mm to 5 m, or no body of this shape has such mass properties.
    """

    shape: Shape
    mass: float
    center_of_mass: Array
    inertia: Array

    def __init__(
        self, shape: Shape, mass: float, center_of_mass: ArrayLike | None = None, inertia: ArrayLike | None = None
    ) -> None:
        check_object_size(shape)
        check_mass_properties(mass, center_of_mass, inertia)
        lower, upper = shape.points.min(axis=0), shape.points.max(axis=0)
        size = (upper - lower).max()
        if center_of_mass is None or inertia is None:
            centroid, uniform_inertia = uniform_mass_properties(shape, mass)
        centre = centroid if center_of_mass is None else np.array(center_of_mass, float)
        moments = uniform_inertia if inertia is None else np.array(inertia, float)
        require(
            np.all((centre >= lower - CENTRE_SLACK * size) & (centre <= upper + CENTRE_SLACK * size)),
            f"center_of_mass {centre.tolist()} lies outside the object, which spans "
            f"{lower.round(4).tolist()} to {upper.round(4).tolist()} in its own frame",
        )
        most = mass * float(dot(upper - lower, upper - lower))
        require(
            np.trace(moments) <= 2 * most,
            f"the inertia is impossible: no {mass:g} kg object of this size has a moment above {most:.3g} kg m^2",
        )
        vars(self).update(shape=shape, mass=float(mass), center_of_mass=centre, inertia=moments)


def check_object_size(shape: Shape) -> None:
    require_kind(shape, Shape, "the object's shape")
    size = float(np.ptp(shape.points, axis=0).max())
    if size > OBJECT_SIZES[1]:
        raise in_millimetres("the object", size)
    require(size >= OBJECT_SIZES[0], f"the object is only {size:.3g} m across; check its scale")


def check_mass_properties(mass: float, center_of_mass: ArrayLike | None, inertia: ArrayLike | None) -> None:
    """Refuse values that no rigid body has, whatever its shape."""
    require(1e-6 <= mass <= 1e5, f"mass must be positive, from 1e-6 to 1e5 kg, not {mass:g}")
    if center_of_mass is not None:
        centre = np.asarray(center_of_mass, float)
        require(centre.shape == (3,) and np.isfinite(centre).all(), "center_of_mass needs three finite numbers")
    if inertia is not None:
        matrix = np.asarray(inertia, float)
        require(matrix.shape == (3, 3) and np.isfinite(matrix).all(), "inertia needs 3 x 3 finite numbers")
        require(np.abs(matrix - matrix.T).max() <= 1e-3 * np.abs(matrix).max(), "the inertia is not symmetric")
        low, middle, high = np.linalg.eigvalsh(matrix)
        require(
            low > 0 and low + middle >= 0.99 * high,
            f"the inertia is impossible: its principal moments {low:.3g}, {middle:.3g} and {high:.3g} must be "
            "positive, and no one may exceed the sum of the others",
        )
