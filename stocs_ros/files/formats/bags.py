"""Depth captures in bags of ROS 2 and ROS 1."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from stocs_ros.errors import InvalidInputError, Status, StocsError
from stocs_ros.geometry.pose import Pose
from stocs_ros.model.capture import Capture
from stocs_ros.perception.capture.calibration import is_rectified
from stocs_ros.perception.capture.decode import cloud_capture, depth_capture, invalid_capture
from stocs_ros.perception.capture.frames import FrameTree, seconds

CLOUD, IMAGE, INFO = "sensor_msgs/msg/PointCloud2", "sensor_msgs/msg/Image", "sensor_msgs/msg/CameraInfo"
TF_TYPES = "tf2_msgs/msg/TFMessage", "tf/msg/tfMessage"


def read_bag(
    path: Path | str,
    topic: str | None = None,
    *,
    info_topic: str | None = None,
    camera: Pose | None = None,
    world_frame: str = "world",
    time: float = 0.0,
    frames: int = 1,
    depth_scale: float | None = None,
) -> tuple[Capture, ...]:
    """Read clouds or depth images from a bag.

    Args:
        path: A ROS 2 bag's folder or file, or a ROS 1 `.bag` file.
        topic: Of the frames. It may be left out where there is one choice.
        info_topic: Of a depth image's `CameraInfo`. By default, the one beside `topic`, or the only one.
        camera: The pose in the world of the frames' coordinate frame. By default it comes from the bag's transforms
            at each frame's stamp, and frames from before the transforms begin are passed over.
        world_frame: The frame in which those transforms are looked up.
        time: Seconds into the bag at which to begin.
        frames: How many frames to read, at most.
        depth_scale: Metres per unit of a depth image. By default it follows from the encoding.

    Raises:
        StocsError: If the bag cannot be read, or has no such frame.
    """
    try:
        from rosbags.highlevel import AnyReader
        from rosbags.typesys import Stores, get_typestore
    except ImportError:
        raise InvalidInputError("reading a bag needs rosbags, an optional extra: pip install rosbags") from None

    path = Path(path)
    if not path.exists():
        raise InvalidInputError(f"the bag {path} does not exist")
    try:
        with AnyReader([path], default_typestore=get_typestore(Stores.ROS2_JAZZY)) as bag:
            topic = _choose_topic(bag, topic, (CLOUD, IMAGE))
            if bag.topics[topic].msgtype == IMAGE:
                info_topic = _choose_topic(bag, info_topic or _sibling_info_topic(bag, topic), (INFO,))
            tree = _transforms(bag) if camera is None else FrameTree()
            captures: list[Capture] = []
            problem = StocsError(Status.NO_CLOUD, f"{topic} has no message from {time:g} s on")
            for recorded, message in _messages(bag, topic, start=bag.start_time + round(1e9 * time)):
                try:
                    pose = camera or _locate(bag, tree, world_frame, message.header, recorded)
                except StocsError as error:
                    problem = error
                    continue
                stamp = seconds(message.header.stamp) or 1e-9 * recorded
                if info_topic and bag.topics[topic].msgtype == IMAGE:
                    info = _camera_info(bag, info_topic, recorded)
                    captures.append(depth_capture(message, info, pose, stamp, is_rectified(topic), depth_scale))
                else:
                    captures.append(cloud_capture(message, pose, stamp))
                if len(captures) >= frames:
                    break
            if not captures:
                raise problem
            return tuple(captures)
    except StocsError as error:
        raise StocsError(error.status, f"{path}: {error}") from None
    except Exception as error:  # each storage format and compression has errors of its own
        raise invalid_capture(f"{path}: not a readable ROS bag: {error}") from None


def _messages(bag: Any, topic: str, start: int | None = None, stop: int | None = None) -> Iterator[tuple[int, Any]]:
    """Each message with the time, in nanoseconds, at which it was recorded."""
    for connection, recorded, data in bag.messages(bag.topics[topic].connections, start=start, stop=stop):
        yield recorded, bag.deserialize(data, connection.msgtype)


def _choose_topic(bag: Any, wanted: str | None, types: tuple[str, ...]) -> str:
    choices = sorted(name for name, topic in bag.topics.items() if topic.msgtype in types and topic.msgcount)
    matches = [name for name in choices if wanted is None or name.lstrip("/") == wanted.lstrip("/")]
    if len(matches) != 1:
        raise InvalidInputError(
            f"{'name one topic' if wanted is None else f'there is no topic {wanted}'} of type {' or '.join(types)}; "
            f"the bag has {', '.join(choices) or 'none'}"
        )
    return matches[0]


def _sibling_info_topic(bag: Any, image_topic: str) -> str | None:
    sibling = image_topic.rpartition("/")[0] + "/camera_info"
    return sibling if sibling in bag.topics else None


def _camera_info(bag: Any, topic: str, recorded: int) -> Any:
    """The one in force when an image was recorded, since a driver's resolution can change; failing that, the first."""
    info = None
    for time, message in _messages(bag, topic):
        if info is not None and time > recorded:
            break
        info = message
    return info


def _locate(bag: Any, tree: FrameTree, world_frame: str, header: Any, recorded: int) -> Pose:
    """A frame without a stamp takes the latest transform when it was recorded, as it would in the node."""
    if stamp := seconds(header.stamp):
        return tree.lookup(world_frame, header.frame_id, stamp)
    tree.lookup(world_frame, header.frame_id)  # fails quickly for a frame that the bag never places
    return _transforms(bag, stop=recorded + 1).lookup(world_frame, header.frame_id)


def _transforms(bag: Any, stop: int | None = None) -> FrameTree:
    """All the static transforms, and the others that were recorded before `stop`."""
    tree = FrameTree()
    for name in (name for name, topic in bag.topics.items() if topic.msgtype in TF_TYPES):
        static = name.endswith("tf_static")
        for _, message in _messages(bag, name, stop=None if static else stop):
            for transform in message.transforms:
                tree.add(transform, static)
    return tree
