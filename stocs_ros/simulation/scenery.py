"""What the simulated cameras look at, and where one stands if the task does not say."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from stocs_ros.errors import InvalidInputError
from stocs_ros.geometry.arrays import Array, norm, unit
from stocs_ros.geometry.mesh import Mesh
from stocs_ros.geometry.pose import Pose
from stocs_ros.geometry.solids import environment_distance
from stocs_ros.model.capture import Capture
from stocs_ros.model.request import Request
from stocs_ros.model.task import Task
from stocs_ros.perception.clouds import subsample
from stocs_ros.simulation.camera import look_at

if TYPE_CHECKING:
    from stocs_ros.robot.kinematics import Kinematics

ELEVATION = np.radians(45)
NEAREST_CAMERA = 0.55  # m
CAMERA_DISTANCE = 1.4  # times the span of the motion, which then fills most of the picture
GRASP_TRAVEL = 0.4  # m that a camera takes in where the planner chooses the goal
FLOOR_MARGIN = 0.2  # m by which a plane reaches beyond that span
SIGHT_TARGETS, SIGHT_SAMPLES = 20, 60  # points on the object at each end, and on the way to each
SPHERE_POINTS = 200


class Scenery:
    """A task's true scene as meshes: the unmovable `fixtures` in the world, and the `body` in the object frame.

    Raises:
        InvalidInputError: For what a camera cannot be shown.
    """

    def __init__(self, task: Task) -> None:
        if task.planar:
            raise InvalidInputError("a camera scene is three-dimensional, so a planar task cannot be run live")
        if task.body.shape.mesh is None:
            raise InvalidInputError("the simulated camera cannot see a cloud; give the object as a mesh or a box")
        self._task, self.body = task, task.body.shape.mesh
        ends = np.array([region.pose.apply(task.body.center_of_mass) for region in (task.start, task.goal)])
        self.middle, self.travel = ends.mean(axis=0), ends[1] - ends[0]
        self._span = float(
            max(norm(self.travel), GRASP_TRAVEL * bool(task.graspable)) + norm(np.ptp(self.body.vertices, axis=0))
        )
        self.fixtures, reach = [], self._span + FLOOR_MARGIN
        for solid in (solid for solid in task.environment if not solid.movable):
            surface = solid.surface(self.middle - reach, self.middle + reach)
            if not isinstance(surface, Mesh):
                raise InvalidInputError(f"the simulated camera cannot see {solid.label}, which is a cloud; give a mesh")
            self.fixtures.append(surface)

    def camera_pose(self, direction: Array, headings: Array) -> Pose:
        """At the first of `headings` (rad from `direction`) from which the least of the object is hidden."""
        angles = np.arctan2(direction[1], direction[0]) + headings
        distance = max(CAMERA_DISTANCE * self._span, NEAREST_CAMERA)
        outward = np.column_stack([np.cos(angles), np.sin(angles), np.full(len(angles), np.tan(ELEVATION))])
        eyes = self.middle + distance * np.cos(ELEVATION) * outward
        some = subsample(self._task.body.shape.points, SIGHT_TARGETS)
        targets = np.vstack([end.pose.apply(some) for end in (self._task.start, self._task.goal)])

        def blocked(eye: Array) -> int:
            sight_lines = np.linspace(targets, eye, SIGHT_SAMPLES)[1:]
            gaps = environment_distance(self._task.environment, sight_lines.reshape(-1, 3))
            return int((gaps.reshape(-1, len(targets)) < 0).any(axis=0).sum())

        return look_at(min(eyes, key=blocked), self.middle)


def camera_request(task: Task, captures: Sequence[Capture], with_model: bool) -> Request:
    """The task as a goal would state it: with nothing of the environment but what may move, and perhaps no shape."""
    body, fields = task.body, task.motion_fields()
    fields.update(
        environment=tuple(solid for solid in task.environment if solid.movable),
        mass=body.mass,
        captures=tuple(captures),
    )
    if with_model:
        fields.update(shape=body.shape, center_of_mass=body.center_of_mass, inertia=body.inertia)
    return Request(**fields)


def arm_meshes(kinematics: Kinematics) -> dict[int, Mesh]:
    """The collision shapes of each of the arm's bodies that has any, in that body's frame."""
    hulls = defaultdict(list)
    for name, link in kinematics.description.links.items():
        for shape in link.shapes:
            hulls[kinematics.body_of[name]].append(shape.hull.transformed(kinematics.link_in_body[name]))
    return {body: _joined(meshes) for body, meshes in hulls.items()}


def ball_mesh(centres: Array, radius: float) -> Mesh:
    """Balls at `centres` (B, 3), as one mesh."""
    sphere = Mesh.hull(radius * unit(Mesh.box((1, 1, 1)).sample(SPHERE_POINTS)[0]))
    return _joined([sphere.transformed(Pose(centre)) for centre in centres])


def _joined(meshes: Sequence[Mesh]) -> Mesh:
    firsts = np.cumsum([0, *(len(mesh.vertices) for mesh in meshes[:-1])])
    faces = [mesh.faces + first for mesh, first in zip(meshes, firsts, strict=True)]
    return Mesh(np.vstack([mesh.vertices for mesh in meshes]), np.vstack(faces))
