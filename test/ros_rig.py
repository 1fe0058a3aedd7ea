"""The other end of DDS: starts real nodes as processes, and talks to them as any client would."""

import os
import secrets
import subprocess
import sys
import time
from dataclasses import dataclass, field, replace

import psutil
import rclpy
from diagnostic_msgs.msg import DiagnosticArray, KeyValue
from lifecycle_msgs.srv import ChangeState, GetState
from rcl_interfaces.srv import SetParameters
from rclpy.action import ActionClient
from rclpy.executors import SingleThreadedExecutor
from rclpy.parameter import Parameter

from stocs_msgs.action import ManipulateObject, MoveObject, PlanManipulation
from stocs_ros.geometry.mesh import Mesh
from stocs_ros.geometry.pose import Pose
from stocs_ros.geometry.shape import Shape
from stocs_ros.geometry.solids import Plane
from stocs_ros.model.manipulator import Manipulator, ManipulatorContact
from stocs_ros.model.request import Request
from stocs_ros.model.task import Friction, Region
from stocs_ros.ros.conversions.goal_writer import goal_message
from stocs_ros.ros.session import LATCHED

Code, MoveCode = PlanManipulation.Result, MoveObject.Result
PATIENCE = 180.0  # s; reached only by a test that fails
STOCS = [sys.executable, "-P", "-m", "stocs_ros.cli"]
PUSH = Request(
    shape=Shape.from_mesh(Mesh.box((0.1, 0.1, 0.04))),
    mass=0.4,
    environment=(Plane(),),
    friction=Friction(environment=0.3),
    manipulator=Manipulator((ManipulatorContact((-0.05, 0, 0), (1, 0, 0)),)),
    start=Region(Pose((0, 0, 0.02))),
    goal=Region(Pose((0.04, 0, 0.02))),
    steps=4,
)


def push(request=PUSH, **fields):
    """A goal that plans in a moment, with `fields` changed."""
    goal = goal_message(request)
    for name, value in {"solver": "sqp", "time_limit": PATIENCE, **fields}.items():
        setattr(goal, name, value)
    return goal


def waiting(**fields):
    """A goal that waits for a camera that does not exist."""
    return push(replace(PUSH, shape=None), **{"cameras": ["absent"], **fields})


@dataclass
class Sent:
    rig: "Rig"
    feedback: list = field(default_factory=list)
    tracked: list = field(default_factory=list)
    handle: object = None
    ending: object = None

    def note(self, message):
        self.feedback.append(getattr(message.feedback, "progress", message.feedback))
        self.tracked.append(message.feedback.tracked_pose)

    def reach(self, *stages):
        self.rig.until(lambda: any(progress.stage in stages for progress in self.feedback) or self.ending.done())
        assert not self.ending.done(), self.result.message
        return self

    @property
    def result(self):
        return self.rig.wait(self.ending).result

    @property
    def state(self):
        return self.rig.wait(self.ending).status


class Rig:
    """A client node and, unless `start` is false, `stocs serve`, in a namespace of their own."""

    def __init__(self, start=True, **parameters):
        self.namespace = f"/test_{secrets.token_hex(4)}"
        self.ros_arguments = ["--ros-args", "-r", f"__ns:={self.namespace}"]
        self.node = rclpy.create_node("rig", namespace=self.namespace)
        self.executor = SingleThreadedExecutor()
        self.executor.add_node(self.node)
        self.action = ActionClient(self.node, PlanManipulation, "plan_manipulation")
        self.move_action = ActionClient(self.node, MoveObject, "move_object")
        self.manipulate_action = ActionClient(self.node, ManipulateObject, "manipulate_object")
        self.processes = []
        if start:
            self.server = self.spawn([*STOCS, "serve", *self.ros_arguments, *self.flags(parameters)])

    @staticmethod
    def flags(parameters):
        return [word for name, value in parameters.items() for word in ("-p", f"{name}:={value}")]

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for process in self.processes:
            process.terminate()
        for process in self.processes:
            try:
                process.wait(20)
            except psutil.TimeoutExpired:
                process.kill()
        self.executor.shutdown()
        self.action.destroy()
        self.move_action.destroy()
        self.node.destroy_node()

    def spawn(self, command, **options):
        self.processes.append(process := psutil.Popen(command, stdin=subprocess.DEVNULL, **options))
        self.until(process.is_running)
        return process

    def stop(self, process, number):
        """Signal a spawned process, and return its exit status."""
        process.send_signal(number)
        self.until(lambda: process.poll() is not None)
        self.processes.remove(process)
        return process.returncode

    def run(self, *command):
        """Run a program in this namespace to its end: its exit status and output."""
        process = self.spawn(
            [*map(str, command), *self.ros_arguments], stdout=subprocess.PIPE, stderr=subprocess.STDOUT
        )
        with process.stdout:
            self.until(lambda: process.poll() is not None)
            self.processes.remove(process)
            return process.returncode, process.stdout.read().decode()

    def until(self, condition):
        give_up = time.monotonic() + PATIENCE
        while not (value := condition()):
            assert time.monotonic() < give_up, "what the test waits for did not happen"
            self.executor.spin_once(0.02)
        return value

    def wait(self, future):
        self.until(future.done)
        return future.result()

    def send(self, goal):
        actions = {MoveObject.Goal: self.move_action, ManipulateObject.Goal: self.manipulate_action}
        action = actions.get(type(goal), self.action)
        self.until(action.server_is_ready)
        sent = Sent(self)
        sent.handle = self.wait(action.send_goal_async(goal, sent.note))
        assert sent.handle.accepted
        sent.ending = sent.handle.get_result_async()
        return sent

    def ask(self, goal):
        return self.send(goal).result

    def call(self, kind, name, request):
        client = self.node.create_client(kind, f"stocs_planner/{name}")
        self.until(client.service_is_ready)
        for _ in range(10):  # a new client's first answer is lost if the server has not discovered it yet
            answer = client.call_async(request)
            self.executor.spin_until_future_complete(answer, PATIENCE / 4)
            if answer.done():
                break
        self.node.destroy_client(client)
        return answer.result()

    def set(self, name, value):
        request = SetParameters.Request(parameters=[Parameter(name, value=value).to_parameter_msg()])
        return self.call(SetParameters, "set_parameters", request).results[0]

    def transition(self, number):
        request = ChangeState.Request()
        request.transition.id = number
        return self.call(ChangeState, "change_state", request).success

    @property
    def state(self):
        return self.call(GetState, "get_state", GetState.Request()).current_state.label

    def receive(self, kind, topic, wanted=lambda message: True, qos=LATCHED):
        """The first wanted message on a topic, for a subscriber that comes only now."""
        got = []
        subscription = self.node.create_subscription(kind, topic, lambda m: wanted(m) and got.append(m), qos)
        self.until(lambda: got)
        self.node.destroy_subscription(subscription)
        return got[0]

    def diagnosis(self, entry, wanted=lambda status: True):
        def found(message):
            mine = [status for status in message.status if status.hardware_id.startswith(self.namespace)]
            return next((status for status in mine if entry in status.name and wanted(status)), None)

        status = found(self.receive(DiagnosticArray, "/diagnostics", found, 10))
        return status, {pair.key: pair.value for pair in status.values}

    def await_goals(self, count):
        self.diagnosis("worker", lambda status: KeyValue(key="open_goals", value=str(count)) in status.values)

    def signal_workers(self, number, ready=True):
        """Once one is ready, unless it is known to be at work."""
        pids = self.diagnosis("worker", lambda status: not ready or status.message == "ready")[1]["process_ids"].split()
        workers = [child for child in self.server.children() if str(child.pid) in pids]
        for worker in workers:
            os.kill(worker.pid, number)
        return workers


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True
