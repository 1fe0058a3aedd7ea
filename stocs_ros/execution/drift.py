"""Whether a contact serves in fact: one that holds on paper may slip on the real object."""

from itertools import pairwise

import numpy as np

from stocs_ros.geometry.arrays import Array, norm
from stocs_ros.geometry.pose import Pose
from stocs_ros.model.plan import Plan

STRETCH = 0.015  # m of motion over which a plan is judged
STRAYED = 0.4  # m off the planned path for each metre moved
STRIKES = 3  # stretches in a row; a bump spoils one or two
STEP = 0.003  # m of motion that is more than the tracker's noise
STUCK = 2.0  # s without such a step


class DriftMonitor:
    """Compares the object's motion with the plans. Distances are means over the object-frame `points`."""

    def __init__(self, points: Array) -> None:
        self._points = points
        self._path: Array | None = None
        self._strikes = 0
        self._place: Array | None = None
        self._moved_at: float | None = None

    def expect(self, plan: Plan) -> None:
        if plan.contact_changed:
            self._path, self._strikes, self._moved_at = None, 0, None
        if self._path is None:
            places = [step.pose.apply(self._points) for step in plan.steps]
            self._path = np.vstack([np.linspace(*ends, 10) for ends in pairwise(places)])

    def keeps_straying(self, pose: Pose) -> bool:
        """Note where the object is now. After a true answer the count starts again."""
        if self._path is not None:
            apart = norm(self._path - pose.apply(self._points)).mean(axis=1)
            if apart[0] > STRETCH:
                has_strayed = apart.min() > STRAYED * apart[0]
                self._strikes = self._strikes + 1 if has_strayed else 0
                self._path = None
        verdict = self._strikes >= STRIKES
        self._strikes %= STRIKES
        return verdict

    def is_stuck(self, pose: Pose, stamp: float) -> bool:
        """Whether the object moved under this contact and then stopped. True once: the robot may only be resting."""
        place = pose.apply(self._points)
        if self._place is None:
            self._place = place
        elif norm(place - self._place).mean() > STEP:
            self._place, self._moved_at = place, stamp
        elif self._moved_at is not None and stamp - self._moved_at > STUCK:
            self._moved_at = None
            return True
        return False
