import json
import math

import numpy as np
import pytest

from stocs_ros.errors import InvalidInputError, Status
from stocs_ros.files.plain import plain
from stocs_ros.files.plan_file import load_plan, save_plan
from stocs_ros.geometry.pose import Pose
from stocs_ros.model.plan import Margins, Plan, Progress, Stats
from stocs_ros.model.step import Contacts, Fingertip, Step

RANDOM = np.random.default_rng(0)
STEP = Step(
    0.1,
    Pose([1e6 + 1 / 3, 2, 3], [0, 1, 0, 0]),
    *RANDOM.normal(size=(2, 3)),
    Contacts(),
    Contacts(*RANDOM.normal(size=(3, 2, 3))),
    Fingertip(Pose([1, 2, 3]), *RANDOM.normal(size=(2, 3))),
)
PLAN = Plan(
    Status.NO_PLAN_FOUND,
    'the "Würfel" at [\n1,  2] slips',
    (STEP, STEP),
    Stats("sqp", 0.1, 0.2, np.int64(3), 4, np.float64(5.5), 2),
    (Progress("optimising", 1, 2.0, 0.1, 0.2, 0.3, math.inf),),
    np.array([1.0, 0, 0]),
    Margins((0.1, math.inf), (0.2, 1.0), (0.5, 2.0), 0.01),
    contact_changed=True,
)


@pytest.fixture
def path(tmp_path):
    save_plan(PLAN, tmp_path / "plan.json")
    return tmp_path / "plan.json"


@pytest.mark.parametrize("plan", [PLAN, Plan(Status.TIMEOUT)])
def test_a_plan_reads_back_exactly(plan, path):
    save_plan(plan, path)
    assert plain(load_plan(path)) == plain(plan)


def test_the_file_is_strict_json_with_the_documented_keys(path):
    values = json.loads(path.read_text(), parse_constant=pytest.fail)
    assert (values["version"], values["status"], values["stats"]["solver"]) == (1, "no_plan_found", "sqp")
    assert values["margins"]["environment_friction"] == [0.1, None]
    assert values["steps"][0]["orientation"] == [0, 1, 0, 0]
    assert values["steps"][0]["manipulator_contacts"][1]["force"] == STEP.manipulator_contacts.forces[1].tolist()


def test_another_programs_plan_needs_only_the_basic_keys(path):
    step = json.loads(path.read_text())["steps"][0]
    del step["fingertip"]
    path.write_text(json.dumps({"status": "success", "steps": [step], "their_key": 1}), encoding="utf-16")
    np.testing.assert_allclose(load_plan(path).steps[0].fingertip.force, STEP.manipulator_contacts.forces.sum(axis=0))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"version": 1', '"version": 2', "format version 2"),
        ('"version": 1', '"status": "success"', "the key status is given twice"),
        ('"version": 1', '"version" 1', "not valid JSON.*line 2"),
        ('"time": 0.1', '"time": NaN', r"steps\[0\].time must be a finite number"),
        ('"time": 0.1', '"time": true', r"steps\[0\].time must be a number"),
        ('"no_plan_found"', '"done"', "status must be 'success'"),
        ("[0.0, 1.0, 0.0, 0.0]", "[0, 0, 0, 0]", r"steps\[0\]: orientation"),
    ],
)
def test_a_fault_is_named(old, new, message, path):
    path.write_text(path.read_text().replace(old, new, 1))
    with pytest.raises(InvalidInputError, match=message):
        load_plan(path)
