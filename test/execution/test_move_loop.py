"""The loop moves a box with the example arm in MuJoCo, from a simulated camera alone."""

from dataclasses import replace

import numpy as np
import pytest
from scripted_strokes import box_task
from tabletop import can

from stocs_ros import Body, Box, Pose, Region, Shape
from stocs_ros.errors import Status
from stocs_ros.execution.cell import Stage
from stocs_ros.execution.move_loop import move_object
from stocs_ros.geometry.mesh import Mesh
from stocs_ros.model.manipulator import Manipulator
from stocs_ros.robot.kinematics import Kinematics
from stocs_ros.robot.volume import ArmVolume
from stocs_ros.simulation.arm_cell import ArmCell
from stocs_ros.stocs.settings import PlannerSettings

pytest.importorskip("mujoco")

PATIENT = PlannerSettings(solver="sqp", time_limit=600)  # the first plan compiles the prediction
TASK = box_task(with_arm=True, manipulator=Manipulator(), max_strokes=4)


def move(cell, **options):
    feedback = []
    result = move_object(cell.request(), cell, PATIENT, feedback=feedback.append, **options)
    assert not cell.is_moving() and not cell.collision
    return result, feedback


def assert_arrived(cell, result):
    assert result.plan.success, result.plan.message
    distance, angle = cell.recording().error_from(cell.task.goal.pose)
    assert distance < 0.01 and angle < np.radians(5)


def test_an_unknown_box_is_brought_to_its_goal():
    cell = ArmCell(TASK)
    result, feedback = move(cell)
    assert_arrived(cell, result)
    assert all(stroke.joint_trajectory.efforts is None for stroke in result.plan.strokes)
    assert "heading" not in result.plan.message
    planned = [entry for entry in feedback if entry.plan]
    assert [entry.stroke for entry in planned] == list(range(1, len(result.plan.strokes) + 1))
    assert [entry.plan.strokes[0] for entry in planned] == list(result.plan.strokes)
    assert all(entry.stage == Stage.MOVING and len(entry.task.environment) == 1 for entry in planned)


def test_a_patch_of_table_seen_past_a_neighbour_is_not_taken_for_a_misplaced_arm():
    cell = ArmCell(replace(TASK, environment=(*TASK.environment, Box((0.06, 0.07, 0.04), Pose((0.53, 0.082, 0.02))))))
    assert move(cell)[0].plan.status is Status.GOAL_IN_COLLISION  # which is so: the neighbour overlaps the goal


def test_a_thing_that_arrives_during_planning_is_planned_around():
    cell, remarks, plans = ArmCell(TASK), [], []
    (mounted,) = cell.cameras
    size, place = (0.02, 0.3, 0.02), Pose((0.385, 0, 0.13))
    fixtures = [*mounted.camera.fixtures, Mesh.box(size).transformed(place)]

    def put_bar(feedback):
        remarks.append(feedback.message)
        plans.extend([feedback.plan] if feedback.plan else [])
        if feedback.stage == Stage.PLANNING:
            cell.cameras = [replace(mounted, camera=replace(mounted.camera, fixtures=fixtures))]

    move_object(cell.request(), cell, PATIENT, feedback=put_bar, cancel=lambda: bool(plans))
    assert any("something is in the way at (0.3" in remark for remark in remarks)
    arm, bar = ArmVolume(Kinematics(TASK.robot)), place.apply(Mesh.box(size).sample(500)[0])
    assert min(arm.distance(bar, joints).min() for joints in plans[0].strokes[0].joint_trajectory.positions) > 0


def test_the_heading_of_a_can_is_not_said_to_have_been_seen():
    body = Body(Shape.from_mesh(can(0.045, 0.06).transformed(Pose((0, 0, -0.03)))), 0.5)
    cell = ArmCell(replace(TASK, body=body, goal=Region(Pose((0.48, 0, 0.03)), 0.005, np.pi)))
    result = move(cell)[0].plan
    assert result.success and "heading is only predicted" in result.message


def test_a_marked_carton_is_watched_while_it_is_pushed_aside():
    carton = Box((0.06, 0.07, 0.05), Pose((0.52, 0.09, 0.025)), name="the carton", movable=True)
    start, goal = (Region(Pose((0.47, y, 0.03)), 0.01, 0.15) for y in (-0.07, 0.02))
    task = replace(TASK, environment=(*TASK.environment, carton), start=start, goal=goal, max_strokes=8)
    cell, plans = ArmCell(task), []

    def note(feedback):
        plans.extend([feedback.plan.strokes[0].moves] if feedback.plan else [])
        assert feedback.pose is None or np.linalg.norm(feedback.pose.position - start.pose.position) < 0.005

    result = move_object(cell.request(), cell, PATIENT, feedback=note, cancel=lambda: "" in plans)
    assert result.plan.status == Status.CANCELLED, result.plan.message
    assert plans[0] == "the carton" and plans[-1] == "" and not cell.collision
    moved = Box(carton.size, cell.recording().snapshots[-1].neighbours["the carton"])
    assert moved.distance(goal.pose.apply(TASK.body.shape.points)).min() > 0.02


def test_a_goal_without_a_robot_is_refused():
    cell = ArmCell(TASK)
    result = move_object(replace(cell.request(), robot=None), cell)
    assert result.plan.status == Status.INVALID_TASK and "needs a robot" in result.plan.message
