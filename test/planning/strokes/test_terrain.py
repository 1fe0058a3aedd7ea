"""The ground and the room on it, against distances worked by hand."""

from dataclasses import replace

import numpy as np
import pytest
from box_tasks import push

from stocs_ros import Box, Plane, Pose
from stocs_ros.planning.strokes.carrier import Carrier
from stocs_ros.planning.strokes.roadmap.terrain import Terrain

STEP = Box([0.4, 2, 0.02], Pose([-0.2, 0, 0.01]))


class Wristed(Carrier):
    wrist = 0.2, 0.05


def terrain(*solids, heights=(0.0,), max_fall=0.0, carrier=None):
    task = replace(push(), environment=solids, max_fall=max_fall)
    return Terrain(task, np.full(2, -0.4), np.full(2, 0.4), heights, carrier or Carrier())


def along_x(room, values, *places):
    return [values[tuple(np.round(([x, 0] - np.array(room.origin)) / room.cell).astype(int))] for x in places]


def test_the_map_has_the_room_to_obstacles_and_edges_and_ignores_what_is_overhead():
    table, post = Box([0.6, 2, 0.04], Pose([0, 0, -0.02])), Box([0.1, 0.1, 0.2], Pose([-0.2, 0, 0.1]))
    room = terrain(table, post, Box([0.2, 0.2, 0.02], Pose([0.2, 0, 0.3]))).map(0.05)
    assert along_x(room, room.clearance[0], -0.13, 0.2) == pytest.approx([0.02, 0.35], abs=0.01)
    assert along_x(room, room.inside[0], 0.25, 0.35) == pytest.approx([0.05, 0], abs=0.005)


def test_a_wrist_needs_room_beside_a_wall_but_not_beside_a_kerb():
    wall, kerb = Box([0.04, 1, 0.3], Pose([-0.22, 0, 0.15])), Box([0.04, 1, 0.05], Pose([0.22, 0, 0.025]))
    room = terrain(Plane(), wall, kerb, carrier=Wristed()).map(0.05)
    assert along_x(room, room.overhead, -0.18, 0.18) == pytest.approx([0.02 - 0.05, 0.38 - 0.05], abs=0.01)
    assert room.lean > 0 == terrain(Plane(), kerb, carrier=Wristed()).map(0.05).lean


def test_a_step_bars_the_way_from_below_and_not_from_above():
    ground = terrain(Plane(), STEP, heights=(0.02, 0.0), max_fall=0.02)
    room = ground.map(0.05)
    assert ground.levels == pytest.approx([0, 0.02], abs=2e-4)
    assert along_x(room, room.clearance[0], 0.02) == pytest.approx([0.02], abs=1e-3)
    assert min(*along_x(room, room.clearance[1], 0.02), *along_x(room, room.inside[1], -0.02)) > 1


def test_a_step_is_an_edge_where_the_object_may_not_fall():
    room = terrain(Plane(), STEP, heights=(0.02, 0.0)).map(0.05)
    assert along_x(room, room.inside[1], -0.05) == pytest.approx([0.05], abs=0.005)


@pytest.mark.parametrize(("degrees", "is_ground"), [(10, True), (40, False)])
def test_a_gentle_slope_is_ground_and_a_steep_one_an_obstacle(degrees, is_ground):
    angle = np.radians(degrees)
    ground = terrain(Plane(), Plane([0, 0, 0], [-np.sin(angle), 0, np.cos(angle)]))
    room = ground.map(0.05)
    assert (along_x(room, room.clearance[0], 0.05)[0] > 0) == is_ground
    if is_ground:
        assert ground.height_at(np.array([[0.1, 0.0]])) == pytest.approx([0.1 * np.tan(angle)], abs=2e-4)


@pytest.mark.parametrize(("gap", "is_bridged"), [(0.01, True), (0.1, False)])
def test_a_narrow_gap_between_tables_is_no_edge(gap, is_bridged):
    room = terrain(*(Box([1, 2, 0.04], Pose([side * (0.5 + gap / 2), 0, -0.02])) for side in (1, -1))).map(0.05)
    assert (along_x(room, room.inside[0], 0.0)[0] > 0) == is_bridged
