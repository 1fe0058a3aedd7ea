"""A roadmap of resting poses, with the cost in strokes from each to the goal.

It has a layer for each face on the way. Arcs join the nodes of a layer, and topples and pivots join the layers. The
nodes are laid out from the goal, so planning again from a new start meets the same ones, and does not dither.
"""

from __future__ import annotations

import heapq
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from stocs_ros.geometry.arrays import Array, Indices, norm
from stocs_ros.geometry.pose import Pose
from stocs_ros.model.task import Region, Task
from stocs_ros.planning.strokes.carrier import Carrier
from stocs_ros.planning.strokes.coarse.faces import Face
from stocs_ros.planning.strokes.coarse.floor import Floor, Wall, arc_motion, composed, inverted
from stocs_ros.planning.strokes.coarse.tipping import PIVOT_GAP, Tipping
from stocs_ros.planning.strokes.rehearsal import Rehearsals
from stocs_ros.planning.strokes.roadmap.layer import LEAST_INSIDE, Layer
from stocs_ros.planning.strokes.roadmap.walls import serves, wall_ahead, walls_on
from stocs_ros.stocs.monitor import SolveMonitor

# For each effort: how far the map reaches beyond the ends (m), and the nodes spread over each layer.
EFFORTS = ((0.14, 900), (0.35, 2500))
OVERSAMPLING = 60  # points drawn for each node that is wanted, since most fall outside the map
DIRECT = 0.08  # m; the longest detour that counts as near the straight way
SPREAD_CLEARANCE = 0.006  # m
FEEDER_TRAVELS = (0.02, 0.045, 0.08, 0.14)  # m; nodes this far back from a target, along arcs that lead to it
GOAL_FEEDERS, PIVOT_FEEDERS = 200, 40
GOAL_SHARE = 0.55  # of the tolerance, at which the goal region gets more nodes
OFF_CENTRE_COST = 0.35  # strokes, for ending at one of those
LEAST_TOLERANCE = (0.005, 0.05)  # m and rad; a tighter goal is no likelier to be hit by another stroke
DEAD_END_COST, DEAD_END_REACH = 1.5, 0.4  # strokes, and object radii
LEAST_SWEEP = 0.008  # m; a shorter move leads nowhere new, unless it is to hit a target
TOPPLE_STARTS, PIVOT_STARTS = 90, 6
LANDING_CLEARANCE, LANDING_INSIDE = 0.02, 0.04  # m
PIVOT_TOLERANCE = (0.015, 0.15)  # m and rad
MOST_COUNTED_STROKES = 20
WALL_SEARCH = 0.3  # m beyond the nodes
AGAINST_WALL = 0.003  # m of clearance, either way, that the map may show for an object that touches a wall
TOPPLE_CLEARANCE = 0.01  # m around the object where a topple starts
NEAR_NODE, NEAR_NODE_COST = 0.02, 0.5  # a pose within these m of a node costs at most these strokes more than it
WIDE_HEADING = 0.3  # rad of tolerance, above which the goal region gets nodes at two more headings


@dataclass(frozen=True, eq=False)
class Move:
    """One stroke that the roadmap proposes: to slide or tip the object to `target`, at a total `cost` to the goal.

    With an `aim`, the stroke is corrected until it ends in that region.
    """

    cost: float
    target: Pose
    aim: Region | None = None
    tipping: Tipping | None = None
    wall: Wall | None = None
    onto: Face | None = None


@dataclass(frozen=True, eq=False)
class Link:
    """Edges that are not found by `Layer.costs_from`: from the nodes `starts` of one layer to `ends` of another."""

    source: Layer
    starts: Indices
    destination: Layer
    ends: Indices
    costs: Array
    tipping: Tipping | None = None


class Roadmap:
    """`route` holds the faces on the way, in rounds that are each one turn nearer to the goal's face."""

    def __init__(
        self,
        task: Task,
        floor: Floor,
        route: list[list[Face]],
        ends: tuple[Pose, Pose],
        carrier: Carrier,
        rehearsals: Rehearsals,
        monitor: SolveMonitor,
        effort: int,
    ) -> None:
        self._task, self._floor, self._monitor = task, floor, monitor
        self.route, self.rehearsals = route, rehearsals
        self._links: list[Link] = []
        self.found_wall = False
        margin, count = EFFORTS[effort]
        centres = np.array([floor.axes[:2] @ pose.apply(task.body.center_of_mass) for pose in ends])
        radius = route[0][0].slider.radius
        self._lower, self._upper = centres.min(axis=0) - margin, centres.max(axis=0) + margin
        # Walls are sought farther afield than the nodes are spread.
        beyond = 2 * radius + (WALL_SEARCH if len(route) > 1 else 0.0)
        self._rounds: list[list[Layer]] = []
        for faces in route:
            monitor.checkpoint()
            corners = self._lower - beyond, self._upper + beyond
            rooms = (floor.map(task.environment, *corners, face.height, carrier) for face in faces)
            self._rounds.append(
                [Layer(task, floor, face, room, carrier) for face, room in zip(faces, rooms, strict=True)]
            )
        self.layers = [layer for layers in self._rounds for layer in layers]

        self._goal = self.layers[-1]
        goal = self._goal.planar(ends[1])
        self._goal_rows = self._add_goal(goal)
        self._add_feeders(self._goal, goal[None], GOAL_FEEDERS * (1 + effort))
        for layer in self.layers:
            self._add_spread(layer, goal, centres, count // (1 + (len(self.layers) > 2)))
        for sources, destinations in reversed(list(pairwise(self._rounds))):
            for source in sources:
                for destination in destinations:
                    for tipping in self.usable(source.face, destination.face):
                        monitor.checkpoint()
                        add = self._add_topples if tipping.kind == "topple" else self._add_pivots
                        add(source, destination, tipping, centres)
        self._known = {layer: np.full((len(layer.nodes),) * 2, -1, np.float32) for layer in self.layers}
        self._penalties = {layer: np.zeros(len(layer.nodes)) for layer in self.layers}
        self.values, self._is_outdated = self._cost_to_go(), False

    def usable(self, face: Face, onto: Face) -> list[Tipping]:
        return [each for each in face.tippings(onto) if self.rehearsals.is_usable(each)]

    def layer_of(self, up: Array) -> Layer | None:
        return next((layer for layer in reversed(self.layers) if layer.face.is_like(up)), None)

    def moves(self, layer: Layer, pose: Pose, strokes_left: int) -> Iterator[Move]:
        """What to try from `pose`, cheapest first."""
        here, later = layer.measured(layer.planar(pose)[None])[0], self._values_within(strokes_left - 1)[layer]
        costs = layer.costs_from(here)
        costs[(layer.distances(here) < LEAST_SWEEP) & np.isinf(layer.tolerances[:, 0])] = np.inf
        if layer is self._goal:  # a bin's few pushes may miss the one that fits a tight goal
            for row in self._goal_rows[np.isinf(costs[self._goal_rows])][:1]:
                costs[row] = min(layer.pushes_between(here, layer.nodes[row])[1] + 1, default=np.inf)
        exits, exit_costs = layer.exits(here)
        ends = np.vstack([layer.nodes, exits])
        totals = np.append(costs + later, exit_costs + self._value_at(layer, exits, strokes_left - 1))
        slides = (
            Move(totals[row], layer.pose(ends[row]), self._task.goal if self._is_goal(layer, row) else None)
            for row in np.argsort(totals)[: np.isfinite(totals).sum()]
        )
        tippings = sorted((m for m in self._tipping_moves(layer, here, strokes_left) if m.cost < np.inf), key=_cost)
        return heapq.merge(tippings, slides, key=_cost)

    def strokes_needed(self, layer: Layer, pose: Pose) -> int | None:
        """The fewest with which the roadmap has a way from `pose`."""
        counts = range(1, len(self.values) + 2)
        return next((count for count in counts if any(self.moves(layer, pose, count))), None)

    def penalise(self, layer: Layer, pose: Pose) -> None:
        """Steer away from a pose that proved a dead end, from the next `update` on."""
        near = layer.distances(layer.planar(pose)) < DEAD_END_REACH * layer.face.slider.radius
        self._penalties[layer] += DEAD_END_COST * near
        self._penalties[self._goal][self._goal_rows] = 0.0
        self._is_outdated = True

    def update(self) -> bool:
        """Take in the penalties since the last time, all at once. Says whether there were any."""
        was_outdated, self._is_outdated = self._is_outdated, False
        if was_outdated:
            self.values = self._cost_to_go()
        return was_outdated

    def reconsider(self, face: Face) -> None:
        """Work out the costs again, after pushes on `face` or ways of tipping have proved worse than they seemed."""
        for known in (known for layer, known in self._known.items() if layer.face is face):
            np.negative(known, out=known, where=(known > 0) & (known < np.inf))  # now only a lower bound
        self.values, self._is_outdated = self._cost_to_go(), False

    def _is_goal(self, layer: Layer, row: int) -> bool:
        return layer is self._goal and row in self._goal_rows

    def _tipping_moves(self, layer: Layer, here: Array, strokes_left: int) -> Iterator[Move]:
        following = next((after for before, after in pairwise(self._rounds) if layer in before), [])
        for destination in following:
            for tipping in self.usable(layer.face, destination.face):
                wall, room = None, (LANDING_CLEARANCE / 2, LANDING_INSIDE)
                if tipping.kind == "pivot":
                    wall = wall_ahead(self._floor, self._task.environment, here[:3], tipping)
                    room = -AGAINST_WALL, LEAST_INSIDE
                    if wall is None:
                        continue
                landing = self._landings(destination, tipping, here[None], [wall])
                if destination.is_free(landing, *room)[0]:
                    total = self.rehearsals[tipping].cost + self._value_at(destination, landing, strokes_left - 1)[0]
                    yield Move(total, destination.pose(landing[0]), None, tipping, wall, destination.face)

    def _value_at(self, layer: Layer, nodes: Array, strokes: int) -> Array:
        """The cost to the goal from poses that are not in the roadmap."""
        values = np.full(len(nodes), np.inf)
        if strokes > 0 and len(nodes):
            values = layer.through_one_arc(nodes, self._values_within(strokes - 1)[layer], values)
            for i in np.flatnonzero(nodes[:, 3] < AGAINST_WALL)[:1]:  # just landed against a wall
                ends, costs = layer.exits(nodes[i])
                onward = np.full(len(ends), np.inf)
                if strokes > 1:
                    onward = layer.through_one_arc(ends, self._values_within(strokes - 2)[layer], onward)
                values[i] = min(values[i], np.min(costs + onward, initial=np.inf))
        if strokes > 0:  # it may be where the roadmap tips it again
            for i, node in enumerate(nodes):
                near = layer.distances(node) < NEAR_NODE
                best_nearby = self._values_within(strokes)[layer][near].min(initial=np.inf)
                values[i] = min(values[i], best_nearby + NEAR_NODE_COST)
        if layer is self._goal:
            at_goal = [self._task.goal.excess(layer.pose(node)) <= 0 for node in nodes]
            values[at_goal] = np.minimum(values[at_goal], 1.0)
        return values

    def _values_within(self, strokes: int) -> dict[Layer, Array]:
        return self.values[min(strokes, len(self.values) - 1)]

    def _cost_to_go(self) -> list[dict[Layer, Array]]:
        """By the Bellman-Ford recursion: entry `k` is the least cost with `k` strokes or fewer."""
        values = {layer: np.full(len(layer.nodes), np.inf) for layer in self.layers}
        values[self._goal][self._goal_rows] = OFF_CENTRE_COST
        values[self._goal][self._goal_rows[0]] = 0.0
        table, last = [values], {layer: np.full(len(layer.nodes), np.inf) for layer in self.layers}
        for _ in range(MOST_COUNTED_STROKES):
            before, last, values = last, values, {}
            for layer in self.layers:
                self._monitor.checkpoint()
                to_beat = last[layer] - self._penalties[layer]
                # Only a node that has just grown cheaper can make another so.
                fresh = np.where(last[layer] < before[layer] - 1e-6, last[layer], np.inf)
                values[layer] = layer.through_one_arc(layer.nodes, fresh, to_beat, self._known[layer])
            for link in self._links:
                if link.tipping is None or self.rehearsals.is_usable(link.tipping):
                    np.minimum.at(values[link.source], link.starts, link.costs + last[link.destination][link.ends])
            values = {layer: np.minimum(values[layer] + self._penalties[layer], last[layer]) for layer in self.layers}
            if all(np.allclose(values[layer], last[layer]) for layer in self.layers):
                break
            table.append(values)
        return table

    def _add_goal(self, goal: Array) -> Indices:
        region = self._task.goal
        distance, angle = float(region.position_tolerance[:2].min()), float(region.orientation_tolerance[2])
        offsets = GOAL_SHARE * np.vstack([np.zeros(3), np.eye(3), -np.eye(3)]) * [distance, distance, min(angle, np.pi)]
        poses = goal + (np.vstack([offsets, offsets[[3, 6]] / 2]) if angle > WIDE_HEADING else offsets)
        inside = [i == 0 or region.excess(self._goal.pose(pose)) < 0 for i, pose in enumerate(poses)]
        return self._goal.add(self._goal.measured(poses[inside]), tuple(np.maximum((distance, angle), LEAST_TOLERANCE)))

    def _add_feeders(self, layer: Layer, targets: Array, count: int) -> None:
        """Nodes from which one good arc leads to a target."""
        rows = layer.face.slider.bins[..., :2].ravel()
        rows = rows[rows >= 0]
        if len(rows):
            shares = _even_numbers(count, 2)
            travels = np.take(FEEDER_TRAVELS, (shares[:, 0] * len(FEEDER_TRAVELS)).astype(int))
            twists = layer.face.sliding.pushes.twists[rows[(shares[:, 1] * len(rows)).astype(int)]] * travels[:, None]
            nodes = layer.measured(composed(targets[:, None], arc_motion(-twists)).reshape(-1, 3))
            layer.add(nodes[layer.is_free(nodes)])

    def _add_spread(self, layer: Layer, goal: Array, centres: Array, count: int) -> None:
        """Nodes over the whole map, and as many again near the straight way, where they are most use."""
        side = 2 ** np.ceil(np.log2(2 * np.abs([self._lower - goal[:2], self._upper - goal[:2]]).max()))
        poses = goal + (_even_numbers(OVERSAMPLING * count, 3) - 0.5) * [side, side, 2 * np.pi]
        poses = poses[((poses[:, :2] > self._lower) & (poses[:, :2] < self._upper)).all(axis=1)]
        detours = norm(poses[:, None, :2] - centres).sum(axis=1) - norm(centres[1] - centres[0])
        for some in (poses[detours < DIRECT], poses[detours >= DIRECT]):
            nodes = layer.measured(some[: 2 * count])
            layer.add(nodes[layer.is_free(nodes, SPREAD_CLEARANCE)][: count // 2])

    def _landings(self, onto: Layer, tipping: Tipping, starts: Array, walls: list[Wall | None]) -> Array:
        landings = (
            self.rehearsals.landing(tipping, start[:3], wall) for start, wall in zip(starts, walls, strict=True)
        )
        poses = [onto.planar(pose) for pose in landings]
        return onto.measured(np.reshape(poses, (-1, 3)))

    def _add_topples(self, source: Layer, destination: Layer, topple: Tipping, centres: Array) -> None:
        motion = self._landings(destination, topple, np.zeros((1, 3)), [None])[0, :3]
        spread = source.nodes[np.argsort(norm(source.nodes[:, :2] - centres[0]))[:TOPPLE_STARTS], :3]
        # The first nodes of the destination are the goal's, and those that lead to it.
        aimed = composed(destination.nodes[: TOPPLE_STARTS // 2 : 2, :3], inverted(motion))
        starts = source.measured(np.vstack([spread, aimed]))
        ends = destination.measured(composed(starts[:, :3], motion))
        free = source.is_free(starts, TOPPLE_CLEARANCE) & destination.is_free(ends, LANDING_CLEARANCE, LANDING_INSIDE)
        costs = np.full(free.sum(), self.rehearsals[topple].cost)
        self._links.append(
            Link(source, source.add(starts[free]), destination, destination.add(ends[free]), costs, topple)
        )

    def _add_pivots(self, source: Layer, destination: Layer, pivot: Tipping, centres: Array) -> None:
        environment = self._task.environment
        walls = sorted(
            walls_on(self._floor, environment, source.room), key=lambda wall: norm(wall.foot - centres).sum()
        )
        added = 0
        for wall in walls:
            if added == PIVOT_STARTS or not serves(self._floor, environment, wall, pivot, PIVOT_TOLERANCE[0]):
                continue
            self.found_wall = True
            start = source.measured(pivot.facing(wall, PIVOT_GAP)[None])
            end = self._landings(destination, pivot, start, [wall])
            if source.is_free(start, PIVOT_GAP / 2)[0] and destination.is_free(end, -AGAINST_WALL)[0]:
                added += 1
                first, landed = source.add(start, PIVOT_TOLERANCE), destination.add(end)
                self._links.append(
                    Link(source, first, destination, landed, np.array([self.rehearsals[pivot].cost]), pivot)
                )
                self._add_feeders(source, start[:, :3], PIVOT_FEEDERS)
                exits, costs = destination.exits(end[0])
                self._links.append(
                    Link(destination, landed.repeat(len(exits)), destination, destination.add(exits), costs)
                )


def _cost(move: Move) -> float:
    return move.cost


def _even_numbers(count: int, dimensions: int) -> Array:
    """Points of the unit cube that fill it evenly however many are taken: Roberts's additive sequence."""
    root = {2: 1.324717957244746, 3: 1.220744084605760}[dimensions]
    return (0.5 + np.outer(np.arange(1, count + 1), root ** -np.arange(1.0, dimensions + 1))) % 1
