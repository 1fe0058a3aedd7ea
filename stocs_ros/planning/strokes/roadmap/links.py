"""The roadmap's edges that are no arcs: turns from one layer to the next, or into a goal that lies on no face."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from stocs_ros.geometry.arrays import Array, Indices, norm
from stocs_ros.geometry.pose import Pose
from stocs_ros.model.task import Task
from stocs_ros.planning.strokes.coarse.arcs import CLEARANCE
from stocs_ros.planning.strokes.coarse.floor import composed, inverted, wrapped
from stocs_ros.planning.strokes.roadmap.layer import LEAST_INSIDE, Layer
from stocs_ros.planning.strokes.roadmap.routes import BRACING_GAP, Trial
from stocs_ros.planning.strokes.roadmap.turns import Turn, walls_at

OPEN_STARTS, BRACED_STARTS = 90, 6
OPEN_CLEARANCE = 0.01  # m around the object where a free turn starts
LANDING_CLEARANCE, LANDING_INSIDE = 0.02, 0.04  # m
AGAINST_WALL = 0.003  # m of clearance, either way, that the map may show for an object that touches a wall
WALL_SPACING, WALL_HEIGHT = 0.05, 0.015  # m between the places tried along a wall, and above the ground
WIDEST_GAP, WIDEST_MISALIGNMENT = 0.05, 0.3  # m and rad, from within which a wall squares the object as it is pushed
START_TOLERANCE = (0.015, 0.15)  # m and rad, to which the strokes before a braced turn should bring the object


@dataclass(frozen=True, eq=False)
class Link:
    """From the nodes `starts` of one layer to `ends` of another. A `turn` adds its own present cost."""

    source: Layer
    starts: Indices
    destination: Layer
    ends: Indices
    costs: Array
    turn: Turn | None = None


@dataclass(frozen=True, eq=False)
class Crossing:
    """One way to turn from the layer `source` onto `destination`."""

    task: Task
    source: Layer
    destination: Layer
    turn: Turn
    trial: Trial

    def starts(self, near: Array) -> Array:
        """Nodes from which to turn, those nearest to the places `near` (N, 2) first."""
        source, turn = self.source, self.turn
        if turn.braced:
            return facing_walls(self.task, source, turn, near)
        spread = source.nodes[np.argsort(norm(source.nodes[:, :2] - near[0]))[:OPEN_STARTS], :3]
        # The first nodes of the destination are the goal's, and those that lead to it.
        aimed = composed(self.destination.nodes[: OPEN_STARTS // 2 : 2, :3], inverted(self._motion))
        starts = source.measured(np.vstack([spread, aimed]))
        return starts[source.is_free(starts, OPEN_CLEARANCE)]

    def ends(self, starts: Array, margin: float = 1.0) -> tuple[Array, Indices]:
        """The nodes at which the object lands, and the rows of `starts` from which it can. `margin` scales the room."""
        destination = self.destination
        rows: Indices = np.arange(len(starts))
        if self.turn.braced:
            starts, rows = squared(self.task, self.source, self.turn, starts)
        ends = destination.measured(composed(starts[:, :3], self._motion))
        if self.turn.braced:
            free = destination.is_free(ends, -AGAINST_WALL, LEAST_INSIDE / 2)
        else:
            free = destination.is_free(ends, margin * LANDING_CLEARANCE, LANDING_INSIDE)
        return ends[free], rows[free]

    def target(self, start: Array) -> Pose:
        """The pose in which the object lands from a node that `ends` allows."""
        start = squared(self.task, self.source, self.turn, start[None])[0] if self.turn.braced else start[None]
        return self.turn.landing(self.source.lying(start).pose(0, self.task.body.center_of_mass), self.trial.skid)

    @property
    def _motion(self) -> Array:
        lying = self.source.lying(np.zeros((1, 3))).pose(0, self.task.body.center_of_mass)
        return self.destination.planar(self.turn.landing(lying, self.trial.skid))


def facing_walls(task: Task, layer: Layer, turn: Turn, near: Array) -> Array:
    """Nodes a little in front of fixed obstacles, from which `turn` can be braced against them."""
    room = layer.room
    beside = np.abs(room.clearance - 2 * room.cell).min(axis=0) < room.cell
    places = room.origin + room.cell * np.argwhere(beside)
    distances, normals, found = _walls(task, layer, places)
    feet, normals = (places - np.where(found, distances, 0)[:, None] * normals)[found], normals[found]
    rows = np.unique(np.hstack([feet / WALL_SPACING, 2 * normals]).round() + 0.0, axis=0, return_index=True)[1]
    rows = rows[np.argsort(norm(feet[rows, None] - near).sum(axis=1))]
    starts = layer.measured(in_front_of(turn, feet[rows], normals[rows], BRACING_GAP))
    return starts[layer.is_free(starts, BRACING_GAP / 2)]


def in_front_of(turn: Turn, feet: Array, normals: Array, gap: float) -> Array:
    """The planar poses that face walls, at `gap` from them."""
    return np.column_stack([feet + (turn.reach() + gap) * normals, turn.heading_into(normals)])


def squared(task: Task, layer: Layer, turn: Turn, starts: Array) -> tuple[Array, Indices]:
    """The planar poses flat against the wall that each of `starts` faces, and the rows of those that face one."""
    distances, normals, found = _walls(task, layer, starts[:, :2] + turn.reach() / 2 * turn.ahead(starts[:, 2]))
    gaps = np.where(found, distances, np.inf) - turn.reach() / 2
    is_facing = (gaps < WIDEST_GAP) & (np.abs(wrapped(turn.heading_into(normals) - starts[:, 2])) < WIDEST_MISALIGNMENT)
    rows = np.flatnonzero(is_facing)
    ahead = turn.reach() / 2 * turn.ahead(starts[rows, 2])
    feet = starts[rows, :2] + ahead - distances[rows, None] * normals[rows]
    poses = in_front_of(turn, feet, normals[rows], 0.0)
    is_flush = np.abs(layer.measured(poses)[:, CLEARANCE]) < AGAINST_WALL
    return poses[is_flush], rows[is_flush]


def _walls(task: Task, layer: Layer, places: Array) -> tuple[Array, Array, Array]:
    return walls_at(task.environment, np.column_stack([places, layer.terrain.height_at(places) + WALL_HEIGHT]))
