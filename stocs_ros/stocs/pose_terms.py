"""What depends on the poses alone: regions, bounds, and the preference for an even, nominal motion."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from stocs_ros.geometry.arrays import Array, Indices, apply, skew
from stocs_ros.geometry.rotations import inverse_left_jacobian
from stocs_ros.geometry.trajectory import Trajectory
from stocs_ros.stocs.problem import PreparedTask

# The start is where the object is, so leaving it costs most. An even motion only breaks ties.
START_WEIGHT = 30.0
GOAL_WEIGHT = 5.0
MOTION_WEIGHT = 0.02
REFERENCE_WEIGHT = 5.0


@dataclass(frozen=True, eq=False)
class PoseTerm:
    """Six values at each of `steps`, in radii and radians, with derivatives (n, 6, 6) by that step and the one before.

    They must stay from `lower` to `upper`, and cost `weight / 2` times their squares.
    """

    name: str
    steps: Indices
    values: Array
    own: Array
    previous: Array | None
    lower: Array
    upper: Array
    weight: float = 0.0

    @property
    def excess(self) -> Array:
        return np.maximum(np.maximum(self.lower - self.values, self.values - self.upper), 0)


def pose_terms(prepared: PreparedTask, trajectory: Trajectory) -> list[PoseTerm]:
    """The start and goal regions, the motion between steps, and those bounds that the task sets."""
    task, radius, bounds = prepared.task, prepared.radius, prepared.task.bounds
    every, free = np.arange(len(trajectory)), np.full(6, np.inf)
    to_origin = -apply(trajectory.matrices, task.body.center_of_mass)
    origins = trajectory.centres + to_origin
    # How the object frame's origin and orientation follow a motion about the centre of mass.
    frame_rate = np.tile(np.eye(6), (len(every), 1, 1))
    frame_rate[:, :3, 3:] = -skew(to_origin / radius)

    def scaled(lengths: Array, angles: Array) -> Array:
        return np.concatenate([lengths / radius, angles], axis=-1)

    def with_rotation_rate(rates: Array, rotation_rates: Array) -> Array:
        rates = rates.copy()
        rates[:, 3:, 3:] = rotation_rates
        return rates

    terms = []
    for name, region, step, weight in ("start", task.start, 0, START_WEIGHT), ("goal", task.goal, -1, GOAL_WEIGHT):
        steps = every[[step]]
        rotation = (trajectory.orientations[steps] * region.pose.rotation.inv()).as_rotvec()
        values = scaled(origins[steps] - region.pose.position, rotation)
        own = with_rotation_rate(frame_rate[steps], inverse_left_jacobian(rotation))
        limit = scaled(region.position_tolerance, region.orientation_tolerance)
        terms.append(PoseTerm(f"{name} region", steps, values, own, None, -limit, limit, weight))

    later, rotations = every[1:], trajectory.rotations[1:]
    rotation_rate, identity = inverse_left_jacobian(rotations), np.tile(np.eye(6), (len(later), 1, 1))
    if (reference := prepared.reference) is None:
        own = with_rotation_rate(identity, rotation_rate)
        previous = -with_rotation_rate(identity, rotation_rate.swapaxes(1, 2))
        values, weight = scaled(trajectory.translations[1:], rotations), MOTION_WEIGHT * radius / prepared.step_travel
        terms.append(PoseTerm("motion", later, values, own, previous, -free, free, weight))
    else:
        rotation = (trajectory.orientations * reference.orientations.inv()).as_rotvec()[1:]
        values = scaled((trajectory.centres - reference.centres)[1:], rotation)
        own = with_rotation_rate(identity, inverse_left_jacobian(rotation))
        terms.append(PoseTerm("reference", later, values, own, None, -free, free, REFERENCE_WEIGHT))

    limit = task.time_step * scaled(bounds.max_linear_velocity, bounds.max_angular_velocity)
    if np.isfinite(limit).any():
        own = with_rotation_rate(frame_rate[1:], rotation_rate)
        previous = -with_rotation_rate(frame_rate[:-1], rotation_rate.swapaxes(1, 2))
        values = scaled(np.diff(origins, axis=0), rotations)
        terms.append(PoseTerm("velocity bound", later, values, own, previous, -limit, limit))

    start = task.start.pose
    lower = scaled(bounds.min_position - start.position, -bounds.max_rotation)
    upper = scaled(bounds.max_position - start.position, bounds.max_rotation)
    if np.isfinite([lower, upper]).any():
        rotation = (trajectory.orientations * start.rotation.inv()).as_rotvec()
        own = with_rotation_rate(frame_rate, inverse_left_jacobian(rotation))
        terms.append(PoseTerm("pose bound", every, scaled(origins - start.position, rotation), own, None, lower, upper))
    return terms


def into_regions(prepared: PreparedTask, trajectory: Trajectory) -> Trajectory:
    """The trajectory with its first and last pose clipped into the start and goal regions."""
    task, centre = prepared.task, prepared.task.body.center_of_mass
    centres, quaternions = trajectory.centres.copy(), trajectory.orientations.as_quat()
    for step, region in (0, task.start), (-1, task.goal):
        rotation, nominal = trajectory.orientations[step], region.pose
        translation = centres[step] - rotation.apply(centre) - nominal.position
        rotation = (rotation * nominal.rotation.inv()).as_rotvec()
        rotation = np.clip(rotation, -region.orientation_tolerance, region.orientation_tolerance)
        rotation = Rotation.from_rotvec(rotation) * nominal.rotation
        translation = np.clip(translation, -region.position_tolerance, region.position_tolerance)
        centres[step], quaternions[step] = nominal.position + translation + rotation.apply(centre), rotation.as_quat()
    return Trajectory(centres, Rotation.from_quat(quaternions))
