"""What a plan for the user's tool is made of. A stroke is one touch: come in, move the object, leave it at rest."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.transform import Rotation

from stocs_ros.geometry.arrays import Array, norm
from stocs_ros.geometry.pose import QUATERNION_LENGTH_SLACK, Pose
from stocs_ros.geometry.rotations import rotation_between, turned
from stocs_ros.model.limits import MAX_COORDINATE, require
from stocs_ros.model.step import Step


@dataclass(frozen=True, eq=False, init=False)
class TimedPoses:
    """Poses of a frame in the world, joined linearly.

    Args:
        times: (N,) seconds, strictly rising. There must be two or more.
        positions: (N, 3) metres.
        orientations: (N, 4) unit quaternions `[x, y, z, w]`.

    Raises:
        InvalidInputError: If the arrays do not match, are not finite, or the times do not rise.
    """

    times: Array
    positions: Array
    orientations: Array

    def __init__(self, times: ArrayLike, positions: ArrayLike, orientations: ArrayLike) -> None:
        times = _rising_times(times)
        positions = _rows(positions, (len(times), 3), "positions")
        orientations = _rows(orientations, (len(times), 4), "orientations")
        lengths = norm(orientations)
        worst = int(np.abs(lengths - 1).argmax())
        require(
            abs(lengths[worst] - 1) <= QUATERNION_LENGTH_SLACK,
            f"the orientation of point {worst} is not a unit quaternion: its length is {lengths[worst]:.3g}",
        )
        vars(self).update(times=times, positions=positions, orientations=orientations / lengths[:, None])

    def __len__(self) -> int:
        return len(self.times)

    def pose(self, index: int) -> Pose:
        """The pose at one of the points."""
        return Pose(self.positions[index], self.orientations[index])

    def sample(self, times: Array) -> tuple[Array, Rotation]:
        """Positions (K, 3) and orientations at `times`. Outside its span it holds the first or last pose."""
        times = np.clip(times, self.times[0], self.times[-1])
        before = np.minimum(np.searchsorted(self.times, times, side="right"), len(self) - 1) - 1
        shares = ((times - self.times[before]) / (self.times[before + 1] - self.times[before]))[:, None]
        turns = rotation_between(self.orientations[before], self.orientations[before + 1])
        positions = (1 - shares) * self.positions[before] + shares * self.positions[before + 1]
        return positions, Rotation.from_quat(turned(self.orientations[before], shares * turns))

    def retimed(self, times: Array) -> Self:
        """The same points, reached at other times."""
        return type(self)(**vars(self) | {"times": times})


@dataclass(frozen=True, eq=False, init=False)
class ToolTrajectory(TimedPoses):
    """Set points of the tool frame in the world, joined linearly. It starts and ends clear of everything.

    Args:
        times: (N,) real seconds, strictly rising.
        positions: (N, 3) metres. During contact they lie inside the object by the preload.
        orientations: (N, 4) unit quaternions `[x, y, z, w]`.
        forces: (N, 3) newtons to feed forward, in world axes. The default is none.
        torques: (N, 3) newton metres to feed forward, about the tool frame's origin. The default is none.

    Raises:
        InvalidInputError: If the arrays do not match, are not finite, or the times do not rise.
    """

    forces: Array
    torques: Array

    def __init__(
        self,
        times: ArrayLike,
        positions: ArrayLike,
        orientations: ArrayLike,
        forces: ArrayLike | None = None,
        torques: ArrayLike | None = None,
    ) -> None:
        super().__init__(times, positions, orientations)
        shape = self.positions.shape
        for name, value in ("forces", forces), ("torques", torques):
            vars(self)[name] = np.zeros(shape) if value is None else _rows(value, shape, name)


@dataclass(frozen=True, eq=False, init=False)
class JointTrajectory:
    """The arm's motion, from rest at its present joints to rest clear of the object, joined by cubic splines.

    Args:
        joint_names: The J joints that move.
        times: (N,) seconds, strictly rising.
        positions: (N, J) radians, or metres for a prismatic joint.
        velocities: (N, J) the same per second.
        efforts: (N, J) newton metres or newtons to feed forward, for the contact alone. The default is none.

    Raises:
        InvalidInputError: If the arrays do not match, are not finite, or the times do not rise.
    """

    joint_names: tuple[str, ...]
    times: Array
    positions: Array
    velocities: Array
    efforts: Array | None

    def __init__(
        self,
        joint_names: tuple[str, ...],
        times: ArrayLike,
        positions: ArrayLike,
        velocities: ArrayLike,
        efforts: ArrayLike | None = None,
    ) -> None:
        times = _rising_times(times)
        shape = len(times), len(joint_names)
        vars(self).update(
            joint_names=tuple(joint_names),
            times=times,
            positions=_rows(positions, shape, "positions"),
            velocities=_rows(velocities, shape, "velocities"),
            efforts=None if efforts is None else _rows(efforts, shape, "efforts"),
        )


@dataclass(frozen=True)
class Spread:
    """Nine runs in ten end this near to the predicted end.

    Attributes:
        position: Metres, at the centre of mass.
        orientation: Radians.
    """

    position: float
    orientation: float


@dataclass(frozen=True, eq=False)
class Stroke:
    """One touch of the tool, and what it is predicted to do.

    Attributes:
        tool_trajectory: What the tool's controller is to follow: approach, contact and retreat.
        end: Where the object frame is predicted to rest once the tool has left.
        spread: How near to `end` nine runs in ten come.
        steps: The STOCS solution while the tool touches. It is empty for a stroke that was only predicted.
        joint_trajectory: With a robot, what its controller is to follow. Both trajectories share one clock.
        object_path: The predicted poses of the object frame on that clock, until it rests.
        scatter: The ends of the single draws, from which `spread` is taken.
        kind: A word for people: push, drag, topple, pivot, roll or move.
        holds: Whether the tool stays, and holds the object at `end`. Only the last stroke of a task with `hold` may.
        moves: The name of the movable solid that it pushes aside, if any. Its steps and poses are then that solid's.
    """

    tool_trajectory: ToolTrajectory
    end: Pose
    spread: Spread
    steps: tuple[Step, ...] = ()
    joint_trajectory: JointTrajectory | None = None
    object_path: TimedPoses | None = None
    scatter: tuple[Pose, ...] = ()
    kind: str = ""
    holds: bool = False
    moves: str = ""

    def object_poses(self) -> list[Pose]:
        """The object's way to `end`: as predicted, or else as solved."""
        path = self.object_path
        way = [path.pose(i) for i in range(len(path))] if path else [step.pose for step in self.steps]
        return [*way, self.end]


def _rising_times(times: ArrayLike) -> Array:
    array = np.array(times, float)
    require(array.ndim == 1 and len(array) >= 2, "a trajectory needs two or more points")
    require(np.isfinite(array).all(), "a trajectory's times must be finite")
    late = int(np.diff(array).argmin()) + 1
    require(
        array[late] > array[late - 1],
        f"a trajectory's times must rise, but point {late} is at {array[late]:g} s, after {array[late - 1]:g} s",
    )
    return array


def _rows(values: ArrayLike, shape: tuple[int, ...], name: str) -> Array:
    array = np.array(values, float)
    require(array.shape == shape, f"a trajectory's {name} must have the shape {shape}, not {array.shape}")
    require((np.abs(array) <= MAX_COORDINATE).all(), f"a trajectory's {name} must be within {MAX_COORDINATE:g}")
    return array
