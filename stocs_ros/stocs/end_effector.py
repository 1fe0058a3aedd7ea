"""What touches the object, as the optimiser sees it: sticking, push-only contacts. The paper's equation (5).

Each kind says where its contacts are at each step, and when they may push. Nothing else in the optimiser tells the
kinds apart.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from stocs_ros.geometry.arrays import Array, Mask, apply
from stocs_ros.geometry.trajectory import Trajectory
from stocs_ros.model.manipulator import ManipulatorContact
from stocs_ros.model.task import Task

ClearanceTest = Callable[[Array], Mask]
"""Whether a ball of the manipulator at each world centre (..., 3) is out of the environment."""


@dataclass(frozen=True, eq=False)
class EndEffector:
    """M contacts in object axes, at each of S steps. S is 1 where they are the same at every step.

    Attributes:
        points: (S, M, 3) metres from the centre of mass.
        normals: (S, M, 3) unit vectors into the object.
    """

    points: Array
    normals: Array

    @classmethod
    def fixed_to_object(cls, task: Task, contacts: Sequence[ManipulatorContact]) -> Self:
        positions = np.reshape([contact.position for contact in contacts], (1, -1, 3))
        normals = np.reshape([contact.normal for contact in contacts], (1, -1, 3))
        return cls(positions - task.body.center_of_mass, normals)

    def usable(self, trajectory: Trajectory, radius: float, is_clear: ClearanceTest) -> Mask:
        """Which contacts (S, M) may push, with balls of `radius`."""
        return np.ones((len(trajectory), self.points.shape[1]), bool)

    @property
    def least_forces(self) -> Array | float:
        """The normal force (S, M) in newtons that each contact must have at least."""
        return 0.0

    def ball_centres(self, trajectory: Trajectory, radius: float) -> Array:
        """In the world (S, M, 3)."""
        return trajectory.centres[:, None] + apply(trajectory.matrices[:, None], self.points - radius * self.normals)


class GivenContacts(EndEffector):
    """The task's own contacts. One whose ball is in the environment cannot push, and is ignored at that step."""

    def usable(self, trajectory: Trajectory, radius: float, is_clear: ClearanceTest) -> Mask:
        return is_clear(self.ball_centres(trajectory, radius))


class ChosenPatch(EndEffector):
    """Contacts that the planner chose. All push throughout, so the final check keeps them out of the environment."""


@dataclass(frozen=True, eq=False)
class ToolContacts(EndEffector):
    """The balls of the user's tool that touch. A ball that rolls has another point at each step.

    Attributes:
        preloads: (S, M) the least normal force in newtons. Pressing harder than balance needs keeps a ball from
            slipping, and the optimiser would otherwise give that margin away.
    """

    preloads: Array

    @property
    def least_forces(self) -> Array:
        return self.preloads
