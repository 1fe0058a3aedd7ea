import numpy as np
import open3d as o3d
import pytest
from PIL import Image

from stocs_ros.errors import InvalidInputError, Status, StocsError
from stocs_ros.files.formats.bags import read_bag
from stocs_ros.files.formats.captures import read_cloud, read_depth, read_mask, write_cloud
from stocs_ros.files.task_file import read_request, write_request
from stocs_ros.geometry.pose import Pose
from stocs_ros.model.capture import Capture
from stocs_ros.model.goal import Region
from stocs_ros.model.request import Request

POINTS = np.random.default_rng(0).uniform(0.2, 2, (4, 6, 3))
POINTS[1, 2] = np.nan
INTRINSICS = {"fx": 2, "fy": 4, "cx": 1, "cy": 0}
DEPTH = np.array([[1000, 0, 3000]], np.uint16)
DEPTH_POINTS = [[(-0.5, 0, 1), (np.nan,) * 3, (1.5, 0, 3)]]


@pytest.mark.parametrize("kind", [np.float32, np.float64])
def test_an_organised_cloud_survives_a_round_trip(tmp_path, kind):
    write_cloud(POINTS.astype(kind), tmp_path / "cloud.pcd")
    np.testing.assert_array_equal(read_cloud(tmp_path / "cloud.pcd")[0], POINTS.astype(kind))


@pytest.mark.parametrize("as_text", [False, True])
@pytest.mark.parametrize("name", ["cloud.ply", "cloud.pcd"])
def test_an_unorganised_cloud_has_one_row(tmp_path, name, as_text):
    cloud = o3d.geometry.PointCloud(o3d.utility.Vector3dVector(POINTS[0]))
    o3d.io.write_point_cloud(str(tmp_path / name), cloud, write_ascii=as_text)
    np.testing.assert_allclose(read_cloud(tmp_path / name)[0], POINTS[:1], atol=1e-5)


@pytest.mark.parametrize("as_text", [False, True])
@pytest.mark.parametrize("name", ["cloud.ply", "cloud.pcd"])
def test_a_cloud_cut_short_is_refused(tmp_path, name, as_text):
    path = tmp_path / name
    o3d.io.write_point_cloud(
        str(path), o3d.geometry.PointCloud(o3d.utility.Vector3dVector(POINTS[0])), write_ascii=as_text
    )
    path.write_bytes(path.read_bytes()[:-50])
    with pytest.raises(StocsError, match=name):
        read_cloud(path)


def test_a_depth_image_is_scaled_and_projected(tmp_path):
    Image.fromarray(DEPTH * 10).save(tmp_path / "depth.png")
    np.testing.assert_allclose(read_depth(tmp_path / "depth.png", 1e-4, INTRINSICS), DEPTH_POINTS)


def test_a_colour_image_is_not_depth(tmp_path):
    Image.new("RGB", (3, 2)).save(tmp_path / "colour.png")
    with pytest.raises(StocsError, match="one channel"):
        read_depth(tmp_path / "colour.png", 1e-3, INTRINSICS)


@pytest.mark.parametrize("name", ["a.pcd", "a.ply", "a.png", "a.mcap"])
def test_a_missing_or_garbled_file_is_named(tmp_path, name):
    read = {"png": lambda path: read_depth(path, 1e-3, INTRINSICS), "cap": read_bag}.get(name[-3:], read_cloud)
    with pytest.raises(InvalidInputError, match="does not exist"):
        read(tmp_path / name)
    (tmp_path / name).write_bytes(bytes(range(256)))
    with pytest.raises(StocsError, match=name) as refusal:
        read(tmp_path / name)
    assert refusal.value.status in (Status.INVALID_CAPTURE, Status.INVALID_TASK)


def test_a_saved_request_keeps_its_mask_and_colours(tmp_path):
    random = np.random.default_rng(0)
    mask, colors = random.random(POINTS.shape[:2]) < 0.5, random.integers(256, size=POINTS.shape, dtype=np.uint8)
    capture = Capture(POINTS, Pose(), mask=mask, colors=colors)
    write_request(Request(start=Region(Pose()), goal=Region(Pose()), mass=1, captures=(capture,)), tmp_path / "a.yaml")
    (read,) = read_request(tmp_path / "a.yaml").captures
    np.testing.assert_array_equal(read.points, POINTS)
    np.testing.assert_array_equal(read.mask, mask)
    np.testing.assert_array_equal(read.colors, colors)


@pytest.mark.parametrize("mode", ["1", "L", "P", "I;16", "RGB", "RGBA", "LA"])
def test_a_mask_is_any_image_that_is_not_zero_on_the_object(tmp_path, mode):
    mask = np.eye(4, 6, dtype=bool)
    Image.fromarray(255 * mask.astype(np.uint8)).convert(mode).save(tmp_path / "mask.png")
    np.testing.assert_array_equal(read_mask(tmp_path / "mask.png"), mask)
