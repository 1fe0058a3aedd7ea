"""The ground: the plane that the object stands on, be it a table, a shelf or the bottom of a bin."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from stocs_ros.geometry.arrays import Array, Mask, dot
from stocs_ros.geometry.pose import Pose
from stocs_ros.geometry.solids import Plane
from stocs_ros.perception.capture.observation import Observation
from stocs_ros.perception.clouds import subsample
from stocs_ros.perception.scene.planes import BAND, find_planes, refine_plane

STEEPEST = np.radians(40)  # little stays put on a steeper slope
NORMAL_NOISE = 0.2  # rad by which a point's normal may miss its plane's
NEARBY = 0.12  # m; the fit favours points this near, since sensors warp a plane over longer spans
WARP = 0.04  # m of that warp at 1 m from the object, growing with the square of the distance
NOISE_MULTIPLE = 3.5  # standard deviations, which one point in 4,000 exceeds
LOWEST_THING = 0.004  # m; even a sharp camera ripples by this much
BELOW_SUPPORT = 0.03  # m by which a rough start position may be under the ground
AT_FOOT = 0.005  # m under the ground at which a start position still counts as on it
MOST_PLANES, FEWEST_INLIERS = 5, 30
SHARED_INLIERS = 0.25  # the share above which two planes are one warped surface
SMOOTH = 0.0012  # m RMS; a plane this true is never an accident
DROP = 0.015  # m below the plane at which the camera has seen past it


@dataclass(frozen=True, eq=False)
class Ground:
    """A fitted plane, as the x-y plane of `frame`. `noise` is the RMS distance (m) of its points."""

    frame: Pose
    noise: float

    @cached_property
    def axes(self) -> Array:
        return self.frame.rotation.as_matrix()

    @property
    def normal(self) -> Array:
        return self.axes[:, 2]

    @property
    def threshold(self) -> float:
        """The height above which a point is not the plane's noise."""
        return max(LOWEST_THING, NOISE_MULTIPLE * self.noise)

    def tolerance(self, local: Array) -> Array:
        """The height within which points are taken for the ground. It grows away from where the plane was fitted."""
        return self.threshold + WARP * (local[..., 0] ** 2 + local[..., 1] ** 2)

    def local(self, points: Array) -> Array:
        """World points as x, y and height."""
        return points @ self.axes - self.frame.position @ self.axes

    def world(self, local: Array) -> Array:
        return local @ self.axes.T + self.frame.position


class GroundEvidence(NamedTuple):
    """For places on the ground: whether a camera saw the ground there, saw past it, or had its view blocked."""

    seen: Mask
    passed: Mask
    hidden: Mask


def find_grounds(observation: Observation, position: Array) -> list[Ground]:
    """The planes that could carry something at `position`: those below it from the top down, then the rest."""
    points, normals, nearness = _level_points(observation, ~observation.creases, position)
    # Sorting by an exponential variate over the weight draws a weighted sample without replacement.
    drawn = np.argsort(np.random.default_rng(0).exponential(size=len(points)) / nearness)[:1500]
    rough_planes = find_planes(points[drawn], normals[drawn], MOST_PLANES, FEWEST_INLIERS)
    fits = [refine_plane(rough, points, normals, nearness**2) for rough in rough_planes]
    if not fits:
        return []
    scores = [nearness**2 @ (np.abs(plane.distance(points)) < BAND / 2) for plane, _ in fits]
    best, noise_of_best = fits[np.argmax(scores)]
    is_rough = [noise > max(2 * noise_of_best, SMOOTH) for _, noise in fits]

    planes, claimed = [], np.zeros(len(points), bool)
    # Rough planes go last: one that slants from a table to a flat thing's top would claim the table's points.
    for i in sorted(range(len(fits)), key=lambda i: (is_rough[i], -scores[i])):
        plane, noise = fits[i]
        inliers = np.abs(plane.distance(points)) < BAND
        # A warped surface yields several planes that share points; the one that fits best nearby stands for it.
        repeated = (inliers & claimed).sum() > SHARED_INLIERS * inliers.sum()
        # The tops of rounded things make a small, rough plane by chance.
        accidental = is_rough[i] and scores[i] < max(scores) / 3 and best.distance(plane.position) > -DROP
        if plane.normal[2] > np.cos(STEEPEST) and not repeated and not accidental:
            claimed |= inliers
            planes.append((float(plane.distance(position)), plane, noise))

    planes.sort(key=lambda entry: (entry[0] < -AT_FOOT, abs(entry[0])))
    return [Ground(_frame_under(position, plane), noise) for height, plane, noise in planes if height > -BELOW_SUPPORT]


def refit_ground(ground: Ground, observation: Observation, among: Mask, position: Array) -> Ground:
    """The ground fitted again, to the points of `among` alone."""
    points, normals, nearness = _level_points(observation, among & ~observation.creases, position)
    plane, noise = refine_plane(Plane(ground.frame.position, ground.normal), points, normals, nearness**2)
    return Ground(_frame_under(position, plane), noise)


def ground_evidence(observation: Observation, ground: Ground, places: Array) -> GroundEvidence:
    """What the cameras found when they looked towards `places` (..., 3), given in the ground's frame."""
    targets, tolerance = ground.world(places.reshape(-1, 3)), ground.tolerance(places)
    seen, passed, hidden = np.zeros((3, *places.shape[:-1]), bool)
    for view in observation.views:
        pixels, _ = view.raster.locate(targets)
        eye_height = ground.local(view.raster.eye)[2]
        height = (ground.normal @ view.offsets.take(pixels, axis=1) + eye_height).reshape(seen.shape)
        seen |= np.abs(height) <= tolerance
        passed |= height < -DROP - tolerance
        hidden |= height > tolerance
    return GroundEvidence(seen, passed & ~seen, hidden)


def _level_points(observation: Observation, among: Mask, position: Array) -> tuple[Array, Array, Array]:
    """Some points that face up, their normals, and weights that fall with their distance from `position`."""
    faces_up = observation.normals[:, 2] > np.cos(STEEPEST + NORMAL_NOISE)
    chosen = subsample(np.flatnonzero(among & faces_up), 6000)
    across = (observation.points[chosen] - position)[:, :2]
    nearness = 1 / (1 + dot(across, across) / NEARBY**2)
    return observation.points[chosen], observation.normals[chosen], nearness


def _frame_under(position: Array, plane: Plane) -> Pose:
    tilt, _ = Rotation.align_vectors(plane.normal, [0, 0, 1])
    return Pose(position - plane.distance(position) * plane.normal, tilt.as_quat())
