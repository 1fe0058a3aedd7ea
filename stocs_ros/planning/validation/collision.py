"""The geometric half of the final check: every object point, at the steps and between them."""

from collections.abc import Iterator

import numpy as np

from stocs_ros.geometry.arrays import Array, Indices, dot, norm, unit
from stocs_ros.geometry.solids import Plane, Solid
from stocs_ros.geometry.solids.grid import GridSolid
from stocs_ros.geometry.trajectory import Trajectory
from stocs_ros.stocs.index_set import IndexSet
from stocs_ros.stocs.problem import PreparedTask
from stocs_ros.stocs.verdict import Violation

# Between steps each point is taken to move straight. The true path bends over a bump or round a corner, so
# the straight one may cut in by a share of its length.
CHORD_SHARE = 0.06
SUBSTEP = 0.25  # radii
MAX_SUBSTEPS = 64
TRACED_POINTS = 150
LANDMARK_SPACING = 1 / 8  # radii
MIN_CLOSING = 0.1  # cosine between a move and the way into a surface; less is a slide along it
OPPOSED_NORMALS = -0.7  # cosine between the two sides of a thin solid


def collisions(prepared: PreparedTask, trajectory: Trajectory) -> Iterator[Violation]:
    # Between steps each point moves straight, so it stays within a radius of the line between the centres.
    for index in prepared.solids_near(trajectory.centres, norm(trajectory.translations).max() / 2):
        solid = prepared.local_solid(index, trajectory.centres)
        solid = solid.source if isinstance(solid, GridSolid) else solid  # a grid rounds off edges and thin parts
        yield from _penetrations(prepared, trajectory, index, solid)
        if not isinstance(solid, Plane):  # a half-space has no corner to cut, and no far side
            yield from intrusions(prepared, trajectory, index, solid)
            yield from _cut_corners(prepared, trajectory, index, solid)
            yield from _crossings(prepared, trajectory, solid)


def _penetrations(prepared: PreparedTask, trajectory: Trajectory, index: int, solid: Solid) -> Iterator[Violation]:
    limit = prepared.tolerances.penetration
    found = prepared.tree.deepest(solid, trajectory.matrices, trajectory.centres, -limit)
    witnesses = IndexSet.new(found.pose, index, found.body_points(trajectory.matrices))
    for row, (step, gap) in enumerate(zip(found.pose, found.gaps, strict=True)):
        yield Violation(f"penetration of {solid.label}", step, -gap, limit, "m", witnesses[np.array([row])])


def intrusions(prepared: PreparedTask, trajectory: Trajectory, index: int, solid: Solid) -> Iterator[Violation]:
    """The solid's own points inside the object: a corner between the object's points, or a sheet right through."""
    body, radius = prepared.task.body, prepared.radius
    if body.shape.solid is None:
        return
    lower, upper = trajectory.centres.min(axis=0) - radius, trajectory.centres.max(axis=0) + radius
    landmarks = solid.landmarks(lower, upper, spacing=LANDMARK_SPACING * radius)
    low, high = prepared.tree.bounds
    local = (landmarks - trajectory.centres[:, None]) @ trajectory.matrices
    if prepared.task.planar:
        low, high = low - [0, 1e-6, 0], high + [0, 1e-6, 0]
    steps, rows = np.nonzero(((local >= low) & (local <= high)).all(axis=2))
    points = local[steps, rows]
    gaps, normals = body.shape.solid.probe(points + body.center_of_mass)
    limit = prepared.tolerances.penetration
    for step in np.unique(steps[gaps < -limit]):
        row = np.where(steps == step, gaps, np.inf).argmin(axis=0, keepdims=True)
        witness = IndexSet.new(steps[row], index, points[row] - gaps[row, None] * normals[row])
        yield Violation(f"penetration of {solid.label}", step, -gaps[row[0]], limit, "m", witness)


def _travel(prepared: PreparedTask, trajectory: Trajectory) -> tuple[Array, Indices]:
    """The farthest that any point moves into each step, and in how many pieces to look at that move."""
    travel = norm(trajectory.translations) + prepared.radius * norm(trajectory.rotations)
    return travel, np.clip(np.ceil(travel / (SUBSTEP * prepared.radius)), 2, MAX_SUBSTEPS).astype(int)


def _cut_corners(prepared: PreparedTask, trajectory: Trajectory, index: int, solid: Solid) -> Iterator[Violation]:
    travel, pieces = _travel(prepared, trajectory)
    steps = np.repeat(np.arange(1, len(trajectory)), pieces[1:] - 1)
    blend = np.concatenate([np.arange(1, count) / count for count in pieces[1:]])
    matrices = trajectory.matrices[steps - 1] + blend[:, None, None] * np.diff(trajectory.matrices, axis=0)[steps - 1]
    centres = trajectory.centres[steps - 1] + blend[:, None] * trajectory.translations[steps]
    limits = prepared.tolerances.penetration + CHORD_SHARE * travel
    found = prepared.tree.deepest(solid, matrices, centres, -limits[steps], slack=limits[steps] / 4)
    guards = IndexSet.new(steps[found.pose], index, found.body_points(matrices), blend[found.pose])
    for row, (step, gap) in enumerate(zip(guards.steps, found.gaps, strict=True)):
        yield Violation(f"path cuts into {solid.label}", step, -gap, limits[step], "m", guards[np.array([row])])


def _crossings(prepared: PreparedTask, trajectory: Trajectory, solid: Solid) -> Iterator[Violation]:
    """Points that go in at one side of a thin solid and out at the other, without ever being deep."""
    paths = trajectory.track(prepared.tree.spread(TRACED_POINTS))
    clear = solid.distance(paths.reshape(-1, 3)).reshape(paths.shape[:2])
    moves = np.diff(paths, axis=0)
    steps, points = np.nonzero(clear[:-1] + clear[1:] < norm(moves))
    blends = np.linspace(0, 1, _travel(prepared, trajectory)[1].max() + 1)
    move = moves[steps, points][:, None]
    samples = paths[steps, points][:, None] + blends[:, None] * move
    gaps, normals = solid.probe(samples.reshape(-1, 3))
    gaps, normals = gaps.reshape(samples.shape[:2]), normals.reshape(samples.shape)
    closing = -dot(normals, unit(move))
    flipped = (closing[:, :-1] > MIN_CLOSING) & (dot(normals[:, :-1], normals[:, 1:]) < OPPOSED_NORMALS)
    rows, columns = np.nonzero(flipped)
    # Passing just beside an edge flips the normal too, but then the point never reaches the surface.
    entries = samples[rows, columns] + (gaps[rows, columns] / closing[rows, columns])[:, None] * unit(move[rows, 0])
    reached = (np.abs(solid.distance(entries)) < 1e-5) & (gaps[rows, columns] < norm(move[rows, 0]))
    for row in rows[reached]:
        beyond = abs(clear[steps[row] + 1, points[row]]) + 2 * prepared.tolerances.penetration
        yield Violation(
            f"path passes through {solid.label}", steps[row] + 1, beyond, prepared.tolerances.penetration, "m"
        )
