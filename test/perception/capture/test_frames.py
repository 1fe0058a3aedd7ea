import numpy as np
import pytest
from geometry_msgs.msg import TransformStamped

from stocs_ros.errors import Status, StocsError
from stocs_ros.perception.capture.frames import FrameTree


def transform(parent, child, second=0, x=0.0, yaw=0.0):
    message = TransformStamped(child_frame_id=child)
    message.header.frame_id, message.header.stamp.sec = parent, second
    message.transform.translation.x = x
    message.transform.rotation.z, message.transform.rotation.w = np.sin(yaw / 2), np.cos(yaw / 2)
    return message


@pytest.fixture
def tree():
    tree = FrameTree(history=10)
    tree.add(transform("world", "table", x=5.0), static=True)
    tree.add(transform("world", "arm", 102, x=2.0, yaw=np.pi * 0.75), static=False)
    tree.add(transform("/world", "arm", 100, x=0.0, yaw=np.pi * 0.25), static=False)
    tree.add(transform("arm", "camera", x=1.0), static=True)
    return tree


def test_a_chain_is_interpolated_at_the_stamp(tree):
    # Midway the arm is at x = 1 and has turned by a right angle.
    np.testing.assert_allclose(tree.lookup("table", "camera", 101.0).position, [-4, 1, 0], atol=1e-12)


def test_a_stamp_past_the_latest_transform_is_refused_with_both_times(tree):
    with pytest.raises(StocsError, match=r"102\.035 s .* 102\.000 s") as refusal:
        tree.lookup("world", "camera", 102.035)
    assert refusal.value.status == Status.NO_TRANSFORM
    tree.add(transform("world", "arm", 103, x=2.0), static=False)
    assert tree.lookup("world", "arm", 102.035).position[0] == pytest.approx(2)


def test_an_unknown_frame_is_refused_with_the_known_ones(tree):
    with pytest.raises(StocsError, match="arm, camera, table, world"):
        tree.lookup("world", "kamera")


def test_the_latest_time_is_the_latest_that_every_link_has(tree):
    tree.add(transform("arm", "tag", 100, x=0.0), static=False)
    assert tree.lookup("world", "tag").position == pytest.approx([0, 0, 0])  # where the arm was when it saw the tag
    assert tree.lookup("tag", "table").position == pytest.approx([5 / np.sqrt(2), -5 / np.sqrt(2), 0])


def test_links_that_share_no_time_are_refused(tree):
    tree.add(transform("arm", "tag", 95), static=False)
    with pytest.raises(StocsError, match=r"needed at 95\.000 s"):
        tree.lookup("world", "tag")


def test_links_above_the_common_ancestor_do_not_count(tree):
    tree.add(transform("map", "world", 50), static=False)
    assert tree.lookup("table", "arm").position[0] == pytest.approx(-3)
    assert tree.lookup("table", "arm", 101.0).position[0] == pytest.approx(-4)


def test_a_frame_has_the_parent_that_it_had_at_the_time(tree):
    tree.add(transform("table", "cup", 100, x=1.0), static=False)
    tree.add(transform("arm", "cup", 102), static=False)
    assert [tree.lookup("world", "cup", time).position[0] for time in (100.0, 101.0, 102.0, None)] == [6, 6, 2, 2]


def test_a_transform_older_than_the_history_counts_only_once_the_clock_has_jumped_back(tree):
    tree.add(transform("world", "arm", 1, x=7.0), static=False)
    assert tree.lookup("world", "arm").position[0] == 2
    tree.forget_moving_frames()
    tree.add(transform("world", "arm", 1, x=7.0), static=False)
    assert tree.lookup("world", "camera").position[0] == 8


def test_a_loop_is_refused(tree):
    tree.add(transform("camera", "world"), static=True)
    with pytest.raises(StocsError, match="loop"):
        tree.lookup("world", "camera")


def test_malformed_transforms_are_ignored(tree):
    too_long = transform("world", "table")
    too_long.transform.rotation.w = 1.02
    for malformed in (
        transform("world", "table", x=np.nan),
        transform("table", "table"),
        transform("", "table"),
        too_long,
    ):
        tree.add(malformed, static=True)
    assert tree.lookup("world", "table").position[0] == 5
