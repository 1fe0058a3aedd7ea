"""What the planner asks of a fixed part of the environment."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from stocs_ros.geometry.arrays import Array
from stocs_ros.geometry.limits import CONFIRM_UNIT, USUAL_SOLID_SIZE, in_millimetres
from stocs_ros.geometry.mesh import Mesh


@dataclass(frozen=True, eq=False)
class Solid(ABC):
    """A fixed part of the environment. `name` is how messages refer to it.

    A `loose` solid may give way, so a plan keeps clear of it and never leans on it. A `movable` one is loose too,
    but the tool may push it aside.

    The distance is negative inside, and must not change faster than the point moves: the planner
    relies on that to skip points that are far away.
    """

    name: str = field(default="", kw_only=True)
    loose: bool = field(default=False, kw_only=True)
    movable: bool = field(default=False, kw_only=True)

    @abstractmethod
    def probe(self, points: Array) -> tuple[Array, Array]:
        """Signed distance (N,) and outward unit normal (N, 3) at world points (N, 3)."""

    @abstractmethod
    def surface(self, lower: Array, upper: Array) -> Mesh | Array:
        """A mesh or points (N, 3) to draw. An unbounded solid covers the box from `lower` to `upper`."""

    @property
    def bounds(self) -> Array:
        """The lowest and the highest corner (2, 3) of a box that holds the solid. It may be infinite."""
        return np.array([[-np.inf] * 3, [np.inf] * 3])

    def distance(self, points: Array) -> Array:
        """The signed distance (N,) alone, in metres."""
        return self.probe(points)[0]

    def landmarks(self, lower: Array, upper: Array, spacing: float) -> Array:
        """Points (N, 3) known to lie exactly on the surface, in the box from `lower` to `upper`.

        They are the solid's corners, and others about `spacing` metres apart. A solid may know of none.
        """
        return np.zeros((0, 3))

    @property
    def unit_is_confirmed(self) -> bool:
        """False for a mesh or cloud that is only assumed to be in metres."""
        return True

    def check_unit(self, object_centre: Array) -> None:
        """Raise `InvalidInputError` if this looks to be in millimetres: huge, and far from the object or around it."""
        if self.unit_is_confirmed:
            return
        lower, upper = self.bounds
        size = (upper - lower).max()
        if size <= USUAL_SOLID_SIZE:
            return
        distance = self.distance(object_centre[None])[0]
        if not 0 <= distance <= USUAL_SOLID_SIZE:
            where = "has the object inside it" if distance < 0 else f"lies {distance:.0f} m from the object"
            raise in_millimetres(f"{self.label}, which {where},", size, CONFIRM_UNIT)

    def facing(self, viewpoints: Array) -> Solid:
        """This solid, with its outside chosen where the data leave that open, as for a scan of one side of a wall.

        The outside is then the side towards `viewpoints` (N, 3), which lie in free space.
        """
        return self

    def simplified(self, lower: Array, upper: Array) -> Solid:
        """A solid that can stand for this one in the box from `lower` to `upper`, and may be quicker to test."""
        return self

    @property
    def at_most(self) -> Solid:
        """This solid, and all that may belong to it where its end is not known."""
        return self

    @property
    def label(self) -> str:
        """What a message calls it: its name, or else its kind, as in "the plane"."""
        return self.name or f"the {type(self).__name__.removesuffix('Solid').lower()}"

    def __getstate__(self) -> dict[str, Any]:
        # Search trees stay behind when a solid crosses to another process.
        return {key: value for key, value in vars(self).items() if not key.startswith("_")}


def environment_distance(solids: Sequence[Solid], points: Array) -> Array:
    """The signed distance (N,) from world points (N, 3) to the nearest solid. With no solids it is infinite."""
    return np.min([np.full(len(points), np.inf), *(solid.distance(points) for solid in solids)], axis=0)
