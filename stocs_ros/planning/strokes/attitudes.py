"""How a shaped tool is held to the object: with which face, edge or corner of its tip, and turned which way.

A sketch says only where one ball or two touch. Balls may then be turned about themselves by the arm, but to turn a
shape changes what touches. So the hand's room and the arm's reach are settled here, before anything is predicted.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.spatial.transform import Rotation

from stocs_ros.geometry.arrays import Array, Indices, apply, cross, dot, norm, perpendicular, tangential, unit
from stocs_ros.model.stroke import ToolTrajectory
from stocs_ros.model.task import Task
from stocs_ros.model.tool import Tool
from stocs_ros.planning.contacts.placements import BALL_GAP, seated
from stocs_ros.planning.contacts.surface import MOST_EDGE_ANGLE, Surface
from stocs_ros.planning.strokes.carrier import Carrier
from stocs_ros.planning.strokes.sketch import RejectedError, Sketch, UnreliableError
from stocs_ros.planning.strokes.tool_path import (
    ENVIRONMENT_CLEARANCE,
    UP,
    ToolPath,
    blocker,
    tool_path,
    turning,
    wanted_axis,
)

SPINS = Rotation.from_rotvec(np.outer(np.radians(np.arange(0, 360, 30)), UP)).as_matrix()  # about the normal
WIDTH_BONUS = 0.04  # for the widest touch, against the cosine of the tool's angle from where it should point
MOST_ATTITUDES = 300  # the rest point too far off
MOST_MEASURED, MOST_CARRIED = 24, 4  # attitudes whose whole skin is measured, and that the carrier is asked about
ALIKE = np.radians(25)  # an attitude this near to one that the carrier refused is not tried
CHECKED_STEPS = 4
LIFT = 0.007  # m by which a low contact is raised, for a tool that does not touch with its very end
# What does not touch keeps a share of its distance from the plane that does, up to some metres, from the object.
IDLE_SHARE, IDLE_CLEARANCE = 0.3, 0.004
# From the environment, it keeps metres for a corner's rounding, and a share of its distance from the contact.
CORNER_CLEARANCE, CLEARANCE_SLOPE, MOST_CLEARANCE = 0.0005, 0.06, 0.01


def held_path(
    task: Task, surface: Surface, sketch: Sketch, carrier: Carrier, feed_forward: bool
) -> tuple[Sketch, ToolPath]:
    """The tool's path, and the sketch with the attitude that was chosen. Raises `RejectedError` if none has room."""
    if task.manipulator.tool.touches is None:
        return sketch, tool_path(task, surface, sketch, feed_forward)
    for variant in _variants(task, surface, sketch):
        try:
            return _first_with_room(task, surface, variant, carrier, feed_forward)
        except RejectedError as error:
            refusal = error
    raise refusal


def _variants(task: Task, surface: Surface, sketch: Sketch) -> Iterator[Sketch]:
    """The sketch; then one contact where its force acts, as a pair fixes which way the hand is wide; then higher."""
    yield _evenly_loaded(surface, sketch) if sketch.attitude is None else sketch
    is_low = sketch.ball_paths[0, :, 2].min() < _floor(task, sketch) + 2 * LIFT
    loads, forces = dot(sketch.forces, sketch.normals).mean(axis=0) + 1e-9, sketch.forces.sum(axis=1, keepdims=True)
    middles, up = np.average(sketch.centres, axis=1, weights=loads)[:, None], UP @ sketch.trajectory.matrices[0]
    for lift in [0.0] * (len(loads) == 2) + [LIFT] * bool(is_low) if sketch.attitude is None else ():
        centres, normals, on_face = surface.seat(middles + lift * up)
        touch = centres[0] + surface.radius * normals[0]
        is_alike = dot(normals[0], sketch.normals[0]).min() > np.cos(MOST_EDGE_ANGLE)
        if is_alike and on_face[0].all() and surface.is_allowed(touch).all():
            yield replace(sketch, balls=sketch.balls[:1], centres=centres, normals=normals, forces=forces)


def _evenly_loaded(surface: Surface, sketch: Sketch) -> Sketch:
    """A pair, moved along its line to where its force acts. A fingertip is narrow, and needs all its width to steer."""
    if len(sketch.balls) == 1 or np.ptp(sketch.centres, axis=0).any():
        return sketch
    centres, loads = sketch.centres[0], dot(sketch.forces, sketch.normals).mean(axis=0) + 1e-9
    shift = np.average(centres, axis=0, weights=loads) - centres.mean(axis=0)
    moved, fits = seated(surface, sketch.balls[None], (centres + shift)[None])
    if not fits[0] or dot(moved.normals[0], sketch.normals[0]).min() < np.cos(MOST_EDGE_ANGLE):
        return sketch
    centres, normals = (each.repeat(len(sketch.centres), axis=0) for each in (moved.centres, moved.normals))
    forces = sketch.forces.mean(axis=1, keepdims=True).repeat(2, axis=1)
    return replace(sketch, centres=centres, normals=normals, forces=forces)


def _floor(task: Task, sketch: Sketch) -> float:
    """The height of the object's lowest point, at first."""
    return float(sketch.trajectory.pose(0, task.body.center_of_mass).apply(task.body.shape.points)[:, 2].min())


def _first_with_room(
    task: Task, surface: Surface, sketch: Sketch, carrier: Carrier, feed_forward: bool
) -> tuple[Sketch, ToolPath]:
    refusals: list[RejectedError] = []
    uncarried: list[Rotation] = []
    for attitude, site, orientations in _with_room_for_hand(task, sketch, carrier):
        if any((orientations[0] * other.inv()).magnitude() < ALIKE for other in uncarried):
            continue
        try:
            path = _path(task, surface, sketch, carrier, feed_forward, site, orientations)
            if attitude != sketch.attitude:
                uncarried.append(orientations[0])
                carrier.screen(sketch, path)
            return replace(sketch, attitude=attitude), path
        except RejectedError as refusal:
            refusals.append(refusal)
        if len(refusals) == MOST_MEASURED or len(uncarried) == MOST_CARRIED:
            break
    raise refusals[-1] if refusals else RejectedError("the tool has no edge that fits there")


def _path(
    task: Task, surface: Surface, sketch: Sketch, carrier: Carrier, feed_forward: bool, site: Array, wanted: Rotation
) -> ToolPath:
    """An arm of five joints turns the tool only as near as it can, and another corner may then be the one in front."""
    orientations = carrier.nearest_turns(sketch.ball_paths.mean(axis=1), site, wanted)
    if orientations is not wanted:
        touches = task.manipulator.tool.touches
        assert touches is not None
        into = orientations.inv().apply(sketch.in_world(sketch.normals).mean(axis=1))[sketch.held].mean(axis=0)
        site = touches.sites[(touches.sites @ into).argmax()]
    _require_room(task, surface, sketch, site, orientations)
    path = tool_path(task, surface, sketch, feed_forward, (site, orientations))
    if orientations is wanted:
        return path
    way, turns = path.trajectory, Rotation.from_quat(path.trajectory.orientations)
    points = way.positions + turns.apply(site)
    turns = carrier.nearest_turns(points, site, turns)
    levers = turns.apply(site)
    way = ToolTrajectory(way.times, points - levers, turns.as_quat(), way.forces, cross(levers, way.forces))
    return replace(path, trajectory=way)


def _with_room_for_hand(task: Task, sketch: Sketch, carrier: Carrier) -> Iterator[tuple[int, Array, Rotation]]:
    """Each attitude's number, the point of the tool that follows the sketch's balls, and the orientation by step."""
    order, sites, starts = _attitudes(task.manipulator.tool, sketch)
    turns, steps = turning(sketch), _some_steps(sketch)
    objects = np.array([sketch.trajectory.pose(step, task.body.center_of_mass).matrix for step in steps])
    order = order[:MOST_ATTITUDES]
    axes = turns[steps].as_matrix() @ starts[order, None]
    origins = sketch.ball_paths[steps].mean(axis=1) - apply(axes, sites[order, None])
    for attitude in (int(order[row]) for row in carrier.with_room(origins, axes, objects)):
        yield attitude, sites[attitude], turns * Rotation.from_matrix(starts[attitude])


def _attitudes(tool: Tool, sketch: Sketch) -> tuple[Indices, Array, Array]:
    """Those that suit the sketch, best first; and for all, the site (N, 3) and the first orientation (N, 3, 3)."""
    assert tool.touches is not None
    touches, balls = tool.touches, sketch.ball_paths[0]
    into, is_pair = unit(sketch.in_world(sketch.normals)[0].mean(axis=0)), len(balls) == 2
    along = balls[1] - balls[0] if is_pair else cross(UP, into)
    along = unit(along) if norm(along) > 1e-6 else perpendicular(into)
    into = unit(tangential(into, along))
    starts = np.column_stack([along, cross(into, along), into]) @ SPINS @ touches.axes.swapaxes(1, 2)[:, None]
    merits = starts @ tool.axis @ unit(wanted_axis(sketch) - UP)  # a hand that leans less is easier to reach
    merits += WIDTH_BONUS * touches.widths[:, None] / max(touches.widths.max(), BALL_GAP)
    if is_pair:
        fits = np.abs(touches.widths - norm(balls[1] - balls[0])) < 4 * BALL_GAP
        merits[~(fits[:, None] & (np.abs(SPINS[:, 0, 0]) > 0.99))] = -np.inf
    merits = merits.ravel().round(3)
    if sketch.attitude is not None:  # a sketch that has changed a little keeps its attitude
        merits[sketch.attitude] += 3
    order = np.argsort(-merits, kind="stable")
    sites = (touches.middles if is_pair else touches.sites).repeat(len(SPINS), axis=0)
    return order[np.isfinite(merits[order])], sites, starts.reshape(-1, 3, 3)


def _some_steps(sketch: Sketch) -> Indices:
    return np.unique(np.linspace(0, sketch.held.stop - 1, CHECKED_STEPS).round().astype(int))


def _require_room(task: Task, surface: Surface, sketch: Sketch, site: Array, orientations: Rotation) -> None:
    """The tool may meet the object only in the plane of its contact, and the environment nowhere."""
    (centres, radii), way = task.manipulator.tool.skin, sketch.trajectory
    levers = (centres - site) @ orientations.as_matrix().swapaxes(1, 2)
    at = sketch.ball_paths.mean(axis=1)[:, None] + levers
    clearances = np.minimum(CORNER_CLEARANCE + CLEARANCE_SLOPE * norm(centres - site), MOST_CLEARANCE)
    if name := blocker(task, np.vstack([at, (at[1:] + at[:-1]) / 2]), radii + clearances):
        is_support = (at[..., 2] - radii - clearances).min() < _floor(task, sketch) + ENVIRONMENT_CLEARANCE
        raise (UnreliableError if is_support else RejectedError)(f"the tool would hit {name}")
    # The most that each ball's gap may have shrunk since it was measured is how far it has moved on the object.
    gaps, measured = np.full(len(radii), -np.inf), np.zeros_like(centres)
    for step in _some_steps(sketch):
        local = levers[step] @ way.matrices[step]
        off_plane = np.abs(dot(local, unit(sketch.normals[step].mean(axis=0))) + radii - surface.radius)
        needs = np.minimum(IDLE_SHARE * off_plane, IDLE_CLEARANCE) - 2 * BALL_GAP
        local += sketch.centres[step].mean(axis=0)
        doubtful = gaps - norm(local - measured) < needs
        for rows in doubtful & (off_plane < 2 * IDLE_CLEARANCE), doubtful & (off_plane >= 2 * IDLE_CLEARANCE):
            if rows.any():
                gaps[rows], measured[rows] = surface.gaps(local[rows], radii[rows]), local[rows]
            if (gaps < needs)[rows].any():
                raise UnreliableError("the tool would hit the object")
