"""The support seen from above: planar poses on it, and maps of the room that there is."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy.ndimage import distance_transform_edt
from scipy.spatial.transform import Rotation

from stocs_ros.geometry.arrays import Array, cross, tangential, unit
from stocs_ros.geometry.pose import Pose
from stocs_ros.geometry.rotations import turned
from stocs_ros.geometry.solids import Plane, Solid
from stocs_ros.geometry.trajectory import Trajectory
from stocs_ros.mechanics.collision_model import convex_form
from stocs_ros.mechanics.support import SupportPatch

if TYPE_CHECKING:
    from stocs_ros.planning.strokes.carrier import Carrier

CELL = 0.005  # m
MOST_CELLS = 300  # along a side; a wider map gets wider cells
MAPPED_CLEARANCE = 0.04  # m; farther from a solid than this, the room is worked out from the nearer cells
LOWEST_OBSTACLE = 0.003  # m above the support; what is lower is the support's own roughness
LAYER = 0.03  # m between the heights at which obstacles are sought
LOOSE_CLEARANCE = 0.005  # m that is taken off the room beside something that may give way
MOST_LAYERS = 8
BLOCK_CELLS = 8  # along a side of the coarse grid that finds the cells near a solid
# Where a wrist is when the tool leans well over, in tool lengths: above the support, and aside from the ball.
LEANING_HEIGHT, LEANING_REACH = 0.9, 0.6
PARALLEL, UPWARD = 0.999, 0.9  # least cosines to the floor's normal: of a plane that is the support, and of any top


class FloorMap(NamedTuple):
    """Distances in metres on a grid. `clearance` is to obstacles, and `inside` to the support's edge.

    `overhead` is the room around an arm's wrist, which leaning the tool moves by `lean` from above the ball.
    """

    clearance: Array
    inside: Array
    overhead: Array
    origin: tuple[float, float]
    cell: float
    lean: float


@dataclass(frozen=True, eq=False)
class Wall:
    """A point at the foot of an upright flat face, and its level normal, in the floor's frame (2,)."""

    foot: Array
    normal: Array


@dataclass(frozen=True, eq=False)
class Floor:
    """A frame on the support. Its rows `axes` are two directions along the support, and its normal.

    A planar pose `[x, y, heading]` places the centre of mass and the axes of a resting face's patch in this frame.
    """

    axes: Array
    level: float

    @classmethod
    def at(cls, normal: Array, level: float) -> Floor:
        first = unit(tangential(np.array([1.0, 0.0, 0.0]), normal))
        return cls(np.array([first, cross(normal, first), normal]), level)

    @property
    def normal(self) -> Array:
        return self.axes[2]

    def world(self, places: Array, height: Array | float) -> Array:
        """The points at `height` above `places` (..., 2)."""
        return places @ self.axes[:2] + np.multiply.outer(self.level + height, self.normal)

    def planar(self, pose: Pose, center_of_mass: Array, patch: SupportPatch) -> Array:
        along = self.axes @ pose.rotate(patch.axes[0])
        return np.array([*(self.axes[:2] @ pose.apply(center_of_mass)), np.arctan2(along[1], along[0])])

    def trajectory(self, poses: Array, patch: SupportPatch) -> Trajectory:
        """The object lying on `patch` at each planar pose (S, 3)."""
        lying = np.tile(_lying(self, patch), (len(poses), 1))
        orientations = turned(lying, poses[:, 2:] * self.normal)
        return Trajectory.from_quaternions(self.world(poses[:, :2], patch.height), orientations)

    def map(
        self, environment: Sequence[Solid], lower: Array, upper: Array, height: float, carrier: Carrier
    ) -> FloorMap:
        """The room for something `height` tall, and for the carrier's wrist, in the rectangle `lower` to `upper`."""
        cell = max(CELL, float((upper - lower).max()) / MOST_CELLS)
        shape = np.ceil((upper - lower) / cell).astype(int) + 1
        places = lower + cell * np.indices(shape).reshape(2, -1).T
        heights = np.linspace(2 * LOWEST_OBSTACLE, height, min(2 + int(height / LAYER), MOST_LAYERS))
        clearance, supported = np.full(len(places), MAPPED_CLEARANCE), np.zeros(len(places), bool)
        overhead, (tool_length, wrist_radius) = clearance.copy(), carrier.wrist
        corners = self.world(np.array([lower, upper, [lower[0], upper[1]], [upper[0], lower[1]]]), 0.0)
        for whole in environment:
            solid = whole.simplified(corners.min(axis=0) - LAYER, corners.max(axis=0) + height)
            if isinstance(solid, Plane) and solid.normal @ self.normal > PARALLEL:
                supported |= solid.distance(self.world(places, -LOWEST_OBSTACLE)) < 0
                continue
            near = self._cells_near(solid, places, cell, height)
            if not len(near):
                continue
            under = solid.distance(self.world(places[near], -LOWEST_OBSTACLE / 2))
            supported[near] |= under < 0
            if (top := self._top(solid)) > LOWEST_OBSTACLE:
                room = np.min([self._room(solid, places[near], each) for each in heights], axis=0)
                clearance[near] = np.minimum(clearance[near], room - LOOSE_CLEARANCE * solid.loose)
            if top > LEANING_HEIGHT * tool_length > 0:
                overhead[near] = np.minimum(
                    overhead[near], self._room(solid, places[near], LEANING_HEIGHT * tool_length)
                )
        inside = np.ones(shape) if supported.all() else cell * (distance_transform_edt(supported.reshape(shape)) - 0.5)
        lean = LEANING_REACH * tool_length * bool(overhead.min() < MAPPED_CLEARANCE)
        clearance, overhead = (_continued(each.reshape(shape), cell) for each in (clearance, overhead))
        overhead -= wrist_radius
        if lean and not (in_reach := carrier.reaches(self.world(places, LAYER))).all():
            # At the edge of its reach an arm has no choice of how to lean the tool.
            overhead = np.minimum(overhead, cell * distance_transform_edt(in_reach.reshape(shape)) - lean)
        return FloorMap(clearance, inside, overhead, (float(lower[0]), float(lower[1])), cell, lean)

    def _cells_near(self, solid: Solid, places: Array, cell: float, height: float) -> Array:
        """The rows of `places` that `solid` may come within the mapped clearance of, judged on a coarse grid."""
        block = BLOCK_CELLS * cell
        if convex := convex_form(solid):
            *centre, radius = convex[1]
            beside = np.abs(self.axes[:2] @ centre - (places[0] + places[-1]) / 2) - (places[-1] - places[0]) / 2
            if beside.max() > radius + MAPPED_CLEARANCE:
                return np.zeros(0, int)
        counts = ((places[-1] - places[0]) // block).astype(int) + 1
        middles = places[0] + block * (np.indices(counts).reshape(2, -1).T + 0.5)
        layers = np.arange(0, height + block, block)
        distances = np.min([solid.distance(self.world(middles, layer)) for layer in layers], axis=0)
        near = (distances < MAPPED_CLEARANCE + block).reshape(counts)
        return np.flatnonzero(near[tuple(((places - places[0]) // block).astype(int).T)])

    def _top(self, solid: Solid) -> float:
        """How high a convex solid rises above the support, or infinity where that is not known."""
        if isinstance(solid, Plane) or not (convex := convex_form(solid)):
            return np.inf
        level = convex[0][convex[0][:, :3] @ self.normal > 1 - 1e-6]
        return float(level[:, 3].min(initial=np.inf)) - self.level

    def _room(self, solid: Solid, places: Array, height: float) -> Array:
        """The distance to `solid` at one height, leaving out the support itself."""
        distances, normals = solid.probe(self.world(places, height))
        upward = normals @ self.normal
        is_support = (upward > UPWARD) & (height - distances * upward < LOWEST_OBSTACLE)
        return np.where(is_support, np.inf, distances)


@lru_cache(maxsize=16)
def _lying(floor: Floor, patch: SupportPatch) -> Array:
    """The object's orientation on `patch`, at a heading of zero."""
    return Rotation.from_matrix(floor.axes.T @ patch.axes).as_quat()


def _continued(clearance: Array, cell: float) -> Array:
    """The clearance, continued to grow beyond the cells at which it was measured."""
    beyond = clearance >= MAPPED_CLEARANCE
    if beyond.all():
        return np.full(clearance.shape, cell * max(clearance.shape))
    return clearance + cell * np.maximum(distance_transform_edt(beyond) - 1, 0)


def rotated(vectors: Array, angles: Array | float) -> Array:
    """Planar vectors (..., 2), turned anticlockwise."""
    cosine, sine, x, y = np.cos(angles), np.sin(angles), vectors[..., 0], vectors[..., 1]
    return np.stack([cosine * x - sine * y, sine * x + cosine * y], axis=-1)


def wrapped(angles: Array) -> Array:
    return (angles + np.pi) % (2 * np.pi) - np.pi


def composed(poses: Array, motions: Array) -> Array:
    """Planar poses after `motions`, which are in the poses' own frames."""
    places = poses[..., :2] + rotated(motions[..., :2], poses[..., 2])
    return np.concatenate([places, poses[..., 2:] + motions[..., 2:]], axis=-1)


def inverted(motions: Array) -> Array:
    return np.concatenate([-rotated(motions[..., :2], -motions[..., 2]), -motions[..., 2:]], axis=-1)


def arc_motion(twists: Array) -> Array:
    """The motion that a constant twist `[x, y, turn]`, in the object's own frame, makes in unit time."""
    turns = twists[..., 2]
    chords = rotated(twists[..., :2], turns / 2) * np.sinc(turns / (2 * np.pi))[..., None]
    return np.concatenate([chords, twists[..., 2:]], axis=-1)


def arc_twist(start: Array, end: Array) -> Array:
    """The constant twist that leads from one planar pose to another, the shorter way round."""
    turn = wrapped(end[2] - start[2])
    return np.append(rotated(end[:2] - start[:2], -start[2] - turn / 2) / np.sinc(turn / (2 * np.pi)), turn)
