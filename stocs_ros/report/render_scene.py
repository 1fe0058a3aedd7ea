"""What there is to draw of a task, and from where. The still image and the page show the same scene."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import ConvexHull, KDTree

from stocs_ros.geometry.arrays import Array, Indices, norm, perpendicular
from stocs_ros.geometry.inside.normals import estimate_normals
from stocs_ros.geometry.mesh import Mesh
from stocs_ros.geometry.outline import lift
from stocs_ros.geometry.pose import Pose
from stocs_ros.geometry.shape import Shape
from stocs_ros.geometry.solids import Plane, Solid, environment_distance
from stocs_ros.model.plan import Plan
from stocs_ros.model.request import Request
from stocs_ros.model.task import Task
from stocs_ros.report.keyframes import FRAMES_A_STROKE, Keyframe, Part, keyframes, robot_parts, scene_parts, tool_path

MAX_FACES = 30_000
MAX_DISCS = 15_000
GHOSTS = 6
MARKER_SIZE = 0.03
UNKNOWN_RADIUS = 0.4  # m, for an object that was not found, so that its surroundings show
ELEVATION = np.radians(27)
STROKES_ELEVATION = np.radians(38)  # higher, to show the way across the table
HEADINGS = np.radians([-118, 118, -150, 150, -60, 60, 180, 0])  # of the viewer, from the direction of travel
ARM_HEADINGS = np.radians([-55, 55, -25, 25, -90, 90])  # the same from the way that an arm faces, which stays behind
SHOWN_REACH = 0.25  # m from the object
WALL_THICKNESS = 0.03  # share of the scene's size, for a wall that is a plane
FLOOR_NORMAL = 0.9  # the least upward part of a floor's
LONGEST_ARROW = 1.1  # radii of the object

DARK, LIGHT = np.array([0.17, 0.31, 0.58]), np.array([0.66, 0.85, 0.98])
MOVING_BODY = (DARK + 2 * LIGHT) / 3
GROUND, FINGER, CONTACT, GOAL, INK = "#e4e1da", "#d9372b", "#17934f", "#e79a16", "#22272e"
ARM, SCATTER, WALL = "#c3c6c9", "#7a3fb3", "#cdbfa6"


@dataclass(frozen=True, eq=False)
class RenderScene:
    """A flat scene has rings of [x, z] where a spatial one has meshes.

    Attributes:
        body: The object, in its own frame.
        surroundings: The environment.
        frames: The instants that can be drawn.
        ghosts: The frames at which the object is drawn along its path: for strokes, the start and each end.
        parts: The arm's bodies and the tool, the things that are pushed aside, and the gripper.
        tool_paths: World points, for each stroke.
        scatter: The object's outline from above, as world points on its support, at the end of each draw.
        goal: The object frame's nominal goal.
        centre: The middle of `body`.
        radius: Its reach from there.
        lower: The low corner of the box around the motion, the goal and the robot.
        upper: The high corner.
        azimuth: From where to look, in radians.
        elevation: The same.
        arrow_scale: Metres for each newton.
    """

    body: Mesh | Array
    surroundings: list[Mesh] | list[Array]
    frames: Sequence[Keyframe]
    ghosts: list[int]
    parts: Sequence[Part]
    tool_paths: list[Array]
    scatter: list[Array]
    goal: Pose
    centre: Array
    radius: float
    lower: Array
    upper: Array
    azimuth: float
    elevation: float
    arrow_scale: float

    @property
    def is_flat(self) -> bool:
        return not isinstance(self.body, Mesh)

    @property
    def body_points(self) -> Array:
        return self.body.vertices if isinstance(self.body, Mesh) else lift(self.body)

    @property
    def poses(self) -> list[Pose]:
        return [frame.pose for frame in self.frames]

    @property
    def axes(self) -> Array:
        """Rows: to the right of the picture, up it, and toward the viewer."""
        return _view_axes(self.azimuth, self.elevation)

    @property
    def raised(self) -> list[bool]:
        """Which surroundings rise above the object's foot. In the floor's colour, their tops would seem to be floor."""
        foot = min(self.frames[t].pose.apply(self.body_points)[:, 2].min() for t in self.ghosts)
        tops = [np.quantile(each.vertices[:, 2], 0.8) if isinstance(each, Mesh) else foot for each in self.surroundings]
        return [bool(top > foot + 0.1 * self.radius) for top in tops]

    @property
    def posed_frame(self) -> int:
        """The one at which a single picture shows the robot: where it first pushes."""
        return next((i for i, frame in enumerate(self.frames) if frame.is_pushed), 0)

    def robot_points(self, frame: int) -> Array:
        """World points on as much of the robot as a picture should hold: a whole arm would dwarf the object."""
        points = np.vstack([np.zeros((0, 3)), *(part.poses[frame].apply(part.mesh.vertices) for part in self.parts)])
        return points[norm(points - self.frames[frame].pose.apply(self.centre)) < self.radius + SHOWN_REACH]

    def project(self, points: Array) -> Array:
        """Metres to the right and up the picture, from the scene's middle."""
        return (points - (self.lower + self.upper) / 2) @ self.axes[:2].T

    def window(self, points: Array, shape: Array, margin: float) -> Array:
        """[left, right, bottom, top] in the proportions of `shape`, around world points and `margin` radii more."""
        low, high = _bounds(self.project(points))
        half = shape * (((high - low) / 2 + margin * self.radius) / shape).max()
        return np.column_stack([(low + high) / 2 - half, (low + high) / 2 + half]).ravel()

    def colour(self, frame: int) -> Array:
        """Dark at the start and light at the goal, as in the paper."""
        return DARK + (LIGHT - DARK) * frame / max(len(self.frames) - 1, 1)


def _view_axes(azimuth: float, elevation: float) -> Array:
    right = np.array([-np.sin(azimuth), np.cos(azimuth), 0])
    toward = np.array([np.cos(azimuth) * np.cos(elevation), np.sin(azimuth) * np.cos(elevation), np.sin(elevation)])
    return np.array([right, np.cross(toward, right), toward])


def build_scene(task: Task | Request, plan: Plan, frames: Sequence[Keyframe] = ()) -> RenderScene:
    """The scene of a plan, or of other `frames`, such as those of a simulated run.

    A request stands in for a task that could not be made: an object that was not found is a small cube.
    """
    shape = task.body.shape if isinstance(task, Task) else task.shape
    body = _body(shape)
    points = body.vertices if isinstance(body, Mesh) else lift(body)
    centre = _bounds(points).mean(axis=0)
    radius = float(norm(points - centre).max()) if shape else UNKNOWN_RADIUS

    frames = frames or keyframes(plan, task.start.pose)
    ghosts = sorted({round(step) for step in np.linspace(0, len(frames) - 1, GHOSTS)})
    if plan.strokes:
        ghosts = [0, *range(FRAMES_A_STROKE - 1, len(frames), FRAMES_A_STROKE)]
    parts, tool_paths = robot_parts(task, frames), [tool_path(stroke, task) for stroke in plan.strokes]
    others, goal = scene_parts(task, plan, frames), frames[-1].pose if task.graspable else task.goal.pose
    parts += others.values()
    task = replace(task, environment=tuple(solid for solid in task.environment if solid.name not in others))
    shown = [_bounds(pose.apply(points)) for pose in [*(frame.pose for frame in frames), goal]]
    shown += [_bounds(pose.apply(part.mesh.vertices)) for part in parts for pose in part.poses]
    lower, upper = _bounds(np.vstack(shown))

    surroundings: list[Mesh] | list[Array]
    if isinstance(body, Mesh):
        margin = 0.6 * radius + 0.15 * norm(upper - lower)
        surroundings = _surfaces(task, lower - margin, upper + margin * np.array([1, 1, 0.2]))
        elevation = STROKES_ELEVATION if task.in_strokes else ELEVATION
        inner = centre + 0.85 * (points[:: 1 + len(points) // 20] - centre)
        azimuth = _best_azimuth(task, frames[0].pose.apply(inner), goal.apply(inner), radius, elevation)
    else:
        surroundings = _section(task.environment, (lower + upper) / 2, float(norm(upper - lower)) + 2 * radius)
        azimuth, elevation = -np.pi / 2, 0.0
    forces = [norm(frame.ground.forces).max(initial=0) for frame in frames]
    forces += [norm(frame.hand.forces[own].sum(axis=0)) for frame in frames for own in frame.hand.fingers()]
    return RenderScene(
        body=body,
        surroundings=surroundings,
        frames=frames,
        ghosts=ghosts,
        parts=parts,
        tool_paths=tool_paths,
        scatter=[
            _outline_from_above(pose.apply(others[stroke.moves].mesh.vertices if stroke.moves in others else points))
            for stroke in plan.strokes
            for pose in stroke.scatter
        ],
        goal=goal,
        centre=centre,
        radius=radius,
        lower=lower,
        upper=upper,
        azimuth=azimuth,
        elevation=elevation,
        arrow_scale=float(LONGEST_ARROW * radius / max([1e-9, *forces])),
    )


def _body(shape: Shape | None) -> Mesh | Array:
    if shape is None:
        return Mesh.box([MARKER_SIZE] * 3)
    if shape.outline is not None:
        return shape.outline.vertices
    if shape.mesh is not None:
        return _lightened(shape.mesh)
    keep = _thinned(shape.points)
    return _discs(shape.points[keep], shape.normals[keep])


def _outline_from_above(points: Array) -> Array:
    corners = ConvexHull(points[:, :2]).vertices
    ring = points[[*corners, corners[0]]]
    ring[:, 2] = points[:, 2].min()
    return ring


def _bounds(points: Array) -> Array:
    return np.array([points.min(axis=0), points.max(axis=0)])


def _surfaces(task: Task | Request, lower: Array, upper: Array) -> list[Mesh]:
    def near(points: Array) -> Array:
        return points[(np.abs(points - (lower + upper) / 2) < 0.7 * norm(upper - lower)).all(axis=1)]

    # A floor reaches under the neighbours too.
    rough = [solid.surface(lower, upper) for solid in task.environment]
    covered = _bounds(np.vstack([lower, upper, *(near(mesh.vertices) for mesh in rough if isinstance(mesh, Mesh))]))
    planes = [solid for solid in task.environment if isinstance(solid, Plane)]
    tiles = [(plane, tile) for plane in planes if (tile := _trimmed(plane.surface(*covered), planes))]
    meshes = [_thickened(tile, plane, WALL_THICKNESS * float(norm(upper - lower))) for plane, tile in tiles]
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


def _thickened(tile: Mesh, plane: Plane, thickness: float) -> Mesh:
    """A wall's tile as a slab, which shows on which side it is solid."""
    if plane.normal[2] > FLOOR_NORMAL:
        return tile
    corners = tile.vertices[tile.used]
    return Mesh.hull(np.vstack([corners, corners - thickness * plane.normal]))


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


def _best_azimuth(task: Task | Request, start: Array, end: Array, radius: float, elevation: float) -> float:
    """From the side of the motion and a little behind, where the finger shows, unless something hides the object.

    `start` and `end` are points just inside the object, at its first and last pose.
    """
    forward, headings = (end - start).mean(axis=0), HEADINGS
    if task.robot:
        forward, headings = (start + end).mean(axis=0) / 2 - task.robot.base.position, ARM_HEADINGS
    along = radius * np.geomspace(0.2, 8, 30)[:, None, None]

    def hidden(azimuth: float) -> float:
        sight = np.vstack([start, end]) + along * _view_axes(azimuth, elevation)[2]
        inside = environment_distance(task.environment, sight.reshape(-1, 3)).reshape(len(along), -1) < 0
        return round(10 * inside.any(axis=0).mean())

    return float(min(np.arctan2(forward[1], forward[0]) + headings, key=hidden))
