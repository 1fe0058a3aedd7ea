"""The pressure under a resting face, against statics worked by hand."""

import numpy as np
import pytest
from box_tasks import box_body
from hypothesis import given
from hypothesis import strategies as st

from stocs_ros.mechanics.resting import resting_faces

HALF = np.array([0.05, 0.04, 0.03])
FACES = resting_faces(box_body(2 * HALF))
PATCH = FACES.patch(np.array([0.0, 0.0, 1.0]))


def place(x, y):
    return PATCH.axes[:2] @ [x, y, 0]


def test_a_box_rests_on_its_six_faces_at_half_their_depth():
    assert sorted(FACES.height(np.unique(FACES.stable_ups.round(6), axis=0))) == pytest.approx(np.sort(HALF).repeat(2))


@given(st.floats(-0.07, 0.07), st.floats(-0.07, 0.07))
def test_the_margin_is_the_distance_to_the_nearest_edge(x, y):
    assert PATCH.margin(place(x, y)) == pytest.approx(min(HALF[0] - abs(x), HALF[1] - abs(y)), abs=1e-3)


@given(st.floats(-0.04, 0.04), st.floats(-0.03, 0.03))
def test_the_loads_carry_the_weight_at_the_centre_of_pressure_and_never_pull(x, y):
    (loads,) = PATCH.pressure(place(x, y)[None])
    assert loads.min() >= 0 and loads.sum() == pytest.approx(1)
    assert loads @ PATCH.places == pytest.approx(place(x, y), abs=1e-5)


def test_the_far_side_lifts_off_as_the_load_nears_an_edge():
    middle, near_edge = PATCH.pressure(np.array([place(0, 0), place(0.04, 0)]))
    assert middle.min() > 0
    assert not near_edge[PATCH.points[:, 0] < 0].any()
