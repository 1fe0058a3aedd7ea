from dataclasses import replace

import numpy as np
import pytest
import trimesh

from stocs_ros import InvalidInputError, Pose, Robot
from stocs_ros.robot.description import check_robot, describe
from stocs_ros.robot.example import plain_arm
from stocs_ros.robot.kinematics import Kinematics

LIMIT = '<limit lower="-2" upper="2" velocity="1" effort="9"/>'
GRIPPER_ARM = f"""<robot name="r">
  <link name="world"/><link name="upper"/><link name="hand"/><link name="left"/><link name="right"/><link name="stay"/>
  <joint name="spin" type="continuous"><parent link="world"/><child link="upper"/><axis xyz="0 0 2"/></joint>
  <joint name="slide" type="prismatic"><parent link="upper"/><child link="hand"/><origin xyz="1 0 0"/>{LIMIT}</joint>
  <joint name="grip" type="prismatic"><parent link="hand"/><child link="left"/><axis xyz="0 1 0"/>{LIMIT}</joint>
  <joint name="grip_2" type="prismatic"><parent link="hand"/><child link="right"/><axis xyz="0 1 0"/>{LIMIT}
    <mimic joint="grip" multiplier="-1"/></joint>
  <joint name="brace" type="prismatic"><parent link="world"/><child link="stay"/>{LIMIT}
    <mimic joint="spin" multiplier="0.5" offset="0.1"/></joint>
  <transmission name="t"><joint name="spin"/></transmission><gazebo/><ros2_control><joint name="spin"/></ros2_control>
</robot>"""


def test_a_gripper_stays_put_and_mimic_joints_follow():
    robot = Robot(GRIPPER_ARM, "left", {"grip": 0.04, "slide": 0.0, "spin": 0.0}, base=Pose([0, 0, 1]))
    kinematics = Kinematics(robot)
    assert kinematics.joint_names == ("spin", "slide")
    assert kinematics.upper.tolist() == [np.inf, 2]
    poses = kinematics.link_poses(np.array([np.pi / 2, 0.5]))
    assert poses["left"].position == pytest.approx([-0.04, 1.5, 1])
    assert poses["right"].position == pytest.approx([0.04, 1.5, 1])
    assert poses["stay"].position == pytest.approx([np.pi / 4 + 0.1, 0, 1])


def test_an_origin_may_be_turned_by_a_quaternion():
    def hand(rotation):
        urdf = GRIPPER_ARM.replace('<origin xyz="1 0 0"/>', f'<origin xyz="1 0 0" {rotation}/>')
        return Kinematics(Robot(urdf, "hand", {"slide": 0.0, "spin": 0.0})).tool_pose(np.array([0, 0.5]))

    assert hand('quat_xyzw="0 0 0.7071 0.7071"') == pytest.approx(hand(f'rpy="0 0 {np.pi / 2}"'))
    for rotation, words in ('quat_xyzw="0 0 0 1" rpy="0 0 0"', "both rpy and"), ('quat_xyzw="0 0 0 0"', "is zero"):
        with pytest.raises(InvalidInputError, match=f"joint slide: .*{words}"):
            hand(rotation)


def test_the_jacobian_matches_finite_differences():
    kinematics, joints = Kinematics(plain_arm()), np.random.default_rng(0).uniform(-1, 1, 6)
    pose, jacobian = kinematics.tool_pose_and_jacobian(joints)
    for column, step in zip(jacobian.T, 1e-6 * np.eye(6), strict=True):
        linear, angular = Pose.from_matrix(kinematics.tool_pose(joints + step)).error_from(Pose.from_matrix(pose))
        assert np.r_[angular, linear] / 1e-6 == pytest.approx(column, abs=1e-5)


def test_efforts_are_those_of_a_pendulum_even_with_an_impossible_inertia():
    urdf = f"""<robot name="r"><link name="a"/><link name="b"><inertial><origin xyz="0.5 0 0"/><mass value="2"/>
      <inertia ixx="0" iyy="0" izz="-1e-6"/></inertial></link>
      <joint name="j" type="revolute"><parent link="a"/><child link="b"/><axis xyz="0 -1 0"/>{LIMIT}</joint></robot>"""
    holding, moving = Kinematics(Robot(urdf, "b", {"j": 0})).efforts(np.zeros(1), np.zeros(1), np.array([3.0]))
    assert holding == pytest.approx([2 * 9.81 * 0.5])
    assert moving == pytest.approx([2 * 0.5**2 * 3], rel=1e-4)


def with_mesh(uri, scale="1 1 1"):
    return plain_arm().urdf.replace('<sphere radius="0.01"/>', f'<mesh filename="{uri}" scale="{scale}"/>')


@pytest.mark.parametrize("kind", ["stl", "stl_ascii", "dae", "obj"])
def test_meshes_are_found_in_their_package_and_scaled(tmp_path, kind):
    (tmp_path / "hand" / "urdf").mkdir(parents=True)
    trimesh.creation.box([10, 20, 30]).export(tmp_path / "hand" / f"tip.{kind[:3]}", kind)
    urdf = with_mesh(f"package://hand/tip.{kind[:3]}", "0.001 0.001 0.002")
    for place in {"folder": tmp_path / "hand" / "urdf"}, {"packages": {"hand": tmp_path / "hand"}}:
        (shape,) = describe(replace(plain_arm(), urdf=urdf, **place)).links["tip"].shapes
        assert np.ptp(shape.hull.vertices, axis=0) == pytest.approx([0.01, 0.02, 0.06])


def edited(old, new):
    assert old in plain_arm().urdf
    return {"urdf": plain_arm().urdf.replace(old, new)}


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"tool_frame": "tipp"}, "no link named tipp; did you mean tip"),
        ({"tool_frame": "base"}, "no joint moves base"),
        ({"joints": {"joint_1": 0}}, "lacks joint_2, joint_3"),
        ({"joints": plain_arm().joints | {"joint_3": 90}}, "joint_3 is at 90, outside its limits.*radians"),
        ({"joints": plain_arm().joints | {"finger": 0}}, "no joint named finger"),
        ({"joints": {"joint_1": np.nan}}, "joint_1 must be a finite number"),
        ({"urdf": "arm.urdf"}, "must be the description's text"),
        ({"srdf": "<robot>"}, "SRDF is not valid XML"),
        ({"urdf": with_mesh("package://absent/a.stl")}, "link tip: the package absent was not found"),
        ({"urdf": with_mesh("/absent/a.stl")}, "link tip: the mesh /absent/a.stl does not exist"),
        ({"urdf": with_mesh("a.stl")}, "give robot.folder"),
        (edited("</robot>", ""), "not valid XML"),
        (edited('<parent link="rod"/>', '<parent link="pole"/>'), "tip_mount names the link pole"),
        (edited('<parent link="flange"/>', '<parent link="tip"/>'), "rod, tip form a loop"),
        (edited("</robot>", '<link name="stray"/></robot>'), "one tree.*base, stray"),
        (edited('<link name="rod">', '<link name="tip">'), "two links named tip"),
        (edited('radius="0.005"', 'radius="thin"'), "link rod: .*thin.* must be a finite number"),
        (edited('lower="-2.7"', 'lower="3"'), "joint joint_3: its lower limit"),
        (edited('<limit lower="-2.7"', '<mimic joint="joint_3"/><limit lower="-2.7"'), "joint_3 mimics itself"),
    ],
)
def test_a_bad_robot_is_refused_by_name(change, words):
    with pytest.raises(InvalidInputError, match=words):
        check_robot(replace(plain_arm(), **change))
