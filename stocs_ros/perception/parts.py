"""What rises above the ground, cut into parts at depth jumps, creases and necks."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from stocs_ros.geometry.arrays import Array, Indices, Mask
from stocs_ros.perception.clouds import search_tree, some
from stocs_ros.perception.footprint import Footprint
from stocs_ros.perception.observation import Observation
from stocs_ros.perception.support import Ground

SMALLEST_AREA = 1.5e-4  # m^2; anything less is a crumb, which is never a thing of its own
TOUCHING = 0.006
LONGEST_GAP = 0.03  # m of missing surface between an object and its handle
CREASE_WIDTH = 0.015
NECK_SHARE = 0.45  # of the widest place


@dataclass(frozen=True, eq=False)
class Part:
    """Some of an observation's points: their indices, their places in the ground's frame, and their area."""

    indices: Indices
    local: Array
    area: float

    def __or__(self, other: Part) -> Part:
        return Part(
            np.append(self.indices, other.indices), np.vstack([self.local, other.local]), self.area + other.area
        )

    def only(self, kept: Mask) -> Part:
        return Part(self.indices[kept], self.local[kept], self.area * float(kept.mean()))

    @cached_property
    def footprint(self) -> Footprint:
        return Footprint(self.local)

    @property
    def length(self) -> float:
        return float(self.footprint.rectangle.size.max())

    @cached_property
    def bounds(self) -> tuple[Array, Array]:
        return self.local.min(axis=0), self.local.max(axis=0)

    @cached_property
    def tree(self) -> KDTree:
        return search_tree(some(self.local, 3000))

    @property
    def lowest(self) -> Array:
        """The points of its bottom centimetre."""
        return self.local[self.local[:, 2] < self.bounds[0][2] + 0.01]

    def encloses(self, other: Part) -> bool:
        """Whether `other` lies within this part's outline, and not far above it."""
        (lower, upper), (low, high) = self.bounds, other.bounds
        if (low > upper + LONGEST_GAP).any() or (high < lower)[:2].any():
            return False
        return bool(np.mean(self.footprint.outside(some(other.local, 200)) < TOUCHING) > 0.9)

    def gap(self, other: Part) -> float:
        """The least distance between the two; infinite beyond `LONGEST_GAP`."""
        lower, upper = self.bounds[0] - LONGEST_GAP, self.bounds[1] + LONGEST_GAP
        if (other.bounds[0] > upper).any() or (other.bounds[1] < lower).any():
            return np.inf
        near = some(other.local[((other.local > lower) & (other.local < upper)).all(axis=1)], 1000)
        return float(self.tree.query(near, distance_upper_bound=LONGEST_GAP)[0].min(initial=np.inf))


def find_parts(observation: Observation, ground: Ground) -> list[Part]:
    """The smooth, connected surfaces above the ground."""
    local = ground.local(observation.points)
    raised = local[:, 2] > ground.tolerance(local)
    smooth = raised & ~observation.creases
    labels = np.full(len(local), -1)
    labels[smooth] = observation.components(smooth)
    areas = np.bincount(labels[smooth], observation.widths[smooth] ** 2)
    smooth[smooth] = areas[labels[smooth]] >= SMALLEST_AREA
    labels[~smooth] = -1

    # Creases and crumbs go, a pixel at a time, to the parts that they are linked with.
    first, second = observation.links.compress(raised[observation.links].all(axis=0), axis=1)
    sources, targets = np.append(first, second), np.append(second, first)
    for _ in range(round(CREASE_WIDTH / np.median(observation.widths))):
        waiting = labels[targets] < 0
        sources, targets = sources[waiting], targets[waiting]
        ready = labels[sources] >= 0
        labels[targets[ready]] = labels[sources[ready]]
    loose = raised & (labels < 0)
    labels[loose] = len(areas) + observation.components(loose)

    indices = np.flatnonzero(raised)
    indices = indices[np.argsort(labels[indices], kind="stable")]
    groups = np.split(indices, np.flatnonzero(np.diff(labels[indices])) + 1)
    return [Part(g, local[g], float(np.sum(observation.widths[g] ** 2))) for g in groups if len(g) >= 4]


def find_lobes(part: Part, pixel: float) -> list[Part]:
    """The part cut at the narrow necks of its outline from above, such as where two cans touch."""
    cell = 1.5 * pixel
    cells = tuple(((axis - axis.min()) / cell).astype(int) + 2 for axis in part.local.T[:2])
    plan = np.zeros([axis.max() + 3 for axis in cells], bool)
    plan[cells] = True
    depth = ndimage.distance_transform_edt(plan | _pinholes(plan))
    cores, _ = ndimage.label(depth > NECK_SHARE * depth.max())
    plump = np.unique(cores[depth > max(1.5 * NECK_SHARE * depth.max(), 3)])
    if len(plump) < 2:
        return [part]
    nearest = ndimage.distance_transform_edt(~np.isin(cores, plump), return_distances=False, return_indices=True)
    labels = cores[tuple(nearest)][cells]
    return [part.only(labels == label) for label in np.unique(labels)]


def _pinholes(plan: Mask) -> Mask:
    holes, _ = ndimage.label(~plan)
    return np.bincount(holes.ravel())[holes] < 10
