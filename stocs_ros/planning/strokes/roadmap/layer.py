"""One layer of the roadmap: planar poses of the object on one face, and the arcs between them."""

from __future__ import annotations

from functools import partial

import numpy as np

from stocs_ros.geometry.arrays import Array, Indices, Mask, norm
from stocs_ros.geometry.pose import Pose
from stocs_ros.mechanics.compiled import on_two_cores
from stocs_ros.model.task import Task
from stocs_ros.planning.strokes.carrier import Carrier
from stocs_ros.planning.strokes.coarse import arcs
from stocs_ros.planning.strokes.coarse.faces import Face
from stocs_ros.planning.strokes.coarse.floor import Floor, FloorMap, arc_motion, arc_twist, composed, wrapped
from stocs_ros.planning.strokes.coarse.guiding import GuidedPush
from stocs_ros.planning.strokes.roadmap.walls import walls_near

ANYWHERE = (np.inf, np.inf)  # the tolerance of a node that need not be hit exactly
TIGHT = 0.02  # m of clearance, below which few arcs fit, so that they are sought one by one
EXIT_TRAVELS = (0.035, 0.08)  # m
EXITS_TRIED, EXITS_KEPT = 2500, 16
ON_WALL = 0.008  # m of clearance, below which a push brings the object onto the wall at once
GUIDED_TURNS, GUIDED_COST = np.radians([-55, -40, 40, 55]), 1.7  # and strokes
LEAST_INSIDE = 0.02  # m from the centre of mass to the support's edge, where the object may be left
LARGEST_EXIT_TURN = 2  # rad
EXIT_CELL_SIZE, EXIT_CELL_TURN = 0.025, 0.35  # m and rad; of the exits that end in one cell, only the best is kept
AMPLE_EXIT = 2  # times `TIGHT`, beyond which more room makes an exit no better


class Layer:
    """Nodes are rows of `[x, y, heading, clearance, room to the support's edge]`."""

    def __init__(self, task: Task, floor: Floor, face: Face, room: FloorMap, carrier: Carrier) -> None:
        self._task, self._carrier, self.floor, self.face, self.room = task, carrier, floor, face, room
        self.nodes, self.tolerances = np.zeros((0, 5)), np.zeros((0, 2))

    def planar(self, pose: Pose) -> Array:
        return self.floor.planar(pose, self._task.body.center_of_mass, self.face.patch)

    def pose(self, planar: Array) -> Pose:
        return self.floor.trajectory(planar[None, :3], self.face.patch).pose(0, self._task.body.center_of_mass)

    def measured(self, poses: Array) -> Array:
        """Planar poses (N, 3) as nodes."""
        room = np.empty((len(poses), 2))
        arcs.clearances(self.face.slider, self.room, np.ascontiguousarray(poses), room)
        return np.hstack([poses, room])

    def is_free(self, nodes: Array, clearance: float = arcs.LEAST_CLEARANCE, inside: float = LEAST_INSIDE) -> Mask:
        """Whether the object may be left at each node."""
        free, bounds = (nodes[:, 3] > clearance) & (nodes[:, 4] > inside), self._task.bounds
        if not free.any():
            return free
        lying = self.floor.trajectory(nodes[:, :3], self.face.patch)
        origins = lying.origins(self._task.body.center_of_mass)
        free &= ((origins >= bounds.min_position) & (origins <= bounds.max_position)).all(axis=1)
        if np.isfinite(bounds.max_rotation).any():
            turns = (lying.orientations * self._task.start.pose.rotation.inv()).as_rotvec()
            free &= (np.abs(turns) <= bounds.max_rotation + 1e-6).all(axis=1)
        return free & self._carrier.reaches(lying.centres)

    def add(self, nodes: Array, tolerance: tuple[float, float] = ANYWHERE) -> Indices:
        rows = len(self.nodes) + np.arange(len(nodes))
        self.nodes = np.vstack([self.nodes, nodes])
        self.tolerances = np.vstack([self.tolerances, np.tile(tolerance, (len(nodes), 1))])
        return rows

    def through_one_arc(self, starts: Array, later: Array, values: Array, known: Array | None = None) -> Array:
        """`values`, lowered where an arc from `starts` to a node, plus that node's cost `later`, is cheaper."""
        known = np.full((len(starts), len(self.nodes)), -1, np.float32) if known is None else known
        order, values = np.argsort(later)[: np.isfinite(later).sum()], values.copy()
        targets = arcs.Targets(self.nodes, self.tolerances, later, order)
        slider, starts = self.face.slider, np.ascontiguousarray(starts)
        on_two_cores(partial(arcs.relax, slider, self.room, starts, targets, known, values), range(arcs.SHARES))
        return values

    def costs_from(self, start: Array) -> Array:
        """Of the arc to each node."""
        costs = np.empty(len(self.nodes))
        arcs.arc_costs(self.face.slider, self.room, start, self.nodes, self.tolerances, costs)
        return costs

    def pushes_between(self, start: Array, end: Array) -> tuple[Indices, Array]:
        """Every push that can make the arc between two nodes, best first, and its cost."""
        twist = arc_twist(start[:3], end[:3])
        rows = self.face.sliding.nearest_pushes(twist)
        costs = self._push_costs(np.tile(np.concatenate([start, end, twist]), (len(rows), 1)), rows)
        order = np.argsort(costs)[: np.isfinite(costs).sum()]
        return rows[order], costs[order]

    def exits(self, start: Array) -> tuple[Array, Array]:
        """From a tight node, the ends and costs of the arcs that gain most room, in several directions."""
        pushes = self.face.sliding.pushes
        if start[3] > TIGHT or not len(pushes.twists):
            return np.zeros((0, 5)), np.zeros(0)
        rows = np.tile(np.arange(len(pushes.twists))[:: 1 + len(pushes.twists) // EXITS_TRIED], len(EXIT_TRAVELS))
        twists = pushes.twists[rows] * np.repeat(EXIT_TRAVELS, len(rows) // len(EXIT_TRAVELS))[:, None]
        ends = self.measured(composed(start[:3], arc_motion(twists)))
        gains = np.flatnonzero(
            (ends[:, 3] > start[3] + arcs.LEAST_CLEARANCE) & (np.abs(twists[:, 2]) < LARGEST_EXIT_TURN)
        )
        rows, twists, ends = rows[gains], twists[gains], ends[gains]
        costs = self._push_costs(np.hstack([np.tile(start, (len(rows), 1)), ends, twists]), rows)
        order = np.argsort(costs - np.minimum(ends[:, 3] / TIGHT, AMPLE_EXIT))[: np.isfinite(costs).sum()]
        order = order[self.is_free(ends[order], -1.0)]
        cells = np.column_stack([ends[order, :2] / EXIT_CELL_SIZE, ends[order, 2] / EXIT_CELL_TURN]).round()
        kept = order[np.sort(np.unique(cells, axis=0, return_index=True)[1])[:EXITS_KEPT]]
        guided = self.measured(np.reshape([push.poses[-1] for push in self.guided_pushes(start)], (-1, 3)))
        return np.vstack([ends[kept], guided]), np.append(costs[kept], np.full(len(guided), GUIDED_COST))

    def guided_pushes(self, start: Array) -> list[GuidedPush]:
        """Those that keep to a wall at which `start` lies, and meet nothing else."""
        if start[3] > ON_WALL:
            return []
        walls = walls_near(self.floor, self._task.environment, start[None, :2])
        pushes = [GuidedPush.of(self.face, start[:3], wall, turn) for wall in walls for turn in GUIDED_TURNS]
        ways = [self.measured(push.poses) for push in pushes]
        return [
            push
            for push, way in zip(pushes, ways, strict=True)
            if way[:, 3].max() < ON_WALL and self.is_free(way, -ON_WALL / 2).all()
        ]

    def distances(self, node: Array) -> Array:
        """From `node` to each of the layer's, with a turn counted at the object's rim."""
        turns = np.abs(wrapped(self.nodes[:, 2] - node[2]))
        return norm(self.nodes[:, :2] - node[:2]) + self.face.slider.radius * turns

    def _push_costs(self, rows_of_arcs: Array, pushes: Indices) -> Array:
        costs = np.empty(len(pushes))
        arcs.push_costs(self.face.slider, self.room, rows_of_arcs, pushes, costs)
        return costs
