import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from stocs_ros.geometry.pose import Pose
from stocs_ros.geometry.rotations import product, rotation_between, turned

FIRST, SECOND = (Rotation.random(50, rng=np.random.default_rng(seed)) for seed in (0, 1))


def test_quaternion_arithmetic_is_scipys():
    first, second = FIRST.as_quat(), SECOND.as_quat()
    assert product(first, second) == pytest.approx((FIRST * SECOND).as_quat())
    assert rotation_between(first, second) == pytest.approx((SECOND * FIRST.inv()).as_rotvec())
    assert Rotation.from_quat(turned(first, SECOND.as_rotvec())).approx_equal(SECOND * FIRST).all()
    assert Pose(orientation=first[0]).axes == pytest.approx(FIRST[0].as_matrix())


def test_no_turn_is_no_special_case():
    first = FIRST.as_quat()
    assert turned(first, np.zeros((50, 3))) == pytest.approx(first)
    assert rotation_between(first, -first) == pytest.approx(np.zeros((50, 3)))
