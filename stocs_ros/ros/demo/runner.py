"""The demo's camera and client, and the running of its parts as processes."""

import os
import signal
import subprocess
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import cycle

import rclpy
from rclpy.qos import qos_profile_sensor_data

from stocs_ros.model.plan import CancelCheck, ProgressCallback
from stocs_ros.ros.client import Answer, PlannerClient
from stocs_ros.ros.conversions.goal_writer import goal_message
from stocs_ros.ros.demo import demo_scene
from stocs_ros.ros.sensors.camera_driver import CameraDriver
from stocs_ros.ros.session import SIGNAL_LATENCY, ros_session, stop_on_signals
from stocs_ros.ros.workers.lifetime import end_with

CAMERA_RATE = 15.0  # Hz
DISTINCT_FRAMES = 3
START_LIMIT = 120.0  # s for the node, and again for the camera, to come up on a busy machine
STOP_LIMIT = 5.0  # s for a part to end after SIGTERM


def run_camera(ros_arguments: Sequence[str] = ()) -> None:
    """Stream noisy views of the scene on `points`, best-effort as real drivers do, until SIGINT or SIGTERM."""
    stop, camera, meshes = stop_on_signals(), demo_scene.CAMERA, demo_scene.meshes()
    views = [camera.capture(meshes, seed).points.astype("f4") for seed in range(DISTINCT_FRAMES)]
    with ros_session(ros_arguments):
        node = rclpy.create_node("stocs_demo_camera")
        world = node.declare_parameter("planning_frame", "world").value
        driver = CameraDriver(node, "points", qos_profile_sensor_data, "demo_camera_optical", world, camera.pose)
        clouds = cycle([driver.cloud(points) for points in views])
        node.create_timer(1 / CAMERA_RATE, lambda: driver.publish(next(clouds)))
        while not stop.is_set():
            rclpy.spin_once(node, timeout_sec=SIGNAL_LATENCY)


def run_client(progress: ProgressCallback, cancel: CancelCheck, ros_arguments: Sequence[str] = ()) -> Answer:
    """Send the demo's goal, which has no geometry: the node must find the carton with its own camera."""
    with ros_session(ros_arguments):
        return PlannerClient().plan(goal_message(demo_scene.request()), START_LIMIT, progress, cancel)


@contextmanager
def running(*arguments: str) -> Iterator[subprocess.Popen[bytes]]:
    """A `stocs` command in a process that does not outlive the block, nor this process if that is killed."""
    parent = os.getpid()
    process = subprocess.Popen(
        [sys.executable, "-P", "-m", "stocs_ros.cli", *arguments],
        stdin=subprocess.DEVNULL,
        start_new_session=True,
        preexec_fn=lambda: end_with(parent, signal.SIGTERM),
    )
    try:
        yield process
    finally:
        process.terminate()
        try:
            process.wait(STOP_LIMIT)
        except subprocess.TimeoutExpired:
            process.kill()
            process.wait()
