"""A first guess for uneven ground: each pose tilted until the object rests on it."""

import numpy as np

from stocs_ros.geometry.arrays import norm
from stocs_ros.geometry.trajectory import Trajectory
from stocs_ros.stocs.contact_model import ContactModel
from stocs_ros.stocs.index_set import IndexSet
from stocs_ros.stocs.oracles import select_index_points
from stocs_ros.stocs.problem import PreparedTask, Problem
from stocs_ros.stocs.sparse import Numbering, assemble, diagonal, pick, solve_qp

ROUNDS = 4
MOST_TILT = 0.08  # rad a round
DAMPING = 0.1  # against a unit cost on height, so that a pose with nothing under it stays
HEIGHT, TILTS = 2, (3, 4)


def slides_on_uneven_ground(prepared: PreparedTask, straight: Trajectory) -> bool:
    """Whether the ends are tilted alike, and settling has bent the straight way between them up or down."""
    heights = straight.centres[:, HEIGHT]
    bend = heights - np.linspace(heights[0], heights[-1], len(heights))
    tilt = norm(straight.rotations.sum(axis=0)[:2])
    return bool(tilt < ROUNDS * MOST_TILT and np.abs(bend).max() > 0.02 * prepared.radius)


def rested(problem: Problem, guess: Trajectory) -> Trajectory:
    """Lower the centre of mass at every inner step, by height and tilt alone, without entering the environment."""
    free = np.zeros((len(guess), 6), bool)
    free[1:-1, [axis for axis in (HEIGHT, *TILTS) if axis in problem.prepared.coordinates]] = True
    limit = np.where(np.arange(6) == HEIGHT, 1.0, MOST_TILT)
    points = IndexSet.join()
    for _ in range(ROUNDS):
        points = select_index_points(problem, guess, points)
        model, variables, rows = ContactModel(problem, points, guess), Numbering(), Numbering()
        motions = variables.add(free.shape, free, -limit, limit)
        gap_rows = rows.add(model.gaps.shape, free[points.steps, HEIGHT] & (points.normals[:, 2] > 0.5), -model.gaps)
        if not len(rows):
            break
        solution = solve_qp(
            diagonal(np.full(len(variables), DAMPING)),
            variables.vector((motions[:, HEIGHT], np.isin(np.arange(len(guess)), points.steps[gap_rows >= 0]))),
            assemble([(gap_rows[:, None], motions[points.steps], model.gap_derivatives[0])]),
            (rows.lower, rows.upper),
            (variables.lower, variables.upper),
        )
        if solution is None:
            break
        translations, rotations = np.hsplit(pick(solution, motions), 2)
        guess = guess.moved(problem.prepared.radius * translations, rotations)
    return guess
