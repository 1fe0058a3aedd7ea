"""An arm against itself."""

from __future__ import annotations

import threading
from collections import Counter

import numpy as np

from stocs_ros.geometry.arrays import Array
from stocs_ros.robot.kinematics import Kinematics
from stocs_ros.robot.motion.hull_pairs import HullPairs, LinkPair

SELF_CLEARANCE = 0.005  # m; the links of one arm stand far more exactly to each other than to the world
SAMPLED_POSTURES = 16

_last = threading.local()  # a loop plans again and again for one arm


class SelfCollision:
    """Finds links that come too near each other.

    As in MoveIt's set-up assistant, some pairs are not checked: neighbours, those that the SRDF names, and those
    that overlap in most postures. A pair that is close in most postures by design must only not touch.
    """

    def __init__(self, kinematics: Kinematics) -> None:
        if getattr(_last, "build", None) != kinematics.build:
            pairs = HullPairs(kinematics)
            _last.pairs, _last.needs, _last.build = pairs, _usual_needs(pairs, kinematics), kinematics.build
        self._pairs: HullPairs = _last.pairs
        # The arm stands where it is, so shapes that overlap now are larger than the links.
        now = _close_links(self._pairs, kinematics.body_poses(kinematics.present[None]))
        self._needs = np.minimum(
            _last.needs, [now.get(links, np.inf) - SELF_CLEARANCE / 5 for links in self._pairs.links]
        )

    def blocked_pair(self, body_poses: Array) -> LinkPair | None:
        """Two links that are too near at any of the body poses (K, bodies, 4, 4), if there are such."""
        return next((self._pairs.links[pair] for pair, _ in self._pairs.nearer_than(self._needs, body_poses)), None)


def _usual_needs(pairs: HullPairs, kinematics: Kinematics) -> Array:
    """The gap (P,) that each pair of shapes must keep."""
    close: Counter[LinkPair] = Counter()
    overlapping: Counter[LinkPair] = Counter()
    for poses in kinematics.body_poses(kinematics.sample(SAMPLED_POSTURES)):
        gaps = _close_links(pairs, poses[None])
        close.update(gaps.keys())
        overlapping.update(links for links, gap in gaps.items() if gap <= 0)
    mostly = ([counts[links] > SAMPLED_POSTURES // 2 for links in pairs.links] for counts in (overlapping, close))
    return np.select([np.array(each, bool) for each in mostly], [-np.inf, 0.0], SELF_CLEARANCE)


def _close_links(pairs: HullPairs, body_poses: Array) -> dict[LinkPair, float]:
    """The gap of each pair of links that is within the clearance."""
    gaps: dict[LinkPair, float] = {}
    for pair, gap in pairs.nearer_than(np.full(len(pairs.links), SELF_CLEARANCE), body_poses):
        gaps[pairs.links[pair]] = min(gap, gaps.get(pairs.links[pair], np.inf))
    return gaps
