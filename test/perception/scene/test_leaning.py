"""Bins keep their shape, and a plan leans only on what was well seen and is fixed."""

from dataclasses import replace

import numpy as np
import pytest
from tabletop import TABLE, box, can, request_for, scene_of, turned, view

from benchmarks.perception_labels import filled_share, leans
from stocs_ros import ToolTrajectory, predict
from stocs_ros.geometry.solids import environment_distance
from stocs_ros.model.goal import Region
from stocs_ros.model.manipulator import Manipulator, ManipulatorContact
from stocs_ros.model.task import Friction
from stocs_ros.perception.perceive import perceive
from stocs_ros.perception.settings import PerceptionSettings
from stocs_ros.pipeline import solve
from stocs_ros.stocs.settings import PlannerSettings

LYING = box((0.16, 0.1, 0.05))
# The inside of its far wall is at x = 0.08, against the object.
BIN = [box((0.01, 0.5, 0.15), x=x) for x in (-0.305, 0.085)] + [box((0.4, 0.01, 0.15), -0.11, y) for y in (-0.25, 0.25)]
OVER_BIN = (-0.35, -0.1, 0.75)
QUICK = PlannerSettings(solver="sqp", time_limit=20)
PIVOT = {
    "goal": Region(turned(90, (0.055, 0, 0.08), axis="y"), 0.005, 0.05),
    "manipulator": Manipulator(
        tuple(ManipulatorContact((-0.08, y, z), (1, 0, 0)) for y, z in [(-0.01, 0), (0.01, 0), (0, 0.012)])
    ),
    "friction": Friction(0.3, 1.0),
    "steps": 15,
}


@pytest.mark.parametrize("eye", [OVER_BIN, (-0.1, 0, 0.9), (-0.3, -0.35, 0.7)])
def test_a_bin_has_fixed_walls_and_an_empty_inside(eye):
    request = scene_of(LYING, *BIN, eye=eye)
    task, _ = perceive(request)
    inside = np.mgrid[-0.28:0.06:8j, -0.225:0.225:8j, 0.01:0.2:6j].reshape(3, -1).T
    assert environment_distance(task.environment[1:], inside).min() > 0.01
    assert filled_share(task, request.captures[0]) < 0.001
    fixed = [solid for solid in task.environment[1:] if not solid.loose]
    on_walls = np.array([(0.08, -0.15, 0.1), (0.08, 0.15, 0.03), (-0.1, 0.245, 0.1)])
    np.testing.assert_allclose(environment_distance(fixed, on_walls), 0, atol=0.002)


def test_a_bins_wall_serves_for_a_pivot():
    outcome = solve(scene_of(LYING, *BIN, eye=OVER_BIN, **PIVOT), QUICK)
    assert outcome.plan.success, outcome.plan.message
    assert leans(outcome.task, outcome.plan)


@pytest.mark.parametrize("allowed", [False, True])
def test_a_neighbour_is_loose_unless_the_setting_says_otherwise(allowed):
    request = scene_of(LYING, can(0.04, 0.12, y=-0.15), box((0.03, 0.9, 0.3), x=0.25))
    task, _ = perceive(request, PerceptionSettings(lean_on_neighbours=allowed))
    loose = {(solid.name.partition(" at ")[0], solid.loose) for solid in task.environment}
    assert loose == {("the support", False), ("the wall", False), ("the neighbour", not allowed)}


def test_a_pivot_may_use_a_neighbour_only_if_allowed():
    request = scene_of(LYING, box((0.08, 0.16, 0.2), x=0.12), **PIVOT)
    allowed = solve(request, QUICK, PerceptionSettings(lean_on_neighbours=True))
    assert allowed.plan.success and leans(allowed.task, allowed.plan)
    default = solve(request, PlannerSettings(solver="sqp", recover=False, max_outer_iterations=15))
    assert not (default.plan.success and leans(default.task, default.plan))


def test_a_push_along_a_wall_loads_only_the_support():
    book, wall = box((0.14, 0.2, 0.02)), box((0.03, 0.8, 0.3), x=0.085)
    outcome = solve(request_for(book, view([book, wall, TABLE], noise=2), move=(-0.01, -0.05, 0)), QUICK)
    assert outcome.plan.success, outcome.plan.message
    assert not leans(outcome.task, outcome.plan)


def test_a_push_on_guessed_surface_has_a_wider_spread():
    guessed, _ = perceive(scene_of(box((0.08, 0.12, 0.06)), manipulator=Manipulator(radius=0.01, balls=[[0, 0, 0]])))
    body = guessed.body
    known = replace(guessed, body=type(body)(replace(body.shape, seen=None), body.mass))
    from_behind = ToolTrajectory([0, 1], [[0.07, 0, 0.02], [0.03, 0, 0.02]], [[1, 0, 0, 0]] * 2)
    wide, narrow = (predict(task, [from_behind]).strokes[0].spread.position for task in (guessed, known))
    assert wide > 1.2 * narrow
