"""What was written against a release keeps working. The files in each release's folder are never edited.

They were made by that release: `interface.json` by `interface.py`, the task by `write_request`, the plan by
`stocs plan`, and the parameter file by `make parameters`. The first release's task is a single motion, from
`examples/spatial/peg_in_hole.yaml`, and the second's is a short push with the example arm.
"""

import json
from pathlib import Path

import numpy as np
import pytest
import rclpy
import yaml
from release import interface

import stocs_ros
from stocs_ros.ros.server.parameters import Parameters

SINGLE_MOTION, STROKES = RELEASES = [Path(__file__).parent / commit for commit in ("13462e2", "14a9d74")]


@pytest.fixture(params=RELEASES, ids=lambda folder: folder.name)
def release(request):
    return request.param


@pytest.fixture
def released(release):
    return json.loads((release / "interface.json").read_text())


def test_released_messages_are_unchanged(released):
    present = interface.messages(Path(__file__).parents[2] / "stocs_msgs")
    assert {name: present.get(name) for name in released["messages"]} == released["messages"]


def serves(present, released):
    """Whether every call that fitted the released parameters still fits, and means the same."""
    if not (isinstance(present, list) and isinstance(released, list)):
        return present == released

    def same(new, old):
        return new == old or ("=" not in old and new.partition("=")[0] == old)

    positional = [old for old in released if not old.startswith("*")]
    in_order = len(present) >= len(positional) and all(map(same, present, positional))
    by_name = all(any(same(new.lstrip("*"), old.lstrip("*")) for new in present) for old in released)
    added = [new for new in present if new.lstrip("*") not in [old.lstrip("*") for old in released]]
    return in_order and by_name and all("=" in new for new in added)


@pytest.mark.parametrize(
    ("present", "fits"),
    [
        (["a", "b=1", "c=0", "*k=2"], True),
        (["a=0", "b=1", "k=2"], True),
        (["a", "c=0", "b=1", "*k=2"], False),
        (["a", "b=2", "*k=2"], False),
        (["a", "b=1", "*k=2", "*c"], False),
        (["a", "*b=1", "*k=2"], False),
        (["a", "b=1"], False),
    ],
)
def test_only_optional_parameters_may_be_added(present, fits):
    assert serves(present, ["a", "b=1", "*k=2"]) == fits


def test_exported_names_keep_their_signatures(released):
    present = interface.python_names()
    broken = {name: present.get(name) for name, old in released["python"].items() if not serves(present.get(name), old)}
    assert broken == {}


def test_commands_keep_their_flags_and_require_no_new_ones(released):
    present, released = interface.flags(), released["flags"]
    assert {name: present.get(name) for name in released} == released
    added = [name for name in present.keys() - released.keys() if name.split()[0] in released]
    assert [name for name in added if "required" in present[name]] == []


def test_a_released_plan_opens_with_its_values(tmp_path):
    path = SINGLE_MOTION / "plan.json"
    written, plan = json.loads(path.read_text()), stocs_ros.load_plan(path)
    assert plan.success and plan.stats.solver == "sqp"
    for step, entry in zip(plan.steps, written["steps"], strict=True):
        assert step.pose.position.tolist() == entry["position"]
        assert step.manipulator_contacts.forces.tolist() == [each["force"] for each in entry["manipulator_contacts"]]
    stocs_ros.save_plan(plan, tmp_path / "again.json")
    again = json.loads((tmp_path / "again.json").read_text())
    assert again.keys() >= written.keys() and again["steps"][0].keys() >= written["steps"][0].keys()


def test_a_released_task_opens_and_plans_to_the_same_goal():
    path = SINGLE_MOTION / "task.yaml"
    task, written = stocs_ros.load_task(path), yaml.safe_load(path.read_text())
    assert (task.body.mass, task.steps) == (written["object"]["mass"], written["steps"])
    np.testing.assert_array_equal(task.goal.pose.position, written["goal"]["position"])
    earlier = stocs_ros.load_plan(SINGLE_MOTION / "plan.json")
    plan = stocs_ros.plan(task, stocs_ros.PlannerSettings(solver="sqp"), warm_start=earlier)
    assert plan.success and task.goal.excess(plan.steps[-1].pose) < 1e-5


def holds(present, written):
    """Whether a file's values are all still there. Keys may have been added."""
    if isinstance(written, dict):
        return all(key in present and holds(present[key], value) for key, value in written.items())
    if isinstance(written, list):
        return len(present) == len(written) and all(map(holds, present, written))
    return present == pytest.approx(written, abs=1e-12)


def test_a_released_plan_in_strokes_opens_and_is_written_again_with_its_values(tmp_path):
    path = STROKES / "plan.json"
    written, plan = json.loads(path.read_text()), stocs_ros.load_plan(path)
    (stroke,), (entry,) = plan.strokes, written["strokes"]
    assert plan.success and stroke.kind == "push" and stroke.spread.position == entry["spread"]["position"]
    assert stroke.joint_trajectory.positions.tolist() == [p["positions"] for p in entry["joint_trajectory"]["points"]]
    assert stroke.tool_trajectory.positions.tolist() == [point["position"] for point in entry["tool_trajectory"]]
    stocs_ros.save_plan(plan, tmp_path / "again.json")
    assert holds(json.loads((tmp_path / "again.json").read_text()), written)


def test_a_released_task_with_an_arm_plans_and_its_released_stroke_still_does_what_it_did():
    task, earlier = stocs_ros.load_task(STROKES / "task.yaml"), stocs_ros.load_plan(STROKES / "plan.json")
    assert (task.max_strokes, task.manipulator.stiffness, task.robot.joints["joint_5"]) == (6, 2000, 1.54)
    predicted = stocs_ros.predict(task, [earlier.strokes[0].tool_trajectory])
    assert predicted.end.position == pytest.approx([0.5, -0.05, 0.03], abs=0.005)
    plan = stocs_ros.plan(task, stocs_ros.PlannerSettings(solver="sqp"), warm_start=earlier)
    assert plan.success and task.goal.excess(plan.end) < 1e-5
    assert plan.strokes[0].joint_trajectory.positions[0] == pytest.approx(list(task.robot.joints.values()))


def test_a_released_parameter_file_sets_every_parameter_that_it_names(release):
    path, context = release / "parameters.yaml", rclpy.Context()
    rclpy.init(context=context)
    try:
        node = rclpy.create_node("stocs_planner", context=context, cli_args=["--ros-args", "--params-file", str(path)])
        Parameters(node)
        given = {name: parameter.value for name, parameter in node._parameter_overrides.items()}
        assert "defaults.steps" in given
        assert {name: node.get_parameter(name).value for name in given} == given
    finally:
        context.shutdown()
