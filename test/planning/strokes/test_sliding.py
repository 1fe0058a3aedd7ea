"""The coarse model of pushes, against statics worked by hand."""

from dataclasses import replace

import numpy as np
import pytest
from box_tasks import push

from stocs_ros import Body, Friction, Manipulator
from stocs_ros.planning.contacts.surface import SITE_SPACING
from stocs_ros.planning.strokes.coarse import arcs, push_limits
from stocs_ros.planning.strokes.coarse.faces import Faces

SIZE, FRICTION = (0.08, 0.1, 0.16), 0.25


@pytest.mark.parametrize("is_guessed", [False, True])
def test_a_push_is_free_of_risk_only_below_where_it_might_tip_a_base_that_is_as_narrow_as_can_be(is_guessed):
    task = replace(
        push(size=SIZE), friction=Friction(FRICTION, 1.0), manipulator=Manipulator(balls=[[0, 0, 0]], radius=0.01)
    )
    if is_guessed:
        shape = task.body.shape
        task = replace(task, body=Body(replace(shape, seen=shape.normals[:, 2] > -0.5), task.body.mass))
    faces = Faces(task)
    model = faces.on(faces.hull.resting(task.start.pose, task.environment).patch).sliding
    pushes, placements = model.pushes, model.placements[model.pushes.placement]
    straight = pushes.twists[:, :2] @ model.patch.axes[:2, 0] > 0.995
    free = straight & (placements.normals[:, 0, 0] > 0.99) & (pushes.table[:, arcs.RISK] == 0) & (pushes.press == 0)
    highest = placements.centres[free, 0, 2].max() + SIZE[2] / 2

    lever = SIZE[0] / 2 - push_limits.EASY_TIPPING_MARGIN - is_guessed * push_limits.GUESSED_RIM_ERROR
    expected = lever / (push_limits.TIPPING_FRICTION * FRICTION)
    assert expected - SITE_SPACING * np.linalg.norm(SIZE) / 2 < highest < expected + 0.002
