"""What all the looks so far have shown of the object's shape.

A look is kept with its cameras placed in the object's frame. However the object then moves, those cameras move with
it, and the shape is completed from all of them as if they stood around it at once.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from stocs_ros.geometry.arrays import Array, norm, unit
from stocs_ros.geometry.pose import Pose
from stocs_ros.geometry.shape import Shape
from stocs_ros.geometry.solids import Plane, Solid, environment_distance
from stocs_ros.model.capture import Capture
from stocs_ros.perception.capture.observation import observe
from stocs_ros.perception.clouds import is_within
from stocs_ros.perception.scene.ground import Ground
from stocs_ros.perception.shape.completion import complete

NEW_DIRECTION = np.cos(np.radians(30))  # between two lines of sight to the object
SAME_FACE = np.cos(np.radians(10))  # between two directions of up, in the object's frame
MOST_LOOKS = 8  # each costs time and a few megabytes
SAME_POINT = 0.002  # m by which a point moves when its capture is resampled
ON_FLOOR = 0.001  # m
MARGIN = 0.04  # m of space around the object in which the looks are read


@dataclass(frozen=True, eq=False)
class _Look:
    """The captures, the object's points in them, and the ground that it stood on, all in the object's frame."""

    captures: tuple[Capture, ...]
    points: Array
    floor: Plane

    @property
    def sight(self) -> Array:
        return unit(self.points.mean(axis=0) - self.captures[0].camera.position)


class ShapeMemory:
    """The looks that showed the object from a new side, or resting on a new face, of `ground`."""

    def __init__(self, ground: Ground) -> None:
        self._ground = ground
        self._looks: list[_Look] = []

    def has_rested_so(self, pose: Pose) -> bool:
        """Whether a look showed the object on the face that is down at `pose`."""
        up = pose.inverse().rotate(self._ground.normal)
        return any(look.floor.normal @ up > SAME_FACE for look in self._looks)

    def add(self, captures: Sequence[Capture], seen: Array, pose: Pose) -> bool:
        """Keep a look at the object at `pose`, whose world points are `seen`, if it is new. Says whether it was."""
        to_object = pose.inverse()
        floor = Plane(to_object.apply(self._ground.frame.position), to_object.rotate(self._ground.normal))
        look = _Look(tuple(_carried(capture, to_object) for capture in captures), to_object.apply(seen), floor)
        if self.has_rested_so(pose) and any(old.sight @ look.sight > NEW_DIRECTION for old in self._looks):
            return False
        if len(self._looks) == MOST_LOOKS:  # the first stays, as it defines the object's frame
            self._looks.remove(max(self._looks[1:], key=lambda old: float(old.sight @ look.sight)))
        self._looks.append(look)
        return True

    def shape(self, pose: Pose, obstacles: Sequence[Solid], center_of_mass: Array | None) -> Shape:
        """The shape in its own frame, given that it now rests at `pose` among `obstacles`. Raises `StocsError`."""
        newest_first = self._looks[::-1]
        seen = pose.apply(np.vstack([look.points for look in newest_first]))
        middle = (seen.min(axis=0) + seen.max(axis=0)) / 2
        captures = [_carried(capture, pose) for look in newest_first for capture in look.captures]
        observation = observe(captures, middle, float(norm(seen - middle).max()) + MARGIN)
        indices = np.flatnonzero(is_within(SAME_POINT, observation.points, seen))
        # A face that it once stood on bounds it for good.
        floors = [Plane(pose.apply(look.floor.position), pose.rotate(look.floor.normal)) for look in newest_first]
        bounds = [floor for floor in floors if floor.normal @ self._ground.normal < SAME_FACE]
        centre = None if center_of_mass is None else pose.apply(center_of_mass)
        shape = complete(observation, self._ground, indices, (*obstacles, *bounds), centre)
        return self.with_floors(shape.transformed(pose.inverse()))

    def with_floors(self, shape: Shape) -> Shape:
        """The shape, with the faces that it has stood on counted as seen: they are where the ground was."""
        assert shape.seen is not None
        heights = environment_distance([look.floor for look in self._looks], shape.points)
        return replace(shape, seen=(heights < ON_FLOOR) | shape.seen)


def _carried(capture: Capture, motion: Pose) -> Capture:
    return replace(capture, camera=motion @ capture.camera, mask=None, colors=None)
