import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from stocs_ros.errors import InvalidInputError
from stocs_ros.geometry.mesh import Mesh
from stocs_ros.geometry.outline import Outline
from stocs_ros.geometry.pose import Pose
from stocs_ros.geometry.solids import Box, CloudSolid, MeshSolid, OutlineSolid, Plane, environment_distance
from stocs_ros.geometry.solids.cached import CachedSolid
from stocs_ros.geometry.solids.grid import GridSolid

POSE = Pose([0.3, -0.2, 0.1], Rotation.from_rotvec([0.3, -0.5, 0.2]).as_quat())
BOX = Box([0.1, 0.2, 0.3], POSE)
MESH = Mesh.box(BOX.size).transformed(POSE)
POINTS = POSE.apply(np.random.default_rng(0).uniform(-0.17, 0.17, (2000, 3)))
L_SHAPE = [[0, 0], [2, 0], [2, 1], [1, 1], [1, 2], [0, 2]]


def joined(*meshes):
    starts = np.cumsum([0, *(len(mesh.vertices) for mesh in meshes)])
    return Mesh(np.vstack([m.vertices for m in meshes]), np.vstack([m.faces + starts[i] for i, m in enumerate(meshes)]))


def test_box_distances_worked_by_hand():
    distances, normals = Box([2, 4, 6]).probe(np.array([[2, 0, 0], [4, 6, 0], [0, -1.5, 0.0]]))
    assert distances == pytest.approx([1, 5, -0.5])
    assert normals == pytest.approx(np.array([[1, 0, 0], [0.6, 0.8, 0], [0, -1, 0]]))


@pytest.mark.parametrize(
    "solid", [Plane([0.3, 0, 0], [1, 2, 3]), BOX, MeshSolid(MESH), OutlineSolid(Outline(np.array(L_SHAPE) * 0.2))]
)
def test_the_normal_is_the_gradient(solid):
    slopes = [solid.distance(POINTS + step) - solid.distance(POINTS - step) for step in 1e-7 * np.eye(3)]
    assert np.column_stack(slopes) / 2e-7 == pytest.approx(solid.probe(POINTS)[1], abs=1e-4)


@pytest.mark.parametrize(
    ("solid", "error"),
    [
        (MeshSolid(MESH), 1e-9),
        (MeshSolid(Mesh(MESH.vertices, MESH.faces[:, ::-1])), 1e-9),
        (MeshSolid(Mesh(MESH.triangles.reshape(-1, 3), np.arange(36).reshape(-1, 3))), 1e-9),
        (GridSolid(BOX, 0.002), 0.001),
        (CachedSolid(BOX, 0.001), 0.002),
    ],
    ids=["mesh", "inside out", "loose triangles", "grid", "cached"],
)
def test_other_forms_of_a_box_agree_with_it(solid, error):
    for _ in range(2):  # the second time from what was stored
        assert solid.distance(POINTS) == pytest.approx(BOX.distance(POINTS), abs=error)


def test_a_mesh_of_fine_and_long_faces_is_searched_whole():
    beads = [Box([0.004] * 3, Pose([0.55, 0.01 * i, 0])) for i in range(3)]
    solid = MeshSolid(joined(MESH, *(Mesh.box(bead.size).transformed(bead.pose) for bead in beads)))
    points = np.vstack([POINTS, np.linspace([0.4, 0, 0], [0.6, 0.03, 0], 50)])
    assert solid.distance(points) == pytest.approx(environment_distance([BOX, *beads], points), abs=1e-9)


def test_a_cloud_without_normals_gets_the_sign_of_the_surface_it_samples():
    exact = BOX.distance(POINTS)
    found = CloudSolid(MESH.sample(20_000)[0]).distance(POINTS)
    assert np.array_equal((found < 0)[np.abs(exact) > 0.01], (exact < 0)[np.abs(exact) > 0.01])
    assert np.median(np.abs(found - exact)) < 0.001


def test_open_overlapping_and_thin_meshes_have_the_right_sign():
    cube = Mesh.box([1, 1, 1])
    bottomless = Mesh(cube.vertices, cube.faces[cube.face_normals[:, 2] > -0.5])
    assert MeshSolid(bottomless).distance(np.array([[0, 0, 0.4], [0, 0, 0.6]])) == pytest.approx([-0.1, 0.1])
    overlapping = joined(cube, cube.transformed(Pose([0.6, 0, 0])))
    assert (MeshSolid(overlapping).distance(np.array([[0.05, 0, 0], [0.55, 0, 0]])) < 0).all()
    heights = np.array([[0.1, 0.2, z] for z in (-0.001, 0.0001, 0.001)])
    assert MeshSolid(Mesh.box([1, 1, 0.0004])).distance(heights) == pytest.approx([0.0008, -0.0001, 0.0008])
    sheet = Plane().surface(-np.ones(3), np.ones(3))
    assert MeshSolid(sheet).distance(heights) == pytest.approx(heights[:, 2])


@pytest.mark.parametrize("order", [1, -1])
def test_a_polygon_is_solid_inside_whichever_way_it_is_drawn(order):
    points = np.array([[0.5, 7, 0.25], [1.25, 0, 1.5], [0.7, 0, 0.6], [5, 0, -4]])
    assert OutlineSolid(Outline(L_SHAPE[::order])).distance(points) == pytest.approx([-0.25, 0.25, -0.5, 5])


@given(st.floats(-1e4, 1e4))
def test_a_mesh_far_from_the_origin_keeps_its_precision(away):
    solid = MeshSolid(joined(Mesh.box([1, 1, 0.001]), MESH).transformed(Pose([away, away, away])))
    assert solid.distance(np.array([[-0.3, 0.3, 0.0003], [-0.3, 0.3, 0.0007]]) + away) == pytest.approx([-2e-4, 2e-4])


def test_the_union_is_the_least_distance():
    assert environment_distance([Plane(), Box([1, 1, 1])], np.array([[0, 0, 1.0], [5, 0, 1]])) == pytest.approx(
        [0.5, 1]
    )
    assert environment_distance([], np.zeros((1, 3))) == np.inf


def test_a_used_solid_can_cross_to_another_process():
    solid = GridSolid(MeshSolid(MESH), 0.01)
    before = solid.distance(POINTS)
    assert np.array_equal(pickle.loads(pickle.dumps(solid)).distance(POINTS), before)


def test_a_huge_grid_is_refused_at_once():
    with pytest.raises(InvalidInputError, match="the limit is"):
        GridSolid(BOX, 1e-5)
