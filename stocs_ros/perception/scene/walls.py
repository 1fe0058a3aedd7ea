"""Large flat faces: walls, the sides of bins, and shelves. Points are in the ground's frame."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from stocs_ros.geometry.arrays import Array, Indices, Mask, cross, perpendicular, unit
from stocs_ros.geometry.solids import Plane
from stocs_ros.perception.capture.observation import Observation
from stocs_ros.perception.clouds import group_by, subsample
from stocs_ros.perception.scene.footprint import Footprint
from stocs_ros.perception.scene.ground import Ground
from stocs_ros.perception.scene.planes import ALIGNED, BAND, find_planes, refine_plane
from stocs_ros.perception.segmentation.parts import WALL_LENGTH

MOST_PLANES = 8
FEWEST_INLIERS = 25  # of the sample that is searched
NOISE_MULTIPLE = 3  # standard deviations, within which a point is on the face
CELL = 0.015  # m, of the grid on which a face's extent is found
SHORTEST = 0.18  # m; a shorter face is not worth a slab of its own
SMALLEST_AREA = 0.001  # m^2 seen
FLAT = np.cos(np.radians(12))  # the normals of a row of round things spread wider
MOST_OPEN = 0.15  # of a face's seen area, that may be seen through within its outline
SHELF_WIDTH = 0.15  # m; a level face that is narrower is the top of something
UPRIGHT = 0.5  # the upward part of a wall's normal, at most
CORNER_GAP = 0.05  # m between two walls that meet
CORNER_STEP = 0.03  # m between their tops
BEHIND = 0.03  # m behind a face within which points are its rim or its ribs
THICKNESSES = (0.02, 0.01, 0.005, 0.002)  # m; the first that no camera saw through is taken
SEEN_THROUGH = 0.1  # share of a back that noise may put in empty space


@dataclass(frozen=True, eq=False)
class Face:
    """A flat face among some points.

    Attributes:
        plane: Through the middle of its noise, facing the camera.
        members: The indices of the points that are on it, or just behind it.
        band: How far from the plane its noise reaches, in metres.
        thickness: Of the solid behind it, in metres.
        fixed: Whether it is a wall or a shelf, and not the side of something that may be loose.
    """

    plane: Plane
    members: Indices
    band: float
    thickness: float
    fixed: bool

    @property
    def is_upright(self) -> bool:
        return bool(abs(self.plane.normal[2]) < UPRIGHT)

    def flatten(self, points: Array) -> Array:
        """Its points moved onto the plane, so that the object can slide along it. Those well behind stay."""
        ahead = self.plane.distance(points)
        return points - np.where(ahead > -self.band, ahead, 0)[:, None] * self.plane.normal


def find_faces(points: Array, normals: Array, areas: Array, observation: Observation, ground: Ground) -> list[Face]:
    """The faces among `points` that are fixed, and those that go on behind something, as a low rail may."""
    faces, bridged = [], []
    free = np.ones(len(points), bool)
    few, many = (subsample(np.arange(len(points)), count) for count in (700, 4000))
    # A wall is farther off than the object, or seen at more of a slant, so it is at least as rough as the ground.
    search_band = max(BAND, 2 * ground.noise)
    planes = find_planes(points[few], normals[few], MOST_PLANES, FEWEST_INLIERS, search_band)
    for rough in sorted(planes, key=lambda plane: abs(plane.normal[2]) > UPRIGHT):  # or a wall's top is a shelf
        plane, noise = refine_plane(rough, points[many], normals[many])
        band = max(1.5 * search_band, NOISE_MULTIPLE * noise)
        for members, has_gap in _extents(plane, band, points, normals, free, observation, ground):
            sample = subsample(members, 400)
            width, length = np.sort(Footprint(points[sample]).rectangle.size)
            alignment = normals[sample] @ plane.normal
            flat = np.quantile(alignment, 0.75) > FLAT  # the rest may be its rim
            wide = abs(plane.normal[2]) < UPRIGHT or width > SHELF_WIDTH
            if wide and length > (SHORTEST if flat else WALL_LENGTH) and areas[members].sum() > SMALLEST_AREA:
                own_plane, _ = refine_plane(plane, points[sample], normals[sample])
                thickness = _thickness(own_plane, points[sample], observation, ground)
                faces.append(Face(own_plane, members, band, thickness, bool(length > WALL_LENGTH)))
                bridged.append(has_gap)
                free[members] = False
    faces = [replace(face, fixed=face.fixed or any(_meet(face, other, points) for other in faces)) for face in faces]
    return [face for face, has_gap in zip(faces, bridged, strict=True) if face.fixed or (has_gap and face.is_upright)]


def _extents(
    plane: Plane, band: float, points: Array, normals: Array, free: Mask, observation: Observation, ground: Ground
) -> Iterator[tuple[Indices, bool]]:
    """Each stretch of the plane that no camera saw through: its points, and whether some of it is hidden."""
    ahead = plane.distance(points)
    near = np.flatnonzero(free & (ahead < band) & (ahead > -BEHIND))
    on_it = (ahead[near] > -band) & (normals[near] @ plane.normal > ALIGNED)
    if on_it.sum() < FEWEST_INLIERS:
        return
    upright = abs(plane.normal[2]) < UPRIGHT
    level = unit(cross(plane.normal, np.array([0.0, 0, 1]))) if upright else perpendicular(plane.normal)
    axes = np.array([level, cross(level, plane.normal)])
    places = (points[near] - plane.position) @ axes.T
    origin = places.min(axis=0)
    cells = ((places - origin) / CELL).astype(int)
    seen = np.zeros(cells.max(axis=0) + 1, bool)
    seen[tuple(cells[on_it].T)] = True

    centres = origin + CELL * (np.moveaxis(np.indices(seen.shape), 0, -1) + 0.5)
    clearance = observation.clearance(ground.world(plane.position + centres @ axes))
    # Something in front hides the face, and the face is seen at both ends of that level line.
    between = np.logical_or.accumulate(seen, axis=0) & np.logical_or.accumulate(seen[::-1], axis=0)[::-1]
    hidden = between & (clearance < -band)
    stretches, _ = ndimage.label(ndimage.binary_dilation(seen | hidden) & ~(clearance > band) | seen, np.ones((3, 3)))
    stretch_of_point = (stretches * ndimage.maximum_filter(seen, 3))[tuple(cells.T)]
    for group in group_by(stretch_of_point):
        label = stretch_of_point[group[0]]
        if not label or on_it[group].sum() < FEWEST_INLIERS:
            continue
        own = seen & (stretches == label)
        # The tops or the fronts of several things may lie in one plane, but a camera sees between them.
        within = Footprint(centres[own]).outside(centres) < CELL / 4
        if np.sum(within & ~seen & (clearance > band)) < MOST_OPEN * own.sum():
            yield near[group], bool(np.sum(hidden & within & ~seen) > MOST_OPEN * own.sum())


def _thickness(plane: Plane, points: Array, observation: Observation, ground: Ground) -> float:
    on_plane = points - plane.distance(points)[:, None] * plane.normal
    for thickness in THICKNESSES:
        if observation.is_empty(ground.world(on_plane - thickness * plane.normal)).mean() < SEEN_THROUGH:
            break
    return thickness


def _meet(first: Face, second: Face, points: Array) -> bool:
    """Whether two upright faces make the inside corner of a bin: equally high, and each in front of the other."""
    if not (first.is_upright and second.is_upright) or abs(first.plane.normal @ second.plane.normal) > UPRIGHT:
        return False
    ours, theirs = (points[subsample(face.members, 300)] for face in (first, second))
    in_front = [first.plane.distance(theirs), second.plane.distance(ours)]
    concave = all(abs(distances.min()) < CORNER_GAP < distances.mean() for distances in in_front)
    return concave and bool(abs(ours[:, 2].max() - theirs[:, 2].max()) < CORNER_STEP)
