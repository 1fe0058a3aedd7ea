"""The support: the part of the ground that is really there, as a solid with an edge."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np
from scipy import ndimage

from stocs_ros.geometry.arrays import Array, Mask, norm, unit
from stocs_ros.geometry.mesh import Mesh
from stocs_ros.geometry.solids import Plane, Solid
from stocs_ros.perception.capture.observation import Observation
from stocs_ros.perception.scene.convex import Hull, Obstacle
from stocs_ros.perception.scene.footprint import Footprint
from stocs_ros.perception.scene.ground import Ground, ground_evidence

CELL = 0.008  # m, about how well a depth camera places a table's edge
VOTE_WINDOW = 5  # cells
VOTE_MAJORITY = 0.1  # of the window, by which cells that show the ground must outnumber those seen past
WIDEST_HOLE = 0.08  # m from the nearest evidence; glare and dark patches leave holes this large
UNSEEN_RIM = 40  # cells around the view that may be support too, as far as a gripper could reach out of it
SHADOW_BENEFIT = 3  # a hidden cell is support until it is this many times nearer to a drop than to seen ground


@dataclass(frozen=True, eq=False)
class Support(Solid):
    """A region of the ground, solid all the way down.

    `outside` holds the signed distance to the region's edge at square cells, centred on the ground's origin.
    The region also ends where the view does. Only at the `drops` among the cells did a camera see past the ground.
    """

    ground: Ground
    outside: Array
    drops: Mask | None = None

    @cached_property
    def at_most(self) -> Solid:
        if self.drops is None or not self.drops.any():
            return Plane(self.ground.frame.position, self.ground.normal, name=self.name)
        region = np.pad(~self.drops | (self.outside < 0), UNSEEN_RIM, constant_values=True)
        return Support(self.ground, _signed_distance(region), name=self.name)

    def edge_distance(self, local: Array) -> tuple[Array, Array]:
        """How far points of the ground's frame are past the edge, and the gradient (N, 2) of that."""
        last = len(self.outside) - 1
        in_cells = local[:, :2] / CELL + last / 2
        on_grid = np.clip(in_cells, 0, last - 1e-9)
        distance, slope = _interpolate(self.outside, on_grid)

        # Off the grid, the way back to it adds to the distance at right angles.
        overshoot = CELL * (in_cells - on_grid)
        slope = slope * (overshoot == 0) / CELL
        off = overshoot.any(axis=1)
        total = np.hypot(distance[off], norm(overshoot[off]))
        slope[off] = (distance[off, None] * slope[off] + overshoot[off]) / total[:, None]
        distance[off] = total
        return distance, slope + [1e-12, 0]  # on a ridge any direction is as good

    def probe(self, points: Array) -> tuple[Array, Array]:
        local = self.ground.local(points)
        past_edge, outward = self.edge_distance(local)
        height = local[:, 2]
        off_corner = (past_edge > 0) & (height > 0)
        distance = np.where(off_corner, np.hypot(past_edge, height), np.maximum(past_edge, height))
        sideways = np.where(off_corner, past_edge, past_edge > height)
        up = np.where(off_corner, height, past_edge <= height)
        return distance, unit(np.column_stack([sideways[:, None] * outward, up])) @ self.ground.axes.T

    def simplified(self, lower: Array, upper: Array) -> Solid:
        """A half-space where no edge is in the box, and a prism where the edge there is convex, give or take a cell."""
        box = self.ground.local(np.array(list(product(*zip(lower, upper, strict=True)))))
        limits = np.array([box.min(axis=0) - CELL, box.max(axis=0) + CELL])
        first, last = np.clip(limits[:, :2] / CELL + len(self.outside) / 2, 0, len(self.outside)).astype(int)
        window = np.s_[first[0] : last[0] + 1, first[1] : last[1] + 1]
        outside = self.outside[window]
        if not (outside < 0).any():
            return self
        if (outside < 0).all():
            return Plane(self.ground.frame.position, self.ground.normal, name=self.name)
        cells = _cells(len(self.outside))[window]
        on_rim = (outside < 0) & ~ndimage.binary_erosion(outside < 0)
        outline = Footprint(cells[on_rim])
        if (outline.outside(cells[outside > CELL]) < 0).any():
            return self
        levels = 0.0, min(limits[0, 2], -CELL)
        corners = np.vstack([np.column_stack([outline.corners, np.full(len(outline.corners), z)]) for z in levels])
        return Obstacle(Hull(self.ground.world(corners), simplified=False).mesh(), np.zeros((0, 3)), name=self.name)

    def top(self) -> Array:
        """World points on the top, one for each cell."""
        return self.ground.world(_cells(len(self.outside))[self.outside < 0])

    def surface(self, lower: Array, upper: Array) -> Mesh | Array:
        """The top between the corners, as one strip for each run of cells."""
        cells = self.ground.world(_cells(len(self.outside)))
        in_box = ((cells >= lower - CELL) & (cells <= upper + CELL))[..., :2].all(axis=-1)
        shown = (self.outside < 0) & in_box
        run_ends = np.argwhere(np.diff(shown, axis=1, prepend=False, append=False)).reshape(-1, 2, 2)
        if not len(run_ends):
            return self.top()
        next_row = run_ends[:, ::-1] + [1, 0]
        corners = (np.concatenate([run_ends, next_row], axis=1).reshape(-1, 2) - len(shown) / 2) * CELL
        faces = 4 * np.arange(len(run_ends))[:, None, None] + [[0, 2, 1], [0, 3, 2]]
        return Mesh(self.ground.world(np.column_stack([corners, np.zeros(len(corners))])), faces.reshape(-1, 3))


def find_support(observation: Observation, ground: Ground, resting: Array) -> Support:
    """Continue the ground under the `resting` world points, and through shadows and holes, up to its edge."""
    cells = _cells(2 * int(observation.radius / CELL) + 3)
    seen, passed, hidden = ground_evidence(observation, ground, cells)
    # Lone cells of either kind are false depths.
    seen &= ndimage.uniform_filter(seen.astype(float) - passed, VOTE_WINDOW) > VOTE_MAJORITY
    passed = ndimage.binary_opening(passed, np.ones((3, 3)))
    present = seen | (_cells_under(ground.local(resting), ground, len(cells)) & ~passed)

    to_present = ndimage.distance_transform_edt(~present)
    to_passed = ndimage.distance_transform_edt(~passed) if passed.any() else np.inf
    likelier_present = to_present < np.where(hidden, SHADOW_BENEFIT, 1) * to_passed
    near_evidence = ndimage.distance_transform_edt(~(present | hidden)) < WIDEST_HOLE / CELL
    rim = present & ~ndimage.binary_erosion(present)
    enclosed = Footprint(cells[rim]).outside(cells) < CELL / 4
    region = present | (enclosed & near_evidence & likelier_present)
    region = np.pad(region[1:-1, 1:-1], 1)  # so that it has an edge everywhere
    return Support(ground, _signed_distance(region), passed, name="the support")


def _cells(count: int) -> Array:
    """The centres (count, count, 3) of the cells, in the ground's frame."""
    ticks = CELL * (np.arange(count) - count // 2)
    return np.stack(np.broadcast_arrays(ticks[:, None], ticks, 0.0), axis=-1)


def _cells_under(local: Array, ground: Ground, count: int) -> Mask:
    """The cells that the lowest of the points stand on."""
    foot = local[local[:, 2] < local[:, 2].min() + 2 * ground.threshold]
    rows, columns = np.clip(np.rint(foot[:, :2] / CELL).astype(int) + count // 2, 0, count - 1).T
    under = np.zeros((count, count), bool)
    under[rows, columns] = True
    return under


def _signed_distance(region: Mask) -> Array:
    """Metres from each cell to the region's smoothed edge; negative inside."""
    inside, outside = ndimage.distance_transform_edt(region), ndimage.distance_transform_edt(~region)
    steps = ndimage.gaussian_filter(np.where(region, 0.5 - inside, outside - 0.5), 1.0, mode="nearest")
    # Interpolated, the distance must still change no faster than a point moves.
    along, across = np.abs(np.diff(steps, axis=0)), np.abs(np.diff(steps, axis=1))
    steepest = np.hypot(np.maximum(along[:, 1:], along[:, :-1]), np.maximum(across[1:], across[:-1])).max()
    return CELL * steps / max(steepest, 1)


def _interpolate(grid: Array, places: Array) -> tuple[Array, Array]:
    """Bilinear values at fractional indices (N, 2), and their gradients (N, 2) for each cell."""
    i, j = places.astype(int).T
    s, t = (places % 1).T
    rise_near, rise_far = grid[i + 1, j] - grid[i, j], grid[i + 1, j + 1] - grid[i, j + 1]
    near, far = grid[i, j] + s * rise_near, grid[i, j + 1] + s * rise_far
    return near + t * (far - near), np.column_stack([rise_near + t * (rise_far - rise_near), far - near])
