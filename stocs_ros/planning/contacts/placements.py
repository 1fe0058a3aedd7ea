"""Where the tool's balls can sit on the object. Everything is in object axes, from the centre of mass."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from stocs_ros.geometry.arrays import Array, Indices, Mask, cross, norm, perpendicular, tangential, unit
from stocs_ros.model.task import Task
from stocs_ros.model.tool import Tool
from stocs_ros.planning.contacts.surface import Surface

MOST_ROUGHNESS = np.radians(35)
BALL_GAP = 3e-4  # m that a seated ball may be off the surface, or in it
SEATING_ROUNDS = 4
LEVEL_FACE = 0.8  # the least vertical part of the normal of a face on which no one direction is level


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
        pairs, fits = seated(surface, np.tile(pair, (len(half), 1)), np.stack([middles - half, middles + half], axis=1))
        if _is_straight_edge(task.manipulator.tool):  # it cannot straddle a bulge, as two balls or open fingers do
            fits &= surface.gaps(pairs.centres.mean(axis=1)) > -BALL_GAP
        found.append((pairs, fits))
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


def _is_straight_edge(tool: Tool) -> bool:
    return tool.touches is not None and np.array_equal(tool.touches.sites, tool.touches.middles)


def _ball_pairs(balls: Array) -> list[tuple[int, int]]:
    """The two farthest apart, which meet a flat face, and the two neighbours in the middle, which meet a round one."""
    if len(balls) < 2:
        return []
    apart = norm(balls[:, None] - balls)
    widest = np.unravel_index(apart.argmax(), apart.shape)
    central = int(norm(balls - balls.mean(axis=0)).argmin())
    neighbour = int(np.argsort(apart[central])[1])
    return list({(int(min(pair)), int(max(pair))): None for pair in (widest, (central, neighbour))})
