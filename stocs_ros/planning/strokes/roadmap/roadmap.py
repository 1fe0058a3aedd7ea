"""A roadmap of resting poses, with the cost in strokes from each to the goal.

It has a layer for each face on the way. Arcs join the nodes of a layer, and turns join the layers. Its prices are
estimates: it says where to take the object next, and a proposer finds the stroke. The nodes are laid out from the goal,
so planning again from a new start meets the same ones, and does not dither.
"""

from __future__ import annotations

import heapq
from collections.abc import Iterator
from itertools import pairwise, product

import numpy as np

from stocs_ros.geometry.arrays import Array
from stocs_ros.geometry.pose import Pose
from stocs_ros.model.task import Task
from stocs_ros.planning.strokes.carrier import Carrier
from stocs_ros.planning.strokes.coarse.faces import Face
from stocs_ros.planning.strokes.coarse.floor import arc_twist
from stocs_ros.planning.strokes.ends import Ends
from stocs_ros.planning.strokes.proposers import Move
from stocs_ros.planning.strokes.roadmap import sampling
from stocs_ros.planning.strokes.roadmap.goal_nodes import GoalNodes
from stocs_ros.planning.strokes.roadmap.layer import Layer
from stocs_ros.planning.strokes.roadmap.links import BRACED_STARTS, START_TOLERANCE, Crossing, Link
from stocs_ros.planning.strokes.roadmap.routes import Routes
from stocs_ros.planning.strokes.roadmap.terrain import Terrain
from stocs_ros.planning.strokes.roadmap.turns import Turn
from stocs_ros.planning.strokes.sketch import RejectedError, UnreliableError
from stocs_ros.stocs.monitor import SolveMonitor

BRACED_FEEDERS = 40
DEAD_END_COST, DEAD_END_REACH = 1.5, 0.4  # strokes, and object radii
LEAST_SWEEP = 0.008  # m; a shorter move leads nowhere new, unless it is to hit a target
MOST_COUNTED_STROKES = 20
NEAR_NODE, NEAR_NODE_COST = 0.02, 0.5  # a pose within these m of a node costs at most these strokes more than it
MOST_TILT = np.radians(45)  # of an object that still counts as on a layer's face

Values = dict[Layer, Array]


class Roadmap:
    """`route` holds the faces on the way, in rounds that are each one turn nearer to the goal."""

    def __init__(
        self,
        task: Task,
        ends: Ends,
        terrain: Terrain,
        routes: Routes,
        route: list[list[Face]],
        carrier: Carrier,
        monitor: SolveMonitor,
        effort: sampling.Effort,
    ) -> None:
        self._task, self._routes, self._monitor = task, routes, monitor
        self._links: list[Link] = []
        self._crossings: list[Crossing] = []
        rounds = [[Layer(task, terrain, face, carrier) for face in faces] for faces in route]
        self.layers = [layer for layers in rounds for layer in layers]
        places = np.array([pose.apply(task.body.center_of_mass)[:2] for pose in (ends.start, ends.goal)])
        self._goals = {layer: GoalNodes(task, layer, ends) for layer in rounds[-1]}
        for layer in self.layers:
            monitor.checkpoint()
            if effort.is_last or not (len(layer.face.sliding.pushes.twists) or layer.face.is_round):
                layer.face.allow_unlisted()
            goal = self._goals.get(layer)
            if goal:
                sampling.add_feeders(layer, goal.middle, effort.feeders)
            sampling.add_spread(layer, layer.planar(ends.goal) * [1, 1, bool(goal)], places, effort, len(self.layers))
            sampling.add_passages(layer, places)
            if goal:
                goal.add_more()
        for sources, destinations in reversed(list(pairwise(rounds))):
            for source, destination in product(sources, destinations):
                for turn in routes.usable(source.face, destination.face, terrain.has_walls):
                    monitor.checkpoint()
                    self._add_links(Crossing(task, source, destination, turn, routes.trials[turn]), places)
        self._known = {layer: np.full((len(layer.nodes),) * 2, -1, np.float32) for layer in self.layers}
        self._penalties = {layer: np.zeros(len(layer.nodes)) for layer in self.layers}
        self._values, self._is_outdated = self._cost_to_go(), False

    def layer_of(self, pose: Pose) -> Layer | None:
        """The one whose face the object lies on, or is nearest to lying on."""
        layer = max(reversed(self.layers), key=lambda layer: round(layer.face.patch.up @ pose.axes[2], 2))
        is_near = layer.face.patch.up @ pose.axes[2] > np.cos(MOST_TILT)
        return layer if is_near else next((each for each in self.layers if each.face.is_like(pose.axes[2])), None)

    def moves(self, layer: Layer, here: Array, strokes_left: int) -> Iterator[Move]:
        """What to try from the node `here`, cheapest first."""
        later, goal = self._values_within(strokes_left - 1)[layer], self._goals.get(layer)
        costs = layer.costs_from(here)
        costs[(layer.sweep(here) < LEAST_SWEEP) & np.isinf(layer.tolerances[:, 0])] = np.inf
        exits, exit_costs = layer.exits(here)
        if layer.face.is_round:  # it rolls only straight ahead, where a node seldom lies
            ahead = sampling.corridors(layer, here)
            exits, exit_costs = np.vstack([exits, ahead]), np.append(exit_costs, layer.costs_from(here, ahead))
        ends = np.vstack([layer.nodes, exits])
        own = np.append(costs, exit_costs)
        totals = own + np.append(later, self._value_at(layer, exits, strokes_left - 1))
        aims = {int(row): self._task.goal for row in goal.rows} if goal and not goal.strokes else {}
        slides = (
            Move(totals[row], layer.pose(ends[row]), aims.get(row), spread_cost=own[row] - 1)
            for row in np.argsort(totals)[: np.isfinite(totals).sum()]
        )
        others = [*self._turns(layer, here, strokes_left), *(goal.moves(here, costs) if goal else ())]
        return heapq.merge(sorted((move for move in others if move.cost < np.inf), key=_cost), slides, key=_cost)

    def note_failure(self, layer: Layer, here: Array, move: Move, refusal: RejectedError) -> None:
        """Take in a refusal, and whatever the proposers have taught the layer's face."""
        if isinstance(move.link, Turn):
            self._routes.note_failure(move.link, str(refusal))
        elif isinstance(refusal, UnreliableError):
            layer.face.distrust_unlisted(arc_twist(here[:3], layer.planar(move.target)))
        if move.link or isinstance(refusal, UnreliableError):
            self.reconsider(layer)

    def penalise(self, layer: Layer, here: Array) -> None:
        """Steer away from a node that proved a dead end, from the next `update` on."""
        near = layer.sweep(here) < DEAD_END_REACH * layer.face.slider.radius
        self._penalties[layer] += DEAD_END_COST * near
        self._is_outdated = True

    def update(self) -> bool:
        """Take in the penalties since the last time, all at once. Says whether there were any."""
        was_outdated, self._is_outdated = self._is_outdated, False
        if was_outdated:
            self._values = self._cost_to_go()
        return was_outdated

    def reconsider(self, layer: Layer) -> None:
        """Work out the costs again, after strokes on a layer have proved worse than they seemed."""
        known = self._known[layer]
        np.negative(known, out=known, where=(known > 0) & (known < np.inf))  # now only a lower bound
        self._values, self._is_outdated = self._cost_to_go(), False

    def _add_links(self, crossing: Crossing, places: Array) -> None:
        source, destination, turn = crossing.source, crossing.destination, crossing.turn
        starts = crossing.starts(places)
        ends, rows = crossing.ends(starts)
        if turn.braced:
            ends, rows = ends[:BRACED_STARTS], rows[:BRACED_STARTS]
        first = source.add(starts[rows], START_TOLERANCE) if turn.braced else source.add(starts[rows])
        landed = destination.add(ends)
        self._crossings.append(crossing)
        if goal := self._goals.get(destination):
            goal.include(landed)
        self._links.append(Link(source, first, destination, landed, np.zeros(len(rows)), turn))
        for start, row in zip(starts[rows], landed, strict=True) if turn.braced else ():
            sampling.add_feeders(source, start[None, :3], BRACED_FEEDERS)
            exits, costs = destination.exits(destination.nodes[row])
            self._links.append(Link(destination, np.full(len(exits), row), destination, destination.add(exits), costs))

    def _turns(self, layer: Layer, here: Array, strokes_left: int) -> Iterator[Move]:
        for crossing in (each for each in self._crossings if each.source is layer):
            if len(ends := crossing.ends(here[None], margin=0.5)[0]):
                later = self._value_at(crossing.destination, ends, strokes_left - 1)[0]
                trial = self._routes.trials[crossing.turn]
                goal, target = self._goals.get(crossing.destination), crossing.target(here)
                arrives = goal and self._task.goal.excess(target) <= 0
                cost = trial.cost + (0.0 if arrives else later)
                yield Move(cost, target, spread_cost=trial.spread_cost, link=crossing.turn)

    def _value_at(self, layer: Layer, nodes: Array, strokes: int) -> Array:
        """The cost to go from poses that are not among the layer's nodes."""
        values = np.full(len(nodes), np.inf)
        if strokes > 0 and len(nodes) and len(layer.nodes):
            values = layer.through_one_arc(nodes, self._values_within(strokes - 1)[layer], values)
            own = self._values_within(strokes)[layer]
            nearby = [own[layer.sweep(node) < NEAR_NODE].min(initial=np.inf) for node in nodes]
            values = np.minimum(values, np.maximum(nearby, 1) + NEAR_NODE_COST)
        if goal := self._goals.get(layer):
            values[goal.holds(nodes)] = 0.0
        return values

    def _values_within(self, strokes: int) -> Values:
        return self._values[min(strokes, len(self._values) - 1)]

    def _cost_to_go(self) -> list[Values]:
        """By the Bellman-Ford recursion: entry `k` is the least cost with `k` strokes or fewer."""
        values = {layer: np.full(len(layer.nodes), np.inf) for layer in self.layers}
        last, table = {layer: each.copy() for layer, each in values.items()}, []
        for strokes in range(MOST_COUNTED_STROKES + 1):
            for layer, goal in self._goals.items():
                if strokes == goal.strokes:
                    values[layer][goal.rows] = goal.costs + self._penalties[layer][goal.rows] * goal.strokes
            if strokes > 1 and all(np.allclose(values[layer], last[layer]) for layer in self.layers):
                break
            table.append(values)
            last, values = values, self._one_stroke_more(last, values)
        return table

    def _one_stroke_more(self, before: Values, last: Values) -> Values:
        values = {}
        for layer in self.layers:
            self._monitor.checkpoint()
            to_beat = last[layer] - self._penalties[layer]
            # Only a node that has just grown cheaper can make another so.
            fresh = np.where(last[layer] < before[layer] - 1e-6, last[layer], np.inf)
            values[layer] = layer.through_one_arc(layer.nodes, fresh, to_beat, self._known[layer])
        for link in self._links:
            costs = link.costs + (self._routes.trials[link.turn].cost if link.turn else 0.0)
            np.minimum.at(values[link.source], link.starts, costs + last[link.destination][link.ends])
        return {layer: np.minimum(values[layer] + self._penalties[layer], last[layer]) for layer in self.layers}


def _cost(move: Move) -> float:
    return move.cost
