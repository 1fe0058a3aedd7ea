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
from stocs_ros.ros.conversions.goal_reader import WorkerRequest
from stocs_ros.ros.conversions.messages import pose_message
from stocs_ros.ros.sensors.cameras import Frame
from stocs_ros.ros.server.goal import Goal
from stocs_ros.ros.server.goal_queue import POLL_PERIOD
from stocs_ros.ros.visualization.display import Display
from stocs_ros.ros.visualization.display_data import DisplayData
from stocs_ros.ros.workers import jobs
from stocs_ros.ros.workers.pool import Result, Worker
from stocs_ros.ros.workers.worker_process import WorkerContext

PICTURE_PERIOD = 1.0  # s; drawing takes as long as tracking
GRACE = 5.0  # s beyond the time limit after which a frame's work counts as hung


class LiveGoal:
    """`newest` gives each camera's last frames, and `locate` a frame's pose. Frames that come meanwhile are skipped."""

    def __init__(
        self,
        goal: Goal,
        work: WorkerRequest,
        worker: Worker,
        newest: Callable[[], list[Frame]],
        locate: Callable[[Header], Pose],
        display: Display,
        clock: Clock,
    ) -> None:
        self._goal, self._request, self._worker, self._newest, self._locate = goal, work, worker, newest, locate
        self._display, self._clock = display, clock
        self._used: list[Frame] = []
        self._published: Plan | None = None
        self._drawn = (-PICTURE_PERIOD, "")

    def run(self, views: list[tuple[Frame, Pose]]) -> tuple[Plan, DisplayData]:
        """From the first `views` to the goal's ending. Raises `StocsError`."""
        goal, watchdog = self._goal, PlanWatchdog(self._goal.settings.live.patience)
        start = partial(jobs.start_live, self._request, goal.settings.live, views, goal.task_file)
        update, display_data = self._worker.run(start, goal.control)
        self._used = _last_of_each([frame for frame, _ in views])
        while (ending := watchdog.ending(update, self._now())) is None:
            goal.control.check()
            self._publish(update, display_data)
            display_data = self._draw(update, display_data)
            update = self._next()
        self._report(update)
        return ending, replace(display_data, start=update.pose or display_data.start)

    def _next(self) -> Update:
        try:
            self._goal.control.renew(math.inf)  # waiting is bounded by the camera's silence, on the ROS clock
            self._used = self._goal.control.wait_until(self._unused_frames)
            views = [(frame, self._locate(frame.header)) for frame in self._used]
            self._goal.stamp_with(self._used)
            return self._work(partial(jobs.continue_live, views))
        except StocsError as error:
            self._goal.control.check()
            if error.status == Status.WORKER_FAILED:  # and the object's model is gone with it
                raise
            time.sleep(POLL_PERIOD)  # a silent camera fails again at once
            return Update(Plan(error.status, error.message))

    def _work(self, job: Callable[[WorkerContext], Result]) -> Result:
        self._goal.control.renew(self._request.planner.time_limit + GRACE)
        return self._worker.run(job, self._goal.control)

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

    def _publish(self, update: Update, display_data: DisplayData) -> None:
        """A state that merely lasts, such as a silent camera, is published once."""
        plan, last = update.plan, self._published
        if update.pose is not None or last is None or plan.status != last.status:
            self._display.publish_plan(self._goal.message(plan, display_data.model_fit))
            self._published = plan
            self._report(update)

    def _report(self, update: Update) -> None:
        if update.pose is not None:
            self._goal.tracked_pose = PoseStamped(header=self._goal.header, pose=pose_message(update.pose))
        self._goal.control.report(replace((update.plan.history or [Progress("")])[-1], stage=update.stage))

    def _draw(self, update: Update, display_data: DisplayData) -> DisplayData:
        when, stage = self._drawn
        if update.stage != stage or (update.pose is not None and abs(self._now() - when) > PICTURE_PERIOD):
            scene = self._work(jobs.live_scene)
            display_data = replace(display_data, start=update.pose or display_data.start, scene=scene)
            self._display.publish_picture(update.plan, display_data, self._goal.header)
            self._drawn = self._now(), update.stage
        return display_data

    def _now(self) -> float:
        return 1e-9 * self._clock.now().nanoseconds


def _last_of_each(frames: list[Frame]) -> list[Frame]:
    """Only the first view is averaged: after it, the object moves."""
    return list({frame.topic: frame for frame in frames}.values())
