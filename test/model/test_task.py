from dataclasses import replace

import numpy as np
import pytest
from box_tasks import box_body, push

from stocs_ros.errors import InvalidInputError
from stocs_ros.geometry.pose import Pose
from stocs_ros.geometry.solids import Box, Plane
from stocs_ros.model.body import Body
from stocs_ros.model.goal import Region
from stocs_ros.model.manipulator import Manipulator, ManipulatorContact
from stocs_ros.model.task import Friction, Ranges
from stocs_ros.stocs.settings import PlannerSettings

SHAPE = box_body().shape


def touching(position, normal):
    return push(manipulator=Manipulator((ManipulatorContact(position, normal),)))


@pytest.mark.parametrize(
    ("make", "named"),
    [
        (lambda: Pose(orientation=[0, 0, 0, 0]), "not a unit quaternion"),
        (lambda: Pose([0, np.nan, 0]), "finite"),
        (lambda: Region(Pose(), -0.001), "position_tolerance"),
        (lambda: Body(SHAPE, -1), "mass must be positive"),
        (lambda: Body(SHAPE, np.nan), "mass must be positive"),
        (lambda: Body(SHAPE, 1, [1, 0, 0]), "outside the object"),
        (lambda: Body(SHAPE, 1, inertia=np.diag([1e-4, 1e-4, 1e-3])), "inertia is impossible"),
        (lambda: Body(SHAPE, 1, inertia=np.eye(3)), "inertia is impossible"),
        (lambda: box_body((100, 100, 60)), "millimetres"),
        (lambda: Friction(-0.1), "friction.environment"),
        (lambda: touching([-0.07, 0, 0], [1, 0, 0]), "20.0 mm off"),
        (lambda: touching([-0.05, 0, 0], [-1, 0, 0]), "points out of the object"),
        (lambda: touching([1e155, 0, 0], [1, 0, 0]), "contact lies beyond"),
        (lambda: replace(push(), start=Pose()), "start must be a Region, not a Pose"),
        (lambda: replace(push(), environment=Plane()), "environment must be a Sequence, not a Plane"),
        (lambda: replace(push(), environment=[SHAPE]), r"environment\[0\] must be a Solid"),
        (lambda: Region([0, 0, 0]), "pose must be a Pose, not a list"),
        (lambda: Box([1, 1, 1], [0, 0, 0]), "pose must be a Pose, not a list"),
        (lambda: push(steps=100_000), "steps must be"),
        (lambda: push(ranges=Ranges(mass=(1, 2))), "leaves out the nominal"),
        (lambda: replace(push(), planar=True, goal=Region(Pose([0, 0.1, 0]))), "must have y = 0"),
        (lambda: PlannerSettings(solvr="sqp"), "try solver"),
        (lambda: PlannerSettings(cone_sides=2), "cone_sides"),
    ],
)
def test_nonsense_is_refused_by_name(make, named):
    with pytest.raises(InvalidInputError, match=named):
        make()
