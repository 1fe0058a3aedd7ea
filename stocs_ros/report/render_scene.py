"""What there is to draw of a task, and from where. The still image and the page show the same scene."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from stocs_ros.geometry.arrays import Array, Indices, norm, perpendicular
from stocs_ros.geometry.mesh import Mesh
from stocs_ros.geometry.normals import estimate_normals
from stocs_ros.geometry.outline import lift
from stocs_ros.geometry.pose import Pose
from stocs_ros.geometry.solids import Plane, Solid, environment_distance
from stocs_ros.model.plan import Plan
from stocs_ros.model.request import Request
from stocs_ros.model.task import Task

MAX_FACES = 30_000
MAX_DISCS = 15_000
GHOSTS = 6
MARKER_SIZE = 0.03
UNKNOWN_RADIUS = 0.4  # m, for an object that was not found, so that its surroundings show
ELEVATION = np.radians(27)

DARK, LIGHT = np.array([0.17, 0.31, 0.58]), np.array([0.66, 0.85, 0.98])
GROUND, FINGER, CONTACT, GOAL, INK = "#e4e1da", "#d9372b", "#17934f", "#e79a16", "#22272e"


@dataclass(frozen=True, eq=False)
class RenderScene:
    """`poses` are the plan's, or the start alone. `lower` and `upper` bound the motion and the goal.

    A flat scene has rings of [x, z] where a spatial one has meshes. `arrow_scale` is in metres per newton.
    """

    body: Mesh | Array
    surroundings: list[Mesh] | list[Array]
    poses: list[Pose]
    goal: Pose
    centre: Array
    radius: float
    lower: Array
    upper: Array
    azimuth: float
    arrow_scale: float

    @property
    def ghosts(self) -> list[int]:
        """The steps at which the object is drawn along its path."""
        return sorted({round(step) for step in np.linspace(0, len(self.poses) - 1, GHOSTS)})

    def colour(self, step: int) -> Array:
        """Dark at the start and light at the goal, as in the paper."""
        return DARK + (LIGHT - DARK) * step / max(len(self.poses) - 1, 1)


def view_axes(azimuth: float, elevation: float = ELEVATION) -> Array:
    """Rows: to the right of the picture, up it, and toward the viewer."""
    right = np.array([-np.sin(azimuth), np.cos(azimuth), 0])
    toward = np.array([np.cos(azimuth) * np.cos(elevation), np.sin(azimuth) * np.cos(elevation), np.sin(elevation)])
    return np.array([right, np.cross(toward, right), toward])


def build_scene(task: Task | Request, plan: Plan) -> RenderScene:
    """A request stands in for a task that could not be made: an object that was not found is a small cube."""
    shape = task.body.shape if isinstance(task, Task) else task.shape
    body: Mesh | Array
    if shape is None:
        body = Mesh.box([MARKER_SIZE] * 3)
    elif shape.outline is not None:
        body = shape.outline.vertices
    elif shape.mesh is not None:
        body = _lightened(shape.mesh)
    else:
        keep = _thinned(shape.points)
        body = _discs(shape.points[keep], shape.normals[keep])
    points = body.vertices if isinstance(body, Mesh) else lift(body)
    centre = (points.min(axis=0) + points.max(axis=0)) / 2
    radius = float(norm(points - centre).max()) if shape else UNKNOWN_RADIUS

    poses = [step.pose for step in plan.steps] or [task.start.pose]
    lower, upper = _bounds(np.vstack([_bounds(pose.apply(points)) for pose in [*poses, task.goal.pose]]))

    surroundings: list[Mesh] | list[Array]
    if isinstance(body, Mesh):
        margin = 0.6 * radius + 0.15 * norm(upper - lower)
        surroundings = _surfaces(task, lower - margin, upper + margin * np.array([1, 1, 0.2]))
    else:
        surroundings = _section(task.environment, (lower + upper) / 2, float(norm(upper - lower)) + 2 * radius)
    forces = [norm(step.environment_contacts.forces).max(initial=0) for step in plan.steps]
    forces += [norm(step.fingertip.force) for step in plan.steps]
    inner = centre + 0.85 * (points[:: 1 + len(points) // 20] - centre)
    azimuth = _best_azimuth(task.environment, poses[0].apply(inner), task.goal.pose.apply(inner), radius)
    arrow_scale = 1.1 * radius / max([1e-9, *forces])
    return RenderScene(
        body, surroundings, poses, task.goal.pose, centre, radius, lower, upper, azimuth, float(arrow_scale)
    )


def _bounds(points: Array) -> Array:
    return np.array([points.min(axis=0), points.max(axis=0)])


def _surfaces(task: Task | Request, lower: Array, upper: Array) -> list[Mesh]:
    def near(points: Array) -> Array:
        return points[(np.abs(points - (lower + upper) / 2) < 0.7 * norm(upper - lower)).all(axis=1)]

    # A floor reaches under the neighbours too.
    rough = [solid.surface(lower, upper) for solid in task.environment]
    covered = _bounds(np.vstack([lower, upper, *(near(mesh.vertices) for mesh in rough if isinstance(mesh, Mesh))]))
    planes = [solid for solid in task.environment if isinstance(solid, Plane)]
    meshes = [tile for plane in planes if (tile := _trimmed(plane.surface(*covered), planes))]
    for solid in (solid for solid in task.environment if solid not in planes):
        surface = solid.surface(*covered)
        if isinstance(surface, Mesh):
            meshes.append(_lightened(surface))
        elif len(points := near(surface)) > 8:
            points = points[_thinned(points)]
            meshes.append(_discs(points, solid.probe(points)[1]))
    for capture in task.captures if isinstance(task, Request) else ():
        if len(points := near(capture.camera.apply(capture.points.reshape(-1, 3)))) > 8:
            points = points[_thinned(points)]
            meshes.append(_discs(points, estimate_normals(points)))
    return meshes


def _trimmed(tile: Mesh, planes: Sequence[Plane]) -> Mesh | None:
    """A plane's tile, without the parts that lie inside other planes."""
    from trimesh.intersections import slice_faces_plane

    vertices, faces = tile.vertices, tile.faces
    for plane in planes:
        vertices, faces, *_ = slice_faces_plane(vertices, faces, plane.normal, plane.position - 1e-5 * plane.normal)
    return Mesh(vertices, faces) if len(faces) else None


def _lightened(mesh: Mesh) -> Mesh:
    if len(mesh.faces) <= MAX_FACES:
        return mesh
    import open3d as o3d

    full = o3d.geometry.TriangleMesh(o3d.utility.Vector3dVector(mesh.vertices), o3d.utility.Vector3iVector(mesh.faces))
    light = full.simplify_quadric_decimation(MAX_FACES)
    return Mesh(np.asarray(light.vertices), np.asarray(light.triangles))


def _thinned(points: Array) -> Indices:
    """An even subset that is small enough to draw."""
    cell, keep = np.ptp(points, axis=0).max() / 400, np.arange(len(points))
    while len(keep) > MAX_DISCS:
        cell *= 1.3
        keep = keep[np.unique(np.floor(points[keep] / cell), axis=0, return_index=True)[1]]
    return keep


def _discs(points: Array, normals: Array) -> Mesh:
    """A cloud as a surface: each point a small square across its normal."""
    normals = np.where(normals.any(axis=1, keepdims=True), normals, [0, 0, 1])
    spacing = KDTree(points).query(points, k=[min(6, len(points))])[0]
    reach = np.maximum(np.minimum(spacing, 2 * np.median(spacing)), np.ptp(points, axis=0).max() / 400)
    u = perpendicular(normals)
    corners = points[:, None] + reach[:, None] * np.stack([u, np.cross(normals, u), -u, np.cross(u, normals)], axis=1)
    faces = 4 * np.arange(len(points))[:, None, None] + [[0, 1, 2], [0, 2, 3]]
    return Mesh(corners.reshape(-1, 3), faces.reshape(-1, 3))


def _section(solids: Sequence[Solid], middle: Array, reach: float) -> list[Array]:
    """The rings that bound the environment in the x-z plane, around `middle`."""
    from contourpy import contour_generator

    # Nodes crowd toward the middle, where the corners are looked at.
    steps = reach * np.sinh(np.linspace(-2, 2, 500)) / np.sinh(2)
    x, z = np.meshgrid(middle[0] + steps, middle[2] + steps)
    distance = environment_distance(solids, lift(np.column_stack([x.ravel(), z.ravel()]))).reshape(x.shape)
    distance = np.minimum(distance, reach)
    distance[[0, -1]] = distance[:, [0, -1]] = reach  # closes every ring
    return [np.asarray(ring) for ring in contour_generator(x, z, distance, line_type="Separate").lines(0)]


def _best_azimuth(solids: Sequence[Solid], start: Array, end: Array, radius: float) -> float:
    """From the side of the motion and a little behind, where the finger shows, unless something hides the object.

    `start` and `end` are points just inside the object, at its first and last pose.
    """
    travel = (end - start).mean(axis=0)
    choices = np.arctan2(travel[1], travel[0]) + np.radians([-118, 118, -150, 150, -60, 60, 180, 0])
    along = radius * np.geomspace(0.2, 8, 30)[:, None, None]

    def hidden(azimuth: float) -> float:
        sight = np.vstack([start, end]) + along * view_axes(azimuth)[2]
        inside = environment_distance(solids, sight.reshape(-1, 3)).reshape(len(along), -1) < 0
        return round(10 * inside.any(axis=0).mean())

    return float(min(choices, key=hidden))
