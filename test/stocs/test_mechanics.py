"""Planned forces against mechanics worked by hand."""

from dataclasses import replace

import numpy as np
import pytest
from box_tasks import G, about, push, tip
from hypothesis import given, settings
from hypothesis import strategies as st

from stocs_ros.geometry.outline import Outline
from stocs_ros.geometry.pose import Pose
from stocs_ros.geometry.shape import Shape
from stocs_ros.geometry.solids import Box, OutlineSolid, Plane
from stocs_ros.model.body import Body
from stocs_ros.model.goal import Region
from stocs_ros.model.manipulator import Manipulator, ManipulatorContact
from stocs_ros.model.task import Dynamics, Friction
from stocs_ros.planning.planner import plan
from stocs_ros.stocs.settings import PlannerSettings

both_solvers = pytest.mark.parametrize("solver", ["snopt", "sqp"])


def solved(task, solver="sqp", **values):
    result = plan(task, PlannerSettings(solver=solver, recover=False, **values))
    assert result.success, result.message
    assert result.stats.solver == solver
    return result


def frictionless_finger(task):
    return replace(task, friction=Friction(task.friction.environment, 0.0))


@both_solvers
def test_a_sliding_box_needs_mu_m_g(solver):
    for step in solved(frictionless_finger(push()), solver).steps[1:]:
        assert step.fingertip.force == pytest.approx([0.4 * 0.5 * G, 0, 0], abs=0.005)
        assert step.environment_contacts.forces.sum(axis=0) == pytest.approx([-0.4 * 0.5 * G, 0, 0.5 * G], abs=0.005)


@both_solvers
def test_the_force_that_tips_a_box(solver):
    """About the edge: F h = m g (w/2 cos a - H/2 sin a), which starts at m g w / 2 h."""
    steps = solved(tip(), solver).steps
    for step in steps[1:]:
        angle = step.pose.rotation.magnitude()
        needed = 0.5 * G * (0.03 * np.cos(angle) - 0.1 * np.sin(angle)) / 0.16
        assert np.linalg.norm(step.fingertip.force) == pytest.approx(needed, abs=0.01)
    assert 0 < steps[1].pose.rotation.magnitude() < 0.03


@both_solvers
def test_a_quasi_dynamic_push_also_pays_m_v_over_dt(solver):
    for step in solved(frictionless_finger(push(dynamics=Dynamics.QUASI_DYNAMIC)), solver).steps[1:]:
        assert step.fingertip.force[0] == pytest.approx(0.4 * 0.5 * G + 0.5 * step.linear_velocity[0] / 0.1, abs=0.01)


def test_pushing_up_a_ramp():
    slope = about([0, 1, 0], -0.2)
    ends = [Region(Pose(slope.apply([x, 0, 0.03]), slope.as_quat())) for x in (0, 0.1)]
    task = push(environment=(Plane(normal=slope.apply([0, 0, 1])),), start=ends[0], goal=ends[1])
    for step in solved(frictionless_finger(task)).steps[1:]:
        needed = 0.5 * G * (np.sin(0.2) + 0.4 * np.cos(0.2))
        assert np.linalg.norm(step.fingertip.force) == pytest.approx(needed, rel=0.005)


@settings(max_examples=8)
@given(st.floats(0.02, 1.0), st.floats(0.01, 20), st.floats(-np.pi, np.pi), st.sampled_from([0.0, 3000.0]))
def test_sliding_friction_is_exact_at_any_size_mass_heading_and_place(size, mass, heading, away):
    turn, origin = about([0, 0, 1], heading), np.array([away, -away, away])
    ends = [Region(Pose(origin + turn.apply([x, 0, 0.3 * size]), turn.as_quat())) for x in (0, size)]
    task = push(size=(size, size, 0.6 * size), mass=mass, environment=(Plane(origin),), start=ends[0], goal=ends[1])
    force = solved(frictionless_finger(task)).steps[5].fingertip.force
    assert force / (mass * G) == pytest.approx(turn.apply([0.4, 0, 0]), abs=0.003)


@pytest.mark.parametrize("oracle", ["tamvo", "all"])
def test_a_planar_push_needs_mu_m_g_with_and_without_selection(oracle):
    square = Outline([[-0.05, -0.03], [0.05, -0.03], [0.05, 0.03], [-0.05, 0.03]])
    task = push(
        body=Body(Shape.from_outline(square, 12), 0.5),
        environment=(OutlineSolid(Outline([[-1, 0], [1, 0]], closed=False)),),
        manipulator=Manipulator((ManipulatorContact([-0.05, 0, -0.01], [1, 0, 0]),)),
        planar=True,
    )
    result = solved(frictionless_finger(task), "snopt", oracle=oracle)
    assert result.steps[5].fingertip.force == pytest.approx([0.4 * 0.5 * G, 0, 0], abs=0.02)
    assert all(step.pose.position[1] == 0 for step in result.steps)
    assert (result.stats.mean_index_points == 12) == (oracle == "all")


def test_two_fingers_carry_a_box_through_empty_space():
    pinch = tuple(ManipulatorContact([0, side * 0.05, 0], [0, -side, 0]) for side in (-1, 1))
    for step in solved(push(environment=(), manipulator=Manipulator(pinch))).steps:
        assert step.fingertip.force == pytest.approx([0, 0, 0.5 * G], abs=0.01)
        assert len(step.environment_contacts) == 0


def test_the_fingertip_frame_and_wrench_sum_the_contacts():
    task = push()
    result = solved(replace(task, manipulator=replace(task.manipulator, radius=0.008)))
    step = result.steps[4]
    touches, fingertip = step.manipulator_contacts, step.fingertip
    assert fingertip.pose.position == pytest.approx(step.pose.apply([-0.058, 0, -0.01]))
    assert fingertip.pose.rotate([0, 0, 1]) == pytest.approx(touches.normals[0])
    torque = np.cross(touches.positions - fingertip.pose.position, touches.forces).sum(axis=0)
    assert fingertip.torque == pytest.approx(torque)
    assert result.approach == pytest.approx([1, 0, 0], abs=0.01)


def test_a_corner_that_the_box_has_just_passed_does_not_push_it():
    """The rails overlap the box by less than the check allows, and end just behind it at the middle step."""
    rails = [Box([0.2, 0.02, 0.03], Pose([-0.1, side * 0.0597, 0.015])) for side in (-1, 1)]
    for step in solved(frictionless_finger(push(environment=(Plane(), *rails), steps=2))).steps[1:]:
        assert step.fingertip.force[0] >= 0.4 * 0.5 * G - 0.01
