"""Oracles: which object points become index points. The paper's Algorithms 2 and 3."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from stocs_ros.errors import InvalidInputError
from stocs_ros.geometry.arrays import Array, Indices, Mask, cross, dot, unit
from stocs_ros.geometry.solids import Plane, Solid
from stocs_ros.geometry.solids.proximity import Samples, run_edges
from stocs_ros.geometry.trajectory import Trajectory
from stocs_ros.stocs.contact_model import wrenches
from stocs_ros.stocs.foundation import Foundation
from stocs_ros.stocs.index_set import FORCELESS, IndexSet
from stocs_ros.stocs.problem import PLANAR_COORDINATES, PreparedTask, Problem

# In object radii.
REACH = 0.3  # the paper's d_max: points farther from the environment are not proposed
UNIQUENESS = 0.05  # the paper's epsilon and d_min
NEAR = 0.01  # an idle point within this gap is kept although nobody proposed it
SMALL_CELL, FINEST_CELL = 0.08, 0.015  # of the point tree: where the search starts to prune, and where it ends

WIDE_TILT = 6.0  # times the spatial disturbance
OUTWARD_BIAS = 1e-4  # breaks ties on a flat face in favour of its corners
SAME_POINT = 9  # decimals of a metre, so that a point that is found twice compares equal
SUPPORT_NORMAL = 0.9  # the cosine above which a contact is with the support, and not with a wall
IDLE_LOAD = 1e-3  # weights; a point that carries less is idle
MAX_INSTANTIATED = 200_000  # contacts of the plain MPCC, which then needs gigabytes


def select_index_points(problem: Problem, trajectory: Trajectory, kept: IndexSet) -> IndexSet:
    """Add the oracle's points for `trajectory` to `kept`, and let go of those that are far and idle."""
    prepared, oracle = problem.prepared, problem.settings.oracle
    if oracle == "all":
        return (kept if len(kept) else _every_point(problem, len(trajectory))).measured(prepared, trajectory)
    on_face, kept = kept[kept.springs > 0], kept[kept.springs == 0]
    closest, proposed = _closest_points(problem, trajectory)
    if oracle == "mvo":
        proposed = _shared_over_time(closest, len(trajectory), len(trajectory))
    else:
        proposed = _shared_over_time(proposed, problem.settings.time_smoothing, len(trajectory))
    joined = IndexSet.join(closest, kept, proposed)
    rows = np.arange(len(joined))
    is_closest, is_proposed = rows < len(closest), rows >= len(closest) + len(kept)
    joined = joined.measured(prepared, trajectory)
    joined = replace(joined, blend=np.where(_may_not_push(problem, joined), FORCELESS, joined.blend))

    from_final_check = joined.blend < FORCELESS
    essential = is_closest | (joined.load > IDLE_LOAD) | from_final_check
    limit = np.inf if oracle == "mvo" else prepared.radius * np.where(is_proposed, REACH, NEAR)
    wanted = essential | (joined.gaps < limit)
    if problem.foundation is None:
        return _distinct(joined[wanted], essential[wanted], prepared.radius)
    wanted &= essential | joined.is_contact  # the face's own points already keep it out of the support
    on_face = (on_face if len(on_face) else _face_points(problem.foundation)).measured(prepared, trajectory)
    return IndexSet.join(_distinct(joined[wanted], essential[wanted], prepared.radius), on_face)


def _may_not_push(problem: Problem, points: IndexSet) -> Mask:
    """Contacts with something loose, and contacts with the support that would take load off its foundation."""
    barred = problem.prepared.loose[points.solids]
    if (foundation := problem.foundation) is not None:
        barred |= foundation.flat[points.steps] & (points.normals @ foundation.resting.normal > SUPPORT_NORMAL)
    return barred & points.is_contact


def _face_points(foundation: Foundation) -> IndexSet:
    steps, rows = np.nonzero(foundation.springs)
    points = IndexSet.new(steps, foundation.resting.solid, foundation.resting.patch.points[rows])
    return replace(points, springs=foundation.springs[steps, rows])


def _closest_points(problem: Problem, trajectory: Trajectory) -> tuple[IndexSet, IndexSet]:
    """For each step and solid: the closest point, and the closest points under every spatial disturbance."""
    prepared, settings = problem.prepared, problem.settings
    size = settings.spatial_disturbance if settings.oracle == "tamvo" else 0.0
    disturbances = prepared.radius * _disturbances(size, problem.task.planar)
    closest: list[IndexSet] = []
    disturbed: list[IndexSet] = []
    for index in prepared.solids_near(trajectory.centres, REACH * prepared.radius):
        solid = prepared.quick_solid(index, trajectory.centres)
        search = _search_corners if isinstance(solid, Plane) else _search_tree
        steps, points = search(prepared, solid, trajectory, disturbances)
        closest.append(IndexSet.new(steps, index, points[:, 0]))
        disturbed.append(IndexSet.new(steps.repeat(points.shape[1]), index, points.reshape(-1, 3)))
    return IndexSet.join(*closest), IndexSet.join(*disturbed)


def _search_corners(
    prepared: PreparedTask, plane: Any, trajectory: Trajectory, disturbances: Array
) -> tuple[Indices, Array]:
    """`_search_tree` for a plane, where only the corners count, and a disturbance only tilts the way up."""
    corners, radius, band = prepared.tree.corners, prepared.radius, np.abs(disturbances).max()
    tilts = cross(plane.normal, disturbances[:, 3:] / radius)
    tilts = np.vstack([np.zeros(3), tilts[tilts.any(axis=1)]])
    ups, levels = (plane.normal + tilts) @ trajectory.matrices, plane.distance(trajectory.centres)
    steps, points = [], []
    for step in np.flatnonzero(levels < (1 + REACH) * radius):
        heights = ups[step, 0] @ corners
        if levels[step] + (least := heights.min()) <= REACH * radius:
            rows = (heights <= least + band).nonzero()[0]
            near = corners.take(rows, axis=1)
            outward = np.square(near).sum(axis=0) - np.square(heights[rows])
            steps.append(step)
            points.append(near.T[(ups[step] @ near - OUTWARD_BIAS / radius * outward).argmin(axis=1)])
    return np.array(steps, int), np.reshape(points, (len(steps), len(tilts), 3)).round(SAME_POINT)


def _search_tree(
    prepared: PreparedTask, solid: Solid, trajectory: Trajectory, disturbances: Array
) -> tuple[Indices, Array]:
    """The steps (N,) at which the solid is within reach, and at each the closest points (N, disturbances, 3).

    The search trades exactness for speed. What it misses, the final check finds.
    """
    radius, band = prepared.radius, np.abs(disturbances).max()

    def disturbed_gaps(found: Samples) -> Iterator[tuple[int, Array]]:
        """For each step, its first row and g(q + n, y) to first order (disturbances, K). Ties go to the outermost."""
        edges, gradients = run_edges(found.pose), wrenches(found.arms / radius, found.normals)
        gaps = found.gaps - OUTWARD_BIAS * radius * dot(gradients[:, 3:], gradients[:, 3:])
        for first, end in pairwise(edges if len(found) else []):
            yield first, disturbances @ gradients[first:end].T + gaps[first:end]

    def promising(found: Samples) -> Mask:
        least = np.full(len(trajectory), REACH * radius)
        np.minimum.at(least, found.pose, found.gaps)
        # Touching surfaces are tangent, so across a small cell the gap varies by less than its radius.
        doubt = found.radius * np.where(found.radius < SMALL_CELL * radius, 0.5, 1.0)
        near = found.gaps - doubt <= least[found.pose] + band
        if near.any() and 0 < found.radius.mean() < SMALL_CELL * radius:
            behind = [(gaps - gaps.min(axis=1, keepdims=True)).min(axis=0) for _, gaps in disturbed_gaps(found[near])]
            near[near] = np.concatenate(behind) <= doubt[near]
        return near

    found = prepared.tree.search(solid, trajectory.matrices, trajectory.centres, promising, FINEST_CELL * radius)
    rows = np.array([first + gaps.argmin(axis=1) for first, gaps in disturbed_gaps(found)], int)
    rows = rows.reshape(-1, len(disturbances))
    steps = found.pose[rows[:, 0]]
    return steps, (found.arms[rows] @ trajectory.matrices[steps]).round(SAME_POINT)


@cache
def _disturbances(size: float, planar: bool) -> Array:
    """Rows of `[translation, rotation]` in radii and radians: none, each coordinate both ways, and some wider tilts."""
    if not size:
        return np.zeros((1, 6))
    # A scanned face is never flat, so small tilts find only its middle. Wider ones find its rim.
    rotations = np.array([[0.0, 1.0, 0.0]] if planar else [[1, 1, 0], [1, -1, 0], [1, 0, 1], [0, 1, 1]])
    axes = np.eye(6)[PLANAR_COORDINATES] if planar else np.eye(6)
    axes = np.vstack([axes, np.hstack([0 * rotations, WIDE_TILT * unit(rotations)])])
    return size * np.vstack([np.zeros(6), axes, -axes])


def _shared_over_time(points: IndexSet, reach: int, count: int) -> IndexSet:
    """Time smoothing: each point also at the `reach` steps before and after its own, and at each of them once."""
    order = np.lexsort((*points.points.T, points.solids))
    keys = np.column_stack([points.solids, points.points])[order]
    is_new = np.concatenate([[True], (keys[1:] != keys[:-1]).any(axis=1)])[: len(keys)]
    steps = points.steps[order, None] + np.arange(-min(reach, count), min(reach, count) + 1)
    pairs = np.unique((count * (is_new.cumsum()[:, None] - 1) + steps)[(steps >= 0) & (steps < count)])
    rows = order[is_new][pairs // count]
    return IndexSet.new(pairs % count, points.solids[rows], points.points[rows])


def _distinct(points: IndexSet, essential: Mask, radius: float) -> IndexSet:
    """Of two points within the uniqueness distance, keep the essential or the deeper one; of twins, the older."""
    order = np.lexsort((-points.load, ~points.headings.any(axis=1), points.gaps.round(9), ~essential))
    points, essential = points[order], essential[order]
    keys = np.column_stack([points.points / radius, points.steps, points.solids, 100 * points.blend])
    pairs = KDTree(keys).query_pairs(UNIQUENESS, output_type="ndarray")
    twins = (keys[pairs[:, 0]] == keys[pairs[:, 1]]).all(axis=1)
    dropped = np.zeros(len(points), bool)
    dropped[pairs[twins | ~essential[pairs[:, 1]], 1]] = True
    return points[~dropped]


def _every_point(problem: Problem, count: int) -> IndexSet:
    """The plain MPCC: every point, against every solid, at every step."""
    points, solids = problem.prepared.tree.points, len(problem.task.environment)
    if len(points) * solids * count > MAX_INSTANTIATED:
        raise InvalidInputError(
            f"oracle 'all' would make {len(points) * solids * count:,} contacts; the limit is {MAX_INSTANTIATED:,}"
        )
    steps, solid, point = np.indices((count, solids, len(points))).reshape(3, -1)
    return IndexSet.new(steps, solid, points[point])
