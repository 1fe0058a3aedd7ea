"""Turning the strokes of an earlier plan back into moves, from where the object now is."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from stocs_ros.geometry.arrays import norm
from stocs_ros.geometry.pose import Pose
from stocs_ros.model.stroke import Stroke
from stocs_ros.model.task import Task
from stocs_ros.planning.strokes.carrier import Carrier
from stocs_ros.planning.strokes.coarse.faces import Face, Faces
from stocs_ros.planning.strokes.coarse.floor import Floor
from stocs_ros.planning.strokes.roadmap.layer import Layer
from stocs_ros.planning.strokes.roadmap.roadmap import Move
from stocs_ros.planning.strokes.roadmap.walls import wall_ahead
from stocs_ros.planning.strokes.sketch import RejectedError


def still_ahead(strokes: Sequence[Stroke], pose: Pose, radius: float) -> Sequence[Stroke]:
    """The strokes from the one that starts nearest to `pose`. A turn is counted at `radius`."""
    errors = (pose.error_from(stroke.object_poses()[0]) for stroke in strokes)
    distances = [norm(translation) + radius * norm(rotation) for translation, rotation in errors]
    return strokes[int(np.argmin(distances)) :] if strokes else ()


def layer_between(task: Task, floor: Floor, face: Face, carrier: Carrier, start: Pose, end: Pose) -> Layer:
    """A layer without nodes, whose map holds any arc between the two poses."""
    centres = np.array([floor.axes[:2] @ pose.apply(task.body.center_of_mass) for pose in (start, end)])
    margin = 2 * face.slider.radius + norm(centres[1] - centres[0]) / 2
    lower, upper = centres.min(axis=0) - margin, centres.max(axis=0) + margin
    room = floor.map(task.environment, lower, upper, face.height, carrier)
    return Layer(task, floor, face, room, carrier)


def move_like(stroke: Stroke, end: Pose, layer: Layer, pose: Pose, faces: Faces, task: Task) -> Move:
    """The move from `pose` that does what `stroke` did. Raises `RejectedError` if the object lies otherwise."""
    up = end.inverse().rotate(layer.floor.normal)
    if layer.face.is_like(up):
        return Move(0.0, end)
    onto = faces.on(faces.hull.patch(faces.hull.nearest_stable_up(up)))
    for tipping in layer.face.tippings(onto):
        wall = (
            wall_ahead(layer.floor, task.environment, layer.planar(pose), tipping) if stroke.kind == "pivot" else None
        )
        if tipping.kind == stroke.kind and (wall or stroke.kind == "topple"):
            return Move(0.0, end, None, tipping, wall, onto)
    raise RejectedError(f"the earlier {stroke.kind} cannot be made from here")
