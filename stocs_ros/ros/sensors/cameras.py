"""The newest frames of each camera, with their calibration and their masks."""

import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import zip_longest

from rclpy.clock import Clock, ClockType
from rclpy.node import Node
from sensor_msgs.msg import CameraInfo, Image, PointCloud2

from stocs_ros.errors import InvalidInputError, Status, StocsError
from stocs_ros.perception.capture.calibration import is_rectified
from stocs_ros.ros.sensors.raw_frame import RawFrame
from stocs_ros.ros.sensors.subscription import MatchedSubscription, check_topic
from stocs_ros.ros.session import now
from stocs_ros.ros.settings import MAX_CAMERAS, NodeSettings

GRAPH_PERIOD = 0.5  # s between looks at who publishes
RATE_WINDOW = 5.0  # s
RATE_SAMPLES = 100
MAX_BACKLOG = 256e6  # bytes of one camera's frames, kept for a mask that comes late


@dataclass(frozen=True)
class CameraTopics:
    """`mask` is empty if none is asked for. `FRAMES/mask` is then used, for as long as it has a publisher."""

    frames: str
    mask: str = ""


def name_cameras(topics: Sequence[str], masks: Sequence[str] = ()) -> tuple[CameraTopics, ...]:
    """Pair each camera's topic with its mask's. Raises `InvalidInputError`."""
    if len(topics) > MAX_CAMERAS:
        raise InvalidInputError(f"there are {len(topics)} cameras; the limit is {MAX_CAMERAS}")
    if len(masks) > len(topics):
        raise InvalidInputError(f"masks names {len(masks)} topics, but cameras only {len(topics)}")
    for topic in topics:
        check_topic(topic, "cameras")
    for mask in filter(None, masks):
        check_topic(mask, "masks")
    return tuple(CameraTopics(*pair) for pair in dict(zip_longest(topics, masks, fillvalue="")).items())


class Camera:
    """One camera's topics. Its collections are replaced, never changed, so that other threads can read them."""

    def __init__(self, node: Node, topics: CameraTopics, settings: Callable[[], NodeSettings]) -> None:
        self._clock, self._settings, self.topics = node.get_clock(), settings, topics
        self._frame_topic = MatchedSubscription(node, topics.frames, (PointCloud2, Image), self._receive)
        self.name = self._frame_topic.name
        info_topic = f"{self.name.rpartition('/')[0]}/camera_info"
        self._info_topic = MatchedSubscription(node, info_topic, (CameraInfo,), self._receive_info)
        self._mask_topic = MatchedSubscription(node, topics.mask or f"{self.name}/mask", (Image,), self._receive_mask)
        self._info: bytes | None = None
        self._mask: RawFrame | None = None
        self._arrivals: deque[float] = deque(maxlen=RATE_SAMPLES)
        self._depth = 1
        self.frames: tuple[RawFrame, ...] = ()

    def match(self, depth: int) -> None:
        """Follow the publishers, and keep `depth` frames from now on."""
        self._depth = depth
        self._frame_topic.match()
        self._mask_topic.match()
        if self._frame_topic.type is Image:
            self._info_topic.match()

    def close(self) -> None:
        for subscription in self._frame_topic, self._info_topic, self._mask_topic:
            subscription.close()

    @property
    def publishers(self) -> str:
        """What was last seen on the topic, in words."""
        return self._frame_topic.publishers

    @property
    def rate(self) -> float:
        """Recent frames per wall second."""
        recent = [arrival for arrival in tuple(self._arrivals) if arrival > time.monotonic() - RATE_WINDOW]
        return (len(recent) - 1) / (recent[-1] - recent[0]) if len(recent) > 1 else 0.0

    def newest(self, count: int, since: float, masked: bool) -> list[RawFrame]:
        """The last frames, ready to be decoded.

        Args:
            count: How many.
            since: Each must have been fresh at this ROS time, or when it arrived later.
            masked: Whether to end with the frame of the newest mask, if this camera has masks.

        Raises:
            StocsError: With the reason why there are no such frames yet.
        """
        frames = self.frames
        if not frames:
            raise StocsError(Status.NO_CLOUD, f"no frame has arrived on {self.name}: {self.publishers}")
        self._fresh(frames[-1:], since)  # a stale camera is named before its mask is
        if masked and self._has_masks:
            frames = self._up_to_mask(frames)
        fresh = self._fresh(frames[-count:], since)
        if len(fresh) < count:
            raise StocsError(Status.NO_CLOUD, f"only {len(fresh)} of {count} fresh frames arrived on {self.name}")
        if not fresh[-1].header.frame_id:
            raise StocsError(Status.NO_TRANSFORM, f"the frames on {self.name} have no frame_id")
        return self._calibrated(fresh) if self._frame_topic.type is Image else fresh

    @property
    def _has_masks(self) -> bool:
        return bool(self.topics.mask) or self._mask_topic.is_published

    def _fresh(self, frames: Sequence[RawFrame], since: float) -> list[RawFrame]:
        """Raises if the last is not among them."""
        present, max_age, last = now(self._clock), self._settings().max_cloud_age, frames[-1]
        fresh = [one for one in frames if max(since, one.arrival) - max_age <= one.time <= present + max_age]
        if last not in fresh:
            age, what = present - last.time, f"mask on {last.mask.topic}" if last.mask else f"frame on {self.name}"
            raise StocsError(
                Status.STALE_CLOUD,
                f"the last {what} is {abs(age):.1f} s "
                f"{'old' if age > 0 else 'in the future'}: it is stamped {last.time:.3f} s, the node's clock reads "
                f"{present:.3f} s, and max_cloud_age is {max_age:g} s; check that its publisher is running and that "
                "use_sim_time is the same for both",
            )
        return fresh

    def _up_to_mask(self, frames: tuple[RawFrame, ...]) -> tuple[RawFrame, ...]:
        mask, topic, tolerance = self._mask, self._mask_topic, self._settings().mask_tolerance
        if mask is None:
            raise StocsError(Status.NO_CLOUD, f"no mask has arrived on {topic.name}: {topic.publishers}")
        nearest = min(frames, key=lambda frame: abs(frame.time - mask.time))
        if abs(nearest.time - mask.time) > tolerance:
            raise StocsError(
                Status.STALE_CLOUD,
                f"the last mask on {topic.name} is stamped {mask.time:.3f} s, {abs(nearest.time - mask.time):.2f} s "
                f"from the nearest frame that is kept of {self.name}, and mask_tolerance is {tolerance:g} s; a mask "
                "needs the stamp of the frame that it was made from, and must follow it within max_cloud_age",
            )
        return (*frames[: frames.index(nearest)], replace(nearest, mask=mask))

    def _calibrated(self, images: list[RawFrame]) -> list[RawFrame]:
        info, topic, policy = self._info, self._info_topic, self._settings().rectified
        if info is None:
            raise StocsError(
                Status.NO_CLOUD, f"images arrive on {self.name}, but no CameraInfo on {topic.name}: {topic.publishers}"
            )
        rectified = is_rectified(self.name) if policy == "by_topic_name" else policy == "always"
        return [replace(image, info=info, rectified=rectified) for image in images]

    def _receive(self, data: bytes) -> None:
        frames = (*self.frames, RawFrame.received(self.name, data, now(self._clock)))
        backlog = 0
        if self._has_masks:
            oldest = frames[-1].arrival - self._settings().max_cloud_age
            backlog = min(sum(frame.arrival >= oldest for frame in frames), int(MAX_BACKLOG / len(data)))
        self.frames = frames[-(self._depth + backlog) :]
        self._arrivals.append(time.monotonic())

    def _receive_info(self, data: bytes) -> None:
        self._info = data

    def _receive_mask(self, data: bytes) -> None:
        self._mask = RawFrame.received(self._mask_topic.name, data, now(self._clock))


@dataclass(frozen=True)
class FrameSource:
    """The cameras of one goal, which began to watch them at the ROS time `since`."""

    cameras: "Cameras"
    topics: Sequence[CameraTopics]
    since: float

    def newest(self, count: int = 1, masked: bool = False) -> list[RawFrame]:
        """The newest `count` frames of every camera, as `Camera.newest` gives them."""
        open_cameras, frames = self.cameras.by_topic, []
        try:
            for topics in self.topics:
                camera = open_cameras.get(topics.frames)
                if camera is None or camera.topics != topics:
                    raise StocsError(Status.NO_CLOUD, f"no frame has arrived on {topics.frames}")
                frames += camera.newest(count, self.since, masked)
        except StocsError:
            self.cameras.update_soon()  # a publisher may just have appeared
            raise
        return frames


class Cameras:
    """Listens to the cameras that the parameters name and, while a goal runs, to those that it names."""

    def __init__(self, node: Node, settings: Callable[[], NodeSettings]) -> None:
        self._node, self._settings = node, settings
        self._borrowed: dict[str, tuple[CameraTopics, int]] = {}
        self.listening = False
        self.by_topic: dict[str, Camera] = {}
        # Subscriptions are made and destroyed on the executor's thread alone.
        self.update_soon: Callable[[], None] = node.create_guard_condition(self._update).trigger
        node.create_timer(GRAPH_PERIOD, self._update, clock=Clock(clock_type=ClockType.STEADY_TIME))

    @contextmanager
    def watching(self, cameras: Sequence[CameraTopics], count: int) -> Iterator[FrameSource]:
        """Keep `count` frames of each of these cameras during the block."""
        self._borrowed = {camera.frames: (camera, count) for camera in cameras}
        try:
            yield FrameSource(self, cameras, now(self._node.get_clock()))
        finally:
            self._borrowed = {}

    def _update(self) -> None:
        settings = self._settings()
        usual = {camera.frames: (camera, settings.frames) for camera in name_cameras(settings.cameras, settings.masks)}
        wanted = usual | self._borrowed if self.listening else {}
        kept = {}
        for name, camera in self.by_topic.items():
            if name in wanted and camera.topics == wanted[name][0]:
                kept[name] = camera
            else:
                camera.close()
        self.by_topic = {
            name: kept.get(name) or Camera(self._node, topics, self._settings) for name, (topics, _) in wanted.items()
        }
        for name, (_, depth) in wanted.items():
            self.by_topic[name].match(depth)
