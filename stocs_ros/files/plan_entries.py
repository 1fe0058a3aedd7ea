"""The steps and strokes of a plan file, to and from their values."""

from collections.abc import Sequence
from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, model_validator

from stocs_ros.errors import InvalidInputError
from stocs_ros.files.plain import plain
from stocs_ros.files.validation import Number, WrongKeyError, located, read_each
from stocs_ros.geometry.arrays import Array
from stocs_ros.geometry.pose import Pose
from stocs_ros.model.step import Contacts, Fingertip, Step
from stocs_ros.model.stroke import JointTrajectory, Spread, Stroke, TimedPoses, ToolTrajectory

Vector = Annotated[list[Number], Field(min_length=3, max_length=3)]


class Entry(BaseModel):
    model_config = ConfigDict(defer_build=True)


class _ContactEntry(Entry):
    position: Vector
    normal: Vector
    force: Vector


class _PoseEntry(Entry):
    position: Vector
    orientation: Annotated[list[Number], Field(min_length=4, max_length=4)]


class _FingertipEntry(_PoseEntry):
    force: Vector
    torque: Vector


class StepEntry(_PoseEntry):
    time: Number
    linear_velocity: Vector
    angular_velocity: Vector
    environment_contacts: list[_ContactEntry]
    manipulator_contacts: list[_ContactEntry]
    fingertip: _FingertipEntry | None = None


class TimedPoseEntry(_PoseEntry):
    time: Number


class _FedForwardEntry(Entry):
    """Unknown keys are ignored, so a misspelt optional one would silently change the motion."""

    optional_keys: ClassVar[tuple[str, ...]]

    @model_validator(mode="before")
    @classmethod
    def _check_spelling(cls, values: Any) -> Any:
        for key in values if isinstance(values, dict) else ():
            if (meant := key.lower().removesuffix("s")) != key and meant in cls.optional_keys:
                raise WrongKeyError(key, f"is not a known key; did you mean {meant}?")
        return values


class ToolPointEntry(TimedPoseEntry, _FedForwardEntry):
    optional_keys = "force", "torque"

    force: Vector = [0.0, 0.0, 0.0]
    torque: Vector = [0.0, 0.0, 0.0]


class _JointPointEntry(_FedForwardEntry):
    optional_keys = ("effort",)

    time: Number
    positions: list[Number]
    velocities: list[Number]
    effort: list[Number] = []


class _JointTrajectoryEntry(Entry):
    joint_names: list[str]
    points: list[_JointPointEntry]


class _SpreadEntry(Entry):
    position: Annotated[Number, Field(ge=0)]
    orientation: Annotated[Number, Field(ge=0)]


class StrokeEntry(Entry):
    tool_trajectory: list[ToolPointEntry]
    end: _PoseEntry
    spread: _SpreadEntry
    steps: list[StepEntry] = []
    joint_trajectory: _JointTrajectoryEntry | None = None
    object_path: list[TimedPoseEntry] = []
    scatter: list[_PoseEntry] = []
    kind: str = ""
    holds: bool = False
    moves: str = ""


class GraspEntry(_PoseEntry):
    width: Annotated[Number, Field(ge=0)]


def step_values(step: Step) -> dict[str, Any]:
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


def stroke_values(stroke: Stroke) -> dict[str, Any]:
    tool, joints = stroke.tool_trajectory, stroke.joint_trajectory
    fed_forward = {"force": tool.forces, "torque": tool.torques} if tool.forces.any() or tool.torques.any() else {}
    values = {
        "kind": stroke.kind,
        "end": stroke.end,
        "spread": stroke.spread,
        "steps": [step_values(step) for step in stroke.steps],
        "tool_trajectory": _pose_points(tool, **fed_forward),
        "object_path": stroke.object_path and _pose_points(stroke.object_path),
        "scatter": stroke.scatter,
    }
    if stroke.holds:
        values["holds"] = True
    if stroke.moves:
        values["moves"] = stroke.moves
    if joints is not None:
        effort = {} if joints.efforts is None else {"effort": joints.efforts}
        points = _points(time=joints.times, positions=joints.positions, velocities=joints.velocities, **effort)
        values["joint_trajectory"] = {"joint_names": joints.joint_names, "points": points}
    return values


def _pose_points(poses: TimedPoses, **more: Array) -> list[dict[str, Any]]:
    return _points(time=poses.times, position=poses.positions, orientation=poses.orientations, **more)


def _points(**columns: Array) -> list[dict[str, Any]]:
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def read_stroke(entry: StrokeEntry) -> Stroke:
    with located("end"):
        end = Pose(entry.end.position, entry.end.orientation)
    with located("object_path"):
        path = (
            TimedPoses(*_columns(entry.object_path, "time", "position", "orientation")) if entry.object_path else None
        )
    return Stroke(
        tool_trajectory=read_tool_trajectory(entry.tool_trajectory),
        end=end,
        spread=Spread(entry.spread.position, entry.spread.orientation),
        steps=read_each("steps", entry.steps, read_step),
        joint_trajectory=_read_joint_trajectory(entry.joint_trajectory) if entry.joint_trajectory else None,
        object_path=path,
        scatter=read_each("scatter", entry.scatter, lambda pose: Pose(pose.position, pose.orientation)),
        kind=entry.kind,
        holds=entry.holds,
        moves=entry.moves,
    )


def read_tool_trajectory(points: list[ToolPointEntry]) -> ToolTrajectory:
    with located("tool_trajectory"):
        return ToolTrajectory(*_columns(points, "time", "position", "orientation", "force", "torque"))


def _read_joint_trajectory(entry: _JointTrajectoryEntry) -> JointTrajectory:
    count = len(entry.joint_names)
    with located("joint_trajectory"):
        if len(set(entry.joint_names)) < count:
            raise InvalidInputError(f"joint_names lists {max(entry.joint_names, key=entry.joint_names.count)} twice")
        for i, point in enumerate(entry.points):
            if {len(point.positions), len(point.velocities), len(point.effort) or count} != {count}:
                raise InvalidInputError(f"points[{i}] must have a value for each of the {count} joints")
        times, positions, velocities, efforts = _columns(entry.points, "time", "positions", "velocities", "effort")
        efforts = [effort or [0.0] * count for effort in efforts]
        given = efforts if np.any(efforts) else None
        return JointTrajectory(tuple(entry.joint_names), times, positions, velocities, given)


def _columns(points: Sequence[Entry], *keys: str) -> list[list[Any]]:
    return [[getattr(point, key) for point in points] for key in keys]


def read_step(entry: StepEntry) -> Step:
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
