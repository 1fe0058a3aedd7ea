"""The simulator against mechanics worked by hand. The plans here are written out, not planned."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from stocs_ros.errors import InvalidInputError, Status
from stocs_ros.geometry.mesh import Mesh
from stocs_ros.geometry.outline import Outline
from stocs_ros.geometry.pose import Pose
from stocs_ros.geometry.shape import Shape
from stocs_ros.geometry.solids import Box, MeshSolid, OutlineSolid, Plane
from stocs_ros.model.body import Body
from stocs_ros.model.manipulator import Manipulator, ManipulatorContact
from stocs_ros.model.plan import Plan
from stocs_ros.model.step import Contacts, Fingertip, Step
from stocs_ros.model.task import Friction, Region, Task
from stocs_ros.planning import planner
from stocs_ros.report.facts import facts
from stocs_ros.simulation.fingertip_trajectory import SPEED, fingertip_trajectories
from stocs_ros.simulation.open_loop import execute
from stocs_ros.simulation.perturbation import Perturbation
from stocs_ros.simulation.physics.free_tool import STIFFNESS_PER_MASS
from stocs_ros.simulation.physics.model import TICK
from stocs_ros.simulation.physics.shove import SHOVE_SPEED
from stocs_ros.simulation.physics.world import World
from stocs_ros.stocs.settings import PlannerSettings

pytest.importorskip("mujoco")

MASS, MU, RADIUS, G = 0.5, 0.4, 0.005, 9.81
SINK = 5e-4  # the most that an object may rest inside the floor
CUBE = Mesh.box([0.1, 0.1, 0.1])
START = Pose((0, 0, 0.05))


def cube_task(shape=None, **changes):
    fields = {"environment": (Plane(),), "friction": Friction(MU, 1.0), "manipulator": Manipulator(radius=RADIUS)}
    body = Body(shape or Shape.from_mesh(CUBE), MASS)
    return Task(body=body, start=Region(START), goal=Region(START), **fields | changes)


def straight_push(force, touch=(-0.05, 0, -0.03), length=0.05):
    """Two balls, 2 cm apart, push along x."""
    steps = []
    for t, x in enumerate(np.linspace(0, length, 3)):
        pose = Pose(START.position + [x, 0, 0])
        places = pose.apply(np.add(touch, [[0, -0.01, 0], [0, 0.01, 0]]))
        hand = Contacts(places, np.array([[1.0, 0, 0]] * 2), np.array([[force / 2, 0, 0]] * 2))
        tip = Fingertip(Pose(places.mean(axis=0) - [RADIUS, 0, 0]), np.array([force, 0, 0]), np.zeros(3))
        steps.append(Step(0.1 * t, pose, np.zeros(3), np.zeros(3), Contacts(), hand, tip))
    return Plan(Status.SUCCESS, steps=tuple(steps))


def left_alone(task, seconds, start=START, perturbation=None):
    world = World(task, start, perturbation)
    for _ in range(round(seconds / TICK)):
        world.advance()
    return world.pose


def assert_coasts_past_the_end(task, plan):
    shift, turn = execute(task, plan).snapshots[-1].pose.error_from(plan.steps[-1].pose)
    assert shift[:2] == pytest.approx([SPEED**2 / (2 * MU * G), 0], abs=3e-4)
    assert -SINK < shift[2] < 0
    assert np.linalg.norm(turn) < 0.005


SLAB = Box([0.5, 0.5, 0.02], Pose((0, 0, -0.01)))


@pytest.mark.parametrize("floor", [Plane(), SLAB, MeshSolid(Mesh.box(SLAB.size).transformed(SLAB.pose))])
def test_a_push_with_the_sliding_force_arrives(floor):
    plan = straight_push(MU * MASS * G, length=0.03)
    assert_coasts_past_the_end(cube_task(environment=(floor,)), plan)


@pytest.mark.parametrize(
    ("perturbation", "friction"),
    [(Perturbation(), MU), (Perturbation(mass=2 * MASS), 2 * MU), (Perturbation(environment_friction=0.8), 0.8)],
)
def test_without_the_planned_force_the_spring_stretches_by_the_friction(perturbation, friction):
    task, plan = cube_task(), straight_push(0.0, length=0.1)
    trajectory = fingertip_trajectories(plan, cube_task())[0]
    sliding = [s for s in execute(task, plan, perturbation).snapshots if 0.5 < s.time < trajectory.duration]
    stretch = np.mean([trajectory.at(s.time).pose.position[0] - s.balls[0, 0] for s in sliding])
    assert stretch == pytest.approx(friction * G / STIFFNESS_PER_MASS, rel=0.1)


@pytest.mark.parametrize("slope", [0.9 * MU, 1.2 * MU])
def test_a_cube_on_a_ramp_slides_only_beyond_its_friction(slope):
    angle = np.arctan(slope)
    tilt = Pose(orientation=Rotation.from_rotvec([0, angle, 0]).as_quat())
    end = left_alone(cube_task(environment=(Plane(normal=tilt.rotate([0, 0, 1])),)), 0.5, tilt @ START)
    expected = max(G * (np.sin(angle) - MU * np.cos(angle)), 0) * 0.5**2 / 2
    assert (tilt.inverse() @ end).position[0] == pytest.approx(expected, rel=0.05, abs=3e-4)


@pytest.mark.parametrize(("centre", "falls"), [(-0.01, False), (0.01, True)])
def test_a_cube_falls_off_an_edge_when_its_true_centre_is_past_it(centre, falls):
    task = cube_task(environment=(Box([0.4, 0.4, 0.02], Pose((-0.2, 0, -0.01))),))
    end = left_alone(task, 1.0, perturbation=Perturbation(center_of_mass=np.array([centre, 0, 0])))
    assert (end.position[2] < 0.049) == falls


def test_the_finger_reaches_into_a_hollow_and_pushes_its_real_wall():
    """A convex hull would have its face at x = -0.05, and be met 8 cm too soon."""
    parts = [Mesh.box([0.02, 0.1, 0.1]).transformed(Pose((0.04, 0, 0)))]
    parts += [Mesh.box([0.08, 0.01, 0.1]).transformed(Pose((-0.01, y, 0))) for y in (-0.045, 0.045)]
    faces = np.vstack([part.faces + 8 * i for i, part in enumerate(parts)])
    task = cube_task(Shape.from_mesh(Mesh(np.vstack([part.vertices for part in parts]), faces)))
    plan = straight_push(MU * MASS * G, touch=(0.01, 0, -0.04))
    assert execute(task, plan).snapshots[-1].pose.position[0] == pytest.approx(0.03, abs=5e-4)


def test_a_sliding_cube_does_not_hop():
    world, trajectory = (
        World(cube_task(), START),
        fingertip_trajectories(straight_push(MU * MASS * G), cube_task())[0],
    )
    world.tools[0].place(trajectory.at(0).pose, trajectory.balls)
    carried = []
    while world.time < 0.9:
        world.tools[0].follow(trajectory.at(world.time))
        world.advance()
        carried.append(world._data.qfrc_constraint[2])
    assert carried[40:] == pytest.approx([MASS * G] * len(carried[40:]), rel=0.02)


def test_a_finger_that_misses_moves_nothing():
    plan = straight_push(MU * MASS * G, touch=(-0.05, 0.2, 0))
    shift, turn = execute(cube_task(), plan).snapshots[-1].pose.error_from(START)
    assert np.abs([*shift[:2], *turn]).max() < 1e-4


def test_the_environment_stops_the_finger():
    task = cube_task(environment=(Plane(), Box([0.02, 0.1, 0.1], Pose((0, 0.2, 0.05)))))
    last = execute(task, straight_push(0.0, touch=(-0.05, 0.2, 0))).snapshots[-1]
    assert last.balls[:, 0] == pytest.approx(-0.01 - RADIUS, abs=5e-4)


def test_a_planar_square_is_pushed_along_a_polyline():
    square = Shape.from_outline(Outline([[-0.05, -0.05], [0.05, -0.05], [0.05, 0.05], [-0.05, 0.05]]))
    task = cube_task(square, planar=True, environment=(OutlineSolid(Outline([[-1, 0], [1, 0]], closed=False)),))
    assert_coasts_past_the_end(task, straight_push(MU * MASS * G))


def test_a_stroke_follows_the_circle_of_a_pivot():
    turn = Pose(orientation=Rotation.from_rotvec([0, 0, 1.0]).as_quat())
    plan = straight_push(1.0)
    first = plan.steps[0]
    turned = replace(
        first, pose=turn @ first.pose, fingertip=replace(first.fingertip, pose=turn @ first.fingertip.pose)
    )
    trajectory = fingertip_trajectories(replace(plan, steps=(first, turned)), cube_task())[0]
    here, later = (trajectory.at(0.6 * trajectory.duration + dt) for dt in (0, 1e-6))
    assert np.hypot(*here.pose.position[:2]) == pytest.approx(0.055)
    assert np.concatenate(later.pose.error_from(here.pose)) / 1e-6 == pytest.approx(here.twist, abs=1e-5)
    assert np.linalg.norm(here.twist[:3]) < SPEED


@pytest.mark.parametrize("mass", [0.01, 20])
def test_one_controller_serves_every_mass_far_from_the_origin(mass):
    away, plan = Pose((500, -300, 40)), straight_push(MU * mass * G)

    def moved(step):
        hand = replace(step.manipulator_contacts, positions=away.apply(step.manipulator_contacts.positions))
        tip = replace(step.fingertip, pose=away @ step.fingertip.pose)
        return replace(step, pose=away @ step.pose, manipulator_contacts=hand, fingertip=tip)

    task = replace(cube_task(environment=(Plane(away.position),)), body=Body(Shape.from_mesh(CUBE), mass))
    assert_coasts_past_the_end(task, replace(plan, steps=tuple(map(moved, plan.steps))))


def test_a_shove_comes_halfway_and_moves_the_object_by_its_length_and_its_coasting():
    task, coast = replace(cube_task(), start=Region(Pose((-0.1, 0, 0.05)))), SHOVE_SPEED**2 / (2 * MU * G)
    assert left_alone(task, 0.6, perturbation=Perturbation(shove=-0.02)).position[:2] == pytest.approx(
        [0, -0.02 - coast], abs=0.001
    )
    early = left_alone(task, 0.6, task.start.pose, Perturbation(shove=-0.02))
    assert early.position[:2] == pytest.approx([-0.1, 0], abs=1e-4)


def test_a_motion_of_hours_is_refused():
    with pytest.raises(InvalidInputError, match="the limit is 600"):
        execute(cube_task(), straight_push(1.0, length=1000))


def test_a_failed_plan_is_never_run():
    with pytest.raises(InvalidInputError, match="timeout"):
        execute(cube_task(), replace(straight_push(1.0), status=Status.TIMEOUT))


@pytest.mark.parametrize("values", [{"mass": -1}, {"environment_friction": np.nan}, {"center_of_mass": [0, np.inf, 0]}])
def test_an_impossible_truth_is_refused(values):
    with pytest.raises(InvalidInputError, match="the true"):
        Perturbation(**values)


@pytest.mark.parametrize("side", range(4))
def test_a_ball_that_hovers_just_under_an_edge_leaves_the_object_alone(side):
    world, turn = World(cube_task(), START), Rotation.from_rotvec([0, 0, side * np.pi / 2])
    for _ in range(20):
        world.advance()
    rest = world.pose
    world.tools[0].place(Pose(rest.apply(turn.apply([-0.051 - RADIUS, 0.01, 0.05]))), np.zeros((1, 3)))
    for _ in range(10):
        world.advance()
    assert world.pose.position == pytest.approx(rest.position, abs=1e-5)


SIDEWAYS = [(np.cos(angle), np.sin(angle), 0) for angle in np.radians([0, 120, 240])]


@pytest.mark.parametrize("normals", [[(1, 0, 0), (-1, 0, 0)], SIDEWAYS], ids=["two", "three"])
def test_contacts_that_pinch_lift_the_object(normals):
    """Their forces sum to the weight alone, so only separate fingers can squeeze."""
    sides = [np.cos(turn := np.radians(np.arange(0, 360, 60) + 30)), np.sin(turn)]
    prism = Mesh.hull([(0.04 * x, 0.04 * y, z) for x, y in zip(*sides, strict=True) for z in (-0.05, 0.05)])
    contacts = tuple(ManipulatorContact(-0.02 * np.sqrt(3) * np.array(normal), normal) for normal in normals)
    task = cube_task(Shape.from_mesh(prism), manipulator=Manipulator(contacts, radius=RADIUS))
    task = replace(task, goal=Region(Pose((0, 0, 0.1))))
    result = planner.plan(task, PlannerSettings(solver="sqp"))
    assert f"{len(normals)} that oppose each other" in dict(facts(result))["Fingers"]
    distance, angle = execute(task, result).error_from(task.goal.pose)
    assert distance < 0.003 and angle < 0.03
