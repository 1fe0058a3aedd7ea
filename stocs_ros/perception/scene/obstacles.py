"""Walls and neighbours, as convex solids that hold what was seen of them and the hidden space they must fill."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import product

import numpy as np
from scipy import ndimage
from scipy.spatial import HalfspaceIntersection, QhullError

from stocs_ros.geometry.arrays import Array, Indices, Mask, norm, unit
from stocs_ros.geometry.mesh import Mesh
from stocs_ros.geometry.solids import Plane, Solid
from stocs_ros.perception.capture.observation import Observation, format_position
from stocs_ros.perception.clouds import search_tree, subsample
from stocs_ros.perception.scene.footprint import Footprint, directions
from stocs_ros.perception.scene.ground import Ground
from stocs_ros.perception.scene.planes import BAND, find_planes, refine_plane
from stocs_ros.perception.scene.reliability import is_reliable
from stocs_ros.perception.segmentation.parts import CREASE_WIDTH, SMALLEST_AREA, TOUCHING, WALL_LENGTH

GROUP_CELL = 0.015
THICKNESS = (0.015, 0.12)  # m of solid assumed behind a seen surface
SLACK = 0.005  # m of seen-empty space that a solid beside the object's way may take in
SLACK_GROWTH = 0.15  # and more with each metre from it
SMALLEST_FACE = 0.001  # m^2
FACES_WITHIN = 0.15  # m of the object's way
MOST_SPLITS = 6
SMEAR_WEIGHT = 0.2  # what may be only a sensor's smear must be five times as large to be a thing
SIDES = np.vstack(
    [unit(np.column_stack([directions(16), np.full(16, rise)])) for rise in (0, 1, -1)] + [[0, 0, 1], [0, 0, -1]]
)


@dataclass(frozen=True, eq=False)
class Obstacle(Solid):
    """The space behind all of some planes: `normals @ p <= offsets`.

    It was built around the world points `seen`, and `filling` is a sample of points spread through it.
    """

    normals: Array
    offsets: Array
    seen: Array
    filling: Array

    def distance(self, points: Array) -> Array:
        return (self.normals @ points.T - self.offsets[:, None]).max(axis=0)

    def probe(self, points: Array) -> tuple[Array, Array]:
        beyond = points @ self.normals.T - self.offsets
        face = beyond.argmax(axis=1)
        return beyond[np.arange(len(points)), face], self.normals[face]

    def surface(self, lower: Array, upper: Array) -> Mesh | Array:
        core, room = self._core()
        try:
            corners = HalfspaceIntersection(np.column_stack([self.normals, -room]), np.zeros(3)).intersections
        except QhullError:  # a sliver
            return self.seen
        return Mesh.hull(corners + core)

    def skin(self, spacing: float) -> Array:
        """Points roughly `spacing` apart all over the surface, found along rays from the inside."""
        core, room = self._core()
        if room.min() <= 0:
            return np.zeros((0, 3))
        variances, axes = np.linalg.eigh(np.cov(self.filling.T))
        lengths = 5 * np.sqrt(np.abs(variances)) + spacing
        count = min(int(2 * lengths @ np.roll(lengths, 1) / spacing**2), 5000)
        rise, turn = np.linspace(-1, 1, count), np.arange(count) * np.pi * (3 - np.sqrt(5))
        across = np.sqrt(1 - rise**2)
        rays = (axes * lengths) @ np.array([rise, across * np.cos(turn), across * np.sin(turn)])
        return core + (rays / (self.normals / room[:, None] @ rays).max(axis=0)).T

    def _core(self) -> tuple[Array, Array]:
        """A point deep inside, and its distance from each plane."""
        core = self.filling[self.distance(self.filling).argmin()]
        return core, self.offsets - self.normals @ core

    def clear_of(self, points: Array) -> Obstacle:
        """This solid, with one face drawn back by as little as leaves `points` outside."""
        middle = points.mean(axis=0, keepdims=True)
        if self.distance(middle)[0] > norm(points - middle).max():
            return self
        inside = points[self.distance(points) < 0]
        depths = (self.offsets - inside @ self.normals.T).max(axis=0, initial=0)
        return replace(self, offsets=self.offsets - depths * (np.arange(len(depths)) == depths.argmin()))


def find_obstacles(
    observation: Observation, ground: Ground, occupied: Array, travel: Array, ignored: Mask | None = None
) -> tuple[Obstacle, ...]:
    """Everything that rises above the ground, but for the object and the observation's `ignored` points.

    `occupied` are world points on the object's surface, and no obstacle holds any of them. The solids fit most
    closely along the object's way, which is to move by the vector `travel`.
    """
    local, inner = ground.local(observation.points), ground.local(occupied)
    raised = local[:, 2] > ground.tolerance(local) + 0.002
    if ignored is not None:
        raised &= ~ignored
    near = np.flatnonzero(raised)
    near = near[(norm(np.clip(local[near], inner.min(axis=0), inner.max(axis=0)) - local[near]) < CREASE_WIDTH)]
    apart = search_tree(inner).query(local[near], distance_upper_bound=CREASE_WIDTH)[0]
    raised[near] = apart > np.where(observation.creases[near], 2 * TOUCHING, TOUCHING)
    indices, things = np.flatnonzero(raised), observation.components(raised)
    areas = observation.pixel_sizes[indices] ** 2 * np.where(is_reliable(observation, ground, indices), 1, SMEAR_WEIGHT)
    real = np.bincount(things, areas)[things] >= SMALLEST_AREA
    if not real.any():
        return ()
    indices = indices[real]
    builder = _Builder(observation, ground, subsample(inner, 1000), travel @ ground.axes, indices, things[real])
    obstacles = []
    for members in builder.groups():
        name = _name(observation, subsample(indices[members], 500))
        obstacles += [replace(piece, name=name).clear_of(occupied) for piece in builder.pieces(members)]
    return tuple(obstacles)


def _sets(labels: Indices) -> list[Indices]:
    return [np.flatnonzero(labels == label) for label in np.unique(labels)]


def _name(observation: Observation, indices: Indices) -> str:
    points, normals = observation.points[indices], observation.normals[indices]
    low, high = points.min(axis=0), points.max(axis=0)
    is_wall = norm((high - low)[:2]) > WALL_LENGTH and norm(normals[:, :2].mean(axis=0)) > 0.6
    return f"the {'wall' if is_wall else 'neighbour'} at {format_position((low + high) / 2)}"


class _Builder:
    """Wraps sets of obstacle points in convex solids, dividing a set until its solid fits. In the ground's frame."""

    def __init__(
        self, observation: Observation, ground: Ground, body: Array, travel: Array, indices: Indices, things: Indices
    ) -> None:
        self.observation, self.ground, self.body, self.things = observation, ground, body, things
        self.footprint, self.top = Footprint(body), body[:, 2].max()
        self.way = Footprint(np.vstack([self.footprint.corners, self.footprint.corners + travel[:2]]))
        self.points = ground.local(observation.points[indices])
        self.normals = observation.normals[indices] @ ground.axes
        self.areas = observation.pixel_sizes[indices] ** 2
        self.eye = ground.local(observation.views[0].raster.eye)
        guessed = [subsample(members, 600) for members in _sets(things)]
        self.guesses = self._guess(np.concatenate(guessed), np.vstack([self._depths(rows) for rows in guessed]))
        self.guess_of = np.full(len(indices), -1)
        self.guess_of[np.concatenate(guessed)] = np.arange(len(self.guesses))

    def _depths(self, members: Indices) -> Array:
        """For some points of one thing, the level vectors that lead to where its back may be."""
        points = self.points[members]
        away = unit((points.mean(axis=0) - self.eye) * [1, 1, 0])
        depth, width = points @ away, np.ptp(points[:, :2] @ [away[1], -away[0]])
        # A flat top shows where a thing ends. Anything else may be as deep as it is wide.
        if np.mean(self.normals[members, 2] > 0.9) > 0.1:
            return np.tile(THICKNESS[0] / 2 * away, (len(points), 1))
        back = max(depth.max(), depth.min() + min(width, THICKNESS[1]))
        return np.clip(back - depth, *THICKNESS)[:, None] * away

    def _guess(self, members: Indices, depths: Array) -> Array:
        """For each point, three (N, 3, 3): behind it, and on the ground below both, as far as those are hidden."""
        points = behind = self.points[members]
        for share in 0.25, 0.5, 1.0:
            moved = points + share * depths
            behind = np.where(self._may_be_solid(moved)[:, None], moved, behind)
        guesses, roof = [behind], self._is_roof(members)
        for start in points, behind:
            base = start * [1, 1, 0] + [0, 0, self.ground.threshold]
            stands = ~roof & self._may_be_solid(base) & self._may_be_solid((base + start) / 2)
            guesses.append(np.where(stands[:, None], start * [1, 1, 0], start))
        return np.stack(guesses, axis=1)

    def _is_roof(self, members: Indices) -> Mask:
        """Which points are level with a part of their thing that reaches over the object, as the next shelf does."""
        points, things = self.points[members], self.things[members]
        over = np.flatnonzero((points[:, 2] > self.top) & (self.footprint.outside(points) < 0))[:, None]
        return ((things == things[over]) & (np.abs(points[:, 2] - points[over, 2]) < GROUP_CELL)).any(axis=0)

    def _may_be_solid(self, local: Array) -> Mask:
        clear_of_object = (self.footprint.outside(local) > 0) | (local[:, 2] > self.top)
        return clear_of_object & ~self.observation.is_empty(self.ground.world(local))

    def groups(self) -> list[Indices]:
        """The sets of points that adjoin, seen from above. A wall that the object hides in part is one set."""
        cells = tuple(((axis - axis.min()) / GROUP_CELL).astype(int) for axis in self.points.T[:2])
        plan = np.zeros([axis.max() + 1 for axis in cells], bool)
        plan[cells] = True
        labels = ndimage.label(plan, np.ones((3, 3)))[0][cells]
        beside = [members for members in _sets(labels) if self._distance_from_way(members) < FACES_WITHIN]
        for first in beside if len(beside) > 1 else ():
            for face, second in product(self._faces(first), beside):
                if self._continues(face, second):
                    labels[labels == labels[second[0]]] = labels[first[0]]
        return _sets(labels)

    def _continues(self, face: Plane, members: Indices) -> bool:
        """Whether an upright face that the object stands before goes on, out of sight, into these points."""
        points = self.points[subsample(members, 300)]
        ahead = face.distance(points)
        if (
            abs(face.normal[2]) > 0.3
            or abs(ahead.max()) > 2 * SLACK
            or np.mean(face.distance(self.body) < -SLACK) > 0.05
        ):
            return False
        end = points[ahead > ahead.max() - SLACK].mean(axis=0)
        between = np.linspace(face.position, end, 30) * [1, 1, 0.7] - 1.5 * SLACK * face.normal
        return not self.observation.is_empty(self.ground.world(between)).any()

    def _distance_from_way(self, members: Indices) -> float:
        return max(float(self.way.outside(self.points[subsample(members, 400)]).min()), 0)

    def pieces(self, members: Indices, splits: int = 0) -> Iterator[Obstacle]:
        points, rows = self.points[members], self.guess_of[members]
        few, guesses = subsample(points, 400), self.guesses[rows[rows >= 0]].reshape(-1, 3)
        away = self._distance_from_way(members)
        slack = SLACK + SLACK_GROWTH * away
        sides = np.column_stack([SIDES[:, :2] @ Footprint(few).rectangle.axes, SIDES[:, 2]])
        offsets = (sides @ np.vstack([points, guesses]).T).max(axis=1)
        evidence = np.vstack([few, subsample(guesses, 400)])
        filling = self.ground.world(evidence[np.random.default_rng(0).integers(len(evidence), size=(2, 400))].mean(0))
        # A flat face goes through the middle of its noisy points, so that the object can slide along it.
        faces = self._faces(members) if away < FACES_WITHIN else []
        bounding = [face for face in faces if np.mean(face.distance(points) < BAND) > 0.98]
        for face in bounding:
            sides, offsets = np.vstack([face.normal, sides]), np.append(face.normal @ face.position, offsets)

        takes_in_object = (offsets[:, None] - sides @ self.body.T).min(axis=0).max() > 1.5 * SLACK
        # Things side by side share a solid only where they make one wall for the object.
        one_wall = any(abs(face.normal[2]) < 0.3 and face.distance(self.body).mean() > 0 for face in bounding)
        several = away < FACES_WITHIN and 0.2 < np.bincount(self.things[members]).max() / len(members) < 0.85
        too_loose = (
            takes_in_object or (several and not one_wall) or np.mean(self.observation.clearance(filling) > slack) > 0.03
        )
        if too_loose and splits < MOST_SPLITS and len(members) > 20 and np.ptp(few, axis=0).max() > 4 * slack:
            first = self._divide(members, faces)
            yield from self.pieces(members[first], splits + 1)
            yield from self.pieces(members[~first], splits + 1)
            return
        normals = sides @ self.ground.axes.T
        offsets = offsets + normals @ self.ground.frame.position
        yield Obstacle(normals, offsets, self.ground.world(subsample(points, 4000)), filling)

    def _divide(self, members: Indices, faces: list[Plane]) -> Mask:
        """Part the largest thing from the rest, or else the largest face, or else one half."""
        things, points = self.things[members], self.points[members]
        first = things == np.bincount(things).argmax()
        if 0.2 < first.mean() < 0.98:
            return first
        for face in faces:
            first = np.abs(face.distance(points)) < 1.5 * BAND
            if 0.2 < first.mean() < 0.9:
                return first
        along = max(points.T, key=np.ptp)
        return along < (along.min() + along.max()) / 2

    def _faces(self, members: Indices) -> list[Plane]:
        few, many, faces = subsample(members, 300), subsample(members, 2000), []
        least = max(len(few) * max(SMALLEST_FACE / self.areas[members].sum(), 0.12), 20)
        for rough in find_planes(self.points[few], self.normals[few], most=3, least_points=int(least)):
            face, _ = refine_plane(rough, self.points[many], self.normals[many])
            on_it = few[np.abs(face.distance(self.points[few])) < BAND]
            if len(on_it) and np.median(self.normals[on_it] @ face.normal) > np.cos(np.radians(13)):
                faces.append(face)
        return faces
