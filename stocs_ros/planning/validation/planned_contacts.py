"""A plan's contacts as one table, so that the final check measures every step at once."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from stocs_ros.geometry.arrays import Array, Indices, apply, dot, unit
from stocs_ros.geometry.trajectory import Trajectory
from stocs_ros.model.step import Contacts


@dataclass(frozen=True, eq=False)
class PlannedContacts:
    """World positions, unit normals and forces (K, 3), each at one of the plan's `step_count` steps."""

    step_count: int
    steps: Indices
    positions: Array
    normals: Array
    forces: Array

    @classmethod
    def of(cls, by_step: Sequence[Contacts]) -> PlannedContacts:
        return cls(
            len(by_step),
            np.repeat(np.arange(len(by_step)), [len(contacts) for contacts in by_step]),
            np.concatenate([contacts.positions for contacts in by_step]),
            unit(np.concatenate([contacts.normals for contacts in by_step])),
            np.concatenate([contacts.forces for contacts in by_step]),
        )

    @property
    def pressing(self) -> Array:
        """The normal forces (K,)."""
        return dot(self.forces, self.normals)

    def per_step(self, values: Array) -> Array:
        """Each step's sum of `values` (K,)."""
        return np.bincount(self.steps, values, self.step_count)

    def in_body(self, trajectory: Trajectory) -> Array:
        """The positions in object axes, from the centre of mass."""
        return apply(trajectory.matrices[self.steps].swapaxes(1, 2), self.positions - trajectory.centres[self.steps])

    def moves(self, trajectory: Trajectory) -> Array:
        """How far the object's point at each contact has come since the step before."""
        return self.positions - trajectory.place(trajectory.previous[self.steps], self.in_body(trajectory))
