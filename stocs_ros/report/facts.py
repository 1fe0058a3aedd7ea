"""A plan in a few labelled lines, for the terminal and the page alike."""

import math

from stocs_ros.geometry.arrays import norm
from stocs_ros.geometry.pose import Pose
from stocs_ros.model.plan import Margins, Plan
from stocs_ros.model.stroke import Stroke


def headline(plan: Plan) -> str:
    return f"{plan.status}: {plan.message}" if plan.message else str(plan.status)


def offset(distance: float, angle: float) -> str:
    """From metres and radians."""
    return f"{1e3 * distance:.1f} mm and {math.degrees(angle):.1f} deg"


def facts(plan: Plan) -> list[tuple[str, str]]:
    stats = plan.stats
    lines = [(f"Stroke {number}", describe_stroke(stroke)) for number, stroke in enumerate(plan.strokes, 1)]
    if grasp := plan.grasp:
        place, approach = (each.round(3).tolist() for each in (grasp.pose.position, grasp.pose.axes[:, 2] + 0.0))
        lines.append(("Grasp", f"{1e3 * grasp.width:.0f} mm wide at {place}, coming in along {approach}"))
    if plan.steps:
        lines.append(("Motion" if plan.success else "Best attempt", _motion(plan)))
        if (fingers := len(plan.steps[0].manipulator_contacts.fingers())) > 1:
            advice = "give each its own force from manipulator_contacts, as the fingertip's wrench has no squeeze"
            lines.append(("Fingers", f"{fingers} that oppose each other: {advice}"))
    if plan.margins and (limits := _limits(plan.margins)):
        lines.append(("Margins", f"forces exist that could hold this motion with {limits} (no prediction of a run)"))
    if stats.outer_iterations:
        points = f"{stats.mean_index_points:.1f} index points a step of {stats.object_points:,}"
        rounds = f"{stats.outer_iterations} outer iteration{'s' * (stats.outer_iterations > 1)}"
        lines.append(("Solver", f"{stats.solver}, {rounds}, {points}"))
    if stats.setup_time or stats.solve_time:  # a goal that the node ends, as on a cancel, has no times
        lines.append(("Time", f"{stats.setup_time:.2f} s set-up, {stats.solve_time:.2f} s solving"))
    return lines


def _travel(start: Pose, end: Pose) -> str:
    translation, rotation = end.error_from(start)
    return f"{1e3 * norm(translation):.0f} mm and {math.degrees(norm(rotation)):.0f} deg"


def _motion(plan: Plan) -> str:
    fingers = plan.steps[0].manipulator_contacts.fingers()
    forces = [step.manipulator_contacts.forces[own].sum(axis=0) for step in plan.steps for own in fingers]
    peak = max((float(norm(force)) for force in forces), default=0.0)
    travel = _travel(plan.steps[0].pose, plan.steps[-1].pose)
    return f"{travel} in {len(plan.steps) - 1} steps, finger force up to {peak:.3g} N"


def describe_stroke(stroke: Stroke) -> str:
    poses, times = stroke.object_poses(), (stroke.joint_trajectory or stroke.tool_trajectory).times
    travel = f" {_travel(poses[0], stroke.end)}" if len(poses) > 1 else ""
    spread = offset(stroke.spread.position, stroke.spread.orientation)
    travel = f" {stroke.moves} by{travel}" if stroke.moves else travel
    return f"{stroke.kind or 'move'}{travel} in {times[-1] - times[0]:.1f} s, spread {spread}"


def _limits(margins: Margins) -> str:
    """Only the limits that were found. Where the search just stopped, nothing is said."""
    (least_friction, most_friction), least_grip = margins.environment_friction, margins.manipulator_friction[0]
    friction = [f"down to {least_friction:.3g}"] if least_friction > 0 else []
    friction += [f"up to {most_friction:.3g}"] if "environment_friction" in margins.upper_limits else []
    limits = {
        f"environment friction {' or '.join(friction)}": bool(friction),
        f"finger friction down to {least_grip:.3g}": least_grip > 0,
        f"mass up to {margins.mass[1]:.3g} kg": "mass" in margins.upper_limits,
        f"the centre of mass up to {1e3 * margins.center_of_mass:.1f} mm off": "center_of_mass" in margins.upper_limits,
    }
    return ", or ".join(text for text, is_found in limits.items() if is_found)
