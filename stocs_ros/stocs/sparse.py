"""Numbering the variables and rows of an optimisation problem, and solving convex QPs with PIQP."""

from collections.abc import Sequence

import numpy as np
import piqp
from scipy import sparse

from stocs_ros.geometry.arrays import Array, Indices, Mask

ABSENT = -1

Block = tuple[Indices, Indices, Array | float]
"""Rows, columns and values that broadcast together. An entry whose row or column is `ABSENT` is left out."""


class Numbering:
    """Hands out consecutive numbers to arrays of variables or rows, and remembers their bounds."""

    def __init__(self) -> None:
        self.lower, self.upper = np.zeros(0), np.zeros(0)

    def __len__(self) -> int:
        return len(self.lower)

    def add(self, present: Mask, lower: Array | float = 0.0, upper: Array | float = np.inf) -> Indices:
        numbers = np.full(present.shape, ABSENT)
        numbers[present] = len(self) + np.arange(np.count_nonzero(present))
        self.lower = np.append(self.lower, np.broadcast_to(lower, present.shape)[present])
        self.upper = np.append(self.upper, np.broadcast_to(upper, present.shape)[present])
        return numbers

    def vector(self, *parts: tuple[Indices, Array | float]) -> Array:
        """One vector that sums the given values at their numbers."""
        numbers = np.concatenate([numbers.ravel() for numbers, _ in parts])
        values = np.concatenate([_filled(values, numbers.shape) for numbers, values in parts])
        return np.bincount(numbers - ABSENT, values, len(self) + 1)[1:].astype(float, copy=False)  # int if empty


def _filled(values: Array | float, shape: tuple[int, ...]) -> Array:
    """`values` broadcast to `shape`, flat."""
    full = np.empty(shape)
    full[...] = values
    return full.ravel()


def pick(vector: Array, numbers: Indices) -> Array:
    """The entries of `vector` at `numbers`, and zero where absent."""
    return np.append(vector, 0.0)[numbers]


class Pattern:
    """Where the entries of some blocks go. Blocks of the same shapes reuse it with new values."""

    def __init__(self, blocks: Sequence[Block], shape: tuple[int, int]) -> None:
        pairs = [np.broadcast_arrays(rows, columns) for rows, columns, _ in blocks]
        rows, columns = (np.concatenate([pair[side].ravel() for pair in pairs]) for side in (0, 1))
        self._present = (rows != ABSENT) & (columns != ABSENT)
        self._shapes = [pair[0].shape for pair in pairs]
        self.rows, self.columns, self.shape = rows[self._present], columns[self._present], shape

    def values(self, blocks: Sequence[Block]) -> Array:
        parts = [_filled(block[2], shape) for block, shape in zip(blocks, self._shapes, strict=True)]
        return np.concatenate(parts)[self._present]

    def matrix(self, values: Array) -> sparse.csr_matrix:
        return sparse.csr_matrix((values, (self.rows, self.columns)), shape=self.shape)


def assemble(blocks: Sequence[Block], shape: tuple[int, int]) -> sparse.csr_matrix:
    pattern = Pattern(blocks, shape)
    return pattern.matrix(pattern.values(blocks))


def solve_qp(
    hessian: sparse.spmatrix,
    gradient: Array,
    matrix: sparse.csr_matrix,
    row_bounds: tuple[Array, Array],
    bounds: tuple[Array, Array],
) -> Array | None:
    """Minimise `x'Hx / 2 + g'x` with `matrix @ x` and `x` inside their bounds. `None` if PIQP finds no point."""
    lower, upper = row_bounds
    equal = lower == upper
    solver = piqp.SparseSolver()
    solver.settings.eps_abs = solver.settings.eps_duality_gap_abs = 1e-6
    solver.settings.eps_rel = solver.settings.eps_duality_gap_rel = 1e-6
    solver.settings.max_iter = 60
    solver.settings.preconditioner_iter = 0  # the problems are scaled already
    equalities, inequalities = matrix[equal].tocsc(), matrix[~equal].tocsc()
    solver.setup(
        hessian.tocsc(), gradient, equalities, lower[equal], inequalities, lower[~equal], upper[~equal], *bounds
    )
    status = solver.solve()
    solution = np.array(solver.result.x)
    usable = status in (piqp.PIQP_SOLVED, piqp.PIQP_MAX_ITER_REACHED) and np.isfinite(solution).all()
    return np.clip(solution, *bounds) if usable else None
