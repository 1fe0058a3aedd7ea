"""Which points are the object, and which plane it stands on.

What rises above the ground is cut into parts at depth jumps and creases. The part at the start position
then takes in the parts that cannot stand without it, such as a handle, and leaves those that can.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from stocs_ros.errors import Status, StocsError
from stocs_ros.geometry.arrays import Array, Indices, Mask, dot, norm
from stocs_ros.perception.clouds import search_tree, some
from stocs_ros.perception.footprint import Footprint, directions
from stocs_ros.perception.observation import Observation, no_support, place
from stocs_ros.perception.planes import BAND
from stocs_ros.perception.support import Ground, find_grounds, ground_evidence, refit_ground

SMALLEST_AREA = 1.5e-4  # m^2; anything less is a crumb, which is never a thing of its own
TOUCHING = 0.006
LONGEST_GAP = 0.03  # m of missing surface between an object and its handle
CREASE_WIDTH = 0.015
FOOT = 0.012  # m above the noise within which a part reaches the ground
OFF_CENTRE = 0.008
WALL_LENGTH = 0.35
NECK_SHARE = 0.45  # of the widest place
MINOR_SHARE = 0.25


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


def find_object(observation: Observation, position: Array, reach: float) -> tuple[Ground, Indices]:
    """The ground, and the indices of the points of the thing on it that is at, or within `reach` of, `position`."""
    grounds = find_grounds(observation, position)
    if not grounds:
        raise no_support(position, "no level or gently tilted plane was seen there")
    nearest = np.inf
    for rough in grounds:
        ground, (away, whole, parts) = rough, _segment(observation, rough, position, reach)
        if whole is not None:
            # A flat thing, or a plate's bottom, draws the first fit upward.
            around = whole.footprint.outside(rough.local(observation.points)) > TOUCHING
            better = refit_ground(rough, observation, around, position)
            if norm(better.frame.position - rough.frame.position) > 0.001:
                ground, (away, whole, parts) = better, _segment(observation, better, position, reach)
        if whole is not None and _stands_on(ground, whole, observation):
            _refuse_cropped(whole, observation)
            return ground, _trimmed(whole, parts, observation)
        if whole is None and _is_bare(ground, observation):
            nearest = away
            break
    raise StocsError(
        Status.OBJECT_NOT_FOUND,
        f"no object stands within {reach:.2f} m of the start position {place(position)}"
        + (f"; the nearest thing on the support is {nearest:.2f} m away" if nearest < np.inf else "")
        + "; check the start pose and its frame",
    )


def _segment(
    observation: Observation, ground: Ground, position: Array, reach: float
) -> tuple[float, Part | None, list[Part]]:
    """How far away the nearest thing on this ground is; that thing, if it is within reach; and all the parts."""
    seed, parts = ground.local(position), _split(observation, ground)
    away, main = _nearest(parts, seed)
    if main is None or away > reach:
        return away, None, parts
    lobes = _lobes(main, float(observation.widths[main.indices].mean()))
    parts = [part for part in parts if part is not main] + lobes
    return away, _grow(_nearest(lobes, seed)[1] or lobes[0], parts, seed, observation, ground), parts


def _lobes(part: Part, pixel: float) -> list[Part]:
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


def _split(observation: Observation, ground: Ground) -> list[Part]:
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


def _nearest(parts: list[Part], seed: Array) -> tuple[float, Part | None]:
    """The part at or nearest to `seed`, and how far the space that it stands in is from there."""
    scored = []
    things = [part for part in parts if part.area >= SMALLEST_AREA]
    for part in sorted(things, key=lambda part: float(norm(np.clip(seed, *part.bounds) - seed)))[:8]:
        few = some(part.local, 300)
        closest = float(norm(few - seed).min())
        axes, centre, size = Footprint(few).rectangle
        beside = norm(np.maximum(np.abs(axes @ (seed[:2] - centre)) - size / 2, 0))
        away = float(np.hypot(beside, max(seed[2] - part.bounds[1][2], 0)))
        # A position inside an object can be nearer to a scrap, or to a wall, than to the object's own surface.
        unlikely = 0.04 * (size.max() > WALL_LENGTH) - 0.3 * min(np.sqrt(part.area), 0.08)
        scored.append((away + 0.3 * closest + unlikely, away, part))
    return min(scored, key=lambda entry: entry[0])[1:] if scored else (np.inf, None)


def _grow(whole: Part, parts: list[Part], seed: Array, observation: Observation, ground: Ground) -> Part:
    rest, added = [part for part in parts if part is not whole], [whole]
    gaps = dict.fromkeys(rest, np.inf)
    touching = max(TOUCHING, 2.5 * float(observation.widths[whole.indices].mean()))
    while added:
        gaps = {part: min(gaps[part], *(new.gap(part) for new in added)) for part in rest}
        near, added = [part for part in rest if gaps[part] < np.inf or whole.encloses(part)], []
        for part in sorted(near, key=lambda part: -part.area):
            rivals = (other for other in rest if other.area > 2 * part.area and other not in added)
            if _belongs(part, whole, gaps[part] < touching, seed, observation, ground) and not any(
                rival.gap(part) < gaps[part] for rival in rivals
            ):
                added.append(part)
                whole |= part
        rest = [part for part in rest if part not in added]
    return whole


def _belongs(part: Part, whole: Part, touches: bool, seed: Array, observation: Observation, ground: Ground) -> bool:
    if whole.encloses(part):
        return True
    if part.length > max(WALL_LENGTH, 1.3 * whole.length):
        return False
    grounded = part.bounds[0][2] < ground.threshold + FOOT
    minor = part.area < MINOR_SHARE * whole.area
    if not grounded:
        beneath = some(part.lowest, 100)[:, None] * np.array([[1, 1, 0.3], [1, 1, 0.6]])
        if observation.is_empty(ground.world(beneath)).any(axis=1).mean() > 0.7 or (minor and touches):
            return True
    # The start position marks the object's middle, so it tells one thing from two that could each stand alone.
    alone, together = (norm(candidate.footprint.rectangle.centre - seed[:2]) for candidate in (whole, whole | part))
    if touches:
        return bool(together < alone + OFF_CENTRE)
    return not grounded and (part.area < MINOR_SHARE / 2 * whole.area or bool(together < alone - OFF_CENTRE and minor))


def _trimmed(whole: Part, parts: list[Part], observation: Observation) -> Indices:
    """The object's points, less those from the far side of a crease that it shares with a neighbour."""
    creased = observation.creases[whole.indices]
    others = [part for part in parts if part.area >= SMALLEST_AREA and part.indices[0] not in whole.indices]
    others = [part for part in others if whole.gap(part) < TOUCHING]
    if not others or creased.mean() > 0.7:
        return whole.indices
    apart = [other.tree.query(whole.local[creased], distance_upper_bound=CREASE_WIDTH)[0] for other in others]
    doubtful, sure = whole.indices[creased][np.min(apart, axis=0) < np.inf], whole.indices[~creased]
    nearest = sure[search_tree(observation.points[sure]).query(observation.points[doubtful])[1]]
    off = dot(observation.points[doubtful] - observation.points[nearest], observation.normals[nearest])
    return np.setdiff1d(whole.indices, doubtful[np.abs(off) > TOUCHING / 4])


def _stands_on(ground: Ground, whole: Part, observation: Observation) -> bool:
    """Whether this is its support, rather than a neighbour's top or a flat face of the object itself."""
    foot = some(whole.lowest, 200) * [1, 1, 0]
    if np.mean(observation.clearance(ground.world(foot - [0, 0, 0.015])) > -ground.threshold) > 0.5:
        return False
    around = foot[:, None] + np.pad(0.015 * directions(8), ((0, 0), (0, 1)))
    seen, passed, _ = ground_evidence(observation, ground, around)
    if passed.sum() > 2 * seen.sum() + 0.1 * seen.size:
        return False
    flat = _flat_points(ground, observation)
    return len(flat) > 0 and bool(np.mean(whole.footprint.outside(some(flat, 500)) > 0.005) > 0.2)


def _is_bare(ground: Ground, observation: Observation) -> bool:
    """Whether this is a wide surface that lies right under the start, so that nothing lower can matter."""
    flat = _flat_points(ground, observation)
    return bool(norm(flat).min(initial=1) < 0.05 and Footprint(some(flat, 500)).rectangle.size.max() > WALL_LENGTH)


def _flat_points(ground: Ground, observation: Observation) -> Array:
    local = ground.local(observation.points)
    return local[(np.abs(local[:, 2]) < BAND) & (observation.normals @ ground.normal > 0.9)]


def _refuse_cropped(whole: Part, observation: Observation) -> None:
    if norm(observation.points[whole.indices] - observation.centre).max() > observation.radius - TOUCHING:
        raise StocsError(
            Status.OBJECT_NOT_FOUND,
            f"the thing at the start position is over {whole.length:.2f} m long and reaches out of the "
            "workspace; if it is the object, raise workspace_margin",
        )
