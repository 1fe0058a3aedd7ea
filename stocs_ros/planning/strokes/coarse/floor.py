"""Planar poses on a flat support, and the arcs between them."""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from stocs_ros.geometry.arrays import Array, cross, tangential, unit
from stocs_ros.geometry.pose import Pose
from stocs_ros.geometry.rotations import turned
from stocs_ros.geometry.trajectory import Trajectory
from stocs_ros.mechanics.support import SupportPatch


class FloorMap(NamedTuple):
    """Distances in metres, on a grid that is seen from above.

    Attributes:
        clearance: For each level of the ground, to obstacles.
        inside: For each level, to an edge that the object may not drop off.
        overhead: The room around an arm's wrist, which leaning the tool moves by `lean` from above the ball.
        flat: To where the ground bends or steps.
    """

    clearance: Array
    inside: Array
    overhead: Array
    flat: Array
    origin: tuple[float, float]
    cell: float
    lean: float


@dataclass(frozen=True, eq=False)
class Floor:
    """A frame on the support. Its rows `axes` are two directions along the support, and its normal.

    A planar pose `[x, y, heading]` places the centre of mass and the axes of a resting face's patch in this frame.
    """

    axes: Array
    level: float

    @classmethod
    def at(cls, normal: Array, level: float) -> Floor:
        first = unit(tangential(np.array([1.0, 0.0, 0.0]), normal))
        return cls(np.array([first, cross(normal, first), normal]), level)

    @property
    def normal(self) -> Array:
        return self.axes[2]

    def world(self, places: Array, height: Array | float) -> Array:
        """The points at `height` above `places` (..., 2)."""
        return places @ self.axes[:2] + np.multiply.outer(self.level + height, self.normal)

    def planar(self, pose: Pose, center_of_mass: Array, patch: SupportPatch) -> Array:
        """An object that is tilted off `patch` is taken as if it had been laid back onto it the shortest way."""
        ahead, up = patch.axes[::2] @ pose.axes.T @ self.axes.T
        along = ahead[:2] - ahead[2] * up[:2] / max(1 + up[2], 1e-6)
        return np.array([*(self.axes[:2] @ pose.apply(center_of_mass)), np.arctan2(along[1], along[0])])

    def trajectory(self, poses: Array, patch: SupportPatch) -> Trajectory:
        """The object lying on `patch` at each planar pose (S, 3)."""
        lying = np.tile(_lying(self, patch), (len(poses), 1))
        orientations = turned(lying, poses[:, 2:] * self.normal)
        return Trajectory.from_quaternions(self.world(poses[:, :2], patch.height), orientations)


FROM_ABOVE = Floor(np.eye(3), 0.0)
"""The frame in which the object is seen from above."""


@lru_cache(maxsize=16)
def _lying(floor: Floor, patch: SupportPatch) -> Array:
    """The object's orientation on `patch`, at a heading of zero."""
    return Rotation.from_matrix(floor.axes.T @ patch.axes).as_quat()


def rotated(vectors: Array, angles: Array | float) -> Array:
    """Planar vectors (..., 2), turned anticlockwise."""
    cosine, sine, x, y = np.cos(angles), np.sin(angles), vectors[..., 0], vectors[..., 1]
    return np.stack([cosine * x - sine * y, sine * x + cosine * y], axis=-1)


def wrapped(angles: Array) -> Array:
    return (angles + np.pi) % (2 * np.pi) - np.pi


def composed(poses: Array, motions: Array) -> Array:
    """Planar poses after `motions`, which are in the poses' own frames."""
    places = poses[..., :2] + rotated(motions[..., :2], poses[..., 2])
    return np.concatenate([places, poses[..., 2:] + motions[..., 2:]], axis=-1)


def inverted(motions: Array) -> Array:
    return np.concatenate([-rotated(motions[..., :2], -motions[..., 2]), -motions[..., 2:]], axis=-1)


def arc_motion(twists: Array) -> Array:
    """The motion that a constant twist `[x, y, turn]`, in the object's own frame, makes in unit time."""
    turns = twists[..., 2]
    chords = rotated(twists[..., :2], turns / 2) * np.sinc(turns / (2 * np.pi))[..., None]
    return np.concatenate([chords, twists[..., 2:]], axis=-1)


def arc_twist(start: Array, end: Array) -> Array:
    """The constant twist that leads from one planar pose to another, the shorter way round."""
    turn = wrapped(end[2] - start[2])
    return np.append(rotated(end[:2] - start[:2], -start[2] - turn / 2) / np.sinc(turn / (2 * np.pi)), turn)
