"""One live goal: each frame becomes a checked plan, or a named reason why there is none."""

from __future__ import annotations

import math
import time
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from threadpoolctl import ThreadpoolController

from stocs_ros.errors import Status, StocsError
from stocs_ros.execution.drift import DriftMonitor
from stocs_ros.execution.settings import LiveSettings
from stocs_ros.execution.update import HEADING_UNSEEN, Update
from stocs_ros.geometry.arrays import norm
from stocs_ros.geometry.pose import Pose
from stocs_ros.geometry.solids import Solid
from stocs_ros.model.capture import Capture
from stocs_ros.model.plan import CancelCheck, Plan
from stocs_ros.model.request import Request
from stocs_ros.model.task import Region
from stocs_ros.perception.capture.observation import observe
from stocs_ros.perception.clouds import subsample
from stocs_ros.perception.perceive import environment_points, perceive
from stocs_ros.perception.scene.scene import Scene
from stocs_ros.perception.settings import PerceptionSettings
from stocs_ros.perception.tracking.fingertip_filter import FingertipFilter
from stocs_ros.perception.tracking.pose_fit import Cloud
from stocs_ros.perception.tracking.shape_memory import ShapeMemory
from stocs_ros.perception.tracking.surroundings import MODEL_ERROR, Surroundings, newcomers, things
from stocs_ros.perception.tracking.tracker import Tracker
from stocs_ros.planning.planner import plan
from stocs_ros.stocs.settings import PlannerSettings

WATCHED_MARGIN = 0.12  # m around the object's way in which frames are read
FEWEST_STEPS = 3
AIM = 0.5  # share of the goal's tolerances that plans use; the rest is for the errors of tracking and execution
START_TOLERANCE = 0.001, 0.01  # m and rad, about the tracked pose
IMPASSABLE = (Status.NO_PLAN_FOUND, Status.START_IN_COLLISION, Status.GOAL_IN_COLLISION)


class LiveSession:
    """Follows the object that `request` and its captures show. Raises `StocsError` if they show none.

    The object's model and frame, and the support, are those of this first view. `task` is the latest one planned.
    """

    def __init__(
        self, request: Request, planner: PlannerSettings, perception: PerceptionSettings, live: LiveSettings
    ) -> None:
        self._began = time.perf_counter()
        self._planner, self._live = planner, live
        self._first, self._first_scene = perceive(request, perception)
        self.task, self._aim = self._first, _middle_of(self._first.goal)
        self._surroundings = Surroundings(self.task.environment)
        ground = self._surroundings.support.ground
        self._seen, measured = self._first_scene.seen, None
        if request.shape is None:
            memory = ShapeMemory(ground)
            memory.add(request.captures, self._seen, self.task.start.pose)
            measured = memory.measured(self.task.body.shape)
        self._tracker = Tracker(self.task.body, self.task.start.pose, ground, measured)
        self._last: Plan | None = None
        self._valid, self._shows_heading = False, True
        self._robot_filter = FingertipFilter(live.robot_reach, ground)
        self._drift = DriftMonitor(subsample(self.task.body.shape.points, 50))

    def first(self, cancel: CancelCheck | None = None) -> Update:
        """The plan from the first view. If only the rim of the goal region can be reached, that is the aim."""
        update = self._replan(cancel)
        if update.plan.status in (Status.NO_PLAN_FOUND, Status.GOAL_IN_COLLISION):
            self._aim = self._first.goal
            update = self._replan(cancel)
        return update

    def next(self, captures: Sequence[Capture], cancel: CancelCheck | None = None) -> Update:
        """The plan from a later view. Whatever is not a plan withdraws the last one."""
        self._began = time.perf_counter()
        try:
            self._refuse_if_in_the_way(self._look(captures))
        except StocsError as error:
            self._valid = False
            unseen = error.status == Status.NO_SUPPORT  # there is nothing at all where the object was
            return Update(Plan(Status.OBJECT_LOST if unseen else error.status, error.message), self._tracker.pose)
        pose, stamp = self._tracker.pose, max(capture.stamp for capture in captures)
        strays, is_stuck = self._drift.keeps_straying(pose), self._drift.is_stuck(pose, stamp)
        return self._replan(cancel, choose_anew=strays or is_stuck)

    def scene(self) -> Scene:
        """What is now believed, to show a user."""
        moved = self._tracker.pose @ self._first.start.pose.inverse()
        environment = environment_points(self._surroundings.support, self._surroundings.obstacles)
        return Scene(self._seen, moved.apply(self._first_scene.completed), environment, self._first_scene.model_fit)

    @ThreadpoolController().wrap(limits=1)  # as in perception: on arrays this small, threads only wait
    def _look(self, captures: Sequence[Capture]) -> tuple[Solid, ...]:
        """Track the object and refresh the surroundings. Returns the obstacles that are new."""
        tracker, surroundings, body = self._tracker, self._surroundings, self.task.body
        travel = self._first.goal.pose.apply(body.center_of_mass) - tracker.centre
        # After a loss the whole neighbourhood is searched.
        margin = WATCHED_MARGIN * (1 if self._valid else 3)
        observation = observe(captures, tracker.centre + travel / 2, float(norm(travel)) / 2 + tracker.radius + margin)
        surroundings.forget_what_left(observation)
        loose, points = surroundings.unexplained(observation), observation.points
        way = self._last.steps if self._last and self._valid else ()
        cloud = Cloud(points, observation.normals)
        tracker.follow(observation, cloud.only(loose), map(cloud.only, things(observation, loose)), way)
        self._shows_heading = tracker.shows_heading(observation)

        to_object = np.full(len(points), np.inf)
        to_object[loose] = tracker.distance(points[loose], MODEL_ERROR)
        self._seen = points[to_object < MODEL_ERROR / 4]
        new = newcomers(observation, loose, to_object, self._robot_filter)
        return surroundings.add(observation, new, tracker.pose.apply(body.shape.points), travel) if new.any() else ()

    def _refuse_if_in_the_way(self, added: Sequence[Solid]) -> None:
        """Said before any search for a way round, which can take seconds."""
        if added and self._last and self._valid:
            swept = np.vstack(
                [step.pose.apply(subsample(self.task.body.shape.points, 1000)) for step in self._last.steps]
            )
            for solid in added:
                if (depth := -solid.distance(swept).min()) > START_TOLERANCE[0]:
                    message = f"{solid.label} has come {1e3 * depth:.0f} mm into the planned path"
                    raise StocsError(Status.PATH_BLOCKED, message)

    def _replan(self, cancel: CancelCheck | None, choose_anew: bool = False) -> Update:
        pose, goal = self._tracker.pose, self._first.goal
        if goal.excess(pose) <= 0:
            message = "the object is in the goal region" + ("" if self._shows_heading else HEADING_UNSEEN)
            return Update(Plan(Status.SUCCESS, message), pose, arrived=True)
        self.task = replace(
            self._first,
            start=Region(pose, *START_TOLERANCE) if self._last else self._first.start,
            goal=self._aim,
            # Given contacts are the first ones. From then on the warm start keeps them, for as long as they serve.
            manipulator=replace(self._first.manipulator, contacts=()) if self._last else self._first.manipulator,
            environment=self._surroundings.solids,
            steps=self._steps_left(pose),
        )
        limit = self._planner.time_limit
        if self._last:
            limit = min(limit, max(self._live.replan_time_limit, 0 if self._valid else self._live.patience))
        setup_time = time.perf_counter() - self._began
        warm_start = None if choose_anew else self._last
        result = plan(self.task, self._planner.model_copy(update={"time_limit": limit}), None, cancel, warm_start)
        result = replace(result, stats=replace(result.stats, setup_time=setup_time))
        was_valid, self._valid = self._valid, result.success
        if result.success:
            if self._last and not warm_start:
                result = replace(result, contact_changed=_touches(result) != _touches(self._last))
            self._last = result
            self._robot_filter.expect(result.steps[0].fingertip.pose)
            self._drift.expect(result)
        elif self._last and (result.status in IMPASSABLE or (result.status == Status.TIMEOUT and not was_valid)):
            # One late plan may only mean a busy machine. The search after it has all of the patience.
            result = replace(result, status=Status.PATH_BLOCKED)
        return Update(result, pose)

    def _steps_left(self, pose: Pose) -> int:
        """As many as keep the strides of the first plan."""

        def left(start: Pose) -> float:
            shift, turn = self._first.goal.pose.error_from(start)
            return float(norm(shift) + self._tracker.radius * norm(turn))

        steps = self._first.steps
        return min(max(math.ceil(steps * left(pose) / max(left(self._first.start.pose), 1e-6)), FEWEST_STEPS), steps)


def _touches(result: Plan) -> list[list[float]]:
    return [contact.position.round(5).tolist() for contact in result.steps[0].contacts_in_object_frame()]


def _middle_of(goal: Region) -> Region:
    tolerances = zip((goal.position_tolerance, goal.orientation_tolerance), START_TOLERANCE, strict=True)
    return Region(goal.pose, *(np.clip(AIM * given, np.minimum(least, given), None) for given, least in tolerances))
