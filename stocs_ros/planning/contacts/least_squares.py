"""Many small non-negative least-squares problems that share most of their columns, compiled.

It is Lawson and Hanson's active-set method. Each problem starts from the solution of the one before, which for
neighbouring patches leaves a few pivots, where SciPy's `nnls` would begin from nothing.
"""

import numpy as np

from stocs_ros.geometry.arrays import Array, Indices
from stocs_ros.mechanics.compiled import compiled

MOST_PIVOTS = 100  # a guard against cycling; what has been reached by then is an upper bound
LEAST_SLOPE = 1e-9
DEPENDENT = 1e-7  # the length of a column's part that the others do not span


def residuals(shared: Array, own: Array, target: Array) -> Array:
    """For each p, the least `|x @ A - target|` with `x >= 0`, where A stacks `shared` (N, M) on `own[p]` (K, M)."""
    size, found = len(target), np.empty(len(own))
    columns = np.ascontiguousarray(np.vstack([shared, np.zeros(own.shape[1:])]))
    work = (
        np.zeros(size, np.int64),
        np.zeros(size),
        np.zeros(size),
        np.zeros((size + 1, size)),
        np.zeros((size, size + 1)),
    )
    _solve_each(columns, np.ascontiguousarray(own), np.ascontiguousarray(target), *work, found)
    return found


@compiled
def _solve_each(
    columns: Array, own: Array, target: Array, active: Indices, x: Array, trial: Array, q: Array, r: Array, found: Array
) -> None:
    """`active` lists the columns in use, and `x` their weights."""
    size, first_own, count = len(target), len(columns) - own.shape[1], 0
    for problem in range(len(own)):
        for k in range(own.shape[1]):
            for i in range(size):
                columns[first_own + k, i] = own[problem, k, i]
        for _ in range(MOST_PIVOTS):
            count = _descend(columns, target, active, count, x, trial, q, r)
            entering, steepest = -1, LEAST_SLOPE
            for k in range(len(columns)):
                slope = 0.0
                for i in range(size):
                    slope += columns[k, i] * q[count, i]
                if slope > steepest:
                    entering, steepest = k, slope
            found[problem] = _length(q, count)
            if entering < 0 or count == size:
                break
            active[count], x[count] = entering, 0.0
            count += 1


@compiled
def _descend(
    columns: Array, target: Array, active: Indices, count: int, x: Array, trial: Array, q: Array, r: Array
) -> int:
    """Move `x` to the least-squares solution, dropping columns whose weight reaches zero. Returns how many stay."""
    while True:
        leaving, share = _least_squares(columns, target, active, count, trial, q, r), 0.0
        if leaving < 0:
            share = 1.0
            for k in range(count):
                if trial[k] < 0 and x[k] < share * (x[k] - trial[k]):
                    leaving, share = k, x[k] / (x[k] - trial[k])
        for k in range(count):
            x[k] += share * (trial[k] - x[k])
        if leaving < 0:
            return count
        count -= 1
        active[leaving], x[leaving] = active[count], x[count]


@compiled
def _least_squares(columns: Array, target: Array, active: Indices, count: int, x: Array, q: Array, r: Array) -> int:
    """By Gram-Schmidt, which leaves the residual in `q[count]`. Returns a dependent column's place, or else -1."""
    size = len(target)
    for k in range(count + 1):
        for i in range(size):
            q[k, i] = columns[active[k], i] if k < count else target[i]
    for k in range(count):
        r[k, k] = _length(q, k)
        if r[k, k] < DEPENDENT:
            return k
        for i in range(size):
            q[k, i] /= r[k, k]
        for later in range(k + 1, count + 1):
            overlap = 0.0
            for i in range(size):
                overlap += q[k, i] * q[later, i]
            for i in range(size):
                q[later, i] -= overlap * q[k, i]
            r[k, later] = overlap
    for k in range(count - 1, -1, -1):
        rest = r[k, count]
        for later in range(k + 1, count):
            rest -= r[k, later] * x[later]
        x[k] = rest / r[k, k]
    return -1


@compiled
def _length(rows: Array, row: int) -> float:
    total = 0.0
    for i in range(rows.shape[1]):
        total += rows[row, i] ** 2
    return total**0.5
