"""The quick proposer, for an object that slides on one plane. The coarse model's table of pushes gives the contact."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from itertools import islice

import numpy as np

from stocs_ros.geometry.arrays import Array, Indices, dot, interpolate
from stocs_ros.geometry.pose import Pose
from stocs_ros.geometry.trajectory import Trajectory
from stocs_ros.mechanics.resting import Resting
from stocs_ros.model.stroke import Stroke
from stocs_ros.model.task import GRAVITY
from stocs_ros.planning.strokes.coarse import arcs
from stocs_ros.planning.strokes.coarse.faces import Face
from stocs_ros.planning.strokes.coarse.floor import Floor, arc_twist, wrapped
from stocs_ros.planning.strokes.judging import require_following
from stocs_ros.planning.strokes.proposers import Move, Proposal
from stocs_ros.planning.strokes.roadmap.layer import Layer
from stocs_ros.planning.strokes.sketch import RejectedError, Sketch, UnreliableError
from stocs_ros.planning.strokes.solving import Candidate, StrokeSolver
from stocs_ros.stocs.foundation import Foundation

PUSHES_REFINED = 16
DISTINCT_PUSHES = 0.008  # m between their contacts
SKETCHES_TRIED, CANDIDATES_COMPARED = 6, 2
GOOD_ENOUGH = 0.4  # strokes of spread cost over the coarse model's, at which no other candidate is tried
REFUSED_COST = 8.0  # strokes; what the coarse model learns of a push that the prediction refuses
NEAR_OBSTACLE = 0.004  # m
AIMING_ROUNDS = 4
WELL_AIMED = 0.001  # m, with a turn counted at the object's rim


class SlidingProposer:
    """For the object that rests as `resting` says, on `face`.

    `planned_face` is the roadmap's. After a fall the object may lie on another facet of it.
    """

    def __init__(self, solver: StrokeSolver, resting: Resting, layer: Layer, planned_face: Face) -> None:
        self._solver, self._task, self._resting = solver, solver.task, resting
        self._layer, self._face, self._planned_face = layer, layer.face, planned_face
        self._floor = Floor.at(resting.normal, resting.level)
        self._here, self._node = self._planar(solver.start.pose), layer.node(solver.start.pose)
        self._pushes: dict[Candidate, int] = {}

    def propose(self, move: Move) -> Proposal | None:
        """What the quick prediction shows of each push is kept by the face."""
        if move.holds or not self._stays_on_plane(move.target):
            return None
        twist, end = arc_twist(self._here, self._planar(move.target)), self._end_node(move)
        rows = self._distinct(self._layer.pushes_between(self._node, end)[0])
        if not len(rows):
            return None
        refusal: RejectedError | None = None
        found: list[tuple[float, Candidate]] = []
        for push, sketch in islice(self._sketches(twist, rows), SKETCHES_TRIED):
            if not (found or refusal):
                expected = float(arcs.spread_costs(self._face.slider.pushes[[push]], twist[None])[0])
            try:
                self._solver.screen(candidate := self._solver.predicted(sketch))
                self._solver.require_reliable(candidate)
                spread, self._pushes[candidate] = candidate.prediction.spread_of_draws, push
                found.append((cost := arcs.spread_cost(spread.position, spread.orientation), candidate))
            except RejectedError as error:
                refusal, cost = error, REFUSED_COST if isinstance(error, UnreliableError) else 0.0
            self._learn(push, move, cost)
            if len(found) == CANDIDATES_COMPARED or (found and found[-1][0] < expected + GOOD_ENOUGH):
                break
        if not found:
            if refusal is None:
                self._planned_face.rule_out(self._as_planned(twist))
            if refusal and end[arcs.CLEARANCE] < NEAR_OBSTACLE:
                raise RejectedError(str(refusal))
            raise refusal or UnreliableError("no place to touch gives the object that motion")
        found.sort(key=lambda entry: entry[0])
        return Proposal(move, self, [entry[1] for entry in found], max(found[0][0] - expected, 0.0))

    def make(self, move: Move, candidate: Candidate) -> tuple[Stroke, str]:
        push = self._pushes[candidate]
        try:
            return self._aimed(candidate, push, move) if move.aim else self._solved(candidate)
        except UnreliableError:
            self._learn(push, move, REFUSED_COST)
            raise

    def _planar(self, pose: Pose) -> Array:
        return self._floor.planar(pose, self._task.body.center_of_mass, self._face.patch)

    def _sketches(self, twist: Array, rows: Indices) -> Iterator[tuple[int, Sketch]]:
        return self._face.sliding.sketches(self._floor, self._here, twist, rows)

    def _stays_on_plane(self, target: Pose) -> bool:
        """Whether the target lies on the same face, and no ground under the way there rises or falls."""
        if not self._face.is_like(self._resting.normal @ target.axes):
            return False
        ends = np.array([self._layer.planar(pose)[:2] for pose in (self._solver.start.pose, target)])
        return self._layer.terrain.is_flat(ends, self._face.slider.radius)

    def _end_node(self, move: Move) -> Array:
        return self._layer.measured(self._layer.planar(move.target)[None])[0]

    def _learn(self, push: int, move: Move, spread_cost: float) -> None:
        """What happens right by an obstacle says nothing of the push elsewhere."""
        if self._end_node(move)[arcs.CLEARANCE] < NEAR_OBSTACLE:
            return
        twist = arc_twist(self._here, self._planar(move.target))
        contact = self._face.slider.pushes[push, arcs.CONTACT : arcs.CONTACT + 2]
        self._face.learn(contact, twist, spread_cost)
        if self._face is not self._planned_face:
            self._planned_face.learn(self._as_planned(contact), self._as_planned(twist), spread_cost)

    def _as_planned(self, vector: Array) -> Array:
        """A place or a twist, from the axes of the facet that the object lies on to those of the roadmap's."""
        along = vector[:2] @ self._face.patch.axes[:2]
        return np.append(self._planned_face.patch.axes[:2] @ along, vector[2:])

    def _distinct(self, rows: Indices) -> Indices:
        """The first push at each place, as those at one place are refined to the same thing."""
        sliding = self._face.sliding
        placements = sliding.placements[sliding.pushes.placement[rows]]
        keys = np.column_stack([placements.centres.mean(axis=1) / DISTINCT_PUSHES, placements.is_pair]).round()
        return rows[np.sort(np.unique(keys, axis=0, return_index=True)[1])[:PUSHES_REFINED]]

    def _solved(self, candidate: Candidate) -> tuple[Stroke, str]:
        guess = self._as_predicted(candidate)
        foundation = Foundation.along(self._task, self._resting, guess)
        foundation = foundation.with_lift_off(self._pressure_centres(candidate.sketch, guess))
        solution = self._solver.solve(candidate, guess, foundation)
        return self._solver.stroke(solution), solution.solver

    def _as_predicted(self, candidate: Candidate) -> Trajectory:
        """The nominal run at the sketch's steps, laid flat. Unlike the sketch, it knows of overhangs and walls."""
        run, sketched, normal = candidate.prediction.nominal, candidate.sketch.trajectory, self._resting.normal
        times = candidate.path.step_times
        centres = interpolate(times, run.times, run.centres)
        along = interpolate(times, run.times, run.orientations.apply(self._resting.patch.axes[0]))
        expected = sketched.matrices @ self._resting.patch.axes[0]
        turns = np.arctan2(np.cross(expected, along) @ normal, dot(expected, along))
        shifts = centres - sketched.centres
        shifts -= np.outer(shifts @ normal, normal)
        shifts[0], turns[0] = 0.0, 0.0
        return sketched.moved(shifts, np.outer(turns, normal))

    def _pressure_centres(self, sketch: Sketch, guess: Trajectory) -> Array:
        """Where the support must bear (S, 2), under gravity and the sketch's forces. At step 0 there are none."""
        patch, forces = self._resting.patch, sketch.forces * (np.arange(len(guess)) > 0)[:, None, None]
        arms = sketch.centres + self._task.manipulator.radius * sketch.normals + patch.height * patch.up
        weight = self._task.body.mass * GRAVITY @ guess.matrices
        moments = np.cross(arms, forces).sum(axis=1) + np.cross(patch.height * patch.up, weight)
        loads = -(forces.sum(axis=1) + weight) @ patch.up
        return np.cross(moments, patch.up) @ patch.axes[:2].T / loads[:, None]

    def _aimed(self, candidate: Candidate, push: int, move: Move) -> tuple[Stroke, str]:
        """Shift the arc's end against the predicted miss: first on the sketch, and then with STOCS if need be."""
        assert move.aim
        aim = self._planar(move.target)
        for _ in range(AIMING_ROUNDS):
            if self._miss(candidate.prediction.end, move) < WELL_AIMED:
                break
            shifted = aim + self._correction(candidate.prediction.end, move)
            better = self._towards(shifted, push, move)
            if better is None or self._miss(better.prediction.end, move) > self._miss(candidate.prediction.end, move):
                break
            aim, candidate = shifted, better
        made = self._solved(candidate)
        for _ in range(AIMING_ROUNDS // 2):
            if move.aim.excess(made[0].end) <= 0:
                break
            aim = aim + self._correction(made[0].end, move)
            if (again := self._towards(aim, push, move)) is None:
                break
            made = self._solved(again)
        return made

    def _towards(self, end: Array, push: int, move: Move) -> Candidate | None:
        for _, sketch in self._sketches(arc_twist(self._here, end), np.array([push])):
            try:
                candidate = self._solver.predicted(replace(sketch, end=move.target))
                require_following(candidate.prediction, candidate.sketch)
            except RejectedError:
                break
            return candidate
        return None

    def _correction(self, end: Pose, move: Move) -> Array:
        error = self._planar(move.target) - self._planar(end)
        return np.append(error[:2], wrapped(error[2]))

    def _miss(self, end: Pose, move: Move) -> float:
        return float(np.abs(self._correction(end, move) * [1, 1, self._face.slider.radius]).max())
