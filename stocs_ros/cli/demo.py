"""`stocs demo`."""

from __future__ import annotations

import json
import os
import tempfile
from collections.abc import Callable
from contextlib import nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, NoReturn

import click

from stocs_ros.cli import common
from stocs_ros.cli.ros_command import RosCommand
from stocs_ros.ros.environment import config_file, prepare_ros, private_network

if TYPE_CHECKING:
    from stocs_ros.model.plan import Plan, Progress, ProgressCallback
    from stocs_ros.ros.client import Answer


@click.command(cls=RosCommand)
@click.option(
    "-o", "--output", type=common.PATH, default="out/demo", metavar="DIR", show_default=True, help="For the results."
)
@click.option("--only", type=click.Choice(["camera", "cell", "client"]), help="Run one part, on your own ROS network.")
@click.option("--arm", is_flag=True, help="Have a simulated arm turn a box over and park it. Also writes arm.gif.")
@click.option("--live", is_flag=True, help="Push the carton in MuJoCo, replanning from each frame. Writes live.gif.")
def demo(output: Path, only: str | None, arm: bool, live: bool, ros_arguments: list[str]) -> None:
    """Plan from a simulated depth camera, through the node.

    The node, the camera and a client run as three processes, on a ROS network of their own on this machine.
    Writes plan.json and plan.png. The cell is the simulated arm with its camera, and is part of --arm's client.
    """
    if live and arm:
        raise click.UsageError("give either --live or --arm")
    if live and only in ("camera", "cell"):
        raise click.UsageError("the live demo's camera is part of its client")
    if arm and only == "camera":
        raise click.UsageError("the arm's camera is part of its cell; use --only cell")
    if only is None:
        os.environ.update(private_network())
    prepare_ros()
    if only == "camera":
        from stocs_ros.ros.demo.runner import run_camera

        run_camera(ros_arguments)
        return
    if only == "cell":
        from stocs_ros.ros.demo.arm_demo import demo_cell, run_cell

        run_cell(demo_cell(), ros_arguments)
        return
    if arm:
        _run_arm(output, only is None, ros_arguments)
    if live:
        _run_live(output / "live.gif", only is None, ros_arguments)
    common.check_output(output / "plan.json")
    plan = _ask(ros_arguments).plan if only else _run_all(output / "plan.png", ros_arguments)
    common.finish(plan, output / "plan.json")


def _run_all(picture: Path, ros_arguments: list[str]) -> Plan:
    click.echo("Starting the planner node and a simulated depth camera.")
    from stocs_ros.ros.demo.runner import START_LIMIT, running

    with tempfile.TemporaryDirectory() as saved:
        parameters = ["-p", f"save_directory:={json.dumps(saved)}", "-p", f"camera_timeout:={START_LIMIT}"]
        parameters += ["-p", "spare_worker:=false", "--log-level", "warn"]
        with (
            running("serve", "--ros-args", *parameters, *ros_arguments),
            running("demo", "--only", "camera", *ros_arguments),
        ):
            answer = _ask(ros_arguments)
        if answer.plan.steps and answer.task_file:
            _draw(answer, picture)
    return answer.plan


def _run_arm(output: Path, with_node: bool, ros_arguments: list[str]) -> NoReturn:
    from stocs_ros.ros.demo.runner import running

    animation = output / "arm.gif"
    common.check_output(animation)
    click.echo("Starting the planner node, a simulated arm and a depth camera.")
    parameters = ["--ros-args", "--params-file", str(config_file("demo_arm.yaml")), "-p", "use_sim_time:=true"]
    parameters += ["-p", "spare_worker:=false", "--log-level", "warn", *ros_arguments]
    with running("serve", *parameters) if with_node else nullcontext(), common.cancel_on_interrupt() as cancel:
        from stocs_ros.ros.demo.arm_demo import demo_cell, run_arm_client

        cell = demo_cell()
        click.echo("Sending one goal: lay the box on its side, and park it. The node knows nothing of its shape.")
        ending = run_arm_client(cell, with_node, _stage_printer(lambda: cell.time), cancel, ros_arguments)

    from stocs_ros.files.plan_file import save_plan
    from stocs_ros.report.animation import save_animation
    from stocs_ros.report.facts import offset
    from stocs_ros.report.still import save_still

    recording = cell.recording()
    save_plan(ending, output / "plan.json")
    lines: dict[str, object] = {
        "Strokes": ", ".join(stroke.kind for stroke in ending.strokes),
        "From goal": offset(*recording.error_from(cell.task.goal.pose)),
        "Collision": recording.collision,
        "Plan file": output / "plan.json",
    }
    if ending.strokes:
        save_still(cell.task, ending, output / "plan.png")
        save_animation(cell.task, recording, animation)
        lines |= {"Picture": output / "plan.png", "Animation": animation}
    common.conclude(ending, lines)


def _stage_printer(time: Callable[[], float]) -> ProgressCallback:
    """Prints each new stage, after the simulated time."""
    last = ""

    def show(progress: Progress) -> None:
        nonlocal last
        if progress.stage != last:
            click.echo(f"  {time():4.1f} s  {progress.stage}")
            last = progress.stage

    return show


def _run_live(animation: Path, with_node: bool, ros_arguments: list[str]) -> NoReturn:
    import numpy as np

    from stocs_ros.report.animation import save_animation
    from stocs_ros.report.facts import offset
    from stocs_ros.ros.demo import demo_scene
    from stocs_ros.ros.demo.live_demo import run_live_client
    from stocs_ros.ros.demo.runner import running
    from stocs_ros.simulation.fingertip_cell import FingertipCell
    from stocs_ros.simulation.perturbation import Perturbation

    common.check_output(animation)
    rig = FingertipCell(demo_scene.live_world(), Perturbation(shove=demo_scene.SHOVE), demo_scene.CAMERA.pose)
    click.echo("Pushing a carton in MuJoCo by the node's live plans. Halfway, someone bumps it.")
    parameters = ["--ros-args", "-p", "spare_worker:=false", "--log-level", "warn", *ros_arguments]
    with running("serve", *parameters) if with_node else nullcontext(), common.cancel_on_interrupt() as cancel:
        ending, latencies = run_live_client(rig, _stage_printer(lambda: rig.time), cancel, ros_arguments)
    lines: dict[str, object] = {"From goal": offset(*rig.recording().error_from(rig.task.goal.pose))}
    if len(latencies) > 1:
        median, high = np.percentile(latencies[1:], [50, 95])
        lines["Plans"] = f"{len(latencies)}; frame to plan {median:.2f} s (median), {high:.2f} s (95%)"
        save_animation(rig.task, rig.recording(), animation)
        lines["Animation"] = animation
    common.conclude(ending, lines)


def _ask(ros_arguments: list[str]) -> Answer:
    from stocs_ros.ros.demo.runner import run_client

    def show(progress: Progress) -> None:
        click.echo(f"  {common.describe_progress(progress)}")

    click.echo("Asking for a plan to push the carton on the table and turn it.")
    with common.cancel_on_interrupt() as cancel:
        return run_client(show, cancel, ros_arguments)


def _draw(answer: Answer, picture: Path) -> None:
    """The node saved the frame that it used, and perception is repeatable, so this is the scene it believed."""
    from stocs_ros.files.task_file import read_request
    from stocs_ros.pipeline import prepare
    from stocs_ros.report.still import save_still

    save_still(prepare(read_request(answer.task_file))[0], answer.plan, picture)
    click.echo(f"Drew the plan in {picture}")
