"""The arm as one goal commands it, and the conditions under which it may move."""

import time
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from rclpy.clock import Clock

from stocs_ros.errors import Status, StocsError
from stocs_ros.model.stroke import JointTrajectory
from stocs_ros.ros.arm.controller import TrajectoryClient, TrajectoryGoal
from stocs_ros.ros.arm.joint_history import JointHistory
from stocs_ros.ros.arm.pause import PauseWatch
from stocs_ros.ros.conversions.stroke_messages import controller_trajectory
from stocs_ros.ros.sensors.cameras import FrameSource
from stocs_ros.ros.server.goal_queue import POLL_PERIOD, GoalControl
from stocs_ros.ros.session import now
from stocs_ros.ros.settings import Settings

OVERRUN = 2.0  # times its duration, after which a trajectory that was never reported on counts as lost


def require_execution_allowed(settings: Settings) -> None:
    if not settings.node.allow_execution:
        raise StocsError(
            Status.EXECUTION_DISABLED, "the goal asks to move the arm, but the parameter allow_execution is false"
        )


class SupervisedArm:
    """`check_safety` is for the supervisor's thread, and the rest for the goal's.

    Args:
        controller: The client that the supervisor drives.
        history: The joints' positions.
        joint_names: The joints that move.
        cameras: Those that must keep watching while the arm moves.
        control: The goal's stop signal.
        clock: The node's.
        settings: Gives the parameters as they are now, so that a limit can be tightened during a goal.

    Attributes:
        loop_heard: The `time.monotonic` at which the worker's loop was last known to be watching.
    """

    def __init__(
        self,
        controller: TrajectoryClient,
        history: JointHistory,
        joint_names: Sequence[str],
        cameras: FrameSource,
        control: GoalControl,
        clock: Clock,
        settings: Callable[[], Settings],
    ) -> None:
        self._controller, self._history, self._joint_names, self._cameras = controller, history, joint_names, cameras
        self._control, self._clock, self._settings = control, clock, settings
        self._goal: TrajectoryGoal | None = None
        self._duration, self._has_stopped = 0.0, False
        self._pause: PauseWatch
        self._newest_frames: dict[str, tuple[float, float]] = {}  # by topic: its stamp, and when that first arrived
        self.loop_heard = time.monotonic()

    def joints(self) -> dict[str, float]:
        """Raises `StocsError` if they are stale."""
        return self._history.latest(self._joint_names, now(self._clock), self._settings().safety.joint_timeout)

    def require_controller(self) -> None:
        if not self._controller.is_present:
            raise StocsError(
                Status.CONTROLLER_LOST if self._goal else Status.NO_CONTROLLER,
                f"no controller offers {self._controller.name}; `ros2 action list` shows the name for robot.controller",
            )

    def send(self, trajectory: JointTrajectory) -> None:
        """Start a motion from where the arm is, and return once the controller has accepted it."""
        self.require_controller()
        present, tolerance = self.joints(), self._settings().safety.start_tolerance
        errors = np.abs([present[name] for name in trajectory.joint_names] - trajectory.positions[0])
        if errors.max() > tolerance:  # the controller would jump to the trajectory's start
            raise StocsError(
                Status.ARM_DISPLACED,
                f"{trajectory.joint_names[errors.argmax()]} is {errors.max():.3f} from where the motion was planned "
                f"to start, and safety.start_tolerance is {tolerance:g}; something else has moved the arm",
            )
        self._check_cameras()
        self._control.check()
        turns = [self._history.turns(name) for name in trajectory.joint_names]
        as_reported = controller_trajectory(replace(trajectory, positions=trajectory.positions - turns))
        goal = TrajectoryGoal(as_reported, self._settings().safety.path_tolerance)
        self._duration, self._pause, self._has_stopped = float(np.ptp(trajectory.times)), PauseWatch(trajectory), False
        self._goal = self._controller.goal = goal
        # The supervisor's limit is on the ROS clock, which may stand still.
        limit = self._settings().safety.controller_silence + self._settings().robot.timeout
        give_up = time.monotonic() + limit
        self._control.wait_until(lambda: goal.accepted is not None or time.monotonic() > give_up)
        if goal.accepted is None:
            raise StocsError(
                Status.CONTROLLER_LOST, f"the controller at {self._controller.name} has not answered for {limit:g} s"
            )

    def is_moving(self) -> bool:
        """Raises `StocsError` if the controller has given up."""
        if self._goal is None:
            return False
        has_ended = self._goal.has_ended  # first, since a failure is set before it
        if self._goal.failure:
            raise self._goal.failure
        return not (has_ended or self._has_stopped)

    @property
    def is_out_of_touch(self) -> bool:
        """Whether a trajectory may still be running, since neither the controller nor the joints say otherwise."""
        return self._goal is not None and not self._goal.has_ended and not self._has_fresh_joints()

    def stop(self) -> None:
        """Withdraw the trajectory, and wait until the arm is at rest.

        Raises:
            StocsError: With `ARM_NOT_STOPPED` if the arm or its controller is seen to go on. If both have fallen
                silent, nothing is known, and `is_out_of_touch` says so.
        """
        goal, timeout = self._goal, self._settings().safety.stop_timeout
        if goal is None:
            return
        goal.is_withdrawn, give_up = True, time.monotonic() + timeout
        while True:
            is_followed = not goal.is_over and not self._silence(goal)
            is_seen_moving = self._has_fresh_joints() and not self._history.is_at_rest(self._joint_names)
            if not is_followed and not is_seen_moving:
                self._has_stopped = True
                return
            if time.monotonic() > give_up:
                what = "its joints still move" if is_seen_moving else "its controller has not given up the trajectory"
                raise StocsError(Status.ARM_NOT_STOPPED, f"{timeout:g} s after the arm was told to stop, {what}")
            time.sleep(POLL_PERIOD)

    def check_safety(self) -> None:
        """Raise `StocsError` if the goal must end now."""
        require_execution_allowed(self._settings())
        goal = self._goal
        if goal is None or not self.is_moving() or goal.is_withdrawn:
            return
        joints = self.joints()
        self._check_cameras()
        if silence := self._silence(goal):
            raise StocsError(Status.CONTROLLER_LOST, f"the controller at {self._controller.name} {silence}")
        positions = np.array([joints[name] for name in goal.trajectory.joint_names])
        heard, limit = goal.last_feedback, self._settings().safety.pause_timeout
        if heard is not None and self._pause.is_paused(heard, goal.followed, positions, limit):
            raise StocsError(
                Status.CONTROLLER_ABORTED,
                f"the arm is paused: its controller has made no headway for safety.pause_timeout, {limit:g} s, as with "
                "speed scaling at 0 after a protective stop; the motion is cancelled, so release the arm and send the "
                "goal again",
            )
        if time.monotonic() - self.loop_heard > (limit := self._settings().safety.watch_timeout):
            raise StocsError(
                Status.WORKER_FAILED,
                f"the planning process has not looked at the moving object for safety.watch_timeout, {limit:g} s",
            )

    def _has_fresh_joints(self) -> bool:
        try:
            self.joints()
        except StocsError:
            return False
        return True

    def _check_cameras(self) -> None:
        """A camera that repeats one stamp is as blind as one that sends nothing."""
        limit = self._settings().safety.camera_silence
        for frame in self._cameras.newest():
            stamp, arrival = self._newest_frames.get(frame.topic, (None, 0.0))
            if frame.time != stamp:
                self._newest_frames[frame.topic] = stamp, arrival = frame.time, frame.arrival
            if now(self._clock) - arrival > limit:
                raise StocsError(
                    Status.STALE_CLOUD,
                    f"the camera has gone silent: no new frame has arrived on {frame.topic} for "
                    f"safety.camera_silence, {limit:g} s",
                )

    def _silence(self, goal: TrajectoryGoal) -> str:
        """How the controller has vanished, if it has. DDS takes many seconds to notice a process that was killed."""
        present, limit = now(self._clock), self._settings().safety.controller_silence
        if not self._controller.is_present:
            return "has left the network"
        if goal.sent is None:
            return ""
        if goal.last_feedback is not None:
            is_silent = present - goal.last_feedback > limit
            return f"has sent no feedback for safety.controller_silence, {limit:g} s" if is_silent else ""
        if goal.accepted is None:
            return f"has not answered for safety.controller_silence, {limit:g} s" if present - goal.sent > limit else ""
        is_overdue = present - goal.accepted > OVERRUN * self._duration + limit
        return f"has not finished a trajectory of {self._duration:.1f} s in twice that time" if is_overdue else ""
