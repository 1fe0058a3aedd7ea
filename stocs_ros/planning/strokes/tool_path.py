"""From a sketch to the tool's set points: how the tool is turned, and its approach, preload, pace and retreat."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.spatial.transform import Rotation

from stocs_ros.geometry.arrays import Array, cross, dot, norm, tangential, unit
from stocs_ros.geometry.trajectory import Trajectory
from stocs_ros.mechanics.resting import shortest_rotation
from stocs_ros.model.stroke import ToolTrajectory
from stocs_ros.model.task import Task
from stocs_ros.planning.contacts.placements import BALL_GAP
from stocs_ros.planning.contacts.surface import Surface
from stocs_ros.planning.strokes.sketch import RejectedError, Sketch

# At the contact's speed an object that is let go slides on for under a millimetre, so the motion is quasi-static.
CONTACT_SPEED, LOADING_SPEED, FREE_SPEED = 0.06, 0.04, 0.12  # m/s
TURNING_SPEED = 0.9  # rad/s
SHORTEST_SEGMENT, HOLDING_TIME = 0.05, 0.6  # s
STANDOFFS = (0.022, 0.012, 0.007)  # m from the object at which the tool starts and ends, the first that has room
LEAST_STANDOFF = 0.005  # m of real gap there
ENVIRONMENT_CLEARANCE, IDLE_BALL_CLEARANCE = 0.001, 0.002  # m
UP = np.array([0.0, 0.0, 1.0])
VELOCITY_HEADROOM = 1.1  # a step takes this much longer than the task's bounds ask, as STOCS may lengthen it
DOWNWARD_PULL = 1.5  # how much more the tool should point down than into the object
PAIR_ANGLES = 36  # tried about the line between two balls that touch
STANDOFF_RISES = (0.15, 1, 3)  # upward parts added to the outward normal, for ways in and out that clear the support
STANDOFF_SAMPLES = (0.35, 0.7, 1.0)  # shares of such a way at which it is tested
STANDOFF_GAIN = 0.4  # the least gap at its end for each metre of it, so that it does not run along the surface


@dataclass(frozen=True, eq=False)
class ToolPath:
    """The set points, and the times among them at which the sketch's steps are reached."""

    trajectory: ToolTrajectory
    step_times: Array


def tool_path(
    task: Task, surface: Surface, sketch: Sketch, feed_forward: bool = False, held: tuple[Array, Rotation] | None = None
) -> ToolPath:
    """Raises `RejectedError` where the tool has no room to touch, to come in or to leave.

    The set points lie inside the object, by the force over the tool's stiffness. Where that stiffness is only assumed,
    `feed_forward` asks for the force outright.
    A shaped tool comes `held`: with its point that follows the sketch's balls, and its orientation at each step.
    """
    hand = task.manipulator
    touching = sketch.ball_paths.mean(axis=1)
    lever, orientations = held or (hand.tool_balls[sketch.balls].mean(axis=0), _orientations(task, surface, sketch))
    levers = orientations.apply(lever)
    origins, inward = touching - levers, unit(sketch.in_world(sketch.normals).mean(axis=1))
    forces = sketch.in_world(sketch.forces).sum(axis=1)
    lacking = np.maximum(sketch.preload * hand.tool_stiffness - dot(forces, inward), 0)
    forces = forces + (lacking * sketch.is_squeezed)[:, None] * inward
    fed = forces * (feed_forward and hand.stiffness is None)
    loaded = origins + (forces - fed) / hand.tool_stiffness

    start = _standoff(task, surface, sketch, 0, origins[0], orientations[0], -inward[0])
    moves = np.maximum(
        norm(np.diff(loaded + levers, axis=0)) / CONTACT_SPEED,
        (orientations[1:] * orientations[:-1].inv()).magnitude() / TURNING_SPEED,
    )
    step_time = max(float(moves.max()), _shortest_step(task, sketch), SHORTEST_SEGMENT)
    loading = norm(loaded + fed / hand.tool_stiffness - origins) / LOADING_SPEED
    durations = [norm(origins[0] - start) / CONTACT_SPEED, loading[0], *[step_time] * len(moves)]
    positions, fed = np.vstack([start, origins[0], loaded]), np.pad(fed, ((2, 0), (0, 0)))
    if sketch.holds:
        durations.append(HOLDING_TIME)
        positions, fed = np.vstack([positions, positions[-1]]), np.vstack([fed, fed[-1]])
    else:
        end = _standoff(task, surface, sketch, -1, origins[-1], orientations[-1], -inward[-1])
        durations += [loading[-1], norm(end - origins[-1]) / FREE_SPEED]
        positions, fed = np.vstack([positions, origins[-1], end]), np.pad(fed, ((0, 2), (0, 0)))
    times = np.append(0, np.cumsum(np.maximum(np.array(durations), SHORTEST_SEGMENT)))
    quaternions = orientations.as_quat()[np.clip(np.arange(len(times)) - 2, 0, len(moves))]
    torques = cross(Rotation.from_quat(quaternions).apply(lever), fed)
    return ToolPath(ToolTrajectory(times, positions, quaternions, fed, torques), times[2 : 2 + len(loaded)])


def _shortest_step(task: Task, sketch: Sketch) -> float:
    """The time that a step needs to keep well within the task's bounds on velocity."""
    trajectory, bounds = sketch.trajectory, task.bounds
    origins = trajectory.origins(task.body.center_of_mass)
    linear = np.abs(np.diff(origins, axis=0)) / np.maximum(bounds.max_linear_velocity, 1e-4)
    angular = np.abs(trajectory.rotations) / np.maximum(bounds.max_angular_velocity, 1e-3)
    return VELOCITY_HEADROOM * float(max(linear.max(), angular.max()))


def _orientations(task: Task, surface: Surface, sketch: Sketch) -> Rotation:
    """The tool at each step, pointing as nearly down and into the object as its other balls allow."""
    balls, radius, paths = task.manipulator.tool_balls, task.manipulator.radius, sketch.ball_paths
    wanted = wanted_axis(sketch)
    if len(sketch.balls) == 2:
        line = unit(paths[0, 1] - paths[0, 0])
        aligned = shortest_rotation(unit(balls[sketch.balls[1]] - balls[sketch.balls[0]]), line)
        candidates = (
            Rotation.from_rotvec(np.outer(np.linspace(0, 2 * np.pi, PAIR_ANGLES, endpoint=False), line)) * aligned
        )
    else:
        candidates = shortest_rotation(UP, wanted) * _tilts()[: 1 if len(balls) == 1 else None]
    candidates = candidates[np.argsort(-(candidates.apply(UP) @ wanted).round(3), kind="stable")]

    turns = turning(sketch)
    levers = (balls - balls[sketch.balls].mean(axis=0)) @ candidates.as_matrix().swapaxes(1, 2)
    centres = paths.mean(axis=1)[:, None] + levers[:, None] @ turns.as_matrix().swapaxes(1, 2)  # (N, S, B, 3)
    idle = np.setdiff1d(np.arange(len(balls)), sketch.balls)
    # Balls in line with a pair lie on the same face, and may just touch it.
    clearance = -2 * BALL_GAP if len(sketch.balls) == 2 else IDLE_BALL_CLEARANCE
    name = "the object"
    for candidate, at in zip(candidates, centres, strict=True):
        in_object = ((at[:, idle] - sketch.trajectory.centres[:, None]) @ sketch.trajectory.matrices)[[0, -1]]
        if len(idle) and surface.gaps(in_object).min() < clearance:
            continue
        if not (name := blocker(task, np.vstack([at, (at[1:] + at[:-1]) / 2]), radius)):
            return turns * candidate
        if not len(idle):
            break
    raise RejectedError(f"the tool would hit {name}")


def wanted_axis(sketch: Sketch) -> Array:
    """Where the tool should point at first: down, and into the object."""
    return unit(sketch.in_world(sketch.normals)[0].mean(axis=0) - DOWNWARD_PULL * UP)


def turning(sketch: Sketch) -> Rotation:
    """How the tool has turned at each of the sketch's steps."""
    objects = sketch.trajectory.orientations
    return objects * objects[0].inv() if sketch.tilts_tool else tool_turns(sketch.trajectory, sketch.centres[0])


def tool_turns(trajectory: Trajectory, centres: Array) -> Rotation:
    """How the tool has turned at each step, with its touching balls first at `centres` (M, 3) on the object.

    It turns with the object about the vertical, and tilts only as far as a pair of balls must to stay on it.
    """
    headings = Rotation.from_rotvec(np.outer(trajectory.headings, UP))
    if len(centres) == 1:
        return headings
    lines = trajectory.matrices @ unit(centres[1] - centres[0])
    carried = headings.apply(lines[0])
    return Rotation.from_quat(np.column_stack([cross(carried, lines), 1 + dot(carried, lines)])) * headings


@cache
def _tilts() -> Rotation:
    spins, tilts = np.meshgrid(np.radians(np.arange(0, 360, 45)), np.radians([0, 25, 50, 75]))
    leaning = [Rotation.from_euler("ZYZ", np.column_stack([spins.ravel(), tilts.ravel(), angle - spins.ravel()]))
               for angle in np.radians([0, 90, 180, 270])]  # fmt: skip
    return Rotation.concatenate(leaning)


def blocker(task: Task, centres: Array, radii: Array | float) -> str:
    """The name of a solid that some ball (..., B, 3) comes too near, or nothing."""
    points, needs = centres.reshape(-1, 3), np.broadcast_to(radii + ENVIRONMENT_CLEARANCE, centres.shape[:-1]).ravel()
    return next((solid.label for solid in task.environment if (solid.distance(points) < needs).any()), "")


def _standoff(
    task: Task, surface: Surface, sketch: Sketch, step: int, origin: Array, orientation: Rotation, outward: Array
) -> Array:
    """A place for the tool frame, clear of everything, with a free straight way to `origin` on the object."""
    hand, trajectory = task.manipulator, sketch.trajectory
    level = unit(tangential(outward, UP))
    shallow, steep, steepest = (outward + rise * UP for rise in STANDOFF_RISES)
    directions = unit([shallow, level, steep, steepest])
    if step == 0 and hand.approaches:
        directions = np.vstack([directions, [-unit(approach.direction) for approach in hand.approaches]])
        directions = directions[hand.may_approach(-directions)]
    skin, radii = origin + orientation.apply(hand.tool.skin.centres), hand.tool.skin.radii
    for offset in np.multiply.outer(STANDOFFS, directions).reshape(-1, 3):
        centres = skin + np.multiply.outer(STANDOFF_SAMPLES, offset)[:, None]
        if blocker(task, centres, radii):
            continue
        local = (centres - trajectory.centres[step]) @ trajectory.matrices[step]
        gaps = surface.gaps(local[-1], radii)
        near = gaps <= (1 - STANDOFF_SAMPLES[0]) * norm(offset)  # the others cannot have touched on the way
        is_off = gaps.min() > max(LEAST_STANDOFF, STANDOFF_GAIN * norm(offset))
        if is_off and not (near.any() and surface.gaps(local[:-1, near], radii[near]).min() <= 0):
            return origin + offset
    raise RejectedError("the tool has no room to " + ("come in" if step == 0 else "leave"))
