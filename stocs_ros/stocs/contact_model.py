"""The mechanics of one trajectory: gaps, slip, and the wrench that each cone edge exerts.

Lengths are in object radii and forces in weights. A contact's force is `sum_j beta_j (n + mu d_j)` with
`beta >= 0`. Derivatives are with respect to a step's motion `[translation, rotation]`, both in world axes.

Array axes: C load cases, S steps, K index points, D cone sides, M fingers, E finger edges.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from stocs_ros.geometry.arrays import Array, apply, dot, skew, unit
from stocs_ros.geometry.rotations import inverse_left_jacobian
from stocs_ros.geometry.trajectory import Trajectory
from stocs_ros.model.task import GRAVITY
from stocs_ros.stocs.index_set import IndexSet
from stocs_ros.stocs.problem import Problem

CHORD_WORK = 0.01  # of a step's travel: straight steps over a curved surface seem to leave it by this much


@dataclass(frozen=True, eq=False)
class Forces:
    """Weights of the cone edges: (C, K, D) for the environment and (C, S, M, E) for the fingers.

    `sinking` (C, S, 3) is the affine function over a resting face to which its pressure is tied.
    """

    environment: Array
    fingers: Array
    sinking: Array


def wrenches(arms: Array, forces: Array) -> Array:
    """[f, r x f] on the last axis. It is also the derivative of `f . (a point at r)`."""
    result = np.empty((*np.broadcast(arms, forces).shape[:-1], 6))
    result[..., :3] = forces
    for axis, i, j in (3, 1, 2), (4, 2, 0), (5, 0, 1):
        result[..., axis] = arms[..., i] * forces[..., j] - arms[..., j] * forces[..., i]
    return result


class ContactModel:
    """The index points of `problem` along `trajectory`.

    The environment is taken as flat at each point: the tangent plane found at the trajectory `measured_at`.
    """

    def __init__(
        self, problem: Problem, points: IndexSet, trajectory: Trajectory, measured_at: ContactModel | None = None
    ) -> None:
        self.problem, self.points, self.trajectory = problem, points, trajectory
        prepared = problem.prepared
        self.radius = prepared.radius
        self.friction = np.array([case.friction for case in problem.cases])[:, None, None]
        arms, previous_arms = points.arms(trajectory)
        self.arms, self.previous_arms = arms / self.radius, previous_arms / self.radius
        self.motion = trajectory.translations[points.steps] / self.radius + self.arms - self.previous_arms
        self.tangents: Array = (
            measured_at.tangents if measured_at else prepared.tangents(points.normals, points.headings, problem.sides)
        )
        self.gaps = points.gaps / self.radius
        if measured_at:
            moved = (trajectory.centres - measured_at.trajectory.centres)[points.steps] / self.radius
            moved += self.arms - measured_at.arms - (1 - points.blend[:, None]) * (self.motion - measured_at.motion)
            self.gaps = self.gaps + dot(points.normals, moved)

    @cached_property
    def gap_derivatives(self) -> tuple[Array, Array]:
        """(K, 6), by the point's own step and by the one before."""
        normals, blend = self.points.normals, self.points.blend[:, None]
        return wrenches(self.arms, blend * normals), wrenches(self.previous_arms, (1 - blend) * normals)

    @cached_property
    def penetration(self) -> Array:
        """The deepest index point of each step (S,)."""
        depth = np.zeros(len(self.trajectory))
        np.maximum.at(depth, self.points.steps, -self.gaps)
        return depth

    @cached_property
    def slips(self) -> Array:
        """`d_j . s` (K, D): how far each point moved along each friction direction since the previous step."""
        return dot(self.tangents, self.motion[:, None])

    @cached_property
    def slip_derivatives(self) -> tuple[Array, Array]:
        """(K, D, 6), by the point's own step and by the one before."""
        return wrenches(self.arms[:, None], self.tangents), -wrenches(self.previous_arms[:, None], self.tangents)

    @cached_property
    def slip_bounds(self) -> Array:
        """The paper's gamma (K,), at its least: `gamma + d_j . s >= 0`."""
        return (-self.slips).max(axis=1)

    @cached_property
    def slip_costs(self) -> Array:
        """`mu (gamma + d_j . s)` (C, K, D), plus `free_work`: zero on the edges that oppose the slip, if any."""
        return self.friction * (self.slip_bounds[:, None] + self.slips) + self.free_work

    @cached_property
    def free_work(self) -> Array:
        """The work (C, K, 1) that a unit normal force would put into the object, with its friction against the slip.

        A point that has just grazed past a corner touches it, with a normal along the motion. The paper's conditions
        would let that corner drive the object.
        """
        leaving = dot(self.points.normals, self.motion) - CHORD_WORK * self.problem.prepared.step_travel / self.radius
        return np.maximum(leaving[:, None] - self.friction * self.slip_bounds[:, None], 0)

    @cached_property
    def edge_costs(self) -> Array:
        """What a unit force on each edge adds to the complementarity sum (C, K, D)."""
        return (self.gaps + self.penetration[self.points.steps])[:, None] + self.slip_costs

    @cached_property
    def edge_wrenches(self) -> Array:
        """(C, K, D, 6), about the centre of mass."""
        return wrenches(self.arms[:, None], self.points.normals[:, None] + self.friction[..., None] * self.tangents)

    @cached_property
    def pressure_basis(self) -> Array:
        """(K, 3). A foundation point's normal force is this times its step's `sinking`."""
        foundation, points = self.problem.foundation, self.points
        if foundation is None:
            return np.zeros((len(points), 3))
        places = points.points @ foundation.resting.patch.axes[:2].T / self.radius
        return points.springs[:, None] * np.column_stack([np.ones(len(points)), places])

    @cached_property
    def finger_wrenches(self) -> Array:
        """(S, M, E, 6), about the centre of mass."""
        in_body = wrenches(self.problem.end_effector.points[:, :, None] / self.radius, self.problem.finger_edges)
        in_world = in_body.reshape(len(in_body), -1, 3) @ self.trajectory.matrices.swapaxes(1, 2)
        return in_world.reshape(len(self.trajectory), *in_body.shape[1:])

    @cached_property
    def body_wrench(self) -> Array:
        """Gravity, less `M v / dt` where the task is quasi-dynamic (C, S, 6)."""
        wrench = wrenches(self._offsets, self._body_force)
        wrench[..., 3:] -= apply(self._inertia, self.trajectory.rotations)
        return wrench

    def imbalance(self, forces: Forces) -> Array:
        """The net wrench on the object (C, S, 6), which a valid plan makes zero."""
        at_points = np.einsum("ckd,ckdw->kcw", forces.environment, self.edge_wrenches)
        return self.body_wrench + self._finger_wrench(forces) + self.per_step(at_points).swapaxes(0, 1)

    def imbalance_derivatives(self, forces: Forces) -> tuple[Array, Array]:
        """(C, S, 6, 6), by each step's own motion and by that of the one before."""
        rotations, inertia = self.trajectory.rotations, self._inertia
        own, previous = np.zeros((2, *self.body_wrench.shape, 6))
        gain = self.problem.prepared.dynamic_gain * self.radius
        previous[..., :3, :3], previous[..., 3:, :3] = gain * np.eye(3), gain * skew(self._offsets)
        own[..., :3] = -previous[..., :3]
        rotation_rate = inverse_left_jacobian(rotations)
        previous[..., 3:, 3:] = inertia @ rotation_rate.swapaxes(1, 2)

        # Fingers turn with the object; environment forces and gravity keep their direction as their arms turn.
        finger = self._finger_wrench(forces)
        contact_forces = np.einsum("ckd,ckdw->kcw", forces.environment, self.edge_wrenches[..., :3])
        own[..., :3, 3:] = -skew(finger[..., :3])
        own[..., 3:, 3:] = (
            self.per_step(skew(contact_forces) @ skew(self.arms)[:, None]).swapaxes(0, 1)
            - skew(finger[..., 3:])
            + skew(self._body_force) @ skew(self._offsets)
            + skew(apply(inertia, rotations))
            - inertia @ (skew(rotations) + rotation_rate)
        )
        return own, previous

    def per_step(self, values: Array) -> Array:
        """Sum the index points' values (K, ...) into their steps (S, ...)."""
        size, count = math.prod(values.shape[1:]), len(self.trajectory)
        places = size * self.points.steps[:, None] + np.arange(size)
        sums = np.bincount(places.ravel(), values.ravel(), size * count)
        return sums.reshape(count, *values.shape[1:]).astype(float, copy=False)  # int if there are no points

    def _finger_wrench(self, forces: Forces) -> Array:
        return np.einsum("csme,smew->csw", forces.fingers, self.finger_wrenches)

    @cached_property
    def _offsets(self) -> Array:
        offsets = np.array([case.offset for case in self.problem.cases]) / self.radius
        return apply(self.trajectory.matrices, offsets[:, None])

    @cached_property
    def _body_force(self) -> Array:
        return unit(GRAVITY) - self.problem.prepared.dynamic_gain * self.trajectory.translations

    @cached_property
    def _inertia(self) -> Array:
        """The inertial torque for each radian turned in one step (S, 3, 3)."""
        body, matrices = self.problem.task.body, self.trajectory.matrices
        scale = self.problem.prepared.dynamic_gain / (body.mass * self.radius)
        return scale * (matrices @ body.inertia @ matrices.swapaxes(1, 2))
