"""The object's pose in each new frame, by registering the model.

From one frame to the next a local fit is enough. If the cameras then contradict the pose, Open3D's ICP catches the
object from farther off, and at last it is sought among all the things in view.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from stocs_ros.errors import Status, StocsError
from stocs_ros.geometry.arrays import Array, dot, norm, tangential, unit
from stocs_ros.geometry.pose import Pose
from stocs_ros.geometry.shape import Shape
from stocs_ros.model.body import Body
from stocs_ros.model.step import Step
from stocs_ros.perception.capture.observation import Observation, format_position
from stocs_ros.perception.clouds import subsample
from stocs_ros.perception.scene.ground import Ground
from stocs_ros.perception.shape.registration import REACHES, Model, Resting
from stocs_ros.perception.tracking.pose_fit import ON_GROUND, Cloud, PoseFit
from stocs_ros.perception.tracking.surface import TrackedSurface

VISIBILITY_POINTS, MATCHING_POINTS, CAUGHT_POINTS, HANDLE_POINTS = 1000, 300, 3000, 100
SHORTEST_WAY = 0.002  # m; a plan that moves the middle less is a spin on the spot
ON_SURFACE = 0.004  # m of clearance within which a camera sees the model, and beyond which it sees through it
GUESS_ERROR, GUESSED_SHARE = 0.015, 0.5  # the same for surface that was guessed, and how much seeing through it counts
SPINS = np.radians(np.arange(-180, 180, 6))
HANDLE_SEEN = 0.1  # share of a handle that the cameras must see, or else it is sought all round
CLEAR_GAIN = 0.2  # share of that handle; for less, noise would turn a mug to and fro
SPIN_COST = 0.1  # share of that handle, for each radian
FACING = 0.3  # cosine; a camera gets no reading from a surface at a steeper slant
FEWEST_POINTS = 10
PAIRING_SLACK = 0.005  # m beyond ICP's reach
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
    """`pose` is the object frame's in the last frame that showed it.

    If the body's shape was completed and not given, `measured` holds the points to which frames are fitted.
    """

    def __init__(self, body: Body, pose: Pose, ground: Ground, measured: Shape | None = None) -> None:
        shape, self.pose, self._ground = body.shape, pose, ground
        self._model, self.resting = Model(shape), Resting(shape.points, body.center_of_mass, ground)
        self._surface = TrackedSurface(shape, exact=measured is None)
        fitted = self._surface if measured is None else self._surface.with_points_of(measured)
        self._fit = PoseFit(fitted, self.resting, pose)
        self._probes = subsample(np.arange(len(self._surface.points)), VISIBILITY_POINTS)
        self._handle = subsample(self._surface.points[self._surface.telling], HANDLE_POINTS)
        self._bounds = shape.points.min(axis=0), shape.points.max(axis=0)
        self.middle, self.radius = self._surface.middle, self._surface.radius

    @property
    def centre(self) -> Array:
        return self.pose.apply(self.middle)

    def distance(self, points: Array, limit: float) -> Array:
        """From world points to the object's surface; infinite beyond `limit`."""
        near, distance = norm(points - self.centre) < self.radius + limit, np.full(len(points), np.inf)
        distance[near] = self._model.tree.query(self.pose.inverse().apply(points[near]), distance_upper_bound=limit)[0]
        return distance

    def follow(self, observation: Observation, cloud: Cloud, things: Iterable[Cloud], way: Sequence[Step]) -> float:
        """Update `pose` and return the doubt of it, or raise `StocsError` and keep it.

        `cloud` holds the points that could be the object's. `things` are sets of them, the likeliest first, among
        which it is sought if it is not where it was. `way` is the plan that it is expected to follow, if any.
        """
        eyes = np.array([view.raster.eye for view in observation.views])
        best, least = self.pose, np.inf
        for nearby, guess, is_far in self._guesses(cloud, things):
            if len(nearby.points) >= FEWEST_POINTS:
                caught = self._model.register(nearby.points, guess, eyes) if is_far else guess
                pose = self._fit.fit(nearby, caught, lambda rough: self._predict(rough, way))
                if spun := self._spun(observation, pose):
                    pose = self._fit.fit(nearby, spun, lambda rough: rough)
                # Any large box has a corner that fits a small one.
                is_all = guess is self.pose or self._matched(nearby, pose) > LEAST_MATCHED
                if is_all and (doubt := self.visibility(observation, pose).doubt) < least - GOOD / 2:
                    best, least = pose, doubt
            if least < GOOD or (least < PASSABLE and is_far):
                self.pose = best
                return least
        raise self._lost()

    def find(
        self, observation: Observation, cloud: Cloud, guesses: Sequence[Pose], things: Sequence[Cloud] = ()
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
                    cost = self.follow(observation, cloud, sought_in, ())
                except StocsError:
                    continue
                # A part of the model can fit a part of the object, and leave the rest of its points unexplained.
                cost += 1 - self._matched(self._near(cloud), self.pose)
                if cost < least - GOOD / 2:
                    best, least = self.pose, cost
                if least < SURE:
                    break
            if best:
                self.pose = best
                return
        self.pose = last
        raise self._lost()

    def shows_heading(self, observation: Observation) -> bool:
        """False for a round object, and for one whose handle is hidden. Its spin is then only reckoned."""
        if not len(self._handle):
            return not self._surface.is_round
        return bool(self._handle_in_view(observation, [self.pose])[0] > HANDLE_SEEN)

    def lay_flat(self, cloud: Cloud) -> None:
        """Put the object, which has stopped and shows `cloud`, on the face that it nearly lies on, if there is one."""
        self.pose = self._fit.laid_flat(cloud, self.pose)

    def prefer_face_of(self, cloud: Cloud, other: Pose) -> None:
        """Put the object, which shows `cloud`, on the face that is down at `other`, if it may as well lie there."""
        self.pose = self._fit.on_likely_face(cloud, self.pose, other.inverse().rotate(self._ground.normal))

    def visibility(self, observation: Observation, pose: Pose) -> Visibility:
        """What the cameras show of the model at `pose`."""
        surface, probes = self._surface, self._probes
        points, normals = pose.apply(surface.points[probes]), pose.rotate(surface.normals[probes])
        eyes = np.array([view.raster.eye for view in observation.views])
        facing = (dot(unit(eyes[:, None] - points), normals[None]) > FACING).any(axis=0)
        shown = facing & (self._ground.local(points)[:, 2] > ON_GROUND)
        clearance, is_sure = observation.clearance(points[shown]), surface.is_sure[probes[shown]]
        # It is no surprise if a guessed side is a little off, or if the cameras see past its outline.
        seen = np.abs(clearance) < np.where(is_sure, ON_SURFACE, GUESS_ERROR)
        kinds = seen, ~seen * (clearance > 0) * np.where(is_sure, 1, GUESSED_SHARE), np.isfinite(clearance)
        return Visibility(*(float(kind.sum()) / max(len(clearance), 1) for kind in kinds))

    def _lost(self) -> StocsError:
        return StocsError(
            Status.OBJECT_LOST,
            f"the object is not at {format_position(self.centre)}, where it was last seen, and nothing near there "
            "fits its shape; it is hidden, or has been taken away",
        )

    def _spun(self, observation: Observation, pose: Pose) -> Pose | None:
        """If the cameras show no handle where `pose` has it: the nearest spin at which they do, or cannot tell."""
        if not len(self._handle) or (in_view := self._handle_in_view(observation, [pose])[0]) > HANDLE_SEEN:
            return None
        poses = [pose @ self._surface.turn(self._surface.symmetries[:, 0], angle) for angle in SPINS]
        scores = self._handle_in_view(observation, poses) - SPIN_COST * np.abs(SPINS)
        return poses[int(scores.argmax())] if scores.max() > in_view + CLEAR_GAIN else None

    def _handle_in_view(self, observation: Observation, poses: Sequence[Pose]) -> Array:
        """For each pose, the share of the handle that the cameras see, less the share that they see through."""
        clearance = observation.clearance(np.array([pose.apply(self._handle) for pose in poses]))
        return (np.abs(clearance) < ON_SURFACE).mean(axis=1) - (clearance > ON_SURFACE).mean(axis=1)

    def _matched(self, cloud: Cloud, pose: Pose) -> float:
        return self._model.fit(subsample(cloud.points, MATCHING_POINTS), pose).matched

    def _near(self, cloud: Cloud) -> Cloud:
        return cloud.only(norm(cloud.points - self.centre) < self.radius + REACHES[0])

    def _guesses(self, cloud: Cloud, things: Iterable[Cloud]) -> Iterator[tuple[Cloud, Pose, bool]]:
        """Points, a guess, and whether it may be far off: where it was, as if bumped, and wherever a thing stands."""
        near = self._near(cloud).thinned(CAUGHT_POINTS)
        lower, upper = self._bounds
        local = self.pose.inverse().apply(near.points)
        yield near.only(norm(local - np.clip(local, lower, upper)) < REACHES[1] + PAIRING_SLACK), self.pose, False
        yield near.only(self.distance(near.points, REACHES[0] + PAIRING_SLACK) < np.inf), self.pose, True
        for thing in islice(things, SEARCHED_THINGS):
            centre = self.centre + tangential(thing.points.mean(axis=0) - self.centre, self._ground.normal)
            for heading in SEARCH_HEADINGS:
                turn = Rotation.from_rotvec(heading * self._ground.normal).as_quat()
                yield thing, Pose(centre, turn) @ Pose(-self.centre) @ self.pose, True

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
            rotation = Rotation.from_rotvec(turns[-1] if norm(moves).sum() < SHORTEST_WAY else turn) * rotation
        return Pose(centre - rotation.apply(self.middle), rotation.as_quat())
