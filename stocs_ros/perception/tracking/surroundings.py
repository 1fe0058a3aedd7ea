"""The environment while the object moves, kept up to date, and without the robot."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from stocs_ros.geometry.arrays import Array, Indices, Mask
from stocs_ros.geometry.solids import Solid, environment_distance
from stocs_ros.perception.capture.observation import Observation
from stocs_ros.perception.clouds import subsample
from stocs_ros.perception.scene.obstacles import Obstacle, find_obstacles
from stocs_ros.perception.scene.support import Support
from stocs_ros.perception.segmentation.parts import SMALLEST_AREA, TOUCHING
from stocs_ros.perception.tracking.fingertip_filter import FingertipFilter

EXPLAINED = 0.005  # m from a known solid
MODEL_ERROR = 0.025  # m by which a side that was first unseen may stand out from the model
SEEN_THROUGH = 0.01  # m
GONE_SHARE = 0.3  # of an obstacle that must be seen through
ABOVE_GROUND = 0.002  # m more than its noise
MOSTLY = 0.9


class Surroundings:
    """An obstacle stays until a camera sees through it, so one that the object or the arm hides is remembered."""

    def __init__(self, solids: Sequence[Solid]) -> None:
        """From the environment of a perceived task."""
        self.support = next(solid for solid in solids if isinstance(solid, Support))
        self.obstacles = tuple(solid for solid in solids if isinstance(solid, Obstacle))
        self._given = tuple(solid for solid in solids if not isinstance(solid, Support | Obstacle))

    @property
    def solids(self) -> tuple[Solid, ...]:
        return self.support, *self.obstacles, *self._given

    def forget_what_left(self, observation: Observation) -> None:
        self.obstacles = tuple(
            obstacle
            for obstacle in self.obstacles
            if np.mean(observation.clearance(subsample(obstacle.seen, 100)) > SEEN_THROUGH) < GONE_SHARE
        )

    def unexplained(self, observation: Observation, margin: float = 0.0) -> Mask:
        """The points that are neither the ground nor a known solid: the object, the robot, and anything new.

        They must stand out of a solid by `margin` metres more than its noise, and out of the ground by a third of that.
        """
        ground = self.support.ground
        local = ground.local(observation.points)
        found = local[:, 2] > ground.tolerance(local) + ABOVE_GROUND + margin / 3
        for solid in *self.obstacles, *self._given:
            found[found] = environment_distance([solid], observation.points[found]) > EXPLAINED + margin
        return found

    def add(self, observation: Observation, new: Mask, occupied: Array, travel: Array) -> tuple[Obstacle, ...]:
        """Make obstacles of the `new` points, clear of the object's `occupied` ones, and return them."""
        added = find_obstacles(observation, self.support.ground, occupied, travel, ~new)
        self.obstacles += added
        return added


def things(observation: Observation, among: Mask) -> Iterator[Indices]:
    """The indices of each connected set of points that is more than a crumb, the largest first."""
    if among.any():
        indices, labels = np.flatnonzero(among), observation.components(among)
        areas = np.bincount(labels, observation.pixel_sizes[indices] ** 2)
        for label in np.argsort(-areas)[: np.count_nonzero(areas >= SMALLEST_AREA)]:
            yield indices[labels == label]


def newcomers(observation: Observation, among: Mask, to_object: Array, arm: FingertipFilter) -> Mask:
    """Of the points `among`, those of things that are neither the arm nor the object, which is `to_object` away."""
    new = np.zeros_like(among)
    for thing in things(observation, among & (to_object > TOUCHING)):
        is_object = np.mean(to_object[thing] < MODEL_ERROR) > MOSTLY
        new[thing] = not (is_object or arm.owns(subsample(observation.points[thing], 500), observation))
    return new
