"""The nodes of a layer that lie in the goal, or from which one turn leads into it. The goal is known only as a set."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from stocs_ros.geometry.arrays import Array, Indices, Mask, norm
from stocs_ros.mechanics.resting import resting_faces
from stocs_ros.mechanics.uncertainty import WALL_ERROR
from stocs_ros.model.task import Task
from stocs_ros.planning.strokes.coarse.arcs import CLEARANCE, MAP_ERROR
from stocs_ros.planning.strokes.coarse.faces import SAME_FACE
from stocs_ros.planning.strokes.coarse.floor import wrapped
from stocs_ros.planning.strokes.ends import Ends
from stocs_ros.planning.strokes.proposers import Move
from stocs_ros.planning.strokes.roadmap.layer import Layer
from stocs_ros.planning.strokes.roadmap.links import START_TOLERANCE, WIDEST_GAP, WIDEST_MISALIGNMENT
from stocs_ros.planning.strokes.roadmap.routes import BRACING_GAP, TURN_COST
from stocs_ros.planning.strokes.roadmap.turns import Turn

GOAL_SHARE = 0.55  # of the tolerance, at which a tight goal gets more nodes
OFF_CENTRE_COST = 0.35  # strokes, for ending at one of those
# The tolerances that are tested, in m and rad. A tighter goal is no likelier to be hit by another stroke.
TOLERANCES = np.array([[0.005, 0.01, 0.02, 0.04], [0.05, 0.1, 0.3, np.pi]])
DIRECT_COST = 3.5  # strokes, and more for its length, of a last stroke that the coarse model cannot make
LOOSE_GOAL_NODES = 120
FACES_TESTED = 24  # about as many, for whether a goal with a free axis takes them too
DISTINCT = 0.02  # m between them, with a turn counted at the object's rim


class GoalNodes:
    """Adds its nodes to the layer.

    Attributes:
        middle: The planar pose (1, 3) of the first node.
        rows: The nodes, among the layer's.
        costs: What is left to pay at each, in strokes.
        strokes: How many are left to make from there: none, or one if the goal lies on no face.
    """

    def __init__(self, task: Task, layer: Layer, ends: Ends) -> None:
        self._task, self._goal, self._layer, self._ends = task, task.goal, layer, ends
        self.middle = layer.planar(self._goal.nearest(layer.pose(layer.planar(ends.goal))))[None]
        if not self.holds(self.middle)[0]:
            self.middle = layer.planar(ends.goal)[None]
        is_in_goal = self.holds(self.middle)[0]
        is_turned = layer.face.patch.up @ ends.goal.axes[2] < np.cos(SAME_FACE)
        self.strokes = int(is_turned and not (ends.rests and is_in_goal))
        if self.strokes:
            self.middle = self._before_turn()[None]
            self.rows, self.costs = layer.add(layer.measured(self.middle), START_TOLERANCE), np.array([TURN_COST])
            return
        # A stiff tool cannot press the object onto a wall, but may leave it a little off.
        gap = 3 * WALL_ERROR - task.manipulator.max_force / task.manipulator.tool_stiffness
        if gap > 0 and is_in_goal:
            away = np.linspace(layer.retracted(layer.measured(self.middle), gap)[0, :3], self.middle[0], 10)
            self.middle = away[self.holds(away)][:1]
        distance, angle = self._tolerance = self._tolerance_at(self.middle[0])
        poses = self.middle + GOAL_SHARE * np.vstack([np.eye(3), -np.eye(3)]) * [distance, distance, angle]
        nodes = layer.measured(np.vstack([self.middle, poses[self.holds(poses)]]))
        nodes = nodes[nodes[:, CLEARANCE] >= min(nodes[0, CLEARANCE], 0) - MAP_ERROR]
        self.rows, self.costs = layer.add(nodes, self._tolerance), OFF_CENTRE_COST * (np.arange(len(nodes)) > 0)

    def add_more(self) -> None:
        """Where the goal is wide, the poses in it that are nearest to the layer's nodes."""
        layer, centre = self._layer, self._task.body.center_of_mass
        if self.strokes or not self._is_wide:
            return
        some = np.vstack(
            [layer.planar(self._ends.start), layer.nodes[::-1, :3][:: 1 + len(layer.nodes) // LOOSE_GOAL_NODES]]
        )
        lying = layer.lying(some)
        poses = np.array([layer.planar(self._goal.nearest(lying.pose(row, centre))) for row in range(len(some))])
        cells = np.column_stack([poses[:, :2], layer.face.slider.radius * poses[:, 2]]) / DISTINCT
        nodes = layer.measured(poses[np.unique(cells.round(), axis=0, return_index=True)[1]])
        self.include(layer.add(nodes[layer.is_free(nodes, -MAP_ERROR)], self._tolerance))

    def include(self, rows: Indices) -> None:
        """Those of the layer's nodes that lie in the goal."""
        rows = rows[self.holds(self._layer.nodes[rows])] if not self.strokes else rows[:0]
        self.rows, self.costs = np.append(self.rows, rows), np.append(self.costs, np.zeros(len(rows)))

    def holds(self, nodes: Array) -> Mask:
        """Whether the object is in the goal when it rests at each planar pose."""
        return np.array(
            [self._goal.excess(pose) <= 0 for pose in (self._layer.poses(nodes) if len(nodes) else ())], bool
        )

    def moves(self, here: Array, arc_costs: Array) -> Iterator[Move]:
        """The last strokes that the layer's own arcs from `here` leave out."""
        layer, middle = self._layer, self._layer.nodes[self.rows[0]]
        if self.strokes or not self._ends.rests:
            if norm(here[:2] - middle[:2]) < WIDEST_GAP and abs(wrapped(here[2] - middle[2])) < WIDEST_MISALIGNMENT:
                yield Move(TURN_COST, self._ends.goal, self._goal, holds=not self._ends.rests, link=self)
            return
        nearest = layer.measured(layer.planar(self._goal.nearest(layer.pose(here)))[None])[0]
        is_listed = np.isfinite(arc_costs[self.rows]).any()
        if (is_listed and not self._is_wide) or not self.holds(nearest[None])[0]:
            return
        # A bin's few pushes may miss the one that fits, and STOCS may find a stroke where there is no push at all.
        sweep = layer.sweep(here, nearest) / layer.face.slider.radius
        unlisted = DIRECT_COST + float(sweep) ** 2 if sweep < 1 else np.inf
        cost = min((layer.pushes_between(here, nearest)[1] + (not is_listed)).tolist(), default=unlisted)
        yield Move(cost, layer.pose(nearest), self._goal, spread_cost=cost - 1)

    @property
    def _is_wide(self) -> bool:
        return bool((self._tolerance > TOLERANCES[:, 1]).any())

    def _tolerance_at(self, pose: Array) -> tuple[float, float]:
        """How far the object may be off a planar pose and still be in the goal."""
        ways = [[1, 0, 0], [-1, 0, 0], [0, 1, 0], [0, -1, 0]], [[0, 0, 1], [0, 0, -1]]
        distance, angle = (
            max(size for size in sizes if size == sizes[0] or self.holds(pose + 0.99 * size * np.array(way)).all())
            for sizes, way in zip(TOLERANCES, ways, strict=True)
        )
        return distance, angle

    def _before_turn(self) -> Array:
        """The planar pose from which the object turns into the goal, a little before any wall in its way."""
        layer, goal = self._layer, self._ends.goal
        turn = Turn(resting_faces(self._task.body), layer.face, goal.axes[2], braced=False)
        ahead = goal.rotate(np.cross(np.cross(layer.face.patch.up, turn.forward), turn.new_up))[:2]
        pose = np.append(layer.planar(goal)[:2] - turn.advance * ahead, turn.heading_into(-ahead))
        return layer.retracted(layer.measured(pose[None]), BRACING_GAP)[0, :3]


def goal_ups(task: Task, ends: Ends) -> list[Array]:
    """The upward directions of the faces on which the object lies in the goal, or from which it turns into it."""
    hull, up, start_up = resting_faces(task.body), ends.goal.axes[2], ends.start.axes[2]
    resting = hull.resting(ends.goal, task.environment) if ends.rests else None
    if resting is None:
        return [hull.nearest_stable_up(up), *[start_up] * int(start_up @ up > 0)]
    ups = [resting.patch.up]
    for each in hull.stable_ups[:: 1 + len(hull.stable_ups) // FACES_TESTED]:
        aimed = task.goal.nearest(hull.placed(ends.goal, each, resting.normal, resting.level))
        is_new = max(np.dot(ups, each)) < np.cos(SAME_FACE)
        if is_new and task.goal.excess(hull.placed(aimed, each, resting.normal, resting.level)) <= 0:
            ups.append(each)
    return ups
