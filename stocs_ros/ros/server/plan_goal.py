"""A goal of the action `PlanManipulation`: one plan or, if it is live, a new plan from each frame."""

import math
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial

from geometry_msgs.msg import PoseStamped
from rclpy.action.server import ServerGoalHandle

from stocs_msgs import msg
from stocs_msgs.action import PlanManipulation
from stocs_ros.errors import Status, StocsError
from stocs_ros.execution.update import PlanWatchdog, Update
from stocs_ros.model.plan import Plan, Progress
from stocs_ros.ros.conversions.goal_reader import read_goal
from stocs_ros.ros.conversions.messages import pose_message
from stocs_ros.ros.conversions.plan_messages import plan_message, progress_message
from stocs_ros.ros.sensors.cameras import FrameSource
from stocs_ros.ros.sensors.raw_frame import RawFrame
from stocs_ros.ros.server.goal import Goal, GoalContext
from stocs_ros.ros.server.goal_queue import POLL_PERIOD
from stocs_ros.ros.session import ACTION, now
from stocs_ros.ros.settings import Settings
from stocs_ros.ros.visualization.display_data import DisplayData
from stocs_ros.ros.workers import jobs
from stocs_ros.ros.workers.pool import Result, Worker, WorkerPool
from stocs_ros.ros.workers.worker_process import WorkerContext

PICTURE_PERIOD = 1.0  # s; drawing takes as long as tracking
GRACE = 5.0  # s beyond the time limit after which a frame's work counts as hung


class PlanGoal(Goal):
    """See `Goal`. `tracked_pose` is where a live goal last saw the object."""

    action_type, action_name = PlanManipulation, ACTION

    def __init__(self, handle: ServerGoalHandle, settings: Settings, context: GoalContext) -> None:
        super().__init__(handle, settings, context)
        self.tracked_pose = PoseStamped()

    def read(self) -> None:
        self.work = read_goal(self.handle.request, self.settings, self.locate)

    def run(self, workers: WorkerPool) -> Plan:
        self.display_data = DisplayData.of(self.work.motion)
        with self.sensing(self.work.cameras, self.work.frames) as source:
            newest = partial(source.newest, self.work.frames, masked=True)
            frames = self.control.retry(newest, self.settings.node.camera_timeout, "capturing")
            self.stamp_with(frames)
            views = [(frame, self.locate(frame.header)) for frame in frames]
            if self.handle.request.live:
                return LiveReplanning(self, self.take_worker(workers), source).run(views)
        job = partial(jobs.plan_once, self.work, views, self.task_file)
        plan, self.display_data = self.take_worker(workers).run(job, self.control)
        return plan

    def conclude(self, plan: Plan) -> PlanManipulation.Result:
        message = self.message(plan)
        if self.display_data:
            self.context.display.publish_plan(message)
        return PlanManipulation.Result(code=message.code, message=plan.message, plan=message, task_file=self.saved_file)

    def send_feedback(self, progress: Progress) -> None:
        feedback = PlanManipulation.Feedback(progress=progress_message(progress), tracked_pose=self.tracked_pose)
        self.handle.publish_feedback(feedback)

    def send_ending(self, stage: str, message: str) -> None:
        self.send_feedback(Progress(stage))

    def message(self, plan: Plan) -> msg.Plan:
        """The plan as an answer to this goal."""
        message = plan_message(plan, self.header, self.display_data.model_fit if self.display_data else None)
        message.goal_id = self.handle.goal_id
        return message


class LiveReplanning:
    """Publishes a plan from each new frame until the goal ends. Frames that come while it plans are skipped."""

    def __init__(self, goal: PlanGoal, worker: Worker, source: FrameSource) -> None:
        self._goal, self._worker, self._source = goal, worker, source
        self._used: list[RawFrame] = []
        self._published: Plan | None = None
        self._drawn_at, self._drawn_stage = -PICTURE_PERIOD, ""

    def run(self, views: jobs.Views) -> Plan:
        """From the first `views` to the goal's ending. Raises `StocsError`."""
        goal, watchdog = self._goal, PlanWatchdog(self._goal.settings.live.patience)
        start = partial(jobs.start_live, goal.work, goal.settings.live, views, goal.task_file)
        update, self._display_data = self._worker.run(start, goal.control)
        self._used = list({frame.topic: frame for frame, _ in views}.values())
        goal.display_data = self._display_data
        while (ending := watchdog.ending(update, self._now())) is None:
            goal.control.check()
            self._publish(update)
            self._draw(update)
            update = self._next()
        self._report(update)
        goal.display_data = replace(self._display_data, start=update.pose or self._display_data.start)
        return ending

    def _next(self) -> Update:
        try:
            self._goal.control.renew(math.inf)  # waiting is bounded by the camera's silence, on the ROS clock
            self._used = self._goal.control.wait_until(self._unused_frames)
            views = [(frame, self._goal.locate(frame.header)) for frame in self._used]
            self._goal.stamp_with(self._used)
            return self._work(partial(jobs.continue_live, views))
        except StocsError as error:
            self._goal.control.check()
            if error.status == Status.WORKER_FAILED:  # and the object's model is gone with it
                raise
            time.sleep(POLL_PERIOD)  # a silent camera fails again at once
            return Update(Plan(error.status, error.message))

    def _work(self, job: Callable[[WorkerContext], Result]) -> Result:
        self._goal.control.renew(self._goal.work.planner.time_limit + GRACE)
        return self._worker.run(job, self._goal.control)

    def _unused_frames(self) -> list[RawFrame] | None:
        """Only the first view is averaged or masked: after it, the object moves and is tracked."""
        frames, limit = self._source.newest(), self._goal.settings.live.camera_silence
        for frame in frames:
            if self._now() - frame.arrival > limit:
                raise StocsError(
                    Status.STALE_CLOUD,
                    f"the camera has gone silent: no frame has arrived on {frame.topic} for more than "
                    f"live.camera_silence, {limit:g} s",
                )
        is_new = any(frame.data is not used.data for frame, used in zip(frames, self._used, strict=True))
        return frames if is_new else None

    def _publish(self, update: Update) -> None:
        """A state that merely lasts, such as a silent camera, is published once."""
        plan, last = update.plan, self._published
        if update.pose is not None or last is None or plan.status != last.status:
            self._goal.context.display.publish_plan(self._goal.message(plan))
            self._published = plan
            self._report(update)

    def _report(self, update: Update) -> None:
        if update.pose is not None:
            self._goal.tracked_pose = PoseStamped(header=self._goal.header, pose=pose_message(update.pose))
        self._goal.control.report(replace((update.plan.history or [Progress("")])[-1], stage=update.stage))

    def _draw(self, update: Update) -> None:
        is_due = update.pose is not None and abs(self._now() - self._drawn_at) > PICTURE_PERIOD
        if is_due or update.stage != self._drawn_stage:
            start = update.pose or self._display_data.start
            self._display_data = replace(self._display_data, start=start, scene=self._work(jobs.live_scene))
            self._goal.display_data = self._display_data
            self._goal.draw(update.plan)
            self._drawn_at, self._drawn_stage = self._now(), update.stage

    def _now(self) -> float:
        return now(self._goal.context.clock)
