import json
from dataclasses import replace

import numpy as np
import pytest
from tabletop import BOX, box, can, scene_of, turned, world_points

from benchmarks.perception_labels import registration_errors, scene_errors
from stocs_ros.errors import InvalidInputError, Status
from stocs_ros.files.task_file import read_request
from stocs_ros.geometry.pose import Pose
from stocs_ros.geometry.solids import Box, MeshSolid
from stocs_ros.model.goal import Region
from stocs_ros.model.manipulator import Manipulator, ManipulatorContact
from stocs_ros.model.task import Friction
from stocs_ros.perception.perceive import perceive
from stocs_ros.pipeline import solve
from stocs_ros.stocs.settings import PlannerSettings

CRATE = box((0.08, 0.08, 0.06))
REAL = ["m3t_shampoo_bottle", "pcl_bleach_jug", "pcl_milk_carton", "pcl_mug", "ycbv_bowl", "ycbv_mustard_bottle"]


def finger(*positions, normal=(1, 0, 0)):
    return Manipulator(tuple(ManipulatorContact(position, normal) for position in positions))


PUSH = finger((-0.04, -0.01, -0.01), (-0.04, 0.01, -0.01))


def test_the_same_capture_gives_the_same_task():
    request = scene_of(BOX, can(0.03, 0.1, y=0.12))
    (first, _), (second, _) = perceive(request), perceive(request)
    np.testing.assert_array_equal(first.body.shape.points, second.body.shape.points)
    np.testing.assert_array_equal(first.environment[1].mesh.vertices, second.environment[1].mesh.vertices)


def test_the_start_pose_defines_the_object_frame():
    request = scene_of(BOX)
    start = Region(turned(70, (0.01, 0, 0.07), axis="y"))
    upright, leaning = (perceive(asked)[0] for asked in (request, replace(request, start=start, goal=start)))
    assert leaning.start is start
    np.testing.assert_allclose(np.ptp(world_points(leaning), axis=0), np.ptp(world_points(upright), axis=0), atol=0.003)


def test_given_solids_join_the_environment():
    shelf = Box((0.1, 0.1, 0.1), Pose((0.3, 0, 0.3)), name="the shelf")
    assert perceive(scene_of(BOX, environment=(shelf,)))[0].environment[-1] is shelf


def test_a_contact_is_snapped_to_the_surface_and_keeps_its_normal():
    (contact,) = perceive(scene_of(CRATE, manipulator=finger((-0.055, 0.01, 0))))[0].manipulator.contacts
    np.testing.assert_allclose(contact.position, (-0.04, 0.01, 0), atol=0.002)
    assert contact.normal.tolist() == [1, 0, 0]


def test_a_contact_too_far_from_the_surface_is_refused():
    with pytest.raises(InvalidInputError, match=r"contacts\[0\] is (39|40|41) mm from the object"):
        perceive(scene_of(CRATE, manipulator=finger((-0.08, 0, 0))))


def test_a_push_needs_mu_m_g():
    plan = solve(scene_of(CRATE, move=(0.08, 0, 0), manipulator=PUSH, friction=Friction(0.4, 1.0))).plan
    assert plan.success, plan.message
    step = max(plan.steps, key=lambda step: step.linear_velocity[0])
    push = step.manipulator_contacts.forces.sum(axis=0)
    assert 0.85 <= push[0] / (0.4 * (0.3 * 9.81 - push[2])) <= 1.02


def test_a_goal_inside_a_neighbour_is_refused_by_name():
    plan = solve(scene_of(CRATE, can(0.03, 0.1, x=0.16), move=(0.15, 0, 0), manipulator=PUSH)).plan
    assert plan.status == Status.GOAL_IN_COLLISION
    assert "the neighbour at (0.16, 0.00, 0.05)" in plan.message


def test_no_plan_passes_through_a_neighbour():
    post = box((0.01, 0.01, 0.15), x=0.1, y=-0.025)
    request = scene_of(CRATE, post, move=(0.2, 0, 0), manipulator=PUSH)
    plan = solve(request, PlannerSettings(solver="sqp", time_limit=5)).plan
    crate = MeshSolid(CRATE.transformed(request.start.pose.inverse()))
    deepest = min(
        (crate.distance(step.pose.inverse().apply(post.sample(500)[0])).min() for step in plan.steps), default=0
    )
    assert plan.status in (Status.NO_PLAN_FOUND, Status.TIMEOUT) or (plan.success and deepest > -0.003)


def test_a_box_pivots_against_a_wall_known_only_from_the_cloud():
    lying, wall = box((0.16, 0.1, 0.05)), box((0.03, 0.6, 0.3), x=0.095)
    request = scene_of(
        lying,
        wall,
        goal=Region(turned(90, (0.055, 0, 0.08), axis="y"), 0.005, 0.05),
        manipulator=finger((-0.08, -0.01, 0), (-0.08, 0.01, 0), (-0.08, 0, 0.012)),
        friction=Friction(0.3, 1.0),
        steps=15,
    )
    plan = solve(request).plan
    assert plan.success, plan.message
    corners = [step.pose.apply(request.start.pose.inverse().apply(lying.vertices)) for step in plan.steps]
    assert np.max(corners, axis=(0, 1))[0] < 0.08 + 0.004
    on_wall = [step.environment_contacts.forces[step.environment_contacts.normals[:, 0] < -0.9] for step in plan.steps]
    assert np.vstack(on_wall)[:, 0].min() < -0.1


@pytest.mark.parametrize("name", REAL)
def test_a_real_capture_matches_its_labels_and_is_planned(shared, name):
    folder = shared / "tasks" / "camera"
    request, label = (
        read_request(folder / f"{name}_push.yaml"),
        json.loads((folder / "labels.json").read_text())[f"{name}_push"],
    )
    support, height, overlap = scene_errors(request, label, folder)
    assert abs(support) < 0.003
    assert abs(height) < 0.01
    assert overlap >= 0.85
    if "model" in label:
        assert max(registration_errors(request, label["model"], folder, starts=2)) < 0.005
    assert solve(request).plan.status == Status.SUCCESS
