"""What the look-plan-move loop needs of a robot cell, and what it reports. The node and the simulator are cells."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from enum import StrEnum
from typing import Protocol

from stocs_ros.geometry.pose import Pose
from stocs_ros.model.capture import Capture
from stocs_ros.model.plan import Plan
from stocs_ros.model.stroke import JointTrajectory
from stocs_ros.model.task import Task
from stocs_ros.perception.scene.scene import Scene

Joints = Mapping[str, float]  # positions by name, in radians or metres; a continuous joint's does not wrap


@dataclass(frozen=True, eq=False)
class Frame:
    """One camera's capture, and where the arm's joints were at its stamp."""

    capture: Capture
    joints: Joints


class Cell(Protocol):
    """An arm with its trajectory controller, and the depth cameras that watch it.

    The loop calls it from one thread. Any method but `stop` may raise `StocsError`, as for a silent camera or a
    controller that aborts. The loop then calls `stop`, and ends with that status.
    """

    def frames(self) -> Sequence[Frame]:
        """Wait for a frame from each camera that was taken after this call. The loop waits in no other way."""

    def joints(self) -> Joints:
        """Where the arm is now."""

    def send(self, trajectory: JointTrajectory) -> None:
        """Start a motion from rest and return at once. The loop follows its progress by the joints of the frames."""

    def is_moving(self) -> bool:
        """Whether the last trajectory is still being followed."""

    def stop(self) -> None:
        """Give up the trajectory, if there is one, and hold the arm where it is. Returns once it is at rest."""


class Stage(StrEnum):
    """What the loop is doing."""

    LOOKING = "looking"
    CLEARING_VIEW = "clearing_view"  # the arm moves out of the cameras' way
    PLANNING = "planning"
    MOVING = "moving"  # a stroke runs, and is watched
    RETREATING = "retreating"  # the arm backs off from a stroke that was stopped


@dataclass(frozen=True, eq=False)
class Feedback:
    """The loop's state, reported when the stage changes and with each frame of a motion.

    Attributes:
        stage: What the loop is doing.
        stroke: How many strokes have been sent, so that the first one runs as number 1.
        pose: Where the object frame was last seen, if it has been.
        plan: A new plan, whose first stroke is about to be sent. It is given once, as `MOVING` begins.
        task: What that plan was made for: the object's shape and the environment as they are now believed.
        scene: Points that picture that belief. Like `task`, it comes only with a `plan`.
        message: Why a motion was stopped or held back.
    """

    stage: Stage
    stroke: int
    pose: Pose | None = None
    plan: Plan | None = None
    task: Task | None = None
    scene: Scene | None = None
    message: str = ""


@dataclass(frozen=True, eq=False)
class MoveResult:
    """How the loop ended.

    Attributes:
        plan: The status and its message, with the strokes that were sent, in order, and the planning time of all.
        pose: Where the object frame was last seen, if it has been.
    """

    plan: Plan
    pose: Pose | None = None


FeedbackCallback = Callable[[Feedback], None]
