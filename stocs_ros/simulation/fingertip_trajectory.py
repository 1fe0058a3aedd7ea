"""A plan's steps as the fingertips' controllers play them: set points in continuous time."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.spatial.transform import Rotation

from stocs_ros.geometry.arrays import Array, Indices, apply, cross, norm, unit
from stocs_ros.geometry.pose import Pose
from stocs_ros.geometry.rotations import inverse_left_jacobian, left_jacobian
from stocs_ros.model.plan import Plan
from stocs_ros.model.step import Fingertip, Step
from stocs_ros.model.task import Task
from stocs_ros.simulation.physics.free_tool import SetPoint
from stocs_ros.simulation.physics.world import SMALLEST_BALL

SPEED = 0.05  # m/s of the object's fastest point; plans leave out momentum, so they are played slowly
SHORTEST_MOVE = 0.6  # s
SHORTEST_STEP = 1e-6  # s
PRESS_TIME = 0.1  # s in which the force builds up before anything moves
PACE_POINTS = 200


def fingertip_trajectories(plan: Plan, task: Task) -> list[FingertipTrajectory]:
    """One for each finger. Contacts that oppose each other are on different fingers, or nothing would squeeze."""
    radius, times = max(task.manipulator.radius, SMALLEST_BALL), _times(plan.steps, task.body.shape.points)
    contacts = plan.steps[0].manipulator_contacts
    centres, fingers = contacts.positions - radius * contacts.normals, contacts.fingers()
    if len(fingers) == 1:
        return [FingertipTrajectory([step.fingertip for step in plan.steps], centres, times)]
    return [FingertipTrajectory(_fingertips(plan.steps, own, centres[own]), centres[own], times) for own in fingers]


def _times(steps: Sequence[Step], points: Array) -> Array:
    """When the press begins, and when each step is reached."""
    paths = np.array([step.pose.apply(points[:: 1 + len(points) // PACE_POINTS]) for step in steps])
    durations = np.maximum(norm(np.diff(paths, axis=0)).max(axis=1) / SPEED, SHORTEST_STEP)
    durations *= max(SHORTEST_MOVE / durations.sum(), 1)
    return np.cumsum([0, PRESS_TIME, *durations])


def _fingertips(steps: Sequence[Step], own: Indices, centres: Array) -> list[Fingertip]:
    """Each step's `fingertip` as it would be if the contacts `own`, whose balls start at `centres`, were all."""
    normal = unit(steps[0].manipulator_contacts.normals[own].mean(axis=0))
    first = Pose(centres.mean(axis=0), Rotation.align_vectors(normal, [0, 0, 1])[0].as_quat())
    on_object, fingertips = steps[0].pose.inverse() @ first, []
    for step in steps:
        pose, contacts = step.pose @ on_object, step.manipulator_contacts
        torques = cross(contacts.positions[own] - pose.position, contacts.forces[own])
        fingertips.append(Fingertip(pose, contacts.forces[own].sum(axis=0), torques.sum(axis=0)))
    return fingertips


class FingertipTrajectory:
    """Joins one finger's poses by screw motions, which follow a pivot or an arc exactly.

    `centres` are those of its balls in the world at the first step, and `balls` the same in its own frame.
    """

    def __init__(self, fingertips: Sequence[Fingertip], centres: Array, times: Array) -> None:
        first = fingertips[0]
        # A step's forces are those of the motion that leads to it, so the second step's apply from the outset.
        pressed = Fingertip(first.pose, fingertips[1].force, fingertips[1].torque)
        points = [first, pressed, *fingertips[1:]]
        self.balls, self._times = first.pose.inverse().apply(centres), times
        self._positions = np.array([point.pose.position for point in points])
        self._orientations = Rotation.from_quat([point.pose.orientation for point in points])
        self._wrenches = np.array([[*point.force, *point.torque] for point in points])
        self._rotations = (self._orientations[1:] * self._orientations[:-1].inv()).as_rotvec()
        self._translations = apply(inverse_left_jacobian(self._rotations), np.diff(self._positions, axis=0))

    @property
    def duration(self) -> float:
        return float(self._times[-1])

    def at(self, time: float) -> SetPoint:
        """Before the start and after the end, it holds that step's pose and wrench."""
        place = float(np.interp(time, self._times, np.arange(len(self._times))))
        i = min(int(place), len(self._rotations) - 1)
        share = place - i
        rotation = Rotation.from_rotvec(share * self._rotations[i])
        position = self._positions[i] + left_jacobian(share * self._rotations[i]) @ (share * self._translations[i])
        rate = (0 < time < self.duration) / (self._times[i + 1] - self._times[i])
        return SetPoint(
            Pose(position, (rotation * self._orientations[i]).as_quat()),
            rate * np.concatenate([rotation.apply(self._translations[i]), self._rotations[i]]),
            (1 - share) * self._wrenches[i] + share * self._wrenches[i + 1],
        )
