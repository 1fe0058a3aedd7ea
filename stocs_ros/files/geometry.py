"""Mesh and point cloud files."""

import io
import re
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from stocs_ros.errors import InvalidInputError
from stocs_ros.files.atomic import write_atomically
from stocs_ros.files.text import decode, read_bytes
from stocs_ros.files.validation import located
from stocs_ros.geometry.arrays import Array, norm
from stocs_ros.geometry.mesh import Mesh

SUFFIXES = (".obj", ".stl", ".ply", ".off", ".pcd")
MAX_MEGABYTES = 1000


class Cloud(NamedTuple):
    """Points (N, 3), with outward normals if the file has them."""

    points: Array
    normals: Array | None = None


def read_geometry(path: str | Path) -> Mesh | Cloud:
    """A mesh if the file has faces, otherwise its finite points. Raises `StocsError`."""
    path = Path(path)
    kind = path.suffix.lower()
    if kind not in SUFFIXES:
        raise InvalidInputError(f"{path} is not a geometry file; the types are {', '.join(SUFFIXES)}")
    if kind == ".pcd":
        from stocs_ros.files.captures import read_cloud

        return _finite_cloud(path, read_cloud(path).reshape(-1, 3), None)
    data = read_bytes(path, MAX_MEGABYTES)
    try:
        parts = _parse(data, kind[1:])
    except Exception as error:  # trimesh's parsers raise whatever a damaged file happens to cause
        raise InvalidInputError(f"{path} is not a valid {kind[1:].upper()} file: {error}") from None
    meshes = [(vertices, faces) for vertices, faces, _ in parts if len(faces)]
    if not meshes:
        points, _, normals = parts[0] if parts else (np.zeros((0, 3)), None, None)
        return _finite_cloud(path, points, normals)
    with located(path):
        pieces = [Mesh(*mesh) for mesh in meshes]
    # PLY and OFF share vertices between faces. STL cannot, and OBJ splits them between groups.
    return pieces[0] if kind in (".ply", ".off") else _welded(pieces)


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


def _parse(data: bytes, kind: str) -> list[tuple[Array, Any, Any]]:
    """The vertices, triangles and vertex normals of each body in the file."""
    from trimesh.exchange.load import mesh_loaders  # half a second to import
    from trimesh.geometry import triangulate_quads

    if kind in ("obj", "off"):
        data = re.sub(r"(?m)^ | ?#.*", "", re.sub(r"[ \t]+", " ", decode(data))).encode()
    if kind == "obj":  # positions and faces only, so that no material or texture is looked for
        lines = re.findall(rb"(?m)^[vf] .*", data.replace(b"\\\n", b" "))
        data = re.sub(rb"/\S*", b"", b"\n".join(lines)) + b"\n"
    loaded = mesh_loaders[kind](io.BytesIO(data), file_type=kind, skip_materials=True, fix_texture=False)
    bodies = loaded["geometry"].values() if "geometry" in loaded else [loaded]
    return [
        (
            np.array(body["vertices"], float).reshape(-1, 3),
            () if body.get("faces") is None else triangulate_quads(body["faces"]),
            body.get("vertex_normals"),
        )
        for body in bodies
    ]


def _welded(pieces: list[Mesh]) -> Mesh:
    vertices, index = np.unique(np.vstack([piece.vertices for piece in pieces]), axis=0, return_inverse=True)
    offsets = np.cumsum([0] + [len(piece.vertices) for piece in pieces])
    return Mesh(vertices, index.ravel()[np.vstack([piece.faces + offsets[i] for i, piece in enumerate(pieces)])])


def _finite_cloud(path: Path, points: Array, normals: Any) -> Cloud:
    finite = np.isfinite(points).all(axis=1)
    if not finite.any():
        raise InvalidInputError(f"{path} holds no faces and no points")
    if np.shape(normals) == points.shape:
        normals = np.asarray(normals, float)[finite]
        if np.isfinite(normals).all() and norm(normals).all():
            return Cloud(points[finite].astype(float), normals)
    return Cloud(points[finite].astype(float))
