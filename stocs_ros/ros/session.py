"""Starting, spinning and stopping rclpy."""

import signal
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import rclpy
from rclpy.qos import DurabilityPolicy, QoSProfile
from rclpy.signals import SignalHandlerOptions

from stocs_ros.errors import InvalidInputError

ACTION = "plan_manipulation"
LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
SIGNAL_LATENCY = 0.1  # s: Python runs a signal's handler only between two waits of the executor


@contextmanager
def ros_session(arguments: Sequence[str] = ()) -> Iterator[None]:
    """rclpy without its signal handlers, which would shut it down before a goal could be ended."""
    try:
        rclpy.init(args=list(arguments), signal_handler_options=SignalHandlerOptions.NO)
    except RuntimeError as error:
        raise InvalidInputError(f"ROS did not start: {error}") from None
    try:
        yield
    finally:
        rclpy.shutdown()


def stop_on_signals() -> threading.Event:
    """An event that SIGINT and SIGTERM set from now on."""
    stop = threading.Event()
    for number in signal.SIGINT, signal.SIGTERM:
        signal.signal(number, lambda *_: stop.set())
    return stop
