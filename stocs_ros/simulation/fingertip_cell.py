"""A simulated cell for live goals: the world, a robot that follows plans, a camera, and someone to bump the object."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from stocs_ros.errors import InvalidInputError
from stocs_ros.geometry.arrays import Array, norm
from stocs_ros.geometry.mesh import Mesh
from stocs_ros.geometry.pose import Pose
from stocs_ros.geometry.solids import environment_distance
from stocs_ros.model.capture import Capture
from stocs_ros.model.plan import Plan
from stocs_ros.model.request import Request
from stocs_ros.model.task import Task
from stocs_ros.simulation.camera import DepthCamera, look_at
from stocs_ros.simulation.open_loop import SNAPSHOT_TICKS, Recording, Snapshot
from stocs_ros.simulation.physics.world import TICK, Perturbation, World
from stocs_ros.simulation.plan_follower import PlanFollower

ELEVATION = np.radians(45)
HEADINGS = np.radians([-130, 130, -90, 90, 180, -45, 45, 0])  # from the direction of travel
NEAREST_CAMERA = 0.55  # m


class FingertipCell:
    """`task` is the true scene. The camera stands at `camera`, or beside and behind the motion."""

    def __init__(self, task: Task, perturbation: Perturbation | None = None, camera: Pose | None = None) -> None:
        if task.planar:
            raise InvalidInputError("a camera scene is three-dimensional, so a planar task cannot be run live")
        if task.body.shape.mesh is None:
            raise InvalidInputError("the simulated camera cannot see a cloud; give the object as a mesh or a box")
        self.task, self._body = task, task.body.shape.mesh
        ends = np.array([region.pose.apply(task.body.center_of_mass) for region in (task.start, task.goal)])
        reach = float(norm(ends[1] - ends[0]) + norm(np.ptp(self._body.vertices, axis=0)))
        self.camera = DepthCamera(camera or _camera_pose(task, ends, max(1.4 * reach, NEAREST_CAMERA)))
        self._scenery = _scenery(task, ends.mean(axis=0), reach + 0.2)
        self._world = World(task, task.start.pose, perturbation)
        self._follower = PlanFollower(self._world.finger, task.body.shape.points)
        self._plan: Plan | None = None
        self._snapshots: list[Snapshot] = []
        self._ticks = 0

    @property
    def time(self) -> float:
        return self._ticks * TICK

    def request(self, captures: Sequence[Capture], with_model: bool) -> Request:
        """The task as a goal would state it: with nothing of the environment, and perhaps no shape."""
        body, fields = self.task.body, self.task.motion_fields()
        fields.update(environment=(), mass=body.mass, captures=tuple(captures))
        if with_model:
            fields.update(shape=body.shape, center_of_mass=body.center_of_mass, inertia=body.inertia)
        return Request(**fields)

    def capture(self) -> Capture:
        meshes = [*self._scenery, self._body.transformed(self._world.pose), *self._follower.meshes()]
        return self.camera.capture(meshes, seed=self._ticks, stamp=self.time)

    def take(self, plan: Plan | None, stamp: float) -> None:
        """Hand the robot a plan made from the capture with that stamp, or stop it."""
        self._plan = plan
        self._follower.take(plan, stamp)

    def run(self, seconds: float) -> None:
        for _ in range(round(seconds / TICK)):
            if self._ticks % SNAPSHOT_TICKS == 0:
                self._snapshots.append(self._snapshot())
            self._follower.act(self.time)
            self._world.advance()
            self._ticks += 1

    def recording(self) -> Recording:
        return Recording((*self._snapshots, self._snapshot()))

    def _snapshot(self) -> Snapshot:
        return Snapshot.of(self._world, self._plan, f"live: {self._follower.doing}")


def _camera_pose(task: Task, ends: Array, distance: float) -> Pose:
    """The first heading from which nothing blocks the view of either end."""
    headings = np.arctan2(*(ends[1] - ends[0])[1::-1]) + HEADINGS
    rise = np.full(len(headings), np.tan(ELEVATION))
    eyes = ends.mean(axis=0) + distance * np.cos(ELEVATION) * np.column_stack(
        [np.cos(headings), np.sin(headings), rise]
    )

    def blocked(eye: Array) -> int:
        return int(np.sum(environment_distance(task.environment, np.linspace(ends, [eye, eye], 40).reshape(-1, 3)) < 0))

    return look_at(min(eyes, key=blocked), ends.mean(axis=0))


def _scenery(task: Task, middle: Array, reach: float) -> list[Mesh]:
    meshes = []
    for solid in task.environment:
        surface = solid.surface(middle - reach, middle + reach)
        if not isinstance(surface, Mesh):
            raise InvalidInputError(f"the simulated camera cannot see {solid.label}, which is a cloud; give a mesh")
        meshes.append(surface)
    return meshes
