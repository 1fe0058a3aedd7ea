"""Noticing when a link of the arm hits something. Links push nothing in MuJoCo; only the tool does."""

from typing import NamedTuple

import numpy as np

from stocs_ros.geometry.arrays import Array, norm
from stocs_ros.geometry.mesh import Mesh
from stocs_ros.geometry.pose import Pose
from stocs_ros.model.task import Task
from stocs_ros.simulation.physics.arm import SimulatedArm

SPACING = 0.005  # m between the points of a link
HIT_DEPTH = 0.001  # m


class _Surface(NamedTuple):
    """Points on one shape of a link, and a ball around them, in the link's frame."""

    link: str
    points: Array
    centre: Array
    radius: float

    @classmethod
    def of(cls, link: str, hull: Mesh) -> "_Surface":
        count = int(norm(hull.area_vectors).sum() / SPACING**2)
        points = np.vstack([hull.vertices, hull.sample(count + 1)[0]])
        centre = (points.min(axis=0) + points.max(axis=0)) / 2
        return cls(link, points, centre, float(norm(points - centre).max()))


class LinkCollisions:
    """Tests points on the links that move against the task's true shapes. The arm is not tested against itself."""

    def __init__(self, arm: SimulatedArm, task: Task) -> None:
        self._arm, self._task, kinematics = arm, task, arm.kinematics
        moving = [link for name, link in kinematics.description.links.items() if kinematics.body_of[name]]
        self._surfaces = [_Surface.of(link.name, shape.hull) for link in moving for shape in link.shapes]
        self._tool_links = task.manipulator.tool.links | {kinematics.description.tool_frame}
        self._bounds = task.body.shape.points.min(axis=0), task.body.shape.points.max(axis=0)

    def find(self, object_pose: Pose) -> str:
        """What is now `HIT_DEPTH` deep in what, or nothing."""
        poses = [self._arm.link_pose(surface.link) for surface in self._surfaces]
        placed = list(zip(self._surfaces, poses, strict=True))
        centres = np.array([pose.apply(surface.centre) for surface, pose in placed]).reshape(-1, 3)
        radii = np.array([surface.radius for surface in self._surfaces])
        for solid in self._task.environment:
            for surface, pose in (placed[i] for i in np.flatnonzero(solid.distance(centres) < radii)):
                if solid.distance(pose.apply(surface.points)).min() < -HIT_DEPTH:
                    return f"{surface.link} hit {solid.label}"
        to_object = object_pose.inverse()
        for surface, pose in (placed[i] for i in np.flatnonzero(self._outside(to_object.apply(centres)) < radii)):
            if surface.link not in self._tool_links and self._enters_object(pose.apply(surface.points), to_object):
                return f"{surface.link} hit the object"
        return ""

    def _outside(self, local: Array) -> Array:
        """How far object-frame points are from the object's bounding box."""
        return norm(local - np.clip(local, *self._bounds))

    def _enters_object(self, points: Array, to_object: Pose) -> bool:
        points = points[self._outside(to_object.apply(points)) == 0]
        # What the balls stand for, such as a gripper's fingertips, may touch.
        points = points[(norm(points[:, None] - self._arm.centres) > self._arm.balls.radius + HIT_DEPTH).all(axis=1)]
        if not len(points):
            return False
        local, shape = to_object.apply(points), self._task.body.shape
        if shape.solid is not None:
            return bool(shape.solid.distance(local).min() < -HIT_DEPTH)
        nearest, outward = shape.nearest(local)
        return bool(((local - nearest) * outward).sum(axis=1).min() < -HIT_DEPTH)
