"""The environment seen from above: the ground that the object can slide on, and the room that it has there."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
from scipy import ndimage

from stocs_ros.geometry.arrays import Array, Mask, norm
from stocs_ros.geometry.solids import Plane, Solid
from stocs_ros.mechanics.resting import resting_faces
from stocs_ros.model.task import Task
from stocs_ros.planning.strokes.carrier import Carrier
from stocs_ros.planning.strokes.coarse.floor import FloorMap
from stocs_ros.planning.strokes.judging import ROCKING

CELL = 0.005  # m
MOST_CELLS = 360  # along a side; a wider map gets wider cells
STEEPEST = 0.5  # the rise over the run of ground that the object can be pushed up; what is steeper is a cliff
SAME_LEVEL = 0.0015  # m
MOST_LEVELS = 4
GROUND_REACH = 0.1  # m above and below the ends, within which ground is sought
LEAST_STRIDE, ON_SURFACE = 0.004, 1e-4  # m, of a ray that looks for the ground
BRIDGED = 0.3  # object radii; the object slides over a narrower hole
CREASE = 1e-4  # m by which a cell may lie off the plane of its neighbours, on ground that counts as flat
CLIFF_BAND = 3  # cells behind the top of a cliff that stand for it as an obstacle
MAPPED_CLEARANCE = 0.04  # m; farther from a solid than this, the room is worked out from the nearer cells
LOWEST_PROBE, PROBE_SPACING, MOST_PROBES = 0.006, 0.03, 8  # m above the ground at which obstacles are sought
LOOSE_CLEARANCE = 0.005  # m that is taken off the room beside something that may give way
# Where a wrist is when the tool leans well over, in tool lengths: above the ground, and aside from the ball.
LEANING_HEIGHT, LEANING_REACH = 0.9, 0.6


class Terrain:
    """The ground in the rectangle from `lower` to `upper`, as far as it may lead between supports at `end_heights`.

    A cliff bars the way from below, and from above is an edge that the object can drop off. So there is a map for each
    *level* that the object may come from: the lowest ground, and the tops of the cliffs.

    Attributes:
        heights: Of the ground in each cell. It is infinite in a wall, and minus infinity beyond an edge.
        levels: Their heights, rising.
    """

    def __init__(self, task: Task, lower: Array, upper: Array, end_heights: Sequence[float], carrier: Carrier) -> None:
        self._task, self._carrier = task, carrier
        self.cell = CELL * np.ceil((upper - lower).max() / (CELL * MOST_CELLS))
        self.origin = lower = self.cell * np.floor(lower / self.cell)  # so that planning again meets the same cells
        self._rise, radius = STEEPEST * self.cell, resting_faces(task.body).radius
        shape = np.ceil((upper - lower) / self.cell).astype(int) + 1
        self._places = lower + self.cell * np.moveaxis(np.indices(shape), 0, -1)
        low, high = min(end_heights) - self._rise, max(end_heights) + self._rise
        box = np.append(lower, low - GROUND_REACH), np.append(upper, high + GROUND_REACH + 2 * radius)
        self._solids = [
            solid.simplified(*box)
            for solid in task.environment
            if (solid.bounds[0] < box[1] + MAPPED_CLEARANCE).all()
            and (solid.bounds[1] > box[0] - MAPPED_CLEARANCE).all()
        ]
        found = self._surface(low, high)
        closed = ndimage.grey_closing(found, size=1 + 2 * int(BRIDGED * radius / self.cell / 2 + 0.5))
        self.heights, patches = self._connected(np.where(closed <= high, closed, found), low, high)

        is_ground = np.isfinite(self.heights)
        nearest = ndimage.distance_transform_edt(~is_ground, return_distances=False, return_indices=True)
        self._ground = self.heights[tuple(nearest)] if is_ground.any() else np.full(shape, low)
        self._above = ndimage.maximum_filter(np.where(is_ground, self.heights, -np.inf), footprint=_CROSS)
        below = ndimage.minimum_filter(np.where(is_ground, self.heights, np.inf), footprint=_CROSS)
        self._is_brink = is_ground & (self._ground - below > self._rise)
        tops = self.heights[self._is_brink]
        self.levels = [float(self._ground.min())]
        for height in *end_heights, *patches:
            is_new = np.abs(np.subtract(self.levels, height)).min() > SAME_LEVEL
            if is_new and len(self.levels) < MOST_LEVELS and (np.abs(tops - height) < self._rise).any():
                self.levels = sorted([*self.levels, height])
        self._to_brink = self._distances(self._is_brink)
        inner = ndimage.binary_erosion(is_ground, _CROSS)
        self._to_crease = self._distances(inner & (np.abs(ndimage.laplace(self._ground)) > CREASE))

    def height_at(self, places: Array) -> Array:
        """Of the nearest ground to each of `places` (N, 2)."""
        return self._lookup(self._ground, places)

    def to_brink(self, places: Array) -> Array:
        """The distance from each of `places` (N, 2) to the nearest cliff."""
        return self._lookup(self._to_brink, places)

    def is_flat(self, ends: Array, radius: float) -> bool:
        """Whether the ground is one plane, within `radius` of the line between two places."""
        line = np.linspace(ends[0], ends[1], 2 + int(norm(ends[1] - ends[0]) / self.cell))
        return bool(self._lookup(self._to_crease, line).min() > radius)

    @property
    def has_walls(self) -> bool:
        return bool((self.heights == np.inf).any() or self._is_brink.any())

    def level_of(self, heights: Array) -> Array:
        """The highest level that something at each height has reached."""
        return np.maximum(np.searchsorted(self.levels, heights + SAME_LEVEL) - 1, 0)

    def map(self, height: float) -> FloorMap:
        """The room for something `height` tall, and for the carrier's wrist."""
        tool_length, wrist_radius = self._carrier.wrist
        probes = np.linspace(LOWEST_PROBE, height, min(2 + int(height / PROBE_SPACING), MOST_PROBES))
        clearance = np.array([self._clearance(level, probes) for level in self.levels])
        overhead = np.full(self.heights.shape, MAPPED_CLEARANCE)
        if tool_length:
            overhead = self._room(self.levels[0], [LEANING_HEIGHT * tool_length], LEANING_HEIGHT * tool_length)
        lean = LEANING_REACH * tool_length * bool(overhead.min() < MAPPED_CLEARANCE)
        overhead = self._continued(overhead) - wrist_radius
        points = np.dstack([self._places, self._ground + PROBE_SPACING]).reshape(-1, 3)
        if lean and not (in_reach := self._carrier.reaches(points).reshape(overhead.shape)).all():
            # At the edge of its reach an arm has no choice of how to lean the tool.
            overhead = np.minimum(overhead, self._distances(~in_reach) - lean)
        inside = np.array([self._inside(level) for level in self.levels])
        origin = float(self.origin[0]), float(self.origin[1])
        return FloorMap(clearance, inside, overhead, self._to_crease, origin, self.cell, lean)

    def _surface(self, low: float, high: float) -> Array:
        """From the height `high`, rays go up out of what they start in, and then down onto the first firm solid."""
        heights = np.full(self._places.shape[:2], high)
        firm = [solid for solid in self._solids if not solid.loose]
        for sign in 1, -1:
            going = np.isfinite(heights)
            while going.any():
                gaps = self._gaps(firm, heights, going)
                going &= gaps < 0 if sign > 0 else gaps > ON_SURFACE
                heights[going] += np.maximum(-gaps[going], LEAST_STRIDE) if sign > 0 else -gaps[going]
                is_lost = going & ((heights > high + GROUND_REACH) | (heights < low - GROUND_REACH))
                heights[is_lost], going = sign * np.inf, going & ~is_lost
        return heights

    def _gaps(self, solids: Sequence[Solid], heights: Array, wanted: Mask) -> Array:
        """How far each ray may go. One that runs down a wall goes on by a least stride."""
        gaps = np.full(heights.shape, GROUND_REACH)
        for solid, rows in self._near(solids, 0.0):
            rows &= wanted
            distances, normals = solid.probe(np.column_stack([self._places[rows], heights[rows]]))
            is_beside = (distances >= 0) & (normals[:, 2] < STEEPEST)
            gaps[rows] = np.minimum(gaps[rows], np.where(is_beside, np.maximum(distances, LEAST_STRIDE / 4), distances))
        return gaps

    def _near(self, solids: Sequence[Solid], margin: float) -> Iterator[tuple[Solid, Mask]]:
        for solid in solids:
            lower, upper = (solid.bounds[:, :2] + [[-margin], [margin]] - self.origin) / self.cell
            rows, size = np.zeros(self._places.shape[:2], bool), self._places.shape[:2]
            (a, b), (c, d) = np.ceil(lower.clip(0, size)).astype(int), (upper + 1).clip(0, size).astype(int)
            rows[a:c, b:d] = True
            if rows.any():
                yield solid, rows

    def _connected(self, heights: Array, low: float, high: float) -> tuple[Array, list[float]]:
        """Without the patches of ground that lie wholly above or below the ends. Also the others' usual heights."""
        finite = np.where(np.isfinite(heights), heights, np.sign(heights))
        is_gentle = finite - ndimage.minimum_filter(finite, footprint=_CROSS) <= self._rise
        labels = ndimage.label(is_gentle & np.isfinite(heights))[0]
        between = (heights >= low) & (heights <= high)
        sizes = np.bincount(labels[between], minlength=1)[1:]
        kept = 1 + np.argsort(-sizes)[: np.count_nonzero(sizes)]
        is_kept = between | np.isin(labels, kept)
        usual = [float(np.median(heights[labels == label])) for label in kept[:MOST_LEVELS]]
        return np.where(is_kept, heights, np.where(heights > high, np.inf, -np.inf)), usual

    def _clearance(self, level: float, probes: Array) -> Array:
        is_higher = self.heights > level + SAME_LEVEL
        band = is_higher & ndimage.binary_dilation(self._is_brink & is_higher, iterations=CLIFF_BAND)
        room = self._room(level, probes, 0.0)
        depth = self.cell * (ndimage.distance_transform_edt(band) - 0.5)
        return self._continued(np.where(band, np.minimum(room, -depth), room))

    def _room(self, level: float, probes: Sequence[float] | Array, least_height: float) -> Array:
        """The level distance to what stands up from the ground, and higher than `least_height` above `level`."""
        room, base = np.full(self.heights.shape, MAPPED_CLEARANCE), np.maximum(self._ground, level)
        standing = [solid for solid in self._solids if solid.bounds[1, 2] > level + max(SAME_LEVEL, least_height)]
        standing = [
            solid for solid in standing if not (isinstance(solid, Plane) and solid.normal[2] > 1 - STEEPEST / 4)
        ]
        for solid, rows in self._near(standing, MAPPED_CLEARANCE):
            for probe in probes:
                points = np.column_stack([self._places[rows], base[rows] + probe])
                distances, normals = solid.probe(points)
                nearest = points - distances[:, None] * normals
                level_part = norm(normals[:, :2])
                foot = nearest[:, :2] + self.cell * normals[:, :2] / np.maximum(level_part, 1e-9)[:, None]
                stands = nearest[:, 2] > np.maximum(self.height_at(foot) + self._rise, level + SAME_LEVEL)
                distances = np.where((distances > 0) & (normals[:, 2] > 0), distances * level_part, distances)
                distances = np.where(stands | (distances < 0), distances - LOOSE_CLEARANCE * solid.loose, np.inf)
                room[rows] = np.minimum(room[rows], distances)
        return room

    def _inside(self, level: float) -> Array:
        """A drop takes two falls, of the front and then of the back, and each is half as far at the centre of mass."""
        is_foot = (self._above - self._ground > 2 * self._task.max_fall + ROCKING + SAME_LEVEL) & np.isfinite(
            self.heights
        )
        beyond = (self.heights == -np.inf) | (is_foot & (self._above < level + SAME_LEVEL))
        return self._distances(beyond) - self.cell / 2

    def _distances(self, cells: Mask) -> Array:
        return self.cell * ndimage.distance_transform_edt(~cells) if cells.any() else np.full(cells.shape, 1e3)

    def _continued(self, clearance: Array) -> Array:
        """The clearance, continued to grow beyond the cells at which it was measured."""
        return clearance + np.maximum(self._distances(clearance < MAPPED_CLEARANCE) - self.cell, 0)

    def _lookup(self, values: Array, places: Array) -> Array:
        return ndimage.map_coordinates(values, ((places - self.origin) / self.cell).T, order=1, mode="nearest")


_CROSS = ndimage.generate_binary_structure(2, 1)
