"""The search for a sequence of strokes: best first, led by the roadmap, from each predicted end to the next."""

from __future__ import annotations

import heapq
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import count, islice

import numpy as np

from stocs_ros.errors import Status, StocsError
from stocs_ros.geometry.arrays import norm, unit
from stocs_ros.geometry.pose import Pose
from stocs_ros.mechanics.resting import Resting
from stocs_ros.model.stroke import Stroke
from stocs_ros.model.task import Region, Task
from stocs_ros.planning.strokes.carrier import Carrier, carrier_for
from stocs_ros.planning.strokes.coarse import arcs
from stocs_ros.planning.strokes.coarse.faces import Faces
from stocs_ros.planning.strokes.coarse.floor import Floor
from stocs_ros.planning.strokes.coarse.tipping import Tipping
from stocs_ros.planning.strokes.ends import resting_ends
from stocs_ros.planning.strokes.making import Proposal, StrokeMaker
from stocs_ros.planning.strokes.rehearsal import Rehearsals
from stocs_ros.planning.strokes.retracing import layer_between, move_like, still_ahead
from stocs_ros.planning.strokes.roadmap.layer import Layer
from stocs_ros.planning.strokes.roadmap.roadmap import EFFORTS, Move, Roadmap
from stocs_ros.planning.strokes.roadmap.route import face_route, why_no_way
from stocs_ros.planning.strokes.sketch import RejectedError, UnreliableError
from stocs_ros.planning.strokes.solving import StrokeSolver
from stocs_ros.stocs.monitor import SolveMonitor
from stocs_ros.stocs.settings import PlannerSettings

GREED = 1.6  # the weight of the cost to go against the cost so far: strokes that are made are not lightly given up
MOVES_TRIED = 14  # from one pose
PATIENCE = 0.7  # strokes; a move that is worse than expected by less than this is made all the same
DETOUR = 2.0  # strokes; a pose that has grown this much worse than it promised is a dead end
SETBACK = 1.0  # strokes by which a pose seems worse, for each move that fails there and might not elsewhere
MOST_FAILURES = 45  # in one roadmap, which bounds the time that a hopeless task takes
ALIKE_TWISTS, SHORTER = np.radians(6), 0.75  # an arc repeats a tried one unless it is shorter, or leads elsewhere
TIPPING_FAILURES = 4  # after which a way of tipping is given up
RETRACING_SLACK = 1.0  # strokes by which an earlier stroke may have grown worse, and still be kept
LATER_START = (5e-4, 5e-3)  # m and rad; the start region of every stroke but the first
ROOM_USED = 0.95  # of what is left of the start's tolerance, so that rounding cannot take a step outside it


@dataclass(frozen=True, eq=False)
class _State:
    """Where a sequence has got to, and what it has cost in strokes."""

    strokes: tuple[Stroke, ...]
    cost: float
    region: Region
    resting: Resting
    carrier: Carrier


@dataclass(eq=False)
class _Branch:
    """A state from which moves are being tried. `promise` is the cost to go that it seemed to have at first.

    `setbacks` counts the moves that were refused for where the object lies, as when the arm has no room there.
    """

    state: _State
    layer: Layer
    maker: StrokeMaker
    promise: float = np.inf
    setbacks: int = 0
    tried: list[Move] = field(default_factory=list)
    waiting: list[Proposal] = field(default_factory=list)


class StrokeSearch:
    """Plans one task, with the `faces` of its object. `solver` is the inner solver that finished the last stroke."""

    def __init__(self, task: Task, faces: Faces, settings: PlannerSettings, monitor: SolveMonitor) -> None:
        self._task, self._settings, self._monitor = task, settings, monitor
        self._faces, self.solver = faces, str(settings.solver)
        self._start, self._goal = resting_ends(task, self._faces.hull)
        self._floor = Floor.at(self._start.resting.normal, self._start.resting.level)
        self._rehearsals = Rehearsals(task, self._faces.surface, self._floor, settings, monitor)
        self._refusals: list[str] = []
        self._failed_tippings: Counter[Tipping] = Counter()

    def run(self, earlier: Sequence[Stroke] = (), next_only: bool = False) -> tuple[Stroke, ...]:
        """The strokes, which are none if the object is already there. Raises `StocsError` if no way is found.

        The way of an `earlier` plan is kept as far as it is about as good as it was. With `next_only`, it is enough
        to make its next stroke anew: those after it are returned as they were, to be made anew in their turn.
        """
        task, start, goal = self._task, self._start, self._goal
        if task.goal.excess(start.pose) <= 0:
            return ()
        carrier = carrier_for(task, self._monitor.checkpoint)
        first = _State((), 0.0, _remaining(task.start, start.pose), start.resting, carrier)
        self._monitor.stage("searching")
        states, earlier = [first], still_ahead(earlier, start.pose, self._faces.hull.radius)
        with suppress(RejectedError):
            for state in self._retraced(first, earlier):
                if task.goal.excess(state.region.pose) <= 0:
                    return state.strokes
                if next_only and len(earlier) > len(state.strokes):
                    return *state.strokes, *earlier[1:]
                states.append(state)
        for effort in range(len(EFFORTS)):
            route = face_route(task, self._faces, self._rehearsals, start.resting.patch, goal.resting.patch)
            ends = start.pose, goal.pose
            roadmap = Roadmap(task, self._floor, route, ends, carrier, self._rehearsals, self._monitor, effort)
            if strokes := self._search(roadmap, states):
                return strokes
        raise StocsError(Status.NO_PLAN_FOUND, why_no_way(task, roadmap, start.pose, self._refusals))

    def _retraced(self, state: _State, earlier: Sequence[Stroke]) -> Iterator[_State]:
        """The states after new strokes to the ends of old ones, which needs no roadmap. Raises `RejectedError`."""
        for old in earlier[: self._strokes_left(state)]:
            pose, end = state.region.pose, self._goal.pose if old is earlier[-1] else old.end
            layer = layer_between(
                self._task, self._floor, self._faces.on(state.resting.patch), state.carrier, pose, end
            )
            move = move_like(old, end, layer, pose, self._faces, self._task)
            if old is earlier[-1] and not move.tipping:
                move = replace(move, aim=self._task.goal)
            maker = self._branch(state, layer).maker
            self._monitor.stage(f"stroke {len(state.strokes) + 1}")
            stroke, self.solver = maker.make(maker.propose(move), must_reach_goal=self._strokes_left(state) == 1)
            if _stroke_cost(stroke) > _stroke_cost(old) + RETRACING_SLACK:
                return
            yield (state := self._after(state, stroke))

    def _search(self, roadmap: Roadmap, states: list[_State]) -> tuple[Stroke, ...] | None:
        """Weighted A*. Costs only rise as predictions come in, so a branch is priced again when it comes up."""
        order, most_refusals = count(), len(self._refusals) + MOST_FAILURES
        queue: list[tuple[float, int, _Branch]] = []

        def enter(state: _State) -> None:
            layer = roadmap.layer_of(state.resting.patch.up) if state.strokes else roadmap.layers[0]
            if layer and self._strokes_left(state):
                heapq.heappush(queue, (0.0, -next(order), self._branch(state, layer)))

        for state in states:
            enter(state)
        while queue and len(self._refusals) < most_refusals:
            self._monitor.checkpoint()
            branch = heapq.heappop(queue)[2]
            cost, option = self._best_option(roadmap, branch)
            if option is None:
                continue
            priority = branch.state.cost + GREED * cost
            is_best = not queue or priority <= queue[0][0]
            heapq.heappush(queue, (priority, -next(order), branch))
            if not is_best or roadmap.update() or (after := self._take(roadmap, branch, option)) is None:
                continue
            if self._task.goal.excess(after.region.pose) <= 0:
                return after.strokes
            enter(after)
        return None

    def _best_option(self, roadmap: Roadmap, branch: _Branch) -> tuple[float, Move | Proposal | None]:
        """The cheapest move that is untried, or was put off for its spread, with its cost to the goal."""
        pose = branch.state.region.pose
        options: list[tuple[float, Move | Proposal | None]] = [(np.inf, None)]
        options += [(each.move.cost + each.surprise - PATIENCE, each) for each in branch.waiting]
        if len(branch.tried) < MOVES_TRIED * (1 if branch.state.strokes else 2):
            moves = roadmap.moves(branch.layer, pose, self._strokes_left(branch.state))
            untried = (move for move in moves if not _repeats(branch.maker, move, branch.tried))
            options += [(move.cost, move) for move in islice(untried, 1)]
        cost, option = min(options, key=lambda entry: entry[0])
        cost += SETBACK * branch.setbacks
        if branch.state.strokes and (option is None or cost > branch.promise + DETOUR):
            roadmap.penalise(branch.layer, pose)
            branch.promise = cost
        branch.promise = min(branch.promise, cost)
        return cost, option

    def _take(self, roadmap: Roadmap, branch: _Branch, option: Move | Proposal) -> _State | None:
        """The state after the move, unless it is refused or put off."""
        state, move = branch.state, option.move if isinstance(option, Proposal) else option
        try:
            if isinstance(option, Proposal):
                branch.waiting.remove(proposal := option)
            else:
                branch.tried.append(move)
                if (proposal := branch.maker.propose(move)).surprise > PATIENCE:
                    branch.waiting.append(proposal)
                    roadmap.reconsider(branch.layer.face)
                    return None
            self._monitor.stage(f"stroke {len(state.strokes) + 1}")
            stroke, self.solver = branch.maker.make(proposal, must_reach_goal=self._strokes_left(state) == 1)
            return self._after(state, stroke)
        except RejectedError as refusal:
            self._refusals.append(str(refusal))
            branch.setbacks += not isinstance(refusal, UnreliableError)
            if move.tipping:
                self._failed_tippings[move.tipping] += 1
                if self._failed_tippings[move.tipping] == TIPPING_FAILURES:
                    self._rehearsals.give_up(move.tipping, str(refusal))
            if move.tipping or isinstance(refusal, UnreliableError):
                roadmap.reconsider(branch.layer.face)
            return None

    def _strokes_left(self, state: _State) -> int:
        return (self._task.max_strokes or 1) - len(state.strokes)

    def _branch(self, state: _State, layer: Layer) -> _Branch:
        solver = StrokeSolver(
            self._task, self._faces.surface, state.region, state.resting, state.carrier, self._settings, self._monitor
        )
        face = self._faces.on(state.resting.patch)
        actual = Layer(self._task, self._floor, face, layer.room, state.carrier)
        return _Branch(
            state, layer, StrokeMaker(self._task, actual, layer.face, state.region.pose, solver, self._rehearsals)
        )

    def _after(self, state: _State, stroke: Stroke) -> _State:
        resting = self._faces.hull.resting(stroke.end, self._task.environment)
        if resting is None:
            raise RejectedError("the object would not end on a flat support")
        stroke, carrier = state.carrier.complete(stroke)
        cost = state.cost + _stroke_cost(stroke)
        return _State((*state.strokes, stroke), cost, Region(stroke.end, *LATER_START), resting, carrier)


def _stroke_cost(stroke: Stroke) -> float:
    return 1 + arcs.spread_cost(stroke.spread.position, stroke.spread.orientation)


def _remaining(region: Region, pose: Pose) -> Region:
    """The region about `pose` that lies within `region`."""
    translation, rotation = (np.abs(error) for error in pose.error_from(region.pose))
    room = region.position_tolerance - translation, region.orientation_tolerance - rotation
    return Region(pose, *(np.clip(ROOM_USED * each, 0, most) for each, most in zip(room, LATER_START, strict=True)))


def _repeats(maker: StrokeMaker, move: Move, tried: list[Move]) -> bool:
    """Whether a move is so like one that was tried that it would fare the same."""
    if move.tipping:
        return any(move.tipping is other.tipping for other in tried)
    twist, *others = (maker.twist_to(each.target) * maker.twist_scale for each in (move, *tried) if not each.tipping)
    return any(
        unit(twist) @ unit(other) > np.cos(ALIKE_TWISTS) and SHORTER < norm(twist) / norm(other) < 1 / SHORTER
        for other in others
    )
