"""Sets of poses: where the object starts, and where it may end."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from stocs_ros.errors import require_kind
from stocs_ros.geometry.arrays import Array, cross, norm, perpendicular, unit
from stocs_ros.geometry.pose import Pose
from stocs_ros.geometry.rotations import turned
from stocs_ros.model.limits import MAX_COORDINATE, require, three_numbers

FREE_TURN = 3.0  # rad of tolerance, from which the turn about that axis is free
SAFE_MARGIN = (0.02, 0.3)  # m and rad inside a region's border, beyond which a stroke is no likelier to end in it


class Goal(Protocol):
    """All that the search for strokes knows of a goal. Poses are those of the object frame."""

    def excess(self, pose: Pose) -> float:
        """How far `pose` is outside the set, in metres or radians. It is not positive inside."""

    def admits(self, end: Pose, scatter: Sequence[Pose]) -> bool:
        """Whether a plan may finish with a stroke that has this predicted end, and these ends of single draws."""

    def nearest(self, pose: Pose) -> Pose:
        """A pose to aim at: near to `pose`, and as safely inside the set as is of use."""


@dataclass(frozen=True, eq=False, init=False)
class Region:
    """The poses around a nominal one. Each tolerance is one number, or three for the world's axes.

    Attributes:
        pose: The nominal pose of the object frame in the world.
        position_tolerance: The limit on each axis of the position error, in metres. Infinity frees that axis.
        orientation_tolerance: The limit on each axis of the rotation vector of `R R_nominal^-1`, in radians. If just
            one is 3 or more, the turn about that axis is free, and the other two limit how far that axis tilts.

    Raises:
        InvalidInputError: If a tolerance is negative or not a number.
    """

    pose: Pose
    position_tolerance: Array
    orientation_tolerance: Array

    def __init__(
        self, pose: Pose, position_tolerance: ArrayLike = 0.001, orientation_tolerance: ArrayLike = 0.01
    ) -> None:
        require_kind(pose, Pose, "a region's pose")
        require(np.abs(pose.position).max() <= MAX_COORDINATE, f"a position lies beyond {MAX_COORDINATE:g} m")
        vars(self)["pose"] = pose
        for name, value in ("position_tolerance", position_tolerance), ("orientation_tolerance", orientation_tolerance):
            vars(self)[name] = tolerance = three_numbers(value, name)
            require((tolerance >= 0).all(), f"{name} must be a number that is not negative")

    def excess(self, pose: Pose) -> float:
        """How far `pose` is outside, in metres or radians; not positive inside."""
        shift, turn = self._errors(pose)
        return float(np.max([np.abs(shift) - self.position_tolerance, np.abs(turn) - self._turn_limits]))

    def admits(self, end: Pose, scatter: Sequence[Pose]) -> bool:
        """Whether a stroke's `end` is inside. Its `scatter` may be wider, since another stroke can mend a miss."""
        return self.excess(end) <= 0

    def nearest(self, pose: Pose) -> Pose:
        """The nearest pose that is 20 mm and 0.3 rad inside the border. On a tighter axis it is the nominal one."""
        return self.clipped(pose, *SAFE_MARGIN)

    def clipped(self, pose: Pose, position_margin: float = 0.0, orientation_margin: float = 0.0) -> Pose:
        """The nearest pose that is inside the border by these margins, in metres and radians, where there is room."""
        shift, turn = self._errors(pose)
        room = np.maximum(self.position_tolerance - position_margin, 0)
        angles = np.maximum(self._turn_limits - orientation_margin, 0)
        orientation = turned(turned(pose.orientation, -turn), turn.clip(-angles, angles))
        return Pose(self.pose.position + shift.clip(-room, room), orientation)

    @property
    def _turn_limits(self) -> Array:
        return np.where(self.orientation_tolerance < FREE_TURN, self.orientation_tolerance, np.inf)

    def _errors(self, pose: Pose) -> tuple[Array, Array]:
        """With one free axis, the rotation vector is only what tilts that axis."""
        shift, turn = pose.error_from(self.pose)
        axis = (self.orientation_tolerance >= FREE_TURN).astype(float)
        if axis.sum() != 1:
            return shift, turn
        moved = pose.rotate(axis @ self.pose.axes)
        hinge = cross(axis, moved)
        sine = norm(hinge)
        return shift, np.arctan2(sine, axis @ moved) * (unit(hinge) if sine > 1e-12 else perpendicular(axis))
