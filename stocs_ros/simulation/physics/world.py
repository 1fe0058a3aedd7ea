"""The object, the environment and whatever touches the object, stepped together."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from stocs_ros.errors import InvalidInputError
from stocs_ros.geometry.pose import Pose
from stocs_ros.model.manipulator import MAX_CONTACTS
from stocs_ros.model.task import Task
from stocs_ros.robot.kinematics import Kinematics
from stocs_ros.robot.tool import with_robot_tool
from stocs_ros.simulation.perturbation import Perturbation
from stocs_ros.simulation.physics.arm import SimulatedArm, add_arm
from stocs_ros.simulation.physics.contacts import ContactSearch
from stocs_ros.simulation.physics.free_tool import STIFFNESS_PER_MASS, FreeTool, SetPoint, add_free_tool
from stocs_ros.simulation.physics.link_collisions import LinkCollisions
from stocs_ros.simulation.physics.model import (
    OBJECT_CONTACTS,
    SUBSTEPS,
    TICK,
    ModelBuilder,
    body_pose,
    geom_ids,
    put_planes,
)
from stocs_ros.simulation.physics.shaped_tool import ENVIRONMENT_BALLS, OBJECT_BALLS, ShapedTool
from stocs_ros.simulation.physics.shove import SHOVE_SPEED, Shove

SMALLEST_BALL = 0.001  # m
INTRUDER_FRICTION = 1.0
COLLISION_TICKS = 5


class World:
    """The object starts at rest at `start`. After that only gravity and contact act on it.

    Attributes:
        pose: The object frame's.
        arm: The task's robot, if it has one.
        collision: The first thing that a link of the arm hit, in words; or nothing.
        tools: With no robot, the tool of a task in strokes, or else as many fingertips as `fingers`.
        intruder: One ball, with which someone else can bump the object.
    """

    def __init__(self, task: Task, start: Pose, perturbation: Perturbation | None = None, fingers: int = 1) -> None:
        task, perturbation = with_robot_tool(task), perturbation or Perturbation()
        if perturbation.shove and task.planar:
            raise InvalidInputError("a shove comes from the side, so a planar task cannot take one")
        self.task, self.pose = task, start
        friction, shape, manipulator = perturbation.friction(task.friction), task.body.shape, task.manipulator
        radius, finger_stiffness = max(manipulator.radius, SMALLEST_BALL), STIFFNESS_PER_MASS * task.body.mass

        builder = ModelBuilder(perturbation.body(task.body), start, friction, task.planar)
        names = [] if task.robot else [f"tool {i}" for i in range(fingers)]
        stiffness = manipulator.tool_stiffness if task.in_strokes else finger_stiffness
        balls = len(manipulator.tool_balls) if task.in_strokes else MAX_CONTACTS
        self._shaped = ShapedTool(task) if manipulator.shape else None
        balls = OBJECT_BALLS + ENVIRONMENT_BALLS if self._shaped else balls
        for name in names:
            builder.add_balls(add_free_tool(builder, name, stiffness), balls, radius, friction.manipulator)
        builder.add_balls(add_free_tool(builder, "intruder", finger_stiffness), 1, radius, INTRUDER_FRICTION)
        if task.robot:
            kinematics = Kinematics(task.robot)
            builder.add_balls(add_arm(builder, kinematics, stiffness), balls, radius, friction.manipulator)
        self._mujoco, (self._model, self._data) = builder.mujoco, builder.compile()

        *self.tools, self.intruder = (FreeTool(self._model, self._data, name, shape) for name in [*names, "intruder"])
        self.arm, self._links, self.collision = None, None, ""
        if task.robot:
            self.arm = SimulatedArm(self._model, self._data, kinematics, manipulator.tool_balls, shape)
            self._links = LinkCollisions(self.arm, task)
        self._points, self._floors = (geom_ids(self._model, name, OBJECT_CONTACTS) for name in ("point", "floor"))
        self._search = ContactSearch(shape.points, task.environment)
        self._shove = Shove(task, perturbation.shove, radius) if perturbation.shove else None

    @property
    def time(self) -> float:
        return float(self._data.time)

    @property
    def effectors(self) -> Sequence[FreeTool | SimulatedArm]:
        """All that the robot touches things with."""
        return [self.arm] if self.arm else self.tools

    def advance(self) -> None:
        """Let one tick pass."""
        if self._shove:
            self._move_intruder(self._shove)
        points, places, normals = self._search.find(self.pose, OBJECT_CONTACTS)
        self._model.geom_pos[self._points[: len(points)]] = points
        put_planes(self._model, self._floors, places, normals)
        if self.arm:
            self.arm.act()
            if self._shaped:
                tool_pose = self.arm.link_pose(self.arm.kinematics.description.tool_frame)
                self.arm.balls.arrange(*self._shaped.balls(tool_pose, self.pose))
        for tool in *self.effectors, self.intruder:
            if len(centres := tool.centres):
                tool.balls.face_object(centres, self.pose)
                tool.balls.face_environment(centres, self.task.environment)
        self._mujoco.mj_step(self._model, self._data, SUBSTEPS)
        self._mujoco.mj_kinematics(self._model, self._data)
        self.pose = body_pose(self._data, "object")
        if self._links and not self.collision and round(self.time / TICK) % COLLISION_TICKS == 0:
            self.collision = self._links.find(self.pose)

    def _move_intruder(self, shove: Shove) -> None:
        ball, present = shove.ball(self.pose, self.time), len(self.intruder.centres) > 0
        if ball is not None:
            if not present:
                self.intruder.place(Pose(ball), np.zeros((1, 3)))
            self.intruder.follow(SetPoint(Pose(ball), np.pad(SHOVE_SPEED * shove.direction, (0, 3)), np.zeros(6)))
        elif present:
            self.intruder.remove()
