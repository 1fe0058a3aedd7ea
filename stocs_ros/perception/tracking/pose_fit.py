"""The likeliest pose of the tracked surface, given seen points and a prediction, by robust Gauss-Newton steps.

Each step solves, for a twist x,

    minimise  sum_i w_i (d_i - J_i x)^2 / BIAS^2  +  |x - departure|^2 in the prior's metric

where d_i is a point's distance from the surface. The weight w_i vanishes beyond a reach that narrows from step to
step, so the finger's points count for next to nothing. A motion that the shape hides, such as the spin of a can,
follows the prediction and not the noise.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from stocs_ros.geometry.arrays import Array, Indices, Mask, dot, norm
from stocs_ros.geometry.pose import Pose
from stocs_ros.mechanics.resting import shortest_rotation
from stocs_ros.perception.clouds import subsample
from stocs_ros.perception.shape.registration import Resting
from stocs_ros.perception.tracking.surface import TrackedSurface

CATCHING, REFINING = (0.016, 0.01, 0.006, 0.004), (0.002,) * 4  # m off the surface at which a point counts half
PROBING = (0.004, 0.003)
ROUGH_POINTS, FINE_POINTS = 250, 1000
CONVERGED = 0.05  # of the reach; a shorter step ends the refining
SAME_SIDE = 0.2  # cosine between a point's normal and the surface's, below which they are different faces
BIAS = 1e-4  # m that averaging over the points does not remove
POSITION_PRIOR, ROTATION_PRIOR = 0.02, 0.1  # m and rad by which a frame may depart from the prediction
BARELY_FELT = 0.002  # mean square of the points' response to a motion, where 1 is head-on
AT_REST = np.radians(1.5)  # of tilt, within which a moving object is taken to lie flat
STOPPED_TILT = np.radians(6)  # the same for one that is known to have stopped
ON_GROUND = 0.006  # m
# Which motions a fit may make, of three shifts and three turns along the ground's axes.
FREE, UNTILTED, ALONG_GROUND = (0, 1, 2, 3, 4, 5), (0, 1, 2, 5), (0, 1, 5)
LIKELY_TILT = np.radians(20)  # by which a fit to guessed surface may be off
GUESSED_MISFIT = 0.003  # m that levelling may add on average; with more, the object does lean
AS_WELL, FEW = 0.8, 0.05  # a fit is as good as another with this part of its matches, less this share of the points


class Cloud(NamedTuple):
    """World points (N, 3), and normals that face their cameras."""

    points: Array
    normals: Array

    def only(self, kept: Mask | Indices) -> Cloud:
        return Cloud(self.points[kept], self.normals[kept])

    def thinned(self, count: int) -> Cloud:
        return self.only(subsample(np.arange(len(self.points)), count))


class PoseFit:
    """Fits `surface`, which has been seen to rest at `pose`. A pose that lies flat is preferred."""

    def __init__(self, surface: TrackedSurface, resting: Resting, pose: Pose) -> None:
        self._surface, self._resting, self._ground = surface, resting, resting.ground
        self._prior = np.repeat([POSITION_PRIOR, ROTATION_PRIOR * surface.radius], 3) ** -2.0
        self._up = self._up_at(pose)  # on the face that it last lay on

    def fit(self, cloud: Cloud, guess: Pose, predict: Callable[[Pose], Pose]) -> Pose:
        """From a `guess` within a centimetre or two. `predict` gives the expected pose, from a roughly fitted one."""
        rough, fine = cloud.thinned(ROUGH_POINTS), cloud.thinned(FINE_POINTS)
        if flat := self._on_last_face(guess, AT_REST):
            flat = self._steps(rough, flat, flat, CATCHING, ALONG_GROUND)
            flat = self._steps(fine, flat, predict(flat), REFINING, ALONG_GROUND)
            if norm(self._up_at(self._steps(rough, flat, flat, PROBING)) - self._up) < AT_REST:
                return flat
        pose = self._steps(rough, guess, guess, CATCHING)
        predicted = predict(pose)
        pose = self._steps(fine, pose, predicted, REFINING)
        if flat := self._flat(pose, AT_REST):
            return self._steps(fine, flat, predicted, REFINING, ALONG_GROUND)
        return self._resting.lower(pose) if abs(self._resting.height(pose)) < ON_GROUND else pose

    def laid_flat(self, cloud: Cloud, pose: Pose) -> Pose:
        """An object that has stopped, put on the face that it nearly lies on, if there is one."""
        if norm(self._up_at(pose) - self._up) < 1e-6 or not (flat := self._flat(pose, STOPPED_TILT)):
            return pose
        self._up = self._up_at(flat)
        return self._steps(cloud.thinned(FINE_POINTS), flat, flat, (*PROBING, *REFINING), ALONG_GROUND)

    def on_likely_face(self, cloud: Cloud, pose: Pose, up: Array) -> Pose:
        """The pose with the object's direction `up` upward, if that is near and the points allow it."""
        if not 1e-6 < norm(self._up_at(pose) - up) < LIKELY_TILT:
            return pose
        level, cloud = self._levelled(pose, up), cloud.thinned(FINE_POINTS)
        level = self._steps(cloud, level, level, (*CATCHING, *REFINING), UNTILTED)
        pairs = [self._surface.pair(each.inverse().apply(cloud.points)) for each in (pose, level)]
        as_fitted, as_likely = (np.mean((np.abs(each.distances) < REFINING[0]) * each.trust) for each in pairs)
        added_misfit = np.abs(pairs[1].distances).mean() - np.abs(pairs[0].distances).mean()
        return level if as_likely > AS_WELL * as_fitted - FEW and added_misfit < GUESSED_MISFIT else pose

    def _levelled(self, pose: Pose, up: Array) -> Pose:
        middle, turn = pose.apply(self._surface.middle), shortest_rotation(pose.rotate(up), self._ground.normal)
        return Pose(middle, turn.as_quat()) @ Pose(-middle) @ pose

    def _up_at(self, pose: Pose) -> Array:
        return self._ground.normal @ pose.matrix[:3, :3]

    def _on_last_face(self, pose: Pose, tilt: float) -> Pose | None:
        if norm(self._up_at(pose) - self._up) > tilt or abs(self._resting.height(pose)) > ON_GROUND:
            return None
        return self._resting.lower(self._levelled(pose, self._up))

    def _flat(self, pose: Pose, tilt: float) -> Pose | None:
        """The pose on a face that is within `tilt` of the ground, if there is one."""
        if flat := self._on_last_face(pose, tilt):
            return flat
        settled = self._resting.settle(pose)
        is_near = abs(self._resting.height(pose)) < ON_GROUND and 1e-9 < norm(settled.error_from(pose)[1]) < tilt
        return settled if is_near else None

    def _steps(
        self, cloud: Cloud, pose: Pose, predicted: Pose, reaches: tuple[float, ...], freedoms: Sequence[int] = FREE
    ) -> Pose:
        surface, axes = self._surface, pose.matrix[:3, :3].T @ self._ground.axes
        motions = block_diag(axes, axes)[:, freedoms]
        # A given mesh is true enough to show a bowl's spin by the slight tilt of its rim, so all six motions are
        # judged. A guessed one would spin in place of the tilt that it may not make. Each of its motions is scaled
        # to move the surface alike, or a slender bottle's turn would seem too faint to follow.
        if surface.is_exact:
            judged = np.eye(6)
        else:
            judged = motions @ np.linalg.inv(np.linalg.cholesky(motions.T @ surface.metric @ motions)).T
        as_judged = np.linalg.pinv(judged) @ motions
        expected = pose.inverse() @ predicted
        translation, turn = expected.apply(surface.middle) - surface.middle, expected.error_from(Pose())[1]
        departure = np.append(translation, surface.radius * turn)
        for reach in reaches:
            rotation = pose.matrix[:3, :3]
            pairs = surface.pair((cloud.points - pose.position) @ rotation)
            # A point beyond an edge is as near to the face round the corner as to its own.
            least_cosines = np.where(pairs.distances > 0, -SAME_SIDE, SAME_SIDE)
            same_side = dot(cloud.normals @ rotation, pairs.normals) > least_cosines
            weights = same_side * pairs.trust / (1 + (pairs.distances / reach) ** 4) / pairs.trust.sum()
            # What the points say of a motion that they barely feel is noise.
            rates = pairs.rates @ judged
            strengths, directions = np.linalg.eigh(rates.T * weights @ rates)
            felt = directions[:, strengths > BARELY_FELT]
            rates, weights, prior = rates @ felt @ felt.T @ as_judged, weights / BIAS**2, motions.T * self._prior

            curvature = rates.T * weights @ rates + prior @ motions
            twist = motions @ np.linalg.solve(curvature, rates.T @ (weights * pairs.distances) + prior @ departure)
            pose, departure = pose @ surface.screw(twist), departure - twist
            if reach == reaches[-1] and norm(twist) < CONVERGED * reach:
                break
        return pose
