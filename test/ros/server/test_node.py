"""The lifecycle, and the ways in which the node's process can end."""

import signal

import pytest
from lifecycle_msgs.msg import Transition
from ros_rig import STOCS, Code, Rig, has_ended, push, waiting


def test_the_node_starts_itself(rig):
    assert rig.state == "active"


def test_a_managed_node_follows_its_lifecycle_and_survives_invalid_transitions(ros):
    with Rig(autostart=False, spare_worker=False, camera_timeout=120) as rig:
        assert rig.state == "unconfigured" and not rig.server.children()
        assert not rig.transition(Transition.TRANSITION_ACTIVATE)
        assert not rig.transition(200)
        assert rig.transition(Transition.TRANSITION_CONFIGURE)
        assert rig.ask(push()).code == Code.NOT_ACTIVE

        assert rig.transition(Transition.TRANSITION_ACTIVATE)
        assert not rig.transition(Transition.TRANSITION_CLEANUP)
        assert rig.ask(push()).code == Code.SUCCESS
        running = rig.send(waiting()).reach("capturing")
        assert rig.transition(Transition.TRANSITION_DEACTIVATE)
        assert running.result.code == Code.NOT_ACTIVE

        assert rig.transition(Transition.TRANSITION_CLEANUP)
        assert rig.state == "unconfigured" and not rig.server.children()
        assert rig.transition(Transition.TRANSITION_UNCONFIGURED_SHUTDOWN)
        assert rig.state == "finalized"


@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL], ids=lambda ending: ending.name)
def test_no_process_outlives_the_node_even_if_its_worker_hangs(ros, ending):
    with Rig() as rig:
        rig.until(rig.action.server_is_ready)
        rig.signal_workers(signal.SIGSTOP)
        sent = rig.send(push()).reach("preparing")
        children = rig.server.children(recursive=True)
        rig.server.send_signal(ending)
        rig.until(lambda: rig.server.poll() is not None and all(map(has_ended, children)))
        rig.processes.remove(rig.server)
        if ending != signal.SIGKILL:
            assert rig.server.returncode == 0
            assert sent.result.code == Code.NOT_ACTIVE


def test_a_spare_takes_over_from_a_worker_that_does_not_answer_a_cancel(ros):
    with Rig() as rig:
        both = rig.diagnosis("worker", lambda status: " " in status.values[0].value)[1]["process_ids"].split()
        first = next(child for child in rig.server.children() if child.pid == int(both[0]))
        first.suspend()
        stuck = rig.send(push()).reach("preparing")
        stuck.handle.cancel_goal_async()
        assert stuck.result.code == Code.CANCELLED
        served = rig.send(push())
        assert served.result.code == Code.SUCCESS
        assert "waiting for a worker" not in [progress.stage for progress in served.feedback]


@pytest.mark.parametrize("parameter", ["planner.solver:=ipopt", "defaults.mass:=-2.0"])
def test_a_bad_parameter_at_start_is_named(ros, parameter):
    with Rig(start=False) as rig:
        status, output = rig.run(*STOCS, "serve", "--ros-args", "-p", parameter)
    assert status == 2 and f"parameter {parameter.partition(':')[0]} must be" in output and "Traceback" not in output
