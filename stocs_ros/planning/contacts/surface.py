"""The object's surface as a ball meets it. Everything is in object axes, from the centre of mass."""

from __future__ import annotations

from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy.spatial import KDTree

from stocs_ros.geometry.arrays import Array, Mask, cross, dot, norm, perpendicular, tangential, unit
from stocs_ros.model.task import Task

SITE_SPACING = 0.11  # object radii
SITES_IN_A_RADIUS = 3  # of the largest touch region, at least
MOST_SITE_POINTS = 30_000  # of the surface, among which sites are sought
PLACEMENT_ERROR = 0.003  # m; a ball that lands this far off must still meet about the same surface
MOST_EDGE_ANGLE = np.radians(15)  # between a ball's normal and its face's; beyond it the ball is on an edge
CORNER_PROBES, CORNER_REACH = 12, 2e-5  # and m from where the ball touches
SHANK_TILTS, SHANK_PROBES = np.radians([0, 20, 40, 60]), (0.02, 0.035, 0.05)  # and m from the ball


class Surface:
    """For the fingertip or the tool's balls of one task."""

    def __init__(self, task: Task) -> None:
        self._task, self._shape, self._centre = task, task.body.shape, task.body.center_of_mass
        self.radius = task.manipulator.radius
        self.points, self.normals = self._shape.points - self._centre, self._shape.normals

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(self.points, balanced_tree=False)

    def nearest(self, points: Array) -> tuple[Array, Array]:
        """The closest surface points to `points` (..., 3), and the outward normals of their faces."""
        closest, normals = self._shape.nearest(points.reshape(-1, 3) + self._centre)
        closest = closest - self._centre
        if self._shape.solid is None:  # a cloud is taken to be flat about each point
            closest = closest + tangential(points.reshape(-1, 3) - closest, normals)
        return closest.reshape(points.shape), normals.reshape(points.shape)

    def gaps(self, centres: Array, radii: Array | None = None) -> Array:
        """From balls at `centres` (..., 3) to the object. Negative where they overlap it."""
        closest, normals = self.nearest(centres)
        offsets = centres - closest
        return np.where(dot(unit(offsets), normals) < -0.5, -1, 1) * norm(offsets) - (
            self.radius if radii is None else radii
        )

    def seat(self, centres: Array) -> tuple[Array, Array, Mask]:
        """Balls moved onto the object: their centres, their inward normals, and whether each sits on a face."""
        closest, face_normals = self.nearest(centres)
        outward = unit(centres - closest)
        outward = np.where(dot(outward, face_normals)[..., None] > 0, outward, face_normals)
        return closest + self.radius * outward, -outward, dot(outward, face_normals) > np.cos(MOST_EDGE_ANGLE)

    def roughness(self, centres: Array, normals: Array, error: float = PLACEMENT_ERROR) -> Array:
        """The largest change of each normal (N, 3), in radians, when its ball lands `error` metres off."""
        first = perpendicular(normals)
        second = cross(normals, first)
        around = centres + error * np.array([first, -first, second, -second])
        return np.arccos(np.clip(dot(self.seat(around)[1], normals).min(axis=0), -1, 1))

    def shank_tilts(self, centres: Array, normals: Array, up: Array) -> Array:
        """How far from upright, in radians, a rod that carries each ball (N, 3) must lean to clear an overhang."""
        tilts, leaning = np.zeros(len(centres)), np.arange(len(centres))
        outward = unit(tangential(-normals, up))
        for tilt, steeper in pairwise(SHANK_TILTS):
            along = np.cos(tilt) * up + np.sin(tilt) * outward[leaning]
            gaps = self.gaps(centres[leaning] + np.multiply.outer(SHANK_PROBES, along)).min(axis=0, initial=np.inf)
            leaning = leaning[gaps < -self.radius / 4]
            tilts[leaning] = steeper
        return tilts

    def crease_angles(self, contacts: Array, normals: Array) -> Array:
        """The largest angle between each inward normal (..., 3) and the faces that meet at its surface point."""
        angles = np.linspace(0, 2 * np.pi, CORNER_PROBES, endpoint=False).reshape(-1, *[1] * normals.ndim)
        first = perpendicular(normals)
        around = CORNER_REACH * (np.cos(angles) * first + np.sin(angles) * cross(normals, first))
        # From outside, the nearest point on an edge belongs to either face. From just inside, each face is found.
        outward = self.nearest(contacts + around + 2 * CORNER_REACH * normals)[1]
        return np.arccos(np.clip(-dot(outward, normals).max(axis=0), -1, 1))

    def is_allowed(self, contacts: Array) -> Mask:
        """Whether surface points (..., 3) lie in the task's touch regions."""
        regions = self._task.manipulator.touch_regions
        inside = [norm(contacts + self._centre - region.center) <= region.radius for region in regions]
        return np.any(inside, axis=0) if regions else np.ones(contacts.shape[:-1], bool)

    def is_seen(self, contacts: Array) -> Mask:
        seen = self._shape.seen
        return np.ones(contacts.shape[:-1], bool) if seen is None else seen[self._tree.query(contacts)[1]]

    def sites(self, spacing: float, axes: Array) -> tuple[Array, Array]:
        """Allowed surface points about `spacing` apart, with outward normals. Both sides of a thin wall get some.

        They lie near the nodes of a grid along the rows of `axes`, so some push straight through the centre of mass.
        """
        regions = self._task.manipulator.touch_regions
        spacing = min([spacing, *([max(region.radius for region in regions) / SITES_IN_A_RADIUS] if regions else [])])
        rows = np.flatnonzero(self.is_allowed(self.points))
        rows = rows[:: 1 + len(rows) // MOST_SITE_POINTS]
        scaled = self.points[rows] @ axes.T / spacing
        order = np.argsort(norm(scaled - scaled.round()), kind="stable")
        rows, cells = rows[order], scaled[order].round().astype(np.int64) @ [1, 1 << 16, 1 << 32]
        facing = np.abs(self.normals[rows]).argmax(axis=1)
        facing = 2 * facing + (self.normals[rows, facing] > 0)
        rows = rows[np.unique(6 * cells + facing, return_index=True)[1]]
        points, normals = self.points[rows], self.normals[rows]
        if self._shape.mesh is None:
            return points, normals
        nodes = spacing * (points @ axes.T / spacing).round() @ axes
        wanted = points + tangential(nodes - points, normals)
        moved, turned = self.nearest(wanted)
        is_kept = (dot(turned, normals) > np.cos(MOST_EDGE_ANGLE)) & self.is_allowed(moved)
        is_kept &= norm(tangential(wanted - moved, turned)) < norm(wanted - moved) / 2 + CORNER_REACH  # not off an edge
        return np.where(is_kept[:, None], moved, points), np.where(is_kept[:, None], turned, normals)
