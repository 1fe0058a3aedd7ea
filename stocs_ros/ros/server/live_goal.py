"""A live goal in the node: take the newest frames, have the worker replan, publish, and again."""

import math
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial

from geometry_msgs.msg import PoseStamped
from rclpy.clock import Clock
from std_msgs.msg import Header

from stocs_ros.errors import Status, StocsError
from stocs_ros.execution.update import PlanWatchdog, Update
from stocs_ros.geometry.pose import Pose
from stocs_ros.model.plan import Plan, Progress
from stocs_ros.ros.conversions.goal_reader import Order
from stocs_ros.ros.conversions.messages import pose_message
from stocs_ros.ros.sensors.cameras import Frame
from stocs_ros.ros.server.goal import Goal
from stocs_ros.ros.server.goal_queue import POLL_PERIOD
from stocs_ros.ros.visualization.display import Display
from stocs_ros.ros.visualization.display_data import Exhibit
from stocs_ros.ros.workers import jobs
from stocs_ros.ros.workers.pool import Result, Worker
from stocs_ros.ros.workers.worker_process import Link

PICTURE_PERIOD = 1.0  # s; drawing takes as long as tracking
GRACE = 5.0  # s beyond the time limit after which a frame's work counts as hung


class LiveGoal:
    """`newest` gives each camera's last frames, and `locate` a frame's pose. Frames that come meanwhile are skipped."""

    def __init__(
        self,
        goal: Goal,
        order: Order,
        worker: Worker,
        newest: Callable[[], list[Frame]],
        locate: Callable[[Header], Pose],
        display: Display,
        clock: Clock,
    ) -> None:
        self._goal, self._order, self._worker, self._newest, self._locate = goal, order, worker, newest, locate
        self._display, self._clock = display, clock
        self._used: list[Frame] = []
        self._published: Plan | None = None
        self._drawn = (-PICTURE_PERIOD, "")

    def run(self, views: list[tuple[Frame, Pose]]) -> tuple[Plan, Exhibit]:
        """From the first `views` to the goal's ending. Raises `StocsError`."""
        goal, patience = self._goal, PlanWatchdog(self._goal.settings.live.patience)
        start = partial(jobs.start_live, self._order, goal.settings.live, views, goal.task_file)
        update, exhibit = self._worker.run(start, goal.ticket)
        self._used = _last_of_each([frame for frame, _ in views])
        while (ending := patience.ending(update, self._now())) is None:
            goal.ticket.check()
            self._publish(update, exhibit)
            exhibit = self._draw(update, exhibit)
            update = self._next()
        self._report(update)
        return ending, replace(exhibit, start=update.pose or exhibit.start)

    def _next(self) -> Update:
        try:
            self._goal.ticket.renew(math.inf)  # waiting is bounded by the camera's silence, on the ROS clock
            self._used = self._goal.ticket.wait_until(self._unused_frames)
            views = [(frame, self._locate(frame.header)) for frame in self._used]
            self._goal.stamp_with(self._used)
            return self._work(partial(jobs.continue_live, views))
        except StocsError as error:
            self._goal.ticket.check()
            if error.status == Status.WORKER_FAILED:  # and the object's model is gone with it
                raise
            time.sleep(POLL_PERIOD)  # a silent camera fails again at once
            return Update(Plan(error.status, error.message))

    def _work(self, job: Callable[[Link], Result]) -> Result:
        self._goal.ticket.renew(self._order.planner.time_limit + GRACE)
        return self._worker.run(job, self._goal.ticket)

    def _unused_frames(self) -> list[Frame] | None:
        frames, limit = _last_of_each(self._newest()), self._goal.settings.live.camera_silence
        for frame in frames:
            if self._now() - frame.arrival > limit:
                raise StocsError(
                    Status.STALE_CLOUD,
                    f"the camera has gone silent: no frame has arrived on {frame.topic} for more than "
                    f"live.camera_silence, {limit:g} s",
                )
        is_new = any(frame.data is not used.data for frame, used in zip(frames, self._used, strict=True))
        return frames if is_new else None

    def _publish(self, update: Update, exhibit: Exhibit) -> None:
        """A state that merely lasts, such as a silent camera, is published once."""
        plan, last = update.plan, self._published
        if update.pose is not None or last is None or plan.status != last.status:
            self._display.publish_plan(self._goal.message(plan, exhibit.model_fit))
            self._published = plan
            self._report(update)

    def _report(self, update: Update) -> None:
        if update.pose is not None:
            self._goal.tracked_pose = PoseStamped(header=self._goal.header, pose=pose_message(update.pose))
        self._goal.ticket.report(replace((update.plan.history or [Progress("")])[-1], stage=update.stage))

    def _draw(self, update: Update, exhibit: Exhibit) -> Exhibit:
        when, stage = self._drawn
        if update.stage != stage or (update.pose is not None and abs(self._now() - when) > PICTURE_PERIOD):
            scene = self._work(jobs.live_scene)
            exhibit = replace(exhibit, start=update.pose or exhibit.start, scene=scene)
            self._display.publish_picture(update.plan, exhibit, self._goal.header)
            self._drawn = self._now(), update.stage
        return exhibit

    def _now(self) -> float:
        return 1e-9 * self._clock.now().nanoseconds


def _last_of_each(frames: list[Frame]) -> list[Frame]:
    """Only the first view is averaged: after it, the object moves."""
    return list({frame.topic: frame for frame in frames}.values())
