"""The object, the tool and the environment, in the forms that the time stepper reads."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from scipy.spatial import ConvexHull, KDTree, QhullError

from stocs_ros.geometry.arrays import Array, Indices, cross, dot, norm, perpendicular
from stocs_ros.geometry.shape import Shape
from stocs_ros.geometry.solids import Box, MeshSolid, Plane, Solid, environment_distance
from stocs_ros.geometry.solids.grid import GridSolid
from stocs_ros.mechanics.resting import resting_faces
from stocs_ros.mechanics.stepping.contacts import ObjectSurface, ToolSurface
from stocs_ros.mechanics.stepping.distances import FAR, Surroundings
from stocs_ros.mechanics.support import SupportPatch
from stocs_ros.model.body import Body
from stocs_ros.model.task import GRAVITY
from stocs_ros.model.tool import Tool

# Spacings in object radii. Corners decide how the object tips and lands; the rest only meets edges of obstacles.
CORNER_SPACING, SURFACE_SPACING, CLUSTER_SPACING = 0.06, 0.12, 0.15
PATCH_CLEARANCE = 4e-4  # m by which other points are kept above the patch, so that it bears the load alone
RECESS = 2.5e-4  # m by which the rest lies under the surface, so that a flat face meets a plane with few points
MOST_CONVEX_FACES = 400
MOST_VOXELS = 400_000
FINEST_VOXEL = 0.003  # m
BOX_CELL = 0.05  # m to which the box is rounded, so that strokes that are alike share their surroundings
BLOCK_VOXELS = 4  # along a side of the blocks that are sampled first
SINKING = 5e-5  # m by which the contact springs give under the object's weight
LEAST_LOAD = 4.0  # N; a lighter object gets the springs of this weight, as the tool may press it this hard
BEARING_POINTS = 3  # off the patch, the weight is taken to rest on this many points


def contact_stiffness(body: Body) -> float:
    """Of all the springs that bear the object together, in N/m."""
    return max(body.mass * float(norm(GRAVITY)), LEAST_LOAD) / SINKING


@lru_cache(maxsize=8)
def object_surface(body: Body, patch: SupportPatch | None) -> ObjectSurface:
    """The patch's points come first among the points."""
    faces = resting_faces(body)
    corners = faces.corners[_outermost(faces.corners, CORNER_SPACING * faces.radius)]
    rows = _outermost(faces.points, SURFACE_SPACING * faces.radius)
    points = np.vstack([corners, faces.points[rows] - RECESS * body.shape.normals[rows]])
    if patch is not None:
        lifts = np.maximum(PATCH_CLEARANCE - patch.height - points @ patch.up, 0)
        points = np.vstack([patch.points, points + np.outer(lifts, patch.up)])
    return ObjectSurface(points, faces.radius, *_triangle_tree(body))


@lru_cache(maxsize=4)
def tool_surface(tool: Tool) -> ToolSurface:
    facets, parts = tool.facets
    firsts = np.cumsum([0, *(len(part.corners) for part in tool.parts)])
    sizes = norm(facets - facets.mean(axis=1, keepdims=True)).max(axis=1) * np.ptp(facets, axis=1).any(axis=1)
    return ToolSurface(
        np.ascontiguousarray(facets.reshape(-1, 3)),
        sizes,
        tool.corners.radii[firsts[parts]].astype(float),
        np.column_stack([firsts[parts], firsts[parts + 1]]),
        np.ascontiguousarray(tool.corners.centres),
    )


def _cells(points: Array, spacing: float) -> Array:
    return np.floor(points / spacing).astype(np.int64) @ [1, 1 << 20, 1 << 40]


def _outermost(points: Array, spacing: float) -> Indices:
    """From each cell of a grid, the point farthest from the origin."""
    rows = np.argsort(-dot(points, points), kind="stable")
    return rows[np.unique(_cells(points[rows], spacing), return_index=True)[1]]


@lru_cache(maxsize=2)
def _triangle_tree(body: Body) -> tuple[Array, Array, Array, Array]:
    """Triangles in clusters, with a bounding ball for each of either."""
    triangles = _triangles(body.shape) - body.center_of_mass
    middles = triangles.mean(axis=1)
    cells = _cells(middles, CLUSTER_SPACING * resting_faces(body).radius)
    order = np.argsort(cells, kind="stable")
    triangles, middles = triangles[order], middles[order]
    radii = norm(triangles - middles[:, None]).max(axis=1)
    first, counts = np.unique(cells[order], return_index=True, return_counts=True)[1:]
    cluster_middles = np.add.reduceat(middles, first) / counts[:, None]
    cluster_radii = np.maximum.reduceat(norm(middles - np.repeat(cluster_middles, counts, axis=0)) + radii, first)
    return (
        triangles.reshape(-1, 3),
        np.column_stack([middles, radii]),
        np.append(first, len(order)),
        np.column_stack([cluster_middles, cluster_radii]),
    )


def _triangles(shape: Shape) -> Array:
    """The mesh's own. A cloud gets one across each point's normal, wide enough to meet its neighbours."""
    if shape.mesh is not None:
        return shape.mesh.triangles
    reach = KDTree(shape.points).query(shape.points, k=[min(5, len(shape.points))])[0]
    first = perpendicular(shape.normals)
    second = cross(shape.normals, first)
    angles = 2 * np.pi * np.arange(3)[:, None] / 3
    return shape.points[:, None] + reach[:, None] * (np.cos(angles) * first[:, None] + np.sin(angles) * second[:, None])


def surroundings(environment: Sequence[Solid], lower: Array, upper: Array) -> Surroundings:
    """What reaches into the box from `lower` to `upper`. Convex solids are exact, and the others are sampled."""
    cells = np.array([np.floor(lower / BOX_CELL), np.ceil(upper / BOX_CELL)])
    return _surroundings(tuple(environment), tuple(BOX_CELL * cells.ravel()))


@lru_cache(maxsize=8)
def _surroundings(environment: tuple[Solid, ...], box: tuple[float, ...]) -> Surroundings:
    lower, upper = np.reshape(box, (2, 3))
    planes, bounds, others = [np.zeros((0, 4))], [], []
    for solid in (whole.simplified(lower, upper) for whole in environment):
        if (convex := convex_form(solid)) is None:
            others.append(solid)
        elif norm(convex[1][:3] - convex[1][:3].clip(lower, upper)) < convex[1][3]:
            planes.append(convex[0])
            bounds.append(convex[1])
    grid, voxel = np.zeros((1, 1, 1)), 1.0
    if others:
        planes.append(planes[0])
        bounds.append(np.append((lower + upper) / 2, norm(upper - lower) / 2))
        grid, voxel = _sampled(others, lower, upper)
    first_plane = np.cumsum([len(part) for part in planes])
    return Surroundings(np.vstack(planes), first_plane, np.reshape(bounds, (-1, 4)), grid, tuple(lower), voxel)


@lru_cache(maxsize=1024)
def convex_form(solid: Solid) -> tuple[Array, Array] | None:
    """The planes `[normal, offset]` of a convex solid, and a ball `[centre, radius]` that holds it."""
    if isinstance(solid, GridSolid):
        return convex_form(solid.source)
    if isinstance(solid, Plane):
        return np.append(solid.normal, solid.normal @ solid.position)[None], np.append(solid.position, np.inf)
    if not isinstance(solid, Box | MeshSolid):
        return None
    mesh = solid.surface(np.zeros(3), np.zeros(3))
    middle = mesh.vertices.mean(axis=0)
    try:
        hull = ConvexHull(mesh.vertices - middle)
    except QhullError:
        return None
    faces = hull.equations[np.unique(hull.equations.round(6) + 0.0, axis=0, return_index=True)[1]]
    if len(faces) > MOST_CONVEX_FACES or abs(abs(mesh.volume) - hull.volume) > 1e-4 * hull.volume:
        return None
    planes = np.column_stack([faces[:, :3], faces[:, :3] @ middle - faces[:, 3]])
    return planes, np.append(middle, norm(mesh.vertices - middle).max())


def _sampled(solids: Sequence[Solid], lower: Array, upper: Array) -> tuple[Array, float]:
    """A distance grid and its voxel. Only blocks that a surface comes near are sampled finely."""
    block = BLOCK_VOXELS
    voxel = max(FINEST_VOXEL, float(np.prod(upper - lower) / MOST_VOXELS) ** (1 / 3))
    shape = np.ceil((upper - lower) / (block * voxel)).astype(int) + 1
    middles = lower + voxel * (block * np.indices(shape).reshape(3, -1).T + (block - 1) / 2)
    grid = np.minimum(environment_distance(solids, middles), FAR).reshape(shape)
    for axis in range(3):
        grid = grid.repeat(block, axis)
    near = np.abs(grid) < (block + 1) * voxel
    grid[near] = environment_distance(solids, lower + voxel * np.argwhere(near))
    return grid, voxel
