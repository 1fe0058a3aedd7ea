"""Stopping the arm, whatever the worker and the goal's own thread are doing."""

import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rclpy.clock import Clock, ClockType
from rclpy.node import Node

from stocs_ros.errors import Status, StocsError
from stocs_ros.ros.arm.controller import TrajectoryClient
from stocs_ros.ros.server.goal_queue import GoalControl

CHECK_PERIOD = 0.02  # s; a tenth of the time within which the arm is to be told to stop


class Supervisor:
    """A timer on the executor's thread. A trajectory is followed only while its goal has no reason to stop.

    Attributes:
        controller: The client that the timer drives.
    """

    def __init__(self, node: Node) -> None:
        self.controller, self._logger = TrajectoryClient(node), node.get_logger()
        self._watched: tuple[GoalControl, Callable[[], None]] | None = None
        steady = Clock(clock_type=ClockType.STEADY_TIME)
        self._timer = node.create_timer(CHECK_PERIOD, self.check, clock=steady, autostart=False)
        self._wake = node.create_guard_condition(self._timer.reset)

    @contextmanager
    def watching(self, control: GoalControl, check_safety: Callable[[], None]) -> Iterator[None]:
        """Let a goal move the arm during the block. A `StocsError` from `check_safety` becomes its reason to stop."""
        self._watched = control, check_safety
        self._wake.trigger()
        try:
            yield
        finally:
            self._watched = None

    def check(self) -> None:
        """Call it on the executor's thread only."""
        goal, watched = self.controller.goal, self._watched
        if not (watched and self._may_move(*watched)) and goal:
            goal.is_withdrawn = True
        self.controller.update()
        if not watched and not self.controller.is_busy:
            self._timer.cancel()

    def _may_move(self, control: GoalControl, check_safety: Callable[[], None]) -> bool:
        try:
            if not control.reason_to_stop:
                check_safety()
        except StocsError as error:
            control.stop(error.status, error.message)
        except Exception as error:  # a check that cannot be made has not passed
            self._logger.error(traceback.format_exc())
            control.stop(Status.WORKER_FAILED, f"the node's safety check failed with {error!r}")
        return not control.reason_to_stop
