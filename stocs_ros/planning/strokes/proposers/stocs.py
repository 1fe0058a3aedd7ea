"""The general proposer. It takes any geometry: STOCS finds the object's motion and its contacts with the environment.

A rough way to the target is the first guess, and the tool's contact is chosen for it as a single motion's is. The
prediction then picks among the best few contacts, since forces that exist do not yet make the object follow.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from itertools import accumulate, islice

import numpy as np

from stocs_ros.geometry.arrays import apply, cross, dot, norm
from stocs_ros.geometry.pose import Pose
from stocs_ros.geometry.trajectory import Trajectory
from stocs_ros.model.stroke import Stroke
from stocs_ros.planning.contacts.patches import Patch
from stocs_ros.planning.contacts.ranking import ranked_patches
from stocs_ros.planning.steps import plan_steps
from stocs_ros.planning.strokes.coarse.arcs import spread_cost
from stocs_ros.planning.strokes.proposers import Move, Proposal
from stocs_ros.planning.strokes.proposers.refining import miss, refined, with_bent_way, with_moved_contact
from stocs_ros.planning.strokes.proposers.ways import falling_steps, ways
from stocs_ros.planning.strokes.sketch import RejectedError, Sketch, UnreliableError
from stocs_ros.planning.strokes.solving import Candidate, StrokeSolver, at_every_step
from stocs_ros.planning.strokes.tool_path import tool_turns
from stocs_ros.stocs.algorithm import instantiate
from stocs_ros.stocs.end_effector import ToolContacts
from stocs_ros.stocs.index_set import IndexSet
from stocs_ros.stocs.iterate import Iterate

PATCHES_TRIED, CONTACTS_JUDGED, CANDIDATES_COMPARED = 8, 3, 2
ROUGHNESS_COST = 0.04  # weights of imbalance for each radian
MOST_IMBALANCE = 0.35  # weights that the best forces may leave on a first guess, for STOCS to mend
# A ball that holds by friction needs a squeeze that survives an error of place: at most these metres, and this share
# of max_force. These shares of that are tried.
MOST_PRELOAD, PRELOAD_FORCE, PRELOAD_SHARES = 0.008, 0.4, (0.4, 0.0, 1.0)
# In radians and lengths of the tool's lever. It is enough for an object that falls freely; a wedged one is followed.
FOLLOW_THROUGH, MOST_FOLLOWING_STEPS = 0.5, 8
MOST_ROLL = np.radians(30)  # by which a ball's normal may change as it rolls, before it has left its face
HOPELESS_MISS = 0.7  # object radii and radians; no refinement brings back a run that ends farther off
BRINK_SHARE, BRINK_COST = 0.1, 2.0  # of what the worst draw costs more, and at most these strokes
GOOD_ENOUGH = 0.5  # strokes of cost over what was expected, at which no other candidate is tried
GUESS_TIME_STEP = 1.0  # s; slow, as the real pace is not known yet


class StocsProposer:
    def __init__(self, solver: StrokeSolver) -> None:
        self._solver, self._task = solver, solver.task
        self._refusals: list[RejectedError] = []

    @contextmanager
    def _noting_refusal(self) -> Iterator[None]:
        try:
            yield
        except RejectedError as refusal:
            self._refusals.append(refusal)

    def propose(self, move: Move) -> Proposal:
        found: list[tuple[float, Candidate]] = []
        self._refusals.clear()
        for sketches in self._rounds(move):
            enough = len(found) + CANDIDATES_COMPARED
            for first in islice(self._promising(sketches, move), CONTACTS_JUDGED):
                found = sorted(found + self._surest_variant(first, move), key=lambda entry: entry[0])
                if len(found) == enough or (found and found[0][0] < move.spread_cost + GOOD_ENOUGH):
                    break
            if found and found[0][0] < move.spread_cost + BRINK_COST:
                break
        if found:
            return Proposal(move, self, [entry[1] for entry in found], max(found[0][0] - move.spread_cost, 0.0))
        raise self._refusals[0] if self._refusals else UnreliableError("no place to touch gives the object that motion")

    def make(self, move: Move, candidate: Candidate) -> tuple[Stroke, str]:
        solution = self._solver.solve(candidate, candidate.sketch.trajectory)
        aimed = refined(self._solver, self._solver.predicted(solution.sketch), move, with_bent_way)
        return self._solver.stroke(replace(solution, sketch=aimed.sketch)), solution.solver

    def _rounds(self, move: Move) -> Iterator[Iterator[Sketch]]:
        """One for each way. Leverage draws a contact that tips the object to an edge, so smooth places come first."""
        for way in ways(self._task, self._solver.start.pose, move.target):
            falling = 0 if move.holds else falling_steps(self._task, way)
            for roughness_cost in (ROUGHNESS_COST, 0.0) if falling else (0.0,):
                yield self._sketches(way, falling, move.holds, roughness_cost)

    def _promising(self, sketches: Iterator[Sketch], move: Move) -> Iterator[Candidate]:
        """The contacts whose nominal run comes near the way's end, as they are ranked; then the nearest other."""
        others: list[Candidate] = []
        for sketch in sketches:
            with self._noting_refusal():
                candidate = self._solver.predicted(sketch)
                if np.abs(miss(candidate, move)).max() < HOPELESS_MISS:
                    self._solver.screen(candidate)
                    yield candidate
                else:
                    others.append(candidate)
        with self._noting_refusal():
            for candidate in others[:1]:
                self._solver.screen(candidate)
                yield candidate

    def _sketches(self, way: Trajectory, falling: int, holds: bool, roughness_cost: float) -> Iterator[Sketch]:
        solver, no_tool = self._solver, ToolContacts(np.zeros((1, 0, 3)), np.zeros((1, 0, 3)), np.zeros((1, 0)))
        held = way[: len(way) - falling]
        guess = instantiate(solver.problem(held, no_tool, GUESS_TIME_STEP), held, IndexSet.join())
        for _, patch in ranked_patches(guess, solver.surface, solver.monitor, roughness_cost)[:PATCHES_TRIED]:
            if sketch := self._sketch(way, guess, patch):
                yield replace(sketch, follow_through=falling, holds=holds, preload=self._preloads(sketch)[0])

    def _sketch(self, way: Trajectory, guess: Iterate, patch: Patch) -> Sketch | None:
        """The balls roll as the object tilts, unless they would leave their face. `None` if they cannot hold it."""
        surface, held = self._solver.surface, slice(len(guess.trajectory))
        centres = [patch.positions - self._task.body.center_of_mass - surface.radius * patch.normals]
        normals, tool = [patch.normals], tool_turns(way, centres[0])
        turns = apply(way.matrices.swapaxes(1, 2), way.rotations - Trajectory(way.centres, tool).rotations)
        for turn in turns[1:]:
            centre, normal, _ = surface.seat(centres[-1] + surface.radius * cross(turn, normals[-1]))
            centres.append(centre)
            normals.append(normal)
        sketch = Sketch(
            way,
            way.pose(-1, self._task.body.center_of_mass),
            patch.balls,
            np.array(centres),
            np.array(normals),
            np.zeros(0),
        )
        if (dot(sketch.normals[held], patch.normals) < np.cos(MOST_ROLL)).any():
            still = {name: getattr(sketch, name)[[0] * len(way)] for name in ("centres", "normals")}
            sketch = replace(sketch, tilts_tool=True, **still)
        contacts = (sketch.centres + surface.radius * sketch.normals)[held]
        tool_contacts = ToolContacts(contacts, sketch.normals[held], np.zeros(contacts.shape[:2]))
        loaded = Iterate.at(replace(guess.problem, end_effector=tool_contacts), guess.trajectory, guess.points)
        if np.median(loaded.balance) > MOST_IMBALANCE:
            return None
        forces = np.array([step.manipulator_contacts.forces for step in plan_steps(loaded)]) @ way.matrices[held]
        return replace(sketch, forces=at_every_step(forces, len(way)))

    def _preloads(self, sketch: Sketch) -> list[float]:
        hand = self._task.manipulator
        most = min(MOST_PRELOAD, PRELOAD_FORCE * hand.max_force / hand.tool_stiffness)
        return [share * most for share in PRELOAD_SHARES] if sketch.is_squeezed.any() else [0.0]

    def _surest_variant(self, first: Candidate, move: Move) -> list[tuple[float, Candidate]]:
        """With the preload and the follow-through that serve best, and its spread's cost in strokes. Or nothing."""
        solver, found = self._solver, []
        if np.abs(miss(first, move)).max() < HOPELESS_MISS:
            first = refined(solver, first, move, with_moved_contact)
        for variant in _variants(first.sketch, self._preloads(first.sketch)):
            with self._noting_refusal():
                candidate = first if variant is first.sketch else solver.predicted(variant)
                solver.require_reliable(candidate, thorough=True)
                found.append((_cost(candidate), candidate))
                if found[-1][0] < move.spread_cost + GOOD_ENOUGH:
                    break
        return sorted(found, key=lambda entry: entry[0])[:1]


def _cost(candidate: Candidate) -> float:
    """In strokes. A spread leaves out the worst draw, which shows whether the stroke is on the brink of failing."""
    prediction = candidate.prediction
    spread, worst = prediction.spread_of_draws, spread_cost(*np.max(prediction.misses, axis=1))
    usual = spread_cost(spread.position, spread.orientation)
    return usual + min(BRINK_SHARE * (worst - usual), BRINK_COST)


def _variants(sketch: Sketch, preloads: list[float]) -> Iterator[Sketch]:
    """A ball that holds by friction may need more or less squeeze. If the object falls, it may go on or follow."""
    for preload in preloads:
        same = sketch if preload == sketch.preload else replace(sketch, preload=preload)
        if sketch.follow_through:
            yield _carried_on(same)
        if not sketch.follow_through or preload:
            yield same


def _carried_on(sketch: Sketch) -> Sketch:
    """The sketch with the last held step's motion repeated, in place of the object's fall."""
    held, count = sketch.trajectory[sketch.held], sketch.held.stop
    last, before = (Pose(held.centres[step], held.quaternions[step]) for step in (-1, -2))
    pace = norm(held.rotations[-1]) + norm(held.translations[-1]) / norm(sketch.centres[0, 0])
    more = int(np.clip(np.ceil(FOLLOW_THROUGH / pace), 1, MOST_FOLLOWING_STEPS))
    poses = accumulate([last @ before.inverse()] * more, lambda pose, motion: motion @ pose, initial=last)
    rows = np.minimum(np.arange(count + more), count - 1)
    parts = {name: getattr(sketch, name)[rows] for name in ("centres", "normals", "forces")}
    trajectory = held.then(Trajectory.from_poses(list(poses), np.zeros(3)))
    return replace(sketch, trajectory=trajectory, follow_through=more, **parts)
