"""A movable part of the environment, as an object of its own."""

from __future__ import annotations

from collections.abc import Container
from dataclasses import dataclass, replace

import numpy as np

from stocs_ros.geometry.mesh import Mesh
from stocs_ros.geometry.pose import Pose
from stocs_ros.geometry.shape import Shape
from stocs_ros.geometry.solids import Box, MeshSolid, Solid
from stocs_ros.model.body import Body
from stocs_ros.model.goal import Region
from stocs_ros.model.task import AnyMotion, Bounds, Motion, Ranges, Task

DENSITY = 500.0  # kg/m^3 that is assumed, as of a full carton. How a thing slides hardly depends on it.
ROUGH_START = (0.005, 0.05)  # m and rad by which a neighbour may be given off its support
UPRIGHT = (0.005, 0.1)  # m that it may rise or sink, and rad that it may tilt
OBJECT_NAME = "the object"
POSE_BOUNDS = "min_position", "max_position", "max_rotation"  # these are the object's alone


@dataclass(frozen=True, eq=False)
class Neighbour:
    """The movable solids of one name. A box keeps its own frame. Other solids count as their convex hull."""

    name: str
    body: Body
    pose: Pose

    @classmethod
    def named(cls, name: str, task: Motion) -> Neighbour:
        solids = [solid for solid in task.environment if solid.movable and solid.name == name]
        if isinstance(box := solids[0], Box):
            mesh, pose = Mesh.box(box.size), box.pose
        else:
            points = np.vstack([solid.mesh.vertices for solid in solids if isinstance(solid, MeshSolid)])
            pose = Pose((points.min(axis=0) + points.max(axis=0)) / 2)
            mesh = Mesh.hull(points - pose.position)
        return cls(name, Body(Shape.from_mesh(mesh), DENSITY * mesh.volume), pose)

    def as_object(self, task: Task) -> Task:
        """The task of sliding it anywhere on its support, in which the task's own object must not be touched."""
        shape, ranges, (rise, tilt) = task.body.shape, task.ranges, UPRIGHT
        mesh = (shape.mesh or Mesh.hull(shape.points)).transformed(task.start.pose)
        return replace(
            task,
            body=self.body,
            start=Region(self.pose, *ROUGH_START),
            goal=Region(self.pose, [np.inf, np.inf, rise], [tilt, tilt, np.pi]),
            environment=(*self._others(task), MeshSolid(mesh, name=OBJECT_NAME, loose=True, in_metres=True)),
            manipulator=replace(task.manipulator, touch_regions=()),
            bounds=replace(task.bounds, **{key: getattr(Bounds(), key) for key in POSE_BOUNDS}),
            ranges=Ranges(ranges.environment_friction, ranges.manipulator_friction),
            max_fall=0.0,
            hold=False,
            graspable=None,
            move_neighbours=False,
        )

    def moved(self, task: AnyMotion, pose: Pose) -> AnyMotion:
        """The task, with it at `pose`."""
        return replace(task, environment=tuple(self._carried(solid, pose) for solid in task.environment))

    def _carried(self, solid: Solid, pose: Pose) -> Solid:
        if not self._owns(solid):
            return solid
        if isinstance(solid, Box):
            return Box(solid.size, pose, name=self.name, movable=True)
        assert isinstance(solid, MeshSolid)
        mesh = solid.mesh.transformed(pose @ self.pose.inverse())
        return MeshSolid(mesh, name=self.name, loose=True, movable=True, in_metres=True)

    def _owns(self, solid: Solid) -> bool:
        return solid.movable and solid.name == self.name

    def _others(self, task: Task) -> list[Solid]:
        return [solid for solid in task.environment if not self._owns(solid)]


def neighbours(task: Motion, among: Container[str] | None = None) -> list[Neighbour]:
    """All that are movable, or those of them with a name `among` these."""
    names = dict.fromkeys(solid.name for solid in task.environment if solid.movable)
    return [Neighbour.named(name, task) for name in names if among is None or name in among]
