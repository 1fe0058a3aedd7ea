"""`stocs send`."""

from dataclasses import replace
from pathlib import Path

import click

from stocs_ros.cli import common
from stocs_ros.cli.ros_command import RosCommand
from stocs_ros.errors import StocsError
from stocs_ros.ros.environment import prepare_ros


@click.command(cls=RosCommand)
@click.argument("task", type=common.PATH)
@click.option("-o", "--output", type=common.PATH, metavar="PLAN.json", help="Where to write the plan.")
@click.option("--solver", metavar="NAME", help="snopt or sqp. Default: the node's.")
@click.option("--time-limit", type=float, metavar="SECONDS", help="Give up after this. Default: the node's.")
@click.option("--frame", default="world", metavar="NAME", show_default=True, help="The node's planning_frame.")
@click.option(
    "--wait", type=click.FloatRange(0), default=60, metavar="SECONDS", show_default=True, help="To wait for the node."
)
def send(
    task: Path,
    output: Path | None,
    solver: str | None,
    time_limit: float | None,
    frame: str,
    wait: float,
    ros_arguments: list[str],
) -> None:
    """Plan a task file through a running node.

    Its captures are published as a camera would publish them. Ctrl-C cancels the goal.
    """
    common.read_settings(solver, time_limit)
    common.check_output(output, task)
    prepare_ros()
    from stocs_ros import pipeline
    from stocs_ros.files.task_file import read_request
    from stocs_ros.planner.result import Plan
    from stocs_ros.ros.client import PlannerClient
    from stocs_ros.ros.goal_writer import goal_message
    from stocs_ros.ros.session import ros_session

    with ros_session(ros_arguments), common.status_line("reading") as show:
        client = PlannerClient()  # first, so that discovery runs while the files are read
        try:
            request = read_request(task)
            if request.shape is None and not request.captures:
                pipeline.prepare(request)  # refuses what the node would take as a goal for its own cameras
        except StocsError as error:
            common.finish(Plan(error.status, error.message), output)
        goal = goal_message(request)
        goal.cameras, goal.frames = client.publish(request.captures, frame), 1
        goal.solver, goal.time_limit = solver or "", time_limit or 0.0
        with common.cancel_on_interrupt() as cancel:
            plan = client.plan(goal, wait, lambda progress: show(common.describe_progress(progress)), cancel).plan
    if plan.status in pipeline.BAD_INPUT:
        plan = replace(plan, message=f"{task}: {plan.message}")
    common.finish(plan, output)
