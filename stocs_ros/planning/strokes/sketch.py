"""A proposed stroke, before STOCS has solved it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from stocs_ros.geometry.arrays import Array, Indices, Mask, apply, dot, norm, tangential
from stocs_ros.geometry.pose import Pose
from stocs_ros.geometry.trajectory import Trajectory

RUBBING = 0.35  # the tangential over the normal force, above which a ball holds by friction


class RejectedError(Exception):
    """A candidate stroke will not do. The message says why, and completes "the stroke was refused because"."""


class UnreliableError(RejectedError):
    """A refusal that holds wherever the object lies, so that strokes like this one are not worth trying either."""


@dataclass(frozen=True, eq=False)
class Sketch:
    """The object's motion in S steps, and the M balls that touch it. Vectors are in object axes.

    Attributes:
        trajectory: The object's poses.
        end: Where it should then rest.
        balls: (M,) which of the tool's balls touch.
        centres: (S, M, 3) their centres, from the centre of mass.
        normals: (S, M, 3) into the object.
        forces: (S, M, 3) newtons, on the object.
        follow_through: How many last steps only the tool makes, since the object falls away from it.
        preload: Metres by which the tool's spring is pressed in at least, where `forces` need less.
        tilts_tool: Whether the tool tilts with the object, so that its balls do not roll.
        holds: Whether the tool stays at the last step, and holds the object there.
        attitude: Which way of holding a shaped tool was chosen for it, once one has been.
    """

    trajectory: Trajectory
    end: Pose
    balls: Indices
    centres: Array
    normals: Array
    forces: Array
    follow_through: int = 0
    preload: float = 0.0
    tilts_tool: bool = False
    holds: bool = False
    attitude: int | None = None

    @property
    def held(self) -> slice:
        """The steps at which the tool carries the object along."""
        return slice(len(self.trajectory) - self.follow_through)

    @property
    def is_squeezed(self) -> Mask:
        """The steps (S,) that get the preload: from just before the balls first hold the object by friction."""
        excess = norm(tangential(self.forces, self.normals)) - RUBBING * dot(self.forces, self.normals)
        rubs = excess.max(axis=1) > 0
        return np.logical_or.accumulate(rubs | np.append(rubs[1:], False))

    def in_world(self, vectors: Array) -> Array:
        """(S, M, 3) from object axes to the world's."""
        return apply(self.trajectory.matrices[:, None], vectors)

    @property
    def ball_paths(self) -> Array:
        """The centres in the world (S, M, 3)."""
        return self.trajectory.centres[:, None] + self.in_world(self.centres)
