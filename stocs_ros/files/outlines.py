"""Outlines from the pairs of a planar task."""

import numpy as np

from stocs_ros.errors import InvalidInputError
from stocs_ros.geometry.arrays import Array, norm
from stocs_ros.geometry.outline import Outline, lift
from stocs_ros.geometry.pose import Pose

MAX_OUTLINE_VERTICES = 20_000


def simple_outline(vertices: Array, closed: bool) -> Outline:
    """An outline that does not cross itself, and so has an inside."""
    if (crossing := _crossing(vertices, closed)) is not None:
        raise InvalidInputError(f"the outline crosses itself after the vertex {crossing.round(6).tolist()}")
    return Outline(vertices, closed)


def outline_through(points: Array, always_closed: bool) -> Outline:
    """Join boundary samples, given in any order, each to its nearest neighbour.

    A chain whose ends stay apart is ground, solid below, unless `always_closed`.
    """
    if len(points) < 3:
        raise InvalidInputError(f"points needs three [x, z] pairs or more, not {len(points)}")
    if always_closed and _crossing(points, closed=True) is None:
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
    if _crossing(path, closed) is not None:
        raise InvalidInputError("the points are too sparse to trace a boundary; list them in order as a polygon")
    return Outline(path, closed)


def placed_outline(outline: Outline, pose: Pose) -> Outline:
    if np.abs(pose.orientation[[0, 2]]).max() > 1e-6:
        raise InvalidInputError("an outline lies in the x-z plane, so it turns about y alone")
    return Outline(pose.apply(lift(outline.vertices))[:, ::2], outline.closed)


def _crossing(vertices: Array, closed: bool) -> Array | None:
    """The first vertex of an edge that properly crosses another."""
    path = vertices @ np.array([1, 1j])
    path = np.append(path, path[:1]) if closed else path
    edges = np.diff(path)
    rounding = 1e-12 * np.abs(edges).max(initial=0) ** 4
    for i, edge in enumerate(edges[:-2]):
        starts, others = path[i + 2 : -1] - path[i], edges[i + 2 :]
        straddles = (starts * edge.conj()).imag * ((starts + others) * edge.conj()).imag < -rounding
        straddled = (starts * others.conj()).imag * ((starts - edge) * others.conj()).imag < -rounding
        if (straddles & straddled).any():
            return vertices[i]
    return None
