"""Refining a sketch until the prediction ends where it should, by Gauss-Newton steps on sampled runs."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from stocs_ros.geometry.arrays import Array, cross, norm, unit
from stocs_ros.mechanics.resting import resting_faces
from stocs_ros.planning.guesses import UP
from stocs_ros.planning.strokes.proposers import Move
from stocs_ros.planning.strokes.sketch import RejectedError, Sketch
from stocs_ros.planning.strokes.solving import Candidate, StrokeSolver

ROUNDS = 3
PROBE, LONGEST_STEP = 0.025, 0.15  # object radii
DAMPING = 0.05  # what changes the end by less than about this, for each radius, is left alone
NEAR_ENOUGH, WELL_AIMED = 0.08, 0.02  # radii and radians: for a stroke on the way, and for the last


@dataclass(frozen=True)
class Variation:
    """`apply` changes a sketch by `size` lengths, in metres."""

    size: int
    apply: Callable[[StrokeSolver, Sketch, Array], Sketch]


def _moved_contact(solver: StrokeSolver, sketch: Sketch, change: Array) -> Sketch:
    way = sketch.trajectory
    across = unit(cross(UP, way.centres[-1] - way.centres[0] + 1e-9)) @ way.matrices[0]
    centres, normals, on_face = solver.surface.seat(sketch.centres + change[0] * across)
    if not (on_face[0].all() and solver.surface.is_allowed(centres[0] + solver.surface.radius * normals[0]).all()):
        raise RejectedError("the tool would press on a corner")
    solver.require_on_faces(moved := replace(sketch, centres=centres, normals=normals))
    return moved


def _bent_way(solver: StrokeSolver, sketch: Sketch, change: Array) -> Sketch:
    shares = np.minimum(np.arange(len(sketch.trajectory)) / (sketch.held.stop - 1), 1)
    turn = change[3] / resting_faces(solver.task.body).radius * UP
    return replace(sketch, trajectory=sketch.trajectory.moved(np.outer(shares, change[:3]), np.outer(shares, turn)))


with_moved_contact = Variation(1, _moved_contact)
"""The contact goes sideways on the object, which steers it."""
with_bent_way = Variation(4, _bent_way)
"""The tool's way bends, more and more toward its end, as if the object were to end elsewhere."""


def miss(candidate: Candidate, move: Move) -> Array:
    """From where the stroke should end to its predicted end (6,), in object radii and radians."""
    end, body = candidate.prediction.end, candidate.prediction.task.body
    target = move.aim.nearest(end) if move.aim else candidate.sketch.end
    shift = end.apply(body.center_of_mass) - target.apply(body.center_of_mass)
    return np.append(shift / resting_faces(body).radius, end.error_from(target)[1])


def refined(solver: StrokeSolver, candidate: Candidate, move: Move, variation: Variation) -> Candidate:
    """The candidate, or a variation of it that misses by less."""
    radius = resting_faces(solver.task.body).radius

    def varied(change: Array) -> Candidate:
        try:
            return solver.predicted(variation.apply(solver, candidate.sketch, radius * change))
        except RejectedError:
            return candidate

    for _ in range(ROUNDS):
        error = miss(candidate, move)
        if norm(error) < (WELL_AIMED if move.aim else NEAR_ENOUGH):
            break
        slopes = np.array([miss(varied(PROBE * axis), move) - error for axis in np.eye(variation.size)]) / PROBE
        step = -np.linalg.solve(slopes @ slopes.T + DAMPING * np.eye(variation.size), slopes @ error)
        better = varied(step * min(1.0, LONGEST_STEP / max(float(norm(step)), 1e-9)))
        if norm(miss(better, move)) >= norm(error):
            break
        candidate = better
    return candidate
