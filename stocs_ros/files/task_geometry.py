"""The geometry entries of a task file, to and from shapes and solids."""

from pathlib import Path
from typing import Any

import numpy as np

from stocs_ros.errors import InvalidInputError
from stocs_ros.files.formats.geometry import Cloud, read_geometry, write_ply
from stocs_ros.files.outlines import outline_through, placed_outline
from stocs_ros.files.task_schema import GeometryEntry, ObjectEntry, PoseEntry, SolidEntry
from stocs_ros.files.validation import located
from stocs_ros.geometry.arrays import Array
from stocs_ros.geometry.mesh import Mesh
from stocs_ros.geometry.outline import Outline
from stocs_ros.geometry.pose import Pose
from stocs_ros.geometry.shape import Shape
from stocs_ros.geometry.solids import Box, CloudSolid, MeshSolid, OutlineSolid, Plane, Solid
from stocs_ros.geometry.solids.grid import GridSolid


def find_file(name: str, folder: Path) -> Path:
    """A path as a task file gives it: relative to the file's folder, perhaps with Windows separators."""
    return folder / name.strip().replace("\\", "/")


def read_pose(entry: PoseEntry, default_orientation: Any = (0, 0, 0, 1)) -> Pose:
    turn = entry.orientation if entry.angle is None else Pose.planar(0, 0, entry.angle).orientation
    return Pose(entry.position or (0, 0, 0), default_orientation if turn is None else turn)


def pose_entry(pose: Pose) -> dict[str, Any]:
    return {"position": pose.position, "orientation": pose.orientation}


def read_shape(entry: ObjectEntry, folder: Path) -> Shape | None:
    if not entry.given(*entry.kinds):
        return None
    geometry = _read_scaled(entry, folder)
    if isinstance(geometry, Mesh):
        return Shape.from_mesh(geometry, entry.points or 0)
    if isinstance(geometry, Outline):
        return Shape.from_outline(geometry, entry.points or len(entry.outline_points or ()))
    return Shape.from_points(*geometry, at_least=entry.points or 0)


def read_solid(entry: SolidEntry, folder: Path) -> Solid:
    solid = _read_exact_solid(entry, folder)
    return solid if entry.resolution is None else GridSolid(solid, entry.resolution, name=entry.name)


def _read_exact_solid(entry: SolidEntry, folder: Path) -> Solid:
    common = entry.given("name", "loose")
    if entry.plane:
        return Plane(**entry.plane.given(), **common)
    pose = read_pose(entry)
    if entry.box and len(entry.box.size) == 3:
        return Box(np.multiply(entry.box.size, entry.scale or 1), pose, **common, movable=entry.movable)
    geometry = _read_scaled(entry, folder)
    if isinstance(geometry, Outline):
        return OutlineSolid(placed_outline(geometry, pose), **common)
    with located(str(entry.file)):
        if isinstance(geometry, Mesh):
            return MeshSolid(geometry.transformed(pose), **common, in_metres=bool(entry.scale))
        return CloudSolid(*geometry.transformed(pose), **common, in_metres=bool(entry.scale))


def _read_scaled(entry: GeometryEntry, folder: Path) -> Mesh | Cloud | Outline:
    scale = np.array(entry.scale or [1.0, 1.0, 1.0])

    def scaled(pairs: Any) -> Array:
        return np.reshape(pairs, (-1, 2)) * scale[::2]

    if entry.file is not None:
        geometry = read_geometry(find_file(entry.file, folder))
        if isinstance(geometry, Mesh):
            return Mesh(geometry.vertices * scale, geometry.faces)
        return Cloud(geometry.points * scale, None if geometry.normals is None else geometry.normals / scale)
    if entry.box and len(entry.box.size) == 3:
        return Mesh.box(scale * entry.box.size)
    if entry.box:
        return Outline(scaled(np.array([[-1, -1], [-1, 1], [1, 1], [1, -1]]) * entry.box.size) / 2)
    if entry.outline_points is not None:
        return outline_through(scaled(entry.outline_points), always_closed=isinstance(entry, ObjectEntry))
    closed = entry.polygon is not None
    return Outline(scaled(entry.polygon if closed else entry.polyline), closed)


def shape_entry(shape: Shape, file: Path) -> dict[str, Any]:
    """The keys from which `read_shape` makes the same points. Any mesh or cloud is written to `file`."""
    if shape.outline is not None:
        entry = _outline_entry(shape.outline)
    elif shape.mesh is not None and _is_box(shape.mesh):
        entry = {"box": {"size": np.ptp(shape.mesh.vertices, axis=0)}}
    else:
        write_ply(shape.mesh or Cloud(shape.points, shape.normals), file)
        entry = {"file": file.name}
    return entry | {"points": shape.min_points or None}


def _is_box(mesh: Mesh) -> bool:
    size = np.ptp(mesh.vertices, axis=0)
    box = Mesh.box(size) if size.all() else None
    return box is not None and np.array_equal(box.vertices, mesh.vertices) and np.array_equal(box.faces, mesh.faces)


def solid_entry(solid: Solid, file: Path) -> dict[str, Any]:
    """The keys from which `read_solid` makes the same solid. A mesh or a cloud is written to `file`."""
    entry: dict[str, Any]
    match solid:
        case GridSolid():
            entry = solid_entry(solid.source, file) | {"resolution": solid.resolution}
        case Plane():
            entry = {"plane": {"position": solid.position, "normal": solid.normal}}
        case Box():
            entry = {"box": {"size": solid.size}, **pose_entry(solid.pose), "movable": solid.movable or None}
        case OutlineSolid():
            entry = _outline_entry(solid.outline)
        case MeshSolid() | CloudSolid():
            write_ply(solid.mesh if isinstance(solid, MeshSolid) else Cloud(solid.points, solid.normals), file)
            entry = {"file": file.name} | ({"scale": 1} if solid.in_metres else {})
        case _:
            raise InvalidInputError(f"a task file cannot describe {solid.label}, a {type(solid).__name__}")
    return entry | ({"name": solid.name} if solid.name else {}) | ({"loose": True} if solid.loose else {})


def _outline_entry(outline: Outline) -> dict[str, Any]:
    return {"polygon" if outline.closed else "polyline": outline.vertices}
