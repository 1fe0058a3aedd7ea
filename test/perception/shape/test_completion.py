import numpy as np
import pytest
import trimesh
from scipy.spatial import Delaunay
from tabletop import (
    BOX,
    EYE,
    TABLE,
    bowl,
    box,
    can,
    capsule,
    extent_error,
    lying_can,
    mug,
    request_for,
    revolved,
    scene_of,
    surface_error,
    turned,
    view,
    with_flying_band,
    world_points,
)

from benchmarks.perception_clutter import veiled
from stocs_ros.geometry.mesh import Mesh
from stocs_ros.geometry.solids import MeshSolid
from stocs_ros.model.goal import Region
from stocs_ros.perception.perceive import perceive
from stocs_ros.perception.shape.voxels import surface_net

ABOVE = (-0.02, 0, 0.8)
BALL = Mesh.hull(trimesh.creation.icosphere(3, 0.04).vertices + [0, 0, 0.04])
BOTTLE = revolved([(0, 0), (0.035, 0), (0.035, 0.12), (0.012, 0.16), (0.012, 0.2), (0, 0.2)])
VIEWS = {
    "box": (BOX, EYE),
    "box from above": (BOX, ABOVE),
    "can": (can(0.033, 0.1), EYE),
    "lying can": (lying_can(0.033, 0.1, yaw=20), EYE),
    "lying can from above": (lying_can(0.033, 0.1), ABOVE),
    "ball": (BALL, EYE),
    "bottle": (BOTTLE, EYE),
    "bowl": (bowl(), EYE),
    "bowl from above": (bowl(), ABOVE),
    "die": (box((0.02, 0.02, 0.02)), EYE),
    "book": (box((0.2, 0.28, 0.02)), EYE),
}


@pytest.fixture(scope="module", params=VIEWS)
def completed(request):
    body, eye = VIEWS[request.param]
    return body, eye, perceive(scene_of(body, eye=eye))[0]


def foot_of(task):
    points = world_points(task)
    return points[task.environment[0].distance(points) < 1e-9]


def stands(task):
    return Delaunay(foot_of(task)[:, :2]).find_simplex(task.start.pose.apply(task.body.center_of_mass)[:2]) >= 0


def test_the_shape_is_close_to_the_truth(completed):
    body, _, task = completed
    assert surface_error(task, body) < 0.006


def test_the_shape_rests_stably_on_the_support(completed):
    task = completed[2]
    assert task.environment[0].distance(world_points(task)).min() == pytest.approx(0, abs=1e-9)
    assert stands(task)


def test_the_shape_takes_in_no_space_that_was_seen_empty(completed):
    body, eye, task = completed
    capture = view([body, TABLE], eye, width=160, height=120, noise=0)
    rays = capture.camera.rotate(capture.points[np.isfinite(capture.points[..., 0])])
    short_of_the_surface = np.vstack([eye + share * rays for share in (0.97, 0.94, 0.9)])
    assert MeshSolid(task.body.shape.mesh.transformed(task.start.pose)).distance(short_of_the_surface).min() > -0.002


@pytest.mark.parametrize("eye", [EYE, ABOVE])
def test_a_bowl_and_a_lying_can_are_not_prisms(eye):
    assert np.ptp(foot_of(perceive(scene_of(bowl(), eye=eye))[0])[:, 0]) < 0.105  # of 0.16 at the rim
    assert np.ptp(foot_of(perceive(scene_of(lying_can(0.033, 0.1), eye=eye))[0])[:, 1]) < 0.033  # of 0.066


def test_a_box_has_its_mass_properties_normals_and_seen_side():
    size = np.array([0.06, 0.1, 0.14])
    task, _ = perceive(scene_of(box(size), mass=2.0))
    body, shape = task.body, task.body.shape
    np.testing.assert_allclose(body.center_of_mass, 0, atol=0.003)
    np.testing.assert_allclose(np.diag(body.inertia), 2.0 / 12 * (size @ size - size**2), rtol=0.1)
    middle_of_side = np.abs(shape.points[:, 1:]).max(axis=1) < 0.035
    front, back = middle_of_side & (shape.points[:, 0] < 0), middle_of_side & (shape.points[:, 0] > 0)
    assert np.quantile(-shape.normals[front, 0], 0.02) > np.cos(np.radians(12))
    assert np.quantile(shape.normals[back, 0], 0.02) > np.cos(np.radians(12))
    assert shape.seen[front].mean() > 0.95
    assert not shape.seen[back].any()


def test_a_given_centre_of_mass_is_kept_and_stood_under():
    task, _ = perceive(scene_of(BALL, center_of_mass=np.array([0.02, 0, 0])))
    assert task.body.center_of_mass.tolist() == [0.02, 0, 0]
    assert stands(task)


def test_a_mug_keeps_one_handle():
    points = world_points(perceive(scene_of(mug(yaw=110)))[0]) @ turned(110).rotate([1, 0, 0])
    assert (points.min(), points.max()) == pytest.approx((-0.04, 0.075), abs=0.006)


@pytest.mark.parametrize("body", [can(0.035, 0.1), BOX], ids=["can", "box"])
def test_veils_from_the_outline_to_the_background_leave_no_spurs(body):
    task, _ = perceive(request_for(body, veiled(view([body, TABLE]))))
    assert surface_error(task, body) < 0.008
    assert len(task.environment) == 1


@pytest.mark.parametrize("width", [3, 5])
@pytest.mark.parametrize("body", [can(0.035, 0.1), BOX], ids=["can", "box"])
def test_a_band_of_flying_pixels_adds_nothing_to_the_back(body, width):
    task, _ = perceive(request_for(body, with_flying_band(view([body, TABLE]), width)))
    assert extent_error(task, body) < 0.008
    assert len(task.environment) == 1


@pytest.mark.parametrize("yaw", [25, 70, 115])
def test_round_ends_are_not_trimmed(yaw):
    body = capsule(0.025, 0.16, yaw)
    along = world_points(perceive(scene_of(body))[0]) @ turned(yaw).rotate([1, 0, 0])
    assert (along.min(), along.max()) == pytest.approx((-0.08, 0.08), abs=0.006)


@pytest.mark.parametrize(("height", "fits"), [(0.025, True), (0.005, False)])
def test_a_tipped_goal_corrects_a_guessed_back_that_is_a_little_too_deep(height, fits):
    on_its_back = Region(turned(90, (0.13, 0, height), axis="y"), 0.003, 0.02)
    task, _ = perceive(scene_of(can(0.035, 0.2), eye=(-0.8, 0, 0.17), goal=on_its_back))
    assert (task.goal.pose.apply(task.body.shape.points)[:, 2].min() > -0.003) == fits


def test_a_scene_far_from_the_origin_gives_the_same_shape():
    away = turned(0, (4000, -3000, 200))
    capture = view([BOX.transformed(away), TABLE.transformed(away)], away.apply(EYE), away.apply((0, 0, 0.05)))
    far, near = perceive(request_for(BOX.transformed(away), capture))[0], perceive(scene_of(BOX))[0]
    assert np.abs(MeshSolid(near.body.shape.mesh).distance(far.body.shape.points)).max() < 5e-4


def test_a_surface_net_encloses_a_spheres_volume():
    field = np.linalg.norm(np.indices((25, 25, 25)) - 12.2, axis=0) - 10
    mesh = Mesh(*surface_net(field))
    assert mesh.is_closed
    assert mesh.volume == pytest.approx(4 / 3 * np.pi * 1000, rel=0.02)
