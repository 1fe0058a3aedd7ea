"""Masks that tell several things apart, as an instance segmentation gives them."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from stocs_ros.geometry.arrays import Array, norm
from stocs_ros.model.capture import Capture, ObjectMask

SOLID_SHARE = 0.3  # of a label's pixels have only that label around them; a value in a soft edge has next to none
MOSTLY_LABELS = 0.9  # share of the marked pixels
MOST_LABELS = 65_535
SUPPORT_SPREAD, SUPPORT_HANDICAP = 0.15, 0.04  # m; a label that spreads so widely is likely the table or a wall
STRAIGHT_WEIGHT = 0.1  # of the plain distance, which decides between things that stand on each other


def as_mask(channels: NDArray[Any]) -> ObjectMask:
    """An image (height, width, C) that is positive on things: their labels from 1 on if it has several, else a mask."""
    marked = np.any(channels > 0, axis=-1)
    if channels.dtype == bool or not marked.any():
        return marked
    codes = channels[marked].astype(float) @ 65_536.0 ** np.arange(channels.shape[-1])
    labels = np.zeros(marked.shape, int)
    labels[marked] = 1 + np.unique(codes, return_inverse=True)[1]
    inner = ndimage.minimum_filter(labels, 3) == ndimage.maximum_filter(labels, 3)
    sizes = np.bincount(labels[marked])
    solid = np.bincount(labels[marked], inner[marked]) > SOLID_SHARE * sizes
    are_labels = solid.sum() > 1 and sizes[solid].sum() > MOSTLY_LABELS * sizes.sum() and len(sizes) <= MOST_LABELS
    return labels.astype(np.uint16) if are_labels else marked


def mask_pixels(mask: ObjectMask) -> NDArray[Any]:
    """The image of which `as_mask` makes the same again: 8 bits for a plain mask, and 16 for labels."""
    return mask if mask.dtype == np.uint16 else np.where(mask, 255, 0).astype(np.uint8)


def with_one_instance(capture: Capture, position: Array) -> Capture:
    """The capture, with only that label in its mask which is at the world `position`: in, on or under what is seen."""
    if capture.mask is None or capture.mask.dtype == bool:
        return capture
    marked = (capture.mask != 0) & np.isfinite(capture.points).all(axis=-1)
    labels, offsets = capture.mask[marked], position - capture.camera.apply(capture.points[marked])
    if not len(labels):
        return replace(capture, mask=marked)
    names = np.unique(labels)
    from_column = norm(np.maximum(offsets, [-np.inf, -np.inf, 0]))
    away = ndimage.minimum(from_column + STRAIGHT_WEIGHT * norm(offsets), labels, names)
    spread = np.array([norm(offsets[labels == name, :2].std(axis=0)) for name in names])
    return replace(capture, mask=capture.mask == names[np.argmin(away + SUPPORT_HANDICAP * (spread > SUPPORT_SPREAD))])
