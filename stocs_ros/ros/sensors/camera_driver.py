"""Publishing captures as a camera's driver would."""

import numpy as np
from geometry_msgs.msg import TransformStamped
from numpy.typing import NDArray
from rclpy.node import Node
from rclpy.qos import QoSProfile
from sensor_msgs.msg import Image, PointCloud2
from std_msgs.msg import Header
from tf2_msgs.msg import TFMessage

from stocs_ros.geometry.arrays import Array
from stocs_ros.geometry.pose import Pose
from stocs_ros.model.capture import ObjectMask
from stocs_ros.ros.conversions.messages import cloud_message, mask_message, transform_message
from stocs_ros.ros.sensors.transforms import QUEUE_DEPTH
from stocs_ros.ros.session import LATCHED


class CameraDriver:
    """A fixed camera that publishes clouds.

    Args:
        node: The node to publish from.
        topic: Of the clouds.
        qos: Of the clouds.
        frame: The name of the optical frame.
        parent: The frame in which the camera stands.
        pose: The optical frame's pose in `parent`.
        static: Whether that pose goes on `/tf_static`, where every listener keeps it for ever. Otherwise it goes on
            `/tf` with each cloud.
        mask: To publish with each cloud, on `topic/mask`.
    """

    def __init__(
        self,
        node: Node,
        topic: str,
        qos: QoSProfile,
        frame: str,
        parent: str,
        pose: Pose,
        static: bool = True,
        mask: ObjectMask | None = None,
    ) -> None:
        self._clock, self._frame, self._static = node.get_clock(), frame, static
        header = Header(stamp=self._clock.now().to_msg(), frame_id=parent)
        self._mount = TransformStamped(header=header, child_frame_id=frame, transform=transform_message(pose))
        # The clouds' publisher is made last, so that whoever has discovered it has discovered the others.
        if static:
            self._transforms = node.create_publisher(TFMessage, "/tf_static", LATCHED)
            self._transforms.publish(TFMessage(transforms=[self._mount]))
        else:
            self._transforms = node.create_publisher(TFMessage, "/tf", QUEUE_DEPTH)
        self._mask = None if mask is None else mask_message(mask, Header())
        self._masks = self._mask and node.create_publisher(Image, f"{topic}/mask", LATCHED)
        self._clouds = node.create_publisher(PointCloud2, topic, qos)
        self.topic: str = self._clouds.topic_name

    @property
    def is_watched(self) -> bool:
        return self._clouds.get_subscription_count() > 0

    def cloud(self, points: Array, colors: NDArray[np.uint8] | None = None) -> PointCloud2:
        """A message that `publish` can send any number of times."""
        return cloud_message(points, Header(frame_id=self._frame), colors=colors)

    def publish(self, cloud: PointCloud2) -> None:
        """Stamp the cloud with the present time, and send it."""
        cloud.header.stamp = self._clock.now().to_msg()
        if not self._static:
            self._mount.header.stamp = cloud.header.stamp
            self._transforms.publish(TFMessage(transforms=[self._mount]))
        if self._mask and self._masks:
            self._mask.header = cloud.header
            self._masks.publish(self._mask)
        self._clouds.publish(cloud)
