"""One depth frame."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from stocs_ros.geometry.arrays import Array
from stocs_ros.geometry.pose import Pose

ObjectMask = NDArray[np.bool_] | NDArray[np.uint16]


@dataclass(frozen=True, eq=False)
class Capture:
    """What one depth camera recorded at one moment.

    Attributes:
        points: (height, width, 3), in metres, in the camera's optical frame (z forward, y down). An unorganised
            cloud has height 1. Invalid points are NaN.
        camera: The optical frame's pose in the world.
        stamp: When the frame was taken, in seconds.
        mask: (height, width), true on the object, as a segmentation network gives it. It may be a few pixels off
            and have holes. Whole numbers are the labels of several things, of which the one at the start is meant.
            Without a mask, the object is the thing at the start position.
        colors: (height, width, 3), red, green and blue from 0 to 255. They help to tell touching things apart.
    """

    points: Array
    camera: Pose
    stamp: float = 0.0
    mask: ObjectMask | None = None
    colors: NDArray[np.uint8] | None = None
