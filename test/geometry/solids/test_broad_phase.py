import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from stocs_ros.geometry.mesh import Mesh
from stocs_ros.geometry.pose import Pose
from stocs_ros.geometry.solids import Box, CloudSolid, MeshSolid, Plane
from stocs_ros.geometry.solids.broad_phase import BroadPhase
from stocs_ros.geometry.solids.grid import GridSolid


@pytest.mark.parametrize("count", [1, 10, 100])
def test_no_solid_within_reach_is_missed_and_far_ones_are_left_out(count):
    random, solids = np.random.default_rng(count), [Plane([0, 0, -5])]
    for _ in range(12):
        pose = Pose(random.uniform(-0.6, 0.6, 3), Rotation.random(rng=random).as_quat())
        size = random.uniform(0.05, 0.5, 3)
        mesh = Mesh.box(size).transformed(pose)
        solids += [Box(size, pose), MeshSolid(mesh), GridSolid(Box(size, pose), 0.02), CloudSolid(*mesh.sample(200))]
    points = random.uniform(-0.1, 0.1, (count, 3))
    near = BroadPhase(solids).near(points, 0.3)
    within = {index for index, solid in enumerate(solids) if solid.distance(points).min() < 0.3}
    assert within and within <= set(near)
    assert BroadPhase(solids).near(points + [0, 3, 0], 0.3) == [0]


def test_an_empty_environment_has_nothing_near():
    assert BroadPhase([]).near(np.zeros((2, 3)), 1.0) == []
