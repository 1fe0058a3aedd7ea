"""`stocs plan`."""

from __future__ import annotations

import time
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import click

from stocs_ros.cli import common
from stocs_ros.errors import BAD_INPUT, StocsError

if TYPE_CHECKING:
    from stocs_ros.model.plan import CancelCheck, Plan, ProgressCallback
    from stocs_ros.perception.settings import PerceptionSettings
    from stocs_ros.stocs.settings import PlannerSettings


@click.command()
@click.argument("task", type=common.PATH)
@click.option("-o", "--output", type=common.OUTPUT_FILE, metavar="PLAN.json", help="Where to write the plan.")
@common.settings_options
def plan(task: Path, output: Path | None, solver: str | None, time_limit: float | None, assignments: list[str]) -> None:
    """Plan a task file in this process, with no ROS."""
    began = time.perf_counter()
    settings = common.read_settings(solver, time_limit, assignments)
    common.check_output(output, task)
    with common.cancel_on_interrupt() as cancel, common.status_line("reading") as show:
        result = plan_file(task, *settings, began, lambda progress: show(common.describe_progress(progress)), cancel)
    common.finish(result, output)


def plan_file(
    task: Path,
    planner: PlannerSettings,
    perception: PerceptionSettings,
    began: float,
    progress: ProgressCallback | None = None,
    cancel: CancelCheck | None = None,
) -> Plan:
    """Read and plan; every failure is a status. `setup_time` runs from `began`, so it includes the imports."""
    from stocs_ros.files.task_file import read_request
    from stocs_ros.model.plan import Plan, Stats

    try:
        request = read_request(task)
    except StocsError as error:
        return Plan(error.status, error.message, stats=Stats(setup_time=time.perf_counter() - began))

    from stocs_ros.pipeline import solve

    result = solve(request, planner, perception, progress, cancel, time.perf_counter() - began).plan
    return replace(result, message=f"{task}: {result.message}") if result.status in BAD_INPUT else result
