"""The final check refuses each kind of wrong plan, by name."""

from dataclasses import replace

import numpy as np
import pytest
from box_tasks import push

from stocs_ros.geometry.mesh import Mesh
from stocs_ros.geometry.pose import Pose
from stocs_ros.geometry.shape import Shape
from stocs_ros.geometry.solids import Box, MeshSolid, Plane
from stocs_ros.model.body import Body
from stocs_ros.model.goal import Region
from stocs_ros.model.manipulator import Manipulator
from stocs_ros.model.step import Contacts
from stocs_ros.model.task import Bounds, Friction
from stocs_ros.planning.planner import plan
from stocs_ros.planning.validation.check import check
from stocs_ros.stocs.problem import PreparedTask
from stocs_ros.stocs.settings import PlannerSettings

TASK = push(distance=0.4, steps=2)
SPIKE = Mesh.hull([[0.2, 0.011, 0.003], [0.199, 0.01, -0.05], [0.201, 0.01, -0.05], [0.2, 0.012, -0.05]])


@pytest.fixture(scope="module")
def steps():
    return plan(TASK, PlannerSettings(solver="sqp")).steps


def conditions(task, steps):
    return {violation.condition for violation in check(PreparedTask(task), steps).violations}


def with_solid(solid):
    return {"environment": (*TASK.environment, solid)}


def test_the_plan_itself_passes(steps):
    assert check(PreparedTask(TASK), steps).passed


@pytest.mark.parametrize(
    ("changes", "condition"),
    [
        ({"environment": (Plane([0, 0, 0.002]),)}, "penetration of the plane"),
        ({"environment": (Plane([0, 0, -0.002]),)}, "contact force across a gap"),
        ({"environment": (Plane([0, 0, 0.002]), Plane())}, "penetration of the plane"),
        ({"environment": (Plane(loose=True),)}, "force from the plane, which is loose"),
        ({"friction": Friction(0.3, 0.8)}, "environment friction cone exceeded"),
        ({"friction": Friction(0.6, 0.8)}, "slip that friction does not oppose"),
        ({"manipulator": replace(TASK.manipulator, max_force=0.5)}, "manipulator force"),
        ({"manipulator": replace(TASK.manipulator, radius=0.025)}, "fingertip inside the table"),
        ({"body": push(mass=0.51).body}, "force balance off"),
        ({"goal": Region(Pose([0.41, 0, 0.03]))}, "goal region exceeded"),
        ({"bounds": Bounds(max_linear_velocity=1.0)}, "velocity bound exceeded"),
        (with_solid(Box([0.0004, 1, 1], Pose([0.1, 0, 0]), name="a sheet")), "path passes through a sheet"),
        (with_solid(Box([0.0004, 1, 1], Pose([0.2, 0, 0]), name="a sheet")), "penetration of a sheet"),
        (with_solid(Box([0.06, 1, 1], Pose([0.1, 0, 0]), name="a wall")), "path cuts into a wall"),
        (with_solid(MeshSolid(SPIKE, name="a spike")), "penetration of a spike"),
    ],
)
def test_a_plan_is_refused_for_a_task_that_it_does_not_fit(steps, changes, condition):
    assert condition in conditions(replace(TASK, **changes), steps)


def tampered(steps, **changes):
    touches = replace(steps[1].environment_contacts, **changes)
    return steps[0], replace(steps[1], environment_contacts=touches), steps[2]


def test_forces_in_the_wrong_place_upset_the_torque_and_not_the_force(steps):
    shifted = steps[1].environment_contacts.positions + [0, 0.005, 0]
    violated = conditions(TASK, tampered(steps, positions=shifted))
    assert violated == {
        "torque balance off",
        "contact force off the object",
    }


def test_a_finger_may_not_pull_or_rub_beyond_its_cone(steps):
    for force in [-1.0, 0, 0], [1.0, 0.9, 0]:
        fingers = replace(steps[1].manipulator_contacts, forces=np.tile(force, (2, 1)))
        wrong = steps[0], replace(steps[1], manipulator_contacts=fingers), steps[2]
        assert "manipulator friction cone exceeded" in conditions(TASK, wrong)


def test_a_normal_that_is_not_the_environments_is_refused(steps):
    leaning = np.tile([-0.6, 0, 0.8], (len(steps[1].environment_contacts), 1))
    assert "contact normal off" in conditions(TASK, tampered(steps, normals=leaning))


def test_a_force_that_is_not_a_number_is_refused(steps):
    assert "force balance off" in conditions(
        TASK, tampered(steps, forces=np.nan * steps[1].environment_contacts.forces)
    )


def test_passing_beside_a_sheet_is_no_crossing(steps):
    beside = Box([0.0004, 1, 1], Pose([0.1, 0.552, 0]))
    assert not conditions(replace(TASK, **with_solid(beside)), steps)


def test_a_loose_solid_that_carries_nothing_is_no_fault(steps):
    assert not conditions(replace(TASK, **with_solid(Box([1, 1, 1], Pose([0, 0.55, 0.5]), loose=True))), steps)


def test_a_far_wall_does_not_lend_its_normal_to_the_table(steps):
    wall = Plane([-1, 0, 0], [0.6, 0, 0.8])
    leaning = np.tile(wall.normal, (len(steps[1].environment_contacts), 1))
    assert "contact normal off" in conditions(replace(TASK, **with_solid(wall)), tampered(steps, normals=leaning))


def with_fingers(steps, shift=(0, 0, 0), **changes):
    """The same forces along the same lines, so that the balance still holds."""
    fingers = steps[1].manipulator_contacts
    moved = replace(fingers, positions=fingers.positions + shift, **changes)
    return steps[0], replace(steps[1], manipulator_contacts=moved), steps[2]


BOX = TASK.body.shape
CLOUD = np.vstack([BOX.points[::3], BOX.mesh.vertices]), np.vstack([BOX.normals[::3], BOX.normals[:8]])
PULLS = "manipulator contact pulls or is buried: normal off"


def of_shape(shape):
    return replace(TASK, body=Body(shape, 0.5, [0, 0, 0]), manipulator=Manipulator())


@pytest.mark.parametrize(
    "shape",
    [
        BOX,
        Shape(BOX.points, -BOX.normals, Mesh(BOX.mesh.vertices, BOX.mesh.faces[:, ::-1])),
        Shape(CLOUD[0], -CLOUD[1]),
        Shape(*CLOUD),
    ],
    ids=["mesh", "inside out", "inward cloud", "cloud"],
)
def test_a_finger_on_the_front_face_pulls_whatever_the_normals_say(steps, shape):
    assert PULLS not in conditions(of_shape(shape), steps)
    assert PULLS in conditions(of_shape(shape), with_fingers(steps, shift=[0.1, 0, 0]))


def test_a_finger_on_buried_surface_is_refused(steps):
    inner = Mesh.box([0.04, 0.08, 0.04]).sample(1500)
    shape = Shape(*(np.vstack(pair) for pair in zip(CLOUD, inner, strict=True)))
    assert PULLS in conditions(of_shape(shape), with_fingers(steps, shift=[0.03, 0, 0]))


def test_a_finger_must_touch_and_face_the_surface_at_every_step(steps):
    assert "manipulator contact off the object" in conditions(TASK, with_fingers(steps, shift=[-0.01, 0, 0]))
    assert "manipulator normal off" in conditions(TASK, with_fingers(steps, normals=np.tile([0.2, 0, 0.98], (2, 1))))
    assert not conditions(TASK, with_fingers(steps, shift=[0, 0, 1e-5]))


def test_the_environment_may_not_do_the_pushing(steps):
    """The table's friction takes out all that the pusher puts in, so the net work is zero."""
    touches, fingers = steps[1].environment_contacts, steps[1].manipulator_contacts
    both = Contacts(*(np.vstack([vars(touches)[name], vars(fingers)[name]]) for name in vars(touches)))
    driven = steps[0], replace(steps[1], environment_contacts=both, manipulator_contacts=Contacts()), steps[2]
    (work,) = [each for each in check(PreparedTask(TASK), driven).violations if each.unit == "J"]
    assert work.size == pytest.approx(0.4 * 0.5 * 9.81 * 0.2, rel=0.05)
