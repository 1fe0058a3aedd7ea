"""A cell as the loop uses it: frames without the arm, motions that are checked, and a cancel heeded at each step."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from stocs_ros.errors import InvalidInputError, Status, StocsError
from stocs_ros.execution.cell import Cell, Frame, Joints
from stocs_ros.execution.motion_check import ArmMisplacedError, MotionCheck, MotionHaltedError
from stocs_ros.execution.settings import MoveSettings
from stocs_ros.execution.way import Way
from stocs_ros.geometry.pose import Pose
from stocs_ros.model.capture import Capture
from stocs_ros.model.plan import CancelCheck
from stocs_ros.model.robot import Robot
from stocs_ros.model.stroke import JointTrajectory, Stroke, TimedPoses
from stocs_ros.model.task import Motion
from stocs_ros.perception.tracking.self_filter import SelfFilter
from stocs_ros.robot.description import describe

MOST_BLANK_FRAMES = 5  # in a row, of all cameras at once
ARRIVED = 0.015  # rad or m, at every joint
STAMP_DOUBT = 0.03  # s by which the stamps are trusted less after each time that they stopped a motion


class CellDriver:
    """Drives `cell` for a goal that has a robot and a tool. Any method may raise `StocsError`.

    No motion reaches the cell but through `check`, and no frame of a moving arm passes it by.

    Attributes:
        check: What must hold for the arm to move.
        cameras: Where they were at the latest frame.
        joints: Where the arm was then.
    """

    def __init__(self, cell: Cell, goal: Motion, settings: MoveSettings, cancel: CancelCheck) -> None:
        if goal.robot is None:
            raise InvalidInputError("moving an object needs a robot")
        self._cell, self._robot, self._speed, self._cancel = cell, goal.robot, settings.speed_scale, cancel
        self._filter = SelfFilter(goal.robot, goal.manipulator, settings.arm_padding)
        self.check = MotionCheck(goal.robot, goal.manipulator, settings, goal.start.pose.position)
        self._way: Way | None = None
        self._resume: Callable[[], None] | None = None
        self._blank_frames = 0
        self.joints: Joints = {}
        self.cameras: list[Pose] = []

    def captures(self, count: int = 1) -> list[Capture]:
        """The next `count` of each camera, without the arm."""
        return [self._filter.remove(frame.capture, frame.joints) for _ in range(count) for frame in self._frames()]

    def robot(self) -> Robot:
        """The arm where it is."""
        joints = self._cell.joints()
        moving = {name: joints[name] for name in describe(self._robot).joint_names if name in joints}
        return replace(self._robot, joints={**self._robot.joints, **moving})

    def require_arm_in_place(self) -> None:
        """The check of the arm alone, at rest."""
        self.check.inspect(self._frames())

    def start(
        self,
        motion: JointTrajectory,
        object_path: TimedPoses | None = None,
        announce: Callable[[], None] | None = None,
        halt_at: float = 0.0,
    ) -> None:
        """Check a motion against new frames, send it, and return at once.

        Args:
            motion: At its planned speed, from where the arm rests.
            object_path: What it is predicted to do to the object.
            announce: Called once it has passed.
            halt_at: A time on its clock. If it rests then, it is checked once more before the rest is sent.
        """
        way = Way(motion, self.check.volume, object_path)
        while not self._inspect(self._frames(), way, 0.0):
            pass
        if announce:
            announce()
        self._check_cancel()
        index = int(np.abs(motion.times - halt_at).argmin())
        halts = 0 < index < len(motion.times) - 1 and not motion.velocities[index].any()
        self._cell.send(_slowed(_part(motion, slice(index + 1 if halts else None)), self._speed))
        self._way = way
        self._resume = partial(self._go_on, _part(motion, slice(index, None)), object_path) if halts else None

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
        return self._cell.is_moving() or self._resume is not None

    def finish(self, each_frame: Callable[[], None] | None = None) -> None:
        """Watch the motion to its end."""
        while self.is_moving():
            self._frames()
            if each_frame:
                each_frame()

    def stop(self) -> None:
        self._resume = None
        self._cell.stop()

    def _frames(self) -> Sequence[Frame]:
        if self._resume and not self._cell.is_moving():
            resume, self._resume = self._resume, None
            resume()
        frames = self._cell.frames()
        self._check_cancel()
        self.cameras = [frame.capture.camera for frame in frames]
        self.joints = max(frames, key=lambda frame: frame.capture.stamp).joints
        if self._way and self._cell.is_moving():
            self._watch(frames, self._way)
        return frames

    def _go_on(self, rest: JointTrajectory, object_path: TimedPoses | None) -> None:
        """An arm that has not arrived goes no further, and the next plan starts from where it is."""
        joints = self._cell.joints()
        if np.abs(rest.positions[0] - [joints[name] for name in rest.joint_names]).max() < ARRIVED:
            self.start(rest, object_path)

    def _watch(self, frames: Sequence[Frame], way: Way) -> None:
        way.advance(self.joints)
        try:
            self._inspect(frames, way, self._speed)
        except MotionHaltedError:
            self.stop()
            raise
        except ArmMisplacedError as error:
            self.stop()
            self._inspect(self._frames(), way, 0.0)  # at rest, a stamp that is wrong makes no difference
            self.check.stamp_errors = self.check.stamp_errors + [-STAMP_DOUBT, STAMP_DOUBT]
            message = f"{error}; it is in place at rest, so check the camera's stamps, or lower move.speed_scale"
            raise MotionHaltedError(error.status, message) from None

    def _inspect(self, frames: Sequence[Frame], way: Way, speed_scale: float) -> bool:
        shown = self.check.inspect(frames, way, speed_scale)
        self._blank_frames = 0 if shown else self._blank_frames + 1
        if self._blank_frames >= MOST_BLANK_FRAMES:
            raise StocsError(
                Status.INVALID_CAPTURE,
                f"{MOST_BLANK_FRAMES} frames in a row show nothing of the arm's way; check that the camera has a view",
            )
        return shown

    def _check_cancel(self) -> None:
        if self._cancel():
            raise StocsError(Status.CANCELLED, "cancelled")


def _part(motion: JointTrajectory, rows: slice) -> JointTrajectory:
    efforts = None if motion.efforts is None else motion.efforts[rows]
    return JointTrajectory(
        motion.joint_names, motion.times[rows], motion.positions[rows], motion.velocities[rows], efforts
    )


def _slowed(motion: JointTrajectory, speed: float) -> JointTrajectory:
    times, velocities = motion.times / speed, motion.velocities * speed
    return JointTrajectory(motion.joint_names, times, motion.positions, velocities, motion.efforts)
