"""Which points are the object, and which plane it stands on.

The part at the start position takes in the parts that cannot stand without it, such as a handle, and
leaves those that are things of their own.
"""

import numpy as np

from stocs_ros.errors import Status, StocsError
from stocs_ros.geometry.arrays import Array, Indices, dot, norm
from stocs_ros.perception.clouds import search_tree, some
from stocs_ros.perception.footprint import Footprint, directions
from stocs_ros.perception.observation import Observation, no_support, place
from stocs_ros.perception.parts import (
    CREASE_WIDTH,
    LONGEST_GAP,
    NECK_SHARE,
    SMALLEST_AREA,
    TOUCHING,
    Part,
    find_lobes,
    find_parts,
)
from stocs_ros.perception.planes import BAND
from stocs_ros.perception.support import Ground, find_grounds, ground_evidence, refit_ground

FOOT = 0.012  # m above the noise within which a part reaches the ground
OFF_CENTRE = 0.008
WALL_LENGTH = 0.35
MINOR_SHARE = 0.25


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
    seed, parts = ground.local(position), find_parts(observation, ground)
    away, main = _nearest(parts, seed)
    if main is None or away > reach:
        return away, None, parts
    lobes = find_lobes(main, float(observation.widths[main.indices].mean()))
    parts = [part for part in parts if part is not main] + lobes
    return away, _grow(_nearest(lobes, seed)[1] or lobes[0], parts, seed, observation, ground), parts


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
                rival.gap(part) < gaps[part] - TOUCHING / 4 for rival in rivals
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
    # The start position marks the object's middle, so it helps to tell one thing from two.
    alone, together = (float(norm(thing.footprint.rectangle.centre - seed[:2])) for thing in (whole, whole | part))
    if not grounded:
        beneath = ground.world(some(part.lowest, 100)[:, None] * np.array([[1, 1, 0.3], [1, 1, 0.6]]))
        floats = observation.is_empty(beneath).any(axis=1).mean() > 0.7
        if (minor and touches) or (floats and together < alone + LONGEST_GAP):
            return True
    if touches:
        upright, narrow = _seam(part, whole, observation, ground)
        centred = alone < 2 * OFF_CENTRE
        off_centre = together > alone + OFF_CENTRE or (centred and part.length > 2 * whole.length)
        return not (off_centre and (upright or (narrow and centred)))
    if grounded:
        return together < min(alone - 1.5 * OFF_CENTRE, 0.8 * alone)
    return part.area < MINOR_SHARE / 2 * whole.area or together < alone - OFF_CENTRE


def _seam(first: Part, second: Part, observation: Observation, ground: Ground) -> tuple[bool, bool]:
    """Whether two parts meet at an upright side, and whether in a narrow neck. Separate things do one or both."""
    steep, span = 0.0, 0.0
    for part, other in (first, second), (second, first):
        near = other.tree.query(part.local, distance_upper_bound=CREASE_WIDTH)[0]
        if near.min() < np.inf:
            rise = observation.normals[part.indices[near < np.inf]] @ ground.normal
            steep = max(steep, float(np.mean(np.abs(rise) < 0.35)))
            span = max(span, Footprint(part.local[near < near.min() + TOUCHING / 2]).rectangle.size.max())
    return steep > 0.5, bool(span < NECK_SHARE * min(part.footprint.rectangle.size.min() for part in (first, second)))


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
