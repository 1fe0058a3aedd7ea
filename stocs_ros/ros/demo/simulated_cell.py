"""A simulated arm and its depth cameras as ordinary ROS nodes, with the topics and the action of real drivers."""

import array
from collections import deque
from collections.abc import Iterator
from typing import Any

import numpy as np
from control_msgs.action import FollowJointTrajectory
from geometry_msgs.msg import TransformStamped
from rclpy.action import ActionServer, CancelResponse, GoalResponse
from rclpy.action.server import ServerGoalHandle
from rclpy.duration import Duration
from rclpy.executors import Executor
from rclpy.node import Node
from rclpy.task import Future
from rclpy.time import Time
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import CameraInfo, Image, JointState
from std_msgs.msg import Header, String
from tf2_msgs.msg import TFMessage

from stocs_ros.errors import InvalidInputError
from stocs_ros.execution.cell import Frame
from stocs_ros.geometry.arrays import Array
from stocs_ros.geometry.pose import Pose
from stocs_ros.model.limits import require
from stocs_ros.robot.description import describe
from stocs_ros.robot.kinematics import Kinematics
from stocs_ros.ros.arm.robot_listener import DESCRIPTION_TOPIC, JOINTS_TOPIC
from stocs_ros.ros.conversions.goal_writer import portable_urdf
from stocs_ros.ros.conversions.messages import floats, transform_message
from stocs_ros.ros.conversions.stroke_messages import read_joint_trajectory
from stocs_ros.ros.sensors.transforms import QUEUE_DEPTH
from stocs_ros.ros.session import LATCHED, now
from stocs_ros.simulation.arm_cell import ArmCell, MountedCamera
from stocs_ros.simulation.physics.model import TICK

WORLD = "world"
STEP = 0.02  # s between joint states
FRAME_PERIOD = 0.1  # s
SETTLING_TIME = 1.5  # s after a motion; from then on nothing moves, and the physics and the recording pause
STILL_FRAMES = 4  # that differ by their noise, and are then repeated while nothing moves
RESULT_TIMEOUT = 10  # s
Result = FollowJointTrajectory.Result


class SimulatedController(Node):
    """Follows trajectories by the rules of `joint_trajectory_controller`. A cancel holds the arm where it is."""

    def __init__(self, cell: ArmCell, **options: Any) -> None:
        super().__init__("joint_trajectory_controller", **options)
        self._cell = cell
        self._results: dict[bytes, Future] = {}
        self.active: ServerGoalHandle | None = None
        self.server = ActionServer(
            self,
            FollowJointTrajectory,
            "~/follow_joint_trajectory",
            self._await_result,
            goal_callback=self.check,
            handle_accepted_callback=self._start,
            cancel_callback=self.cancel,
            result_timeout=RESULT_TIMEOUT,
        )

    def check(self, goal: FollowJointTrajectory.Goal) -> GoalResponse:
        try:
            trajectory = read_joint_trajectory(goal.trajectory)
            require(sorted(trajectory.joint_names) == sorted(self._cell.joints()), "the joints are not this arm's")
            require(not trajectory.velocities[-1].any(), "the last velocity is not zero")
            require(trajectory.efforts is None, "this controller commands no effort")
        except InvalidInputError as error:
            self.get_logger().error(error.message)
            return GoalResponse.REJECT
        return GoalResponse.ACCEPT

    def cancel(self, handle: ServerGoalHandle) -> CancelResponse:
        return CancelResponse.ACCEPT

    def update(self, header: Header) -> None:
        """Call it after each step of the world."""
        if self.active is None:
            return
        lags, tolerances = self._cell.lags(), self.active.request.path_tolerance
        if self.active.is_cancel_requested:
            self.end(Result.SUCCESSFUL, "cancelled")
        elif lagging := [each.name for each in tolerances if 0 < each.position < lags[each.name]]:
            self.end(Result.PATH_TOLERANCE_VIOLATED, f"{lagging[0]} lags by {lags[lagging[0]]:.3f}")
        elif not self._cell.is_moving():
            self.end(Result.SUCCESSFUL, "")
        else:
            feedback = FollowJointTrajectory.Feedback(header=header, joint_names=list(self._cell.joints()))
            feedback.actual.positions = list(self._cell.joints().values())
            feedback.desired.time_from_start = Duration(seconds=self._cell.followed()).to_msg()
            self.active.publish_feedback(feedback)

    def end(self, code: int, why: str) -> None:
        """End the active goal, and hold the arm."""
        handle, self.active = self.active, None
        if handle is None:
            return
        self._cell.halt()
        if handle.is_cancel_requested:
            handle.canceled()
        elif code == Result.SUCCESSFUL:
            handle.succeed()
        else:
            handle.abort()
        self._results[bytes(handle.goal_id.uuid)].set_result(Result(error_code=code, error_string=why))

    def close(self) -> None:
        """Leave the network."""
        self.server.destroy()
        self.executor.remove_node(self)
        self.destroy_node()

    def _start(self, handle: ServerGoalHandle) -> None:
        self.end(Result.INVALID_GOAL, "a new trajectory took its place")
        self.active, self._results[bytes(handle.goal_id.uuid)] = handle, Future(executor=self.executor)
        handle.execute()
        try:
            self._cell.send(read_joint_trajectory(handle.request.trajectory))
        except InvalidInputError as error:
            self.end(Result.PATH_TOLERANCE_VIOLATED, error.message)

    async def _await_result(self, handle: ServerGoalHandle) -> FollowJointTrajectory.Result:
        result = await self._results[bytes(handle.goal_id.uuid)]
        del self._results[bytes(handle.goal_id.uuid)]
        return result


class SimulatedCamera(Node):
    """Publishes `NAME/depth/image_rect` in millimetres, its `CameraInfo`, and where the camera is mounted."""

    def __init__(self, name: str, mounted: MountedCamera, **options: Any) -> None:
        super().__init__(name, **options)
        camera, self._frame = mounted.camera, f"{name}_optical_frame"
        fx, fy, cx, cy = (camera.intrinsics[key] for key in ("fx", "fy", "cx", "cy"))
        matrix = np.array([[fx, 0, cx], [0, fy, cy], [0, 0, 1]])
        self._info = CameraInfo(
            width=camera.width, height=camera.height, k=floats(matrix), p=floats(np.pad(matrix, ((0, 0), (0, 1))))
        )
        mount = _transform(Header(frame_id=mounted.link or WORLD), self._frame, camera.pose)
        self.create_publisher(TFMessage, "/tf_static", LATCHED).publish(TFMessage(transforms=[mount]))
        self._infos = self.create_publisher(CameraInfo, "~/depth/camera_info", 1)
        self._images = self.create_publisher(Image, "~/depth/image_rect", 1)
        self.topic: str = self._images.topic_name

    def publish(self, points: Array, stamp: Any) -> None:
        millimetres = np.nan_to_num(np.round(1000 * points[..., 2])).astype("<u2")
        height, width = millimetres.shape
        self._info.header = header = Header(stamp=stamp, frame_id=self._frame)
        data = array.array("B", millimetres.tobytes())
        self._infos.publish(self._info)
        self._images.publish(
            Image(header=header, width=width, height=height, encoding="16UC1", step=2 * width, data=data)
        )


class SimulatedCell(Node):
    """Runs the world, and publishes what an arm's driver and `robot_state_publisher` would.

    Args:
        cell: The world.
        executor: It is to spin this node, the controller and the cameras.
        own_clock: Publish `/clock`, so that a machine that cannot keep up runs the world slower. Otherwise the world
            keeps to the wall clock, as a real one does.
        controller: The class of the controller's node.
        frame_period: Seconds between the cameras' frames.
        options: For each `Node`.

    Attributes:
        time: The world's ROS time, in seconds.
    """

    def __init__(
        self,
        cell: ArmCell,
        executor: Executor,
        own_clock: bool,
        controller: type[SimulatedController] = SimulatedController,
        frame_period: float = FRAME_PERIOD,
        **options: Any,
    ) -> None:
        super().__init__("simulated_arm", **options)
        assert cell.task.robot is not None
        self.cell, self._robot = cell, cell.task.robot
        self._description, self._kinematics = describe(self._robot), Kinematics(self._robot)
        self.controller = controller(cell, **options)
        self.cameras = [
            SimulatedCamera(f"camera_{number}" if number else "camera", mounted, **options)
            for number, mounted in enumerate(cell.cameras)
        ]
        self._clock_topic = self.create_publisher(Clock, "/clock", 1) if own_clock else None
        self.time = 0.0 if own_clock else now(self.get_clock())
        self._last_motion, self._next_frame, self._frame_period = self.time, self.time, frame_period
        self._still_frames: deque[list[Frame]] = deque(maxlen=STILL_FRAMES)
        self._joints = self.create_publisher(JointState, JOINTS_TOPIC, 10)
        self._transforms = self.create_publisher(TFMessage, "/tf", QUEUE_DEPTH)
        self.create_publisher(String, DESCRIPTION_TOPIC, LATCHED).publish(String(data=portable_urdf(self._robot)))
        self.create_timer(STEP, self.step)
        for node in self, self.controller, *self.cameras:
            executor.add_node(node)

    def close(self) -> None:
        """Take the arm, the controller and the cameras off the network."""
        self.controller.close()
        nodes: list[Node] = [*self.cameras, self]
        for node in nodes:
            node.executor.remove_node(node)
            node.destroy_node()

    def step(self) -> None:
        elapsed = STEP if self._clock_topic else TICK * ((now(self.get_clock()) - self.time) // TICK)
        if self.cell.is_moving():
            self.stir()
        if self.time < self._last_motion + SETTLING_TIME:
            self.run_world(elapsed)
        self.time += elapsed
        stamp = Time(seconds=self.time).to_msg()
        if self._clock_topic:
            self._clock_topic.publish(Clock(clock=stamp))
        self.publish_joints(stamp)
        self.controller.update(Header(stamp=stamp))
        if self.time >= self._next_frame:
            self._next_frame = max(self._next_frame + self._frame_period, self.time)
            self.publish_frames(stamp)

    def run_world(self, seconds: float) -> None:
        self.cell.run(seconds)

    def publish_joints(self, stamp: Any) -> None:
        joints = self.cell.joints()
        self._joints.publish(JointState(header=Header(stamp=stamp), name=list(joints), position=list(joints.values())))
        self._transforms.publish(TFMessage(transforms=list(self._links(stamp))))

    def publish_frames(self, stamp: Any) -> None:
        for camera, frame in zip(self.cameras, self.frames(), strict=True):
            camera.publish(frame.capture.points, stamp)

    def frames(self) -> list[Frame]:
        """What the cameras see now."""
        if len(self._still_frames) == STILL_FRAMES:
            self._still_frames.rotate()
        elif self.time < self._last_motion + SETTLING_TIME:
            return self.cell.capture()
        else:
            self.cell.run(TICK)  # the noise depends on the time
            self._still_frames.append(self.cell.capture())
        return self._still_frames[-1]

    def stir(self) -> None:
        """Note that the world is changing."""
        self._last_motion = self.time
        self._still_frames.clear()

    def _links(self, stamp: Any) -> Iterator[TransformStamped]:
        poses = self._kinematics.link_poses(np.array(list(self.cell.joints().values())))
        if self._description.root != WORLD:
            yield _transform(Header(stamp=stamp, frame_id=WORLD), self._description.root, self._robot.base)
        for joint in self._description.joints.values():
            pose = poses[joint.parent].inverse() @ poses[joint.child]
            yield _transform(Header(stamp=stamp, frame_id=joint.parent), joint.child, pose)


def _transform(header: Header, child: str, pose: Pose) -> TransformStamped:
    return TransformStamped(header=header, child_frame_id=child, transform=transform_message(pose))
