"""Whether forces exist that hold a fixed motion, when friction, mass or the centre of mass differ.

Each step is a small non-negative least-squares problem, quick enough to ask hundreds of times.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.optimize import nnls

from stocs_ros.geometry.arrays import Array, norm, unit
from stocs_ros.model.task import GRAVITY, Task
from stocs_ros.stocs.contact_model import wrenches
from stocs_ros.stocs.iterate import Iterate
from stocs_ros.stocs.oracles import IDLE_LOAD

WRONG_WAY_WEIGHT = 10.0  # on friction that does not oppose the slip, against 1 on imbalance


@dataclass(frozen=True)
class Conditions:
    """Values that the world might really have. `mass_ratio` is the true mass over the nominal one.

    `slow` leaves out the inertial wrench: an arm that runs a quasi-dynamic plan slowly gets no help from it.
    """

    environment_friction: float
    manipulator_friction: float
    mass_ratio: float = 1.0
    offset: tuple[float, ...] = (0.0, 0.0, 0.0)
    slow: bool = False

    @classmethod
    def nominal(cls, task: Task) -> Conditions:
        return cls(task.friction.environment, task.friction.manipulator)


@dataclass(frozen=True, eq=False)
class Cones:
    """The cone edges of N contacts, as wrenches (N, D, 6): `pressing + friction * rubbing`."""

    pressing: Array
    rubbing: Array

    @classmethod
    def at(cls, arms: Array, normals: Array, tangents: Array) -> Cones:
        return cls(wrenches(arms, normals)[:, None], wrenches(arms[:, None], tangents))

    def edges(self, friction: float) -> Array:
        """(6, N D)."""
        return (self.pressing + friction * self.rubbing).reshape(-1, 6).T


class StepFeasibility:
    """One step of an iterate, in the object's axes, so that finger cones serve every step."""

    def __init__(self, iterate: Iterate, step: int, reach: float, solved: bool) -> None:
        """Environment contacts count where they carry load, or lie within `reach` radii."""
        model, points, prepared = iterate.model, iterate.points, iterate.problem.prepared
        rows = (points.steps == step) & points.is_contact
        rows &= (model.gaps <= reach) | (points.load > IDLE_LOAD)
        to_body = model.trajectory.matrices[step]
        self._contacts = Cones.at(
            model.arms[rows] @ to_body, points.normals[rows] @ to_body, model.tangents[rows] @ to_body
        )
        self._body_wrench = (model.body_wrench[0, step].reshape(2, 3) @ to_body).ravel()
        self._gravity = np.append(unit(GRAVITY) @ to_body, np.zeros(3))
        self._coordinates, self._radius = prepared.coordinates, prepared.radius
        self._max_force = iterate.problem.task.manipulator.max_force / prepared.weight
        # Friction on an edge that does not oppose the slip is granted only as far as the plan itself leans on it.
        tolerance = prepared.tolerances.slip_aim / prepared.radius
        wrong_way = np.maximum(model.slip_costs[0, rows] / tolerance - 1, 0).ravel()
        self._wrong_way = WRONG_WAY_WEIGHT * tolerance * prepared.radius / prepared.step_travel * wrong_way
        planned = iterate.forces.environment[:, rows].reshape(len(iterate.problem.cases), -1)
        self._granted = float(np.max(planned @ self._wrong_way)) if solved else 0.0

    def shortfall(self, fingers: Cones, conditions: Conditions, effort_cost: float = 0.0) -> float:
        """How far the best forces are from holding the step, as a share of the weight. Zero when they do."""
        touches = self._contacts.edges(conditions.environment_friction)[self._coordinates]
        pushes = fingers.edges(conditions.manipulator_friction)[self._coordinates]
        (rows, first_push), count, sides = touches.shape, *fingers.rubbing.shape[:2]
        first_slack = first_push + pushes.shape[1]
        # Below the balance rows: wrong-way friction and each finger's force limit, with slacks; then effort.
        matrix = np.zeros((rows + count + 2, first_slack + count + 1))
        matrix[:rows, :first_push], matrix[:rows, first_push:first_slack] = touches, pushes
        matrix[rows, :first_push] = self._wrong_way
        matrix[rows + 1 : -1, first_push:first_slack] = np.repeat(np.eye(count), sides, axis=1)
        matrix[rows:-1, first_slack:] = np.eye(count + 1)
        matrix[-1, first_push:first_slack] = effort_cost

        load = (self._gravity if conditions.slow else self._body_wrench).copy()
        load[3:] += wrenches(np.array(conditions.offset) / self._radius, load[:3])[3:]
        limit = min(self._max_force / conditions.mass_ratio, 1e3)
        target = np.concatenate([-load[self._coordinates], [self._granted], [limit] * count, [0]])
        try:
            return float(nnls(matrix, target, maxiter=10 * matrix.shape[1])[1])
        except RuntimeError:  # out of iterations: nothing was shown to hold
            return float(norm(load))


def finger_cones(iterate: Iterate, points: Array, normals: Array) -> Cones:
    """For contacts in the object frame, measured from the centre of mass."""
    problem = iterate.problem
    return Cones.at(points / problem.prepared.radius, normals, problem.finger_tangents(normals))


class ForceFeasibility:
    """Every step of a solved iterate, with its own fingers."""

    def __init__(self, iterate: Iterate) -> None:
        problem, prepared = iterate.problem, iterate.problem.prepared
        reach = prepared.tolerances.gap / prepared.radius
        hand, shape = problem.end_effector, (*iterate.usable_fingers.shape, 3)
        points, normals = np.broadcast_to(hand.points, shape), np.broadcast_to(hand.normals, shape)
        self._steps = [
            (
                StepFeasibility(iterate, step, reach, solved=True),
                finger_cones(iterate, points[step, use], normals[step, use]),
            )
            for step, use in enumerate(iterate.usable_fingers)
        ]
        self.tolerance = prepared.tolerances.balance * 2**0.5  # force and torque together

    def __len__(self) -> int:
        return len(self._steps)

    def shortfall(self, conditions: Conditions) -> float:
        """At the worst step."""
        return max(step.shortfall(fingers, conditions) for step, fingers in self._steps)

    def holds_at(self, step: int, conditions: Conditions) -> bool:
        feasibility, fingers = self._steps[step]
        return feasibility.shortfall(fingers, conditions) <= self.tolerance
