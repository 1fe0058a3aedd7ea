"""`stocs simulate`."""

from __future__ import annotations

import json
import math
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from stocs_ros.cli import common
from stocs_ros.errors import StocsError

if TYPE_CHECKING:
    from stocs_ros.planner.task import Task
    from stocs_ros.simulation.execution import Execution


@click.command()
@click.argument("task", type=common.PATH)
@click.option("-o", "--output", type=common.PATH, metavar="RESULT.json", help="Where to write the errors.")
@click.option("--animation", type=common.PATH, metavar="FILE.gif", help="Where to write an animation.")
@click.option("--true-friction", type=float, metavar="MU", help="Between the simulated object and the environment.")
@click.option("--true-finger-friction", type=float, metavar="MU", help="Between the simulated object and the finger.")
@click.option("--true-mass", type=float, metavar="KG", help="Of the simulated object.")
@click.option("--true-center-of-mass", type=float, nargs=3, metavar="X Y Z", help="In the object frame.")
@common.settings_options
def simulate(
    task: Path,
    output: Path | None,
    animation: Path | None,
    true_friction: float | None,
    true_finger_friction: float | None,
    true_mass: float | None,
    true_center_of_mass: Any,
    solver: str | None,
    time_limit: float | None,
    assignments: list[str],
) -> None:
    """Plan a task file, run the plan in MuJoCo, and report where the object ends.

    The planner is not told of the --true options.
    """
    from stocs_ros.files.task_file import read_request
    from stocs_ros.pipeline import BAD_INPUT, solve
    from stocs_ros.report.animation import check_animation_name, save_animation
    from stocs_ros.simulation.execution import execute
    from stocs_ros.simulation.world import Truth, require_mujoco

    settings = common.read_settings(solver, time_limit, assignments)
    truth = Truth(true_friction, true_finger_friction, true_mass, true_center_of_mass)
    require_mujoco()
    for path in output, animation:
        common.check_output(path, task)
    if animation:
        check_animation_name(animation)

    with common.status_line("reading") as show:
        with common.cancel_on_interrupt() as cancel:
            outcome = solve(read_request(task), *settings, lambda p: show(common.describe_progress(p)), cancel)
        plan = outcome.plan
        if plan.status in BAD_INPUT:
            raise StocsError(plan.status, f"{task}: {plan.message}")
        result: dict[str, Any] = {"status": plan.status, "message": plan.message}
        if plan.success and outcome.task:
            show("simulating")
            execution = execute(outcome.task, plan, truth)
            result |= _ending(outcome.task, execution)
            errors = execution.error_from(plan.steps[-1].pose)
            result["position_error_to_plan"], result["orientation_error_to_plan"] = errors
            if animation:
                show("drawing")
                save_animation(outcome.task, execution, animation)
    _finish(result, output)


def _ending(task: Task, execution: Execution) -> dict[str, Any]:
    last, (distance, angle) = execution.snapshots[-1], execution.error_from(task.goal.pose)
    return {
        "position_error": distance,
        "orientation_error": angle,
        "in_goal_region": task.goal.excess(last.pose) <= 0,
        "final_pose": last.pose,
        "simulated_time": last.time,
    }


def _finish(result: dict[str, Any], output: Path | None) -> None:
    from stocs_ros.files.atomic import write_atomically
    from stocs_ros.files.plain import plain

    if output:
        write_atomically(output, json.dumps(plain(result), indent=2) + "\n")
    click.echo(f"{result['status']}: {result['message']}" if result["message"] else result["status"])
    for name, suffix in ("From goal", ""), ("From plan", "_to_plan"):
        if f"position_error{suffix}" in result:
            distance, angle = result[f"position_error{suffix}"], result[f"orientation_error{suffix}"]
            click.echo(f"  {name:<13}{1e3 * distance:.1f} mm, {math.degrees(angle):.1f} degrees")
    if output:
        click.echo(f"  {'Result file':<13}{output}")
    sys.exit(common.exit_status(result["status"]))
