from dataclasses import replace

import numpy as np
import pytest
from ros_rig import PATIENCE, PUSH
from visualization_msgs.msg import Marker

from benchmarks.soak.client import FREE_PUSH
from stocs_ros import pipeline
from stocs_ros.errors import Status
from stocs_ros.geometry.arrays import unit
from stocs_ros.geometry.mesh import Mesh
from stocs_ros.geometry.outline import Outline
from stocs_ros.geometry.shape import Shape
from stocs_ros.model.plan import Plan
from stocs_ros.robot.example import plain_arm
from stocs_ros.ros.conversions.messages import read_vector
from stocs_ros.ros.visualization.display_data import MAX_FACES, DisplayData
from stocs_ros.ros.visualization.markers import PlanMarkers
from stocs_ros.stocs.settings import PlannerSettings


@pytest.fixture(scope="module")
def plan():
    return pipeline.solve(PUSH, PlannerSettings(solver="sqp")).plan


def named(array, name):
    return [marker for marker in array.markers if marker.ns == name]


def test_the_overview_clears_the_old_markers_and_repeats_no_name(plan):
    markers = PlanMarkers(plan, DisplayData.of(PUSH), "map").overview().markers
    assert [marker.action for marker in markers].count(Marker.DELETEALL) == 1 and markers[0].action == Marker.DELETEALL
    assert len({(marker.ns, marker.id) for marker in markers}) == len(markers)
    assert {marker.header.frame_id for marker in markers} == {"map"}


def test_the_object_goes_from_dark_to_light_along_its_path(plan):
    ghosts = named(PlanMarkers(plan, DisplayData.of(PUSH), "map").overview(), "object")
    assert [ghost.pose.position.x for ghost in ghosts] == [plan.steps[i].pose.position[0] for i in (0, 1, 3, 4)]
    assert (np.diff([ghost.color.r + ghost.color.g + ghost.color.b for ghost in ghosts]) > 0).all()


def test_the_fingers_arrow_ends_at_its_contact_and_points_along_its_force(plan):
    (arrow,) = named(PlanMarkers(plan, DisplayData.of(PUSH), "map").playback(4), "manipulator_forces")
    tail, head = map(read_vector, arrow.points)
    finger = plan.steps[4].manipulator_contacts
    assert head == pytest.approx(finger.positions[0])
    assert unit(head - tail) == pytest.approx(unit(finger.forces[0]))


def test_a_failure_before_any_geometry_shows_its_reason_and_plays_nothing():
    markers = PlanMarkers(Plan(Status.NO_CLOUD, "no frame"), DisplayData.of(replace(PUSH, shape=None)), "map")
    assert named(markers.overview(), "status")[0].text == "no_cloud: no frame"
    assert markers.frames == 0


def test_a_live_goals_arrival_shows_its_message():
    markers = PlanMarkers(Plan(Status.SUCCESS, "arrived"), DisplayData.of(PUSH), "map")
    assert named(markers.overview(), "status")[0].text == "success: arrived"


def test_a_fine_mesh_is_thinned_but_keeps_its_shape():
    ball = Mesh.hull(0.05 * unit(Mesh.box((1, 1, 1)).sample(6000)[0]))
    drawn = DisplayData.of(replace(PUSH, shape=Shape.from_mesh(ball))).body
    assert len(drawn.faces) < 1.5 * MAX_FACES and drawn.volume == pytest.approx(ball.volume, rel=0.03)


def test_a_polygon_is_drawn_as_its_outline():
    triangle = Shape.from_outline(Outline([(0, 0), (0, 0.1), (0.1, 0)]))
    drawn = DisplayData.of(replace(PUSH, shape=triangle, planar=True)).body
    assert len(drawn) == 400 and np.ptp(drawn, axis=0) == pytest.approx([0.1, 0, 0.1])


def test_text_has_a_width_for_its_spaces(plan):
    (status,) = named(PlanMarkers(plan, DisplayData.of(PUSH), "map").overview(), "status")
    assert 0.2 * status.scale.z < status.scale.x < status.scale.z


def test_a_stroke_is_drawn_with_its_path_its_end_its_spread_and_the_arm_that_makes_it():
    request = replace(FREE_PUSH, robot=plain_arm())
    outcome = pipeline.solve(request, PlannerSettings(solver="sqp", time_limit=PATIENCE))
    stroke = outcome.plan.strokes[0]
    markers = PlanMarkers(outcome.plan, DisplayData.of(request, outcome.task, None, outcome.plan), "map")
    path, end, spread = (named(markers.overview(), name)[0] for name in ("tool_path", "ends", "spread"))
    assert np.array(list(map(read_vector, path.points))) == pytest.approx(stroke.tool_trajectory.positions)
    assert read_vector(end.pose.position) == pytest.approx(stroke.end.position)
    assert spread.scale.x == pytest.approx(2 * stroke.spread.position)

    first, last = markers.playback(0), markers.playback(markers.frames - 1)
    assert read_vector(named(first, "tool")[0].points[0]) == pytest.approx([0.44, 0, 0.36], abs=0.01)
    assert read_vector(named(last, "playback")[0].pose.position) == pytest.approx(stroke.end.position, abs=1e-3)
    moved = [one.pose != other.pose for one, other in zip(named(first, "arm"), named(last, "arm"), strict=True)]
    assert not moved[0] and moved[-1]
