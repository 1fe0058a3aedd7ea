import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from stocs_ros.errors import InvalidInputError
from stocs_ros.geometry.mass import uniform_mass_properties
from stocs_ros.geometry.mesh import Mesh
from stocs_ros.geometry.outline import Outline
from stocs_ros.geometry.pose import Pose
from stocs_ros.geometry.rotations import inverse_left_jacobian, left_jacobian
from stocs_ros.geometry.shape import Shape
from stocs_ros.geometry.solids import Box, Plane
from stocs_ros.geometry.solids.proximity import PointTree

BOX = Mesh.box([0.1, 0.2, 0.3])
turns = st.tuples(*[st.floats(-1.7, 1.7)] * 3).map(np.array)


@pytest.mark.parametrize(
    "shape",
    [
        Shape.from_mesh(BOX.transformed(Pose([1, 2, 3]))),
        Shape.from_mesh(Mesh(BOX.vertices + [1, 2, 3], BOX.faces[2:])),
        Shape.from_points(BOX.vertices + [1, 2, 3], BOX.vertices),
    ],
    ids=["closed", "open", "cloud"],
)
def test_the_inertia_of_a_box(shape):
    centre, inertia = uniform_mass_properties(shape, 12)
    assert centre == pytest.approx([1, 2, 3])
    assert inertia == pytest.approx(np.diag([0.13, 0.10, 0.05]))


def test_the_inertia_of_a_right_triangle():
    centre, inertia = uniform_mass_properties(Shape.from_outline(Outline([[0, 0], [3, 0], [0, 6]])), 2)
    assert centre == pytest.approx([1, 0, 2])
    assert inertia[1, 1] == pytest.approx(2 * (9 + 36) / 18)


def test_mesh_points_lie_on_the_surface_with_outward_normals():
    shape, exact = Shape.from_mesh(BOX, 30_000), Box([0.1, 0.2, 0.3])
    assert len(shape.points) >= 30_000
    assert np.abs(exact.distance(shape.points)).max() < 1e-12
    assert exact.distance(shape.points + 1e-3 * shape.normals).min() > 5e-4


def test_a_sliver_does_not_ask_for_endless_points():
    assert len(Shape.from_mesh(Mesh([[0, 0, 0], [1, 0, 0], [0, 1e-15, 0]], [[0, 1, 2]])).points) < 20_000


@given(st.integers(4, 900))
def test_an_outline_gets_exactly_the_points_asked_for_with_its_corners(count):
    points = Shape.from_outline(Outline([[0, 0], [2, 0], [2, 1], [0, 1]]), count).points
    assert len(np.unique(points, axis=0)) == count
    assert {(0, 0, 0), (2, 0, 1)} <= set(map(tuple, points))


@pytest.mark.parametrize(
    ("make", "named"),
    [
        (lambda: Mesh(BOX.vertices, [[0, 1, 9]]), "vertex 9"),
        (lambda: Mesh(BOX.vertices * np.nan, BOX.faces), "not finite"),
        (lambda: Mesh(BOX.vertices, [[0, 0, 1]]), "zero area"),
        (lambda: Outline([[0, 0], [1, 1], [2, 2]]), "no area"),
        (lambda: Shape.from_points(BOX.vertices * [1, 1, 0]), "one plane"),
        (lambda: Shape.from_mesh(BOX, 10**9), "the limit is"),
    ],
)
def test_broken_geometry_is_named(make, named):
    with pytest.raises(InvalidInputError, match=named):
        make()


@settings(max_examples=15)
@given(st.integers(0, 1000), st.sampled_from([Plane(), Box([0.1, 0.3, 0.1], Pose([0.02, 0, -0.05]))]))
def test_the_tree_finds_the_same_deepest_point_as_a_full_scan(seed, solid):
    random = np.random.default_rng(seed)
    points = Shape.from_mesh(Mesh.hull(random.normal(0, 0.04, (30, 3)))).points
    matrices, origins = Rotation.from_rotvec(random.normal(size=(5, 3))).as_matrix(), random.normal(0.04, 0.05, (5, 3))
    scanned = np.array(
        [solid.distance(points @ m.T + origin).min() for m, origin in zip(matrices, origins, strict=True)]
    )
    found = PointTree(points, points, np.zeros(3)).deepest(solid, matrices, origins, below=0.0)
    assert found.pose.tolist() == np.flatnonzero(scanned < 0).tolist()
    assert found.gaps == pytest.approx(scanned[scanned < 0])


@given(turns, turns)
def test_the_rotation_jacobians_against_finite_differences(turn, change):
    moved = Rotation.from_rotvec(turn + 1e-7 * change) * Rotation.from_rotvec(turn).inv()
    assert left_jacobian(turn) @ change == pytest.approx(moved.as_rotvec() / 1e-7, abs=1e-5)
    assert inverse_left_jacobian(turn) @ left_jacobian(turn) == pytest.approx(np.eye(3), abs=1e-9)


@given(turns, turns)
def test_poses_compose_and_invert_like_their_matrices(a, b):
    first, second = Pose(b, Rotation.from_rotvec(a).as_quat()), Pose(a, Rotation.from_rotvec(b).as_quat())
    assert (first @ second.inverse()).matrix == pytest.approx(first.matrix @ np.linalg.inv(second.matrix), abs=1e-9)
