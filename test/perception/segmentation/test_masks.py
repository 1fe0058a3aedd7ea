from dataclasses import replace

import numpy as np
import pytest
from scipy import ndimage
from tabletop import box, can, extent_error, masked_view, request_for, view

from stocs_ros.errors import Status, StocsError
from stocs_ros.files.formats.captures import read_mask, write_mask
from stocs_ros.geometry.solids import environment_distance
from stocs_ros.perception.capture.labels import as_mask
from stocs_ros.perception.perceive import perceive

# The two are flush and equally high, so only a mask can part them.
LEFT, RIGHT = box((0.08, 0.08, 0.06)), box((0.08, 0.1, 0.06), y=-0.09)


@pytest.fixture(scope="module")
def capture():
    return masked_view(LEFT, RIGHT)


def with_holes(mask):
    seeds = np.random.default_rng(0).random(mask.shape) < 0.004
    return mask & ~ndimage.binary_dilation(seeds, iterations=4)


def with_stray_patch(mask):
    mask = mask.copy()
    mask[400:430, 100:140] = True
    return mask


FLAWS = {
    "exact": lambda mask: mask,
    "3 pixels left": lambda mask: np.roll(mask, -3, axis=1),
    "3 pixels right": lambda mask: np.roll(mask, 3, axis=1),
    "3 pixels up": lambda mask: np.roll(mask, -3, axis=0),
    "3 pixels too wide": lambda mask: ndimage.binary_dilation(mask, iterations=3),
    "3 pixels too narrow": lambda mask: ndimage.binary_erosion(mask, iterations=3),
    "holes": with_holes,
    "a stray patch on the table": with_stray_patch,
}


@pytest.mark.parametrize("flaw", FLAWS)
def test_a_rough_mask_parts_boxes_that_are_flush(capture, flaw):
    task, _ = perceive(request_for(LEFT, replace(capture, mask=FLAWS[flaw](capture.mask))))
    assert extent_error(task, LEFT) < 0.01
    assert environment_distance(task.environment[1:], np.array([[0, -0.09, 0.03]]))[0] < 0


def test_the_mask_and_not_the_start_says_which_thing_is_meant():
    tin = can(0.03, 0.1, y=0.07)
    task, _ = perceive(request_for(LEFT, masked_view(tin, LEFT)))
    assert extent_error(task, tin) < 0.005


def test_a_mask_of_a_whole_class_gives_the_member_at_the_start():
    twin = box((0.08, 0.08, 0.06), y=-0.2)
    ours, theirs = masked_view(LEFT, twin), masked_view(twin, LEFT)
    task, _ = perceive(request_for(LEFT, replace(ours, mask=ours.mask | theirs.mask)))
    assert extent_error(task, LEFT) < 0.005


@pytest.mark.parametrize(
    ("flaw", "status", "cause"),
    [
        (lambda mask: mask[::2, ::2], Status.INVALID_CAPTURE, "mask is 320 x 240 pixels, but its capture is 640 x 480"),
        (np.zeros_like, Status.OBJECT_NOT_FOUND, "the mask covers no point"),
        (lambda mask: with_stray_patch(np.zeros_like(mask)), Status.OBJECT_NOT_FOUND, "nothing that stands"),
        (np.ones_like, Status.INVALID_CAPTURE, "it marks the background"),
        (np.logical_not, Status.INVALID_CAPTURE, "it marks the background"),
    ],
    ids=["wrong size", "empty", "on the table", "full", "inverted"],
)
def test_a_useless_mask_is_refused_with_its_cause(capture, flaw, status, cause):
    with pytest.raises(StocsError, match=cause) as refusal:
        perceive(request_for(LEFT, replace(capture, mask=flaw(capture.mask))))
    assert refusal.value.status == status


@pytest.mark.parametrize("values", [[[1], [2]], [[3000], [7]], [[255, 0, 0], [0, 255, 0]]], ids=str)
def test_of_several_labels_the_one_at_the_start_is_meant(capture, tmp_path, values):
    image = capture.mask[..., None] * values[0] + masked_view(RIGHT, LEFT).mask[..., None] * values[1]
    write_mask(as_mask(image), tmp_path / "labels.png")
    labelled = replace(capture, mask=read_mask(tmp_path / "labels.png"))
    for body in LEFT, RIGHT:
        assert extent_error(perceive(request_for(body, labelled))[0], body) < 0.008


@pytest.mark.parametrize("blur", [0.5, 2, 8])
def test_a_soft_edge_is_not_taken_for_labels(capture, blur):
    soft = np.round(ndimage.gaussian_filter(255.0 * capture.mask, blur))
    np.testing.assert_array_equal(as_mask(soft[..., None]), soft > 0)


@pytest.mark.parametrize("masked", [False, True])
@pytest.mark.parametrize("height", [0.04, 0.06, 0.15])
def test_a_table_that_gives_no_depth_is_named(masked, height):
    body = box((0.12, 0.09, height))
    seen = view([body])
    with pytest.raises(StocsError) as refusal:
        perceive(request_for(body, replace(seen, mask=np.isfinite(seen.points[..., 2]) if masked else None)))
    assert refusal.value.status is Status.NO_SUPPORT and "gives a camera no depth" in refusal.value.message
