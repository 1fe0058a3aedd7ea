"""Places where a fingertip could sit on the object: small patches of one to three contacts, each about a seed point."""

from dataclasses import dataclass

import numpy as np

from stocs_ros.geometry.arrays import Array, Indices, Mask, cross, dot, norm, perpendicular, unit
from stocs_ros.geometry.shape import Shape
from stocs_ros.geometry.solids import environment_distance
from stocs_ros.geometry.trajectory import Trajectory
from stocs_ros.model.manipulator import ManipulatorContact
from stocs_ros.stocs.problem import PLANE_NORMAL, PreparedTask

MAX_PATCH_WIDTH = 0.03  # m; about a fingertip
WIDTH_SHARE, WIDTH_IN_RADII = 0.9, 0.7  # a layout's width is the less of these shares of that and of the object
SEED_SPACING = 0.13  # radii
PLANAR_SPACING = 0.4  # of that: an outline has few cells
MAX_SEED_POOL = 10_000
FLATNESS = np.cos(np.radians(45))  # between the normals of one patch
MOST_BULGE = 0.25  # widths between a contact and its place in the layout
JUST_INSIDE, CREASE_REACH = 2e-4, 1e-6  # m
NO_CREASE = np.cos(np.radians(14))  # between the normals within `CREASE_REACH` of a contact
CLEARANCE, CLEARANCE_IN_RADII = 0.002, 0.02  # between a ball and the environment: metres, or less for a small object
SELF_CLEARANCE = 0.85  # ball radii from its centre to the object; a scan's bumps take up the rest
APPROACH_LENGTH = 0.01  # m of free space behind each ball
CHECKED_STEPS = 11
TETRAHEDRON = unit([[1, 1, 1], [1, -1, -1], [-1, 1, -1], [-1, -1, 1]])

# Contacts as [sideways, up] in patch widths, best first: wide patches steer best.
LAYOUTS = (
    [(-0.5, -0.25), (0.5, -0.25), (0.0, 0.5)],
    [(-0.5, -0.1), (0.5, -0.1), (0.0, 0.2)],
    [(-0.25, -0.12), (0.25, -0.12), (0.0, 0.25)],
    [(0.0, 0.0)],
)
PLANAR_LAYOUTS = ([(0.0, -0.5), (0.0, 0.5)], [(0.0, -0.2), (0.0, 0.2)], [(0.0, 0.0)])


@dataclass(frozen=True, eq=False)
class Patch:
    """Object-frame positions and inward normals (M, 3). `seen` is whether a camera saw that surface."""

    positions: Array
    normals: Array
    seen: bool

    @property
    def contacts(self) -> tuple[ManipulatorContact, ...]:
        return tuple(map(ManipulatorContact, self.positions, self.normals))


def seed_points(prepared: PreparedTask, guess: Trajectory) -> Indices:
    """A few hundred surface points, with neighbours in a row, at which a ball has room along `guess`.

    There is one from each cell of a grid, which is finer inside small touch regions.
    """
    task, shape = prepared.task, prepared.task.body.shape
    points, regions = shape.points, task.manipulator.touch_regions
    pool, spacing = np.arange(len(points)), SEED_SPACING * prepared.radius * (PLANAR_SPACING if task.planar else 1)
    if regions:
        pool = pool[np.any([norm(points - region.center) <= region.radius for region in regions], axis=0)]
        spacing = min(spacing, max(region.radius for region in regions) / 3)
    pool = pool[:: 1 + len(pool) // MAX_SEED_POOL]
    # Cells are centred on the centre of mass, so that some patches push straight through it.
    scaled = task.start.pose.rotate(points[pool] - task.body.center_of_mass) / spacing
    order = np.argsort(norm(scaled - scaled.round()))
    cells = scaled.round().astype(np.int64) @ [1 << 40, 1 << 20, 1]
    seeds = pool[order[np.unique(cells[order], return_index=True)[1]]]
    balls = points[seeds] + task.manipulator.radius * shape.normals[seeds]
    return seeds[_clear_of_environment(prepared, guess, balls[:, None], _checked_steps(guess), 0.0)]


def flat_patches(prepared: PreparedTask, seeds: Indices) -> tuple[Array, Array]:
    """Positions and inward normals (N, M, 3) of the widest layout, as if the surface were flat about each seed."""
    positions = _laid_out(prepared, seeds, (PLANAR_LAYOUTS if prepared.task.planar else LAYOUTS)[0])
    inward = -prepared.flattened(prepared.task.body.shape.normals[seeds])
    return positions, np.broadcast_to(inward[:, None], positions.shape)


def fitted_patches(prepared: PreparedTask, guess: Trajectory, seeds: Indices) -> list[Patch]:
    """Around each seed, the best layout that fits the surface, is allowed, and stays clear along `guess`."""
    task, shape = prepared.task, prepared.task.body.shape
    patches: list[Patch] = []
    for layout in PLANAR_LAYOUTS if task.planar else LAYOUTS:
        if not len(seeds):
            break
        wanted = _laid_out(prepared, seeds, layout)
        positions, outward = _on_faces(shape, wanted)
        normals = -prepared.flattened(outward)
        fits = dot(normals, -shape.normals[seeds, None]) > FLATNESS
        fits &= norm(positions - wanted) < MOST_BULGE * _width(prepared)
        fits &= norm(positions - np.roll(positions, 1, axis=1)) < MAX_PATCH_WIDTH
        good = fits.all(axis=1) & _allowed(prepared, positions, normals)
        good[good] = _clear(prepared, guess, positions[good], normals[good])
        good[good] = _off_creases(shape, positions[good], outward[good])
        patches += map(Patch, positions[good], normals[good], seen_at(shape, seeds[good]))
        seeds = seeds[~good]
    return patches


def seen_at(shape: Shape, seeds: Indices) -> Mask:
    return np.ones(len(seeds), bool) if shape.seen is None else shape.seen[seeds]


def _width(prepared: PreparedTask) -> float:
    return min(WIDTH_SHARE * MAX_PATCH_WIDTH, WIDTH_IN_RADII * prepared.radius)


def _laid_out(prepared: PreparedTask, seeds: Indices, layout: list[tuple[float, float]]) -> Array:
    """The layout's places (N, M, 3) on the tangent plane at each seed, level at the start."""
    shape = prepared.task.body.shape
    outward = shape.normals[seeds]
    sideways = cross(prepared.up, outward)
    sideways = np.where(norm(sideways)[:, None] > 0.1, unit(sideways), perpendicular(outward))
    if prepared.task.planar:
        sideways = np.broadcast_to(PLANE_NORMAL, outward.shape)
    axes = np.stack([sideways, cross(outward, sideways)], axis=1)
    return shape.points[seeds][:, None] + _width(prepared) * np.array(layout) @ axes


def _nearest(shape: Shape, points: Array) -> tuple[Array, Array]:
    nearest, normals = shape.nearest(points.reshape(-1, 3))
    return nearest.reshape(points.shape), normals.reshape(points.shape)


def _on_faces(shape: Shape, wanted: Array) -> tuple[Array, Array]:
    """Nearby surface points and their outward normals."""
    points, normals = _nearest(shape, wanted)
    # From outside, the nearest point is often on a ridge. From just inside, it is on a face.
    return (points, normals) if shape.solid is None else _nearest(shape, points - JUST_INSIDE * normals)


def _off_creases(shape: Shape, positions: Array, outward: Array) -> Mask:
    """Whether no contact of each patch lies on a crease, where a normal is moot."""
    if shape.solid is None:
        return np.ones(len(positions), bool)
    around = _nearest(shape, positions[:, :, None] + CREASE_REACH * TETRAHEDRON)[1]
    return (dot(around, outward[:, :, None]) > NO_CREASE).all(axis=(1, 2))


def _allowed(prepared: PreparedTask, positions: Array, normals: Array) -> Mask:
    hand, allowed = prepared.task.manipulator, np.ones(len(positions), bool)
    if hand.touch_regions:
        inside = [norm(positions - region.center) <= region.radius for region in hand.touch_regions]
        allowed &= np.any(inside, axis=0).all(axis=1)
    if hand.approaches:
        heading = prepared.task.start.pose.rotate(unit(normals.mean(axis=1)))
        allowed &= np.any([heading @ unit(a.direction) >= np.cos(a.max_angle) for a in hand.approaches], axis=0)
    return allowed


def _clear(prepared: PreparedTask, guess: Trajectory, positions: Array, normals: Array) -> Mask:
    """Whether the balls stay out of the environment at every step, and out of the object, also as they approach."""
    ball, clearance = prepared.task.manipulator.radius, min(CLEARANCE, CLEARANCE_IN_RADII * prepared.radius)
    centres = positions - ball * normals
    backed_off = centres - (APPROACH_LENGTH + ball) * unit(normals.mean(axis=1, keepdims=True))
    clear = _clear_of_environment(prepared, guess, centres, _checked_steps(guess), clearance)
    clear &= _clear_of_environment(prepared, guess, backed_off, np.zeros(1, int), clearance)
    both = np.hstack([centres, backed_off])[clear]
    clear[clear] = norm(both - _nearest(prepared.task.body.shape, both)[0]).min(axis=1) >= SELF_CLEARANCE * ball
    return clear


def _checked_steps(guess: Trajectory) -> Indices:
    return np.unique(np.linspace(0, len(guess) - 1, CHECKED_STEPS).round().astype(int))


def _clear_of_environment(
    prepared: PreparedTask, guess: Trajectory, centres: Array, steps: Indices, clearance: float
) -> Mask:
    """For groups of balls whose centres (N, M, 3) are in the object frame."""
    arms, least = (
        centres.reshape(-1, 3) - prepared.task.body.center_of_mass,
        prepared.task.manipulator.radius + clearance,
    )
    world = guess.centres[steps, None] + arms @ guess.matrices[steps].swapaxes(1, 2)
    near = prepared.broad_phase.near(guess.centres[steps], norm(arms).max(initial=0) + least)
    solids = [prepared.quick_solid(index, guess.centres) for index in near]
    gaps = environment_distance(solids, world.reshape(-1, 3))
    return gaps.reshape(len(steps), *centres.shape[:2]).min(axis=(0, 2)) >= least
