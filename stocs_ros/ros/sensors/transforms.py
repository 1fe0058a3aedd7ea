"""Where frames are: from `tf2_ros` where it is installed, and otherwise from a small listener."""

import importlib.util
import threading
from collections.abc import Callable
from functools import partial

from rclpy.clock import JumpThreshold, TimeJump
from rclpy.duration import Duration
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile
from rclpy.time import Time
from std_msgs.msg import Header
from tf2_msgs.msg import TFMessage

from stocs_ros.errors import Status, StocsError
from stocs_ros.geometry.pose import Pose
from stocs_ros.perception.capture.frames import FrameTree, seconds
from stocs_ros.ros.conversions.messages import is_unstamped, read_transform

# All as in tf2_ros.
HISTORY = 10.0  # s
QUEUE_DEPTH = 100
CLOCK_JUMP = JumpThreshold(min_forward=None, min_backward=Duration(seconds=-1), on_clock_change=True)

# The pose, in the named frame, of a header's frame at its stamp; a zero stamp means the latest. Raises `StocsError`.
Lookup = Callable[[str, Header], Pose]


def listen_to_transforms(node: Node) -> Lookup:
    """The lookup never waits, and may be called from any thread."""
    return (Tf2Listener if importlib.util.find_spec("tf2_ros") else FallbackListener)(node).lookup


class Tf2Listener:
    """Transforms from `tf2_ros`."""

    def __init__(self, node: Node) -> None:
        import tf2_ros

        self._failure = tf2_ros.TransformException
        self._buffer = tf2_ros.Buffer(node=node)  # with the node's clock, it is cleared when that jumps back
        self._listener = tf2_ros.TransformListener(self._buffer, node)

    def lookup(self, target: str, source: Header) -> Pose:
        frames = target.lstrip("/"), source.frame_id.lstrip("/")
        if frames[0] == frames[1]:
            return Pose()
        try:
            return read_transform(self._buffer.lookup_transform(*frames, Time.from_msg(source.stamp)).transform)
        except self._failure as error:
            message = f"no transform joins {frames[1]!r} to {frames[0]!r}: {error}"
            raise StocsError(Status.NO_TRANSFORM, message) from None


class FallbackListener:
    """The same answers as `tf2_ros` gives, for ROS from wheels, which lack it."""

    def __init__(self, node: Node) -> None:
        self._tree, self._lock = FrameTree(HISTORY), threading.Lock()
        latched = QoSProfile(depth=QUEUE_DEPTH, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        node.create_subscription(TFMessage, "/tf", partial(self._add, False), QUEUE_DEPTH)
        node.create_subscription(TFMessage, "/tf_static", partial(self._add, True), latched)
        self._jump_handle = node.get_clock().create_jump_callback(CLOCK_JUMP, post_callback=self._forget)

    def _forget(self, jump: TimeJump) -> None:
        with self._lock:
            self._tree.forget_moving_frames()

    def _add(self, static: bool, message: TFMessage) -> None:
        with self._lock:
            for transform in message.transforms:
                self._tree.add(transform, static)

    def lookup(self, target: str, source: Header) -> Pose:
        with self._lock:
            time = None if is_unstamped(source.stamp) else seconds(source.stamp)
            return self._tree.lookup(target, source.frame_id, time)
