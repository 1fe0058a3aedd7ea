"""Inner solvers. Each takes a few steps on a finite problem, and returns the point it reached."""

from collections.abc import Callable

from stocs_ros.geometry.arrays import Array
from stocs_ros.stocs.finite_problem import FiniteProblem
from stocs_ros.stocs.monitor import SolveMonitor
from stocs_ros.stocs.settings import SolverName

InnerSolver = Callable[[FiniteProblem, SolveMonitor], Array]


def inner_solver(name: SolverName) -> InnerSolver:
    if name == "snopt":
        from stocs_ros.stocs.solvers.snopt import solve  # Drake is loaded only where it is used
    else:
        from stocs_ros.stocs.solvers.sqp import solve
    return solve
