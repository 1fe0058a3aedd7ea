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
    """K contacts at one step, in the world frame.

    Attributes:
        positions: (K, 3) metres.
        normals: (K, 3) unit vectors, each the way that its contact can push.
        forces: (K, 3) newtons, on the object.
    """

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
    """What an arm's controller follows at one step of a single motion.

    A squeeze cancels in the sums, so contacts that oppose each other must each be given their own force.

    Attributes:
        pose: A frame fixed to the object, at the mean centre of the fingertip balls. Its z axis is their mean normal.
        force: The sum of the manipulator's forces, in newtons, in world axes.
        torque: Their torque about that frame's origin, in newton metres, in world axes.
    """

    pose: Pose
    force: Array
    torque: Array


@dataclass(frozen=True, eq=False)
class Step:
    """One pose of a motion, and the forces that hold it. Every vector is in the world frame.

    Attributes:
        time: Seconds from the start.
        pose: Of the object frame.
        linear_velocity: In m/s, as the difference from the previous pose. It is zero at the first step.
        angular_velocity: Likewise, in rad/s.
        environment_contacts: Where the environment touches the object.
        manipulator_contacts: Where the manipulator does. They are the same, in the same order, at every step.
        fingertip: Those contacts as one pose and one wrench.
    """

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
