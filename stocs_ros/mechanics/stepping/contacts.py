"""Finding the contacts of a time step. What is near is listed now and then, and only that is measured each step."""

from typing import NamedTuple

from stocs_ros.geometry.arrays import Array, Indices
from stocs_ros.mechanics.compiled import compiled
from stocs_ros.mechanics.stepping.contact_step import ContactRows
from stocs_ros.mechanics.stepping.distances import FAR, Surroundings, closest_on_triangle, solid_gap
from stocs_ros.mechanics.stepping.vectors import (
    Matrix,
    Vector,
    add,
    cross,
    dot,
    length,
    rotate,
    row,
    scale,
    set_row,
    subtract,
    unit,
)

NEAR = 0.008  # m; what is farther is left off the lists
DISTINCT_FACES = 0.85  # the cosine below which a ball in a hollow touches two faces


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
    """For each ball, the triangles near the place in the object frame where it was when they were listed."""

    places: Array  # (B, 3)
    counts: Indices  # (B,)
    triangles: Indices  # (B, F)


@compiled
def list_near_points(
    surface: ObjectSurface, world: Surroundings, centre: Vector, matrix: Matrix, pairs: Indices
) -> int:
    """Write each `[point, solid]` that is near into `pairs`, and return their number."""
    count = 0
    for solid in range(len(world.bounds)):
        if length(subtract(centre, row(world.bounds, solid))) > world.bounds[solid, 3] + surface.radius + NEAR:
            continue
        if world.first_plane[solid] < world.first_plane[solid + 1] and (
            solid_gap(world, solid, centre)[0] > surface.radius + NEAR
        ):
            continue
        for point in range(len(surface.points)):
            gap = solid_gap(world, solid, add(centre, rotate(matrix, row(surface.points, point))))[0]
            if gap < NEAR and count < len(pairs):
                pairs[count, 0], pairs[count, 1] = point, solid
                count += 1
    return count


@compiled
def closest_to_ball(
    surface: ObjectSurface, near: BallNeighbours, ball: int, place: Vector, radius: float, other_than: Vector
) -> tuple[float, Vector]:
    """The gap from a ball at `place`, and the direction from its centre to the object, in the object frame.

    Faces that lie in about the direction `other_than` are passed over.
    """
    if length(subtract(place, row(near.places, ball))) > NEAR / 3:
        _list_near_triangles(surface, near, ball, place, radius + NEAR)
    least, towards = FAR, (0.0, 0.0, 1.0)
    reach = radius + NEAR / 2 if length(other_than) > 0 else FAR
    for entry in range(near.counts[ball]):
        triangle = near.triangles[ball, entry]
        if _gap_to_bound(surface.triangle_bounds, triangle, place) > min(least, reach):
            continue
        corners = surface.corners
        a, b, c = row(corners, 3 * triangle), row(corners, 3 * triangle + 1), row(corners, 3 * triangle + 2)
        offset = subtract(closest_on_triangle(a, b, c, place), place)
        distance = length(offset)
        if distance < least and dot(offset, other_than) < DISTINCT_FACES * distance:
            least, towards = distance, unit(offset)
    return least - radius, towards


@compiled
def _gap_to_bound(bounds: Array, index: int, place: Vector) -> float:
    return length(subtract(place, row(bounds, index))) - bounds[index, 3]


@compiled
def _list_near_triangles(surface: ObjectSurface, near: BallNeighbours, ball: int, place: Vector, reach: float) -> None:
    count = 0
    for cluster in range(len(surface.cluster_bounds)):
        if _gap_to_bound(surface.cluster_bounds, cluster, place) < reach:
            for triangle in range(surface.first_triangle[cluster], surface.first_triangle[cluster + 1]):
                if _gap_to_bound(surface.triangle_bounds, triangle, place) < reach:
                    near.triangles[ball, count] = triangle
                    count += 1
    near.counts[ball] = count
    set_row(near.places, ball, place)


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
