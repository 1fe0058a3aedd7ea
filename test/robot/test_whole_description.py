"""A description is used whole, or refused with its cause."""

import re
from dataclasses import replace

import numpy as np
import pytest
import trimesh
from tabletop import TABLE, box, request_for, view

from stocs_ros import (
    Body,
    InvalidInputError,
    Mesh,
    Plane,
    PlannerSettings,
    Pose,
    Region,
    Shape,
    Task,
    load_robot,
    plan,
)
from stocs_ros.files.task_file import read_request, write_request
from stocs_ros.geometry.solids import environment_distance
from stocs_ros.model.request import Request
from stocs_ros.perception.perceive import perceive
from stocs_ros.perception.tracking.self_filter import SelfFilter
from stocs_ros.robot.arm import Arm
from stocs_ros.robot.description import check_robot, describe
from stocs_ros.robot.example import READY, plain_arm
from stocs_ros.robot.fixtures import fixtures
from stocs_ros.robot.kinematics import Kinematics
from stocs_ros.robot.tool import with_robot_tool

URDF = plain_arm().urdf
ENDS = {"start": Region(Pose([0.5, -0.05, 0.03])), "goal": Region(Pose([0.5, 0, 0.03]), 0.005, 0.05)}
PUSH = Task(body=Body(Shape.from_mesh(Mesh.box([0.12, 0.09, 0.06])), 0.3), **ENDS)
CUBE = '<box size="0.02 0.02 0.02"/>'


def part(name, parent, geometry=CUBE, xyz="0 0 0", kind="fixed"):
    return f"""<link name="{name}"><collision><origin xyz="{xyz}"/><geometry>{geometry}</geometry></collision></link>
    <joint name="{name}_joint" type="{kind}"><parent link="{parent}"/><child link="{name}"/>
    <limit lower="-1" upper="1"/></joint>"""


def arm_with(*parts, urdf=URDF, **fields):
    return replace(plain_arm(), urdf=urdf.replace("</robot>", "".join(parts) + "</robot>"), **fields)


def sizes(robot):
    return {name: [shape.size for shape in link.shapes] for name, link in describe(robot).links.items()}


def test_the_object_rests_on_a_link_that_is_a_table_with_a_rim(tmp_path):
    """The hull of that mesh holds the object."""
    slabs = [([1.4, 1.4, 0.04], [0.3, 0, -0.02]), ([0.04, 1.2, 0.3], [0.9, 0, 0.14])]
    parts = [trimesh.creation.box(size).apply_translation(centre) for size, centre in slabs]
    trimesh.util.concatenate(parts).export(tmp_path / "bench.stl")
    task = replace(PUSH, robot=arm_with(part("bench", "base", '<mesh filename="bench.stl"/>'), folder=tmp_path))
    (bench,) = with_robot_tool(with_robot_tool(task)).environment
    assert bench.distance(np.array([[0.5, 0, 0.05], [0.86, 0, 0.2]])) == pytest.approx([0.05, 0.02], abs=1e-6)
    result = plan(task, PlannerSettings(solver="sqp", time_limit=120))
    assert result.success, result.message
    assert result.end.position == pytest.approx([0.5, 0, 0.03], abs=0.005)


def test_a_fixture_stands_where_the_base_and_its_joint_put_it_and_may_be_a_sheet():
    door = part("door", "base", '<box size="0 1 1"/>', "1 0 0", "prismatic")
    (solid,) = fixtures(arm_with(door, joints=READY | {"door_joint": 0.25}, base=Pose([0.5, 0, 0])))
    assert solid.name == "the link door"
    assert solid.distance(np.zeros((1, 3))) == pytest.approx([1.75], abs=1e-4)


def test_a_shape_whose_joint_is_not_given_fills_all_that_it_might():
    """The joints slide along x, and turn about it, by up to 1 m or 1 rad either way."""
    robot = arm_with(part("jaw", "flange", kind="prismatic"), part("door", "base", xyz="0 2 0", kind="revolute"))
    check_robot(robot)
    (jaw,) = Kinematics(robot).description.links["jaw"].shapes
    assert np.ptp(jaw.hull.vertices, axis=0) == pytest.approx([2.02, 0.02, 0.02])
    (door,) = fixtures(robot)
    inside, beyond = door.distance(2 * np.array([[0, np.cos(angle), np.sin(angle)] for angle in (-0.97, 1.1)]))
    assert door.loose and inside < 0 and beyond == pytest.approx(0.19, abs=0.005)


def test_a_camera_sees_the_object_on_a_table_that_is_a_link_and_a_fixture_keeps_its_true_shape():
    links = part("table", "base", '<box size="1 1 0.03"/>', "0.7 0 -0.015")
    links += part("beam", "base", '<box size="0.04 0.3 0.04"/>', "0.85 0 0.17")
    robot = arm_with(links, base=Pose([-0.7, 0, 0]))
    crate, beam, card = (
        box((0.08, 0.08, 0.06)),
        box((0.04, 0.3, 0.04), 0.15, base=0.15),
        box((0.08, 0.08, 0.009), y=0.15),
    )
    hand = with_robot_tool(replace(PUSH, robot=robot)).manipulator
    capture = SelfFilter(robot, hand, 0.015).remove(view([TABLE, crate, beam, card]), READY)
    task, _ = perceive(request_for(crate, capture, robot=robot))
    assert np.ptp(task.body.shape.points, axis=0) == pytest.approx([0.08, 0.08, 0.06], abs=0.006)
    behind_beam, in_card = environment_distance(task.environment, np.array([[0.2, 0, 0.16], [0, 0.15, 0.005]]))
    assert behind_beam == pytest.approx(0.03, abs=1e-6) and in_card < 0


def test_visual_shapes_stand_in_for_missing_collision_shapes():
    assert sizes(arm_with(urdf=URDF.replace("collision>", "visual>"))) == {
        name: shapes * 2 for name, shapes in sizes(plain_arm()).items()
    }


def test_an_arm_without_shapes_is_refused():
    bare = re.sub(r"<(collision|visual)>.*(cylinder|box).*</\1>", "", URDF)
    with pytest.raises(InvalidInputError, match="link turret has no collision shape"):
        Arm(replace(PUSH, robot=arm_with(urdf=bare)))


def test_soft_limits_narrow_the_hard_ones_unless_both_are_zero():
    def limits(soft):
        urdf = URDF.replace('<limit lower="-2.7"', f'<safety_controller {soft}/><limit lower="-2.7"')
        kinematics = Kinematics(arm_with(urdf=urdf))
        return kinematics.lower[2], kinematics.upper[2]

    assert limits('soft_lower_limit="0.5" soft_upper_limit="9"') == (0.5, 2.7)
    assert limits('soft_upper_limit="2"') == (-2.7, 2)
    assert limits('soft_lower_limit="0" soft_upper_limit="0"') == (-2.7, 2.7)


FLOATING = '<link name="map"/><joint name="odometry" type="planar"><parent link="map"/><child link="base"/></joint>'


@pytest.mark.parametrize(
    ("robot", "words"),
    [
        (arm_with(FLOATING), "odometry is floating or planar"),
        (arm_with(part("jaw", "tip", kind="prismatic")), "lacks jaw_joint, which moves the link jaw"),
        (arm_with(part("door", "base", kind="continuous")), "lacks door_joint, which moves the link door"),
        (arm_with(urdf=re.sub(r'(lower|upper)="[^"]*"', r'\1="0"', URDF)), "limits of joint_1, .*joint_6 are equal"),
        (arm_with(urdf=re.sub(r'(lower|upper)="-?2.[07]"', r'\1="0"', URDF)), "limits of joint_2, joint_3.* are equal"),
        (arm_with(*(part(f"bolt_{i}", "flange") for i in range(2000))), "2,009 links; the limit is 500"),
        (
            arm_with(part("cable", "rod", '<mesh filename="/absent.dae"/>').replace("collision", "visual")),
            "link cable: it has no collision shape, and its visual one cannot serve",
        ),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_cannot_be_used_whole_is_refused_with_its_cause(robot, words):
    with pytest.raises(InvalidInputError, match=words):
        Arm(replace(PUSH, robot=robot))


def test_a_joint_that_moves_nothing_need_not_be_known():
    marker = '<link name="mark"/><joint name="j" type="floating"><parent link="base"/><child link="mark"/></joint>'
    robot = arm_with(marker, marker.replace("mark", "dial").replace('"j" type="floating"', '"k" type="continuous"'))
    check_robot(robot)
    assert describe(robot).held == {}


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("<robot ", '<robot xmlns="http://example.org/urdf" '),
        ("</robot>", '<gazebo><sensor:camera when="a<b"rate="5">R&D &nbsp;</sensor:camera></gazebo></robot>'),
        ("</robot>", "<!-- old -- <xacro:arm/> ---></robot>\n<!-- the end --> <stray/>"),
        ("<?xml", "\n<!-- \u00a9 a licence -->\n<?xml"),
        ('ixx="0.01"', 'ixx="nan"'),
    ],
)
def test_what_urdfdom_reads_is_read(tmp_path, old, new):
    (tmp_path / "arm.urdf").write_text(URDF.replace(old, new))
    assert sizes(load_robot(tmp_path / "arm.urdf", "tip", READY)) == sizes(plain_arm())


@pytest.mark.parametrize("declared", ["", ' encoding="ISO-8859-1"', ' encoding="windows-1252"'])
def test_a_name_in_a_legacy_encoding_is_not_garbled(tmp_path, declared):
    text = URDF.replace('"tip"', '"Stößel"').replace('version="1.0"', f'version="1.0"{declared}')
    (tmp_path / "arm.urdf").write_bytes(text.encode("latin-1"))
    assert describe(load_robot(tmp_path / "arm.urdf", "Stößel", READY)).links["Stößel"].shapes[0].size == (0.01,)


@pytest.mark.parametrize(("kind", "before", "after"), [("stl", b"", b"\0\r\n"), ("obj", b"\xef\xbb\xbf", b"")])
def test_a_mesh_with_stray_bytes_keeps_every_corner(tmp_path, kind, before, after):
    data = trimesh.creation.box([0.1, 0.2, 0.3]).export(file_type=kind)
    data = data if kind == "stl" else data[data.index("v ") :].encode()
    (tmp_path / f"cap.{kind}").write_bytes(before + data + after)
    robot = arm_with(part("cap", "flange", f'<mesh filename="cap.{kind}"/>'), folder=tmp_path)
    assert describe(robot).links["cap"].shapes[0].hull.volume == pytest.approx(0.006)


@pytest.mark.parametrize("name", ["<<", "1e3", " nUll"])
def test_a_saved_goal_keeps_any_name(tmp_path, name):
    joints = {name if joint == "joint_3" else joint: position for joint, position in READY.items()}
    robot = arm_with(urdf=URDF.replace("joint_3", name.replace("<", "&lt;")), joints=joints)
    request = Request(mass=1, shape=PUSH.body.shape, robot=robot, environment=(Plane(name=name),), **ENDS)
    write_request(request, tmp_path / "goal.yaml")
    again = read_request(tmp_path / "goal.yaml")
    assert again.robot.joints == joints and again.environment[0].name == name
