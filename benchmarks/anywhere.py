"""Plans in strokes, run by an independent referee: plan, run the first stroke, let the object settle, plan again.

usage: python -m benchmarks.anywhere REFEREE.py TASK... [--robot FOLDER] [--solver NAME] [--time-limit SECONDS]
       [--friction-scale X] [--open-loop] [--balls N] [--without-stocs] [--audit] [-o RESULTS.json]

The referee is given as a file, and `audit_plan.py` must lie beside it. Its `stocs plan` is answered in this process,
which saves the start-up of each call. `--balls` removes a task's contacts and gives it a row of balls 30 mm apart.
`--without-stocs` switches the general proposer off. `--audit` audits each task's first plan.
"""

import argparse
import importlib
import json
import sys
import tempfile
import time
from collections.abc import Iterator
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np
import yaml

import stocs_ros
from stocs_ros.files.atomic import write_atomically
from stocs_ros.model.neighbour import DENSITY
from stocs_ros.planning.strokes.proposers.stocs import StocsProposer
from stocs_ros.planning.strokes.sketch import RejectedError
from stocs_ros.report.table import markdown_table

BALL_RADIUS, BALL_SPACING = 0.01, 0.03  # m


class Planner:
    """Stands in for the referee's call to `stocs plan`, and keeps the CPU time of each."""

    def __init__(self, referee: Any, settings: stocs_ros.PlannerSettings, audit: bool) -> None:
        self._referee, self._audit = referee, importlib.import_module("audit_plan") if audit else None
        self._settings = settings
        self.seconds: list[float] = []
        self.kinds: list[str] = []
        self.audit_failures: list[str] = []
        self.failed_task: dict[str, Any] | None = None

    def __call__(self, _: str, robot: Any) -> dict[str, Any]:
        values = robot.world.task_now | robot.task_keys
        plan, written, seconds = planned(values, self._settings)
        self.seconds.append(seconds)
        if not plan.strokes:
            self.failed_task = values
            raise self._referee.Foul(f"{plan.status}: {plan.message}")
        self.kinds.append(plan.strokes[0].kind)
        if self._audit and len(self.seconds) == 1:
            self.audit_failures += audit_failures(self._audit, values, written)
        return written


def planned(values: dict[str, Any], settings: stocs_ros.PlannerSettings) -> tuple[stocs_ros.Plan, dict, float]:
    """The plan for a task file's values, the values of its own file, and the CPU seconds that it took."""
    with tempfile.TemporaryDirectory() as folder:
        task_file, plan_file = Path(folder, "task.yaml"), Path(folder, "plan.json")
        task_file.write_text(yaml.safe_dump(values))
        task, began = stocs_ros.load_task(task_file), time.process_time()
        plan = stocs_ros.plan(task, settings)
        seconds = time.process_time() - began
        stocs_ros.save_plan(plan, plan_file)
        return plan, json.loads(plan_file.read_text()), seconds


def audit_failures(audit: Any, values: dict[str, Any], written: dict[str, Any]) -> list[str]:
    results = [audit.audit(task, plan, Path()) for task, plan in by_thing(values, written)]
    return [f"{name}={size:.3g}" for each in results for name, size in each.items() if not size <= audit.LIMITS[name]]


def by_thing(values: dict[str, Any], written: dict[str, Any]) -> Iterator[tuple[dict[str, Any], dict[str, Any]]]:
    """The audit knows of one object, so the strokes on each movable box are given to it as a task of their own."""
    solids = values["environment"]
    for name, group in groupby(written["strokes"], key=lambda stroke: stroke.get("moves")):
        task, strokes = values | {"environment": solids}, list(group)
        if name:
            box, others = next(each for each in solids if each.get("name") == name), [*solids]
            others.remove(box)
            size = np.array(box["box"]["size"])
            mass = DENSITY * size.prod()
            inertia = np.diag(mass / 12 * (size @ size - size**2))
            body = {"box": box["box"], "mass": mass, "center_of_mass": [0, 0, 0], "inertia": inertia}
            task |= {"object": body, "environment": others, "start": box, "goal": strokes[-1]["end"]}
            solids = [*others, box | strokes[-1]["end"]]
        yield task, written | {"strokes": strokes}


def add_planner_options(parser: argparse.ArgumentParser) -> None:
    defaults = stocs_ros.PlannerSettings()
    parser.add_argument("--solver", default=defaults.solver)
    parser.add_argument("--time-limit", type=float, default=defaults.time_limit)


def task_files(paths: list[Path]) -> list[Path]:
    return [file for path in paths for file in (sorted(path.glob("*.yaml")) if path.is_dir() else [path])]


def with_balls(task_file: Path, count: int, folder: Path) -> Path:
    task = yaml.safe_load(task_file.read_text())
    for entry in task["object"], *task["environment"]:
        if "file" in entry:
            entry["file"] = str((task_file.parent / entry["file"]).resolve())
    balls = [[BALL_SPACING * (i - (count - 1) / 2), 0, 0] for i in range(count)]
    task["manipulator"] = {"max_force": task["manipulator"]["max_force"], "radius": BALL_RADIUS, "balls": balls}
    (folder / task_file.name).write_text(yaml.safe_dump(task))
    return folder / task_file.name


def _refuse(*_: Any) -> None:
    raise RejectedError("the STOCS proposer is switched off")


def summary(name: str, results: list[dict[str, Any]]) -> dict[str, str]:
    strokes = [stroke for result in results for stroke in result["strokes"]]
    misses, spreads = (np.reshape([stroke[key] for stroke in strokes], (-1, 2)) for key in ("miss", "spread"))
    first_plans = [result["cpu_seconds"][0] for result in results]

    def median(pairs: np.ndarray) -> str:
        return "{:.1f} mm, {:.1f}°".format(*np.median(pairs, axis=0)) if len(pairs) else ""

    return {
        "Tasks": name,
        "Planned": f"{sum(bool(result['strokes']) for result in results)} of {len(results)}",
        "Reached": f"{sum(result['reached'] for result in results)} of {len(results)}",
        "Strokes": f"{np.median([len(result['strokes']) for result in results]):g}",
        "Inside spread": f"{(misses <= spreads).all(axis=1).sum()} of {len(strokes)}",
        "Miss": median(misses),
        "Spread": median(spreads),
        "Robot (s)": f"{np.median([result['robot_seconds'] for result in results]):.0f}",
        "First plan (s)": f"{np.median(first_plans):.2f}",
        "95% (s)": f"{np.quantile(first_plans, 0.95):.2f}",
    }


def main() -> None:
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("referee", type=Path)
    parser.add_argument("tasks", type=Path, nargs="+")
    parser.add_argument("--robot", type=Path)
    add_planner_options(parser)
    parser.add_argument("--without-stocs", action="store_true")
    parser.add_argument("--friction-scale", type=float, default=1.0)
    parser.add_argument("--open-loop", action="store_true")
    parser.add_argument("--balls", type=int)
    parser.add_argument("--audit", action="store_true")
    parser.add_argument("-o", "--output", type=Path, help="for the results, and the tasks from which planning failed")
    given = parser.parse_args()
    sys.path.insert(0, str(given.referee.parent))
    referee = importlib.import_module(given.referee.stem)

    results: dict[str, dict[str, Any]] = {}
    settings = stocs_ros.PlannerSettings(solver=given.solver, time_limit=given.time_limit)
    if given.without_stocs:
        StocsProposer.propose = _refuse
    for file in task_files(given.tasks):
        referee.plan_from_here = planner = Planner(referee, settings, given.audit)
        with tempfile.TemporaryDirectory() as folder:
            task = with_balls(file, given.balls, Path(folder)) if given.balls else file
            result = referee.referee(task, given.robot, "", given.open_loop, given.friction_scale)
        results[file.stem] = result | {"cpu_seconds": planner.seconds, "audit_failures": planner.audit_failures}
        kinds = planner.kinds + [""] * len(result["strokes"])
        runs = " ".join(
            "{} {:g},{:g}/{:g},{:g}".format(kind, *run["miss"], *run["spread"])
            for kind, run in zip(kinds, result["strokes"], strict=False)
        )
        verdict = "reached" if result["reached"] else f"MISSED {result['foul']}"
        print(file.stem, verdict, f"{planner.seconds[0]:.1f} s", runs, *planner.audit_failures, file=sys.stderr)
        if given.output:
            write_atomically(given.output, json.dumps(results))
            if planner.failed_task:
                write_atomically(given.output.with_suffix(f".{file.name}"), yaml.safe_dump(planner.failed_task))
    families = sorted({name.partition("_")[0] for name in results}) if not given.balls else []
    rows = [summary(family, [r for name, r in results.items() if name.startswith(family)]) for family in families]
    print(markdown_table([*rows, summary("all", list(results.values()))]))


if __name__ == "__main__":
    main()
