"""A few major iterations of SNOPT a round, through Drake.

Drake wants dense derivatives from each binding, so the problem is cut into small bindings, one a step. All of
them read one vectorised evaluation, which the visualization callback triggers: Drake calls that with the
whole point before it evaluates anything there.
"""

from functools import partial
from typing import Any

import numpy as np
from pydrake.autodiffutils import AutoDiffXd, InitializeAutoDiff
from pydrake.solvers import MathematicalProgram, SnoptSolver, SolverOptions

from stocs_ros.geometry.arrays import Array, Indices
from stocs_ros.stocs.finite_problem import FiniteProblem
from stocs_ros.stocs.monitor import SolveMonitor

OPTIONS = {
    "Major iterations limit": 5,
    "Major optimality tolerance": 1e-4,
    "Major feasibility tolerance": 1e-6,
    "Iterations limit": 100_000,
    "Minor iterations limit": 2000,
    "Linesearch tolerance": 0.99,
    "Scale option": 0,
    "Verify level": -1,
    "Timing level": 3,  # without it SNOPT ignores its time limit, the only stop between two evaluations
}
COST_SCALE = 30.0  # SNOPT's first Hessian is the identity, so this sets how bold its first steps are
COST_BINDING_SIZE = 100


class _Bindings:
    """Serves Drake's callbacks from the latest evaluation."""

    def __init__(self, finite: FiniteProblem, monitor: SolveMonitor) -> None:
        self.finite, self.monitor, self.latest = finite, monitor, finite.at_start
        self.interruption: BaseException | None = None

    def visit(self, solution: Array) -> None:
        try:
            self.monitor.checkpoint()
            self.latest = self.finite.evaluate(np.array(solution))
        except BaseException as error:
            self.interruption = error  # Drake would report it as a bare RuntimeError
            raise

    def cost(self, columns: Indices, _: Any) -> Any:
        """The first binding carries the value; each carries its part of the gradient."""
        value = self.latest.cost if columns[0] == 0 else 0.0
        return AutoDiffXd(COST_SCALE * value, COST_SCALE * self.latest.gradient[columns])

    def constraint(self, rows: Indices, entries: Indices, places: Indices, width: int, _: Any) -> Any:
        dense = np.bincount(places, self.latest.jacobian[entries], len(rows) * width).reshape(-1, width)
        return InitializeAutoDiff(self.latest.rows[rows], dense).ravel()


def solve(finite: FiniteProblem, monitor: SolveMonitor) -> Array:
    bindings, pattern = _Bindings(finite, monitor), finite.pattern
    program = MathematicalProgram()
    variables = program.NewContinuousVariables(len(finite.variables))
    program.AddBoundingBoxConstraint(finite.variables.lower, finite.variables.upper, variables)
    program.AddVisualizationCallback(bindings.visit, variables)
    for columns in np.array_split(np.arange(len(variables)), 1 + len(variables) // COST_BINDING_SIZE):
        program.AddCost(partial(bindings.cost, columns), variables[columns])

    row_steps = finite.row_steps()
    for step in np.unique(row_steps):
        monitor.checkpoint()
        entries = np.flatnonzero(row_steps[pattern.rows] == step)
        rows, local_rows = np.unique(pattern.rows[entries], return_inverse=True)
        columns, local_columns = np.unique(pattern.columns[entries], return_inverse=True)
        places = local_rows * len(columns) + local_columns
        function = partial(bindings.constraint, rows, entries, places, len(columns))
        binding = program.AddConstraint(function, finite.rows.lower[rows], finite.rows.upper[rows], variables[columns])
        binding.evaluator().SetGradientSparsityPattern(
            np.column_stack(np.divmod(np.unique(places), len(columns))).tolist()
        )

    options = SolverOptions()
    for name, value in (OPTIONS | {"Time limit": max(monitor.remaining, 1e-3)}).items():
        options.SetOption(SnoptSolver.id(), name, value)
    try:
        solution = SnoptSolver().Solve(program, finite.start, options).get_x_val()
    except RuntimeError:
        if bindings.interruption is None:
            raise
        raise bindings.interruption from None
    return solution if np.isfinite(solution).all() else finite.start
