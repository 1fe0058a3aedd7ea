"""Where the camera was, for a cloud that arrives already moved into another frame, such as the robot's base."""

from dataclasses import replace
from itertools import product

import numpy as np

from stocs_ros.geometry.arrays import Array, norm, perpendicular, unit
from stocs_ros.geometry.pose import Pose
from stocs_ros.model.capture import Capture
from stocs_ros.perception.capture.decode import mark_invalid
from stocs_ros.perception.clouds import subsample

LOWEST_EYE = 0.03  # m above the object's position; from lower down a camera would not see the support
RADIUS = 0.35  # m around the object
SAMPLES = 20_000
PIXEL = 0.006  # m
HIDDEN = 0.03  # m behind the nearest point of a pixel


def with_viewpoint(capture: Capture, centre: Array) -> Capture:
    """The capture, with its origin moved to the likeliest viewpoint if it is too low to be a camera's."""
    if capture.camera.position[2] > centre[2] + LOWEST_EYE:
        return capture
    world = capture.camera.apply(mark_invalid(capture.points))
    offsets = world.reshape(-1, 3) - centre
    offsets = subsample(offsets[norm(offsets) < RADIUS], SAMPLES)
    if not len(offsets):
        return capture

    # A camera records nothing that is hidden from it. The search is over heading, elevation and log distance.
    def hidden(place: Array) -> float:
        return _hidden_share(offsets, _eye(place))

    best = min(np.array(list(product(np.arange(0, 6.28, 0.52), (0.3, 0.7, 1.1), [-0.2]))), key=hidden)
    for step in 0.25, 0.12, 0.06, 0.03:
        for move in np.diag([step, step, 2 * step]):
            best = min([best, best - move, best + move], key=hidden)
    if _hidden_share(offsets, capture.camera.position - centre) <= hidden(best):
        return capture
    eye = centre + _eye(best)
    return replace(capture, points=world - eye, camera=Pose(eye))


def _eye(place: Array) -> Array:
    heading, rise, log_distance = place
    return np.exp(log_distance) * np.cos(rise) * np.array([np.cos(heading), np.sin(heading), np.tan(rise)])


def _hidden_share(points: Array, eye: Array) -> float:
    forward = unit(-eye)
    across = perpendicular(forward)
    x, y, depth = np.array([across, np.cross(forward, across), forward]) @ (points - eye).T
    half = int(2 * RADIUS / PIXEL)
    scale = norm(eye) / np.maximum(depth, 1e-3) / PIXEL
    row, column = (np.clip(axis * scale + half, 0, 2 * half).astype(int) for axis in (x, y))
    pixel, nearest = row * (2 * half + 1) + column, np.full((2 * half + 1) ** 2, np.inf)
    np.minimum.at(nearest, pixel, depth)
    return float(np.mean(depth > nearest[pixel] + HIDDEN))
