import sys

import numpy as np
import pytest
from rosbags.convert import convert
from rosbags.rosbag2 import StoragePlugin, Writer
from rosbags.typesys import Stores, get_typestore

from stocs_ros.errors import InvalidInputError, StocsError
from stocs_ros.files.formats.bags import read_bag
from stocs_ros.geometry.pose import Pose

STORE = get_typestore(Stores.ROS2_JAZZY)
POINTS = np.random.default_rng(0).uniform(0.2, 2, (4, 6, 3))
POINTS[1, 2] = np.nan
DEPTH = np.array([[1000, 0, 3000]], np.uint16)
DEPTH_POINTS = [[(-0.5, 0, 1), (np.nan,) * 3, (1.5, 0, 3)]]


def message(kind, *fields):
    return STORE.types[kind.replace("/", "/msg/")](*fields)


def header(second, frame):
    return message("std_msgs/Header", message("builtin_interfaces/Time", second, 0), frame)


def transforms(second, parent, child, x):
    shift, turn = message("geometry_msgs/Vector3", x, 0, 0), message("geometry_msgs/Quaternion", 0, 0, 0, 1)
    stamped = message(
        "geometry_msgs/TransformStamped", header(second, parent), child, message("geometry_msgs/Transform", shift, turn)
    )
    return message("tf2_msgs/TFMessage", [stamped])


@pytest.fixture(params=[StoragePlugin.SQLITE3, StoragePlugin.MCAP])
def bag(request, tmp_path):
    return write_bag(tmp_path, request.param)


def write_bag(tmp_path, storage=StoragePlugin.SQLITE3, stamped=True):
    """Frames at 10, 12 and 13 s, from a camera 1 m along an arm that moves 2 m between 11 and 15 s."""
    fields = [message("sensor_msgs/PointField", name, 8 * i, 8, 1) for i, name in enumerate("xyz")]
    k, roi = np.array([2.0, 0, 1, 0, 4, 0, 0, 0, 1]), message("sensor_msgs/RegionOfInterest", 0, 0, 0, 0, False)
    info = message(
        "sensor_msgs/CameraInfo", header(10, "eye"), 1, 3, "", np.zeros(0), k, np.zeros(9), np.zeros(12), 0, 0, roi
    )
    records = [(10, "/tf_static", transforms(0, "arm", "eye", 1.0)), (10, "/depth/camera_info", info)]
    records += [(second, "/tf", transforms(second, "world", "arm", x)) for second, x in [(11, 0.0), (15, 2.0)]]
    for second in 10, 12, 13:
        stamp, data = header(second if stamped else 0, "eye"), POINTS.view(np.uint8).ravel()
        records += [
            (second, "/points", message("sensor_msgs/PointCloud2", stamp, 4, 6, fields, False, 24, 144, data, False)),
            (second, "/depth/image", message("sensor_msgs/Image", stamp, 1, 3, "16UC1", 0, 6, DEPTH.view(np.uint8)[0])),
        ]
    with Writer(tmp_path / "bag", version=9, storage_plugin=storage) as writer:
        kinds = {topic: record.__msgtype__ for _, topic, record in records}
        connections = {topic: writer.add_connection(topic, kind, typestore=STORE) for topic, kind in kinds.items()}
        for second, topic, record in sorted(records, key=lambda entry: entry[0]):
            writer.write(connections[topic], second * 10**9, STORE.serialize_cdr(record, kinds[topic]))
    return tmp_path / "bag"


def test_a_bags_frames_are_placed_by_its_transforms_at_their_stamps(bag):
    captures = read_bag(bag, "/points", frames=5)
    assert [(capture.stamp, capture.camera.position[0]) for capture in captures] == [(12, 1.5), (13, 2.0)]
    np.testing.assert_array_equal(captures[0].points, POINTS)


def test_without_rosbags_a_bag_says_what_to_install(bag, monkeypatch):
    monkeypatch.setitem(sys.modules, "rosbags.highlevel", None)
    with pytest.raises(InvalidInputError, match="pip install rosbags"):
        read_bag(bag)


def test_a_bags_depth_image_finds_its_calibration(bag):
    (capture,) = read_bag(bag, "depth/image", camera=Pose((7, 0, 0)), time=2.5)
    np.testing.assert_allclose(capture.points, DEPTH_POINTS)
    assert (capture.stamp, capture.camera.position[0]) == (13, 7)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({}, "name one topic.*/depth/image, /points"),
        ({"topic": "/cloud"}, "there is no topic /cloud"),
        ({"topic": "/points", "world_frame": "map"}, "no transform joins 'eye' to 'map'"),
        ({"topic": "/points", "time": 60}, "no message from 60 s on"),
    ],
)
def test_a_wrong_request_of_a_bag_says_what_it_holds(bag, options, cause):
    with pytest.raises(StocsError, match=cause):
        read_bag(bag, **options)


def test_a_frame_without_a_stamp_takes_the_latest_transform_when_it_was_recorded(tmp_path):
    captures = read_bag(write_bag(tmp_path, stamped=False), "/points", frames=5)
    assert [(capture.stamp, capture.camera.position[0]) for capture in captures] == [(12, 1), (13, 1)]


def test_a_ros_1_bag_is_read_like_any_other(tmp_path):
    old = tmp_path / "old.bag"
    convert([write_bag(tmp_path)], old, "sqlite3", 9, None, "file", STORE, None, (), (), (), ())
    (capture,) = read_bag(old, "/depth/image")
    np.testing.assert_allclose(capture.points, DEPTH_POINTS)
    assert (capture.stamp, capture.camera.position[0]) == (12, 1.5)
    np.testing.assert_array_equal(read_bag(old, "/points")[0].points, POINTS)
