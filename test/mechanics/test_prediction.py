"""The forward prediction, against mechanics worked by hand."""

from dataclasses import replace

import numpy as np
import pytest
from box_tasks import G, about, box_body
from hypothesis import given, settings
from hypothesis import strategies as st

from stocs_ros import Box, Friction, Manipulator, Plane, Pose, Ranges, Region, Task, ToolTrajectory
from stocs_ros.mechanics.prediction import Prediction

RADIUS, STIFFNESS, SPEED, MASS = 0.01, 2000.0, 0.03, 0.5
ONE, PAIR = [[0, 0, 0]], [[0, -0.025, 0], [0, 0.025, 0]]
FLAT, TALL = (0.1, 0.1, 0.04), (0.05, 0.1, 0.2)


def scene(size=FLAT, balls=ONE, table=0.4, tool=0.8, **changes):
    start = Region(Pose([0, 0, size[2] / 2]))
    hand = Manipulator(radius=RADIUS, balls=balls, stiffness=STIFFNESS)
    fields = {"environment": (Plane(),), "friction": Friction(table, tool), "manipulator": hand}
    return Task(body=box_body(size, MASS), start=start, goal=start, **fields | changes)


def along(task, *points, frame=None):
    """The prediction of a tool that passes through `points`, with the whole scene moved to `frame`."""
    frame = frame or Pose()
    times = np.append(0, np.cumsum(np.linalg.norm(np.diff(points, axis=0), axis=1))) / SPEED
    trajectory = ToolTrajectory(times, frame.apply(points), [frame.orientation] * len(points))
    return Prediction(task, frame @ task.start.pose, trajectory)


def pushed(task, length, height=0.015, aside=0.0, frame=None):
    """From behind, along x, with a pause to let go."""
    back = task.body.shape.points[:, 0].min() - RADIUS
    return along(task, *[[back + x, aside, height] for x in (-0.01, length, length - 0.01)], frame=frame)


def yaw(pose):
    return pose.rotation.as_rotvec()[2]


def test_a_push_falls_short_by_friction_over_stiffness_and_takes_the_force_of_friction():
    prediction = pushed(scene(balls=PAIR), 0.08)
    friction = 0.4 * MASS * G
    assert prediction.end.position == pytest.approx([0.08 - friction / STIFFNESS, 0, 0.02], abs=5e-4)
    forces = prediction.nominal.ball_forces
    assert np.median(forces[forces > 0]) == pytest.approx(friction / 2, rel=0.1)


def test_a_push_beside_the_centre_turns_the_object_as_the_limit_surface_says():
    """For a square of side a, the mean radius is 0.383 a. The turn starts at y / (c² + x² + y²) for each metre."""
    x, y, c, length = 0.05, 0.025, 0.0383, 0.01
    turn = yaw(pushed(scene(), length + 0.001, aside=y).end)
    assert turn == pytest.approx(-length * y / (c**2 + x**2 + y**2), rel=0.25)


def test_one_ball_is_unstable_and_two_are_not():
    one, two = (pushed(scene(balls=balls), 0.1).spread for balls in (ONE, PAIR))
    assert one.orientation > np.radians(15)
    assert two.orientation < np.radians(2)


@pytest.mark.parametrize(("share", "topples"), [(0.6, False), (1.8, True)])
def test_a_tall_box_topples_if_it_is_pushed_above_half_its_width_over_friction(share, topples):
    height = share * TALL[0] / 2 / 0.3
    end = pushed(scene(TALL, PAIR, table=0.3, tool=0.1), 0.09, height).end
    assert end.position[2] == pytest.approx(TALL[0] / 2 if topples else TALL[2] / 2, abs=1e-3)


def test_a_box_that_is_let_go_before_its_balance_falls_back():
    end = pushed(scene(TALL, PAIR, table=0.8, tool=0.1), 0.02, 0.18).end
    assert end.position == pytest.approx([0, 0, 0.1], abs=2e-3)


@pytest.mark.parametrize(("share", "follows"), [(0.5, False), (2.0, True)])
def test_a_drag_needs_a_press_whose_friction_beats_the_tables(share, follows):
    """It holds if 0.8 N > 0.4 (N + weight), that is if the press N is over the weight."""
    height = FLAT[2] + RADIUS - share * MASS * G / STIFFNESS
    end = along(scene(), [0, 0, 0.06], [0, 0, height], [0.05, 0, height], [0.05, 0, 0.06]).end
    assert end.position[0] > 0.04 if follows else abs(end.position[0]) < 0.002


def test_a_tool_that_a_force_throws_forward_does_not_pass_through_the_object():
    task = scene(balls=PAIR)
    thrown = ToolTrajectory([0, 0.3], [[-0.11, 0, 0.015]] * 2, [[0, 0, 0, 1]] * 2, [[1000, 0, 0]] * 2)
    assert Prediction(task, task.start.pose, thrown).end.position[0] > 0.3


def test_a_wall_stops_the_object_and_squares_it():
    wall = Box([0.02, 1, 0.1], Pose([0.09, 0, 0.05]))
    task = scene(environment=(Plane(), wall), tool=0.2)
    task = replace(task, start=Region(Pose([0, 0, 0.02], about([0, 0, 1], 0.1).as_quat())))
    end = pushed(task, 0.04).end
    assert (end.position[0], yaw(end)) == pytest.approx((0.03, 0), abs=2e-3)


@pytest.mark.parametrize(("length", "rests"), [(0.08, True), (0.13, False)])
def test_it_falls_when_its_centre_of_mass_passes_the_edge(length, rests):
    table = Box([0.6, 0.6, 0.04], Pose([-0.2, 0, -0.02]))
    assert pushed(scene(balls=PAIR, environment=(table,)), length).nominal.at_rest is rests


def test_ranges_replace_the_default_uncertainty():
    known = Ranges((0.4, 0.4), (0.8, 0.8), (MASS, MASS), 1e-6, start_position=0, start_orientation=0, pressure=0)
    ranges = known, Ranges(), Ranges(start_position=0.015)
    sure, usual, unsure = (pushed(scene(ranges=each), 0.04, aside=0.02).spread.orientation for each in ranges)
    assert sure < usual / 3 and usual < unsure


@settings(max_examples=10)
@given(st.floats(-3, 3), st.floats(-50, 50), st.floats(-0.04, 0.04))
def test_the_end_does_not_depend_on_where_the_world_has_its_origin(heading, x, aside):
    frame, task = Pose([x, 1, 0], about([0, 0, 1], heading).as_quat()), scene()
    here, there = (pushed(task, 0.04, aside=aside, frame=each).end for each in (None, frame))
    assert np.concatenate(there.error_from(frame @ here)) == pytest.approx(np.zeros(6), abs=2e-3)
