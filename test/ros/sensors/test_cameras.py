"""What real drivers publish, and what the node makes of it."""

import array
import secrets
from copy import deepcopy
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from diagnostic_msgs.msg import DiagnosticStatus
from geometry_msgs.msg import TransformStamped
from rclpy.qos import QoSProfile, qos_profile_sensor_data
from rclpy.serialization import serialize_message
from rclpy.time import Time
from ros_rig import Code, push
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import CameraInfo, Image, PointCloud2
from std_msgs.msg import Header, String
from tf2_msgs.msg import TFMessage

from stocs_msgs.action import PlanManipulation
from stocs_ros import pipeline
from stocs_ros.files.task_file import read_request
from stocs_ros.geometry.pose import Pose
from stocs_ros.perception.capture.decode import decode_cloud
from stocs_ros.ros.conversions.messages import (
    cloud_message,
    mask_message,
    point_message,
    read_vector,
    transform_message,
)
from stocs_ros.ros.demo import demo_scene
from stocs_ros.ros.sensors.camera_driver import CameraDriver
from stocs_ros.ros.sensors.raw_frame import RawFrame
from stocs_ros.ros.session import LATCHED
from stocs_ros.simulation.camera import look_at
from stocs_ros.stocs.settings import PlannerSettings

RELIABLE, BEST_EFFORT = QoSProfile(depth=1), qos_profile_sensor_data
CAMERA = replace(demo_scene.CAMERA, width=320, height=240)


@cache
def view(camera=CAMERA, seed=0):
    return camera.capture(demo_scene.meshes(), seed).points.astype("f4")


def unique(stem):
    return f"{stem}_{secrets.token_hex(3)}"


def carton(*cameras, **fields):
    return push(replace(demo_scene.request(), steps=4), cameras=list(cameras), **fields)


def mounted(rig, qos=RELIABLE, camera=CAMERA):
    name = unique("camera")
    return CameraDriver(rig.node, f"{name}/points", qos, name, "world", camera.pose)


def stream(rig, qos=RELIABLE, camera=CAMERA):
    driver, seeds = mounted(rig, qos, camera), iter(range(10**6))
    rig.node.create_timer(0.2, lambda: driver.publish(driver.cloud(view(camera, next(seeds) % 3))))
    return driver.topic


def latch(rig, message, topic=None):
    publisher = rig.node.create_publisher(type(message), topic or unique("points"), LATCHED)
    publisher.publish(message)
    return publisher.topic_name


def now(rig, offset=0.0):
    return Time(nanoseconds=rig.node.get_clock().now().nanoseconds + int(1e9 * offset)).to_msg()


@pytest.fixture
def saved(rig, change, tmp_path):
    """The request that the node made of a goal that must succeed."""
    change("save_directory", str(tmp_path))

    def saved(goal):
        result = goal.result if hasattr(goal, "result") else rig.ask(goal)
        assert result.code == Code.SUCCESS, result.message
        return read_request(result.task_file)

    return saved


def test_two_poses_are_enough(rig, change):
    change("cameras", [topic := stream(rig, BEST_EFFORT)])
    change("planner.time_limit", 120)
    goal = PlanManipulation.Goal()
    goal.start.pose.position, goal.goal.pose.position = point_message((0.42, 0, 0.05)), point_message((0.47, 0, 0.05))
    result = rig.ask(goal)
    assert result.code == Code.SUCCESS, result.message
    assert result.plan.steps[-1].fingertip_wrench.force.x > 0

    def published(part):
        cloud = rig.receive(PointCloud2, f"stocs_planner/{part}", lambda cloud: cloud.header == result.plan.header)
        return decode_cloud(cloud)[0]

    for part in "object_seen", "object_completed":
        assert (np.abs(published(part) - demo_scene.START.position) < demo_scene.CARTON / 2 + 0.02).all()
    assert np.median(published("environment")[:, 2]) == pytest.approx(0, abs=0.003)
    status, values = rig.diagnosis(topic, lambda status: float(status.values[0].value) > 0)
    assert status.level == DiagnosticStatus.OK and float(values["age"]) >= 0


@pytest.mark.parametrize("qos", [RELIABLE, BEST_EFFORT], ids=["reliable", "best_effort"])
def test_1280_by_720_clouds_arrive_from_either_kind_of_camera(rig, saved, qos):
    large = replace(CAMERA, width=1280, height=720)
    driver = mounted(rig, qos, large)
    cloud = driver.cloud(view(large))
    rig.node.create_timer(0.5, lambda: driver.publish(cloud))
    (capture,) = saved(carton(driver.topic)).captures
    np.testing.assert_array_equal(capture.points, view(large))


def test_a_camera_may_come_back_with_another_reliability(rig, change):
    change("cameras", [topic := unique("points")])
    for qos in RELIABLE, BEST_EFFORT:
        header = Header(frame_id="world", stamp=now(rig))
        publisher = rig.node.create_publisher(PointCloud2, topic, qos)
        timer = rig.node.create_timer(0.1, lambda p=publisher, h=header: p.publish(cloud_message(np.ones((1, 3)), h)))
        rig.until(lambda h=header: rig.ask(carton()).plan.header.stamp == h.stamp)
        rig.node.destroy_timer(timer)
        rig.node.destroy_publisher(publisher)


def test_a_depth_image_and_its_camera_info_make_the_same_points(rig, change, saved):
    driver, lens = mounted(rig), CAMERA.intrinsics
    header = Header(frame_id=driver.cloud(view()).header.frame_id, stamp=now(rig))
    millimetres = np.nan_to_num(np.round(1000 * view()[..., 2])).astype("<u2")
    data = array.array("B", millimetres.tobytes())
    folder = unique("depth")
    topic = latch(
        rig, Image(header=header, width=320, height=240, encoding="16UC1", step=640, data=data), f"{folder}/image"
    )

    change("camera_timeout", 0.5)
    rig.until(lambda: f"no CameraInfo on {rig.namespace}/{folder}/camera_info" in rig.ask(carton(topic)).message)
    change("camera_timeout", 120)
    k = np.array([lens["fx"], 0, lens["cx"], 0, lens["fy"], lens["cy"], 0, 0, 1])
    latch(rig, CameraInfo(header=header, width=320, height=240, k=k), f"{folder}/camera_info")
    np.testing.assert_allclose(saved(carton(topic)).captures[0].points, view(), atol=0.0006)


def test_several_frames_of_several_cameras_are_used_and_replay_offline(rig, saved):
    behind = replace(CAMERA, pose=look_at((0.9, 0.3, 0.55), (0.5, 0, 0)))
    sent = rig.send(carton(stream(rig), stream(rig, BEST_EFFORT, behind), frames=2))
    request = saved(sent)
    eyes = [capture.camera.position for capture in request.captures]
    np.testing.assert_allclose(eyes, [camera.pose.position for camera in (CAMERA, CAMERA, behind, behind)])
    replayed = pipeline.solve(request, PlannerSettings(solver="sqp", time_limit=120)).plan
    for online, offline in zip(sent.result.plan.steps, replayed.steps, strict=True):
        assert read_vector(online.fingertip_wrench.force) == pytest.approx(offline.fingertip.force, abs=1e-6)


def test_a_cloud_stamped_after_the_latest_transform_waits_for_the_next(rig, saved):
    frame, moment = unique("wrist"), rig.node.get_clock().now().nanoseconds
    transforms = rig.node.create_publisher(TFMessage, "/tf", 10)
    rig.until(transforms.get_subscription_count)

    def move(offset, shift):
        header = Header(frame_id="world", stamp=Time(nanoseconds=moment + int(1e9 * offset)).to_msg())
        transform = transform_message(Pose((shift, 0, 0)) @ CAMERA.pose)
        transforms.publish(
            TFMessage(transforms=[TransformStamped(header=header, child_frame_id=frame, transform=transform)])
        )

    rig.node.create_timer(0.1, lambda: move(-0.035, -0.035))
    header = Header(frame_id=frame, stamp=Time(nanoseconds=moment).to_msg())
    sent = rig.send(carton(latch(rig, cloud_message(view(), header)))).reach("waiting for a transform")
    rig.node.create_timer(0.3, lambda: (move(-0.035, -0.035), move(0.065, 0.065)))
    assert saved(sent).captures[0].camera.position == pytest.approx(CAMERA.pose.position, abs=1e-5)
    assert sent.result.plan.header.stamp == header.stamp


def test_a_camera_frame_that_tf_does_not_know_is_named(rig, change):
    change("transform_timeout", 0.1)
    result = rig.ask(carton(latch(rig, cloud_message(view(), Header(frame_id="loose_camera", stamp=now(rig))))))
    assert result.code == Code.NO_TRANSFORM and "loose_camera" in result.message


def test_a_topic_without_frames_is_named_with_what_was_seen_on_it(rig, change):
    change("camera_timeout", 0.3)
    chatter, silent = latch(rig, String()), mounted(rig, BEST_EFFORT).topic
    for topic, seen in ("/absent", "no publisher"), (chatter, "std_msgs/msg/String"), (silent, "1 best-effort"):
        result = rig.until(lambda t=topic, s=seen: s in (result := rig.ask(carton(t))).message and result)
        assert result.code == Code.NO_CLOUD and topic in result.message


def stale_result(rig, change, topic):
    change("cameras", [topic])
    change("camera_timeout", 0.1)
    rig.diagnosis(topic, lambda status: status.level == DiagnosticStatus.STALE)
    result = rig.ask(carton())
    assert result.code == Code.STALE_CLOUD and topic in result.message
    return result


def test_an_old_last_frame_is_named_with_its_age(rig, change):
    stamp = now(rig, -1000)
    message = stale_result(
        rig, change, latch(rig, cloud_message(view(), Header(frame_id="world", stamp=stamp)))
    ).message
    assert " s old" in message and f"stamped {stamp.sec}." in message


def test_simulated_time_is_followed_and_wall_clock_stamps_are_named(rig, change):
    clock = rig.node.create_publisher(Clock, "/clock", 1)
    rig.node.create_timer(0.05, lambda: clock.publish(Clock(clock=Time(seconds=42).to_msg())))
    change("use_sim_time", True)
    rig.until(lambda: rig.ask(push(dynamics="none")).plan.header.stamp.sec == 42)
    driver = mounted(rig)
    cloud = driver.cloud(view())
    cloud.header.stamp = Time(seconds=41.5).to_msg()
    result = rig.ask(carton(latch(rig, cloud)))
    assert result.code == Code.SUCCESS and result.plan.header.stamp == cloud.header.stamp

    cloud.header.stamp = now(rig)
    message = stale_result(rig, change, latch(rig, cloud)).message
    assert f"stamped {cloud.header.stamp.sec}." in message and "reads 42.000 s" in message


def test_a_malformed_cloud_and_an_empty_spot_have_their_own_codes(rig):
    driver = mounted(rig)
    short = driver.cloud(view())
    short.data = short.data[:1000]
    result = rig.ask(carton(topic := latch(rig, short)))
    assert result.code == Code.INVALID_CAPTURE and topic in result.message and "shorter" in result.message

    elsewhere = carton(latch(rig, driver.cloud(view())))
    elsewhere.start.pose.position = point_message((0.85, 0.25, 0.02))
    assert rig.ask(elsewhere).code == Code.OBJECT_NOT_FOUND


def test_a_late_mask_is_matched_to_its_own_frame_and_colour_comes_along(rig, change):
    change("cameras", [topic := f"{unique('camera')}/points"])
    change("masks", [mask_topic := unique("mask")])
    driver = CameraDriver(rig.node, topic, RELIABLE, unique("optical"), "world", CAMERA.pose)
    cloud, headers = driver.cloud(view(), np.full((240, 320, 3), (200, 100, 50), np.uint8)), []
    rig.node.create_timer(0.1, lambda: (driver.publish(cloud), headers.append(deepcopy(cloud.header))))
    change("camera_timeout", 0.2)
    rig.until(lambda: f"no mask has arrived on {rig.namespace}/{mask_topic}" in rig.ask(carton()).message)

    headers.clear()
    rig.until(lambda: len(headers) > 8)
    early, masks = headers[2], rig.node.create_publisher(Image, mask_topic, LATCHED)
    offsets = np.abs(CAMERA.pose.apply(view()) - demo_scene.START.position)
    on_carton = (offsets < demo_scene.CARTON / 2 + 0.003).all(axis=-1)

    def result_for(mask, header, words):
        masks.publish(mask_message(mask, header))
        return rig.until(lambda: words in (result := rig.ask(carton())).message and result)

    old = result_for(on_carton, Header(stamp=now(rig, -60)), "mask_tolerance")
    assert old.code == Code.STALE_CLOUD and mask_topic in old.message
    assert result_for(on_carton[::2, ::2], early, "160 x 120 but the frame is 320 x 240").code == Code.INVALID_CAPTURE
    masks.publish(mask_message(on_carton, early))
    result = rig.until(lambda: (result := rig.ask(carton())).code == Code.SUCCESS and result)
    assert result.plan.header.stamp == early.stamp

    mask = RawFrame.received("mask", serialize_message(mask_message(on_carton, early)), 0)
    capture = replace(RawFrame.received("points", serialize_message(cloud), 0), mask=mask).decode(Pose())
    np.testing.assert_array_equal(capture.mask, on_carton)
    assert (capture.colors == (200, 100, 50)).all()


def test_rviz_is_shown_the_cameras_points_in_the_planning_frame(rig, change):
    change("cameras", [stream(rig)])
    preview = rig.receive(PointCloud2, "stocs_planner/camera_points", qos=BEST_EFFORT)
    assert preview.header.frame_id == "world"
    assert np.median(decode_cloud(preview)[..., 2]) == pytest.approx(0, abs=0.003)
