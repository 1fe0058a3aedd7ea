"""Whether a camera sees the arm where its model says. If not, the calibration, the joints or the description is wrong.

Collision shapes are often larger than the arm, so only what stands out of them, or is absent, counts against them.
"""

from itertools import product

import numpy as np
from scipy.spatial.distance import cdist

from stocs_ros.geometry.arrays import Array, Indices, Mask, dot, norm, unit
from stocs_ros.perception.capture.observation import Observation
from stocs_ros.perception.clouds import search_tree, subsample
from stocs_ros.perception.tracking.surroundings import things

NEAR, FAR = 0.06, 0.15  # m from the model within which the arm is sought; the second if a part of it is absent
NOISE = 0.002  # m by which a point may stand out of the model at no cost
ASTRAY = 0.006  # m by which it must stand out to need explaining
LEAST_ASTRAY = 1e-4  # m^2 of such points; a ball of 1 cm radius shows three times as much
MOST_LEFT = 0.25  # share of them that may still be astray once the model is moved; otherwise they are another thing
FIT_POINTS, FIT_STEPS, DAMPING = 100, 8, 0.01
TOOL_SIZE = 0.02  # m
RESOLVED = 1.5  # pixels of radius; a camera may look through anything thinner
LEAST_ABSENT = 0.002  # m^2, summed over the spheres' outlines
AROUND = np.vstack([share * unit(np.array(list(product((-1.0, 0.0, 1.0), repeat=3)))) for share in (0.5, 1)])


class ArmSighting:
    """One camera's view of the arm.

    Args:
        observation: Of one frame, with the arm in it.
        spheres: (S, 4) the centres and radii of the links that move.
        balls: (B, 4) the same of the tool.
        tolerance: Metres by which they may be off.

    Attributes:
        is_missing: Whether empty space is seen in place of the tool, or of most of the model that is in view.
        reach: How far from the model `offset` seeks the arm.
    """

    def __init__(self, observation: Observation, spheres: Array, balls: Array, tolerance: float) -> None:
        self._observation, self._centres, self._radii = observation, spheres[:, :3], spheres[:, 3]
        self._areas, self._tool = np.pi * self._radii**2, balls[:, :3].mean(axis=0)
        in_front = observation.clearance(self._centres)
        absent, reaches = in_front > 0, self._radii + tolerance
        if self._areas @ absent > LEAST_ABSENT / 4:
            absent[absent] = search_tree(observation.points).query(self._centres[absent])[0] > reaches[absent]
        seen = (in_front <= 0) & (in_front > -reaches)
        lacks_links = self._areas @ (absent & self._is_resolved(spheres)) > max(LEAST_ABSENT, self._areas @ seen)
        lacks_tool = (observation.clearance(balls[:, None, :3] + tolerance * AROUND) > 0).all()
        self.is_missing = bool(lacks_links or (lacks_tool and self._is_resolved(balls).all()))
        self.reach = FAR if self._areas @ absent > LEAST_ABSENT / 4 else NEAR

    def offset(self, distances: Array, known: Mask) -> Array:
        """The least translation (3,) of the model that makes it hold the arm as seen; zero if none is called for.

        The tool is also fitted alone, since it may be bent or of another length, and matters most.

        Args:
            distances: Of the points from the model, as far as `reach`.
            known: The points that are something else. What adjoins them is left out too.
        """
        own = [thing for thing in things(self._observation, distances < self.reach) if not known[thing].any()]
        points = np.concatenate([np.zeros(0, int), *own])
        at_tool = norm(self._observation.points[points] - self._tool) < self.reach + TOOL_SIZE
        return max((self._fit(some, distances[some]) for some in (points, points[at_tool])), key=norm)

    def _is_resolved(self, spheres: Array) -> Mask:
        raster = self._observation.views[0].raster
        return spheres[:, 3] > RESOLVED * raster.pitch * norm(spheres[:, :3] - raster.eye)

    def _fit(self, indices: Indices, gaps: Array) -> Array:
        areas, offset = self._observation.pixel_sizes[indices] ** 2, np.zeros(3)
        if areas @ (gaps > ASTRAY) < LEAST_ASTRAY:
            return offset
        # Those astray may be few among many, so each kind is sampled apart, and a sample stands for its share.
        kinds = [np.flatnonzero(kind) for kind in (gaps > ASTRAY, gaps <= ASTRAY) if kind.any()]
        samples = [subsample(kind, FIT_POINTS) for kind in kinds]
        some = np.concatenate(samples)
        shares = np.concatenate([areas[one] * len(kind) / len(one) for kind, one in zip(kinds, samples, strict=True)])
        points, before = self._observation.points[indices[some]], gaps[some]
        for _ in range(FIT_STEPS):  # Gauss-Newton, with weights that make the cost of a far point linear
            outside, normals = self._gaps(points - offset)
            weights = (outside > NOISE) / np.maximum(outside, ASTRAY)
            if weights.any():
                curvature = normals.T * weights @ normals + DAMPING * weights.sum() * np.eye(3)
                offset += np.linalg.solve(curvature, (weights * (outside - NOISE)) @ normals)
        after, _ = self._gaps(points - offset)
        is_held = shares @ (after > ASTRAY) < MOST_LEFT * (shares @ (before > ASTRAY))
        # A model that is moved towards the camera swallows anything, but then the arm's own surface fits worse.
        is_nearer = shares @ (np.abs(after) - np.abs(before)) < 0
        here, there = (self._areas @ (self._observation.clearance(self._centres + shift) > 0) for shift in (0, offset))
        # A stray patch of the table can be swallowed too, but only by a long move, or one into empty space.
        is_likely = norm(offset) < self.reach + TOOL_SIZE and there < here + LEAST_ABSENT / 4
        return offset * (is_held and is_nearer and is_likely)

    def _gaps(self, points: Array) -> tuple[Array, Array]:
        """The signed distances from the model, and their gradients."""
        nearest = (cdist(points, self._centres) - self._radii).argmin(axis=1)
        arrows = points - self._centres[nearest]
        normals = unit(arrows)
        return dot(arrows, normals) - self._radii[nearest], normals
