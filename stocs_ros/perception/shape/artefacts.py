"""Seen points that are a sensor's smear, and not the object's surface.

A stereo camera draws a veil from an outline to what lies behind it, and a skirt from an object's foot to the ground.
"""

import numpy as np

from stocs_ros.geometry.arrays import Array, Indices, Mask
from stocs_ros.perception.capture.observation import SEEN_EMPTY, Observation
from stocs_ros.perception.scene.footprint import Footprint
from stocs_ros.perception.scene.ground import Ground
from stocs_ros.perception.scene.reliability import is_reliable

FILLET = 0.012  # m up to which sensors blend an object into its support
CREASED_FOOT = 0.3  # share of the points below that height
SMALLEST_PATCH = 0.02  # share of the object's points
SHARP_NOISE = 0.0012  # m on the support, after smoothing
FEW = 0.1  # share of the object's points


def fillet_height(heights: Array, creases: Mask) -> float:
    """How far up the crease at the object's foot reaches, if there is one."""
    low = heights < min(FILLET, heights.max() / 3)
    in_fillet = low & creases
    return float(np.quantile(heights[in_fillet], 0.9)) if in_fillet.sum() > CREASED_FOOT * low.sum() else 0.0


def is_smeared(observation: Observation, ground: Ground, indices: Indices) -> Mask:
    """Which of the object's points belong to veils and skirts that stick out of it."""
    seen, reliable = ground.local(observation.points[indices]), is_reliable(observation, ground, indices)
    # A veil's far end faces the camera again, as a small patch on its own.
    patches = observation.components(np.isin(np.arange(len(observation.points)), indices[reliable]))
    reliable[reliable] = np.bincount(patches)[patches] > SMALLEST_PATCH * len(seen)
    if reliable.mean() < 0.5:
        return np.zeros(len(seen), bool)
    smeared = ~reliable & (Footprint(seen[reliable]).outside(seen) > SEEN_EMPTY / 2)
    # A few such points from a sharp camera are a true surface, seen at a slant.
    return smeared & (ground.noise > SHARP_NOISE or smeared.mean() > FEW)
