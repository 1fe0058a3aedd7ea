"""`stocs simulate`."""

from __future__ import annotations

import json
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from stocs_ros.cli import common
from stocs_ros.errors import BAD_INPUT, InvalidInputError, StocsError

if TYPE_CHECKING:
    from stocs_ros.execution.cell import Feedback
    from stocs_ros.model.plan import Plan
    from stocs_ros.model.request import Request
    from stocs_ros.model.task import Task
    from stocs_ros.perception.settings import PerceptionSettings
    from stocs_ros.simulation.perturbation import Perturbation
    from stocs_ros.simulation.recording import Recording, StrokeOutcome
    from stocs_ros.stocs.settings import PlannerSettings

    Settings = tuple[PlannerSettings, PerceptionSettings]
    # How the goal ended, what happened in the world if anything ran, and further entries for the result file.
    Ending = tuple[Plan, Recording | None, dict[str, Any]]


@click.command()
@click.argument("task", type=common.PATH)
@click.option("-o", "--output", type=common.OUTPUT_FILE, metavar="RESULT.json", help="Where to write the errors.")
@click.option("--live", is_flag=True, help="Look and replan, with a simulated camera. The solver defaults to sqp.")
@click.option("--animation", type=common.OUTPUT_FILE, metavar="FILE.gif", help="Where to write an animation.")
@click.option("--true-environment-friction", type=float, metavar="MU", help="Of the simulated object.")
@click.option("--true-manipulator-friction", type=float, metavar="MU", help="Of the simulated finger.")
@click.option("--true-mass", type=float, metavar="KG", help="Of the simulated object.")
@click.option("--true-center-of-mass", type=float, nargs=3, metavar="X Y Z", help="In the object frame.")
@click.option("--shove", default=0.0, metavar="METRES", help="Bump the object to its left halfway; negative: right.")
@common.settings_options
def simulate(task: Path, output: Path | None, live: bool, animation: Path | None, **options: Any) -> None:
    """Plan a task file and run the plan in MuJoCo.

    Reports where the object ends. The planner is not told of the --true options or of the shove.
    """
    from stocs_ros.execution.settings import LIVE_SOLVER
    from stocs_ros.files.task_file import read_request
    from stocs_ros.model.plan import Plan
    from stocs_ros.pipeline import prepare
    from stocs_ros.report.animation import check_animation_name, save_animation
    from stocs_ros.simulation.perturbation import Perturbation
    from stocs_ros.simulation.physics.model import require_mujoco

    defaults = [f"solver={LIVE_SOLVER}"] if live else []
    settings = common.read_settings(options["solver"], options["time_limit"], [*defaults, *options["assignments"]])
    frictions = options["true_environment_friction"], options["true_manipulator_friction"]
    perturbation = Perturbation(*frictions, options["true_mass"], options["true_center_of_mass"], options["shove"])
    require_mujoco()
    for path in output, animation:
        common.check_output(path, task)
    if animation:
        check_animation_name(animation)

    with common.status_line("reading") as show:
        request = read_request(task)
        try:
            scene = prepare(request, settings[1])[0]
            run = _open_loop if not live else _arm_loop if scene.in_strokes else _closed_loop
            plan, recording, result = run(request, scene, perturbation, settings, show)
        except StocsError as error:
            plan, recording, result = Plan(error.status, error.message), None, {}
        if plan.status in BAD_INPUT:
            raise StocsError(plan.status, f"{task}: {plan.message}")
        if recording:
            result = _errors(scene, plan, recording) | result
            if animation:
                show("drawing")
                save_animation(scene, recording, animation)
    _finish(plan, result, output)


def _open_loop(
    request: Request, task: Task, perturbation: Perturbation, settings: Settings, show: Callable[[str], None]
) -> Ending:
    from stocs_ros.planning.planner import plan
    from stocs_ros.simulation.open_loop import execute

    with common.cancel_on_interrupt() as cancel:
        result = plan(task, settings[0], lambda progress: show(common.describe_progress(progress)), cancel)
    if not result.success:
        return result, None, {}
    show("simulating")
    recording = execute(task, result, perturbation)
    distance, angle = recording.error_from(result.end or task.start.pose)
    entries: dict[str, Any] = {"position_error_to_plan": distance, "orientation_error_to_plan": angle}
    if task.in_strokes:
        entries["strokes"] = [_stroke_entry(outcome) for outcome in recording.outcomes]
        entries["jam"] = recording.jam if task.robot else None
    return result, recording, entries


def _stroke_entry(outcome: StrokeOutcome) -> dict[str, Any]:
    miss = {"position": outcome.position_miss, "orientation": outcome.orientation_miss}
    stroke = outcome.stroke
    return {"kind": stroke.kind, "miss": miss, "spread": vars(stroke.spread), "in_spread": outcome.is_inside_spread}


def _closed_loop(
    request: Request, task: Task, perturbation: Perturbation, settings: Settings, show: Callable[[str], None]
) -> Ending:
    """A task with a capture is seen from that camera's place, and has a model only if it gives one."""
    from stocs_ros.simulation.closed_loop import run_live
    from stocs_ros.simulation.fingertip_cell import FingertipCell

    cell = FingertipCell(task, perturbation, request.captures[0].camera if request.captures else None)
    with common.cancel_on_interrupt() as cancel:
        run = run_live(
            cell,
            request.shape is not None,
            *settings,
            lambda time, update: show(f"{time:.1f} s: {update.stage}"),
            cancel,
        )
    plans = [update.plan for update in run.updates if update.is_runnable]
    counts = {"frames": len(run.updates), "plans": len(plans), "contact_changes": sum(p.contact_changed for p in plans)}
    return run.result, run.recording, counts


def _arm_loop(
    request: Request, task: Task, perturbation: Perturbation, settings: Settings, show: Callable[[str], None]
) -> Ending:
    """The loop of an executing `MoveObject` goal. The camera and the model are as in `_closed_loop`."""
    from stocs_ros.execution.move_loop import move_object
    from stocs_ros.robot.tool import with_robot_tool
    from stocs_ros.simulation.arm_cell import ArmCell, MountedCamera
    from stocs_ros.simulation.camera import DepthCamera
    from stocs_ros.simulation.open_loop import SETTLING_TIME

    if task.robot is None:
        raise InvalidInputError("--live runs strokes on an arm, so give the task a robot, or leave out --live")
    cameras = [MountedCamera(DepthCamera(capture.camera)) for capture in request.captures[:1]]
    cell = ArmCell(with_robot_tool(task), perturbation, cameras)

    def note(feedback: Feedback) -> None:
        cell.note(feedback)
        show(f"{cell.time:.1f} s: {feedback.stage}")

    with common.cancel_on_interrupt() as cancel:
        result = move_object(cell.request(request.shape is not None), cell, *settings, feedback=note, cancel=cancel)
    cell.run(SETTLING_TIME)
    return result.plan, cell.recording(), {"strokes_run": [stroke.kind for stroke in result.plan.strokes]}


def _errors(task: Task, plan: Plan, recording: Recording) -> dict[str, Any]:
    from stocs_ros.planning.strokes.goals.graspable import is_graspable

    aim = (plan.end or task.start.pose) if task.graspable else task.goal.pose
    last, (distance, angle) = recording.snapshots[-1], recording.error_from(aim)
    return {
        "position_error": distance,
        "orientation_error": angle,
        "in_goal_region": task.goal.excess(last.pose) <= 0 and is_graspable(task, last.pose, last.neighbours),
        "final_pose": last.pose,
        "simulated_time": last.time,
        "collision": recording.collision if task.robot else None,
    }


def _finish(plan: Plan, result: dict[str, Any], output: Path | None) -> None:
    from stocs_ros.files.atomic import write_atomically
    from stocs_ros.files.plain import plain
    from stocs_ros.report.facts import offset

    if output:
        values = plain({"status": plan.status, "message": plan.message} | result)
        write_atomically(output, json.dumps(values, indent=2) + "\n")
    lines: dict[str, object] = {}
    for number, stroke in enumerate(result.get("strokes", ()), 1):
        miss, spread = (offset(*stroke[key].values()) for key in ("miss", "spread"))
        verdict = "inside" if stroke["in_spread"] else "outside"
        lines[f"Stroke {number}"] = f"{stroke['kind'] or 'move'}, missed by {miss}, {verdict} its spread of {spread}"
    lines["Strokes"] = ", ".join(result.get("strokes_run", ()))
    lines["Stopped"] = result.get("jam")
    lines["Collision"] = result.get("collision")
    if "position_error" in result:
        verdict = f"{'inside' if result['in_goal_region'] else 'outside'} the goal region"
        lines["From goal"] = f"{offset(result['position_error'], result['orientation_error'])}, {verdict}"
    if "position_error_to_plan" in result:
        lines["From plan"] = offset(result["position_error_to_plan"], result["orientation_error_to_plan"])
    if "frames" in result:
        lines["Replanning"] = "{plans} plans from {frames} frames; contact changes: {contact_changes}".format(**result)
    common.conclude(plan, lines | {"Result file": output})
