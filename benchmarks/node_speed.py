"""How long a user waits for the node, and how large its worker grows.

python -m benchmarks.node_speed [TASK_OR_FOLDER... --robot ROBOT.yaml] [--capture TASK] [--solver NAME]

Each task is moved by an executing goal, with a simulated arm and camera that keep to the wall clock in this process.
The node knows no shape. A wait runs from the end of the arm's last motion to the next stroke's arrival at the
controller. Without tasks, the demo's is used. `--capture` is sent by `stocs send`, whose whole process is timed.
"""

import os
import re
import subprocess
import sys
import time
from dataclasses import replace
from pathlib import Path
from typing import Any

import click
import numpy as np
import psutil

from benchmarks.execution import read_arm, task_files
from benchmarks.soak.client import SoakClient
from stocs_ros.files.task_file import read_request
from stocs_ros.pipeline import prepare
from stocs_ros.robot.tool import with_robot_tool
from stocs_ros.ros.conversions.goal_writer import move_goal_message
from stocs_ros.ros.demo import demo_scene
from stocs_ros.ros.demo.arm_demo import demo_cell
from stocs_ros.ros.demo.runner import running
from stocs_ros.ros.demo.simulated_cell import SimulatedCell, SimulatedController
from stocs_ros.ros.environment import config_file, prepare_ros, private_network
from stocs_ros.ros.session import ros_session
from stocs_ros.simulation.arm_cell import ArmCell, MountedCamera

SENDS = 5
FRAME_PERIOD = 1 / 15  # s


class TimedController(SimulatedController):
    """`waits` has the seconds for which the arm had stood when each motion after the first arrived."""

    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self.waits: list[float] = []
        self._ended: float | None = None

    def check(self, goal: Any) -> Any:
        if self._ended is not None:
            self.waits.append(time.monotonic() - self._ended)
        return super().check(goal)

    def end(self, code: int, why: str) -> None:
        self._ended = time.monotonic() if self.active else self._ended
        super().end(code, why)


def stroke_waits(client: SoakClient, world: ArmCell, name: str, solver: str) -> list[float]:
    """Those before each stroke but the first."""
    assert world.task.robot is not None
    cell = SimulatedCell(world, client.executor, False, TimedController, FRAME_PERIOD)
    assert isinstance(cell.controller, TimedController)
    goal = move_goal_message(replace(world.request(), robot=None, max_strokes=world.task.max_strokes or 12))
    goal.execute, goal.free_tool, goal.solver = True, False, solver
    goal.robot.tool_frame, waits = world.task.robot.tool_frame, []
    client.pause(1.0)  # for the node to find this cell's topics
    sent = client.send(goal)
    while not sent.ending.done():
        client.until(lambda: sent.ending.done() or sent.strokes > len(waits) + 1)
        if not sent.ending.done():
            waits.append(cell.controller.waits[-1])
    result = sent.ending.result().result
    print(f"{name}: {result.message}; waits", *(f"{wait:.2f}" for wait in waits), flush=True)
    cell.close()
    return waits


def send_times(capture: Path, solver: str) -> list[float]:
    times = []
    for _ in range(SENDS):
        began = time.monotonic()
        command = [sys.executable, "-m", "stocs_ros.cli", "send", str(capture), "--solver", solver]
        subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
        times.append(time.monotonic() - began)
    return times


def peak_memory(process: psutil.Process) -> float:
    """Resident megabytes."""
    return 1.024e-3 * int(re.findall(r"VmHWM:\s*(\d+)", Path(f"/proc/{process.pid}/status").read_text())[0])


def task_cell(path: Path, robot: Path) -> ArmCell:
    """With the task's usual camera, at the demo's resolution."""
    task = with_robot_tool(replace(prepare(read_request(path))[0], robot=read_arm(robot)))
    pose = ArmCell(task).cameras[0].camera.pose
    return ArmCell(task, cameras=[MountedCamera(replace(demo_scene.ARM_CAMERA, pose=pose))])


@click.command(help=__doc__)
@click.argument("paths", nargs=-1, type=click.Path(exists=True, path_type=Path))
@click.option("--robot", type=click.Path(exists=True, path_type=Path), help="A task's robot entry.")
@click.option("--capture", type=click.Path(exists=True, path_type=Path), help="A task with a scene.")
@click.option("--solver", default="sqp", show_default=True)
def main(paths: tuple[Path, ...], robot: Path | None, capture: Path | None, solver: str) -> None:
    if paths and robot is None:
        raise click.UsageError("tasks need --robot")
    os.environ.update(private_network())
    prepare_ros()
    parameters = ["--params-file", str(config_file("demo_arm.yaml")), "-p", "spare_worker:=false"]
    with running("serve", "--ros-args", *parameters, "--log-level", "warn") as server, ros_session():
        client, waits = SoakClient("node_speed"), []
        if capture:
            print(f"stocs send, median of {SENDS}: {np.median(send_times(capture, solver)):.2f} s")
        for path in task_files(paths) if robot else ():
            waits += stroke_waits(client, task_cell(path, robot), path.stem, solver)
        if not paths:
            waits = stroke_waits(client, demo_cell(), "the demo", solver)
        if waits:
            median, high = np.percentile(waits, [50, 95])
            print(f"At rest to the next stroke, of {len(waits)}: median {median:.2f} s, 95th percentile {high:.2f} s")
        print(f"The worker's peak memory: {peak_memory(psutil.Process(server.pid).children()[0]):.0f} MB")


if __name__ == "__main__":
    main()
