import math

import pytest
from rclpy.time import Time
from sensor_msgs.msg import JointState
from std_msgs.msg import Header

from stocs_ros.errors import Status, StocsError
from stocs_ros.ros.arm.joint_history import JointHistory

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


def driven(history, readings, period=0.002):
    """Readings are a position, or one with an offset of its stamp. Returns the last time."""
    for step, reading in enumerate(readings):
        position, offset = reading if isinstance(reading, tuple) else (reading, 0)
        history.add(state(10 + period * step + offset, elbow=position), arrival=10 + period * step)
    return 10 + period * step


def expecting(continuous=()):
    history = JointHistory("/joint_states")
    history.expect(["elbow"], continuous)
    return history


@pytest.mark.parametrize(
    "readings",
    [
        [1.5, 0] * 5,
        [1.5] * 50 + [0] + [1.5] * 400,
        [0.04, 0.04, 0, 0] * 3,
        [1.5, (0, -0.4), 1.5],
        [1.5, (0, -0.002), 1.5],
    ],
    ids=["in turn", "seldom", "a finger", "with old stamps", "with the same stamps"],
)
def test_a_second_publisher_is_found_out_and_forgotten_once_it_is_gone(readings):
    history = expecting()
    last = driven(history, readings)
    for ask in lambda: history.latest(["elbow"], last, 0.5), lambda: history.at(["elbow"], 10):
        with pytest.raises(StocsError, match="/joint_states contradicts itself: it gives elbow"):
            ask()
    history.add(state(last + 3, elbow=1.5), arrival=last + 3)
    assert history.latest(["elbow"], last + 3, 0.5) == {"elbow": 1.5}


@pytest.mark.parametrize("period", [0.002, 0.02, 0.1])
def test_a_brisk_motion_to_and_fro_and_a_reset_are_no_contradiction(period):
    history = expecting()
    swing = [0.5 * math.sin(6 * period * step) for step in range(round(2 / period))]  # 3 rad/s and 18 rad/s^2
    last = driven(history, swing + swing[-1:] * round(0.3 / period) + [2.0] * 3, period)
    assert history.latest(["elbow"], last, 0.5) == {"elbow": 2.0}


def test_a_finger_that_carries_a_shape_must_have_been_heard(history):
    history.expect([*ARM, "thumb"], ())
    with pytest.raises(StocsError, match="no position of thumb"):
        history.latest(ARM, 12, max_age=5)


@pytest.mark.parametrize("is_known_early", [True, False])
def test_a_continuous_joint_that_flickers_between_the_ends_of_its_turn_rests_at_one_angle(is_known_early):
    history = expecting(["elbow"] * is_known_early)
    last = driven(history, [math.pi - 1e-5, 1e-5 - math.pi] * 50)
    if not is_known_early:
        history.expect(["elbow"], ["elbow"])
    angle = history.latest(["elbow"], last, 0.5)["elbow"]
    assert angle - history.turns("elbow") == pytest.approx(1e-5 - math.pi)
    assert history.at(["elbow"], 10.001)["elbow"] == pytest.approx(angle, abs=1e-4) and history.is_at_rest(["elbow"])
