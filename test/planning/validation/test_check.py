"""The final check refuses each kind of wrong plan, by name."""

from dataclasses import replace

import numpy as np
import pytest
from box_tasks import push

from stocs_ros.geometry.mesh import Mesh
from stocs_ros.geometry.pose import Pose
from stocs_ros.geometry.solids import Box, MeshSolid, Plane
from stocs_ros.model.task import Bounds, Friction, Region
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


def test_forces_in_the_wrong_place_upset_only_the_torque(steps):
    shifted = steps[1].environment_contacts.positions + [0, 0.005, 0]
    assert conditions(TASK, tampered(steps, positions=shifted)) == {"torque balance off"}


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
