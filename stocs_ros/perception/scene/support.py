"""The surface under the object: its plane, and how far it reaches."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import ndimage
from scipy.spatial.transform import Rotation

from stocs_ros.geometry.arrays import Array, Mask, dot, norm, unit
from stocs_ros.geometry.mesh import Mesh
from stocs_ros.geometry.pose import Pose
from stocs_ros.geometry.solids import Plane, Solid
from stocs_ros.perception.capture.observation import Observation
from stocs_ros.perception.clouds import subsample
from stocs_ros.perception.scene.footprint import Footprint
from stocs_ros.perception.scene.planes import BAND, find_planes, refine_plane

STEEPEST = np.radians(40)
NEARBY = 0.12  # m; the fit favours points this near, since sensors warp a plane over longer spans
WARP = 0.04  # m of it at 1 m, growing with the square of the distance
BELOW_SUPPORT = 0.03  # m by which a rough start position may be under it
CELL = 0.008
DROP = 0.015  # m below the plane at which the support has ended
WIDEST_HOLE = 0.08  # m from the nearest evidence


@dataclass(frozen=True, eq=False)
class Ground:
    """A fitted plane, as the x-y plane of `frame`. `noise` is the RMS distance (m) of its points."""

    frame: Pose
    noise: float

    @cached_property
    def axes(self) -> Array:
        return self.frame.rotation.as_matrix()

    @property
    def normal(self) -> Array:
        return self.axes[:, 2]

    @property
    def threshold(self) -> float:
        """The height above which a point is not the plane's noise."""
        return max(0.004, 3.5 * self.noise)

    def tolerance(self, local: Array) -> Array:
        """The height within which points are taken for the ground. It grows away from where the plane was fitted."""
        return self.threshold + WARP * (local[..., 0] ** 2 + local[..., 1] ** 2)

    def local(self, points: Array) -> Array:
        """World points as x, y and height."""
        return points @ self.axes - self.frame.position @ self.axes

    def world(self, local: Array) -> Array:
        return local @ self.axes.T + self.frame.position


def find_grounds(observation: Observation, position: Array) -> list[Ground]:
    """The planes that could carry something at `position`: those below it from the top down, then the rest."""
    points, normals, weights = _level_points(observation, ~observation.creases, position)
    drawn = np.argsort(np.random.default_rng(0).exponential(size=len(points)) / weights)[:1500]

    fits = [
        refine_plane(rough, points, normals, weights**2)
        for rough in find_planes(points[drawn], normals[drawn], most=5, least_points=30)
    ]
    shares = [weights**2 @ (np.abs(plane.distance(points)) < BAND / 2) for plane, _ in fits]
    found, claimed = [], np.zeros(len(points), bool)
    for i in np.argsort(shares)[::-1]:
        plane, noise = fits[i]
        height, on_it = float(plane.distance(position)), np.abs(plane.distance(points)) < BAND
        # A warped surface yields several planes that share points; the one that fits best nearby stands for it.
        repeated = (on_it & claimed).sum() > 0.25 * on_it.sum()
        # The tops of rounded things make a small, rough plane by chance.
        chance = shares[i] < max(shares) / 3 and noise > max(2 * fits[np.argmax(shares)][1], 0.0012)
        if plane.normal[2] > np.cos(STEEPEST) and not repeated and not chance:
            claimed |= on_it
            if height > -BELOW_SUPPORT:
                found.append(((height < -0.005, abs(height)), Ground(_frame_under(position, plane), noise)))
    return [ground for _, ground in sorted(found, key=lambda entry: entry[0])]


def refit_ground(ground: Ground, observation: Observation, among: Mask, position: Array) -> Ground:
    """The ground fitted again, to the points of `among` alone."""
    points, normals, weights = _level_points(observation, among & ~observation.creases, position)
    plane, noise = refine_plane(Plane(ground.frame.position, ground.normal), points, normals, weights**2)
    return Ground(_frame_under(position, plane), noise)


def _level_points(observation: Observation, among: Mask, position: Array) -> tuple[Array, Array, Array]:
    """Some points that face up, their normals, and weights that fall with their distance from `position`."""
    upward = subsample(np.flatnonzero(among & (observation.normals[:, 2] > np.cos(STEEPEST + 0.2))), 6000)
    across = (observation.points[upward] - position)[:, :2]
    return observation.points[upward], observation.normals[upward], 1 / (1 + dot(across, across) / NEARBY**2)


def _frame_under(position: Array, plane: Plane) -> Pose:
    tilt = Rotation.align_vectors(plane.normal, [0, 0, 1])[0]
    return Pose(position - plane.distance(position) * plane.normal, tilt.as_quat())


@dataclass(frozen=True, eq=False)
class Support(Solid):
    """A region of the ground, solid all the way down.

    `outside` holds the signed distance to the region's edge at square cells, centred on the ground's origin.
    """

    ground: Ground
    outside: Array

    def edge_distance(self, local: Array) -> tuple[Array, Array]:
        """How far points of the ground's frame are past the edge, and the gradient (N, 2) of that."""
        last = len(self.outside) - 1
        scaled = local[:, :2] / CELL + last / 2
        clipped = np.clip(scaled, 0, last - 1e-9)
        (i, j), (s, t) = clipped.astype(int).T, (clipped % 1).T
        a, b, c, d = self.outside[i, j], self.outside[i + 1, j], self.outside[i, j + 1], self.outside[i + 1, j + 1]
        low, high = a + s * (b - a), c + s * (d - c)
        distance, beyond = low + t * (high - low), CELL * (scaled - clipped)
        slope = np.column_stack([b - a + t * (d - c - b + a), high - low]) * (beyond == 0) / CELL
        off_grid = beyond.any(axis=1)
        length = np.hypot(distance[off_grid], norm(beyond[off_grid]))
        slope[off_grid] = (distance[off_grid, None] * slope[off_grid] + beyond[off_grid]) / length[:, None]
        distance[off_grid] = length
        return distance, slope + [1e-12, 0]  # on a ridge any direction is as good

    def probe(self, points: Array) -> tuple[Array, Array]:
        local = self.ground.local(points)
        (edge, outward), height = self.edge_distance(local), local[:, 2]
        corner = (edge > 0) & (height > 0)
        distance = np.where(corner, np.hypot(edge, height), np.maximum(edge, height))
        sideways, up = np.where(corner, edge, edge > height), np.where(corner, height, edge <= height)
        return distance, unit(np.column_stack([sideways[:, None] * outward, up])) @ self.ground.axes.T

    def top(self) -> Array:
        """World points on the top, one for each cell."""
        return self.ground.world(_cells(len(self.outside))[self.outside < 0])

    def surface(self, lower: Array, upper: Array) -> Mesh | Array:
        """The top between the corners, as one strip for each run of cells."""
        cells = self.ground.world(_cells(len(self.outside)))
        shown = (self.outside < 0) & ((cells >= lower - CELL) & (cells <= upper + CELL))[..., :2].all(axis=-1)
        row, column = np.nonzero(np.diff(shown, axis=1, prepend=False, append=False))
        if not len(row):
            return self.top()
        ends = np.column_stack([row, column]).reshape(-1, 2, 2)
        corners = (np.concatenate([ends, ends[:, ::-1] + [1, 0]], axis=1) - len(shown) / 2) * CELL
        faces = 4 * np.arange(len(ends))[:, None, None] + [[0, 2, 1], [0, 3, 2]]
        return Mesh(self.ground.world(np.pad(corners.reshape(-1, 2), ((0, 0), (0, 1)))), faces.reshape(-1, 3))


def find_support(observation: Observation, ground: Ground, resting: Array) -> Support:
    """Continue the ground under the `resting` world points, and through shadows and holes, up to its edge."""
    cells = _cells(2 * int(observation.radius / CELL) + 3)
    seen, passed, hidden = ground_evidence(observation, ground, cells)
    # Lone cells of either kind are false depths.
    seen &= ndimage.uniform_filter(seen.astype(float) - passed, 5) > 0.1
    passed = ndimage.binary_opening(passed, np.ones((3, 3)))
    foot = ground.local(resting)
    foot = foot[foot[:, 2] < foot[:, 2].min() + 2 * ground.threshold]
    under = np.zeros_like(seen)
    under[tuple(np.clip(np.rint(foot[:, :2] / CELL).astype(int) + len(seen) // 2, 0, len(seen) - 1).T)] = True

    present = seen | (under & ~passed)
    to_present = ndimage.distance_transform_edt(~present)
    to_passed = ndimage.distance_transform_edt(~passed) if passed.any() else np.inf
    bridged = ndimage.distance_transform_edt(~(present | hidden)) < WIDEST_HOLE / CELL
    enclosed = Footprint(cells[present & ~ndimage.binary_erosion(present)]).outside(cells) < CELL / 4
    region = present | (enclosed & bridged & (to_present < np.where(hidden, 3, 1) * to_passed))
    region = np.pad(region[1:-1, 1:-1], 1)

    steps = np.where(
        region, 0.5 - ndimage.distance_transform_edt(region), ndimage.distance_transform_edt(~region) - 0.5
    )
    steps = ndimage.gaussian_filter(steps, 1.0, mode="nearest")
    # Interpolated, the distance must still change no faster than a point moves.
    along, across = np.abs(np.diff(steps, axis=0)), np.abs(np.diff(steps, axis=1))
    steepest = np.hypot(np.maximum(along[:, 1:], along[:, :-1]), np.maximum(across[1:], across[:-1])).max()
    return Support(ground, CELL * steps / max(steepest, 1), name="the support")


def _cells(count: int) -> Array:
    ticks = CELL * (np.arange(count) - count // 2)
    return np.stack(np.broadcast_arrays(ticks[:, None], ticks, 0.0), axis=-1)


def ground_evidence(observation: Observation, ground: Ground, cells: Array) -> tuple[Mask, Mask, Mask]:
    """Of `cells` on the ground, in its frame, those where a camera saw it, saw past it, or had its view blocked."""
    points, tolerance = ground.world(cells.reshape(-1, 3)), ground.tolerance(cells)
    seen, passed, hidden = np.zeros((3, *cells.shape[:-1]), bool)
    for view in observation.views:
        offsets = view.offsets.take(view.raster.locate(points)[0], axis=1)
        height = (ground.normal @ offsets + ground.local(view.raster.eye)[2]).reshape(seen.shape)
        seen |= np.abs(height) <= tolerance
        passed |= height < -DROP - tolerance
        hidden |= height > tolerance
    return seen, passed & ~seen, hidden
