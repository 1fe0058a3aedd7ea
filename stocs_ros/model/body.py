"""The object that is moved: its shape and its mass properties."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from stocs_ros.geometry.arrays import Array, dot
from stocs_ros.geometry.mass import uniform_mass_properties
from stocs_ros.geometry.shape import Shape
from stocs_ros.model.limits import require

OBJECT_SIZES = (0.002, 5.0)  # m; beyond these the unit is almost surely wrong


@dataclass(frozen=True, eq=False, init=False)
class Body:
    """The moved object. The inertia is about the centre of mass; both are in the object frame."""

    shape: Shape
    mass: float
    center_of_mass: Array
    inertia: Array

    def __init__(
        self, shape: Shape, mass: float, center_of_mass: ArrayLike | None = None, inertia: ArrayLike | None = None
    ) -> None:
        """What is not given follows from uniform density."""
        check_mass_properties(mass, center_of_mass, inertia)
        lower, upper = shape.points.min(axis=0), shape.points.max(axis=0)
        size = (upper - lower).max()
        require(
            size <= OBJECT_SIZES[1],
            f"the object is {size:.4g} m across, over the limit of {OBJECT_SIZES[1]:g} m; "
            "if it is in millimetres, set scale: 0.001",
        )
        require(size >= OBJECT_SIZES[0], f"the object is only {size:.3g} m across; check its scale")
        if center_of_mass is None or inertia is None:
            centroid, uniform_inertia = uniform_mass_properties(shape, mass)
        centre = centroid if center_of_mass is None else np.array(center_of_mass, float)
        moments = uniform_inertia if inertia is None else np.array(inertia, float)
        require(
            np.all((centre >= lower - 0.05 * size) & (centre <= upper + 0.05 * size)),
            f"center_of_mass {centre.tolist()} lies outside the object, which spans "
            f"{lower.round(4).tolist()} to {upper.round(4).tolist()} in its own frame",
        )
        most = mass * float(dot(upper - lower, upper - lower))
        require(
            np.trace(moments) <= 2 * most,
            f"the inertia is impossible: no {mass:g} kg object of this size has a moment above {most:.3g} kg m^2",
        )
        vars(self).update(shape=shape, mass=float(mass), center_of_mass=centre, inertia=moments)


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
