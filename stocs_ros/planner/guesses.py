"""First guesses: ways from the start to the goal, settled onto the environment."""

from collections.abc import Iterator
from itertools import count

import numpy as np
from scipy.spatial.transform import Rotation

from stocs_ros.geometry.arrays import Array, apply, norm, perpendicular, unit
from stocs_ros.geometry.rotations import inverse_left_jacobian, left_jacobian
from stocs_ros.planner.oracles import REACH
from stocs_ros.planner.problem import PLANE_NORMAL, Workpiece
from stocs_ros.planner.trajectory import Trajectory

SETTLING_ROUNDS = 3
TOUCHING = 0.03  # radii


def plain_guesses(workpiece: Workpiece, ends: Trajectory) -> list[Trajectory]:
    """The straight way, which suits pushes and rolls, and the screw motion, which suits arcs and pivots."""
    phase = np.linspace(0, 1, workpiece.task.steps + 1)[:, None]
    guesses = [_interpolated(ends, phase, phase)]
    turn, shift = ends.turns[1], ends.shifts[1]
    if norm(turn) > 0.05:
        along_screw = apply(left_jacobian(phase * turn), phase * (inverse_left_jacobian(turn) @ shift))
        guesses.append(Trajectory(ends.centres[0] + along_screw, guesses[0].rotations))
    return [settled(workpiece, guess) for guess in guesses]


def varied_guesses(workpiece: Workpiece, ends: Trajectory) -> Iterator[Trajectory]:
    """Endless others, always in the same order: turning early or late, swerving, and wobbling."""
    phase = np.linspace(0, 1, workpiece.task.steps + 1)[:, None]
    arch, shift = np.sin(np.pi * phase), ends.shifts[1]
    up = np.array([0.0, 0.0, 1.0])
    side = unit(np.cross(up, shift)) if norm(shift[:2]) > 1e-6 else perpendicular(up)
    free = np.isin(np.arange(6), workpiece.coordinates)
    random = np.random.default_rng(0)
    for attempt in count():
        lead, swerve = random.uniform(-0.3, 0.3), (-1) ** attempt * random.uniform(0, 0.45)
        guess = _interpolated(ends, phase + lead * arch, phase - lead * arch)
        shifts = swerve * norm(shift) * arch * side
        # A pushed object turns to follow its path.
        turns = np.arctan(swerve * np.pi * np.cos(np.pi * phase)) * np.sqrt(arch) * up * random.uniform(0, 1)
        turns += arch * random.normal(0, 0.05, 3)
        yield settled(workpiece, guess.moved(shifts * free[:3], turns * free[3:]))


def _interpolated(ends: Trajectory, shifted: Array, turned: Array) -> Trajectory:
    rotations = Rotation.from_rotvec(turned * ends.turns[1]) * ends.rotations[0]
    return Trajectory(ends.centres[0] + shifted * ends.shifts[1], rotations)


def settled(workpiece: Workpiece, guess: Trajectory) -> Trajectory:
    """Shift the inner steps out of every solid, and onto those that both ends touch."""
    radius, matrices, centres = workpiece.radius, guess.matrices, guess.centres.copy()
    for _ in range(SETTLING_ROUNDS):
        before = centres.copy()
        for solid in workpiece.quick_environment:
            found = workpiece.tree.deepest(solid, matrices, centres, 3 * REACH * radius, slack=0.05 * radius)
            at_ends = np.isin(found.pose, (0, len(guess) - 1))
            holds = np.count_nonzero(at_ends & (found.gaps < TOUCHING * radius)) == 2
            moved = found[~at_ends & (holds | (found.gaps < 0))]
            centres[moved.pose] -= moved.gaps[:, None] * workpiece.flattened(moved.normals)
        if np.abs(centres - before).max() < 0.01 * radius:
            break
    return Trajectory(centres, guess.rotations)
