"""Depth captures in ROS 2 bags."""

from pathlib import Path
from typing import Any

from stocs_ros.errors import InvalidInputError, Status, StocsError
from stocs_ros.geometry.pose import Pose
from stocs_ros.model.capture import Capture
from stocs_ros.perception.capture.decode import decode_cloud, decode_depth, invalid_capture
from stocs_ros.perception.capture.frames import FrameTree, seconds

CLOUD, IMAGE, INFO, TF = (
    "sensor_msgs/msg/PointCloud2",
    "sensor_msgs/msg/Image",
    "sensor_msgs/msg/CameraInfo",
    "tf2_msgs/msg/TFMessage",
)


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
    """The first `frames` clouds or depth images on `topic`, from `time` seconds into a ROS 2 bag.

    Unless `camera` is given, each frame's pose in `world_frame` comes from the bag's transforms at its stamp;
    frames from before the transforms begin are passed over. A topic may be left out where there is one choice.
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
            info = _camera_info(bag, topic, info_topic) if bag.topics[topic].msgtype == IMAGE else None
            tree = _transforms(bag) if camera is None else FrameTree()
            captures: list[Capture] = []
            problem = StocsError(Status.NO_CLOUD, f"{topic} has no message from {time:g} s on")
            for message in _messages(bag, topic, start=bag.start_time + round(1e9 * time)):
                stamp = seconds(message.header.stamp)
                try:
                    pose = camera or tree.lookup(world_frame, message.header.frame_id, stamp)
                except StocsError as error:
                    problem = error
                    continue
                points = decode_cloud(message) if info is None else decode_depth(message, info, depth_scale)
                captures.append(Capture(points, pose, stamp))
                if len(captures) >= frames:
                    break
            if not captures:
                raise problem
            return tuple(captures)
    except StocsError as error:
        raise StocsError(error.status, f"{path}: {error}") from None
    except Exception as error:  # each storage format and compression has errors of its own
        raise invalid_capture(f"{path}: not a readable ROS 2 bag: {error}") from None


def _messages(bag: Any, topic: str, start: int | None = None) -> Any:
    for connection, _, data in bag.messages(bag.topics[topic].connections, start=start):
        yield bag.deserialize(data, connection.msgtype)


def _choose_topic(bag: Any, wanted: str | None, types: tuple[str, ...]) -> str:
    choices = sorted(name for name, topic in bag.topics.items() if topic.msgtype in types and topic.msgcount)
    matches = [name for name in choices if wanted is None or name.lstrip("/") == wanted.lstrip("/")]
    if len(matches) != 1:
        raise InvalidInputError(
            f"{'name one topic' if wanted is None else f'there is no topic {wanted}'} of type {' or '.join(types)}; "
            f"the bag has {', '.join(choices) or 'none'}"
        )
    return matches[0]


def _camera_info(bag: Any, image_topic: str, info_topic: str | None) -> Any:
    sibling = image_topic.rpartition("/")[0] + "/camera_info"
    return next(_messages(bag, _choose_topic(bag, info_topic or (sibling if sibling in bag.topics else None), (INFO,))))


def _transforms(bag: Any) -> FrameTree:
    tree = FrameTree()
    for name in (name for name, topic in bag.topics.items() if topic.msgtype == TF):
        for message in _messages(bag, name):
            for transform in message.transforms:
                tree.add(transform, static=name.endswith("tf_static"))
    return tree
