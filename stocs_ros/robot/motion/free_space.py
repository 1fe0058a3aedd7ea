"""Where an arm may go while the object rests."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from stocs_ros.geometry.arrays import Array, norm
from stocs_ros.robot.failure import ArmError
from stocs_ros.robot.motion.clearance import DOWN, Clearance
from stocs_ros.robot.motion.gaps import Gaps
from stocs_ros.robot.motion.inverse_kinematics import InverseKinematics

LIFTS = (0.04, 0.08, 0.13, 0.19, 0.26, 0.34)  # m by which the tool may draw back before it crosses
ARCH_STEP, ARCH_STEPS = 0.06, 5  # m by which the middle of a blocked line is raised, and how often
TOOL_CLEARANCE = 0.006  # m that the tool keeps while it is close
KEPT_SHARE, LEAST_LOSS = 0.6, 0.001  # a link that is nearer than it should be at an end keeps this much of that gap
CLOSE_STEP, FREE_STEP = 0.008, 0.03  # m that any part of the arm moves between two checks


class Lift(NamedTuple):
    """A way by close lines to a place that has the clearance of free motion, and the tool's height there."""

    way: list[Array]
    height: float


class FreeSpace:
    """Tests of joint vectors and of straight lines between them, for one move between two `ends` (2, J).

    A *close* line keeps less clearance than a free one, and must be taken slowly.

    Attributes:
        free: The gaps that a free line needs.
        close: Those that a close line needs. The ends are given, so no link is asked for more than it has there.
        obstacle: What blocked the last test that failed.
    """

    def __init__(self, solver: InverseKinematics, clearance: Clearance, object_pose: Array, ends: Array) -> None:
        self.solver, self._clearance, self._object = solver, clearance, object_pose[None]
        clusters, needs = clearance.volume.clusters, []
        usual = [np.where(clearance.is_tool, TOOL_CLEARANCE, needed) for needed in clearance.close()]
        within = Gaps(*(np.maximum(needed / KEPT_SHARE, needed + LEAST_LOSS) for needed in usual))
        for gaps, needed in zip(
            clearance.meter.measure(clearance.place(ends), self._object, within), usual, strict=True
        ):
            by_shape = np.minimum.reduceat(gaps.min(axis=0), np.flatnonzero(np.diff(clusters, prepend=-1)))[clusters]
            kept = np.minimum(KEPT_SHARE * by_shape, by_shape - LEAST_LOSS)
            needs.append(np.minimum(needed, kept))
        self.free, self.close, self.obstacle = clearance.free, Gaps(*needs), ""

    def is_clear(self, path: Array, needs: Gaps) -> bool:
        try:
            self._clearance.check(self._clearance.place(path), self._object, needs)
        except ArmError as failure:
            self.obstacle = failure.message
            return False
        return True

    def is_line_clear(self, start: Array, end: Array, close: bool) -> bool:
        count = int(self.travel(start, end) / (CLOSE_STEP if close else FREE_STEP)) + 2
        path, needs = np.linspace(start, end, count), self.close if close else self.free
        # A line that is blocked is mostly blocked for a stretch, which a few samples find.
        return (count < 12 or self.is_clear(path[2::5], needs)) and self.is_clear(path, needs)

    def travel(self, start: Array, end: Array) -> float:
        """The longest way that any part of the arm goes along a line."""
        centres = self._clearance.meter.middles(self._clearance.place(np.linspace(start, end, 4)).body_poses)
        return float(norm(np.diff(centres, axis=0)).sum(axis=0).max())

    def lifts(self, joints: Array, tool_axis: Array) -> Iterator[Lift]:
        """The places to which the tool can draw back, nearest first: along its own axis, or else straight up."""
        pose = self.solver.kinematics.tool_pose(joints)
        if self.is_clear(joints[None], self.free):
            yield Lift([joints], pose[2, 3])
        for direction in -pose[:3, :3] @ tool_axis, -DOWN:
            found = False
            for way, height in self._ways_along(direction, joints, pose):
                if self.is_clear(way[-1][None], self.free):
                    found = True
                    yield Lift(way, height)
            if found:
                return

    def arches(self, start: Array, end: Array) -> Iterator[Array]:
        """Waypoints above the middle of a line, with free lines to both its ends. The tool may turn as it rises."""
        kinematics, via = self.solver.kinematics, (start + end) / 2
        for _ in range(ARCH_STEPS):
            rising = -DOWN @ kinematics.tool_pose_and_jacobian(via)[1][3:]
            via = np.clip(
                via + ARCH_STEP * rising / (rising @ rising + ARCH_STEP**2), kinematics.lower, kinematics.upper
            )
            if self.is_line_clear(via, start, close=False) and self.is_line_clear(via, end, close=False):
                yield via

    def _ways_along(self, direction: Array, joints: Array, pose: Array) -> Iterator[tuple[list[Array], float]]:
        way, target = [joints], pose.copy()
        for lift in LIFTS:
            target[:3, 3] = pose[:3, 3] + lift * direction
            try:
                (end,) = self.solver.follow(target[None], way[-1])
                self.solver.check(end[None], 0.0, 0.0)
            except ArmError:
                return
            # A long line in joint space bows away from the straight one, so a narrow way keeps its steps.
            if len(way) > 1 and self.is_line_clear(way[-2], end, close=True):
                way = [*way[:-1], end]
            elif self.is_line_clear(way[-1], end, close=True):
                way = [*way, end]
            else:
                return
            yield way, target[2, 3]
