"""Planar poses, arcs and the map of the room."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from stocs_ros import Box, Pose
from stocs_ros.planning.strokes.carrier import Carrier
from stocs_ros.planning.strokes.coarse.floor import Floor, arc_motion, arc_twist, composed, inverted, wrapped

FLOOR = Floor.at(np.array([0, 0, 1.0]), 0)
poses = st.tuples(st.floats(-1, 1), st.floats(-1, 1), st.floats(-7, 7)).map(np.array)


class Wristed(Carrier):
    wrist = 0.2, 0.05


def at(room, values, x):
    return values[tuple(np.round(([x, 0] - np.array(room.origin)) / room.cell).astype(int))]


def test_a_quarter_circle():
    assert arc_motion(np.array([np.pi / 2, 0, np.pi / 2])) == pytest.approx([1, 1, np.pi / 2])


@given(poses, poses)
def test_one_arc_joins_any_two_poses(start, end):
    error = composed(start, arc_motion(arc_twist(start, end))) - end
    assert [*error[:2], wrapped(error[2])] == pytest.approx([0, 0, 0], abs=1e-9)


@given(poses, poses)
def test_the_inverse_undoes_a_motion(pose, motion):
    assert composed(composed(pose, motion), inverted(motion)) == pytest.approx(pose, abs=1e-9)


def test_the_map_has_the_room_to_obstacles_and_edges_and_ignores_what_is_overhead():
    table, post = Box([0.6, 2, 0.04], Pose([0, 0, -0.02])), Box([0.1, 0.1, 0.2], Pose([-0.2, 0, 0.1]))
    shelf = Box([0.2, 0.2, 0.02], Pose([0.2, 0, 0.3]))
    room = FLOOR.map([table, post, shelf], np.full(2, -0.4), np.full(2, 0.4), 0.05, Carrier())

    assert [at(room, room.clearance, x) for x in (-0.13, 0.2)] == pytest.approx([0.02, 0.35], abs=0.01)
    assert [at(room, room.inside, x) for x in (0.25, 0.35)] == pytest.approx([0.05, 0], abs=0.005)


def test_a_wrist_needs_room_beside_a_wall_but_not_beside_a_kerb():
    wall, kerb = Box([0.04, 1, 0.3], Pose([-0.22, 0, 0.15])), Box([0.04, 1, 0.05], Pose([0.22, 0, 0.025]))
    room = FLOOR.map([wall, kerb], np.full(2, -0.4), np.full(2, 0.4), 0.05, Wristed())
    assert [at(room, room.overhead, x) for x in (-0.18, 0.18)] == pytest.approx([0.02 - 0.05, 0.38 - 0.05], abs=0.01)
    assert room.lean > 0 == FLOOR.map([kerb], np.full(2, -0.4), np.full(2, 0.4), 0.05, Wristed()).lean
