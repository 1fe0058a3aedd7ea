"""The paper's finite problem P(Y~) over the present index points, as the smooth program that both solvers see.

Lengths are in object radii, and forces in weights. Numbers in brackets are the paper's equations.

Variables, for each step t, each index point y of Y~_t, each manipulator contact c and each cone edge j:

    dq_t             the pose q_t's translation and rotation away from the iterate, within the step's trust radius
    beta_tyj >= 0    the environment's force is z_ty = sum_j beta_tyj (n + mu d_j), so it lies in its cone     (7)
    alpha_tcj >= 0   the manipulator's force is u_tc = sum_j alpha_tcj (n_c + mu_mnp d_j): it only pushes     (5, 7)
    gamma_ty >= 0    a bound on the point's slip
    r_t, p_t, e_t    slacks for balance, penetration and bounds; they make every such problem feasible

With the gap g(q_t, y), and the slip v_ty, which is the point's motion since the step before (3):

    minimise    sum_tyj beta_tyj (g(q_t, y) + p_t + mu (gamma_ty + d_j . v_ty))     complementarity             (4, 8)
                + BALANCE_WEIGHT |r|_1 + PENETRATION_WEIGHT sum p + BOUND_WEIGHT sum e
                + preferences for an even motion, the nominal ends, and small forces inside their cones

    subject to  s_env(q_t, z_t) + s_mnp(q_t, u_t) + gravity - M v_t / dt = r_t      force and torque balance    (6)
                g(q_t, y) + p_t >= 0                                                no penetration              (1)
                gamma_ty + d_j . v_ty >= 0                                          friction opposes the slip   (8)
                u_least <= sum_j alpha_tcj <= u_max                                 the manipulator's limits    (2)
                q_0 in Q_init, q_T in Q_goal, and q_t, v_t in bounds, to within e_t                             (2, 9)

For a stroke, one more constraint takes the pressure under a resting face out of the optimiser's hands. With the
stiffness k_y of each point of the face that touches, and three more variables a_t, b_t:

                sum_j beta_tyj = k_y (a_t + b_t . y)                                an elastic foundation

`M v_t / dt` is left out of a quasi-static task. No term of the complementarity sum is negative, so the sum is zero
exactly when every force acts across no gap and every slipping point has its full friction against it. One term is
added to the paper's: a force that would drive the object costs its work at the iterate (`ContactModel.free_work`).
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from stocs_ros.geometry.arrays import Array, Indices, dot
from stocs_ros.geometry.rotations import left_jacobian
from stocs_ros.stocs.contact_model import ContactModel
from stocs_ros.stocs.iterate import BOUND_WEIGHT, PENETRATION_WEIGHT, ForceVariables, Iterate
from stocs_ros.stocs.oracles import IDLE_LOAD
from stocs_ros.stocs.pose_terms import PoseTerm, pose_terms
from stocs_ros.stocs.sparse import ABSENT, Block, Entries, Numbering, Pattern, assemble, diagonal, pick


@dataclass(frozen=True, eq=False)
class Evaluation:
    """The cost and the constraint rows at one point. `jacobian` holds the entries of the problem's `pattern`."""

    cost: float
    gradient: Array
    rows: Array
    jacobian: Array


class FiniteProblem:
    """Minimise the cost with `variables` and `rows` inside their bounds. `start` is the iterate, and is feasible."""

    def __init__(self, iterate: Iterate, trust_radii: Array) -> None:
        self.iterate, self.problem = iterate, iterate.problem
        model, points, steps = iterate.model, iterate.points, len(iterate.trajectory)
        self.variables, self.rows = variables, rows = Numbering(), Numbering()
        free = self.problem.prepared.free
        self.motions = variables.add((steps, 6), free, -trust_radii[:, None], trust_radii[:, None])
        self.forces = ForceVariables(model, iterate.usable_fingers, variables, rows)
        self.depths, self.excess = variables.add((2, steps))
        # An idle point's slip is priced at its present value, which saves its gamma and D rows.
        self.tracked = (points.steps > 0) & ((points.load > IDLE_LOAD) | (self.problem.settings.oracle == "all"))
        self.gammas = variables.add((len(points),), self.tracked)
        self.gap_rows = rows.add((len(points),))
        self.slip_rows = rows.add(model.slips.shape, self.tracked[:, None])
        self.bound_rows = [
            (
                rows.add(term.values.shape, np.isfinite(term.lower) & free, term.lower),
                rows.add(term.values.shape, np.isfinite(term.upper) & free, -np.inf, term.upper),
            )
            for term in iterate.pose_terms
        ]

        self._linear = variables.vector(
            *self.forces.linear_costs(self.problem), (self.depths, PENETRATION_WEIGHT), (self.excess, BOUND_WEIGHT)
        )
        self._squares = variables.vector(*self.forces.square_costs(self.problem))
        self.start = variables.vector(
            (self.forces.environment, iterate.forces.environment),
            (self.forces.fingers, iterate.forces.fingers),
            (self.forces.sinking, iterate.forces.sinking),
            (self.forces.surplus, np.maximum(iterate.imbalance, 0)),
            (self.forces.deficit, np.maximum(-iterate.imbalance, 0)),
            (self.depths, model.penetration),
            (self.gammas, model.slip_bounds),
        )
        for term in iterate.pose_terms:
            np.maximum.at(self.start, self.excess[term.steps], term.excess.max(axis=1))
        blocks, cost, gradient, values = self._evaluate(
            self.start, model, iterate.pose_terms, np.tile(np.eye(6), (steps, 1, 1))
        )
        self.pattern = Pattern(blocks)
        self.at_start = Evaluation(cost, gradient, values, self.pattern.values(blocks))

    def motion(self, solution: Array) -> Array:
        """Each step's `[translation, rotation]` (S, 6), in radii and radians."""
        return pick(solution, self.motions)

    def evaluate(self, solution: Array) -> Evaluation:
        iterate, prepared = self.iterate, self.problem.prepared
        translations, rotations = np.hsplit(self.motion(solution), 2)
        trajectory = iterate.trajectory.moved(prepared.radius * translations, rotations)
        model = ContactModel(self.problem, iterate.points, trajectory, iterate.model)
        rates = np.tile(np.eye(6), (len(rotations), 1, 1))
        rates[:, 3:, 3:] = left_jacobian(rotations)
        blocks, cost, gradient, values = self._evaluate(solution, model, pose_terms(prepared, trajectory), rates)
        return Evaluation(cost, gradient, values, self.pattern.values(blocks))

    def convex_hessian(self, damping: Array) -> Entries:
        """The Gauss-Newton Hessian of the preferences at `start`, plus a diagonal. The bilinear sum adds nothing."""
        blocks: list[Block] = [diagonal(self._squares + damping)]
        for term in self.iterate.pose_terms:
            scale = (self.problem.preference * term.weight) ** 0.5
            parts = [(self.motions[steps], scale * rate) for steps, rate in term.derivatives if scale]
            blocks += [
                (rows[:, :, None], columns[:, None], left.swapaxes(1, 2) @ right)
                for rows, left in parts
                for columns, right in parts
            ]
        return assemble(blocks)

    def row_steps(self) -> Indices:
        """The step that each row belongs to."""
        steps, points = np.arange(len(self.depths)), self.iterate.points
        parts = [
            (self.forces.balance_rows, steps[:, None]),
            (self.forces.limit_rows, steps[:, None]),
            (self.forces.pressure_rows, points.steps),
            (self.gap_rows, points.steps),
            (self.slip_rows, points.steps[:, None]),
        ]
        for term, sides in zip(self.iterate.pose_terms, self.bound_rows, strict=True):
            parts += [(rows, term.steps[:, None]) for rows in sides]
        return self.rows.vector(*parts).astype(int)

    def _evaluate(
        self, solution: Array, model: ContactModel, terms: list[PoseTerm], rates: Array
    ) -> tuple[list[Block], float, Array, Array]:
        """`rates` (S, 6, 6) turn derivatives by a step's motion into derivatives by its variables."""
        blocks, rows = self._constraints(solution, model, terms, rates)
        cost, gradient = self._cost(solution, model, terms, rates)
        return blocks, cost, gradient, rows

    def _constraints(
        self, solution: Array, model: ContactModel, terms: list[PoseTerm], rates: Array
    ) -> tuple[list[Block], Array]:
        variables, points = self.forces, model.points
        forces, every, previous = variables.read(solution), np.arange(len(rates)), model.trajectory.previous

        def by_motion(rows: Indices, steps: Indices, derivatives: Array) -> Block:
            """Rows (..., n, r) with derivatives (..., n, r, 6) by the motion of `steps` (n,)."""
            return rows[..., None], self.motions[steps][:, None], derivatives @ rates[steps]

        slack = pick(solution, variables.deficit) - pick(solution, variables.surplus)
        tied_pressure = dot(model.pressure_basis, forces.sinking[:, points.steps])
        values = [
            (variables.pressure_rows, forces.environment.sum(axis=-1) - tied_pressure),
            (variables.balance_rows, model.imbalance(forces) + slack),
            (variables.limit_rows, forces.fingers.sum(axis=-1)),
            (self.gap_rows, model.gaps + solution[self.depths][points.steps]),
            (self.slip_rows, model.slips + pick(solution, self.gammas)[:, None]),
        ]
        balance, gap, slip = model.imbalance_derivatives(forces), model.gap_derivatives, model.slip_derivatives
        guard_rows = np.where(points.is_contact, ABSENT, self.gap_rows)
        blocks = [
            *variables.blocks(model),
            by_motion(variables.balance_rows, every, balance[0]),
            by_motion(self.gap_rows[:, None], points.steps, gap[0][:, None]),
            by_motion(guard_rows[:, None], previous[points.steps], gap[1][:, None]),
            by_motion(self.slip_rows, points.steps, slip[0]),
            by_motion(self.slip_rows, previous[points.steps], slip[1]),
            (self.gap_rows, self.depths[points.steps], 1.0),
            (self.slip_rows, self.gammas[:, None], 1.0),
        ]
        if self.problem.prepared.dynamic_gain:
            blocks.append(by_motion(variables.balance_rows, previous, balance[1]))
        for term, sides in zip(terms, self.bound_rows, strict=True):
            excess = self.excess[term.steps][:, None]
            for rows, sign in zip(sides, (1.0, -1.0), strict=True):
                if rows.max() != ABSENT:
                    values.append((rows, term.values + sign * solution[excess]))
                    blocks += [(rows, excess, sign), *(by_motion(rows, *part) for part in term.derivatives)]
        return blocks, self.rows.vector(*values)

    def _cost(self, solution: Array, model: ContactModel, terms: list[PoseTerm], rates: Array) -> tuple[float, Array]:
        points, weights = model.points, pick(solution, self.forces.environment)
        slip_costs = (
            model.friction * (pick(solution, self.gammas)[:, None] + model.slips) + self.iterate.model.free_work
        )
        edge_costs = (model.gaps + solution[self.depths][points.steps])[:, None] + np.where(
            self.tracked[:, None], slip_costs, self.iterate.model.slip_costs
        )
        cost = np.sum(weights * edge_costs) + solution @ (self._linear + self._squares * solution / 2)

        load = weights.sum(axis=(0, 2))
        friction = (model.friction * weights).sum(axis=0) * self.tracked[:, None]
        own, before = (np.einsum("kd,kdw->kw", friction, part) for part in model.slip_derivatives)
        by_motion = model.per_step(own + load[:, None] * model.gap_derivatives[0])
        by_motion[:-1] += model.per_step(before)[1:]
        for term in terms:
            pull = self.problem.preference * term.weight * term.values
            cost += np.sum(pull * term.values) / 2
            for steps, derivative in term.derivatives:
                by_motion[steps] += np.einsum("nr,nrw->nw", pull, derivative)
        gradient = self.variables.vector(
            (self.motions, np.einsum("sr,srw->sw", by_motion, rates)),
            (self.forces.environment, edge_costs),
            (self.depths[points.steps], load),
            (self.gammas, friction.sum(axis=1)),
        )
        return float(cost), gradient + self._linear + self._squares * solution
