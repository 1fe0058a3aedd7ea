"""One implicit time step with friction, as a small convex problem.

The unknown `x` holds nine displacements over the step: the object's translation and rotation, and the tool's
translation. At contact `k`, `J_k x + offset_k` is the gap `g_k` and the slip `s_k`. The step minimises

    x'Ax / 2 - b'x  +  sum_k  K_k min(g_k, 0)^2 / 2  +  mu_k N_k sqrt(|s_k|^2 + e^2)

`A` and `b` hold inertia, gravity and the tool's spring. Contacts are stiff springs `K_k`, so the pressure under a
face follows from the pose and is nobody's choice. Friction dissipates as much as it can at the normal forces `N_k`,
which are held fixed to keep the problem convex, and then updated until they agree with the springs.
"""

import math
from typing import NamedTuple

from stocs_ros.geometry.arrays import Array
from stocs_ros.mechanics.compiled import compiled

UNKNOWNS = 9
CREEP = 2e-6  # m; the `e` above, about the slip of a sticking contact in one step
NEWTON_ITERATIONS = 30
LINE_SEARCH_ITERATIONS = 12
SETTLED_MOTION = 2e-7  # m; a Newton step that moves no contact farther is the last


class ContactRows(NamedTuple):
    """Room for the contacts of a step. Along the second axis come the normal and then two tangents."""

    jacobians: Array  # (K, 3, 9)
    offsets: Array  # (K, 3)
    stiffness: Array  # (K,)
    friction: Array  # (K,)
    normal_forces: Array  # (K,)
    values: Array  # (K, 3): gap and slip at the present `x`
    changes: Array  # (K, 3): their change along the Newton direction
    duals: Array  # (K, 2): the direction of slip, which is shorter than one where the contact sticks


@compiled
def minimise(matrix: Array, vector: Array, rows: ContactRows, count: int, x: Array, scratch: Array) -> None:
    """Improve `x` in place by Newton's method. `scratch` is (11, 9)."""
    hessian, residual, direction = scratch[:UNKNOWNS], scratch[UNKNOWNS], scratch[UNKNOWNS + 1]
    values, changes, duals = rows.values, rows.changes, rows.duals
    _multiply(rows.jacobians, count, x, values)
    for k in range(count):
        for axis in range(3):
            values[k, axis] += rows.offsets[k, axis]
        slip = _smooth_length(values[k, 1], values[k, 2])
        duals[k, 0], duals[k, 1] = values[k, 1] / slip, values[k, 2] / slip

    for _ in range(NEWTON_ITERATIONS):
        for i in range(UNKNOWNS):
            residual[i] = -vector[i]
            for j in range(UNKNOWNS):
                hessian[i, j] = matrix[i, j]
                residual[i] += matrix[i, j] * x[j]
            direction[i] = -residual[i]
        _add_contacts(rows, count, hessian, direction)
        solve_in_place(hessian, direction, UNKNOWNS)
        _multiply(rows.jacobians, count, direction, changes)

        slope = curvature = 0.0
        for i in range(UNKNOWNS):
            slope += residual[i] * direction[i]
            for j in range(UNKNOWNS):
                curvature += direction[i] * matrix[i, j] * direction[j]
        size = _line_search(rows, count, slope, curvature)

        largest = 0.0
        for k in range(count):
            _update_dual(values, changes, duals, k)
            for axis in range(3):
                values[k, axis] += size * changes[k, axis]
                largest = max(largest, abs(changes[k, axis]))
        for i in range(UNKNOWNS):
            x[i] += size * direction[i]
        if largest < SETTLED_MOTION:
            return


@compiled
def _smooth_length(a: float, b: float) -> float:
    return math.sqrt(a * a + b * b + CREEP * CREEP)


@compiled
def _multiply(jacobians: Array, count: int, x: Array, result: Array) -> None:
    for k in range(count):
        for axis in range(3):
            total = 0.0
            for i in range(UNKNOWNS):
                total += jacobians[k, axis, i] * x[i]
            result[k, axis] = total


@compiled
def _add_contacts(rows: ContactRows, count: int, hessian: Array, descent: Array) -> None:
    """Add the contacts to the Hessian's lower triangle and to the negative gradient.

    The friction term has the primal-dual Hessian of Chan, Golub and Mulet, with which Newton's method crosses
    between sticking and sliding in a few iterations.
    """
    jacobians, values, duals = rows.jacobians, rows.values, rows.duals
    for k in range(count):
        gap, a, b = values[k, 0], values[k, 1], values[k, 2]
        stiffness, slip = rows.stiffness[k] if gap < 0 else 0.0, _smooth_length(a, b)
        drag = rows.friction[k] * rows.normal_forces[k] / slip
        if stiffness == 0 and drag == 0:
            continue
        aa, bb = drag * (1 - duals[k, 0] * a / slip), drag * (1 - duals[k, 1] * b / slip)
        ab = -drag * (duals[k, 0] * b + duals[k, 1] * a) / (2 * slip)
        for i in range(UNKNOWNS):
            normal, first, second = jacobians[k, 0, i], jacobians[k, 1, i], jacobians[k, 2, i]
            descent[i] -= stiffness * gap * normal + drag * (a * first + b * second)
            by_normal, by_first, by_second = stiffness * normal, aa * first + ab * second, ab * first + bb * second
            for j in range(i + 1):
                hessian[i, j] += (
                    by_normal * jacobians[k, 0, j] + by_first * jacobians[k, 1, j] + by_second * jacobians[k, 2, j]
                )


@compiled
def _update_dual(values: Array, changes: Array, duals: Array, k: int) -> None:
    a, b, da, db = values[k, 1], values[k, 2], changes[k, 1], changes[k, 2]
    slip = _smooth_length(a, b)
    growth = (a * da + b * db) / slip
    first, second = (a + da - duals[k, 0] * growth) / slip, (b + db - duals[k, 1] * growth) / slip
    excess = max(math.sqrt(first * first + second * second), 1.0)
    duals[k, 0], duals[k, 1] = first / excess, second / excess


@compiled
def _line_search(rows: ContactRows, count: int, smooth_slope: float, smooth_curvature: float) -> float:
    """The step size, at most one, near which the cost stops falling: Newton's method, kept inside a bracket."""
    values, changes = rows.values, rows.changes
    low, high, size, first_slope = 0.0, 1.0, 0.0, 0.0
    for iteration in range(LINE_SEARCH_ITERATIONS):
        slope, curvature = smooth_slope + size * smooth_curvature, smooth_curvature
        for k in range(count):
            closing, da, db = changes[k, 0], changes[k, 1], changes[k, 2]
            gap, a, b = values[k, 0] + size * closing, values[k, 1] + size * da, values[k, 2] + size * db
            if gap < 0:
                slope += rows.stiffness[k] * gap * closing
                curvature += rows.stiffness[k] * closing * closing
            slip = _smooth_length(a, b)
            growth, limit = (a * da + b * db) / slip, rows.friction[k] * rows.normal_forces[k]
            slope += limit * growth
            curvature += limit * (da * da + db * db - growth * growth) / slip
        if iteration == 0:
            first_slope, size = slope, 1.0
            continue
        if abs(slope) <= 0.1 * abs(first_slope) or (size == 1 and slope < 0):
            break
        low, high = (size, high) if slope < 0 else (low, size)
        size -= slope / curvature
        if not low < size < high:
            size = (low + high) / 2
    return size


@compiled
def solve_in_place(matrix: Array, vector: Array, size: int) -> None:
    """By a Cholesky factorisation of the lower triangle."""
    for i in range(size):
        for j in range(i + 1):
            total = matrix[i, j]
            for k in range(j):
                total -= matrix[i, k] * matrix[j, k]
            matrix[i, j] = math.sqrt(max(total, 1e-12)) if i == j else total / matrix[j, j]
        for k in range(i):
            vector[i] -= matrix[i, k] * vector[k]
        vector[i] /= matrix[i, i]
    for i in range(size - 1, -1, -1):
        for k in range(i + 1, size):
            vector[i] -= matrix[k, i] * vector[k]
        vector[i] /= matrix[i, i]
