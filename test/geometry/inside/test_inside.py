"""Which side is inside comes from the geometry, whatever the winding or the normals say."""

from dataclasses import replace

import numpy as np
import pytest
import trimesh
from box_tasks import push

from stocs_ros.errors import InvalidInputError
from stocs_ros.geometry.mesh import Mesh
from stocs_ros.geometry.outline import Outline
from stocs_ros.geometry.pose import Pose
from stocs_ros.geometry.shape import Shape
from stocs_ros.geometry.solids import Box, CloudSolid, MeshSolid, Plane, environment_distance
from stocs_ros.geometry.solids.grid import GridSolid
from stocs_ros.model.body import Body

POINTS = np.random.default_rng(0).uniform(-0.15, 0.15, (3000, 3))
BASE = Box([0.12, 0.06, 0.04])
ASSEMBLIES = {  # and the volume of the union, in cm^3
    "one": ([BASE], 288),
    "apart": ([BASE, Box([0.02] * 3, Pose([0.1, 0, 0]))], 296),
    "crossing": ([BASE, Box([0.02, 0.02, 0.1])], 312),
    "flush": ([BASE, Box([0.06, 0.06, 0.08], Pose([0.03, 0, 0.02]))], 432),
    "stacked": ([BASE, Box(BASE.size, Pose([0, 0, 0.04]))], 576),
    "on an edge": ([BASE, Box(BASE.size, Pose([0, 0.06, 0.04]))], 576),
    "twice": ([BASE, BASE], 288),
}


def mesh_of(box):
    return Mesh.box(box.size).transformed(box.pose)


def reverse(mesh):
    return Mesh(mesh.vertices, mesh.faces[:, ::-1])


def joined(*meshes):
    starts = np.cumsum([0, *(len(mesh.vertices) for mesh in meshes)])
    return Mesh(np.vstack([m.vertices for m in meshes]), np.vstack([m.faces + starts[i] for i, m in enumerate(meshes)]))


def loose(mesh):
    return Mesh(mesh.triangles.reshape(-1, 3), np.arange(3 * len(mesh.faces)).reshape(-1, 3))


def scrambled(mesh):
    flip = np.random.default_rng(1).random(len(mesh.faces)) < 0.5
    return Mesh(mesh.vertices, np.where(flip[:, None], mesh.faces[:, ::-1], mesh.faces))


DAMAGE = {
    "none": lambda meshes: joined(*meshes),
    "first reversed": lambda meshes: joined(reverse(meshes[0]), *meshes[1:]),
    "scrambled": lambda meshes: scrambled(joined(*meshes)),
    "loose and scrambled": lambda meshes: loose(scrambled(joined(*meshes))),
}


def assert_on_the_outside(shape, boxes):
    assert np.abs(environment_distance(boxes, shape.points)).max() < 1e-9
    assert np.mean(environment_distance(boxes, shape.points + 1e-5 * shape.normals) > 0) > 0.995  # creases aside


@pytest.mark.parametrize("damage", DAMAGE)
@pytest.mark.parametrize("name", ASSEMBLIES)
def test_an_assembly_becomes_its_union(name, damage):
    boxes, volume = ASSEMBLIES[name]
    given = DAMAGE[damage]([mesh_of(box) for box in boxes])
    shape = Shape.from_mesh(given)
    assert shape.mesh.volume == pytest.approx(volume * 1e-6)
    assert_on_the_outside(shape, boxes)
    for solid in shape.solid, MeshSolid(given):
        np.testing.assert_array_equal(solid.distance(POINTS) < 0, environment_distance(boxes, POINTS) < 0)


def test_a_sound_mesh_is_not_touched():
    mesh = mesh_of(BASE)
    assert mesh.outward() is mesh


def test_faces_given_once_for_each_side_count_once():
    mesh = mesh_of(BASE)
    both = Mesh(mesh.vertices, np.stack([mesh.faces[:, ::-1], mesh.faces], axis=1).reshape(-1, 3))
    assert both.outward().volume == pytest.approx(288e-6)


@pytest.mark.parametrize("turn", [lambda mesh: mesh, reverse])
def test_a_cavity_has_no_mass_and_no_place_for_a_finger(turn):
    hollow = turn(joined(mesh_of(BASE), reverse(mesh_of(Box([0.02] * 3, Pose([0.035, 0, 0]))))))
    body = Body(Shape.from_mesh(hollow), 1)
    assert body.center_of_mass == pytest.approx([-0.035 * 8 / 280, 0, 0])
    assert_on_the_outside(body.shape, [BASE])
    assert MeshSolid(hollow).distance(np.array([[0.035, 0, 0], [0, 0, 0]])) == pytest.approx([0.01, -0.02])


def test_a_body_within_another_is_gone():
    assert joined(mesh_of(BASE), Mesh.box([0.02] * 3)).outward().volume == pytest.approx(288e-6)


def without(mesh, normal):
    return Mesh(mesh.vertices, mesh.faces[mesh.face_normals @ normal < 0.5])


@pytest.mark.parametrize("turn", [reverse, scrambled])
def test_open_bodies_face_outward_too(turn):
    boxes = ASSEMBLIES["crossing"][0]
    shape = Shape.from_mesh(turn(joined(*(without(mesh_of(box), [0, 0, -1]) for box in boxes))))
    assert environment_distance(boxes, shape.points).min() > -0.002
    assert np.mean(environment_distance(boxes, shape.points + 1e-5 * shape.normals) > 0) > 0.99


FLOOR = Plane().surface(-np.ones(3), np.ones(3))
BIN = reverse(without(mesh_of(Box([0.5, 0.4, 0.3], Pose([0, 0, 0.15]))), [0, 0, 1]))


@pytest.mark.parametrize("sheet", [FLOOR, BIN], ids=["floor", "bin"])
@pytest.mark.parametrize(
    "make",
    [
        MeshSolid,
        lambda mesh: MeshSolid(reverse(mesh)),
        lambda mesh: GridSolid(MeshSolid(reverse(mesh)), 0.01),
        lambda mesh: CloudSolid(*mesh.sample(4000)),
        lambda mesh: CloudSolid(*reverse(mesh).sample(4000)),
        lambda mesh: CloudSolid(mesh.sample(4000)[0]),
    ],
)
def test_an_open_surface_faces_the_object(sheet, make):
    solid = replace(push(), environment=(make(sheet),)).environment[0]
    distances, normals = solid.probe(np.array([[0, 0, 0.02], [0, 0, 0]]))
    assert distances == pytest.approx([0.02, 0], abs=1e-3) and normals[:, 2].min() > 0.99
    assert solid.distance(np.array([[0.23, 0, 0.15]])) > 0


def test_an_object_within_a_closed_obstacle_is_not_in_a_room():
    block = Mesh.box([1, 1, 1])
    for solid in MeshSolid(block), CloudSolid(*block.sample(3000)):
        assert push(environment=(solid,)).environment[0].distance(np.zeros((1, 3))) < 0


RING = trimesh.creation.torus(0.05, 0.015)
CUP = trimesh.creation.revolve([[0, 0], [0.04, 0], [0.04, 0.08], [0.032, 0.08], [0.032, 0.008], [0, 0.008]])
BODIES = {
    "box": mesh_of(BASE),
    "plate": Mesh.box([0.1, 0.1, 0.006]),
    "ring": Mesh(RING.vertices, RING.faces),
    "cup": Mesh(CUP.vertices, CUP.faces),
    "two": joined(mesh_of(BASE), mesh_of(Box([0.04] * 3, Pose([0.15, 0, 0])))),
}
SENSES = {
    "right": lambda points, normals: normals,
    "inward": lambda points, normals: -normals,
    "towards a camera": lambda points, normals: normals * np.sign(normals @ [1, 2, 3.1])[:, None],
    "arbitrary": lambda points, normals: normals * np.random.default_rng(0).choice([-1, 1], (len(normals), 1)),
    "unrelated": lambda points, normals: np.random.default_rng(0).normal(size=normals.shape),
    "absent": lambda points, normals: None,
}


@pytest.mark.parametrize("sense", SENSES)
@pytest.mark.parametrize("name", BODIES)
def test_the_normals_of_a_closed_cloud_point_outward(name, sense):
    points, outward = BODIES[name].sample(4000)
    for make in Shape.from_points, CloudSolid:
        cosines = (make(points, SENSES[sense](points, outward)).normals * outward).sum(axis=1)
        assert np.mean(cosines < -0.3) <= (0 if sense in ("right", "inward") else 0.005), make


@pytest.mark.parametrize("sense", [1, -1])
def test_given_normals_survive_on_walls_thinner_than_the_spacing_of_the_points(sense):
    cup = trimesh.creation.revolve([[0, 0], [0.04, 0], [0.04, 0.1], [0.038, 0.1], [0.038, 0.002], [0, 0.002]])
    points, outward = Mesh(cup.vertices, cup.faces).sample(3000)
    np.testing.assert_allclose(Shape.from_points(points, sense * outward).normals, outward, atol=1e-9)


def test_the_inside_of_a_bottle_is_hidden_but_not_buried():
    outer = [[0, 0], [0.05, 0], [0.05, 0.1], [0.015, 0.12], [0.015, 0.16]]
    bottle = trimesh.creation.revolve([*outer, [0.008, 0.16], [0.008, 0.11], [0.04, 0.09], [0.04, 0.01], [0, 0.01]])
    assert len(Shape.from_points(*Mesh(bottle.vertices, bottle.faces).sample(8000)).points) == 8000


def test_each_cluster_of_an_obstacle_cloud_is_turned_by_itself():
    parts = [FLOOR.sample(8000), mesh_of(Box([0.3] * 3, Pose([0.5, 0, 0.15]))).sample(2000)]
    points, outward = (np.vstack(arrays) for arrays in zip(*parts, strict=True))
    given = np.vstack([parts[0][1], -parts[1][1]])
    for normals in outward, given:
        above = points[:, 2] > 0
        solid = push(environment=(CloudSolid(points, normals),)).environment[0]
        np.testing.assert_allclose(solid.normals[above], outward[above], atol=1e-9)
        np.testing.assert_allclose(solid.normals[:8000], outward[:8000], atol=1e-9)


def test_cloud_points_buried_in_another_body_are_left_out():
    boxes = [Box([0.1] * 3), Box([0.06] * 3, Pose([0.03, 0, 0]))]
    shape = Shape.from_points(*joined(*map(mesh_of, boxes)).sample(8000))
    assert np.mean(environment_distance(boxes, shape.points) < -0.02) < 0.005  # it was 12%
    assert np.count_nonzero(boxes[0].distance(shape.points) > -1e-9) > 6100  # the area of the union holds 6117


LOW_BLOCK = Mesh.box([40, 30, 10]).transformed(Pose([200, 0, 5]))


@pytest.mark.parametrize(
    ("make", "named"),
    [
        (lambda: MeshSolid(Mesh.box([40, 300, 100]), in_metres=True), "300 m across.*millimetres"),
        (lambda: MeshSolid(Mesh.box([40, 30, 20])), "40 m across.*millimetres"),
        (lambda: push(environment=(MeshSolid(Mesh.box([40, 30, 10])),)), "object inside it, is 40 m across"),
        (lambda: push(environment=(MeshSolid(LOW_BLOCK),)), "180 m from the object, is 40 m across"),
        (lambda: CloudSolid(*Mesh.box([40, 30, 20]).sample(100)), "40 m across.*millimetres"),
        (lambda: Box([40, 300, 100]), "300 m across.*millimetres"),
        (lambda: Outline([[0, 0], [3, 2], [3, 0], [0, 1]]), "crosses itself"),
        (lambda: Plane([1e9, 0, 0]), "beyond"),
        (lambda: CloudSolid(POINTS, POINTS[:5]), "normals"),
        (lambda: push(steps=2.5), "whole number"),
    ],
)
def test_python_gets_the_checks_that_files_get(make, named):
    with pytest.raises(InvalidInputError, match=named):
        make()
