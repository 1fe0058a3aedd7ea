"""The space that the cameras saw through, as rays that no solid may cross."""

import numpy as np
from scipy import ndimage

from stocs_ros.geometry.arrays import Array
from stocs_ros.perception.capture.observation import Observation
from stocs_ros.perception.capture.raster import project
from stocs_ros.perception.capture.view import View
from stocs_ros.perception.scene.convex import Hull

WINDOW = 5  # pixels; a ray ends at the nearest surface this near to it, since an outline is ragged
MOST_RAYS = 500  # for one hull and one view


class FreeSpace:
    """Tests convex hulls against an observation's rays."""

    def __init__(self, observation: Observation) -> None:
        self._views = [(view, _free_ranges(view)) for view in observation.views]

    def trespass(self, hull: Hull, slack: float) -> tuple[float, Array]:
        """Where a hull lies more than `slack` metres in front of what was seen: the area (m^2), and some points."""
        area, places = 0.0, [np.zeros((0, 3))]
        for view, free_ranges in self._views:
            pixels, stride = _pixels_over(view, hull.corners)
            pixels = pixels[np.isfinite(view.ranges[pixels])]
            rays = view.offsets[:, pixels] / view.ranges[pixels]
            entry, leave = _crossing(hull, view.raster.eye, rays)
            crossed = (entry < leave) & (entry < free_ranges[pixels] - slack)
            area += float(np.sum((stride * view.raster.pitch * entry[crossed]) ** 2))
            places.append(view.raster.eye + (rays[:, crossed] * entry[crossed]).T)
        return area, np.vstack(places)


def _free_ranges(view: View) -> Array:
    ranges = np.nan_to_num(view.ranges, nan=np.inf).reshape(view.raster.shape)
    return ndimage.minimum_filter(ranges, WINDOW).ravel()


def _pixels_over(view: View, corners: Array) -> tuple[Array, int]:
    """An even sample of the pixels in the corners' bounding box in the picture, and its stride."""
    raster = view.raster
    angles, _ = project(raster.axes @ (corners - raster.eye).T)
    places = (angles.T - raster.corner) / raster.pitch
    first, last = (np.clip(limit, 0, raster.shape).astype(int) for limit in (places.min(0), places.max(0) + 1))
    stride = 1 + int(np.sqrt(np.prod(last - first) / MOST_RAYS))
    rows, columns = (np.arange(first[i] + stride // 2, last[i], stride) for i in (0, 1))
    return (rows[:, None] * raster.shape[1] + columns).ravel(), stride


def _crossing(hull: Hull, eye: Array, rays: Array) -> tuple[Array, Array]:
    """The ranges at which unit `rays` (3, N) from `eye` enter and leave the hull. A miss leaves before it enters."""
    rates = hull.normals.astype(np.float32) @ rays
    room = (hull.offsets - hull.normals @ eye).astype(np.float32)
    with np.errstate(divide="ignore", invalid="ignore"):
        at_plane = room[:, None] / rates
    return np.where(rates < 0, at_plane, 0).max(axis=0), np.where(rates >= 0, at_plane, np.inf).min(axis=0)
