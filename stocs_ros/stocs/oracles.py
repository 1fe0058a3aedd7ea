"""Oracles: which object points become index points. The paper's Algorithms 2 and 3."""

from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from stocs_ros.errors import InvalidInputError
from stocs_ros.geometry.arrays import Array, Indices, Mask, dot, tangential, unit
from stocs_ros.geometry.solids.proximity import Samples, least_per_pose
from stocs_ros.geometry.trajectory import Trajectory
from stocs_ros.stocs.contact_model import wrenches
from stocs_ros.stocs.foundation import Foundation
from stocs_ros.stocs.index_set import FORCELESS, IndexSet
from stocs_ros.stocs.problem import Problem

# In object radii.
REACH = 0.3  # the paper's d_max: points farther from the environment are not proposed
UNIQUENESS = 0.05  # the paper's epsilon and d_min
NEAR = 0.01  # an idle point within this gap is kept although nobody proposed it
SMALL_CELL, FINEST_CELL = 0.08, 0.015  # of the point tree: where the search starts to prune, and where it ends

WIDE_TILT = 6.0  # times the spatial disturbance
OUTWARD_BIAS = 1e-4  # breaks ties on a flat face in favour of its corners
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
    """For each step and solid: the closest point, and the closest points under every spatial disturbance.

    The search trades exactness for speed. What it misses, the final check finds.
    """
    prepared, radius, disturbances = problem.prepared, problem.prepared.radius, _disturbances(problem)
    band = np.abs(disturbances).max()

    def disturbed_gaps(found: Samples) -> Array:
        """g(q + n, y) to first order, a row for each disturbance. Ties go to the outermost point."""
        across = tangential(found.arms, found.normals)
        gradients = wrenches(found.arms / radius, found.normals)
        return disturbances @ gradients.T + (found.gaps - OUTWARD_BIAS / radius * dot(across, across))

    def promising(found: Samples) -> Mask:
        least = np.full(len(trajectory), REACH * radius)
        np.minimum.at(least, found.pose, found.gaps)
        # Touching surfaces are tangent, so across a small cell the gap varies by less than its radius.
        lowest = found.gaps - found.radius * np.where(found.radius < SMALL_CELL * radius, 0.5, 1.0)
        near = lowest <= least[found.pose] + band
        if near.any() and 0 < found.radius.mean() < SMALL_CELL * radius:
            gaps = disturbed_gaps(found[near])
            at_best = gaps - (found.gaps - lowest)[near] <= _least_at_each(found.pose[near], gaps)
            near[near] = at_best.any(axis=0)
        return near

    closest: list[IndexSet] = []
    disturbed: list[IndexSet] = []
    for index in prepared.solids_near(trajectory.centres, REACH * radius + band):
        solid = prepared.quick_solid(index)
        found = prepared.tree.search(solid, trajectory.matrices, trajectory.centres, promising, FINEST_CELL * radius)
        gaps = disturbed_gaps(found)
        winners = np.flatnonzero((gaps == _least_at_each(found.pose, gaps)).any(axis=0))
        for chosen, rows in (closest, least_per_pose(found.pose, gaps[0])), (disturbed, winners):
            chosen.append(IndexSet.new(found.pose[rows], index, found[rows].body_points(trajectory.matrices).round(9)))
    return IndexSet.join(*closest), IndexSet.join(*disturbed)


def _disturbances(problem: Problem) -> Array:
    """Rows of `[translation, rotation x radius]` in metres: none, each coordinate both ways, and a few wider tilts."""
    settings, prepared = problem.settings, problem.prepared
    if settings.oracle != "tamvo" or not settings.spatial_disturbance:
        return np.zeros((1, 6))
    # A scanned face is never flat, so small tilts find only its middle. Wider ones find its rim.
    rotations = np.array([[0.0, 1.0, 0.0]] if problem.task.planar else [[1, 1, 0], [1, -1, 0], [1, 0, 1], [0, 1, 1]])
    axes = np.vstack([np.eye(6)[prepared.coordinates], np.hstack([0 * rotations, WIDE_TILT * unit(rotations)])])
    return settings.spatial_disturbance * prepared.radius * np.vstack([np.zeros(6), axes, -axes])


def _least_at_each(pose: Indices, values: Array) -> Array:
    """The least of `values` along the last axis within each pose, repeated to the same shape."""
    first = np.flatnonzero(np.diff(pose, prepend=-1))
    return np.repeat(np.minimum.reduceat(values, first, axis=-1), np.diff(first, append=len(pose)), axis=-1)


def _shared_over_time(points: IndexSet, reach: int, count: int) -> IndexSet:
    """Time smoothing: each point also at the `reach` steps before and after its own."""
    steps = points.steps[:, None] + np.arange(-min(reach, count), min(reach, count) + 1)
    rows, columns = np.nonzero((steps >= 0) & (steps < count))
    shared = replace(points[rows], steps=steps[rows, columns])
    return shared[
        np.unique(np.column_stack([shared.steps, shared.solids, shared.points]), axis=0, return_index=True)[1]
    ]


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
