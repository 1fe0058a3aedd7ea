"""The broad phase: which of many solids are near enough to matter."""

from collections.abc import Sequence

import numpy as np

from stocs_ros.geometry.arrays import Array, norm
from stocs_ros.geometry.solids.solid import Solid

MOST_WAYPOINTS = 64  # of more points than this, only the box about them is tested


class BroadPhase:
    """Tests the bounding boxes of all the solids at once, so that one which is far away costs next to nothing."""

    def __init__(self, solids: Sequence[Solid]) -> None:
        self._lower, self._upper = np.reshape([solid.bounds for solid in solids], (-1, 2, 3)).swapaxes(0, 1)

    def near(self, points: Array, reach: float) -> list[int]:
        """The indices of the solids that may come within `reach` metres of any of `points` (N, 3)."""
        if not len(points):
            return []
        apart = np.maximum(self._lower - points.max(axis=0), points.min(axis=0) - self._upper)
        found = np.flatnonzero(~(apart.max(axis=1) > reach))  # a point that is not a number is near everything
        if len(points) <= MOST_WAYPOINTS:
            apart = np.maximum(self._lower[found, None] - points, points - self._upper[found, None])
            found = found[~(norm(np.maximum(apart, 0)).min(axis=1) > reach)]
        return found.tolist()
