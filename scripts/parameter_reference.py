"""Writes the parameter file and the parameter reference from the settings' declarations: `make parameters`."""

import textwrap
from pathlib import Path
from typing import Any

import yaml

from stocs_ros.report.table import markdown_table
from stocs_ros.ros.settings import READ_ONLY, Declaration, Settings

ROOT = Path(__file__).parents[1]
GROUPS = {
    "": ("Node", "How the node takes goals, listens and looks after its workers."),
    "defaults": ("Goal defaults", "What a goal gets for a field that it leaves empty."),
    "planner": ("Planner", "One set of defaults serves every task."),
    "perception": ("Perception", "How a capture becomes an object and its environment."),
    "live": ("Live goals", "When a plan is withdrawn, and what is taken for the robot."),
    "robot": ("Robot", "The arm for which MoveObject plans, and its controller."),
    "move": ("Moving an object", "How the loop of a goal with execute looks, moves and gives up."),
    "safety": ("Safety", "When the node stops the arm. These take effect at once, also during a goal."),
}
INTRODUCTION = f"""\
# Parameters

<!-- Written by `make parameters` from the declarations in the code. -->

Set these in a copy of [`config/stocs_planner.yaml`](../config/stocs_planner.yaml), after `--ros-args -p`, or with
`ros2 param set`. A value of the wrong type or out of range is refused, with the reason. All but
{" and ".join(f"`{name}`" for name in READ_ONLY)} can change while the node runs; a goal keeps the values that it
arrived with. The standard `use_sim_time` also applies.

The planner's and perception's settings are the same without ROS, less the prefix:
`stocs plan TASK --set oracle=mvo`.
"""


def members(group: str) -> list[Declaration]:
    return [declared for declared in Settings.declarations() if declared.name.rpartition(".")[0] == group]


def literal(value: Any) -> str:
    return yaml.safe_dump([value], default_flow_style=True, width=1000).strip()[1:-1]


def allowed(declared: Declaration) -> str:
    return "{:g} to {:g}".format(*declared.limits) if declared.limits else ", ".join(declared.choices)


def parameter_file() -> str:
    lines = [
        "# The node's parameters, at their defaults. Copy this file to change them: `make parameters` rewrites it."
    ]
    lines += ["/**/stocs_planner:", "  ros__parameters:"]
    for group, (_, purpose) in GROUPS.items():
        indent = " " * (6 if group else 4)
        lines += ["", f"    # {purpose}", f"    {group}:"] if group else []
        for declared in members(group):
            notes = "; ".join(filter(None, [declared.unit, allowed(declared)]))
            comment = declared.description + (f" ({notes})" if notes else "")
            lines += textwrap.wrap(comment, 120, initial_indent=f"{indent}# ", subsequent_indent=f"{indent}# ")
            lines.append(f"{indent}{declared.name.rpartition('.')[2]}: {literal(declared.default)}")
    return "\n".join(lines) + "\n"


def reference_page() -> str:
    sections = [INTRODUCTION]
    for group, (title, purpose) in GROUPS.items():
        rows = [
            {
                "Parameter": f"`{declared.name}`",
                "Default": f"`{literal(declared.default)}`",
                "Unit": declared.unit,
                "Range": allowed(declared),
                "Meaning": declared.description,
            }
            for declared in members(group)
        ]
        sections.append(f"## {title}\n\n{purpose}\n\n{markdown_table(rows).strip()}\n")
    return "\n".join(sections)


FILES = {ROOT / "config/stocs_planner.yaml": parameter_file, ROOT / "docs/parameters.md": reference_page}

if __name__ == "__main__":
    for path, content in FILES.items():
        path.write_text(content())
