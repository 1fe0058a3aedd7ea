"""What all the looks so far have shown of the object's shape.

A look is kept with its cameras placed in the object's frame. However the object then moves, those cameras move with
it, and the shape is completed from all of them as if they stood around it at once.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from stocs_ros.geometry.arrays import Array, Indices, Mask, norm, unit
from stocs_ros.geometry.pose import Pose
from stocs_ros.geometry.shape import Shape
from stocs_ros.geometry.solids import Plane, Solid, environment_distance
from stocs_ros.model.capture import Capture
from stocs_ros.perception.capture.observation import Observation, observe
from stocs_ros.perception.clouds import is_within
from stocs_ros.perception.scene.ground import Ground
from stocs_ros.perception.shape.completion import complete
from stocs_ros.perception.tracking.pose_fit import Cloud

NEW_DIRECTION = np.cos(np.radians(30))  # between two lines of sight to the object
SAME_FACE = np.cos(np.radians(10))  # between two directions of up, in the object's frame
MOST_LOOKS = 8  # each costs time and a few megabytes
SAME_POINT = 0.002  # m by which a point moves when its capture is resampled
ON_FLOOR = 0.001  # m
LEAST_FACING = 0.4  # cosine; a point that was seen at a steeper slant is too unsure to track by
NEW_PLACE = 0.004  # m from every point that has been seen
NEW_PART = 0.01  # share of a look's points that must be new, and off the model, for a part such as a handle
MARGIN = 0.04  # m of space around the object in which the looks are read


@dataclass(frozen=True, eq=False)
class _Look:
    """The captures, the object's points in them, and the ground that it stood on, all in the object's frame.

    `surface` has the points that were seen well, with their normals.
    """

    captures: tuple[Capture, ...]
    points: Array
    surface: Cloud
    floor: Plane

    @property
    def sight(self) -> Array:
        return _sight(self.points, self.captures)


class ShapeMemory:
    """The looks that showed the object from a new side, with a new part, or resting on a new face, of `ground`."""

    def __init__(self, ground: Ground) -> None:
        self._ground = ground
        self._looks: list[_Look] = []

    def has_rested_so(self, pose: Pose) -> bool:
        """Whether a look showed the object on the face that is down at `pose`."""
        up = pose.inverse().rotate(self._ground.normal)
        return any(look.floor.normal @ up > SAME_FACE for look in self._looks)

    def add(self, captures: Sequence[Capture], seen: Array, pose: Pose, off_model: Mask | None = None) -> bool:
        """Keep a look at the object at `pose`, if it is new. Says whether it was.

        Args:
            captures: Those of the look.
            seen: The object's points in them, in the world.
            pose: Where the object's frame was.
            off_model: Which of those points the present shape does not explain.
        """
        to_object = pose.inverse()
        points, captures = to_object.apply(seen), tuple(_carried(capture, to_object) for capture in captures)
        sight = _sight(points, captures)
        if self.has_rested_so(pose) and any(old.sight @ sight > NEW_DIRECTION for old in self._looks):
            strays = points[off_model] if off_model is not None else points[:0]
            if len(strays) < NEW_PART * len(points):
                return False
            known = is_within(NEW_PLACE, strays, np.vstack([old.points for old in self._looks]))
            if np.count_nonzero(~known) < NEW_PART * len(points):
                return False
        floor = Plane(to_object.apply(self._ground.frame.position), to_object.rotate(self._ground.normal))
        look = _Look(captures, points, _well_seen(captures, points), floor)
        if len(self._looks) == MOST_LOOKS:  # the first stays, as it defines the object's frame
            self._looks.remove(max(self._looks[1:], key=lambda old: float(old.sight @ look.sight)))
        self._looks.append(look)
        return True

    def shape(self, pose: Pose, obstacles: Sequence[Solid], center_of_mass: Array | None) -> Shape:
        """The shape in its own frame, given that it now rests at `pose` among `obstacles`. Raises `StocsError`."""
        newest_first = self._looks[::-1]
        seen = pose.apply(np.vstack([look.points for look in newest_first]))
        captures = [_carried(capture, pose) for look in newest_first for capture in look.captures]
        observation, indices = _observed(captures, seen)
        # A face that it once stood on bounds it for good.
        floors = [Plane(pose.apply(look.floor.position), pose.rotate(look.floor.normal)) for look in newest_first]
        bounds = [floor for floor in floors if floor.normal @ self._ground.normal < SAME_FACE]
        centre = None if center_of_mass is None else pose.apply(center_of_mass)
        shape = complete(observation, self._ground, indices, (*obstacles, *bounds), centre, firm=True)
        return self.with_floors(shape.transformed(pose.inverse()))

    def with_floors(self, shape: Shape) -> Shape:
        """The shape, with the faces that it has stood on counted as seen: they are where the ground was."""
        assert shape.seen is not None
        return replace(shape, seen=self._is_on_floor(shape.points) | shape.seen)

    def measured(self, shape: Shape) -> Shape:
        """The points that were seen, and those of `shape` where none were.

        A completed shape is a millimetre too large and too round, which would turn a bottle by degrees in tracking.
        """
        points, normals = (np.vstack(each) for each in zip(*(look.surface for look in self._looks), strict=True))
        rest = ~is_within(NEW_PLACE, shape.points, points)
        seen = np.append(np.ones(len(points), bool), self._is_on_floor(shape.points[rest]))
        return Shape(np.vstack([points, shape.points[rest]]), np.vstack([normals, shape.normals[rest]]), seen=seen)

    def _is_on_floor(self, points: Array) -> Mask:
        return environment_distance([look.floor for look in self._looks], points) < ON_FLOOR


def _observed(captures: Sequence[Capture], seen: Array) -> tuple[Observation, Indices]:
    """What the captures show around the `seen` points, and which of its points are those."""
    middle = (seen.min(axis=0) + seen.max(axis=0)) / 2
    observation = observe(captures, middle, float(norm(seen - middle).max()) + MARGIN)
    return observation, np.flatnonzero(is_within(SAME_POINT, observation.points, seen))


def _well_seen(captures: Sequence[Capture], seen: Array) -> Cloud:
    observation, indices = _observed(captures, seen)
    facing = observation.at_points([view.facing for view in observation.views])
    return Cloud(observation.points, observation.normals).only(indices[facing[indices] > LEAST_FACING])


def _sight(points: Array, captures: Sequence[Capture]) -> Array:
    return unit(points.mean(axis=0) - captures[0].camera.position)


def _carried(capture: Capture, motion: Pose) -> Capture:
    return replace(capture, camera=motion @ capture.camera, mask=None, colors=None)
