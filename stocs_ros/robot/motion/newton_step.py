"""One step of damped least squares towards a tool pose. It is compiled, as a plan takes thousands."""

import math

from stocs_ros.geometry.arrays import Array
from stocs_ros.mechanics.compiled import compiled
from stocs_ros.mechanics.stepping.contact_step import solve_in_place
from stocs_ros.mechanics.stepping.vectors import Vector, add, cross, dot, length, row, scale, unit

LARGEST_STEP = 0.6  # rad; longer steps leap to other branches
DAMPING = 0.02  # times the squared error, so that it fades as the error does


@compiled
def newton_step(
    target: Array, pose: Array, jacobian: Array, scales: Array, weights: Array, wish: Array, joints: Array, work: Array
) -> float:
    """Move `joints` (J,) in place, and return the size of the error before the step.

    Args:
        target: The 4x4 pose that the tool is to have.
        pose: The one that it has at `joints`.
        jacobian: (6, J) there.
        scales: (6,) for the rows of the error and the Jacobian.
        weights: (J,) how readily each joint moves.
        wish: (J,) a step that is taken as far as it leaves the tool alone.
        joints: The positions.
        work: (7, 6) scratch.
    """
    error, count, size = work[6], len(joints), 0.0
    error[0], error[1], error[2] = _rotation_error(target, pose)
    for axis in range(3):
        error[3 + axis] = target[axis, 3] - pose[axis, 3]
    for i in range(6):
        size += (scales[i] * error[i]) ** 2
        for joint in range(count):
            error[i] -= jacobian[i, joint] * wish[joint]
    for i in range(6):
        for j in range(i + 1):
            work[i, j] = (DAMPING * min(size, 1.0) + 1e-9) / scales[i] ** 2 if i == j else 0.0
            for joint in range(count):
                work[i, j] += jacobian[i, joint] * weights[joint] * jacobian[j, joint]
    solve_in_place(work, error, 6)

    longest = LARGEST_STEP
    for joint in range(count):
        longest = max(longest, abs(wish[joint] + weights[joint] * _column_times(jacobian, joint, error)))
    for joint in range(count):
        joints[joint] += (wish[joint] + weights[joint] * _column_times(jacobian, joint, error)) * LARGEST_STEP / longest
    return math.sqrt(size)


@compiled
def _column_times(matrix: Array, column: int, vector: Array) -> float:
    total = 0.0
    for i in range(len(vector)):
        total += matrix[i, column] * vector[i]
    return total


@compiled
def _rotation_error(target: Array, pose: Array) -> Vector:
    """The rotation vector from `pose` to `target`, in world axes."""
    skew_part, trace, widest = (0.0, 0.0, 0.0), 0.0, (0.0, 0.0, 0.0)
    for axis in range(3):
        have, want = row(pose.T, axis), row(target.T, axis)
        skew_part, trace = add(skew_part, cross(have, want)), trace + dot(have, want)
        if length(add(have, want)) > length(widest):
            widest = add(have, want)
    sine, cosine = length(skew_part) / 2, (trace - 1) / 2
    # Half a turn has no skew part. Its axis lies midway between any direction and that direction's image.
    return scale(math.atan2(sine, cosine), unit(widest if cosine < 0 and sine < 1e-6 else skew_part))
