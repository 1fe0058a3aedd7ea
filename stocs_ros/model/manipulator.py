"""What touches the object: given contacts, a place to choose them, or the user's tool."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from stocs_ros.geometry.arrays import Array, unit
from stocs_ros.model.limits import MAX_COORDINATE, require

MAX_CONTACTS = 32


@dataclass(frozen=True, eq=False, init=False)
class ManipulatorContact:
    """A sticking, push-only contact in the object frame. The normal points into the object."""

    position: Array
    normal: Array

    def __init__(self, position: ArrayLike, normal: ArrayLike) -> None:
        position, normal = np.array(position, float), np.array(normal, float)
        require(
            position.shape == normal.shape == (3,) and np.isfinite([position, normal]).all() and normal.any(),
            "a manipulator contact needs a finite position and a normal that is not zero",
        )
        require(np.abs(position).max() <= MAX_COORDINATE, f"a manipulator contact lies beyond {MAX_COORDINATE:g} m")
        vars(self).update(position=position, normal=unit(normal))


@dataclass(frozen=True, eq=False)
class TouchRegion:
    """A ball, in the object frame, inside which the planner may place contacts."""

    center: Array
    radius: float

    def __post_init__(self) -> None:
        require(
            np.shape(self.center) == (3,) and np.isfinite(self.center).all() and 0 < self.radius < np.inf,
            "a touch region needs a finite centre and a positive radius",
        )


@dataclass(frozen=True, eq=False)
class Approach:
    """A cone of world directions along which the finger may move onto the object at the start."""

    direction: Array
    max_angle: float

    def __post_init__(self) -> None:
        require(
            np.shape(self.direction) == (3,) and 0 < np.linalg.norm(self.direction) < np.inf,
            "an approach needs a finite direction that is not zero",
        )
        require(0 < self.max_angle <= np.pi, f"an approach's max_angle is from 0 to pi rad, not {self.max_angle:g}")


@dataclass(frozen=True, eq=False)
class Manipulator:
    """The robot's touch. With no contacts the planner chooses them, within the regions and approaches."""

    contacts: tuple[ManipulatorContact, ...] = ()
    max_force: float = np.inf
    radius: float = 0.0
    touch_regions: tuple[TouchRegion, ...] = ()
    approaches: tuple[Approach, ...] = ()

    def __post_init__(self) -> None:
        require(self.max_force > 0, f"manipulator.max_force must be positive, not {self.max_force:g}")
        require(0 <= self.radius <= 0.5, f"manipulator.radius must be from 0 to 0.5 m, not {self.radius:g}")
        require(
            len(self.contacts) <= MAX_CONTACTS,
            f"there are {len(self.contacts)} manipulator contacts; the limit is {MAX_CONTACTS}",
        )
