"""Whether forces exist that hold a fixed motion, when friction, mass or the centre of mass differ.

Each step is a small non-negative least-squares problem, quick enough to ask hundreds of times.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.optimize import nnls

from stocs_ros.geometry.arrays import Array, Mask, cross, unit
from stocs_ros.model.task import GRAVITY, Task
from stocs_ros.stocs.contact_model import wrenches
from stocs_ros.stocs.iterate import Iterate
from stocs_ros.stocs.oracles import IDLE_LOAD
from stocs_ros.stocs.problem import Problem

WRONG_WAY_WEIGHT = 10.0  # on friction that does not oppose the slip, against 1 on imbalance
NO_FORCE_LIMIT = 1e3  # weights
# The rows after the six of balance: the fingers' effort, wrong-way friction, and each finger's force limit.
EFFORT, WRONG_WAY, FIRST_LIMIT = 6, 7, 8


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
    """The cone edges of N contacts, as wrenches (..., N, D, 6): `pressing + friction * rubbing`."""

    pressing: Array
    rubbing: Array

    @classmethod
    def at(cls, arms: Array, normals: Array, tangents: Array) -> Cones:
        return cls(wrenches(arms, normals)[..., None, :], wrenches(arms[..., None, :], tangents))

    @classmethod
    def of_fingers(cls, problem: Problem, points: Array, normals: Array) -> Cones:
        """For contacts (..., N, 3) in the object frame, measured from the centre of mass."""
        tangents = problem.finger_tangents(normals.reshape(-1, 3))
        return cls.at(
            points / problem.prepared.radius, normals, tangents.reshape(*normals.shape[:-1], *tangents.shape[1:])
        )

    def edges(self, friction: float) -> Array:
        return self.pressing + friction * self.rubbing


def finger_columns(fingers: Cones, friction: float, effort_cost: float = 0.0) -> Array:
    """What a unit force on each edge of N fingers adds to each row of a step's problem (..., N D, 8 + N)."""
    *batch, count, sides, _ = fingers.rubbing.shape
    columns = np.zeros((*batch, count, sides, FIRST_LIMIT + count))
    columns[..., :6], columns[..., EFFORT] = fingers.edges(friction), effort_cost
    columns[..., FIRST_LIMIT:] = np.eye(count)[:, None]
    return columns.reshape(*batch, count * sides, FIRST_LIMIT + count)


class StepFeasibility:
    """One step of an iterate, in the object's axes, so that finger cones serve every step.

    Its *shortfall* is the least `|x @ columns - target|` with `x >= 0`: how far the best forces are from holding the
    step, as a share of the weight. It is zero when they do.
    """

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
        self._radius = prepared.radius
        self._max_force = iterate.problem.task.manipulator.max_force / prepared.weight
        # Friction on an edge that does not oppose the slip is granted only as far as the plan itself leans on it.
        tolerance = prepared.tolerances.slip_aim / prepared.radius
        wrong_way = np.maximum(model.slip_costs[0, rows] / tolerance - 1, 0).ravel()
        self._wrong_way = WRONG_WAY_WEIGHT * tolerance * prepared.radius / prepared.step_travel * wrong_way
        planned = iterate.forces.environment[:, rows].reshape(len(iterate.problem.cases), -1)
        self._granted = float(np.max(planned @ self._wrong_way)) if solved else 0.0

    def columns(self, friction: float, fingers: int) -> Array:
        """Those of the environment's cone edges, and of the slacks. `finger_columns` has the rest."""
        count = len(self._wrong_way)
        columns = np.zeros((count + 1 + fingers, FIRST_LIMIT + fingers))
        columns[:count, :6], columns[:count, WRONG_WAY] = self._contacts.edges(friction).reshape(-1, 6), self._wrong_way
        columns[count:, WRONG_WAY:] = np.eye(1 + fingers)
        return columns

    def target(self, conditions: Conditions, fingers: int) -> Array:
        load = self._gravity if conditions.slow else self._body_wrench
        target = np.full(FIRST_LIMIT + fingers, min(self._max_force / conditions.mass_ratio, NO_FORCE_LIMIT))
        target[:6], target[EFFORT], target[WRONG_WAY] = -load, 0.0, self._granted
        if any(conditions.offset):
            target[3:6] -= cross(np.array(conditions.offset) / self._radius, load[:3])
        return target


def counted_rows(problem: Problem, fingers: int) -> Mask:
    """Whatever keeps a planar object in its plane balances the other three rows."""
    return np.append(problem.prepared.free, np.ones(FIRST_LIMIT - 6 + fingers, bool))


class ForceFeasibility:
    """Every step of a solved iterate, with its own fingers."""

    def __init__(self, iterate: Iterate) -> None:
        problem, prepared = iterate.problem, iterate.problem.prepared
        reach = prepared.tolerances.gap / prepared.radius
        hand, shape = problem.end_effector, (*iterate.usable_fingers.shape, 3)
        points, normals = np.broadcast_to(hand.points, shape), np.broadcast_to(hand.normals, shape)
        self._problem = problem
        self._steps = [StepFeasibility(iterate, step, reach, solved=True) for step in range(len(points))]
        self._fingers = [
            Cones.of_fingers(problem, points[step, use], normals[step, use])
            for step, use in enumerate(iterate.usable_fingers)
        ]
        self._matrices: dict[tuple[int, float, float], Array] = {}
        self.tolerance = prepared.tolerances.balance * 2**0.5  # force and torque together

    def __len__(self) -> int:
        return len(self._steps)

    def shortfall(self, conditions: Conditions) -> float:
        """At the worst step."""
        return max(self._shortfall_at(step, conditions) for step in range(len(self)))

    def holds_at(self, step: int, conditions: Conditions) -> bool:
        return self._shortfall_at(step, conditions) <= self.tolerance

    def _shortfall_at(self, step: int, conditions: Conditions) -> float:
        feasibility, fingers = self._steps[step], self._fingers[step]
        count, key = len(fingers.rubbing), (step, conditions.environment_friction, conditions.manipulator_friction)
        rows = counted_rows(self._problem, count)
        if key not in self._matrices:
            touches = feasibility.columns(conditions.environment_friction, count)
            columns = np.vstack([touches, finger_columns(fingers, conditions.manipulator_friction)])
            self._matrices[key] = np.ascontiguousarray(columns.T[rows])
        matrix, target = self._matrices[key], feasibility.target(conditions, count)[rows]
        try:
            return float(nnls(matrix, target, maxiter=10 * matrix.shape[1])[1])
        except RuntimeError:  # out of iterations: nothing was shown to hold
            return 1.0
