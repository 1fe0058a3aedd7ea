"""Places where a fingertip could sit on the object: small patches of one to three contacts."""

from dataclasses import dataclass

import numpy as np

from stocs_ros.geometry.arrays import Array, Indices, Mask, dot, norm, perpendicular, unit
from stocs_ros.geometry.shape import Shape
from stocs_ros.geometry.solids import environment_distance
from stocs_ros.geometry.trajectory import Trajectory
from stocs_ros.model.manipulator import ManipulatorContact
from stocs_ros.stocs.problem import PLANE_NORMAL, PreparedTask

MAX_PATCH_WIDTH = 0.03  # m; about a fingertip
SEED_SPACING = 0.13  # radii
MAX_SEED_POOL = 20_000
FLATNESS = np.cos(np.radians(45))  # between the normals of one patch
CLEARANCE = 0.002  # m between a ball and the environment
APPROACH_LENGTH = 0.01  # m of free space behind each ball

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


def reachable_patches(prepared: PreparedTask, guess: Trajectory) -> list[Patch]:
    """Around each of a few hundred seeds, the best layout that fits, is allowed, and stays clear along `guess`."""
    task, shape = prepared.task, prepared.task.body.shape
    width = min(0.9 * MAX_PATCH_WIDTH, 0.7 * prepared.radius)
    seeds = _seeds(prepared)
    patches: list[Patch] = []
    for layout in PLANAR_LAYOUTS if task.planar else LAYOUTS:
        if not len(seeds):
            break
        outward = shape.normals[seeds]
        sideways = np.cross(prepared.up, outward)
        sideways = np.where(norm(sideways)[:, None] > 0.1, unit(sideways), perpendicular(outward))
        if task.planar:
            sideways = np.broadcast_to(PLANE_NORMAL, outward.shape)
        axes = np.stack([sideways, np.cross(outward, sideways)], axis=1)
        wanted = shape.points[seeds][:, None] + width * np.array(layout) @ axes
        positions, normals, firm = _on_faces(shape, wanted)
        normals = -prepared.flattened(normals)
        fits = firm & (dot(normals, -outward[:, None]) > FLATNESS) & (norm(positions - wanted) < 0.25 * width)
        fits &= norm(positions - np.roll(positions, 1, axis=1)) < MAX_PATCH_WIDTH
        good = fits.all(axis=1) & _allowed(prepared, positions, normals)
        good[good] = _clear(prepared, guess, positions[good], normals[good])
        seen = np.ones(len(seeds), bool) if shape.seen is None else shape.seen[seeds]
        patches += map(Patch, positions[good], normals[good], seen[good])
        seeds = seeds[~good]
    return patches


def _on_faces(shape: Shape, wanted: Array) -> tuple[Array, Array, Mask]:
    """Nearby surface points, their outward normals, and whether they lie off any crease, where a normal is moot."""
    points, normals = shape.nearest(wanted.reshape(-1, 3))
    firm = np.ones(len(points), bool)
    if shape.solid is not None:
        # From outside, the nearest point is often on a ridge. From just inside, it is on a face.
        points, normals = shape.nearest(points - 2e-4 * normals)
        around = points[:, None] + 1e-6 * np.vstack([np.eye(3), -np.eye(3)])
        firm = dot(shape.nearest(around.reshape(-1, 3))[1].reshape(around.shape), normals[:, None]).min(axis=1) > 0.97
    return points.reshape(wanted.shape), normals.reshape(wanted.shape), firm.reshape(wanted.shape[:-1])


def _seeds(prepared: PreparedTask) -> Indices:
    """A surface point from each cell of a grid, finer inside small touch regions."""
    task = prepared.task
    points, regions = task.body.shape.points, task.manipulator.touch_regions
    pool, spacing = np.arange(len(points)), SEED_SPACING * prepared.radius * (0.4 if task.planar else 1)
    if regions:
        pool = pool[np.any([norm(points - region.center) <= region.radius for region in regions], axis=0)]
        spacing = min(spacing, max(region.radius for region in regions) / 3)
    pool = pool[:: 1 + len(pool) // MAX_SEED_POOL]
    # Cells are centred on the centre of mass, so that some patches push straight through it.
    scaled = task.start.pose.rotate(points[pool] - task.body.center_of_mass) / spacing
    order = np.argsort(norm(scaled - scaled.round()), kind="stable")
    return pool[order[np.unique(scaled.round()[order].astype(int), axis=0, return_index=True)[1]]]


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
    task, ball = prepared.task, prepared.task.manipulator.radius
    centres = positions - ball * normals
    backed_off = centres - (APPROACH_LENGTH + ball) * unit(normals.mean(axis=1, keepdims=True))
    both = np.hstack([centres, backed_off])
    nearest = task.body.shape.nearest(both.reshape(-1, 3))[0].reshape(both.shape)
    clear = norm(both - nearest).min(axis=1) >= 0.85 * ball
    steps = np.unique(np.linspace(0, len(guess) - 1, 11).round().astype(int))
    for step, points in [(0, backed_off), *((step, centres) for step in steps)]:
        world = guess.centres[step] + (points[clear] - task.body.center_of_mass) @ guess.matrices[step].T
        gaps = environment_distance(prepared.quick_environment, world.reshape(-1, 3)).reshape(world.shape[:2])
        clear[clear] = (gaps >= ball + min(CLEARANCE, 0.02 * prepared.radius)).all(axis=1)
    return clear
