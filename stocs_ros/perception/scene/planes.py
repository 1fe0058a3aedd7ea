"""Planes in noisy points: found by seeded RANSAC, then fitted by robust least squares."""

from collections.abc import Iterator

import numpy as np
import open3d as o3d

from stocs_ros.geometry.arrays import Array
from stocs_ros.geometry.solids import Plane
from stocs_ros.perception.clouds import point_cloud

BAND = 0.004  # m either side of a plane
ALIGNED = np.cos(np.radians(30))
RANSAC_TRIALS = 120


def find_planes(points: Array, normals: Array, most: int, least_points: int) -> Iterator[Plane]:
    """Up to `most` planes, the best populated first, each facing as its points' normals do."""
    for _ in range(most):
        if len(points) < max(least_points, 3):
            return
        middle = points.mean(axis=0)
        # Reseeded at each call, and with no early exit for threads to race to, the answer is repeatable.
        o3d.utility.random.seed(0)
        equation, inliers = point_cloud(points - middle).segment_plane(BAND, 3, RANSAC_TRIALS, probability=1.0)
        if len(inliers) < least_points or not equation[:3].any():
            return
        facing = normals[inliers] @ equation[:3]
        plane = Plane(points[inliers].mean(axis=0), np.copysign(1, facing.sum()) * equation[:3])
        if (normals[inliers] @ plane.normal > ALIGNED).mean() > 0.5:
            yield plane
        rest = np.abs(plane.distance(points)) > 1.5 * BAND
        points, normals = points[rest], normals[rest]


def refine_plane(plane: Plane, points: Array, normals: Array, weights: Array | float = 1.0) -> tuple[Plane, float]:
    """The plane through the points that lie on `plane` and face its way, and their RMS distance from it."""
    near = (normals @ plane.normal > ALIGNED) & (np.abs(plane.distance(points)) < 5 * BAND)
    points, weights = points[near], np.broadcast_to(weights, near.shape)[near]
    noise = BAND / 2
    for _ in range(4):
        distance = plane.distance(points)
        trust = weights * np.maximum(1 - (distance / (4 * noise)) ** 2, 0) ** 2  # Tukey's biweight
        if np.count_nonzero(trust) < 3:
            break
        trust /= trust.sum()
        middle = trust @ points
        spreads, axes = np.linalg.eigh((points - middle).T * trust @ (points - middle))
        plane = Plane(middle, np.copysign(1, axes[:, 0] @ plane.normal) * axes[:, 0])
        noise = float(np.clip(1.15 * np.sqrt(abs(spreads[0])), 3e-4, BAND))  # the weights hide the tails
    return plane, noise
