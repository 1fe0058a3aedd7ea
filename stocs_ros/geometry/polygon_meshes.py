"""OBJ, OFF and STL files, and polygonal faces as triangles.

trimesh misreads OBJ's relative indices and concave faces, and Open3D drops quads, so these are read here.
Only positions and faces are taken: no material or texture is ever looked for. Damage raises `ValueError`.
"""

import re
from collections.abc import Sequence

import numpy as np

from stocs_ros.geometry.arrays import Array, Indices, dot
from stocs_ros.geometry.mesh import Mesh
from stocs_ros.text import decode, parse_numbers

MAX_CONCAVE_CORNERS = 1000
STL_HEADER_BYTES = 84
STL_FACET = np.dtype([("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("attribute", "<u2")])

Polygons = Sequence[Sequence[int]]


def parse_obj(text: str) -> tuple[Array, Polygons]:
    vertices: list[list[str]] = []
    faces = []
    for kind, *words in _rows(re.sub(r"/\S*", "", text)):
        if kind == "v":
            vertices.append(words[:3])
        elif kind == "f":
            faces.append([i + len(vertices) if i < 0 else i - 1 for i in map(int, words)])
    return _positions(vertices), faces


def parse_off(text: str) -> tuple[Array, Polygons]:
    # Some writers put the counts on the first line, even with no space before them.
    counts, *rows = _rows(re.sub(r"(?m)^\s*[A-Z]*OFF", "", text, count=1))
    vertex_count, face_count = map(int, counts[:2])
    face_rows = [list(map(int, row[: 1 + int(row[0])])) for row in rows[vertex_count:][:face_count]]
    if len(rows) < vertex_count + face_count or any(len(row) <= row[0] for row in face_rows):
        raise ValueError(f"it holds less than the {vertex_count} vertices and {face_count} faces that it declares")
    return _positions([row[:3] for row in rows[:vertex_count]]), [row[1:] for row in face_rows]


def parse_stl(data: bytes) -> tuple[Array, Indices]:
    """Binary files may begin with `solid` too, so the size that the header implies decides."""
    count = int.from_bytes(data[STL_HEADER_BYTES - 4 : STL_HEADER_BYTES], "little")
    if count and len(data) >= STL_HEADER_BYTES + count * STL_FACET.itemsize and not _is_stl_text(data[:4096]):
        with np.errstate(invalid="ignore"):
            corners = np.frombuffer(data, STL_FACET, count, STL_HEADER_BYTES)["corners"].astype(float).reshape(-1, 3)
    else:
        text = decode(data).lower()
        corners = _positions([line.split()[:3] for line in re.findall(r"(?m)^\s*vertex[ \t](.*)", text)])
        if not len(corners) or len(corners) % 3 or "endsolid" not in text[text.rfind("endloop") :]:
            raise ValueError("it is neither whole STL text, nor binary with the triangles that its header declares")
    return corners, np.arange(len(corners)).reshape(-1, 3)


def _is_stl_text(start: bytes) -> bool:
    return re.search(r"(?i)outer\s+loop", decode(start)) is not None


def triangulate(vertices: Array, polygons: Polygons | Indices) -> Indices:
    """Triangles (F, 3) that cover the faces, convex or not."""
    if isinstance(polygons, np.ndarray) and polygons.shape[1:] == (3,):
        return polygons.astype(int)
    triangles = [np.zeros((0, 3), int)]
    for size in sorted({len(polygon) for polygon in polygons} - {0, 1, 2}):
        faces = np.array([polygon for polygon in polygons if len(polygon) == size], int)
        if faces.min() < 0 or faces.max() >= len(vertices):
            raise ValueError(f"a face names a vertex outside the {len(vertices)} that there are")
        fans = faces[:, [[0, i, i + 1] for i in range(1, size - 1)]]
        areas = np.cross(*(vertices[fans[..., k]] - vertices[fans[..., 0]] for k in (1, 2)))
        normals = areas.sum(axis=1)
        folded = (dot(areas, normals[:, None]) < -1e-9 * dot(normals, normals)[:, None]).any(axis=1)
        triangles.append(fans[~folded].reshape(-1, 3))
        triangles += [_clip_ears(vertices, *pair) for pair in zip(faces[folded], normals[folded], strict=True)]
    return np.vstack(triangles)


def welded(mesh: Mesh) -> Mesh:
    """With equal vertices made one. STL repeats a vertex for each of its faces, and OBJ often does along seams."""
    vertices, index = np.unique(mesh.vertices, axis=0, return_inverse=True)
    return Mesh(vertices, index.ravel()[mesh.faces])


def _clip_ears(vertices: Array, face: Indices, normal: Array) -> Indices:
    """Cut off, again and again, a convex corner that holds no other."""
    if len(face) > MAX_CONCAVE_CORNERS:
        raise ValueError(f"a concave face has {len(face)} corners; the limit is {MAX_CONCAVE_CORNERS}")
    triangles = []
    while len(face) > 3:
        for _ in face:  # a face that crosses itself has no ear, and then any corner goes
            face = np.roll(face, -1)
            ear = vertices[face[:3]]
            inward = np.cross(normal, np.roll(ear, -1, axis=0) - ear)
            inside = (dot(vertices[face[3:], None] - ear, inward) >= 0).all(axis=1)
            if inward[0] @ (ear[2] - ear[0]) > 0 and not inside.any():
                break
        triangles.append(face[:3])
        face = np.delete(face, 1)
    return np.array([*triangles, face])


def _rows(text: str) -> list[list[str]]:
    lines = re.sub(r"#.*", "", text).replace("\\\n", " ").split("\n")
    return [words for line in lines if (words := line.split())]


def _positions(rows: list[list[str]]) -> Array:
    if any(len(row) < 3 for row in rows):
        raise ValueError("a vertex has fewer than three coordinates")
    return parse_numbers(rows).reshape(-1, 3)
