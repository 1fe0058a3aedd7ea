"""`stocs show`."""

from pathlib import Path

import click

from stocs_ros.cli import common
from stocs_ros.errors import StocsError

GOAL_SLACK = 1e-3  # m or rad


@click.command()
@click.argument("task", type=common.PATH)
@click.argument("plan", type=common.PATH)
@click.option(
    "-o", "--output", type=common.OUTPUT_FILE, metavar="PAGE.html", help="The page. Default: PLAN with .html."
)
@click.option(
    "--image", type=common.OUTPUT_FILE, metavar="STILL.png", help="The still image. Default: the page with .png."
)
@common.set_option
def show(task: Path, plan: Path, output: Path | None, image: Path | None, assignments: list[str]) -> None:
    """Draw a plan, as one self-contained web page and a still image."""
    perception = common.read_settings(assignments=assignments)[1]
    with common.status_line("drawing"):
        from stocs_ros.files.plan_file import load_plan
        from stocs_ros.files.task_file import read_request
        from stocs_ros.model.request import Request
        from stocs_ros.model.task import Task
        from stocs_ros.pipeline import prepare
        from stocs_ros.report.page import save_page
        from stocs_ros.report.still import FORMATS, save_still

        result = load_plan(plan)
        request = read_request(task, needs_goal=not result.strokes)  # a prediction has no goal
        page = output or plan.with_suffix(".html")
        common.check_output(page, task, plan)
        if page.suffix.lower() in FORMATS:
            page, image = page.with_suffix(".html"), image or page
        image = image or page.with_suffix(".png")
        common.check_output(image, task, plan)
        try:
            shown: Task | Request = prepare(request, perception)[0]
        except StocsError:
            if result.steps or result.strokes:
                raise
            shown = request  # the plan failed the same way, and what the camera saw may show why
        save_still(shown, result, image)
        save_page(shown, result, page, title=task.stem)
    has_goal = request.goal is not request.start
    if result.success and has_goal and request.goal.excess(result.end or request.start.pose) > GOAL_SLACK:
        click.echo(f"Warning: {plan} does not end at the goal of {task}; was it made for another task?", err=True)
    click.echo(f"Wrote {page} and {image}")
