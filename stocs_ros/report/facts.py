"""A plan in a few labelled lines, for the terminal and the page alike."""

import math

from stocs_ros.geometry.arrays import norm
from stocs_ros.model.plan import Margins, Plan
from stocs_ros.model.task import Interval


def headline(plan: Plan) -> str:
    return f"{plan.status}: {plan.message}" if plan.message else str(plan.status)


def offset(distance: float, angle: float) -> str:
    """From metres and radians."""
    return f"{1e3 * distance:.1f} mm and {math.degrees(angle):.1f} deg"


def facts(plan: Plan) -> list[tuple[str, str]]:
    stats, lines = plan.stats, []
    if plan.steps:
        shift, turn = plan.steps[-1].pose.error_from(plan.steps[0].pose)
        motion = f"{1e3 * norm(shift):.0f} mm and {math.degrees(norm(turn)):.0f} deg in {len(plan.steps) - 1} steps"
        peak = max(float(norm(step.fingertip.force)) for step in plan.steps)
        lines.append(("Motion" if plan.success else "Best attempt", f"{motion}, finger force up to {peak:.3g} N"))
    if plan.margins:
        lines.append(("Holds for", _margins(plan.margins)))
    if stats.outer_iterations:
        points = f"{stats.mean_index_points:.1f} index points a step of {stats.object_points:,}"
        rounds = f"{stats.outer_iterations} outer iteration{'s' * (stats.outer_iterations > 1)}"
        lines.append(("Solver", f"{stats.solver}, {rounds}, {points}"))
    if stats.setup_time or stats.solve_time:  # a goal that the node ends, as on a cancel, has no times
        lines.append(("Time", f"{stats.setup_time:.2f} s set-up, {stats.solve_time:.2f} s solving"))
    return lines


def _margins(margins: Margins) -> str:
    return (
        f"environment friction {_span(margins.environment_friction)}, "
        f"finger friction {_span(margins.manipulator_friction)}, mass {_span(margins.mass, ' kg')}, "
        f"centre of mass within {1e3 * margins.center_of_mass:.1f} mm"
    )


def _span(interval: Interval, unit: str = "") -> str:
    low, high = interval
    return f"{low:.3g} to {high:.3g}{unit}" if math.isfinite(high) else f"{low:.3g}{unit} or more"
