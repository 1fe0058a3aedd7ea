"""Mesh and point cloud files."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from stocs_ros.errors import InvalidInputError
from stocs_ros.files.atomic import write_atomically
from stocs_ros.files.formats.pcd import read_pcd
from stocs_ros.files.formats.ply import parse_ply
from stocs_ros.files.formats.points import FilePoints
from stocs_ros.files.text import MAX_GEOMETRY_MEGABYTES, read_bytes
from stocs_ros.files.validation import located
from stocs_ros.geometry.arrays import Array, Indices
from stocs_ros.geometry.mesh import Mesh
from stocs_ros.geometry.polygon_meshes import parse_obj, parse_off, parse_stl, triangulate, welded
from stocs_ros.geometry.pose import Pose
from stocs_ros.text import decode

SUFFIXES = (".obj", ".stl", ".ply", ".off", ".pcd")
TEXT_PARSERS = {".obj": parse_obj, ".off": parse_off}


class Cloud(NamedTuple):
    """Points (N, 3), with outward normals if the file has them."""

    points: Array
    normals: Array | None = None

    def transformed(self, pose: Pose) -> "Cloud":
        return Cloud(pose.apply(self.points), None if self.normals is None else pose.rotate(self.normals))


def read_geometry(path: str | Path) -> Mesh | Cloud:
    """A mesh if the file has faces, otherwise its finite points. Raises `StocsError`."""
    path = Path(path)
    kind = path.suffix.lower()
    if kind not in SUFFIXES:
        raise InvalidInputError(f"{path} is not a geometry file; the types are {', '.join(SUFFIXES)}")
    if kind == ".pcd":
        return _finite_cloud(path, read_pcd(path))
    read, faces = _read_polygons(path)
    if not len(faces):
        return _finite_cloud(path, read)
    with located(path):
        mesh = Mesh(read.points[0], faces)
    return mesh if kind in (".ply", ".off") else welded(mesh)


def write_ply(geometry: Mesh | Cloud | Array, path: str | Path) -> None:
    """Write a mesh, a cloud or points (N, 3) as binary PLY, in double precision so that nothing is lost."""
    if isinstance(geometry, Mesh):
        points, normals = geometry.vertices, None
    else:
        points, normals = geometry if isinstance(geometry, Cloud) else Cloud(geometry)
    names, columns = ("x y z", points) if normals is None else ("x y z nx ny nz", np.hstack([points, normals]))
    header = ["ply", "format binary_little_endian 1.0", f"element vertex {len(points)}"]
    header += [f"property double {name}" for name in names.split()]
    body = columns.astype("<f8").tobytes()
    if isinstance(geometry, Mesh):
        header += [f"element face {len(geometry.faces)}", "property list uchar int vertex_indices"]
        faces = np.empty(len(geometry.faces), [("count", "u1"), ("corners", "<i4", 3)])
        faces["count"], faces["corners"] = 3, geometry.faces
        body += faces.tobytes()
    write_atomically(path, "\n".join([*header, "end_header\n"]).encode() + body)


def read_points(path: Path) -> FilePoints:
    """Every point of a PCD file, or vertex of a PLY file, with any normals and colours. Raises `StocsError`."""
    return read_pcd(path) if path.suffix.lower() == ".pcd" else _read_polygons(path)[0]


def _read_polygons(path: Path) -> tuple[FilePoints, Indices]:
    """The vertices and the triangles."""
    data, kind = read_bytes(path, MAX_GEOMETRY_MEGABYTES), path.suffix.lower()
    try:
        with np.errstate(all="ignore"):  # wild numbers are refused by the values that they become
            if kind == ".ply":
                vertices, polygons = parse_ply(data)
            else:
                points, polygons = parse_stl(data) if kind == ".stl" else TEXT_PARSERS[kind](decode(data))
                vertices = FilePoints(points[None])
            return vertices, triangulate(vertices.points[0], polygons)
    except (ValueError, OverflowError) as error:
        raise InvalidInputError(f"{path} is not a valid {kind[1:].upper()} file: {error}") from None


def _finite_cloud(path: Path, read: FilePoints) -> Cloud:
    finite = np.isfinite(read.points).all(axis=-1)
    if not finite.any():
        raise InvalidInputError(f"{path} holds no faces and no points")
    return Cloud(read.points[finite], None if read.normals is None else read.normals[finite])
