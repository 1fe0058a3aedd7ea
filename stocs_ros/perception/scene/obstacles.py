"""Walls and neighbours, as convex solids that hold what was seen of them and the hidden space they must fill.

A set of points is wrapped in a hull, and divided until no hull takes in the object or space that was seen empty.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from stocs_ros.geometry.arrays import Array, Indices, Mask, norm, unit
from stocs_ros.perception.capture.observation import Observation, format_position
from stocs_ros.perception.capture.raster import Raster
from stocs_ros.perception.clouds import group_by, search_tree, subsample
from stocs_ros.perception.scene.convex import Hull, Obstacle
from stocs_ros.perception.scene.footprint import Footprint
from stocs_ros.perception.scene.free_space import FreeSpace
from stocs_ros.perception.scene.ground import Ground
from stocs_ros.perception.scene.reliability import is_reliable
from stocs_ros.perception.scene.walls import Face, find_faces
from stocs_ros.perception.segmentation.parts import CREASE_WIDTH, LONGEST_GAP, SMALLEST_AREA, TOUCHING

__all__ = ["Obstacle", "find_obstacles", "without_smears"]

# Which points are things.
ABOVE_NOISE = 0.002  # m more than the object's points need: a false obstacle blocks a plan
FRINGE = 3  # pixels around the object's outline, where a camera leaves stray points
DOUBTFUL_WEIGHT = 0.15  # what may be only a sensor's smear must be about seven times as large to be a thing
WELL_SEEN = 6e-4  # m^2 of reliable surface, on at least half of a thing
GROUP_CELL = 0.015  # m; scraps in neighbouring cells are wrapped together
SCRAP = 0.002  # m^2

# What is assumed of hidden space.
DEPTH = (0.015, 0.12)  # m of solid behind a seen surface, at least and at most
FLAT_TOP = 0.1  # share of a thing's points
LEVEL = 0.9  # the upward part of the normal of a flat top
SKIN = 0.002  # m behind a seen point, which is solid whatever else is

# How closely a solid fits.
SLACK = 0.005  # m of seen-empty space that it may take in beside the object's way
NOISE_MULTIPLE = 2.5  # of the ground's noise, if that is more
SLACK_GROWTH = 0.04  # and more with each metre from the way, where the points too are worse
NEAR_WAY = 0.15  # m from the way at which the area that may be taken in has doubled
STRAYS = 0.01  # share of the object's points that may really be a neighbour's
SMALLEST_PIECE = 0.02  # m
FAR_SPLITS = 2  # after which, far from the way, hidden space is given up to save pieces
LARGEST_SURFACE = (0.2, 0.9)  # share of the points, if parting it from the rest is to make headway


class _Patch(NamedTuple):
    """Seen points (N, 3) of the ground's frame, and for each some points (N, K, 3) that are guessed to be solid too.

    `surfaces` (N,) labels the points by the smooth surface that they are on; creases have -1.
    """

    points: Array
    guesses: Array
    surfaces: Indices

    def only(self, kept: Mask) -> _Patch:
        return _Patch(self.points[kept], self.guesses[kept], self.surfaces[kept])


def find_obstacles(
    observation: Observation,
    ground: Ground,
    occupied: Array,
    travel: Array,
    ignored: Mask | None = None,
    lean_on_neighbours: bool = False,
) -> tuple[Obstacle, ...]:
    """Everything that rises above the ground, but for the object.

    Args:
        observation: What the cameras saw.
        ground: The plane that the object stands on.
        occupied: World points on the object's surface. No obstacle holds more than a few strays among them.
        travel: The vector that the object is to move by. The solids fit most closely along that way.
        ignored: The observation's points to leave out.
        lean_on_neighbours: Whether neighbours that were well seen are fixed. Otherwise only walls and shelves are.

    Returns:
        The walls' pieces, then the neighbours'. Whatever is not fixed is `loose`.
    """
    indices, trusted = _obstacle_points(observation, ground, occupied, ignored)
    if not len(indices):
        return ()
    points, normals = ground.local(observation.points[indices]), observation.normals[indices] @ ground.axes
    areas = observation.pixel_sizes[indices] ** 2
    builder = _Builder(observation, ground, occupied, travel)

    obstacles, rest = [], np.ones(len(indices), bool)
    for face in find_faces(points, normals, areas, observation, ground):
        kind = "neighbour" if not face.fixed else "wall" if face.is_upright else "shelf"
        front, guesses = builder.behind_face(face, points[subsample(face.members, 1000)])
        patch = _Patch(front, guesses, np.full(len(front), -1))
        slabs = builder.solids(patch, kind, not (face.fixed or lean_on_neighbours), face.band)
        # A flat face is better known than the object's outline, so it does not give way to a few strays.
        obstacles += [slab.clear_of(occupied) if builder.is_cut_into(slab) else slab for slab in slabs]
        rest[face.members] = False
        trusted &= ~_is_roughness(face, points)

    remaining, surfaces = np.flatnonzero(rest), _surfaces(observation, indices)
    for group in _things(observation, indices[rest], points[rest], areas[rest], trusted[rest]):
        members = remaining[group]
        well_seen = trusted[members].mean() > 0.5 and areas[members] @ trusted[members] > WELL_SEEN
        sample = subsample(members, 800)
        patch = _Patch(points[sample], builder.behind_thing(points[sample], normals[sample]), surfaces[sample])
        pieces = builder.solids(patch, "neighbour", not (lean_on_neighbours and well_seen))
        obstacles += [piece.clear_of(occupied) for piece in pieces]
    return tuple(obstacles)


def without_smears(obstacles: tuple[Obstacle, ...], observation: Observation, guessed: Array) -> tuple[Obstacle, ...]:
    """Less the scraps that cling to the `guessed` points of the object's back. They are the far ends of its veils."""
    pixel_area, smears = float(np.median(observation.pixel_sizes)) ** 2, set()
    for name in {obstacle.name for obstacle in obstacles if obstacle.loose and obstacle.may_reach(guessed, TOUCHING)}:
        seen = np.vstack([piece.seen for piece in obstacles if piece.name == name])
        if len(seen) * pixel_area < WELL_SEEN:
            distances, _ = search_tree(guessed).query(seen)
            if distances.min() < TOUCHING and distances.max() < LONGEST_GAP:
                smears.add(name)
    return tuple(obstacle for obstacle in obstacles if obstacle.name not in smears)


def _obstacle_points(
    observation: Observation, ground: Ground, occupied: Array, ignored: Mask | None
) -> tuple[Indices, Mask]:
    """The indices of the raised points that are not the object's, and which of them can be trusted."""
    local, body = ground.local(observation.points), ground.local(occupied)
    raised = local[:, 2] > ground.tolerance(local) + ABOVE_NOISE
    if ignored is not None:
        raised &= ~ignored
    indices = np.flatnonzero(raised)
    points, creased = local[indices], observation.creases[indices]

    near = norm(np.clip(points, body.min(axis=0), body.max(axis=0)) - points) < CREASE_WIDTH
    apart = np.full(len(indices), np.inf)
    apart[near], _ = search_tree(body).query(points[near], distance_upper_bound=CREASE_WIDTH)
    in_fringe = observation.at_points([_fringe(view.raster, occupied) for view in observation.views])[indices]
    reliable = is_reliable(observation, ground, indices)
    kept = (apart > np.where(creased, 2 * TOUCHING, TOUCHING)) & (reliable | ~in_fringe)
    return indices[kept], (reliable & ~in_fringe)[kept]


def _fringe(raster: Raster, occupied: Array) -> Mask:
    """The pixels that show the object, or lie next to them."""
    shown = np.zeros(raster.shape, bool)
    shown.flat[raster.locate(occupied)[0]] = True
    return ndimage.maximum_filter(shown, 2 * FRINGE + 1).ravel()


def _is_roughness(face: Face, points: Array) -> Mask:
    """Which points are so near a face that they may be its noise."""
    own = points[face.members]
    beside = ((points > own.min(axis=0) - 2 * face.band) & (points < own.max(axis=0) + 2 * face.band)).all(axis=1)
    return beside & (np.abs(face.plane.distance(points)) < 2 * face.band)


def _surfaces(observation: Observation, indices: Indices) -> Indices:
    """For each of the points, a label for its smooth surface, or -1 in a crease."""
    smooth = np.zeros(len(observation.points), bool)
    smooth[indices] = ~observation.creases[indices]
    labels = np.full(len(smooth), -1)
    labels[smooth] = observation.components(smooth)
    return labels[indices]


def _things(observation: Observation, indices: Indices, points: Array, areas: Array, trusted: Mask) -> list[Indices]:
    """Positions in `indices` for each connected surface that is more than noise. Scraps that adjoin are one set."""
    among = np.zeros(len(observation.points), bool)
    among[indices] = True
    labels = observation.components(among)
    evidence = np.bincount(labels, areas * np.where(trusted, 1, DOUBTFUL_WEIGHT))[labels]
    real = evidence >= SMALLEST_AREA
    scraps = real & (np.bincount(labels, areas)[labels] < SCRAP)
    if scraps.any():
        cells = tuple(((points[scraps] - points[scraps].min(axis=0)) / GROUP_CELL).astype(int).T)
        grid = np.zeros([axis.max() + 1 for axis in cells[:2]], bool)
        grid[cells[:2]] = True
        clusters, _ = ndimage.label(grid, np.ones((3, 3)))
        labels[scraps] = labels.max() + clusters[cells[:2]]
    return [np.flatnonzero(real)[group] for group in group_by(labels[real])]


class _Builder:
    """Guesses the hidden space that things fill, and wraps them in solids. It works in the ground's frame."""

    def __init__(self, observation: Observation, ground: Ground, occupied: Array, travel: Array) -> None:
        self.observation, self.ground, self.free_space = observation, ground, FreeSpace(observation)
        self.body = subsample(occupied, 600)
        local = ground.local(self.body)
        self.footprint, self.top = Footprint(local), local[:, 2].max()
        corners = self.footprint.corners
        self.way = Footprint(np.vstack([corners, corners + (travel @ ground.axes)[:2]]))
        self.eye = ground.local(observation.views[0].raster.eye)

    def behind_face(self, face: Face, points: Array) -> tuple[Array, Array]:
        """The front of a slab, and the guesses that make the rest of it, down to the ground where that is hidden."""
        front = face.flatten(points)
        back = front - np.maximum(face.thickness + face.plane.distance(front), 0)[:, None] * face.plane.normal
        if not face.is_upright:
            return front, back[:, None]
        downhill = np.array([0, 0, 1]) - face.plane.normal[2] * face.plane.normal
        drop = front[:, 2:] / downhill[2] * downhill
        # Tested on the back, since noise puts half of the front in empty space.
        stands = (self._may_be_solid(back - 0.5 * drop) & self._may_be_solid(back - 0.9 * drop))[:, None]
        return front, np.stack([back, front - stands * drop, back - stands * drop], axis=1)

    def behind_thing(self, points: Array, normals: Array) -> Array:
        """For each point, one behind it and one on the ground below each of the two, as far as those are hidden."""
        behind = points + SKIN * unit(points - self.eye)
        depths = self._depths(points, normals)
        for share in 0.25, 0.5, 1.0:
            moved = points + share * depths
            behind = np.where(self._may_be_solid(moved)[:, None], moved, behind)
        guesses, is_roof = [behind], self._is_roof(points)
        for start in points, behind:
            foot = start * [1, 1, 0]
            above_foot = foot + [0, 0, self.ground.threshold]
            stands = ~is_roof & self._may_be_solid(above_foot) & self._may_be_solid((above_foot + start) / 2)
            guesses.append(np.where(stands[:, None], foot, start))
        return np.stack(guesses, axis=1)

    def solids(self, patch: _Patch, kind: str, loose: bool, least_slack: float = 0.0) -> list[Obstacle]:
        middle = self.ground.world((patch.points.min(axis=0) + patch.points.max(axis=0)) / 2)
        name = f"the {kind} at {format_position(middle)}"
        pieces = self._pieces(patch, max(least_slack, SLACK, NOISE_MULTIPLE * self.ground.noise))
        return [Obstacle(hull.mesh(), self.ground.world(seen), name=name, loose=loose) for hull, seen in pieces]

    def is_cut_into(self, obstacle: Obstacle) -> bool:
        return obstacle.may_reach(self.body, 0) and bool(np.mean(obstacle.distance(self.body) < 0) > STRAYS)

    def _pieces(self, patch: _Patch, slack: float, splits: int = 0) -> Iterator[tuple[Hull, Array]]:
        """Hulls in the world frame, each with its seen points."""
        hull = self._hull(patch)
        away = max(float(self.way.outside(subsample(patch.points, 100)).min()), 0)
        area, trespass = self.free_space.trespass(hull, slack + SLACK_GROWTH * away)
        if away < DEPTH[1]:
            inside = self.body[hull.depth(self.body) > 1.5 * SLACK]
            area, trespass = (np.inf, inside) if len(inside) > STRAYS * len(self.body) else (area, trespass)
        if area < SMALLEST_AREA * (1 + away / NEAR_WAY) ** 2:
            yield hull.around(self.ground.world(patch.points)), patch.points
        elif away > NEAR_WAY and splits >= FAR_SPLITS and patch.guesses.shape[1] > 1:
            yield from self._pieces(self._skin(patch), slack, splits)
        elif np.ptp(patch.points, axis=0).max() > SMALLEST_PIECE:
            first = _largest_surface(patch)
            if first is None:
                first = _divide(patch.points, self.ground.local(trespass))
            yield from self._pieces(patch.only(first), slack, splits + 1)
            yield from self._pieces(patch.only(~first), slack, splits + 1)
        else:
            yield self._hull(self._skin(patch)), patch.points

    def _hull(self, patch: _Patch) -> Hull:
        return Hull(self.ground.world(np.vstack([patch.points, patch.guesses.reshape(-1, 3)])))

    def _skin(self, patch: _Patch) -> _Patch:
        """The patch with nothing guessed but a thin layer behind it."""
        behind = patch.points + SKIN * unit(patch.points - self.eye)
        return patch._replace(guesses=behind[:, None])

    def _depths(self, points: Array, normals: Array) -> Array:
        """For the points of one thing, the level vectors that lead to where its back may be."""
        away = unit((points.mean(axis=0) - self.eye) * [1, 1, 0])
        depth, width = points @ away, np.ptp(points[:, :2] @ [away[1], -away[0]])
        # A flat top shows where a thing ends. Anything else may be as deep as it is wide.
        if np.mean(normals[:, 2] > LEVEL) > FLAT_TOP:
            return np.tile(DEPTH[0] / 2 * away, (len(points), 1))
        back = max(depth.max(), depth.min() + min(width, DEPTH[1]))
        return np.clip(back - depth, *DEPTH)[:, None] * away

    def _is_roof(self, points: Array) -> Mask:
        """Which points are level with a part of their thing that reaches over the object, as the next shelf does."""
        over = points[(points[:, 2] > self.top) & (self.footprint.outside(points) < 0)]
        return (np.abs(points[:, 2] - over[:, 2:]) < GROUP_CELL).any(axis=0)

    def _may_be_solid(self, local: Array) -> Mask:
        clear_of_object = (self.footprint.outside(local) > 0) | (local[:, 2] > self.top)
        return clear_of_object & ~self.observation.is_empty(self.ground.world(local))


def _largest_surface(patch: _Patch) -> Mask | None:
    """The largest smooth surface with the creases nearest to it, if there are others. Creases part things best."""
    smooth = patch.surfaces >= 0
    counts = np.bincount(patch.surfaces[smooth], minlength=1)
    if not LARGEST_SURFACE[0] * smooth.sum() < counts.max() < LARGEST_SURFACE[1] * smooth.sum():
        return None
    first = patch.surfaces == counts.argmax()
    _, nearest = search_tree(patch.points[smooth]).query(patch.points[~smooth])
    first[~smooth] = first[smooth][nearest]
    return first


def _divide(points: Array, trespass: Array) -> Mask:
    """One side of a cut through the middle of the `trespass`: of several, that which leaves the least boxes."""
    centred = points - points.mean(axis=0)
    _, axes = np.linalg.eigh(centred.T @ centred)
    along, places = points @ axes, trespass @ axes
    cuts = []
    for axis in range(3):
        low, high = along[:, axis].min(), along[:, axis].max()
        margin = (high - low) / 5  # so that every cut makes headway
        first = along[:, axis] < np.clip(np.median(places[:, axis]), low + margin, high - margin)
        if first.any() and not first.all():
            cuts.append((_box_volume(points[first]) + _box_volume(points[~first]), axis, first))
    return min(cuts)[2]


def _box_volume(points: Array) -> float:
    """Of the box along the points' principal axes, padded so that flat sets differ too."""
    centred = points - points.mean(axis=0)
    _, axes = np.linalg.eigh(centred.T @ centred)
    return float(np.prod(np.ptp(axes.T @ centred.T, axis=1) + SLACK))
