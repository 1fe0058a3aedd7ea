"""Trying a topple or a pivot on a bare floor, before the search spends strokes on getting to it."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from stocs_ros.geometry.arrays import Array
from stocs_ros.geometry.pose import Pose
from stocs_ros.geometry.solids import Plane
from stocs_ros.mechanics.prediction import Prediction
from stocs_ros.mechanics.resting import Resting
from stocs_ros.model.task import Task
from stocs_ros.planning.strokes import judging
from stocs_ros.planning.strokes.coarse import arcs
from stocs_ros.planning.strokes.coarse.floor import Floor, Wall
from stocs_ros.planning.strokes.coarse.placements import Surface
from stocs_ros.planning.strokes.coarse.tipping import PIVOT_GAP, Tipping
from stocs_ros.planning.strokes.sketch import RejectedError, Sketch
from stocs_ros.planning.strokes.tool_path import tool_path
from stocs_ros.stocs.monitor import SolveMonitor
from stocs_ros.stocs.settings import PlannerSettings

TIPPING_COST = 1.3  # strokes
REHEARSED_DRAWS = 10
GOOD_SPREAD_COST = 1.0  # strokes, at which no other contact is tried
GRIP_COST = 2  # strokes, times the square of the share of friction that a tipping needs


@dataclass(frozen=True)
class Outcome:
    """The cost in strokes, its part that is the spread's, and the sketch to begin with; or else why none will do.

    `skid` is how far forward of the coarse model's landing the object is predicted to rest, in metres.
    """

    cost: float
    spread_cost: float = 0.0
    first_sketch: int = 0
    skid: float = 0.0
    refusal: str = ""


class Rehearsals:
    """Predicts each way of tipping one object once."""

    def __init__(
        self, task: Task, surface: Surface, floor: Floor, settings: PlannerSettings, monitor: SolveMonitor
    ) -> None:
        self._task, self._surface, self._floor, self._settings, self._monitor = task, surface, floor, settings, monitor
        self._outcomes: dict[Tipping, Outcome] = {}

    def __getitem__(self, tipping: Tipping) -> Outcome:
        if tipping not in self._outcomes:
            self._outcomes[tipping] = self._rehearsed(tipping)
        return self._outcomes[tipping]

    def is_usable(self, tipping: Tipping) -> bool:
        return self[tipping].cost < np.inf

    def give_up(self, tipping: Tipping, refusal: str) -> None:
        self._outcomes[tipping] = Outcome(np.inf, refusal=refusal)

    def sketches(self, tipping: Tipping, pose: Array, wall: Wall | None) -> Iterator[Sketch]:
        """From the planar `pose`, without those that did worse in the rehearsal than a later one."""
        return islice(tipping.sketches(self._floor, pose, wall), self[tipping].first_sketch, None)

    def landing(self, tipping: Tipping, pose: Array, wall: Wall | None) -> Pose:
        """Where the object rests after tipping from the planar `pose`."""
        return tipping.landing(self._floor, pose, wall, self[tipping].skid).pose(0, self._task.body.center_of_mass)

    def _rehearsed(self, tipping: Tipping) -> Outcome:
        task, floor = self._task, self._floor
        if tipping.fall > task.max_fall + (judging.ROCKING if tipping.kind == "pivot" else 0.0):
            return Outcome(np.inf, refusal=f"the object would fall {tipping.fall:.3f} m")
        environment, wall, planar = [Plane(floor.level * floor.normal, floor.normal)], None, np.zeros(3)
        if tipping.kind == "pivot":
            wall = Wall(np.zeros(2), np.array([1.0, 0.0]))
            environment.append(Plane(np.zeros(3), floor.axes[0]))
            planar = tipping.facing(wall, PIVOT_GAP)
        # The cones of approach are fixed in the world, and the heading here is arbitrary.
        bare = replace(task, environment=tuple(environment), manipulator=replace(task.manipulator, approaches=()))
        lying = floor.trajectory(planar[None], tipping.patch)
        start, forward = lying.pose(0, task.body.center_of_mass), lying.matrices[0] @ tipping.forward
        coarse_landing = tipping.landing(floor, planar, wall).centres[0]
        resting = Resting(tipping.patch, 0, floor.normal, floor.level)

        best = Outcome(np.inf, refusal="no place to touch holds it within the friction and max_force")
        for index, sketch in enumerate(tipping.sketches(floor, planar, wall)):
            self._monitor.checkpoint()
            try:
                path = tool_path(bare, self._surface, sketch)
                prediction = Prediction(bare, start, path.trajectory, resting, REHEARSED_DRAWS)
                skid = 0.0 if wall else (prediction.end.apply(task.body.center_of_mass) - coarse_landing) @ forward
                judging.require_following(prediction, sketch, tipping.landing(floor, planar, wall, skid))
                judging.require_reliable(prediction, sketch, self._settings)
            except RejectedError as error:
                if index == 0:  # the likeliest sketch gives the most telling reason
                    best = Outcome(np.inf, refusal=str(error))
                continue
            spread_cost = arcs.spread_cost(prediction.spread_of_draws.position, prediction.spread_of_draws.orientation)
            if (cost := TIPPING_COST + GRIP_COST * tipping.grip**2 + spread_cost) < best.cost:
                best = Outcome(cost, spread_cost, index, skid)
            if spread_cost < GOOD_SPREAD_COST:
                break
        return best
