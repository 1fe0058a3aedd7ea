"""Free motion between two joint vectors: draw back from what is near, cross, and come in slowly."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from itertools import pairwise

import numpy as np

from stocs_ros.geometry.arrays import Array, Mask, norm
from stocs_ros.robot.failure import ArmError, Cause
from stocs_ros.robot.motion.free_space import KEPT_SHARE, FreeSpace, Lift
from stocs_ros.robot.motion.gaps import Gaps
from stocs_ros.robot.motion.rrt import connect
from stocs_ros.robot.motion.timing import PEAK_ACCELERATION, PEAK_SPEED, TimedPath, Timing, blended

SHORT_MOVE = 0.08  # m; up to this far the arm may move slowly and stay close
TOOL_SPEED = 0.8  # m/s
# A soft arm lags by its acceleration over the square of its natural frequency: about 1 cm for each 1.5 m/s^2.
FREE_ACCELERATION, CLOSE_ACCELERATION = 2.0, 0.9
OVERLAPS = (0.6, 0.3)


def transit(start: Array, goal: Array, space: FreeSpace, timing: Timing, tool_axis: Array) -> TimedPath:
    """A motion from rest to rest. Raises `ArmError` if no way is found."""
    waypoints, close = _route(start, goal, space, tool_axis)
    legs = zip(pairwise(waypoints), close, strict=True)
    durations = np.array([_duration(*ends, slow, space, timing) for ends, slow in legs])
    for overlap in OVERLAPS if len(durations) > 1 else ():
        path, done = blended(waypoints, durations, overlap)
        if _is_blend_clear(path, done[:, ~close], space):
            break
    else:
        path = blended(waypoints, durations, 0.0)[0]
    return timing.within_efforts(timing.within_limits(path))


def _route(start: Array, goal: Array, space: FreeSpace, tool_axis: Array) -> tuple[Array, Mask]:
    """Waypoints (W, J) with clear lines between them, and which of the lines are close ones."""
    if space.travel(start, goal) < SHORT_MOVE and space.is_line_clear(start, goal, close=True):
        return np.array([start, goal]), np.array([True])
    sources = space.lifts(start, tool_axis), space.lifts(goal, tool_axis)
    lifts = [next(source, None) for source in sources]
    ways = [lift.way if lift else [end] for lift, end in zip(lifts, (start, goal), strict=True)]
    if lifts[0] and lifts[1]:
        tried = []
        for out, back in _rising([lifts[0], lifts[1]], sources):
            if space.is_line_clear(out[-1], back[-1], close=False):
                return _joined(out, [], back, False)
            tried.append((out, back))
        for out, back in tried[len(tried) // 2], tried[-1]:
            for via in space.arches(out[-1], back[-1]):
                return _joined(out, [via], back, False)
    obstacle, close = space.obstacle, not all(lifts)  # with no room to draw back, the whole way is a close one
    middle = connect(ways[0][-1], ways[1][-1], space.solver.kinematics, partial(space.is_line_clear, close=close))
    if middle is None:
        raise ArmError(Cause.BLOCKED, f"the arm finds no free way there: {obstacle or space.obstacle}")
    return _joined(ways[0], middle[1:-1], ways[1], close)


def _rising(lifts: list[Lift], sources: tuple[Iterator[Lift], ...]) -> Iterator[list[list[Array]]]:
    """The two ways, again and again with the lower of them drawn back farther."""
    while True:
        yield [lift.way for lift in lifts]
        for side in np.argsort([lift.height for lift in lifts]):
            if higher := next(sources[side], None):
                lifts[side] = higher
                break
        else:
            return


def _joined(out: list[Array], middle: list[Array], back: list[Array], close: bool) -> tuple[Array, Mask]:
    flags = [True] * (len(out) - 1) + [close] * (len(middle) + 1) + [True] * (len(back) - 1)
    return np.array([*out, *middle, *back[::-1]]), np.array(flags)


def _duration(start: Array, end: Array, close: bool, space: FreeSpace, timing: Timing) -> float:
    tips = np.array([space.solver.kinematics.tool_pose(joints)[:3, 3] for joints in np.linspace(start, end, 4)])
    length = max(float(norm(np.diff(tips, axis=0)).sum()), space.travel(start, end) / 2)
    by_acceleration = np.sqrt(PEAK_ACCELERATION * length / (CLOSE_ACCELERATION if close else FREE_ACCELERATION))
    return max(timing.leg_duration(end - start), by_acceleration, PEAK_SPEED * length / TOOL_SPEED)


def _is_blend_clear(path: TimedPath, free_legs_done: Array, space: FreeSpace) -> bool:
    """A rounded corner needs the more clearance, the farther it is into a free leg."""
    times = np.linspace(0, path.times[-1], 2 * len(path.times) - 1)
    haste = np.sqrt(np.abs(4 * free_legs_done * (1 - free_legs_done))).max(axis=1, initial=0)
    share = KEPT_SHARE * np.interp(times, path.times, haste)[:, None]
    needs = [
        close + share * (free.clip(-1) - close.clip(-1)) for close, free in zip(space.close, space.free, strict=True)
    ]
    return space.is_clear(path.at(times), Gaps(*needs))
