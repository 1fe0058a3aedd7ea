"""Which points are the object, and which plane it stands on.

What rises above the ground is cut into parts at depth jumps and creases. The part at the start position
then takes in the parts that cannot stand without it, such as a handle, and leaves those that can.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from stocs_ros.errors import Status, StocsError
from stocs_ros.geometry.arrays import Array, Indices, norm
from stocs_ros.perception.clouds import search_tree, some
from stocs_ros.perception.footprint import Footprint, directions
from stocs_ros.perception.observation import Observation, no_support, place
from stocs_ros.perception.support import Ground, find_grounds, ground_evidence

SMALLEST_AREA = 1.5e-4  # m^2; anything less is a crumb, which is never a thing of its own
TOUCHING = 0.006
LONGEST_GAP = 0.03  # m of missing surface between an object and its handle
CREASE_WIDTH = 0.015
FOOT = 0.012  # m above the noise within which a part reaches the ground
OFF_CENTRE = 0.008
WALL_LENGTH = 0.35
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
    for ground in grounds:
        seed, parts = ground.local(position), _split(observation, ground)
        away, main = _nearest(parts, seed)
        if main is not None and away <= reach:
            whole = _grow(main, parts, seed, observation, ground)
            if _stands_on(ground, whole, observation):
                _refuse_cropped(whole, observation)
                return ground, whole.indices
        elif _is_bare(ground, observation):
            nearest = away
            break
    raise StocsError(
        Status.OBJECT_NOT_FOUND,
        f"no object stands within {reach:.2f} m of the start position {place(position)}"
        + (f"; the nearest thing on the support is {nearest:.2f} m away" if nearest < np.inf else "")
        + "; check the start pose and its frame",
    )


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
        added = []
        for part in sorted((part for part in rest if gaps[part] < np.inf), key=lambda part: -part.area):
            rivals = (other for other in rest if other.area > 2 * part.area and other not in added)
            if _belongs(part, whole, gaps[part] < touching, seed, observation, ground) and not any(
                rival.gap(part) < gaps[part] for rival in rivals
            ):
                added.append(part)
                whole |= part
        rest = [part for part in rest if part not in added]
    return whole


def _belongs(part: Part, whole: Part, touches: bool, seed: Array, observation: Observation, ground: Ground) -> bool:
    if np.mean(whole.footprint.outside(some(part.local, 200)) < TOUCHING) > 0.9:
        return True
    if part.length > max(WALL_LENGTH, 1.3 * whole.length):
        return False
    grounded = part.bounds[0][2] < ground.threshold + FOOT
    minor = part.area < MINOR_SHARE * whole.area
    if not grounded:
        beneath = some(part.lowest, 100)[:, None] * np.array([[1, 1, 0.3], [1, 1, 0.6]])
        if observation.is_empty(ground.world(beneath)).any(axis=1).mean() > 0.7 or (minor and touches):
            return True
    if not touches:
        return not grounded and part.area < MINOR_SHARE / 2 * whole.area
    # Both could stand alone. The start position marks the object's middle, so it tells one thing from two.
    alone, together = (norm(candidate.footprint.rectangle.centre - seed[:2]) for candidate in (whole, whole | part))
    return bool(together < alone + OFF_CENTRE)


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
    return local[(np.abs(local[:, 2]) < ground.threshold) & (observation.normals @ ground.normal > 0.9)]


def _refuse_cropped(whole: Part, observation: Observation) -> None:
    if norm(observation.points[whole.indices] - observation.centre).max() > observation.radius - TOUCHING:
        raise StocsError(
            Status.OBJECT_NOT_FOUND,
            f"the thing at the start position is over {whole.length:.2f} m long and reaches out of the "
            "workspace; if it is the object, raise workspace_margin",
        )
