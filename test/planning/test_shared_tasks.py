"""The real tasks, judged by the independent audit."""

import importlib.util
import json
import re

import pytest
import yaml

import stocs_ros


@pytest.fixture(scope="module")
def audit(shared):
    spec = importlib.util.spec_from_file_location("audit_plan", shared / "tools" / "audit_plan.py")
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


@pytest.mark.parametrize(
    ("name", "solver"),
    [
        ("paper3d/box_push", "snopt"),
        ("paper3d/mustard_pivot", "snopt"),
        ("paper3d/sphere_roll", "snopt"),
        ("paper3d/plate_slide_plate", "sqp"),
        ("paper3d/pillow_pivot_sofa", "sqp"),
        ("household/power_drill_arc", "sqp"),
        ("household/sugar_box_wall", "sqp"),
    ],
)
def test_plans_pass_the_audit(shared, audit, tmp_path, name, solver):
    path = shared / "tasks" / f"{name}.yaml"
    plan = stocs_ros.plan(stocs_ros.load_task(path), stocs_ros.PlannerSettings(solver=solver, time_limit=300))
    assert plan.success, plan.message
    stocs_ros.save_plan(plan, tmp_path / "plan.json")
    worst = audit.audit(yaml.safe_load(path.read_text()), json.loads((tmp_path / "plan.json").read_text()), path.parent)
    assert {name: value for name, value in worst.items() if not value <= audit.LIMITS[name]} == {}


@pytest.mark.parametrize("name", ["finger_too_weak", "goal_in_table", "hover", "start_in_table"])
def test_impossible_tasks_end_as_their_first_line_says(shared, name):
    path = shared / "tasks" / "impossible" / f"{name}.yaml"
    plan = stocs_ros.plan(stocs_ros.load_task(path), stocs_ros.PlannerSettings(time_limit=300))
    assert f"Expect {plan.status}:" in path.read_text().splitlines()[0]
    assert re.search(r"at step \d+.* \d[\d.]* (mm|N)", plan.message)
