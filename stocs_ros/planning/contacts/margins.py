"""How wrong friction and mass properties may be, and whether a plan covers the ranges that a task gives."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import product
from typing import Any

import numpy as np

from stocs_ros.geometry.arrays import Array, unit
from stocs_ros.model.plan import Margins
from stocs_ros.model.task import MAX_FRICTION, Task
from stocs_ros.planning.contacts.force_feasibility import Conditions, ForceFeasibility
from stocs_ros.stocs.problem import PreparedTask

BISECTIONS = 7
MAX_MASS_RATIO = 10.0
MAX_FRICTION_INCREASE = 1.0


def margins(prepared: PreparedTask, feasibility: ForceFeasibility) -> Margins:
    """Each quantity is varied alone. Less mass, and more friction at the fingers, never do harm."""
    task, nominal = prepared.task, Conditions.nominal(prepared.task)

    def changed(name: str, value: Any) -> Conditions:
        return replace(nominal, **{name: value})

    def limit(name: str, far: float) -> float:
        return _farthest(feasibility, partial(changed, name), getattr(nominal, name), far)

    def displaced(direction: Array, distance: float) -> Conditions:
        return replace(nominal, offset=tuple(distance * direction))

    searched_to = {
        "environment_friction": task.friction.environment + MAX_FRICTION_INCREASE,
        "mass": MAX_MASS_RATIO,
        "center_of_mass": prepared.radius / 2,
    }
    reach = searched_to["center_of_mass"]
    for direction in _offset_directions(task):
        reach = _farthest(feasibility, partial(displaced, direction), 0.0, reach)
    found = {
        "environment_friction": limit("environment_friction", searched_to["environment_friction"]),
        "mass": limit("mass_ratio", searched_to["mass"]),
        "center_of_mass": reach,
    }
    return Margins(
        environment_friction=(limit("environment_friction", 0.0), found["environment_friction"]),
        manipulator_friction=(limit("manipulator_friction", 0.0), MAX_FRICTION),
        mass=(0.0, task.body.mass * found["mass"]),
        center_of_mass=reach,
        upper_limits=tuple(name for name in found if found[name] < searched_to[name]),
    )


def _farthest(
    feasibility: ForceFeasibility, conditions: Callable[[float], Conditions], near: float, far: float
) -> float:
    """The value nearest to `far` at which every step holds, given that they all do at `near`."""
    for step in range(len(feasibility)):
        if far != near and not feasibility.holds_at(step, conditions(far)):
            good, bad = near, far
            for _ in range(BISECTIONS):
                middle = (good + bad) / 2
                good, bad = (middle, bad) if feasibility.holds_at(step, conditions(middle)) else (good, middle)
            far = good
    return far


def _offset_directions(task: Task) -> Array:
    """The object's axes and space diagonals, both ways."""
    directions = np.vstack([np.eye(3), -np.eye(3), list(product((-1.0, 1.0), repeat=3))])
    if task.planar:
        directions = np.unique(directions[directions[:, ::2].any(axis=1)] * [1, 0, 1] + 0.0, axis=0)
    return unit(directions)


def extremes(task: Task) -> list[Conditions]:
    """The worst combinations within the task's ranges; none if it gives no ranges."""
    ranges, nominal = task.ranges, Conditions.nominal(task)
    finger = ranges.manipulator_friction[0] if ranges.manipulator_friction else nominal.manipulator_friction
    mass_ratio = ranges.mass[1] / task.body.mass if ranges.mass else 1.0
    offsets = ranges.center_of_mass * _offset_directions(task) if ranges.center_of_mass else np.zeros((1, 3))
    frictions = ranges.environment_friction or (nominal.environment_friction,)
    corners = [Conditions(mu, finger, mass_ratio, tuple(offset)) for mu in frictions for offset in offsets]
    return [corner for corner in corners if corner != nominal]


def too_wide(task: Task, found: Margins) -> str:
    """Which of the task's ranges go beyond the margins of the best plan."""
    ranges, causes = task.ranges, []
    for name in "environment_friction", "manipulator_friction", "mass":
        asked, (low, high) = getattr(ranges, name), getattr(found, name)
        ends = [f"down to {low:.3g}"] if asked and asked[0] < low else []
        ends += [f"up to {high:.3g}"] if asked and asked[1] > high and name in found.upper_limits else []
        if ends:
            causes.append(f"ranges.{name} {list(asked)} is too wide: holding forces exist only {' and '.join(ends)}")
    if ranges.center_of_mass > found.center_of_mass and "center_of_mass" in found.upper_limits:
        causes.append(
            f"ranges.center_of_mass {ranges.center_of_mass:g} m is too wide: "
            f"holding forces exist only up to {found.center_of_mass:.3g} m"
        )
    given = [f"ranges.{name}" for name, value in vars(ranges).items() if value]
    return "; ".join(causes) or f"{' and '.join(given)} each hold alone, but are too wide together; narrow any of them"
