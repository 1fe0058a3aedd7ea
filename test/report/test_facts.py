from dataclasses import replace

from box_tasks import push

from stocs_ros.planning.planner import plan
from stocs_ros.report.facts import facts
from stocs_ros.stocs.settings import PlannerSettings


def margins_line(max_force):
    task = push()
    task = replace(task, manipulator=replace(task.manipulator, max_force=max_force))
    return dict(facts(plan(task, PlannerSettings(solver="sqp"))))["Margins"]


def test_a_limit_that_was_found_is_printed_as_no_prediction():
    """Two contacts push with 3 N and lift with 2.4 N of friction, which slides (3 / 0.4 + 2.4) / g = 1.0 kg."""
    line = margins_line(1.5)
    assert "mass up to 1.0" in line and "forces exist" in line and "no prediction" in line


def test_the_end_of_a_search_is_not_printed():
    """With no limit on the force, any mass can be pushed, and so can an object on a table with no friction."""
    line = margins_line(float("inf"))
    assert "mass up to 5" not in line and " kg" not in line and "down to 0 " not in line
    assert "the centre of mass up to 1" in line
