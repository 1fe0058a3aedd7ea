"""PCD and PLY files as PCL and others write them, and as editors save them."""

import struct

import lzf
import numpy as np
import open3d as o3d
import pytest

from stocs_ros.errors import StocsError
from stocs_ros.files.formats.geometry import read_geometry, read_points

POINTS = np.arange(24, dtype="f4").reshape(8, 3) / 4
PACKED = np.full(8, 0x102030, "<u4")
PADDED = "FIELDS x y z _ rgb _\nSIZE 4 4 4 1 4 1\nTYPE F F F U F U\nCOUNT 1 1 1 4 1 12\nWIDTH 4\nHEIGHT 2\nPOINTS 8\n"
BY_FIELD = POINTS.T.tobytes() + PACKED.tobytes()
LZF = lzf.compress(BY_FIELD, 1000)
ROWS = "".join(f"{x} {y} {z} {0x102030}\n" for x, y, z in POINTS)
PLY_VERTICES = "element vertex 8\nproperty float x\nproperty float y\nproperty float z\nproperty uint rgba\n"
PCL_ELEMENTS = "element face 0\nelement camera 1\nproperty float view_px\nend_header\n"
FILES = {
    "binary.pcd": f"{PADDED}DATA binary\n".encode() + b"".join(struct.pack("<3f4xI12x", *p, 0x102030) for p in POINTS),
    "packed.pcd": f"{PADDED}DATA binary_compressed\n".encode() + struct.pack("<II", len(LZF), len(BY_FIELD)) + LZF,
    "text.pcd": f"{PADDED}DATA ascii\n{ROWS}".encode(),
    "float_colour.pcd": f"{PADDED}DATA ascii\n{ROWS.replace(str(0x102030), str(PACKED.view('f4')[0]))}".encode(),
    "text.ply": f"ply\nformat ascii 1.0\n{PLY_VERTICES}{PCL_ELEMENTS}{ROWS}0\n".encode(),
    "big.ply": f"ply\nformat binary_big_endian 1.0\n{PLY_VERTICES}{PCL_ELEMENTS}".encode()
    + b"".join(struct.pack(">3fI", *p, 0x102030) for p in POINTS)
    + bytes(4),
}


def saved(folder, name, content):
    (folder / name).write_bytes(content)
    return folder / name


@pytest.mark.parametrize("name", FILES)
def test_points_and_colours_are_read_past_padding_and_other_elements(name, tmp_path):
    read = read_points(saved(tmp_path, name, FILES[name]))
    assert read.points.shape == ((2, 4, 3) if name.endswith("pcd") else (1, 8, 3))
    np.testing.assert_array_equal(read.points.reshape(-1, 3), POINTS)
    assert read.colours.reshape(-1, 3).tolist() == [[0x10, 0x20, 0x30]] * 8


@pytest.mark.parametrize("name", ["text.pcd", "text.ply"])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("ending", ["\r\n", "\r"])
def test_text_is_read_in_any_encoding_and_line_ending(name, encoding, ending, tmp_path):
    content = FILES[name].decode().replace("\n", ending).encode(encoding)
    np.testing.assert_array_equal(read_geometry(saved(tmp_path, name, content)).points, POINTS)


@pytest.mark.parametrize("name", ["a.pcd", "a.ply"])
@pytest.mark.parametrize("options", [{}, {"write_ascii": True}, {"compressed": True}])
def test_what_open3d_writes_is_read_with_its_normals_and_colours(name, options, tmp_path):
    cloud = o3d.geometry.PointCloud(o3d.utility.Vector3dVector(POINTS))
    cloud.normals = o3d.utility.Vector3dVector(np.tile([0.0, 1, 0], (8, 1)))
    o3d.io.write_point_cloud(str(tmp_path / name), cloud.paint_uniform_color([1, 0.2, 0]), **options)
    read = read_points(tmp_path / name)
    np.testing.assert_array_equal(read.points[0], POINTS)
    assert (read.normals == [0, 1, 0]).all() and (read.colours == [255, 51, 0]).all()


def test_a_binary_ply_may_mix_triangles_and_quads(tmp_path):
    corners = np.array([[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0], [0, 0, 3]], "<f4")
    faces = [(0, 1, 4), (3, 2, 1, 0), (1, 2, 4), (2, 3, 4), (3, 0, 4)]
    header = (
        "ply\nformat binary_little_endian 1.0\nelement vertex 5\nproperty float x\nproperty float y\n"
        "property float z\nelement face 5\nproperty list uchar int vertex_indices\nproperty uchar flags\nend_header\n"
    )
    body = corners.tobytes() + b"".join(struct.pack(f"<B{len(face)}iB", len(face), *face, 7) for face in faces)
    assert read_geometry(saved(tmp_path, "pyramid.ply", header.encode() + body)).volume == pytest.approx(1)


def test_a_decimal_comma_is_named(tmp_path):
    with pytest.raises(StocsError, match="'0,25' is not a number"):
        read_geometry(saved(tmp_path, "a.pcd", FILES["text.pcd"].replace(b"0.25", b"0,25")))


@pytest.mark.parametrize("name", FILES)
def test_damage_anywhere_is_read_or_refused_and_nothing_else(name, tmp_path):
    random, refused = np.random.default_rng(0), 0
    for _ in range(300):
        content, at = FILES[name], random.integers(len(FILES[name]))
        junk = [b"", b"0", b"-1", b"99999999999", b" ", b"\n", random.bytes(3)][random.integers(7)]
        try:
            read_geometry(saved(tmp_path, name, content[:at] + junk + content[at + random.choice([0, 1, 4, 999]) :]))
        except StocsError as error:
            refused += 1
            assert name in str(error)
    assert refused > 75
