"""What a worker process does."""

import importlib
import shlex
import sys
import time
from collections.abc import Sequence
from pathlib import Path
from typing import get_args

from stocs_ros import pipeline
from stocs_ros.errors import StocsError
from stocs_ros.files.atomic import write_atomically
from stocs_ros.files.task_file import write_request
from stocs_ros.geometry.mesh import Mesh
from stocs_ros.geometry.pose import Pose
from stocs_ros.geometry.shape import Shape
from stocs_ros.geometry.solids import Plane
from stocs_ros.planner.result import Plan
from stocs_ros.planner.settings import PlannerSettings, SolverName
from stocs_ros.planner.task import Manipulator, ManipulatorContact, Region
from stocs_ros.request import Request
from stocs_ros.ros.cameras import Frame
from stocs_ros.ros.exhibit import Exhibit
from stocs_ros.ros.goal_reader import Order
from stocs_ros.ros.worker_process import Link


def plan_order(
    order: Order, views: Sequence[tuple[Frame, Pose]], task_file: Path | None, link: Link
) -> tuple[Plan, Exhibit]:
    """Plan from frames and their cameras' poses. The task is saved first, so that a crash can be replayed."""
    began = time.perf_counter()
    request = order.request([frame.decode(camera) for frame, camera in views])
    if task_file:
        _save(request, order, task_file)
    reading_time = time.perf_counter() - began
    outcome = pipeline.solve(request, order.planner, order.perception, link.progress, link.cancelled, reading_time)
    return outcome.plan, Exhibit.of(request, outcome.task, outcome.scene)


def warm_up(link: Link) -> None:
    """Pay for the imports and for each solver's first call before any goal arrives."""
    for module in "open3d", "stocs_ros.perception.perceive":
        importlib.import_module(module)
    push = Request(
        shape=Shape.from_mesh(Mesh.box((0.1, 0.1, 0.04))),
        mass=0.1,
        environment=(Plane(),),
        manipulator=Manipulator((ManipulatorContact((-0.05, 0, 0), (1, 0, 0)),)),
        start=Region(Pose((0, 0, 0.02))),
        goal=Region(Pose((0.01, 0, 0.02))),
        steps=2,
    )
    for solver in get_args(SolverName):
        pipeline.solve(push, PlannerSettings(solver=solver, time_limit=2.0))


def _save(request: Request, order: Order, path: Path) -> None:
    """A full disk must not stop the robot, so a failure is only logged."""
    changed = order.planner.model_dump(exclude_defaults=True) | order.perception.model_dump(exclude_defaults=True)
    flags = [word for name, value in changed.items() for word in ("--set", f"{name}={value}")]
    try:
        write_request(request, path)
        write_atomically(path, f"# Replay with: {shlex.join(['stocs', 'plan', path.name, *flags])}\n{path.read_text()}")
    except StocsError as error:
        print(f"The goal was not saved: {error}", file=sys.stderr)
