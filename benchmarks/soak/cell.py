"""The simulated arm and camera, with every fault that must stop a goal. The soak and the node's tests use it."""

import time
from dataclasses import replace
from typing import Any

import numpy as np
from rclpy.action import CancelResponse, GoalResponse
from rclpy.action.server import ServerGoalHandle
from rclpy.executors import Executor
from sensor_msgs.msg import JointState
from std_msgs.msg import Header

from stocs_msgs.action import MoveObject
from stocs_ros.geometry.mesh import Mesh
from stocs_ros.geometry.pose import Pose
from stocs_ros.geometry.shape import Shape
from stocs_ros.geometry.solids import Box
from stocs_ros.model.body import Body
from stocs_ros.model.goal import Region
from stocs_ros.model.task import Task
from stocs_ros.robot.example import plain_arm
from stocs_ros.robot.tool import with_robot_tool
from stocs_ros.ros.conversions.messages import pose_message
from stocs_ros.ros.demo.simulated_cell import Result, SimulatedCell, SimulatedController
from stocs_ros.simulation.arm_cell import ArmCell, MountedCamera
from stocs_ros.simulation.camera import DepthCamera, look_at
from stocs_ros.simulation.perturbation import Perturbation

SIZE = np.array([0.08, 0.1, 0.06])
START, GOAL = Pose((0.45, 0, SIZE[2] / 2)), Pose((0.45, 0.05, SIZE[2] / 2))
TASK = with_robot_tool(
    Task(
        body=Body(Shape.from_mesh(Mesh.box(SIZE)), 0.5),
        environment=(Box((0.8, 0.8, 0.03), Pose((0.6, 0, -0.015))),),
        start=Region(START),
        goal=Region(GOAL, 0.005, 0.05),
        robot=plain_arm(),
        max_strokes=4,
    )
)
CAMERA = MountedCamera(DepthCamera(look_at((0.85, 0.25, 0.45), START.position), 320, 240))
CAMERA_TOPIC = "camera/depth/image_rect"
# The node's parameters for this cell, when it has its own clock.
PARAMETERS = {
    "use_sim_time": True,
    "allow_execution": True,
    "robot.tool_frame": "tip",
    "cameras": CAMERA_TOPIC,
}


def move_goal(**fields: Any) -> MoveObject.Goal:
    """Two poses, and `fields`."""
    goal = MoveObject.Goal(**fields)
    goal.start.pose, goal.goal.pose = pose_message(START), pose_message(GOAL)
    return goal


class FaultyController(SimulatedController):
    """`accepted` counts trajectories, and `cancelled_at` is the wall time of the first cancel since the last one."""

    fault = ""
    accepted = 0
    cancelled_at: float | None = None

    def check(self, goal: Any) -> GoalResponse:
        if self.fault == "rejects":
            return GoalResponse.REJECT
        self.accepted, self.cancelled_at = self.accepted + 1, None
        return super().check(goal)

    def cancel(self, handle: ServerGoalHandle) -> CancelResponse:
        self.cancelled_at = self.cancelled_at or time.time()
        return CancelResponse.REJECT if self.fault == "ignores cancels" else CancelResponse.ACCEPT

    def update(self, header: Header) -> None:
        if self.fault == "aborts":
            self.end(Result.PATH_TOLERANCE_VIOLATED, "joint_2 lags")
        elif self.fault in ("falls silent", "out of touch"):  # as a killed process does, which DDS still lists
            self._cell.halt()
        elif self.fault == "loses results" and self.active and self.active.is_cancel_requested:
            self._cell.halt()  # as joint_trajectory_controller does with a cancel just after a trajectory's end
            self.active = None
        elif self.fault == "pretends":  # reports success, as one on mock hardware does
            self.end(Result.SUCCESSFUL, "")
        else:
            super().update(header)


class FaultyCell(SimulatedCell):
    """Set `fault` to one of the names that this class and its controller test for, or to nothing.

    Attributes:
        last_joints: The `time` of the last joint state.
        last_frame: That of the last frame with a new stamp.
    """

    controller: FaultyController

    def __init__(self, executor: Executor, own_clock: bool, **options: Any) -> None:
        super().__init__(ArmCell(TASK, cameras=[CAMERA]), executor, own_clock, FaultyController, **options)
        self._last_stamp: Any = None
        self.last_joints = self.last_frame = self.time

    @property
    def fault(self) -> str:
        return self.controller.fault

    @fault.setter
    def fault(self, name: str) -> None:
        self.controller.fault = name

    def reset(self, perturbation: Perturbation | None = None) -> None:
        """Put the arm and the object back, and mend the fault."""
        self.fault = ""
        self.controller.end(Result.INVALID_GOAL, "the cell was reset")
        self.cell = self.controller._cell = ArmCell(self.cell.task, perturbation, self.cell.cameras)
        self.stir()

    def restart_controller(self) -> None:
        """The old one leaves the network without a word about its goal, and the arm's driver holds the arm."""
        self.controller.close()
        self.cell.halt()
        self.controller = FaultyController(self.cell, namespace=self.get_namespace())
        self.executor.add_node(self.controller)

    def run_world(self, seconds: float) -> None:
        if self.fault != "paused":  # by a speed scaling of zero
            super().run_world(seconds)

    def publish_joints(self, stamp: Any) -> None:
        if self.fault == "second publisher":
            names = list(self.cell.joints())
            self._joints.publish(JointState(header=Header(stamp=stamp), name=names, position=[0.0] * len(names)))
        if self.fault not in ("stale joints", "out of touch"):
            super().publish_joints(stamp)
            self.last_joints = self.time

    def publish_frames(self, stamp: Any) -> None:
        if self.fault == "silent camera":
            return
        if self.fault != "frozen camera":
            self._last_stamp, self.last_frame = stamp, self.time
        (frame,) = self.frames()
        capture = frame.capture
        if self.fault == "object taken":  # each ray that met it goes on to the table
            world, eye = capture.camera.apply(capture.points), capture.camera.position
            on_object = (np.abs(world - START.position) < SIZE).all(axis=-1)
            stretch = np.where(on_object, eye[2] / (eye[2] - world[..., 2]), 1)
            capture = replace(capture, points=capture.points * stretch[..., None])
        self.cameras[0].publish(capture.points, self._last_stamp)
