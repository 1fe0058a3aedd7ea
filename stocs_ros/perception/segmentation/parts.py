"""What rises above the ground, cut into parts at depth jumps, creases and necks."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from stocs_ros.geometry.arrays import Array, Indices, Mask, dot, norm, unit
from stocs_ros.perception.capture.observation import Observation
from stocs_ros.perception.clouds import search_tree, subsample
from stocs_ros.perception.scene.footprint import Footprint
from stocs_ros.perception.scene.ground import Ground

SMALLEST_AREA = 1.5e-4  # m^2; anything less is a crumb, which is never a thing of its own
TOUCHING = 0.006
LONGEST_GAP = 0.03  # m of missing surface between an object and its handle
CREASE_WIDTH = 0.015
RIM_HEIGHT = 0.01
NECK_SHARE = 0.45  # of the widest place
CREASED_NECK_SHARE = 0.35
GRAZING = 0.42  # cosine between a normal and the line of sight
LOW_CAMERA = np.sin(np.radians(30))
SKIRT = 7.0  # times the support's noise


@dataclass(frozen=True, eq=False)
class Part:
    """Some of an observation's points: their indices, their places in the ground's frame, and their area."""

    indices: Indices
    local: Array
    area: float

    def __or__(self, other: Part) -> Part:
        both = Part(
            np.append(self.indices, other.indices), np.vstack([self.local, other.local]), self.area + other.area
        )
        # These are far quicker to find from the two parts' own than from all the points.
        extremes = np.array([*self.bounds, *other.bounds])
        vars(both)["bounds"] = extremes.min(axis=0), extremes.max(axis=0)
        vars(both)["footprint"] = Footprint(np.vstack([self.footprint.corners, other.footprint.corners]))
        return both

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
        return search_tree(subsample(self.local, 3000))

    @property
    def lowest(self) -> Array:
        """The points of its bottom centimetre."""
        return self.local[self.local[:, 2] < self.bounds[0][2] + 0.01]

    @cached_property
    def rim(self) -> Array:
        """Some points of its top, seen from above."""
        return subsample(self.local[self.local[:, 2] > self.bounds[1][2] - RIM_HEIGHT, :2], 150)

    def shares_rim(self, other: Part) -> bool:
        """Whether their tops make one ring, as do a vessel's near outside and far inside, which need not meet."""
        if abs(self.bounds[1][2] - other.bounds[1][2]) > RIM_HEIGHT or min(len(self.rim), len(other.rim)) < 15:
            return False
        ring = np.vstack([self.rim, other.rim]) - self.rim[0]
        fit = np.linalg.lstsq(np.column_stack([2 * ring, np.ones(len(ring))]), dot(ring, ring))[0]
        radii = norm(ring - fit[:2])
        radius, spokes = np.median(radii), unit(ring - fit[:2])
        is_round = np.quantile(np.abs(radii - radius), 0.85) < 0.002 + 0.06 * radius
        # Each is a long arc, and together they go most of the way round.
        arcs = np.split(spokes, [len(self.rim)])
        sectors = [set((2 * np.arctan2(*arc.T) // 1).tolist()) for arc in arcs]
        return bool(is_round and min(map(len, sectors)) >= 3 and len(set.union(*sectors)) >= 9)

    def encloses(self, other: Part) -> bool:
        """Whether `other` lies within this part's outline, and not far above it."""
        (lower, upper), (low, high) = self.bounds, other.bounds
        if (low > upper + LONGEST_GAP).any() or (high < lower)[:2].any():
            return False
        return bool(np.mean(self.footprint.outside(subsample(other.local, 200)) < TOUCHING) > 0.9)

    def gap(self, other: Part) -> float:
        """The least distance between the two; infinite beyond `LONGEST_GAP`."""
        lower, upper = self.bounds[0] - LONGEST_GAP, self.bounds[1] + LONGEST_GAP
        if (other.bounds[0] > upper).any() or (other.bounds[1] < lower).any():
            return np.inf
        near = subsample(other.local[((other.local > lower) & (other.local < upper)).all(axis=1)], 1000)
        return float(self.tree.query(near, distance_upper_bound=LONGEST_GAP)[0].min(initial=np.inf))


def is_reliable(observation: Observation, ground: Ground, indices: Indices) -> Mask:
    """Which points cannot be a veil or a skirt, which stereo cameras draw from an outline to what lies behind it."""
    local, normals = ground.local(observation.points[indices]), observation.normals[indices] @ ground.axes
    firm = np.zeros(len(local), bool)
    for view in observation.views:
        sight = unit(ground.local(view.raster.eye) - local)
        # A low camera grazes a true top too.
        firm |= (dot(sight, normals) > GRAZING) | ((normals[:, 2] > 0.85) & (sight[:, 2] < LOW_CAMERA))
    return firm & (local[:, 2] > SKIRT * ground.noise)


def find_parts(observation: Observation, ground: Ground) -> list[Part]:
    """The smooth, connected surfaces above the ground."""
    local = ground.local(observation.points)
    raised = local[:, 2] > ground.tolerance(local)
    smooth = raised & ~observation.creases
    labels = np.full(len(local), -1)
    labels[smooth] = observation.components(smooth)
    areas = np.bincount(labels[smooth], observation.pixel_sizes[smooth] ** 2)
    smooth[smooth] = areas[labels[smooth]] >= SMALLEST_AREA
    labels[~smooth] = -1

    # Creases and crumbs go, a pixel at a time, to the parts that they are linked with.
    first, second = observation.links.compress(raised[observation.links].all(axis=0), axis=1)
    sources, targets = np.append(first, second), np.append(second, first)
    for _ in range(round(CREASE_WIDTH / np.median(observation.pixel_sizes))):
        waiting = labels[targets] < 0
        sources, targets = sources[waiting], targets[waiting]
        ready = labels[sources] >= 0
        labels[targets[ready]] = labels[sources[ready]]
    loose = raised & (labels < 0)
    labels[loose] = len(areas) + observation.components(loose)

    indices = np.flatnonzero(raised)
    indices = indices[np.argsort(labels[indices], kind="stable")]
    groups = np.split(indices, np.flatnonzero(np.diff(labels[indices])) + 1)
    return [Part(g, local[g], float(np.sum(observation.pixel_sizes[g] ** 2))) for g in groups if len(g) >= 4]


def find_lobes(part: Part, observation: Observation) -> list[Part]:
    """The part cut at its narrow necks: seen from above, as where two cans touch, or between creases in the picture."""
    cell, raster = 1.5 * float(observation.pixel_sizes[part.indices].mean()), observation.views[0].raster
    lobes = []
    for lobe in _cut(part, (part.local[:, :2] / cell).T, np.ones(len(part.local), bool), NECK_SHARE):
        pixels = np.unravel_index(raster.locate(observation.points[lobe.indices])[0], raster.shape)
        pieces = _cut(lobe, np.array(pixels), ~observation.creases[lobe.indices], CREASED_NECK_SHARE)
        # Things side by side each reach down; a drill's head does not.
        lobes += pieces if np.ptp([np.quantile(piece.local[:, 2], 0.03) for piece in pieces]) < CREASE_WIDTH else [lobe]
    return lobes


def _cut(part: Part, places: Array, solid: Mask, share: float) -> list[Part]:
    """Cut where the figure drawn by the `solid` ones of `places` (2, N) narrows to `share` of its widest."""
    cells = (places - places.min(axis=1, keepdims=True)).astype(int) + 2
    figure = np.zeros(cells.max(axis=1) + 3, bool)
    figure[tuple(cells[:, solid])] = True
    depth = ndimage.distance_transform_edt(figure | _pinholes(figure))
    cores, _ = ndimage.label(depth > share * depth.max())
    plump = np.unique(cores[depth > max(1.5 * share * depth.max(), 3)])
    if len(plump) < 2:
        return [part]
    nearest = ndimage.distance_transform_edt(~np.isin(cores, plump), return_distances=False, return_indices=True)
    labels = cores[tuple(nearest)][tuple(cells)]
    return [part.only(labels == label) for label in np.unique(labels)]


def _pinholes(plan: Mask) -> Mask:
    holes, _ = ndimage.label(~plan)
    return np.bincount(holes.ravel())[holes] < 10
