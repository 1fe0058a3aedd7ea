"""The finite problem's analytic derivatives against finite differences."""

from dataclasses import replace

import numpy as np
import pytest
from box_tasks import tip

from stocs_ros.model.body import Body
from stocs_ros.model.task import Bounds, Dynamics, Friction
from stocs_ros.planning.endpoints import free_endpoints
from stocs_ros.planning.guesses import InitialGuesses
from stocs_ros.stocs.algorithm import instantiate
from stocs_ros.stocs.end_effector import GivenContacts
from stocs_ros.stocs.finite_problem import FiniteProblem
from stocs_ros.stocs.index_set import IndexSet
from stocs_ros.stocs.problem import LoadCase, PreparedTask, Problem
from stocs_ros.stocs.settings import PlannerSettings


@pytest.fixture(params=list(Dynamics))
def finite(request):
    """Has one of everything: an off-centre mass, bounds, a force limit, three load cases and a guard."""
    bounds = Bounds(min_position=[-1, -1, 0], max_rotation=1.0, max_linear_velocity=0.5, max_angular_velocity=2.0)
    task = tip(angle=0.7, steps=3, dynamics=request.param, bounds=bounds, friction=Friction(0.6, 0.7))
    body = Body(task.body.shape, 0.5, [0.01, -0.02, 0.03])
    task = replace(task, body=body, manipulator=replace(task.manipulator, max_force=9.0))
    prepared = PreparedTask(task)
    problem = Problem.nominal(
        prepared, PlannerSettings(), GivenContacts.fixed_to_object(task, task.manipulator.contacts)
    )
    cases = LoadCase(0.3, (0.004, 0.002, -0.003)), LoadCase(0.8)
    guard = IndexSet.new(np.array([2]), 0, np.array([[0.02, 0.05, -0.1]]), 0.4)
    guess = InitialGuesses(prepared, free_endpoints(prepared)).plain()[0]
    return FiniteProblem(instantiate(replace(problem, cases=problem.cases + cases), guess, guard), np.full(4, 0.3))


@pytest.mark.parametrize("seed", range(3))
def test_gradient_and_jacobian(finite, seed):
    random = np.random.default_rng(seed)
    point = finite.start + random.uniform(-0.2, 0.2, len(finite.start))
    here = finite.evaluate(point)
    for direction in random.normal(size=(5, len(point))):
        ahead, behind = (finite.evaluate(point + sign * 1e-6 * direction) for sign in (1, -1))
        assert here.gradient @ direction == pytest.approx((ahead.cost - behind.cost) / 2e-6, abs=1e-5)
        slope = finite.pattern.entries(here.jacobian).times(direction, len(finite.rows))
        assert slope == pytest.approx((ahead.rows - behind.rows) / 2e-6, abs=1e-6)


def test_the_start_is_feasible_and_costs_the_iterates_merit(finite):
    assert finite.at_start.cost == pytest.approx(finite.iterate.merit)
    assert np.all(finite.at_start.rows >= finite.rows.lower - 1e-6)
    assert np.all(finite.at_start.rows <= finite.rows.upper + 1e-6)
    assert finite.evaluate(finite.start).jacobian == pytest.approx(finite.at_start.jacobian)
