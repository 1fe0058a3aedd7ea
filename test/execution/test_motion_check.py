"""The check before and during a motion, on frames of a simulated camera. The stroke is written out and not planned."""

from dataclasses import replace

import numpy as np
import pytest
from scripted_strokes import box_task, straight_push

from stocs_ros import Manipulator, Pose
from stocs_ros.errors import Status, StocsError
from stocs_ros.execution.cell_driver import CellDriver
from stocs_ros.execution.motion_check import MotionHaltedError
from stocs_ros.execution.settings import MoveSettings
from stocs_ros.geometry.mesh import Mesh
from stocs_ros.perception.settings import PerceptionSettings
from stocs_ros.perception.tracking.estimator import Estimator
from stocs_ros.robot.tool import with_robot_tool
from stocs_ros.simulation.arm_cell import ArmCell, MountedCamera
from stocs_ros.simulation.camera import DepthCamera, look_at

pytest.importorskip("mujoco")

TASK = with_robot_tool(box_task(with_arm=True, manipulator=Manipulator()))
STROKE = straight_push(TASK)
CAMERA = DepthCamera(look_at((0.45, 0.7, 0.55), (0.42, 0, 0.15)), 320, 240)
FINGER = (
    '<link name="finger"><collision><geometry><box size="0.02 0.02 0.02"/></geometry></collision></link>'
    '<joint name="jaw" type="prismatic"><parent link="flange"/><child link="finger"/>'
    '<limit lower="0" upper="0.04"/></joint></robot>'
)


class FlawedCell(ArmCell):
    """`error` moves the camera's believed pose, and `extra` joints are reported besides the arm's."""

    def __init__(self, error=(0, 0, 0)):
        super().__init__(TASK, cameras=[MountedCamera(CAMERA)])
        self.error, self.extra, self.sent = Pose(error), {}, 0

    def put(self, position, size):
        camera = self.cameras[0].camera
        fixtures = [*camera.fixtures, Mesh.box(size).transformed(Pose(position))]
        self.cameras = [MountedCamera(replace(camera, fixtures=fixtures))]

    def capture(self):
        (frame,) = super().capture()
        return [replace(frame, capture=replace(frame.capture, camera=self.error @ frame.capture.camera))]

    def joints(self):
        return super().joints() | self.extra

    def send(self, trajectory):
        self.sent += 1
        super().send(trajectory)


def drive(cell, robot=TASK.robot):
    """A driver that has had its first look."""
    request = replace(cell.request(), robot=robot)
    driver = CellDriver(cell, request, MoveSettings(), lambda: False)
    driver.check.belief = Estimator(replace(request, captures=tuple(driver.captures(2))), PerceptionSettings())
    return driver


def start(driver):
    driver.start(STROKE.joint_trajectory, STROKE.object_path)


def test_a_rough_calibration_and_a_new_thing_beside_the_way_stop_nothing():
    cell = FlawedCell((0.005, -0.005, 0.005))
    driver = drive(cell)
    cell.put((0.37, 0.09, 0.05), (0.06, 0.06, 0.1))
    start(driver)
    driver.finish()
    assert list(cell.joints().values()) == pytest.approx(STROKE.joint_trajectory.positions[-1], abs=0.01)


@pytest.mark.parametrize(
    ("position", "size"),
    [
        ((0.36, 0, 0.05), (0.04, 0.06, 0.1)),
        ((0.39, 0.03, 0.2), (0.02, 0.2, 0.02)),
        ((0.55, 0, 0.03), (0.04, 0.1, 0.06)),
    ],
    ids=["where the tool comes down", "in mid-air", "on the object's goal"],
)
def test_no_motion_is_sent_through_a_thing_that_came_after_the_look(position, size):
    cell = FlawedCell()
    driver = drive(cell)
    cell.put(position, size)
    with pytest.raises(MotionHaltedError) as halt:
        start(driver)
    assert halt.value.status == Status.PATH_BLOCKED and not cell.sent
    assert (np.abs(halt.value.place - position) < np.array(size) / 2 + 0.005).all()


def test_a_thing_that_enters_the_rest_of_the_way_stops_the_arm_short_of_it():
    cell = FlawedCell()
    driver = drive(cell)
    start(driver)
    driver.captures(2)
    cell.put((0.36, 0, 0.03), (0.04, 0.06, 0.06))
    with pytest.raises(MotionHaltedError, match="in the way"):
        driver.finish()
    assert not cell.is_moving() and cell.recording().snapshots[-1].balls[:, 2].min() > 0.1


@pytest.mark.parametrize(
    ("error", "words"),
    [
        ((0, 0, -0.025), "at least 2[0-5] mm"),
        ((0.03, 0, 0), "at least (2[5-9]|30) mm"),
        ((0, -0.03, 0), "at least (1[6-9]|2[0-9]) mm"),  # away from the camera, where the thick links hide it
        ((0, 0.08, 0), "at least [5-8][0-9] mm"),
        ((0, 0, 0.04), "empty space"),  # the rod seems drawn into the wrist
        ((-0.3, 0, 0), "empty space"),
    ],
)
def test_an_arm_that_is_seen_off_its_model_does_not_move(error, words):
    cell = FlawedCell(error)
    cell.put((0.45, -0.5, 0.5), (3, 0.02, 1))  # a backdrop, without which empty space gives no reading
    with pytest.raises(StocsError, match=f"{words}.*calibration") as refusal:
        CellDriver(cell, cell.request(), MoveSettings(), lambda: False).require_arm_in_place()
    assert refusal.value.status == Status.ARM_DISPLACED


def test_a_small_offset_is_too_much_for_a_tool_that_passes_close_over_the_table():
    cell = FlawedCell((0, 0, -0.014))
    driver = drive(cell)
    low = straight_push(TASK, Pose((0.45, 0, 0.03 - 0.014 - 0.005)))  # 5 mm over the table as it is seen
    with pytest.raises(StocsError, match="into the support"):
        driver.start(low.joint_trajectory)


def test_a_finger_must_stay_where_the_plans_have_it():
    cell, robot = FlawedCell(), replace(TASK.robot, urdf=TASK.robot.urdf.replace("</robot>", FINGER))
    driver = drive(cell, replace(robot, joints=robot.joints | {"jaw": 0.0}))
    cell.extra = {"jaw": 0.02}
    with pytest.raises(StocsError, match=r"jaw has moved from 0\.000 to 0\.020"):
        start(driver)
    assert not cell.sent


def test_no_motion_is_sent_on_blank_frames():
    cell = FlawedCell()
    driver = drive(cell)
    cell.cameras = [MountedCamera(replace(CAMERA, pose=look_at((0.45, 0.7, 0.55), (0.45, 2, 2))))]
    with pytest.raises(StocsError, match="show nothing"):
        start(driver)
    assert not cell.sent
