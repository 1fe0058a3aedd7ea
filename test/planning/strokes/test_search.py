"""Whole plans in strokes, for the examples and for tasks that have no way."""

import subprocess
import sys
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pytest
import yaml

import stocs_ros
from stocs_ros import (
    Body,
    Box,
    Manipulator,
    Mesh,
    PlannerSettings,
    Pose,
    Region,
    Shape,
    Status,
    load_task,
    predict,
    save_plan,
)
from stocs_ros.planning.strokes.stroke_planner import StrokePlanner
from stocs_ros.simulation.open_loop import execute
from stocs_ros.stocs.monitor import SolveMonitor

EXAMPLES = Path(__file__).parents[3] / "examples/strokes"
KINDS = {
    "half_turn": "push",
    "clutter": "push",
    "corner_drag": "drag",
    "topple": "topple",
    "wall_pivot": "pivot",
    "step": "push",
    "ramp": "push",
    "slot": "push",
    "shelf": "drag",
    "roll": "roll",
    "bottle": "pivot",
    "hold": "pivot",
}


def plan(task, solver="sqp", time_limit=300, **arguments):
    return stocs_ros.plan(task, PlannerSettings(solver=solver, time_limit=time_limit), **arguments)


def example(name, **changes):
    return replace(load_task(EXAMPLES / f"{name}.yaml"), **changes)


@cache
def planned(name):
    result = plan(task := example(name))
    assert result.success, result.message
    return task, result


def starting_at(task, pose):
    return replace(task, start=Region(pose))


def apart(pose, other):
    return np.linalg.norm(pose.error_from(other), axis=1)


@pytest.mark.parametrize("name", KINDS)
def test_each_stroke_starts_where_the_last_ends_and_the_last_ends_at_the_goal(name):
    task, result = planned(name)
    assert KINDS[name] in [stroke.kind for stroke in result.strokes]
    assert not result.steps and len(result.strokes) <= task.max_strokes
    *starts, end = task.start.pose, *(stroke.end for stroke in result.strokes)
    for start, stroke in zip(starts, result.strokes, strict=True):
        assert (apart(stroke.steps[0].pose, start) < [0.002, 0.02]).all()
    assert task.goal.excess(end) <= 0


@pytest.mark.parametrize("name", KINDS)
def test_the_plans_pass_the_audit(name, shared, tmp_path):
    task, result = planned(name)
    document = yaml.safe_load((EXAMPLES / f"{name}.yaml").read_text())
    body = document["object"]  # the audit has no defaults
    body |= {"center_of_mass": task.body.center_of_mass.tolist(), "inertia": task.body.inertia.tolist()}
    body |= {"file": str(EXAMPLES / body["file"])} if "file" in body else {}
    for end in "start", "goal":
        document[end] |= {"orientation": getattr(task, end).pose.orientation.tolist()}
    (tmp_path / "task.yaml").write_text(yaml.safe_dump(document | {"dynamics": str(task.dynamics)}))
    save_plan(result, tmp_path / "plan.json")
    command = [sys.executable, shared / "tools/audit_plan.py", tmp_path / "task.yaml", tmp_path / "plan.json"]
    audit = subprocess.run(command, capture_output=True, text=True)
    assert audit.returncode == 0, audit.stdout + audit.stderr


@pytest.mark.parametrize("name", KINDS)
def test_the_stroke_of_each_kind_ends_within_its_spread_in_mujoco(name):
    task, result = planned(name)
    index = [stroke.kind for stroke in result.strokes].index(KINDS[name])
    stroke, start = result.strokes[index], result.strokes[index - 1].end if index else task.start.pose
    distance, angle = execute(starting_at(task, start), replace(result, strokes=(stroke,))).error_from(stroke.end)
    assert distance < stroke.spread.position and angle < stroke.spread.orientation


def test_the_published_trajectories_predict_the_published_ends():
    task, result = planned("topple")
    again = predict(task, [stroke.tool_trajectory for stroke in result.strokes])
    assert (apart(again.strokes[-1].end, result.strokes[-1].end) < [0.001, 0.01]).all()


def test_the_object_keeps_clear_of_loose_things():
    task, result = planned("clutter")
    corners = task.body.shape.points[::20]
    way = np.vstack([pose.apply(corners) for stroke in result.strokes for pose in stroke.object_poses()])
    assert min(solid.distance(way).min() for solid in task.environment if solid.loose) > 0.003


@pytest.mark.parametrize("solver", ["sqp", "snopt"])
def test_the_pressure_under_the_object_is_affine_and_not_the_optimisers_choice(solver):
    """With the load in the middle, every part of the face bears. A free choice would use three points."""
    task = example("clutter", goal=Region(Pose([0.04, 0, 0.02]), 0.005, 0.05))
    result = plan(task, solver)
    assert result.stats.solver == solver, result.message
    step = result.strokes[0].steps[-1]
    loads = step.environment_contacts.forces[:, 2]
    assert np.count_nonzero(loads > 0.005 * loads.sum()) > 12
    assert loads.max() < 0.2 * loads.sum()


@pytest.mark.parametrize("stiffness", [None, 500.0])
def test_the_force_is_fed_forward_unless_the_stiffness_is_given_and_the_set_points_can_carry_it(stiffness):
    task = example("clutter", goal=Region(Pose([0.04, 0, 0.02]), 0.005, 0.05))
    (stroke,) = plan(replace(task, manipulator=replace(task.manipulator, stiffness=stiffness))).strokes
    tool, friction = stroke.tool_trajectory, 0.4 * 0.25 * 9.81
    ahead = tool.positions[:, 0].max() - stroke.steps[-1].fingertip.pose.position[0]
    assert tool.forces[:, 0].max() == pytest.approx(0 if stiffness else friction, rel=0.2)
    assert ahead == pytest.approx(friction / stiffness if stiffness else 0, abs=4e-4)


def test_a_small_error_gets_a_small_correction():
    task = example("edge_overhang", goal=Region(Pose([0, 0, 0.01]), 0.005, 0.05))
    (stroke,) = plan(starting_at(task, Pose([0.012, 0, 0.01]))).strokes
    assert max(apart(pose, task.goal.pose)[0] for pose in stroke.object_poses()) < 0.015


def test_an_object_at_its_goal_needs_no_stroke():
    task = example("topple")
    result = plan(starting_at(task, task.goal.pose))
    assert result.success and not result.strokes and "already" in result.message


def test_a_warm_start_keeps_the_way_without_a_search():
    task, result = planned("corner_drag")
    first, second = result.strokes[:2]
    later = plan(starting_at(task, Pose([-0.002, 0, 0]) @ first.end), warm_start=result)
    assert len(later.strokes) == len(result.strokes) - 1
    assert apart(later.strokes[0].end, second.end)[0] < 0.005


def test_between_strokes_only_the_next_is_made_anew():
    task, result = planned("corner_drag")
    first, second, *later = result.strokes
    moved = starting_at(task, Pose([-0.002, 0, 0]) @ first.end)
    planner = StrokePlanner(PlannerSettings(solver="sqp"))
    new, *kept = planner.plan(moved, SolveMonitor(300, None, None), result.strokes[1:], next_only=True).strokes
    assert later and kept == later
    assert apart(new.object_poses()[0], moved.start.pose)[0] < 1e-4 and apart(new.end, second.end)[0] < 0.005


def test_a_warm_start_from_another_task_does_no_harm():
    task = example("edge_overhang")
    assert task.goal.excess(plan(task, warm_start=planned("topple")[1]).strokes[-1].end) <= 0


def test_it_reports_its_strokes_and_can_be_cancelled_between_them():
    stages = []
    result = plan(
        example("corner_drag"), progress=lambda p: stages.append(p.stage), cancel=lambda: "stroke 2" in stages
    )
    assert result.status is Status.CANCELLED and not result.strokes
    assert stages[0] == "searching" and "stroke 3" not in stages


def test_it_keeps_its_time_limit():
    assert plan(example("wall_pivot"), time_limit=0.001).status is Status.TIMEOUT


TABLE = example("wall_pivot").environment[0]
FENCE = Box([0.02, 4, 0.1], Pose([0.17, 0, 0.05]), name="the fence")


@pytest.mark.parametrize(
    ("name", "changes", "words"),
    [
        ("wall_pivot", {"environment": (TABLE,)}, "needs a wall"),
        ("topple", {"max_fall": 0.0}, "raise max_fall to 0.06"),
        ("clutter", {"environment": (TABLE, FENCE)}, "there is one without the fence"),
        ("clutter", {"max_strokes": 1}, "strokes, so raise max_strokes"),
    ],
)
def test_where_there_is_no_way_it_says_what_stands_in_it(name, changes, words, monkeypatch):
    monkeypatch.setattr("stocs_ros.planning.strokes.diagnosis.LONGEST_TRY", 120.0)  # patient enough for a busy machine
    result = plan(example(name, **changes))
    assert result.status is Status.NO_PLAN_FOUND and words in result.message, result.message


@pytest.mark.parametrize(
    ("position", "words"),
    [([0.23, 0, 0.01], "cannot rest at the goal"), ([0, 0, 0.1], "settles 90.0 mm")],
)
def test_a_goal_at_which_the_object_cannot_rest_is_refused(position, words):
    result = plan(example("edge_overhang", goal=Region(Pose(position))))
    assert result.status is Status.INVALID_TASK and words in result.message, result.message


def test_a_looser_goal_takes_fewer_strokes():
    task, exact = planned("corner_drag")
    loose = plan(replace(task, goal=Region(task.goal.pose, [0.1, 0.1, 0.005], [0.05, 0.05, 3.2])))
    assert 0 < len(loose.strokes) < len(exact.strokes)


def test_a_box_that_leans_on_a_step_is_pushed_off_it():
    tilt = np.arcsin(0.015 / 0.08)  # its base meets the step's edge 80 mm behind its front edge, which is on the table
    ahead, up = np.array([np.cos(tilt), 0, -np.sin(tilt)]), np.array([np.sin(tilt), 0, np.cos(tilt)])
    leaning = Pose([0, 0, 0.015] + 0.03 * ahead + 0.0225 * up, [0, np.sin(tilt / 2), 0, np.cos(tilt / 2)])
    task = starting_at(example("step"), leaning)
    result = plan(task)
    assert result.success, result.message
    assert result.strokes[0].steps[0].environment_contacts.positions[:, 2].max() == pytest.approx(0.015, abs=1e-3)


def test_stocs_finds_the_contacts_of_a_pivot_on_the_table_and_on_the_wall():
    (stroke,) = planned("hold")[1].strokes
    contacts = stroke.steps[-1].environment_contacts
    on_wall = contacts.normals[:, 0] < -0.9
    assert stroke.holds and on_wall.any() and not on_wall.all()
    # The box stands on its lower front edge, and its upper front edge is on the wall.
    assert contacts.positions[on_wall, 2] == pytest.approx(0.04 * np.cos(np.radians(30)), abs=0.003)
    assert contacts.positions[~on_wall, 0] == pytest.approx(0.1 - 0.04 * np.sin(np.radians(30)), abs=0.003)


def test_a_neighbour_on_the_goal_is_named():
    task = example("clutter")
    sponge = Box([0.03, *np.ptp(task.body.shape.points, axis=0)[1:]], task.goal.pose, name="the sponge", loose=True)
    result = plan(replace(task, environment=(TABLE, sponge)))
    assert result.status is Status.GOAL_IN_COLLISION and "the sponge" in result.message, result.message


def test_a_stiff_tool_keeps_to_max_force_at_a_wall_that_is_a_millimetre_nearer_than_it_is_said_to_be():
    task = example("hold", goal=Region(Pose([0.04, 0, 0.02]), 0.003, 0.05), hold=False)
    task = replace(task, manipulator=replace(task.manipulator, stiffness=1e5))
    trajectories = [stroke.tool_trajectory for stroke in plan(task).strokes]
    nearer = replace(task, environment=(TABLE, Box([0.04, 0.6, 0.15], Pose([0.119, 0, 0.075]))))
    result = predict(nearer, trajectories)
    assert result.success and "max_force" not in result.message, result.message


def test_a_crate_of_two_metres_takes_one_straight_push():
    task = example("step", environment=(TABLE,), max_fall=0.0)
    task = replace(
        task,
        body=Body(Shape.from_mesh(Mesh.box([2, 1.2, 0.6])), 20.0),
        start=Region(Pose([0, 0, 0.3])),
        goal=Region(Pose([0.5, 0, 0.3]), 0.02, 0.1),
        manipulator=Manipulator(radius=0.02, balls=[[-0.2, 0, 0], [0.2, 0, 0]]),
    )
    assert [stroke.kind for stroke in plan(task).strokes] == ["push"]
