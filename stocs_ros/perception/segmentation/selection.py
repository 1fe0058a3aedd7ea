"""Which points are the object, and which plane it stands on.

The part at the start position takes in the parts that cannot stand without it, such as a handle, and
leaves those that are things of their own.
"""

from typing import NamedTuple

import numpy as np

from stocs_ros.errors import Status, StocsError
from stocs_ros.geometry.arrays import Array, Indices, Mask, dot, norm
from stocs_ros.perception.capture.observation import Observation, format_position, no_support
from stocs_ros.perception.clouds import search_tree, subsample
from stocs_ros.perception.scene.footprint import Footprint, directions
from stocs_ros.perception.scene.ground import Ground, find_grounds, ground_evidence, refit_ground
from stocs_ros.perception.scene.planes import BAND
from stocs_ros.perception.segmentation.parts import (
    CREASE_WIDTH,
    LONGEST_GAP,
    NECK_SHARE,
    RIM_HEIGHT,
    SMALLEST_AREA,
    TOUCHING,
    Part,
    find_lobes,
    find_parts,
)

FOOT = 0.012  # m above the noise within which a part reaches the ground
OFF_CENTRE = 0.008
WALL_LENGTH = 0.35
MINOR_SHARE = 0.25
FAR_OFF_CENTRE = 0.03
TALLEST_STAND = 0.15  # m; a neighbour's top this far above the support may be taken for it


class _Thing(NamedTuple):
    """The object as it would be on one ground, and all the parts on that ground."""

    ground: Ground
    whole: Part
    parts: list[Part]


def find_object(observation: Observation, position: Array, reach: float) -> tuple[Ground, Indices]:
    """The ground, and the sorted indices of the points of the thing on it at, or within `reach` of, `position`."""
    grounds = find_grounds(observation, position)
    if not grounds:
        raise no_support(position, "no level or gently tilted plane was seen there")
    nearest, found = np.inf, None
    for rough in grounds:
        if found and not BAND < -found.ground.local(rough.frame.position)[2] < TALLEST_STAND:
            continue
        away, thing = _segment(observation, rough, position, reach)
        if thing:
            # A flat thing, or a plate's bottom, draws the first fit upward.
            around = thing.whole.footprint.outside(rough.local(observation.points)) > TOUCHING
            better = refit_ground(rough, observation, around, position)
            if norm(better.frame.position - rough.frame.position) > 0.001:
                away, thing = _segment(observation, better, position, reach)
        if thing and _stands_on(thing.ground, thing.whole, observation):
            # The top of a flat object is a plane too, with the neighbours rising out of it.
            inside = found and found.ground.local(position)[2] < 0 and away < nearest - TOUCHING
            if not found or inside or _stands_lower(found, thing.whole, observation):
                nearest, found = away, thing
        elif not thing and not found and _is_bare(rough, observation):
            nearest = away
            break
    if found:
        _refuse_cropped(found.whole, observation)
        return found.ground, _trimmed(found.whole, found.parts, observation)
    raise StocsError(
        Status.OBJECT_NOT_FOUND,
        f"no object stands within {reach:.2f} m of the start position {format_position(position)}"
        + (f"; the nearest thing on the support is {nearest:.2f} m away" if nearest < np.inf else "")
        + "; check the start pose and its frame",
    )


def _segment(observation: Observation, ground: Ground, position: Array, reach: float) -> tuple[float, _Thing | None]:
    """How far away the nearest thing on this ground is, and that thing, if it is within reach."""
    seed, parts = ground.local(position), find_parts(observation, ground)
    away, main = _nearest(parts, seed, observation.creases)
    if main is None or away > reach:
        return away, None
    lobes = find_lobes(main, observation)
    parts = [part for part in parts if part is not main] + lobes
    core = _nearest(lobes, seed, observation.creases)[1] or lobes[0]
    if other := next((part for part in parts if _is_other_end(part, core, seed, observation, ground)), None):
        core, parts = core | other, [part for part in parts if part not in (core, other)]
    return away, _Thing(ground, _grow(core, parts, seed, observation, ground), parts)


def _nearest(parts: list[Part], seed: Array, creases: Mask) -> tuple[float, Part | None]:
    """The part at or nearest to `seed`, and how far the space that it stands in is from there."""
    scored = []
    things = [part for part in parts if part.area >= SMALLEST_AREA]
    for part in sorted(things, key=lambda part: float(norm(np.clip(seed, *part.bounds) - seed)))[:8]:
        few = subsample(part.local, 300)
        closest = float(norm(few - seed).min())
        axes, centre, size = Footprint(few).rectangle
        beside = norm(np.maximum(np.abs(axes @ (seed[:2] - centre)) - size / 2, 0))
        away = float(np.hypot(beside, max(seed[2] - part.bounds[1][2], 0)))
        # A position inside an object can be nearer to a scrap, or to a wall, than to the object's own surface.
        unlikely = 0.04 * (size.max() > WALL_LENGTH) - 0.3 * min(np.sqrt(part.area), 0.08)
        unlikely += 0.2 * min(float(norm(seed[:2] - centre)), 0.07) + 0.015 * creases[part.indices].mean()
        scored.append((away + 0.3 * closest + unlikely, away, part))
    return min(scored, key=lambda entry: entry[0])[1:] if scored else (np.inf, None)


def _is_other_end(part: Part, core: Part, seed: Array, observation: Observation, ground: Ground) -> bool:
    """Whether the two are the ends of one thing, whose middle is at `seed` and is hidden by something in front."""
    if part.area < 4 * SMALLEST_AREA or abs(part.bounds[1][2] - core.bounds[1][2]) > RIM_HEIGHT:
        return False
    ends = [thing.footprint.rectangle.centre for thing in (core, part)]
    off = min(norm(end - seed[:2]) for end in ends)
    if off < FAR_OFF_CENTRE or norm((core | part).footprint.rectangle.centre - seed[:2]) > off / 2:
        return False
    between = np.column_stack([np.linspace(ends[0], ends[1], 40), np.full(40, core.bounds[1][2] / 2)])
    gap = between[(core.footprint.outside(between) > 0) & (part.footprint.outside(between) > 0)]
    clearance = observation.clearance(ground.world(gap))
    return bool((clearance < -LONGEST_GAP).any() and not (clearance > 0).any())


def _grow(whole: Part, parts: list[Part], seed: Array, observation: Observation, ground: Ground) -> Part:
    rest, added = [part for part in parts if part is not whole], [whole]
    gaps = dict.fromkeys(rest, np.inf)
    touching = max(TOUCHING, 2.5 * float(observation.pixel_sizes[whole.indices].mean()))
    while added:
        gaps = {part: min(gaps[part], *(new.gap(part) for new in added)) for part in rest}
        near = [part for part in rest if gaps[part] < np.inf or whole.encloses(part) or whole.shares_rim(part)]
        added = []
        for part in sorted(near, key=lambda part: -part.area):
            rivals = (other for other in rest if other.area > 2 * part.area and other not in added)
            if whole.shares_rim(part) or (
                _belongs(part, whole, gaps[part] < touching, seed, observation, ground)
                and not any(rival.gap(part) < gaps[part] - TOUCHING / 4 for rival in rivals)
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
    comparable = not minor and part.area < 2.5 * whole.area
    # The start position marks the object's middle, so it helps to tell one thing from two.
    both = whole | part
    alone, together = (float(norm(thing.footprint.rectangle.centre - seed[:2])) for thing in (whole, both))
    if not grounded:
        beneath = ground.world(subsample(part.lowest, 100)[:, None] * np.array([[1, 1, 0.3], [1, 1, 0.6]]))
        floats = observation.is_empty(beneath).any(axis=1).mean() > 0.7
        if (minor and touches) or (floats and together < alone + LONGEST_GAP):
            return True
    elif comparable and together > max(alone + FAR_OFF_CENTRE, 2 * alone, both.length / 6):
        return False
    elif touches and whole.bounds[0][2] > ground.threshold + FOOT:
        return True  # a lid or a head needs something to stand on
    if touches:
        upright, narrow = _seam(part, whole, observation, ground)
        centred = alone < 2 * OFF_CENTRE
        off_centre = together > alone + OFF_CENTRE or (centred and part.length > 2 * whole.length)
        return not (off_centre and (upright or (narrow and alone < FAR_OFF_CENTRE)))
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
        return np.sort(whole.indices)
    apart = [other.tree.query(whole.local[creased], distance_upper_bound=CREASE_WIDTH)[0] for other in others]
    doubtful, sure = whole.indices[creased][np.min(apart, axis=0) < np.inf], whole.indices[~creased]
    nearest = sure[search_tree(observation.points[sure]).query(observation.points[doubtful])[1]]
    off = dot(observation.points[doubtful] - observation.points[nearest], observation.normals[nearest])
    return np.setdiff1d(whole.indices, doubtful[np.abs(off) > TOUCHING / 4])


def _stands_on(ground: Ground, whole: Part, observation: Observation) -> bool:
    """Whether this is its support, rather than a neighbour's top or a flat face of the object itself."""
    flat = subsample(_flat_points(ground, observation), 2000)
    outside = whole.footprint.outside(flat)
    if np.sum(outside > 0.005) <= 0.2 * len(flat):
        return False
    # Where it overhangs the near edge, the plane is missing at its seen foot but goes on to either side.
    beside = flat[outside < 2 * LONGEST_GAP]
    if len(beside) > 20 and Footprint(beside).outside(whole.footprint.rectangle.centre) < -TOUCHING:
        return True
    foot = subsample(whole.lowest, 200) * [1, 1, 0]
    if np.mean(observation.clearance(ground.world(foot - [0, 0, 0.015])) > -ground.threshold) > 0.5:
        return False
    around = foot[:, None] + np.pad(0.015 * directions(8), ((0, 0), (0, 1)))
    seen, passed, _ = ground_evidence(observation, ground, around)
    return bool(passed.sum() <= 2 * seen.sum() + 0.1 * seen.size)


def _stands_lower(upper: _Thing, lower: Part, observation: Observation) -> bool:
    """Whether the upper ground is only the top of neighbours, and `lower` is the same thing on its true support."""
    if np.isin(upper.whole.indices, lower.indices).mean() < 0.5:
        return False
    local, outline = upper.ground.local(observation.points[lower.indices]), upper.whole.footprint
    flat, own = _flat_points(upper.ground, observation), _flat_points(upper.ground, observation, lower.indices)
    # A stand that the object is flush with comes with it.
    if np.sum(outline.outside(own) > 2 * TOUCHING) > min(0.1 * len(local), 0.5 * len(flat)):
        return False
    goes_through = np.mean(local[:, 2] < -upper.ground.threshold) > 0.02
    return bool(goes_through or Footprint(subsample(flat, 500)).outside(outline.rectangle.centre) > 0)


def _is_bare(ground: Ground, observation: Observation) -> bool:
    """Whether this is a wide surface that lies right under the start, so that nothing lower can matter."""
    flat = _flat_points(ground, observation)
    return bool(norm(flat).min(initial=1) < 0.05 and Footprint(subsample(flat, 500)).rectangle.size.max() > WALL_LENGTH)


def _flat_points(ground: Ground, observation: Observation, among: Indices | slice = slice(None)) -> Array:
    local = ground.local(observation.points[among])
    return local[(np.abs(local[:, 2]) < BAND) & (observation.normals[among] @ ground.normal > 0.9)]


def _refuse_cropped(whole: Part, observation: Observation) -> None:
    if norm(observation.points[whole.indices] - observation.centre).max() > observation.radius - TOUCHING:
        raise StocsError(
            Status.OBJECT_NOT_FOUND,
            f"the thing at the start position is over {whole.length:.2f} m long and reaches out of the "
            "workspace; if it is the object, raise workspace_margin",
        )
