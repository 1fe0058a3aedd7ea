"""The shipped examples solve with the default settings, and their plans pass checks that share no code with us."""

import json
import re
import subprocess
import sys
from pathlib import Path

import pytest
from planar_audit import violations

from stocs_ros.files.plan_file import save_plan
from stocs_ros.files.task_file import read_request
from stocs_ros.pipeline import solve
from stocs_ros.stocs.settings import PlannerSettings

EXAMPLES = Path(__file__).parents[1] / "examples"
# Points and steps, from the paper's first two tables.
PLANAR = {
    "box_pivot": (212, 20),
    "peg_pivot": (214, 20),
    "mustard_pivot": (400, 20),
    "dented_uneven": (543, 10),
    "tilted_peg": (214, 10),
    "bean_curve1": (100, 10),
    "bean_curve2": (100, 10),
}


def plan_into(task, path):
    plan = solve(read_request(task), PlannerSettings(time_limit=300)).plan
    assert plan.success, plan.message
    save_plan(plan, path)
    return plan


@pytest.mark.parametrize("name", PLANAR)
def test_the_papers_planar_tasks_give_valid_plans(name, tmp_path):
    task = EXAMPLES / "planar" / f"{name}.yaml"
    plan = plan_into(task, tmp_path / "plan.json")
    assert (plan.stats.object_points, len(plan.steps) - 1) == PLANAR[name]
    assert violations(task, tmp_path / "plan.json") == {}


@pytest.fixture(scope="module", params=sorted((EXAMPLES / "spatial").glob("*.yaml")), ids=lambda path: path.stem)
def spatial(request, tmp_path_factory):
    path = tmp_path_factory.mktemp("spatial") / "plan.json"
    return request.param, plan_into(request.param, path), path


def test_the_spatial_examples_reach_their_goals(spatial):
    task, plan, _ = spatial
    assert read_request(task).goal.excess(plan.steps[-1].pose) < 1e-4


def test_the_spatial_examples_pass_the_audit(spatial, shared):
    task, _, path = spatial
    audit = subprocess.run([sys.executable, shared / "tools/audit_plan.py", task, path], capture_output=True, text=True)
    assert audit.returncode == 0, audit.stdout + audit.stderr


SLIDING_BOX = """
object: {box: {size: [0.1, 0.04]}, mass: 1.0}
environment: [{plane: {position: [0, 0], normal: [0, 1]}}]
friction: {environment: 0.5, manipulator: 1.0}
manipulator: {max_force: 6.0, contacts: [{position: [-0.05, 0], normal: [1, 0]}]}
start: {position: [0, 0.02], angle: 0}
goal: {position: [0.01, 0.02], angle: 0}
steps: 1
time_step: 0.1
dynamics: quasi_static
"""


def sliding_plan(shift=0.01, height=0.02, speed=0.1, friction=-4.905, push=4.905, lift=0.0, lead=0.01, **changes):
    """By hand: pushed at half height with mu m g, a box presses on the floor mu h / 2 ahead of its centre."""

    def step(x, z, speed, ground, finger):
        return {
            "position": [x, 0, z],
            "orientation": [0, 0, 0, 1],
            "linear_velocity": [speed, 0, (z - 0.02) / 0.1],
            "angular_velocity": [0, 0, 0],
            "environment_contacts": [{"position": [x, 0, 0], "normal": [0, 0, 1], "force": [0, 0, 9.81]} | ground],
            "manipulator_contacts": [{"position": [x - 0.05, 0, z], "normal": [1, 0, 0], "force": [0, 0, 0]} | finger],
        }

    ground = {"position": [shift + lead, 0, height - 0.02], "force": [friction, 0, 9.81]} | changes.get("ground", {})
    finger = {"force": [push, 0, lift]} | changes.get("finger", {})
    return {"steps": [step(0, 0.02, 0, {}, {}), step(shift, height, speed, ground, finger)]}


@pytest.mark.parametrize(
    ("fault", "measure"),
    [
        ({}, None),
        ({"shift": 0.012, "speed": 0.12}, "region_excess"),
        ({"speed": 0.11}, "velocity_error"),
        ({"height": 0.0188}, "penetration"),
        ({"height": 0.0212}, "force_at_distance"),
        ({"lead": 0.052}, "contact_off_object"),
        ({"lead": 0.009}, "torque_residual"),
        ({"push": 5.1}, "force_residual"),
        ({"push": 6.1}, "max_force_excess"),
        ({"lift": 5.2}, "cone_excess"),
        ({"friction": -5.2, "push": 5.2}, "cone_excess"),
        ({"friction": -3.0, "push": 3.0}, "slip_without_friction"),
        ({"ground": {"normal": [-0.5, 0, 0.85]}}, "normal_error"),
        ({"ground": {"force": [-4.905, 0.1, 9.81]}}, "out_of_plane"),
        ({"finger": {"position": [-0.04, 0, 0.023]}}, "finger_off_place"),
        ({"finger": {"position": [-0.04, 0, -0.002]}}, "finger_penetration"),
    ],
)
def test_the_planar_audit_accepts_a_plan_worked_by_hand_and_catches_each_fault(fault, measure, tmp_path):
    (tmp_path / "task.yaml").write_text(SLIDING_BOX)
    (tmp_path / "plan.json").write_text(json.dumps(sliding_plan(**fault)))
    found = violations(tmp_path / "task.yaml", tmp_path / "plan.json")
    assert measure in found if measure else found == {}


@pytest.mark.parametrize("number", [0, -1])
def test_the_whole_tasks_in_the_manual_solve(number, tmp_path):
    blocks = re.findall(r"```yaml\n(.*?)```", (EXAMPLES.parent / "docs/tasks.md").read_text(), re.S)
    (tmp_path / "task.yaml").write_text(blocks[number])
    assert len(plan_into(tmp_path / "task.yaml", tmp_path / "plan.json").steps) == 11
