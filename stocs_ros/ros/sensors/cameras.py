"""The newest frames of each camera, kept as the bytes that arrived until a goal uses them."""

import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from rclpy.clock import Clock, ClockType
from rclpy.exceptions import InvalidTopicNameException
from rclpy.expand_topic_name import expand_topic_name
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from rclpy.serialization import deserialize_message
from rclpy.validate_full_topic_name import validate_full_topic_name
from sensor_msgs.msg import CameraInfo, Image, PointCloud2
from std_msgs.msg import Header

from stocs_ros.errors import InvalidInputError, Status, StocsError
from stocs_ros.geometry.pose import Pose
from stocs_ros.model.capture import Capture
from stocs_ros.perception.capture.decode import decode_cloud, decode_depth
from stocs_ros.perception.capture.frames import seconds
from stocs_ros.ros.conversions.messages import is_unstamped
from stocs_ros.ros.settings import MAX_CAMERAS, NodeSettings

FRAME_TYPES = {"sensor_msgs/msg/PointCloud2": PointCloud2, "sensor_msgs/msg/Image": Image}
INFO_TYPES = {"sensor_msgs/msg/CameraInfo": CameraInfo}
HEADER_BYTES = 4096  # a stamped message begins with its header, so that much of it reads as one
GRAPH_PERIOD = 0.5  # s between looks at who publishes
RATE_WINDOW = 5.0  # s


def check_topics(topics: Sequence[str]) -> None:
    if len(topics) > MAX_CAMERAS:
        raise InvalidInputError(f"there are {len(topics)} cameras; the limit is {MAX_CAMERAS}")
    for topic in topics:
        try:
            validate_full_topic_name(expand_topic_name(topic, "node", "/"))
        except (InvalidTopicNameException, ValueError):
            raise InvalidInputError(f"cameras: {topic!r} is not a valid topic name") from None


@dataclass(frozen=True, eq=False)
class Frame:
    """A serialised `PointCloud2`, or depth `Image` with its `CameraInfo`. `arrival` is in ROS time."""

    topic: str
    header: Header
    arrival: float
    data: bytes
    info: bytes | None = None

    @property
    def time(self) -> float:
        """The stamp, or the arrival if the driver set none."""
        return self.arrival if is_unstamped(self.header.stamp) else seconds(self.header.stamp)

    def decode(self, camera: Pose) -> Capture:
        """`camera` is the pose of the header's frame in the planning frame."""
        try:
            if self.info is None:
                points = decode_cloud(deserialize_message(self.data, PointCloud2))
            else:
                points = decode_depth(deserialize_message(self.data, Image), deserialize_message(self.info, CameraInfo))
        except StocsError as error:
            raise StocsError(error.status, f"{self.topic}: {error}") from None
        return Capture(points, camera, self.time)


class MatchedSubscription:
    """A raw subscription that takes its type and QoS from the topic's publishers, and follows their changes."""

    def __init__(self, node: Node, topic: str, types: dict[str, Any], receive: Callable[[bytes], None]) -> None:
        self._node, self._topic, self._types, self._receive = node, topic, types, receive
        self._subscription: Any = None
        self._matched: tuple[Any, ...] = ()
        self.name: str = node.resolve_topic_name(topic)
        self.type: Any = None
        self.seen = "it has no publisher"

    def match(self) -> None:
        everyone = self._node.get_publishers_info_by_topic(self._topic)
        kind = next((one.topic_type for one in everyone if one.topic_type in self._types), None)
        if kind is None:
            self.seen = "it has no publisher"
            if everyone:
                self.seen = f"it carries {everyone[0].topic_type}, not {' or '.join(self._types)}"
            return
        offers = [one.qos_profile for one in everyone if one.topic_type == kind]
        # Ask for the most that all offer: a reliable reader hears nothing from a best-effort writer.
        reliable = all(offer.reliability == ReliabilityPolicy.RELIABLE for offer in offers)
        latched = all(offer.durability == DurabilityPolicy.TRANSIENT_LOCAL for offer in offers)
        self.seen = f"it has {len(offers)} {'reliable' if reliable else 'best-effort'} publisher(s) of {kind}"
        if self._matched != (kind, reliable, latched):
            self.close()
            qos = QoSProfile(
                depth=1,
                reliability=ReliabilityPolicy.RELIABLE if reliable else ReliabilityPolicy.BEST_EFFORT,
                durability=DurabilityPolicy.TRANSIENT_LOCAL if latched else DurabilityPolicy.VOLATILE,
            )
            self.type, self._matched = self._types[kind], (kind, reliable, latched)
            self._subscription = self._node.create_subscription(self.type, self._topic, self._receive, qos, raw=True)

    def close(self) -> None:
        if self._subscription is not None:
            self._node.destroy_subscription(self._subscription)
        self._subscription, self._matched = None, ()


class Camera:
    """One topic. Its collections are replaced, never changed, so that other threads can read them."""

    def __init__(self, node: Node, topic: str) -> None:
        self._clock = node.get_clock()
        self._feed = MatchedSubscription(node, topic, FRAME_TYPES, self._receive)
        self.name = self._feed.name
        self._info_feed = MatchedSubscription(
            node, f"{self.name.rpartition('/')[0]}/camera_info", INFO_TYPES, self._receive_info
        )
        self._info: bytes | None = None
        self._arrivals: deque[float] = deque(maxlen=100)
        self._depth = 1
        self.frames: tuple[Frame, ...] = ()

    def match(self, depth: int) -> None:
        """Follow the publishers, and keep `depth` frames from now on."""
        self._depth = depth
        self._feed.match()
        if self._feed.type is Image:
            self._info_feed.match()

    def close(self) -> None:
        self._feed.close()
        self._info_feed.close()

    @property
    def publishers(self) -> str:
        """What was last seen on the topic, in words."""
        return self._feed.seen

    @property
    def rate(self) -> float:
        """Recent frames per wall second."""
        recent = [arrival for arrival in tuple(self._arrivals) if arrival > time.monotonic() - RATE_WINDOW]
        return (len(recent) - 1) / (recent[-1] - recent[0]) if len(recent) > 1 else 0.0

    def newest(self, count: int, max_age: float, since: float) -> list[Frame]:
        """The last `count` frames, if each was fresh at ROS time `since` or when it arrived later."""
        frames, info, now = self.frames[-count:], self._info, self._now()
        if not frames:
            raise StocsError(Status.NO_CLOUD, f"no frame has arrived on {self.name}: {self.publishers}")
        fresh = [one for one in frames if max(since, one.arrival) - max_age <= one.time <= now + max_age]
        if frames[-1] not in fresh:
            age = now - frames[-1].time
            raise StocsError(
                Status.STALE_CLOUD,
                f"the last frame on {self.name} is {abs(age):.1f} s {'old' if age > 0 else 'in the future'}: it is "
                f"stamped {frames[-1].time:.3f} s, the node's clock reads {now:.3f} s, and max_cloud_age is "
                f"{max_age:g} s; check that the camera is running and that use_sim_time is the same for both",
            )
        if len(fresh) < count:
            raise StocsError(Status.NO_CLOUD, f"only {len(fresh)} of {count} fresh frames arrived on {self.name}")
        if not fresh[-1].header.frame_id:
            raise StocsError(Status.NO_TRANSFORM, f"the frames on {self.name} have no frame_id")
        if self._feed.type is not Image:
            return fresh
        if info is None:
            raise StocsError(
                Status.NO_CLOUD,
                f"images arrive on {self.name}, but no CameraInfo on {self._info_feed.name}: {self._info_feed.seen}",
            )
        return [Frame(one.topic, one.header, one.arrival, one.data, info) for one in fresh]

    def _now(self) -> float:
        return 1e-9 * self._clock.now().nanoseconds

    def _receive(self, data: bytes) -> None:
        frame = Frame(self.name, deserialize_message(data[:HEADER_BYTES], Header), self._now(), data)
        self.frames = (*self.frames, frame)[-self._depth :]
        self._arrivals.append(time.monotonic())

    def _receive_info(self, data: bytes) -> None:
        self._info = data


class Cameras:
    """Listens to the cameras that the parameters name and, while a goal runs, to those that it names."""

    def __init__(self, node: Node, settings: Callable[[], NodeSettings]) -> None:
        self._node, self._settings = node, settings
        self._borrowed: dict[str, int] = {}
        self.listening = False
        self.by_topic: dict[str, Camera] = {}
        # Subscriptions are made and destroyed on the executor's thread alone.
        self._nudge = node.create_guard_condition(self._update)
        node.create_timer(GRAPH_PERIOD, self._update, clock=Clock(clock_type=ClockType.STEADY_TIME))

    @contextmanager
    def watching(self, topics: Sequence[str], count: int) -> Iterator[Callable[[], list[Frame]]]:
        """Yields a function that returns the newest `count` frames of every topic, or raises why not yet."""
        since = 1e-9 * self._node.get_clock().now().nanoseconds

        def newest() -> list[Frame]:
            cameras, max_age = self.by_topic, self._settings().max_cloud_age
            try:
                if missing := [topic for topic in topics if topic not in cameras]:
                    raise StocsError(Status.NO_CLOUD, f"no frame has arrived on {missing[0]}")
                return [frame for topic in topics for frame in cameras[topic].newest(count, max_age, since)]
            except StocsError:
                self._nudge.trigger()  # a publisher may just have appeared
                raise

        self._borrowed = dict.fromkeys(topics, count)
        try:
            yield newest
        finally:
            self._borrowed = {}

    def _update(self) -> None:
        settings = self._settings()
        wanted = dict.fromkeys(settings.cameras, settings.frames) | self._borrowed if self.listening else {}
        for topic in self.by_topic.keys() - wanted.keys():
            self.by_topic[topic].close()
        self.by_topic = {topic: self.by_topic.get(topic) or Camera(self._node, topic) for topic in wanted}
        for topic, depth in wanted.items():
            self.by_topic[topic].match(depth)
