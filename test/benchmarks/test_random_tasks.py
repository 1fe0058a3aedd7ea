import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from benchmarks.first_guess import guess_passes
from benchmarks.random_tasks import KINDS
from stocs_ros.files.plan_file import load_plan
from stocs_ros.files.task_file import load_task, read_request


def generate(folder, count):
    command = [sys.executable, "-m", "benchmarks.random_tasks", folder, f"--count={count}"]
    subprocess.run(command, cwd=Path(__file__).parents[2], check=True, capture_output=True)
    return sorted(folder.glob("*.yaml"))


@pytest.fixture(scope="module")
def tasks(tmp_path_factory):
    return generate(tmp_path_factory.mktemp("random"), len(KINDS))


def test_a_task_depends_on_the_seed_and_its_index_alone(tasks, tmp_path):
    assert [task.stem for task in tasks] == [f"{i:03}_{kind}" for i, kind in enumerate(KINDS)]
    assert generate(tmp_path, 1)[0].read_text() == tasks[0].read_text()


def test_each_witness_goes_from_the_start_to_a_different_goal(tasks):
    for task in tasks:
        request, steps = read_request(task), load_plan(task.with_suffix(".witness.json")).steps
        assert request.start.excess(steps[0].pose) < 0 < request.goal.excess(steps[0].pose)
        assert request.goal.excess(steps[-1].pose) < 0
        carried = steps[0].environment_contacts.forces.sum(axis=0) + steps[0].fingertip.force
        np.testing.assert_allclose(carried / request.mass, [0, 0, 9.81], atol=1e-5)


def test_the_first_guess_alone_does_the_push_but_fails_at_least_half(tasks):
    passes = [guess_passes(load_task(task)) for task in tasks]
    assert passes[0] and sum(passes) <= len(tasks) / 2


def test_each_witness_passes_the_audit(tasks, shared):
    for task in dict(zip(KINDS, tasks, strict=True)).values():
        command = [sys.executable, shared / "tools/audit_plan.py", task, task.with_suffix(".witness.json")]
        audit = subprocess.run(command, capture_output=True, text=True)
        assert audit.returncode == 0, audit.stdout + audit.stderr
