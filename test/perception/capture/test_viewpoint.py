from dataclasses import replace

import numpy as np
import pytest
from tabletop import BOX, EYE, TABLE, middle, request_for, surface_error, turned, view

from stocs_ros.perception.capture.viewpoint import with_viewpoint
from stocs_ros.perception.perceive import perceive

FRAMES = {
    "raised base": turned(30, (-0.4, 0, 0.15)),
    "behind the object": turned(0, (0.5, 0.4, 0.4)),
    "flange, looking down": turned(180, (-0.1, 0.35, 0.5), axis="x"),
}


@pytest.fixture(scope="module")
def capture():
    return view([BOX, TABLE], width=320, height=240)


def moved(capture, frame):
    return replace(capture, points=(frame.inverse() @ capture.camera).apply(capture.points).astype("f4"), camera=frame)


def unorganised(capture):
    return replace(capture, points=capture.points[np.isfinite(capture.points[..., 0])][None])


@pytest.mark.parametrize("frame", FRAMES)
def test_an_organised_cloud_in_any_frame_gives_its_viewpoint_exactly(capture, frame):
    masked = replace(capture, mask=np.ones((240, 320), bool))
    found = with_viewpoint(moved(masked, FRAMES[frame]), middle(BOX))
    assert found.camera.position == pytest.approx(EYE, abs=1e-4) and found.mask is masked.mask
    np.testing.assert_allclose(found.camera.apply(found.points), capture.camera.apply(capture.points), atol=1e-6)


@pytest.mark.parametrize("frame", FRAMES)
def test_an_unorganised_cloud_in_any_frame_gives_the_object(capture, frame):
    task, _ = perceive(request_for(BOX, unorganised(moved(capture, FRAMES[frame]))))
    assert surface_error(task, BOX) < 0.005


def test_a_cloud_in_the_cameras_own_frame_is_left_alone(capture):
    for form in capture, unorganised(capture):
        assert with_viewpoint(form, middle(BOX)) is form
