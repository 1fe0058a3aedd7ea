"""The paper's tasks with a real tool: two balls 30 mm apart take the place of each task's own contacts.

usage: python -m benchmarks.paper_with_tool AUDIT.py TASK... [--solver NAME] [--time-limit SECONDS]

The tool may hold the object at the goal. Each plan is given to the independent audit.
"""

import argparse
import importlib
import sys
import tempfile
from pathlib import Path

import yaml

import stocs_ros
from benchmarks.anywhere import add_planner_options, audit_failures, planned, task_files, with_balls
from stocs_ros.report.table import markdown_table

MAX_STROKES, MAX_FALL = 12, 0.1


def main() -> None:
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("audit", type=Path)
    parser.add_argument("tasks", type=Path, nargs="+")
    add_planner_options(parser)
    given = parser.parse_args()
    sys.path.insert(0, str(given.audit.parent))
    audit, rows = importlib.import_module(given.audit.stem), []
    settings = stocs_ros.PlannerSettings(solver=given.solver, time_limit=given.time_limit)
    for file in task_files(given.tasks):
        with tempfile.TemporaryDirectory() as folder:
            values = yaml.safe_load(with_balls(file, 2, Path(folder)).read_text())
        values |= {"max_strokes": MAX_STROKES, "max_fall": MAX_FALL, "goal": values["goal"] | {"hold": True}}
        plan, written, seconds = planned(values, settings)
        faults = audit_failures(audit, values, written) if plan.strokes else [plan.message]
        kinds = " ".join(stroke.kind + " (held)" * stroke.holds for stroke in plan.strokes)
        rows.append({"Task": file.stem, "Strokes": kinds, "CPU (s)": f"{seconds:.1f}", "Fault": "; ".join(faults)})
        print(*rows[-1].values(), file=sys.stderr)
    print(markdown_table(rows))


if __name__ == "__main__":
    main()
