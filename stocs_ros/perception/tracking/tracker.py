"""The object's pose in each new frame, by registering the model from the first.

Open3D's ICP catches the object. A few robust Gauss-Newton steps then weigh the points against what the plan
predicts, so that a motion which the shape hides, such as the spin of a can, follows the plan and not the noise.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.spatial.transform import Rotation

from stocs_ros.errors import Status, StocsError
from stocs_ros.geometry.arrays import Array, dot, norm, tangential, unit
from stocs_ros.geometry.pose import Pose
from stocs_ros.model.body import Body
from stocs_ros.model.step import Step
from stocs_ros.perception.capture.observation import Observation, format_position
from stocs_ros.perception.clouds import subsample
from stocs_ros.perception.scene.ground import Ground
from stocs_ros.perception.shape.registration import REACHES, Model, Resting
from stocs_ros.perception.tracking.surface import Surface

FIT_POINTS = 1500
STRAY = 0.002  # m off the surface at which a point counts half
BIAS = 1e-4  # m that averaging over the points does not remove
SHIFT_SPREAD, TURN_SPREAD = 0.02, 0.1  # m and rad by which a frame may depart from the prediction
BARELY_FELT = 0.003  # mean square of the points' response to a motion, where 1 is head-on
AT_REST = np.radians(1.5)
ON_GROUND = 0.006
LEAST_SEEN = 0.15  # of the side that faces the cameras
LEAST_MATCHED = 0.6  # of a thing that is found away from the last pose
GOOD, PASSABLE = 0.1, 0.4  # parts of the model seen through, for each part seen
SEARCH_HEADINGS = np.radians([0, 45, -45, 90, -90])
SEARCHED_THINGS = 3


class Tracker:
    """`pose` is the object frame's in the last frame that showed it. `exact` says that the shape was given."""

    def __init__(self, body: Body, pose: Pose, ground: Ground, exact: bool) -> None:
        shape, self.pose, self._ground = body.shape, pose, ground
        self._model, self._resting = Model(shape), Resting(shape.points, body.center_of_mass, ground)
        self._surface = Surface(shape, exact)
        self._middle, self.radius = self._surface.middle, self._surface.radius

    @property
    def centre(self) -> Array:
        return self.pose.apply(self._middle)

    def distance(self, points: Array, limit: float) -> Array:
        """From world points to the object's surface; infinite beyond `limit`."""
        near, distance = norm(points - self.centre) < self.radius + limit, np.full(len(points), np.inf)
        distance[near] = self._model.tree.query(self.pose.inverse().apply(points[near]), distance_upper_bound=limit)[0]
        return distance

    def follow(self, observation: Observation, points: Array, things: Iterator[Array], way: Sequence[Step]) -> None:
        """Update `pose`, or raise `StocsError` and keep it.

        `points` are those that could be the object's. `things` are sets of them, the likeliest first, among which
        it is sought if it is not where it was. `way` is the plan that it is expected to follow, if any.
        """
        eyes = np.array([view.raster.eye for view in observation.views])
        best, least = self.pose, np.inf
        for nearby, guess, reaches in self._guesses(points, things):
            if len(nearby) >= 10:
                caught = self._model.register(nearby, guess, eyes, reaches)
                pose = self._fit(subsample(nearby, FIT_POINTS), caught, self._predict(caught, way))
                # Any large box has a corner that fits a small one.
                is_all = guess is self.pose or self._model.fit(nearby, pose).matched > LEAST_MATCHED
                if is_all and (doubt := self._doubt(observation, eyes, pose)) < least - GOOD / 2:
                    best, least = pose, doubt
            if least < GOOD or (least < PASSABLE and reaches == REACHES):
                self.pose = best
                return
        raise StocsError(
            Status.OBJECT_LOST,
            f"the object is not at {format_position(self.centre)}, where it was last seen, and nothing near there "
            "fits its shape; it is hidden, or has been taken away",
        )

    def _guesses(self, points: Array, things: Iterator[Array]) -> Iterator[tuple[Array, Pose, tuple[float, ...]]]:
        """Where it was; then as if bumped; then wherever something new stands."""
        points = subsample(points[norm(points - self.centre) < self.radius + REACHES[0]], 2 * FIT_POINTS)
        for reaches in REACHES[1:], REACHES:
            yield points[self.distance(points, reaches[0] + 0.005) < np.inf], self.pose, reaches
        for _, thing in zip(range(SEARCHED_THINGS), things, strict=False):
            centre = self.centre + tangential(thing.mean(axis=0) - self.centre, self._ground.normal)
            for heading in SEARCH_HEADINGS:
                turn = Rotation.from_rotvec(heading * self._ground.normal).as_quat()
                yield thing, Pose(centre, turn) @ Pose(-self.centre) @ self.pose, REACHES

    def _predict(self, caught: Pose, way: Sequence[Step]) -> Pose:
        """At the caught position, and turned as far as the plan has turned by the time that it gets there."""
        centre, rotation = caught.apply(self._middle), self.pose.rotation
        if way:
            path = np.array([step.pose.apply(self._middle) for step in way])
            turns = np.array([step.pose.error_from(way[0].pose)[1] for step in way])
            moves, offsets = np.diff(path, axis=0), centre - self.centre + path[0] - path[:-1]
            along = dot(offsets, moves) / np.maximum(dot(moves, moves), 1e-12)
            along = np.clip(along, [-0.2] + [0] * (len(moves) - 1), 1)  # or noise would only ever advance it
            i = norm(offsets - along[:, None] * moves).argmin()
            turn = turns[i] + along[i] * (turns[i + 1] - turns[i])
            # A spin on the spot shows no progress, so an object that looks the same all round counts as turned.
            rotation = Rotation.from_rotvec(turns[-1] if norm(moves).sum() < STRAY else turn) * rotation
        return Pose(centre - rotation.apply(self._middle), rotation.as_quat())

    def _fit(self, points: Array, caught: Pose, predicted: Pose) -> Pose:
        """Refine freely. If that leaves it lying almost flat, lay it flat and refine along the ground."""
        pose = self._refine(points, caught, predicted, np.eye(6))
        if abs(self._resting.height(pose)) > ON_GROUND:
            return pose
        settled = self._resting.settle(pose)
        if not 0 < norm(settled.error_from(pose)[1]) < AT_REST:
            return self._resting.lower(pose)
        axes, along_ground = settled.rotation.inv().as_matrix() @ self._ground.axes, np.zeros((6, 3))
        along_ground[:3, :2], along_ground[3:, 2] = axes[:, :2], axes[:, 2]
        return self._refine(points, settled, predicted, along_ground)

    def _refine(self, points: Array, pose: Pose, predicted: Pose, motions: Array) -> Pose:
        """The likeliest pose that the twists in the columns of `motions` can reach."""
        surface = self._surface
        prior = np.repeat([SHIFT_SPREAD, TURN_SPREAD * self.radius], 3) ** -2.0
        for _ in range(5):
            to_object = pose.inverse()
            residuals, rates = surface.residuals(to_object.apply(points))
            weights = 1 / (1 + (residuals / STRAY) ** 4) / len(points)  # the finger's points count for next to nothing
            # What the points say of a motion that they barely feel is noise.
            rates -= rates @ surface.symmetries @ surface.symmetries.T
            strengths, directions = np.linalg.eigh(rates.T * weights @ rates)
            felt = directions[:, strengths > BARELY_FELT]
            rates, weights = rates @ felt @ felt.T, weights / BIAS**2

            expected = to_object @ predicted
            departure = np.append(
                expected.apply(self._middle) - self._middle, self.radius * expected.rotation.as_rotvec()
            )
            curvature = rates.T * weights @ rates + np.diag(prior)
            slope = rates.T @ (weights * residuals) + prior * departure
            twist = motions @ np.linalg.solve(motions.T @ curvature @ motions, motions.T @ slope)
            pose = pose @ surface.screw(twist)
            if norm(twist) < 1e-4:
                break
        return pose

    def _doubt(self, observation: Observation, eyes: Array, pose: Pose) -> float:
        """How much of the model the cameras see through, for each part that they see. What is hidden is neither."""
        points, normals = (
            pose.apply(subsample(self._surface.points, 1500)),
            pose.rotate(subsample(self._surface.normals, 1500)),
        )
        facing = (dot(unit(eyes[:, None] - points), normals[None]) > 0.3).any(axis=0)
        clearance = observation.clearance(points[facing & (self._ground.local(points)[:, 2] > ON_GROUND)])
        seen = np.count_nonzero(np.abs(clearance) < 0.004)
        return np.count_nonzero(clearance > 0.004) / seen if seen > LEAST_SEEN * len(clearance) else np.inf
