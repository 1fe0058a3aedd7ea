"""Time whole plans in strokes, as the node's worker makes them: in a process that has planned before.

python -m benchmarks.whole_plan TASK_OR_FOLDER... [--robot ROBOT.yaml] [--solver NAME]

Times are the wall seconds of `plan()`, on a task that was just read. A failure counts with the time that it took.
"""

import resource
import time
from dataclasses import replace
from pathlib import Path

import click
import numpy as np

import stocs_ros
from benchmarks.execution import read_arm, task_files


@click.command(help=__doc__)
@click.argument("paths", nargs=-1, required=True, type=click.Path(exists=True, path_type=Path))
@click.option("--robot", type=click.Path(exists=True, path_type=Path), help="A task's robot entry.")
@click.option("--solver", default="sqp")
def main(paths: tuple[Path, ...], robot: Path | None, solver: str) -> None:
    arm, settings = read_arm(robot) if robot else None, stocs_ros.PlannerSettings(solver=solver)

    def timed(path: Path) -> tuple[float, bool]:
        task = replace(stocs_ros.load_task(path), robot=arm)
        began = time.perf_counter()
        plan = stocs_ros.plan(task, settings)
        seconds = time.perf_counter() - began
        click.echo(f"{path.stem}: {plan.status}, {len(plan.strokes)} strokes, {seconds:.2f} s", err=True)
        return seconds, plan.success

    files = task_files(paths)
    timed(files[0])
    seconds, planned = zip(*map(timed, files), strict=True)
    memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    click.echo(
        f"{sum(planned)} of {len(files)} planned; median {np.median(seconds):.2f} s, "
        f"95th percentile {np.quantile(seconds, 0.95):.1f} s; peak memory {memory:.0f} MB"
    )


if __name__ == "__main__":
    main()
