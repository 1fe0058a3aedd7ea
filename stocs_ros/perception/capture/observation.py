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
from stocs_ros.model.capture import Capture, ObjectMask
from stocs_ros.perception.capture.decode import invalid_capture, mark_invalid
from stocs_ros.perception.capture.labels import with_one_instance
from stocs_ros.perception.capture.view import FINEST_PIXEL, View, make_view
from stocs_ros.perception.capture.viewpoint import with_viewpoint

MOST_MASKED_BORDER = 0.75  # share of a picture's outermost pixels; an object that covers more is not in view
MIN_POINTS = 50  # too few to show both a support and a thing on it
SAME_POSE = 0.002  # m and rad within which two frames share their pixels
SEEN_EMPTY = 0.004  # m in front of a surface, beyond the reach of its noise
# A wrong depth unit is off by a factor of ten or more. These bounds pass any view that does show the object.
TOO_FAR = (3, 2.0)  # the nearest points are beyond both this many times the object's distance, and this many metres
TOO_NEAR = (0.25, 0.2)  # the farthest points are within both


@dataclass(frozen=True, eq=False)
class Observation:
    """The surface seen in a ball, and the views that tell which space is empty.

    Attributes:
        views: One for each camera pose.
        centre: The ball's centre, in the world.
        radius: Its radius, in metres.
        points: (N, 3), in the world.
        normals: (N, 3), each facing its camera.
        pixel_sizes: (N,), the width of each point's pixel, in metres.
        creases: (N,), whether each lies in a sharp hollow.
        links: (2, L), the pairs of points that are neighbours on one surface.
        cameras: (N,), the index of each point's view.
        pixels: (N,), its pixel in that view.
    """

    views: tuple[View, ...]
    centre: Array
    radius: float
    points: Array
    normals: Array
    pixel_sizes: Array
    creases: Mask
    links: Indices
    cameras: Indices
    pixels: Indices

    def clearance(self, points: Array) -> Array:
        """How far points (..., 3) are in front of a seen surface: negative if hidden, NaN if unobserved."""
        return np.fmax.reduce([view.clearance(points) for view in self.views])

    def is_empty(self, points: Array) -> Mask:
        """Whether a camera saw through each point."""
        return self.clearance(points) > SEEN_EMPTY

    def at_points(self, images: Sequence[Array]) -> Array:
        """Each point's value (N, ...) in the flat image (pixels, ...) of its view."""
        return np.concatenate([image[self.pixels[self.cameras == i]] for i, image in enumerate(images)])

    def components(self, among: Mask) -> Indices:
        """A label for each point of `among`, shared by those that are linked."""
        count, rank = int(among.sum()), np.cumsum(among) - 1
        both_among = among[self.links[0]] & among[self.links[1]]
        first, second = rank[self.links.compress(both_among, axis=1)]
        graph = coo_array((np.ones(len(first), bool), (first, second)), shape=(count, count))
        _, labels = connected_components(graph, directed=False)
        return labels


def observe(captures: Sequence[Capture], centre: Array, radius: float, finest: float = FINEST_PIXEL) -> Observation:
    """Fuse captures within `radius` of the object's `centre`. Frames taken from one pose are averaged.

    No pixel is narrower than `finest` metres there.
    Raises `StocsError` if no capture is usable, or if none shows anything there.
    """
    cameras = _by_pose(_usable(captures, centre))
    views = [view for frames in cameras if (view := make_view(frames, centre, radius, finest))]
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
        np.repeat(np.arange(len(views)), [len(kept) for kept in pixels]),
        np.concatenate(pixels),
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


def _by_pose(captures: list[Capture]) -> list[list[Capture]]:
    """The captures, in groups that were taken from one pose."""
    groups: list[list[Capture]] = []
    for capture in captures:
        for frames in groups:
            if np.abs(capture.camera.error_from(frames[0].camera)).max() < SAME_POSE:
                frames.append(capture)
                break
        else:
            groups.append([capture])
    return groups


def _usable(captures: Sequence[Capture], centre: Array) -> list[Capture]:
    """One blank frame among several is no reason to fail; a wrong scale always is."""
    usable, problem = [], "there is no capture"
    for capture in captures:
        _check_sizes(capture)
        _check_mask(capture.mask)
        points = capture.points.reshape(-1, 3)
        valid = _valid(points[:: 1 + len(points) // 5000])  # a sample nearly always settles it
        if len(valid) < MIN_POINTS:
            valid = _valid(points)
        if len(valid) < MIN_POINTS:
            problem = f"the capture has {len(valid)} valid points of {len(points):,}; check that the camera has a view"
        elif not np.ptp(valid, axis=0).any():
            problem = f"all the capture's points are the same point, {format_position(valid[0])}"
        else:
            _check_scale(norm(valid), float(norm(centre - capture.camera.position)))
            usable.append(with_viewpoint(with_one_instance(capture, centre), centre))
    if not usable:
        raise invalid_capture(problem)
    return usable


def _valid(points: Array) -> Array:
    marked = mark_invalid(points)
    return marked[np.isfinite(marked[:, 0])]


def _check_sizes(capture: Capture) -> None:
    if capture.points.ndim != 3 or capture.points.shape[2] != 3:
        raise invalid_capture(f"a capture's points are (height, width, 3), not {capture.points.shape}")
    height, width, _ = capture.points.shape
    if capture.mask is not None and capture.mask.shape != (height, width):
        size = " x ".join(map(str, capture.mask.shape[::-1]))
        raise invalid_capture(
            f"the mask is {size} pixels, but its capture is {width} x {height}; make the mask on the image that the "
            "depth is aligned to, and keep the cloud organised"
        )
    if capture.colors is not None and capture.colors.shape != capture.points.shape:
        raise invalid_capture(f"a capture's colors are {capture.points.shape}, not {capture.colors.shape}")


def _check_mask(mask: ObjectMask | None) -> None:
    """An inverted mask would select a neighbour, and one of probabilities would merge all that touches the object."""
    if mask is None or min(mask.shape) == 1:
        return
    marked = np.concatenate([mask[0], mask[-1], mask[:, 0], mask[:, -1]]) != 0
    if marked.mean() > MOST_MASKED_BORDER:
        raise invalid_capture(
            f"the mask covers {marked.mean():.0%} of the picture's border, so it marks the background; it must be "
            "zero everywhere but on the object: invert it, or threshold it if it holds probabilities"
        )


def _check_scale(ranges: Array, expected: float) -> None:
    near, middle, far = np.quantile(ranges, [0.02, 0.5, 0.98])
    if near > max(TOO_FAR[0] * expected, TOO_FAR[1]) or far < min(TOO_NEAR[0] * expected, TOO_NEAR[1]):
        raise invalid_capture(
            f"the capture's points are about {middle:.3g} m from the camera, but the object should be "
            f"{expected:.2f} m away; check the depth scale: clouds and 32FC1 images are in metres, 16-bit images "
            "in millimetres"
        )


def _within(view: View, centre: Array, radius: float) -> Indices:
    """The view's pixels whose points are in the ball."""
    x, y, z = view.offsets - (centre - view.raster.eye).astype(np.float32)[:, None]
    return np.flatnonzero(x * x + y * y + z * z < radius**2)


def _links(views: list[View], pixels: list[Indices], points: Sequence[Array]) -> Indices:
    """Pairs of points: neighbouring pixels with no jump between them, and one spot seen by two cameras."""
    point_at, links, count = [], [], 0  # `point_at` gives each view's point number by pixel, or -1
    for view, kept in zip(views, pixels, strict=True):
        numbers = np.full(len(view.ranges), -1)
        numbers[kept] = count + np.arange(len(kept))
        count += len(kept)
        point_at.append(numbers)
        ranges = view.ranges[kept]
        to_the_right, below = kept + 1, kept + view.raster.shape[1]
        for other in to_the_right, below:
            joined = (numbers[other] >= 0) & (np.abs(view.ranges[other] - ranges) < view.raster.jump(ranges))
            links.append([numbers[kept[joined]], numbers[other[joined]]])
    for a, b in combinations(range(len(views)), 2):
        other, ranges = views[b].raster.locate(points[a])
        joined = (point_at[b][other] >= 0) & (np.abs(views[b].ranges[other] - ranges) < SEEN_EMPTY)
        links.append([point_at[a][pixels[a][joined]], point_at[b][other[joined]]])
    return np.hstack(links)
