"""A wall is taken to go on where the camera cannot tell, but only for an arm."""

import numpy as np
import pytest
from tabletop import TABLE, box, request_for, view

from stocs_ros import Manipulator, Pose
from stocs_ros.geometry.solids import environment_distance
from stocs_ros.perception.perceive import perceive
from stocs_ros.robot.example import plain_arm

BODY, WIDE_TABLE = box((0.06, 0.1, 0.08), x=0.5), TABLE.transformed(Pose((0.5, 0, 0)))
ARM = {"robot": plain_arm(), "manipulator": Manipulator()}


def distance(wall, point, **fields):
    capture = view([BODY, WIDE_TABLE, wall], eye=(0.5, 0.5, 0.55), target=(0.5, 0, 0.05))
    return environment_distance(perceive(request_for(BODY, capture, **fields))[0].environment, np.array([point]))[0]


@pytest.mark.parametrize(
    ("size", "x", "point", "is_solid"),
    [
        ((1.0, 0.04, 0.12), 0.8, (1.03, -0.15, 0.08), True),
        ((1.0, 0.04, 0.12), 0.8, (0.5, -0.15, 0.2), False),
        ((0.4, 0.04, 0.8), 0.5, (0.5, -0.145, 0.42), True),
        ((0.34, 0.04, 0.12), 0.5, (0.73, -0.15, 0.08), False),
    ],
    ids=["past the view", "over its top", "above the view", "past its end"],
)
def test_an_arm_keeps_out_of_where_a_wall_may_be(size, x, point, is_solid):
    wall = box(size, x, -0.15)
    assert (distance(wall, point, **ARM) < 0.005) == is_solid
    assert distance(wall, point) > 0.02
