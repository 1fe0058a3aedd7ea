"""`stocs predict`."""

import time
from dataclasses import replace
from pathlib import Path

import click

from stocs_ros.cli import common
from stocs_ros.errors import StocsError


@click.command()
@click.argument("task", type=common.PATH)
@click.argument("plan", type=common.PATH)
@click.option("-o", "--output", type=common.OUTPUT_FILE, metavar="OUT.json", help="Where to write the strokes.")
@common.set_option
def predict(task: Path, plan: Path, output: Path | None, assignments: list[str]) -> None:
    """Predict where each stroke's tool trajectory leaves the object, and how sure that is."""
    began = time.perf_counter()
    perception = common.read_settings(assignments=assignments)[1]
    common.check_output(output, task, plan)
    with common.status_line("predicting"):
        from stocs_ros.files.plan_file import load_tool_trajectories
        from stocs_ros.files.task_file import read_request
        from stocs_ros.model.plan import Plan
        from stocs_ros.pipeline import prepare
        from stocs_ros.planning import predictor

        trajectories, request = load_tool_trajectories(plan), read_request(task, needs_goal=False)
        try:
            result = predictor.predict(prepare(request, perception)[0], trajectories)
        except StocsError as error:
            result = Plan(error.status, error.message)
    setup_time = time.perf_counter() - began - result.stats.solve_time
    common.finish(replace(result, stats=replace(result.stats, setup_time=setup_time)), output)
