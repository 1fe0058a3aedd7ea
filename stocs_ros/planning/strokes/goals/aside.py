"""Moving a neighbour out of the way: the same problem, with the neighbour as the object."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from itertools import product

import numpy as np
from scipy.spatial import KDTree

from stocs_ros.geometry.arrays import Array, norm
from stocs_ros.geometry.pose import Pose
from stocs_ros.model.neighbour import Neighbour, neighbours
from stocs_ros.model.plan import Plan
from stocs_ros.model.task import Task

WAY_POINTS, WAY_POSES = 300, 30  # of the object's surface, and of each stroke
TOOL_SPACING = 0.1  # s
IN_THE_WAY = 0.02  # m; a neighbour that is nearer to the way is moved
OUT_OF_THE_WAY = 0.025  # m; it is moved at least this far off, so that it does not come up again


def way_of(task: Task, plan: Plan) -> Array:
    """World points (N, 3) on all that a plan sweeps: the object, the tool and the gripper."""
    surface = task.body.shape.points[:: 1 + len(task.body.shape.points) // WAY_POINTS]
    swept = [np.zeros((0, 3))]
    for stroke in plan.strokes:
        poses, tool = stroke.object_poses(), stroke.tool_trajectory
        swept += [pose.apply(surface) for pose in poses[:: -1 - len(poses) // WAY_POSES]]
        positions, rotations = tool.sample(np.arange(tool.times[0], tool.times[-1], TOOL_SPACING))
        balls = task.manipulator.tool.corners.centres @ rotations.as_matrix().swapaxes(1, 2) + positions[:, None]
        swept.append(balls.reshape(-1, 3))
    if plan.grasp and task.graspable:
        grid = np.array(list(product(np.linspace(-0.5, 0.5, 7), repeat=3)))
        swept += [
            plan.grasp.pose.apply(centre + size * grid)
            for centre, size in zip(*task.graspable.boxes(plan.grasp.width), strict=True)
        ]
    return np.vstack(swept)


def in_the_way(task: Task, way: Array) -> list[Neighbour]:
    names = {
        solid.name
        for solid in task.environment
        if solid.movable and solid.distance(way).min(initial=np.inf) < IN_THE_WAY
    }
    return neighbours(task, names)


class OffTheWay:
    """A `PoseTest`: at any heading, the neighbour must be clear of the `way` as seen from above."""

    slack = 0.02

    def __init__(self, neighbour: Neighbour, way: Array) -> None:
        self._centre, points = neighbour.body.center_of_mass, neighbour.pose.apply(neighbour.body.shape.points)
        self._tree = KDTree(way[way[:, 2] < points[:, 2].max() + OUT_OF_THE_WAY, :2])
        self._radius = float(norm((points - neighbour.pose.apply(self._centre))[:, :2]).max())

    def excess(self, poses: Sequence[Pose], spare: int = 0) -> float:
        gaps = self._gaps(np.array([pose.apply(self._centre)[:2] for pose in poses]))
        return OUT_OF_THE_WAY - float(np.sort(gaps)[spare])

    def kinds(self, places: Array, clearances: Array, insides: Array) -> Array:
        """Every other place is tried, but for those that plainly fail."""
        unique, rows = np.unique(places @ [1, 1j], return_inverse=True)
        is_off = self._gaps(np.column_stack([unique.real, unique.imag]))[rows] > OUT_OF_THE_WAY + 0.9 * self.slack
        return places / 2 * is_off[:, None]

    def _gaps(self, places: Array) -> Array:
        return self._tree.query(places, distance_upper_bound=self._radius + 2 * OUT_OF_THE_WAY)[0] - self._radius


def without_movables(task: Task) -> Task:
    return replace(task, environment=tuple(solid for solid in task.environment if not solid.movable))
