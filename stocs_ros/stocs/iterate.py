"""One iterate of STOCS: a trajectory, its index points, their best forces, and its merit."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np

from stocs_ros.geometry.arrays import Array, Indices, Mask, norm
from stocs_ros.geometry.trajectory import Trajectory
from stocs_ros.stocs.contact_model import ContactModel, Forces
from stocs_ros.stocs.index_set import IndexSet
from stocs_ros.stocs.pose_terms import PoseTerm, pose_terms
from stocs_ros.stocs.problem import Problem
from stocs_ros.stocs.sparse import Block, Numbering, assemble, diagonal, pick, solve_qp

# The merit's weights, against 1 for complementarity. Balance must outweigh it, or no force at all is cheapest.
BALANCE_WEIGHT = 5.0
PENETRATION_WEIGHT = 10.0
BOUND_WEIGHT = 100.0
# Preferences, for each unit of force. They are small, so that they only choose among forces that hold the motion.
EFFORT_COST = 0.002
CONE_EDGE_COST = 0.02
SPREAD_COST = 0.002
PRELOAD_REWARD = 0.01
PRELOAD = 0.2  # weights


class ForceVariables:
    """The force and imbalance variables of one contact model, their rows, and their costs.

    The force problem and the finite problem both build on these.
    """

    def __init__(self, model: ContactModel, usable: Mask, variables: Numbering, rows: Numbering) -> None:
        problem, points = model.problem, model.points
        self.steps = points.steps
        cases, steps, free = len(problem.cases), len(model.trajectory), problem.prepared.free
        self.environment = variables.add(model.edge_costs.shape, points.is_contact[:, None])
        self.fingers = variables.add((cases, *model.finger_wrenches.shape[:-1]), usable[..., None])
        self.surplus, self.deficit = variables.add((2, cases, steps, 6), free)
        self.balance_rows = rows.add((cases, steps, 6), free, 0.0, 0.0)
        least = np.divide(problem.end_effector.least_forces, problem.prepared.weight)
        limited = usable & ((problem.max_force < np.inf) | (least > 0))
        self.limit_rows = rows.add(
            (cases, *usable.shape), limited, np.where(least > 0, least, -np.inf), problem.max_force
        )
        on_face = np.bincount(points.steps, points.springs, steps) > 0
        self.sinking = variables.add((cases, steps, 3), on_face[:, None], -np.inf)
        self.pressure_rows = rows.add((cases, len(points)), points.springs > 0, 0.0, 0.0)

    def blocks(self, model: ContactModel) -> list[Block]:
        """The rows' derivatives by these variables, in which they are linear."""
        return [
            (self.balance_rows[:, self.steps, None], self.environment[..., None], model.edge_wrenches),
            (self.balance_rows[:, :, None, None], self.fingers[..., None], model.finger_wrenches),
            (self.balance_rows, self.surplus, -1.0),
            (self.balance_rows, self.deficit, 1.0),
            (self.limit_rows[..., None], self.fingers, 1.0),
            (self.pressure_rows[..., None], self.environment, 1.0),
            (self.pressure_rows[..., None], self.sinking[:, self.steps], -model.pressure_basis),
        ]

    def linear_costs(self, problem: Problem) -> list[tuple[Indices, Array | float]]:
        return [
            (self.fingers, finger_costs(problem)[0]),
            (self.surplus, BALANCE_WEIGHT),
            (self.deficit, BALANCE_WEIGHT),
        ]

    def square_costs(self, problem: Problem) -> list[tuple[Indices, Array | float]]:
        return [(self.environment, spread_cost(problem)), (self.fingers, finger_costs(problem)[1])]

    def read(self, solution: Array) -> Forces:
        return Forces(*(pick(solution, numbers) for numbers in (self.environment, self.fingers, self.sinking)))


def finger_costs(problem: Problem) -> tuple[Array, Array]:
    """The linear and the square cost (E,) of each finger edge.

    Any push costs effort, and one outside the inner cone costs more. A little force straight along the normal
    is rewarded: it keeps each ball on the object, with friction to spare.
    """
    linear, square = _unit_finger_costs(problem.finger_edges.shape[2] // 2)
    return problem.force_preference * linear, problem.force_preference * square


@cache
def _unit_finger_costs(sides: int) -> tuple[Array, Array]:
    linear = np.repeat([-PRELOAD_REWARD, EFFORT_COST, EFFORT_COST + CONE_EDGE_COST], [1, sides, sides])
    return linear, np.repeat([PRELOAD_REWARD / PRELOAD, SPREAD_COST, SPREAD_COST], [1, sides, sides])


def spread_cost(problem: Problem) -> float:
    """A cost on squares shares the load among the contacts that can bear it."""
    return problem.force_preference * SPREAD_COST


def best_forces(model: ContactModel, usable: Mask) -> Forces:
    """The forces of least merit for fixed poses: a convex problem."""
    variables, rows = Numbering(), Numbering()
    forces = ForceVariables(model, usable, variables, rows)
    needed = rows.vector((forces.balance_rows, -model.body_wrench))
    solution = solve_qp(
        diagonal(variables.vector(*forces.square_costs(model.problem))),
        variables.vector((forces.environment, model.edge_costs), *forces.linear_costs(model.problem)),
        assemble(forces.blocks(model)),
        (rows.lower + needed, rows.upper + needed),
        (variables.lower, variables.upper),
    )
    return forces.read(np.zeros(len(variables)) if solution is None else solution)


@dataclass(frozen=True, eq=False)
class Iterate:
    """Residuals are per step (S,), at the worst load case; lengths are in radii."""

    model: ContactModel
    usable_fingers: Mask
    forces: Forces

    @classmethod
    def at(cls, problem: Problem, trajectory: Trajectory, points: IndexSet) -> Iterate:
        """`points` must have been measured against `trajectory`."""
        model = ContactModel(problem, points, trajectory)
        usable = problem.end_effector.usable(trajectory, problem.task.manipulator.radius, problem.prepared.is_clear)
        return cls(model, usable, best_forces(model, usable))

    @property
    def problem(self) -> Problem:
        return self.model.problem

    @property
    def trajectory(self) -> Trajectory:
        return self.model.trajectory

    @cached_property
    def points(self) -> IndexSet:
        """The index points with their loads."""
        return replace(self.model.points, load=self.forces.environment.sum(axis=2).max(axis=0))

    @property
    def realigned(self) -> Iterate:
        """The same motion with an edge of every cone against its slip, which makes sliding friction exact."""
        return self._realigned or self

    @cached_property
    def _realigned(self) -> Iterate | None:
        """`None` stands for this one. Caching `self` would keep it, and its distance caches, until a collection."""
        if self.problem.task.planar:
            return None
        points = self.points.measured(self.problem.prepared, self.trajectory, realign=True)
        if np.abs(points.headings - self.points.headings).max(initial=0) < 1e-3:
            return None
        return Iterate.at(self.problem, self.trajectory, points)

    @cached_property
    def pose_terms(self) -> list[PoseTerm]:
        return pose_terms(self.problem.prepared, self.trajectory)

    @cached_property
    def imbalance(self) -> Array:
        return self.model.imbalance(self.forces) * self.problem.prepared.free

    @cached_property
    def balance(self) -> Array:
        return np.maximum(norm(self.imbalance[..., :3]), norm(self.imbalance[..., 3:])).max(axis=0)

    @cached_property
    def gap(self) -> Array:
        return self._force_weighted(np.maximum(self.model.gaps, 0)[:, None])

    @cached_property
    def slip(self) -> Array:
        return self._force_weighted(self.model.slip_costs)

    def _force_weighted(self, lengths: Array) -> Array:
        weights, per_step = self.forces.environment, self.model.per_step
        return (per_step((weights * lengths).sum(axis=2).T) / np.maximum(per_step(weights.sum(axis=2).T), 1)).max(
            axis=1
        )

    @cached_property
    def violations(self) -> Array:
        """The weighted 1-norm of each step's violated constraints: the paper's `mu |b|`."""
        model = self.model
        total = model.per_step(np.einsum("ckd,ckd->k", self.forces.environment, model.edge_costs))
        total += BALANCE_WEIGHT * np.abs(self.imbalance).sum(axis=(0, 2)) + PENETRATION_WEIGHT * model.penetration
        for term in self.pose_terms:
            total[term.steps] += BOUND_WEIGHT * term.excess.max(axis=1)
        return total

    @cached_property
    def violation(self) -> float:
        return float(self.violations.sum())

    @cached_property
    def residual(self) -> float:
        """The worst of penetration, gap, slip, balance and bounds at any step, as a share of its tolerance."""
        limits, radius = self.problem.prepared.tolerances, self.problem.prepared.radius
        lengths = self.model.penetration / limits.penetration, self.gap / limits.gap, self.slip / limits.slip_aim
        outside = max(radius, 1.0) * max(term.excess.max() for term in self.pose_terms)
        return float(max(radius * np.max(lengths), self.balance.max() / limits.balance, outside / limits.bound))

    @cached_property
    def merit(self) -> float:
        problem, forces = self.problem, self.forces
        poses = problem.preference * sum(term.weight * np.sum(term.values**2) for term in self.pose_terms) / 2
        linear, square = finger_costs(problem)
        effort = np.sum(forces.fingers * (linear + square * forces.fingers / 2))
        return float(self.violation + poses + effort + spread_cost(problem) * np.sum(forces.environment**2) / 2)
