"""Planes in noisy points: found by seeded RANSAC, then fitted by robust least squares."""

from collections.abc import Iterator

import numpy as np
import open3d as o3d

from stocs_ros.geometry.arrays import Array
from stocs_ros.geometry.solids import Plane
from stocs_ros.perception.clouds import point_cloud

BAND = 0.004  # m either side of a plane that holds its inliers: twice the noise of a common depth camera
ALIGNED = np.cos(np.radians(30))  # between the normals of a plane and of a noisy point on it
RANSAC_TRIALS = 120  # enough to find, nine times in ten, a plane that holds just over a quarter of the points
CLEARED = 1.5  # bands from a found plane; its noise must not make a second plane beside it
CAPTURE_RANGE = 5 * BAND  # m by which a rough plane may miss its points
REFITS = 4
TUKEY_CUTOFF = 4  # standard deviations at which a point stops counting
TAIL_CORRECTION = 1.15  # the weights hide the tails, so the weighted deviation is too small by this
LEAST_NOISE = 3e-4  # m; a perfect plane must not shrink the cutoff to nothing


def find_planes(points: Array, normals: Array, most: int, least_points: int, band: float = BAND) -> Iterator[Plane]:
    """Up to `most` planes, the best populated first, each facing as its points' normals do."""
    for _ in range(most):
        if len(points) < max(least_points, 3):
            return
        # Reseeded at each call, and with no early exit for threads to race to, the answer is repeatable.
        o3d.utility.random.seed(0)
        centred = point_cloud(points - points.mean(axis=0))
        equation, inliers = centred.segment_plane(band, 3, RANSAC_TRIALS, probability=1.0)
        normal = equation[:3]
        if len(inliers) < least_points or not normal.any():
            return
        side = np.copysign(1, (normals[inliers] @ normal).sum())
        plane = Plane(points[inliers].mean(axis=0), side * normal)
        # A plane that merely cuts through several things has inliers that face other ways.
        if (normals[inliers] @ plane.normal > ALIGNED).mean() > 0.5:
            yield plane
        rest = np.abs(plane.distance(points)) > CLEARED * band
        points, normals = points[rest], normals[rest]


def refine_plane(plane: Plane, points: Array, normals: Array, weights: Array | float = 1.0) -> tuple[Plane, float]:
    """The plane through the points that lie on `plane` and face its way, and their RMS distance from it."""
    near = (normals @ plane.normal > ALIGNED) & (np.abs(plane.distance(points)) < CAPTURE_RANGE)
    points, weights = points[near], np.broadcast_to(weights, near.shape)[near]
    noise = BAND / 2
    for _ in range(REFITS):
        residuals = plane.distance(points) / (TUKEY_CUTOFF * noise)
        trust = weights * np.maximum(1 - residuals**2, 0) ** 2  # Tukey's biweight
        if np.count_nonzero(trust) < 3:
            break
        trust /= trust.sum()
        middle = trust @ points
        covariance = (points - middle).T * trust @ (points - middle)
        variances, axes = np.linalg.eigh(covariance)
        thinnest = axes[:, 0]
        plane = Plane(middle, np.copysign(1, thinnest @ plane.normal) * thinnest)
        noise = float(np.clip(TAIL_CORRECTION * np.sqrt(abs(variances[0])), LEAST_NOISE, BAND))
    return plane, noise
