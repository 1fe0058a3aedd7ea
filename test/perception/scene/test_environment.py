import pickle

import numpy as np
import pytest
from tabletop import BOX, TABLE, box, can, middle, request_for, scene_of, view, world_points

from stocs_ros.errors import Status, StocsError
from stocs_ros.geometry.mesh import Mesh
from stocs_ros.geometry.solids import MeshSolid, environment_distance
from stocs_ros.perception.capture.observation import observe
from stocs_ros.perception.perceive import perceive
from stocs_ros.perception.scene.obstacles import Obstacle, without_smears

NEIGHBOUR = can(0.035, 0.12, x=0.05, y=-0.16)
WALL = box((0.03, 0.9, 0.3), x=0.25)
SMALL_TABLE = box((0.5, 0.5, 0.03), base=-0.03)
FLOOR = box((6, 6, 0.01), base=-0.75)


@pytest.fixture(scope="module")
def perceived():
    return perceive(scene_of(BOX, NEIGHBOUR, WALL, move=(0.15, 0, 0)))


def test_solids_are_named_for_messages(perceived):
    names = sorted({solid.name for solid in perceived[0].environment})
    assert [name.partition(" at ")[0] for name in names] == ["the neighbour", "the support", "the wall"]
    assert "(0.05, -0.16, 0.06)" in names[0]


def test_only_neighbours_become_movable_and_only_with_leave(perceived):
    assert not any(solid.movable for solid in perceived[0].environment)
    task = perceive(scene_of(BOX, NEIGHBOUR, WALL, max_strokes=5, move_neighbours=True))[0]
    assert {solid.name.partition(" at ")[0] for solid in task.environment if solid.movable} == {"the neighbour"}


@pytest.mark.parametrize(("beyond", "is_an_edge"), [([FLOOR], True), ([], False)])
def test_a_gripper_may_pass_the_supports_end_only_where_a_drop_was_seen(beyond, is_an_edge):
    support = perceive(request_for(BOX, view([BOX, SMALL_TABLE, *beyond])))[0].environment[0]
    under_overhang = np.array([[0.3, 0, -0.02]])
    assert support.distance(under_overhang)[0] > 0
    assert (support.at_most.distance(under_overhang)[0] > 0) == is_an_edge


def test_the_support_is_flat_under_the_object_and_through_its_shadow(perceived):
    under_and_behind = np.array([[0, 0, 0], [0.06, 0.03, 0], [0.14, 0.07, 0]])
    distance, normal = perceived[0].environment[0].probe(under_and_behind)
    np.testing.assert_allclose(distance, 0, atol=5e-4)
    assert np.ptp(normal, axis=0).max() == 0


def test_a_wall_is_one_smooth_plane_and_solid_behind(perceived):
    (wall,) = (solid for solid in perceived[0].environment if "wall" in solid.name)
    on_it = np.array([(0.235, y, z) for y in np.linspace(-0.15, 0.15, 7) for z in (0.005, 0.1, 0.2)])
    distance, normal = wall.probe(on_it + [-0.002, 0, 0])
    np.testing.assert_allclose(distance, 0.002, atol=5e-4)
    assert np.ptp(normal, axis=0).max() == 0
    assert wall.distance(on_it + [0.015, 0, 0]).max() < 0


def test_a_neighbour_is_solid_all_round_and_not_much_larger(perceived):
    distance = environment_distance(perceived[0].environment[1:], NEIGHBOUR.sample(1000)[0])
    assert distance.max() < 0.004
    assert distance.min() > -0.015


def test_a_low_wall_continues_behind_the_object():
    task, _ = perceive(scene_of(box((0.16, 0.1, 0.05)), box((0.02, 0.3, 0.03), x=0.09)))
    assert environment_distance(task.environment[1:], np.array([[0.08, 0, 0.015]]))[0] == pytest.approx(0, abs=0.002)
    assert environment_distance(task.environment, world_points(task)).min() > -1e-9


def test_a_bin_around_the_object_stays_hollow():
    sides = [box((0.01, 0.36, 0.08), x=at) for at in (-0.18, 0.18)] + [
        box((0.36, 0.01, 0.08), y=at) for at in (-0.18, 0.18)
    ]
    task, _ = perceive(scene_of(BOX, *sides))
    inside, in_side = environment_distance(task.environment[1:], np.array([[0.12, 0, 0.04], [0.18, -0.1, 0.04]]))
    assert inside > 0.02
    assert in_side < 0


def test_the_hidden_space_under_the_next_shelf_stays_open():
    board, low = box((0.4, 0.6, 0.02), x=0.15, base=0.15), box((0.08, 0.08, 0.03))
    task, _ = perceive(scene_of(low, board, eye=(-0.7, 0, 0.4), move=(0.15, 0, 0)))
    assert environment_distance(task.environment[1:], task.goal.pose.apply(task.body.shape.points)).min() > 0.02
    assert environment_distance(task.environment[1:], np.array([[0.15, 0, 0.167]]))[0] < 0


def test_distances_change_no_faster_than_the_point_moves_and_follow_the_normals(perceived):
    points = np.random.default_rng(0).uniform(-0.9, 0.9, (4000, 3)) * [1, 1, 0.3]
    for solid in pickle.loads(pickle.dumps(perceived[0].environment)):
        distance, normal = solid.probe(points)
        slope = np.column_stack([solid.distance(points + step) - distance for step in 1e-7 * np.eye(3)]) / 1e-7
        assert np.linalg.norm(slope, axis=1).max() < 1.001
        assert np.quantile(np.sum(slope * normal, axis=1) / np.linalg.norm(slope, axis=1), 0.02) > 0.98


def test_drawn_surfaces_and_shown_points_lie_on_the_solids(perceived):
    task, scene = perceived
    for solid in task.environment:
        mesh = solid.surface(np.full(3, -0.2), np.full(3, 0.2))
        assert isinstance(mesh, Mesh)
        assert np.abs(solid.distance(mesh.vertices)).max() < 1e-6
    assert environment_distance(task.environment, scene.environment).max() < 0.005
    assert MeshSolid(BOX).distance(scene.environment[scene.environment[:, 2] > 0.002]).min() > 0.05


@pytest.mark.parametrize("below", [[FLOOR], []], ids=["floor seen", "nothing seen"])
@pytest.mark.parametrize("direction", [(1, 0, 0), (0, 1, 0), (0, -1, 0)])
def test_the_support_ends_at_the_tables_edge(below, direction):
    capture = view([BOX, SMALL_TABLE, *below], eye=(-0.7, -0.1, 0.7))
    support = perceive(request_for(BOX, capture, move=0.22 * np.array(direction)))[0].environment[0]
    assert support.distance(0.3 * np.array([direction]))[0] == pytest.approx(0.05, abs=0.01)
    with pytest.raises(StocsError, match="beyond the edge of the support") as refusal:
        perceive(request_for(BOX, capture, move=0.28 * np.array(direction)))
    assert refusal.value.status == Status.GOAL_OFF_SUPPORT


def test_a_gap_between_two_tables_is_not_bridged():
    tables = [box((0.6, 0.3, 0.03), y=y, base=-0.03) for y in (0, -0.4)]
    task, _ = perceive(request_for(BOX, view([BOX, FLOOR, *tables], eye=(-0.7, -0.2, 0.7), target=middle(BOX))))
    assert task.environment[0].distance(np.array([[0, -0.2, 0.0]]))[0] > 0.03


def test_noise_on_a_bare_table_makes_no_obstacle():
    assert len(perceive(request_for(BOX, view([BOX, TABLE], noise=3)))[0].environment) == 1


@pytest.mark.parametrize(("size", "kept"), [(0.018, False), (0.05, True)], ids=["scrap", "thing"])
def test_only_a_scrap_at_the_guessed_back_is_taken_for_a_smear(size, kept):
    capture = view([BOX, TABLE])
    observation = observe([capture], middle(BOX), 0.5)
    pitch = np.median(observation.pixel_sizes)
    seen = np.mgrid[0.032:0.033:1j, 0:size:pitch, 0:size:pitch].reshape(3, -1).T
    behind = Obstacle(box((0.01, size, size), x=0.037, y=size / 2), seen, name="the neighbour", loose=True)
    back = np.mgrid[0.03:0.031:1j, -0.05:0.05:0.003, 0:0.14:0.003].reshape(3, -1).T
    assert without_smears((behind,), observation, back) == (behind,) * kept
    assert without_smears((behind,), observation, back - [0.02, 0, 0]) == (behind,)
