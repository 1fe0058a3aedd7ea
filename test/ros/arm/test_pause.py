import numpy as np
import pytest
from scipy.interpolate import CubicHermiteSpline

from stocs_ros.model.stroke import JointTrajectory
from stocs_ros.ros.arm.pause import PauseWatch

# Out, a rest of a second, and on.
MOTION = JointTrajectory(("elbow",), [0, 1, 2, 3], [[0], [0.5], [0.5], [1]], np.zeros((4, 1)))
POSITION = CubicHermiteSpline(MOTION.times, MOTION.positions, MOTION.velocities)


def paused_at(speed, until, gives_time):
    """The controller runs at `speed` for `until` seconds of the trajectory, and then pauses."""
    watch = PauseWatch(MOTION)
    for time in np.arange(0, until / speed + 10, 0.05):
        followed = min(speed * time, until)
        if watch.is_paused(time, followed * gives_time, POSITION(followed), limit=0.5):
            return time
    return None


@pytest.mark.parametrize(("speed", "gives_time"), [(1, True), (0.02, True), (1, False), (0.1, False)])
def test_a_slow_arm_and_a_planned_rest_are_no_pause_but_a_standstill_is(speed, gives_time):
    assert 0.2 < paused_at(speed, 2.5, gives_time) - 2.5 / speed < 0.85


def test_an_arm_that_is_paused_from_the_start_is_found_out():
    assert 0.5 < paused_at(1, 0, True) < 1.2
