"""Listening to the robot's description and its joints."""

from typing import Any

from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.clock import Clock, ClockType, TimeJump
from rclpy.node import Node
from rclpy.qos import QoSProfile, ReliabilityPolicy
from sensor_msgs.msg import JointState
from std_msgs.msg import String

from stocs_ros.errors import Status, StocsError
from stocs_ros.ros.arm.joint_history import JointHistory
from stocs_ros.ros.sensors.transforms import CLOCK_JUMP
from stocs_ros.ros.session import LATCHED, now

DESCRIPTION_TOPIC, JOINTS_TOPIC = "robot_description", "joint_states"
# Waking rclpy's executor costs ten times as much as reading a message, so the joints are read in batches.
READ_PERIOD = 0.02  # s
# Best effort hears every publisher. The depth holds several batches of a driver at 1 kHz.
JOINTS_QOS = QoSProfile(depth=200, reliability=ReliabilityPolicy.BEST_EFFORT)


class _NeverExecuted(ReentrantCallbackGroup):
    """The executor does not wait for the members of this group."""

    def can_execute(self, entity: Any) -> bool:
        return False


class RobotListener:
    """Subscribes from the first goal that needs a robot on, so that a node without one pays nothing."""

    def __init__(self, node: Node) -> None:
        self._node, self._urdf = node, ""
        self._states: Any = None
        self.joints = JointHistory(node.resolve_topic_name(JOINTS_TOPIC))
        self._jump_handle = node.get_clock().create_jump_callback(CLOCK_JUMP, post_callback=self._forget)
        # Subscriptions are made on the executor's thread alone.
        self.listen = node.create_guard_condition(self._subscribe).trigger

    def description(self) -> str:
        """The URDF's text. Raises `StocsError` if none has arrived."""
        if not self._urdf:
            topic = self._node.resolve_topic_name(DESCRIPTION_TOPIC)
            raise StocsError(
                Status.NO_ROBOT_DESCRIPTION, f"no description is latched on {topic}; start robot_state_publisher"
            )
        return self._urdf

    def _subscribe(self) -> None:
        if self._states is None:
            node = self._node
            node.create_subscription(String, DESCRIPTION_TOPIC, self._receive_description, LATCHED)
            self._states = node.create_subscription(
                JointState, JOINTS_TOPIC, lambda _: None, JOINTS_QOS, callback_group=_NeverExecuted()
            )
            node.create_timer(READ_PERIOD, self._read_joints, clock=Clock(clock_type=ClockType.STEADY_TIME))

    def _receive_description(self, message: String) -> None:
        self._urdf = message.data

    def _read_joints(self) -> None:
        arrival, handle = now(self._node.get_clock()), self._states.handle
        with handle:
            for _ in range(JOINTS_QOS.depth):
                if (taken := handle.take_message(JointState, False)) is None:
                    return
                self.joints.add(taken[0], arrival)

    def _forget(self, jump: TimeJump) -> None:
        self.joints.clear()
