"""The coarse model of a push that a wall guides, which frees an object that lies flat against that wall.

The tool pushes one end along the wall. The far corner slides on the wall, and the near end swings out, until there
is room for the tool between the two.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from stocs_ros.geometry.arrays import Array, norm
from stocs_ros.model.task import GRAVITY, Task
from stocs_ros.planning.strokes.coarse.faces import Face
from stocs_ros.planning.strokes.coarse.floor import Floor, Wall, rotated
from stocs_ros.planning.strokes.sketch import Sketch

STEP_TURN = np.radians(7)
ADVANCE = 1.2  # along the wall, in object radii for each radian of turn
ALONG_WALL = np.cos(np.radians(25))  # the least part of a contact's normal that points along the wall
WALL_LOAD = 1.4  # the force, over what the support's friction alone would take
OUTWARD_OFFSET = 0.004  # m from the centre of mass, away from the wall, at which a push keeps the corner on it
HEIGHT_WEIGHT = 0.5  # of a contact's height against its offset: a low push tips the object least
SITES_TRIED = 3


@dataclass(frozen=True, eq=False)
class GuidedPush:
    """`poses` (S, 3) are planar, and `along` is the direction in which the object slides on `wall`."""

    face: Face
    wall: Wall
    along: Array
    poses: Array

    @classmethod
    def of(cls, face: Face, pose: Array, wall: Wall, turn: float) -> GuidedPush:
        """From the planar `pose`. The sign of `turn` says which way the object goes along the wall."""
        turns = np.linspace(0, turn, 1 + int(np.ceil(abs(turn) / STEP_TURN)))
        along = rotated(wall.normal, np.sign(turn) * np.pi / 2)
        depths = -(rotated(face.slider.outline, pose[2] + turns[:, None]) @ wall.normal).min(axis=1)
        places = pose[:2] + np.outer(ADVANCE * face.slider.radius * np.abs(turns), along)
        places[1:] += np.outer(depths - (places - wall.foot) @ wall.normal, wall.normal)[1:]
        return cls(face, wall, along, np.column_stack([places, pose[2] + turns]))

    def sketches(self, task: Task, floor: Floor) -> Iterator[Sketch]:
        patch, placements = self.face.patch, self.face.sliding.placements
        along, outward = (rotated(each, -self.poses[0, 2]) @ patch.axes[:2] for each in (self.along, self.wall.normal))
        singles = placements[~placements.is_pair & (placements.normals[:, 0] @ along > ALONG_WALL)]
        centres = singles.centres[:, 0]
        scores = np.abs(centres @ outward - OUTWARD_OFFSET) + HEIGHT_WEIGHT * centres @ patch.up
        scores += task.manipulator.radius * singles.roughness
        trajectory = floor.trajectory(self.poses, patch)
        force = WALL_LOAD * task.friction.environment * task.body.mass * float(norm(GRAVITY))
        for row in np.argsort(scores)[:SITES_TRIED]:
            held = singles.centres[row, :1], singles.normals[row, :1], force * singles.normals[row, :1]
            yield Sketch.steady("push", trajectory, singles.balls[row, :1], *held)
