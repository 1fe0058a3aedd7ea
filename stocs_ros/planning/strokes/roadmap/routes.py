"""Which faces the object must pass through. Each turn is tried on bare ground before strokes are spent to reach it."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, replace
from itertools import islice, pairwise, permutations, starmap

import numpy as np

from stocs_ros.geometry.pose import Pose
from stocs_ros.geometry.solids import Plane
from stocs_ros.model.goal import Region
from stocs_ros.model.task import Bounds, Task
from stocs_ros.planning.strokes.carrier import Carrier
from stocs_ros.planning.strokes.coarse.faces import SAME_FACE, Face, Faces
from stocs_ros.planning.strokes.coarse.floor import FROM_ABOVE
from stocs_ros.planning.strokes.judging import ROCKING
from stocs_ros.planning.strokes.proposers import Move
from stocs_ros.planning.strokes.proposers.stocs import StocsProposer
from stocs_ros.planning.strokes.roadmap.turns import Turn
from stocs_ros.planning.strokes.sketch import RejectedError
from stocs_ros.planning.strokes.solving import StrokeSolver
from stocs_ros.stocs.monitor import SolveMonitor
from stocs_ros.stocs.settings import PlannerSettings

MOST_TURNS = 3
TURN_COST = 1.5  # strokes
BRACING_GAP = 0.02  # m before an obstacle, from which a turn against it starts
FAILURE_COST = 0.7  # strokes by which a turn grows dearer each time that it fails
MOST_FAILURES = 4  # of a turn where the object really is, after which it is given up


@dataclass(frozen=True)
class Trial:
    """A turn's cost in strokes, and the part that is its spread's; or else why it will not do.

    `skid` is how far forward of its geometric landing the object is predicted to rest, in metres.
    """

    cost: float = np.inf
    spread_cost: float = 0.0
    skid: float = 0.0
    refusal: str = ""


class Routes:
    """Tries each turn of one object once."""

    def __init__(self, task: Task, faces: Faces, settings: PlannerSettings, monitor: SolveMonitor) -> None:
        self._task, self._faces, self._settings, self._monitor = task, faces, settings, monitor
        self._known: dict[tuple[Face, Face], list[Turn]] = {}
        self._failures: Counter[Turn] = Counter()
        self.trials: dict[Turn, Trial] = {}

    def between(self, first: Face, lasts: list[Face], has_walls: bool, count: int) -> list[list[Face]]:
        """The faces of `count` shortest ways, in rounds from `first` to some of `lasts`. Empty if there is none."""
        if first in lasts:
            return [[first]]
        for length in range(1, 1 + min(MOST_TURNS, self._task.max_strokes or 1)):
            others = self._faces.others([first, *lasts]) if length > 1 else []
            orders = ([first, *between, last] for last in lasts for between in permutations(others, length - 1))
            ways = sorted((way for way in orders if all(starmap(self._turns, pairwise(way)))), key=self._effort)
            passable = (way for way in ways if all(self.usable(*pair, has_walls) for pair in pairwise(way)))
            if found := list(islice(passable, count)):
                return [list(dict.fromkeys(faces)) for faces in zip(*found, strict=True)]
        return []

    def usable(self, face: Face, onto: Face, has_walls: bool) -> list[Turn]:
        """Of the turn in the open and the one against a wall."""
        turns = self._turns(face, onto)[: 1 + has_walls]
        self.trials |= {turn: self._tried(turn) for turn in turns if turn not in self.trials}
        return [turn for turn in turns if self.trials[turn].cost < np.inf]

    def _turns(self, face: Face, onto: Face) -> list[Turn]:
        if (face, onto) not in self._known:
            both = [Turn(self._faces.hull, face, onto.patch.up, braced) for braced in (False, True)]
            self._known[face, onto] = both if both[0].is_over_one_edge else []
        return self._known[face, onto]

    def _effort(self, way: list[Face]) -> float:
        """How far the centre of mass must be lifted in all."""
        return sum(np.ptp(self._turns(*pair)[0].heights) for pair in pairwise(way))

    def note_failure(self, turn: Turn, refusal: str) -> None:
        self._failures[turn] += 1
        dearer = replace(self.trials[turn], cost=self.trials[turn].cost + FAILURE_COST)
        self.trials[turn] = dearer if self._failures[turn] < MOST_FAILURES else Trial(refusal=refusal)

    def _goal_about(self, landing: Pose) -> Region:
        """As wide as the task's goal, if that is on the same face: a turn that lands in it needs no small spread."""
        goal = self._task.goal
        if landing.axes[2] @ goal.pose.axes[2] < np.cos(SAME_FACE):
            return Region(landing)
        return Region(landing, goal.position_tolerance, goal.orientation_tolerance)

    def _tried(self, turn: Turn) -> Trial:
        task, centre = self._task, self._task.body.center_of_mass
        # The cones of approach are fixed in the world, and the heading here is arbitrary.
        hand, ahead = replace(task.manipulator, approaches=()), np.append(turn.ahead(0.0), 0)
        environment = (Plane(), Plane(turn.reach() * ahead, -ahead))[: 1 + turn.braced]
        lying = FROM_ABOVE.trajectory(np.array([np.zeros(3), -BRACING_GAP * turn.braced * ahead]), turn.face.patch)
        start, target = Region(lying.pose(1, centre)), turn.landing(lying.pose(0, centre))
        bare = replace(task, environment=environment, manipulator=hand, bounds=Bounds(), goal=self._goal_about(target))
        solver = StrokeSolver(bare, self._faces.surface, start, Carrier(), self._settings, self._monitor)
        try:
            if turn.fall > task.max_fall + ROCKING and not turn.braced:
                raise RejectedError(f"the object would fall farther than max_fall allows: {1e3 * turn.fall:.0f} mm")
            proposal = StocsProposer(solver).propose(Move(0.0, target))
        except RejectedError as refusal:
            return Trial(refusal=str(refusal))
        prediction = proposal.candidates[0].prediction
        # What barely works here fails where the object really is. Against a wall there is nothing surer to try.
        if not turn.braced and prediction.misses[1].max() > turn.angle / 2:
            return Trial(refusal="the object might slide, or fall back, before it turns over")
        skid = (prediction.end.apply(centre) - target.apply(centre)) @ ahead
        return Trial(TURN_COST + proposal.surprise, proposal.surprise, float(skid) * (not turn.braced))
