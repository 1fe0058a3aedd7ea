from dataclasses import replace

import numpy as np
import pytest
from tabletop import BOX, TABLE, box, middle, mug, request_for, surface_error, view, world_points

from stocs_ros.errors import Status, StocsError
from stocs_ros.geometry.pose import Pose
from stocs_ros.geometry.solids import MeshSolid
from stocs_ros.model.capture import Capture
from stocs_ros.perception.capture.observation import observe
from stocs_ros.perception.clouds import point_cloud
from stocs_ros.perception.perceive import perceive


@pytest.fixture(scope="module")
def capture():
    return view([BOX, TABLE])


def valid_points(capture):
    return capture.points[np.isfinite(capture.points[..., 0])]


def distances_to_truth(observation):
    return np.minimum(np.abs(MeshSolid(BOX).distance(observation.points)), np.abs(observation.points[:, 2]))


def test_flying_pixels_and_outliers_are_removed(capture):
    points, random = capture.points.copy(), np.random.default_rng(0)
    points[random.integers(480, size=500), random.integers(640, size=500)] *= random.uniform(0.7, 0.95, (500, 1))
    raw = capture.camera.apply(valid_points(capture))
    assert np.minimum(np.abs(MeshSolid(BOX).distance(raw[raw[:, 2] > 0.01])), 1).max() > 0.03
    assert np.sum(distances_to_truth(observe([replace(capture, points=points)], middle(BOX), 0.3)) > 0.01) <= 10


def test_points_outside_the_workspace_are_cropped(capture):
    reach = np.linalg.norm(observe([capture], middle(BOX), 0.2).points - middle(BOX), axis=1).max()
    assert 0.195 < reach <= 0.2


def test_space_is_empty_before_a_surface_and_hidden_behind_it(capture):
    toward = capture.camera.position - middle(BOX)
    before, inside, behind_camera = observe([capture], middle(BOX), 0.3).clearance(
        middle(BOX) + np.outer([0.3, 0, 2], toward)
    )
    assert before > 0.05
    assert inside < -0.02
    assert np.isnan(behind_camera)


def test_frames_of_one_camera_are_averaged():
    frames = [view([BOX, TABLE], seed=seed, noise=2) for seed in range(4)]
    one, four = (observe(some, middle(BOX), 0.3) for some in (frames[:1], frames))
    assert len(four.views) == 1
    assert np.median(distances_to_truth(four)) < 0.6 * np.median(distances_to_truth(one))


def test_a_second_camera_shows_what_the_first_cannot():
    cup = mug(yaw=26)  # its handle points away from the first camera
    first, second = view([cup, TABLE], (-0.6, -0.3, 0.2)), view([cup, TABLE], (0.2, -0.5, 0.4))
    alone, fused = (perceive(request_for(cup, *captures))[0] for captures in ([first], [first, second]))
    assert world_points(alone)[:, 0].max() < 0.05
    assert world_points(fused)[:, 0].max() == pytest.approx(cup.vertices[:, 0].max(), abs=0.004)
    assert len(fused.environment) == 1


def test_an_unorganised_cloud_gives_the_same_object(capture):
    shuffled = np.random.default_rng(0).permutation(valid_points(capture))[None]
    organised, flat = (perceive(request_for(BOX, replace(capture, points=p)))[0] for p in (capture.points, shuffled))
    np.testing.assert_allclose(world_points(flat), world_points(organised), atol=1e-4)


def test_a_voxel_filtered_cloud_keeps_the_object_whole_before_a_distant_floor():
    sharp = view([BOX, box((0.2, 0.2, 0.03), base=-0.03), box((9, 9, 0.01), base=-0.8)], field_of_view=0.8)
    thinned = np.array(point_cloud(valid_points(sharp)).voxel_down_sample(0.007).points)
    task, _ = perceive(request_for(BOX, replace(sharp, points=thinned[None])))
    assert surface_error(task, BOX) < 2 * 0.007


def test_a_cloud_already_in_the_world_frame_gives_the_object(capture):
    task, _ = perceive(request_for(BOX, Capture(capture.camera.apply(valid_points(capture))[None], Pose())))
    assert surface_error(task, BOX) < 0.005


def x_forward(capture):
    return replace(capture, points=capture.points[..., [2, 0, 1]] * [1, -1, -1])


def test_points_along_x_are_right_if_their_frame_says_so(capture):
    link = replace(x_forward(capture), camera=capture.camera @ Pose(orientation=(0.5, -0.5, 0.5, 0.5)))
    assert surface_error(perceive(request_for(BOX, link))[0], BOX) < 0.003


@pytest.mark.parametrize("eye", [(-0.5, -0.25, 0.5), (-0.7, 0, 0.2), (0.02, 0, 0.6)])
def test_points_along_x_in_an_optical_frame_point_at_the_frame(eye):
    with pytest.raises(StocsError, match=r"no support lies under the object.*check the capture's frame") as refusal:
        perceive(request_for(BOX, x_forward(view([BOX, TABLE], eye))))
    assert refusal.value.status == Status.NO_SUPPORT


@pytest.mark.parametrize("factor", [10, 1000, 0.001])
def test_a_wrong_unit_points_at_the_scale(capture, factor):
    with pytest.raises(StocsError, match="check the depth scale") as refusal:
        perceive(request_for(BOX, replace(capture, points=capture.points * factor)))
    assert refusal.value.status == Status.INVALID_CAPTURE


@pytest.mark.parametrize(
    ("points", "cause"),
    [
        (np.zeros((1, 0, 3)), "0 valid points"),
        (np.full((48, 64, 3), np.nan), "0 valid points"),
        (np.zeros((48, 64, 3)), "0 valid points"),
        (np.ones((1, 1, 3)), "1 valid points"),
        (np.ones((48, 64, 3)), "same point"),
        (np.ones((48, 3)), "height, width, 3"),
    ],
)
def test_a_degenerate_capture_is_refused_by_cause(capture, points, cause):
    with pytest.raises(StocsError, match=cause) as refusal:
        perceive(request_for(BOX, replace(capture, points=points)))
    assert refusal.value.status == Status.INVALID_CAPTURE


@pytest.mark.parametrize("noise", [0, 1])
def test_coplanar_points_are_a_support_with_no_object(noise):
    with pytest.raises(StocsError, match="no object stands") as refusal:
        perceive(request_for(BOX, view([TABLE], noise=noise)))
    assert refusal.value.status == Status.OBJECT_NOT_FOUND


def test_one_blank_frame_among_good_ones_is_passed_over(capture):
    blank = replace(capture, points=np.full_like(capture.points, np.nan))
    assert surface_error(perceive(request_for(BOX, blank, capture))[0], BOX) < 0.003
