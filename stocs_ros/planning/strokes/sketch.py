"""A proposed stroke, before STOCS has solved it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from stocs_ros.geometry.arrays import Array, Indices, Mask, apply
from stocs_ros.geometry.trajectory import Trajectory


class RejectedError(Exception):
    """A candidate stroke will not do. The message says why, and completes "the stroke was refused because"."""


class UnreliableError(RejectedError):
    """A refusal that holds wherever the object lies, so that strokes like this one are not worth trying either."""


@dataclass(frozen=True, eq=False)
class Sketch:
    """The object's motion in S steps, and the M balls that touch it. Vectors are in object axes.

    Attributes:
        kind: push, drag, topple or pivot.
        trajectory: The object's poses.
        balls: (M,) which of the tool's balls touch.
        centres: (S, M, 3) their centres, from the centre of mass.
        normals: (S, M, 3) into the object.
        forces: (S, M, 3) newtons, on the object.
        follow_through: How many last steps only the tool makes, since the object falls away from it.
        preload: Metres by which the set points go into the object at least, where `forces` need less.
    """

    kind: str
    trajectory: Trajectory
    balls: Indices
    centres: Array
    normals: Array
    forces: Array
    follow_through: int = 0
    preload: float = 0.0

    @classmethod
    def steady(
        cls, kind: str, trajectory: Trajectory, balls: Indices, centres: Array, normals: Array, forces: Array
    ) -> Sketch:
        """With the same `centres`, `normals` and `forces` (M, 3) at every step."""
        steps = len(trajectory), 1, 1
        return cls(kind, trajectory, balls, np.tile(centres, steps), np.tile(normals, steps), np.tile(forces, steps))

    @property
    def tips(self) -> bool:
        """Whether the object leaves its face. The tool then keeps its orientation, and otherwise turns with it."""
        return self.follow_through > 0

    @property
    def is_loaded(self) -> Mask:
        """The steps (S,) at which the balls press."""
        return np.abs(self.forces).sum(axis=(1, 2)) > 0

    @property
    def loaded_balls(self) -> tuple[Array, Array]:
        """The centres and normals (N, 3) of the balls that press while the object is held, without repeats."""
        held = np.flatnonzero(self.is_loaded[: len(self.trajectory) - self.follow_through])
        balls = np.unique(np.concatenate([self.centres[held], self.normals[held]], axis=2).reshape(-1, 6), axis=0)
        return balls[:, :3], balls[:, 3:]

    def in_world(self, vectors: Array) -> Array:
        """(S, M, 3) from object axes to the world's."""
        return apply(self.trajectory.matrices[:, None], vectors)

    @property
    def ball_paths(self) -> Array:
        """The centres in the world (S, M, 3)."""
        return self.trajectory.centres[:, None] + self.in_world(self.centres)
