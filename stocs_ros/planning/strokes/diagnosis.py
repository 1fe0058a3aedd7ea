"""Finding out what to change after a search has failed: the task is planned again, with one thing relaxed."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from stocs_ros.errors import Status, StocsError
from stocs_ros.geometry.solids import Solid
from stocs_ros.mechanics.compiled import timing_compilation
from stocs_ros.mechanics.resting import resting_faces
from stocs_ros.model.goal import SAFE_MARGIN, Region
from stocs_ros.model.manipulator import DEFAULT_STIFFNESS
from stocs_ros.model.stroke import Stroke
from stocs_ros.model.task import MAX_FRICTION, MAX_STROKES, Bounds, Friction, Ranges, Task
from stocs_ros.planning.strokes.coarse.faces import Faces
from stocs_ros.planning.strokes.roadmap.sampling import EFFORTS
from stocs_ros.planning.strokes.search import StrokeSearch
from stocs_ros.stocs.monitor import SolveMonitor
from stocs_ros.stocs.settings import PlannerSettings

BRIEF = replace(EFFORTS[0], failures=10)
LONGEST_TRY = 6.0  # s
AMPLE_STROKES = 16
GRIPPIER, MORE_SLIPPERY, STRONGER = 1.5, 0.7, 4.0  # factors on a friction, and on max_force
OBSTACLES_TRIED = 2

Strokes = tuple[Stroke, ...]


@dataclass(frozen=True)
class Relaxation:
    """An easier `task`, and what to tell the user if it has a plan. A refusal with one of the `clues` points to it."""

    task: Task
    advice: str | Callable[[Strokes], str]
    clues: tuple[str, ...] = ()


def why_no_way(task: Task, failed: StrokeSearch, settings: PlannerSettings, monitor: SolveMonitor) -> str:
    """The first change that makes a plan possible, the likeliest tried first. Or else, what most refusals said."""
    limit = task.max_strokes or 1
    no_way = "no way was found within " + ("one stroke" if limit == 1 else f"{limit} strokes")
    if failed.lacks_wall:
        return f"{no_way}: turning the object over needs a wall, as it slides before it tips, and none is near"

    def evidence(relaxation: Relaxation) -> int:
        return sum(any(clue in refusal for clue in relaxation.clues) for refusal in failed.refusals)

    for relaxation in sorted(_relaxations(task), key=evidence, reverse=True):
        if strokes := _planned(relaxation.task, settings, monitor):
            advice = relaxation.advice
            return f"{no_way}; there is one {advice if isinstance(advice, str) else advice(strokes)}"
    if not failed.refusals:
        return f"{no_way}: obstacles, edges or the limits of reach close every path that the tool can push along"
    commonest = Counter(refusal.partition(":")[0] for refusal in failed.refusals).most_common(1)[0][0]
    example = next(refusal for refusal in failed.refusals if refusal.startswith(commonest))
    return f"{no_way}, and no single change that was tried gives one; most strokes were refused because {example}"


def _planned(task: Task, settings: PlannerSettings, monitor: SolveMonitor) -> Strokes | None:
    brief = monitor.part(LONGEST_TRY)
    try:
        with timing_compilation(brief.extend):
            brief.checkpoint()
            quick = settings.model_copy(update={"solver": "sqp"})
            return StrokeSearch(task, Faces(task), quick, brief).run(efforts=[BRIEF])
    except StocsError as error:
        if error.status == Status.CANCELLED:
            raise
        return None


def _relaxations(task: Task) -> Iterator[Relaxation]:
    """In the order in which they are tried where the refusals give no clue."""
    hand, friction, radius = task.manipulator, task.friction, resting_faces(task.body).radius
    if (task.max_strokes or 1) < AMPLE_STROKES:
        yield Relaxation(
            replace(task, max_strokes=min(AMPLE_STROKES, MAX_STROKES)),
            lambda strokes: f"of {len(strokes)} strokes, so raise max_strokes",
            ("",) if (task.max_strokes or 1) == 1 else ("outside the goal",),
        )
    for solid in _in_the_way(task)[:OBSTACLES_TRIED]:
        others = tuple(each for each in task.environment if each is not solid)
        yield Relaxation(replace(task, environment=others), f"without {solid.label}", (f"bump {solid.label}",))
    if task.max_fall < radius:
        yield Relaxation(
            replace(task, max_fall=radius),
            lambda strokes: f"in which the object falls, so raise max_fall to {_longest_fall(task, strokes):.3f} m",
            ("max_fall",),
        )
    if hand.tool_stiffness > DEFAULT_STIFFNESS:
        softer = replace(task, manipulator=replace(hand, stiffness=DEFAULT_STIFFNESS))
        advice = f"with a springy tool or a compliant controller, at a stiffness of {DEFAULT_STIFFNESS:g} N/m"
        yield Relaxation(softer, advice, ("",))
    if hand.max_force < np.inf:
        stronger = replace(task, manipulator=replace(hand, max_force=STRONGER * hand.max_force))
        yield Relaxation(stronger, f"if max_force is {STRONGER * hand.max_force:g} N", ("max_force",))
    if hand.touch_regions or hand.approaches:
        anywhere = replace(task, manipulator=replace(hand, touch_regions=(), approaches=()))
        yield Relaxation(anywhere, "if the tool may touch anywhere, from any side", ("no place", "no room"))
    if any(np.isfinite(limit).any() for limit in vars(task.bounds).values()):
        yield Relaxation(replace(task, bounds=Bounds()), "without the task's bounds")
    if task.ranges != Ranges():
        yield Relaxation(replace(task, ranges=Ranges()), "with the default ranges, so measure better", ("spread",))
    slips = ("would not follow", "spread", "tip the object", "no place")
    for words, changed in (
        ("the ground's friction is", Friction(MORE_SLIPPERY * friction.environment, friction.manipulator)),
        ("the tool's friction is", Friction(friction.environment, min(GRIPPIER * friction.manipulator, MAX_FRICTION))),
    ):
        value = changed.manipulator if changed.environment == friction.environment else changed.environment
        ranges = replace(task.ranges, environment_friction=None, manipulator_friction=None)
        yield Relaxation(replace(task, friction=changed, ranges=ranges), f"if {words} {value:.2g}", slips)
    if (task.goal.position_tolerance < SAFE_MARGIN[0] / 2).any():
        tolerances = task.goal.position_tolerance, task.goal.orientation_tolerance
        wider = Region(
            task.goal.pose, *(np.maximum(each, least / 2) for each, least in zip(tolerances, SAFE_MARGIN, strict=True))
        )
        advice = f"if the goal's tolerances are at least {SAFE_MARGIN[0] / 2:g} m and {SAFE_MARGIN[1] / 2:g} rad"
        yield Relaxation(replace(task, goal=wider), advice, ("outside the goal",))
    if task.robot is not None:
        advice = "for a free tool, so the arm lacks the reach or the room: move its base, or use a longer tool"
        yield Relaxation(replace(task, robot=None), advice)


def _in_the_way(task: Task) -> list[Solid]:
    """The solids that the object would run into on the straight way, the deepest first."""
    hull, centre = resting_faces(task.body), task.body.center_of_mass
    ends = np.array([region.pose.apply(centre) for region in (task.start, task.goal)])
    line, reach = (
        np.linspace(ends[0], ends[1], 50),
        min(hull.height(region.pose.axes[2]) for region in (task.start, task.goal)),
    )
    gaps = {solid: solid.distance(line).min() for solid in task.environment}
    return sorted((solid for solid, gap in gaps.items() if gap < 0.9 * reach), key=gaps.__getitem__)


def _longest_fall(task: Task, strokes: Strokes) -> float:
    """Rounded up to millimetres."""
    heights = [[pose.apply(task.body.center_of_mass)[2] for pose in stroke.object_poses()] for stroke in strokes]
    return float(np.ceil(1e3 * max(max(way) - way[-1] for way in heights) + 1) / 1e3)
