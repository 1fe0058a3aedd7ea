"""Proposers: ways to turn a move of the object into a stroke. The search knows none of them by name."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Protocol

from stocs_ros.geometry.pose import Pose
from stocs_ros.model.goal import Goal
from stocs_ros.model.stroke import Stroke
from stocs_ros.planning.strokes.solving import Candidate


@dataclass(frozen=True, eq=False)
class Move:
    """Where the next stroke should take the object.

    Attributes:
        cost: From here to the goal by way of this move, in strokes.
        target: A pose at which the object rests, unless the tool `holds` it there.
        aim: The set in which the stroke must end, if it is the last.
        holds: Whether the tool is to stay.
        spread_cost: The part of `cost` that is expected for this stroke's spread.
        link: What the roadmap is to blame if the move fails.
    """

    cost: float
    target: Pose
    aim: Goal | None = None
    holds: bool = False
    spread_cost: float = 0.0
    link: object = None


@dataclass(frozen=True, eq=False)
class Proposal:
    """The candidates for a move, best first.

    `surprise` is by how many strokes the best one costs more than was expected.
    """

    move: Move
    proposer: Proposer
    candidates: list[Candidate]
    surprise: float


class Proposer(Protocol):
    """Makes strokes from one pose of the object. Both methods raise `RejectedError` to refuse."""

    def propose(self, move: Move) -> Proposal | None:
        """Candidates that a quick prediction passes. `None` leaves the move to the next proposer."""

    def make(self, move: Move, candidate: Candidate) -> tuple[Stroke, str]:
        """The stroke, solved and predicted in full, and the inner solver that finished it."""
