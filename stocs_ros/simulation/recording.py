"""What happened in a simulated run."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from stocs_ros.geometry.arrays import Array, norm
from stocs_ros.geometry.pose import Pose
from stocs_ros.model.stroke import Stroke
from stocs_ros.simulation.physics.balls import NO_POINTS
from stocs_ros.simulation.physics.model import TICK
from stocs_ros.simulation.physics.world import World

SNAPSHOT_TICKS = 10


@dataclass(frozen=True, eq=False)
class Snapshot:
    """The world at a simulated time.

    Attributes:
        time: Seconds.
        pose: The object frame's true pose.
        balls: The world centres (B, 3) of the robot's balls.
        intruder: The same of the ball that bumps the object, while it is there.
        ahead: The object's poses in the plan that is being followed.
        caption: What the robot is doing.
        joints: The arm's positions by name, if there is one.
        neighbours: The true poses of the movable things, by name.
    """

    time: float
    pose: Pose
    balls: Array
    intruder: Array
    ahead: Sequence[Pose]
    caption: str
    joints: dict[str, float]
    neighbours: dict[str, Pose] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class StrokeOutcome:
    """How far the object came to rest from a stroke's `end`: its centre of mass in m, and its orientation in rad."""

    stroke: Stroke
    position_miss: float
    orientation_miss: float

    @classmethod
    def of(cls, stroke: Stroke, world: World) -> StrokeOutcome:
        centre = world.task.body.center_of_mass
        distance = norm(world.pose.apply(centre) - stroke.end.apply(centre))
        return cls(stroke, float(distance), float(norm(world.pose.error_from(stroke.end)[1])))

    @property
    def is_inside_spread(self) -> bool:
        spread = self.stroke.spread
        return self.position_miss <= spread.position and self.orientation_miss <= spread.orientation


@dataclass(frozen=True, eq=False)
class Recording:
    """The world ten times a second and at the end, how each stroke of an open-loop run ended, and what a link hit.

    `jam` says why such a run ended before its last stroke, if it did.
    """

    snapshots: tuple[Snapshot, ...]
    outcomes: tuple[StrokeOutcome, ...] = ()
    collision: str = ""
    jam: str = ""

    def error_from(self, pose: Pose) -> tuple[float, float]:
        """The distance (m) and the angle (rad) from `pose` to where the object frame ended."""
        translation, rotation = self.snapshots[-1].pose.error_from(pose)
        return float(norm(translation)), float(norm(rotation))


class Recorder:
    """Steps a world and keeps snapshots of it, with the present `ahead` and `caption`."""

    def __init__(self, world: World) -> None:
        self.world = world
        self._snapshots: list[Snapshot] = []
        self.ticks = 0
        self.ahead: Sequence[Pose] = ()
        self.caption = ""

    @property
    def time(self) -> float:
        return self.ticks * TICK

    def advance(self) -> None:
        """Let one tick pass."""
        if self.ticks % SNAPSHOT_TICKS == 0:
            self._snapshots.append(self.snapshot())
        self.world.advance()
        self.ticks += 1

    def recording(self, outcomes: Sequence[StrokeOutcome] = (), jam: str = "") -> Recording:
        return Recording((*self._snapshots, self.snapshot()), tuple(outcomes), self.world.collision, jam)

    def snapshot(self) -> Snapshot:
        world = self.world
        balls = np.vstack([NO_POINTS, *(tool.centres for tool in world.effectors)])
        joints = world.arm.named_joints if world.arm else {}
        return Snapshot(self.time, world.pose, balls, world.intruder.centres, self.ahead, self.caption, joints)
