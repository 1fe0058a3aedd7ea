"""Goals as sets of poses."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from stocs_ros import InvalidInputError, Pose, Region

NOMINAL = Pose([0.5, 0, 0.1], Rotation.from_rotvec([0.3, -1.0, 0.5]).as_quat())
vectors = st.tuples(*[st.floats(-2, 2)] * 3)


def turned(heading, tilt):
    rotation = Rotation.from_rotvec([np.radians(tilt), 0, 0]) * Rotation.from_rotvec([0, 0, np.radians(heading)])
    return Pose(NOMINAL.position, (rotation * NOMINAL.rotation).as_quat())


@pytest.mark.parametrize("heading", [0, 90, 170, 180, -120])
def test_with_a_free_heading_the_same_tilt_is_allowed_at_every_heading(heading):
    goal = Region(NOMINAL, 0.005, [0.05, 0.05, 3.2])
    assert goal.excess(turned(heading, 2.6)) <= 0 < goal.excess(turned(heading, 3.0))


def test_upside_down_is_not_a_free_heading():
    assert Region(NOMINAL, 0.005, [0.05, 0.05, 3.2]).excess(turned(0, 180)) > 1


def test_an_infinite_tolerance_frees_its_axis():
    goal = Region(NOMINAL, [0.08, np.inf, 0.005])
    far = Pose([0.2, 7, 0]) @ NOMINAL
    assert goal.excess(far) == pytest.approx(0.12)
    assert goal.nearest(far).position == pytest.approx([0.56, 7, 0.1])


@given(vectors, vectors, st.sampled_from([0.05, [0.05, 0.05, 3.2], [4, 0.5, 0.05], 3.2]))
def test_the_nearest_pose_is_inside_and_is_its_own_nearest(position, turn, tolerance):
    goal = Region(NOMINAL, [0.005, 0.1, np.inf], tolerance)
    nearest = goal.nearest(Pose(position, Rotation.from_rotvec(turn).as_quat()))
    assert goal.excess(nearest) < 0
    assert np.ravel(goal.nearest(nearest).error_from(nearest)) == pytest.approx(np.zeros(6), abs=1e-6)


@pytest.mark.parametrize("tolerance", [-1, np.nan])
def test_a_tolerance_that_is_negative_or_no_number_is_refused(tolerance):
    with pytest.raises(InvalidInputError, match="position_tolerance"):
        Region(NOMINAL, tolerance)
