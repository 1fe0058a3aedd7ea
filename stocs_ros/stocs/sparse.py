"""Numbering the variables and rows of an optimisation problem, and solving convex QPs with PIQP."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import piqp
from scipy import sparse

from stocs_ros.geometry.arrays import Array, Indices, Mask

ABSENT = -1
QP_TOLERANCE = 1e-6
QP_ITERATIONS = 60
FIRST_REGULARISATION = 1.0  # it keeps the first point near zero, which saves an iteration or two
FAR_BOUND = 5.0  # weights or radii

Block = tuple[Indices, Indices, Array | float]
"""Rows, columns and values that broadcast together. An entry whose row or column is `ABSENT` is left out."""


class Entries(NamedTuple):
    """A sparse matrix as a list of entries. Those at the same place add up."""

    rows: Indices
    columns: Indices
    values: Array

    def matrix(self, shape: tuple[int, int]) -> sparse.csc_matrix:
        keys = self.columns * shape[0] + self.rows
        order = np.flatnonzero(self.values)
        order = order[keys[order].argsort()]
        keys = keys[order]
        first = np.flatnonzero(keys != np.concatenate([[-1], keys[:-1]]))
        starts = keys[first].searchsorted(shape[0] * np.arange(shape[1] + 1))
        sums = np.add.reduceat(self.values[order], first)
        return sparse.csc_matrix((sums, self.rows[order[first]].astype(np.int32), starts.astype(np.int32)), shape)

    def times(self, vector: Array, row_count: int) -> Array:
        return np.bincount(self.rows, self.values * vector[self.columns], row_count)

    def of_rows(self, wanted: Mask) -> "Entries":
        """Those in the wanted rows, which are numbered anew."""
        kept = wanted[self.rows]
        return Entries((wanted.cumsum() - 1)[self.rows[kept]], self.columns[kept], self.values[kept])


class Numbering:
    """Hands out consecutive numbers to arrays of variables or rows, and remembers their bounds."""

    def __init__(self) -> None:
        self.lower, self.upper = np.zeros(0), np.zeros(0)

    def __len__(self) -> int:
        return len(self.lower)

    def add(
        self,
        shape: tuple[int, ...],
        present: Mask | bool = True,
        lower: Array | float = 0.0,
        upper: Array | float = np.inf,
    ) -> Indices:
        """Numbers in an array of `shape`, to which the other arguments broadcast. `ABSENT` where not `present`."""
        places, numbers = _filled(present, shape, bool).nonzero()[0], _filled(ABSENT, shape, int)
        if len(places):
            numbers[places] = np.arange(len(self), len(self) + len(places))
            self.lower = np.concatenate([self.lower, _filled(lower, shape)[places]])
            self.upper = np.concatenate([self.upper, _filled(upper, shape)[places]])
        return numbers.reshape(shape)

    def vector(self, *parts: tuple[Indices, Array | float]) -> Array:
        """One vector that sums the given values at their numbers."""
        numbers = np.concatenate([numbers.ravel() for numbers, _ in parts])
        values = np.concatenate([_filled(values, numbers.shape) for numbers, values in parts])
        return np.bincount(numbers - ABSENT, values, len(self) + 1)[1:].astype(float, copy=False)  # int if empty


def _filled(values: Array | float, shape: tuple[int, ...], kind: type = float) -> Array:
    """`values` broadcast to `shape`, flat."""
    full: Array = np.empty(shape, kind)
    full[...] = values
    return full.ravel()


def pick(vector: Array, numbers: Indices) -> Array:
    """The entries of `vector` at `numbers`, and zero where absent."""
    return np.concatenate([vector, [0.0]])[numbers]


class Pattern:
    """Where the entries of some blocks go. Blocks of the same shapes reuse it with new values."""

    def __init__(self, blocks: Sequence[Block]) -> None:
        self._shapes = [np.broadcast(rows, columns).shape for rows, columns, _ in blocks]
        rows, columns = self._joined([b[0] for b in blocks], int), self._joined([b[1] for b in blocks], int)
        self._present = np.flatnonzero(np.minimum(rows, columns) != ABSENT)
        self.rows, self.columns = rows[self._present], columns[self._present]

    def values(self, blocks: Sequence[Block]) -> Array:
        return self._joined([block[2] for block in blocks], float)[self._present]

    def entries(self, values: Array) -> Entries:
        return Entries(self.rows, self.columns, values)

    def _joined(self, parts: Sequence[Array | float], kind: type) -> Array:
        return np.concatenate([_filled(part, shape, kind) for part, shape in zip(parts, self._shapes, strict=True)])


def assemble(blocks: Sequence[Block]) -> Entries:
    pattern = Pattern(blocks)
    return pattern.entries(pattern.values(blocks))


def diagonal(values: Array) -> Entries:
    numbers = np.arange(len(values))
    return Entries(numbers, numbers, values)


def solve_qp(
    hessian: Entries, gradient: Array, matrix: Entries, row_bounds: tuple[Array, Array], bounds: tuple[Array, Array]
) -> Array | None:
    """Minimise `x'Hx / 2 + g'x` with `matrix @ x` and `x` inside their bounds. `None` if PIQP finds no point."""
    # A far bound, such as a generous force limit, slows an interior-point solver and seldom binds.
    lower, upper = row_bounds
    far = (upper > np.maximum(lower, 0) + FAR_BOUND) & np.isfinite(upper)
    solution = _solve(hessian, gradient, matrix, (lower, np.where(far, np.inf, upper)), bounds)
    if far.any() and (solution is None or (matrix.times(solution, len(far)) > upper)[far].any()):
        return _solve(hessian, gradient, matrix, row_bounds, bounds)
    return solution


def _solve(
    hessian: Entries, gradient: Array, matrix: Entries, row_bounds: tuple[Array, Array], bounds: tuple[Array, Array]
) -> Array | None:
    (lower, upper), size = row_bounds, len(gradient)
    equal = lower == upper
    bounded = ~equal & (np.isfinite(lower) | np.isfinite(upper))
    solver = piqp.SparseSolver()
    settings = solver.settings
    settings.eps_abs = settings.eps_duality_gap_abs = settings.eps_rel = settings.eps_duality_gap_rel = QP_TOLERANCE
    settings.max_iter = QP_ITERATIONS
    settings.preconditioner_iter = 0  # the problems are scaled already
    settings.rho_init = settings.delta_init = FIRST_REGULARISATION
    equalities, inequalities = (matrix.of_rows(rows).matrix((int(rows.sum()), size)) for rows in (equal, bounded))
    limits = lower[bounded], upper[bounded]
    solver.setup(hessian.matrix((size, size)), gradient, equalities, lower[equal], inequalities, *limits, *bounds)
    status = solver.solve()
    solution = np.array(solver.result.x)
    usable = status in (piqp.PIQP_SOLVED, piqp.PIQP_MAX_ITER_REACHED) and np.isfinite(solution).all()
    return solution.clip(*bounds) if usable else None
