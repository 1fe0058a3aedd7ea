"""The search for a sequence of strokes: depth first, led by the roadmap, from each predicted end to the next."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from stocs_ros.errors import Status, StocsError
from stocs_ros.geometry.pose import Pose
from stocs_ros.mechanics.resting import Resting
from stocs_ros.model.stroke import Stroke
from stocs_ros.model.task import Region, Task
from stocs_ros.planning.strokes.carrier import Carrier, carrier_for
from stocs_ros.planning.strokes.coarse.faces import Faces
from stocs_ros.planning.strokes.coarse.floor import Floor
from stocs_ros.planning.strokes.coarse.tipping import Tipping
from stocs_ros.planning.strokes.ends import resting_ends
from stocs_ros.planning.strokes.making import StrokeMaker
from stocs_ros.planning.strokes.roadmap.layer import Layer
from stocs_ros.planning.strokes.roadmap.roadmap import EFFORTS, Move, Roadmap
from stocs_ros.planning.strokes.roadmap.route import face_route, why_no_way
from stocs_ros.planning.strokes.sketch import RejectedError
from stocs_ros.planning.strokes.solving import StrokeSolver
from stocs_ros.stocs.monitor import SolveMonitor
from stocs_ros.stocs.settings import PlannerSettings

MOVES_TRIED = 10  # from one pose
DETOUR = 3.0  # strokes; a move that costs this much more than the best is left for the roadmap to reconsider
SPARE_MOVES = 40  # that may fail in one search, which bounds the time that a hopeless task takes
TIPPING_FAILURES = 3  # after which a way of tipping is given up
LATER_START = (5e-4, 5e-3)  # m and rad; the start region of every stroke but the first


@dataclass(frozen=True, eq=False)
class _State:
    """Where a sequence has got to."""

    strokes: tuple[Stroke, ...]
    region: Region
    resting: Resting
    carrier: Carrier


class StrokeSearch:
    """Plans one task. `solver` is the inner solver that finished the last stroke."""

    def __init__(self, task: Task, settings: PlannerSettings, monitor: SolveMonitor) -> None:
        self._task, self._settings, self._monitor = task, settings, monitor
        self._faces, self.solver = Faces(task), str(settings.solver)
        self._start, self._goal = resting_ends(task, self._faces.hull)
        self._floor = Floor.at(self._start.resting.normal, self._start.resting.level)
        self._refusals: list[str] = []
        self._failed_tippings: Counter[Tipping] = Counter()
        self._spare = SPARE_MOVES

    def run(self) -> tuple[Stroke, ...]:
        """The strokes, which are none if the object is already there. Raises `StocsError` if no way is found."""
        task, start, goal = self._task, self._start, self._goal
        if task.goal.excess(start.pose) <= 0:
            return ()
        carrier = carrier_for(task)
        first = _State((), _remaining(task.start, start.pose), start.resting, carrier)
        self._monitor.stage("searching")
        route = face_route(task, self._faces, start.resting.patch, goal.resting.patch)
        for effort in range(len(EFFORTS)):
            roadmap = Roadmap(task, self._floor, route, (start.pose, goal.pose), carrier, self._monitor, effort)
            self._spare = SPARE_MOVES
            if strokes := self._extended(roadmap, first):
                return strokes
        raise StocsError(Status.NO_PLAN_FOUND, why_no_way(task, roadmap, start.pose, self._refusals))

    def _extended(self, roadmap: Roadmap, state: _State) -> tuple[Stroke, ...] | None:
        pose, strokes_left = state.region.pose, (self._task.max_strokes or 1) - len(state.strokes)
        if self._task.goal.excess(pose) <= 0:
            return state.strokes
        layer = roadmap.layer_of(state.resting.patch.up)
        if layer is None or not strokes_left:
            return None
        maker = self._maker(state, layer)
        for move in self._moves(roadmap, layer, pose, strokes_left):
            self._monitor.stage(f"stroke {len(state.strokes) + 1}")
            try:
                stroke, solver = maker.make(move, must_reach_goal=strokes_left == 1)
                stroke, carrier = state.carrier.complete(stroke)
                after = self._after(state, stroke, carrier)
            except RejectedError as refusal:
                self._refusals.append(str(refusal))
                self._note_failure(roadmap, layer, pose, move)
            else:
                self.solver = solver
                if strokes := self._extended(roadmap, after):
                    return strokes
            self._spare -= 1
        roadmap.penalise(layer, pose)
        return None

    def _moves(self, roadmap: Roadmap, layer: Layer, pose: Pose, strokes_left: int) -> Iterator[Move]:
        """The cheapest untried move each time, as failures deeper down change the costs."""
        tried: list[Move] = []
        values, moves, best = None, [], np.inf
        while self._spare > 0 and len(tried) < MOVES_TRIED:
            if values is not roadmap.values:
                values, moves = roadmap.values, roadmap.moves(layer, pose, strokes_left)
            move = next((move for move in moves if not any(_is_same(move, other) for other in tried)), None)
            if move is None or (move.cost > best + DETOUR and strokes_left < (self._task.max_strokes or 1)):
                return
            tried.append(move)
            best = min(best, move.cost)
            yield move

    def _note_failure(self, roadmap: Roadmap, layer: Layer, pose: Pose, move: Move) -> None:
        if move.tipping:
            self._failed_tippings[move.tipping] += 1
            hopeless = self._failed_tippings[move.tipping] >= TIPPING_FAILURES
            roadmap.penalise(layer, pose, move.tipping if hopeless else None)

    def _maker(self, state: _State, layer: Layer) -> StrokeMaker:
        solver = StrokeSolver(
            self._task, self._faces.surface, state.region, state.resting, state.carrier, self._settings, self._monitor
        )
        # After a fall, the object may lie on another facet of the face than the roadmap's.
        face = self._faces.on(state.resting.patch)
        actual = Layer(self._task, self._floor, face, layer.room, state.carrier)
        return StrokeMaker(self._task, actual, state.region.pose, solver)

    def _after(self, state: _State, stroke: Stroke, carrier: Carrier) -> _State:
        resting = self._faces.hull.resting(stroke.end, self._task.environment)
        if resting is None:
            raise RejectedError("the object would not end on a flat support")
        return _State((*state.strokes, stroke), Region(stroke.end, *LATER_START), resting, carrier)


def _remaining(region: Region, pose: Pose) -> Region:
    """The region about `pose` that lies within `region`."""
    translation, rotation = (np.abs(error) for error in pose.error_from(region.pose))
    room = region.position_tolerance - translation, region.orientation_tolerance - rotation
    return Region(pose, *(np.clip(0.95 * each, 0, most) for each, most in zip(room, LATER_START, strict=True)))


def _is_same(move: Move, other: Move) -> bool:
    return move.tipping is other.tipping and np.allclose(move.target.matrix, other.target.matrix, atol=1e-6)
