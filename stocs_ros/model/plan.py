"""What the planner returns."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, fields
from typing import TYPE_CHECKING, Any

from stocs_ros.errors import Status
from stocs_ros.geometry.arrays import Array
from stocs_ros.geometry.pose import Pose
from stocs_ros.model.step import Step
from stocs_ros.model.stroke import Stroke
from stocs_ros.model.task import Interval


@dataclass(frozen=True)
class Margins:
    """The values, one varied at a time, for which forces exist that could hold the planned motion.

    They do not predict a run: nothing says that a controller finds those forces.

    Attributes:
        environment_friction: The least and the greatest coefficient.
        manipulator_friction: The same.
        mass: The least and the greatest, in kg.
        center_of_mass: The distance (m) by which it may be off along any axis of the object.
        upper_limits: The names of those whose upper end is known to be a limit, and not just where the search
            stopped. A lower end of 0 is always where the search stopped.
    """

    environment_friction: Interval
    manipulator_friction: Interval
    mass: Interval
    center_of_mass: float
    upper_limits: tuple[str, ...] = field(default_factory=tuple)

    @classmethod
    def deferred(cls, measure: Callable[[], Margins]) -> Margins:
        """Margins that are measured when one of them is first read, since that can take as long as the solve."""
        margins = object.__new__(cls)
        vars(margins)["_measure"] = measure
        return margins

    def __getstate__(self) -> dict[str, Any]:
        return {entry.name: getattr(self, entry.name) for entry in fields(self)}

    if not TYPE_CHECKING:  # a type checker would take any name for valid

        def __getattr__(self, name: str) -> Any:
            if name in self.__dataclass_fields__ and (measure := vars(self).get("_measure")):
                vars(self).update(vars(measure()))
                vars(self).pop("_measure", None)
            return object.__getattribute__(self, name)


@dataclass(frozen=True)
class Progress:
    """The state of the work; in the `optimising` stage, after one outer iteration.

    Residuals are those of the worst step: `penetration` in metres, `balance` as a share of the weight
    (for torque, of weight x radius), `complementarity` as a force-weighted gap or slip in metres.
    """

    stage: str
    iteration: int = 0
    index_points: float = 0.0
    penetration: float = 0.0
    balance: float = 0.0
    complementarity: float = 0.0
    merit: float = 0.0


@dataclass(frozen=True)
class Stats:
    """`solver` produced the plan; `attempts` counts the first guesses tried. Times are wall seconds."""

    solver: str = ""
    setup_time: float = 0.0
    solve_time: float = 0.0
    outer_iterations: int = 0
    object_points: int = 0
    mean_index_points: float = 0.0
    attempts: int = 0


@dataclass(frozen=True, eq=False)
class Plan:
    """A result. The steps of a failed plan, if any, are the best attempt: look at them, never run them.

    `approach` is the unit direction along which the fingertip moves onto the object at the start.
    `contact_changed` says that a replan had to give up the previous plan's manipulator contacts.
    """

    status: Status
    message: str = ""
    steps: tuple[Step, ...] = ()
    stats: Stats = Stats()
    history: tuple[Progress, ...] = ()
    approach: Array | None = None
    margins: Margins | None = None
    contact_changed: bool = False
    strokes: tuple[Stroke, ...] = ()

    @property
    def success(self) -> bool:
        return self.status == Status.SUCCESS

    @property
    def end(self) -> Pose | None:
        """Where the object frame is after the last stroke or step, if there is one."""
        return self.strokes[-1].end if self.strokes else self.steps[-1].pose if self.steps else None


ProgressCallback = Callable[[Progress], None]
CancelCheck = Callable[[], bool]
