"""What carries the tool. The search asks it where the tool can go, and has it complete each stroke."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np
from scipy.spatial.transform import Rotation

from stocs_ros.geometry.arrays import Array, Mask
from stocs_ros.model.stroke import Stroke
from stocs_ros.model.task import Task
from stocs_ros.planning.strokes.sketch import Sketch
from stocs_ros.planning.strokes.tool_path import ToolPath


class Carrier:
    """A tool that floats: it reaches everywhere, and needs no way from one stroke to the next.

    A carrier holds where the tool is, so each stroke gives a new one.
    """

    @property
    def wrist(self) -> tuple[float, float]:
        """How far from the balls the carrier grows wide, and the radius that it needs there, in metres."""
        return 0.0, 0.0

    def reaches(self, points: Array) -> Mask:
        """At which world points (N, 3) the object can be left, and touched again."""
        return np.ones(len(points), bool)

    def with_room(self, origins: Array, axes: Array, object_poses: Array) -> Iterator[int]:
        """Those of N ways of the tool, (N, K, 3) and (N, K, 3, 3), at which the hand is clear, in order.

        The object has K 4x4 poses. After the last, it may raise `RejectedError` to say what blocks the others.
        """
        yield from range(len(origins))

    def nearest_turns(self, points: Array, site: Array, wanted: Rotation) -> Rotation:
        """How the tool can be turned while its `site` follows `points`: `wanted` itself, if it can be any way."""
        return wanted

    def screen(self, sketch: Sketch, path: ToolPath) -> None:
        """A quick check of a candidate, before it is predicted and solved. Raises `RejectedError`."""

    def complete(self, stroke: Stroke) -> tuple[Stroke, Carrier]:
        """The stroke with whatever else its controller needs, and the carrier after it. Raises `RejectedError`."""
        return stroke, self


def carrier_for(task: Task, checkpoint: Callable[[], None] = lambda: None) -> Carrier:
    """Raises `StocsError` if the task's robot cannot begin."""
    if task.robot is None:
        return Carrier()
    from stocs_ros.planning.strokes.arm_carrier import ArmCarrier  # Drake takes a moment to import

    return ArmCarrier.at_start(task, checkpoint)
