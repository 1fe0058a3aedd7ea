import numpy as np
import pytest
from scipy.interpolate import CubicHermiteSpline

from stocs_ros.execution.halt import split_at_halt
from stocs_ros.model.stroke import JointTrajectory
from stocs_ros.robot.example import plain_arm
from stocs_ros.robot.kinematics import Kinematics


def test_the_halt_is_short_of_the_stroke_and_keeps_the_way_the_limits_and_the_strokes_clock():
    arm = Kinematics(plain_arm())
    corners = arm.present + np.outer([0, 0.8, 0.9], [1, 0, 0, 0, 0, 0])  # 4.8 rad/s^2 at most
    spline, times = CubicHermiteSpline([0, 1, 2], corners, np.zeros((3, 6))), np.arange(101) / 50
    motion = JointTrajectory(arm.joint_names, times, spline(times), spline(times, 1).round(12))
    lead, rest = split_at_halt(motion, 1.0, arm, max_acceleration=5.0)
    halt, begin = (arm.tool_pose(joints)[:3, 3] for joints in (lead.positions[-1], corners[1]))
    assert np.linalg.norm(halt - begin) == pytest.approx(0.065, abs=0.005)
    assert rest.positions[0] == pytest.approx(lead.positions[-1])
    assert rest.times[-51:] == pytest.approx(times[50:]) and rest.positions[-51:] == pytest.approx(spline(times[50:]))
    for part in lead, rest:
        assert not part.velocities[[0, -1]].any() and (np.diff(part.positions[:, 0]) > 0).all()
        assert np.abs(np.diff(part.velocities[:, 0]) / np.diff(part.times)).max() < 5
