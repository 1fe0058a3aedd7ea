"""The search for a sequence of strokes: best first, led by the roadmap, from each predicted end to the next."""

from __future__ import annotations

import heapq
from collections.abc import Iterator, Sequence
from contextlib import suppress
from copy import copy
from dataclasses import dataclass, field
from functools import partial
from itertools import count, islice

import numpy as np

from stocs_ros.geometry.arrays import Array, norm, unit
from stocs_ros.geometry.pose import Pose
from stocs_ros.mechanics.resting import Resting
from stocs_ros.mechanics.settling import settled, support_height
from stocs_ros.model.goal import Region
from stocs_ros.model.stroke import Stroke
from stocs_ros.model.task import Task
from stocs_ros.planning.strokes.carrier import Carrier, carrier_for
from stocs_ros.planning.strokes.coarse import arcs
from stocs_ros.planning.strokes.coarse.faces import Face, Faces
from stocs_ros.planning.strokes.ends import Ends
from stocs_ros.planning.strokes.proposers import Move, Proposal, Proposer
from stocs_ros.planning.strokes.proposers.sliding import SlidingProposer
from stocs_ros.planning.strokes.proposers.stocs import StocsProposer
from stocs_ros.planning.strokes.roadmap.goal_nodes import goal_ups
from stocs_ros.planning.strokes.roadmap.layer import Layer
from stocs_ros.planning.strokes.roadmap.roadmap import Roadmap
from stocs_ros.planning.strokes.roadmap.routes import Routes
from stocs_ros.planning.strokes.roadmap.sampling import EFFORTS, Effort
from stocs_ros.planning.strokes.roadmap.terrain import Terrain
from stocs_ros.planning.strokes.sketch import RejectedError, UnreliableError
from stocs_ros.planning.strokes.solving import StrokeSolver
from stocs_ros.stocs.monitor import SolveMonitor
from stocs_ros.stocs.settings import PlannerSettings

GREED = 1.6  # the weight of the cost to go against the cost so far: strokes that are made are not lightly given up
MOVES_TRIED = 14  # from one pose
CANDIDATES_SOLVED = 2  # of one proposal
PATIENCE = 0.7  # strokes; a move that is worse than expected by less than this is made all the same
DETOUR = 2.0  # strokes; a pose that has grown this much worse than it promised is a dead end
SETBACK = 1.0  # strokes by which a pose seems worse, for each move that fails there and might not elsewhere
WRONG_FACET = 4  # setbacks
KEPT_TIME = 0.4  # of what remains when the last effort begins, to find out what the user should change
ALIKE_MOVES, SHORTER = np.radians(6), 0.75  # a move repeats a tried one unless it is shorter, or leads elsewhere
RETRACING_SLACK = 1.0  # strokes by which an earlier stroke may have grown worse, and still be kept
DIRECT_REACH = 1.7  # object radii
WAYS_OVER = 2  # from face to face, that a roadmap holds
WALL_SEARCH = 0.3  # m beyond the nodes, where the object is to turn over
LATER_START = (5e-4, 5e-3)  # m and rad; the start region of every stroke but the first
ROOM_USED = 0.95  # of what is left of the start's tolerance, so that rounding cannot take a step outside it


@dataclass(frozen=True, eq=False)
class _State:
    """Where a sequence has got to, and what it has cost in strokes."""

    strokes: tuple[Stroke, ...]
    cost: float
    region: Region
    carrier: Carrier


@dataclass(eq=False)
class _Branch:
    """A state from which moves are being tried. `promise` is the cost to go that it seemed to have at first.

    `setbacks` counts the moves that were refused for where the object lies, as when the arm has no room there.
    """

    state: _State
    layer: Layer
    node: Array
    proposers: list[Proposer]
    promise: float = np.inf
    setbacks: int = 0
    tried: list[Array] = field(default_factory=list)
    waiting: list[Proposal] = field(default_factory=list)


class StrokeSearch:
    """Plans one task, with the `faces` of its object.

    Attributes:
        solver: The inner solver that finished the last stroke.
        refusals: Why candidates were refused.
        lacks_wall: Whether the object cannot be turned over as it must be, but could be against a wall.
    """

    def __init__(self, task: Task, faces: Faces, settings: PlannerSettings, monitor: SolveMonitor) -> None:
        self._task, self._settings, self._monitor = task, settings, monitor
        self._faces, self.solver = faces, str(settings.solver)
        self._ends, self._routes = Ends.of(task), Routes(task, faces, settings, monitor)
        self.refusals: list[str] = []
        self.lacks_wall = False

    def run(
        self, earlier: Sequence[Stroke] = (), next_only: bool = False, efforts: Sequence[Effort] = EFFORTS
    ) -> tuple[Stroke, ...] | None:
        """The strokes, which are none if the object is already there. `None` if no way is found.

        The way of an `earlier` plan is kept as far as it is about as good as it was. With `next_only`, it is enough
        to make its next stroke anew: those after it are returned as they were, to be made anew in their turn.
        """
        task, start = self._task, self._ends.start
        if task.goal.excess(start) <= 0:
            return ()
        states = [_State((), 0.0, _remaining(task.start, start), carrier_for(task, self._monitor.checkpoint))]
        self._monitor.stage("searching")
        earlier = _still_ahead(earlier, start, self._faces.hull.radius)
        with suppress(RejectedError):
            for state in self._retraced(states[0], earlier):
                if self._has_arrived(state):
                    return state.strokes
                if next_only and len(earlier) > len(state.strokes):
                    return *state.strokes, *earlier[1:]
                states.append(state)
        searches = [partial(self._search, states, effort) for effort in efforts[: task.max_strokes or 1]]
        # The roadmap knows only poses that lie on a face, so it comes second where an end may not.
        shift = self._ends.goal.apply(task.body.center_of_mass) - start.apply(task.body.center_of_mass)
        is_near = norm(shift) < DIRECT_REACH * self._faces.hull.radius
        is_off_faces = task.hold or self._lying(start) is None
        searches.insert(int(not (is_near and is_off_faces)), partial(self._direct, states[0]))
        return next(filter(None, (search() for search in searches)), None)

    def _lying(self, pose: Pose) -> Resting | None:
        """How the object lies flat on a plane, if it does."""
        resting = self._faces.hull.resting(pose, self._task.environment)
        return resting if self._faces.hull.laid_flat(pose, resting) else None

    def _face(self, pose: Pose) -> Face:
        """The face that the object lies on, or else the one that it is nearest to lying on."""
        hull, resting = self._faces.hull, self._lying(pose)
        return self._faces.on(resting.patch if resting else hull.patch(hull.nearest_stable_up(pose.axes[2])))

    def _is_on_wrong_facet(self, pose: Pose) -> bool:
        """Whether the object lies on the goal's face, but has rocked to a tilt that sliding will not bring into it."""
        goal, here, there = self._ends.goal, self._lying(pose), self._lying(self._ends.goal)
        if not (here and there and self._faces.on(here.patch).is_like(there.patch.up)):
            return False
        return self._task.goal.excess(self._faces.hull.placed(goal, here.patch.up, there.normal, there.level)) > 0

    def _terrain(self, poses: Sequence[Pose], margin: float, carrier: Carrier) -> Terrain:
        places = np.array([pose.apply(self._task.body.center_of_mass)[:2] for pose in poses])
        margin += 2 * self._faces.hull.radius
        heights = [support_height(self._task, pose) for pose in poses]
        return Terrain(self._task, places.min(axis=0) - margin, places.max(axis=0) + margin, heights, carrier)

    def _roadmap(self, carrier: Carrier, effort: Effort) -> Roadmap | None:
        """`None` if no turns lead from the start's face to one of the goal's."""
        task, ends, first = self._task, self._ends, self._face(self._ends.start)
        ups = goal_ups(task, ends)
        turns_over = not any(map(first.is_like, ups))
        terrain = self._terrain([ends.start, ends.goal], effort.margin + WALL_SEARCH * turns_over, carrier)
        lasts = [self._faces.on(self._faces.hull.patch(up)) for up in ups] if turns_over else [first]
        route = self._routes.between(first, lasts, terrain.has_walls, WAYS_OVER)
        if route:
            return Roadmap(task, ends, terrain, self._routes, route, carrier, self._monitor, effort)
        self.refusals += [trial.refusal for trial in self._routes.trials.values() if trial.refusal]
        self.lacks_wall = not terrain.has_walls and bool(self._routes.between(first, lasts, True, 1))
        return None

    def _direct(self, state: _State) -> tuple[Stroke, ...] | None:
        """One stroke from the start to the goal, whatever the roadmap makes of it."""
        task, ends, proposer = self._task, self._ends, StocsProposer(self._solver(state))
        nearest = settled(task, task.goal.nearest(ends.start)) if ends.rests else None
        target = nearest if nearest and task.goal.excess(nearest) <= 0 else ends.goal
        for holds in [False] * ends.rests + [True] * task.hold:
            try:
                after = self._made(state, proposer.propose(Move(0.0, target, task.goal, holds)), must_arrive=True)
                return after.strokes
            except RejectedError as refusal:
                self.refusals.append(str(refusal))
        return None

    def _retraced(self, state: _State, earlier: Sequence[Stroke]) -> Iterator[_State]:
        """The states after new strokes to the ends of old ones, which needs no roadmap. Raises `RejectedError`."""
        goal = self._task.goal
        for old in earlier[: self._strokes_left(state)]:
            pose, move = state.region.pose, Move(0.0, old.end, spread_cost=_stroke_cost(old) - 1)
            if old is earlier[-1]:
                holds = self._task.hold and old.holds
                move = Move(0.0, self._ends.goal if holds else goal.nearest(old.end), goal, holds, move.spread_cost)
            bulge = float(norm(pose.position - move.target.position)) / 2
            terrain = self._terrain([pose, move.target], bulge, state.carrier)
            proposers = self._proposers(state, Layer(self._task, terrain, self._face(pose), state.carrier))
            state = self._made(state, _proposal(proposers, move))
            if _stroke_cost(state.strokes[-1]) > _stroke_cost(old) + RETRACING_SLACK:
                return
            yield state

    def _search(self, states: list[_State], effort: Effort) -> tuple[Stroke, ...] | None:
        """Weighted A*. Costs only rise as predictions come in, so a branch is priced again when it comes up."""
        if (roadmap := self._roadmap(states[0].carrier, effort)) is None:
            return None
        order, most_refusals = count(), len(self.refusals) + effort.failures
        kept_time = self._monitor.remaining * KEPT_TIME * effort.is_last
        queue: list[tuple[float, int, _Branch]] = []

        def enter(state: _State) -> None:
            pose = state.region.pose
            layer = roadmap.layer_of(pose) if state.strokes else roadmap.layers[0]
            if layer and self._strokes_left(state):
                branch = _Branch(state, layer, layer.node(pose), self._proposers(state, layer))
                branch.setbacks = WRONG_FACET * self._is_on_wrong_facet(pose)
                heapq.heappush(queue, (0.0, -next(order), branch))

        for state in states:
            enter(state)
        while queue and len(self.refusals) < most_refusals and self._monitor.remaining > kept_time:
            branch = heapq.heappop(queue)[2]
            cost, option = self._best_option(roadmap, branch)
            if option is None:
                continue
            priority = branch.state.cost + GREED * cost
            is_best = not queue or priority <= queue[0][0]
            heapq.heappush(queue, (priority, -next(order), branch))
            if not is_best or roadmap.update() or (after := self._take(roadmap, branch, option)) is None:
                continue
            if self._has_arrived(after):
                return after.strokes
            enter(after)
        self._monitor.checkpoint()
        return None

    def _best_option(self, roadmap: Roadmap, branch: _Branch) -> tuple[float, Move | Proposal | None]:
        """The cheapest move that is untried, or was put off for its spread, with its cost to the goal."""
        options: list[tuple[float, Move | Proposal | None]] = [(np.inf, None)]
        options += [(each.move.cost + each.surprise - PATIENCE, each) for each in branch.waiting]
        if len(branch.tried) < MOVES_TRIED * (1 if branch.state.strokes else 2):
            moves = roadmap.moves(branch.layer, branch.node, self._strokes_left(branch.state))
            untried = (move for move in moves if not _repeats(self._motion(branch, move), branch.tried))
            options += [(move.cost, move) for move in islice(untried, 1)]
        cost, option = min(options, key=lambda entry: entry[0])
        cost += SETBACK * branch.setbacks
        if branch.state.strokes and (option is None or cost > branch.promise + DETOUR):
            roadmap.penalise(branch.layer, branch.node)
            branch.promise = cost
        branch.promise = min(branch.promise, cost)
        return cost, option

    def _take(self, roadmap: Roadmap, branch: _Branch, option: Move | Proposal) -> _State | None:
        """The state after the move, unless it is refused or put off."""
        move = option.move if isinstance(option, Proposal) else option
        try:
            if isinstance(option, Proposal):
                branch.waiting.remove(proposal := option)
            else:
                branch.tried.append(self._motion(branch, move))
                if (proposal := _proposal(branch.proposers, move)).surprise > PATIENCE:
                    branch.waiting.append(proposal)
                    roadmap.reconsider(branch.layer)
                    return None
            return self._made(branch.state, proposal)
        except RejectedError as refusal:
            self.refusals.append(str(refusal))
            branch.setbacks += not isinstance(refusal, UnreliableError)
            roadmap.note_failure(branch.layer, branch.node, move, refusal)
            return None

    def _made(self, state: _State, proposal: Proposal, must_arrive: bool = False) -> _State:
        """The state after the first of a proposal's candidates that becomes a stroke. Raises `RejectedError`."""
        self._monitor.stage(f"stroke {len(state.strokes) + 1}")
        for candidate in proposal.candidates[:CANDIDATES_SOLVED]:
            try:
                stroke, self.solver = proposal.proposer.make(proposal.move, candidate)
                if must_arrive or stroke.holds or self._strokes_left(state) == 1:
                    self._require_at_goal(stroke)
                stroke, carrier = state.carrier.complete(stroke)
            except RejectedError as error:
                refusal = error
                continue
            cost = state.cost + _stroke_cost(stroke)
            return _State((*state.strokes, stroke), cost, Region(stroke.end, *LATER_START), carrier)
        raise refusal

    def _require_at_goal(self, stroke: Stroke) -> None:
        if not self._task.goal.admits(stroke.end, stroke.scatter):
            translation, rotation = stroke.end.error_from(self._task.goal.nearest(stroke.end))
            raise RejectedError(
                f"the last stroke would end outside the goal region: {1e3 * norm(translation):.1f} mm and "
                f"{np.degrees(norm(rotation)):.1f}° from its middle"
            )

    def _has_arrived(self, state: _State) -> bool:
        return self._task.goal.admits(state.region.pose, state.strokes[-1].scatter)

    def _strokes_left(self, state: _State) -> int:
        return (self._task.max_strokes or 1) - len(state.strokes)

    def _solver(self, state: _State) -> StrokeSolver:
        return StrokeSolver(self._task, self._faces.surface, state.region, state.carrier, self._settings, self._monitor)

    def _proposers(self, state: _State, layer: Layer) -> list[Proposer]:
        """The quick one first, where the object lies flat."""
        solver, resting = self._solver(state), self._lying(state.region.pose)
        if resting is None:
            return [StocsProposer(solver)]
        actual = copy(layer)
        actual.face = self._faces.on(resting.patch)
        return [SlidingProposer(solver, resting, actual, layer.face), StocsProposer(solver)]

    def _motion(self, branch: _Branch, move: Move) -> Array:
        """The move's shift and turn (6,), in units that make them comparable."""
        centre, pose = self._task.body.center_of_mass, branch.state.region.pose
        turn = branch.layer.face.sliding.gyration * move.target.error_from(pose)[1]
        return np.append(move.target.apply(centre) - pose.apply(centre), turn)


def _proposal(proposers: list[Proposer], move: Move) -> Proposal:
    """That of the first proposer that takes the move. A last stroke is worth a second opinion."""
    refusal = None
    for proposer in proposers:
        try:
            if proposal := proposer.propose(move):
                return proposal
        except RejectedError as error:
            refusal = refusal or error
            if not move.aim or isinstance(error, UnreliableError):
                break
    raise refusal or RejectedError("no proposer takes that move")


def _stroke_cost(stroke: Stroke) -> float:
    return 1 + arcs.spread_cost(stroke.spread.position, stroke.spread.orientation)


def _still_ahead(strokes: Sequence[Stroke], pose: Pose, radius: float) -> Sequence[Stroke]:
    """The strokes from the one that starts nearest to `pose`. A turn is counted at `radius`."""
    errors = (pose.error_from(stroke.object_poses()[0]) for stroke in strokes)
    distances = [norm(translation) + radius * norm(rotation) for translation, rotation in errors]
    return strokes[int(np.argmin(distances)) :] if strokes else ()


def _remaining(region: Region, pose: Pose) -> Region:
    """The region about `pose` that lies within `region`."""
    translation, rotation = (np.abs(error) for error in pose.error_from(region.pose))
    room = region.position_tolerance - translation, region.orientation_tolerance - rotation
    return Region(pose, *(np.clip(ROOM_USED * each, 0, most) for each, most in zip(room, LATER_START, strict=True)))


def _repeats(motion: Array, tried: list[Array]) -> bool:
    """Whether a move is so like one that was tried that it would fare the same."""
    return any(
        unit(motion) @ unit(other) > np.cos(ALIKE_MOVES) and SHORTER < norm(motion) / norm(other) < 1 / SHORTER
        for other in tried
    )
