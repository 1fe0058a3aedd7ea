"""Small tools for arrays of points."""

from typing import Any

import numpy as np
import open3d as o3d
from numpy.typing import NDArray
from scipy.spatial import KDTree

from stocs_ros.geometry.arrays import Array, Indices, Mask, norm
from stocs_ros.geometry.pose import Pose

GOLDEN_STEP = 0.6180339887498949


def point_cloud(points: Array) -> o3d.geometry.PointCloud:
    return o3d.geometry.PointCloud(o3d.utility.Vector3dVector(np.ascontiguousarray(points, float)))


def search_tree(points: Array) -> KDTree:
    """A tree that is quick to build, for few queries."""
    return KDTree(points, balanced_tree=False, compact_nodes=False)


def is_within(reach: float, points: Array, others: Array) -> Mask:
    """Which of `points` are nearer than `reach` to any of `others`."""
    distances, _ = search_tree(others).query(points, distance_upper_bound=reach)
    return np.isfinite(distances)


def subsample(rows: NDArray[Any], count: int) -> NDArray[Any]:
    """At most `count` rows, spread through the array. Always the same ones.

    Callers choose `count` only to bound their time: hundreds for a share or an outline, thousands for a surface.
    """
    if len(rows) <= count:
        return rows
    # Golden-ratio steps, because even ones would fall in step with the rows of an image.
    fractions = np.arange(count) * GOLDEN_STEP % 1
    return rows[np.sort(fractions * len(rows)).astype(int)]


def mean_distance(points: Array, first: Pose, second: Pose) -> float:
    """How far apart an object's points are at two poses, on average, so that a turn counts too."""
    some = subsample(points, 200)
    return float(norm(first.apply(some) - second.apply(some)).mean())


def group_by(labels: Indices) -> list[Indices]:
    """For each distinct label, in rising order, the positions that hold it."""
    order = np.argsort(labels, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(labels[order])) + 1) if len(order) else []
