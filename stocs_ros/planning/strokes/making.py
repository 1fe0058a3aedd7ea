"""Making the stroke for one move of the roadmap: which sketches to try, and aiming the last stroke at the goal."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import islice

import numpy as np

from stocs_ros.geometry.arrays import Array, Indices, norm
from stocs_ros.geometry.pose import Pose
from stocs_ros.geometry.trajectory import Trajectory
from stocs_ros.model.stroke import Spread, Stroke
from stocs_ros.model.task import Task
from stocs_ros.planning.strokes.coarse import arcs
from stocs_ros.planning.strokes.coarse.floor import arc_twist, wrapped
from stocs_ros.planning.strokes.roadmap.layer import Layer
from stocs_ros.planning.strokes.roadmap.roadmap import Move
from stocs_ros.planning.strokes.sketch import RejectedError, Sketch
from stocs_ros.planning.strokes.solving import Candidate, StrokeSolver

PUSHES_REFINED = 16
DISTINCT_PUSHES = 0.008  # m between their contacts
SKETCHES_TRIED, CANDIDATES_COMPARED, CANDIDATES_SOLVED = 9, 3, 2
GOOD_ENOUGH = 0.35  # strokes of spread cost, at which no other candidate is tried
AIMING_ROUNDS = 4
WELL_AIMED = 0.3  # of the goal's tolerance


class StrokeMaker:
    """For the object at `pose` on `layer`. Every refusal is a `RejectedError`."""

    def __init__(self, task: Task, layer: Layer, pose: Pose, solver: StrokeSolver) -> None:
        self._task, self._layer, self._solver = task, layer, solver
        self._here = layer.measured(layer.planar(pose)[None])[0]

    def make(self, move: Move, must_reach_goal: bool) -> tuple[Stroke, str]:
        """The stroke, and the inner solver that finished it."""
        intended = Trajectory.from_poses([move.target], self._task.body.center_of_mass)
        refusal: RejectedError | None = None
        candidates: list[tuple[float, int, Candidate]] = []
        for push, sketch in islice(self._sketches(move), SKETCHES_TRIED):
            try:
                candidate = self._solver.candidate(sketch, intended)
                self._solver.require_reliable(candidate)
            except RejectedError as error:
                refusal = error
                continue
            candidates.append((_spread_cost(candidate.prediction.spread), push, candidate))
            if len(candidates) == CANDIDATES_COMPARED or candidates[-1][0] < GOOD_ENOUGH:
                break
        for _, push, candidate in sorted(candidates, key=lambda entry: entry[0])[:CANDIDATES_SOLVED]:
            try:
                made = (
                    self._aimed(candidate, push, move, intended)
                    if move.to_goal
                    else self._solver.solve(candidate, intended)
                )
            except RejectedError as error:
                refusal = error
                continue
            if not must_reach_goal or self._task.goal.excess(made[0].end) <= 0:
                return made
            translation, rotation = made[0].end.error_from(self._task.goal.pose)
            refusal = RejectedError(
                f"the last stroke is predicted to end {1e3 * norm(translation):.1f} mm and "
                f"{np.degrees(norm(rotation)):.1f}° from the goal, outside its tolerance"
            )
        raise refusal or RejectedError(f"no contact gives that {move.tipping.kind if move.tipping else 'arc'}")

    def _sketches(self, move: Move) -> Iterator[tuple[int, Sketch]]:
        layer = self._layer
        if move.tipping and move.onto:
            tippings = [each for each in layer.face.tippings(move.onto) if each.kind == move.tipping.kind]
            return (
                (-1, sketch) for each in tippings for sketch in each.sketches(layer.floor, self._here[:3], move.wall)
            )
        end = layer.measured(layer.planar(move.target)[None])[0]
        rows = self._distinct(layer.pushes_between(self._here, end)[0])
        return layer.face.sliding.sketches(layer.floor, self._here[:3], arc_twist(self._here[:3], end[:3]), rows)

    def _distinct(self, rows: Indices) -> Indices:
        """The first push at each place, as those at one place are refined to the same thing."""
        sliding = self._layer.face.sliding
        placements = sliding.placements[sliding.pushes.placement[rows]]
        keys = np.column_stack([placements.centres.mean(axis=1) / DISTINCT_PUSHES, placements.is_pair]).round()
        return rows[np.sort(np.unique(keys, axis=0, return_index=True)[1])[:PUSHES_REFINED]]

    def _aimed(self, candidate: Candidate, push: int, move: Move, intended: Trajectory) -> tuple[Stroke, str]:
        """Shift the arc's end against the predicted miss: first on the sketch, and then with STOCS if need be."""
        aim = self._layer.planar(move.target)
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
            if self._task.goal.excess(made[0].end) <= 0:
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
        """In the goal's tolerances."""
        error, goal = np.abs(self._correction(end, move)), self._task.goal
        return float((error / (np.append(goal.position_tolerance[:2], goal.orientation_tolerance[2]) + 1e-6)).max())


def _spread_cost(spread: Spread) -> float:
    return (spread.position / arcs.FAIR_POSITION_SPREAD) ** 2 + (spread.orientation / arcs.FAIR_HEADING_SPREAD) ** 2
