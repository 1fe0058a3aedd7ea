"""How `plan` ends: regions, bounds, obstacles, refusals, stopping and resuming."""

import gc
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from box_tasks import about, push, tip

from stocs_ros.errors import Status
from stocs_ros.geometry.mesh import Mesh
from stocs_ros.geometry.outline import Outline
from stocs_ros.geometry.pose import Pose
from stocs_ros.geometry.shape import Shape
from stocs_ros.geometry.solids import Box, CloudSolid, MeshSolid, OutlineSolid, Plane
from stocs_ros.geometry.solids.grid import GridSolid
from stocs_ros.model.body import Body
from stocs_ros.model.goal import Region
from stocs_ros.model.manipulator import Manipulator, ManipulatorContact
from stocs_ros.model.task import Bounds, Friction
from stocs_ros.planning.planner import plan
from stocs_ros.stocs.problem import PreparedTask
from stocs_ros.stocs.settings import PlannerSettings

SQP = PlannerSettings(solver="sqp")
SLAB = Mesh.box([0.6, 0.4, 0.004]).transformed(Pose([0, 0, -0.002]))
FLOOR = np.array([[x, y, 0] for x in np.linspace(-0.1, 0.2, 40) for y in np.linspace(-0.1, 0.1, 30)])


def positions(result):
    return np.array([step.pose.position for step in result.steps])


@pytest.mark.parametrize(
    "table",
    [
        Box([0.6, 0.4, 0.1], Pose([0, 0, -0.05])),
        MeshSolid(SLAB),
        MeshSolid(Plane().surface(np.full(3, -1.0), np.ones(3))),
        GridSolid(MeshSolid(SLAB), 0.001),
        CloudSolid(FLOOR),
    ],
    ids=["box", "thin mesh", "open mesh", "grid", "cloud"],
)
def test_a_push_stays_on_every_kind_of_table(table):
    result = plan(push(environment=(table,)), SQP)
    assert result.success, result.message
    assert positions(result)[:, 2] == pytest.approx(0.03, abs=1e-4)


def test_an_object_given_as_a_cloud():
    box = push().body.shape
    result = plan(push(body=Body(Shape.from_points(box.points[::3]), 0.5)), SQP)
    assert result.success, result.message
    assert positions(result)[-1] == pytest.approx([0.1, 0, 0.03], abs=0.001)


@pytest.mark.parametrize(
    "changes",
    [{"steps": 1}, {"steps": 60}, {"distance": 0.0}, {"friction": Friction(0.0, 0.0)}, {"time_step": 50.0}],
    ids=str,
)
def test_unusual_but_sound_tasks_succeed(changes):
    task = push(**changes)
    result = plan(task, SQP)
    assert result.success, result.message
    assert len(result.steps) == task.steps + 1
    assert task.goal.excess(result.steps[-1].pose) <= 1e-9


@pytest.mark.parametrize("solver", ["snopt", "sqp"])
def test_the_same_task_gives_the_same_plan(solver):
    first, second = (plan(tip(), PlannerSettings(solver=solver)) for _ in range(2))
    assert np.array_equal(positions(first), positions(second))
    assert np.array_equal(first.steps[3].fingertip.force, second.steps[3].fingertip.force)


def test_a_velocity_bound_stops_the_object_at_the_near_edge_of_a_wide_goal():
    task = push(goal=Region(Pose([0.1, 0, 0.03]), 0.03), bounds=Bounds(max_linear_velocity=0.08))
    result = plan(task, SQP)
    assert result.success, result.message
    assert max(step.linear_velocity[0] for step in result.steps) <= 0.0801
    assert 0.07 <= positions(result)[-1, 0] <= 0.0811


def test_a_goal_that_the_pose_bounds_leave_out_is_not_reached():
    result = plan(push(bounds=Bounds(max_position=[0.05, 1, 1])), SQP)
    assert result.status == Status.NO_PLAN_FOUND
    assert "pose bound exceeded" in result.message


def test_a_nominal_pose_in_collision_will_do_if_its_region_has_room():
    result = plan(push(goal=Region(Pose([0.1, 0, 0.026]), 0.005)), SQP)
    assert result.success, result.message
    assert positions(result)[-1, 2] == pytest.approx(0.03, abs=1e-4)


@pytest.mark.parametrize(("end", "status"), [("start", Status.START_IN_COLLISION), ("goal", Status.GOAL_IN_COLLISION)])
def test_an_end_in_collision_is_named_with_its_depth(end, status):
    result = plan(push(**{end: Region(Pose([0.05, 0, 0.01]))}))
    assert result.status == status
    assert f"the {end} pose is 20.0 mm inside the table" in result.message


def test_a_sheet_through_the_goal_is_a_collision():
    task = push(distance=0.2, environment=(Plane(), Box([0.0004, 1, 1], Pose([0.2, 0, 0]), name="a sheet")))
    assert plan(task, SQP).status == Status.GOAL_IN_COLLISION


@pytest.mark.parametrize("thickness", [0.0005, 0.02])
def test_no_plan_tunnels_through_a_wall_between_its_steps(thickness):
    task = push(0.4, steps=2, environment=(Plane(), Box([thickness, 3, 1], Pose([0.1, 0, 0]), name="the wall")))
    result = plan(task, SQP)
    assert result.status == Status.NO_PLAN_FOUND
    assert "the wall" in result.message


@pytest.mark.parametrize("thickness", [0.001, 0.04])
def test_a_push_steers_round_an_obstacle_that_juts_into_its_way(thickness):
    post = Box([thickness, 0.2, 0.2], Pose([0.3, 0.13, 0]))
    result = plan(push(0.6, steps=16, environment=(Plane(), post), goal=Region(Pose([0.6, 0, 0.03]), 0.005, 0.1)), SQP)
    assert result.success, result.message
    assert np.interp(0.3, *positions(result)[:, :2].T) < -0.018


@pytest.mark.filterwarnings("error")
def test_a_forgotten_environment_is_pointed_out():
    side = Manipulator((ManipulatorContact([-0.05, 0, 0], [1, 0, 0]),))
    assert "the environment is empty" in plan(push(environment=(), manipulator=side, steps=2), SQP).message
    carried = plan(push(environment=(), manipulator=Manipulator(), steps=2), SQP)
    assert carried.steps[1].fingertip.force == pytest.approx([0, 0, 0.5 * 9.81], abs=0.02)


@pytest.mark.parametrize("chosen", [False, True])
def test_a_post_squarely_in_the_way_is_passed_without_recovery(chosen):
    post = Box([0.05, 0.05, 0.1], Pose([0.2, 0, 0.05]))
    task = push(distance=0.4, environment=(Plane(), post))
    task = replace(task, manipulator=Manipulator(radius=0.008)) if chosen else task
    result = plan(task, PlannerSettings(solver="sqp", recover=False))
    assert result.success, result.message
    assert np.abs(positions(result)[:, 1]).max() >= 0.025 + 0.05 - 0.001  # half the post and half the box


def test_half_a_turn_on_the_spot():
    task = push(goal=Region(Pose([0, 0, 0.03], about([0, 0, 1], np.pi).as_quat()), 0.02, 0.05), steps=16)
    result = plan(replace(task, manipulator=Manipulator(radius=0.008)), SQP)
    assert result.success, result.message
    assert sum(abs(step.angular_velocity[2]) for step in result.steps) * 0.1 == pytest.approx(np.pi, abs=0.15)


@pytest.mark.parametrize("max_force", [0.05, 0.88])
def test_a_finger_too_weak_is_named_with_the_violated_condition(max_force):
    """Each of the two contacts needs 0.98 N."""
    task = push(friction=Friction(0.4, 0.0), steps=4)
    result = plan(replace(task, manipulator=replace(task.manipulator, max_force=max_force)), SQP)
    assert result.status == Status.NO_PLAN_FOUND
    assert " at step " in result.message
    assert f"max_force of {max_force} N" in result.message
    assert len(result.steps) == 5


@pytest.mark.parametrize("solver", ["snopt", "sqp"])
@pytest.mark.parametrize("calls", [0, 3, 6])
def test_cancel_is_heard_wherever_it_is_first_true(solver, calls):
    asked = []
    hopeless = push(goal=Region(Pose([0.1, 0, 0.3])), friction=Friction(0.4, 0.1))
    result = plan(hopeless, PlannerSettings(solver=solver), cancel=lambda: asked.append(1) or len(asked) > calls)
    assert result.status == Status.CANCELLED
    assert len(asked) == calls + 1


def test_the_time_limit_ends_with_a_timeout():
    result = plan(push(), PlannerSettings(time_limit=0.001))
    assert result.status == Status.TIMEOUT
    assert "0.001 s" in result.message


def test_progress_is_the_history():
    seen = []
    result = plan(tip(), SQP, seen.append)
    assert [entry for entry in seen if entry.stage == "optimising"] == list(result.history)
    assert [entry.iteration for entry in result.history] == list(range(1, result.stats.outer_iterations + 1))


@pytest.mark.parametrize("solver", ["sqp", "snopt"])
def test_a_plan_leaves_no_work_for_the_garbage_collector(solver):
    gc.collect()
    gc.disable()
    try:
        task = push()
        assert plan(task, PlannerSettings(solver=solver)).success
        assert not any(isinstance(thing, PreparedTask) and thing.task is task for thing in gc.get_objects())
    finally:
        gc.enable()


def test_the_planner_loads_no_ros_and_no_open3d():
    code = "import sys, stocs_ros; stocs_ros.plan; print({'rclpy', 'open3d', 'pydrake'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_a_push_over_uneven_ground_follows_it_and_does_not_rear_up():
    x = np.linspace(-0.2, 0.6, 161)
    ground = Outline(np.column_stack([x, 0.004 * (1 - np.cos(2 * np.pi * np.clip(x - 0.06, 0, 0.24) / 0.24))]), False)
    feet = Outline([[-0.05, -0.03], [0, -0.02], [0.05, -0.03], [0.05, 0.01], [-0.05, 0.01]])
    finger = Manipulator((ManipulatorContact([-0.05, 0, -0.015], [1, 0, 0]),))
    body = Body(Shape.from_outline(feet), 0.1)
    result = plan(push(0.36, body=body, environment=(OutlineSolid(ground),), manipulator=finger, planar=True), SQP)
    assert result.success, result.message
    assert 0.03 < max(step.pose.rotation.magnitude() for step in result.steps) < 0.12


def test_a_hall_sized_floor_and_wall_are_taken_to_be_in_metres():
    floor = MeshSolid(Mesh.box([30, 30, 0.2]).transformed(Pose([0, 0, -0.1])))
    wall = MeshSolid(Mesh.box([0.2, 30, 4]).transformed(Pose([15, 0, 2])))
    result = plan(push(environment=(floor, wall)), PlannerSettings(solver="sqp"))
    assert result.success, result.message


def test_solids_far_from_the_path_are_never_probed():
    class Unprobed(Box):
        def probe(self, points):
            raise AssertionError("the broad phase let a far solid through")

        distance = probe

    far = [Unprobed([0.1, 0.1, 0.1], Pose([x, 0.4, 0.05])) for x in np.linspace(-1, 1, 20)]
    for hand in push().manipulator, Manipulator(radius=0.008):
        assert plan(push(environment=(Plane(), *far), manipulator=hand), PlannerSettings(solver="sqp")).success
