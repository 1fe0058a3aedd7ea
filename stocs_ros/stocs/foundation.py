"""The pressure under a resting face, which is nature's choice and not the optimiser's.

In the paper every contact is rigid, so any pressure that balances is allowed, and each gives another centre of
friction. For a stroke, the normal forces of a resting face are tied together as an elastic foundation ties them.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from stocs_ros.geometry.arrays import Array, Mask, norm
from stocs_ros.geometry.trajectory import Trajectory
from stocs_ros.mechanics.resting import Resting
from stocs_ros.model.task import Task

FLAT_TILT = np.radians(0.4)  # a step that is tilted less lies on its face
ON_SUPPORT = 5e-4  # m; a point of the patch that is farther from the environment overhangs
# A point with less than this share of the mean sinking counts as lifted, so that the pressure is free to shift.
LIFTING = 0.1


@dataclass(frozen=True, eq=False)
class Foundation:
    """`springs` (S, K) is the stiffness of each point of the patch at each step, and zero where it does not touch."""

    resting: Resting
    springs: Array

    @classmethod
    def along(cls, task: Task, resting: Resting, trajectory: Trajectory) -> Foundation:
        """With every point touching that has the support under it, at the steps that lie on the face."""
        patch = resting.patch
        flat = norm(trajectory.matrices @ patch.up - resting.normal) < FLAT_TILT
        gaps = task.environment[resting.solid].distance(trajectory.track(patch.points).reshape(-1, 3))
        heights = (trajectory.track(patch.points) @ resting.normal - resting.level).ravel()
        supported = (gaps < heights + ON_SUPPORT).reshape(len(flat), -1)
        return cls(resting, patch.stiffness * (flat[:, None] & supported))

    @property
    def flat(self) -> Mask:
        return self.springs.sum(axis=1) > 0

    def with_lift_off(self, centres: Array) -> Foundation:
        """Without the points that lift when the centre of pressure is at `centres` (S, 2)."""
        springs, flat = self.springs.copy(), self.flat
        loads = self.resting.patch.pressure(centres[flat], springs[flat])
        springs[flat] *= loads > LIFTING * springs[flat] / (springs[flat] * (loads > 0)).sum(axis=1, keepdims=True)
        return Foundation(self.resting, springs)
