"""What the planner returns. Every vector is in the world frame, and every force acts on the object."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from stocs_ros.errors import Status
from stocs_ros.geometry.arrays import Array
from stocs_ros.geometry.pose import Pose
from stocs_ros.model.manipulator import ManipulatorContact
from stocs_ros.model.task import Interval


@dataclass(frozen=True, eq=False)
class Contacts:
    """Positions (m), unit normals and forces (N), each (K, 3). A normal points the way its contact can push."""

    positions: Array = field(default_factory=lambda: np.zeros((0, 3)))
    normals: Array = field(default_factory=lambda: np.zeros((0, 3)))
    forces: Array = field(default_factory=lambda: np.zeros((0, 3)))

    def __len__(self) -> int:
        return len(self.positions)


@dataclass(frozen=True, eq=False)
class Fingertip:
    """What an arm's controller follows at one step.

    The frame is fixed to the object. Its origin is the mean centre of the fingertip balls and its z axis
    their mean normal. `force` (N) and `torque` (N m, about that origin) sum the manipulator contacts.
    """

    pose: Pose
    force: Array
    torque: Array


@dataclass(frozen=True, eq=False)
class Step:
    """The object frame's pose, its velocities as backward differences, and the forces that hold it."""

    time: float
    pose: Pose
    linear_velocity: Array
    angular_velocity: Array
    environment_contacts: Contacts
    manipulator_contacts: Contacts
    fingertip: Fingertip

    def contacts_in_object_frame(self) -> tuple[ManipulatorContact, ...]:
        """The manipulator's contacts, as a task would give them."""
        to_object, touches = self.pose.inverse(), self.manipulator_contacts
        return tuple(map(ManipulatorContact, to_object.apply(touches.positions), to_object.rotate(touches.normals)))


@dataclass(frozen=True)
class Margins:
    """The values, one varied at a time, for which forces exist that hold the planned motion.

    `center_of_mass` is the distance (m) by which it may be off along any axis of the object.
    """

    environment_friction: Interval
    manipulator_friction: Interval
    mass: Interval
    center_of_mass: float


@dataclass(frozen=True)
class Progress:
    """The state of the work; in the `optimising` stage, after one outer iteration.

    Residuals are those of the worst step: `penetration` in metres, `balance` as a share of the weight
    (for torque, of weight x radius), `complementarity` as a force-weighted gap or slip in metres.
    """

    stage: str
    iteration: int = 0
    index_points: float = 0.0
    penetration: float = 0.0
    balance: float = 0.0
    complementarity: float = 0.0
    merit: float = 0.0


@dataclass(frozen=True)
class Stats:
    """`solver` produced the plan; `attempts` counts the first guesses tried. Times are wall seconds."""

    solver: str = ""
    setup_time: float = 0.0
    solve_time: float = 0.0
    outer_iterations: int = 0
    object_points: int = 0
    mean_index_points: float = 0.0
    attempts: int = 0


@dataclass(frozen=True, eq=False)
class Plan:
    """A result. The steps of a failed plan, if any, are the best attempt: look at them, never run them.

    `approach` is the unit direction along which the fingertip moves onto the object at the start.
    `contact_changed` says that a replan had to give up the previous plan's manipulator contacts.
    """

    status: Status
    message: str = ""
    steps: tuple[Step, ...] = ()
    stats: Stats = Stats()
    history: tuple[Progress, ...] = ()
    approach: Array | None = None
    margins: Margins | None = None
    contact_changed: bool = False

    @property
    def success(self) -> bool:
        return self.status == Status.SUCCESS


ProgressCallback = Callable[[Progress], None]
CancelCheck = Callable[[], bool]
