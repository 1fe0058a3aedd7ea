"""One layer of the roadmap: poses of the object on one face as seen from above, and the arcs between them."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import numpy as np

from stocs_ros.geometry.arrays import Array, Indices, Mask, norm, unit
from stocs_ros.geometry.pose import Pose
from stocs_ros.geometry.solids import environment_distance
from stocs_ros.geometry.trajectory import Trajectory
from stocs_ros.mechanics.compiled import on_two_cores
from stocs_ros.mechanics.resting import resting_faces
from stocs_ros.mechanics.settling import settled, support_height
from stocs_ros.model.task import Task
from stocs_ros.planning.strokes.carrier import Carrier
from stocs_ros.planning.strokes.coarse import arcs
from stocs_ros.planning.strokes.coarse.arcs import CLEARANCE, INSIDE, LEVEL, NODE
from stocs_ros.planning.strokes.coarse.faces import Face
from stocs_ros.planning.strokes.coarse.floor import FROM_ABOVE, arc_motion, arc_twist, composed, rotated, wrapped
from stocs_ros.planning.strokes.roadmap.terrain import SAME_LEVEL, Terrain

ANYWHERE = (np.inf, np.inf)  # the tolerance of a node that need not be hit exactly
TIGHT = 0.02  # m of clearance, below which few arcs fit, so that they are sought one by one
EXIT_TRAVELS = (0.035, 0.08)  # m
EXITS_TRIED, EXITS_KEPT = 2500, 16
LEAST_INSIDE = 0.02  # m from the centre of mass to an edge, where the object may be left
LARGEST_EXIT_TURN = 2  # rad
EXIT_CELL_SIZE, EXIT_CELL_TURN = 0.025, 0.35  # m and rad; of the exits that end in one cell, only the best is kept
AMPLE_EXIT = 2  # times `TIGHT`, beyond which more room makes an exit no better
RETRACTING_ROUNDS, RETRACTING_PROBE = 4, 0.002  # and m
DEEPEST_GRAZE = 0.35  # of an arc's travel; one that would run deeper into an obstacle is stopped, and not guided
HIGHEST_LEAN = 0.2  # object radii
GUIDED_COST = 0.5  # strokes


class Layer:
    """Nodes are rows with the columns that `arcs` names."""

    def __init__(self, task: Task, terrain: Terrain, face: Face, carrier: Carrier) -> None:
        self._task, self._carrier, self.terrain, self.face = task, carrier, terrain, face
        self.room = terrain.map(face.height)
        self._exits: dict[bytes, tuple[Array, Array]] = {}
        self.nodes, self.tolerances = np.zeros((0, NODE)), np.zeros((0, 2))

    def planar(self, pose: Pose) -> Array:
        return FROM_ABOVE.planar(pose, self._task.body.center_of_mass, self.face.patch)

    def node(self, pose: Pose) -> Array:
        """An object that leans on a cliff is on that cliff's level."""
        return self.measured(self.planar(pose)[None], np.array([support_height(self._task, pose)]))[0]

    def lying(self, poses: Array) -> Trajectory:
        """The object at each planar pose (N, 3), as if the ground under its centre of mass were level."""
        flat = FROM_ABOVE.trajectory(poses[:, :3], self.face.patch)
        return Trajectory(flat.centres + np.outer(self.terrain.height_at(poses[:, :2]), [0, 0, 1]), flat.orientations)

    def poses(self, nodes: Array) -> Iterator[Pose]:
        """Where the object comes to rest at each planar pose (N, 3)."""
        lying, under = self.lying(nodes), np.vstack([self.face.slider.outline / 2, [0, 0]])
        ground = self.terrain.height_at((nodes[:, None, :2] + rotated(under, nodes[:, 2:3])).reshape(-1, 2))
        is_level = np.ptp(ground.reshape(len(nodes), -1), axis=1) < SAME_LEVEL / 10
        for origin, orientation, level in zip(
            lying.origins(self._task.body.center_of_mass), lying.quaternions, is_level, strict=True
        ):
            pose = Pose(origin, orientation)
            yield pose if level else settled(self._task, pose) or pose

    def pose(self, planar: Array) -> Pose:
        return next(self.poses(planar[None]))

    def measured(self, poses: Array, heights: Array | None = None) -> Array:
        """Planar poses (N, 3) as nodes."""
        nodes = np.pad(poses[:, :3], ((0, 0), (0, NODE - 3)))
        nodes[:, LEVEL] = self.terrain.level_of(self.terrain.height_at(poses[:, :2]) if heights is None else heights)
        arcs.measure(self.face.slider, self.room, nodes)
        return nodes

    def leaning(self, nodes: Array) -> Array:
        """The nodes, with those that overlap a low cliff taken to lean on it, as they do on their way down."""
        levels = np.array(self.terrain.levels)
        above = levels[np.minimum(nodes[:, LEVEL].astype(int) + 1, len(levels) - 1)]
        is_low = above - self.terrain.height_at(nodes[:, :2]) < HIGHEST_LEAN * self.face.slider.radius
        return np.where((is_low & (nodes[:, CLEARANCE] < 0))[:, None], self.measured(nodes, above), nodes)

    def retracted(self, nodes: Array, clearance: float = 0.0) -> Array:
        """The nodes, shifted out of obstacles until they have `clearance`, as far as that can be done."""
        for _ in range(RETRACTING_ROUNDS):
            if not (nodes[:, CLEARANCE] < clearance - arcs.MAP_ERROR / 4).any():
                break
            probes = RETRACTING_PROBE * np.eye(NODE)[:2, None]
            around = [self.measured(np.reshape(nodes + sign * probes, (-1, NODE)))[:, CLEARANCE] for sign in (1, -1)]
            slopes = np.reshape(around[0] - around[1], (2, -1)).T / (2 * RETRACTING_PROBE)
            shifts = np.maximum(clearance - nodes[:, CLEARANCE], 0) * np.minimum(norm(slopes), 1)
            nodes = self.measured(nodes[:, :3] + np.pad(shifts[:, None] * unit(slopes), ((0, 0), (0, 1))))
        return nodes

    def is_free(self, nodes: Array, clearance: float = arcs.LEAST_CLEARANCE, inside: float = LEAST_INSIDE) -> Mask:
        """Whether the object may be left at each node."""
        free, bounds = (nodes[:, CLEARANCE] > clearance) & (nodes[:, INSIDE] > inside), self._task.bounds
        if not free.any():
            return free
        free &= self.terrain.to_brink(nodes[:, :2]) > inside
        lying = self.lying(nodes)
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

    def costs_from(self, start: Array, ends: Array | None = None) -> Array:
        """Of the arc to each of `ends`, or else to each of the layer's nodes."""
        ends, tolerances = (self.nodes, self.tolerances) if ends is None else (ends, np.tile(ANYWHERE, (len(ends), 1)))
        costs = np.empty(len(ends))
        arcs.arc_costs(self.face.slider, self.room, start, ends, tolerances, costs)
        return costs

    def pushes_between(self, start: Array, end: Array) -> tuple[Indices, Array]:
        """Every push that can make the arc between two nodes, best first, and its cost."""
        twist = arc_twist(start[:3], end[:3])
        rows = self.face.sliding.nearest_pushes(twist)
        costs = self._push_costs(np.tile(np.concatenate([start, end, twist]), (len(rows), 1)), rows)
        order = np.argsort(costs)[: np.isfinite(costs).sum()]
        return rows[order], costs[order]

    def exits(self, start: Array) -> tuple[Array, Array]:
        """From a tight node, the ends and costs of the strokes that gain most room, in several directions.

        Some are free arcs. The others graze an obstacle, which guides the object while it turns.
        """
        if start[CLEARANCE] > TIGHT or not len(self.face.sliding.pushes.twists):
            return np.zeros((0, NODE)), np.zeros(0)
        if (key := start.tobytes()) not in self._exits:
            self._exits[key] = self._sought_exits(start)
        return self._exits[key]

    def _sought_exits(self, start: Array) -> tuple[Array, Array]:
        pushes = self.face.sliding.pushes
        rows = np.tile(np.arange(len(pushes.twists))[:: 1 + len(pushes.twists) // EXITS_TRIED], len(EXIT_TRAVELS))
        travels = np.repeat(EXIT_TRAVELS, len(rows) // len(EXIT_TRAVELS))
        twists = pushes.twists[rows] * travels[:, None]
        ends = self.measured(composed(start[:3], arc_motion(twists)))
        is_gentle, gains = np.abs(twists[:, 2]) < LARGEST_EXIT_TURN, ends[:, CLEARANCE] - start[CLEARANCE]

        def best(some: Mask, worth: Array, extra_cost: float = 0.0) -> tuple[Array, Array]:
            ways = np.hstack([np.tile(start, (some.sum(), 1)), ends[some], twists[some]])
            costs = extra_cost + self._push_costs(ways, rows[some])
            order = np.argsort(costs - np.minimum(worth[some] / TIGHT, AMPLE_EXIT))[: np.isfinite(costs).sum()]
            cells = (ends[some][order, :3] / [EXIT_CELL_SIZE, EXIT_CELL_SIZE, EXIT_CELL_TURN]).round()
            order = order[np.sort(np.unique(cells, axis=0, return_index=True)[1])]
            nodes = self.retracted(ends[some][order])
            kept = np.flatnonzero(self.is_free(nodes, min(start[CLEARANCE], 0) - arcs.MAP_ERROR))[:EXITS_KEPT]
            return nodes[kept], costs[order[kept]]

        free = is_gentle & (gains > arcs.LEAST_CLEARANCE)
        grazes = is_gentle & (ends[:, CLEARANCE] < 0) & (-ends[:, CLEARANCE] < DEEPEST_GRAZE * travels)
        grazes[grazes] = self._is_clear_of_loose(ends[grazes])
        swings = self.face.slider.radius * np.abs(twists[:, 2])
        found = best(free, ends[:, CLEARANCE]), best(grazes, swings, GUIDED_COST)
        return np.vstack([ends for ends, _ in found]), np.concatenate([costs for _, costs in found])

    def sweep(self, node: Array, others: Array | None = None) -> Array:
        """The distance from `node` to others, or else to each of the layer's, with a turn counted at the rim."""
        others = self.nodes if others is None else others
        turns = np.abs(wrapped(others[..., 2] - node[2]))
        return norm(others[..., :2] - node[:2]) + self.face.slider.radius * turns

    def _is_clear_of_loose(self, nodes: Array) -> Mask:
        loose = [solid for solid in self._task.environment if solid.loose]
        if not (loose and len(nodes)):
            return np.ones(len(nodes), bool)
        return environment_distance(loose, self.lying(nodes).centres) > resting_faces(self._task.body).radius

    def _push_costs(self, rows_of_arcs: Array, pushes: Indices) -> Array:
        costs = np.empty(len(pushes))
        arcs.push_costs(self.face.slider, self.room, rows_of_arcs, pushes, costs)
        return costs
