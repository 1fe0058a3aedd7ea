"""The one path from a request to a plan, shared by the command line and the node's worker."""

import time
from dataclasses import dataclass, replace

from stocs_ros.errors import InvalidInputError, StocsError
from stocs_ros.model.body import Body
from stocs_ros.model.plan import CancelCheck, Plan, Progress, ProgressCallback, Stats
from stocs_ros.model.request import Request
from stocs_ros.model.task import Task
from stocs_ros.perception.scene.scene import Scene
from stocs_ros.perception.settings import PerceptionSettings
from stocs_ros.planning.planner import load_libraries, plan
from stocs_ros.robot.fixtures import with_fixtures
from stocs_ros.stocs.settings import PlannerSettings


@dataclass(frozen=True, eq=False)
class Outcome:
    """A plan, with the task and the scene it was made for where the work got that far."""

    plan: Plan
    task: Task | None = None
    scene: Scene | None = None


def prepare(request: Request, settings: PerceptionSettings | None = None) -> tuple[Task, Scene | None]:
    """Complete a request into a task, from its captures if it has any. Raises `StocsError`."""
    if request.captures:
        from stocs_ros.perception.perceive import perceive  # Open3D takes a second to import

        return perceive(request, settings or PerceptionSettings())
    if request.shape is None:
        raise InvalidInputError("the object has no geometry: give it a file or a box, or give a scene")
    body = Body(request.shape, request.mass, request.center_of_mass, request.inertia)
    return with_fixtures(Task(body=body, **request.motion_fields())), None


def solve(
    request: Request,
    planner: PlannerSettings | None = None,
    perception: PerceptionSettings | None = None,
    progress: ProgressCallback | None = None,
    cancel: CancelCheck | None = None,
    reading_time: float = 0.0,
) -> Outcome:
    """Prepare and plan. Every failure, bad input too, is returned as the plan's status.

    `reading_time`, the seconds that the caller took to read the request, counts towards `setup_time`.
    """
    began = time.perf_counter() - reading_time
    if progress and request.captures:
        progress(Progress("perceiving"))
    try:
        task, scene = prepare(request, perception)
    except StocsError as error:
        return Outcome(Plan(error.status, error.message, stats=Stats(setup_time=time.perf_counter() - began)))
    load_libraries(task, planner or PlannerSettings())
    setup_time = time.perf_counter() - began
    result = plan(task, planner, progress, cancel)
    return Outcome(replace(result, stats=replace(result.stats, setup_time=setup_time)), task, scene)
