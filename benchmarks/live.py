"""Close the loop in MuJoCo on pushes and arcs, and count the runs that end within 10 mm and 5 degrees of the goal.

python -m benchmarks.live TASK_OR_FOLDER... [--case nominal --case disturbed] [--varied SEED]

Of a folder, the tasks named *_push and *_arc are run. The planner chooses the contact for a ball of 8 mm. In the
disturbed case both frictions are off by 30% and a ball bumps the object 2 cm sideways, halfway. The same world is
also given an open-loop plan. With --varied, each task keeps its object and gets another start, goal and frictions.
"""

import time
import zlib
from collections import defaultdict
from dataclasses import replace
from pathlib import Path

import click
import numpy as np
from scipy.spatial.transform import Rotation

from benchmarks.execution import SPREAD, describe, is_close, task_files, without_contacts
from stocs_ros.execution.live_session import LiveSession
from stocs_ros.execution.settings import LIVE_SOLVER, LiveSettings
from stocs_ros.files.task_file import read_request
from stocs_ros.geometry.pose import Pose
from stocs_ros.model.task import Friction, Task
from stocs_ros.perception.adjustments import centred_on
from stocs_ros.perception.settings import PerceptionSettings
from stocs_ros.perception.tracking.surface import TrackedSurface
from stocs_ros.pipeline import prepare
from stocs_ros.planning.planner import plan
from stocs_ros.report.table import markdown_table
from stocs_ros.simulation.closed_loop import run_live
from stocs_ros.simulation.fingertip_cell import FingertipCell
from stocs_ros.simulation.open_loop import execute
from stocs_ros.simulation.perturbation import Perturbation
from stocs_ros.stocs.settings import PlannerSettings

CASES = ("nominal", "disturbed")
SHOVE = 0.02
SETTINGS = PlannerSettings(solver=LIVE_SOLVER), PerceptionSettings()


def disturbed(task: Task, name: str) -> Perturbation:
    """The signs are drawn from the task's name."""
    table, finger, side = np.random.default_rng(zlib.crc32(name.encode())).choice([-1, 1], 3)
    friction = task.friction
    return Perturbation(
        friction.environment * (1 + SPREAD * table), friction.manipulator * (1 + SPREAD * finger), shove=SHOVE * side
    )


def varied(task: Task, name: str, seed: int) -> Task:
    """A push or an arc as long and as sharp as the task's, from another heading and in another direction."""
    random = np.random.default_rng([seed, zlib.crc32(name.encode())])
    centre, (shift, turn) = task.start.pose.apply(task.body.center_of_mass), task.goal.pose.error_from(task.start.pose)
    heading, direction = Rotation.from_rotvec(np.outer(random.uniform(-np.pi, np.pi, 2), [0, 0, 1]))
    start = Pose(centre, heading.as_quat()) @ Pose(-centre) @ task.start.pose
    motion = Pose(centre + direction.apply(shift), Rotation.from_rotvec(random.choice([-1, 1]) * turn).as_quat())
    return replace(
        task,
        start=centred_on(task.start, start),
        goal=centred_on(task.goal, motion @ Pose(-centre) @ start),
        friction=Friction(random.uniform(0.3, 0.6), random.uniform(0.7, 1.0)),
    )


def first_plan_time(task: Task) -> float:
    """With the task's own contacts. No plan counts as for ever."""
    cell = FingertipCell(task)
    request, began = cell.request([cell.capture()], with_model=True), time.perf_counter()
    return (
        time.perf_counter() - began if LiveSession(request, *SETTINGS, LiveSettings()).first().plan.success else np.inf
    )


@click.command(help=__doc__)
@click.argument("paths", nargs=-1, required=True, type=click.Path(exists=True, path_type=Path))
@click.option("--case", "cases", multiple=True, type=click.Choice(CASES), default=CASES)
@click.option("--no-model", is_flag=True, help="The planner completes the shape from the first view.")
@click.option("--varied", "seed", type=click.IntRange(0), help="The seed of other tasks with the same objects.")
def main(paths: tuple[Path, ...], cases: tuple[str, ...], no_model: bool, seed: int | None) -> None:
    rows, close, latencies = [], defaultdict(list), defaultdict(list)
    for path in task_files(paths):
        if path not in paths and not path.stem.endswith(("_push", "_arc")):
            continue
        given = prepare(read_request(path))[0]
        task, is_round = without_contacts(given), TrackedSurface(given.body.shape).is_round
        task = task if seed is None else varied(task, path.stem, seed)
        row, once = {"Task": path.stem + " (round)" * is_round}, plan(task, SETTINGS[0])
        for case in cases:
            perturbation = disturbed(task, path.stem) if case == "disturbed" else Perturbation()
            run = run_live(FingertipCell(task, perturbation), not no_model, *SETTINGS)
            latencies[f"Frame to plan, {case}"] += run.latencies[1:]
            recordings = {
                "live": run.recording,
                "open-loop": execute(task, once, perturbation) if once.success else None,
            }
            for mode, recording in recordings.items():
                errors = recording.error_from(task.goal.pose) if recording else (np.inf, np.inf)
                close[f"{case}, {mode}"].append((is_close(errors), is_round))
                row[f"{case}, {mode}"] = describe(errors)
            row[f"{case}, live"] += "" if run.result.success else f" ({run.result.status})"
            row[f"{case}, frames (over 0.5 s)"] = f"{len(run.latencies)} ({np.sum(np.array(run.latencies[1:]) > 0.5)})"
        latencies["First frame to first plan, contact given"].append(first_plan_time(given))
        rows.append(row)
        click.echo("; ".join(row.values()), err=True)

    counts = [
        {
            "Case": case,
            "Arrived": _share([arrived for arrived, _ in runs]),
            "Of objects that show their heading": _share([arrived for arrived, is_round in runs if not is_round]),
        }
        for case, runs in close.items()
    ]
    times = [
        {"Wall time (s)": name, "Count": str(len(values))}
        | {f"{q}%": f"{np.percentile(values, q, method='higher'):.2f}" for q in (50, 95, 100)}
        for name, values in latencies.items()
        if values
    ]
    click.echo("\n\n".join(map(markdown_table, (rows, counts, times))))


def _share(outcomes: list[bool]) -> str:
    return f"{sum(outcomes)} of {len(outcomes)}"


if __name__ == "__main__":
    main()
