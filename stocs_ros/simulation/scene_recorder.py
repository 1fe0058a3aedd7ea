"""A run in which movable things are pushed too. A stroke touches one thing, so one at a time is free to move."""

from __future__ import annotations

from dataclasses import replace

from stocs_ros.model.goal import Region
from stocs_ros.model.neighbour import Neighbour, neighbours
from stocs_ros.model.task import Task
from stocs_ros.simulation.perturbation import Perturbation
from stocs_ros.simulation.physics.world import World
from stocs_ros.simulation.recording import Recorder, Snapshot


class SceneRecorder(Recorder):
    """Its `world` is that of the thing that is free, in which all others stand where they came to rest.

    Attributes:
        neighbours: The task's movable things, by name, as they were at first.
    """

    def __init__(self, task: Task, perturbation: Perturbation | None) -> None:
        super().__init__(World(task, task.start.pose, perturbation))
        self._task, self._perturbation, self._free = task, perturbation or Perturbation(), ""
        self.neighbours = {each.name: each for each in neighbours(task)}
        self._poses = {"": task.start.pose} | {name: each.pose for name, each in self.neighbours.items()}

    def set_free(self, name: str) -> None:
        """The movable thing of that name, or the object for an empty one. Everything must be at rest."""
        if name == self._free:
            return
        self._poses[self._free], self._free, before = self.world.pose, name, self.world
        task, truth = self._task, self._perturbation
        for each in self.neighbours.values():
            task = each.moved(task, self._poses[each.name])
        if task.robot and before.arm:
            task = replace(task, robot=replace(task.robot, joints={**task.robot.joints, **before.arm.named_joints}))
        task = replace(task, start=Region(self._poses[""]))
        if name:
            task = Neighbour.named(name, task).as_object(task)
            truth = Perturbation(truth.environment_friction, truth.manipulator_friction)
        self.world = World(task, task.start.pose, truth)
        self.world.collision = before.collision

    def snapshot(self) -> Snapshot:
        poses = self._poses | {self._free: self.world.pose}
        return replace(super().snapshot(), pose=poses.pop(""), neighbours=poses)
