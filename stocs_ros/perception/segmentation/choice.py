"""The thing that a start position means, and whether the view leaves that in doubt."""

from __future__ import annotations

from functools import reduce
from itertools import combinations
from operator import or_
from typing import NamedTuple

import numpy as np

from stocs_ros.geometry.arrays import Array, norm
from stocs_ros.perception.scene.footprint import Footprint
from stocs_ros.perception.segmentation.grouping import Things
from stocs_ros.perception.segmentation.parts import SMALLEST_AREA, TOUCHING, WALL_LENGTH, Part
from stocs_ros.perception.segmentation.seams import FOOT, RIM_HEIGHT, SMALLEST_BODY, STEP, Verdict

# A position inside an object can be nearer to a scrap, or to a wall, than to the object's own surface.
WALL_HANDICAP = 0.04  # m
SCRAP_HANDICAP = 0.015  # m, for a thing with no area, falling to nothing for a body
COLUMN_WEIGHT = 0.4  # of the distance to the space under a thing's points, beside that to its outline

SMALLEST_DOUBT = 3e-4  # m^2; a scrap that nothing would have is noise
MOST_DOUBTS = 5  # each doubles the readings
CENTRED = (0.008, 0.04)  # m, and share of a thing's length, within which a position is at its middle
MARGIN = 0.007  # m by which any other reading's middle must be farther off
SHADOW = 0.12  # m of a lower thing that one on top of it may hide
OPEN_SHARE = 0.1  # of the space in a thing's convex outline; a single convex thing has next to none seen empty
FAR_END = 0.2  # share of a thing's points
SAME_SHAPE = 0.01  # m; readings that differ by less are one


class Choice(NamedTuple):
    """The object, and a thing that may or may not be a part of it, if the view leaves one."""

    whole: Part
    doubt: Part | None = None


def nearest_thing(things: list[Part], seed: Array) -> tuple[float, Part | None]:
    """The thing at or nearest to `seed`, and how far from there the space that it stands in begins."""
    scored = []
    for thing in things:
        if thing.area >= SMALLEST_AREA:
            axes, centre, size = thing.footprint.rectangle
            beside = norm(np.maximum(np.abs(axes @ (seed[:2] - centre)) - size / 2, 0))
            away = float(np.hypot(beside, max(seed[2] - thing.top, 0)))
            offsets = seed - thing.sample
            offsets[:, 2] = np.maximum(offsets[:, 2], 0)
            handicap = WALL_HANDICAP * (thing.length > WALL_LENGTH)
            handicap += SCRAP_HANDICAP * max(1 - thing.area / SMALLEST_BODY, 0)
            scored.append((away + COLUMN_WEIGHT * norm(offsets).min() + handicap, away, thing))
    return min(scored, key=lambda entry: entry[0])[1:] if scored else (np.inf, None)


def choose(things: Things, core: Part, seed: Array) -> Choice:
    """The object that `seed` means, given the thing `core` that is nearest to it."""
    choice = _with_neighbours(things, core, seed)
    whole = choice.whole
    if choice.doubt is None and _sprawls(whole, things) and not _Reading((whole,), seed).is_centred:
        reach = norm(whole.local - seed)
        return Choice(whole, whole.only(reach >= np.quantile(reach, 1 - FAR_END)))
    return choice


def _sprawls(whole: Part, things: Things) -> bool:
    """Whether it is long, with gaps in its outline: so look several things that a stereo camera has run together."""
    if whole.length < WALL_LENGTH:
        return False
    lower, upper = whole.bounds
    places = np.stack(np.meshgrid(*np.linspace(lower, upper, 30).T[:2], [things.ground.threshold + FOOT]), axis=-1)
    places = places.reshape(-1, 3)
    within = places[whole.footprint.outside(places) < 0]
    return bool(things.observation.is_empty(things.ground.world(within)).sum() > OPEN_SHARE * len(within))


def _with_neighbours(things: Things, core: Part, seed: Array) -> Choice:
    """The thing `core`, with those doubtful neighbours that the seed speaks for.

    Each way to settle the doubts is a reading of the view. The seed picks one only if it lies at that one's middle,
    and clearly off the middle of every other. A seed that is at no reading's middle leaves the likely ones joined.
    """
    if (base := _thing_beneath(things, core, seed)) is not None:
        return Choice(core, base)
    doubts = _chain(things, core, Verdict.DOUBTFUL)
    doubts += [other for other in things.all if other not in [core, *doubts] and _is_other_end(other, core, things)]
    # What stands on another thing is not on this ground without it.
    bases = [other for other in doubts[:MOST_DOUBTS] if things.seam(core, other).carried is core]
    best, doubt = _settle(core, doubts, bases, seed)
    if doubt is not None:
        # In a heap, one ridge runs on into the next by chance. So only a shape that stands alone gets the benefit.
        likely = _chain(things, core, Verdict.LIKELY)
        alone = set(likely) == {*doubts, *_chain(things, core, Verdict.TOUCHING)}
        if alone and (not best.is_centred or set(likely) <= set(best.members)):
            return Choice(reduce(or_, likely, core))
        return Choice(best.whole, doubt)
    # Things that touch, or nearly, may yet be one odd shape. A seed at their common middle says so.
    for least in () if best.off_centre < MARGIN else (Verdict.TOUCHING, Verdict.APART):
        odd, *_ = _readings(core, _chain(things, core, least), seed)
        if odd.off_centre < min(CENTRED[0], best.off_centre - MARGIN) and best.differs_from(odd):
            return Choice(best.whole, best.disputed(odd))
    return Choice(best.whole)


class _Reading:
    """Some things, taken for one object. `off_centre` is the distance from the seed to its middle."""

    def __init__(self, members: tuple[Part, ...], seed: Array) -> None:
        self.members, self.top = members, max(member.top for member in members)
        self.footprint = Footprint(np.vstack([member.footprint.corners for member in members]))
        # Users take the middle of a bounding box, in the world's axes or in the object's own.
        corners = self.footprint.corners
        middles = np.array([(corners.min(axis=0) + corners.max(axis=0)) / 2, self.footprint.rectangle.centre])
        self.off_centre = float(np.hypot(norm(middles - seed[:2]).min(), self.top / 2 - seed[2]))

    @property
    def whole(self) -> Part:
        return reduce(or_, self.members)

    @property
    def is_centred(self) -> bool:
        return bool(self.off_centre < CENTRED[0] + CENTRED[1] * max(*self.footprint.rectangle.size, self.top))

    def differs_from(self, other: _Reading) -> bool:
        ours, theirs = self.footprint, other.footprint
        sideways = max(ours.outside(theirs.corners).max(), theirs.outside(ours.corners).max())
        return bool(max(sideways, abs(self.top - other.top)) > SAME_SHAPE)

    def disputed(self, other: _Reading) -> Part:
        """The largest thing that is in only one of the two."""
        return max(set(self.members) ^ set(other.members), key=lambda thing: thing.area)


def _settle(core: Part, doubts: list[Part], bases: list[Part], seed: Array) -> tuple[_Reading, Part | None]:
    """The best reading that holds the core and one of any `bases`, and a thing that it leaves in doubt."""
    readings = _readings(core, doubts, seed)
    best, *rivals = [reading for reading in readings if not bases or set(bases) & set(reading.members)]
    if bases and not best.is_centred:
        return best, bases[0]
    for rival in rivals:
        settled = best.is_centred and rival.off_centre > best.off_centre + MARGIN
        if not settled and best.differs_from(rival):
            return best, best.disputed(rival)
    return best, None


def _readings(core: Part, others: list[Part], seed: Array) -> list[_Reading]:
    """The core with each subset of the others, the best centred first."""
    others = others[:MOST_DOUBTS]
    subsets = [subset for count in range(len(others) + 1) for subset in combinations(others, count)]
    return sorted((_Reading((core, *subset), seed) for subset in subsets), key=lambda reading: reading.off_centre)


def _chain(things: Things, core: Part, least: Verdict) -> list[Part]:
    """The things that seams of the `least` verdict or more lead to from the core, the nearest in the chain first."""
    chain = [core]
    for thing in chain:
        for other in sorted(things.neighbours(thing), key=lambda other: -other.area):
            if other not in chain and other.area > SMALLEST_DOUBT and things.seam(thing, other).verdict >= least:
                chain.append(other)
        if len(chain) > MOST_DOUBTS:
            break
    return chain[1:]


def _thing_beneath(things: Things, core: Part, seed: Array) -> Part | None:
    """A lower thing that the seed may be in, if the seed is under all that was seen of `core`, which may rest on it."""
    if seed[2] > core.bottom or core.bottom < things.ground.threshold + FOOT:
        return None
    lower = [other for other in things.all if other.area > SMALLEST_BODY and seed[2] < other.top < core.bottom + STEP]
    lower = [other for other in lower if other is not core and core.footprint.outside(other.sample).min() < SHADOW]
    if not lower or Footprint(np.vstack([other.footprint.corners for other in lower])).outside(seed) > 0:
        return None
    return max(lower, key=lambda other: other.area)


def _is_other_end(other: Part, core: Part, things: Things) -> bool:
    """Whether the two may be the ends of one thing, whose middle is hidden by something in front."""
    if other.area < SMALLEST_BODY or abs(other.top - core.top) > RIM_HEIGHT:
        return False
    ends = [thing.footprint.rectangle.centre for thing in (core, other)]
    between = np.column_stack([np.linspace(ends[0], ends[1], 40), np.full(40, core.top - RIM_HEIGHT / 2)])
    gap = between[(core.footprint.outside(between) > TOUCHING) & (other.footprint.outside(between) > TOUCHING)]
    clearance = things.observation.clearance(things.ground.world(gap))
    return bool(len(gap) and np.mean(clearance < -TOUCHING) > 0.6 and not (clearance > RIM_HEIGHT).any())
