"""Live goals over DDS. The test is the camera, and moves things about on the table that it shows."""

import json
import secrets
import signal
import subprocess
import sys
from dataclasses import replace

import pytest
from action_msgs.msg import GoalStatus
from rclpy.qos import QoSProfile
from ros_rig import PATIENCE, STOCS, Code, Rig, push
from tabletop import TABLE, box, can, request_for, view

from stocs_msgs import msg
from stocs_ros.files.task_file import write_request
from stocs_ros.model.manipulator import Manipulator, ManipulatorContact
from stocs_ros.perception.capture.frames import seconds
from stocs_ros.ros.sensors.camera_driver import CameraDriver

SIZE = (0.08, 0.1, 0.06)
PATCH = Manipulator(tuple(ManipulatorContact((-0.04, y, -0.015), (1, 0, 0)) for y in (-0.015, 0.015)))
REQUEST = request_for(box(SIZE), move=(0.12, 0, 0), manipulator=PATCH, steps=4)


def frame(*meshes):
    return view([TABLE, *meshes], width=320, height=240)


class Cell:
    """Streams a scene at 20 Hz, which is faster than the node plans, and keeps every plan."""

    def __init__(self, rig):
        self.rig, self.plans, self.stamps, self.cloud = rig, [], [], None
        self.topic = f"cell_{secrets.token_hex(4)}"  # or the node would still hold the last test's frame
        self.driver = CameraDriver(rig.node, self.topic, QoSProfile(depth=1), "cell_optical", "world", frame().camera)
        self.subscription = rig.node.create_subscription(msg.Plan, "stocs_planner/plan", self.plans.append, 100)
        rig.node.create_timer(0.05, self.publish)
        self.show(box(SIZE))

    def publish(self):
        if self.cloud:
            self.driver.publish(self.cloud)
            self.stamps.append(seconds(self.cloud.header.stamp))

    def show(self, *meshes):
        self.cloud = self.driver.cloud(frame(*meshes).points.astype("f4"))

    def start(self):
        self.sent = self.rig.send(push(REQUEST, live=True, solver="", cameras=[self.topic]))
        return self.next_plan(Code.SUCCESS)

    def next_plan(self, code, x=None):
        def wanted(plan):
            return plan.code == code and (x is None or abs(plan.steps[0].pose.position.x - x) < 0.004)

        self.plans.clear()
        self.rig.until(lambda: any(map(wanted, self.plans)) or self.sent.ending.done())
        assert not self.sent.ending.done(), self.sent.result.message
        return next(filter(wanted, self.plans))


@pytest.fixture
def cell(rig, change):
    for name in "patience", "camera_silence", "replan_time_limit":
        change(f"live.{name}", PATIENCE)
    yield (cell := Cell(rig))
    rig.node.destroy_subscription(cell.subscription)


def test_plans_follow_the_object_until_it_arrives(cell):
    first = cell.start()
    assert first.valid and first.stats.solver == "sqp" and seconds(first.header.stamp) in cell.stamps
    assert first.goal_id == cell.sent.handle.goal_id
    for x in 0.03, 0.06, 0.09:
        cell.show(box(SIZE, x))
        shown = len(cell.stamps)
        plan = cell.next_plan(Code.SUCCESS, x)
        assert plan.valid and seconds(plan.header.stamp) in cell.stamps[shown:]
    cell.show(box(SIZE, 0.12))
    assert cell.sent.result.code == Code.SUCCESS and cell.sent.state == GoalStatus.STATUS_SUCCEEDED
    assert not cell.rig.receive(msg.Plan, "stocs_planner/plan").valid
    assert cell.sent.tracked[-1].pose.position.x > 0.085 and cell.sent.tracked[-1].header.frame_id == "world"


def test_frames_that_arrive_while_the_worker_is_busy_are_skipped(cell):
    cell.start()
    workers = cell.rig.signal_workers(signal.SIGSTOP, ready=False)
    first = len(cell.stamps)
    cell.rig.until(lambda: len(cell.stamps) > first + 30)
    missed = cell.stamps[first : first + 20]
    cell.plans.clear()
    for worker in workers:
        worker.resume()
    cell.rig.until(lambda: len(cell.plans) >= 3)
    # The worker may have been handed one of them before it was found busy.
    assert len({seconds(plan.header.stamp) for plan in cell.plans} & set(missed)) <= 1
    cell.rig.wait(cell.sent.handle.cancel_goal_async())
    assert cell.sent.result.code == Code.CANCELLED and cell.sent.state == GoalStatus.STATUS_CANCELED
    assert not cell.rig.receive(msg.Plan, "stocs_planner/plan").valid


def test_each_trouble_withdraws_the_plan_and_the_goal_resumes(cell, change):
    change("live.camera_silence", 2.0)
    cell.start()
    cell.show()
    assert not cell.next_plan(Code.OBJECT_LOST).valid
    cell.show(box(SIZE), can(0.03, 0.1, x=0.12))
    assert not cell.next_plan(Code.PATH_BLOCKED).valid
    cell.show(box(SIZE))
    assert cell.next_plan(Code.SUCCESS).valid
    cell.cloud = None
    silent = cell.next_plan(Code.STALE_CLOUD)
    assert not silent.valid and "cell" in silent.message
    cell.show(box(SIZE, 0.02))
    assert cell.next_plan(Code.SUCCESS, 0.02).valid
    assert cell.rig.ask(push()).code == Code.SUCCESS
    assert cell.sent.result.code == Code.PREEMPTED


@pytest.mark.parametrize(("silent", "code"), [(False, Code.OBJECT_LOST), (True, Code.STALE_CLOUD)])
def test_a_trouble_that_lasts_aborts_the_goal(cell, change, silent, code):
    change("live.patience", 1.0)
    if silent:
        change("live.camera_silence", 2.0)
    cell.start()
    cell.show()
    cell.cloud = None if silent else cell.cloud
    assert cell.sent.result.code == code and "gave up after 1 s" in cell.sent.result.message
    assert cell.sent.state == GoalStatus.STATUS_ABORTED


def test_a_dead_worker_ends_the_goal_and_withdraws_its_plan(cell):
    cell.start()
    cell.rig.signal_workers(signal.SIGKILL, ready=False)
    assert cell.sent.result.code == Code.WORKER_FAILED
    assert not cell.rig.receive(msg.Plan, "stocs_planner/plan").valid


def test_send_live_does_not_take_another_goals_plans_for_its_own(cell, change, tmp_path):
    change("goal_policy", "queue")
    cell.start()
    task, output = tmp_path / "task.yaml", tmp_path / "plan.json"
    write_request(REQUEST, task)
    command = [*STOCS, "send", str(task), "--live", "-o", str(output), "--time-limit", str(PATIENCE)]
    sender = cell.rig.spawn([*command, *cell.rig.ros_arguments], stdout=subprocess.DEVNULL)
    cell.rig.await_goals(2)
    cell.plans.clear()
    cell.rig.until(lambda: len(cell.plans) >= 5)
    assert not output.exists()
    cell.rig.stop(sender, signal.SIGINT)
    cell.sent.handle.cancel_goal_async()
    assert cell.sent.result.code == Code.CANCELLED


def test_send_live_keeps_the_newest_plan_in_its_file_until_ctrl_c(cell, tmp_path):
    cell.cloud, task, output = None, tmp_path / "task.yaml", tmp_path / "plan.json"
    write_request(replace(REQUEST, captures=(frame(box(SIZE)),)), task)
    command = [*STOCS, "send", str(task), "--live", "-o", str(output), "--time-limit", str(PATIENCE)]
    sender = cell.rig.spawn([*command, *cell.rig.ros_arguments], stdout=subprocess.DEVNULL)
    cell.rig.until(lambda: len(cell.plans) >= 3 and output.exists())
    assert len(json.loads(output.read_text())["steps"]) == 5
    assert cell.rig.stop(sender, signal.SIGINT) == 130 and json.loads(output.read_text())["status"] == "cancelled"


def test_a_follower_is_told_when_the_node_is_killed(ros, tmp_path):
    task, output = tmp_path / "task.yaml", tmp_path / "plan.json"
    write_request(replace(REQUEST, captures=(frame(box(SIZE)),)), task)
    with Rig(spare_worker=False, camera_timeout=120, **{"live.camera_silence": 120}) as rig:
        command = [*STOCS, "send", str(task), "--live", "-o", str(output), "--time-limit", str(PATIENCE)]
        sender = rig.spawn([*command, *rig.ros_arguments], stdout=subprocess.DEVNULL)
        rig.until(lambda: output.exists() and json.loads(output.read_text())["status"] == "success")
        rig.stop(rig.server, signal.SIGKILL)
        rig.until(lambda: json.loads(output.read_text())["status"] != "success")
        assert "signs of life" in json.loads(output.read_text())["message"]
        rig.stop(sender, signal.SIGKILL)


def test_an_unexpected_error_in_the_node_withdraws_the_plan(ros):
    with Rig(start=False) as rig:
        # The third picture fails, by when a valid plan has been published.
        program = (
            "import sys; from stocs_ros.ros.server import node, plan_goal; left = [0, 0]; plan_goal.PICTURE_PERIOD = 0;"
            "plan_goal.PlanGoal.draw = lambda *_: left.pop(); node.serve(sys.argv[1:])"
        )
        parameters = ["-p", "spare_worker:=false", "-p", "camera_timeout:=120", "-p", "live.camera_silence:=120"]
        rig.spawn([sys.executable, "-c", program, *rig.ros_arguments, *parameters], stderr=subprocess.DEVNULL)
        cell = Cell(rig)
        result = rig.ask(push(REQUEST, live=True, cameras=[cell.topic]))
        assert result.code == Code.WORKER_FAILED and "IndexError" in result.message
        assert any(plan.valid for plan in cell.plans) and not rig.receive(msg.Plan, "stocs_planner/plan").valid
