"""The robot's description and the recent history of its joints."""

import bisect
import math
import threading
from collections.abc import Collection

from rclpy.clock import TimeJump
from rclpy.node import Node
from rclpy.qos import QoSProfile, ReliabilityPolicy
from sensor_msgs.msg import JointState
from std_msgs.msg import String

from stocs_ros.errors import Status, StocsError
from stocs_ros.perception.capture.frames import seconds
from stocs_ros.ros.sensors.transforms import CLOCK_JUMP, HISTORY
from stocs_ros.ros.session import LATCHED, now

DESCRIPTION_TOPIC, JOINTS_TOPIC = "robot_description", "joint_states"
# Best effort hears every publisher. The depth is for an arm and a gripper that publish apart.
JOINTS_QOS = QoSProfile(depth=10, reliability=ReliabilityPolicy.BEST_EFFORT)
REST_WINDOW = 0.1  # s
REST_SPEED = 0.01  # rad/s or m/s; slower than this over the window counts as standing still


class JointHistory:
    """Each joint's recent positions. Messages may name any joints in any order. Any thread may use it."""

    def __init__(self, topic: str) -> None:
        self._topic, self._lock = topic, threading.Lock()
        self._samples: dict[str, list[tuple[float, float]]] = {}  # times and positions, in order of time

    def add(self, message: JointState, arrival: float) -> None:
        """A message without a stamp counts from its `arrival`. A position that is absent or not finite is no news."""
        time = seconds(message.header.stamp) or arrival
        with self._lock:
            for name, position in zip(message.name, message.position, strict=False):
                if math.isfinite(position):
                    _record(self._samples.setdefault(name, []), time, position, arrival)

    def clear(self) -> None:
        with self._lock:
            self._samples = {}

    def latest(self, required: Collection[str], present: float, max_age: float) -> dict[str, float]:
        """Where every known joint last was.

        Raises:
            StocsError: With `STALE_JOINTS`, if a `required` joint's stamp is further than `max_age` from `present`.
        """
        with self._lock:
            last = {name: samples[-1] for name, samples in self._samples.items()}
        if missing := [name for name in required if name not in last]:
            raise StocsError(
                Status.STALE_JOINTS,
                f"no position of {', '.join(missing)} has arrived on {self._topic}; it has given "
                f"{', '.join(last) or 'nothing'}",
            )
        for name in required:
            if abs(present - last[name][0]) > max_age:
                raise StocsError(
                    Status.STALE_JOINTS,
                    f"the last position of {name} on {self._topic} is stamped {last[name][0]:.3f} s, the node's clock "
                    f"reads {present:.3f} s, and safety.joint_timeout is {max_age:g} s; check that the arm's driver "
                    "is running and that use_sim_time is the same for both",
                )
        return {name: position for name, (_, position) in last.items()}

    def at(self, required: Collection[str], time: float) -> dict[str, float]:
        """Where every known joint was at `time`. Those not `required`, such as a gripper's, may be extrapolated.

        Raises:
            StocsError: With `STALE_JOINTS`, if the samples of a required joint do not span that time.
        """
        with self._lock:
            for name in required:
                samples = self._samples.get(name)
                if not samples or not samples[0][0] <= time <= samples[-1][0]:
                    known = f"from {samples[0][0]:.3f} s to {samples[-1][0]:.3f} s" if samples else "at no time"
                    raise StocsError(
                        Status.STALE_JOINTS,
                        f"a camera's frame is stamped {time:.3f} s, but {self._topic} gives {name} {known}",
                    )
            return {name: _interpolate(samples, time) for name, samples in self._samples.items()}

    def is_at_rest(self, joints: Collection[str]) -> bool:
        """By the latest samples, however old they are."""
        with self._lock:
            for samples in (self._samples.get(name) for name in joints):
                if not samples:
                    return False
                first = max(bisect.bisect(samples, (samples[-1][0] - REST_WINDOW,)) - 1, 0)
                positions = [position for _, position in samples[first:]]
                if max(positions) - min(positions) > REST_SPEED * REST_WINDOW:
                    return False
        return True


def _record(samples: list[tuple[float, float]], time: float, position: float, arrival: float) -> None:
    # What a driver once stamped by another clock would otherwise count as the latest for ever.
    while samples and samples[-1][0] > max(time, arrival) + HISTORY:
        samples.pop()
    if samples and samples[-1][0] == time:  # so that a paused clock does not fill the memory
        samples.pop()
    bisect.insort(samples, (time, position))
    if samples[0][0] < time - 2 * HISTORY:  # in batches, since drivers publish at up to 1 kHz
        del samples[: bisect.bisect(samples, (time - HISTORY,))]


def _interpolate(samples: list[tuple[float, float]], time: float) -> float:
    index = bisect.bisect(samples, (time, math.inf))
    if index in (0, len(samples)):
        return samples[min(index, len(samples) - 1)][1]
    (before, start), (after, end) = samples[index - 1 : index + 1]
    return start + (end - start) * (time - before) / (after - before)


class RobotListener:
    """Subscribes from the first goal that needs a robot on, so that a node without one pays nothing."""

    def __init__(self, node: Node) -> None:
        self._node, self._is_listening, self._urdf = node, False, ""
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
        if not self._is_listening:
            self._is_listening = True
            self._node.create_subscription(String, DESCRIPTION_TOPIC, self._receive_description, LATCHED)
            self._node.create_subscription(JointState, JOINTS_TOPIC, self._receive_joints, JOINTS_QOS)

    def _receive_description(self, message: String) -> None:
        self._urdf = message.data

    def _receive_joints(self, message: JointState) -> None:
        self.joints.add(message, now(self._node.get_clock()))

    def _forget(self, jump: TimeJump) -> None:
        self.joints.clear()
