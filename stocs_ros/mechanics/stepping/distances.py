"""Distances for the time stepper: from an object point to a solid, and from the tool to the object's triangles."""

from typing import NamedTuple

from stocs_ros.geometry.arrays import Array, Indices
from stocs_ros.mechanics.compiled import compiled
from stocs_ros.mechanics.stepping.vectors import ZERO, Vector, add, between, dot, row, scale, subtract, unit

Triangle = tuple[Vector, Vector, Vector]

FAR = 1e3  # m
# A point that has sunk this little into a top face counts as on it, so that it does not snag on a table's edge.
STEP_HEIGHT = 5e-4  # m
UPWARD = 0.9  # the least z of a top face's normal


class Surroundings(NamedTuple):
    """The environment as convex solids, and one distance grid for all that is not convex.

    Solid `i` lies behind `planes[first_plane[i]:first_plane[i + 1]]`, each `[normal, offset]`, and within the ball
    `bounds[i]`, which is `[centre, radius]`. A solid without planes is the grid.
    """

    planes: Array
    first_plane: Indices
    bounds: Array
    grid: Array
    grid_origin: Vector
    voxel: float


@compiled
def solid_gap(world: Surroundings, solid: int, point: Vector) -> tuple[float, Vector]:
    """The signed distance and outward normal. Off a convex solid's edges, the distance is too small."""
    first, last = world.first_plane[solid], world.first_plane[solid + 1]
    if first == last:
        return _grid_gap(world.grid, scale(1 / world.voxel, subtract(point, world.grid_origin)))
    planes = world.planes
    gap, nearest, top_gap, top = -FAR, first, -FAR, first
    for face in range(first, last):
        height = dot(row(planes, face), point) - planes[face, 3]
        if height > gap:
            gap, nearest = height, face
        if height > top_gap and planes[face, 2] > UPWARD:
            top_gap, top = height, face
    if top_gap > -STEP_HEIGHT and gap > top_gap:
        return (top_gap if gap <= 0 else gap + STEP_HEIGHT), row(planes, top)
    return gap, row(planes, nearest)


@compiled
def separating_plane(world: Surroundings, solid: int, point: Vector) -> tuple[float, Vector]:
    """The height of `point` over the solid's plane that it is highest over, and that plane's normal.

    The whole solid lies behind that plane. The grid has no planes, and everything counts as deep behind them.
    """
    height, normal = -FAR, ZERO
    for face in range(world.first_plane[solid], world.first_plane[solid + 1]):
        over = dot(row(world.planes, face), point) - world.planes[face, 3]
        if over > height:
            height, normal = over, row(world.planes, face)
    return height, normal


@compiled
def _grid_gap(grid: Array, at: Vector) -> tuple[float, Vector]:
    """Trilinear interpolation at a place measured in voxels."""
    x, y, z = at
    if min(x, y, z) < 0 or x >= grid.shape[0] - 1 or y >= grid.shape[1] - 1 or z >= grid.shape[2] - 1:
        return FAR, (0.0, 0.0, 1.0)
    i, j, k = int(x), int(y), int(z)
    gap, gradient = 0.0, (0.0, 0.0, 0.0)
    for corner in range(8):
        a, b, c = corner & 1, (corner >> 1) & 1, corner >> 2
        u, v, w = 1 - abs(x - i - a), 1 - abs(y - j - b), 1 - abs(z - k - c)
        value = grid[i + a, j + b, k + c]
        gap += value * u * v * w
        gradient = add(gradient, scale(value, ((2 * a - 1) * v * w, u * (2 * b - 1) * w, u * v * (2 * c - 1))))
    return gap, unit(gradient)


@compiled
def closest_on_triangle(a: Vector, b: Vector, c: Vector, point: Vector) -> Vector:
    ab, ac, ap = subtract(b, a), subtract(c, a), subtract(point, a)
    bb, bc, cc, bp, cp = dot(ab, ab), dot(ab, ac), dot(ac, ac), dot(ab, ap), dot(ac, ap)
    determinant = bb * cc - bc * bc
    u, v = cc * bp - bc * cp, bb * cp - bc * bp
    if determinant > 0 and u >= 0 and v >= 0 and u + v <= determinant:
        return add(a, add(scale(u / determinant, ab), scale(v / determinant, ac)))
    closest, least = a, FAR
    for start, end in ((a, b), (b, c), (c, a)):
        edge = subtract(end, start)
        along = dot(subtract(point, start), edge) / max(dot(edge, edge), 1e-30)
        candidate = between(start, end, min(max(along, 0.0), 1.0))
        offset = subtract(point, candidate)
        if dot(offset, offset) < least:
            closest, least = candidate, dot(offset, offset)
    return closest


@compiled
def closest_between(one: Triangle, other: Triangle) -> tuple[Vector, Vector]:
    """The nearest points of two triangles that do not cross: a corner and a face, or else two sides."""
    closest, least = (one[0], other[0]), FAR
    for i in range(3):
        for pair in (
            (one[i], closest_on_triangle(other[0], other[1], other[2], one[i])),
            (closest_on_triangle(one[0], one[1], one[2], other[i]), other[i]),
        ):
            offset = subtract(pair[1], pair[0])
            if dot(offset, offset) < least:
                closest, least = pair, dot(offset, offset)
        u = subtract(one[(i + 1) % 3], one[i])
        for j in range(3):
            v, w = subtract(other[(j + 1) % 3], other[j]), subtract(other[j], one[i])
            uu, uv, vv = dot(u, u), dot(u, v), dot(v, v)
            determinant = uu * vv - uv * uv
            s, t = vv * dot(u, w) - uv * dot(v, w), uv * dot(u, w) - uu * dot(v, w)
            if 0 < s < determinant and 0 < t < determinant:
                pair = add(one[i], scale(s / determinant, u)), add(other[j], scale(t / determinant, v))
                offset = subtract(pair[1], pair[0])
                if dot(offset, offset) < least:
                    closest, least = pair, dot(offset, offset)
    return closest
