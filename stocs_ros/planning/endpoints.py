"""Collision-free start and goal poses, or the reason why a region holds none."""

import numpy as np
from scipy.optimize import linprog

from stocs_ros.errors import Status, StocsError
from stocs_ros.geometry.arrays import Array
from stocs_ros.geometry.pose import Pose
from stocs_ros.geometry.rotations import turned
from stocs_ros.geometry.trajectory import Trajectory
from stocs_ros.model.goal import Region
from stocs_ros.planning.validation.collision import intrusions
from stocs_ros.stocs.contact_model import wrenches
from stocs_ros.stocs.problem import PreparedTask

ROUNDS = 12


def free_endpoints(prepared: PreparedTask) -> Trajectory:
    """The two poses nearest the nominal ones that penetrate nothing. Raises `StocsError` where there is none."""
    task = prepared.task
    start = free_pose(prepared, task.start, "start", Status.START_IN_COLLISION)
    goal = free_pose(prepared, task.goal, "goal", Status.GOAL_IN_COLLISION)
    return Trajectory.from_poses([start, goal], task.body.center_of_mass)


def free_pose(prepared: PreparedTask, region: Region, name: str, status: Status) -> Pose:
    """Cutting planes: each round adds the deepest points as constraints on the offset from the nominal pose."""
    task, limit, radius = prepared.task, prepared.tolerances.penetration, prepared.radius
    scale = np.repeat([radius, 1.0], 3)
    room = np.concatenate([region.position_tolerance, region.orientation_tolerance]) / scale
    room *= prepared.free
    offset, rates, needs, depths, culprit = np.zeros(6), [], [], [], ""
    for _ in range(ROUNDS):
        pose = Pose(region.pose.position + radius * offset[:3], turned(region.pose.orientation, offset[3:]))
        placed = Trajectory.from_poses([pose], task.body.center_of_mass)
        solids = [task.environment[index] for index in prepared.solids_near(placed.centres)]
        hits = [prepared.tree.deepest(solid, placed.matrices, placed.centres, -limit) for solid in solids]
        if not any(hits):
            _refuse_if_pierced(prepared, placed, region, name, status)
            return pose
        depth, label = max((-hit.gaps[0], solid.label) for hit, solid in zip(hits, solids, strict=True) if hit)
        depths.append(depth)
        culprit = culprit or label
        for hit in filter(None, hits):
            rates.append(wrenches((hit.arms[0] + placed.centres[0] - pose.position) / radius, hit.normals[0]))
            needs.append(rates[-1] @ offset - hit.gaps[0] / radius)
        offset = _least_offset(np.array(rates), np.array(needs), room)
    step = 0 if name == "start" else task.steps
    raise StocsError(
        status,
        f"the {name} pose is {1e3 * depths[0]:.1f} mm inside {culprit}: penetration at step {step} is still "
        f"{1e3 * min(depths):.1f} mm at the best pose found in the {name} region (limit {1e3 * limit:.2g} mm); "
        f"move the {name} or widen its tolerance",
    )


def _least_offset(rates: Array, needs: Array, room: Array) -> Array:
    """The offset within `room` that comes nearest to `rates @ offset >= needs`, and is the smallest such."""
    matrix = -np.column_stack([rates, -rates, np.ones(len(rates))])
    bounds = [(0, most) for most in [*room, *room, np.inf]]
    solution = linprog([*np.tile(np.repeat([1.0, 2.0], 3), 2), 1e3], matrix, -needs, bounds=bounds).x
    return solution[:6] - solution[6:12]


def _refuse_if_pierced(prepared: PreparedTask, placed: Trajectory, region: Region, name: str, status: Status) -> None:
    """A thin solid can run right through the object while none of the object's points is deep in it."""
    room = np.linalg.norm(region.position_tolerance) + prepared.radius * np.linalg.norm(region.orientation_tolerance)
    for index in prepared.solids_near(placed.centres):
        solid = prepared.task.environment[index]
        for hit in intrusions(prepared, placed, index, solid):
            if hit.size > hit.limit + room:
                raise StocsError(status, f"{solid.label} reaches {1e3 * hit.size:.1f} mm into the object at the {name}")
