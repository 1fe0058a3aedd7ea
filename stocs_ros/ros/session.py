"""Starting, spinning and stopping rclpy."""

import signal
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import rclpy
from rclpy.clock import Clock
from rclpy.duration import Duration
from rclpy.qos import DurabilityPolicy, LivelinessPolicy, QoSProfile
from rclpy.signals import SignalHandlerOptions

from stocs_ros.errors import InvalidInputError

ACTION, MOVE_ACTION, MANIPULATE_ACTION = "plan_manipulation", "move_object", "manipulate_object"
LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
PLAN_LEASE = 1.0  # s after the node's last sign of life at which a follower is told that its plan has no author
PLAN_QOS = QoSProfile(
    depth=1,
    durability=DurabilityPolicy.TRANSIENT_LOCAL,
    liveliness=LivelinessPolicy.AUTOMATIC,
    liveliness_lease_duration=Duration(seconds=PLAN_LEASE),
)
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


def now(clock: Clock) -> float:
    """The clock's reading in seconds."""
    return 1e-9 * clock.now().nanoseconds
