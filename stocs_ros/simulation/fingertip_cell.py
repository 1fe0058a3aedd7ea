"""A simulated cell for live goals: fingertips that follow plans, a camera, and someone to bump the object."""

from collections.abc import Sequence
from itertools import zip_longest

import numpy as np

from stocs_ros.geometry.pose import Pose
from stocs_ros.model.capture import Capture
from stocs_ros.model.plan import Plan
from stocs_ros.model.request import Request
from stocs_ros.model.step import Contacts
from stocs_ros.model.task import Task
from stocs_ros.simulation.camera import DepthCamera
from stocs_ros.simulation.fingertip_trajectory import fingertip_trajectories
from stocs_ros.simulation.perturbation import Perturbation
from stocs_ros.simulation.physics.model import TICK
from stocs_ros.simulation.physics.world import World
from stocs_ros.simulation.plan_follower import PlanFollower
from stocs_ros.simulation.recording import Recorder, Recording
from stocs_ros.simulation.scenery import Scenery, camera_request

CAMERA_HEADINGS = np.radians([-130, 130, -90, 90, 180, -45, 45, 0])  # from the direction of travel


class FingertipCell:
    """`task` is the true scene. The camera stands at `camera`, or beside and behind the motion."""

    def __init__(self, task: Task, perturbation: Perturbation | None = None, camera: Pose | None = None) -> None:
        self.task, self._scenery = task, Scenery(task)
        place = camera or self._scenery.camera_pose(self._scenery.travel, CAMERA_HEADINGS)
        self.camera = DepthCamera(place, fixtures=self._scenery.fixtures)
        given = Contacts(normals=np.array([contact.normal for contact in task.manipulator.contacts]))
        self._world = World(task, task.start.pose, perturbation, fingers=max(len(given.fingers()), 1))
        self._followers = [PlanFollower(finger) for finger in self._world.tools]
        self._recorder = Recorder(self._world)

    @property
    def time(self) -> float:
        return self._recorder.time

    def request(self, captures: Sequence[Capture], with_model: bool) -> Request:
        return camera_request(self.task, captures, with_model)

    def capture(self) -> Capture:
        fingers = [mesh for follower in self._followers for mesh in follower.meshes()]
        body = self._scenery.body, self._world.pose
        return self.camera.capture([body, *fingers], seed=self._recorder.ticks, stamp=self.time)

    def take(self, plan: Plan | None, stamp: float) -> None:
        """Hand the fingers a plan made from the capture with that stamp, or stop them."""
        self._recorder.ahead = [step.pose for step in plan.steps] if plan else ()
        trajectories = fingertip_trajectories(plan, self.task) if plan else []
        for follower, trajectory in zip_longest(self._followers, trajectories[: len(self._followers)]):
            follower.take(trajectory, stamp)
            if plan and trajectory is None:
                follower.let_go()

    def run(self, seconds: float) -> None:
        for _ in range(round(seconds / TICK)):
            for follower in self._followers:
                follower.act(self.time)
            self._recorder.caption = f"live: {self._followers[0].doing}"
            self._recorder.advance()

    def recording(self) -> Recording:
        return self._recorder.recording()
