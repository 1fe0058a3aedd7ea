import pytest
from rclpy.time import Time
from sensor_msgs.msg import JointState
from std_msgs.msg import Header

from stocs_ros.errors import Status, StocsError
from stocs_ros.ros.arm.robot_listener import JointHistory

ARM = "shoulder", "elbow"


def state(second, **positions):
    header = Header(stamp=Time(seconds=second).to_msg())
    return JointState(header=header, name=list(positions), position=list(map(float, positions.values())))


@pytest.fixture
def history():
    history = JointHistory("/joint_states")
    for message in state(10, shoulder=0, elbow=1), state(9, finger=0.04), state(12, elbow=3), state(11, shoulder=1):
        history.add(message, arrival=99)
    return history


def test_joints_in_any_order_and_any_message_are_interpolated_at_a_stamp(history):
    assert history.at(ARM, 10.5) == {"shoulder": 0.5, "elbow": 1.5, "finger": 0.04}


@pytest.mark.parametrize("stamp", [9.5, 11.5])
def test_the_arm_is_never_extrapolated(history, stamp):
    with pytest.raises(StocsError, match=r"shoulder from 10\.000 s to 11\.000 s"):
        history.at(ARM, stamp)


def test_one_stale_or_absent_joint_is_named_but_a_grippers_may_be_old(history):
    assert history.latest(ARM, 12, max_age=1.5)["finger"] == 0.04
    for required, cause in (ARM, r"shoulder .* 11\.000 s"), (["wrist"], "no position of wrist"):
        with pytest.raises(StocsError, match=cause) as refusal:
            history.latest(required, 12, max_age=0.5)
        assert refusal.value.status == Status.STALE_JOINTS


def test_a_message_without_a_stamp_counts_from_its_arrival_and_nan_is_no_news(history):
    history.add(state(0, shoulder=2, elbow="nan"), arrival=12.25)
    assert history.latest(ARM, 12.25, max_age=0.5) == {"shoulder": 2, "elbow": 3, "finger": 0.04}


def test_a_driver_that_was_on_the_wrong_clock_is_heard_once_it_is_on_the_right_one(history):
    history.add(state(1.7e9, shoulder=5, elbow=5), arrival=100)
    with pytest.raises(StocsError, match="use_sim_time"):
        history.latest(ARM, 100, max_age=0.5)
    history.add(state(101, shoulder=2, elbow=3), arrival=101)
    assert history.latest(ARM, 101, max_age=0.5) == {"shoulder": 2, "elbow": 3, "finger": 0.04}


def test_an_arm_is_at_rest_once_it_has_stood_for_a_tenth_of_a_second():
    history, resting = JointHistory("/joint_states"), []
    for step in range(20):
        history.add(state(1 + 0.03 * step, elbow=0.002 * min(step, 10)), arrival=0)
        resting.append(history.is_at_rest(["elbow"]))
    assert resting[1:] == 13 * [False] + 6 * [True]
