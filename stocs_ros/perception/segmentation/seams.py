"""Whether two neighbouring parts are one thing, judged from where they meet and from what each could stand on."""

from __future__ import annotations

from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property

import numpy as np

from stocs_ros.geometry.arrays import Array, Mask, dot, norm, unit
from stocs_ros.perception.capture.observation import SEEN_EMPTY, Observation
from stocs_ros.perception.clouds import is_within, subsample
from stocs_ros.perception.scene.footprint import Footprint
from stocs_ros.perception.scene.ground import Ground
from stocs_ros.perception.scene.reliability import SKIRT
from stocs_ros.perception.segmentation.lobes import COLOUR_CONTRAST, NECK_SHARE
from stocs_ros.perception.segmentation.parts import CREASE_WIDTH, LONGEST_GAP, TOUCHING, WALL_LENGTH, Part

SMALLEST_BODY = 9e-4  # m^2; what shows less is a cap, a handle or a scrap if it adjoins something larger
LARGEST_HANDLE = 20e-4  # m^2
BULKY = 45e-4  # m^2; a cap or a bottle's neck shows less
MINOR_SHARE = 0.2  # of the larger part's area
THIN = 0.02  # m; a handle or a veil is narrower, seen from above
FOOT = 0.012  # m above the ground's noise within which a part reaches the ground
STEP = 0.02  # m between the tops of two things; the parts of one tool, lying down, differ by less
GROOVE = 0.008  # m by which two rounded things fall towards the place where they touch
THREAD_SHARE = 0.4  # of the narrower body's width; a sensor's blur alone makes a point of contact this wide
SAME_LENGTH = 1.5  # the ratio within which two lengths may be those of one thing
MOSTLY = 0.8  # of a sample of noisy points
FLOATING = 0.7  # share of a part's lowest points that have empty space beneath them
LEVEL = 0.9  # the upward part of the normal of a surface that something can stand on
FLAT, SLOPING = 0.97, 0.5  # the upward parts of the normals of a flat top, and of any top
FLAT_SHARE = 0.6  # of a top; that of a lying roll has under a third

OPEN_SIDED = 0.4  # the level part of the mean normal of half a vessel; a whole one has next to none
FACING = 0.8  # cosine
HOLLOW = 0.3  # correlation
RIM_HEIGHT = 0.01  # m
FEWEST_ON_RIM = 15
RIM_ERROR = (0.002, 0.06)  # m, and share of the radius, by which a round rim may miss its circle
SECTOR = 0.5  # rad
LEAST_SECTORS = (3, 9)  # that each arc covers, and that both do: three quarters of the way round


class Verdict(IntEnum):
    APART = 0
    TOUCHING = 1  # two things, though an odd shape could look the same
    DOUBTFUL = 2
    LIKELY = 3  # one thing, unless the start position says otherwise
    JOINED = 4


@dataclass(frozen=True, eq=False)
class Seam:
    """Where the part `small` meets, or nearly meets, the part `large`. `tint` is each point's colour, if known."""

    small: Part
    large: Part
    observation: Observation
    ground: Ground
    tint: Array | None

    @cached_property
    def verdict(self) -> Verdict:
        if _share_rim(self.small, self.large) or _is_floor(*self._by_height):
            return Verdict.JOINED
        if self._is_inside and (self.touches or self._is_scrap or self._is_under or not self._is_grounded(self.small)):
            return Verdict.JOINED
        if self.gap > LONGEST_GAP:
            return Verdict.APART
        if self._is_skirt:
            return Verdict.APART
        for far, near in (self.small, self.large), (self.large, self.small):
            if self._is_far_wall(far, near):
                return Verdict.JOINED if near.length < 2 * far.length else Verdict.DOUBTFUL
        if self._is_scrap:
            return self._judge_scrap()
        if self._meets_wall:
            return Verdict.APART
        if not self.touches:
            return self._judge_gap()
        if self._is_stacked:
            return self._judge_stack()
        return self._judge_side_by_side()

    def joins(self, nearest: Seam) -> bool:
        """Whether the parts are one, given the small one's `nearest` seam. Nothing hangs from the farther of two."""
        if self.verdict != Verdict.JOINED:
            return False
        return self.touches or self.gap < nearest.gap + TOUCHING or not self._is_scrap or self._is_inside

    @cached_property
    def gap(self) -> float:
        return float(self._distances.min())

    @property
    def touches(self) -> bool:
        return self.gap < max(TOUCHING, 2.5 * self._pixel_size)

    @cached_property
    def contact(self) -> Array:
        """The small part's points that are nearest to the large one."""
        return self.small.sample[self._in_contact]

    @cached_property
    def carried(self) -> Part | None:
        """The part that stands on the other, if one does."""
        lower, upper = self._by_height
        if not self.touches or self._is_grounded(upper) or upper.top < lower.top + STEP:
            return None
        return upper if np.mean(lower.footprint.outside(upper.lowest) < 0) > MOSTLY else None

    def _judge_scrap(self) -> Verdict:
        """A cap, a handle or a scrap of surface belongs to what it touches, or to what must be holding it up."""
        if self.touches:
            stands_out = self._is_grounded(self.small) and self._protrusion > LONGEST_GAP
            return Verdict.DOUBTFUL if stands_out and self.small.area > SMALLEST_BODY / 2 else Verdict.JOINED
        off_ground = self.small.bottom > self.ground.threshold + TOUCHING
        hangs_beside = off_ground and self.small.top < self.large.top + RIM_HEIGHT
        if self._floats(self.small):
            return Verdict.JOINED
        if hangs_beside or self._gap_is_blind:
            return Verdict.JOINED if self.small.width < THIN else Verdict.DOUBTFUL
        return Verdict.APART

    def _judge_gap(self) -> Verdict:
        if self._floats(self.small) or self._floats(self.large):
            return Verdict.DOUBTFUL
        level_tops = abs(self.small.top - self.large.top) < RIM_HEIGHT
        return Verdict.DOUBTFUL if level_tops and self._gap_is_blind else Verdict.APART

    def _judge_stack(self) -> Verdict:
        """A thing stands on a ledge. Without one, two bulky parts or a change of colour still hint at two things."""
        lower, upper = self._by_height
        near = np.isfinite(upper.distances(lower.local, 2 * CREASE_WIDTH))
        level = self.observation.normals[lower.indices[near]] @ self.ground.normal > LEVEL
        has_ledge = level.sum() * self._pixel_size**2 > SMALLEST_BODY / 3
        both_bulky = self.small.area > BULKY and self.small.width > THIN
        if has_ledge or both_bulky or self._colours_differ or self._protrusion > LONGEST_GAP:
            return Verdict.DOUBTFUL
        return Verdict.JOINED

    def _judge_side_by_side(self) -> Verdict:
        """Two things meet in a neck, in a groove, at a step, or at a change of colour."""
        span = Footprint(self.contact).rectangle.size.max()
        narrower = min(self.small.width, self.large.width)
        necked = span < NECK_SHARE * narrower
        tops = [self._top_near_contact(part) for part in (self.small, self.large)]
        grooved = min(tops) - self.contact[:, 2].max() > GROOVE
        stepped = abs(tops[0] - tops[1]) > STEP
        creased = self.observation.creases[subsample(self.small.indices, len(self.small.sample))]
        smooth = creased[self._in_contact].mean() < 0.5
        tiny = self.small.area < SMALLEST_BODY  # noise alone can make its short seam a crease or a neck
        if (tiny or (smooth and not necked)) and not (grooved or self._colours_differ):
            return Verdict.JOINED
        if self.large.length > max(WALL_LENGTH, SAME_LENGTH * self.small.length):
            return Verdict.APART
        if smooth and not (necked or grooved):
            return Verdict.DOUBTFUL  # only the colour changes, as it does on a two-tone box
        # One ridge that runs on across the seam is a tool's grip and head, or the two bars of a T.
        runs_on = not (necked or grooved or stepped or self._colours_differ) and (smooth or self._are_rounded)
        unsure = Verdict.LIKELY if runs_on else Verdict.DOUBTFUL
        if self._floats(self.small) or self._floats(self.large):
            return unsure
        if stepped or self._colours_differ:
            return Verdict.TOUCHING
        # A tool's grip also narrows towards its head, but not to a thread between two bodies.
        end_on = any(_is_at_end(self.contact, part) for part in (self.small, self.large))
        if span < THREAD_SHARE * narrower and self.small.area > BULKY:
            return Verdict.TOUCHING
        return Verdict.TOUCHING if (necked or grooved) and not end_on else unsure

    @property
    def _are_rounded(self) -> bool:
        """Whether neither part has a flat top, as boxes and standing cans do."""
        for part in self.small, self.large:
            upward = self.observation.normals[subsample(part.indices, 300)] @ self.ground.normal
            if np.sum(upward > FLAT) > FLAT_SHARE * np.sum(upward > SLOPING):
                return False
        return True

    @cached_property
    def _in_contact(self) -> Mask:
        return self._distances <= self.gap + TOUCHING / 2

    @cached_property
    def _distances(self) -> Array:
        return self.large.distances(self.small.sample, LONGEST_GAP)

    @cached_property
    def _pixel_size(self) -> float:
        return float(np.sqrt(self.small.area / len(self.small.indices)))

    @property
    def _is_minor(self) -> bool:
        return self.small.area < MINOR_SHARE * self.large.area

    @property
    def _is_scrap(self) -> bool:
        """Whether the small part is too slight to be a thing of its own, so near to the large one."""
        tiny, off_ground = self.small.area < SMALLEST_BODY, not self._is_grounded(self.small)
        if not self._is_minor:
            return tiny and off_ground
        return tiny or self.small.width < THIN or (off_ground and self.small.area < LARGEST_HANDLE)

    @property
    def _meets_wall(self) -> bool:
        """Whether one part is a wall: far longer than the other, and taller."""
        short, long = sorted((self.small, self.large), key=lambda part: part.length)
        return long.length > max(WALL_LENGTH, SAME_LENGTH * short.length) and long.top > short.top + STEP

    @property
    def _is_skirt(self) -> bool:
        """Whether the small part is only a ripple in the ground, beside a thing that is far taller."""
        return self.small.top < min(SKIRT * self.ground.noise + TOUCHING, self.large.top / 3)

    @property
    def _is_under(self) -> bool:
        """Whether the small part lies beneath the large one, as a mug's side does beneath its rim."""
        covered = is_within(2 * TOUCHING, subsample(self.small.local[:, :2], 100), self.large.sample[:, :2])
        return bool(covered.mean() > MOSTLY)

    def _is_far_wall(self, far: Part, near: Part) -> bool:
        """Whether `far` is the inside of a vessel whose outside is `near`: a hollow surface that opens towards it."""
        if abs(far.top - near.top) > STEP or far.length > SAME_LENGTH * near.length:
            return False
        normals = (self.observation.normals[subsample(far.indices, len(far.sample))] @ self.ground.axes)[:, :2]
        opening, middle = normals.mean(axis=0), far.sample[:, :2].mean(axis=0)
        to_near = near.sample[:, :2].mean(axis=0) - middle
        if norm(opening) < OPEN_SIDED or unit(opening) @ unit(to_near) < FACING or norm(to_near) > far.length:
            return False
        # An outside faces the same way as the inside behind it.
        if (self.observation.normals[near.indices].mean(axis=0) @ self.ground.axes)[:2] @ opening < 0:
            return False
        # Across a hollow, the normals lean towards the middle.
        across = unit([-opening[1], opening[0]])
        places, leans = (far.sample[:, :2] - middle) @ across, normals @ across
        central = np.abs(places) <= places.std()  # a handle may be at either end
        return bool(np.cov(places[central], leans[central])[0, 1] < -HOLLOW * places[central].std() * leans.std())

    @cached_property
    def _protrusion(self) -> float:
        """How far the small part reaches out of the large one's outline, seen from above."""
        return float(np.quantile(self.large.footprint.outside(subsample(self.small.local, 200)), 0.9))

    @property
    def _is_inside(self) -> bool:
        """Whether the small part is a hollow in the large one, or a patch of it."""
        if self.large.length > WALL_LENGTH and not (self.touches and np.isfinite(self._distances).all()):
            return False  # a bin's walls surround everything in it
        return self.small.top < self.large.top + RIM_HEIGHT and self._protrusion < TOUCHING

    @property
    def _is_stacked(self) -> bool:
        """Whether they meet at the foot of the one and the top of the other. That foot may just be hidden."""
        lower, upper = self._by_height
        height = self.contact[:, 2].min()
        at_foot = not self._is_grounded(upper) and upper.bottom > height - CREASE_WIDTH
        ledge = self._top_near_contact(lower)
        at_top = max(height, upper.bottom) > ledge - STEP and upper.top > ledge + RIM_HEIGHT
        return self.carried is not None or (at_foot and at_top)

    @property
    def _by_height(self) -> tuple[Part, Part]:
        return (self.small, self.large) if self.small.top < self.large.top else (self.large, self.small)

    def _top_near_contact(self, part: Part) -> float:
        near = Footprint(self.contact).outside(part.sample) < LONGEST_GAP
        return float(part.sample[near, 2].max(initial=0))

    def _is_grounded(self, part: Part) -> bool:
        return part.bottom < self.ground.threshold + FOOT

    def _floats(self, part: Part) -> bool:
        """Whether the camera saw through the space under the part."""
        if self._is_grounded(part):
            return False
        beneath = subsample(part.lowest, 100)[:, None] * np.array([[1, 1, 0.3], [1, 1, 0.6]])
        return bool(self.observation.is_empty(self.ground.world(beneath)).any(axis=1).mean() > FLOATING)

    @cached_property
    def _gap_is_blind(self) -> bool:
        """Whether the camera got no reading between the two, as from a shiny patch."""
        ends = subsample(self.contact, 20)
        others = self.large.tree.data[self.large.tree.query(ends)[1]]
        between = self.observation.clearance(self.ground.world(np.linspace(ends, others, 7)[2:-2]))
        return bool(np.isnan(between).mean() > 0.5 and np.mean(between > SEEN_EMPTY) < 0.1)

    @cached_property
    def _colours_differ(self) -> bool:
        """Whether most of each part has a colour that is hardly anywhere on the other."""
        if self.tint is None:
            return False
        first, second = (self.tint[subsample(part.indices, 60)] for part in (self.small, self.large))
        differences = norm(first[:, None] - second)
        unmatched = [np.median(np.quantile(differences, 0.15, axis=axis)) for axis in (0, 1)]
        return bool(min(unmatched) > COLOUR_CONTRAST)


def _is_floor(lower: Part, upper: Part) -> bool:
    """Whether `lower` is the bottom of the vessel whose rim is `upper`. From straight above, no wall joins them."""
    if lower.top > min(RIM_HEIGHT, upper.top / 3) or upper.length > WALL_LENGTH:
        return False
    return bool(np.mean(upper.footprint.outside(lower.sample) < 0) > MOSTLY)


def _is_at_end(contact: Array, part: Part) -> bool:
    """Whether the contact points are at one end of a long part."""
    axes, centre, size = part.footprint.rectangle
    along = abs((contact[:, :2].mean(axis=0) - centre) @ axes[size.argmax()])
    return bool(size.max() > SAME_LENGTH * size.min() and along > size.max() / 2 - CREASE_WIDTH)


def _share_rim(first: Part, second: Part) -> bool:
    """Whether their tops make one ring, as do a vessel's near outside and far inside, which need not meet."""
    if abs(first.top - second.top) > RIM_HEIGHT:
        return False
    arcs = [subsample(part.local[part.local[:, 2] > part.top - RIM_HEIGHT, :2], 150) for part in (first, second)]
    if min(map(len, arcs)) < FEWEST_ON_RIM:
        return False
    # A circle's equation is linear in its centre and in one more unknown.
    ring = np.vstack(arcs) - arcs[0][0]
    centre = np.linalg.lstsq(np.column_stack([2 * ring, np.ones(len(ring))]), dot(ring, ring))[0][:2]
    radii, spokes = norm(ring - centre), unit(ring - centre)
    radius = np.median(radii)
    is_round = np.quantile(np.abs(radii - radius), 0.85) < RIM_ERROR[0] + RIM_ERROR[1] * radius
    sectors = [set((np.arctan2(*arc.T) // SECTOR).tolist()) for arc in np.split(spokes, [len(arcs[0])])]
    long_arcs = min(map(len, sectors)) >= LEAST_SECTORS[0] and len(set.union(*sectors)) >= LEAST_SECTORS[1]
    return bool(is_round and long_arcs)
