"""A goal of the action `MoveObject`: a plan in strokes or, with `execute`, the loop that carries them out."""

import math
import time
from dataclasses import replace
from functools import partial
from typing import Any

from geometry_msgs.msg import PoseStamped
from rclpy.action.server import ServerGoalHandle
from std_msgs.msg import Header

from stocs_msgs import msg
from stocs_msgs.action import MoveObject
from stocs_ros.errors import Status, StocsError
from stocs_ros.execution.cell import Feedback, Joints, Stage
from stocs_ros.model.plan import Plan, Progress
from stocs_ros.model.robot import Robot
from stocs_ros.model.stroke import JointTrajectory, Stroke
from stocs_ros.ros.arm.supervised_arm import SupervisedArm, require_execution_allowed
from stocs_ros.ros.conversions.messages import pose_message
from stocs_ros.ros.conversions.move_goal_reader import read_move_goal
from stocs_ros.ros.conversions.stroke_messages import stroke_plan_message
from stocs_ros.ros.sensors.cameras import FrameSource
from stocs_ros.ros.sensors.raw_frame import RawFrame
from stocs_ros.ros.server.goal import Goal, GoalContext
from stocs_ros.ros.session import MOVE_ACTION, now
from stocs_ros.ros.settings import Settings
from stocs_ros.ros.visualization.display_data import DisplayData
from stocs_ros.ros.workers import move_jobs
from stocs_ros.ros.workers.move_jobs import ArmViews, RobotNames
from stocs_ros.ros.workers.pool import Worker, WorkerPool

LOOP_GRACE = 30.0  # s beyond a plan's time limit after which a loop that says nothing counts as hung
FEEDBACK_PERIOD = 0.2  # s, at most, while a goal executes
NO_ROBOT = RobotNames("", (), frozenset())


class MoveGoal(Goal):
    """See `Goal`.

    Attributes:
        sent: The strokes that have gone to the controller.
        tracked_pose: Where the loop last saw the object.
        remark: What the loop last had to say.
        names: Those of the robot's links and joints.
    """

    action_type, action_name = MoveObject, MOVE_ACTION

    def __init__(self, handle: ServerGoalHandle, settings: Settings, context: GoalContext) -> None:
        super().__init__(handle, settings, context)
        self.sent: list[Stroke] = []
        self.tracked_pose = PoseStamped()
        self.remark = ""
        self.names = NO_ROBOT

    def read(self) -> None:
        self.asked = read_move_goal(self.handle.request, self.settings, self.locate)
        self.work = self.asked.work
        if self.handle.request.execute:
            require_execution_allowed(self.context.settings())
            self.control.repeat_period = FEEDBACK_PERIOD

    def run(self, workers: WorkerPool) -> Plan:
        self.display_data = DisplayData.of(self.work.motion)
        with self.sensing(self.work.cameras, self.work.frames) as source:
            worker = self.take_worker(workers)
            if self.asked.robot:
                self.work = replace(self.work, motion=replace(self.work.motion, robot=self._find_robot(worker)))
            if self.handle.request.execute:
                return Execution(self, source).run(worker)
            views = self.look(source, self.work.frames)
        job = partial(move_jobs.plan_strokes, self.work, self.asked.loop, views, self.task_file)
        plan, self.display_data = worker.run(job, self.control)
        return plan

    def conclude(self, plan: Plan) -> Any:
        message = self.message(replace(plan, strokes=tuple(self.sent)) if self.handle.request.execute else plan)
        if self.display_data:
            self.context.display.publish_strokes(message)
        return self.action_type.Result(
            code=message.code,
            message=plan.message,
            plan=message,
            tracked_pose=self.tracked_pose,
            task_file=self.saved_file,
        )

    def draw(self, plan: Plan) -> None:
        """What has been executed is no longer to come, so it is not drawn."""
        super().draw(replace(plan, strokes=()) if self.handle.request.execute else plan)

    def send_feedback(self, progress: Progress) -> None:
        feedback = self.action_type.Feedback(
            stage=progress.stage, stroke=len(self.sent), tracked_pose=self.tracked_pose, message=self.remark
        )
        self.handle.publish_feedback(feedback)

    def send_ending(self, stage: str, message: str) -> None:
        self.remark = message
        self.send_feedback(Progress(stage))

    def message(self, plan: Plan) -> msg.StrokePlan:
        """The plan as an answer to this goal."""
        message = stroke_plan_message(plan, self.header, self.display_data.model_fit if self.display_data else None)
        message.goal_id = self.handle.goal_id
        message.valid = message.valid and not self.handle.request.execute
        return message

    def look(
        self, source: FrameSource, count: int, after: float = -math.inf, masked: bool = True, stage: str = "capturing"
    ) -> ArmViews:
        """`count` frames of each camera, taken `after` that ROS time. Raises `StocsError`."""

        def newest() -> list[RawFrame]:
            frames = source.newest(count, masked)
            if old := [frame for frame in frames if frame.time <= after]:
                raise StocsError(
                    Status.STALE_CLOUD,
                    f"the camera has gone silent: the last frame on {old[0].topic} is stamped {old[0].time:.3f} s, "
                    f"and one from after {after:.3f} s is needed",
                )
            # A frame's joints are mostly a moment behind it, but those from before the node listened never come.
            for frame in frames:
                self._joints_at(frame.time, self.settings.safety.joint_timeout)
            return frames

        frames = self.control.retry(newest, self.settings.node.camera_timeout, stage)
        self.stamp_with(frames)
        waiting = stage and "waiting for a transform"
        return [(frame, self.locate(frame.header, waiting), self._joints_at(frame.time, 0)) for frame in frames]

    def _joints_at(self, stamp: float, timeout: float) -> Joints:
        if self.asked.robot is None or self.asked.robot.joints:
            return self.work.motion.robot.joints if self.work.motion.robot else {}
        at_stamp = partial(self.context.robot.joints.at, self.names.moving, stamp)
        return self.names.own(self.control.retry(at_stamp, timeout, ""))

    def _find_robot(self, worker: Worker) -> Robot:
        """Whatever the goal leaves out comes from the running robot."""
        asked, listener, timeout = self.asked.robot, self.context.robot, self.settings.robot.timeout
        assert asked is not None
        if not (asked.urdf and asked.joints):
            listener.listen()
        urdf = asked.urdf or self.control.retry(listener.description, timeout, "waiting for the robot's description")
        robot = Robot(urdf, asked.tool_frame, {}, srdf=asked.srdf, max_acceleration=asked.max_acceleration)
        self.names = worker.run(partial(move_jobs.read_robot, robot), self.control)
        listener.joints.expect(self.names.moving + self.names.held, self.names.continuous)

        def present_joints() -> dict[str, float]:
            max_age = self.settings.safety.joint_timeout
            return listener.joints.latest(self.names.moving, now(self.context.clock), max_age)

        joints = asked.joints or self.control.retry(present_joints, timeout, "waiting for the joints")
        base = asked.base or self.locate(Header(frame_id=self.names.root))
        return replace(robot, joints=self.names.own(joints), base=base)


class Execution:
    """The node's half of the loop. The worker decides what to do, and calls the public methods here to do it."""

    def __init__(self, goal: MoveGoal, source: FrameSource) -> None:
        self._goal, self._source, context = goal, source, goal.context
        self._arm = SupervisedArm(
            context.supervisor.controller,
            context.robot.joints,
            goal.names.moving,
            source,
            goal.control,
            context.clock,
            context.settings,
        )

    def run(self, worker: Worker) -> Plan:
        """However it ends, the arm has been stopped. Raises `StocsError`."""
        goal, supervisor = self._goal, self._goal.context.supervisor
        supervisor.controller.action = goal.settings.robot.controller
        with supervisor.watching(goal.control, self._arm.check_safety):
            try:
                goal.control.retry(
                    self._arm.require_controller, goal.settings.robot.timeout, "waiting for the controller"
                )
                self._allow_time()
                job = partial(move_jobs.run_loop, goal.work, goal.asked.loop, goal.task_file)
                result = worker.run(job, goal.control, self._serve)
            finally:
                self._stop_at_end()
        goal.control.check()
        return result.plan

    def frames(self) -> ArmViews:
        """A mask only says which thing is meant, so it is not waited for once that has been touched."""
        masked = not self._goal.sent and not self._arm.is_moving()
        return self._goal.look(self._source, 1, now(self._goal.context.clock), masked, stage="")

    def joints(self) -> Joints:
        return self._goal.names.own(self._arm.joints())

    def send(self, trajectory: JointTrajectory, stroke: Stroke | None) -> None:
        """`stroke` is the one that the trajectory carries out, if any."""
        self._arm.send(trajectory)
        if stroke:
            self._goal.sent.append(stroke)
            self._goal.control.report(Progress(Stage.MOVING))

    def is_moving(self) -> bool:
        return self._arm.is_moving()

    def stop(self) -> None:
        self._arm.stop()

    def report(self, feedback: Feedback) -> None:
        goal = self._goal
        assert goal.display_data is not None
        if feedback.pose is not None:
            goal.tracked_pose = PoseStamped(header=goal.header, pose=pose_message(feedback.pose))
            goal.display_data = replace(goal.display_data, start=feedback.pose)
        goal.remark = feedback.message
        goal.control.report(Progress(feedback.stage))

    def show(self, plan: Plan, picture: DisplayData) -> None:
        goal = self._goal
        goal.display_data = picture
        goal.context.display.publish_strokes(goal.message(plan))
        goal.context.display.publish_picture(plan, picture, goal.header)

    def _serve(self, method: str, *arguments: Any) -> Any:
        """Each of these methods has its own timeout, so the loop's clocks stand still meanwhile."""
        self._goal.control.renew(math.inf)
        self._arm.loop_heard = math.inf
        try:
            return getattr(self, method)(*arguments)
        finally:
            self._arm.loop_heard = time.monotonic()
            self._allow_time()

    def _allow_time(self) -> None:
        self._goal.control.renew(self._goal.work.planner.time_limit + LOOP_GRACE)

    def _stop_at_end(self) -> None:
        """An arm that will not stop matters more than why it was to stop."""
        reason = self._goal.control.reason_to_stop
        try:
            self._arm.stop()
        except StocsError as error:
            raise StocsError(
                error.status, error.message + (f"; it was to stop for this: {reason}" if reason else "")
            ) from None
        if reason and self._arm.is_out_of_touch:
            raise StocsError(
                reason.status,
                f"{reason}; the arm is out of touch, so it may not have heard the stop, and may finish its motion",
            )
