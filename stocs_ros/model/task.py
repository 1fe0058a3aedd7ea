"""What the planner is asked. Each value refuses, by name, what makes no physical sense."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from enum import StrEnum
from typing import Any, TypeVar

import numpy as np

from stocs_ros.errors import require_kind
from stocs_ros.geometry.arrays import Array, norm
from stocs_ros.geometry.solids import Box, MeshSolid, Solid
from stocs_ros.model.body import Body
from stocs_ros.model.goal import Region
from stocs_ros.model.gripper import Gripper
from stocs_ros.model.limits import MAX_SOLIDS, require, three_numbers
from stocs_ros.model.manipulator import Manipulator
from stocs_ros.model.robot import Robot

GRAVITY = np.array([0.0, 0.0, -9.81])
MAX_STEPS = 1000
MAX_STROKES = 100
MAX_TIME_STEP = 1e4
MAX_FRICTION = 10.0
CONTACT_SURFACE_DISTANCE = 0.005

Interval = tuple[float, float]
_NEEDS_STROKES = "needs a task in strokes: give manipulator.balls, max_strokes or a robot"


class Dynamics(StrEnum):
    """What the forces on the object sum to: zero if quasi-static, and `M v / time_step` if quasi-dynamic."""

    QUASI_STATIC = "quasi_static"
    QUASI_DYNAMIC = "quasi_dynamic"


@dataclass(frozen=True)
class Friction:
    """Coulomb coefficients between the object and each of the two things that touch it.

    Attributes:
        environment: Against every solid of the environment.
        manipulator: Against the finger or the tool.

    Raises:
        InvalidInputError: If one is not from 0 to 10.
    """

    environment: float = 0.5
    manipulator: float = 1.0

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            require(0 <= value <= MAX_FRICTION, f"friction.{name} must be from 0 to {MAX_FRICTION:g}, not {value:g}")


@dataclass(frozen=True, eq=False)
class Bounds:
    """Limits on the object's motion. Each is one number, or three for the world's axes. The default is no limit.

    Attributes:
        min_position: Of the object frame, in metres.
        max_position: Likewise.
        max_rotation: On the rotation vector of `R R_start^-1`, in radians. Strokes ignore it.
        max_linear_velocity: Of the object frame, in m/s.
        max_angular_velocity: In rad/s.

    Raises:
        InvalidInputError: If a minimum exceeds its maximum, or another limit is negative.
    """

    min_position: Array = field(default_factory=lambda: np.full(3, -np.inf))
    max_position: Array = field(default_factory=lambda: np.full(3, np.inf))
    max_rotation: Array = field(default_factory=lambda: np.full(3, np.inf))
    max_linear_velocity: Array = field(default_factory=lambda: np.full(3, np.inf))
    max_angular_velocity: Array = field(default_factory=lambda: np.full(3, np.inf))

    def __post_init__(self) -> None:
        vars(self).update({name: three_numbers(value, f"bounds.{name}") for name, value in vars(self).items()})
        require((self.min_position <= self.max_position).all(), "bounds.min_position exceeds bounds.max_position")
        for name in "max_rotation", "max_linear_velocity", "max_angular_velocity":
            require((getattr(self, name) >= 0).all(), f"bounds.{name} must not be negative")


@dataclass(frozen=True)
class Ranges:
    """What the true values may be.

    A single motion must hold at the extremes, and takes a value without a range as exact. Strokes are predicted with
    values drawn from the ranges, and assume a usual error for a value without one.

    Attributes:
        environment_friction: The least and the greatest coefficient.
        manipulator_friction: Likewise.
        mass: The least and the greatest, in kilograms.
        center_of_mass: The distance by which it may be off, in metres.
        start_position: For strokes, the distance within which the start is right nine times in ten, in metres.
        start_orientation: For strokes, the same for the start's heading, in radians.
        pressure: For strokes, how uneven the pressure and friction under the object may be, from 0 to 3.
            The default is 1.

    Raises:
        InvalidInputError: If an interval is reversed, or a value is out of range.
    """

    environment_friction: Interval | None = None
    manipulator_friction: Interval | None = None
    mass: Interval | None = None
    center_of_mass: float = 0.0
    start_position: float | None = None
    start_orientation: float | None = None
    pressure: float | None = None

    def __post_init__(self) -> None:
        for name in "environment_friction", "manipulator_friction", "mass":
            if (interval := getattr(self, name)) is not None:
                require(
                    len(interval) == 2 and 0 <= interval[0] <= interval[1] < np.inf,
                    f"ranges.{name} is [low, high] with 0 <= low <= high, not {list(interval)}",
                )
        require(self.mass is None or self.mass[0] > 0, "ranges.mass must stay above zero")
        require(0 <= self.center_of_mass < np.inf, "ranges.center_of_mass is a distance, zero or more")
        for name, most in ("start_position", 0.1), ("start_orientation", 1.0), ("pressure", 3.0):
            value = getattr(self, name)
            require(value is None or 0 <= value <= most, f"ranges.{name} must be from 0 to {most:g}, not {value}")


@dataclass(frozen=True, eq=False, kw_only=True)
class Motion:
    """Everything about a task but the object itself. A planar motion stays in the world's x-z plane."""

    start: Region
    goal: Region
    environment: tuple[Solid, ...] = ()
    friction: Friction = Friction()
    manipulator: Manipulator = Manipulator()
    steps: int = 10
    time_step: float = 0.1
    dynamics: Dynamics = Dynamics.QUASI_STATIC
    planar: bool = False
    bounds: Bounds = field(default_factory=Bounds)
    ranges: Ranges = Ranges()
    max_strokes: int | None = None
    max_fall: float = 0.0
    robot: Robot | None = None
    hold: bool = False
    graspable: Gripper | None = None
    move_neighbours: bool = False

    def __post_init__(self) -> None:
        kinds = {"start": Region, "goal": Region, "friction": Friction, "manipulator": Manipulator}
        for name, kind in (kinds | {"environment": Sequence, "bounds": Bounds, "ranges": Ranges}).items():
            require_kind(getattr(self, name), kind, name)
        for i, solid in enumerate(self.environment):
            require_kind(solid, Solid, f"environment[{i}]")
        require(len(self.environment) <= MAX_SOLIDS, f"the environment has over {MAX_SOLIDS} solids")
        require(isinstance(self.steps, int | np.integer), f"steps must be a whole number, not {self.steps!r}")
        require(1 <= self.steps <= MAX_STEPS, f"steps must be from 1 to {MAX_STEPS}, not {self.steps}")
        require(1e-4 <= self.time_step <= MAX_TIME_STEP, f"time_step is from 1e-4 to 1e4 s, not {self.time_step:g}")
        require(self.dynamics in tuple(Dynamics), f"dynamics is {' or '.join(Dynamics)}, not {self.dynamics!r}")
        _require_inside("environment_friction", self.friction.environment, self.ranges.environment_friction)
        _require_inside("manipulator_friction", self.friction.manipulator, self.ranges.manipulator_friction)
        if self.planar:
            for name, pose in ("start", self.start.pose), ("goal", self.goal.pose):
                require(
                    np.abs([pose.position[1], *pose.orientation[[0, 2]]]).max() < 1e-6,
                    f"the task is planar, so its {name} must have y = 0 and turn about y alone",
                )

        self._check_strokes()
        self._check_movables()

    @property
    def in_strokes(self) -> bool:
        """Whether the task is planned as strokes of the user's tool."""
        return self.manipulator.balls is not None or self.max_strokes is not None or self.robot is not None

    def _check_strokes(self) -> None:
        require(
            self.max_strokes is None or 1 <= self.max_strokes <= MAX_STROKES,
            f"max_strokes must be from 1 to {MAX_STROKES}, not {self.max_strokes}",
        )
        require(0 <= self.max_fall < np.inf, f"max_fall is a distance, zero or more, not {self.max_fall:g}")
        start = self.start.position_tolerance, self.start.orientation_tolerance
        require(np.isfinite(start).all(), "the start's tolerances must be finite: only a goal may have a free axis")
        if self.robot is not None:
            require_kind(self.robot, Robot, "robot")
        if self.graspable is not None:
            require_kind(self.graspable, Gripper, "graspable")
            require(self.in_strokes, f"a graspable goal {_NEEDS_STROKES}")
            require(not self.hold, "a graspable goal is one at which the object rests, so it cannot go with hold")
        if self.in_strokes:
            require(not self.planar, "strokes are planned in 3D: remove planar, or balls, max_strokes and robot")
            require(
                not self.manipulator.contacts,
                "manipulator.contacts cannot be given for strokes: the planner chooses where the tool touches; "
                "use touch_regions to restrict it",
            )

    def _check_movables(self) -> None:
        """A seen thing is several meshes of one name."""
        require(self.in_strokes or not self.move_neighbours, f"move_neighbours {_NEEDS_STROKES}")
        names = Counter(solid.name for solid in self.environment)
        for solid in (solid for solid in self.environment if solid.movable):
            require(self.in_strokes, f"{solid.label} is movable, which {_NEEDS_STROKES}")
            is_box = isinstance(solid, Box)
            require(is_box or (isinstance(solid, MeshSolid) and solid.loose), f"{solid.label} is movable, but no box")
            require(
                bool(solid.name) and not (is_box and names[solid.name] > 1),
                f"{solid.label} is movable, so it needs a name of its own, by which a stroke can say what it moves",
            )

    def motion_fields(self) -> dict[str, Any]:
        """The fields declared here, to carry over into a `Task` or a `Request`."""
        return {entry.name: getattr(self, entry.name) for entry in fields(Motion)}


AnyMotion = TypeVar("AnyMotion", bound=Motion)


def _require_inside(name: str, value: float, interval: Interval | None) -> None:
    if interval is not None:
        require(interval[0] <= value <= interval[1], f"ranges.{name} {list(interval)} leaves out the nominal {value:g}")


@dataclass(frozen=True, eq=False, kw_only=True)
class Task(Motion):
    """A complete planning problem.

    It is planned in strokes if it has `manipulator.balls`, `max_strokes` or a `robot`, and otherwise as one motion.

    Attributes:
        body: The object that is moved.
        start: Where its frame is.
        goal: Where its frame is to end.
        environment: Solids in the world frame. The environment is their union.
        friction: The nominal coefficients.
        manipulator: What touches the object.
        steps: The paper's T, from 1 to 1000: a single motion has T + 1 poses. Each stroke takes what it needs.
        time_step: Seconds between the poses of a single motion.
        dynamics: The form of the force balance.
        planar: Whether the object stays in the world's x-z plane. Strokes cannot be planar.
        bounds: Limits on the pose and the velocity.
        ranges: What the true friction, mass and start may be.
        max_strokes: The most strokes that the plan may have, from 1 to 100. The default is one.
        max_fall: How far the centre of mass may drop freely at a stroke's end, in metres. A topple needs some.
        robot: The arm that carries the tool. Without one, the tool moves freely.
        hold: Whether the last stroke may end with the tool still holding the object, as a single motion always does.
        graspable: A gripper that must be able to take the object at its end. To leave the place to the planner, give
            the goal `Region(start.pose, inf, inf)`.
        move_neighbours: Whether perception is to mark the loose things that it sees as movable.

    Raises:
        InvalidInputError: If a value has the wrong kind or is out of range, a range leaves out its nominal value, or
            a given contact is off the surface or points outward.
    """

    body: Body

    def __post_init__(self) -> None:
        super().__post_init__()
        require_kind(self.body, Body, "body")
        _require_inside("mass", self.body.mass, self.ranges.mass)
        require(self.planar or self.body.shape.outline is None, "a polygon object needs a planar task")
        centres = np.array([end.pose.apply(self.body.center_of_mass) for end in (self.start, self.goal)])
        vars(self)["environment"] = tuple(solid.facing(centres) for solid in self.environment)
        for solid in self.environment:
            solid.check_unit(centres[0])
        if self.manipulator.contacts:
            self._check_contacts()

    def _check_contacts(self) -> None:
        contacts, shape = self.manipulator.contacts, self.body.shape
        positions = np.array([contact.position for contact in contacts])
        on_surface, outward = shape.nearest(positions)
        # A cloud says nothing of the surface between its points.
        exact = shape.mesh is not None or shape.outline is not None
        slack = 0 if exact else 2 * np.ptp(shape.points, axis=0).max() / np.sqrt(len(shape.points))
        for i, (contact, away) in enumerate(zip(contacts, norm(positions - on_surface), strict=True)):
            require(
                away <= CONTACT_SURFACE_DISTANCE + slack,
                f"manipulator.contacts[{i}] is {1e3 * away:.1f} mm off the object's surface; the nearest "
                f"surface point is {on_surface[i].round(4).tolist()} in the object frame",
            )
            require(
                contact.normal @ outward[i] < 0.5,
                f"the normal of manipulator.contacts[{i}] points out of the object; it must point inward, "
                f"near {(0 - outward[i]).round(3).tolist()}",
            )
            require(
                not self.planar or abs(contact.normal[1]) < 1e-6,
                f"the task is planar, so the normal of manipulator.contacts[{i}] must have y = 0",
            )
