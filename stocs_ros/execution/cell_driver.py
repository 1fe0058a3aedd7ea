"""A cell as the loop uses it: frames without the arm, motions at the chosen speed, and a cancel heeded at each step."""

import math
import time
from dataclasses import replace

from stocs_ros.errors import InvalidInputError, Status, StocsError
from stocs_ros.execution.cell import Cell, Joints
from stocs_ros.execution.settings import MoveSettings
from stocs_ros.geometry.pose import Pose
from stocs_ros.model.capture import Capture
from stocs_ros.model.plan import CancelCheck
from stocs_ros.model.robot import Robot
from stocs_ros.model.stroke import JointTrajectory, Stroke
from stocs_ros.model.task import Motion
from stocs_ros.perception.tracking.self_filter import SelfFilter
from stocs_ros.robot.description import describe

POLL_PERIOD = 0.2  # s


class CellDriver:
    """Drives `cell` for a goal that has a robot and a tool. Any method may raise `StocsError`.

    Attributes:
        cameras: Where they were at the latest frame.
        joints: Where the arm was then.
    """

    def __init__(self, cell: Cell, goal: Motion, settings: MoveSettings, cancel: CancelCheck) -> None:
        if goal.robot is None:
            raise InvalidInputError("moving an object needs a robot")
        self._cell, self._robot, self._speed, self._cancel = cell, goal.robot, settings.speed_scale, cancel
        self._filter = SelfFilter(goal.robot, goal.manipulator, settings.arm_padding)
        self._destination: Joints = {}
        self._last_poll, self._captured_at = math.inf, -math.inf
        self.joints: Joints = {}
        self.cameras: list[Pose] = []

    def captures(self, count: int = 1) -> list[Capture]:
        """The next `count` of each camera, without the arm."""
        captures = []
        for _ in range(count):
            frames = self._cell.frames()
            self._check_cancel()
            captures += [self._filter.remove(frame.capture, frame.joints) for frame in frames]
            self.cameras = [frame.capture.camera for frame in frames]
            self.joints = max(frames, key=lambda frame: frame.capture.stamp).joints
        self._captured_at = time.monotonic()
        return captures

    @property
    def frame_age(self) -> float:
        """The seconds since `captures` last returned."""
        return time.monotonic() - self._captured_at

    def robot(self) -> Robot:
        """The arm where it rests, or will once its motion has ended."""
        joints = self._destination if self.is_moving() else self._cell.joints()
        moving = {name: joints[name] for name in describe(self._robot).joint_names if name in joints}
        return replace(self._robot, joints={**self._robot.joints, **moving})

    def start(self, motion: JointTrajectory) -> None:
        """Send a motion, given at its planned speed, and return at once."""
        self._check_cancel()
        self._destination = dict(zip(motion.joint_names, motion.positions[-1].tolist(), strict=True))
        self._cell.send(_slowed(motion, self._speed))
        self._last_poll = time.monotonic()

    def is_cancelled(self) -> bool:
        """For the planner to ask. The arm may still be moving, so now and then the cell gets to report a fault."""
        if time.monotonic() > self._last_poll + POLL_PERIOD:
            self._last_poll = time.monotonic() if self._cell.is_moving() else math.inf
        return self._cancel()

    def as_run(self, stroke: Stroke) -> Stroke:
        """The stroke on the clock of its run."""
        tool, joints, path = stroke.tool_trajectory, stroke.joint_trajectory, stroke.object_path
        return replace(
            stroke,
            tool_trajectory=tool.retimed(tool.times / self._speed),
            joint_trajectory=joints and _slowed(joints, self._speed),
            object_path=path and path.retimed(path.times / self._speed),
        )

    def is_moving(self) -> bool:
        return self._cell.is_moving()

    def finish(self) -> None:
        """Wait for the motion to end."""
        while self._cell.is_moving():
            self._cell.frames()
            self._check_cancel()

    def stop(self) -> None:
        self._cell.stop()

    def _check_cancel(self) -> None:
        if self._cancel():
            raise StocsError(Status.CANCELLED, "cancelled")


def _slowed(motion: JointTrajectory, speed: float) -> JointTrajectory:
    times, velocities = motion.times / speed, motion.velocities * speed
    return JointTrajectory(motion.joint_names, times, motion.positions, velocities, motion.efforts)
