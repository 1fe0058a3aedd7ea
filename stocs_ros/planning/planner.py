"""The planner's entry point."""

from dataclasses import replace

import numpy as np
from threadpoolctl import ThreadpoolController

from stocs_ros.errors import Status, StocsError
from stocs_ros.model.plan import CancelCheck, Plan, ProgressCallback, Stats
from stocs_ros.model.task import Task
from stocs_ros.planning.contacts.margins import margins, too_wide
from stocs_ros.planning.search import Search, Solution
from stocs_ros.planning.steps import plan_steps
from stocs_ros.stocs.algorithm import judge
from stocs_ros.stocs.monitor import Watch
from stocs_ros.stocs.problem import Workpiece
from stocs_ros.stocs.settings import PlannerSettings


# The arrays are small: more threads only wait for each other, and would make results depend on their number.
@ThreadpoolController().wrap(limits=1)
def plan(
    task: Task,
    settings: PlannerSettings | None = None,
    progress: ProgressCallback | None = None,
    cancel: CancelCheck | None = None,
    warm_start: Plan | None = None,
) -> Plan:
    """Plan the motion of `task`. A failure is returned, with its status and cause, and not raised.

    `progress` is called after every outer iteration. `cancel` is asked often, and ends the work by returning
    true. `warm_start` is an earlier plan for the same object and goal: the search begins with what remains of
    it, and keeps its manipulator contacts while they serve.
    """
    settings = settings or PlannerSettings()
    watch = Watch(settings.time_limit, progress, cancel)
    workpiece = Workpiece(task)
    try:
        search = Search(workpiece, settings, watch)
        if solution := search.run(warm_start):
            result = _solved(workpiece, solution)
        elif search.nominal:
            result = _solved(workpiece, search.nominal)
            assert result.margins is not None
            result = replace(result, status=Status.RANGE_TOO_WIDE, message=too_wide(task, result.margins))
        else:
            result = _failed(workpiece, watch, Status.NO_PLAN_FOUND, f"no plan found (attempts: {watch.attempts})")
    except StocsError as error:
        result = _failed(workpiece, watch, error.status, error.message)
    stats = Stats(
        solver=result.stats.solver or settings.solver,
        solve_time=watch.elapsed,
        outer_iterations=len(watch.history),
        object_points=len(task.body.shape.points),
        mean_index_points=float(np.mean([entry.index_points for entry in watch.history] or [0])),
        attempts=watch.attempts,
    )
    return replace(result, stats=stats, history=tuple(watch.history), contact_changed=_changed(warm_start, result))


def _changed(earlier: Plan | None, later: Plan) -> bool:
    if not (earlier and earlier.success and later.success):
        return False
    old, new = ([c.position for c in each.steps[0].contacts_in_object_frame()] for each in (earlier, later))
    return len(old) != len(new) or not np.allclose(old, new, atol=1e-6)


def _solved(workpiece: Workpiece, solution: Solution) -> Plan:
    steps = plan_steps(solution.iterate)
    return Plan(
        Status.SUCCESS,
        steps=steps,
        stats=Stats(solver=solution.solver),
        approach=steps[0].fingertip.pose.rotate([0, 0, 1]),
        margins=margins(workpiece, solution.hold),
    )


def _failed(workpiece: Workpiece, watch: Watch, status: Status, message: str) -> Plan:
    """With the best attempt and what it violates, unless the caller wants to stop at once."""
    if watch.best is None or status == Status.CANCELLED:
        return Plan(status, message)
    steps = plan_steps(watch.best)
    violated = judge(watch.best, thorough=status != Status.TIMEOUT).message
    if violated:
        message += f"; the best has {violated}"
    pushes = watch.best.forces.fingers.sum(axis=-1)
    if pushes.max() > 0.99 * watch.best.problem.max_force:
        message += f"; the manipulator is at its max_force of {workpiece.task.manipulator.max_force:g} N"
    if not workpiece.task.environment:
        message += "; the environment is empty, so nothing but the manipulator holds the object up"
    return Plan(status, message, steps)
