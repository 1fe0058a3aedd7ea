"""What the planner returns."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, fields
from typing import TYPE_CHECKING, Any

from stocs_ros.errors import Status
from stocs_ros.geometry.arrays import Array
from stocs_ros.geometry.pose import Pose
from stocs_ros.model.gripper import Grasp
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
    """The state of the work. After an outer iteration of STOCS, it gives the errors of the worst step.

    Attributes:
        stage: A few words for people.
        iteration: The number of the outer iteration.
        index_points: The mean number of points, for each step, at which contact is modelled.
        penetration: In metres.
        balance: The unbalanced force as a share of the weight, or the torque as a share of weight x object radius.
        complementarity: The gap or the wrong-way slip at the contacts, weighted by their forces, in metres.
        merit: The number that the line search reduces.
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
    """What a plan cost.

    Attributes:
        solver: The inner solver that produced it.
        setup_time: Wall seconds for reading files and for perception. It is zero from `plan`, which does neither.
        solve_time: Wall seconds after that, the final check included.
        outer_iterations: Of STOCS, over all attempts.
        object_points: How many surface points the object has.
        mean_index_points: The mean number of them, for each step, at which contact was modelled.
        attempts: How many first guesses were tried.
    """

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

    Attributes:
        status: How the request ended.
        message: Why it failed, with numbers; or a remark on a success.
        steps: The poses and forces of a single motion. It is empty for a plan in strokes.
        stats: What the plan cost.
        history: The state after each outer iteration.
        approach: For a single motion, the unit direction in the world along which the fingertip moves onto the object.
        margins: For a single motion, how far friction and mass may be off.
        contact_changed: Whether a replan had to give up the previous plan's manipulator contacts.
        strokes: For a task in strokes, each in turn. It is empty if the object already rests in the goal region.
        grasp: For a `graspable` task, where the gripper can take the object at its end.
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
    grasp: Grasp | None = None

    @property
    def success(self) -> bool:
        """Whether the status is `SUCCESS`."""
        return self.status == Status.SUCCESS

    @property
    def end(self) -> Pose | None:
        """Where the object frame is after the last stroke on it or the last step, if there is one."""
        own = [stroke for stroke in self.strokes if not stroke.moves]
        return own[-1].end if own else self.steps[-1].pose if self.steps else None


ProgressCallback = Callable[[Progress], None]
CancelCheck = Callable[[], bool]
