"""Places where the fingertip or the tool could sit on the object throughout a motion."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from stocs_ros.geometry.arrays import Array, Indices, Mask, cross, dot, norm, perpendicular, unit
from stocs_ros.geometry.solids import environment_distance
from stocs_ros.geometry.trajectory import Trajectory
from stocs_ros.model.manipulator import ManipulatorContact
from stocs_ros.planning.contacts.placements import placements_at
from stocs_ros.planning.contacts.surface import SITE_SPACING, Surface
from stocs_ros.stocs.problem import PLANE_NORMAL, PreparedTask

MAX_PATCH_WIDTH = 0.03  # m; about a fingertip
WIDTH_SHARE, WIDTH_IN_RADII = 0.9, 0.7  # a layout's width is the less of these shares of that and of the object
PLANAR_SPACING = 0.4  # of the sites' usual spacing: an outline has few
FLATNESS = np.cos(np.radians(45))  # between the normals of one patch
MOST_BULGE = 0.25  # widths between a contact and its place in the layout
JUST_INSIDE = 2e-4  # m
MOST_CREASE = np.radians(14)  # between a fingertip's normal and the faces that meet at its contact
CLEARANCE, CLEARANCE_IN_RADII = 0.002, 0.02  # between a ball and the environment: metres, or less for a small object
SELF_CLEARANCE = 0.85  # ball radii from its centre to the object; a scan's bumps take up the rest
APPROACH_LENGTH = 0.01  # m of free space behind each ball
CHECKED_STEPS = 11
SLIPPING = 0.007  # m that the tool may move on the object during a stroke
DENSE_SEEDS = 12

# A fingertip's contacts as [sideways, up] in patch widths, best first: wide patches steer best.
LAYOUTS = (
    [(-0.5, -0.25), (0.5, -0.25), (0.0, 0.5)],
    [(-0.5, -0.1), (0.5, -0.1), (0.0, 0.2)],
    [(-0.25, -0.12), (0.25, -0.12), (0.0, 0.25)],
    [(0.0, 0.0)],
)
PLANAR_LAYOUTS = ([(0.0, -0.5), (0.0, 0.5)], [(0.0, -0.2), (0.0, 0.2)], [(0.0, 0.0)])


@dataclass(frozen=True, eq=False)
class Patch:
    """Contacts that touch together.

    Attributes:
        positions: (M, 3) in the object frame.
        normals: (M, 3) into the object.
        seen: Whether a camera saw that surface.
        balls: (M,) which of the tool's balls touch there. A fingertip's are merely counted.
        roughness: Radians by which the surface turns under a tool that slips a little, as it does near an edge.
    """

    positions: Array
    normals: Array
    seen: bool
    balls: Indices
    roughness: float

    @property
    def contacts(self) -> tuple[ManipulatorContact, ...]:
        return tuple(map(ManipulatorContact, self.positions, self.normals))


class Places:
    """A few hundred seed points at which a ball has room along `guess`, and the patches about them.

    The user's tool is seated as it is. A single motion's fingertip is made to measure, in the best layout that fits.
    """

    def __init__(self, prepared: PreparedTask, surface: Surface, guess: Trajectory) -> None:
        self._prepared, self._task, self._surface, self._guess = prepared, prepared.task, surface, guess
        self._steps = np.unique(np.linspace(0, len(guess) - 1, CHECKED_STEPS).round().astype(int))
        self._clearance = min(CLEARANCE, CLEARANCE_IN_RADII * prepared.radius)
        self._width = min(WIDTH_SHARE * MAX_PATCH_WIDTH, WIDTH_IN_RADII * prepared.radius)
        self._layouts = PLANAR_LAYOUTS if self._task.planar else LAYOUTS
        self._spacing = SITE_SPACING * prepared.radius * (PLANAR_SPACING if self._task.planar else 1)
        points, outward = surface.sites(self._spacing, _motion_axes(guess))
        balls = points + surface.radius * outward
        has_room = self._gaps(balls[:, None], self._steps) >= 0
        self._seeds, self._outward = points[has_room], outward[has_room]

    def flat(self) -> tuple[Array, Array, Mask]:
        """The widest patch about each seed, as if the surface were flat there: a `Patch`'s values (N, M, ...)."""
        half = norm(np.ptp(self._task.manipulator.tool_balls, axis=0)) / 2
        layout = np.unique([(-half, 0), (half, 0)], axis=0) if self._task.in_strokes else self._layout(0)
        positions = self._laid_out(np.arange(len(self._seeds)), layout) + self._task.body.center_of_mass
        inward = np.broadcast_to(-self._prepared.flattened(self._outward)[:, None], positions.shape)
        return positions, inward, self._surface.is_seen(self._seeds)

    def fitted(self, seeds: Indices) -> list[Patch]:
        """About these seeds, the patches that fit the surface, are allowed, and stay clear along the guess."""
        surface, centre = self._surface, self._task.body.center_of_mass
        patches: list[Patch] = []
        for positions, normals, balls in self._tool(seeds) if self._task.in_strokes else self._fingertips(seeds):
            roughness = np.zeros(len(positions))
            if self._task.in_strokes and len(positions):
                centres, inward = (positions - surface.radius * normals).reshape(-1, 3), normals.reshape(-1, 3)
                roughness = surface.roughness(centres, inward, SLIPPING).reshape(len(positions), -1).max(axis=1)
            seen = [bool(each.all()) for each in surface.is_seen(positions)]
            patches += map(Patch, positions + centre, normals, seen, balls, roughness)
        return patches

    def _tool(self, seeds: Indices) -> Iterator[tuple[Array, Array, Indices]]:
        surface = self._surface
        # A ball may not sit well at a seed on a small feature, and yet do so right beside it.
        beside = self._laid_out(seeds[:DENSE_SEEDS], self._spacing / 2 * np.array([[0, 1], [0, -1], [1, 0], [-1, 0]]))
        outward = np.vstack([self._outward[seeds], self._outward[seeds[:DENSE_SEEDS]].repeat(4, axis=0)])
        centres = np.vstack([self._seeds[seeds], *beside]) + surface.radius * outward
        found = placements_at(self._task, surface, centres, self._prepared.up)
        for count in 1, 2:
            some = found[found.is_pair == (count == 2)]
            positions, normals = (some.centres + surface.radius * some.normals)[:, :count], some.normals[:, :count]
            good = self._are_usable(positions, normals)
            yield positions[good], normals[good], some.balls[good, :count]

    def _fingertips(self, seeds: Indices) -> Iterator[tuple[Array, Array, Indices]]:
        surface, is_solid = self._surface, self._task.body.shape.solid is not None
        for number in range(len(self._layouts)):
            if not len(seeds):
                break
            wanted = self._laid_out(seeds, self._layout(number))
            positions, outward = surface.nearest(wanted)
            if is_solid:  # From outside, the nearest point is often on a ridge. From just inside, it is on a face.
                positions, outward = surface.nearest(positions - JUST_INSIDE * outward)
            normals = -self._prepared.flattened(outward)
            fits = dot(normals, -self._outward[seeds, None]) > FLATNESS
            fits &= norm(positions - wanted) < MOST_BULGE * self._width
            fits &= norm(positions - np.roll(positions, 1, axis=1)) < MAX_PATCH_WIDTH
            good = fits.all(axis=1)
            good[good] = self._are_usable(positions[good], normals[good])
            if is_solid:
                good[good] = (surface.crease_angles(positions[good], -outward[good]) < MOST_CREASE).all(axis=1)
            yield positions[good], normals[good], np.indices(positions[good].shape[:2])[1]
            seeds = seeds[~good]

    def _layout(self, number: int) -> Array:
        return self._width * np.array(self._layouts[number])

    def _laid_out(self, seeds: Indices, layout: Array) -> Array:
        """The layout's places (N, M, 3) on the tangent plane at each seed, level at the start."""
        outward = self._outward[seeds]
        sideways = cross(self._prepared.up, outward)
        sideways = np.where(norm(sideways)[:, None] > 0.1, unit(sideways), perpendicular(outward))
        if self._task.planar:
            sideways = np.broadcast_to(PLANE_NORMAL, outward.shape)
        return self._seeds[seeds, None] + layout @ np.stack([sideways, cross(outward, sideways)], axis=1)

    def _are_usable(self, positions: Array, normals: Array) -> Mask:
        """Whether each patch is allowed, and its balls keep out of everything, also as they approach."""
        hand, inward = self._task.manipulator, unit(normals.mean(axis=1, keepdims=True))
        centres = positions - hand.radius * normals
        backed_off = centres - (APPROACH_LENGTH + hand.radius * (not self._task.in_strokes)) * inward
        good = self._surface.is_allowed(positions).all(axis=1)
        if hand.approaches and not self._task.in_strokes:  # a tool need not come in along the normal
            good &= hand.may_approach(self._task.start.pose.rotate(inward[:, 0]))
        good &= self._gaps(centres, self._steps) >= self._clearance
        good &= self._gaps(backed_off, self._steps[:1]) >= self._clearance
        both = np.hstack([centres, backed_off])[good]
        good[good] = norm(both - self._surface.nearest(both)[0]).min(axis=1, initial=1) >= SELF_CLEARANCE * hand.radius
        return good

    def _gaps(self, centres: Array, steps: Indices) -> Array:
        """The least gap to the environment of each group of balls (N, M, 3), over these steps of the guess."""
        prepared, guess, arms = self._prepared, self._guess, centres.reshape(-1, 3)
        world = guess.centres[steps, None] + arms @ guess.matrices[steps].swapaxes(1, 2)
        reach = norm(arms).max(initial=0) + self._surface.radius + self._clearance
        near = prepared.broad_phase.near(guess.centres[steps], reach)
        gaps = environment_distance([prepared.quick_solid(i, guess.centres) for i in near], world.reshape(-1, 3))
        return gaps.reshape(len(steps), *centres.shape[:2]).min(axis=(0, 2)) - self._surface.radius


def _motion_axes(guess: Trajectory) -> Array:
    """Ahead, to the left and up, as rows in the object's axes at the start."""
    up = np.array([0.0, 0.0, 1.0])
    left = cross(up, guess.centres[-1] - guess.centres[0])
    left = unit(left) if norm(left) > 1e-6 else perpendicular(up)
    return np.array([cross(left, up), left, up]) @ guess.matrices[0]
