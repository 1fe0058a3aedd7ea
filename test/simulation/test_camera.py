import numpy as np
import pytest
from tabletop import box

from stocs_ros.simulation.camera import DepthCamera, look_at

GROUND = box((20, 20, 0.1), base=-0.1)


def from_above(height, **options):
    return DepthCamera(look_at((0, 0, height), (0, 0, 0)), 160, 120, **options)


def test_an_upright_camera_has_z_forward_and_y_down():
    axes = look_at((1, 2, 3), (5, 2, 3)).rotation.as_matrix().T
    np.testing.assert_allclose(axes, [(0, -1, 0), (0, 0, -1), (1, 0, 0)], atol=1e-12)


def test_without_noise_the_points_lie_on_the_meshes():
    capture = DepthCamera(look_at((1, 1, 2), (0, 0, 0)), 64, 48, noise=0).capture([GROUND])
    assert capture.points.shape == (48, 64, 3)
    np.testing.assert_allclose(capture.camera.apply(capture.points)[..., 2], 0, atol=1e-5)


@pytest.mark.parametrize(("height", "rms"), [(0.4, 0.0012), (2.0, 0.0061)])
def test_noise_grows_with_depth_and_leaves_holes(height, rms):
    depth = from_above(height).capture([GROUND]).points[..., 2]
    assert np.nanstd(depth) == pytest.approx(rms, rel=0.1)
    assert 0.002 < np.isnan(depth).mean() < 0.03


def test_pixels_fly_between_an_edge_and_its_background():
    depth = from_above(1.0).capture([GROUND, box((0.2, 0.2, 0.2))]).points[..., 2]
    assert 10 < np.sum((depth > 0.82) & (depth < 0.98)) < 60


def test_a_seed_fixes_the_frame():
    first, again, other = (from_above(1.0).capture([GROUND], seed).points for seed in (1, 1, 2))
    np.testing.assert_array_equal(first, again)
    assert not np.array_equal(first, other, equal_nan=True)
