"""Mesh and point cloud files."""

import io
import re
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from stocs_ros.errors import InvalidInputError
from stocs_ros.files.atomic import write_atomically
from stocs_ros.files.pcd import read_pcd
from stocs_ros.files.polygon_meshes import parse_obj, parse_off, triangulate
from stocs_ros.files.text import decode, read_bytes
from stocs_ros.files.validation import located
from stocs_ros.geometry.arrays import Array, norm
from stocs_ros.geometry.mesh import Mesh
from stocs_ros.geometry.pose import Pose

SUFFIXES = (".obj", ".stl", ".ply", ".off", ".pcd")
MAX_MEGABYTES = 1000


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
        return _finite_cloud(path, read_pcd(path).reshape(-1, 3), None)
    data = read_bytes(path, MAX_MEGABYTES)
    try:
        vertices, polygons, normals = _parse(data, kind)
        faces = triangulate(vertices, polygons)
    except Exception as error:  # trimesh's parsers raise whatever a damaged file happens to cause
        raise InvalidInputError(f"{path} is not a valid {kind[1:].upper()} file: {error}") from None
    if not len(faces):
        return _finite_cloud(path, vertices, normals)
    with located(path):
        mesh = Mesh(vertices, faces)
    if kind in (".ply", ".off"):
        return mesh
    # STL repeats a vertex for each of its faces, and OBJ often does along seams.
    vertices, index = np.unique(mesh.vertices, axis=0, return_inverse=True)
    return Mesh(vertices, index.ravel()[mesh.faces])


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


def _parse(data: bytes, kind: str) -> tuple[Array, Any, Any]:
    """The vertices, the faces and any vertex normals."""
    if kind in (".obj", ".off"):
        return *(parse_obj if kind == ".obj" else parse_off)(decode(data)), None
    from trimesh.exchange import ply, stl  # slow to import

    if kind == ".stl":
        loaded = stl.load_stl(io.BytesIO(data))
        bodies = loaded["geometry"].values() if "geometry" in loaded else [loaded]
        corners = np.vstack([np.zeros((0, 3)), *(body["vertices"] for body in bodies)])
        return corners, np.arange(len(corners)).reshape(-1, 3), None
    header, _, body = data.partition(b"end_header")
    declared = sum(map(int, re.findall(rb"element\s+\w+\s+(\d+)", header)))
    if b"format ascii" in header and len(body.strip().splitlines()) < declared:  # trimesh would not notice
        raise ValueError(f"it is shorter than the {declared} lines that its header declares")
    loaded = ply.load_ply(io.BytesIO(data), fix_texture=False, skip_materials=True)
    faces = loaded.get("faces")
    vertices = np.array(loaded.get("vertices", ()), float).reshape(-1, 3)
    return vertices, () if faces is None else faces, loaded.get("vertex_normals")


def _finite_cloud(path: Path, points: Array, normals: Any) -> Cloud:
    finite = np.isfinite(points).all(axis=1)
    if not finite.any():
        raise InvalidInputError(f"{path} holds no faces and no points")
    if np.shape(normals) == points.shape:
        normals = np.asarray(normals, float)[finite]
        if np.isfinite(normals).all() and norm(normals).all():
            return Cloud(points[finite].astype(float), normals)
    return Cloud(points[finite].astype(float))
