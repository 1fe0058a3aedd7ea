"""The tables, frames and walls of a robot's description, as environment."""

from __future__ import annotations

from dataclasses import replace
from functools import lru_cache

import numpy as np

from stocs_ros.geometry.mesh import Mesh
from stocs_ros.geometry.polygon_meshes import welded
from stocs_ros.geometry.pose import Pose
from stocs_ros.geometry.solids import Box, MeshSolid, Solid
from stocs_ros.model.robot import Robot
from stocs_ros.model.task import AnyMotion
from stocs_ros.robot.shapes import LinkShape
from stocs_ros.robot.sweeps import swept_description


def with_fixtures(task: AnyMotion) -> AnyMotion:
    """The task, with its robot's fixtures last in its environment. To ask again changes nothing."""
    solids = fixtures(task.robot) if task.robot else ()
    names = {solid.name for solid in solids}
    others = tuple(solid for solid in task.environment if solid.name not in names)
    return task if tuple(task.environment) == (*others, *solids) else replace(task, environment=(*others, *solids))


def fixtures(robot: Robot) -> tuple[Solid, ...]:
    """In the world, each with its true shape. One whose joint is not given is loose, and fills all that it might."""
    description = swept_description(robot)
    if not description.fixtures:
        return ()
    poses = description.link_poses(robot.base, robot.joints)
    return tuple(
        _solid(
            shape,
            poses[link].matrix.tobytes(),
            f"the link {link}",
            bool(description.unknown_joints(link, robot.joints)),
        )
        for link, shapes in description.fixtures.items()
        for shape in shapes
    )


@lru_cache(maxsize=1024)  # a loop asks again for each stroke, and a solid keeps its search tree
def _solid(shape: LinkShape, link_matrix: bytes, name: str, loose: bool) -> Solid:
    link = Pose.from_matrix(np.frombuffer(link_matrix).reshape(4, 4).copy())
    if shape.kind == "box":
        return Box(shape.size, link @ shape.pose, name=name, loose=loose)
    mesh = shape.hull
    if shape.vertices is not None and shape.faces is not None and len(shape.faces):
        mesh = welded(Mesh(shape.pose.apply(shape.vertices), shape.faces))
    return MeshSolid(mesh.transformed(link), name=name, loose=loose, in_metres=True)
