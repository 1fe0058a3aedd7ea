import numpy as np
import pytest
import trimesh

from stocs_ros.errors import InvalidInputError
from stocs_ros.files.formats.captures import write_cloud
from stocs_ros.files.formats.geometry import Cloud, read_geometry, write_ply
from stocs_ros.geometry.mesh import Mesh

# A house: a 2 x 1 wall under a roof of height 1, one deep. It has quads and pentagons, and its volume is 3.
CORNERS = [(x, y, z) for y in (0, 1) for x, z in ((0, 0), (2, 0), (2, 1), (1, 2), (0, 1))]
FACES = [(0, 1, 2, 3, 4), (9, 8, 7, 6, 5), *((i, i + 5, (i + 1) % 5 + 5, (i + 1) % 5) for i in range(5))]
VERTICES = "".join(f"{x} {y} {z}\n" for x, y, z in CORNERS)
COUNTED = "".join(f"{len(face)} {' '.join(map(str, face))}\n" for face in FACES)
OBJ_VERTICES = "".join(f"v {line}\n" for line in VERTICES.splitlines())


def obj_faces(form, first=1):
    return "".join(f"f {' '.join(form.format(i + first) for i in face)}\n" for face in FACES)


OBJ = OBJ_VERTICES + obj_faces("{}")
PLY = (
    "ply\nformat ascii 1.0\nelement vertex 10\nproperty float x\nproperty float y\nproperty float z\n"
    f"element face 7\nproperty list uchar int vertex_indices\nend_header\n{VERTICES}{COUNTED}"
)
HULL = Mesh.hull(CORNERS)
HOUSES = {
    "plain.obj": OBJ,
    "MARKED.OBJ": "\ufeff" + OBJ.replace("\n", "\r\n"),
    "wide.obj": OBJ.encode("utf-16"),
    "tabs.obj": OBJ.replace(" ", "\t").replace("\nf", " # a comment\n  f"),
    "relative.obj": OBJ_VERTICES + obj_faces("{}", first=-10),
    "textured.obj": f"mtllib absent.mtl\n{OBJ_VERTICES}vt 0 0\nvn 0 0 1\nusemtl red\ng walls\n{obj_faces('{}/1/1')}",
    "plain.off": f"OFF\n# a comment\n10 7 0\n{VERTICES}{COUNTED}",
    "ascii.ply": PLY,
    "marked.ply": "\ufeff" + PLY.replace("\n", "\r\n"),
    "binary.stl": trimesh.Trimesh(HULL.vertices, HULL.faces).export(file_type="stl"),
    "ascii.stl": trimesh.Trimesh(HULL.vertices, HULL.faces).export(file_type="stl_ascii"),
}


def read(folder, name, content):
    (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return read_geometry(folder / name)


@pytest.mark.parametrize("name", HOUSES)
def test_every_format_gives_the_same_closed_mesh(name, tmp_path):
    mesh = read(tmp_path, name, HOUSES[name])
    assert (len(mesh.vertices), len(mesh.faces), mesh.is_closed) == (10, 16, True)
    assert mesh.volume == pytest.approx(3)


def test_relative_indices_count_from_where_they_stand(tmp_path):
    moved = "".join(f"v {x + 5} {y} {z}\n" for x, y, z in CORNERS)
    mesh = read(tmp_path, "two.obj", HOUSES["relative.obj"] + moved + obj_faces("{}", first=-10))
    assert mesh.triangles.mean(axis=(0, 1))[0] == pytest.approx(3.5, abs=0.2)


@pytest.mark.parametrize("first", range(8))
def test_a_u_shaped_face_is_covered_exactly_from_any_corner(first, tmp_path):
    corners = np.roll([[0, 0], [3, 0], [3, 2], [2, 2], [2, 1], [1, 1], [1, 2], [0, 2]], first, axis=0)
    face = read(tmp_path, "u.obj", "".join(f"v {x} {y} 0\n" for x, y in corners) + "f 1 2 3 4 5 6 7 8")
    assert face.area_vectors[:, 2].min() >= 0 and face.area_vectors[:, 2].sum() == pytest.approx(5)


def test_a_file_without_faces_is_a_cloud_of_its_finite_points(tmp_path):
    assert read(tmp_path, "points.obj", OBJ_VERTICES).points.tolist() == [list(corner) for corner in CORNERS]
    write_cloud(np.array([[[1, 2, 3], [np.nan] * 3, [0, 0, 0], [1, 2, -3]]]), tmp_path / "points.pcd")
    assert read_geometry(tmp_path / "points.pcd").points.tolist() == [[1, 2, 3], [0, 0, 0], [1, 2, -3]]


def test_what_is_written_reads_back_exactly(tmp_path):
    mesh = Mesh(HULL.vertices / 3 + 1e6, HULL.faces)
    write_ply(mesh, tmp_path / "mesh.ply")
    np.testing.assert_array_equal(read_geometry(tmp_path / "mesh.ply").triangles, mesh.triangles)
    write_ply(Cloud(*mesh.sample(50)), tmp_path / "cloud.ply")
    np.testing.assert_array_equal(read_geometry(tmp_path / "cloud.ply"), mesh.sample(50))


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("model.dae", "<COLLADA/>"),
        ("text.obj", "not a mesh"),
        ("text.stl", "not a mesh"),
        ("text.ply", "not a mesh"),
        ("text.off", "not a mesh"),
        ("beyond.obj", OBJ + "f 1 2 99\n"),
        ("zero.obj", OBJ + "f 0 1 2\n"),
        ("nan.obj", OBJ.replace("v 0 0 0", "v nan 0 0")),
        ("commas.obj", OBJ.replace("v 0 0 0", "v 0,5 0 0")),
        ("short.obj", OBJ.replace("v 0 0 0", "v 0 0")),
        ("cut.stl", HOUSES["binary.stl"][:-30]),
        ("cut.off", HOUSES["plain.off"][:-20]),
        ("strips.ply", PLY.replace("element face", "element tristrips")),
        ("cut.ply", PLY[:-20]),
    ],
    ids=lambda value: str(value)[:10],
)
def test_a_damaged_file_is_refused_by_name(name, content, tmp_path):
    with pytest.raises(InvalidInputError, match=name):
        read(tmp_path, name, content)
