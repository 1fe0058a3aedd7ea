"""Pushing a neighbour aside with the arm: it is looked at, planned for and watched as any object is."""

from dataclasses import replace
from typing import Any

import numpy as np

from stocs_ros.errors import Status, StocsError
from stocs_ros.geometry.arrays import Array
from stocs_ros.geometry.pose import Pose
from stocs_ros.geometry.solids import Box
from stocs_ros.model.goal import Region
from stocs_ros.model.neighbour import UPRIGHT, Neighbour
from stocs_ros.model.plan import Plan
from stocs_ros.model.request import Request
from stocs_ros.model.task import Task

ROOM = 0.01  # m by which it may miss the place that the plan has for it, which has more to spare
MISPLACED = 0.02  # m from where it was said to be, beyond which the thing that was found may be another


class Errand:
    """What the first strokes of a `plan` do to one neighbour, as a goal of its own.

    Attributes:
        name: The neighbour's.
        request: The goal of moving it. Nothing else may be moved meanwhile.
    """

    def __init__(self, asked: Request, task: Task, plan: Plan) -> None:
        self._asked, self._task, self.name = asked, task, plan.strokes[0].moves
        self._neighbour = neighbour = Neighbour.named(self.name, task)
        self._is_given = any(solid.name == self.name for solid in asked.environment)
        end = [stroke.end for stroke in plan.strokes if stroke.moves == self.name][-1]
        others = [solid for solid in asked.environment if solid.name != self.name]
        fields: dict[str, Any] = neighbour.as_object(task).motion_fields() | {
            "goal": Region(end, [ROOM, ROOM, UPRIGHT[0]], [UPRIGHT[1], UPRIGHT[1], np.pi]),
            "environment": tuple(
                Box(solid.size, solid.pose, name=solid.name, loose=True)
                if solid.movable and isinstance(solid, Box)
                else solid
                for solid in others
            ),
        }
        self.request = Request(
            mass=neighbour.body.mass, shape=neighbour.body.shape if self._is_given else None, **fields
        )

    def require_found(self, pose: Pose, surface: Array) -> None:
        """Raise `StocsError` unless the thing that is seen at `pose`, with this `surface`, is the one that may move."""
        body, points = self._neighbour.body, self._neighbour.pose.inverse().apply(pose.apply(surface))
        assert body.shape.solid is not None
        if (
            outside := float(np.quantile(body.shape.solid.distance(points[:: 1 + len(points) // 500]), 0.9))
        ) > MISPLACED:
            raise StocsError(
                Status.OBJECT_NOT_FOUND,
                f"the thing that is seen there reaches {1e3 * outside:.0f} mm beyond {self.name}, so it may be another",
            )

    def resumed(self, pose: Pose) -> Request:
        """The first goal, once the neighbour rests at `pose`. The object has not moved."""
        asked = replace(self._asked, start=self._task.start, goal=self._task.goal)
        return self._neighbour.moved(asked, pose) if self._is_given else asked
