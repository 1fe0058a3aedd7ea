"""The poses of the object over time."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial.transform import Rotation

from stocs_ros.geometry.arrays import Array, Indices, apply
from stocs_ros.geometry.pose import Pose
from stocs_ros.geometry.rotations import rotation_between, turned


@dataclass(frozen=True, eq=False)
class Trajectory:
    """World positions of the centre of mass (T + 1, 3), and the object's orientations."""

    centres: Array
    orientations: Rotation

    @classmethod
    def from_poses(cls, poses: Sequence[Pose], center_of_mass: Array) -> Trajectory:
        centres = np.array([pose.apply(center_of_mass) for pose in poses])
        return cls.from_quaternions(centres, np.array([pose.orientation for pose in poses]))

    @classmethod
    def from_quaternions(cls, centres: Array, quaternions: Array) -> Trajectory:
        return cls(centres, Rotation.from_quat(quaternions))

    def __len__(self) -> int:
        return len(self.centres)

    def __getitem__(self, steps: slice) -> Trajectory:
        return Trajectory(self.centres[steps], self.orientations[steps])

    @cached_property
    def quaternions(self) -> Array:
        return self.orientations.as_quat()

    @cached_property
    def matrices(self) -> Array:
        return self.orientations.as_matrix()

    @cached_property
    def previous(self) -> Indices:
        """The step before each step. Step 0 is its own, which makes its velocity zero."""
        return np.maximum(np.arange(len(self)) - 1, 0)

    @cached_property
    def translations(self) -> Array:
        """The motion of the centre of mass since the previous step."""
        return self.centres - self.centres[self.previous]

    @cached_property
    def rotations(self) -> Array:
        """The world-frame rotation vector since the previous step."""
        return rotation_between(self.quaternions[self.previous], self.quaternions)

    @cached_property
    def headings(self) -> Array:
        """The turn about the vertical since step 0, in radians."""
        return np.cumsum(self.rotations[:, 2])

    def then(self, later: Trajectory) -> Trajectory:
        """This one, and the steps of `later` after its first, which is this one's last."""
        centres = np.vstack([self.centres, later.centres[1:]])
        return Trajectory.from_quaternions(centres, np.vstack([self.quaternions, later.quaternions[1:]]))

    def pose(self, step: int, center_of_mass: Array) -> Pose:
        """Of the object frame."""
        return Pose(self.centres[step], self.quaternions[step]) @ Pose(-center_of_mass)

    def origins(self, center_of_mass: Array) -> Array:
        """World positions (T + 1, 3) of the object frame."""
        return self.centres - self.matrices @ center_of_mass

    def place(self, steps: Indices, points: Array) -> Array:
        """World positions of body points, given from the centre of mass, each at its own step."""
        return self.centres[steps] + apply(self.matrices[steps], points)

    def track(self, points: Array) -> Array:
        """World positions (T + 1, N, 3) of body points at every step."""
        return self.centres[:, None] + points @ self.matrices.swapaxes(1, 2)

    def moved(self, translations: Array, rotations: Array) -> Trajectory:
        """Each pose shifted, and turned about its centre of mass by a world-frame rotation vector."""
        return Trajectory.from_quaternions(self.centres + translations, turned(self.quaternions, rotations))
