"""One step of a motion. Every vector is in the world frame, and every force acts on the object."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from stocs_ros.geometry.arrays import Array, Indices
from stocs_ros.geometry.pose import Pose
from stocs_ros.model.manipulator import ManipulatorContact

OPPOSED = 0.1  # the cosine between two normals below which their contacts can squeeze what lies between them


@dataclass(frozen=True, eq=False)
class Contacts:
    """Positions (m), unit normals and forces (N), each (K, 3). A normal points the way its contact can push."""

    positions: Array = field(default_factory=lambda: np.zeros((0, 3)))
    normals: Array = field(default_factory=lambda: np.zeros((0, 3)))
    forces: Array = field(default_factory=lambda: np.zeros((0, 3)))

    def __len__(self) -> int:
        return len(self.positions)

    def fingers(self) -> list[Indices]:
        """The contacts in groups, none of which has two that oppose each other. One rigid finger can be each."""
        groups: list[list[int]] = []
        for i, normal in enumerate(self.normals):
            if alike := next((group for group in groups if (self.normals[group] @ normal > OPPOSED).all()), None):
                alike.append(i)
            else:
                groups.append([i])
        return [np.array(group) for group in groups]


@dataclass(frozen=True, eq=False)
class Fingertip:
    """What an arm's controller follows at one step.

    The frame is fixed to the object. Its origin is the mean centre of the fingertip balls and its z axis
    their mean normal. `force` (N) and `torque` (N m, about that origin) sum the manipulator contacts.
    A squeeze cancels in that sum, so contacts that oppose each other must each be given their own force.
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
