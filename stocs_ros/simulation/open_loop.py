"""Running a plan open-loop."""

from __future__ import annotations

from dataclasses import dataclass

from stocs_ros.errors import InvalidInputError
from stocs_ros.geometry.arrays import Array, norm
from stocs_ros.geometry.pose import Pose
from stocs_ros.model.plan import Plan
from stocs_ros.model.task import Task
from stocs_ros.simulation.fingertip_trajectory import FingertipTrajectory
from stocs_ros.simulation.physics.world import TICK, Perturbation, World

HOLD_TIME = 0.5  # s at the last step, before the error is measured
LONGEST_MOTION = 600.0  # s
SNAPSHOT_TICKS = 10


@dataclass(frozen=True, eq=False)
class Snapshot:
    """The object's true pose and the world centres of the balls, at a simulated time.

    `ahead` are the poses of the plan being followed, and `caption` says what the robot is doing.
    """

    time: float
    pose: Pose
    balls: Array
    intruder: Array
    ahead: tuple[Pose, ...]
    caption: str

    @classmethod
    def of(cls, world: World, plan: Plan | None, caption: str) -> Snapshot:
        ahead = () if plan is None else tuple(step.pose for step in plan.steps)
        return cls(world.time, world.pose, world.finger.centres, world.intruder.centres, ahead, caption)


@dataclass(frozen=True, eq=False)
class Recording:
    """What happened, ten times a second and at the end."""

    snapshots: tuple[Snapshot, ...]

    def error_from(self, pose: Pose) -> tuple[float, float]:
        """The distance (m) and the angle (rad) from `pose` to where the object frame ended."""
        shift, turn = self.snapshots[-1].pose.error_from(pose)
        return float(norm(shift)), float(norm(turn))


def execute(task: Task, plan: Plan, perturbation: Perturbation | None = None) -> Recording:
    """Play a successful plan from its first step. The controller never learns where the object is."""
    if not plan.success:
        raise InvalidInputError(f"only a successful plan can be executed, and this one ended with {plan.status}")
    world = World(task, plan.steps[0].pose, perturbation)
    trajectory = FingertipTrajectory(plan, task.body.shape.points, world.finger.radius)
    if trajectory.duration > LONGEST_MOTION:
        raise InvalidInputError(
            f"the motion would take {trajectory.duration:.0f} s to simulate; the limit is {LONGEST_MOTION:g}"
        )
    world.finger.place(trajectory.at(0).pose, trajectory.balls)
    snapshots = []
    for tick in range(round((trajectory.duration + HOLD_TIME) / TICK)):
        if tick % SNAPSHOT_TICKS == 0:
            snapshots.append(Snapshot.of(world, plan, "open loop"))
        world.finger.follow(trajectory.at(world.time + TICK / 2))
        world.advance()
    return Recording((*snapshots, Snapshot.of(world, plan, "open loop")))
