"""What touches the object: given contacts, a place to choose them, or the user's tool."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from stocs_ros.errors import InvalidInputError
from stocs_ros.geometry.arrays import Array, Mask, unit
from stocs_ros.model.limits import MAX_COORDINATE, require
from stocs_ros.model.tool import Part, Tool

MAX_CONTACTS = 32
MAX_TOOL_SIZE = 2.0  # m
STIFFNESSES = (10.0, 1e9)  # N/m
DEFAULT_STIFFNESS = 2000.0  # N/m; usual for a Cartesian impedance controller


@dataclass(frozen=True, eq=False, init=False)
class ManipulatorContact:
    """A contact that sticks to the object and can only push.

    Attributes:
        position: A point on the surface, in the object frame, in metres.
        normal: The direction into the object there. It is made a unit vector.

    Raises:
        InvalidInputError: If a number is not finite, or the normal is zero.
    """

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
    """A ball inside which the planner may touch the object.

    Attributes:
        center: In the object frame, in metres.
        radius: In metres.

    Raises:
        InvalidInputError: If the centre is not finite, or the radius is not positive.
    """

    center: Array
    radius: float

    def __post_init__(self) -> None:
        require(
            np.shape(self.center) == (3,) and np.isfinite(self.center).all() and 0 < self.radius < np.inf,
            "a touch region needs a finite centre and a positive radius",
        )


@dataclass(frozen=True, eq=False)
class Approach:
    """A cone of directions along which the finger or the tool may move onto the object.

    Attributes:
        direction: The cone's axis, in the world frame.
        max_angle: Its half angle, in radians.

    Raises:
        InvalidInputError: If the direction is zero, or the angle is not above 0 and at most pi.
    """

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
    """What touches the object: given contacts, a fingertip whose contacts the planner chooses, or your tool.

    Attributes:
        contacts: Up to 32 contacts for a single motion. Without any, the planner chooses them.
        max_force: The limit on the normal force at each contact, in newtons.
        radius: Of the fingertip, or of each of the tool's balls, in metres.
        touch_regions: Where the planner may touch. The default is anywhere.
        approaches: How it may move onto the object. The default is any way.
        balls: The tool, as up to 32 ball centres (B, 3) in the tool frame, in metres. That frame's z axis points
            out of the tool. A task with balls is planned in strokes.
        stiffness: Of the controller at the tool, in N/m. Without it, 2000 is assumed and the spread is wider, and
            a stroke's force is fed forward.
        shape: Set by the planner, where the tool is a robot's own shapes. The balls then lie in its tip.

    Raises:
        InvalidInputError: If a value is out of range, or there are balls and no radius.
    """

    contacts: tuple[ManipulatorContact, ...] = ()
    max_force: float = np.inf
    radius: float = 0.0
    touch_regions: tuple[TouchRegion, ...] = ()
    approaches: tuple[Approach, ...] = ()
    balls: Array | None = None
    stiffness: float | None = None
    shape: Tool | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        require(self.max_force > 0, f"manipulator.max_force must be positive, not {self.max_force:g}")
        require(0 <= self.radius <= 0.5, f"manipulator.radius must be from 0 to 0.5 m, not {self.radius:g}")
        require(
            len(self.contacts) <= MAX_CONTACTS,
            f"there are {len(self.contacts)} manipulator contacts; the limit is {MAX_CONTACTS}",
        )
        require(
            self.stiffness is None or STIFFNESSES[0] <= self.stiffness <= STIFFNESSES[1],
            f"manipulator.stiffness is from {STIFFNESSES[0]:g} to {STIFFNESSES[1]:g} N/m, not {self.stiffness}",
        )
        if self.balls is not None:
            vars(self)["balls"] = _ball_centres(self.balls, self.radius)

    @property
    def tool_balls(self) -> Array:
        """The ball centres (B, 3) in the tool frame. Where none are given, the tool is one ball at its origin."""
        return np.zeros((1, 3)) if self.balls is None else self.balls

    @cached_property
    def tool(self) -> Tool:
        """All that may touch the object."""
        return self.shape or Tool(tuple(Part(centre[None], self.radius) for centre in self.tool_balls))

    @property
    def tool_stiffness(self) -> float:
        """The stiffness in N/m that set points are made for."""
        return self.stiffness or DEFAULT_STIFFNESS

    def may_approach(self, directions: Array) -> Mask:
        """Whether it may move onto the object along each of the world's unit `directions` (N, 3)."""
        within = [directions @ unit(cone.direction) >= np.cos(cone.max_angle) - 1e-9 for cone in self.approaches]
        return np.any(within, axis=0) if within else np.ones(len(directions), bool)


def _ball_centres(balls: ArrayLike, radius: float) -> Array:
    try:
        centres = np.array(balls, float)
    except (TypeError, ValueError):
        raise InvalidInputError("manipulator.balls must be a list of [x, y, z] centres") from None
    require(centres.size > 0, "manipulator.balls is empty: a tool needs at least one ball, such as [[0, 0, 0]]")
    require(centres.shape[1:] == (3,), "manipulator.balls must be a list of [x, y, z] centres")
    require(len(centres) <= MAX_CONTACTS, f"manipulator.balls has {len(centres)} balls; the limit is {MAX_CONTACTS}")
    require(
        (np.abs(centres) <= MAX_TOOL_SIZE).all(),
        f"manipulator.balls must lie within {MAX_TOOL_SIZE:g} m of the tool frame; the unit is metres",
    )
    require(radius > 0, "manipulator.balls needs a manipulator.radius above zero")
    require(len(np.unique(centres, axis=0)) == len(centres), "manipulator.balls lists the same centre twice")
    return centres
