"""First guesses for a stroke: rough ways from one pose to another that keep to the environment."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

import numpy as np

from stocs_ros.geometry.arrays import Array, cross, norm, unit
from stocs_ros.geometry.pose import Pose
from stocs_ros.geometry.rotations import turned
from stocs_ros.geometry.trajectory import Trajectory
from stocs_ros.mechanics.resting import resting_faces, shortest_rotation
from stocs_ros.mechanics.settling import Settling
from stocs_ros.model.goal import Region
from stocs_ros.model.task import Task
from stocs_ros.planning.guesses import UP, InitialGuesses
from stocs_ros.planning.strokes.coarse.floor import arc_motion, arc_twist, composed
from stocs_ros.stocs.problem import PreparedTask

STEP_LENGTH, STEP_TURN = 0.25, np.radians(8)  # object radii, and rad
FEWEST_STEPS, MOST_STEPS = 3, 14
FINENESS = 4  # times as many steps, among which the balance is sought
LEAST_PEAK = 3e-4  # m
ARRIVED = 0.12  # radii and radians from the target, within which a way leads there
MOST_SLIDING_TILT = np.radians(35)
DROP = 0.25  # the centre of mass sinks by more than this share of its advance where the object drops off something
LONGEST_ROLL = np.radians(100)  # a ball that sticks to a rolling object goes over its top, and soon comes off it
ALONG_ROLL = np.cos(np.radians(25))
TOUCHING = 0.003  # m
UPRIGHT = 0.5  # the vertical part of a normal, below which a surface is a wall
TIPPING_RATE = 0.3  # rad for each radius of travel; an object that tilts faster while it sinks is falling


def ways(task: Task, start: Pose, target: Pose) -> Iterator[Trajectory]:
    """Rolling or sliding over the ground, or else turning over: against what the target touches, or freely."""
    centre = task.body.center_of_mass
    if rolled := _rolled_toward(task, start, target):
        yield _turning(task, start, rolled)[0]
    elif norm(start.axes[2] - target.axes[2]) < MOST_SLIDING_TILT and (way := _sliding(task, start, target)):
        yield way
        drops = np.flatnonzero(way.translations[:-1, 2] < -DROP * norm(way.translations[:-1, :2]))
        # The tool may lose the object where it drops. Another stroke can go on from where it lands.
        if len(drops) and (shorter := _sliding(task, start, way.pose(drops[0], centre), FEWEST_STEPS + 2)):
            yield shorter
    elif (braced := _braced(task, start, target)) and (lead_in := _sliding(task, start, braced, fewest_steps=1)):
        yield lead_in.then(_turning(task, lead_in.pose(-1, centre), target)[0])
    else:
        yield from reversed(_turning(task, start, target)[:2])


def _rolled_toward(task: Task, start: Pose, target: Pose) -> Pose | None:
    """Where an object on a round side gets to by rolling, if the target lies that way at whatever angle of roll."""
    hull, centre, up = resting_faces(task.body), task.body.center_of_mass, start.axes[2]
    across = hull.rolling_direction(hull.patch(up))
    if across is None or task.goal.excess(target) <= 0 < task.goal.excess(_with_tilt_of(start, target, centre)):
        return None
    shift = (target.apply(centre) - start.apply(centre)) * [1, 1, 0] @ start.axes
    direction = unit(shift) if hull.rolls_toward(up, unit(shift)) else across
    if abs(direction @ unit(shift)) < ALONG_ROLL:
        return None
    angle = np.clip(direction @ shift / hull.height(up), -LONGEST_ROLL, LONGEST_ROLL)
    ahead = start.rotate(direction)
    place = start.apply(centre) + angle * hull.height(up) * ahead
    return Pose(place, turned(start.orientation, angle * cross(UP, ahead))) @ Pose(-centre)


def _with_tilt_of(start: Pose, target: Pose, centre: Array) -> Pose:
    """`target`, turned about the centre of mass the shortest way until the same side is up as at `start`."""
    rotation = shortest_rotation(target.rotate(start.axes[2]), UP) * target.rotation
    return Pose(target.apply(centre), rotation.as_quat()) @ Pose(-centre)


def falling_steps(task: Task, way: Trajectory) -> int:
    """How many last steps the object makes by itself, as far as `max_fall` allows it to."""
    heights, radius = way.centres[:, 2], resting_faces(task.body).radius
    tilting = radius * norm(way.rotations[:, :2]) > TIPPING_RATE * norm(way.translations)
    is_free = tilting & (way.translations[:, 2] < 0) & (heights[way.previous] - heights[-1] <= task.max_fall)
    count = int(np.cumprod(is_free[::-1]).sum())
    return min(count, len(way) - FEWEST_STEPS)


def _step_count(task: Task, start: Pose, end: Pose, fewest: int) -> int:
    centre = task.body.center_of_mass
    length = norm(end.apply(centre) - start.apply(centre)) / resting_faces(task.body).radius
    return int(
        np.clip(np.ceil(max(length / STEP_LENGTH, norm(end.error_from(start)[1]) / STEP_TURN)), fewest, MOST_STEPS)
    )


def _sliding(task: Task, start: Pose, end: Pose, fewest_steps: int = FEWEST_STEPS) -> Trajectory | None:
    """An arc as seen from above, along which the object is dropped step by step. `None` if that leads elsewhere."""
    centre, radius = task.body.center_of_mass, resting_faces(task.body).radius
    ends = Trajectory.from_poses([start, end], centre)
    first, last = np.column_stack([ends.centres[:, :2], ends.headings])
    shares = np.linspace(0, 1, 1 + _step_count(task, start, end, fewest_steps))
    settling, poses = Settling(task, ends.centres), [start]
    for x, y, heading in composed(first, arc_motion(np.outer(shares[1:], arc_twist(first, last)))):
        now = poses[-1]
        orientation = turned(now.orientation, (heading - now.error_from(start)[1][2]) * UP)
        if (dropped := settling.dropped(Pose([x, y, now.apply(centre)[2]], orientation) @ Pose(-centre))) is None:
            return None
        poses.append(dropped)
    miss = max(norm(poses[-1].apply(centre) - ends.centres[1]) / radius, norm(poses[-1].error_from(end)[1]))
    return Trajectory.from_poses(poses, centre) if miss < ARRIVED else None


def _turning(task: Task, start: Pose, end: Pose) -> list[Trajectory]:
    """The first guesses of a single motion: the straight way, and the screw motion if that differs."""
    steps = FINENESS * _step_count(task, start, end, FEWEST_STEPS)
    prepared = PreparedTask(replace(task, start=Region(start), goal=Region(end), steps=steps))
    ends = Trajectory.from_poses([start, end], task.body.center_of_mass)
    return [_thinned(way) for way in InitialGuesses(prepared, ends).plain()]


def _thinned(way: Trajectory) -> Trajectory:
    """With fewer steps, of which one lies just before the centre of mass is highest: the tool can push that far."""
    heights, last = way.centres[:, 2], len(way) - 1
    has_peak = heights.max() - max(heights[[0, -1]]) > LEAST_PEAK
    knots = [0, max(int(heights.argmax()) - 1, FEWEST_STEPS - 1), last] if has_peak else [0, last]
    parts = [np.linspace(a, b, max(FEWEST_STEPS, 1 + (b - a + 1) // FINENESS)) for a, b in pairwise(knots)]
    steps = np.unique(np.concatenate(parts).round().astype(int))
    return Trajectory(way.centres[steps], way.orientations[steps])


def _braced(task: Task, start: Pose, target: Pose) -> Pose | None:
    """The object still tilted as at the start, but already against the wall that it touches at `target`."""
    centre, corners = task.body.center_of_mass, resting_faces(task.body).corners
    wall = _wall_touched(task, target.apply(centre + corners))
    if wall is None:
        return None
    normal, level = wall
    untilted = _with_tilt_of(start, target, centre).rotation
    place = np.append(target.apply(centre)[:2], start.apply(centre)[2])
    place += (level - ((place + untilted.apply(corners)) @ normal).min()) * normal
    return Pose(place, untilted.as_quat()) @ Pose(-centre)


def _wall_touched(task: Task, points: Array) -> tuple[Array, float] | None:
    """The level normal and the offset of the nearest fixed wall that some of `points` touch."""
    least, wall = TOUCHING, None
    for solid in (solid for solid in task.environment if not solid.loose):
        gaps, normals = solid.probe(points)
        gaps = np.where(np.abs(normals[:, 2]) < UPRIGHT, gaps, np.inf)
        if gaps[row := gaps.argmin()] < least:
            normal = unit(normals[row] * [1, 1, 0])
            least, wall = gaps[row], (normal, float(points[row] @ normal - gaps[row]))
    return wall
