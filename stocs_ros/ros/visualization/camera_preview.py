"""The cameras' frames as one cloud for RViz, whether they publish clouds or depth images."""

import threading
from collections.abc import Callable
from contextlib import suppress

import numpy as np
from rclpy.clock import Clock, ClockType
from rclpy.node import Node
from sensor_msgs.msg import PointCloud2
from std_msgs.msg import Header

from stocs_ros.errors import StocsError
from stocs_ros.geometry.arrays import Array
from stocs_ros.ros.conversions.messages import cloud_message
from stocs_ros.ros.sensors.cameras import Camera, Cameras
from stocs_ros.ros.sensors.transforms import Lookup
from stocs_ros.ros.session import now

PREVIEW_PERIOD = 0.5  # s
MAX_POINTS = 30_000  # of one camera; so few pass through DDS without a profile


class CameraPreview:
    """Publishes `~/camera_points` in the planning frame. It decodes frames only while someone subscribes."""

    def __init__(self, node: Node, cameras: Cameras, lookup: Lookup, planning_frame: Callable[[], str]) -> None:
        self._clock, self._cameras, self._lookup, self._planning_frame = (
            node.get_clock(),
            cameras,
            lookup,
            planning_frame,
        )
        self._publisher = node.create_publisher(PointCloud2, "~/camera_points", 1)
        self._thread = threading.Thread()
        node.create_timer(PREVIEW_PERIOD, self._begin, clock=Clock(clock_type=ClockType.STEADY_TIME))

    def _begin(self) -> None:
        """In a thread, so that the executor stays free for cancels."""
        if self._publisher.get_subscription_count() and not self._thread.is_alive():
            self._thread = threading.Thread(target=self._publish, daemon=True)
            self._thread.start()

    def _publish(self) -> None:
        frame, clouds = self._planning_frame(), []
        for camera in self._cameras.by_topic.values():
            with suppress(StocsError):  # a goal would say why
                clouds.append(self._points(camera, frame))
        if clouds:
            self._publisher.publish(cloud_message(np.vstack(clouds).astype(np.float32), Header(frame_id=frame)))

    def _points(self, camera: Camera, planning_frame: str) -> Array:
        (frame,) = camera.newest(1, now(self._clock), masked=False)
        try:
            pose = self._lookup(planning_frame, frame.header)
        except StocsError:  # a wrist camera's transform may be a moment behind
            pose = self._lookup(planning_frame, Header(frame_id=frame.header.frame_id))
        capture = frame.decode(pose)
        points = capture.points[np.isfinite(capture.points[..., 0])]
        return capture.camera.apply(points[:: 1 + len(points) // MAX_POINTS])
