"""Strokes are run as they are published. The strokes here are written out, not planned."""

from dataclasses import replace

import numpy as np
import pytest
from box_tasks import G
from scripted_strokes import MASS, MU, PAIR, RADIUS, START, box_task, straight_push

from stocs_ros.errors import InvalidInputError, Status
from stocs_ros.geometry.pose import Pose
from stocs_ros.geometry.solids import Box, Plane
from stocs_ros.model.manipulator import Manipulator
from stocs_ros.model.plan import Plan
from stocs_ros.model.stroke import JointTrajectory, ToolTrajectory
from stocs_ros.simulation.open_loop import execute
from stocs_ros.simulation.perturbation import Perturbation

pytest.importorskip("mujoco")

FRICTION = MU * MASS * G


def run(task, *strokes):
    return execute(task, Plan(Status.SUCCESS, strokes=strokes))


def slowly(stroke, forces=None):
    tool = stroke.tool_trajectory
    return replace(stroke, tool_trajectory=ToolTrajectory(2 * tool.times, tool.positions, tool.orientations, forces))


def test_no_preload_is_added_so_a_soft_tool_falls_short_by_friction_over_stiffness():
    task = box_task(manipulator=Manipulator(radius=RADIUS, balls=PAIR, stiffness=200))
    (outcome,) = run(task, slowly(straight_push(task))).outcomes
    assert outcome.position_miss == pytest.approx(FRICTION / 200, rel=0.1)
    assert not outcome.is_inside_spread


def test_a_force_that_is_fed_forward_makes_up_for_it():
    task = box_task(manipulator=Manipulator(radius=RADIUS, balls=PAIR, stiffness=200))
    (outcome,) = run(task, slowly(straight_push(task), np.outer([0, 0, 1, 1, 0, 0], [FRICTION, 0, 0]))).outcomes
    assert outcome.position_miss < 0.001 and outcome.is_inside_spread


@pytest.mark.parametrize("stiffness", [2000, 1e9])
def test_each_stroke_is_measured_from_its_own_end(stiffness):
    task = box_task(manipulator=Manipulator(radius=RADIUS, balls=PAIR, stiffness=stiffness))
    first = straight_push(task, length=0.03)
    second = straight_push(task, first.end, length=0.03)
    wrong = replace(second, end=Pose(second.end.position + [0, 0.02, 0]))
    recording = run(task, first, wrong)
    assert [outcome.position_miss for outcome in recording.outcomes] == pytest.approx([0, 0.02], abs=0.0015)
    assert recording.snapshots[-1].time == pytest.approx(2 * (2.4 + 1.0), abs=0.03)


def test_the_arm_pushes_the_box_and_hits_nothing():
    task = box_task(with_arm=True)
    stroke = straight_push(task)
    recording = run(task, stroke)
    assert recording.outcomes[0].is_inside_spread and not recording.collision
    assert list(recording.snapshots[-1].joints.values()) == pytest.approx(
        stroke.joint_trajectory.positions[-1], abs=1e-3
    )


def test_a_run_ends_where_the_arm_gets_stuck():
    task = box_task(with_arm=True)
    stroke = straight_push(task, length=0.12)
    motion = stroke.joint_trajectory
    rows = motion.times <= stroke.object_path.times[-1]
    pushing = JointTrajectory(motion.joint_names, motion.times[rows], motion.positions[rows], motion.velocities[rows])
    plan = Plan(Status.SUCCESS, strokes=(replace(stroke, joint_trajectory=pushing), stroke))
    recording = execute(task, plan, Perturbation(mass=200))
    assert len(recording.outcomes) == 1 and "stuck after stroke 1" in recording.jam
    assert recording.outcomes[0].position_miss == pytest.approx(0.12, abs=0.005)


def test_a_link_that_hits_something_is_named():
    shelf = Box([0.1, 0.3, 0.01], Pose((0.47, 0.0, 0.13)), name="the shelf")
    task = box_task(with_arm=True, environment=(Plane(), shelf))
    assert run(task, straight_push(task)).collision.endswith("hit the shelf")


def test_a_rod_that_passes_through_the_object_is_named():
    task = box_task(with_arm=True)
    stroke = straight_push(task, Pose(START.position + [0, 0, -0.005]))
    wide = replace(task, manipulator=Manipulator(radius=RADIUS, balls=[[0, 0.2, 0]]))
    assert run(wide, stroke).collision == "rod hit the object"


def test_a_stroke_that_is_not_for_the_arm_is_refused():
    task = box_task(with_arm=True)
    with pytest.raises(InvalidInputError, match="no joint_trajectory"):
        run(task, straight_push(box_task()))
    moved = replace(task.robot, joints=task.robot.joints | {"joint_2": 0.3})
    with pytest.raises(InvalidInputError, match=r"starts 0\.2 away from where joint_2 is"):
        run(replace(task, robot=moved), straight_push(task))
