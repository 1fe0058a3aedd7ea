"""One depth frame."""

from dataclasses import dataclass

from stocs_ros.geometry.arrays import Array
from stocs_ros.geometry.pose import Pose


@dataclass(frozen=True, eq=False)
class Capture:
    """Points in the camera's optical frame (z forward, y down), and that frame's pose in the world.

    `points` is (height, width, 3) in metres, with height 1 for an unorganised cloud. Invalid points are NaN.
    """

    points: Array
    camera: Pose
    stamp: float = 0.0
