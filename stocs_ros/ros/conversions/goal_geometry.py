"""The geometry in a goal.

It is checked in the node, so that a malformed goal is refused at once. Sampling a surface or estimating
normals can take seconds and cannot be cancelled, so that is left to the worker, as a function to call.
"""

from collections.abc import Callable, Iterator
from functools import partial
from typing import TypeAlias

import numpy as np
from sensor_msgs.msg import PointCloud2

from stocs_msgs.action import ManipulateObject, MoveObject, PlanManipulation
from stocs_msgs.msg import Body, Geometry, Obstacle
from stocs_ros.errors import InvalidInputError, StocsError
from stocs_ros.files.formats.geometry import Cloud
from stocs_ros.files.outlines import placed_outline
from stocs_ros.geometry.limits import coordinates
from stocs_ros.geometry.mesh import Mesh
from stocs_ros.geometry.outline import Outline
from stocs_ros.geometry.pose import Pose
from stocs_ros.geometry.shape import Shape
from stocs_ros.geometry.solids import Box, CloudSolid, MeshSolid, OutlineSolid, Plane, Solid
from stocs_ros.geometry.solids.grid import GridSolid
from stocs_ros.perception.capture.decode import cloud_columns
from stocs_ros.ros.conversions.messages import NORMAL_FIELDS, POINT_FIELDS, read_vector

StrokesGoal: TypeAlias = MoveObject.Goal | ManipulateObject.Goal
AnyGoal: TypeAlias = PlanManipulation.Goal | StrokesGoal
MARKS = {"environment": {}, "loose_obstacles": {"loose": True}, "movable_obstacles": {"movable": True}}


def read_shape(body: Body, planar: bool) -> Callable[[], Shape] | None:
    match _read_geometry(body.geometry, planar):
        case Box(size=size):
            return partial(Shape.from_mesh, Mesh.box(size), body.points)
        case Mesh() as mesh:
            return partial(Shape.from_mesh, mesh, body.points)
        case Cloud(points, normals):
            return partial(Shape.from_points, points, normals, body.points)
        case Outline() as outline:
            return partial(Shape.from_outline, outline, body.points)
    return None


def obstacles(goal: AnyGoal) -> Iterator[tuple[str, Obstacle, dict[str, bool]]]:
    """Each of a goal's obstacles, after the name of its field and before the marks that its solid gets."""
    for field, marks in MARKS.items():
        for i, obstacle in enumerate(getattr(goal, field, ())):
            yield f"{field}[{i}]", obstacle, marks


def read_solid(obstacle: Obstacle, pose: Pose, planar: bool, marks: dict[str, bool]) -> Callable[[], Solid]:
    """`pose` is the obstacle's, in the planning frame."""
    if obstacle.resolution < 0:
        raise InvalidInputError(f"resolution must not be negative, not {obstacle.resolution:g}")
    geometry, normal = _read_geometry(obstacle.geometry, planar), read_vector(obstacle.plane_normal)
    if (geometry is not None) == normal.any():
        raise InvalidInputError("give either plane_normal or geometry")
    if marks.get("movable") and (obstacle.resolution or not isinstance(geometry, Box)):
        raise InvalidInputError("only a box without a resolution can be movable")
    make: Callable[..., Solid]
    match geometry:
        case Box(size=size):
            make = partial(Box, size, pose)
        case Mesh():
            make = partial(MeshSolid, geometry.transformed(pose))
        case Cloud():
            make = partial(CloudSolid, *geometry.transformed(pose))
        case Outline():
            make = partial(OutlineSolid, placed_outline(geometry, pose))
        case _:
            make = partial(Plane, pose.position, pose.rotate(normal))
    return partial(_make_solid, make, obstacle.resolution, name=obstacle.name, **marks)


def _make_solid(make: Callable[..., Solid], resolution: float, name: str, **marks: bool) -> Solid:
    solid = make(name=name, **marks)
    return GridSolid(solid, resolution, name=name, **marks) if resolution else solid


def _read_geometry(geometry: Geometry, planar: bool) -> Box | Mesh | Cloud | Outline | None:
    filled = {
        "box": read_vector(geometry.box).any(),
        "mesh": geometry.mesh.vertices or geometry.mesh.triangles,
        "cloud": geometry.cloud.width or geometry.cloud.data,
        "polygon": geometry.polygon,
        "polyline": geometry.polyline,
    }
    match [kind for kind, content in filled.items() if content]:
        case []:
            return None
        case ["box"]:
            return Box(read_vector(geometry.box))
        case ["mesh"]:
            # From generators, because converting one long list would keep the node's other threads waiting.
            vertices = ((vertex.x, vertex.y, vertex.z) for vertex in geometry.mesh.vertices)
            faces = (triangle.vertex_indices for triangle in geometry.mesh.triangles)
            return Mesh(np.fromiter(vertices, (float, 3)), np.fromiter(faces, (np.int64, 3)))
        case ["cloud"]:
            return _read_cloud(geometry.cloud)
        case [kind]:
            numbers = getattr(geometry, kind)
            if not planar:
                raise InvalidInputError(f"a {kind} needs a planar goal")
            if len(numbers) % 2:
                raise InvalidInputError(f"the {kind} is a list of x, z pairs, but it has {len(numbers)} numbers")
            return Outline(np.reshape(numbers, (-1, 2)), closed=kind == "polygon")
        case kinds:
            raise InvalidInputError(f"the geometry is a {' and a '.join(kinds)}; fill in only one")


def _read_cloud(cloud: PointCloud2) -> Cloud:
    """Points that are not finite are left out, as they are of an organised cloud."""
    has_normals = {field.name for field in cloud.fields} >= set(NORMAL_FIELDS)
    try:
        table = cloud_columns(cloud, POINT_FIELDS + NORMAL_FIELDS if has_normals else POINT_FIELDS)
    except StocsError as error:
        raise InvalidInputError(error.message) from None
    table = table[np.isfinite(table[..., :3]).all(axis=-1)].astype(float)
    if not len(table):
        raise InvalidInputError("the cloud has no finite point")
    return Cloud(coordinates(table[:, :3], "the cloud"), table[:, 3:] if has_normals else None)
