"""A goal that the node has accepted."""

import time
from collections.abc import Sequence
from pathlib import Path

from geometry_msgs.msg import PoseStamped
from rclpy.action.server import ServerGoalHandle
from rclpy.executors import Executor
from rclpy.task import Future
from rclpy.time import Time
from std_msgs.msg import Header

from stocs_msgs import msg
from stocs_msgs.action import PlanManipulation
from stocs_ros.model.plan import Plan, Progress
from stocs_ros.ros.conversions.messages import is_unstamped
from stocs_ros.ros.conversions.plan_messages import plan_message, progress_message
from stocs_ros.ros.sensors.cameras import Frame
from stocs_ros.ros.server.goal_queue import GoalControl
from stocs_ros.ros.settings import Settings


class Goal:
    """An accepted goal, with the settings as they were on its arrival."""

    def __init__(self, handle: ServerGoalHandle, settings: Settings, executor: Executor) -> None:
        self.handle, self.settings = handle, settings
        self.id = bytes(handle.goal_id.uuid).hex()
        asked = handle.request.time_limit
        self.control = GoalControl(asked if asked > 0 else settings.planner.time_limit, self._send_feedback)
        self.header = Header(frame_id=settings.node.planning_frame)
        self.tracked_pose = PoseStamped()
        self.result = Future(executor=executor)
        # The name is the node's own: nothing in a goal but the bytes of its id reaches the file system.
        name = f"goal-{time.strftime('%Y%m%d-%H%M%S')}-{self.id[:8]}.yaml"
        folder = settings.node.save_directory
        self.task_file = Path(folder).absolute() / name if folder else None

    def stamp_with(self, frames: Sequence[Frame]) -> None:
        """What is published from now on came from these frames."""
        if frames:
            newest = max(frames, key=lambda frame: frame.time)
            stamp = Time(seconds=newest.time).to_msg() if is_unstamped(newest.header.stamp) else newest.header.stamp
            self.header = Header(stamp=stamp, frame_id=self.header.frame_id)

    def message(self, plan: Plan, model_fit: float | None) -> msg.Plan:
        """The plan as an answer to this goal."""
        message = plan_message(plan, self.header, model_fit)
        message.goal_id = self.handle.goal_id
        return message

    def _send_feedback(self, progress: Progress) -> None:
        feedback = PlanManipulation.Feedback(progress=progress_message(progress), tracked_pose=self.tracked_pose)
        self.handle.publish_feedback(feedback)
