"""The paper's distance field: values on a regular grid, interpolated trilinearly."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product

import numpy as np

from stocs_ros.errors import InvalidInputError, require_kind
from stocs_ros.geometry.arrays import Array, norm, unit
from stocs_ros.geometry.mesh import Mesh
from stocs_ros.geometry.solids import Plane, Solid

MAX_GRID_NODES = 500_000_000
BORDER_CELLS = 8
CELL_CORNERS = np.array(list(product((0, 1), repeat=3)))


@dataclass(frozen=True, eq=False)
class GridSolid(Solid):
    """`source`, sampled every `resolution` metres over its bounding box.

    A node is computed when it is first needed, so only the space that the object visits costs time or
    memory. Outside the grid the source answers directly.

    Attributes:
        source: Any solid but a plane.
        resolution: The distance between nodes, in metres.

    Raises:
        InvalidInputError: If the source is a plane, or the grid would have over 500 million nodes.
    """

    source: Solid
    resolution: float

    def __post_init__(self) -> None:
        require_kind(self.source, Solid, "a grid's source")
        vars(self)["loose"] = self.loose or self.source.loose
        if isinstance(self.source, Plane):
            raise InvalidInputError("a plane is exact and unbounded, so it takes no grid resolution")
        if not 0 < self.resolution < np.inf:
            raise InvalidInputError(f"the grid resolution must be positive, not {self.resolution}")
        nodes = np.prod(self._extent[1])
        if nodes > MAX_GRID_NODES:
            raise InvalidInputError(
                f"a resolution of {self.resolution:g} m makes a grid of {nodes:.3g} nodes; "
                f"the limit is {MAX_GRID_NODES:.0e}"
            )

    @cached_property
    def _extent(self) -> tuple[Array, Array]:
        """The lowest corner, and the number of nodes along each axis."""
        surface = self.source.surface(np.zeros(3), np.full(3, self.resolution))
        points = surface.vertices if isinstance(surface, Mesh) else surface
        counts = np.ceil(np.ptp(points, axis=0) / self.resolution) + 2 * BORDER_CELLS + 1
        return points.min(axis=0) - BORDER_CELLS * self.resolution, counts

    @cached_property
    def _nodes(self) -> Array:
        """Zero stands for not yet computed: the system maps such pages only when they are written."""
        return np.zeros(int(np.prod(self._extent[1])), np.float32)

    def probe(self, points: Array) -> tuple[Array, Array]:
        lower, counts = self._extent
        scaled = (points - lower) / self.resolution
        gridded = ((scaled >= 0) & (scaled < counts - 1)).all(axis=1)
        distance, normal = np.empty(len(points)), np.empty((len(points), 3))
        distance[gridded], gradient = self._interpolate(scaled[gridded])
        normal[gridded] = unit(gradient)
        normal[norm(normal) < 0.5] = (0, 0, 1)  # on a ridge of the field any direction is as good
        distance[~gridded], normal[~gridded] = self.source.probe(points[~gridded])
        return distance, normal

    def _interpolate(self, scaled: Array) -> tuple[Array, Array]:
        lower, counts = self._extent
        shape, cell = tuple(counts.astype(int)), scaled.astype(int)
        index = np.ravel_multi_index(tuple(np.moveaxis(cell[:, None] + CELL_CORNERS, 2, 0)), shape)
        new = np.unique(index[self._nodes[index] == 0])
        values = self.source.distance(lower + self.resolution * np.column_stack(np.unravel_index(new, shape)))
        self._nodes[new] = np.where(np.abs(values) < 1e-20, 1e-20, values)

        corners = self._nodes[index].reshape(-1, 2, 2, 2).astype(float)
        x, y, z = (np.column_stack([1 - f, f]) for f in (scaled - cell).T)
        slope = np.broadcast_to([-1.0, 1.0], x.shape)
        value, *gradient = (
            np.einsum("nijk,ni,nj,nk->n", corners, *weights)
            for weights in ((x, y, z), (slope, y, z), (x, slope, z), (x, y, slope))
        )
        return value, np.column_stack(gradient)

    def surface(self, lower: Array, upper: Array) -> Mesh | Array:
        return self.source.surface(lower, upper)

    def check_unit(self, object_centre: Array) -> None:
        self.source.check_unit(object_centre)

    def facing(self, viewpoints: Array) -> Solid:
        turned = self.source.facing(viewpoints)
        return self if turned is self.source else replace(self, source=turned)

    @property
    def bounds(self) -> Array:
        return self.source.bounds + np.array([[-self.resolution], [self.resolution]])

    @property
    def label(self) -> str:
        return self.name or self.source.label
