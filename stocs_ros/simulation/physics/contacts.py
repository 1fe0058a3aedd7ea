"""Where the object is about to touch the environment, from the exact shapes."""

from collections.abc import Sequence

import numpy as np

from stocs_ros.geometry.arrays import Array, norm
from stocs_ros.geometry.pose import Pose
from stocs_ros.geometry.solids import Box, Plane, Solid
from stocs_ros.geometry.solids.cached import CachedSolid

CELLS_ACROSS = 8
REACH = 0.002  # m of gap within which a point may touch before the next search


class ContactSearch:
    """Finds, for each solid, the nearest point in each cell of a coarse grid over the object."""

    def __init__(self, points: Array, solids: Sequence[Solid]) -> None:
        self.points, self.solids = points, solids
        lower, upper = points.min(axis=0), points.max(axis=0)
        cells = ((points - lower) / (upper - lower + 1e-9) * CELLS_ACROSS).astype(int)
        self.cells = np.ravel_multi_index(tuple(cells.T), (CELLS_ACROSS,) * 3)
        self.middle, self.radius = (lower + upper) / 2, float(norm(upper - lower)) / 2
        # Estimates pick the points, and the solids themselves then measure those.
        self.estimates = [s if isinstance(s, Plane | Box) else CachedSolid(s, self.radius / 60) for s in solids]
        self.placed: tuple[Array, Array] | None = None
        self.travelled = 0.0
        # No point can touch a solid before the object has travelled this far, so most are seldom measured.
        self.clear_until = np.zeros((len(solids), len(points)))

    def find(self, pose: Pose, most: int) -> tuple[Array, Array, Array]:
        """At most `most` object-frame points, and the world position and normal of the surface facing each."""
        matrix = pose.rotation.as_matrix()
        middle, moved = matrix @ self.middle + pose.position, 0.0
        if self.placed is not None:
            moved = float(norm(middle - self.placed[0]) + self.radius * np.linalg.norm(matrix - self.placed[1]))
        self.placed, self.travelled = (middle, matrix), self.travelled + moved
        reach = REACH + 2 * moved

        rows = [np.zeros((0, 10))]
        for solid, estimate, clear_until in zip(self.solids, self.estimates, self.clear_until, strict=True):
            due = np.flatnonzero(clear_until < self.travelled + reach)
            if not len(due):
                continue
            places = self.points[due] @ matrix.T + pose.position
            gaps = estimate.distance(places)
            clear_until[due] = self.travelled + gaps
            least = np.full(CELLS_ACROSS**3, reach)
            np.minimum.at(least, self.cells[due], gaps)
            nearest = np.flatnonzero(gaps == least[self.cells[due]])
            kept = nearest[np.unique(self.cells[due[nearest]], return_index=True)[1]]
            if len(kept):
                gaps, normals = solid.probe(places[kept])
                facing = places[kept] - gaps[:, None] * normals
                rows.append(np.column_stack([gaps, self.points[due[kept]], facing, normals]))
        found = np.vstack(rows)
        found = found[np.argsort(found[:, 0], kind="stable")[:most]]
        return found[:, 1:4], found[:, 4:7], found[:, 7:]
