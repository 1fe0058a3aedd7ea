"""The faces, edges and corners of a tool's tip, found by laying a plane against it from many directions."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from stocs_ros.geometry.arrays import Array, cross, perpendicular
from stocs_ros.model.tool import Tool, Touches
from stocs_ros.robot.shapes import LinkShape

TIP_LENGTH = 0.012  # m behind the tool's front
LEANS = np.radians(np.arange(0, 91, 10))  # of the plane's normal from the tool's axis
SIDES = 8  # around that axis
FLUSH = 1e-4  # m within which a corner lies in the plane
SEAM = 5e-4  # m; half the widest gap between two shapes, such as shut fingers, that still leaves one edge
NARROWEST_PAIR = 0.008  # m; a shorter edge holds no heading
EDGE_LEANS = np.cos(np.radians([65, 25]))  # between which an edge must touch, to push from the side


def tip_touches(tool: Tool, shapes: Sequence[LinkShape]) -> tuple[Touches, float]:
    """The touches, and the radius of their balls. That is the least at the tip, since it fits into any larger."""
    centres, radii = tool.corners
    fronts = centres @ tool.axis + radii
    centres, radii = (each[fronts > fronts.max() - TIP_LENGTH] for each in (centres, radii))
    radius, narrow = float(radii.min()), _narrowest_way(centres, tool.axis)
    found = []
    for angle in 2 * np.pi * np.arange(SIDES) / SIDES:
        side = np.cos(angle) * narrow + np.sin(angle) * cross(tool.axis, narrow)
        for lean in LEANS:
            along, into = cross(tool.axis, side), np.cos(lean) * tool.axis + np.sin(lean) * side
            axes = np.column_stack([along, cross(into, along), into])
            places = (centres + np.outer(radii - radius, into)) @ axes
            places = places[places[:, 2] > places[:, 2].max() - FLUSH]
            ends = [
                places[np.abs(places[:, 0] - end) < FLUSH].mean(axis=0)
                for end in (min(places[:, 0]), max(places[:, 0]))
            ]
            middle = axes @ np.mean(ends, axis=0)
            is_solid = any(shape.depth(middle[None])[0] > -SEAM for shape in shapes)
            width = (ends[1][0] - ends[0][0]) * (abs(ends[1][1] - ends[0][1]) < SEAM)
            found.append((axes, middle if is_solid else axes @ places[places[:, 0].argmin()], middle, width))
    return Touches(*map(np.array, zip(*found, strict=True))), radius


def widest_pair(touches: Touches) -> Array:
    """The ball centres at the ends of the widest edge that can push from the side, or one if there is no such edge."""
    leans = touches.axes[:, :, 2] @ touches.axes[0, :, 2]
    widths = np.where((EDGE_LEANS[0] < leans) & (leans < EDGE_LEANS[1]), touches.widths, 0)
    if widths.max() < NARROWEST_PAIR:
        return touches.sites[:1]
    best = widths.argmax()
    return touches.middles[best] + np.outer([-0.5, 0.5], widths[best] * touches.axes[best, :, 0])


def _narrowest_way(points: Array, axis: Array) -> Array:
    angles, first = np.radians(np.arange(0, 180, 0.25)), perpendicular(axis)
    ways = np.outer(np.cos(angles), first) + np.outer(np.sin(angles), cross(axis, first))
    return ways[np.ptp(points @ ways.T, axis=0).round(6).argmin()]
