"""Plan each task, run the plan open-loop in MuJoCo, and count those that end within 10 mm and 5 degrees of it.

python -m benchmarks.execution TASK_OR_FOLDER... [--case given --case chosen --case perturbed]

given: the task's contacts. chosen: the planner's, for a ball of 8 mm. perturbed: as chosen, but each friction
and the mass are off by up to 30% and the centre of mass by 5 mm; plans made with those ranges and without meet
the same worlds.
"""

import zlib
from collections import defaultdict
from dataclasses import replace
from pathlib import Path

import click
import numpy as np
import yaml

from stocs_ros.files.plan_file import save_plan
from stocs_ros.files.robot_file import load_robot
from stocs_ros.files.task_file import read_request
from stocs_ros.geometry.arrays import unit
from stocs_ros.model.plan import Plan
from stocs_ros.model.robot import Robot
from stocs_ros.model.task import Ranges, Task
from stocs_ros.pipeline import prepare
from stocs_ros.planning.planner import plan
from stocs_ros.report.table import markdown_table
from stocs_ros.simulation.open_loop import execute
from stocs_ros.simulation.perturbation import Perturbation
from stocs_ros.stocs.settings import PlannerSettings

CASES = ("given", "chosen", "perturbed")
BALL = 0.008
SPREAD, CENTRE_SPREAD = 0.3, 0.005


def task_files(paths: tuple[Path, ...]) -> list[Path]:
    return [file for path in paths for file in (sorted(path.glob("*.yaml")) if path.is_dir() else [path])]


def read_arm(path: Path) -> Robot:
    """From a file that holds a task's `robot` entry."""
    entry = yaml.safe_load(path.read_text())
    return load_robot(path.parent / entry["urdf"], entry["tool_frame"], entry["joints"])


def without_contacts(task: Task) -> Task:
    return replace(task, manipulator=replace(task.manipulator, contacts=(), radius=BALL))


def is_close(errors: tuple[float, float]) -> bool:
    return errors[0] <= 0.01 and errors[1] <= np.radians(5)


def describe(errors: tuple[float, float]) -> str:
    return f"{1e3 * errors[0]:.1f} mm {np.degrees(errors[1]):.1f} deg" + ("" if is_close(errors) else " MISS")


def _nominal(task: Task) -> np.ndarray:
    return np.array([task.friction.environment, task.friction.manipulator, task.body.mass])


def with_ranges(task: Task) -> Task:
    environment, manipulator, mass = ((value * (1 - SPREAD), value * (1 + SPREAD)) for value in _nominal(task))
    return replace(task, ranges=Ranges(environment, manipulator, mass, CENTRE_SPREAD))


def perturbed(task: Task, random: np.random.Generator) -> Perturbation:
    values = _nominal(task) * random.uniform(1 - SPREAD, 1 + SPREAD, 3)
    return Perturbation(*values, task.body.center_of_mass + CENTRE_SPREAD * unit(random.standard_normal(3)))


def run(task: Task, result: Plan, perturbations: list[Perturbation]) -> tuple[list[bool], str]:
    """Whether each world's run ended close to the plan, and a cell for the table. No plan is a miss."""
    if not result.success:
        return [False] * len(perturbations), str(result.status)
    errors = [execute(task, result, perturbation).error_from(result.steps[-1].pose) for perturbation in perturbations]
    close = [is_close(error) for error in errors]
    return close, describe(errors[0]) if len(perturbations) == 1 else f"{sum(close)} of {len(close)}"


@click.command(help=__doc__)
@click.argument("paths", nargs=-1, required=True, type=click.Path(exists=True, path_type=Path))
@click.option("--case", "cases", multiple=True, type=click.Choice(CASES), default=CASES)
@click.option("--solver", type=click.Choice(["sqp", "snopt"]), default="sqp", show_default=True)
@click.option("--worlds", default=5, show_default=True, help="Perturbed worlds for each task.")
@click.option("--plans", type=click.Path(path_type=Path), help="A folder for the plans, to audit them.")
def main(paths: tuple[Path, ...], cases: tuple[str, ...], solver: str, worlds: int, plans: Path | None) -> None:
    rows, close, made = [], defaultdict(list), defaultdict(list)
    for path in task_files(paths):
        task, row = prepare(read_request(path))[0], {"Task": path.stem}
        random = np.random.default_rng(zlib.crc32(path.stem.encode()))
        perturbations, free = [perturbed(task, random) for _ in range(worlds)], without_contacts(task)
        variants = {"given": task, "chosen": free, "ranges": with_ranges(free)}
        columns = [(case, case, [Perturbation()]) for case in ("given", "chosen") if case in cases]
        if "perturbed" in cases:
            columns += [
                ("perturbed, nominal plan", "chosen", perturbations),
                ("perturbed, with ranges", "ranges", perturbations),
            ]
        results = {name: plan(variants[name], PlannerSettings(solver=solver)) for name in {c[1] for c in columns}}
        for column, name, its_worlds in columns:
            outcomes, row[column] = run(variants[name], results[name], its_worlds)
            close[column] += outcomes
            made[column].append(results[name])
            if plans:
                save_plan(results[name], plans / name / f"{path.stem}.json")
        rows.append(row)
        click.echo("; ".join(row.values()), err=True)

    totals = [
        {
            "Case": column,
            "Planned": f"{sum(result.success for result in results)} of {len(results)}",
            "Executed": f"{sum(close[column])} of {len(close[column])} ({np.mean(close[column]):.0%})",
            "Median solve (s)": f"{np.median([result.stats.solve_time for result in results]):.2f}",
        }
        for column, results in made.items()
    ]
    click.echo(f"{markdown_table(rows)}\n\n{markdown_table(totals)}")


if __name__ == "__main__":
    main()
