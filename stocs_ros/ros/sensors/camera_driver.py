"""Publishing captures as a camera's driver would."""

from geometry_msgs.msg import TransformStamped
from rclpy.node import Node
from rclpy.qos import QoSProfile
from sensor_msgs.msg import PointCloud2
from std_msgs.msg import Header
from tf2_msgs.msg import TFMessage

from stocs_ros.geometry.arrays import Array
from stocs_ros.geometry.pose import Pose
from stocs_ros.ros.conversions.messages import cloud_message, transform_message
from stocs_ros.ros.session import LATCHED


class CameraDriver:
    """A fixed camera: its pose in `parent` on `/tf_static`, and clouds in its optical frame on `topic`."""

    def __init__(self, node: Node, topic: str, qos: QoSProfile, frame: str, parent: str, pose: Pose) -> None:
        self._clock, self._frame = node.get_clock(), frame
        self._clouds = node.create_publisher(PointCloud2, topic, qos)
        self._transforms = node.create_publisher(TFMessage, "/tf_static", LATCHED)
        header = Header(stamp=self._clock.now().to_msg(), frame_id=parent)
        mount = TransformStamped(header=header, child_frame_id=frame, transform=transform_message(pose))
        self._transforms.publish(TFMessage(transforms=[mount]))
        self.topic: str = self._clouds.topic_name

    @property
    def is_watched(self) -> bool:
        return self._clouds.get_subscription_count() > 0

    def cloud(self, points: Array) -> PointCloud2:
        """A message that `publish` can send any number of times."""
        return cloud_message(points, Header(frame_id=self._frame))

    def publish(self, cloud: PointCloud2) -> None:
        cloud.header.stamp = self._clock.now().to_msg()
        self._clouds.publish(cloud)
