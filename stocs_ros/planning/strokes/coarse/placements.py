"""Where the tool's balls can sit on the object. Everything is in object axes, from the centre of mass."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.spatial import KDTree

from stocs_ros.geometry.arrays import Array, Indices, Mask, cross, dot, norm, perpendicular, tangential, unit
from stocs_ros.model.task import Task

SITE_SPACING = 0.11  # object radii
PLACEMENT_ERROR = 0.003  # m; a ball that lands this far off must still meet about the same surface
MOST_ROUGHNESS = np.radians(35)
MOST_EDGE_ANGLE = np.radians(15)  # between a ball's normal and its face's; beyond it the ball is on an edge
MOST_CORNER_ANGLE = np.radians(24)  # the same for every face that meets where the ball touches
CORNER_PROBES, CORNER_REACH = 12, 2e-5  # and m from that point
BALL_GAP = 3e-4  # m that a seated ball may be off the surface, or in it
SHANK_TILTS, SHANK_PROBES = np.radians([0, 20, 40, 60]), (0.02, 0.035, 0.05)  # and m from the ball
SEATING_ROUNDS = 4
LEVEL_FACE = 0.8  # the least vertical part of the normal of a face on which no one direction is level
SITES_IN_A_RADIUS = 3  # of the largest touch region, at least


@dataclass(frozen=True, eq=False)
class Placements:
    """N ways to touch, each with two balls. Where one ball touches alone, it is listed twice.

    Attributes:
        balls: (N, 2) which of the tool's balls.
        centres: (N, 2, 3) of the balls.
        normals: (N, 2, 3) into the object.
        roughness: (N,) radians by which a normal changes when its ball lands a little off.
    """

    balls: Indices
    centres: Array
    normals: Array
    roughness: Array

    def __len__(self) -> int:
        return len(self.balls)

    def __getitem__(self, rows: Mask | Indices) -> Placements:
        return Placements(**{name: value[rows] for name, value in vars(self).items()})

    @property
    def is_pair(self) -> Mask:
        return self.balls[:, 0] != self.balls[:, 1]

    @classmethod
    def join(cls, *parts: Placements) -> Placements:
        return cls(**{name: np.concatenate([vars(part)[name] for part in parts]) for name in vars(parts[0])})


class Surface:
    """The object's surface as a ball of the tool meets it."""

    def __init__(self, task: Task) -> None:
        self._task, self._shape, self._centre = task, task.body.shape, task.body.center_of_mass
        self.radius = task.manipulator.radius
        self.points, self.normals = self._shape.points - self._centre, self._shape.normals
        self._tree = KDTree(self.points, balanced_tree=False)

    def nearest(self, points: Array) -> tuple[Array, Array]:
        """The closest surface points to `points` (..., 3), and the outward normals of their faces."""
        closest, normals = self._shape.nearest(points.reshape(-1, 3) + self._centre)
        closest = closest - self._centre
        if self._shape.solid is None:  # a cloud is taken to be flat about each point
            closest = closest + tangential(points.reshape(-1, 3) - closest, normals)
        return closest.reshape(points.shape), normals.reshape(points.shape)

    def gaps(self, centres: Array) -> Array:
        """From balls at `centres` (..., 3) to the object. Negative where they overlap it."""
        closest, normals = self.nearest(centres)
        offsets = centres - closest
        return np.where(dot(unit(offsets), normals) < -0.5, -1, 1) * norm(offsets) - self.radius

    def seat(self, centres: Array) -> tuple[Array, Array, Mask]:
        """Balls moved onto the object: their centres, their inward normals, and whether each sits on a face."""
        closest, face_normals = self.nearest(centres)
        outward = unit(centres - closest)
        outward = np.where(dot(outward, face_normals)[..., None] > 0, outward, face_normals)
        return closest + self.radius * outward, -outward, dot(outward, face_normals) > np.cos(MOST_EDGE_ANGLE)

    def roughness(self, centres: Array, normals: Array) -> Array:
        """The largest change of each normal (N, 3), in radians, when its ball lands a little off."""
        first = perpendicular(normals)
        second = cross(normals, first)
        around = centres + PLACEMENT_ERROR * np.array([first, -first, second, -second])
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

    def is_on_corner(self, centres: Array, normals: Array) -> bool:
        """Whether some ball (N, 3) touches a vertex or an edge at which a face slants steeply away."""
        angles = np.linspace(0, 2 * np.pi, CORNER_PROBES, endpoint=False)[:, None, None]
        first = perpendicular(normals)
        around = CORNER_REACH * (np.cos(angles) * first + np.sin(angles) * cross(normals, first))
        outward = self.nearest(centres + self.radius * normals + around)[1]
        return bool(-dot(outward, normals).max() < np.cos(MOST_CORNER_ANGLE))

    def is_allowed(self, contacts: Array) -> Mask:
        """Whether surface points (..., 3) lie in the task's touch regions."""
        regions = self._task.manipulator.touch_regions
        inside = [norm(contacts + self._centre - region.center) <= region.radius for region in regions]
        return np.any(inside, axis=0) if regions else np.ones(contacts.shape[:-1], bool)

    def is_seen(self, contacts: Array) -> Mask:
        seen = self._shape.seen
        return np.ones(contacts.shape[:-1], bool) if seen is None else seen[self._tree.query(contacts)[1]]

    def sites(self, spacing: float) -> tuple[Array, Array]:
        """Allowed surface points about `spacing` apart, with outward normals. Both sides of a thin wall get some."""
        regions = self._task.manipulator.touch_regions
        spacing = min([spacing, *([max(region.radius for region in regions) / SITES_IN_A_RADIUS] if regions else [])])
        rows = np.flatnonzero(self.is_allowed(self.points))
        scaled = self.points[rows] / spacing
        rows = rows[np.argsort(norm(scaled - scaled.round()), kind="stable")]
        cells = (self.points[rows] / spacing).round().astype(np.int64) @ [1, 1 << 16, 1 << 32]
        facing = np.abs(self.normals[rows]).argmax(axis=1)
        facing = 2 * facing + (self.normals[rows, facing] > 0)
        rows = rows[np.unique(6 * cells + facing, return_index=True)[1]]
        return self.points[rows], self.normals[rows]


def placements_at(task: Task, surface: Surface, centres: Array, up: Array) -> Placements:
    """One ball alone, and pairs of balls, seated near each of `centres` (N, 3). `up` is the support's normal."""
    balls = task.manipulator.tool_balls
    centres, normals, _ = surface.seat(centres)
    outermost = int(norm(balls - balls.mean(axis=0)).argmax())
    found = [seated(surface, np.full((len(centres), 2), outermost), np.stack([centres] * 2, axis=1))]
    # A pair lies level on a side. On a top it lies along or across the way to the centre of mass.
    on_top = np.abs(normals @ up) > LEVEL_FACE
    radial = unit(tangential(centres + 1e-6 * perpendicular(up), normals))
    across = np.where(on_top[:, None], cross(normals, radial), unit(cross(normals, up)))
    middles, directions = np.vstack([centres, centres[on_top]]), np.vstack([across, radial[on_top]])
    for pair in _ball_pairs(balls):
        half = norm(balls[pair[0]] - balls[pair[1]]) / 2 * directions
        found.append(seated(surface, np.tile(pair, (len(half), 1)), np.stack([middles - half, middles + half], axis=1)))
    return Placements.join(*(placements[fits] for placements, fits in found))


def seated(surface: Surface, balls: Indices, centres: Array) -> tuple[Placements, Mask]:
    """Balls (N, 2) moved onto the object, each pair keeping its width, and whether each placement is sound."""
    width, is_pair = norm(centres[:, 1] - centres[:, 0]), bool((balls[:, 0] != balls[:, 1]).any())
    centres = centres if is_pair else centres[:, :1]
    for _ in range(SEATING_ROUNDS if is_pair else 1):
        centres, normals, on_face = surface.seat(centres)
        if is_pair:
            half = width[:, None] / 2 * unit(centres[:, 1] - centres[:, 0])
            centres = centres.mean(axis=1, keepdims=True) + np.stack([-half, half], axis=1)
    fits = on_face & (np.abs(surface.gaps(centres)) < BALL_GAP) & surface.is_allowed(centres + surface.radius * normals)
    roughness = surface.roughness(centres.reshape(-1, 3), normals.reshape(-1, 3)).reshape(fits.shape).max(axis=1)
    centres, normals = (np.broadcast_to(each, (len(balls), 2, 3)) for each in (centres, normals))
    return Placements(balls, centres, normals, roughness), fits.all(axis=1) & (roughness < MOST_ROUGHNESS)


def _ball_pairs(balls: Array) -> list[tuple[int, int]]:
    """The two farthest apart, which meet a flat face, and the two neighbours in the middle, which meet a round one."""
    if len(balls) < 2:
        return []
    apart = norm(balls[:, None] - balls)
    widest = np.unravel_index(apart.argmax(), apart.shape)
    central = int(norm(balls - balls.mean(axis=0)).argmin())
    neighbour = int(np.argsort(apart[central])[1])
    return list({(int(min(pair)), int(max(pair))): None for pair in (widest, (central, neighbour))})
