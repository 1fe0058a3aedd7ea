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
from stocs_ros.robot.description import describe
from stocs_ros.robot.shapes import LinkShape


def with_fixtures(task: AnyMotion) -> AnyMotion:
    """The task, with its robot's fixtures last in its environment. To ask again changes nothing."""
    solids = fixtures(task.robot) if task.robot else ()
    names = {solid.name for solid in solids}
    others = tuple(solid for solid in task.environment if solid.name not in names)
    return task if tuple(task.environment) == (*others, *solids) else replace(task, environment=(*others, *solids))


def fixtures(robot: Robot) -> tuple[Solid, ...]:
    """In the world, each with its true shape. Raises `InvalidInputError` if the place of one is not known."""
    description = describe(robot)
    if not description.fixtures:
        return ()
    description.require_known(robot.joints)
    poses = {description.root: robot.base}
    for joint in description.joints.values():
        poses[joint.child] = poses[joint.parent] @ joint.child_pose(description.position(joint, robot.joints))
    return tuple(
        _solid(shape, poses[link].matrix.tobytes(), f"the link {link}")
        for link, shapes in description.fixtures.items()
        for shape in shapes
    )


@lru_cache(maxsize=1024)  # a loop asks again for each stroke, and a solid keeps its search tree
def _solid(shape: LinkShape, link_matrix: bytes, name: str) -> Solid:
    link = Pose.from_matrix(np.frombuffer(link_matrix).reshape(4, 4).copy())
    if shape.kind == "box":
        return Box(shape.size, link @ shape.pose, name=name)
    mesh = shape.hull
    if shape.vertices is not None and shape.faces is not None and len(shape.faces):
        mesh = welded(Mesh(shape.pose.apply(shape.vertices), shape.faces))
    return MeshSolid(mesh.transformed(link), name=name, in_metres=True)
