import json
import sys
from pathlib import Path

import pytest
import yaml
from click.testing import CliRunner
from PIL import Image

from stocs_ros.cli.main import main

pytest.importorskip("mujoco")

PLANAR = Path(__file__).parents[2] / "examples/planar/box_pivot.yaml"
PUSH = """
object: {box: {size: [0.08, 0.1, 0.05]}, mass: 0.3}
environment: [{plane: {position: [0, 0, 0], normal: [0, 0, 1]}}]
friction: {environment: 0.4}
manipulator: {radius: 0.008}
start: {position: [0, 0, 0.025]}
goal: {position: [0.1, 0, 0.025], position_tolerance: 0.005, orientation_tolerance: 0.05}
steps: 5
"""


@pytest.fixture
def simulate(tmp_path):
    def run(*options, task=PUSH):
        (tmp_path / "task.yaml").write_text(task)
        output = tmp_path / "result.json"
        ran = CliRunner().invoke(main, ["simulate", str(tmp_path / "task.yaml"), "-o", str(output), *map(str, options)])
        return ran, json.loads(output.read_text()) if output.exists() else None

    return run


def test_a_push_arrives_and_is_drawn(simulate, tmp_path):
    ran, result = simulate("--animation", tmp_path / "run.gif", task=PUSH.replace("[0.1, 0,", "[0.02, 0,"))
    assert ran.exit_code == 0 and result["in_goal_region"]
    assert result["position_error"] == pytest.approx(abs(result["final_pose"]["position"][0] - 0.02), abs=5e-4)
    assert result["position_error_to_plan"] < 0.002 and result["orientation_error_to_plan"] < 0.02
    assert Image.open(tmp_path / "run.gif").n_frames > 5


def test_with_a_robot_live_runs_the_loop_of_strokes(simulate):
    task = yaml.safe_load((PLANAR.parents[1] / "strokes/arm_turn.yaml").read_text())
    task["goal"] |= {"position": [0.5, -0.05, 0.03], "orientation": [0, 0, 0, 1]}
    ran, result = simulate("--live", "--time-limit", 600, task=yaml.safe_dump(task))
    assert ran.exit_code == 0 and result["strokes_run"] and not result["collision"], ran.output
    assert result["position_error"] < 0.01 and result["orientation_error"] < 0.08


def test_a_planar_run_is_drawn(simulate, tmp_path):
    ran, result = simulate("--solver", "sqp", "--animation", tmp_path / "run.gif", task=PLANAR.read_text())
    assert ran.exit_code == 0 and result["orientation_error"] < 0.05
    assert Image.open(tmp_path / "run.gif").n_frames > 5


def test_a_shove_spoils_an_open_loop_push_and_live_planning_mends_it(simulate):
    world = "--shove", 0.02, "--true-environment-friction", 0.52, "--solver", "sqp"
    ran, result = simulate(*world)
    assert result["position_error"] > 0.01 and "outside the goal region" in ran.output
    ran, result = simulate(*world, "--live")
    assert ran.exit_code == 0, ran.output
    assert result["position_error"] < 0.01 and result["orientation_error"] < 0.087 and result["plans"] > 10


@pytest.mark.parametrize("options", [(), ("--live",)])
def test_no_plan_is_exit_status_1_and_still_written(simulate, options):
    ran, result = simulate(*options, task=PUSH.replace("[0.1, 0, 0.025]", "[0.1, 0, -0.01]"))
    assert ran.exit_code == 1 and result["status"] == "goal_in_collision"


@pytest.mark.parametrize(
    ("options", "task", "cause"),
    [
        (("--live",), PLANAR.read_text(), "planar"),
        (("--live", "--set", "solver=ipopt"), PUSH, "setting solver must be 'snopt' or 'sqp', not 'ipopt'"),
        (("--live",), PUSH + "max_strokes: 3", "give the task a robot"),
        (("--true-mass", -1), PUSH, "the true mass"),
        (("--true-center-of-mass", 1, 0, 0), PUSH, "outside the object"),
        (("--shove", "nan"), PUSH, "shove"),
        (("--animation", "run.mp4"), PUSH, ".gif"),
    ],
)
def test_bad_input_is_named_and_writes_nothing(simulate, options, task, cause):
    ran, result = simulate(*options, task=task)
    assert ran.exit_code == 2 and cause in ran.output and result is None


def test_without_mujoco_it_says_what_to_install(simulate, monkeypatch):
    monkeypatch.setitem(sys.modules, "mujoco", None)
    ran, _ = simulate()
    assert ran.exit_code == 2 and "pip install mujoco" in ran.output
