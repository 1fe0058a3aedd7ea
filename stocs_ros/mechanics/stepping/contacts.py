"""The contacts of a time step. The triangles near a ball are listed now and then, and only they are searched."""

from typing import NamedTuple

from stocs_ros.geometry.arrays import Array, Indices
from stocs_ros.mechanics.compiled import compiled
from stocs_ros.mechanics.stepping.contact_step import ContactRows
from stocs_ros.mechanics.stepping.distances import closest_on_triangle
from stocs_ros.mechanics.stepping.vectors import (
    ZERO,
    Vector,
    cross,
    dot,
    length,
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


class BallNeighbours(NamedTuple):
    """For each ball, the triangles near it and the two closest, with its places in the object frame when found."""

    listed_at: Array  # (B, 3)
    counts: Indices  # (B,)
    triangles: Indices  # (B, F)
    searched_at: Array  # (B, 3)
    closest: Indices  # (B, 2), or -1 where there is none


@compiled
def find_closest_faces(surface: ObjectSurface, near: BallNeighbours, ball: int, place: Vector, radius: float) -> None:
    """Bring `near.closest` up to date for a ball at `place`. A second face is one that it touches in a hollow."""
    if length(subtract(place, row(near.searched_at, ball))) < SAME_PLACE * radius:
        return
    if length(subtract(place, row(near.listed_at, ball))) > NEAR / 3:
        _list_near_triangles(surface, near, ball, place, radius + NEAR)
    set_row(near.searched_at, ball, place)
    reach, last = radius + NEAR, near.closest[ball, 0]
    if last >= 0:
        reach = min(reach, length(offset_to_triangle(surface, last, place)) + 1e-9)
    first = _closest_triangle(surface, near, ball, place, reach, ZERO)
    near.closest[ball, 0], near.closest[ball, 1] = first, -1
    if first >= 0:
        towards = unit(offset_to_triangle(surface, first, place))
        near.closest[ball, 1] = _closest_triangle(surface, near, ball, place, SECOND_FACE_REACH * radius, towards)


@compiled
def offset_to_triangle(surface: ObjectSurface, triangle: int, place: Vector) -> Vector:
    corners = surface.corners
    a, b, c = row(corners, 3 * triangle), row(corners, 3 * triangle + 1), row(corners, 3 * triangle + 2)
    return subtract(closest_on_triangle(a, b, c, place), place)


@compiled
def _closest_triangle(
    surface: ObjectSurface, near: BallNeighbours, ball: int, place: Vector, reach: float, other_than: Vector
) -> int:
    """Within `reach`, or -1. Those that lie in about the direction `other_than` are passed over."""
    closest, bounds = -1, surface.triangle_bounds
    for entry in range(near.counts[ball]):
        triangle = near.triangles[ball, entry]
        if not _is_within(bounds, triangle, place, reach):
            continue
        offset = subtract(row(bounds, triangle), place)
        if dot(offset, other_than) > DISTINCT_FACES * length(offset) and bounds[triangle, 3] < reach / 4:
            continue
        offset = offset_to_triangle(surface, triangle, place)
        distance = length(offset)
        if distance < reach and dot(offset, other_than) < DISTINCT_FACES * distance:
            closest, reach = triangle, distance
    return closest


@compiled
def _is_within(bounds: Array, index: int, place: Vector, reach: float) -> bool:
    offset = subtract(place, row(bounds, index))
    return dot(offset, offset) < (reach + bounds[index, 3]) ** 2


@compiled
def _list_near_triangles(surface: ObjectSurface, near: BallNeighbours, ball: int, place: Vector, reach: float) -> None:
    count = 0
    for cluster in range(len(surface.cluster_bounds)):
        if _is_within(surface.cluster_bounds, cluster, place, reach):
            for triangle in range(surface.first_triangle[cluster], surface.first_triangle[cluster + 1]):
                if _is_within(surface.triangle_bounds, triangle, place, reach):
                    near.triangles[ball, count] = triangle
                    count += 1
    near.counts[ball] = count
    set_row(near.listed_at, ball, place)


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
