"""The start and the goal of a task in strokes, as poses at which the object rests on one flat support."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from stocs_ros.errors import InvalidInputError, Status, StocsError
from stocs_ros.geometry.arrays import Array, norm, unit
from stocs_ros.geometry.pose import Pose
from stocs_ros.geometry.solids import environment_distance
from stocs_ros.mechanics.resting import Resting, RestingFaces
from stocs_ros.model.task import Region, Task
from stocs_ros.planning.endpoints import free_endpoints
from stocs_ros.stocs.problem import PreparedTask

SAME_SUPPORT = (0.003, np.radians(2))  # m and rad
LEVELLING_SHARES = (0.6, 0.3, 0.0)  # of the tilt onto the nearest facet, for a region that does not allow all of it
BALANCE_SLACK = 1e-4  # m by which the centre of mass may lie outside the patch, as it does over a line or a point


@dataclass(frozen=True, eq=False)
class RestingPose:
    pose: Pose
    resting: Resting


def resting_ends(task: Task, hull: RestingFaces) -> tuple[RestingPose, RestingPose]:
    """Raises `StocsError` where a region is in collision, or holds no pose at which the object rests."""
    free = free_endpoints(PreparedTask(task))
    poses = [free.pose(step, task.body.center_of_mass) for step in (0, 1)]
    start = _settled(task, hull, task.start, poses[0], "start", [])
    goal = _settled(task, hull, task.goal, poses[1], "goal", [start.resting.patch.up])
    ours, theirs = start.resting, goal.resting
    step = goal.pose.apply(task.body.center_of_mass) @ ours.normal - theirs.patch.height - ours.level
    if abs(step) > SAME_SUPPORT[0] or norm(ours.normal - theirs.normal) > SAME_SUPPORT[1]:
        raise StocsError(
            Status.NO_PLAN_FOUND,
            f"the goal is on another support, {1e3 * abs(step):.0f} mm {'above' if step > 0 else 'below'} the start's; "
            "strokes keep the object on one flat support",
        )
    return start, goal


def _settled(
    task: Task, hull: RestingFaces, region: Region, pose: Pose, name: str, preferred: list[Array]
) -> RestingPose:
    resting = hull.resting(pose, task.environment, reach=float(region.position_tolerance[2]))
    if resting is None:
        raise InvalidInputError(f"the object cannot rest at the {name}: there is no flat support under it")
    given = resting.patch.up
    stable = hull.nearest_stable_up(given)
    # A measured pose is a little off its facet. It is tilted onto it, as far as the region allows.
    for up in [*preferred, stable, *(unit(given + share * (stable - given)) for share in LEVELLING_SHARES)]:
        placed, patch = hull.placed(pose, up, resting.normal, resting.level), hull.patch(up)
        if region.excess(placed) <= 0 and patch.margin(np.zeros(2)) > -BALANCE_SLACK:
            settled = RestingPose(placed, Resting(patch, resting.solid, resting.normal, resting.level))
            _require_supported(task, settled, name)
            return settled
    translation, rotation = hull.placed(pose, stable, resting.normal, resting.level).error_from(region.pose)
    raise InvalidInputError(
        f"the object cannot rest at the {name}: the nearest resting pose is {1e3 * norm(translation):.1f} mm and "
        f"{np.degrees(norm(rotation)):.1f}° away; move the {name} there, or widen its tolerance"
    )


def _require_supported(task: Task, settled: RestingPose, name: str) -> None:
    """The support must lie under the centre of mass, or else on all sides of it."""
    resting, patch = settled.resting, settled.resting.patch
    points = settled.pose.apply(task.body.center_of_mass + np.vstack([-patch.height * patch.up, patch.points]))
    under = environment_distance(task.environment, points) < SAME_SUPPORT[0] / 3
    if not (under[0] or _surround_origin(patch.places[under[1:]])):
        label = task.environment[resting.solid].label
        raise InvalidInputError(
            f"the object cannot rest at the {name}: its centre of mass is beyond the edge of {label}"
        )


def _surround_origin(places: Array) -> bool:
    """Whether planar points (N, 2) leave no gap of more than half a turn around the origin."""
    if not len(places):
        return False
    angles = np.sort(np.arctan2(*places.T))
    return bool(np.diff(angles, append=angles[0] + 2 * np.pi).max() <= np.pi)
