"""Captures, checked, fused in the world frame and cropped to the workspace."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from stocs_ros.errors import Status, StocsError
from stocs_ros.geometry.arrays import Array, Indices, Mask, norm
from stocs_ros.model.capture import Capture
from stocs_ros.perception.capture.decode import invalid_capture, mark_invalid
from stocs_ros.perception.capture.view import View, make_view
from stocs_ros.perception.capture.viewpoint import with_viewpoint

MIN_POINTS = 50
SAME_POSE = 0.002  # m and rad
SEEN_EMPTY = 0.004  # m in front of a surface


@dataclass(frozen=True, eq=False)
class Observation:
    """The surface seen within `radius` of `centre`, and the views that tell which space is empty.

    For each world point (N, 3) there is a normal that faces its camera, the width of its pixel (m), and
    whether it lies in a crease. `links` (2, L) pairs the points that are neighbours on one surface.
    """

    views: tuple[View, ...]
    centre: Array
    radius: float
    points: Array
    normals: Array
    pixel_sizes: Array
    creases: Mask
    links: Indices

    def clearance(self, points: Array) -> Array:
        """How far points (..., 3) are in front of a seen surface: negative if hidden, NaN if unobserved."""
        return np.fmax.reduce([view.clearance(points) for view in self.views])

    def is_empty(self, points: Array) -> Mask:
        """Whether a camera saw through each point."""
        return self.clearance(points) > SEEN_EMPTY

    def components(self, among: Mask) -> Indices:
        """A label for each point of `among`, shared by those that are linked."""
        count, rank = int(among.sum()), np.cumsum(among) - 1
        first, second = rank[self.links.compress(among[self.links[0]] & among[self.links[1]], axis=1)]
        graph = coo_array((np.ones(len(first), bool), (first, second)), shape=(count, count))
        return connected_components(graph, directed=False)[1]


def observe(captures: Sequence[Capture], centre: Array, radius: float) -> Observation:
    """Fuse captures within `radius` of the object's `centre`. Frames taken from one pose are averaged.

    Raises `StocsError` if no capture is usable, or if none shows anything there.
    """
    cameras: list[list[Capture]] = []
    for capture in _usable(captures, centre):
        same = (c for c in cameras if np.abs(capture.camera.error_from(c[0].camera)).max() < SAME_POSE)
        if frames := next(same, None):
            frames.append(capture)
        else:
            cameras.append([capture])
    views = [view for frames in cameras if (view := make_view(frames, centre, radius))]
    pixels = [_within(view, centre, radius) for view in views]
    if sum(map(len, pixels)) < MIN_POINTS:
        raise no_support(centre, f"the capture shows nothing within {radius:.2f} m")

    pairs = list(zip(views, pixels, strict=True))
    points = [view.offsets.take(kept, axis=1).T + view.raster.eye for view, kept in pairs]
    return Observation(
        tuple(views),
        centre,
        radius,
        np.ascontiguousarray(np.vstack(points)),
        np.ascontiguousarray(np.vstack([view.normals.take(kept, axis=1).T for view, kept in pairs]), float),
        np.concatenate([view.ranges[kept] * view.raster.pitch for view, kept in pairs]),
        np.concatenate([view.creases[kept] for view, kept in pairs]),
        _links(views, pixels, points),
    )


def format_position(point: Array) -> str:
    """A position as messages give it."""
    return "({:.2f}, {:.2f}, {:.2f})".format(*(point.round(2) + 0.0))


def no_support(position: Array, reason: str) -> StocsError:
    return StocsError(
        Status.NO_SUPPORT,
        f"no support lies under the object at {format_position(position)}: {reason}; check the start pose, and "
        "check the capture's frame: an optical frame has z forward and y down",
    )


def _usable(captures: Sequence[Capture], centre: Array) -> list[Capture]:
    """One blank frame among several is no reason to fail; a wrong scale always is."""
    usable, problem = [], "there is no capture"
    for capture in captures:
        if capture.points.ndim != 3 or capture.points.shape[2] != 3:
            raise invalid_capture(f"a capture's points are (height, width, 3), not {capture.points.shape}")
        points = capture.points.reshape(-1, 3)
        for stride in 1 + len(points) // 5000, 1:
            valid = mark_invalid(points[::stride])
            valid = valid[np.isfinite(valid[:, 0])]
            if len(valid) >= MIN_POINTS:
                break
        if len(valid) < MIN_POINTS:
            problem = f"the capture has {len(valid)} valid points of {len(points):,}; check that the camera has a view"
        elif not np.ptp(valid, axis=0).any():
            problem = f"all the capture's points are the same point, {format_position(valid[0])}"
        else:
            _check_scale(norm(valid), float(norm(centre - capture.camera.position)))
            usable.append(with_viewpoint(capture, centre))
    if not usable:
        raise invalid_capture(problem)
    return usable


def _check_scale(ranges: Array, expected: float) -> None:
    near, middle, far = np.quantile(ranges, [0.02, 0.5, 0.98])
    if near > max(3 * expected, 2.0) or far < min(expected / 4, 0.2):
        raise invalid_capture(
            f"the capture's points are about {middle:.3g} m from the camera, but the object should be "
            f"{expected:.2f} m away; check the depth scale: clouds and 32FC1 images are in metres, 16-bit images "
            "in millimetres"
        )


def _within(view: View, centre: Array, radius: float) -> Indices:
    x, y, z = view.offsets - (centre - view.raster.eye).astype(np.float32)[:, None]
    return np.flatnonzero(x * x + y * y + z * z < radius**2)


def _links(views: list[View], pixels: list[Indices], points: Sequence[Array]) -> Indices:
    """Pairs of points: neighbouring pixels with no jump between them, and one spot seen by two cameras."""
    numbers, links, first = [], [], 0
    for view, kept in zip(views, pixels, strict=True):
        number = np.full(len(view.ranges), -1)
        number[kept] = first + np.arange(len(kept))
        first += len(kept)
        numbers.append(number)
        ranges = view.ranges[kept]
        for other in kept + 1, kept + view.raster.shape[1]:
            joined = (number[other] >= 0) & (np.abs(view.ranges[other] - ranges) < view.raster.jump(ranges))
            links.append([number[kept[joined]], number[other[joined]]])
    for a, b in combinations(range(len(views)), 2):
        other, ranges = views[b].raster.locate(points[a])
        joined = (numbers[b][other] >= 0) & (np.abs(views[b].ranges[other] - ranges) < SEEN_EMPTY)
        links.append([numbers[a][pixels[a][joined]], numbers[b][other[joined]]])
    return np.hstack(links)
