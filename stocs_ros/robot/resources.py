"""The files that a description names: ROS packages and meshes."""

from __future__ import annotations

import io
import os
import sys
from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np

from stocs_ros.errors import InvalidInputError
from stocs_ros.geometry.arrays import Array, Indices
from stocs_ros.geometry.polygon_meshes import parse_obj, parse_stl, triangulate
from stocs_ros.model.limits import require
from stocs_ros.text import decode

OWN_PACKAGE = Path(__file__).parents[1]
MESH_SUFFIXES = (".stl", ".dae", ".obj", ".ply", ".glb")
MAX_MESH_BYTES = 200_000_000


def find_package(name: str, folder: Path | None, packages: Mapping[str, Path]) -> Path:
    """A ROS package's folder: the one given, else one in or above `folder`, else that of the ROS environment."""
    if name in packages:
        return packages[name]
    if name == OWN_PACKAGE.name:
        return OWN_PACKAGE
    for candidate in _package_candidates(name, folder):
        if os.path.isdir(candidate):  # noqa: PTH112 (Path.is_dir raises where a folder may not be read)
            return candidate
    raise InvalidInputError(
        f"the package {name} was not found; source its workspace, or give its folder in robot.packages"
    )


def _package_candidates(name: str, folder: Path | None) -> Iterator[Path]:
    above = [] if folder is None else [folder.resolve(), *folder.resolve().parents]
    for parent in above:
        if parent.name == name or _declares(parent / "package.xml", name):
            yield parent
    for prefix in [*_paths_in("AMENT_PREFIX_PATH"), Path(sys.prefix)]:
        yield prefix / "share" / name
    for parent in [*_paths_in("ROS_PACKAGE_PATH"), *above]:
        yield parent / name


def _paths_in(variable: str) -> list[Path]:
    return [Path(entry) for entry in os.environ.get(variable, "").split(os.pathsep) if entry]


def _declares(manifest: Path, name: str) -> bool:
    try:
        return f"<name>{name}</name>" in manifest.read_text(errors="replace")
    except OSError:
        return False


def find_resource(uri: str, folder: Path | None, packages: Mapping[str, Path]) -> Path:
    """The file that a `package://` or `file://` address, or a plain path, stands for. Nothing is downloaded."""
    scheme, separator, rest = uri.strip().partition("://")
    if not separator:
        require(folder is not None or Path(scheme).is_absolute(), f"{uri} is a relative path, so give robot.folder")
        return (folder or Path()) / scheme
    if scheme == "file":
        return (folder or Path()) / rest
    require(scheme in ("package", "model"), f"{uri} is not on this computer; use a package:// address or a path")
    package, _, inside = rest.partition("/")
    return find_package(package, folder, packages) / inside


def read_mesh(path: Path) -> tuple[Array, Indices]:
    """The vertices (V, 3) and triangles (F, 3). A COLLADA file's unit and node transforms are applied, as in RViz."""
    kind = path.suffix.lower()
    require(kind in MESH_SUFFIXES, f"{path} is not a mesh file; the types are {', '.join(MESH_SUFFIXES)}")
    try:
        require(path.is_file(), f"the mesh {path} does not exist")
        require(path.stat().st_size <= MAX_MESH_BYTES, f"the mesh {path} is larger than {MAX_MESH_BYTES / 1e6:g} MB")
        data = path.read_bytes()
    except OSError as error:
        raise InvalidInputError(f"cannot read the mesh {path}: {error.strerror}") from None
    try:
        vertices, faces = _parse_mesh(data, kind)
    except Exception as error:  # the parsers raise whatever a damaged file happens to cause
        raise InvalidInputError(f"{path} is not a valid {kind[1:].upper()} file: {error}") from None
    require(len(vertices) > 0 and np.isfinite(vertices).all(), f"{path} holds no triangles, or ones not finite")
    return vertices, faces


def _parse_mesh(data: bytes, kind: str) -> tuple[Array, Indices]:
    if kind == ".dae":
        return _collada_mesh(data)
    if kind in (".stl", ".obj"):
        vertices, polygons = parse_stl(data) if kind == ".stl" else parse_obj(decode(data))
        return vertices, triangulate(vertices, polygons)
    import trimesh  # it takes longer to import than the rest of the loading

    mesh = trimesh.load_mesh(io.BytesIO(data), kind[1:], process=False, skip_materials=True)
    return np.array(mesh.vertices), np.array(mesh.faces)


def _collada_mesh(data: bytes) -> tuple[Array, Indices]:
    import collada

    harmless = [collada.common.DaeUnsupportedError, collada.common.DaeBrokenRefError]  # textures and materials
    document = collada.Collada(io.BytesIO(data), ignore=harmless)
    parts = [part for geometry in document.scene.objects("geometry") for part in geometry.primitives() if len(part)]
    surfaces = [part.triangleset() if hasattr(part, "triangleset") else part for part in parts]
    triangles = np.vstack([part.vertex[part.vertex_index] for part in surfaces if part.vertex_index.shape[1] == 3])
    corners = triangles.reshape(-1, 3).astype(float) * (document.assetInfo.unitmeter or 1.0)
    return corners, np.arange(len(corners)).reshape(-1, 3)
