"""The files that a description names: ROS packages and meshes."""

from __future__ import annotations

import io
import os
import sys
from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np

from stocs_ros.errors import InvalidInputError
from stocs_ros.geometry.arrays import Array
from stocs_ros.model.limits import require

OWN_PACKAGE = Path(__file__).parents[1]
MESH_SUFFIXES = (".stl", ".dae", ".obj", ".ply", ".glb")
MAX_MESH_BYTES = 200_000_000
STL_HEADER_BYTES = 84
STL_TRIANGLE = np.dtype([("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("attribute", "<u2")])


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


def read_vertices(path: Path) -> Array:
    """The vertices (V, 3) of a mesh file. A COLLADA file's unit and node transforms are applied, as in RViz."""
    kind = path.suffix.lower()
    require(kind in MESH_SUFFIXES, f"{path} is not a mesh file; the types are {', '.join(MESH_SUFFIXES)}")
    try:
        require(path.is_file(), f"the mesh {path} does not exist")
        require(path.stat().st_size <= MAX_MESH_BYTES, f"the mesh {path} is larger than {MAX_MESH_BYTES / 1e6:g} MB")
        data = path.read_bytes()
    except OSError as error:
        raise InvalidInputError(f"cannot read the mesh {path}: {error.strerror}") from None
    try:
        vertices = _parse_vertices(data, kind)
    except Exception as error:  # the parsers raise whatever a damaged file happens to cause
        raise InvalidInputError(f"{path} is not a valid {kind[1:].upper()} file: {error}") from None
    require(len(vertices) > 0 and np.isfinite(vertices).all(), f"{path} holds no triangles, or ones not finite")
    return vertices


def _parse_vertices(data: bytes, kind: str) -> Array:
    if kind == ".dae":
        return _collada_vertices(data)
    triangles = int.from_bytes(data[STL_HEADER_BYTES - 4 : STL_HEADER_BYTES], "little")
    if kind == ".stl" and len(data) == STL_HEADER_BYTES + triangles * STL_TRIANGLE.itemsize:
        # Most collision meshes are binary STL, and importing trimesh takes longer than the rest of the loading.
        return np.frombuffer(data, STL_TRIANGLE, offset=STL_HEADER_BYTES)["corners"].reshape(-1, 3).astype(float)
    import trimesh

    return np.array(trimesh.load_mesh(io.BytesIO(data), kind[1:], process=False, skip_materials=True).vertices)


def _collada_vertices(data: bytes) -> Array:
    import collada

    harmless = [collada.common.DaeUnsupportedError, collada.common.DaeBrokenRefError]  # textures and materials
    document = collada.Collada(io.BytesIO(data), ignore=harmless)
    parts = [part for geometry in document.scene.objects("geometry") for part in geometry.primitives() if len(part)]
    vertices = np.vstack([part.vertex[np.unique(part.vertex_index)] for part in parts])
    return vertices.astype(float) * (document.assetInfo.unitmeter or 1.0)
