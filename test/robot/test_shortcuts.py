"""The quick ways to a gap or a joint vector, against the slow and plain ones."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from stocs_ros import Body, Box, Mesh, Plane, Pose, Region, Shape, Task
from stocs_ros.robot.example import READY, plain_arm
from stocs_ros.robot.kinematics import Kinematics
from stocs_ros.robot.motion.gaps import GapMeter, Gaps, Placement
from stocs_ros.robot.motion.hull_pairs import HullPairs
from stocs_ros.robot.motion.inverse_kinematics import InverseKinematics
from stocs_ros.robot.motion.self_collision import SelfCollision
from stocs_ros.robot.volume import ArmVolume


@pytest.fixture(scope="module")
def kinematics():
    return Kinematics(plain_arm())


def test_every_gap_within_the_horizon_is_that_of_its_own_sphere(kinematics):
    size, pose = [0.3, 0.4, 0.5], Pose([0.3, 0.2, 0.4], Rotation.from_rotvec([0.3, 0.5, 0.2]).as_quat())
    solids = Plane(), Box([0.2, 0.6, 0.5], Pose([-0.3, 0, 0.5]))
    task = Task(
        body=Body(Shape.from_mesh(Mesh.box(size)), 1), start=Region(pose), goal=Region(pose), environment=solids
    )
    volume, poses = ArmVolume(kinematics), kinematics.body_poses(kinematics.sample(60))
    push, within = np.tile([0.02, 0, -0.01], (60, 1)), np.linspace(0, 0.05, len(volume.radii))
    meter = GapMeter(task, volume, np.ones(len(within)))
    measured = meter.measure(Placement(poses, push), pose.matrix[None], Gaps(within, within))
    centres = (volume.centres(poses) + push[:, None]).reshape(-1, 3)
    for gaps, around in zip(measured, (solids, [Box(size, pose)]), strict=True):
        true = np.min([solid.distance(centres) for solid in around], axis=0).reshape(60, -1) - volume.radii
        assert (true < within).sum() > 100
        assert np.minimum(gaps, within) == pytest.approx(np.minimum(true, within), abs=1e-9)


def test_remembered_planes_hide_no_pair_that_drake_finds_near(kinematics):
    pairs, samples = HullPairs(kinematics), kinematics.sample(9)
    path = np.vstack([np.linspace(*ends, 12) for ends in pairwise(samples)])
    poses, everything = kinematics.body_poses(path), np.full(len(pairs.links), 10.0)
    near = [(pair, gap) for pair, gap in pairs.nearer_than(everything, poses) if gap < 0.08]
    assert len(near) > 50
    assert np.array(list(pairs.nearer_than(everything * 0.008, poses))) == pytest.approx(np.array(near))


def test_what_one_start_is_excused_is_not_excused_in_the_next_plan():
    folded = np.array([0, -0.6, 2.65, 0, 2.0, 0])
    arm = Kinematics(replace(plain_arm(), joints=dict(zip(READY, folded, strict=True))))
    assert SelfCollision(arm).blocked_pair(arm.body_poses(folded[None])) is None
    assert SelfCollision(Kinematics(plain_arm())).blocked_pair(arm.body_poses(folded[None])) is not None


@pytest.mark.parametrize("spin", [0.5, np.pi])
def test_inverse_kinematics_finds_a_pose_again_even_half_a_turn_away(kinematics, spin):
    joints = kinematics.present + [0, 0, 0, 0, 0, spin]
    target = kinematics.tool_pose(joints)
    found = InverseKinematics(kinematics).solve(target, kinematics.present)
    assert kinematics.tool_pose(found) == pytest.approx(target, abs=1e-4)
    assert np.cos(found - joints) == pytest.approx(1)
