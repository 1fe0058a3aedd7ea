"""What a worker process does."""

import importlib
import shlex
import sys
import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import get_args

from stocs_ros import pipeline
from stocs_ros.errors import StocsError
from stocs_ros.execution.settings import LiveSettings
from stocs_ros.execution.update import Update
from stocs_ros.files.atomic import write_atomically
from stocs_ros.files.task_file import write_request
from stocs_ros.geometry.mesh import Mesh
from stocs_ros.geometry.pose import Pose
from stocs_ros.geometry.shape import Shape
from stocs_ros.geometry.solids import Plane
from stocs_ros.model.capture import Capture
from stocs_ros.model.manipulator import Manipulator, ManipulatorContact
from stocs_ros.model.plan import Plan
from stocs_ros.model.request import Request
from stocs_ros.model.task import Region
from stocs_ros.perception.scene.scene import Scene
from stocs_ros.robot.example import plain_arm
from stocs_ros.ros.conversions.goal_reader import WorkerRequest
from stocs_ros.ros.sensors.cameras import RawFrame
from stocs_ros.ros.visualization.display_data import DisplayData
from stocs_ros.ros.workers.pool import WARM_UP_LIMIT
from stocs_ros.ros.workers.worker_process import WorkerContext
from stocs_ros.stocs.settings import PlannerSettings, SolverName

Views = Sequence[tuple[RawFrame, Pose]]


def plan_once(
    work: WorkerRequest, views: Views, task_file: Path | None, context: WorkerContext
) -> tuple[Plan, DisplayData]:
    """Plan from frames and their cameras' poses."""
    return plan_captures(work, partial(_decode, views), task_file, context)


def plan_captures(
    work: WorkerRequest, captures: Callable[[], list[Capture]], task_file: Path | None, context: WorkerContext
) -> tuple[Plan, DisplayData]:
    """`captures` is called here, so that its time counts as set-up."""
    began = time.perf_counter()
    request = read_request(work, captures(), task_file)
    reading_time = time.perf_counter() - began
    outcome = pipeline.solve(request, work.planner, work.perception, context.progress, context.cancelled, reading_time)
    return outcome.plan, DisplayData.of(request, outcome.task, outcome.scene, outcome.plan)


def start_live(
    work: WorkerRequest, settings: LiveSettings, views: Views, task_file: Path | None, context: WorkerContext
) -> tuple[Update, DisplayData]:
    """Begin a session, which stays in this process for the jobs that follow."""
    from stocs_ros.execution.live_session import LiveSession  # the node itself never imports Open3D

    request = read_request(work, _decode(views), task_file)
    context.session = session = LiveSession(request, work.planner, work.perception, settings)
    return session.first(context.cancelled), DisplayData.of(request, session.task, session.scene())


def continue_live(views: Views, context: WorkerContext) -> Update:
    assert context.session is not None
    return context.session.next(_decode(views), context.cancelled)


def live_scene(context: WorkerContext) -> Scene:
    assert context.session is not None
    return context.session.scene()


def warm_up(context: WorkerContext) -> None:
    """Pay for the imports, each solver's first call and the compiled mechanics before any goal arrives."""
    for module in "open3d", "stocs_ros.execution.live_session", "stocs_ros.execution.move_loop":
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
    shift = Pose((0.45, 0, 0))
    stroke = replace(
        push,
        manipulator=Manipulator(),
        robot=plain_arm(),
        start=Region(shift @ push.start.pose),
        goal=Region(shift @ Pose((0.03, 0, 0.02)), 0.01, 0.2),
    )
    pipeline.solve(stroke, PlannerSettings(solver="sqp", time_limit=WARM_UP_LIMIT))


def _decode(views: Views) -> list[Capture]:
    return [frame.decode(camera) for frame, camera in views]


def read_request(work: WorkerRequest, captures: list[Capture], task_file: Path | None) -> Request:
    """The task is saved before any work on it, so that a crash can be replayed."""
    request = work.request(captures)
    if task_file:
        _save(request, work, task_file)
    return request


def _save(request: Request, work: WorkerRequest, path: Path) -> None:
    """A full disk must not stop the robot, so a failure is only logged."""
    changed = work.planner.model_dump(exclude_defaults=True) | work.perception.model_dump(exclude_defaults=True)
    flags = [word for name, value in changed.items() for word in ("--set", f"{name}={value}")]
    try:
        write_request(request, path)
        write_atomically(path, f"# Replay with: {shlex.join(['stocs', 'plan', path.name, *flags])}\n{path.read_text()}")
    except StocsError as error:
        print(f"The goal was not saved: {error}", file=sys.stderr)
