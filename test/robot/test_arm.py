"""The example arm's motions, judged by the links' own hulls and by dense samples of the splines."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.interpolate import CubicHermiteSpline
from scipy.spatial.transform import Rotation

from benchmarks.execution import read_arm
from stocs_ros import (
    Body,
    Box,
    CloudSolid,
    InvalidInputError,
    Manipulator,
    Mesh,
    MeshSolid,
    Plane,
    Pose,
    Region,
    Shape,
    Status,
    StocsError,
    Task,
)
from stocs_ros.model.stroke import TimedPoses, ToolTrajectory
from stocs_ros.robot.arm import Arm
from stocs_ros.robot.example import READY, plain_arm
from stocs_ros.robot.failure import ArmError, Cause

SIZE = [0.1, 0.16, 0.26]
BODY = Body(Shape.from_mesh(Mesh.box(SIZE)), 0.4)
START = Pose([0.55, 0, 0.13])
DOWN = [1, 0, 0, 0]
TIMES = [0, 0.3, 1.3, 1.6]


def arm_among(*solids, robot=None, hand=None):
    task = Task(body=BODY, start=Region(START), goal=Region(START), environment=(Plane(name="the table"), *solids))
    return Arm(replace(task, robot=robot or plain_arm(), manipulator=hand or Manipulator()))


def push(start=START, times=TIMES, force=(0, 0, 0)):
    """The ball pushes the box 10 cm along y, low on its side, with 2 mm of preload."""
    ball = start.position + [0, -0.09, -0.1]
    positions = [ball + [0, along, 0] for along in (-0.02, 0.002, 0.102, 0.08)]
    tool = ToolTrajectory(times, positions, [DOWN] * 4, [force] * 4)
    return tool, TimedPoses(times, [start.position + [0, y, 0] for y in (0, 0, 0.1, 0.1)], [start.orientation] * 4)


def spline(trajectory):
    return CubicHermiteSpline(trajectory.times, trajectory.positions, trajectory.velocities)


def least_gap(arm, trajectory, solid_at):
    """From points on the moving links' hulls, but for the ball's, to a solid that depends on the time."""
    links = arm.kinematics.description.links
    points = {name: np.vstack([shape.hull.sample(300)[0] for shape in links[name].shapes]) for name in links}
    gaps = []
    for time in np.linspace(0, trajectory.times[-1], 80):
        poses = arm.kinematics.link_poses(spline(trajectory)(time))
        world = np.vstack([poses[name].apply(points[name]) for name in links if name not in ("base", "tip")])
        gaps.append(solid_at(time).distance(world).min())
    return min(gaps)


@pytest.fixture(scope="module")
def arm():
    return arm_among()


def test_a_push_tilts_the_rod_from_a_tall_box_and_keeps_the_balls_path_and_pace(arm):
    tool, path = push()
    motion = arm.stroke(tool, path, 0.005, arm.kinematics.present)
    joints, moved = motion.joint_trajectory, motion.tool_trajectory
    assert joints.positions[0] == pytest.approx(arm.kinematics.present)
    assert not joints.velocities[[0, -1]].any()
    assert moved.pose(0).rotate([0, 0, 1])[1] > 0.1
    assert moved.positions[[0, -1]] == pytest.approx(tool.positions[[0, -1]])
    assert np.diff(motion.object_path.times)[1] == pytest.approx(1.0, abs=0.1)
    between = np.linspace(moved.times[0], moved.times[-1], 200)
    tips = np.array([arm.kinematics.tool_pose(point)[:3, 3] for point in spline(joints)(between)])
    assert tips[:, [0, 2]] == pytest.approx(np.tile([0.55, 0.03], (200, 1)), abs=1e-4)
    assert tips[:, 1] == pytest.approx(moved.sample(between)[0][:, 1], abs=2e-3)

    def box_at(time):
        return Box(SIZE, Pose(motion.object_path.sample(np.array([time]))[0][0]))

    assert least_gap(arm, joints, box_at) > 0.002
    assert least_gap(arm, joints, lambda _: Plane()) > 0.01


def test_a_stroke_that_is_too_fast_is_slowed_to_the_limits_between_the_points_too():
    urdf = plain_arm().urdf.replace('velocity="2.5"', 'velocity="0.3"')
    arm = arm_among(robot=replace(plain_arm(), urdf=urdf, max_acceleration=1.0))
    trajectory = arm.stroke(*push(times=[0, 0.01, 0.05, 0.06]), 0, arm.kinematics.present).joint_trajectory
    times = np.arange(0, trajectory.times[-1], 1e-3)
    assert 0.2 < np.abs(spline(trajectory)(times, 1)[:, :3]).max() <= 0.3
    assert 0.8 < np.abs(spline(trajectory)(times, 2)).max() <= 1 + 1e-6


def test_the_contacts_force_becomes_joint_efforts_and_too_much_is_refused(arm):
    trajectory = arm.stroke(*push(force=(0, 10, 0)), 0, arm.kinematics.present).joint_trajectory
    assert trajectory.efforts[0] == pytest.approx(0)
    assert trajectory.efforts[-1, 0] == pytest.approx(10 * 0.55, abs=1e-3)
    with pytest.raises(ArmError, match=r"joint_\d would need an effort of"):
        arm.stroke(*push(force=(0, 400, 0)), 0, arm.kinematics.present)


def test_a_far_stroke_is_out_of_reach_and_the_map_says_so(arm):
    with pytest.raises(ArmError, match="out of reach") as failure:
        arm.stroke(*push(Pose([1.3, 0, 0.13])), 0, arm.kinematics.present)
    assert failure.value.cause is Cause.OUT_OF_REACH
    points = np.array([[0.5, 0, 0.03], [0, -0.6, 0.1], [1.1, 0, 0.03], [0.5, 0, 1.5], [-0.5, 0, 0.03]])
    assert arm.reaches(points).tolist() == [True, True, False, False, False]  # the first joint stops short of behind


def roof(kind):
    box = Box([0.5, 0.8, 0.02], Pose([0.6, -0.1, 0.29]), name="the shelf")
    mesh = box.surface(None, None)
    return {"box": box, "mesh": MeshSolid(mesh, name=box.name), "cloud": CloudSolid(*mesh.sample(9000), name=box.name)}[
        kind
    ]


@pytest.mark.parametrize("kind", ["box", "mesh", "cloud"])
def test_a_blocked_stroke_names_the_link_and_the_obstacle(kind):
    fence = Box([0.02, 0.8, 0.28], Pose([0.34, -0.1, 0.14]), name="the shelf")
    back = Box([0.5, 0.02, 0.28], Pose([0.6, -0.3, 0.14]), name="the shelf")
    arm = arm_among(roof(kind), fence, back)
    tool, path = push()
    with pytest.raises(ArmError, match=r"the link \w+ is blocked by the shelf"):
        arm.screen(tool, path, arm.kinematics.present)


def test_the_rod_leaves_room_for_an_object_that_tips_towards_it_after_the_tool_has_stopped(arm):
    tool, path = push()
    fallen = Pose([0.55, 0.02, 0], Rotation.from_rotvec([0.45, 0, 0]).as_quat()) @ Pose([0, 0.08, 0.13])
    falling = TimedPoses([*TIMES, 2], [*path.positions, fallen.position], [*path.orientations, fallen.orientation])
    motion = arm.stroke(tool, falling, 0, arm.kinematics.present)
    assert motion.tool_trajectory.pose(-1).rotate([0, 0, 1])[1] > np.sin(0.4)
    assert motion.object_path.times[-1] == pytest.approx(motion.joint_trajectory.times[-1] + 0.4)


def test_the_wrist_is_spun_so_that_a_long_turn_fits_its_limits():
    urdf = plain_arm().urdf.replace('lower="-6.2" upper="6.2"', 'lower="-1.7" upper="1.7"')
    arm = arm_among(robot=replace(plain_arm(), urdf=urdf))
    start = Pose.from_matrix(arm.kinematics.tool_pose(arm.kinematics.present))
    poses = [start @ Pose(orientation=Rotation.from_rotvec([0, 0, a]).as_quat()) for a in np.linspace(0, 2.4, 7)]
    turn = TimedPoses(range(7), [start.position] * 7, [pose.orientation for pose in poses])
    still = TimedPoses([0, 6], [START.position] * 2, [START.orientation] * 2)
    last_joint = arm.screen(turn, still, arm.kinematics.present).path[:, -1]
    assert np.ptp(last_joint) == pytest.approx(2.4, abs=0.05)
    assert np.abs(last_joint).max() < 1.7


def test_a_row_of_balls_is_tilted_about_its_line_only():
    balls = np.array([[-0.015, 0, 0.01], [0.015, 0, 0.01]])
    arm, (tool, path) = arm_among(hand=Manipulator(balls=balls, radius=0.01)), push()
    pose = arm.stroke(tool, path, 0, arm.kinematics.present).tool_trajectory.pose(0)
    assert np.sort(pose.apply(balls), axis=0) == pytest.approx(np.sort(tool.pose(0).apply(balls), axis=0))
    assert pose.rotate([0, 0, 1])[1] > 0.1


@pytest.mark.parametrize("height", [0.45, 1.5])
def test_a_free_move_goes_over_a_low_wall_and_around_a_tall_one(height):
    wall = Box([0.5, 0.03, height], Pose([0.62, 0, height / 2]))
    arm = arm_among(wall, robot=replace(plain_arm(), joints=READY | {"joint_1": -0.9}))
    goal = arm.kinematics.present * [-1, 1, 1, 1, 1, 1]
    trajectory = arm.move_to(goal, arm.kinematics.present, START)
    assert trajectory.positions[-1] == pytest.approx(goal)
    assert least_gap(arm, trajectory, lambda _: wall) > 0.01


def test_the_arm_steps_out_of_a_cameras_view_only_if_it_is_in_it(arm):
    above = np.array([[0.5, 0, 1.4]])
    aside = arm.move_out_of_view(above, arm.kinematics.present, START).positions[-1]
    assert np.hypot(*(arm.kinematics.tool_pose(aside)[:2, 3] - START.position[:2])) > 0.15
    assert arm.move_out_of_view(above, aside, START) is None


def test_an_arm_that_stands_straight_up_finds_its_way_down():
    arm = arm_among(robot=replace(plain_arm(), joints=dict.fromkeys(READY, 0.0)))
    trajectory = arm.stroke(*push(), 0, np.zeros(6)).joint_trajectory
    assert least_gap(arm, trajectory, lambda _: Plane()) > 0.01


def test_an_arm_cannot_be_folded_into_itself(arm):
    with pytest.raises(
        ArmError, match=r"is blocked by the link (turret|base)|link (turret|base) is blocked by the link"
    ):
        arm.move_to(np.array([0, -0.6, 2.65, 0, 2.0, 0]), arm.kinematics.present, Pose([2, 0, 0.13]))


def test_an_arm_that_starts_inside_the_object_is_refused_but_a_slight_overlap_is_not(arm):
    tip = arm.kinematics.tool_pose(arm.kinematics.present)[:3, 3]
    arm.check_start(arm.kinematics.present, Pose(tip - [0, 0, 0.138]))
    with pytest.raises(StocsError, match="link tip is blocked by the object") as failure:
        arm.check_start(arm.kinematics.present, Pose(tip - [0, 0, 0.13]))
    assert failure.value.status is Status.START_IN_COLLISION


FIVE_JOINTS = replace(
    plain_arm(),
    urdf=plain_arm().urdf.replace('"joint_4" type="revolute"', '"joint_4" type="fixed"'),
    joints={name: position for name, position in READY.items() if name != "joint_4"},
)


@pytest.mark.parametrize(
    ("balls", "rise"), [([[0, 0, 0]], 0), ([[0.004, 0.002, 0.01]], 0), ([[-0.015, 0, 0], [0.015, 0, 0]], 0.21)]
)
def test_five_joints_take_the_balls_along_their_way(balls, rise):
    """A push low on the tall box makes the tool lean, which this arm can do only in its own plane."""
    arm = arm_among(robot=FIVE_JOINTS, hand=Manipulator(balls=balls, radius=0.01))
    tool, path = push(Pose([0.2, 0.5, 0.13]))
    tool = replace(tool, positions=tool.positions + [0, 0, rise])
    motion = arm.stroke(tool, path, 0.005, arm.kinematics.present)
    held = motion.tool_trajectory
    poses = [Pose.from_matrix(arm.kinematics.tool_pose(q)) for q in motion.joint_trajectory.positions[-len(held) :]]
    assert len(motion.joint_trajectory.joint_names) == 5
    for i, pose in enumerate(poses):
        assert pose.matrix == pytest.approx(held.pose(i).matrix, abs=1e-9)
        centres, wanted = np.sort(pose.apply(balls), axis=0), np.sort(tool.pose(0).apply(balls), axis=0)
        assert centres[:, [0, 2]] == pytest.approx(wanted[:, [0, 2]], abs=1e-4)
    assert np.ptp([pose.apply(balls)[0, 1] for pose in poses]) == pytest.approx(0.122, abs=1e-4)


def test_five_joints_refuse_a_turn_of_the_tool_that_they_cannot_make():
    arm = arm_among(robot=FIVE_JOINTS, hand=Manipulator(balls=[[0, 0, 0], [0.02, 0, 0], [0, 0.02, 0]], radius=0.01))
    tool, path = push()
    leaning = (Rotation.from_euler("x", 0.5) * Rotation.from_quat(DOWN)).as_quat()
    with pytest.raises(ArmError, match="out of reach with the tool turned as needed"):
        arm.screen(replace(tool, orientations=[leaning] * 4), path, arm.kinematics.present)


def test_setting_up_can_be_ended():
    def checkpoint():
        raise StocsError(Status.TIMEOUT, "enough")

    with pytest.raises(StocsError, match="enough"):
        Arm(Task(body=BODY, start=Region(START), goal=Region(START), robot=plain_arm()), checkpoint)


def test_too_few_joints_or_no_tool_are_bad_input():
    with pytest.raises(InvalidInputError, match="only 4 joints move wrist"):
        arm_among(robot=replace(plain_arm(), tool_frame="wrist"))
    bare = plain_arm().urdf.replace('<sphere radius="0.01"/>', '<sphere radius="0"/>')
    with pytest.raises(InvalidInputError, match="tip has no collision shapes"):
        arm_among(robot=replace(plain_arm(), urdf=bare))


def test_a_twisted_arm_reaches_as_far_as_it_did_at_rest(shared):
    ready = read_arm(shared / "data/robots/panda/robot.yaml")
    twisted = replace(ready, joints=dict(zip(ready.joints, [-2.4, -0.4, 2.2, -2.6, -1.1, 3.5, -2.7], strict=True)))
    points = np.array([[x, 0, 0.03] for x in (0.1, 0.4, 0.7, 1.1)])
    for robot in ready, twisted:
        assert arm_among(robot=robot).reaches(points).tolist() == [False, True, True, False]
