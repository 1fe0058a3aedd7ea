"""What is believed of the object and its surroundings while an arm moves it, from one look to the next."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from threadpoolctl import ThreadpoolController

from stocs_ros.errors import Status, StocsError
from stocs_ros.geometry.arrays import Array, Mask, norm
from stocs_ros.geometry.pose import Pose
from stocs_ros.geometry.shape import Shape
from stocs_ros.geometry.solids import Solid
from stocs_ros.model.body import Body
from stocs_ros.model.capture import Capture
from stocs_ros.model.goal import Region
from stocs_ros.model.request import Request
from stocs_ros.model.task import Task
from stocs_ros.perception.adjustments import centred_on
from stocs_ros.perception.capture.observation import Observation, observe
from stocs_ros.perception.clouds import mean_distance
from stocs_ros.perception.perceive import LEAST_TIP, environment_points, perceive, with_leave
from stocs_ros.perception.scene.scene import Scene
from stocs_ros.perception.settings import PerceptionSettings
from stocs_ros.perception.shape.completion import with_flat_face
from stocs_ros.perception.tracking.pose_fit import Cloud
from stocs_ros.perception.tracking.shape_memory import ShapeMemory
from stocs_ros.perception.tracking.surroundings import MODEL_ERROR, Surroundings, things
from stocs_ros.perception.tracking.tracker import Tracker, Visibility

GLANCE_MARGIN = 0.05  # m around the object in which a frame is read while it moves
SEARCH_MARGIN = 0.3  # m around it in which it is sought at rest, and new obstacles are noticed
ON_MODEL = 0.008  # m
OBJECTS_SHARE = 0.2  # of a connected thing that must lie on the model, for the rest to be a side not seen before
FARTHEST_NEW_SIDE = 0.05  # m from the model
SURELY_NEW = 0.01  # m beyond a known solid's noise at which one frame is enough to show another thing
GUESSED_DEPTH = 0.01  # m by which a guessed side of the object, or of an obstacle, may reach too far

one_thread = ThreadpoolController().wrap(limits=1)  # as in perception: on arrays this small, threads only wait


class Estimator:
    """Starts from what `request` and its captures show, which fixes the object's frame and the support.

    Attributes:
        pose: Where the object frame was last seen.
        body: The object. Unless the request gave its shape, that improves with each look at a new side.
        support: What it stands on.
        shows_heading: Whether the last look could tell how the object is turned about the vertical.

    Raises:
        StocsError: If the captures do not show the object.
    """

    def __init__(self, request: Request, settings: PerceptionSettings) -> None:
        self._request = replace(request, captures=())
        self._first, first_scene = perceive(request, settings)
        self.pose, self.body, self._seen = self._first.start.pose, self._first.body, first_scene.seen
        self.shows_heading = True
        self._surroundings = Surroundings(self._first.environment)
        self.support, self._search_margin = self._surroundings.support, SEARCH_MARGIN
        self._ground = self.support.ground
        self._memory = ShapeMemory(self._ground)
        if request.shape is None:
            self._memory.add(request.captures, self._seen, self.pose)
            self._believe(self._memory.with_floors(self.body.shape))
        else:
            self._tracker = Tracker(self.body, self.pose, self._ground)

    @one_thread
    def glance(self, captures: Sequence[Capture], guesses: Sequence[Pose], at_rest: bool = False) -> Visibility | None:
        """Update `pose` alone, quickly, if the object is near one of `guesses`.

        Returns:
            `None` if it was found. Otherwise what the cameras show of the place of the first guess.
        """
        try:
            observation = self._observe(captures, guesses, GLANCE_MARGIN)
        except StocsError:
            return Visibility(seen=0.0, seen_through=0.0)
        cloud = Cloud(observation.points, observation.normals).only(self._surroundings.unexplained(observation))
        try:
            self._tracker.find(observation, cloud, guesses)
        except StocsError:
            return self._tracker.visibility(observation, guesses[0])
        if at_rest:
            self._lay_flat(cloud)
        self.pose = self._tracker.pose
        return None

    @one_thread
    def look(self, captures: Sequence[Capture], guesses: Sequence[Pose]) -> float:
        """Find the object at rest, near one of `guesses` or else wherever something like it stands.

        Returns:
            The share of its side that faces the cameras of which they have a reading.

        Raises:
            StocsError: `object_lost`, and then nothing has changed.
        """
        observation, tracker = self._observe(captures, guesses, self._search_margin), self._tracker
        loose, cloud = self._surroundings.unexplained(observation), Cloud(observation.points, observation.normals)
        tracker.find(observation, cloud.only(loose), guesses, [cloud.only(one) for one in things(observation, loose)])
        own = self._own_points(observation, loose)
        self._lay_flat(cloud.only(own))
        self.pose, self._seen = tracker.pose, cloud.points[own]
        self.shows_heading = tracker.shows_heading(observation)
        self._last_look = captures, observation, loose & ~own
        return tracker.visibility(observation, self.pose).read

    def include(self, place: Array) -> None:
        """Have every later look take in what stands at this world point."""
        self._search_margin = max(self._search_margin, float(norm(place - self._tracker.centre)) + GLANCE_MARGIN)

    def explains(self, observation: Observation, guesses: Sequence[Pose] = ()) -> Mask:
        """Which points may be the known surroundings, or the object where it was last seen or at one of `guesses`."""
        new = self._surroundings.unexplained(observation, SURELY_NEW)
        for pose in self.pose, *guesses:
            as_tracked = (self._tracker.pose @ pose.inverse()).apply(observation.points[new])
            new[new] = self._tracker.distance(as_tracked, MODEL_ERROR) == np.inf
        return ~new

    def is_still(self, captures: Sequence[Capture], tolerance: float) -> bool:
        """Whether later captures show the object's surface within `tolerance` metres of where it was, on average."""
        before = self.pose
        is_there = self.glance(captures, [before], at_rest=True) is None and self.distance_from(before) < tolerance
        self.pose = self._tracker.pose = before
        return is_there

    def distance_from(self, pose: Pose) -> float:
        """How far the object's surface is from where it would be at `pose`, on average, in metres."""
        return mean_distance(self.body.shape.points, self.pose, pose)

    @one_thread
    def learn(self) -> None:
        """Improve the shape and refresh the obstacles from the last look, which showed the object well and at rest."""
        (captures, observation, others), request = self._last_look, self._request
        self._surroundings.forget_what_left(observation)
        if request.shape is None:
            off_model = self._tracker.distance(self._seen, ON_MODEL) == np.inf
            if self._memory.add(captures, self._seen, self.pose, off_model):
                shape = self._memory.shape(self.pose, self._surroundings.solids[1:], request.center_of_mass)
                up, up_at_goal = (
                    each.inverse().rotate(self._ground.normal) for each in (self.pose, self._first.goal.pose)
                )
                self._believe(
                    with_flat_face(shape, up_at_goal) if up @ up_at_goal < LEAST_TIP and not request.hold else shape
                )
        others[others] = self._tracker.distance(observation.points[others], MODEL_ERROR) == np.inf
        if others.any():
            travel = self._first.goal.pose.position - self.pose.position
            self._surroundings.add(observation, others, self.pose.apply(self.body.shape.points), travel)

    def task(self) -> Task:
        """The task from here on. Its start and its goal rest on the ground, as the shape is now believed to be."""
        start, goal = (self._settled(pose) for pose in (self.pose, self._first.goal.pose))
        if self._request.hold and self._first.goal.excess(goal) > 0:  # it is meant to be held off its face
            goal = self._first.goal.pose
        return replace(
            self._first,
            body=self.body,
            start=Region(start),
            goal=centred_on(self._first.goal, goal),
            environment=self._environment(start, goal),
        )

    def scene(self) -> Scene:
        """What is now believed, to show a user."""
        shape, surroundings = self.body.shape, self._surroundings
        assert shape.seen is not None
        environment = environment_points(surroundings.support, surroundings.obstacles)
        return Scene(self._seen, self.pose.apply(shape.points[~shape.seen]), environment)

    def _believe(self, shape: Shape) -> None:
        self.body = Body(shape, self._request.mass, self._request.center_of_mass, self._request.inertia)
        self._tracker = Tracker(self.body, self.pose, self._ground, self._memory.measured(shape))

    def _lay_flat(self, cloud: Cloud) -> None:
        """A face that it never lay on may be a guess, and then the points are the better word on its tilt.

        After a fall those may all be on guessed surface too. But the goal is a pose in which it does rest.
        """
        if self._request.shape is not None or self._request.hold or self._memory.has_rested_so(self._tracker.pose):
            self._tracker.lay_flat(cloud)
        else:
            self._tracker.prefer_face_of(cloud, self._first.goal.pose)

    def _observe(self, captures: Sequence[Capture], guesses: Sequence[Pose], margin: float) -> Observation:
        centres = np.array([pose.apply(self._tracker.middle) for pose in guesses])
        middle = centres.mean(axis=0)
        try:
            return observe(captures, middle, float(norm(centres - middle).max()) + self._tracker.radius + margin)
        except StocsError as error:
            if error.status != Status.NO_SUPPORT:
                raise
            raise StocsError(Status.OBJECT_LOST, "the cameras show nothing where the object should be") from None

    def _own_points(self, observation: Observation, loose: Mask) -> Mask:
        """Those of the `loose` points that are on the tracked object, or on a part of it that the model lacks."""
        distances = np.full(len(loose), np.inf)
        distances[loose] = self._tracker.distance(observation.points[loose], FARTHEST_NEW_SIDE)
        own = np.zeros_like(loose)
        for thing in things(observation, distances < np.inf):
            own[thing] = np.mean(distances[thing] < ON_MODEL) > OBJECTS_SHARE or distances[thing].max() < MODEL_ERROR
        return own if own.any() else distances < np.inf

    def _settled(self, pose: Pose) -> Pose:
        """A pose that is well off the ground is on something else, or wrong, and is left for the planner to judge."""
        resting = self._tracker.resting
        return resting.settle(pose) if abs(resting.height(pose)) < MODEL_ERROR else pose

    def _environment(self, start: Pose, goal: Pose) -> tuple[Solid, ...]:
        """Obstacles give way to the object where it is, and where it is to be if that takes only a little."""
        at_start: Array = start.apply(self.body.shape.points)
        at_goal: Array = goal.apply(self.body.shape.points)
        obstacles = [obstacle.clear_of(at_start) for obstacle in self._surroundings.obstacles]
        obstacles = [
            one.clear_of(at_goal) if one.distance(at_goal).min() > -GUESSED_DEPTH else one for one in obstacles
        ]
        return self._surroundings.support, *with_leave(self._request, obstacles), *self._request.environment
