"""How far the arm's spheres are from the environment and from the object."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np
from scipy.ndimage import distance_transform_edt

from stocs_ros.geometry.arrays import Array, Indices, apply, norm
from stocs_ros.geometry.shape import Shape
from stocs_ros.geometry.solids import CloudSolid, Solid
from stocs_ros.geometry.solids.broad_phase import BroadPhase
from stocs_ros.model.task import Task
from stocs_ros.robot.volume import ArmVolume

GROUP_SIZE = 12  # neighbouring spheres, which are passed over together if the ball around them is far enough
GRID_CELLS = 48  # along each side of the object

# From spheres at some of K postures: (postures (N,), centres (N, 3), reaches (N,)) to the centres' distances (N,).
Distance = Callable[[Indices, Array, Array], Array]


class Gaps(NamedTuple):
    """Metres for each sphere, (S,) or (K, S): measured, or needed."""

    environment: Array
    object: Array


@dataclass(frozen=True, eq=False)
class Placement:
    """The arm at K joint vectors: its body poses (K, bodies, 4, 4), and how far the object pushes the tool (K, 3)."""

    body_poses: Array
    push: Array | None = None


class GapMeter:
    """Measures only the gaps that may be smaller than the caller cares about. Any other is given as too large.

    Args:
        task: Its environment and its object.
        volume: The S spheres.
        yielding: (S,) the share of a push at the tool by which each sphere moves.
    """

    def __init__(self, task: Task, volume: ArmVolume, yielding: Array) -> None:
        self._volume, self._yielding, shape = volume, yielding, task.body.shape
        self._solids, self._broad_phase = task.environment, BroadPhase(task.environment)
        self.object = shape.solid or CloudSolid(shape.points, shape.normals)
        self._shape, self.object_points = shape, shape.points
        self._object_box = shape.points.min(axis=0), shape.points.max(axis=0)

        spheres, centres = np.arange(len(volume.radii)), volume.local_centres
        starts_group = (spheres - np.searchsorted(volume.clusters, volume.clusters)) % GROUP_SIZE == 0
        self._first, self._group_of = np.flatnonzero(starts_group), np.cumsum(starts_group) - 1
        self._middles = (np.minimum.reduceat(centres, self._first) + np.maximum.reduceat(centres, self._first)) / 2
        self._radii = np.maximum.reduceat(norm(centres - self._middles[self._group_of]) + volume.radii, self._first)

    def measure(self, placement: Placement, object_poses: Array, within: Gaps) -> Gaps:
        """Each sphere's gaps (K, S), exact where less than `within`. The object has K 4x4 poses, or one."""
        middles = self.middles(placement.body_poses)
        to_object = partial(self._to_object, np.broadcast_to(object_poses, (len(middles), 4, 4)))
        return Gaps(
            self._gaps(placement, middles, within.environment, self._to_environment),
            self._gaps(placement, middles, within.object, to_object),
        )

    def middles(self, body_poses: Array) -> Array:
        """Points (K, N, 3) from all over the arm."""
        return _placed(body_poses[:, self._volume.bodies[self._first]], self._middles)

    def centres(self, placement: Placement, postures: Indices, spheres: Indices) -> Array:
        """Of N spheres, each at its own posture."""
        poses = placement.body_poses[postures, self._volume.bodies[spheres]]
        centres = _placed(poses, self._volume.local_centres[spheres])
        return centres if placement.push is None else centres + placement.push[postures] * self._yielding[spheres, None]

    def nearest_solid(self, point: Array) -> Solid:
        return min(self._solids, key=lambda solid: solid.distance(point[None])[0])

    def keep_clear(self, centres: Array, radii: Array, object_poses: Array, needs: Gaps) -> Array:
        """For which of N sets of spheres (N, K, M, 3) all the gaps (M,) are kept, with the object at K poses."""
        clear = np.ones(len(centres), bool)
        distances: tuple[Distance, ...] = self._to_environment, partial(self._to_object, object_poses)
        for distance, needed in zip(distances, needs, strict=True):
            points = centres[clear]
            postures, spheres = np.indices(points.shape[:3])[1:].reshape(2, -1)
            reaches = (radii + needed)[spheres]
            kept = distance(postures, points.reshape(-1, 3), reaches) >= reaches
            clear[clear] = kept.reshape(points.shape[:3]).all(axis=(1, 2))
        return clear

    def surely_meet_object(self, centres: Array, radii: Array, object_poses: Array) -> Array:
        """Which of N sets of spheres (N, K, M, 3) hold a point of the object that a coarse grid finds. It is quick."""
        local = (centres - object_poses[:, None, :3, 3]) @ object_poses[:, :3, :3]
        nearest = _nearest_points(self._shape)[tuple(np.moveaxis(_cells(self._object_box, local), -1, 0))]
        return (norm(local - self.object_points[nearest]) - radii).min(axis=(1, 2), initial=1) < 0

    def _gaps(self, placement: Placement, middles: Array, within: Array, distance: Distance) -> Array:
        count, radii = len(middles), self._volume.radii
        gaps = np.full((count, len(radii)), np.inf)
        slack = np.zeros((count, 1)) if placement.push is None else norm(placement.push)[:, None]
        reaches = np.maximum.reduceat(within, self._first, axis=-1) + self._radii + slack
        postures, groups = np.nonzero(reaches > -np.inf)
        near = np.zeros(reaches.shape, bool)
        reaches = reaches[postures, groups]
        near[postures, groups] = distance(postures, middles[postures, groups], reaches) < reaches
        if near.any():
            postures, spheres = np.nonzero(near[:, self._group_of])
            reaches = np.broadcast_to(within, gaps.shape)[postures, spheres] + radii[spheres]
            centres = self.centres(placement, postures, spheres)
            gaps[postures, spheres] = distance(postures, centres, reaches) - radii[spheres]
        return gaps

    def _to_environment(self, _: Indices, points: Array, reaches: Array) -> Array:
        distances = np.full(len(points), np.inf)
        for index in self._broad_phase.near(points, reaches.max(initial=0)):
            distances = np.minimum(distances, self._solids[index].distance(points))
        return distances

    def _to_object(self, object_poses: Array, postures: Indices, points: Array, reaches: Array) -> Array:
        local = apply(object_poses[postures, :3, :3].swapaxes(1, 2), points - object_poses[postures, :3, 3])
        near = norm(local - local.clip(*self._object_box)) <= np.maximum(reaches, 0)
        near &= reaches > -np.inf
        distances = np.full(len(points), np.inf)
        if near.any():
            distances[near] = self.object.distance(local[near])
        return distances


@lru_cache(maxsize=2)
def _nearest_points(shape: Shape) -> Indices:
    """For each cell of a grid over the shape, a surface point near to it."""
    rows = np.full([GRID_CELLS] * 3, -1)
    rows[tuple(_cells((shape.points.min(axis=0), shape.points.max(axis=0)), shape.points).T)] = np.arange(
        len(shape.points)
    )
    sides = np.ptp(shape.points, axis=0) + 1e-9
    return rows[tuple(distance_transform_edt(rows < 0, sides, return_distances=False, return_indices=True))]


def _cells(box: tuple[Array, Array], points: Array) -> Indices:
    lower, upper = box
    return (GRID_CELLS * (points - lower) / (upper - lower + 1e-9)).clip(0, GRID_CELLS - 1).astype(int)


def _placed(poses: Array, points: Array) -> Array:
    return apply(poses[..., :3, :3], points) + poses[..., :3, 3]
