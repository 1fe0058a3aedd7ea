"""What rises above the ground, cut into smooth parts at depth jumps and creases."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from stocs_ros.geometry.arrays import Array, Indices, Mask
from stocs_ros.perception.capture.observation import Observation
from stocs_ros.perception.clouds import group_by, search_tree, subsample
from stocs_ros.perception.scene.footprint import Footprint
from stocs_ros.perception.scene.ground import Ground

SMALLEST_AREA = 1.5e-4  # m^2; anything less is a speckle, which is never a thing of its own
TOUCHING = 0.006  # m; a depth camera does not resolve a narrower gap
LONGEST_GAP = 0.03  # m of missing surface between an object and its handle
CREASE_WIDTH = 0.015  # m over which a sensor and the smoothing blur a sharp hollow
WALL_LENGTH = 0.35  # m; what is longer is seldom a loose thing on a table
FEWEST_POINTS = 4


@dataclass(frozen=True, eq=False)
class Part:
    """Some of an observation's points: their indices, their places in the ground's frame, and their area.

    The area, in square metres, is that of their pixels: it is smaller for a surface seen at a slant.
    """

    indices: Indices
    local: Array
    area: float

    @classmethod
    def of(cls, indices: Indices, observation: Observation, ground: Ground) -> Part:
        area = float(np.sum(observation.pixel_sizes[indices] ** 2))
        return cls(indices, ground.local(observation.points[indices]), area)

    def __or__(self, other: Part) -> Part:
        indices, local = np.append(self.indices, other.indices), np.vstack([self.local, other.local])
        return Part(indices, local, self.area + other.area)

    def only(self, kept: Mask | Indices) -> Part:
        indices = self.indices[kept]
        return Part(indices, self.local[kept], self.area * len(indices) / len(self.indices))

    @cached_property
    def bounds(self) -> tuple[Array, Array]:
        return self.local.min(axis=0), self.local.max(axis=0)

    @cached_property
    def bottom(self) -> float:
        """The height of its lowest points, but for a few strays."""
        return float(np.sort(self.sample[:, 2])[len(self.sample) // 50])

    @property
    def top(self) -> float:
        return float(self.bounds[1][2])

    @cached_property
    def sample(self) -> Array:
        return subsample(self.local, 1500)

    @cached_property
    def footprint(self) -> Footprint:
        """Its outline from above, without the skirt in which a sensor blends it into the ground."""
        above_skirt = self.sample[self.sample[:, 2] > min(CREASE_WIDTH, self.top / 4)]
        return Footprint(above_skirt if len(above_skirt) else self.sample)

    @property
    def length(self) -> float:
        return float(self.footprint.rectangle.size.max())

    @property
    def width(self) -> float:
        return float(self.footprint.rectangle.size.min())

    @cached_property
    def tree(self) -> KDTree:
        return search_tree(subsample(self.local, 5000))

    @property
    def lowest(self) -> Array:
        """The points of its bottom centimetre."""
        return self.local[self.local[:, 2] < self.bottom + 0.01]

    def distances(self, points: Array, limit: float) -> Array:
        """From points of the ground's frame to this part; infinite beyond `limit`."""
        lower, upper = self.bounds
        near = np.flatnonzero(((points > lower - limit) & (points < upper + limit)).all(axis=1))
        distances = np.full(len(points), np.inf)
        if len(near):
            distances[near], _ = self.tree.query(points[near], distance_upper_bound=limit)
        return distances

    def gap(self, other: Part) -> float:
        """The least distance between the two; infinite beyond `LONGEST_GAP`."""
        small, large = sorted((self, other), key=lambda part: len(part.local))
        return float(large.distances(small.sample, LONGEST_GAP).min())


def is_raised(observation: Observation, ground: Ground) -> Mask:
    """Which points stand out from the ground's noise."""
    local = ground.local(observation.points)
    return local[:, 2] > ground.tolerance(local)


def find_parts(observation: Observation, ground: Ground) -> list[Part]:
    """The smooth, connected surfaces above the ground."""
    raised = is_raised(observation, ground)
    smooth = raised & ~observation.creases
    labels = np.full(len(raised), -1)
    labels[smooth] = observation.components(smooth)
    areas = np.bincount(labels[smooth], observation.pixel_sizes[smooth] ** 2)
    smooth[smooth] = areas[labels[smooth]] >= SMALLEST_AREA
    labels[~smooth] = -1

    labels = _spread(labels, observation, raised)
    left_over = raised & (labels < 0)
    labels[left_over] = len(areas) + observation.components(left_over)
    indices = np.flatnonzero(raised)
    groups = [indices[group] for group in group_by(labels[indices]) if len(group) >= FEWEST_POINTS]
    return [Part.of(group, observation, ground) for group in groups]


def _spread(labels: Indices, observation: Observation, among: Mask) -> Indices:
    """Give creases and speckles, a pixel at a time, the labels of the parts that they are linked with."""
    first, second = observation.links.compress(among[observation.links].all(axis=0), axis=1)
    sources, targets, labels = np.append(first, second), np.append(second, first), labels.copy()
    for _ in range(round(CREASE_WIDTH / np.median(observation.pixel_sizes))):
        waiting = labels[targets] < 0
        sources, targets = sources[waiting], targets[waiting]
        ready = labels[sources] >= 0
        labels[targets[ready]] = labels[sources[ready]]
    return labels
