"""Chosen contacts, margins, ranges and warm starts."""

import pickle
from dataclasses import asdict, replace

import numpy as np
import pytest
from box_tasks import G, push, tip
from scipy.spatial.distance import pdist

from stocs_ros.errors import Status
from stocs_ros.geometry.pose import Pose
from stocs_ros.model.body import Body
from stocs_ros.model.goal import Region
from stocs_ros.model.manipulator import Approach, Manipulator, ManipulatorContact, TouchRegion
from stocs_ros.model.plan import Margins
from stocs_ros.model.task import Friction, Ranges
from stocs_ros.planning import planner
from stocs_ros.planning.contacts.following import straying
from stocs_ros.planning.planner import plan
from stocs_ros.stocs.monitor import SolveMonitor
from stocs_ros.stocs.settings import PlannerSettings

SQP = PlannerSettings(solver="sqp")
FREE = Manipulator(radius=0.008)


def solved(task, **arguments):
    result = plan(task, SQP, **arguments)
    assert result.success, result.message
    return result


def touched(result):
    return np.array([contact.position for contact in result.steps[0].contacts_in_object_frame()])


def limited(max_force, **changes):
    task = push(friction=Friction(0.4, 0.0), **changes)
    return replace(task, manipulator=replace(task.manipulator, max_force=max_force))


def test_a_push_is_made_from_behind_with_a_patch_that_straddles_the_centre():
    result = solved(push(manipulator=FREE))
    points = touched(result)
    assert points[:, 0] == pytest.approx(-0.05)
    assert points[:, 1].min() < -0.005
    assert points[:, 1].max() > 0.005
    assert pdist(points).max() <= 0.03
    assert all(step.manipulator_contacts.positions[:, 2].min() >= 0.008 for step in result.steps)


def test_the_prediction_tells_a_patch_that_steers_from_one_ball_that_does_not():
    monitor, task = SolveMonitor(600, None, None), push(0.2)
    one_ball = replace(task, manipulator=Manipulator((ManipulatorContact([-0.05, 0, -0.01], [1, 0, 0]),)))
    assert straying(task, solved(task).steps, monitor) < 0.5 < 1.5 < straying(one_ball, solved(one_ball).steps, monitor)


def test_a_chosen_patch_that_the_object_would_not_follow_is_said_to_be_so():
    pinpoint = replace(FREE, touch_regions=(TouchRegion([-0.05, 0, -0.01], 0.003),))
    assert "predicted to stray" in solved(push(0.2, manipulator=pinpoint)).message
    assert solved(push(0.2, manipulator=FREE)).message == ""


def test_touch_regions_and_approaches_are_obeyed():
    on_top = TouchRegion(np.array([0, 0, 0.03]), 0.025)
    from_above = Approach(np.array([0, 0, -1.0]), 0.3)
    for hand in replace(FREE, touch_regions=(on_top,)), replace(FREE, approaches=(from_above,)):
        result = solved(push(manipulator=hand))
        assert touched(result)[:, 2] == pytest.approx(0.03)
        assert result.approach == pytest.approx([0, 0, -1], abs=0.02)


def test_no_allowed_place_is_said():
    result = plan(push(manipulator=replace(FREE, approaches=(Approach(np.array([0, 0, 1.0]), 0.2),))), SQP)
    assert result.status == Status.NO_PLAN_FOUND
    assert "no place on the object" in result.message


@pytest.mark.parametrize("side", [-1, 1])
def test_surface_that_was_seen_is_preferred(side):
    shape = push().body.shape
    body = Body(replace(shape, seen=side * (shape.points[:, 2] + 0.001) > 0), 0.5)
    assert side * touched(solved(push(body=body, manipulator=FREE)))[:, 2].mean() > 0


def test_margins_of_a_push_worked_by_hand():
    """Two contacts of 1.5 N slide up to 3 N of friction; their 25 mm span bounds the centre of mass sideways."""
    margins = solved(limited(1.5)).margins
    assert margins.mass[1] == pytest.approx(3 / (0.4 * G), rel=0.08)
    assert margins.environment_friction == pytest.approx((0, 3 / (0.5 * G)), abs=0.02)
    assert solved(limited(50)).margins.center_of_mass == pytest.approx(0.0125, abs=0.002)


def test_a_tip_slips_below_the_friction_worked_by_hand():
    """At first the edge must resist F = m g w / 2 h, which is 0.19 of the weight."""
    assert solved(tip()).margins.environment_friction[0] == pytest.approx(0.175, abs=0.02)


def test_ranges_within_the_margins_hold():
    ranges = Ranges((0.3, 0.48), None, (0.4, 0.6), 0.003)
    margins = solved(limited(2.5, ranges=ranges)).margins
    assert margins.mass[1] >= 0.6
    assert margins.center_of_mass >= 0.003


@pytest.mark.parametrize(
    ("ranges", "named"),
    [
        (Ranges(mass=(0.4, 1.0)), "ranges.mass [0.4, 1.0] is too wide"),
        (Ranges(environment_friction=(0.3, 0.9)), "ranges.environment_friction [0.3, 0.9] is too wide"),
        (Ranges(center_of_mass=0.03), "ranges.center_of_mass 0.03 m is too wide"),
        (Ranges((0.3, 0.55), None, (0.4, 0.7)), "too wide together"),
    ],
)
def test_the_range_that_is_too_wide_is_named(ranges, named):
    result = plan(limited(1.5, ranges=ranges), SQP)
    assert result.status == Status.RANGE_TOO_WIDE
    assert named in result.message
    assert result.message.count("too wide") == 1


def test_a_warm_start_keeps_contacts_that_serve():
    first = solved(push(manipulator=FREE))
    again = solved(push(manipulator=FREE, start=Region(Pose([0.04, 0.002, 0.03])), steps=6), warm_start=first)
    assert not again.contact_changed
    assert touched(again) == pytest.approx(touched(first))
    assert again.stats.attempts == 1


def test_a_warm_start_changes_contacts_that_cannot_reach_the_goal():
    first = solved(push(manipulator=FREE))
    overshot = solved(push(manipulator=FREE, start=Region(Pose([0.15, 0, 0.03]))), warm_start=first)
    assert overshot.contact_changed
    assert touched(overshot)[:, 0] == pytest.approx(0.05)


def test_a_contact_whose_ball_is_in_the_table_carries_nothing():
    contacts = (*push().manipulator.contacts, ManipulatorContact([-0.05, 0, -0.027], [1, 0, 0]))
    for step in solved(push(manipulator=Manipulator(contacts, radius=0.008))).steps:
        assert not step.manipulator_contacts.forces[2].any()


def test_margins_are_measured_once_and_only_when_read(monkeypatch):
    calls, measure = [], planner.margins
    monkeypatch.setattr(planner, "margins", lambda *arguments: calls.append(1) or measure(*arguments))
    result = solved(limited(1.5))
    assert not calls
    sent = pickle.loads(pickle.dumps(result))
    assert sent.margins == result.margins == Margins(**asdict(result.margins)) == replace(result.margins)
    assert "mass" in sent.margins.upper_limits
    assert len(calls) == 1
