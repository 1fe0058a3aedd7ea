import json

import numpy as np
import pytest
import yaml
from click.testing import CliRunner
from tabletop import box, scene_of

from stocs_ros import load_plan
from stocs_ros.cli.main import main
from stocs_ros.files.task_file import write_request

TASK = {
    "object": {"box": {"size": [0.08, 0.12, 0.06]}, "mass": 0.5},
    "environment": [{"name": "the table", "box": {"size": [1, 1, 0.1]}, "position": [0, 0, -0.05]}],
    "friction": {"environment": 0.4, "manipulator": 1.0},
    "manipulator": {"radius": 0.01, "balls": [[0, -0.03, 0], [0, 0.03, 0]], "max_force": 20},
    "start": {"position": [0, 0, 0.03]},
}
TOUCH = -0.05  # where the balls' centres are when they meet the box


def push(start, end, height=0.02, times=None):
    times = times or (0, abs(end - start) / 0.03)
    points = zip(times, (start, end), strict=True)
    return {
        "tool_trajectory": [{"time": t, "position": [x, 0, height], "orientation": [0, 1, 0, 0]} for t, x in points]
    }


@pytest.fixture
def predict(tmp_path):
    def run(*strokes, **changes):
        task, plan, output = (tmp_path / name for name in ("task.yaml", "plan.json", "out.json"))
        task.write_text(yaml.safe_dump(TASK | changes))
        plan.write_text(json.dumps({"strokes": strokes}))
        result = CliRunner().invoke(main, ["predict", str(task), str(plan), "-o", str(output)], catch_exceptions=False)
        return result, load_plan(output) if output.exists() else None

    return run


def test_each_push_starts_where_the_last_ended_and_falls_short_by_friction_over_stiffness(predict):
    result, plan = predict(push(TOUCH - 0.02, TOUCH + 0.05), push(TOUCH + 0.04, TOUCH + 0.12))
    assert (result.exit_code, plan.message) == (0, "")
    give = 0.4 * 0.5 * 9.81 / 2000
    for stroke, travel in zip(plan.strokes, (0.05, 0.12), strict=True):
        assert stroke.end.position == pytest.approx([travel - give, 0, 0.03], abs=5e-4)
        assert 0 < stroke.spread.position < 0.006
    assert plan.strokes[1].object_path.positions[0] == pytest.approx(plan.strokes[0].end.position)


def test_a_tool_may_start_two_millimetres_inside_the_object(predict):
    assert predict(push(TOUCH + 0.002, TOUCH + 0.05))[1].end.position[0] == pytest.approx(0.049, abs=1e-3)


def test_the_tool_may_be_that_of_a_robot(predict):
    joints = {f"joint_{number}": 0.0 for number in range(1, 7)}
    robot = {"urdf": "package://stocs_ros/robot/plain_arm.urdf", "tool_frame": "tip", "joints": joints}
    plan = predict(push(TOUCH - 0.01, TOUCH + 0.02), manipulator={}, robot=robot)[1]
    assert plan.end.position[0] == pytest.approx(0.019, abs=1e-3)


@pytest.mark.parametrize(
    ("stroke", "remark"),
    [
        (push(-0.2, -0.1), "in stroke 1 the tool does not touch the object"),
        (push(-0.1, 0, height=0.004), "in stroke 1 the tool goes 6 mm into the table"),
    ],
)
def test_a_doubtful_stroke_is_remarked_on(predict, stroke, remark):
    result, plan = predict(stroke)
    assert result.exit_code == 0 and remark in plan.message


def test_an_object_that_is_pushed_off_the_table_is_no_success(predict):
    result, plan = predict(push(0.38, 0.52), push(0, 0.1), start={"position": [0.44, 0, 0.03]})
    assert (result.exit_code, len(plan.strokes)) == (1, 1)
    assert "does not come to rest after stroke 1" in plan.message


def test_an_object_that_starts_inside_the_table_is_refused(predict):
    result, plan = predict(push(-0.1, 0), start={"position": [0, 0, 0.01]})
    assert (result.exit_code, plan.status) == (1, "start_in_collision")


@pytest.mark.parametrize(
    ("strokes", "changes", "message"),
    [
        ([push(-0.1, 0)], {"manipulator": {"radius": 0.01}}, "needs the tool: give manipulator.balls"),
        ([push(-0.1, 0)], {"manipulator": {"radius": 0.01, "balls": []}}, "at least one ball"),
        ([push(-0.1, 0, times=(1, 1))], {}, "times must rise"),
        ([push(-0.1, 0, times=(0, np.nan))], {}, "time"),
        ([push(-0.2, -0.1), push(0, 0.1)], {}, "stroke 2: the tool trajectory starts 30 mm inside"),
        ([push(-100, 50)], {}, "its positions are in metres"),
        ([{"steps": []}], {}, "tool_trajectory"),
        ([], {}, "has no strokes"),
    ],
)
def test_bad_input_is_named_and_nothing_is_written(predict, strokes, changes, message):
    result, plan = predict(*strokes, **changes)
    assert (result.exit_code, plan) == (2, None)
    assert message in result.stderr


def test_a_huge_force_is_named_as_a_cause_of_a_prediction_without_end(predict):
    points = [point | {"force": [1e5, 0, 0]} for point in push(TOUCH, TOUCH + 0.1)["tool_trajectory"]]
    result, plan = predict({"tool_trajectory": points}, environment=[{"plane": {}}])
    assert (result.exit_code, plan) == (2, None)
    assert "its force is too large: 100000 N drives the tool 50 m" in result.stderr


def test_the_object_may_come_from_a_scene(predict, tmp_path):
    write_request(scene_of(box([0.08, 0.12, 0.06])), tmp_path / "seen.yaml")
    seen = yaml.safe_load((tmp_path / "seen.yaml").read_text())
    plan = predict(push(-0.08, 0), scene=seen["scene"], object={"mass": 0.5}, environment=[], start=seen["start"])[1]
    assert plan.end.position[0] - seen["start"]["position"][0] == pytest.approx(0.049, abs=0.004)
