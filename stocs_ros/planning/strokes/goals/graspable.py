"""Whether the gripper can take the object where it lies, and how."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from stocs_ros.geometry.arrays import Array, Indices
from stocs_ros.geometry.pose import Pose
from stocs_ros.geometry.solids import environment_distance
from stocs_ros.mechanics.resting import resting_faces
from stocs_ros.model.gripper import Grasp, Gripper
from stocs_ros.model.neighbour import Neighbour
from stocs_ros.model.task import Task
from stocs_ros.planning.strokes.carrier import Carrier, carrier_for
from stocs_ros.planning.strokes.goals.antipodal import antipodal_grasps

CLEARANCE = 0.002  # m beyond the balls that cover the gripper, which bulge by a few more
STEEPEST_RISE = 0.1  # the upward part of an approach; an arm cannot come from below
NO_GRASP = 0.01  # m; the excess of a pose without a grasp, since how far it is from one with a grasp is not known
SIEVES = (11, 1)  # every 11th ball is tested first, which rules out most grasps
KIND_CELL = 0.25  # m; places farther apart are tested apart, however alike their surroundings seem


def is_graspable(task: Task, pose: Pose, moved: Mapping[str, Pose]) -> bool:
    """Whether the task's gripper, if it has one, can take the object at `pose`, with these neighbours `moved`."""
    if task.graspable is None:
        return True
    now = task
    for name, place in moved.items():
        now = Neighbour.named(name, task).moved(now, place)
    return Graspable(now, task.graspable, carrier_for(task)).excess([pose]) <= 0


class Graspable:
    """A `PoseTest`: one grasp must be clear of the task's environment, and within the carrier's reach."""

    slack = 0.012  # more would leave no pose over an edge for a small object

    def __init__(self, task: Task, gripper: Gripper, carrier: Carrier) -> None:
        self._grasps, self._carrier = antipodal_grasps(task.body, gripper), carrier
        self._solids, self._centre = [solid.at_most for solid in task.environment], task.body.center_of_mass
        self._radius = resting_faces(task.body).radius
        self._span = float(np.linalg.norm(self._grasps.centres - self._centre, axis=2).max() + self._grasps.radii.max())
        self._half_hand = float(gripper.palm_size.max()) / 2

    def excess(self, poses: Sequence[Pose], spare: int = 0) -> float:
        return 0.0 if len(self._serving(poses, spare)) else NO_GRASP

    def kinds(self, places: Array, clearances: Array, insides: Array) -> Array:
        rooms = np.minimum(clearances, 2 * self._half_hand), np.minimum(insides, self._radius)
        return np.column_stack([*rooms, np.floor(places / KIND_CELL)])

    def grasp(self, end: Pose, scatter: Sequence[Pose]) -> Grasp | None:
        """For the object at `end`, the best of those that are also clear at nine in ten of the `scatter`."""
        rows = self._serving([end, *scatter], len(scatter) // 10)
        if not len(rows):
            return None
        grasps = self._grasps
        # Of grasps about as near to the centre of mass, one from above leaves the arm more room.
        levers = np.linalg.norm(grasps.middles[rows] - self._centre, axis=1) / self._radius
        row = rows[(levers + grasps.axes[rows, :, 2] @ end.axes[2] / 2).argmin()]
        local = np.eye(4)
        local[:3, :3], local[:3, 3] = grasps.axes[row], grasps.middles[row]
        return Grasp(end @ Pose.from_matrix(local), float(grasps.widths[row]))

    def _serving(self, poses: Sequence[Pose], spare: int) -> Indices:
        """The grasps that serve the first pose, and all but `spare` of the others."""
        grasps, first = self._grasps, poses[0]
        rows = self._clear(np.flatnonzero(grasps.axes[:, :, 2] @ first.axes[2] < STEEPEST_RISE), first)
        if len(rows):
            rows = rows[self._carrier.reaches(first.apply(grasps.middles[rows]))]
        misses = np.zeros(len(grasps.widths), int)
        for pose in poses[1:]:
            if not len(rows):
                break
            misses[np.setdiff1d(rows, self._clear(rows, pose))] += 1
            rows = rows[misses[rows] <= spare]
        return rows

    def _clear(self, rows: Indices, pose: Pose) -> Indices:
        centre = pose.apply(self._centre)[None]
        solids = [solid for solid in self._solids if solid.distance(centre)[0] < self._span + CLEARANCE]
        for stride in SIEVES:
            if len(rows):
                centres, radii = self._grasps.centres[rows, ::stride], self._grasps.radii[rows, ::stride]
                gaps = environment_distance(solids, pose.apply(centres.reshape(-1, 3))).reshape(radii.shape)
                rows = rows[(gaps > radii + CLEARANCE).all(axis=1)]
        return rows
