"""A session is shown simulated frames of a table on which the test moves things about."""

from dataclasses import replace

import numpy as np
import pytest
from tabletop import TABLE, box, can, request_for, turned, view

from stocs_ros.errors import Status, StocsError
from stocs_ros.execution.drift import DriftMonitor
from stocs_ros.execution.live_session import LiveSession
from stocs_ros.execution.settings import LiveSettings
from stocs_ros.execution.update import PlanWatchdog, Update
from stocs_ros.geometry.mesh import Mesh
from stocs_ros.geometry.pose import Pose
from stocs_ros.geometry.shape import Shape
from stocs_ros.geometry.solids import environment_distance
from stocs_ros.model.capture import Capture
from stocs_ros.model.manipulator import Manipulator, ManipulatorContact
from stocs_ros.model.plan import Plan
from stocs_ros.model.task import Region
from stocs_ros.perception.settings import PerceptionSettings
from stocs_ros.perception.tracking.surface import TrackedSurface
from stocs_ros.stocs.settings import PlannerSettings

HEIGHT = 0.06
CARTON = Mesh.box((0.08, 0.1, HEIGHT))
CAN = can(0.04, HEIGHT).transformed(Pose((0, 0, -HEIGHT / 2)))
PATCH = Manipulator(tuple(ManipulatorContact((-0.04, y, -0.015), (1, 0, 0)) for y in (-0.015, 0.015)))
UNHURRIED = LiveSettings(replan_time_limit=60)  # so that a busy machine changes nothing


def at(x, y=0.0, yaw=0.0):
    return turned(yaw, (x, y, HEIGHT / 2))


class Table:
    def __init__(self, *others, body=CARTON, model=True, goal=None, manipulator=PATCH, live=UNHURRIED):
        self.body, self.frames = body, 0
        request = request_for(body.transformed(at(0)), self.view(at(0), *others), manipulator=manipulator)
        request = replace(request, goal=Region(goal or at(0.15), 0.005, 0.05))
        request = replace(request, shape=Shape.from_mesh(body)) if model else request
        self.session = LiveSession(request, PlannerSettings(solver="sqp"), PerceptionSettings(), live)
        self.first = self.session.first()
        assert self.first.is_runnable, self.first.plan.message

    def view(self, pose, *others):
        self.frames += 1
        return view([TABLE, *([self.body.transformed(pose)] if pose else []), *others], seed=self.frames)

    def show(self, pose, *others):
        return self.session.next([self.view(pose, *others)])

    def is_solid(self, *point):
        return environment_distance(self.session.task.environment, np.array([point]))[0] < 0


def assert_plans_from(update, pose, distance=0.0015, angle=0.02):
    assert update.is_runnable, update.plan.message
    for believed, slack in (update.pose, 1), (update.plan.steps[0].pose, 2):
        shift, turn = believed.error_from(pose)
        assert np.linalg.norm(shift) < slack * distance and np.linalg.norm(turn) < slack * angle


@pytest.mark.parametrize(("model", "distance"), [(True, 0.0015), (False, 0.003)])
def test_it_follows_the_object_to_the_goal(model, distance):
    table, lengths = Table(model=model), []
    for pose in at(0.01), at(0.04, 0.002, 2), at(0.07, 0.002), at(0.1), at(0.13):
        update = table.show(pose)
        assert_plans_from(update, pose, distance)
        assert update.plan.steps[-1].pose.position[:2] == pytest.approx([0.15, 0], abs=0.005)
        lengths.append(len(update.plan.steps))
    assert lengths == sorted(lengths, reverse=True) and lengths[-1] < lengths[0]
    assert table.show(at(0.15)).stage == "arrived"


def test_the_right_place_with_the_wrong_heading_is_no_arrival():
    table = Table(goal=at(0.02))
    assert table.session.next([table.view(at(0.02, yaw=8))], cancel=lambda: True).plan.status == Status.CANCELLED
    assert table.show(at(0.02, yaw=1)).arrived


def test_a_lost_object_is_named_and_found_again_elsewhere():
    table = Table(manipulator=Manipulator(radius=0.008))
    lost = table.show(None)
    assert lost.plan.status == Status.OBJECT_LOST and "(0.00, 0.00, 0.03)" in lost.plan.message
    assert not lost.plan.steps
    assert_plans_from(table.show(at(0.02, -0.13, 25)), at(0.02, -0.13, 25))


@pytest.mark.parametrize("other", [box((0.2, 0.25, 0.2)), can(0.03, 0.12), box((0.04, 0.04, 0.03))])
def test_another_thing_in_its_place_is_not_taken_for_it(other):
    assert Table().show(None, other).plan.status == Status.OBJECT_LOST


def test_a_blank_frame_withdraws_the_plan_and_the_next_resumes():
    table = Table()
    blank = Capture(np.full((48, 64, 3), np.nan), Pose())
    assert table.session.next([blank]).plan.status == Status.INVALID_CAPTURE
    assert_plans_from(table.show(at(0.005)), at(0.005))


def test_the_arm_hides_a_part_and_is_no_obstacle():
    table = Table()
    arm = box((0.2, 0.05, 0.05), x=-0.13, base=0.01), box((0.05, 0.2, 0.05), x=-0.1, y=-0.05, base=0.06)
    assert_plans_from(table.show(at(0.01), *arm), at(0.01))
    assert len(table.session.task.environment) == 1


def test_a_palm_whose_finger_is_not_seen_is_no_obstacle_but_a_tin_as_near_is():
    table = Table()
    table.show(at(0), box((0.06, 0.05, 0.05), x=-0.1, base=0.12), can(0.025, 0.05, x=-0.05, y=-0.14))
    assert not table.is_solid(-0.11, -0.01, 0.15) and table.is_solid(-0.055, -0.145, 0.03)


def test_a_thing_put_in_the_way_blocks_at_once_and_is_forgotten_when_taken_away():
    table, tin = Table(), can(0.03, 0.1, x=0.15)
    at_once = table.show(at(0.01), tin).plan
    assert at_once.status == Status.PATH_BLOCKED and "into the planned path" in at_once.message
    later = table.show(at(0.01), tin).plan
    assert later.status == Status.PATH_BLOCKED and "goal" in later.message
    assert_plans_from(table.show(at(0.01)), at(0.01))
    assert not table.is_solid(0.15, 0, 0.03)


def test_a_thing_beside_the_way_joins_the_environment_and_is_remembered_while_hidden():
    table, tin = Table(), can(0.025, 0.05, x=0.1, y=0.11)
    assert table.show(at(0), tin).is_runnable and table.is_solid(0.095, 0.105, 0.03)
    screen = box((0.01, 0.12, 0.16), x=0.03, y=0.125)
    table.show(at(0), screen, tin)
    table.show(at(0), screen, tin)
    assert table.is_solid(0.095, 0.105, 0.03)


def test_the_contact_is_kept_while_it_serves_and_changed_after_an_overshoot():
    table = Table(goal=at(0.04), manipulator=Manipulator(radius=0.008))

    def touches(plan):
        return plan.steps[0].pose.inverse().apply(plan.steps[0].manipulator_contacts.positions)

    kept = table.show(at(0.02)).plan
    assert not kept.contact_changed and touches(kept) == pytest.approx(touches(table.first.plan))
    changed = table.show(at(0.055)).plan
    assert changed.contact_changed and changed.steps[1].fingertip.force[0] < 0
    assert not table.show(at(0.055)).plan.contact_changed


def test_given_contacts_come_first_and_are_also_given_up_when_they_cannot_serve():
    table = Table(goal=at(0.02))
    kept = table.show(at(0.005)).plan
    assert not kept.contact_changed
    assert [c.position for c in kept.steps[0].contacts_in_object_frame()] == [
        pytest.approx(c.position, abs=1e-6) for c in PATCH.contacts
    ]
    assert table.show(at(0.035)).plan.contact_changed


def test_a_contact_that_keeps_straying_is_doubted_and_one_bump_is_forgiven():
    plan, drift = Table().first.plan, DriftMonitor(CARTON.vertices)

    def verdicts(*moves):
        for x, y in moves:
            drift.expect(plan)
            yield drift.keeps_straying(at(x, y))

    along, aside = (0.02, 0.002), (0.02, 0.02)
    assert not any(verdicts(along, aside, aside, along, (0.003, 0.003), aside, along))
    assert list(verdicts(aside, aside, aside, aside)) == [False, False, True, False]


def test_an_object_that_moved_and_then_stopped_is_stuck_once():
    drift = DriftMonitor(CARTON.vertices)
    assert not any(drift.is_stuck(at(0), stamp) for stamp in (0, 60))  # the robot has not begun
    assert not any(drift.is_stuck(at(0.002 * i), 60 + i / 2) for i in range(11))  # slow, but moving
    assert [drift.is_stuck(at(0.02), stamp) for stamp in (66, 67.5, 90)] == [False, True, False]


def test_a_can_is_believed_to_turn_as_planned_and_not_with_the_noise():
    table = Table(body=CAN, goal=at(0.1, 0.027, 30), manipulator=Manipulator(radius=0.008))
    for _ in range(3):
        assert_plans_from(update := table.show(at(0)), at(0))
    planned = update.plan.steps[2].pose
    assert np.degrees(planned.rotation.magnitude()) > 3
    assert_plans_from(table.show(Pose(planned.position)), planned)


@pytest.mark.parametrize(
    ("mesh", "count"), [(CARTON, 0), (CAN, 1), (Mesh.hull(Mesh.box((1, 1, 1)).sample(500)[1] * [1, 2, 3]), 0)]
)
def test_only_round_shapes_hide_a_motion(mesh, count):
    symmetries = TrackedSurface(Shape.from_mesh(mesh)).symmetries
    assert symmetries.shape == (6, count)
    assert np.abs(symmetries[5]) == pytest.approx([1] * count, abs=0.01)


def test_an_empty_first_view_is_refused():
    request = request_for(CARTON.transformed(at(0)), view([TABLE]))
    with pytest.raises(StocsError) as refusal:
        LiveSession(request, PlannerSettings(), PerceptionSettings(), UNHURRIED)
    assert refusal.value.status == Status.OBJECT_NOT_FOUND


def test_patience_runs_from_the_first_failure_and_restarts_with_each_plan():
    good, lost = Update(Plan(Status.SUCCESS)), Update(Plan(Status.OBJECT_LOST, "gone"))
    assert PlanWatchdog(5).ending(lost, 0) is lost.plan
    patience = PlanWatchdog(5)
    for update, now in (good, 0), (lost, 10), (lost, 14), (good, 14.5), (lost, 15), (lost, 19.9):
        assert patience.ending(update, now) is None
    ending = patience.ending(lost, 20)
    assert ending.status == Status.OBJECT_LOST and ending.message == "gone; gave up after 5 s without a plan"


def test_one_late_plan_is_a_timeout_and_the_next_search_gets_longer():
    table = Table(live=LiveSettings(replan_time_limit=0.001, patience=60))
    assert table.show(at(0.01)).stage == "timeout"
    assert_plans_from(table.show(at(0.01)), at(0.01))
