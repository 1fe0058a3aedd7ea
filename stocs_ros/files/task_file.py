"""Task files: a `Request` as YAML, with its geometry and captures in files beside it."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from stocs_ros.files.atomic import write_atomically
from stocs_ros.files.formats.bags import read_bag
from stocs_ros.files.plain import plain
from stocs_ros.files.robot_file import read_robot, robot_entry
from stocs_ros.files.task_geometry import (
    find_file,
    pose_entry,
    read_pose,
    read_shape,
    read_solid,
    shape_entry,
    solid_entry,
)
from stocs_ros.files.task_schema import (
    TASK_VERSION,
    Entry,
    ManipulatorEntry,
    RegionEntry,
    SituationEntry,
    TaskEntry,
    ViewEntry,
)
from stocs_ros.files.validation import located, read_each, validate
from stocs_ros.files.yaml_document import read_yaml, yaml_text
from stocs_ros.model.capture import Capture
from stocs_ros.model.goal import Region
from stocs_ros.model.gripper import Gripper
from stocs_ros.model.manipulator import Approach, Manipulator, ManipulatorContact, TouchRegion
from stocs_ros.model.request import Request
from stocs_ros.model.task import Bounds, Friction, Motion, Ranges, Task
from stocs_ros.perception.settings import PerceptionSettings

Item = TypeVar("Item")
DEFAULT_DEPTH_SCALE = 0.001


def load_task(path: str | Path, perception: PerceptionSettings | None = None, *, needs_goal: bool = True) -> Task:
    """Read a task file, and perceive its scene if it has one.

    Args:
        path: The YAML file. The files that it names are found relative to its folder.
        perception: The settings for interpreting the scene; the defaults if not given.
        needs_goal: If false, the file may leave out the goal, as for `predict`. The goal is then the start.

    Returns:
        The task, ready for `plan`.

    Raises:
        InvalidInputError: If a file is missing or wrong. The message gives the place.
        StocsError: If a capture is unusable, does not show the object clearly, or has no support under the goal.
    """
    from stocs_ros.pipeline import prepare  # reading a request, as `stocs send` does, needs no planner

    return prepare(read_request(path, needs_goal), perception)[0]


def read_request(path: str | Path, needs_goal: bool = True) -> Request:
    """Read a task file and the files it names. Raises `StocsError`, with the place of the fault.

    Where a goal is neither needed nor given, the request's goal is its start.
    """
    path = Path(path)
    values, lines = read_yaml(path)
    planar = isinstance(values, dict) and values.get("planar") is True
    task = validate(TaskEntry if needs_goal else SituationEntry, values, path, TASK_VERSION, lines, planar=planar)
    with located(path):
        motion = _read_motion(task, path.parent).motion_fields()  # first, so that a refusal waits for no large file
        with located("object"):
            shape = read_shape(task.object, path.parent)
        motion["environment"] = read_each("environment", task.environment, lambda entry: read_solid(entry, path.parent))
        views = read_each("scene", task.scene, lambda entry: _read_view(entry, path.parent))
        return Request(
            shape=shape,
            mass=task.object.mass,
            **_arrays(task.object.given("center_of_mass", "inertia")),
            captures=tuple(capture for view in views for capture in view),
            **motion,
        )


def write_request(request: Request, path: str | Path) -> None:
    """Save a request so that `read_request` gives it back. The files it needs are named after `path`."""
    path = Path(path)

    def beside(name: str) -> Path:
        return path.with_name(f"{path.stem}.{name}")

    shape = {} if request.shape is None else shape_entry(request.shape, beside("object.ply"))
    hand = {key: value for key, value in plain(request.manipulator).items() if value not in ([], np.inf)}
    task = {
        "version": TASK_VERSION,
        "planar": request.planar or None,
        "scene": [_view_entry(capture, beside(f"capture{i}.pcd")) for i, capture in enumerate(request.captures)],
        "object": shape | {key: getattr(request, key) for key in ("mass", "center_of_mass", "inertia")},
        "environment": [solid_entry(solid, beside(f"solid{i}.ply")) for i, solid in enumerate(request.environment)],
        "friction": request.friction,
        "manipulator": hand,
        "start": _region_entry(request.start),
        "goal": _region_entry(request.goal) | {"hold": request.hold or None, "graspable": request.graspable},
        "steps": request.steps,
        "time_step": request.time_step,
        "dynamics": request.dynamics,
        "bounds": {key: limit for key, limit in vars(request.bounds).items() if np.isfinite(limit).any()},
        "ranges": {key: value for key, value in vars(request.ranges).items() if value != getattr(Ranges(), key)},
        "max_strokes": request.max_strokes,
        "max_fall": request.max_fall,
        "move_neighbours": request.move_neighbours,
        "robot": request.robot and robot_entry(request.robot, beside("robot.urdf")),
    }
    filled = {key: value for key, value in plain(task).items() if value}
    write_atomically(path, yaml_text(filled))


def _read_motion(task: SituationEntry, folder: Path) -> Motion:
    with located("start"):
        start = _read_region(task.start, (0, 0, 0, 1))
    with located("goal"):
        goal = _read_region(task.goal, start.pose.orientation) if task.goal else start
        gripper = Gripper(**task.goal.graspable.given()) if task.goal and task.goal.graspable else None
        if task.goal and task.goal.position is None:
            goal = Region(start.pose, np.inf, np.inf)
    return Motion(
        start=start,
        goal=goal,
        hold=bool(task.goal and task.goal.hold),
        graspable=gripper,
        friction=Friction(**_given(task.friction)),
        manipulator=_read_manipulator(task.manipulator) if task.manipulator else Manipulator(),
        bounds=Bounds(**_given(task.bounds)),
        ranges=Ranges(**_given(task.ranges)),
        robot=read_robot(task.robot, folder) if task.robot else None,
        **task.given("steps", "time_step", "dynamics", "planar", "max_strokes", "max_fall", "move_neighbours"),
    )


def _read_region(entry: RegionEntry, default_orientation: Any) -> Region:
    return Region(read_pose(entry, default_orientation), **entry.given("position_tolerance", "orientation_tolerance"))


def _region_entry(region: Region) -> dict[str, Any]:
    tolerances = {key: getattr(region, key) for key in ("position_tolerance", "orientation_tolerance")}
    return pose_entry(region.pose) | {
        key: three if len(set(three)) > 1 else three[0] for key, three in tolerances.items()
    }


def _read_manipulator(entry: ManipulatorEntry) -> Manipulator:
    def items(key: str, kind: Callable[..., Item]) -> tuple[Item, ...]:
        return read_each(f"manipulator.{key}", getattr(entry, key), lambda item: kind(**_arrays(item.given())))

    return Manipulator(
        contacts=items("contacts", ManipulatorContact),
        touch_regions=items("touch_regions", TouchRegion),
        approaches=items("approaches", Approach),
        **entry.given("max_force", "radius", "balls", "stiffness"),
    )


def _read_view(entry: ViewEntry, folder: Path) -> Sequence[Capture]:
    from stocs_ros.files.formats.captures import read_mask

    frames = _read_frames(entry, folder)
    if entry.mask is None:
        return frames
    with located("mask"):
        mask = read_mask(find_file(entry.mask, folder))
    return [replace(frame, mask=mask) for frame in frames]


def _read_frames(entry: ViewEntry, folder: Path) -> Sequence[Capture]:
    from stocs_ros.files.formats import captures

    with located("camera"):
        camera = read_pose(entry.camera) if entry.camera else None
    file = find_file(entry.cloud or entry.depth or entry.bag or "", folder)
    if camera is None or entry.bag is not None:
        return read_bag(file, camera=camera, **entry.given("depth_scale", *entry.bag_keys))
    if entry.intrinsics:
        scale = entry.depth_scale or DEFAULT_DEPTH_SCALE
        return [Capture(captures.read_depth(file, scale, entry.intrinsics.given()), camera)]
    points, colors = captures.read_cloud(file)
    return [Capture(points, camera, colors=colors)]


def _view_entry(capture: Capture, file: Path) -> dict[str, Any]:
    from stocs_ros.files.formats.captures import write_cloud, write_mask

    write_cloud(capture.points, file, capture.colors)
    entry = {"cloud": file.name, "camera": pose_entry(capture.camera)}
    if capture.mask is not None:
        mask_file = file.with_suffix(".mask.png")
        write_mask(capture.mask, mask_file)
        entry["mask"] = mask_file.name
    return entry


def _given(entry: Entry | None) -> dict[str, Any]:
    return entry.given() if entry else {}


def _arrays(values: dict[str, Any]) -> dict[str, Any]:
    return {key: np.array(value) if isinstance(value, list) else value for key, value in values.items()}
