"""Move each task's object with an arm, from a noisy simulated depth camera alone, and count the arrivals.

python -m benchmarks.camera_to_arm TASK_OR_FOLDER... --robot ROBOT.yaml [--case nominal --case disturbed]

The loop gets the mass, the frictions, the tool, the arm and two poses: no mesh, no environment and no true pose. The
start is 1 cm off the middle of the object's bounding box. With no model the start defines the object's frame, so the
goal is stated for that same frame. The error is measured at the task's own frame. In the disturbed case both frictions
are off by 30%, and a ball shoves the object 2 cm sideways, halfway. Objects whose spin cannot be seen are left out.
"""

import time
import zlib
from dataclasses import dataclass, replace
from pathlib import Path

import click
import numpy as np

from benchmarks.execution import describe, is_close, read_arm, task_files
from benchmarks.live import CASES, disturbed
from stocs_ros.execution.cell import Feedback, MoveResult, Stage
from stocs_ros.execution.move_loop import move_object
from stocs_ros.files.task_file import read_request
from stocs_ros.geometry.pose import Pose
from stocs_ros.model.request import Request
from stocs_ros.model.task import Task
from stocs_ros.perception.adjustments import centred_on
from stocs_ros.perception.tracking.surface import TrackedSurface
from stocs_ros.pipeline import prepare
from stocs_ros.report.table import markdown_table
from stocs_ros.simulation.arm_cell import ArmCell
from stocs_ros.simulation.open_loop import SETTLING_TIME
from stocs_ros.stocs.settings import PlannerSettings

START_ERROR = 0.01  # m


@dataclass(frozen=True, eq=False)
class Run:
    """`errors` are the true m and rad from the goal. `stopped` counts the strokes that were cut short."""

    result: MoveResult
    errors: tuple[float, float]
    collision: str
    stopped: int
    robot_time: float

    @property
    def arrived(self) -> bool:
        return self.result.plan.success and is_close(self.errors) and not self.collision


def rough_request(cell: ArmCell, name: str) -> Request:
    """The goal for a frame that is `START_ERROR` off the middle, in a level direction drawn from the task's name."""
    request, heading = cell.request(), np.random.default_rng(zlib.crc32(name.encode())).uniform(0, 2 * np.pi)
    start, goal = request.start, request.goal
    points = start.pose.apply(cell.task.body.shape.points)
    error = START_ERROR * np.array([np.cos(heading), np.sin(heading), 0])
    offset = Pose(start.pose.inverse().apply((points.min(axis=0) + points.max(axis=0)) / 2 + error))
    return replace(request, start=centred_on(start, start.pose @ offset), goal=centred_on(goal, goal.pose @ offset))


def run(task: Task, name: str, case: str) -> Run:
    cell, stages = ArmCell(task, disturbed(task, name) if case == "disturbed" else None), []

    def note(feedback: Feedback) -> None:
        stages.append(feedback.stage)

    result = move_object(rough_request(cell, name), cell, PlannerSettings(solver="sqp"), feedback=note)
    robot_time = cell.time
    cell.run(SETTLING_TIME)
    errors = cell.recording().error_from(task.goal.pose)
    return Run(result, errors, cell.collision, stages.count(Stage.RETREATING), robot_time)


def _totals(case: str, family: str, runs: list[Run]) -> dict[str, str]:
    return {
        "Case": case,
        "Family": family,
        "Arrived": f"{sum(one.arrived for one in runs)} of {len(runs)}",
        "False successes": str(sum(one.result.plan.success and not is_close(one.errors) for one in runs)),
        "Collisions": str(sum(bool(one.collision) for one in runs)),
        "Strokes, median": f"{np.median([len(one.result.plan.strokes) for one in runs]):g}",
        "Robot's time, median (s)": f"{np.median([one.robot_time for one in runs]):.0f}",
    }


@click.command(help=__doc__)
@click.argument("paths", nargs=-1, required=True, type=click.Path(exists=True, path_type=Path))
@click.option("--robot", required=True, type=click.Path(exists=True, path_type=Path), help="A task's robot entry.")
@click.option("--case", "cases", multiple=True, type=click.Choice(CASES), default=CASES)
def main(paths: tuple[Path, ...], robot: Path, cases: tuple[str, ...]) -> None:
    arm = read_arm(robot)
    runs: dict[tuple[str, str], list[Run]] = {}
    for path in task_files(paths):
        task = replace(prepare(read_request(path))[0], robot=arm)
        if TrackedSurface(task.body.shape).is_round:
            click.echo(f"{path.stem}: left out, as its spin cannot be seen", err=True)
            continue
        for case in cases:
            began = time.process_time()
            one = run(task, path.stem, case)
            for family in path.stem.partition("_")[0], "all":
                runs.setdefault((case, family), []).append(one)
            plan = one.result.plan
            facts = [
                f"{path.stem}, {case}: {describe(one.errors)}",
                f"{len(plan.strokes)} strokes, {one.stopped} stopped, {one.robot_time:.0f} s",
                f"{time.process_time() - began:.0f} s to compute, {plan.stats.solve_time:.0f} s to plan",
                one.collision,
                "" if plan.success else f"{plan.status}: {plan.message}",
            ]
            click.echo("; ".join(filter(None, facts)), err=True)
    click.echo(markdown_table([_totals(*key, runs[key]) for key in sorted(runs)]))


if __name__ == "__main__":
    main()
