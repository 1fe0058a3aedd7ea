"""Small tools for arrays of points."""

from typing import Any

import numpy as np
import open3d as o3d
from numpy.typing import NDArray
from scipy.spatial import KDTree

from stocs_ros.geometry.arrays import Array


def point_cloud(points: Array) -> o3d.geometry.PointCloud:
    return o3d.geometry.PointCloud(o3d.utility.Vector3dVector(np.ascontiguousarray(points, float)))


def search_tree(points: Array) -> KDTree:
    """A tree that is quick to build, for few queries."""
    return KDTree(points, balanced_tree=False, compact_nodes=False)


def subsample(rows: NDArray[Any], count: int) -> NDArray[Any]:
    """At most `count` rows, spread through the array. Always the same ones."""
    if len(rows) <= count:
        return rows
    # Golden-ratio steps, because even ones would fall in step with the rows of an image.
    return rows[np.sort(np.arange(count) * 0.6180339887498949 % 1 * len(rows)).astype(int)]
