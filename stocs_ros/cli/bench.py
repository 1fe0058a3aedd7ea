"""`stocs bench`. Each task runs as `stocs plan` in a process of its own, so its peak memory is its own."""

from __future__ import annotations

import csv
import json
import os
import re
import signal
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import click

from stocs_ros.cli import common
from stocs_ros.errors import InvalidInputError, Status
from stocs_ros.report.table import markdown_table
from stocs_ros.ros.workers.lifetime import end_with

if TYPE_CHECKING:
    from stocs_ros.model.plan import Stats

GRACE = 60.0  # seconds past the time limit, for reading and perception, before a process counts as hung
# The process reads its own high-water mark, because `getrusage` would count the memory of its parent.
PLAN_AND_PRINT_MEMORY = """
import atexit
from stocs_ros.cli.main import main
atexit.register(lambda: print(open("/proc/self/status").read()))
main()
"""


@dataclass(frozen=True)
class Measurement:
    """One task's run. `process_time` (s) and `peak_memory` (bytes) are those of the whole process."""

    task: str
    status: Status
    message: str
    stats: Stats
    process_time: float
    peak_memory: int
    strokes: int = 0

    @property
    def success(self) -> bool:
        return self.status == Status.SUCCESS


@click.command()
@click.argument("paths", metavar="TASK_OR_DIR...", nargs=-1, required=True, type=common.PATH)
@common.settings_options
@click.option("-o", "--output", type=common.OUTPUT_FILE, metavar="RESULTS.json", help="Also write the results as JSON.")
@click.option("--plans", type=common.PATH, metavar="DIR", help="Keep the plans in this folder.")
@click.option("--compare", type=common.PATH, metavar="FILE.csv", help="Add this file's columns, matched by `task`.")
def bench(
    paths: list[Path],
    solver: str | None,
    time_limit: float | None,
    assignments: list[str],
    output: Path | None,
    plans: Path | None,
    compare: Path | None,
) -> None:
    """Plan many tasks and print a table of success, time and memory."""
    from stocs_ros.files.atomic import write_atomically
    from stocs_ros.files.plain import plain

    planner, perception = common.read_settings(solver, time_limit, assignments)
    settings = planner.model_dump(exclude_unset=True) | perception.model_dump(exclude_unset=True)
    tasks, others = find_tasks(paths), read_comparison(compare) if compare else {}
    common.check_output(output, *tasks.values())
    results = measure_all(tasks, [f"{name}={value}" for name, value in settings.items()], plans)
    click.echo(results_table(results, others))
    if output:
        write_atomically(output, json.dumps({"settings": settings, "results": plain(results)}, indent=1) + "\n")
    sys.exit(max(common.exit_status(result.status) for result in results))


def find_tasks(paths: Sequence[Path]) -> dict[str, Path]:
    """Task files by name: the file's own, with as many folders as tell namesakes apart."""
    files: list[Path] = []
    for path in paths:
        if not path.exists():
            raise InvalidInputError(f"{path} does not exist")
        found = sorted([*path.rglob("*.yaml"), *path.rglob("*.yml")]) if path.is_dir() else [path]
        if not found:
            raise InvalidInputError(f"the folder {path} holds no .yaml task files")
        files += found
    files = list({file.resolve(): file for file in files}.values())
    if len({file.stem for file in files}) == len(files):
        return {file.stem: file for file in files}
    shared = os.path.commonpath([file.resolve() for file in files])
    return {str(file.resolve().relative_to(shared)): file for file in files}


def read_comparison(path: Path) -> dict[str, dict[str, str]]:
    """The other columns of a CSV file, by its `task` column."""
    from stocs_ros.files.text import read_bytes
    from stocs_ros.text import decode

    try:
        header, *rows = csv.reader(decode(read_bytes(path, max_megabytes=10)).splitlines())
    except (csv.Error, ValueError):
        header, rows = [], []
    if "task" not in header:
        raise InvalidInputError(f"{path} needs comma-separated columns, one of them headed task")
    entries = [{name: cell for name, cell in zip(header, row, strict=False) if cell} for row in rows]
    return {entry.pop("task", ""): entry for entry in entries}


def measure_all(tasks: Mapping[str, Path], assignments: Sequence[str], plans: Path | None = None) -> list[Measurement]:
    """Run the tasks one after another with these `--set` values, telling of each on standard error."""
    from stocs_ros.files.atomic import check_writable

    time_limit, results = common.read_settings(assignments=assignments)[0].time_limit, []
    with tempfile.TemporaryDirectory() as scratch:
        for number, (name, task) in enumerate(tasks.items(), 1):
            label, output = f"[{number}/{len(tasks)}] {name}", (plans or Path(scratch)) / f"{name}.json"
            check_writable(output)
            with common.status_line(label):
                result = _measure(name, task, output, assignments, time_limit + GRACE)
            ending = f" in {result.stats.solve_time:.2f} s" if result.success else f": {result.message}"
            click.echo(f"{label}: {result.status}{ending}", err=True)
            results.append(result)
    return results


def _measure(name: str, task: Path, output: Path, assignments: Sequence[str], patience: float) -> Measurement:
    from stocs_ros.files.plan_file import load_plan
    from stocs_ros.model.plan import Plan, Stats

    output.unlink(missing_ok=True)
    command = [sys.executable, "-P", "-c", PLAN_AND_PRINT_MEMORY, "plan", f"--output={output}"]
    command += [*(f"--set={assignment}" for assignment in assignments), "--", str(task)]
    tie, began = partial(end_with, os.getpid(), signal.SIGKILL), time.perf_counter()
    try:
        run = subprocess.run(
            command, capture_output=True, text=True, errors="replace", timeout=patience, preexec_fn=tie
        )
    except subprocess.TimeoutExpired:
        return Measurement(name, Status.WORKER_FAILED, f"no answer after {patience:.0f} s", Stats(), patience, 0)
    elapsed = time.perf_counter() - began
    if output.exists():
        plan = load_plan(output)
    elif run.returncode == common.BAD_INPUT:
        plan = Plan(Status.INVALID_TASK, run.stderr.strip().removeprefix("Error: "))
    else:
        plan = Plan(
            Status.WORKER_FAILED, f"the process ended with status {run.returncode}. {run.stderr[-300:]}".strip()
        )
    peak = re.search(r"VmHWM:\s*(\d+) kB", run.stdout)
    return Measurement(
        name, plan.status, plan.message, plan.stats, elapsed, 1024 * int(peak[1]) if peak else 0, len(plan.strokes)
    )


def results_table(results: Sequence[Measurement], others: Mapping[str, Mapping[str, str]]) -> str:
    rows = [
        {
            "Task": result.task,
            "Status": str(result.status),
            "Solver": result.stats.solver,
            **({"Strokes": str(result.strokes or "")} if any(each.strokes for each in results) else {}),
            "Points": str(result.stats.object_points),
            "Iterations": str(result.stats.outer_iterations),
            "Index points": f"{result.stats.mean_index_points:.1f}",
            "Set-up (s)": f"{result.stats.setup_time:.2f}",
            "Solve (s)": f"{result.stats.solve_time:.2f}",
            "Memory (MB)": f"{result.peak_memory / 1e6:.0f}",
            **others.get(result.task, {}),
        }
        for result in results
    ]
    times = [result.stats.solve_time for result in results if result.success]
    total = f"{len(times)} of {len(results)} succeeded"
    if times:
        total += f"; solve time {statistics.geometric_mean(times):.2f} s (geometric mean), {max(times):.2f} s at most"
    return f"{markdown_table(rows)}\n\n{total}."
