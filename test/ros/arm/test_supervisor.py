"""Goals that move the arm, and every reason to stop it, against a real action server over DDS.

The node and its worker are real. In most tests the worker swings the arm instead of planning, which would take seconds.
"""

import os
import signal
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import worker_jobs
from action_msgs.msg import GoalStatus
from lifecycle_msgs.msg import Transition
from ros_rig import MoveCode, Rig, push
from sensor_msgs.msg import Image, PointCloud2

from benchmarks.soak.cell import CAMERA, CAMERA_TOPIC, GOAL, PARAMETERS, SIZE, START, TASK, FaultyCell, move_goal
from stocs_msgs.msg import Body
from stocs_ros.perception.capture.decode import decode_cloud
from stocs_ros.robot.example import READY
from stocs_ros.robot.kinematics import Kinematics
from stocs_ros.ros.conversions.messages import mask_message
from stocs_ros.ros.demo.simulated_cell import SimulatedCamera
from stocs_ros.simulation.arm_cell import MountedCamera
from stocs_ros.simulation.camera import look_at
from stocs_ros.simulation.perturbation import Perturbation

NODE = (
    "import sys, worker_jobs; from stocs_ros.ros.server import node; from stocs_ros.ros.workers import move_jobs;"
    "move_jobs.run_loop = worker_jobs.swing_or_loop; node.serve(sys.argv[1:])"
)
# Wall times are patient enough for a busy machine. The others are on the cell's clock.
PATIENT = {"spare_worker": False, "camera_timeout": 60, "robot.timeout": 60, "transform_timeout": 60}
PATIENT |= {"safety.watch_timeout": 60, "safety.stop_timeout": 60, "planner.time_limit": 120}
PATIENT |= {"safety.pause_timeout": 10}
PATIENT |= {"planner.solver": "sqp"}


@pytest.fixture(scope="module")
def arm_rig(ros):
    with Rig(start=False) as rig:
        path = os.pathsep.join([str(Path(worker_jobs.__file__).parent), os.environ.get("PYTHONPATH", "")])
        command = [sys.executable, "-c", NODE, *rig.ros_arguments, *rig.flags(PARAMETERS | PATIENT)]
        rig.server = rig.spawn(command, env=os.environ | {"PYTHONPATH": path})
        rig.until(rig.move_action.server_is_ready)
        rig.cell = FaultyCell(rig.executor, own_clock=True, namespace=rig.namespace)
        yield rig
        rig.cell.close()


@pytest.fixture
def rig(arm_rig):
    arm_rig.cell.reset()
    rested = arm_rig.cell.time + 0.3
    arm_rig.until(lambda: arm_rig.cell.time > rested)
    return arm_rig


@pytest.fixture
def wrist_camera(rig):
    """Its topic. It takes the fixed camera's place, and has the rod's tip in view."""
    flange = Kinematics(TASK.robot).link_poses(np.array(list(READY.values())))["flange"]
    pose = flange.inverse() @ look_at((0.52, 0.07, 0.52), START.position)
    fixed, unmounted = rig.cell.cameras, rig.cell.cell.cameras
    mounted = MountedCamera(replace(unmounted[0].camera, pose=pose), "flange")
    camera = SimulatedCamera("wrist_camera", mounted, namespace=rig.namespace)
    rig.cell.cameras, rig.cell.cell.cameras = [camera], [mounted]
    rig.cell.stir()
    view = rig.cell.frames()[0].capture
    assert np.nanmax(view.camera.apply(view.points)[..., 2]) > 0.3
    yield camera.topic
    rig.cell.cameras, rig.cell.cell.cameras = fixed, unmounted
    camera.destroy_node()


def swing(**fields):
    return move_goal(execute=True, object=Body(mass=worker_jobs.SWING), **fields)


def swinging(rig):
    sent = rig.send(swing())
    rig.until(lambda: rig.cell.cell.joints()["joint_1"] > 0.005 or sent.ending.done())
    assert not sent.ending.done(), sent.result.message
    return sent


def assert_stopped(rig, sent, code, words=""):
    assert sent.result.code == code and words in sent.result.message, sent.result.message
    rig.until(lambda: not rig.cell.cell.is_moving())
    assert rig.cell.cell.joints()["joint_1"] < 1.0  # of 2.5 rad


def assert_arrived(rig):
    distance, angle = rig.cell.cell.recording().error_from(GOAL)
    assert distance < 0.01 and angle < 0.09 and not rig.cell.cell.collision


def test_nothing_moves_unless_both_the_parameter_and_the_goal_ask(rig):
    before = rig.cell.controller.accepted
    assert rig.set("allow_execution", False).successful
    refusal = rig.ask(move_goal(execute=True))
    assert rig.set("allow_execution", True).successful
    assert refusal.code == MoveCode.EXECUTION_DISABLED and "allow_execution" in refusal.message
    planned = rig.ask(move_goal())
    assert planned.plan.valid and planned.plan.strokes[0].joint_trajectory.joint_names == list(READY), planned.message
    assert rig.cell.controller.accepted == before
    assert rig.cell.cell.joints() == pytest.approx(READY, abs=1e-3)


def test_the_behaviour_tree_has_the_arm_move_the_box(rig):
    example = Path(__file__).parents[3] / "examples/behaviour_tree.py"
    status, output = rig.run(sys.executable, example, "--start", *START.position, "--goal", *GOAL.position)
    assert status == 0 and "moving, 1 stroke(s) sent" in output, output
    assert_arrived(rig)


def test_a_camera_on_the_wrist_serves_and_the_rod_in_its_view_is_no_obstacle(rig, wrist_camera):
    sent = rig.send(move_goal(execute=True, cameras=[wrist_camera])).reach("moving")
    environment = decode_cloud(rig.receive(PointCloud2, "stocs_planner/environment", lambda cloud: cloud.width))
    assert environment[..., 2].max() < 0.02
    assert sent.result.code == MoveCode.SUCCESS, sent.result.message
    assert_arrived(rig)


def test_a_mask_is_heeded_until_the_first_stroke_and_not_needed_after(rig):
    points, masks = rig.cell.cell.capture()[0].capture.points, rig.node.create_publisher(Image, "box_mask", 1)
    on_box = (np.abs(CAMERA.camera.pose.apply(points) - START.position) < SIZE / 2 + 0.003).all(axis=-1)
    mask = np.zeros_like(on_box)
    segmenter = rig.node.create_subscription(
        Image, CAMERA_TOPIC, lambda frame: masks.publish(mask_message(mask, frame.header)), 1
    )
    goal = move_goal(execute=True, cameras=[CAMERA_TOPIC], masks=["box_mask"])
    refusal = rig.ask(goal)
    assert refusal.code == MoveCode.OBJECT_NOT_FOUND and "mask" in refusal.message, refusal.message
    mask[on_box] = True
    sent = rig.send(goal).reach("moving")
    rig.node.destroy_subscription(segmenter)
    assert sent.result.code == MoveCode.SUCCESS, sent.result.message


def test_an_object_that_is_taken_away_stops_the_stroke(rig):
    sent = rig.send(move_goal(execute=True)).reach("moving")
    rig.cell.fault = "object taken"
    assert sent.result.code == MoveCode.OBJECT_LOST, sent.result.message
    assert any(feedback.stage == "retreating" and feedback.message for feedback in sent.feedback)
    assert len(sent.result.plan.strokes) == 1 and sent.result.tracked_pose.header.frame_id == "world"


def test_a_push_against_an_object_that_is_stuck_is_given_up(rig):
    rig.cell.reset(Perturbation(mass=100))
    result = rig.ask(move_goal(execute=True))
    assert result.code == MoveCode.CONTROLLER_ABORTED and "PATH_TOLERANCE_VIOLATED" in result.message, result.message
    assert len(result.plan.strokes) == 1


def test_strokes_that_move_nothing_end_the_goal(rig):
    rig.set("move.stalled_strokes", 1)
    rig.cell.fault = "pretends"
    result = rig.ask(move_goal(execute=True))
    rig.set("move.stalled_strokes", 5)
    assert result.code == MoveCode.NO_PROGRESS, result.message
    assert result.plan.strokes and not result.plan.valid


def test_a_cancel_stops_the_arm_although_the_worker_is_frozen(rig):
    sent = swinging(rig)
    (worker,) = rig.signal_workers(signal.SIGSTOP, ready=False)
    sent.handle.cancel_goal_async()
    assert_stopped(rig, sent, MoveCode.CANCELLED)
    assert sent.state == GoalStatus.STATUS_CANCELED and rig.cell.controller.cancelled_at
    worker.resume()


def test_a_newer_goal_of_either_action_stops_the_arm(rig):
    sent = swinging(rig)
    assert rig.ask(push()).code == MoveCode.SUCCESS
    assert_stopped(rig, sent, MoveCode.PREEMPTED)


def test_deactivation_stops_the_arm(rig):
    sent = swinging(rig)
    assert rig.transition(Transition.TRANSITION_DEACTIVATE)
    assert_stopped(rig, sent, MoveCode.NOT_ACTIVE, "deactivated")
    assert rig.transition(Transition.TRANSITION_ACTIVATE)


def test_withdrawing_the_parameter_stops_the_arm(rig):
    sent = swinging(rig)
    rig.set("allow_execution", False)
    assert_stopped(rig, sent, MoveCode.EXECUTION_DISABLED)
    rig.set("allow_execution", True)


@pytest.mark.parametrize(
    ("fault", "code", "words"),
    [
        ("stale joints", MoveCode.STALE_JOINTS, "joint_states"),
        ("silent camera", MoveCode.STALE_CLOUD, "gone silent"),
        ("frozen camera", MoveCode.STALE_CLOUD, "gone silent"),
        ("aborts", MoveCode.CONTROLLER_ABORTED, "(PATH_TOLERANCE_VIOLATED): joint_2 lags"),
        ("falls silent", MoveCode.CONTROLLER_LOST, "no feedback"),
        ("paused", MoveCode.CONTROLLER_ABORTED, "the arm is paused"),
    ],
)
def test_each_fault_stops_the_arm_with_its_own_code(rig, fault, code, words):
    sent = swinging(rig)
    if fault == "paused":
        rig.set("safety.pause_timeout", 0.5)
    rig.cell.fault = fault
    assert_stopped(rig, sent, code, words)
    rig.set("safety.pause_timeout", PATIENT["safety.pause_timeout"])
    assert sent.state == GoalStatus.STATUS_ABORTED
    assert sent.feedback[-1].stage.startswith(f"aborted: {code} ") and sent.feedback[-1].message == sent.result.message


def test_a_second_publisher_of_the_joints_stops_the_arm(rig):
    sent = swinging(rig)
    rig.cell.fault = "second publisher"
    assert_stopped(rig, sent, MoveCode.STALE_JOINTS, "joint_states contradicts itself")
    rig.cell.fault = ""
    rig.cell.time += 3  # beyond the doubt that is left


def test_a_clock_that_jumps_back_is_named(rig):
    rig.cell.time += 20
    sent = swinging(rig)
    rig.cell.time -= 15
    assert_stopped(rig, sent, MoveCode.STALE_CLOUD, "clock jumped back by 15.0 s")
    rig.cell.time += 15


def test_feedback_goes_on_while_the_loop_has_nothing_new_to_say(rig):
    sent = swinging(rig)
    count = len(sent.feedback)
    rig.until(lambda: len(sent.feedback) > count + 1 or sent.ending.done())
    sent.handle.cancel_goal_async()
    assert_stopped(rig, sent, MoveCode.CANCELLED)


def test_a_stop_ends_the_motion_although_the_controller_sends_no_result(rig):
    rig.cell.fault = "loses results"
    rig.set("safety.controller_silence", 60)
    result = rig.ask(swing(max_strokes=worker_jobs.STOPS))
    rig.set("safety.controller_silence", 1)
    assert result.code == MoveCode.SUCCESS and not rig.cell.cell.is_moving(), result.message


def test_a_controller_that_is_restarted_is_lost_to_its_goal(rig):
    sent = swinging(rig)
    rig.cell.restart_controller()
    assert_stopped(rig, sent, MoveCode.CONTROLLER_LOST)


def test_an_arm_that_is_out_of_touch_is_not_said_to_have_stopped(rig):
    sent = swinging(rig)
    rig.cell.fault = "out of touch"
    assert sent.result.code == MoveCode.STALE_JOINTS and "may finish its motion" in sent.result.message


def test_a_controller_that_rejects_is_named(rig):
    rig.cell.fault = "rejects"
    assert_stopped(rig, rig.send(swing()), MoveCode.CONTROLLER_REJECTED, "follow_joint_trajectory")


def test_a_controller_that_will_not_stop_is_reported_above_all(rig):
    sent = swinging(rig)
    rig.set("safety.stop_timeout", 0.5)
    rig.cell.fault = "ignores cancels"
    sent.handle.cancel_goal_async()
    assert sent.result.code == MoveCode.ARM_NOT_STOPPED and "cancelled by a client" in sent.result.message
    rig.set("safety.stop_timeout", 60)


def test_a_motion_that_starts_elsewhere_is_not_sent(rig):
    before = rig.cell.controller.accepted
    assert rig.ask(swing(max_fall=[0.03])).code == MoveCode.ARM_DISPLACED
    assert rig.cell.controller.accepted == before


def test_an_absent_controller_is_named(rig):
    rig.set("robot.controller", "nobody/follow_joint_trajectory")
    rig.set("robot.timeout", 0.5)
    result = rig.ask(move_goal(execute=True))
    rig.set("robot.controller", "joint_trajectory_controller/follow_joint_trajectory")
    rig.set("robot.timeout", 60)
    assert result.code == MoveCode.NO_CONTROLLER and f"{rig.namespace}/nobody" in result.message


def test_a_worker_that_stops_watching_stops_the_arm(rig):
    sent = swinging(rig)
    (worker,) = rig.signal_workers(signal.SIGSTOP, ready=False)
    rig.set("safety.watch_timeout", 0.3)
    assert_stopped(rig, sent, MoveCode.WORKER_FAILED, "watch_timeout")
    worker.resume()
    rig.set("safety.watch_timeout", 60)


def test_a_worker_that_dies_stops_the_arm(rig):
    sent = swinging(rig)
    rig.signal_workers(signal.SIGKILL, ready=False)
    assert_stopped(rig, sent, MoveCode.WORKER_FAILED, "signal 9")


def test_shutdown_stops_the_arm(rig):
    """Last, since it ends the node."""
    sent = swinging(rig)
    rig.server.terminate()
    assert_stopped(rig, sent, MoveCode.SHUT_DOWN)
    assert rig.stop(rig.server, 0) == 0
