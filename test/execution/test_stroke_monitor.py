"""Watching a planned push of a box that is tall enough to meet the arm's wrist."""

import numpy as np
import pytest
from box_tasks import box_body
from scripted_strokes import box_task

from stocs_ros import Manipulator, PlannerSettings, Pose, Region, plan
from stocs_ros.execution.stroke_monitor import StrokeMonitor
from stocs_ros.robot.tool import with_robot_tool

START = Pose((0.5, 0, 0.15))
TASK = with_robot_tool(
    box_task(
        with_arm=True,
        body=box_body((0.14, 0.14, 0.3), 0.5),
        manipulator=Manipulator(),
        start=Region(START),
        goal=Region(Pose((0.05, 0, 0)) @ START, 0.005, 0.1),
    )
)


@pytest.fixture(scope="module")
def stroke():
    return plan(TASK, PlannerSettings(solver="sqp", time_limit=600)).strokes[0]


@pytest.mark.parametrize(("shift", "trouble"), [(0.0, ""), (0.03, ""), (-0.03, "the arm's way")])
def test_an_object_that_is_off_its_path_by_little_stops_the_stroke_only_if_a_link_would_hit_it(stroke, shift, trouble):
    monitor = StrokeMonitor(stroke, TASK, margin=0.05)
    monitor.phase = float(stroke.tool_trajectory.times.mean())
    positions, rotations = stroke.object_path.sample(np.array([monitor.phase]))
    said = monitor.note_seen(Pose(positions[0] + [shift, 0, 0], rotations[0].as_quat()))
    assert trouble in said and bool(said) == bool(trouble)
