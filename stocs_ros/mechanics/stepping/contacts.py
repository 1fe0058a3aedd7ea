"""The contacts of a time step. The triangles near a ball are listed now and then, and only they are searched.

The tool is balls that are each free to slide on a facet, to where that is nearest to the object. So they meet it just
as the facets would, grown by the balls' radius. A plain ball, or a corner, has a facet of no size.
"""

from typing import NamedTuple

import numpy as np

from stocs_ros.geometry.arrays import Array, Indices
from stocs_ros.mechanics.compiled import compiled
from stocs_ros.mechanics.stepping.contact_step import ContactRows
from stocs_ros.mechanics.stepping.distances import FAR, Triangle, closest_between, closest_on_triangle
from stocs_ros.mechanics.stepping.vectors import (
    ZERO,
    Matrix,
    Vector,
    add,
    cross,
    dot,
    length,
    rotate,
    rotate_back,
    row,
    scale,
    set_row,
    subtract,
    unit,
)

NEAR = 0.008  # m; what is farther is left off the lists
DISTINCT_FACES = 0.85  # the cosine below which a ball in a hollow touches two faces
# In ball radii. On a flat face, surface in a distinct direction lies farther off than this.
SECOND_FACE_REACH = 1.1
SAME_PLACE = 0.03  # ball radii; a ball that has moved less on the object keeps its closest triangles
BURIED = 0.1  # the sine by which a part may rise toward the object from a ball, before that ball is inside it


class ObjectSurface(NamedTuple):
    """In object axes, from the centre of mass. `points` meet the environment, and triangles meet the tool.

    Triangle `i` is `corners[3 i:3 i + 3]`, and lies within the ball `triangle_bounds[i]`. Cluster `c` holds the
    triangles from `first_triangle[c]` to `first_triangle[c + 1]`, within `cluster_bounds[c]`.
    """

    points: Array
    radius: float
    corners: Array
    triangle_bounds: Array
    first_triangle: Indices
    cluster_bounds: Array


class ToolSurface(NamedTuple):
    """In the tool frame. Ball `b` slides on `facets[3 b:3 b + 3]`, within `sizes[b]` of their mean.

    The corners of its part are those from `parts[b, 0]` to `parts[b, 1]`.
    """

    facets: Array
    sizes: Array
    radii: Array
    parts: Indices
    corners: Array


class BallNeighbours(NamedTuple):
    """For each ball, the triangles near it and the two closest, with its facet in the object frame when found."""

    listed_at: Array  # (3 B, 3)
    counts: Indices  # (B,)
    triangles: Indices  # (B, F)
    searched_at: Array  # (3 B, 3)
    closest: Indices  # (B, 2), or -1 where there is none
    found: Array  # (2 B, 7) for each contact: the ball's centre in the tool frame, the normal, and the gap
    slots: Indices  # (2 B,) for each contact: twice its ball, and one more for a second face


def ball_neighbours(surface: ObjectSurface, tool: ToolSurface) -> BallNeighbours:
    balls, nowhere = len(tool.sizes), np.full(tool.facets.shape, FAR)
    triangles, closest = np.empty((balls, len(surface.triangle_bounds)), int), np.full((balls, 2), -1)
    found, slots = np.empty((2 * balls, 7)), np.empty(2 * balls, int)
    return BallNeighbours(nowhere, np.zeros(balls, int), triangles, nowhere.copy(), closest, found, slots)


@compiled
def find_touches(
    surface: ObjectSurface,
    tool: ToolSurface,
    radii: Array,
    near: BallNeighbours,
    matrix: Matrix,
    origin: Vector,
    axes: Matrix,
) -> int:
    """Write the contacts of the balls that are near, up to two each, to `near.found`. Returns their number.

    The tool has `axes`, and its `origin` is measured from the centre of mass of the object, whose axes are `matrix`.
    """
    count = 0
    for ball in range(len(radii)):
        radius, size = radii[ball], tool.sizes[ball]
        facet = (
            rotate_back(matrix, add(origin, rotate(axes, row(tool.facets, 3 * ball)))),
            rotate_back(matrix, add(origin, rotate(axes, row(tool.facets, 3 * ball + 1)))),
            rotate_back(matrix, add(origin, rotate(axes, row(tool.facets, 3 * ball + 2)))),
        )
        if length(facet[0]) > surface.radius + radius + NEAR + 2 * size:
            continue
        _find_closest_faces(surface, near, ball, facet, size, radius)
        for face in range(2):
            if near.closest[ball, face] < 0:
                break
            place, offset = _to_triangle(surface, near.closest[ball, face], facet, size)
            gap, normal = length(offset) - radius, rotate(matrix, unit(offset))
            if gap > NEAR / 2:
                break
            centre = rotate_back(axes, subtract(rotate(matrix, place), origin)) if size else row(tool.facets, 3 * ball)
            if not _is_buried(tool, ball, centre, rotate_back(axes, normal)):
                set_row(near.found, count, centre)
                near.found[count, 3], near.found[count, 4], near.found[count, 5] = normal
                near.found[count, 6], near.slots[count] = gap, 2 * ball + face
                count += 1
    return count


@compiled
def _is_buried(tool: ToolSurface, ball: int, centre: Vector, normal: Vector) -> bool:
    """Such a contact would make a bump of each seam between two facets."""
    for corner in range(tool.parts[ball, 0], tool.parts[ball, 1]):
        offset = subtract(row(tool.corners, corner), centre)
        if dot(offset, normal) > BURIED * length(offset) + 1e-6:
            return True
    return False


@compiled
def _find_closest_faces(
    surface: ObjectSurface, near: BallNeighbours, ball: int, facet: Triangle, size: float, radius: float
) -> None:
    """Bring `near.closest` up to date. A second face is one that a plain ball touches in a hollow."""
    if _moved(near.searched_at, ball, facet) < SAME_PLACE * radius:
        return
    if _moved(near.listed_at, ball, facet) > NEAR / 3:
        _list_near_triangles(surface, near, ball, facet, size, radius + NEAR)
    for i in range(3):
        set_row(near.searched_at, 3 * ball + i, facet[i])
    reach, last = radius + (NEAR * 0.6 if size else NEAR), near.closest[ball, 0]
    if last >= 0:
        reach = min(reach, length(_to_triangle(surface, last, facet, size)[1]) + 1e-9)
    first = _closest_triangle(surface, near, ball, facet, size, reach, ZERO)
    near.closest[ball, 0], near.closest[ball, 1] = first, -1
    if first >= 0 and size == 0:
        towards = unit(_to_triangle(surface, first, facet, size)[1])
        near.closest[ball, 1] = _closest_triangle(surface, near, ball, facet, size, SECOND_FACE_REACH * radius, towards)


@compiled
def _moved(before: Array, ball: int, facet: Triangle) -> float:
    most = 0.0
    for i in range(3):
        most = max(most, length(subtract(facet[i], row(before, 3 * ball + i))))
    return most


@compiled
def _to_triangle(surface: ObjectSurface, triangle: int, facet: Triangle, size: float) -> tuple[Vector, Vector]:
    """The facet's nearest point, and the offset from there."""
    corners = surface.corners
    a, b, c = row(corners, 3 * triangle), row(corners, 3 * triangle + 1), row(corners, 3 * triangle + 2)
    place, nearest = closest_between(facet, (a, b, c)) if size else (facet[0], closest_on_triangle(a, b, c, facet[0]))
    return place, subtract(nearest, place)


@compiled
def _closest_triangle(
    surface: ObjectSurface,
    near: BallNeighbours,
    ball: int,
    facet: Triangle,
    size: float,
    reach: float,
    other_than: Vector,
) -> int:
    """Within `reach`, or -1. Those that lie in about the direction `other_than` are passed over."""
    closest, bounds, corners = -1, surface.triangle_bounds, surface.corners
    for entry in range(near.counts[ball]):
        triangle = near.triangles[ball, entry]
        if not _is_within(bounds, triangle, facet, size, reach):
            continue
        offset = subtract(row(bounds, triangle), facet[0])
        if dot(offset, other_than) > DISTINCT_FACES * length(offset) and bounds[triangle, 3] < reach / 4:
            continue
        if size:  # The facet lies behind a plane through its point nearest to the triangle's middle.
            place = closest_on_triangle(facet[0], facet[1], facet[2], row(bounds, triangle))
            way, apart = unit(subtract(row(bounds, triangle), place)), FAR
            for i in range(3):
                apart = min(apart, dot(way, subtract(row(corners, 3 * triangle + i), place)))
            if apart >= reach:
                continue
        offset = _to_triangle(surface, triangle, facet, size)[1]
        distance = length(offset)
        if distance < reach and dot(offset, other_than) < DISTINCT_FACES * distance:
            closest, reach = triangle, distance
    return closest


@compiled
def _is_within(bounds: Array, index: int, facet: Triangle, size: float, reach: float) -> bool:
    centre, reach = row(bounds, index), reach + bounds[index, 3]
    offset = subtract(scale(1 / 3, add(facet[0], add(facet[1], facet[2]))) if size else facet[0], centre)
    if size and dot(offset, offset) < (reach + size) ** 2:
        offset = subtract(closest_on_triangle(facet[0], facet[1], facet[2], centre), centre)
    return dot(offset, offset) < reach**2


@compiled
def _list_near_triangles(
    surface: ObjectSurface, near: BallNeighbours, ball: int, facet: Triangle, size: float, reach: float
) -> None:
    count = 0
    for cluster in range(len(surface.cluster_bounds)):
        if _is_within(surface.cluster_bounds, cluster, facet, size, reach):
            for triangle in range(surface.first_triangle[cluster], surface.first_triangle[cluster + 1]):
                if _is_within(surface.triangle_bounds, triangle, facet, size, reach):
                    near.triangles[ball, count] = triangle
                    count += 1
    near.counts[ball] = count
    for i in range(3):
        set_row(near.listed_at, 3 * ball + i, facet[i])


@compiled
def set_contact(
    rows: ContactRows, k: int, arm: Vector, normal: Vector, gap: float, on_tool: float, carried: Vector
) -> None:
    """Write the Jacobian of a contact at `arm` from the centre of mass, which pushes the object along `normal`.

    `on_tool` is one for a ball and zero for the environment. `carried` is how far the tool's turning moves the
    ball's touching point in this step.
    """
    first = unit(cross(normal, (1.0, 0.0, 0.0) if abs(normal[0]) < 0.6 else (0.0, 1.0, 0.0)))
    axes = normal, first, cross(normal, first)
    for index in range(3):
        axis = axes[index]
        moment, tool = cross(arm, axis), scale(-on_tool, axis)
        for i in range(3):
            rows.jacobians[k, index, i] = axis[i]
            rows.jacobians[k, index, 3 + i] = moment[i]
            rows.jacobians[k, index, 6 + i] = tool[i]
        rows.offsets[k, index] = -dot(axis, carried)
    rows.offsets[k, 0] += gap
