"""Goals, through a node in another process."""

import signal
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from action_msgs.msg import GoalStatus
from geometry_msgs.msg import TransformStamped
from nav_msgs.msg import Path as PathMessage
from rcl_interfaces.srv import DescribeParameters
from ros_rig import PUSH, Code, has_ended, push, waiting
from scipy.spatial.transform import Rotation
from shape_msgs.msg import MeshTriangle
from std_msgs.msg import Header
from tf2_msgs.msg import TFMessage
from trajectory_msgs.msg import MultiDOFJointTrajectory
from visualization_msgs.msg import Marker, MarkerArray

from stocs_msgs.msg import Plan
from stocs_ros.geometry.mesh import Mesh
from stocs_ros.geometry.pose import Pose
from stocs_ros.geometry.shape import Shape
from stocs_ros.model.manipulator import Manipulator, ManipulatorContact
from stocs_ros.model.task import Friction, Region
from stocs_ros.ros.conversions.messages import read_pose, read_vector, transform_message
from stocs_ros.ros.session import LATCHED

G = 9.81


def total(contacts):
    return sum(read_vector(contact.force) for contact in contacts)


@pytest.mark.parametrize("solver", ["snopt", "sqp"])
def test_a_sliding_box_needs_mu_times_the_normal_force(rig, solver):
    frictionless_finger = replace(PUSH, friction=Friction(environment=0.3, manipulator=0.0))
    sent = rig.send(push(frictionless_finger, solver=solver))
    assert (sent.result.code, sent.state) == (Code.SUCCESS, GoalStatus.STATUS_SUCCEEDED), sent.result.message
    plan = sent.result.plan
    assert plan.valid and plan.stats.solver == solver and plan.header.frame_id == "world"
    moving = [step for step in plan.steps if step.velocity.linear.x > 0.02]
    assert moving
    for step in moving:
        assert total(step.manipulator_contacts)[0] == pytest.approx(0.3 * 0.4 * G, rel=0.02)
        assert total(step.environment_contacts)[2] == pytest.approx(0.4 * G, rel=0.01)
    assert "preparing" in [progress.stage for progress in sent.feedback]


def test_the_force_that_tips_a_box_balances_its_weight_about_the_edge(rig):
    half, height, finger, turn = 0.03, 0.2, 0.18, Rotation.from_rotvec([0, 0.04, 0])
    edge = np.array([half, 0, 0])
    tip = replace(
        PUSH,
        shape=Shape.from_mesh(Mesh.box((2 * half, 0.1, height))),
        friction=Friction(environment=0.8, manipulator=0.0),
        manipulator=Manipulator((ManipulatorContact((-half, 0, finger - height / 2), (1, 0, 0)),)),
        start=Region(Pose((0, 0, height / 2))),
        goal=Region(Pose(edge + turn.apply([-half, 0, height / 2]), turn.as_quat()), 0.001, 0.002),
    )
    result = rig.ask(push(tip))
    assert result.code == Code.SUCCESS, result.message
    last = result.plan.steps[-1]
    angle = read_pose(last.pose).rotation.as_rotvec()[1]
    lever = half * np.cos(angle) - height / 2 * np.sin(angle)  # m g half / finger, as the angle goes to zero
    assert np.linalg.norm(total(last.manipulator_contacts)) == pytest.approx(0.4 * G * lever / finger, rel=0.03)


def test_a_late_subscriber_gets_the_plan_in_every_form(rig):
    plan = rig.ask(push()).plan
    assert rig.receive(Plan, "stocs_planner/plan") == plan
    assert [pose.pose for pose in rig.receive(PathMessage, "stocs_planner/path").poses] == [s.pose for s in plan.steps]
    end = rig.receive(MultiDOFJointTrajectory, "stocs_planner/trajectory").points[-1]
    assert (end.transforms[0].translation.x, end.time_from_start.nanosec) == (plan.steps[-1].pose.position.x, 4e8)
    markers = rig.receive(MarkerArray, "stocs_planner/markers", lambda m: "4 steps, sqp" in m.markers[-1].text).markers
    assert markers[0].action == Marker.DELETEALL
    assert {"object", "contacts", "contact_forces", "manipulator_forces"} <= {marker.ns for marker in markers}
    rig.receive(MarkerArray, "stocs_planner/playback", lambda m: any(one.pose.position.x > 0.03 for one in m.markers))
    assert rig.diagnosis("last result", lambda status: status.message == "success")


def test_a_failed_plan_withdraws_the_last_but_a_refused_goal_does_not(rig):
    plan = rig.ask(push()).plan
    assert rig.ask(push(dynamics="fast")).code == Code.INVALID_TASK
    assert rig.receive(Plan, "stocs_planner/plan") == plan
    sunk = rig.send(push(replace(PUSH, goal=Region(Pose((0.04, 0, 0))))))
    assert (sunk.result.code, sunk.state) == (Code.GOAL_IN_COLLISION, GoalStatus.STATUS_ABORTED)
    assert not rig.receive(Plan, "stocs_planner/plan").valid
    assert not rig.receive(PathMessage, "stocs_planner/path").poses


def test_poses_may_be_given_in_any_known_frame(rig, change):
    mount = transform_message(Pose((1, 2, 0.02)))
    transform = TransformStamped(header=Header(frame_id="world"), child_frame_id="tray", transform=mount)
    rig.node.create_publisher(TFMessage, "/tf_static", LATCHED).publish(TFMessage(transforms=[transform]))
    goal = push()
    for stamped in goal.start, goal.goal:
        stamped.header.frame_id, stamped.pose.position.z = "tray", 0.0
    assert read_vector(rig.ask(goal).plan.steps[-1].pose.position) == pytest.approx([1.04, 2, 0.02], abs=0.0011)

    change("transform_timeout", 0.1)
    goal.goal.header.frame_id = "shelf"
    result = rig.ask(goal)
    assert result.code == Code.NO_TRANSFORM and "shelf" in result.message


def test_bad_goals_are_named_and_leave_the_running_goal_alone(rig):
    running = rig.send(waiting()).reach("capturing")
    not_a_number, broken_mesh = push(), push()
    not_a_number.goal.pose.position.y = float("nan")
    broken_mesh.object.geometry.mesh.triangles[0] = MeshTriangle(vertex_indices=np.array([0, 1, 99], np.uint32))
    for goal, words in [
        (not_a_number, "goal.pose.position.y is nan"),
        (broken_mesh, "names vertex 99"),
        (push(steps=10**6), "steps must be from 1"),
        (push(time_limit=float("inf")), "time_limit is inf"),
        (push(cameras=["../../etc"]), "not a valid topic name"),
    ]:
        result = rig.ask(goal)
        assert result.code == Code.INVALID_TASK and words in result.message
    running.handle.cancel_goal_async()
    assert (running.result.code, running.state) == (Code.CANCELLED, GoalStatus.STATUS_CANCELED)


def test_a_goal_is_cancelled_while_snopt_works(rig, change):
    change("planner.oracle", "all")
    cloud = Shape.from_points(*PUSH.shape.mesh.sample(1500))
    turned = Region(Pose((0.04, 0.01, 0.02), Rotation.from_rotvec([0, 0, 0.6]).as_quat()))
    sent = rig.send(push(replace(PUSH, shape=cloud, goal=turned, steps=10), solver="snopt")).reach("preparing")
    rig.diagnosis("worker", lambda status: status.message == "planning")
    sent.handle.cancel_goal_async()
    assert (sent.result.code, sent.state) == (Code.CANCELLED, GoalStatus.STATUS_CANCELED)
    change("planner.oracle", "tamvo")
    assert rig.ask(push()).code == Code.SUCCESS


def test_a_new_goal_preempts_the_running_one(rig):
    first = rig.send(waiting()).reach("capturing")
    assert rig.ask(push()).code == Code.SUCCESS
    assert (first.result.code, first.state) == (Code.PREEMPTED, GoalStatus.STATUS_ABORTED)


def test_queued_goals_wait_their_turn_and_can_be_cancelled_or_time_out(rig, change):
    change("goal_policy", "queue")
    change("max_queued_goals", 2)
    first = rig.send(waiting()).reach("capturing")
    late = rig.ask(push(time_limit=0.2))
    assert late.code == Code.TIMEOUT and "0.2 s" in late.message
    second, third = (rig.send(push()).reach("queued") for _ in range(2))
    assert "queue is full" in rig.ask(push()).message
    second.handle.cancel_goal_async()
    assert second.result.code == Code.CANCELLED
    assert not first.ending.done() and not third.ending.done()
    first.handle.cancel_goal_async()
    assert third.result.code == Code.SUCCESS


def test_the_time_limit_holds_against_a_hung_worker_which_is_then_replaced(rig):
    (frozen,) = rig.signal_workers(signal.SIGSTOP)
    result = rig.ask(push(time_limit=0.5))
    assert result.code == Code.TIMEOUT and not result.plan.valid
    assert rig.ask(push()).code == Code.SUCCESS
    assert has_ended(frozen)


def test_a_crash_fails_only_its_own_goal(rig, change):
    change("goal_policy", "queue")
    (worker,) = rig.signal_workers(signal.SIGSTOP)
    doomed, next_one = rig.send(push()).reach("preparing"), rig.send(push())
    worker.send_signal(signal.SIGKILL)
    assert doomed.result.code == Code.WORKER_FAILED and "signal 9" in doomed.result.message
    assert next_one.result.code == Code.SUCCESS


def test_a_worker_over_its_memory_limit_fails_only_its_own_goal(rig, change):
    assert rig.ask(push()).code == Code.SUCCESS
    change("worker_memory_limit", float(rig.diagnosis("worker")[1]["memory_gb"]) + 0.1)
    greedy = push()
    greedy.object.points = 4_000_000
    result = rig.ask(greedy)
    assert result.code == Code.WORKER_FAILED and "memory" in result.message
    change("worker_memory_limit", 8)
    assert rig.ask(push()).code == Code.SUCCESS


def test_parameters_are_described_validated_and_used(rig, change):
    request = DescribeParameters.Request(names=["defaults.mass"])
    (mass,) = rig.call(DescribeParameters, "describe_parameters", request).descriptors
    assert "kg" in mass.description and mass.floating_point_range[0].to_value == 1e5
    for name, value in [
        ("defaults.mass", -1.0),
        ("defaults.mass", -1),
        ("defaults.steps", "many"),
        ("frames", "3"),
        ("frames", True),
        ("frames", 3.0),
        ("camera_timeout", "1.5"),
        ("masks", ["one", "too_many"]),
        ("planner.solver", "ipopt"),
        ("cameras", ["not a topic"]),
        ("cameras", None),
        ("planning_frame", ""),
        ("autostart", False),
    ]:
        result = rig.set(name, value)
        assert not result.successful and name in result.reason

    change("defaults.mass", 2)
    goal = push()
    goal.object.mass = 0.0
    last = rig.ask(goal).plan.steps[-1]
    assert total(last.environment_contacts + last.manipulator_contacts)[2] == pytest.approx(2 * G, rel=0.01)


def test_a_goal_has_no_say_in_which_files_are_written(rig, change, tmp_path):
    change("save_directory", str(tmp_path / "saved"))
    goal = push()
    goal.environment[0].name = "../escaped"
    assert Path(rig.ask(goal).task_file).parent == tmp_path / "saved"
    assert all(path.name.startswith("goal-") for path in (tmp_path / "saved").iterdir())
    assert [path.name for path in tmp_path.iterdir()] == ["saved"]


def test_a_goal_that_cannot_be_saved_is_still_planned(rig, change, tmp_path):
    (tmp_path / "file").touch()
    change("save_directory", str(tmp_path / "file" / "folder"))
    result = rig.ask(push())
    assert (result.code, result.task_file) == (Code.SUCCESS, "")


def test_a_cancel_is_served_while_a_goal_with_a_fine_mesh_is_still_being_read(rig):
    running = rig.send(waiting()).reach("capturing")
    fine = push(dynamics="refused once it has been read")
    fine.object.geometry.mesh.triangles *= 25_000
    acceptance = rig.action.send_goal_async(fine)
    running.handle.cancel_goal_async()
    assert running.result.code == Code.CANCELLED and not acceptance.done()
    assert rig.wait(rig.wait(acceptance).get_result_async()).result.code == Code.INVALID_TASK
