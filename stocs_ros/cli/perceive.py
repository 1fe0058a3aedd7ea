"""`stocs perceive`."""

from dataclasses import replace
from pathlib import Path

import click

from stocs_ros.cli import common
from stocs_ros.errors import InvalidInputError, Status, StocsError


@click.command()
@click.argument("task", type=common.PATH)
@click.option("-o", "--output", type=common.PATH, required=True, metavar="DIR", help="Where to write the files.")
@common.set_option
def perceive(task: Path, output: Path, assignments: list[str]) -> None:
    """Show what the planner makes of a task's capture.

    Writes world-frame points and a picture: object.ply (the completed object), object_seen.ply,
    object_completed.ply (its unseen part alone), environment.ply and scene.png.
    """
    import numpy as np

    from stocs_ros.files.atomic import write_atomically
    from stocs_ros.files.formats.geometry import Cloud, write_ply
    from stocs_ros.files.task_file import read_request
    from stocs_ros.model.manipulator import Manipulator
    from stocs_ros.perception.perceive import perceive as perceive_request
    from stocs_ros.report.scene_picture import scene_picture

    _, settings = common.read_settings(assignments=assignments)
    with common.status_line("perceiving"):
        request = read_request(task)
        if not request.captures:
            raise InvalidInputError(f"{task}: the task has no scene, so there is nothing to perceive")
        common.check_output(output / "object.ply")
        try:
            (perceived, scene), refusal = perceive_request(request, settings), None
        except StocsError as error:
            if error.status not in (Status.GOAL_OFF_SUPPORT, Status.INVALID_TASK):
                raise
            # The scene shows best why a goal or a contact was refused, so it is still written.
            still = replace(request, goal=request.start, manipulator=Manipulator())
            (perceived, scene), refusal = perceive_request(still, settings), error
            perceived = replace(perceived, goal=request.goal)
        shape, start = perceived.body.shape, perceived.start.pose
        write_ply(Cloud(shape.points, shape.normals).transformed(start), output / "object.ply")
        write_ply(scene.seen, output / "object_seen.ply")
        write_ply(scene.completed, output / "object_completed.ply")
        write_ply(scene.environment, output / "environment.ply")
        eye = request.captures[0].camera.position
        write_atomically(output / "scene.png", scene_picture(perceived, scene.environment, eye))

    size = " x ".join(f"{1e3 * length:.0f}" for length in np.ptp(shape.points, axis=0))
    lines = {
        "Object": f"{size} mm, {len(shape.points):,} points, {1 - len(scene.completed) / len(shape.points):.0%} seen",
        "Centre of mass": f"{perceived.body.center_of_mass.round(4).tolist()} in the object frame",
        "Environment": ", ".join(dict.fromkeys(solid.label for solid in perceived.environment)),
    }
    if scene.model_fit is not None:
        pose = f"{start.position.round(4).tolist()}, {start.orientation.round(5).tolist()}"
        lines["Model"] = f"at {pose}, {1e3 * scene.model_fit:.1f} mm RMS from the seen points"
    click.echo("\n".join(f"{name:<16}{text}" for name, text in (lines | {"Files": str(output)}).items()))
    if refusal is not None:
        raise refusal
