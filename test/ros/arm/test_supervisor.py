"""Every reason to stop a moving arm, against a real action server over DDS.

The node and its worker are real, but the worker swings the arm instead of planning, which would take seconds a test.
"""

import os
import signal
import sys
from pathlib import Path

import pytest
import worker_jobs
from action_msgs.msg import GoalStatus
from lifecycle_msgs.msg import Transition
from ros_rig import MoveCode, Rig, push

from benchmarks.soak.cell import PARAMETERS, FaultyCell, move_goal
from stocs_ros.robot.example import READY

NODE = (
    "import sys, worker_jobs; from stocs_ros.ros.server import node; from stocs_ros.ros.workers import move_jobs;"
    "move_jobs.run_loop = worker_jobs.swing_arm; node.serve(sys.argv[1:])"
)
# Wall times are patient enough for a busy machine. The others are on the cell's clock.
PATIENT = {"spare_worker": False, "camera_timeout": 60, "robot.timeout": 60, "transform_timeout": 60}
PATIENT |= {"safety.watch_timeout": 60, "safety.stop_timeout": 60, "planner.time_limit": 120}


@pytest.fixture(scope="module")
def arm_rig(ros):
    with Rig(start=False) as rig:
        path = os.pathsep.join([str(Path(worker_jobs.__file__).parent), os.environ.get("PYTHONPATH", "")])
        command = [sys.executable, "-c", NODE, *rig.ros_arguments, *rig.flags(PARAMETERS | PATIENT)]
        rig.server = rig.spawn(command, env=os.environ | {"PYTHONPATH": path})
        rig.until(rig.move_action.server_is_ready)
        rig.cell = FaultyCell(rig.executor, own_clock=True, namespace=rig.namespace)
        yield rig
        for node in rig.cell.nodes:
            node.destroy_node()


@pytest.fixture
def rig(arm_rig):
    arm_rig.cell.reset()
    rested = arm_rig.cell.time + 0.3
    arm_rig.until(lambda: arm_rig.cell.time > rested)
    return arm_rig


def swinging(rig):
    sent = rig.send(move_goal(execute=True))
    rig.until(lambda: rig.cell.cell.joints()["joint_1"] > 0.005 or sent.ending.done())
    assert not sent.ending.done(), sent.result.message
    return sent


def assert_stopped(rig, sent, code, words=""):
    assert sent.result.code == code and words in sent.result.message, sent.result.message
    rig.until(lambda: not rig.cell.cell.is_moving())
    assert rig.cell.cell.joints()["joint_1"] < 1.0  # of 2.5 rad


def test_nothing_moves_unless_both_the_parameter_and_the_goal_ask(rig):
    before = rig.cell.controller.accepted
    assert rig.set("allow_execution", False).successful
    refusal = rig.ask(move_goal(execute=True))
    assert rig.set("allow_execution", True).successful
    assert refusal.code == MoveCode.EXECUTION_DISABLED and "allow_execution" in refusal.message
    assert rig.ask(move_goal(time_limit=1.0)).code in (MoveCode.SUCCESS, MoveCode.TIMEOUT)
    assert rig.cell.controller.accepted == before
    assert rig.cell.cell.joints() == pytest.approx(READY, abs=1e-3)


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
    ],
)
def test_each_fault_stops_the_arm_with_its_own_code(rig, fault, code, words):
    sent = swinging(rig)
    rig.cell.fault = fault
    assert_stopped(rig, sent, code, words)
    assert sent.state == GoalStatus.STATUS_ABORTED


def test_a_controller_that_rejects_is_named(rig):
    rig.cell.fault = "rejects"
    assert_stopped(rig, rig.send(move_goal(execute=True)), MoveCode.CONTROLLER_REJECTED, "follow_joint_trajectory")


def test_a_controller_that_will_not_stop_is_reported_above_all(rig):
    sent = swinging(rig)
    rig.set("safety.stop_timeout", 0.5)
    rig.cell.fault = "ignores cancels"
    sent.handle.cancel_goal_async()
    assert sent.result.code == MoveCode.ARM_NOT_STOPPED and "cancelled by a client" in sent.result.message
    rig.set("safety.stop_timeout", 60)


def test_a_motion_that_starts_elsewhere_is_not_sent(rig):
    before = rig.cell.controller.accepted
    assert rig.ask(move_goal(execute=True, max_fall=[0.03])).code == MoveCode.ARM_DISPLACED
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
