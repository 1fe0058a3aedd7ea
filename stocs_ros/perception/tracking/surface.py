"""The tracked surface, and the motions that move it onto itself.

A twist is six numbers in the object's axes: the shift of the surface's middle, and a rotation vector times the
radius, so that both are lengths.
"""

from copy import copy
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag
from scipy.spatial.transform import Rotation

from stocs_ros.geometry.arrays import Array, Mask, cross, dot, norm, tangential, unit
from stocs_ros.geometry.pose import Pose
from stocs_ros.geometry.rotations import left_jacobian
from stocs_ros.geometry.shape import Shape
from stocs_ros.perception.clouds import search_tree, subsample

SURFACE_POINTS = 30_000
TRIAL_TURNS = (-0.35, 0.35)  # rad
MOST = 0.8  # of the points
SAME_SURFACE, LOOSELY_SAME = 0.03, 0.06  # radii; the second is about an axis that is only roughly known
SAME_GUESSED = 0.045  # the first, for a completed shape, whose hollows are filled unevenly
SLENDER = 1.5  # the most that the radius counts for, in distances from the axis
STANDS_OUT = 0.006  # m
LEAST_TELLING = 0.01  # share of the points; fewer are noise
LEAST_ROTATION = 0.9  # of a unit twist, which puts the axis near the middle; a banana's ends show its turn
THINNEST = 0.01  # radii
GUESSED_TRUST = 0.005  # the weight of surface that no camera saw; it may be a centimetre off


class Pairs(NamedTuple):
    """Points' signed distances from the surface, the rates (N, 6) at which twists close them, and the surface there."""

    distances: Array
    rates: Array
    normals: Array
    trust: Array


class TrackedSurface:
    """Dense points and normals in the object frame.

    Attributes:
        is_sure: Which points are no guess: all if the shape is `exact`, and otherwise those that were seen.
        metric: (6, 6). `twist @ metric @ twist` is the mean square of the distance that a twist moves the points.
        symmetries: As columns, the twists that move most of the surface onto itself, such as a mug's spin.
        telling: The points that show such a motion all the same, such as the mug's handle.
    """

    def __init__(self, shape: Shape, exact: bool = True) -> None:
        mesh = shape.mesh if exact else None  # a given mesh's own points crowd at its vertices and edges
        self.points, self.normals = mesh.sample(SURFACE_POINTS) if mesh else (shape.points, shape.normals)
        self.is_exact = exact
        self.is_sure = np.ones(len(self.points), bool) if exact or shape.seen is None else shape.seen
        self._tree = search_tree(self.points)
        self._spacing = float(np.median(self._tree.query(subsample(self.points, 200), k=[min(5, len(self.points))])[0]))
        self.middle = self.points.mean(axis=0)
        self.radius = float(norm(self.points - self.middle).max())
        spread = np.cov(self.points.T, bias=True) / self.radius**2 + THINNEST**2 * np.eye(3)
        self.metric = block_diag(np.eye(3), np.trace(spread) * np.eye(3) - spread)
        self.symmetries, self.telling = np.zeros((6, 0)), np.zeros(len(self.points), bool)
        self._find_symmetries()

    @property
    def is_round(self) -> bool:
        """Whether it has a motion that no view can show."""
        return self.symmetries.size > 0 and not self.telling.any()

    def with_points_of(self, shape: Shape) -> "TrackedSurface":
        """The same surface and symmetries, at the points of a `shape` that measures it better but is noisier."""
        assert shape.seen is not None
        other = copy(self)
        other.points, other.normals, other.is_sure = shape.points, shape.normals, shape.seen
        other.telling, other._tree = self.telling[self._tree.query(shape.points)[1]], search_tree(shape.points)
        return other

    def pair(self, points: Array) -> Pairs:
        """Object-frame points, each with the nearest place on the surface."""
        index = self._tree.query(points, eps=0.5)[1]
        offsets, normals = points - self.points[index], self.normals[index]
        past_edge = norm(tangential(offsets, normals)) > self._spacing
        away = np.where(past_edge[:, None], unit(offsets), normals)
        rates = np.hstack([away, cross(points - self.middle, away) / self.radius])
        # What the round part says of the spin is noise.
        rates -= ~self.telling[index, None] * (rates @ self.symmetries @ self.symmetries.T)
        return Pairs(dot(offsets, away), rates, normals, np.where(self.is_sure[index], 1.0, GUESSED_TRUST))

    def turn(self, twist: Array, angle: float) -> Pose:
        """The screw motion along `twist` that turns by `angle` radians."""
        return self.screw(twist * angle * self.radius / norm(twist[3:]))

    def screw(self, twist: Array) -> Pose:
        turn = twist[3:] / self.radius
        turned = Pose(orientation=Rotation.from_rotvec(turn).as_quat())
        return Pose(self.middle + left_jacobian(turn) @ twist[:3] - turned.rotate(self.middle), turned.orientation)

    def _find_symmetries(self) -> None:
        some = subsample(self.points[self.is_sure], 2000)
        twists = self._weakest_turns(some, some, LOOSELY_SAME)
        if not twists.size:
            return
        slack = SAME_SURFACE if self.is_exact else SAME_GUESSED
        # A handle draws the axis towards itself, so the axis is found again without it.
        twists = self._weakest_turns(some[~self._stands_out(some, twists)], some, slack)
        if twists.size:
            telling = self._stands_out(self.points, twists) & self.is_sure
            self.symmetries, self.telling = twists, telling & (telling.sum() > LEAST_TELLING * self.is_sure.sum())

    def _weakest_turns(self, points: Array, tested: Array, slack: float) -> Array:
        """The twists (6, S) that `points` feel least, if they keep most of `tested` within `slack` of the surface."""
        if len(points) < 6:
            return np.zeros((6, 0))
        rates = self.pair(points).rates
        weakest = np.linalg.eigh(rates.T @ rates)[1][:, :3]
        turns = weakest[:, norm(weakest[3:].T) > LEAST_ROTATION]
        misfits = [np.quantile(np.abs(self._turned(subsample(tested, 300), twist)), MOST) for twist in turns.T]
        # A slender thing hardly moves as it turns about its length, and is no rounder for that.
        levers = [np.quantile(norm(tangential(tested - self.middle, unit(twist[3:]))), MOST) for twist in turns.T]
        return turns[:, np.array(misfits) < slack * np.minimum(self.radius, SLENDER * np.array(levers))]

    def _stands_out(self, points: Array, twists: Array) -> Mask:
        return np.any([self._turned(points, twist).min(axis=0) > STANDS_OUT for twist in twists.T], axis=0)

    def _turned(self, points: Array, twist: Array) -> Array:
        """The signed distances (2, N) of the points from the surface, after a trial turn either way."""
        return np.array([self.pair(self.turn(twist, angle).apply(points)).distances for angle in TRIAL_TURNS])
