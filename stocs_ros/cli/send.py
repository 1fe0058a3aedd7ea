"""`stocs send`."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import click

from stocs_ros.cli import common
from stocs_ros.cli.ros_command import RosCommand
from stocs_ros.errors import BAD_INPUT, InvalidInputError, StocsError
from stocs_ros.ros.environment import prepare_ros

if TYPE_CHECKING:
    from stocs_ros.model.plan import Plan


@click.command(cls=RosCommand)
@click.argument("task", type=common.PATH)
@click.option("-o", "--output", type=common.OUTPUT_FILE, metavar="PLAN.json", help="Where to write the plan.")
@click.option("--live", is_flag=True, help="Keep replanning until the object is seen at the goal.")
@click.option("--solver", metavar="NAME", help="snopt or sqp. Default: the node's.")
@click.option("--time-limit", type=float, metavar="SECONDS", help="Give up after this. Default: the node's.")
@click.option("--planning-frame", default="world", metavar="NAME", show_default=True, help="The node's, for a scene.")
@click.option(
    "--wait", type=click.FloatRange(0), default=60, metavar="SECONDS", show_default=True, help="To wait for the node."
)
def send(
    task: Path,
    output: Path | None,
    live: bool,
    solver: str | None,
    time_limit: float | None,
    planning_frame: str,
    wait: float,
    ros_arguments: list[str],
) -> None:
    """Plan a task file through a running node.

    Its captures are published as a camera would publish them. Ctrl-C cancels the goal.
    A task in strokes is only planned: this command never moves an arm.
    With --live, a task without a scene uses the node's cameras, and PLAN.json always holds the newest plan.
    """
    common.read_settings(solver, time_limit)
    common.check_output(output, task)
    prepare_ros()
    from stocs_ros.files.task_file import read_request
    from stocs_ros.model.plan import Plan
    from stocs_ros.ros.client import PlannerClient
    from stocs_ros.ros.conversions.goal_writer import goal_message, move_goal_message
    from stocs_ros.ros.conversions.plan_messages import read_plan
    from stocs_ros.ros.session import ros_session

    with ros_session(ros_arguments), common.status_line("reading") as show:
        client = PlannerClient()  # first, so that discovery runs while the files are read
        try:
            request = read_request(task)
            if request.shape is None and not request.captures and not live:
                from stocs_ros.pipeline import prepare

                prepare(request)  # refuses what the node would take as a goal for its own cameras
            if live and request.in_strokes:
                raise InvalidInputError(f"{task}: --live replans one touch, so it cannot take a task in strokes")
            goal = move_goal_message(request) if request.in_strokes else goal_message(request)
        except StocsError as error:
            common.finish(Plan(error.status, error.message), output)
        if request.captures:
            goal.cameras, goal.frames = client.publish(request.captures, planning_frame, live), 1
        if live:
            goal.live = True
            client.listen_to_plans(lambda message: _note(read_plan(message), output))
        goal.solver, goal.time_limit = solver or "", time_limit or 0.0
        with common.cancel_on_interrupt() as cancel:
            answer = client.plan(goal, wait, lambda progress: show(common.describe_progress(progress)), cancel)
    plan = answer.plan
    # If TF joins the two frames, the node has planned in a scene that is displaced from the task's poses.
    if request.captures and answer.planning_frame.lstrip("/") not in ("", planning_frame.lstrip("/")):
        raise InvalidInputError(f"the node plans in another frame; pass --planning-frame {answer.planning_frame}")
    if plan.status in BAD_INPUT:
        plan = replace(plan, message=f"{task}: {plan.message}")
    common.finish(plan, output)


def _note(plan: Plan, output: Path | None) -> None:
    from stocs_ros.files.plan_file import save_plan
    from stocs_ros.report.facts import headline

    if output is not None:
        save_plan(plan, output)
    if plan.contact_changed or not plan.success:
        click.echo("the contact has changed" if plan.success else headline(plan), err=True)
