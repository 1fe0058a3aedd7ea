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
from stocs_ros.geometry.rotations import left_jacobian
from stocs_ros.perception.clouds import search_tree, some
from stocs_ros.perception.observation import Observation, place
from stocs_ros.perception.registration import REACHES, Model, Resting
from stocs_ros.perception.support import Ground
from stocs_ros.planner.task import Body

SURFACE_POINTS = 30_000
FIT_POINTS = 1500
STRAY = 0.002  # m off the surface at which a point counts half
EXACT_MODEL_ERROR, SEEN_MODEL_ERROR = 5e-5, 4e-4  # m that averaging over the points does not remove
SHIFT_SPREAD, TURN_SPREAD = 0.02, 0.03  # m and rad by which a frame may depart from the prediction
AT_REST = np.radians(1.5)
ON_GROUND = 0.006
LEAST_SEEN = 0.15  # of the side that faces the cameras
GOOD, PASSABLE = 0.1, 0.4  # parts of the model seen through, for each part seen
SEARCH_HEADINGS = np.radians([0, 45, -45, 90, -90])
SEARCHED_THINGS = 3


class Tracker:
    """`pose` is the object frame's in the last frame that showed it. `exact` says that the shape was given."""

    def __init__(self, body: Body, pose: Pose, ground: Ground, exact: bool) -> None:
        shape, self.pose, self._ground = body.shape, pose, ground
        self._model, self._resting = Model(shape), Resting(shape.points, body.center_of_mass, ground)
        self._points, self._normals = shape.mesh.sample(SURFACE_POINTS) if shape.mesh else (shape.points, shape.normals)
        self._tree = search_tree(self._points)
        self._spacing = float(np.median(self._tree.query(some(self._points, 200), k=[min(5, len(self._points))])[0]))
        self._middle = self._points.mean(axis=0)
        self._model_error = EXACT_MODEL_ERROR if exact else SEEN_MODEL_ERROR
        self.radius = float(norm(self._points - self._middle).max())

    @property
    def centre(self) -> Array:
        return self.pose.apply(self._middle)

    def distance(self, points: Array, limit: float) -> Array:
        """From world points to the object's surface; infinite beyond `limit`."""
        near, distance = norm(points - self.centre) < self.radius + limit, np.full(len(points), np.inf)
        distance[near] = self._model.tree.query(self.pose.inverse().apply(points[near]), distance_upper_bound=limit)[0]
        return distance

    def follow(self, observation: Observation, points: Array, things: Iterator[Array], way: Sequence[Pose]) -> None:
        """Update `pose`, or raise `StocsError` and keep it.

        `points` are those that could be the object's. `things` are sets of them, the likeliest first, among which
        it is sought if it is not where it was. `way` is the plan that it is expected to follow, if any.
        """
        eyes = np.array([view.raster.eye for view in observation.views])
        best, least = self.pose, np.inf
        for nearby, guess, reaches in self._guesses(points, things):
            if len(nearby) >= 10:
                caught = self._model.register(nearby, guess, eyes, reaches)
                pose = self._fit(some(nearby, FIT_POINTS), caught, self._predict(caught, way))
                if (doubt := self._doubt(observation, eyes, pose)) < least - GOOD / 2:
                    best, least = pose, doubt
            if least < GOOD or (least < PASSABLE and reaches == REACHES):
                self.pose = best
                return
        raise StocsError(
            Status.OBJECT_LOST,
            f"the object is not at {place(self.centre)}, where it was last seen, and nothing near there fits its "
            "shape; it is hidden, or has been taken away",
        )

    def _guesses(self, points: Array, things: Iterator[Array]) -> Iterator[tuple[Array, Pose, tuple[float, ...]]]:
        """Where it was; then as if bumped; then wherever something new stands."""
        points = some(points[norm(points - self.centre) < self.radius + REACHES[0]], 2 * FIT_POINTS)
        for reaches in REACHES[1:], REACHES:
            yield points[self.distance(points, reaches[0] + 0.005) < np.inf], self.pose, reaches
        for _, thing in zip(range(SEARCHED_THINGS), things, strict=False):
            centre = self.centre + tangential(thing.mean(axis=0) - self.centre, self._ground.normal)
            for heading in SEARCH_HEADINGS:
                turn = Rotation.from_rotvec(heading * self._ground.normal).as_quat()
                yield thing, Pose(centre, turn) @ Pose(-self.centre) @ self.pose, REACHES

    def _predict(self, caught: Pose, way: Sequence[Pose]) -> Pose:
        """At the caught position, and turned as far as the plan has turned by the time that it gets there."""
        centre, rotation = caught.apply(self._middle), self.pose.rotation
        if way:
            path = np.array([pose.apply(self._middle) for pose in way])
            turns = (Rotation.from_quat([pose.orientation for pose in way]) * way[0].rotation.inv()).as_rotvec()
            moves = np.diff(path, axis=0)
            along = dot(centre - self.centre + path[0] - path[:-1], moves) / np.maximum(dot(moves, moves), 1e-12)
            along = np.clip(along, [-0.2] + [0] * (len(moves) - 1), 1)  # or noise would only ever advance it
            i = norm(path[:-1] + along[:, None] * moves - path[0] - centre + self.centre).argmin()
            # A spin on the spot shows no progress, so an object that looks the same all round counts as turned.
            spins = norm(moves).sum() < STRAY
            turn = turns[-1] if spins else turns[i] + along[i] * (turns[i + 1] - turns[i])
            rotation = Rotation.from_rotvec(turn) * rotation
        return Pose(centre - rotation.apply(self._middle), rotation.as_quat())

    def _fit(self, points: Array, caught: Pose, predicted: Pose) -> Pose:
        """Refine freely. If that leaves it lying almost flat, lay it flat and refine along the ground."""
        pose = self._refine(points, caught, predicted, np.eye(6))
        if abs(self._resting.height(pose)) > ON_GROUND:
            return pose
        settled = self._resting.settle(pose)
        if not 0 < norm(settled.error_from(pose)[1]) < AT_REST:
            return self._resting.lower(pose)
        along_ground = np.zeros((6, 3))
        along_ground[:3, :2], along_ground[3:, 2] = self._ground.axes[:, :2], self._ground.normal
        return self._refine(points, settled, predicted, along_ground)

    def _refine(self, points: Array, pose: Pose, predicted: Pose, motions: Array) -> Pose:
        """The likeliest pose that the columns of `motions`, twists about the object's middle, can reach."""
        prior = np.repeat([SHIFT_SPREAD, TURN_SPREAD], 3) ** -2.0
        for _ in range(5):
            centre, (residuals, normals) = pose.apply(self._middle), self._residuals(points, pose)
            rows = np.hstack([normals, np.cross(points - centre, normals)])
            weights = 1 / (1 + (residuals / STRAY) ** 4)  # the finger's points count for next to nothing
            weights /= len(points) * self._model_error**2
            departure = np.concatenate([predicted.apply(self._middle) - centre, predicted.error_from(pose)[1]])
            curvature = rows.T * weights @ rows + np.diag(prior)
            slope = rows.T @ (weights * residuals) + prior * departure
            shift, turn = np.split(motions @ np.linalg.solve(motions.T @ curvature @ motions, motions.T @ slope), 2)
            screw = Pose(centre + left_jacobian(turn) @ shift, Rotation.from_rotvec(turn).as_quat())
            pose = screw @ Pose(-centre) @ pose
            if norm(shift) + self.radius * norm(turn) < 1e-4:
                break
        return pose

    def _residuals(self, points: Array, pose: Pose) -> tuple[Array, Array]:
        """Each point's distance from the surface, and its world direction: the normal, except past an edge."""
        local = pose.inverse().apply(points)
        index = self._tree.query(local, eps=0.5)[1]
        offsets, normals = local - self._points[index], self._normals[index]
        past_edge = norm(tangential(offsets, normals)) > self._spacing
        normals = np.where(past_edge[:, None], unit(offsets), normals)
        return dot(offsets, normals), pose.rotate(normals)

    def _doubt(self, observation: Observation, eyes: Array, pose: Pose) -> float:
        """How much of the model the cameras see through, for each part that they see. What is hidden is neither."""
        points, normals = pose.apply(some(self._points, 1500)), pose.rotate(some(self._normals, 1500))
        facing = (dot(unit(eyes[:, None] - points), normals[None]) > 0.3).any(axis=0)
        clearance = observation.clearance(points[facing & (self._ground.local(points)[:, 2] > ON_GROUND)])
        seen = np.count_nonzero(np.abs(clearance) < 0.004)
        return np.count_nonzero(clearance > 0.004) / seen if seen > LEAST_SEEN * len(clearance) else np.inf
