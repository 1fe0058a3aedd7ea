"""The object's pose in each new frame, by registering the model.

Open3D's ICP catches the object. A few robust Gauss-Newton steps then weigh the points against what the plan
predicts, so that a motion which the shape hides, such as the spin of a can, follows the plan and not the noise.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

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
POSITION_PRIOR, ROTATION_PRIOR = 0.02, 0.1  # m and rad by which a frame may depart from the prediction
BARELY_FELT = 0.003  # mean square of the points' response to a motion, where 1 is head-on
AT_REST = np.radians(1.5)  # of tilt, within which a moving object is taken to lie flat
STOPPED_TILT = np.radians(6)  # the same for one that is known to have stopped
ON_GROUND = 0.006  # m
ON_SURFACE = 0.004  # m of clearance within which a camera sees the model, and beyond which it sees through it
FACING = 0.3  # cosine; a camera gets no reading from a surface at a steeper slant
FEWEST_POINTS = 10
PAIRING_SLACK = 0.005  # m beyond ICP's reach
REFINEMENTS, CONVERGED = 5, 1e-4  # steps, and the metres of one that ends them
BACKWARD = 0.2  # of a plan's first step, by which the object may seem to be behind its start
LEAST_SEEN = 0.15  # of the side that faces the cameras
LEAST_MATCHED = 0.6  # of a thing that is found away from the last pose
GOOD, PASSABLE = 0.1, 0.4  # parts of the model seen through, for each part seen
SEARCH_HEADINGS = np.radians([0, 45, -45, 90, -90])
SEARCHED_THINGS = 3
SURE = 0.2  # the doubt and the share of unexplained points together, below which no other guess is tried
SAME_GUESS = 0.005  # m


class Visibility(NamedTuple):
    """Shares of the model's side that faces the cameras: seen, seen through, and with any reading at all."""

    seen: float
    seen_through: float
    read: float = 0.0

    @property
    def doubt(self) -> float:
        """How much the cameras see through, for each part that they see. What is hidden is neither."""
        return self.seen_through / self.seen if self.seen > LEAST_SEEN else np.inf


class Tracker:
    """`pose` is the object frame's in the last frame that showed it. `exact` says that the shape was given."""

    def __init__(self, body: Body, pose: Pose, ground: Ground, exact: bool) -> None:
        shape, self.pose, self._ground = body.shape, pose, ground
        self._model, self.resting = Model(shape), Resting(shape.points, body.center_of_mass, ground)
        self._surface = Surface(shape, exact)
        self.middle, self.radius = self._surface.middle, self._surface.radius

    @property
    def centre(self) -> Array:
        return self.pose.apply(self.middle)

    def distance(self, points: Array, limit: float) -> Array:
        """From world points to the object's surface; infinite beyond `limit`."""
        near, distance = norm(points - self.centre) < self.radius + limit, np.full(len(points), np.inf)
        distance[near] = self._model.tree.query(self.pose.inverse().apply(points[near]), distance_upper_bound=limit)[0]
        return distance

    def follow(self, observation: Observation, points: Array, things: Iterator[Array], way: Sequence[Step]) -> float:
        """Update `pose` and return the doubt of it, or raise `StocsError` and keep it.

        `points` are those that could be the object's. `things` are sets of them, the likeliest first, among which
        it is sought if it is not where it was. `way` is the plan that it is expected to follow, if any.
        """
        eyes = np.array([view.raster.eye for view in observation.views])
        best, least = self.pose, np.inf
        for nearby, guess, reaches in self._guesses(points, things):
            if len(nearby) >= FEWEST_POINTS:
                caught = self._model.register(nearby, guess, eyes, reaches)
                pose = self._fit(subsample(nearby, FIT_POINTS), caught, self._predict(caught, way))
                # Any large box has a corner that fits a small one.
                is_all = guess is self.pose or self._model.fit(nearby, pose).matched > LEAST_MATCHED
                if is_all and (doubt := self.visibility(observation, pose).doubt) < least - GOOD / 2:
                    best, least = pose, doubt
            if least < GOOD or (least < PASSABLE and reaches == REACHES):
                self.pose = best
                return least
        raise self._lost()

    def find(
        self, observation: Observation, points: Array, guesses: Sequence[Pose], things: Sequence[Array] = ()
    ) -> None:
        """As `follow`, for an object that may be near any of `guesses`, the likeliest first."""
        last, probes = self.pose, subsample(self._surface.points, 20)
        distinct: list[Pose] = []
        for guess in guesses:
            if all(norm(guess.apply(probes) - other.apply(probes)).mean() > SAME_GUESS for other in distinct):
                distinct.append(guess)
        best, least = None, np.inf
        for sought_in in [(), things] if things else [()]:
            for guess in distinct:
                self.pose = guess
                try:
                    cost = self.follow(observation, points, iter(sought_in), ())
                except StocsError:
                    continue
                # A part of the model can fit a part of the object, and leave the rest of its points unexplained.
                cost += 1 - self._model.fit(points, self.pose).matched
                if cost < least - GOOD / 2:
                    best, least = self.pose, cost
                if least < SURE:
                    break
            if best:
                self.pose = best
                return
        self.pose = last
        raise self._lost()

    def lay_flat(self, points: Array) -> None:
        """Put the object, which has stopped and shows `points`, on the face that it nearly lies on, if there is one."""
        settled = self.resting.settle(self.pose)
        if abs(self.resting.height(self.pose)) < ON_GROUND and norm(settled.error_from(self.pose)[1]) < STOPPED_TILT:
            self.pose = self._refine_along_ground(subsample(points, FIT_POINTS), settled, settled)

    def visibility(self, observation: Observation, pose: Pose) -> Visibility:
        """What the cameras show of the model at `pose`."""
        points, normals = subsample(self._surface.points, FIT_POINTS), subsample(self._surface.normals, FIT_POINTS)
        points, normals = pose.apply(points), pose.rotate(normals)
        eyes = np.array([view.raster.eye for view in observation.views])
        facing = (dot(unit(eyes[:, None] - points), normals[None]) > FACING).any(axis=0)
        clearance = observation.clearance(points[facing & (self._ground.local(points)[:, 2] > ON_GROUND)])
        kinds = np.abs(clearance) < ON_SURFACE, clearance > ON_SURFACE, np.isfinite(clearance)
        return Visibility(*(np.count_nonzero(kind) / max(len(clearance), 1) for kind in kinds))

    def _lost(self) -> StocsError:
        return StocsError(
            Status.OBJECT_LOST,
            f"the object is not at {format_position(self.centre)}, where it was last seen, and nothing near there "
            "fits its shape; it is hidden, or has been taken away",
        )

    def _guesses(self, points: Array, things: Iterator[Array]) -> Iterator[tuple[Array, Pose, tuple[float, ...]]]:
        """Where it was; then as if bumped; then wherever something new stands."""
        points = subsample(points[norm(points - self.centre) < self.radius + REACHES[0]], 2 * FIT_POINTS)
        for reaches in REACHES[1:], REACHES:
            yield points[self.distance(points, reaches[0] + PAIRING_SLACK) < np.inf], self.pose, reaches
        for _, thing in zip(range(SEARCHED_THINGS), things, strict=False):
            centre = self.centre + tangential(thing.mean(axis=0) - self.centre, self._ground.normal)
            for heading in SEARCH_HEADINGS:
                turn = Rotation.from_rotvec(heading * self._ground.normal).as_quat()
                yield thing, Pose(centre, turn) @ Pose(-self.centre) @ self.pose, REACHES

    def _predict(self, caught: Pose, way: Sequence[Step]) -> Pose:
        """At the caught position, and turned as far as the plan has turned by the time that it gets there."""
        centre, rotation = caught.apply(self.middle), self.pose.rotation
        if way:
            path = np.array([step.pose.apply(self.middle) for step in way])
            turns = np.array([step.pose.error_from(way[0].pose)[1] for step in way])
            moves, offsets = np.diff(path, axis=0), centre - self.centre + path[0] - path[:-1]
            along = dot(offsets, moves) / np.maximum(dot(moves, moves), 1e-12)
            along = np.clip(along, [-BACKWARD] + [0] * (len(moves) - 1), 1)  # or noise would only ever advance it
            i = norm(offsets - along[:, None] * moves).argmin()
            turn = turns[i] + along[i] * (turns[i + 1] - turns[i])
            # A spin on the spot shows no progress, so an object that looks the same all round counts as turned.
            rotation = Rotation.from_rotvec(turns[-1] if norm(moves).sum() < STRAY else turn) * rotation
        return Pose(centre - rotation.apply(self.middle), rotation.as_quat())

    def _fit(self, points: Array, caught: Pose, predicted: Pose) -> Pose:
        """Refine freely. If that leaves it lying almost flat, lay it flat and refine along the ground."""
        pose = self._refine(points, caught, predicted, np.eye(6))
        if abs(self.resting.height(pose)) > ON_GROUND:
            return pose
        settled = self.resting.settle(pose)
        if not 0 < norm(settled.error_from(pose)[1]) < AT_REST:
            return self.resting.lower(pose)
        return self._refine_along_ground(points, settled, predicted)

    def _refine_along_ground(self, points: Array, settled: Pose, predicted: Pose) -> Pose:
        axes, along_ground = settled.rotation.inv().as_matrix() @ self._ground.axes, np.zeros((6, 3))
        along_ground[:3, :2], along_ground[3:, 2] = axes[:, :2], axes[:, 2]
        return self._refine(points, settled, predicted, along_ground)

    def _refine(self, points: Array, pose: Pose, predicted: Pose, motions: Array) -> Pose:
        """The likeliest pose that the twists in the columns of `motions` can reach."""
        surface = self._surface
        prior = np.repeat([POSITION_PRIOR, ROTATION_PRIOR * self.radius], 3) ** -2.0
        for _ in range(REFINEMENTS):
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
                expected.apply(self.middle) - self.middle, self.radius * expected.rotation.as_rotvec()
            )
            curvature = rates.T * weights @ rates + np.diag(prior)
            slope = rates.T @ (weights * residuals) + prior * departure
            twist = motions @ np.linalg.solve(motions.T @ curvature @ motions, motions.T @ slope)
            pose = pose @ surface.screw(twist)
            if norm(twist) < CONVERGED:
                break
        return pose
