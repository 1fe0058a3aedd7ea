import numpy as np
import pytest

from stocs_ros import Pose
from stocs_ros.robot.example import plain_arm
from stocs_ros.robot.kinematics import Kinematics
from stocs_ros.robot.shapes import LinkShape
from stocs_ros.robot.volume import ArmVolume


def test_the_distance_to_the_arm_is_about_zero_on_every_link_and_capped_far_away():
    kinematics, joints = Kinematics(plain_arm()), np.array([1.0, 0.4, 1.2, -0.5, 0.8, 2.0])
    volume, poses = ArmVolume(kinematics), kinematics.link_poses(joints)
    for name, link in kinematics.description.links.items():
        surface = poses[name].apply(np.vstack([shape.hull.sample(3000)[0] for shape in link.shapes]))
        assert volume.distance(surface, joints).max() < 0.002
    beside_rod = poses["rod"].apply([[0.015, 0, 0.1]])
    points = np.vstack([beside_rod, [3, 0, 0], [np.nan] * 3])
    assert volume.distance(points, joints, within=0.04) == pytest.approx([0.0093, 0.04, 0.04], abs=0.001)


def test_a_fine_mesh_is_thinned_without_losing_much():
    directions = np.random.default_rng(1).normal(size=(3000, 3))
    vertices = directions / np.linalg.norm(directions, axis=1)[:, None] * [0.04, 0.05, 0.2]
    shape = LinkShape("mesh", Pose(), vertices=vertices)
    assert len(shape.hull.vertices) <= 300
    assert shape.depth(vertices).min() > -0.004
