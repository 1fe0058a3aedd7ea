"""Without a mask, things that touch are told apart, or the view is called unclear."""

from dataclasses import replace

import numpy as np
import pytest
from tabletop import TABLE, box, can, extent_error, joined, masked_view, request_for, scene_of, view

from stocs_ros.errors import Status, StocsError
from stocs_ros.geometry.pose import Pose
from stocs_ros.model.goal import Region
from stocs_ros.perception.perceive import perceive

CARTON = box((0.08, 0.1, 0.06))
BASE, STACKED = box((0.12, 0.16, 0.05)), box((0.07, 0.08, 0.06), base=0.05)


def starting_at(request, position):
    start = Region(Pose(position))
    return replace(request, start=start, goal=start)


@pytest.mark.parametrize("position", [(0, 0, 0.03), (0.02, 0.04, 0.06), (-0.04, -0.04, 0.02), (0.03, -0.04, 0.06)])
def test_any_start_on_a_box_parts_it_from_what_touches_it(position):
    request = scene_of(CARTON, can(0.03, 0.12, y=0.08), box((0.06, 0.06, 0.1), x=0.02, y=-0.08))
    assert extent_error(perceive(starting_at(request, position))[0], CARTON) < 0.006


def test_colour_parts_boxes_that_depth_cannot():
    neighbour = box((0.08, 0.08, 0.06), y=-0.09)
    capture = masked_view(CARTON, neighbour)
    colors = np.where(capture.mask[..., None], [200, 40, 40], [40, 60, 200]).astype(np.uint8)
    plain = replace(capture, mask=None)
    assert extent_error(perceive(request_for(CARTON, replace(plain, colors=colors)))[0], CARTON) < 0.006
    assert extent_error(perceive(request_for(CARTON, plain))[0], joined(CARTON, neighbour)) < 0.006


def test_a_stack_is_unclear_until_a_mask_says_what_is_meant():
    both = joined(BASE, STACKED)
    with pytest.raises(StocsError, match="give a mask") as refusal:
        perceive(starting_at(scene_of(both), (-0.05, -0.06, 0.03)))
    assert refusal.value.status == Status.UNCLEAR_VIEW
    task, _ = perceive(starting_at(request_for(both, masked_view(both)), (-0.05, -0.06, 0.03)))
    assert extent_error(task, both) < 0.006


def test_a_start_in_the_top_of_a_stack_means_that_box_alone():
    assert extent_error(perceive(scene_of(STACKED, BASE))[0], STACKED) < 0.006


def test_a_long_shape_with_gaps_is_one_thing_only_if_the_start_is_at_its_middle():
    tee = joined(box((0.05, 0.4, 0.04)), box((0.2, 0.05, 0.04), y=0.175))
    assert extent_error(perceive(scene_of(tee))[0], tee) < 0.01
    with pytest.raises(StocsError, match="give a mask"):
        perceive(starting_at(scene_of(tee), (0, -0.1, 0.02)))


def test_a_long_box_is_found_from_its_end():
    plank = box((0.08, 0.4, 0.04))
    assert extent_error(perceive(starting_at(scene_of(plank), (0, -0.15, 0.04)))[0], plank) < 0.006


def test_a_flat_thing_takes_in_none_of_the_wall_that_it_lies_against():
    book, wall = box((0.14, 0.2, 0.02)), box((0.03, 0.8, 0.3), x=0.085)
    task, scene = perceive(request_for(book, view([book, wall, TABLE], noise=2)))
    assert extent_error(task, book) < 0.008
    assert scene.seen[:, 0].max() < 0.07
