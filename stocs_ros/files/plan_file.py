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
from stocs_ros.files.text import decode, read_bytes
from stocs_ros.files.validation import Count, Number, located, validate
from stocs_ros.geometry.pose import Pose
from stocs_ros.model.plan import Contacts, Fingertip, Margins, Plan, Progress, Stats, Step

PLAN_VERSION = 1
MAX_MEGABYTES = 500


def save_plan(plan: Plan, path: str | Path) -> None:
    """Write the plan atomically. Raises `InvalidInputError` if the path cannot be written."""
    values = plain({"version": PLAN_VERSION, **vars(plan), "steps": [_step_values(step) for step in plan.steps]})
    text = json.dumps(_with_nulls(values), indent=1, allow_nan=False)
    # Each vector on one line. A newline never occurs inside a JSON string, so no text is touched.
    text = re.sub(r"\[\n[^][{}\"]*\]", lambda vector: f"[{' '.join(vector[0][1:-1].split())}]", text)
    write_atomically(path, text + "\n")


def load_plan(path: str | Path) -> Plan:
    """Read a plan file; keys that this version does not know are ignored. Raises `InvalidInputError`."""
    path = Path(path)
    try:
        values = json.loads(decode(read_bytes(path, MAX_MEGABYTES)), object_pairs_hook=_without_repeats)
    except (ValueError, RecursionError) as error:
        raise InvalidInputError(f"{path} is not valid JSON: {error}") from None
    entry = validate(_PlanEntry, values, path, PLAN_VERSION)
    steps = []
    for i, step in enumerate(entry.steps):
        with located(f"{path}: steps[{i}]"):
            steps.append(_read_step(step))
    approach = None if entry.approach is None else np.array(entry.approach)
    return Plan(
        entry.status,
        entry.message,
        tuple(steps),
        entry.stats,
        tuple(entry.history),
        approach,
        entry.margins,
        entry.contact_changed,
    )


def _step_values(step: Step) -> dict[str, Any]:
    def listed(contacts: Contacts) -> list[dict[str, Any]]:
        rows = zip(contacts.positions, contacts.normals, contacts.forces, strict=True)
        return [{"position": position, "normal": normal, "force": force} for position, normal, force in rows]

    return {
        "time": step.time,
        **plain(step.pose),
        "linear_velocity": step.linear_velocity,
        "angular_velocity": step.angular_velocity,
        "environment_contacts": listed(step.environment_contacts),
        "manipulator_contacts": listed(step.manipulator_contacts),
        "fingertip": {**plain(step.fingertip.pose), "force": step.fingertip.force, "torque": step.fingertip.torque},
    }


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


_Vector = Annotated[list[Number], Field(min_length=3, max_length=3)]


class _Entry(BaseModel):
    model_config = ConfigDict(defer_build=True)


class _ContactEntry(_Entry):
    position: _Vector
    normal: _Vector
    force: _Vector


class _PoseEntry(_Entry):
    position: _Vector
    orientation: list[Number]


class _FingertipEntry(_PoseEntry):
    force: _Vector
    torque: _Vector


class _StepEntry(_PoseEntry):
    time: Number
    linear_velocity: _Vector
    angular_velocity: _Vector
    environment_contacts: list[_ContactEntry]
    manipulator_contacts: list[_ContactEntry]
    fingertip: _FingertipEntry | None = None


class _PlanEntry(_Entry):
    version: Annotated[Count, Field(ge=1, le=PLAN_VERSION)] = 1
    status: Status
    message: str = ""
    steps: list[_StepEntry] = []
    stats: Annotated[Stats, BeforeValidator(_with_infinities)] = Stats()
    history: Annotated[list[Progress], BeforeValidator(_with_infinities)] = []
    approach: _Vector | None = None
    margins: Annotated[Margins, BeforeValidator(_with_infinities)] | None = None
    contact_changed: bool = False


def _read_step(entry: _StepEntry) -> Step:
    pose, hand = Pose(entry.position, entry.orientation), _read_contacts(entry.manipulator_contacts)
    if tip := entry.fingertip:
        fingertip = Fingertip(Pose(tip.position, tip.orientation), np.array(tip.force), np.array(tip.torque))
    else:  # another program's plan: sum the contacts about their mean, in the object's axes
        origin = hand.positions.mean(axis=0) if len(hand) else pose.position
        torque = np.cross(hand.positions - origin, hand.forces).sum(axis=0)
        fingertip = Fingertip(Pose(origin, pose.orientation), hand.forces.sum(axis=0), torque)
    velocities = np.array(entry.linear_velocity), np.array(entry.angular_velocity)
    return Step(entry.time, pose, *velocities, _read_contacts(entry.environment_contacts), hand, fingertip)


def _read_contacts(entries: list[_ContactEntry]) -> Contacts:
    rows = np.reshape([[entry.position, entry.normal, entry.force] for entry in entries], (-1, 3, 3))
    return Contacts(*rows.swapaxes(0, 1))
