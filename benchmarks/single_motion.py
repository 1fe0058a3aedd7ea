"""Time plans of one motion, and compare them with another checkout of the project in the same run.

python -m benchmarks.single_motion TASKS [--against CHECKOUT] [--case chosen --case sqp ...]

TASKS has the folders paper3d, household and anywhere. Times are the CPU seconds of `plan()`, in a process that has
planned before, on a task that was just read. The timing uses exported names only, so that it runs on any release.
"""

import json
import os
import subprocess
import sys
import time
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import click
import numpy as np
import yaml

import stocs_ros as stocs

CASES = ("chosen", "sqp", "snopt", "obstacles", "steps")
STAND_INS = ("basket_push_shelf", "koala_pivot", "koala_pivot_terrain")  # these lack the paper's own meshes
FAR_OBSTACLES = 500
OBSTACLE_RING = 1.5  # m from the start


def as_one_motion(path: Path) -> Any:
    """The task without the keys that ask for strokes."""
    document = yaml.safe_load(path.read_text())
    document["manipulator"].pop("balls", None)
    document = {key: value for key, value in document.items() if key not in ("max_strokes", "max_fall")}
    for entry in document["object"], *document["environment"]:
        if "file" in entry:
            entry["file"] = str((path.parent / entry["file"]).resolve())
    with TemporaryDirectory() as folder:
        (copy := Path(folder, path.name)).write_text(yaml.safe_dump(document))
        return stocs.load_task(copy)


def with_far_obstacles(task: Any) -> Any:
    angles = np.linspace(0, 2 * np.pi, FAR_OBSTACLES, endpoint=False)
    places = task.start.pose.position + OBSTACLE_RING * np.column_stack([np.cos(angles), np.sin(angles), 0 * angles])
    return replace(task, environment=(*task.environment, *(stocs.Box([0.05] * 3, stocs.Pose(at)) for at in places)))


def seconds(task: Any, solver: str = "sqp") -> float:
    """Not a number if there is no plan."""
    began = time.process_time()
    result = stocs.plan(task, stocs.PlannerSettings(solver=solver, time_limit=300))
    return time.process_time() - began if result.success else np.nan


def measured(folder: Path, case: str, every: int) -> Iterator[tuple[str, float]]:
    """Each task's seconds, or for `obstacles` and `steps` its ratio to the plain task."""
    source = {"chosen": "anywhere", "obstacles": "household"}.get(case, "paper3d")
    paths = [path for path in sorted((folder / source).glob("*.yaml")) if path.stem not in STAND_INS][::every]
    load, solver = as_one_motion if case == "chosen" else stocs.load_task, "snopt" if case == "snopt" else "sqp"
    seconds(load(paths[0]), solver)
    for path in paths:
        if case == "obstacles":
            yield path.stem, seconds(with_far_obstacles(load(path))) / seconds(load(path))
        elif case == "steps":
            yield path.stem, seconds(replace(load(path), steps=100)) / seconds(replace(load(path), steps=10))
        else:
            yield path.stem, seconds(load(path), solver)


def measured_in(checkout: Path, folder: Path, case: str, every: int) -> dict[str, float]:
    command = [sys.executable, "-P", __file__, str(folder), "--case", case, "--every", str(every), "--raw"]
    return json.loads(subprocess.check_output(command, env=os.environ | {"PYTHONPATH": str(checkout.resolve())}))


def summary(case: str, results: dict[str, float]) -> str:
    values = np.array(list(results.values()))
    planned = values[np.isfinite(values)]
    figure = {
        "chosen": f"median {np.median(planned):.3f} s",
        "obstacles": f"median {np.median(planned):.2f} times",
        "steps": f"at worst {planned.max():.1f} times",
    }.get(case, f"geometric mean {np.exp(np.log(planned).mean()):.3f} s")
    return f"{figure}, {len(planned)} of {len(values)} planned"


@click.command(help=__doc__)
@click.argument("folder", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.option("--against", type=click.Path(exists=True, file_okay=False, path_type=Path), help="Another checkout.")
@click.option("--case", "cases", multiple=True, type=click.Choice(CASES), default=CASES)
@click.option("--every", default=1, help="Take only every so many tasks.")
@click.option("--raw", is_flag=True, hidden=True)
def main(folder: Path, against: Path | None, cases: tuple[str, ...], every: int, raw: bool) -> None:
    if raw:
        click.echo(json.dumps(dict(measured(folder, cases[0], every))))
        return
    for case in cases:
        for checkout in filter(None, [Path(__file__).parents[1], against]):
            results = measured_in(checkout, folder, case, every)
            click.echo("  " + ", ".join(f"{name} {value:.3g}" for name, value in results.items()), err=True)
            click.echo(f"{case}, {checkout}: {summary(case, results)}")


if __name__ == "__main__":
    main()
