"""One convex QP a round: the finite problem, linearised at the iterate, inside its trust region."""

from stocs_ros.geometry.arrays import Array
from stocs_ros.stocs.finite_problem import FiniteProblem
from stocs_ros.stocs.monitor import SolveMonitor
from stocs_ros.stocs.sparse import solve_qp

# Damping keeps poses and forces from moving where nothing asks them to; the linearisation drops their product.
MOTION_DAMPING = 0.05
FORCE_DAMPING = 0.003


def solve(finite: FiniteProblem, monitor: SolveMonitor) -> Array:
    monitor.checkpoint()
    here, variables, rows = finite.at_start, finite.variables, finite.rows
    damping = finite.problem.prepared.slip_scale * variables.vector(
        (finite.motions, MOTION_DAMPING),
        (finite.forces.environment, FORCE_DAMPING),
        (finite.forces.fingers, FORCE_DAMPING),
    )
    step = solve_qp(
        finite.convex_hessian(damping),
        here.gradient,
        finite.pattern.entries(here.jacobian),
        (rows.lower - here.rows, rows.upper - here.rows),
        (variables.lower - finite.start, variables.upper - finite.start),
    )
    return finite.start if step is None else finite.start + step
