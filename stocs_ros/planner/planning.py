"""The planner's entry point."""

from dataclasses import replace
from itertools import islice

import numpy as np

from stocs_ros.errors import Status, StocsError
from stocs_ros.planner.check import check
from stocs_ros.planner.endpoints import free_endpoints
from stocs_ros.planner.guesses import plain_guesses, varied_guesses
from stocs_ros.planner.index_set import IndexSet
from stocs_ros.planner.problem import Problem, Workpiece
from stocs_ros.planner.result import CancelCheck, Plan, ProgressCallback, Stats
from stocs_ros.planner.settings import PlannerSettings
from stocs_ros.planner.solvers import inner_solver
from stocs_ros.planner.steps import plan_steps
from stocs_ros.planner.stocs import DEBUG, instantiate, stocs
from stocs_ros.planner.task import Task
from stocs_ros.planner.watch import Watch


def plan(
    task: Task,
    settings: PlannerSettings | None = None,
    progress: ProgressCallback | None = None,
    cancel: CancelCheck | None = None,
    warm_start: Plan | None = None,
) -> Plan:
    settings = settings or PlannerSettings()
    watch = Watch(settings.time_limit, progress, cancel)
    attempts = 0
    steps = ()
    try:
        workpiece = Workpiece(task)
        if not task.manipulator.contacts:
            raise StocsError(Status.INVALID_TASK, "the task gives no manipulator contacts")
        ends = free_endpoints(workpiece)
        problem = Problem.nominal(workpiece, settings, task.manipulator.contacts)

        def starts():
            yield from sorted((instantiate(problem, g, IndexSet.join()) for g in plain_guesses(workpiece, ends)), key=lambda i: i.merit)
            for g in islice(varied_guesses(workpiece, ends), 6):
                yield instantiate(problem, g, IndexSet.join())

        for start in islice(starts(), None if settings.recover else 1):
            attempts += 1
            if DEBUG: print("attempt", start.merit)
            iterate, verdict = stocs(start, inner_solver(settings.solver), watch)
            steps = plan_steps(iterate)
            if verdict.passed:
                status, message = Status.SUCCESS, ""
                break
        else:
            status, message = Status.NO_PLAN_FOUND, verdict.message
    except StocsError as error:
        status, message = error.status, error.message
    history = tuple(watch.history)
    stats = Stats(settings.solver, 0.0, watch.elapsed, len(history), len(task.body.shape.points), float(np.mean([h.index_points for h in history] or [0])), attempts)
    return Plan(status, message, steps, stats, history)
