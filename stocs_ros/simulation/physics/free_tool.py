"""A tool with no arm, under Cartesian impedance control."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from stocs_ros.geometry.arrays import Array
from stocs_ros.geometry.pose import Pose
from stocs_ros.geometry.shape import Shape
from stocs_ros.simulation.physics.balls import NO_POINTS, Balls
from stocs_ros.simulation.physics.model import ModelBuilder, scalar_first

# N/m for each kg of the tool. Its mass follows from its stiffness, so that every tool rings at 10 Hz and is stable.
STIFFNESS_PER_MASS = 4000.0
LEVER = 0.1  # m; the rotational stiffness is the linear one times its square


@dataclass(frozen=True, eq=False)
class SetPoint:
    """What the impedance controller is told. `twist` and `wrench` are (6,), linear part first, in world axes."""

    pose: Pose
    twist: Array
    wrench: Array

    @classmethod
    def holding(cls, pose: Pose) -> "SetPoint":
        return cls(pose, np.zeros(6), np.zeros(6))


def add_free_tool(builder: ModelBuilder, name: str, stiffness: float) -> Any:
    """The body of a `FreeTool` of that stiffness (N/m), as yet without balls."""
    mass = stiffness / STIFFNESS_PER_MASS
    body = builder.add_body(builder.spec.worldbody, name, Pose(), mass, np.zeros(3), mass * LEVER**2 * np.eye(3))
    body.gravcomp = 1
    damping = 2 * np.sqrt(stiffness * mass)
    for axis in np.eye(3):
        builder.add_joint(body, "slide", stiffness, damping, axis=axis)
    builder.add_joint(body, "ball", stiffness * LEVER**2, damping * LEVER**2)
    return body


class FreeTool:
    """Rigidly joined balls on a critically damped spring, with their weight compensated. `shape` is the object's."""

    def __init__(self, model: Any, data: Any, name: str, shape: Shape) -> None:
        self._model, self._data, body = model, data, model.body(name)
        first_position, first_velocity = model.jnt_qposadr[body.jntadr[0]], body.dofadr[0]
        self._body = body.id
        self._position = slice(first_position, first_position + 7)
        self._velocity = slice(first_velocity, first_velocity + 6)
        self.balls = Balls(model, name, shape)
        self.remove()

    @property
    def pose(self) -> Pose:
        position = self._data.qpos[self._position]
        return Pose(position[:3], position[[4, 5, 6, 3]])

    @property
    def centres(self) -> Array:
        """Of the balls, in the world; none while it is away."""
        return self.pose.apply(self.balls.offsets) if len(self.balls.offsets) else NO_POINTS

    def place(self, pose: Pose, offsets: Array) -> None:
        """Bring it in at rest, with balls at `offsets` in its own frame. How an arm gets it there is not simulated."""
        self.balls.arrange(offsets)
        self._data.qvel[self._velocity] = 0
        self.follow(SetPoint.holding(pose))
        self._data.qpos[self._position] = self._model.qpos_spring[self._position]

    def remove(self) -> None:
        self.place(Pose(), NO_POINTS)

    def follow(self, target: SetPoint) -> None:
        """Apply `wrench + K (target pose - pose) + D (target twist - twist)` until told otherwise."""
        self._model.qpos_spring[self._position] = [*target.pose.position, *scalar_first(target.pose.orientation)]
        self._data.xfrc_applied[self._body] = target.wrench + self._model.dof_damping[self._velocity] * target.twist
