import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from tabletop import TABLE, box, can, mug, turned, view

from stocs_ros.errors import Status, StocsError
from stocs_ros.geometry.pose import Pose
from stocs_ros.geometry.shape import Shape
from stocs_ros.model.goal import Region
from stocs_ros.model.request import Request
from stocs_ros.perception.perceive import perceive

TRUE = turned(100, (0.02, -0.01, 0))
MODELS = {"box": box((0.06, 0.1, 0.14)), "mug": mug()}


def rough(seed, pose=TRUE):
    """2 cm and 15 degrees off."""
    shift, axis = (vector / np.linalg.norm(vector) for vector in np.random.default_rng(seed).normal(size=(2, 3)))
    return Pose(pose.position + 0.02 * shift, (Rotation.from_rotvec(np.radians(15) * axis) * pose.rotation).as_quat())


def registered(mesh, start, goal=None, seen=None, others=()):
    capture = view([(seen or mesh).transformed(TRUE), TABLE, *others])
    regions = {"start": Region(start), "goal": Region(goal or start, 0.005, 0.05)}
    return perceive(Request(**regions, mass=0.3, shape=Shape.from_mesh(mesh), captures=(capture,)))


def assert_near(pose, true, metres=0.0015, degrees=2.0):
    shift, turn = pose.error_from(true)
    assert np.linalg.norm(shift) < metres
    assert np.degrees(np.linalg.norm(turn)) < degrees


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("model", MODELS)
def test_a_model_is_registered_and_settled(model, seed):
    task, scene = registered(MODELS[model], rough(seed), others=[can(0.03, 0.1, y=-0.12)])
    assert_near(task.start.pose, TRUE)
    heights = task.environment[0].distance(task.start.pose.apply(task.body.shape.mesh.vertices))
    np.testing.assert_allclose(np.sort(heights)[:3], 0, atol=1e-9)
    assert 0 < scene.model_fit < 0.002
    assert len(task.environment) == 2


def test_a_can_keeps_the_heading_it_was_given():
    start = turned(140, (0.03, 0, 0.01))
    assert_near(registered(can(0.033, 0.1), start)[0].start.pose, turned(140, TRUE.position))


def test_a_true_goal_is_left_alone():
    goal = turned(120, (0.1, 0.05, 0))
    assert_near(registered(MODELS["box"], rough(0), goal)[0].goal.pose, goal, 1e-3, 0.1)


def test_a_goal_that_shares_the_rough_starts_height_and_tilt_is_settled_too():
    start = Pose([0, 0, 0.015], turned(8, axis="x").orientation) @ TRUE
    goal = registered(MODELS["box"], start, Pose([0.1, 0, 0]) @ start)[0].goal.pose
    assert_near(goal, Pose([0.1, 0, 0]) @ TRUE)


def test_a_goal_in_the_air_stays_there():
    goal = Pose([0, 0, 0.05]) @ TRUE
    assert_near(registered(MODELS["box"], TRUE, goal)[0].goal.pose, goal, 1e-12, 1e-9)


@pytest.mark.parametrize("wrong", [can(0.02, 0.05), box((0.12, 0.2, 0.14))], ids=["too small", "too large"])
def test_the_wrong_model_is_refused(wrong):
    with pytest.raises(StocsError, match="the model does not fit") as refusal:
        registered(wrong, TRUE, seen=MODELS["box"])
    assert refusal.value.status == Status.OBJECT_NOT_FOUND
