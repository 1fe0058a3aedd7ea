"""Which seen points can be believed.

A stereo camera draws a veil from an outline to what lies behind it, and a skirt from a thing's foot to the ground.
"""

import numpy as np

from stocs_ros.geometry.arrays import Indices, Mask, dot, unit
from stocs_ros.perception.capture.observation import Observation
from stocs_ros.perception.scene.ground import Ground

GRAZING = 0.42  # cosine between a normal and the line of sight; a veil runs nearly along that line
LEVEL = 0.85  # the upward part of a top's normal
LOW_CAMERA = np.sin(np.radians(30))  # from lower down, a true top is grazed too
SKIRT = 7.0  # times the ground's noise


def is_reliable(observation: Observation, ground: Ground, indices: Indices) -> Mask:
    """Which of the points cannot be a veil or a skirt."""
    local, normals = ground.local(observation.points[indices]), observation.normals[indices] @ ground.axes
    reliable = np.zeros(len(local), bool)
    for view in observation.views:
        to_camera = unit(ground.local(view.raster.eye) - local)
        top_from_low_down = (normals[:, 2] > LEVEL) & (to_camera[:, 2] < LOW_CAMERA)
        reliable |= (dot(to_camera, normals) > GRAZING) | top_from_low_down
    return reliable & (local[:, 2] > SKIRT * ground.noise)
