"""A camera's frame as it arrived. The node only stores frames; a worker decodes those that a goal uses."""

from __future__ import annotations

from dataclasses import dataclass, replace

from rclpy.serialization import deserialize_message
from sensor_msgs.msg import CameraInfo, Image, PointCloud2
from std_msgs.msg import Header

from stocs_ros.errors import StocsError
from stocs_ros.geometry.pose import Pose
from stocs_ros.model.capture import Capture, ObjectMask
from stocs_ros.perception.capture.decode import cloud_capture, decode_mask, depth_capture, invalid_capture
from stocs_ros.perception.capture.frames import seconds
from stocs_ros.ros.conversions.messages import is_unstamped

HEADER_BYTES = 4096  # a stamped message begins with its header, so that much of it reads as one


@dataclass(frozen=True, eq=False)
class RawFrame:
    """A serialised `PointCloud2` or `Image`.

    Attributes:
        topic: Where it arrived.
        header: The message's own.
        arrival: When it arrived, in seconds of ROS time.
        data: The message.
        info: A depth image's serialised `CameraInfo`.
        rectified: Whether a depth image has been rectified.
        mask: The image that marks the object in this frame.
    """

    topic: str
    header: Header
    arrival: float
    data: bytes
    info: bytes | None = None
    rectified: bool = False
    mask: RawFrame | None = None

    @classmethod
    def received(cls, topic: str, data: bytes, arrival: float) -> RawFrame:
        return cls(topic, deserialize_message(data[:HEADER_BYTES], Header), arrival, data)

    @property
    def time(self) -> float:
        """The stamp, or the arrival if the driver set none."""
        return self.arrival if is_unstamped(self.header.stamp) else seconds(self.header.stamp)

    def decode(self, pose: Pose) -> Capture:
        """`pose` is that of the header's frame in the planning frame. Raises `StocsError`."""
        try:
            if self.info is None:
                capture = cloud_capture(deserialize_message(self.data, PointCloud2), pose, self.time)
            else:
                image, info = deserialize_message(self.data, Image), deserialize_message(self.info, CameraInfo)
                capture = depth_capture(image, info, pose, self.time, self.rectified)
            return replace(capture, mask=self._decode_mask(*capture.points.shape[:2]))
        except StocsError as error:
            raise StocsError(error.status, f"{self.topic}: {error}") from None

    def _decode_mask(self, height: int, width: int) -> ObjectMask | None:
        if self.mask is None:
            return None
        mask = decode_mask(deserialize_message(self.mask.data, Image))
        if mask.shape != (height, width):
            raise invalid_capture(
                f"the mask on {self.mask.topic} is {mask.shape[1]} x {mask.shape[0]} but the frame is {width} x "
                f"{height}; a mask needs a depth image or an organised cloud that is aligned with it"
            )
        return mask
