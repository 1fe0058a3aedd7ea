"""What the loop makes of strokes that do less than they should."""

from dataclasses import replace

import pytest
from scripted_strokes import START, box_task

from stocs_ros import Plan, Pose, Region, Spread, Status, StocsError, Stroke
from stocs_ros.execution.progress import ProgressMonitor
from stocs_ros.model.stroke import ToolTrajectory

GOAL = Pose((0.006, 0, 0)) @ START
TASK = box_task(goal=Region(GOAL, 0.002, 0.05))
TOOL = ToolTrajectory([0, 1], [[0, 0, 0]] * 2, [[0, 0, 0, 1]] * 2)
LAST_STROKE = Plan(Status.SUCCESS, strokes=(Stroke(TOOL, GOAL, Spread(0.002, 0.02)),))


@pytest.mark.parametrize(("moved", "aims"), [(0.001, [0.011, 0.006]), (0.004, [0.006]), (-0.02, [0.006])])
def test_only_a_stroke_that_hardly_moved_the_object_is_made_up_for(moved, aims):
    progress = ProgressMonitor(3)
    progress.note(TASK, LAST_STROKE)
    later = replace(TASK, start=Region(Pose((moved, 0, 0)) @ START))
    assert [task.goal.pose.position[0] - START.position[0] for task in progress.aims(later)] == pytest.approx(aims)


def test_strokes_that_move_nothing_end_the_loop():
    progress = ProgressMonitor(3)
    for _ in range(3):
        progress.note(TASK, LAST_STROKE)
    with pytest.raises(StocsError, match=r"3 strokes in a row.* 6 mm"):
        progress.note(TASK, LAST_STROKE)
