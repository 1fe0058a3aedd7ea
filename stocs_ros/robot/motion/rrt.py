"""RRT-Connect (Kuffner and LaValle, 2000) in joint space, for the rare move that no simple route serves."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from stocs_ros.geometry.arrays import Array, norm
from stocs_ros.robot.kinematics import Kinematics

MOST_SAMPLES = 150  # about a second, after which another stroke is the better bet
LONGEST_EDGE = 0.8  # rad
FIRST_WIDTH = 0.5  # rad by which the first samples stray from the box around the two ends; later ones stray more

LineTest = Callable[[Array, Array], bool]


class _Tree:
    def __init__(self, root: Array) -> None:
        self.nodes, self._parents = [root], [-1]

    def grow(self, target: Array, is_clear: LineTest) -> bool:
        """Add one edge from the nearest node towards `target`, if it is clear."""
        distances = norm(np.array(self.nodes) - target)
        nearest = int(distances.argmin())
        start = self.nodes[nearest]
        end = (
            target
            if distances[nearest] <= LONGEST_EDGE
            else start + (target - start) * LONGEST_EDGE / distances[nearest]
        )
        if not is_clear(start, end):
            return False
        self.nodes.append(end)
        self._parents.append(nearest)
        return True

    def way_to_root(self) -> list[Array]:
        """From the newest node."""
        way, index = [], len(self.nodes) - 1
        while index >= 0:
            way.append(self.nodes[index])
            index = self._parents[index]
        return way


def connect(start: Array, goal: Array, kinematics: Kinematics, is_clear: LineTest) -> list[Array] | None:
    """Waypoints from `start` to `goal`, with clear lines between them, or `None`. The same every time."""
    random, trees = np.random.default_rng(0), (_Tree(start), _Tree(goal))
    for count in range(MOST_SAMPLES):
        width = FIRST_WIDTH + np.pi * count / MOST_SAMPLES
        lower = np.maximum(np.minimum(start, goal) - width, kinematics.lower)
        upper = np.minimum(np.maximum(start, goal) + width, kinematics.upper)
        grown, other = trees[count % 2], trees[1 - count % 2]
        if not grown.grow(random.uniform(lower, upper), is_clear):
            continue
        while other.grow(grown.nodes[-1], is_clear):
            if other.nodes[-1] is grown.nodes[-1]:
                return _shortened(trees[0].way_to_root()[::-1] + trees[1].way_to_root()[1:], is_clear)
    return None


def _shortened(way: list[Array], is_clear: LineTest) -> list[Array]:
    """From each waypoint kept, straight to the farthest that can be seen."""
    kept = [0]
    while (here := kept[-1]) < len(way) - 1:
        kept.append(next((i for i in range(len(way) - 1, here + 1, -1) if is_clear(way[here], way[i])), here + 1))
    return [way[index] for index in kept]
