"""Whole plans for the example arm."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from stocs_ros import Box, PlannerSettings, Pose, Status, load_task, plan
from stocs_ros.robot.kinematics import Kinematics

SETTINGS = PlannerSettings(solver="sqp", time_limit=300)


@pytest.fixture(scope="module")
def task():
    return load_task(Path(__file__).parents[2] / "examples/strokes/arm_turn.yaml")


def test_each_stroke_takes_the_arm_from_where_the_last_left_it_and_along_the_tools_way(task):
    result, kinematics = plan(task, SETTINGS), Kinematics(task.robot)
    assert result.success, result.message
    assert task.goal.excess(result.strokes[-1].end) <= 0
    joints = kinematics.present
    for stroke in result.strokes:
        arm, tool = stroke.joint_trajectory, stroke.tool_trajectory
        assert arm.positions[0] == pytest.approx(joints)
        assert arm.times[-len(tool) :] == pytest.approx(tool.times)
        tips = np.array([kinematics.tool_pose(point)[:3, 3] for point in arm.positions[-len(tool) :]])
        assert tips == pytest.approx(tool.positions, abs=1e-4)
        joints = arm.positions[-1]


def test_an_arm_that_stands_inside_something_does_not_begin(task):
    lamp = Box([0.1, 0.1, 0.1], Pose([0.44, 0, 0.45]), name="the lamp")
    result = plan(replace(task, environment=(*task.environment, lamp)), SETTINGS)
    assert result.status is Status.START_IN_COLLISION
    assert "is blocked by the lamp" in result.message


@pytest.mark.parametrize("base", [[-300, 200, 0], [0, 0, 20], [0, 0, -750]])
def test_a_base_in_millimetres_is_named(task, base):
    result = plan(replace(task, robot=replace(task.robot, base=Pose(base))), SETTINGS)
    assert result.status is Status.INVALID_TASK
    assert "check robot.base" in result.message and "in metres" in result.message
