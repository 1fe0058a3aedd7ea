"""Making the stroke for one move of the roadmap: which sketches to try, and aiming the last stroke at the goal."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain, islice

import numpy as np

from stocs_ros.geometry.arrays import Array, Indices, norm
from stocs_ros.geometry.pose import Pose
from stocs_ros.geometry.trajectory import Trajectory
from stocs_ros.model.stroke import Stroke
from stocs_ros.model.task import Task
from stocs_ros.planning.strokes.coarse import arcs
from stocs_ros.planning.strokes.coarse.faces import Face
from stocs_ros.planning.strokes.coarse.floor import arc_twist, wrapped
from stocs_ros.planning.strokes.rehearsal import Rehearsals
from stocs_ros.planning.strokes.roadmap.layer import Layer
from stocs_ros.planning.strokes.roadmap.roadmap import Move
from stocs_ros.planning.strokes.sketch import RejectedError, Sketch, UnreliableError
from stocs_ros.planning.strokes.solving import Candidate, StrokeSolver

NO_PUSH = -1  # in place of a row of the pushes, for a sketch that another model made
PUSHES_REFINED = 16
DISTINCT_PUSHES = 0.008  # m between their contacts
SKETCHES_TRIED, CANDIDATES_COMPARED, CANDIDATES_SOLVED = 6, 2, 2
GOOD_ENOUGH = 0.4  # strokes of spread cost over the coarse model's, at which no other candidate is tried
REFUSED_COST = 8.0  # strokes; what the coarse model learns of a push that the prediction refuses
AIMING_ROUNDS = 4
WELL_AIMED = 0.2  # of the tolerance


@dataclass(frozen=True, eq=False)
class Proposal:
    """The candidates for a move, best first, each with its row of the pushes.

    `surprise` is by how many strokes the best one's spread costs more than the coarse model expected.
    """

    move: Move
    candidates: list[tuple[int, Candidate]]
    surprise: float


class StrokeMaker:
    """For the object at `pose` on `layer`. Every refusal is a `RejectedError`.

    `planned_face` is the roadmap's. After a fall the object may lie on another facet of it, which is the layer's.
    """

    def __init__(
        self, task: Task, layer: Layer, planned_face: Face, pose: Pose, solver: StrokeSolver, rehearsals: Rehearsals
    ) -> None:
        self._planned_face = planned_face
        self._task, self._layer, self._solver, self._rehearsals = task, layer, solver, rehearsals
        self._here = layer.measured(layer.planar(pose)[None])[0]
        self.twist_scale = np.array([1, 1, layer.face.sliding.gyration])  # makes a twist's three parts comparable

    def twist_to(self, target: Pose) -> Array:
        return arc_twist(self._here[:3], self._layer.planar(target))

    def propose(self, move: Move) -> Proposal:
        """Sketches for a move that a quick prediction passes. What it shows of each push is kept by the face."""
        intended, face, twist = self._intended(move), self._layer.face, self.twist_to(move.target)
        refusal: RejectedError | None = None
        found: list[tuple[float, int, Candidate]] = []
        expected = self._rehearsals[move.tipping].spread_cost if move.tipping else 0.0
        for tried, (push, sketch) in enumerate(islice(self._sketches(move), SKETCHES_TRIED)):
            if push != NO_PUSH and not tried:
                expected = float(arcs.spread_costs(face.slider.pushes[[push]], twist[None])[0])
            try:
                candidate = self._solver.candidate(sketch, intended)
                self._solver.require_reliable(candidate)
                spread = candidate.prediction.spread_of_draws
                cost = arcs.spread_cost(spread.position, spread.orientation)
                found.append((cost, push, candidate))
            except RejectedError as error:
                refusal = error
                cost = REFUSED_COST if isinstance(error, UnreliableError) else 0.0
            if push != NO_PUSH:
                self._learn(push, twist, cost)
            if len(found) == CANDIDATES_COMPARED or (found and found[-1][0] < expected + GOOD_ENOUGH):
                break
        if not found:
            raise refusal or UnreliableError(f"no contact gives that {move.tipping.kind if move.tipping else 'arc'}")
        found.sort(key=lambda entry: entry[0])
        return Proposal(move, [entry[1:] for entry in found], max(found[0][0] - expected, 0.0))

    def make(self, proposal: Proposal, must_reach_goal: bool) -> tuple[Stroke, str]:
        """The stroke, and the inner solver that finished it."""
        move, intended = proposal.move, self._intended(proposal.move)
        for push, candidate in proposal.candidates[:CANDIDATES_SOLVED]:
            try:
                made = (
                    self._aimed(candidate, push, move)
                    if move.aim and push != NO_PUSH
                    else self._solver.solve(candidate, intended)
                )
                if must_reach_goal:
                    self._require_at_goal(made[0])
                return made
            except RejectedError as error:
                refusal = error
                if isinstance(error, UnreliableError) and push != NO_PUSH:
                    self._learn(push, self.twist_to(move.target), REFUSED_COST)
        raise refusal

    def _require_at_goal(self, stroke: Stroke) -> None:
        if self._task.goal.excess(stroke.end) > 0:
            translation, rotation = stroke.end.error_from(self._task.goal.pose)
            raise RejectedError(
                f"the last stroke would end outside the goal region: {1e3 * norm(translation):.1f} mm and "
                f"{np.degrees(norm(rotation)):.1f}° from its middle"
            )

    def _intended(self, move: Move) -> Trajectory:
        return Trajectory.from_poses([move.target], self._task.body.center_of_mass)

    def _sketches(self, move: Move) -> Iterator[tuple[int, Sketch]]:
        layer = self._layer
        if move.tipping and move.onto:
            tippings = [each for each in layer.face.tippings(move.onto) if each.kind == move.tipping.kind]
            return (
                (NO_PUSH, sketch)
                for each in tippings
                for sketch in self._rehearsals.sketches(each, self._here[:3], move.wall)
            )
        end = layer.measured(layer.planar(move.target)[None])[0]
        for guided in layer.guided_pushes(self._here):
            if norm(arc_twist(guided.poses[-1], end[:3]) * self.twist_scale) < DISTINCT_PUSHES:
                return ((NO_PUSH, sketch) for sketch in guided.sketches(self._task, layer.floor))
        rows = self._distinct(layer.pushes_between(self._here, end)[0])
        twist = self.twist_to(move.target)
        sketches = layer.face.sliding.sketches(layer.floor, self._here[:3], twist, rows)
        if (first := next(sketches, None)) is not None:
            return chain([first], sketches)
        self._planned_face.rule_out(self._as_planned(twist))
        return sketches

    def _learn(self, push: int, twist: Array, spread_cost: float) -> None:
        face = self._layer.face
        contact = face.slider.pushes[push, arcs.CONTACT : arcs.CONTACT + 2]
        face.learn(contact, twist, spread_cost)
        if face is not self._planned_face:
            self._planned_face.learn(self._as_planned(contact), self._as_planned(twist), spread_cost)

    def _as_planned(self, vector: Array) -> Array:
        """A place or a twist, from the axes of the facet that the object lies on to those of the roadmap's."""
        along = vector[:2] @ self._layer.face.patch.axes[:2]
        return np.append(self._planned_face.patch.axes[:2] @ along, vector[2:])

    def _distinct(self, rows: Indices) -> Indices:
        """The first push at each place, as those at one place are refined to the same thing."""
        sliding = self._layer.face.sliding
        placements = sliding.placements[sliding.pushes.placement[rows]]
        keys = np.column_stack([placements.centres.mean(axis=1) / DISTINCT_PUSHES, placements.is_pair]).round()
        return rows[np.sort(np.unique(keys, axis=0, return_index=True)[1])[:PUSHES_REFINED]]

    def _aimed(self, candidate: Candidate, push: int, move: Move) -> tuple[Stroke, str]:
        """Shift the arc's end against the predicted miss: first on the sketch, and then with STOCS if need be."""
        assert move.aim
        aim, intended = self._layer.planar(move.target), self._intended(move)
        for _ in range(AIMING_ROUNDS):
            if self._miss(candidate.prediction.end, move) < WELL_AIMED:
                break
            shifted = aim + self._correction(candidate.prediction.end, move)
            better = self._towards(shifted, push, intended)
            if better is None or self._miss(better.prediction.end, move) > self._miss(candidate.prediction.end, move):
                break
            aim, candidate = shifted, better
        made = self._solver.solve(candidate, intended)
        for _ in range(AIMING_ROUNDS // 2):
            if move.aim.excess(made[0].end) <= 0:
                break
            aim = aim + self._correction(made[0].end, move)
            if (again := self._towards(aim, push, intended)) is None:
                break
            made = self._solver.solve(again, intended)
        return made

    def _towards(self, end: Array, push: int, intended: Trajectory) -> Candidate | None:
        layer, twist = self._layer, arc_twist(self._here[:3], end)
        for _, sketch in layer.face.sliding.sketches(layer.floor, self._here[:3], twist, np.array([push])):
            try:
                return self._solver.candidate(sketch, intended, screened=True)
            except RejectedError:
                break
        return None

    def _correction(self, end: Pose, move: Move) -> Array:
        error = self._layer.planar(move.target) - self._layer.planar(end)
        return np.append(error[:2], wrapped(error[2]))

    def _miss(self, end: Pose, move: Move) -> float:
        """In the tolerances of the region aimed at."""
        assert move.aim
        tolerances = np.append(move.aim.position_tolerance[:2], move.aim.orientation_tolerance[2])
        return float((np.abs(self._correction(end, move)) / (tolerances + 1e-6)).max())
