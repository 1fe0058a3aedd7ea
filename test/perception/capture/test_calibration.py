"""Each test projects a ray by the formulas in `CameraInfo`'s definition, and expects it back from its pixel."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from sensor_msgs.msg import CameraInfo, RegionOfInterest

from stocs_ros.errors import Status, StocsError
from stocs_ros.perception.capture.calibration import is_rectified, read_calibration

WIDTH, HEIGHT = 64, 48
K = np.array([[60.0, 0, 31], [0, 62, 24.5], [0, 0, 1]])
PIXELS = np.stack(np.meshgrid(np.arange(WIDTH), np.arange(HEIGHT)), axis=-1)


def projection(matrix=K, translation=(0, 0, 0)):
    return np.column_stack([matrix, translation]).ravel()


def scaled(factor):
    return np.diag([factor, factor, 1]) @ K


def info(**changes):
    return CameraInfo(**{"width": WIDTH, "height": HEIGHT, "k": K.ravel(), "p": projection()} | changes)


def points(message, rectified, size=(WIDTH, HEIGHT)):
    """At a depth of 2 m, in the header's frame."""
    calibration = read_calibration(message, *size, rectified)
    return calibration.pose.apply(2 * calibration.rays)


def project(points, matrix=K):
    projected = points @ matrix.T
    return projected[..., :2] / projected[..., 2:]


@pytest.mark.parametrize(
    ("model", "d"),
    [
        ("plumb_bob", [-0.3, 0.1, 0.002, -0.003, 0.01]),
        ("rational_polynomial", [5.3, 3.5, 1e-4, -2e-4, 0.18, 5.6, 5.3, 0.96]),
    ],
)
def test_a_raw_image_is_undistorted(model, d):
    x, y, _ = np.moveaxis(points(info(distortion_model=model, d=d, p=projection(scaled(0.9))), False), -1, 0) / 2
    k1, k2, p1, p2, k3, k4, k5, k6 = [*d, 0, 0, 0][:8]
    r2 = x**2 + y**2
    radial = (1 + k1 * r2 + k2 * r2**2 + k3 * r2**3) / (1 + k4 * r2 + k5 * r2**2 + k6 * r2**3)
    seen = x * radial + 2 * p1 * x * y + p2 * (r2 + 2 * x**2), y * radial + p1 * (r2 + 2 * y**2) + 2 * p2 * x * y
    np.testing.assert_allclose(project(np.dstack([*seen, np.ones_like(x)])), PIXELS, atol=1e-3)


def test_a_fisheye_maps_angles_to_distances():
    x, y, z = points(info(distortion_model="equidistant", d=[0.1, 0.0, 0.0, -0.02]), False)[5, 60]
    angle = np.arctan2(np.hypot(x, y), z)
    assert angle * (1 + 0.1 * angle**2 - 0.02 * angle**8) == pytest.approx(np.hypot(29 / 60, 19.5 / 62), abs=2e-5)


def test_pixels_beyond_the_reach_of_the_lens_model_have_no_ray():
    # r (1 - r^2) is at most 0.385, which is 23 pixels.
    found = points(info(distortion_model="plumb_bob", d=[-1.0, 0, 0, 0, 0]), False)
    assert np.isfinite(found[24, 31:53]).all() and np.isnan(found[24, 56:]).all() and np.isnan(found[0, 0]).all()


def test_a_rectified_image_follows_r_and_all_of_p_and_ignores_the_distortion():
    turn = Rotation.from_rotvec([0.02, -0.05, 0.01]).as_matrix()
    p = projection(scaled(0.9), (-54 * 0.036, 0, 0))
    found = points(info(distortion_model="plumb_bob", d=[-0.3, 0, 0, 0, 0], r=turn.ravel(), p=p), True)
    homogeneous = np.dstack([found @ turn.T, np.ones((HEIGHT, WIDTH))])
    np.testing.assert_allclose(project(homogeneous, p.reshape(3, 4)), PIXELS, atol=1e-9)
    np.testing.assert_allclose(homogeneous[..., 2], 2)


@pytest.mark.parametrize("rectified", [False, True])
def test_the_second_camera_of_a_pair_stands_at_its_baseline(rectified):
    calibration = read_calibration(info(p=projection(K, (-60 * 0.036, 0, 0))), WIDTH, HEIGHT, rectified)
    assert calibration.pose.position == pytest.approx([0.036, 0, 0])


@pytest.mark.parametrize("rectified", [False, True])
def test_a_cropped_and_binned_image_has_the_rays_of_its_pixels_in_the_full_one(rectified):
    lens = {"distortion_model": "plumb_bob", "d": [-0.2, 0, 0, 0, 0]}
    part = info(roi=RegionOfInterest(x_offset=40, y_offset=6, width=20, height=12), binning_x=2, binning_y=3, **lens)
    np.testing.assert_allclose(points(part, rectified, (10, 4)), points(info(**lens), rectified)[6:18:3, 40:60:2])


@pytest.mark.parametrize("rectified", [False, True])
@pytest.mark.parametrize(
    "stale", [{"p": projection(scaled(0.5))}, {"k": scaled(2).ravel()}, {"p": np.zeros(12)}, {"k": np.zeros(9)}]
)
def test_a_matrix_that_is_empty_or_for_another_size_gives_way_to_the_other(stale, rectified):
    np.testing.assert_allclose(project(points(info(**stale), rectified)), PIXELS, atol=1e-9)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"p": projection(K * [[0.8, 1, 1], [1, 0.8, 1], [1, 1, 1]])}, "K and P disagree"),
        ({"k": scaled(2).ravel(), "p": projection(scaled(2))}, "not for an image of 64 x 48"),
        ({"k": np.full(9, np.nan)}, "K is not finite"),
        ({"r": 2 * np.eye(3).ravel()}, "R is not a rotation"),
        ({"p": projection(K, (-60 * 36, 0, 0))}, "baseline in metres"),
        ({"distortion_model": "omni", "d": [0.1]}, "'omni'"),
        ({"roi": RegionOfInterest(x_offset=10, width=WIDTH, height=HEIGHT)}, "region of interest"),
        ({"binning_x": 2}, "describes 32 x 48"),
    ],
)
def test_a_camera_info_that_cannot_be_right_is_refused_by_cause(changes, cause):
    with pytest.raises(StocsError, match=cause) as refusal:
        points(info(**changes), False)
    assert refusal.value.status == Status.INVALID_CAPTURE and "CameraInfo" in refusal.value.message


def test_the_topic_says_whether_an_image_is_rectified():
    assert is_rectified("/camera/depth/image_rect_raw") and is_rectified("/stereo/rectified/depth")
    assert not any(map(is_rectified, ["/depth/image_raw", "/depth/image", "/corrected/unrectified"]))
