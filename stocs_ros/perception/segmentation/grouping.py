"""Parts gathered into things. The result does not depend on which of them is the object."""

from functools import reduce
from operator import or_

import numpy as np

from stocs_ros.geometry.arrays import Array, Mask, norm
from stocs_ros.geometry.solids import Plane
from stocs_ros.perception.capture.observation import Observation
from stocs_ros.perception.clouds import subsample
from stocs_ros.perception.scene.ground import Ground
from stocs_ros.perception.scene.planes import BAND, find_planes
from stocs_ros.perception.segmentation.lobes import cut_by_colour, find_lobes, tints
from stocs_ros.perception.segmentation.parts import LONGEST_GAP, WALL_LENGTH, Part, find_parts
from stocs_ros.perception.segmentation.seams import MINOR_SHARE, Seam

UPRIGHT = 0.5  # the upward part of a wall's normal, at most
ON_WALL = 0.8  # share of a patch
NEAR_SEED = 0.06  # m farther than the nearest part, within which another may still be the one meant
LONGEST_CHAIN = 0.18  # m from the seed, beyond which a part's neighbours do not matter


class Things:
    """The things on a ground that are nearest to the point `seed` of its frame, and their neighbours."""

    def __init__(self, observation: Observation, ground: Ground, seed: Array) -> None:
        self.observation, self.ground, self._tint = observation, ground, tints(observation)
        self._seams: dict[tuple[Part, Part], Seam] = {}
        parts = _around(find_parts(observation, ground), seed)
        parts = [lobe for part in parts for lobe in self._lobes(part)]
        self.all = self._gather(self._mend_walls(parts))

    def seam(self, first: Part, second: Part) -> Seam:
        small, large = sorted((first, second), key=lambda part: part.area)
        if (small, large) not in self._seams:
            self._seams[small, large] = Seam(small, large, self.observation, self.ground, self._tint)
        return self._seams[small, large]

    def neighbours(self, thing: Part) -> list[Part]:
        others = [other for other in self.all if other is not thing]
        return [other for other, near in zip(others, _may_meet(thing, others), strict=True) if near]

    def _mend_walls(self, parts: list[Part]) -> list[Part]:
        """Give each wall the patches that holes and noise have cut off it, or the object would take them in."""
        for wall in sorted(filter(_is_long, parts), key=lambda part: -part.area):
            normals = self.observation.normals[subsample(wall.indices, 500)] @ self.ground.axes
            plane = next(find_planes(subsample(wall.local, 500), normals, most=1, least_points=100), None)
            if wall not in parts or plane is None or abs(plane.normal[2]) > UPRIGHT:
                continue
            near = [part for part, meets in zip(parts, _may_meet(wall, parts), strict=True) if meets]
            patches = [part for part in near if part.area < MINOR_SHARE * wall.area and _is_patch(part, wall, plane)]
            parts = [part for part in parts if part is not wall and part not in patches] + [reduce(or_, patches, wall)]
        return parts

    def _lobes(self, part: Part) -> list[Part]:
        if _is_long(part) and (part.width < LONGEST_GAP or part.length > 2 * WALL_LENGTH):
            return [part]  # a wall's holes would make it many lobes
        lobes = find_lobes(part, self.observation)
        return lobes if self._tint is None else [side for lobe in lobes for side in cut_by_colour(lobe, self._tint)]

    def _gather(self, parts: list[Part]) -> list[Part]:
        """From the smallest up, each part joins the larger one that it meets best, if any will have it."""
        waiting, things = list(parts), []
        while waiting:
            waiting.sort(key=lambda part: -part.area)
            part = waiting.pop()
            hosts = [other for other, near in zip(waiting, _may_meet(part, waiting), strict=True) if near]
            seams = sorted((self.seam(part, host) for host in hosts), key=_closeness)
            joined = next((seam for seam in seams if seam.joins(nearest=seams[0])), None)
            if joined is None:
                things.append(part)
                continue
            host = joined.large if joined.small is part else joined.small
            waiting[waiting.index(host)] = host | part
            # What did not fit any of the pieces may fit the whole.
            again = [thing for thing, near in zip(things, _may_meet(part, things), strict=True) if near]
            things = [thing for thing in things if thing not in again]
            waiting += again
        return things


def _closeness(seam: Seam) -> tuple[float, int]:
    """Sorts seams that touch, the longest first, before those with a gap."""
    return (0, -len(seam.contact)) if seam.touches else (seam.gap, 0)


def _may_meet(part: Part, others: list[Part]) -> Mask:
    """Which of the others have bounding boxes near the part's, seen from above."""
    lower, upper = np.reshape([other.bounds for other in others], (-1, 2, 3)).transpose(1, 0, 2)
    gaps = np.maximum(np.maximum(lower - part.bounds[1], part.bounds[0] - upper), 0)
    return norm(gaps[:, :2]) < LONGEST_GAP


def _is_patch(part: Part, wall: Part, plane: Plane) -> bool:
    """Whether the part lies in the wall, where that is nearest: a wall seen by a depth camera is never quite flat."""
    beside = wall.sample[np.argsort(norm(wall.sample - part.sample.mean(axis=0)))[:50]]
    offsets = plane.distance(part.sample) - np.median(plane.distance(beside))
    return bool(np.mean(np.abs(offsets) < 2 * BAND) > ON_WALL)


def _is_long(part: Part) -> bool:
    lower, upper = part.bounds
    return bool(norm((upper - lower)[:2]) > WALL_LENGTH and part.length > WALL_LENGTH)


def _around(parts: list[Part], seed: Array) -> list[Part]:
    """The parts near the seed, and those that a chain of neighbours leads to. A wall ends a chain."""
    distances = np.array([norm(np.clip(seed, *part.bounds) - seed) for part in parts])
    chosen = distances <= distances.min(initial=np.inf) + NEAR_SEED
    frontier = list(np.flatnonzero(chosen))
    while frontier:
        i = frontier.pop()
        if distances[i] < LONGEST_CHAIN and not _is_long(parts[i]):
            new = _may_meet(parts[i], parts) & ~chosen
            chosen |= new
            frontier += list(np.flatnonzero(new))
    return [part for part, kept in zip(parts, chosen, strict=True) if kept]
