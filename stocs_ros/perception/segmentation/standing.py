"""Whether a plane is a thing's support. The top of a neighbour, or of the thing itself, is a plane too."""

import numpy as np

from stocs_ros.geometry.arrays import Array, Indices, Mask, norm
from stocs_ros.perception.capture.observation import Observation
from stocs_ros.perception.clouds import subsample
from stocs_ros.perception.scene.footprint import Footprint, directions
from stocs_ros.perception.scene.ground import DROP, Ground, ground_evidence
from stocs_ros.perception.scene.planes import BAND
from stocs_ros.perception.scene.walls import SHELF_WIDTH
from stocs_ros.perception.segmentation.parts import CREASE_WIDTH, LONGEST_GAP, TOUCHING, WALL_LENGTH, Part
from stocs_ros.perception.segmentation.seams import SMALLEST_BODY

LEVEL = 0.9  # cosine between the normals of a ground and of a point on it
LEAST_AROUND = 0.2  # share of a support that lies outside the outline of what stands on it
FEWEST_BESIDE = 20  # points
FOOT_RING = 0.015  # m around a thing's foot, where its support is looked for
STRAY_SHARE = 0.1  # of any sample, which may be noise
BELOW_SHARE = 0.02  # of a thing's points that, under a plane, show that it goes on down
RIGHT_UNDER = 0.05  # m from the start


def stands_on(ground: Ground, thing: Part, observation: Observation) -> bool:
    """Whether the ground goes on around the thing's foot."""
    flat = subsample(_points_on(ground, observation), 2000)
    outside = thing.footprint.outside(flat)
    if np.sum(outside > TOUCHING) <= LEAST_AROUND * len(flat):
        return False
    # Where it overhangs the near edge, the plane is missing at its seen foot but goes on to either side.
    beside = flat[outside < 2 * LONGEST_GAP]
    if len(beside) > FEWEST_BESIDE and Footprint(beside).outside(thing.footprint.rectangle.centre) < -TOUCHING:
        return True
    foot = subsample(thing.lowest, 200) * [1, 1, 0]
    seen_under_foot = observation.clearance(ground.world(foot - [0, 0, DROP])) > -ground.threshold
    if seen_under_foot.mean() > 0.5:
        return False
    ring = foot[:, None] + np.column_stack([FOOT_RING * directions(8), np.zeros(8)])
    seen, passed, _ = ground_evidence(observation, ground, ring)
    return bool(passed.sum() <= 2 * seen.sum() + STRAY_SHARE * seen.size)


def stands_lower(ground: Ground, upper: Part, lower: Part, observation: Observation) -> bool:
    """Whether `ground` is only the top of the neighbours of `upper`, and `lower` is that thing on its true support."""
    if np.isin(upper.indices, lower.indices).mean() < 0.5:
        return False
    if upper.area < SMALLEST_BODY and upper.top < CREASE_WIDTH:
        return True  # a lip or a knob on the top of `lower`
    flat, own_flat = _points_on(ground, observation), _points_on(ground, observation, lower.indices)
    # If `lower` has much of this plane around the thing, it is the thing together with its stand.
    ledge = np.sum(upper.footprint.outside(own_flat) > 2 * TOUCHING)
    if ledge > min(STRAY_SHARE * len(lower.indices), 0.5 * len(flat)):
        return False
    heights = ground.local(observation.points[lower.indices])[:, 2]
    goes_through = np.mean(heights < -ground.threshold) > BELOW_SHARE
    beside_plane = Footprint(subsample(flat, 500)).outside(upper.footprint.rectangle.centre) > 0
    return bool(goes_through or beside_plane)


def is_bare(ground: Ground, observation: Observation) -> bool:
    """Whether this is a wide surface that lies right under the start, so that nothing lower can matter."""
    local = ground.local(observation.points)
    on_it = _lies_on(local, observation.normals, ground)
    flat = local[on_it]
    if norm(flat).min(initial=np.inf) > RIGHT_UNDER:
        return False
    # The tops of several things may lie in one plane.
    patches = observation.components(on_it)
    under_start = flat[patches == patches[norm(flat).argmin()]]
    width, length = np.sort(Footprint(subsample(under_start, 500)).rectangle.size)
    return bool(length > WALL_LENGTH and width > SHELF_WIDTH)


def _points_on(ground: Ground, observation: Observation, among: Indices | slice = slice(None)) -> Array:
    """The seen points of the ground, in its frame."""
    local = ground.local(observation.points[among])
    return local[_lies_on(local, observation.normals[among], ground)]


def _lies_on(local: Array, normals: Array, ground: Ground) -> Mask:
    return (np.abs(local[:, 2]) < BAND) & (normals @ ground.normal > LEVEL)
