"""The topics on which plans are published."""

import threading

import numpy as np
from geometry_msgs.msg import PoseStamped
from nav_msgs.msg import Path
from rclpy.clock import Clock, ClockType
from rclpy.duration import Duration
from rclpy.node import Node
from rclpy.time import Time
from sensor_msgs.msg import PointCloud2
from std_msgs.msg import Header
from trajectory_msgs.msg import MultiDOFJointTrajectory, MultiDOFJointTrajectoryPoint
from visualization_msgs.msg import MarkerArray

from stocs_msgs import msg
from stocs_ros.model.plan import Plan
from stocs_ros.ros.conversions.messages import cloud_message, read_pose, transform_message
from stocs_ros.ros.session import LATCHED, PLAN_QOS
from stocs_ros.ros.visualization.display_data import DisplayData
from stocs_ros.ros.visualization.markers import PlanMarkers

PLAYBACK_PERIOD = 0.2  # s
PLAYBACK_FRAMES = 30  # a longer plan skips steps
SCENE_TOPICS = {"seen": "~/object_seen", "completed": "~/object_completed", "environment": "~/environment"}


class Display:
    """Each topic is latched, and every plan replaces all that the last one put there."""

    def __init__(self, node: Node) -> None:
        self._plan = node.create_publisher(msg.Plan, "~/plan", PLAN_QOS)
        self.publish_strokes = node.create_publisher(msg.StrokePlan, "~/strokes", PLAN_QOS).publish
        self._path = node.create_publisher(Path, "~/path", PLAN_QOS)
        self._trajectory = node.create_publisher(MultiDOFJointTrajectory, "~/trajectory", PLAN_QOS)
        self._markers = node.create_publisher(MarkerArray, "~/markers", LATCHED)
        self._playback = node.create_publisher(MarkerArray, "~/playback", LATCHED)
        self._clouds = {
            part: node.create_publisher(PointCloud2, topic, LATCHED) for part, topic in SCENE_TOPICS.items()
        }
        self._lock = threading.Lock()
        self._shown: PlanMarkers | None = None
        self._tick = 0
        node.create_timer(PLAYBACK_PERIOD, self._play, clock=Clock(clock_type=ClockType.STEADY_TIME))

    def publish_plan(self, plan: msg.Plan) -> None:
        """The path and the trajectory have no flag for validity, so those of an invalid plan are empty."""
        steps = plan.steps if plan.valid else []
        offsets = [Duration(seconds=step.time) for step in steps]
        stamps = [(Time.from_msg(plan.header.stamp) + offset).to_msg() for offset in offsets]
        poses = [
            PoseStamped(header=Header(stamp=stamp, frame_id=plan.header.frame_id), pose=step.pose)
            for step, stamp in zip(steps, stamps, strict=True)
        ]
        points = [
            MultiDOFJointTrajectoryPoint(
                transforms=[transform_message(read_pose(step.pose))],
                velocities=[step.velocity],
                time_from_start=offset.to_msg(),
            )
            for step, offset in zip(steps, offsets, strict=True)
        ]
        self._plan.publish(plan)
        self._path.publish(Path(header=plan.header, poses=poses))
        self._trajectory.publish(MultiDOFJointTrajectory(header=plan.header, joint_names=["object"], points=points))

    def publish_picture(self, plan: Plan, display_data: DisplayData, header: Header) -> None:
        """The markers and the scene's clouds. These take tens of milliseconds, so they follow the plan."""
        markers = PlanMarkers(plan, display_data, header.frame_id)
        with self._lock:
            self._shown, self._tick = markers, 0
            self._playback.publish(markers.playback(None))
        self._markers.publish(markers.overview())
        for part, publisher in self._clouds.items():
            points = getattr(display_data.scene, part) if display_data.scene else np.zeros((0, 3))
            publisher.publish(cloud_message(points.astype(np.float32), header))  # RViz reads nothing else

    def _play(self) -> None:
        with self._lock:
            if self._shown and self._shown.frames and self._playback.get_subscription_count():
                count = min(self._shown.frames, PLAYBACK_FRAMES)
                index = round(self._tick % count / (count - 1) * (self._shown.frames - 1))
                self._playback.publish(self._shown.playback(index))
                self._tick += 1
