"""A few major iterations of SNOPT a round, through Drake.

SNOPT's time grows quickly with the number of variables, and its first steps are timid, since it knows no curvature
yet. So it starts where the linearised problem has its solution, and varies only what is in use there or at the
iterate: most cone edges and slacks are zero at both. The plain MPCC gets no such help, as that is contact selection.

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
from stocs_ros.stocs.solvers import sqp
from stocs_ros.stocs.sparse import ABSENT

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
COST_BINDING_SIZE = 50
IN_USE = 1e-4  # an interior-point solver leaves less than this in a variable that is at its bound of zero


class _Bindings:
    """Serves Drake's callbacks from the latest evaluation. Drake knows only the `varied` variables; others are 0."""

    def __init__(self, finite: FiniteProblem, varied: Indices, monitor: SolveMonitor) -> None:
        self.finite, self.varied, self.monitor, self.latest = finite, varied, monitor, finite.at_start
        self.interruption: BaseException | None = None
        self._visited = np.zeros(0)

    def whole(self, values: Array) -> Array:
        solution = np.zeros(len(self.finite.variables))
        solution[self.varied] = values
        return solution

    def visit(self, values: Array) -> None:
        try:
            self.monitor.checkpoint()
            if not np.array_equal(values, self._visited):
                self._visited, self.latest = np.array(values), self.finite.evaluate(self.whole(values))
        except BaseException as error:
            self.interruption = error  # Drake would report it as a bare RuntimeError
            raise

    def cost(self, columns: Indices, _: Any) -> Any:
        """The first binding carries the value; each carries its part of the gradient."""
        value = self.latest.cost if columns[0] == 0 else 0.0
        return AutoDiffXd(COST_SCALE * value, COST_SCALE * self.latest.gradient[self.varied[columns]])

    def constraint(self, rows: Indices, entries: Indices, places: Indices, width: int, _: Any) -> Any:
        dense = np.bincount(places, self.latest.jacobian[entries], len(rows) * width).reshape(-1, width)
        return InitializeAutoDiff(self.latest.rows[rows], dense).ravel()


def solve(finite: FiniteProblem, monitor: SolveMonitor) -> Array:
    start, varied = _warm_start(finite, monitor)
    bindings = _Bindings(finite, varied, monitor)
    program, options = _program(bindings), SolverOptions()
    for name, value in (OPTIONS | {"Time limit": max(monitor.remaining, 1e-3)}).items():
        options.SetOption(SnoptSolver.id(), name, value)
    try:
        values = SnoptSolver().Solve(program, start[varied], options).get_x_val()
    except RuntimeError:
        if bindings.interruption is None:
            raise
        raise bindings.interruption from None
    return bindings.whole(values) if np.isfinite(values).all() else finite.start


def _warm_start(finite: FiniteProblem, monitor: SolveMonitor) -> tuple[Array, Indices]:
    """The first point, and the variables that SNOPT may vary."""
    if finite.problem.settings.oracle == "all":
        return finite.start, np.arange(len(finite.start))
    start, at_zero = sqp.solve(finite, monitor), finite.variables.lower == 0
    unused = at_zero & (np.maximum(start, finite.start) < IN_USE)
    unused[finite.gammas[finite.tracked]] = unused[finite.depths] = False  # a point must stay free to slip
    return np.where(at_zero & (start < IN_USE), 0.0, start), np.flatnonzero(~unused)


def _program(bindings: _Bindings) -> MathematicalProgram:
    finite, varied, pattern = bindings.finite, bindings.varied, bindings.finite.pattern
    program = MathematicalProgram()
    variables = program.NewContinuousVariables(len(varied))
    program.AddBoundingBoxConstraint(finite.variables.lower[varied], finite.variables.upper[varied], variables)
    program.AddVisualizationCallback(bindings.visit, variables)
    for columns in np.array_split(np.arange(len(variables)), 1 + len(variables) // COST_BINDING_SIZE):
        program.AddCost(partial(bindings.cost, columns), variables[columns])

    numbers = np.full(len(finite.variables), ABSENT)
    numbers[varied] = np.arange(len(varied))
    entry_steps = np.where(numbers[pattern.columns] == ABSENT, ABSENT, finite.row_steps()[pattern.rows])
    for step in range(len(finite.motions)):
        bindings.monitor.checkpoint()
        entries = np.flatnonzero(entry_steps == step)
        rows, local_rows = np.unique(pattern.rows[entries], return_inverse=True)
        columns, local_columns = np.unique(numbers[pattern.columns[entries]], return_inverse=True)
        places = local_rows * len(columns) + local_columns
        function = partial(bindings.constraint, rows, entries, places, len(columns))
        binding = program.AddConstraint(function, finite.rows.lower[rows], finite.rows.upper[rows], variables[columns])
        binding.evaluator().SetGradientSparsityPattern(
            np.column_stack(np.divmod(np.unique(places), len(columns))).tolist()
        )
    return program
