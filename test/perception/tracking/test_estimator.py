"""What is believed of an unknown object from look to look, against the poses from which its frames were drawn."""

import numpy as np
import pytest
from tabletop import TABLE, box, can, capsule, middle, mug, request_for, turned, view

from stocs_ros import Mesh, Pose, Region
from stocs_ros.mechanics.resting import resting_faces
from stocs_ros.perception.settings import PerceptionSettings
from stocs_ros.perception.tracking.estimator import Estimator
from stocs_ros.perception.tracking.surface import TrackedSurface

UP = np.array([0.0, 0.0, 1.0])
HIDDEN = 27  # degrees, at which a handle points away from the camera
UPRIGHT = can(1.0, 0.24)
BOTTLE = Mesh(UPRIGHT.vertices * [0.045, 0.03, 1], UPRIGHT.faces)


def frames(mesh, motion=None, seed=0):
    return [view([(mesh, motion or Pose()), TABLE], seed=2 * seed + each) for each in (0, 1)]


def first_look(mesh, **fields):
    return Estimator(request_for(mesh, *frames(mesh), max_strokes=4, **fields), PerceptionSettings())


def degrees_off(estimator, truth):
    return np.degrees(np.linalg.norm(estimator.pose.error_from(truth)[1]))


def test_a_slender_oval_bottle_is_followed_all_the_way_round_from_guesses_that_are_off():
    estimator, start = first_look(BOTTLE), Pose(middle(BOTTLE))
    assert not TrackedSurface(estimator.body.shape, exact=False).is_round
    for seed, angle in enumerate(range(30, 181, 30), start=1):
        estimator.look(frames(BOTTLE, turned(angle), seed), [turned(angle + 5) @ start])
        estimator.learn()
    assert degrees_off(estimator, turned(180) @ start) < 2.5


def test_a_round_thing_at_rest_does_not_creep_round():
    cup = mug(yaw=HIDDEN)
    estimator = first_look(cup)
    start = estimator.pose
    for seed in range(1, 9):
        assert estimator.glance(frames(cup, seed=seed)[:1], [estimator.pose]) is None
    assert degrees_off(estimator, start) < 1


def test_a_handle_is_learnt_as_soon_as_it_shows():
    cup, screen = mug(yaw=HIDDEN + 90), box((0.02, 0.06, 0.21), x=-0.135, y=0.018, yaw=HIDDEN)
    estimator = Estimator(request_for(cup, view([cup, screen, TABLE]), max_strokes=4), PerceptionSettings())
    assert np.linalg.norm(estimator.pose.apply(estimator.body.shape.points)[:, :2], axis=1).max() < 0.06
    estimator.look(frames(cup, seed=1), [estimator.pose])
    estimator.learn()
    assert np.linalg.norm(estimator.pose.apply(estimator.body.shape.points)[:, :2], axis=1).max() > 0.065


def test_a_guessed_underside_is_wide_enough_to_push_on():
    body = first_look(capsule(0.018, 0.16)).body
    patch = resting_faces(body).patch(UP)
    assert patch.margin(np.zeros(2)) > 0.5 * patch.height


def test_after_a_fall_onto_its_seen_side_it_lies_on_the_face_of_its_goal():
    standing = Pose(middle(BOTTLE))
    lying = turned(90, (0, -0.05, 0.03), axis="x")
    estimator = first_look(BOTTLE, goal=Region(Pose((0.05, 0, 0)) @ lying, 0.005, 0.05))
    rolled = lying @ turned(10)
    estimator.look(frames(BOTTLE, lying @ standing.inverse(), 1), [rolled])
    assert estimator.pose.inverse().rotate(UP) == pytest.approx(lying.inverse().rotate(UP), abs=0.01)


def test_a_box_that_is_left_leaning_is_not_taken_to_lie_on_the_face_of_its_goal():
    carton = box((0.06, 0.1, 0.2))
    standing, lying = Pose(middle(carton)), turned(-90, (0, 0, 0.03), axis="y")
    estimator = first_look(carton, goal=Region(lying, 0.005, 0.05))
    leaning = turned(-75, (0, 0, 0.055), axis="y")
    estimator.look(frames(carton, leaning @ standing.inverse(), 1), [leaning])
    assert degrees_off(estimator, leaning) < 5
