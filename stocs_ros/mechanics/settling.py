"""Letting go of the object, to see where it comes to rest."""

from __future__ import annotations

import numpy as np

from stocs_ros.geometry.arrays import Array
from stocs_ros.geometry.pose import Pose
from stocs_ros.geometry.solids import environment_distance
from stocs_ros.mechanics.collision_model import BEARING_POINTS, contact_stiffness, object_surface, surroundings
from stocs_ros.mechanics.resting import STEEPEST_SUPPORT, resting_faces
from stocs_ros.mechanics.stepping import rollout
from stocs_ros.mechanics.stepping.contacts import ToolSurface
from stocs_ros.mechanics.stepping.rollout import CENTRE, COLUMNS, ORIENTATION, Draw, ToolMotion
from stocs_ros.mechanics.stepping.vectors import ZERO
from stocs_ros.model.task import Task

MOST_STEPS = 2000
LIFTS, OVERLAP = (0.0, 0.002, 0.005, 0.01, 0.02), 3e-4  # m that are tried, and by which the ground may be entered
BEARING_GAP = 0.002  # m; the object's points are too sparse to come nearer to an edge that it leans on
_STILL = np.zeros((2, 3))
_NO_BALLS = ToolSurface(_STILL[:0], np.zeros(0), np.zeros(0), np.zeros((0, 2), int), _STILL[:0])
_NO_TOOL = ToolMotion(np.array([0.0, 1e-3]), _STILL, np.eye(4)[[3, 3]], _STILL[:1], _STILL, _NO_BALLS, 0.0, False)


class Settling:
    """Drops the object of a task anywhere about the world points `places` (N, 3), with no tool."""

    def __init__(self, task: Task, places: Array) -> None:
        self._task, self._faces, self._surface = task, resting_faces(task.body), object_surface(task.body, None)
        reach = 2 * self._faces.radius
        lower, upper = places.min(axis=0) - reach, places.max(axis=0) + reach
        self._world = surroundings(task.environment, lower, upper)
        self._solids = [
            each for each in task.environment if (each.bounds[0] < upper).all() and (each.bounds[1] > lower).all()
        ]

    def dropped(self, pose: Pose) -> Pose | None:
        """Where it rests, after it has been lifted or pushed out of what it overlaps. `None` if it does not."""
        body, stiffness = self._task.body, contact_stiffness(self._task.body)
        surface = pose.apply(body.center_of_mass + self._surface.points)
        lifts = (lift for lift in np.outer(LIFTS, [0, 0, 1]) if self._is_clear(surface + lift))
        points = np.ones(len(self._surface.points))
        draw = Draw(
            centre=tuple(pose.apply(body.center_of_mass) + next(lifts, 0.0)),
            orientation=tuple(pose.orientation),
            mass=float(body.mass),
            inertia=(tuple(body.inertia[0]), tuple(body.inertia[1]), tuple(body.inertia[2])),
            offset=ZERO,
            world_shift=ZERO,
            point_stiffness=stiffness / BEARING_POINTS * points,
            point_friction=self._task.friction.environment * points,
            ball_radii=np.zeros(0),
            ball_stiffness=stiffness,
            ball_friction=0.0,
            tool_stiffness=1.0,
        )
        record, work = np.empty((MOST_STEPS, COLUMNS)), rollout.workspace(self._surface, self._world, _NO_TOOL)
        steps, at_rest = rollout.roll_out(self._surface, self._world, _NO_TOOL, draw, work, record)
        last = record[steps - 1]
        return Pose(last[CENTRE], last[ORIENTATION]) @ Pose(-body.center_of_mass) if at_rest else None

    def _is_clear(self, points: Array) -> bool:
        return bool(environment_distance(self._solids, points + [0, 0, OVERLAP]).min() > 0)


def settled(task: Task, pose: Pose) -> Pose | None:
    """Where the object rests if it is let go at `pose`. On a flat support it lies exactly on a stable face."""
    faces = resting_faces(task.body)
    end = Settling(task, pose.apply(task.body.center_of_mass)[None]).dropped(pose)
    return end and (faces.laid_flat(end, faces.resting(end, task.environment)) or end)


def support_height(task: Task, pose: Pose) -> float:
    """The height of the highest place at which the environment bears the object, or else of its lowest point."""
    centre, faces = task.body.center_of_mass, resting_faces(task.body)
    points = pose.apply(centre + object_surface(task.body, None).points)
    heights = [points[:, 2].min()]
    for solid in task.environment:
        if not solid.loose and solid.distance(pose.apply(centre)[None])[0] < faces.radius + BEARING_GAP:
            gaps, normals = solid.probe(points)
            bears = (gaps < BEARING_GAP) & (normals[:, 2] > np.cos(STEEPEST_SUPPORT))
            heights += (points[bears, 2] - gaps[bears] * normals[bears, 2]).tolist()
    return float(max(heights))
