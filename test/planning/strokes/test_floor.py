"""Planar poses and arcs."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from stocs_ros.planning.strokes.coarse.floor import arc_motion, arc_twist, composed, inverted, wrapped

poses = st.tuples(st.floats(-1, 1), st.floats(-1, 1), st.floats(-7, 7)).map(np.array)


def test_a_quarter_circle():
    assert arc_motion(np.array([np.pi / 2, 0, np.pi / 2])) == pytest.approx([1, 1, np.pi / 2])


@given(poses, poses)
def test_one_arc_joins_any_two_poses(start, end):
    error = composed(start, arc_motion(arc_twist(start, end))) - end
    assert [*error[:2], wrapped(error[2])] == pytest.approx([0, 0, 0], abs=1e-9)


@given(poses, poses)
def test_the_inverse_undoes_a_motion(pose, motion):
    assert composed(composed(pose, motion), inverted(motion)) == pytest.approx(pose, abs=1e-9)
