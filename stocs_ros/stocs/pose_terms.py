"""What depends on the poses alone: regions, bounds, and the preference for an even, nominal motion."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from stocs_ros.geometry.arrays import Array, Indices, skew
from stocs_ros.geometry.rotations import inverse_left_jacobian, rotation_between, turned
from stocs_ros.geometry.trajectory import Trajectory
from stocs_ros.stocs.problem import PreparedTask

# The start is where the object is, so leaving it costs most. An even motion only breaks ties.
START_WEIGHT = 30.0
GOAL_WEIGHT = 5.0
MOTION_WEIGHT = 0.02
REFERENCE_WEIGHT = 5.0
UNBOUNDED = np.full(6, np.inf)


@dataclass(frozen=True, eq=False)
class PoseTerm:
    """A translation and a rotation vector (n, 6) at each of `steps`, in radii and radians.

    They must stay from `lower` to `upper`, and cost `weight / 2` times their squares. They are measured from a fixed
    pose, or from the step before if `is_velocity`. The translation is that of the centre of mass, or else of the
    body point to which `levers` (S, 3) lead from there.
    """

    name: str
    steps: Indices
    values: Array
    lower: Array
    upper: Array
    weight: float = 0.0
    levers: Array | None = None
    is_velocity: bool = False

    @cached_property
    def excess(self) -> Array:
        return np.maximum(np.maximum(self.lower - self.values, self.values - self.upper), 0)

    @cached_property
    def derivatives(self) -> list[tuple[Indices, Array]]:
        """The steps that the values depend on, each with the derivatives (n, 6, 6) by its motion."""
        rotation_rate = inverse_left_jacobian(self.values[:, 3:])
        derivatives = [(self.steps, self._rate(self.steps, rotation_rate))]
        if self.is_velocity:
            derivatives.append((self.steps - 1, -self._rate(self.steps - 1, rotation_rate.swapaxes(1, 2))))
        return derivatives

    def _rate(self, steps: Indices, rotation_rate: Array) -> Array:
        rate = np.zeros((len(steps), 6, 6))
        rate[:, :3, :3], rate[:, 3:, 3:] = np.eye(3), rotation_rate
        if self.levers is not None:
            rate[:, :3, 3:] = -skew(self.levers[steps])
        return rate


def pose_terms(prepared: PreparedTask, trajectory: Trajectory) -> list[PoseTerm]:
    """The start and goal regions, the motion between steps, and those bounds that the task sets."""
    task, radius, bounds = prepared.task, prepared.radius, prepared.task.bounds
    every, quaternions = np.arange(len(trajectory)), trajectory.quaternions
    to_origin = -trajectory.matrices @ task.body.center_of_mass
    origins, levers, later = trajectory.centres + to_origin, to_origin / radius, every[1:]

    def scaled(lengths: Array, angles: Array) -> Array:
        return np.concatenate([lengths / radius, angles], axis=-1)

    terms = []
    for name, region, steps, weight in (
        ("start", task.start, every[:1], START_WEIGHT),
        ("goal", task.goal, every[-1:], GOAL_WEIGHT),
    ):
        rotation = rotation_between(region.pose.orientation, quaternions[steps])
        values = scaled(origins[steps] - region.pose.position, rotation)
        limit = scaled(region.position_tolerance, region.orientation_tolerance)
        terms.append(PoseTerm(f"{name} region", steps, values, -limit, limit, weight, levers))

    if (reference := prepared.reference) is None:
        values = scaled(trajectory.translations, trajectory.rotations)[1:]
        weight = MOTION_WEIGHT * radius / prepared.step_travel
        terms.append(PoseTerm("motion", later, values, -UNBOUNDED, UNBOUNDED, weight, is_velocity=True))
    else:
        values = scaled(trajectory.centres - reference.centres, rotation_between(reference.quaternions, quaternions))
        terms.append(PoseTerm("reference", later, values[1:], -UNBOUNDED, UNBOUNDED, REFERENCE_WEIGHT))

    limit = task.time_step * scaled(bounds.max_linear_velocity, bounds.max_angular_velocity)
    if np.isfinite(limit).any():
        values = scaled(np.diff(origins, axis=0), trajectory.rotations[1:])
        terms.append(PoseTerm("velocity bound", later, values, -limit, limit, levers=levers, is_velocity=True))

    start = task.start.pose
    lower = scaled(bounds.min_position - start.position, -bounds.max_rotation)
    upper = scaled(bounds.max_position - start.position, bounds.max_rotation)
    if np.isfinite([lower, upper]).any():
        values = scaled(origins - start.position, rotation_between(start.orientation, quaternions))
        terms.append(PoseTerm("pose bound", every, values, lower, upper, levers=levers))
    return terms


def into_regions(prepared: PreparedTask, trajectory: Trajectory) -> Trajectory:
    """The trajectory with its first and last pose clipped into the start and goal regions."""
    task, centre, ends = prepared.task, prepared.task.body.center_of_mass, [0, -1]
    regions = task.start, task.goal
    nominal = np.array([region.pose.orientation for region in regions])
    room = np.array([region.orientation_tolerance for region in regions])
    quaternions = trajectory.quaternions.copy()
    quaternions[ends] = turned(nominal, rotation_between(nominal, quaternions[ends]).clip(-room, room))
    clipped = Trajectory.from_quaternions(trajectory.centres.copy(), quaternions)
    for step, region in zip(ends, regions, strict=True):
        translation = trajectory.centres[step] - trajectory.matrices[step] @ centre - region.pose.position
        translation = translation.clip(-region.position_tolerance, region.position_tolerance)
        clipped.centres[step] = region.pose.position + translation + clipped.matrices[step] @ centre
    return clipped
