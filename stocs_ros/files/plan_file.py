"""Plan files: a `Plan` as strict JSON. That has no infinity, so `null` stands for a number without bound."""

import json
import math
import re
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field

from stocs_ros.errors import InvalidInputError, Status
from stocs_ros.files.atomic import write_atomically
from stocs_ros.files.plain import plain
from stocs_ros.files.plan_entries import (
    Entry,
    GraspEntry,
    StepEntry,
    StrokeEntry,
    ToolPointEntry,
    Vector,
    read_step,
    read_stroke,
    read_tool_trajectory,
    step_values,
    stroke_values,
)
from stocs_ros.files.text import read_document
from stocs_ros.files.validation import Count, read_each, validate
from stocs_ros.geometry.pose import Pose
from stocs_ros.model.gripper import Grasp
from stocs_ros.model.plan import Margins, Plan, Progress, Stats
from stocs_ros.model.stroke import ToolTrajectory

PLAN_VERSION = 1
MAX_MEGABYTES = 500


def save_plan(plan: Plan, path: str | Path) -> None:
    """Write a plan as JSON. A reader finds either the old file or the whole new one.

    Args:
        plan: The plan, successful or not.
        path: The file. Missing folders are made.

    Raises:
        InvalidInputError: If the path cannot be written.
    """
    steps, strokes = [step_values(step) for step in plan.steps], [stroke_values(stroke) for stroke in plan.strokes]
    grasp = plan.grasp and {**plain(plan.grasp.pose), "width": plan.grasp.width}
    values = plain({"version": PLAN_VERSION, **vars(plan), "steps": steps, "strokes": strokes or None, "grasp": grasp})
    text = json.dumps(_with_nulls(values), indent=1, allow_nan=False)
    # Each vector on one line. A newline never occurs inside a JSON string, so no text is touched.
    text = re.sub(r"\[\n[^][{}\"]*\]", lambda vector: f"[{' '.join(vector[0][1:-1].split())}]", text)
    write_atomically(path, text + "\n")


def load_plan(path: str | Path) -> Plan:
    """Read a plan file. Keys that this version does not know are ignored.

    Args:
        path: The JSON file.

    Returns:
        The plan, with its steps or its strokes.

    Raises:
        InvalidInputError: If the file cannot be read or is no plan. The message gives the place of the fault.
    """
    entry = validate(_PlanEntry, _read_json(Path(path)), Path(path), PLAN_VERSION)
    return Plan(
        entry.status,
        entry.message,
        read_each(f"{path}: steps", entry.steps, read_step),
        entry.stats,
        tuple(entry.history),
        None if entry.approach is None else np.array(entry.approach),
        entry.margins,
        entry.contact_changed,
        read_each(f"{path}: strokes", entry.strokes, read_stroke),
        Grasp(Pose(entry.grasp.position, entry.grasp.orientation), entry.grasp.width) if entry.grasp else None,
    )


def load_tool_trajectories(path: Path) -> tuple[ToolTrajectory, ...]:
    """Only each stroke's `tool_trajectory`, so that any program can have written the file."""
    strokes = validate(_TrajectoriesEntry, _read_json(path), path, PLAN_VERSION).strokes
    if not strokes:
        raise InvalidInputError(f"{path} has no strokes, so there is no tool_trajectory to follow")
    if name := next((stroke.moves for stroke in strokes if stroke.moves), ""):
        raise InvalidInputError(f"{path} has a stroke that moves {name}, but only the object's motion is predicted")
    return read_each(f"{path}: strokes", strokes, lambda stroke: read_tool_trajectory(stroke.tool_trajectory))


def _read_json(path: Path) -> Any:
    try:
        return json.loads(read_document(path, MAX_MEGABYTES), object_pairs_hook=_without_repeats)
    except json.JSONDecodeError as error:
        raise InvalidInputError(f"{path} is not valid JSON: {error}{_advice(error)}") from None
    except (ValueError, RecursionError) as error:
        raise InvalidInputError(f"{path} is not valid JSON: {error}") from None


def _advice(error: json.JSONDecodeError) -> str:
    """The cause, where it is one that other languages allow."""
    before, after = error.doc[: error.pos].rstrip(), error.doc[error.pos :]
    if after.startswith(("//", "/*", "#")):
        return "; JSON has no comments"
    if before.endswith(",") and after.startswith(("]", "}")):
        return "; delete the comma after the last item"
    return ""


def _map_leaves(values: Any, change: Any) -> Any:
    if isinstance(values, dict):
        return {key: _map_leaves(value, change) for key, value in values.items()}
    return [_map_leaves(value, change) for value in values] if isinstance(values, list) else change(values)


def _with_nulls(values: Any) -> Any:
    return _map_leaves(values, lambda leaf: None if isinstance(leaf, float) and not math.isfinite(leaf) else leaf)


def _with_infinities(values: Any) -> Any:
    return _map_leaves(values, lambda leaf: math.inf if leaf is None else leaf)


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    values: dict[str, Any] = {}
    for key, value in pairs:
        if key in values:
            raise ValueError(f"the key {key} is given twice")
        values[key] = value
    return values


class _PlanEntry(BaseModel):
    model_config = ConfigDict(defer_build=True)

    version: Annotated[Count, Field(ge=1, le=PLAN_VERSION)] = 1
    status: Status
    message: str = ""
    steps: list[StepEntry] = []
    stats: Annotated[Stats, BeforeValidator(_with_infinities)] = Stats()
    history: Annotated[list[Progress], BeforeValidator(_with_infinities)] = []
    approach: Vector | None = None
    margins: Annotated[Margins, BeforeValidator(_with_infinities)] | None = None
    contact_changed: bool = False
    strokes: list[StrokeEntry] = []
    grasp: GraspEntry | None = None


class _TrajectoryEntry(Entry):
    tool_trajectory: list[ToolPointEntry]
    moves: str = ""


class _TrajectoriesEntry(BaseModel):
    model_config = ConfigDict(defer_build=True)

    strokes: list[_TrajectoryEntry] = []
