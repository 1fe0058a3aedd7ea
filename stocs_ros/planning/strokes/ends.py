"""The start and the goal of a task in strokes, as poses at which the object stays put."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from stocs_ros.errors import InvalidInputError, Status, StocsError
from stocs_ros.geometry.arrays import norm, unit
from stocs_ros.geometry.pose import Pose
from stocs_ros.geometry.trajectory import Trajectory
from stocs_ros.mechanics.resting import resting_faces
from stocs_ros.mechanics.settling import settled
from stocs_ros.model.goal import Region
from stocs_ros.model.task import Dynamics, Task
from stocs_ros.planning.endpoints import free_pose
from stocs_ros.planning.validation.collision import intrusions
from stocs_ros.stocs.algorithm import instantiate
from stocs_ros.stocs.end_effector import EndEffector
from stocs_ros.stocs.index_set import IndexSet
from stocs_ros.stocs.problem import PreparedTask, Problem
from stocs_ros.stocs.settings import PlannerSettings

LEVELLING_SHARES = (
    1.0,
    0.6,
    0.3,
    0.0,
)  # of the tilt onto the nearest facet, for a region that does not allow all of it
DEEP = 0.003  # m
INSIDE = 1e-7  # m and rad, so that rounding cannot take a pose out of its region


@dataclass(frozen=True, eq=False)
class Ends:
    """The object at rest in the start region, and a pose in the goal at which it `rests` or else must be held."""

    start: Pose
    goal: Pose
    rests: bool

    @classmethod
    def of(cls, task: Task) -> Ends:
        """Raises `StocsError` where a region is in collision, or holds no pose at which the object can stay."""
        prepared = PreparedTask(task)
        start, wanted = resting_start(task, prepared), _free_goal(prepared)
        goal = _at_rest(task, task.goal, wanted, start)
        if goal is None and not task.hold:
            raise _cannot_rest(task, wanted, "goal", ", or let the tool hold it there with goal.hold")
        return cls(start, goal or wanted, goal is not None)


def resting_start(task: Task, prepared: PreparedTask | None = None) -> Pose:
    """Raises `StocsError` if the start region is in collision, or holds no pose at which the object can stay."""
    given = free_pose(prepared or PreparedTask(task), task.start, "start", Status.START_IN_COLLISION)
    if (start := _at_rest(task, task.start, given, None)) is None:
        raise _cannot_rest(task, given, "start", "")
    return start


def _free_goal(prepared: PreparedTask) -> Pose:
    """The surface of the object can miss a thing that is as tall as it is, and stands right inside it."""
    task = prepared.task
    middle, culprit = free_pose(prepared, task.goal, "goal", Status.GOAL_IN_COLLISION), ""
    for shift in 2 * prepared.radius * np.vstack([np.zeros(3), np.eye(3)[:2], -np.eye(3)[:2]]):
        pose = task.goal.clipped(Pose(shift) @ middle, INSIDE, INSIDE)
        placed = Trajectory.from_poses([pose], task.body.center_of_mass)
        near = ((index, task.environment[index]) for index in prepared.solids_near(placed.centres))
        inside = [
            solid for index, solid in near if any(hit.size > DEEP for hit in intrusions(prepared, placed, index, solid))
        ]
        if not inside:
            return pose
        culprit = culprit or inside[0].label
    raise StocsError(Status.GOAL_IN_COLLISION, f"{culprit} stands on the goal; move it away, or move the goal")


def _at_rest(task: Task, region: Region, pose: Pose, like: Pose | None) -> Pose | None:
    """A pose of the region, near to `pose`, at which the environment alone holds the object."""
    inside = (each for each in _nearby_rests(task, region, pose, like) if region.excess(each) <= 0)
    return next((each for each in inside if _is_balanced(task, each)), None)


def _nearby_rests(task: Task, region: Region, pose: Pose, like: Pose | None) -> Iterator[Pose]:
    """A measured pose is a little off its facet. It is laid onto it, or onto that of `like`, or else dropped."""
    hull = resting_faces(task.body)
    if resting := hull.resting(pose, task.environment, reach=min(float(region.position_tolerance[2]), hull.radius)):
        given = resting.patch.up
        stable = hull.nearest_stable_up(given)
        ups = [unit(given + share * (stable - given)) for share in LEVELLING_SHARES]
        for up in ups if like is None else [resting.normal @ like.axes, *ups]:
            yield hull.placed(pose, up, resting.normal, resting.level)
    if dropped := settled(task, pose):
        yield region.clipped(dropped, INSIDE, INSIDE)
    yield pose


def _is_balanced(task: Task, pose: Pose) -> bool:
    """Whether forces exist that hold the object still, within the tolerances of the final check."""
    still = replace(task, start=Region(pose), goal=Region(pose), steps=1, dynamics=Dynamics.QUASI_STATIC)
    problem = Problem.nominal(PreparedTask(still), PlannerSettings(), EndEffector.fixed_to_object(task, ()))
    iterate = instantiate(problem, Trajectory.from_poses([pose, pose], task.body.center_of_mass), IndexSet.join())
    return iterate.residual <= 1


def _cannot_rest(task: Task, pose: Pose, name: str, or_else: str) -> StocsError:
    outcome = "falls or rolls away"
    if dropped := settled(task, pose):
        translation, rotation = dropped.error_from(pose)
        outcome = f"settles {1e3 * norm(translation):.1f} mm and {np.degrees(norm(rotation)):.1f}° away"
    return InvalidInputError(
        f"the object cannot rest at the {name}: let go there, it {outcome}; move the {name}, or widen its "
        f"tolerance{or_else}"
    )
