"""The planner's entry point."""

from dataclasses import replace
from importlib import import_module

import numpy as np
from threadpoolctl import ThreadpoolController

from stocs_ros.errors import Status, StocsError
from stocs_ros.model.plan import CancelCheck, Margins, Plan, ProgressCallback, Stats
from stocs_ros.model.task import Task
from stocs_ros.planning.attempt import Attempt
from stocs_ros.planning.contacts.margins import margins, too_wide
from stocs_ros.planning.search import Search
from stocs_ros.planning.steps import plan_steps
from stocs_ros.planning.validation.check import validate
from stocs_ros.stocs.monitor import SolveMonitor
from stocs_ros.stocs.problem import PreparedTask
from stocs_ros.stocs.settings import PlannerSettings
from stocs_ros.stocs.solvers import inner_solver

DOUBTFUL = 1.5  # of `Search.straying`
DOUBT = (
    "forces exist for this motion, but the object is predicted to stray from it; "
    "follow it with a live goal, or give manipulator.balls and max_strokes to plan in strokes"
)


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

    A task with `manipulator.balls`, `max_strokes` or a `robot` is planned in strokes, and any other as one motion.

    Args:
        task: The object, its surroundings, what touches it, and where it is to go.
        settings: The solver, the time limit and the rest. The default is `PlannerSettings()`.
        progress: Called at each stage, and after every outer iteration of STOCS.
        cancel: Asked often. It ends the work by returning true.
        warm_start: An earlier plan for the same object and goal. What remains of it is tried first: its
            manipulator contacts, or the ends of its strokes.

    Returns:
        The plan. Its `status` and `message` say whether it succeeded, and if not, why.
    """
    settings = settings or PlannerSettings()
    monitor = SolveMonitor(settings.time_limit, progress, cancel)
    result = (_in_strokes if task.in_strokes else _one_motion)(task, settings, monitor, warm_start)
    return replace(with_stats(result, task, settings, monitor), contact_changed=_changed(warm_start, result))


def with_stats(result: Plan, task: Task, settings: PlannerSettings, monitor: SolveMonitor) -> Plan:
    """The plan, with what the monitor recorded of the work."""
    stats = Stats(
        solver=result.stats.solver or settings.solver,
        solve_time=monitor.elapsed,
        outer_iterations=len(monitor.history),
        object_points=len(task.body.shape.points),
        mean_index_points=float(np.mean([entry.index_points for entry in monitor.history] or [0])),
        attempts=monitor.attempts,
    )
    return replace(result, stats=stats, history=tuple(monitor.history))


def load_libraries(task: Task, settings: PlannerSettings) -> None:
    """Load what `plan` would load on first use, so that a caller can count it as set-up and not as solving."""
    inner_solver(settings.solver)
    if task.robot:
        import_module("stocs_ros.planning.strokes.arm_carrier")
    if task.in_strokes:
        import_module("stocs_ros.planning.strokes.stroke_planner")
    if task.in_strokes or not task.manipulator.contacts:
        import_module("stocs_ros.mechanics.stepping.vectors").length((0.0, 0.0, 0.0))  # Numba starts at its first call


def _in_strokes(task: Task, settings: PlannerSettings, monitor: SolveMonitor, warm_start: Plan | None) -> Plan:
    from stocs_ros.planning.strokes.stroke_planner import StrokePlanner  # Numba takes a moment to import

    return StrokePlanner(settings).plan(task, monitor, warm_start.strokes if warm_start else ())


def _one_motion(task: Task, settings: PlannerSettings, monitor: SolveMonitor, warm_start: Plan | None) -> Plan:
    prepared = PreparedTask(task)
    try:
        search = Search(prepared, settings, monitor)
        if solution := search.run(warm_start):
            result = _solved(prepared, solution)
            if search.predicted.get(solution, 0.0) > DOUBTFUL:
                result = replace(result, message=DOUBT)
        elif search.nominal:
            result = _solved(prepared, search.nominal)
            assert result.margins is not None
            result = replace(result, status=Status.RANGE_TOO_WIDE, message=too_wide(task, result.margins))
        else:
            result = _failed(prepared, monitor, Status.NO_PLAN_FOUND, f"no plan found (attempts: {monitor.attempts})")
    except StocsError as error:
        result = _failed(prepared, monitor, error.status, error.message)
    return result


def _changed(earlier: Plan | None, later: Plan) -> bool:
    if not (earlier and earlier.success and later.success and earlier.steps and later.steps):
        return False
    old, new = ([c.position for c in each.steps[0].contacts_in_object_frame()] for each in (earlier, later))
    return len(old) != len(new) or not np.allclose(old, new, atol=1e-6)


def _solved(prepared: PreparedTask, solution: Attempt) -> Plan:
    steps = plan_steps(solution.iterate)
    return Plan(
        Status.SUCCESS,
        steps=steps,
        stats=Stats(solver=solution.solver),
        approach=steps[0].fingertip.pose.rotate([0, 0, 1]),
        margins=Margins.deferred(lambda: margins(prepared, solution.feasibility)),
    )


def _failed(prepared: PreparedTask, monitor: SolveMonitor, status: Status, message: str) -> Plan:
    """With the best attempt and what it violates, unless the caller wants to stop at once."""
    if monitor.best is None or status == Status.CANCELLED:
        return Plan(status, message)
    steps = plan_steps(monitor.best)
    violated = validate(monitor.best, thorough=status != Status.TIMEOUT).message
    if violated:
        message += f"; the best has {violated}"
    pushes = monitor.best.forces.fingers.sum(axis=-1)
    if pushes.max() > 0.99 * monitor.best.problem.max_force:
        message += f"; the manipulator is at its max_force of {prepared.task.manipulator.max_force:g} N"
    if not prepared.task.environment:
        message += "; the environment is empty, so nothing but the manipulator holds the object up"
    return Plan(status, message, steps)
