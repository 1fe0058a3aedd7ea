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


def test_a_clock_that_restarts_forgets_the_future(tree):
    tree.add(transform("world", "arm", 1, x=7.0), static=False)
    assert tree.lookup("world", "arm").position[0] == 7


def test_a_malformed_transform_is_ignored(tree):
    tree.add(transform("world", "table", x=np.nan), static=True)
    assert tree.lookup("world", "table").position[0] == 5
