"""Graspable goals, and things that are moved aside."""

import re
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pytest
import yaml

import stocs_ros
from stocs_ros import Box, Gripper, InvalidInputError, Plane, PlannerSettings, Pose, Region, Status, load_task
from stocs_ros.files.task_file import read_request, write_request
from stocs_ros.geometry.solids import environment_distance
from stocs_ros.planning.strokes.goals.graspable import is_graspable
from stocs_ros.simulation.open_loop import execute

ROOT = Path(__file__).parents[3]
EXAMPLES = ROOT / "examples/strokes"


def plan(task):
    return stocs_ros.plan(task, PlannerSettings(solver="sqp", time_limit=300))


@cache
def planned(name):
    result = plan(task := load_task(EXAMPLES / f"{name}.yaml"))
    assert result.success, result.message
    return task, result


def gripper_points(task, pose):
    return pose.apply(np.vstack([mesh.sample(500)[0] for mesh in task.graspable.meshes()]))


def test_a_flat_book_is_grasped_over_the_edge_with_the_spread_allowed_for():
    task, result = planned("graspable")
    grasp, last = result.grasp, result.strokes[-1]
    assert grasp.width == pytest.approx(0.03, abs=1e-4) and abs(grasp.pose.axes[2, 1]) > 0.99
    on_object = last.end.inverse() @ grasp.pose
    assert (np.abs(on_object.position) < [0.078, 0.053, 0.001]).all()
    assert task.body.shape.solid.distance(gripper_points(task, on_object)).min() > 0
    gaps = [environment_distance(task.environment, gripper_points(task, end @ on_object)).min() for end in last.scatter]
    assert np.mean(np.array(gaps) > 0) >= 0.9


def test_the_book_can_be_grasped_after_the_run_and_not_before():
    task, result = planned("graspable")
    assert not is_graspable(task, task.start.pose, {})
    end = execute(task, result).snapshots[-1].pose
    assert is_graspable(task, end, {})
    again = plan(replace(task, start=Region(end)))
    assert again.success and again.grasp and not again.strokes


def test_a_grasp_out_of_the_arms_reach_does_not_count():
    task = replace(load_task(EXAMPLES / "arm_turn.yaml"), graspable=Gripper(0.12))
    assert is_graspable(task, task.start.pose, {}) and not is_graspable(task, Pose((2, 0, 0.03)), {})


def test_a_thin_shelf_between_the_fingers_is_in_the_way():
    task = load_task(EXAMPLES / "graspable.yaml")
    shelf = Box((1, 1, 0.001), Pose((0, 0, -0.0005)))
    assert not is_graspable(replace(task, environment=(shelf,)), task.start.pose, {})


def test_a_gripper_that_is_too_small_is_refused_with_the_sizes():
    result = plan(replace(load_task(EXAMPLES / "graspable.yaml"), graspable=Gripper(0.03)))
    assert result.status == Status.INVALID_TASK and "opens 30 mm, but the object is 30 mm across" in result.message


def test_only_the_marked_thing_is_moved_and_it_stays_upright():
    task, result = planned("aside")
    moves = [stroke.moves for stroke in result.strokes]
    assert moves == sorted(moves, reverse=True) and set(moves) == {"the carton", ""}
    assert task.goal.excess(result.end) <= 0
    last = execute(task, result).snapshots[-1]
    carton = last.neighbours["the carton"]
    assert carton.axes[2, 2] > 0.999 and carton.position[2] == pytest.approx(0.025, abs=0.001)
    assert np.linalg.norm(last.pose.position - task.goal.pose.position) < 0.02
    assert Box(task.environment[1].size, carton).distance(last.pose.apply(task.body.shape.points)).min() > 0.02


def test_a_thing_that_has_been_moved_aside_is_not_moved_again():
    task, result = planned("aside")
    end = [stroke.end for stroke in result.strokes if stroke.moves][-1]
    table, carton, glass = task.environment
    missed = Box(carton.size, Pose((0, -0.01, 0)) @ end, name=carton.name, movable=True)
    assert {stroke.moves for stroke in plan(replace(task, environment=(table, missed, glass))).strokes} == {""}


def test_an_unmarked_thing_on_the_goal_is_not_moved():
    task = load_task(EXAMPLES / "aside.yaml")
    _, carton, _ = task.environment
    glass = Box(carton.size, carton.pose, name="the glass", loose=True)
    far = Box(carton.size, Pose((-0.3, 0, 0.025)), name="the carton", movable=True)
    result = plan(replace(task, environment=(Plane(), glass, far)))
    assert result.status == Status.GOAL_IN_COLLISION and "the glass" in result.message


@pytest.mark.parametrize("name", ["graspable", "aside"])
def test_the_task_and_its_plan_come_back_from_files_and_are_drawn(name, tmp_path):
    from stocs_ros.report.render_scene import build_scene

    task, result = planned(name)
    write_request(read_request(EXAMPLES / f"{name}.yaml"), tmp_path / "task.yaml")
    stocs_ros.save_plan(result, tmp_path / "plan.json")
    task, read = load_task(tmp_path / "task.yaml"), stocs_ros.load_plan(tmp_path / "plan.json")
    assert [stroke.moves for stroke in read.strokes] == [stroke.moves for stroke in result.strokes]
    drawn = (result.grasp.pose if result.grasp else [each.end for each in result.strokes if each.moves][-1]).position
    scene = build_scene(task, read)
    assert scene.parts[-1].poses[-1].position == pytest.approx(drawn)
    assert scene.poses[-1].position == pytest.approx(result.end.position)


def read_changed(changes, folder):
    document = yaml.safe_load((EXAMPLES / "aside.yaml").read_text()) | changes
    (folder / "task.yaml").write_text(yaml.safe_dump(document))
    return read_request(folder / "task.yaml")


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"goal": {"graspable": {"opening": 0}}}, "opening must be from 0.001"),
        ({"goal": {"graspable": {"finger_size": [20, 10, 50]}}}, "finger_size must be from"),
        ({"goal": {"graspable": None, "hold": True}}, "cannot go with hold"),
        ({"goal": {"graspable": None, "position_tolerance": 0.1}}, "needs the goal's position"),
        ({"goal": {"hold": True}}, "goal.position is missing"),
        ({"environment": [{"plane": None, "movable": True}]}, "applies only to a box"),
        ({"environment": [{"box": {"size": [1, 1, 1]}, "movable": True}]}, "needs a name of its own"),
        ({"manipulator": None, "max_strokes": None}, "needs a task in strokes"),
    ],
)
def test_a_fault_is_refused_by_name(changes, words, tmp_path):
    with pytest.raises(InvalidInputError, match=words):
        read_changed(changes, tmp_path)


@pytest.mark.parametrize("text", re.findall(r"```yaml\n(.*?)```", (ROOT / "docs/recipes.md").read_text(), re.DOTALL))
def test_each_recipe_is_a_valid_part_of_a_task(text, tmp_path):
    assert read_changed(yaml.safe_load(text), tmp_path).in_strokes
