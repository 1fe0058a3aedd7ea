"""What the goals of every action have in common."""

import os
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, ClassVar

from rclpy.action.server import ServerGoalHandle
from rclpy.clock import Clock
from rclpy.time import Time
from std_msgs.msg import Header

from stocs_ros.errors import Status
from stocs_ros.geometry.pose import Pose
from stocs_ros.model.plan import Plan, Progress
from stocs_ros.ros.arm.robot_listener import RobotListener
from stocs_ros.ros.arm.supervisor import Supervisor
from stocs_ros.ros.conversions.messages import is_unstamped
from stocs_ros.ros.sensors.cameras import Cameras, CameraTopics, FrameSource
from stocs_ros.ros.sensors.raw_frame import RawFrame
from stocs_ros.ros.sensors.transforms import Lookup
from stocs_ros.ros.server.goal_queue import GoalControl
from stocs_ros.ros.session import now
from stocs_ros.ros.settings import Settings
from stocs_ros.ros.visualization.display import Display
from stocs_ros.ros.visualization.display_data import DisplayData
from stocs_ros.ros.workers.pool import Worker, WorkerPool

LEAST_JUMP = 0.05  # s by which the clock must go back to matter


@dataclass(frozen=True)
class GoalContext:
    """The parts of the node that a goal uses."""

    clock: Clock
    cameras: Cameras
    lookup: Lookup
    display: Display
    robot: RobotListener
    supervisor: Supervisor
    settings: Callable[[], Settings]  # as they are now


class Goal(ABC):
    """An accepted goal. The server calls `read`, `run`, `conclude` and `draw`, in that order, on the goal's own thread.

    Attributes:
        settings: As they were on the goal's arrival.
        control: Its time limit and stop signal.
        header: The planning frame, and the stamp of the newest camera frame in use.
        task_file: Where it is to be saved, if anywhere.
        display_data: What RViz is to show. None until the goal has its turn, before which it publishes nothing.
    """

    action_type: ClassVar[Any]
    action_name: ClassVar[str]

    def __init__(self, handle: ServerGoalHandle, settings: Settings, context: GoalContext) -> None:
        self.handle, self.settings, self.context = handle, settings, context
        self.id = goal_id(handle)
        asked = handle.request.time_limit
        self.control = GoalControl(asked if asked > 0 else settings.planner.time_limit, self.send_feedback)
        self.header = Header(frame_id=settings.node.planning_frame)
        self.display_data: DisplayData | None = None
        # The name is the node's own: nothing in a goal but the bytes of its id reaches the file system.
        name = f"goal-{time.strftime('%Y%m%d-%H%M%S')}-{self.id[:8]}.yaml"
        folder = settings.node.save_directory
        self.task_file = Path(folder).absolute() / name if folder else None

    @abstractmethod
    def read(self) -> None:
        """Check the goal as written, before it disturbs any other. Raises `StocsError`."""

    @abstractmethod
    def run(self, workers: WorkerPool) -> Plan:
        """Do the work, now that it is this goal's turn. Raises `StocsError`."""

    @abstractmethod
    def conclude(self, plan: Plan) -> Any:
        """Publish the ending, if the goal had its turn, and return the action's result."""

    @abstractmethod
    def send_feedback(self, progress: Progress) -> None:
        """Publish the action's feedback."""

    @abstractmethod
    def send_ending(self, stage: str, message: str) -> None:
        """Publish a last feedback, for clients that drop the result of an aborted goal."""

    def draw(self, plan: Plan) -> None:
        """Show the ending in RViz, if the goal had its turn. This is slow, so it follows the result."""
        if self.display_data:
            self.context.display.publish_picture(plan, self.display_data, self.header)

    @contextmanager
    def sensing(self, cameras: Sequence[CameraTopics], count: int) -> Iterator[FrameSource]:
        """Keep `count` frames of each camera. If the clock jumps back meanwhile, no stamp holds, and the goal ends."""
        latest = now(self.context.clock)

        def watch_clock() -> None:
            nonlocal latest
            before, present = latest, now(self.context.clock)  # in this order, since two threads call it
            latest = max(before, present)
            if present < before - LEAST_JUMP:
                self.control.stop(
                    Status.STALE_CLOUD,
                    f"the node's clock jumped back by {before - present:.1f} s, to {present:.3f} s, as when a "
                    "simulator is reset or a bag starts over; what was seen no longer holds, so send the goal again",
                )

        unwatched = self.control.watch
        self.control.watch = watch_clock if cameras else unwatched
        try:
            with self.context.cameras.watching(cameras, count) as source:
                yield source
        finally:
            self.control.watch = unwatched

    def locate(self, header: Header, stage: str = "waiting for a transform") -> Pose:
        """The pose of a header's frame in the planning frame, at its stamp. Raises `StocsError`."""
        lookup = partial(self.context.lookup, self.settings.node.planning_frame, header)
        return self.control.retry(lookup, self.settings.node.transform_timeout, stage)

    def take_worker(self, workers: WorkerPool) -> Worker:
        """Wait for an idle worker. Raises `StocsError`."""
        worker = self.control.wait_until(workers.idle_one, "waiting for a worker")
        self.control.report(Progress("preparing"))
        return worker

    def stamp_with(self, frames: Sequence[RawFrame]) -> None:
        """What is published from now on came from these frames."""
        if frames:
            newest = max(frames, key=lambda frame: frame.time)
            stamp = Time(seconds=newest.time).to_msg() if is_unstamped(newest.header.stamp) else newest.header.stamp
            self.header = Header(stamp=stamp, frame_id=self.header.frame_id)

    @property
    def saved_file(self) -> str:
        """The task file's path, if it was written."""
        return str(self.task_file) if self.task_file and os.access(self.task_file, os.R_OK) else ""


def goal_id(handle: ServerGoalHandle) -> str:
    return bytes(handle.goal_id.uuid).hex()
