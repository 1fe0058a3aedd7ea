"""The grasps that the object's own shape allows: two opposed contacts, and room for the gripper around them."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from stocs_ros.errors import InvalidInputError
from stocs_ros.geometry.arrays import Array, cross, norm, tangential, unit
from stocs_ros.mechanics.support import farthest_points
from stocs_ros.model.body import Body
from stocs_ros.model.gripper import Gripper

SURFACE_POINTS, CONTACTS_TRIED = 8000, 260
OPPOSED = np.cos(np.radians(12))  # well inside the friction cone of a rubber pad
PLAY = 0.004  # m between the object and each open finger, and the palm
PAD_GIVE = 0.002  # m by which the surface under a finger may rise above its contact
OFF_CENTRE = 0.25  # of a pad's radius; a contact farther from the middle of its flat patch is on an edge
APPROACHES = 12
MOST_GRASPS = 240
TURN_LENGTH = 0.04  # m that count like a radian, when grasps are thinned
CELLS = (2, 3, 4), (2, 3, 4), (2, 5, 4)  # into which the fingers' and the palm's boxes are cut, a ball around each


@dataclass(frozen=True, eq=False)
class Antipodal:
    """G grasps in the object frame, the one that is least likely to let the object twist first.

    Attributes:
        middles: (G, 3) their origins.
        axes: (G, 3, 3) their rotations.
        widths: (G,) between their contacts.
        centres: (G, S, 3) of balls that cover what the gripper sweeps.
        radii: (G, S) of those balls.
    """

    middles: Array
    axes: Array
    widths: Array
    centres: Array
    radii: Array


@lru_cache(maxsize=2)  # planning again asks for the same body
def antipodal_grasps(body: Body, gripper: Gripper) -> Antipodal:
    """Raises `InvalidInputError` if the gripper can take the object nowhere, even in free space."""
    stride = 1 + len(body.shape.points) // (2 * SURFACE_POINTS)
    points, normals = body.shape.points[::stride], body.shape.normals[::stride]
    pairs = list(_opposed(points, normals, min(gripper.finger_size[::2]) / 2))
    found = [
        (middle, axes, width)
        for middle, closing, width in pairs
        if width <= gripper.opening - 2 * PLAY
        for axes in _approaches(body, gripper, points - middle, closing, width)
    ]
    if not found:
        raise InvalidInputError(f"the gripper cannot take the object in any pose: {_why_not(gripper, pairs)}")
    middles, axes, widths = map(np.array, zip(*found, strict=True))
    rows = farthest_points(np.hstack([middles, TURN_LENGTH * axes[:, :, 2]]), MOST_GRASPS)
    rows = rows[np.argsort(norm(middles[rows] - body.center_of_mass), kind="stable")]
    centres, radii = map(np.array, zip(*(_balls(gripper, width) for width in widths[rows]), strict=True))
    centres = middles[rows, None] + centres @ axes[rows].swapaxes(1, 2)
    return Antipodal(middles[rows], axes[rows], widths[rows], centres, radii)


def _opposed(points: Array, normals: Array, pad: float) -> Iterator[tuple[Array, Array, float]]:
    """The middle, direction and length of lines through the object that meet its surface squarely at both ends."""
    pad = max(pad, 3 * float(np.ptp(points, axis=0).max() / np.sqrt(len(points))))
    for row in np.random.default_rng(0).permutation(len(points))[:CONTACTS_TRIED]:
        offsets, normal = points - points[row], normals[row]
        depths = -offsets @ normal
        near = np.flatnonzero(np.einsum("ij,ij->i", offsets, offsets) - depths**2 < pad**2)
        aside, depths, facing = tangential(offsets[near], normal), depths[near], normals[near] @ normal
        behind = (facing < -OPPOSED) & (depths > 0)
        if not behind.any():
            continue
        patches = (
            (facing > OPPOSED) & (np.abs(depths) < PAD_GIVE),
            behind & (depths < depths[behind].min() + 2 * PAD_GIVE),
        )
        if all(norm(aside[patch].mean(axis=0)) < OFF_CENTRE * pad for patch in patches):
            width = float(np.median(depths[patches[1]]))
            yield points[row] - width / 2 * normal, normal, width


def _approaches(body: Body, gripper: Gripper, offsets: Array, closing: Array, width: float) -> Iterator[Array]:
    """The rotations about `closing` at which the gripper is clear of the surface points at `offsets`."""
    principal = np.linalg.eigh(body.inertia)[1].T
    first = unit(tangential(principal[np.abs(principal @ closing).argmin()], closing))
    centres, sizes = gripper.boxes(width + 2 * PAD_GIVE)
    halves = sizes / 2 + [[0], [0], [PLAY]]
    heights = np.abs(offsets @ closing)
    offsets = offsets[heights < halves[2, 1]]
    for angle in 2 * np.pi * np.arange(APPROACHES) / APPROACHES:
        approach = np.cos(angle) * first + np.sin(angle) * cross(closing, first)
        axes = np.column_stack([cross(closing, approach), closing, approach])
        local = axes.T @ offsets.T
        if not any(
            (np.abs(local - centres[box, :, None]) < halves[box, :, None]).all(axis=0).any() for box in (2, 0, 1)
        ):
            yield axes


def _balls(gripper: Gripper, width: float) -> tuple[Array, Array]:
    centres, radii = [], []
    for centre, size, counts in zip(*gripper.boxes(width), map(np.array, CELLS), strict=True):
        cells = (np.indices(counts.tolist()).reshape(3, -1).T + 0.5) / counts - 0.5
        centres.append(centre + size * cells)
        radii.append(np.full(len(cells), norm(size / counts) / 2))
    return np.vstack(centres), np.concatenate(radii)


def _why_not(gripper: Gripper, pairs: list[tuple[Array, Array, float]]) -> str:
    if not pairs:
        return "the object has no two opposed faces that are large enough for the fingers"
    narrowest = min(width for _, _, width in pairs)
    if narrowest <= gripper.opening - 2 * PLAY:
        return (
            "wherever the object fits between the fingers, it is in the way of them or of the palm; check their sizes"
        )
    return (
        f"it opens {1e3 * gripper.opening:.0f} mm, but the object is {1e3 * narrowest:.0f} mm across where it is "
        f"narrowest, and each finger needs {1e3 * PLAY:.0f} mm of play"
    )
