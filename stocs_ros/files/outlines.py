"""Outlines from the pairs of a planar task."""

import numpy as np

from stocs_ros.errors import InvalidInputError
from stocs_ros.geometry.arrays import Array, norm
from stocs_ros.geometry.outline import Outline, first_crossing, lift
from stocs_ros.geometry.pose import Pose


def outline_through(points: Array, always_closed: bool) -> Outline:
    """Join boundary samples, given in any order, each to its nearest neighbour.

    A chain whose ends stay apart is ground, solid below, unless `always_closed`.
    """
    if len(points) < 3:
        raise InvalidInputError(f"points needs three [x, z] pairs or more, not {len(points)}")
    if always_closed and first_crossing(points, closed=True) is None:
        return Outline(points)
    left = np.unique(points, axis=0)
    chain, left = [left[0]], left[1:]
    while len(left):
        to_head, to_tail = norm(left - chain[0]), norm(left - chain[-1])
        nearest = min(to_head, to_tail, key=np.min)
        chain.insert(0 if nearest is to_head else len(chain), left[nearest.argmin()])
        left = np.delete(left, nearest.argmin(), axis=0)
    path = np.array(chain if chain[0][0] <= chain[-1][0] else chain[::-1])
    longest = norm(np.diff(path, axis=0)).max(initial=0)
    closed = always_closed or bool(len(path) > 4 and norm(path[0] - path[-1]) <= 2 * longest)
    if first_crossing(path, closed) is not None:
        raise InvalidInputError("the points are too sparse to trace a boundary; list them in order as a polygon")
    return Outline(path, closed)


def placed_outline(outline: Outline, pose: Pose) -> Outline:
    if np.abs(pose.orientation[[0, 2]]).max() > 1e-6:
        raise InvalidInputError("an outline lies in the x-z plane, so it turns about y alone")
    return Outline(pose.apply(lift(outline.vertices))[:, ::2], outline.closed)
