"""Requests as goals and back, and what the reader makes of goals that nobody should send."""

import array
import pickle
from dataclasses import fields, is_dataclass, replace

import numpy as np
import pytest
from geometry_msgs.msg import Vector3
from hypothesis import given, settings
from hypothesis import strategies as st
from rclpy.serialization import deserialize_message, serialize_message
from ros_rig import PUSH, push
from scripted_strokes import box_task, straight_push
from std_msgs.msg import Header

from stocs_msgs import msg
from stocs_msgs.action import ManipulateObject, MoveObject, PlanManipulation
from stocs_ros import pipeline
from stocs_ros.errors import InvalidInputError, Status, StocsError
from stocs_ros.geometry.mesh import Mesh
from stocs_ros.geometry.outline import Outline
from stocs_ros.geometry.pose import Pose
from stocs_ros.geometry.shape import Shape
from stocs_ros.geometry.solids import Box, CloudSolid, MeshSolid, OutlineSolid, Plane
from stocs_ros.geometry.solids.grid import GridSolid
from stocs_ros.model.gripper import Gripper
from stocs_ros.model.manipulator import Approach, Manipulator, TouchRegion
from stocs_ros.model.plan import Plan
from stocs_ros.model.request import Request
from stocs_ros.model.stroke import JointTrajectory
from stocs_ros.model.task import Bounds, Dynamics, Friction, Ranges, Region
from stocs_ros.ros.conversions.goal_reader import read_goal
from stocs_ros.ros.conversions.goal_writer import goal_message, move_goal_message
from stocs_ros.ros.conversions.move_goal_reader import read_move_goal
from stocs_ros.ros.conversions.plan_messages import CODES, NEAREST_RELEASED, plan_message, read_plan, read_status
from stocs_ros.ros.conversions.stroke_messages import (
    MOVE_CODES,
    controller_trajectory,
    read_stroke_plan,
    stroke_plan_message,
)
from stocs_ros.ros.sensors.cameras import CameraTopics
from stocs_ros.ros.settings import Settings
from stocs_ros.stocs.settings import PlannerSettings

DEFAULTS = Settings.from_parameters({})
TILTED = Pose((0.3, 0.1, 0.2), (0.1, 0.2, 0.3, 0.9))
CUBE = Mesh.box((0.1, 0.1, 0.1))
RICH = replace(
    PUSH,
    shape=Shape.from_mesh(PUSH.shape.mesh, 12_000),
    center_of_mass=np.zeros(3),
    inertia=np.diag([4e-4, 4e-4, 6e-4]),
    environment=(
        Plane((0, 0, -0.1), (0, 0.6, 0.8), name="ramp"),
        Box((0.1, 0.2, 0.3), TILTED),
        GridSolid(MeshSolid(CUBE.transformed(TILTED), name="rock"), 0.01, name="rock"),
        CloudSolid(*CUBE.sample(50)),
    ),
    friction=Friction(0.0, 0.0),
    manipulator=replace(
        PUSH.manipulator,
        max_force=7.0,
        radius=0.008,
        touch_regions=(TouchRegion(np.ones(3), 0.1),),
        approaches=(Approach(np.array([1.0, 0, 0]), 0.5),),
    ),
    start=Region(TILTED, 0.0, (0.1, 0.2, 0.3)),
    dynamics=Dynamics.QUASI_DYNAMIC,
    bounds=Bounds(min_position=np.array([-1, -np.inf, 0]), max_linear_velocity=np.array(0.5)),
    ranges=Ranges(mass=(0.3, 0.5), environment_friction=(0.0, 0.2), center_of_mass=0.005),
)
PLANAR = replace(
    PUSH,
    planar=True,
    shape=Shape.from_outline(Outline([(0, 0), (0, 0.1), (0.1, 0)]), 77),
    environment=(OutlineSolid(Outline([(-1, 0), (0, 0.01), (1, 0)], closed=False)),),
)
CLOUD = replace(PUSH, shape=Shape.from_points(np.vstack([CUBE.sample(200)[0] + 0.05, np.zeros(3)])))


def over_the_wire(message):
    return deserialize_message(serialize_message(message), type(message))


def read(goal, parameters=DEFAULTS):
    """As the worker receives it."""
    return pickle.loads(pickle.dumps(read_goal(over_the_wire(goal), parameters, lambda header: TILTED)))


def assert_same(ours, theirs):
    if is_dataclass(ours):
        assert type(ours) is type(theirs)
        for field in fields(ours):
            assert_same(getattr(ours, field.name), getattr(theirs, field.name))
    elif isinstance(ours, tuple):
        for pair in zip(ours, theirs, strict=True):
            assert_same(*pair)
    else:
        assert theirs == pytest.approx(ours, abs=1e-12)


@pytest.mark.parametrize("original", [PUSH, RICH, PLANAR, CLOUD], ids=["plain", "rich", "planar", "cloud"])
def test_a_request_comes_through_whole_whatever_the_defaults(original):
    unusual = {"mass": 9, "environment_friction": 2, "max_force": 1, "fingertip_radius": 0.1, "position_tolerance": 1}
    work = read(goal_message(original), Settings.from_parameters({f"defaults.{k}": v for k, v in unusual.items()}))
    assert_same(original, work.request())
    assert not work.cameras


def test_an_empty_goal_takes_the_defaults_of_a_task_file_and_the_cameras():
    work = read(PlanManipulation.Goal())
    assert_same(Request(start=Region(Pose()), goal=Region(Pose()), mass=DEFAULTS.defaults.mass), work.request())
    assert (work.cameras, work.frames, work.planner) == ((CameraTopics("points"),), 1, PlannerSettings())


def test_geometry_uses_the_cameras_only_when_asked():
    assert read(push(use_camera=True)).cameras == (CameraTopics("points"),)
    assert read(push(cameras=["wrist", "wrist"])).cameras == (CameraTopics("wrist"),)


def test_an_obstacle_is_placed_through_its_frame():
    goal = push()
    goal.environment[0].pose.header = Header(frame_id="shelf")
    assert_same(Plane(TILTED.position, TILTED.rotate((0, 0, 1))), read(goal).request().environment[0])


def assign(goal, path, value):
    *parents, last = path
    for step in parents:
        goal = goal[step] if isinstance(step, int) else getattr(goal, step)
    goal.__setitem__(last, value) if isinstance(last, int) else setattr(goal, last, value)


@pytest.mark.parametrize(
    ("path", "value", "words"),
    [
        (("start", "pose", "orientation", "w"), 0.0, "start: orientation"),
        (("object", "mass"), -1.0, "mass must be positive"),
        (("object", "points"), 10**9, "too large"),
        (("object", "geometry", "box"), Vector3(x=1.0, y=1.0, z=1.0), "a box and a mesh"),
        (("object", "geometry", "mesh", "triangles"), [], "object: the mesh has no triangles"),
        (("object", "geometry", "mesh", "vertices", 0, "x"), float("nan"), "not finite"),
        (("object", "geometry", "mesh", "vertices", 0, "x"), 1e154, "beyond"),
        (("object", "geometry"), msg.Geometry(polygon=[0.0, 0.0, 0.0, 1.0, 1.0, 0.0]), "needs a planar goal"),
        (("manipulator", "contacts", 0, "position", "x"), 1e155, r"contacts\[0\].position.x is 1e\+155"),
        (("environment",), [msg.Obstacle()], r"environment\[0\]: give either"),
        (("environment",), [msg.Obstacle()] * 2000, "2,000 entries in environment"),
        (("environment", 0, "name"), "x" * 1000, "characters in environment"),
        (("environment_friction",), [-1.0], "friction.environment"),
        (("goal_tolerance", "position"), [0.1, 0.1], "one number or three"),
        (("ranges", "mass"), [0.1], "ranges.mass"),
        (("bounds", "max_position"), [float("nan")], "bounds.max_position"),
        (("solver",), "ipopt", "solver"),
        (("time_limit",), -1.0, "time_limit"),
        (("frames",), 1000, "frames"),
    ],
)
def test_a_fault_is_refused_by_name(path, value, words):
    goal = push()
    assign(goal, path, value)
    with pytest.raises(InvalidInputError, match=words):
        read(goal)


def leaves(value, path=()):
    """The path to every number, string and flag of a message, with its present value."""
    if hasattr(value, "get_fields_and_field_types"):
        for name in value.get_fields_and_field_types():
            yield from leaves(getattr(value, name), (*path, name))
    elif isinstance(value, list | array.array | np.ndarray):
        for i in range(min(len(value), 4)):
            yield from leaves(value[i], (*path, i))
    else:
        yield path, value


@settings(max_examples=150)
@given(st.sampled_from([RICH, PLANAR, CLOUD]), st.data())
def test_any_goal_is_a_task_or_a_named_refusal(original, data):
    goal = over_the_wire(goal_message(original))
    for path, old in data.draw(st.lists(st.sampled_from(list(leaves(goal))), min_size=1, max_size=3)):
        if isinstance(old, bool | str | float):
            kind = {bool: st.booleans(), str: st.text("a/._ ~é", max_size=4)}.get(type(old), st.floats())
        else:
            kind = st.integers(0, 127)
        assign(goal, path, data.draw(kind))
    try:
        with np.errstate(all="ignore"):
            task, _ = pipeline.prepare(read(goal).request())
    except StocsError as error:
        assert error.status == Status.INVALID_TASK and error.message
    else:
        assert np.isfinite(task.body.shape.points).all() and np.isfinite(task.body.inertia).all()


def test_every_released_status_has_a_code_of_its_own_and_none_is_zero():
    assert len(set(CODES.values()) - {0}) == len(CODES) - len(NEAREST_RELEASED)
    assert len(set(MOVE_CODES.values()) - {0}) == len(Status)
    assert all(MOVE_CODES[status] == CODES[status] for status in CODES.keys() - NEAREST_RELEASED)
    assert read_status(CODES[Status.UNCLEAR_VIEW]) == Status.OBJECT_NOT_FOUND
    assert not read_plan(msg.Plan()).success


def test_a_plan_comes_through_whole():
    plan = pipeline.solve(PUSH, PlannerSettings(solver="sqp")).plan
    assert plan.success and plan.margins
    sent = replace(plan, margins=replace(plan.margins, upper_limits=()))  # the message has no field for them
    assert_same(sent, read_plan(over_the_wire(plan_message(plan, Header()))))


def read_move(goal, parameters=DEFAULTS):
    return pickle.loads(pickle.dumps(read_move_goal(over_the_wire(goal), parameters, lambda header: TILTED)))


def test_a_task_in_strokes_comes_through_whole_whatever_the_defaults():
    original = replace(
        RICH,
        steps=Request.steps,
        manipulator=replace(RICH.manipulator, contacts=(), balls=np.eye(3) / 50, stiffness=900.0),
        environment=(*RICH.environment, Box((0.1, 0.1, 0.1), name="cup", loose=True)),
        ranges=replace(RICH.ranges, start_position=0.0, pressure=0.5),
        max_strokes=3,
    )
    unusual = {"defaults.max_fall": 1, "defaults.tool_radius": 0.1, "robot.tool_frame": "flange"}
    asked = read_move(move_goal_message(original), Settings.from_parameters(unusual))
    assert_same(original, asked.work.request())
    assert asked.robot is None


@pytest.mark.parametrize("more", [{"hold": True, "move_neighbours": True}, {"graspable": Gripper(0.05, 0.01, 0.1)}])
def test_what_only_the_newest_action_can_say_comes_through_whole(more):
    environment = *PUSH.environment, Box((0.1, 0.1, 0.1), name="carton", movable=True)
    goal = Region(PUSH.goal.pose, [np.inf, 0.1, 0.01], [0.1, 0.1, np.inf])
    tool = Manipulator(radius=0.01, balls=[[0, 0, 0]])
    original = replace(
        PUSH, steps=Request.steps, manipulator=tool, environment=environment, goal=goal, max_strokes=3, **more
    )
    assert_same(original, read_move(move_goal_message(original)).work.request())


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"graspable": [msg.Gripper()]}, "opening must be from"),
        ({"within_goal": True}, "only with graspable"),
        ({"movable_obstacles": [msg.Obstacle(plane_normal=Vector3(z=1.0))]}, r"movable_obstacles\[0\]: only a box"),
    ],
)
def test_a_fault_in_what_the_newest_action_adds_is_refused_by_name(fields, words):
    with pytest.raises(InvalidInputError, match=words):
        read_move(ManipulateObject.Goal(**fields))


def test_two_poses_are_a_complete_goal_of_many_strokes():
    motion = read_move(MoveObject.Goal()).work.motion
    assert motion.max_strokes == 12 and motion.manipulator.balls.tolist() == [[0, 0, 0]]


def test_the_released_action_does_not_take_a_loose_thing_for_a_fixed_one():
    with pytest.raises(InvalidInputError, match="cup is loose"):
        goal_message(replace(PUSH, environment=(Box((0.1, 0.1, 0.1), name="cup", loose=True),)))


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"execute": True}, "needs a robot"),
        ({"execute": True, "free_tool": True}, "cannot go with free_tool"),
        ({"execute": True, "robot": msg.Robot(tool_frame="tip", urdf="<robot/>")}, "moves the running robot"),
        ({"speed_scale": 2.0}, "speed_scale"),
        ({"max_fall": [-1.0]}, "max_fall"),
        ({"max_strokes": 1000}, "max_strokes"),
        ({"loose_obstacles": [msg.Obstacle()]}, r"loose_obstacles\[0\]: give either"),
        ({"tool": msg.Tool(stiffness=float("nan"))}, "tool.stiffness"),
        ({"masks": ["a", "b"]}, "masks names 2 topics"),
    ],
)
def test_a_fault_of_a_move_goal_is_refused_by_name(fields, words):
    with pytest.raises(InvalidInputError, match=words):
        read_move(MoveObject.Goal(**fields))


def test_strokes_come_through_whole():
    plan = Plan(Status.SUCCESS, strokes=(straight_push(box_task(with_arm=True)),))
    received = read_stroke_plan(over_the_wire(stroke_plan_message(plan, Header())))
    sent_joints, joints = plan.strokes[0].joint_trajectory, received.strokes[0].joint_trajectory
    assert joints.times == pytest.approx(sent_joints.times, abs=1e-9)  # whole nanoseconds
    assert_same(
        replace(plan.strokes[0], joint_trajectory=replace(sent_joints, times=joints.times)), received.strokes[0]
    )


def test_a_controller_gets_what_joint_trajectory_controller_accepts():
    planned = JointTrajectory(("elbow",), [2, 3], [[0], [1]], [[0], [1e-6]], efforts=[[0], [4]])
    message = controller_trajectory(planned)
    assert message.header == Header() and [point.time_from_start.sec for point in message.points] == [0, 1]
    assert list(message.points[-1].velocities) == [0] and list(message.points[-1].effort) == [4]
