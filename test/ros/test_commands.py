"""`stocs send`, `stocs demo`, the executive and the launch files, run as a user runs them."""

import importlib.util
import json
import os
import shutil
import signal
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import pytest
from click.testing import CliRunner
from PIL import Image
from rclpy.action import ActionServer, GoalResponse
from ros_rig import PUSH, STOCS, Code, Rig, has_ended, waiting
from tf2_msgs.msg import TFMessage

from benchmarks.soak.client import FREE_PUSH
from stocs_msgs.action import PlanManipulation
from stocs_msgs.msg import Plan, StrokePlan
from stocs_ros.cli.main import main
from stocs_ros.errors import Status
from stocs_ros.files.task_file import write_request
from stocs_ros.geometry.mesh import Mesh
from stocs_ros.geometry.pose import Pose
from stocs_ros.geometry.shape import Shape
from stocs_ros.geometry.solids import Box, Plane
from stocs_ros.model.gripper import Gripper
from stocs_ros.model.manipulator import Manipulator, ManipulatorContact
from stocs_ros.model.task import Region
from stocs_ros.robot.example import plain_arm
from stocs_ros.ros.conversions.plan_messages import CODES
from stocs_ros.ros.demo import demo_scene
from stocs_ros.ros.session import LATCHED
from stocs_ros.simulation.camera import look_at

ROOT = Path(__file__).parents[2]
OPTIONS = ["--solver", "sqp", "--time-limit", "120"]


def seen(*eyes):
    cameras = [replace(demo_scene.CAMERA, pose=look_at(eye, (0.5, 0, 0)), width=320, height=240) for eye in eyes]
    return replace(demo_scene.request(), captures=tuple(camera.capture(demo_scene.meshes()) for camera in cameras))


TASKS = {
    "mesh": (lambda: PUSH, 0),
    "two cameras and a model": (
        lambda: replace(seen((0, -0.3, 0.5), (0.9, 0.3, 0.5)), shape=Shape.from_mesh(Mesh.box(demo_scene.CARTON))),
        0,
    ),
    "no plan": (lambda: replace(PUSH, goal=Region(Pose((0.04, 0, 0)))), 1),
    "bad input": (lambda: replace(PUSH, manipulator=Manipulator((ManipulatorContact((1, 0, 0), (1, 0, 0)),))), 2),
}


def assert_send_is_plan(rig, task, status, folder):
    sent, planned = folder / "sent.json", folder / "planned.json"
    code, output = rig.run(*STOCS, "send", task, "-o", sent, *OPTIONS)
    assert code == status, output
    direct = CliRunner().invoke(main, ["plan", str(task), "-o", str(planned), *OPTIONS])
    assert direct.exit_code == status
    if status == 2:
        assert not sent.exists() and direct.output in output
    else:
        assert untimed(sent) == untimed(planned, parse_float=lambda text: pytest.approx(float(text), abs=1e-6))


def untimed(path, **options):
    plan = json.loads(path.read_text(), **options)
    del plan["stats"]["setup_time"], plan["stats"]["solve_time"]
    (plan.get("margins") or {}).pop("upper_limits", None)  # the message has no field for them
    return plan


@pytest.mark.parametrize("name", TASKS)
def test_send_ends_as_plan_does(rig, tmp_path, name):
    make, status = TASKS[name]
    write_request(make(), tmp_path / "task.yaml")
    assert_send_is_plan(rig, tmp_path / "task.yaml", status, tmp_path)


def test_send_leaves_no_static_frame_behind(rig, tmp_path):
    static = []
    subscription = rig.node.create_subscription(TFMessage, "/tf_static", static.append, LATCHED)
    write_request(seen((0, -0.3, 0.5)), task := tmp_path / "task.yaml")
    assert rig.run(*STOCS, "send", task, *OPTIONS)[0] == 0
    rig.node.destroy_subscription(subscription)
    assert not [one for message in static for one in message.transforms if "stocs_client" in one.child_frame_id]


def test_send_carries_a_planar_task(rig, tmp_path):
    assert_send_is_plan(rig, ROOT / "examples/planar/box_pivot.yaml", 0, tmp_path)


def test_send_carries_a_task_in_strokes_with_its_arm(rig, tmp_path):
    write_request(replace(FREE_PUSH, robot=plain_arm()), tmp_path / "task.yaml")
    assert_send_is_plan(rig, tmp_path / "task.yaml", 0, tmp_path)
    assert json.loads((tmp_path / "sent.json").read_text())["strokes"][0]["joint_trajectory"]["points"]


def test_send_carries_a_grasp_and_a_stroke_on_a_neighbour(rig, tmp_path):
    """The gripper fits across the box only where the carton stands, and the box may not leave its place."""
    carton = Box((0.14, 0.05, 0.06), Pose((0, 0.06, 0.03)), name="carton", movable=True)
    still = Region(Pose((0, 0, 0.02)), 0.005, 0.05)
    request = replace(FREE_PUSH, shape=Shape.from_mesh(Mesh.box((0.1, 0.05, 0.04))), start=still, goal=still)
    write_request(replace(request, environment=(Plane(), carton), graspable=Gripper()), tmp_path / "task.yaml")
    assert_send_is_plan(rig, tmp_path / "task.yaml", 0, tmp_path)
    plan = json.loads((tmp_path / "sent.json").read_text())
    assert {stroke["moves"] for stroke in plan["strokes"]} == {"carton"}
    assert plan["grasp"]["width"] == pytest.approx(0.05)


def test_send_carries_a_real_capture(rig, shared, tmp_path):
    assert_send_is_plan(rig, shared / "tasks/camera/pcl_milk_carton_push.yaml", 0, tmp_path)


@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGTERM], ids=lambda ending: ending.name)
def test_a_signal_to_send_cancels_its_goal(rig, change, tmp_path, ending):
    change("goal_policy", "queue")
    write_request(PUSH, tmp_path / "task.yaml")
    ahead = rig.send(waiting()).reach("capturing")
    client = rig.spawn(
        [*STOCS, "send", tmp_path / "task.yaml", "-o", tmp_path / "plan.json", *OPTIONS, *rig.ros_arguments]
    )
    rig.await_goals(2)
    assert rig.stop(client, ending) == 130
    assert "cancelled by a client" in json.loads((tmp_path / "plan.json").read_text())["message"]
    ahead.handle.cancel_goal_async()
    assert ahead.result.code == Code.CANCELLED


def test_send_names_the_frame_that_the_node_plans_in(rig, change, tmp_path):
    change("planning_frame", "base")
    change("transform_timeout", 0.0)
    write_request(seen((0, -0.3, 0.5)), task := tmp_path / "task.yaml")
    status, output = rig.run(*STOCS, "send", task, *OPTIONS)
    assert status == 2 and "pass --planning-frame base" in output
    change("transform_timeout", 120.0)
    assert rig.run(*STOCS, "send", task, *OPTIONS, "--planning-frame", "base")[0] == 0


def test_ctrl_c_ends_send_although_the_node_has_not_accepted_its_goal(ros):
    def interrupt(goal):
        client.send_signal(signal.SIGINT)
        client.wait()
        return GoalResponse.REJECT

    with Rig(start=False) as rig:
        server = ActionServer(rig.node, PlanManipulation, "plan_manipulation", print, goal_callback=interrupt)
        client = rig.spawn([*STOCS, "send", ROOT / "examples/planar/box_pivot.yaml", *rig.ros_arguments])
        rig.until(lambda: client.poll() is not None)
        rig.processes.remove(client)
        server.destroy()
    assert client.returncode == 130


def test_send_says_when_there_is_no_node(ros):
    with Rig(start=False) as rig:
        status, output = rig.run(*STOCS, "send", ROOT / "examples/planar/box_pivot.yaml", "--wait", "0.1")
    assert status == 1 and f"no node offered {rig.namespace}/plan_manipulation" in output
    assert "solving" not in output


def test_the_demo_writes_a_plan_and_a_picture_and_leaves_no_process(ros, tmp_path):
    with Rig(start=False) as rig:
        demo, children = rig.spawn([*STOCS, "demo", "-o", tmp_path], stdout=subprocess.DEVNULL), set()
        rig.until(lambda: has_ended(demo) or children.update(demo.children(recursive=True)))
        rig.processes.remove(demo)
    assert demo.wait() == 0
    assert len(children) >= 3 and all(map(has_ended, children))
    assert json.loads((tmp_path / "plan.json").read_text())["status"] == "success"
    with Image.open(tmp_path / "plan.png") as picture:
        assert picture.width > 500


def test_the_executive_has_a_recovery_for_every_code():
    spec = importlib.util.spec_from_file_location("executive", ROOT / "examples/executive.py")
    spec.loader.exec_module(executive := importlib.util.module_from_spec(spec))
    assert executive.RECOVERIES.keys() == {code for status, code in CODES.items() if status != Status.SUCCESS}


def test_the_executive_recovers_from_a_blocked_goal_and_cancels_a_slow_one(rig, change):
    executive = [sys.executable, ROOT / "examples/executive.py", "--start", 0.42, 0, 0.05]
    status, output = rig.run(*executive, "--goal", 0.5, 0, 0.05, "--patience", 0.3)
    assert status == 1 and "capturing" in output and f"code {Code.CANCELLED}:" in output

    change("planner.solver", "sqp")
    change("planner.time_limit", 120)
    camera = rig.spawn([*STOCS, "demo", "--only", "camera", *rig.ros_arguments])
    status, output = rig.run(*executive, "--goal", 0.66, -0.1, 0.05, "--patience", 120)
    rig.stop(camera, signal.SIGTERM)
    assert status == 0, output
    assert f"code {Code.GOAL_IN_COLLISION}:" in output and "go_half_way" in output and "fingertip at" in output


@pytest.fixture
def launch(ros):
    pytest.importorskip("launch_ros.actions", reason="launch_ros is not among the ROS wheels")
    if not shutil.which("ros2"):
        pytest.skip("there is no ros2 command")

    with Rig(start=False) as rig:

        def launch(name, **arguments):
            arguments = {"namespace": rig.namespace, "outer": rig.namespace, "rviz": False, **arguments}
            words = [f"{key}:={value}" for key, value in arguments.items()]
            rig.spawn(["ros2", "launch", ROOT / "launch" / name, *words], start_new_session=True)
            return rig

        yield launch
        for process in rig.processes:
            os.killpg(process.pid, signal.SIGINT)  # as Ctrl-C does: launch leaves its nodes running on SIGTERM
            process.wait(60)
        rig.processes.clear()


def test_the_planner_launches_with_its_arguments(launch, tmp_path):
    (tmp_path / "mine.yaml").write_text("/**:\n  ros__parameters: {camera_timeout: 0.2}\n")
    rig = launch(
        "planner.launch.py", cameras="/left, /right", planning_frame="base", params_file=tmp_path / "mine.yaml"
    )
    result = rig.ask(waiting(cameras=[]))
    assert result.code == Code.NO_CLOUD and "/left" in result.message and result.plan.header.frame_id == "base"


def test_the_planner_launches_on_the_arms_own_topics(launch):
    rig = launch("planner.launch.py", joint_states_topic="/franka/joints", description_topic="/rod_description")
    rig.ask(waiting(cameras=[]))
    assert rig.node.count_subscribers("/franka/joints") == rig.node.count_subscribers("/rod_description") == 1


def test_the_planner_launches_in_a_pushed_namespace_with_the_clock_of_its_parameter_file(launch, tmp_path):
    (tmp_path / "mine.yaml").write_text("/**:\n  ros__parameters: {use_sim_time: true}\n")
    outer = tmp_path / "outer.launch.xml"
    outer.write_text(
        f"""<launch><group><push_ros_namespace namespace="$(var outer)"/>
        <include file="{ROOT}/launch/planner.launch.py"><arg name="namespace" value=""/></include></group></launch>"""
    )
    rig = launch(outer, params_file=tmp_path / "mine.yaml")
    assert rig.ask(waiting(dynamics="none")).plan.header.stamp.sec == 0


def test_the_arms_demo_launches_and_begins_a_stroke(launch, tmp_path):
    rig = launch("arm_demo.launch.py", output=tmp_path)
    plan = rig.receive(StrokePlan, "stocs_planner/strokes")
    assert plan.strokes, plan.message


def test_the_demo_launches_and_plans(launch, tmp_path):
    rig = launch("demo.launch.py", cameras="depth/points", planning_frame="table", output=tmp_path)
    plan = rig.receive(Plan, "stocs_planner/plan")
    assert plan.valid and plan.header.frame_id == "table", plan.message
