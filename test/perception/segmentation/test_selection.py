import numpy as np
import pytest
from tabletop import BOX, TABLE, bowl, box, can, joined, lying_can, middle, mug, revolved, turned, view

from stocs_ros.errors import Status, StocsError
from stocs_ros.geometry.solids import MeshSolid
from stocs_ros.perception.capture.observation import observe
from stocs_ros.perception.segmentation.selection import find_object

SQUARE = box((0.06, 0.1, 0.14))
ABOVE = (-0.02, 0, 0.8)


def segment(body, surroundings, position=None, **camera):
    """The ground, and the intersection over union of the points found and those truly on `body`."""
    position = middle(body) if position is None else np.array(position)
    observation = observe([view([body, *surroundings], **camera)], position, 0.5)
    ground, indices = find_object(observation, position, reach=0.08)
    raised = ground.local(observation.points)[:, 2] > 0.006
    truth = np.abs(MeshSolid(body).distance(observation.points[raised])) < 0.003
    found = np.isin(np.flatnonzero(raised), indices)
    return ground, (found & truth).sum() / (found | truth).sum()


SCENES = {
    "neighbours 1 cm away": (SQUARE, [box((0.06, 0.06, 0.14), y=0.09), can(0.03, 0.1, y=-0.09)]),
    "neighbours that touch": (SQUARE, [box((0.08, 0.06, 0.09), y=0.08), can(0.03, 0.1, y=-0.08)]),
    "a neighbour in front": (SQUARE, [can(0.025, 0.08, x=-0.065, y=-0.03)]),
    "a post that hides the middle": (box((0.1, 0.24, 0.05)), [can(0.03, 0.3, x=-0.15, y=-0.075)]),
    "cans in a pack": (can(0.033, 0.1), [can(0.033, 0.1, y=0.069), can(0.033, 0.1, x=0.069)]),
    "a corner of two walls": (SQUARE, [box((0.02, 1, 0.3), x=0.04), box((1, 0.02, 0.3), y=0.06)]),
    "a wide, low neighbour": (SQUARE, [box((0.2, 0.25, 0.04), y=0.19)]),
    "a mug with its handle": (mug(110), []),
    "a bowl": (bowl(), []),
    "a phone": (box((0.07, 0.14, 0.008)), []),
    "a hammer": (joined(box((0.2, 0.025, 0.02)), box((0.03, 0.1, 0.028), x=0.1)), []),
}


@pytest.mark.parametrize("scene", SCENES)
def test_the_whole_object_is_found_and_nothing_else(scene):
    body, others = SCENES[scene]
    ground, overlap = segment(body, [TABLE, *others])
    assert overlap > 0.93
    assert abs(ground.frame.position[2]) < 0.001


@pytest.mark.parametrize("height", [0.2, 0.35])
def test_a_vessels_far_inside_and_near_outside_are_one_thing(height):
    outside, inside = [(0.04, 0), (0.07, 0.04), (0.08, 0.085)], [(0.077, 0.085), (0.067, 0.04), (0.038, 0.004)]
    deep_bowl = revolved([(0, 0), *outside, *inside, (0, 0.004)])
    assert segment(deep_bowl, [TABLE], (0.02, 0, 0.04), eye=(-0.8, 0, height))[1] > 0.93


def test_a_lying_can_is_parted_from_the_can_it_touches():
    assert segment(lying_can(0.033, 0.1, yaw=90), [TABLE, can(0.05, 0.14, y=0.085)])[1] > 0.9


def test_rolls_that_lie_side_by_side_are_parted():
    roll = lying_can(0.04, 0.16)
    assert segment(roll, [TABLE, roll.transformed(turned(0, (0.03, 0.078, 0)))], eye=(-0.5, 0, 0.5))[1] > 0.93


@pytest.mark.parametrize("body", [bowl(), can(0.06, 0.08)], ids=["bowl", "can"])
def test_the_tops_of_neighbours_are_not_taken_for_the_support(body):
    books = [box((0.2, 0.2, 0.025), y=y) for y in (-0.185, 0.185)] + [box((0.1, 0.2, 0.025), x=-0.135)]
    ground, overlap = segment(body, [TABLE, *books])
    assert abs(ground.frame.position[2]) < 0.001
    assert overlap > 0.9


@pytest.mark.parametrize("x", [0, 0.06], ids=["in the middle", "at the edge"])
def test_a_book_under_the_object_is_its_support(x):
    ground, overlap = segment(box((0.06, 0.1, 0.1), base=0.03), [TABLE, box((0.2, 0.25, 0.03), x=x)])
    assert ground.frame.position[2] == pytest.approx(0.03, abs=0.001)
    assert overlap > 0.95


def test_a_flat_objects_own_top_is_not_taken_for_its_neighbours_support():
    neighbours = [can(0.04, 0.08, x=0.085), box((0.07, 0.14, 0.009), y=0.16), box((0.14, 0.07, 0.009), x=0.1, y=-0.1)]
    ground, overlap = segment(box((0.07, 0.14, 0.009)), [TABLE, *neighbours], eye=(-0.7, 0, 0.35))
    assert abs(ground.frame.position[2]) < 0.001
    assert overlap > 0.9


def test_an_object_may_overhang_the_near_edge():
    table = box((0.8, 0.8, 0.03), x=0.35, base=-0.03)
    ground, overlap = segment(box((0.12, 0.2, 0.05)), [table], eye=(-0.6, 0, 0.4))
    assert abs(ground.frame.position[2]) < 0.001
    assert overlap > 0.95


def test_a_handle_is_kept_from_above():
    assert segment(mug(110), [TABLE], eye=ABOVE)[1] > 0.93


@pytest.mark.parametrize("degrees", [20, -30])
def test_a_tilted_support_is_found(degrees):
    tilt = turned(degrees, axis="x")
    ground, overlap = segment(BOX.transformed(tilt), [TABLE.transformed(tilt)])
    np.testing.assert_allclose(ground.normal, tilt.rotate([0, 0, 1]), atol=0.003)
    assert overlap > 0.95


def test_the_support_need_not_be_the_largest_plane():
    ground, overlap = segment(box((0.05, 0.06, 0.08), base=0.08), [TABLE, box((0.16, 0.16, 0.08))])
    assert ground.frame.position[2] == pytest.approx(0.08, abs=0.001)
    assert overlap > 0.95


@pytest.mark.parametrize("position", [(0, 0, -0.001), (0, 0, 0.14), (0.08, 0, 0.07)])
def test_the_start_may_be_at_the_foot_the_top_or_beside_the_object(position):
    assert segment(BOX, [TABLE], position)[1] > 0.95


def test_an_empty_place_is_refused_with_the_distance_to_the_nearest_thing():
    floor = box((3, 3, 0.01), base=-0.3)
    with pytest.raises(StocsError, match=r"nearest thing on the support is 0\.17 m away") as refusal:
        segment(SQUARE, [box((0.6, 0.6, 0.03), base=-0.03), floor], (-0.2, 0, 0.05))
    assert refusal.value.status == Status.OBJECT_NOT_FOUND


def test_a_wall_is_not_taken_for_the_object():
    with pytest.raises(StocsError, match="reaches out of the workspace"):
        segment(box((0.02, 2, 0.3)), [TABLE])
