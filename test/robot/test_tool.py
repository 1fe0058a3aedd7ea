"""A robot's own shapes as the tool, against geometry and mechanics worked by hand."""

from dataclasses import replace

import numpy as np
import pytest
from box_tasks import G, box_body
from scipy.spatial.transform import Rotation

from stocs_ros import Friction, InvalidInputError, Plane, PlannerSettings, Pose, Region, Task, ToolTrajectory, plan
from stocs_ros.mechanics.prediction import Prediction
from stocs_ros.robot.example import READY, plain_arm
from stocs_ros.robot.shapes import LinkShape
from stocs_ros.robot.tool import ROUNDING, shaped_tool, with_robot_tool
from stocs_ros.simulation.open_loop import execute

MASS, FRICTION, STIFFNESS = 0.3, 0.4, 2000.0
LAG = FRICTION * MASS * G / STIFFNESS
DOWN = [1, 0, 0, 0]
BEHIND = np.array([0, 0, -0.2])
FINGER = """<link name="{0}"><collision><origin xyz="0 {1}0.007 0.05"/>
<geometry><box size="0.016 0.014 0.1"/></geometry></collision></link>
<joint name="{0}" type="prismatic"><parent link="palm"/><child link="{0}"/><axis xyz="0 {1}1 0"/>
<limit lower="0" upper="0.03"/>{2}</joint>"""
GRIPPER = f"""<link name="palm"><collision><geometry><box size="0.04 0.1 0.02"/></geometry></collision></link>
<joint name="palm" type="fixed"><parent link="tip"/><child link="palm"/></joint>
<link name="centre"/><joint name="centre" type="fixed"><parent link="palm"/><child link="centre"/>
<origin xyz="0 0 0.09"/></joint>{FINGER.format("left", "", "")}{FINGER.format("right", "-", '<mimic joint="left"/>')}"""


def on_table(size, **fields):
    start = Region(Pose([0.45, 0, size[2] / 2]))
    known = {"environment": (Plane(),), "friction": Friction(FRICTION, 0.8), "start": start, "goal": start}
    return Task(body=box_body(size, MASS), **known | fields)


def with_gripper(frame="centre", **joints):
    urdf = plain_arm().urdf.replace("</robot>", GRIPPER + "</robot>")
    return replace(plain_arm(), urdf=urdf, tool_frame=frame, joints=READY | joints)


def pushed(shape, size, start, length, heading=0.0):
    """The nominal run of an upright tool that goes along x from `start`, which is measured from the box's middle."""
    task = on_table(size, manipulator=replace(shaped_tool([shape], BEHIND), stiffness=STIFFNESS))
    points = np.add(start, [[0.45, 0, 0], [0.45 + length, 0, 0], [0.44 + length, 0, 0]])
    pose = Pose(task.start.pose.position, Rotation.from_euler("z", heading).as_quat())
    return Prediction(task, pose, ToolTrajectory([0, length / 0.03, length / 0.03 + 0.3], points, [DOWN] * 3))


def test_equal_spheres_are_plain_balls():
    hand = shaped_tool([LinkShape("sphere", Pose([x, 0, 0]), (0.01,)) for x in (-0.02, 0.02)], BEHIND)
    assert (hand.balls.tolist(), hand.radius, hand.shape) == ([[-0.02, 0, 0], [0.02, 0, 0]], 0.01, None)


@pytest.mark.parametrize(
    ("shape", "half_thickness"),
    [
        (LinkShape("box", Pose([0, 0, -0.05]), (0.016, 0.03, 0.1)), 0.008),
        (LinkShape("box", Pose([0, 0, -0.05]), (0.004, 0.2, 0.1)), 0.002),
        (LinkShape("cylinder", Pose([0, 0, -0.05]), (0.01, 0.1)), 0.01),
        (LinkShape("capsule", Pose([0, 0, -0.05]), (0.01, 0.08)), 0.01),
    ],
    ids=["finger", "paddle wider than the box", "cylinder", "capsule"],
)
def test_a_shape_pushes_with_its_true_surface(shape, half_thickness):
    prediction = pushed(shape, (0.1, 0.1, 0.015), [-0.07, 0, 0.002], 0.04)
    assert prediction.end.position[0] - 0.45 == pytest.approx(0.02 + half_thickness - LAG, abs=4e-4)
    forces = prediction.nominal.ball_forces
    assert np.median(forces[forces > 0]) == pytest.approx(FRICTION * MASS * G, rel=0.1)


def test_a_flat_fingertip_squares_a_box_up_where_a_round_one_leaves_it_askew():
    flat, rod = LinkShape("box", Pose([0, 0, -0.05]), (0.02, 0.03, 0.1)), LinkShape("capsule", Pose(), (0.01, 0.01))
    ends = [pushed(shape, (0.1, 0.1, 0.04), [-0.07, 0, 0.02], 0.1, heading=0.1).end for shape in (flat, rod)]
    assert abs(ends[0].rotation.as_rotvec()[2]) < 0.005
    assert abs(ends[1].rotation.as_rotvec()[2]) > 0.05


def test_a_face_meets_a_corner_of_the_object_between_its_own_edges():
    paddle = LinkShape("box", Pose([0, 0.007, -0.05]), (0.004, 0.2, 0.1))
    prediction = pushed(paddle, (0.1, 0.1, 0.015), [-0.08, 0, 0.002], 0.015, heading=np.pi / 4)
    assert prediction.end.position[0] - 0.45 == pytest.approx(0.05 * np.sqrt(2) + 0.002 - 0.065 - LAG, abs=4e-4)


@pytest.mark.parametrize(("frame", "front"), [("palm", 0.1), ("centre", 0.01)])
@pytest.mark.parametrize("opening", [0.0, 0.02])
def test_a_gripper_is_the_tool_by_its_frame_and_pushes_with_its_outer_corners(frame, front, opening):
    hand = with_robot_tool(on_table((0.1, 0.1, 0.02), robot=with_gripper(frame, left=opening))).manipulator
    assert hand.shape.links == {"palm", "left", "right"}
    corner = np.array([0.008, 0.014 + opening, front]) - ROUNDING
    assert np.abs(hand.balls) == pytest.approx(np.array([corner, corner]), abs=1e-6)
    assert np.abs(hand.shape.touches.sites[:, 1]).min() >= opening  # no site is in the air between the fingers


def test_fingers_that_are_the_tool_must_be_placed():
    with pytest.raises(InvalidInputError, match=r"lacks left, which moves the link .* the tool"):
        with_robot_tool(on_table((0.1, 0.1, 0.02), robot=with_gripper()))


def test_a_shut_gripper_pushes_a_thin_box_as_planned():
    goal = Region(Pose([0.45, 0.05, 0.0075]), 0.005, 0.05)
    task = on_table((0.1, 0.1, 0.015), robot=with_gripper(left=0), goal=goal)
    result = plan(task, PlannerSettings(solver="sqp", time_limit=120))
    assert result.success, result.message
    run = execute(task, result)
    assert not run.collision
    assert run.snapshots[-1].pose.position == pytest.approx([0.45, 0.05, 0.0075], abs=0.006)
