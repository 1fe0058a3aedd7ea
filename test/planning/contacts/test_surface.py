"""Sites and creases on a box, whose edges are known."""

import numpy as np
import pytest
from box_tasks import push

from stocs_ros.planning.contacts.surface import Surface

HALF = np.array([0.05, 0.04, 0.0195])
SURFACE = Surface(push(size=tuple(2 * HALF)))


@pytest.mark.parametrize(("below_edge", "degrees"), [(0.0, 90), (0.001, 0)])
@pytest.mark.parametrize("side", [1, -1])
def test_a_contact_right_on_an_edge_is_on_a_crease(side, below_edge, degrees):
    contact, inward = np.array([[0.002, side * HALF[1], HALF[2] - below_edge]]), np.array([[0.0, -side, 0.0]])
    assert np.degrees(SURFACE.crease_angles(contact, inward)) == pytest.approx([degrees], abs=0.1)


def test_some_site_pushes_straight_through_the_centre_of_mass():
    points, normals = SURFACE.sites(0.01, np.eye(3))
    assert np.abs(points[normals[:, 0] < -0.99, 1:]).max(axis=1).min() < 1e-9
