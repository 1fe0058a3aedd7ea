"""Where frames are: from `tf2_ros` where it is installed, and otherwise from a small listener."""

import importlib.util
import threading
from collections.abc import Callable
from functools import partial

from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile
from rclpy.time import Time
from std_msgs.msg import Header
from tf2_msgs.msg import TFMessage

from stocs_ros.errors import Status, StocsError
from stocs_ros.geometry.pose import Pose
from stocs_ros.perception.capture.frames import FrameTree, seconds
from stocs_ros.ros.conversions.messages import is_unstamped, read_transform

HISTORY = 10.0  # s, as in tf2_ros

# The pose, in the named frame, of a header's frame at its stamp; a zero stamp means the latest. Raises `StocsError`.
Lookup = Callable[[str, Header], Pose]


def listen_to_transforms(node: Node) -> Lookup:
    """The lookup never waits, and may be called from any thread."""
    return (Tf2Listener if importlib.util.find_spec("tf2_ros") else FallbackListener)(node).lookup


class Tf2Listener:
    def __init__(self, node: Node) -> None:
        import tf2_ros

        self._failure = tf2_ros.TransformException
        self._buffer = tf2_ros.Buffer()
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
    def __init__(self, node: Node) -> None:
        self._tree, self._lock = FrameTree(HISTORY), threading.Lock()
        latched = QoSProfile(depth=100, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        node.create_subscription(TFMessage, "/tf", partial(self._add, False), 100)
        node.create_subscription(TFMessage, "/tf_static", partial(self._add, True), latched)

    def _add(self, static: bool, message: TFMessage) -> None:
        with self._lock:
            for transform in message.transforms:
                self._tree.add(transform, static)

    def lookup(self, target: str, source: Header) -> Pose:
        with self._lock:
            time = None if is_unstamped(source.stamp) else seconds(source.stamp)
            return self._tree.lookup(target, source.frame_id, time)
