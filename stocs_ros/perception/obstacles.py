"""Walls and neighbours, as convex solids that hold what was seen of them and the hidden space they must fill."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage
from scipy.optimize import linprog
from scipy.spatial import HalfspaceIntersection, KDTree, QhullError

from stocs_ros.geometry.arrays import Array, Indices, Mask, norm, unit
from stocs_ros.geometry.mesh import Mesh
from stocs_ros.geometry.solids import Plane, Solid
from stocs_ros.perception.footprint import bounding_rectangle, directions, outside_hull
from stocs_ros.perception.observation import Observation, place
from stocs_ros.perception.planes import BAND, find_planes, refine_plane, some
from stocs_ros.perception.segmentation import SMALLEST_AREA, TOUCHING, WALL_LENGTH
from stocs_ros.perception.support import Ground, warp_allowance

GROUP_CELL = 0.015
THICKNESS = (0.015, 0.12)  # m of solid assumed behind a seen surface
SLACK = 0.006  # m of seen-empty space that a solid beside the object may take in
SLACK_GROWTH = 0.15  # and more with each metre from the object
SMALLEST_FACE = 0.003  # m^2
MOST_SPLITS = 6
SIDES = np.vstack(
    [unit(np.column_stack([directions(16), np.full(16, rise)])) for rise in (0, 1, -1)] + [[0, 0, 1], [0, 0, -1]]
)


@dataclass(frozen=True, eq=False)
class Obstacle(Solid):
    """The space behind all of some planes, `normals @ p <= offsets`. `seen` holds the world points behind it."""

    normals: Array
    offsets: Array
    seen: Array

    def distance(self, points: Array) -> Array:
        return (self.normals @ points.T - self.offsets[:, None]).max(axis=0)

    def probe(self, points: Array) -> tuple[Array, Array]:
        beyond = points @ self.normals.T - self.offsets
        face = beyond.argmax(axis=1)
        return beyond[np.arange(len(points)), face], self.normals[face]

    def surface(self, lower: Array, upper: Array) -> Mesh | Array:
        middle = self.seen.mean(axis=0)
        room = self.offsets - self.normals @ middle
        try:
            # The intersection is found from a point inside: the centre of the largest ball that fits.
            ball = linprog(
                [0, 0, 0, -1], np.column_stack([self.normals, np.ones(len(room))]), room, bounds=(None, None)
            )
            corners = HalfspaceIntersection(np.column_stack([self.normals, -room]), ball.x[:3]).intersections
        except QhullError:
            return self.seen
        return Mesh.hull(corners + middle)

    def unseen(self, spacing: float) -> Array:
        """Points about `spacing` apart on the surface."""
        mesh = self.surface(self.seen[0], self.seen[0])
        return mesh.sample(int(norm(mesh.area_vectors).sum() / spacing**2) + 1)[0] if isinstance(mesh, Mesh) else mesh

    def clear_of(self, points: Array) -> Obstacle:
        """This solid, with a face drawn back by as little as leaves `points` outside."""
        inside = points[self.distance(points) < 0]
        if not len(inside):
            return self
        depths = (self.offsets - inside @ self.normals.T).max(axis=0)
        return replace(self, offsets=self.offsets - depths * (np.arange(len(depths)) == depths.argmin()))


def find_obstacles(
    observation: Observation, ground: Ground, occupied: Array, ignored: Mask | None = None
) -> tuple[Obstacle, ...]:
    """Everything that rises above the ground, but for the object and the observation's `ignored` points.

    `occupied` are world points on the object's surface. No obstacle holds any of them.
    """
    local, inner = ground.local(observation.points), ground.local(occupied)
    raised = local[:, 2] > warp_allowance(ground, local) + 0.002
    if ignored is not None:
        raised &= ~ignored
    near = raised & ((local > inner.min(axis=0) - TOUCHING) & (local < inner.max(axis=0) + TOUCHING)).all(axis=1)
    tree = KDTree(inner, balanced_tree=False, compact_nodes=False)
    raised[near] = tree.query(local[near], distance_upper_bound=TOUCHING)[0] == np.inf
    things = observation.components(raised)
    real = np.bincount(things, observation.widths[raised] ** 2)[things] >= SMALLEST_AREA
    if not real.any():
        return ()
    indices = np.flatnonzero(raised)[real]
    builder = _Builder(observation, ground, some(inner, 1500), indices, things[real])
    groups = _groups(local[indices])
    obstacles = []
    for group in np.unique(groups):
        members = np.flatnonzero(groups == group)
        low, high = (bound(observation.points[indices[members]], axis=0) for bound in (np.min, np.max))
        kind = "wall" if norm((high - low)[:2]) > WALL_LENGTH and builder.has_upright_face(members) else "neighbour"
        name = f"the {kind} at {place((low + high) / 2)}"
        obstacles += [replace(piece, name=name).clear_of(occupied) for piece in builder.pieces(members)]
    return tuple(obstacles)


def _groups(local: Array) -> Indices:
    """A label shared by the points that adjoin, seen from above."""
    cells = tuple(((local[:, :2] - local[:, :2].min(axis=0)) / GROUP_CELL).astype(int).T)
    plan = np.zeros([axis.max() + 1 for axis in cells], bool)
    plan[cells] = True
    return ndimage.label(plan, np.ones((3, 3)))[0][cells]


class _Builder:
    """Wraps sets of obstacle points in convex solids, dividing a set until its solid fits."""

    def __init__(self, observation: Observation, ground: Ground, inner: Array, indices: Indices, things: Indices):
        self.observation, self.ground, self.inner, self.things = observation, ground, inner, things
        self.points, self.normals = (
            ground.local(observation.points[indices]),
            observation.normals[indices] @ ground.axes,
        )
        self.areas = observation.widths[indices] ** 2
        self.eye = ground.local(observation.views[0].raster.eye)
        self.guesses = np.repeat(self.points[:, None], 3, axis=1)
        for thing in np.unique(things):
            self._guess(np.flatnonzero(things == thing))

    def _guess(self, members: Indices) -> None:
        """For some of one thing's points: the place behind it, and the ground below both, where those are hidden."""
        members = some(members, 600)
        points, away = self.points[members], unit((self.points[members].mean(axis=0) - self.eye) * [1, 1, 0])
        depth, width = points @ away, np.ptp(points @ np.cross(away, [0, 0, 1]))
        # A flat top shows where a thing ends. Anything else may be as deep as it is wide.
        flat_top = np.mean(self.normals[members, 2] > 0.9) > 0.1
        back = max(depth.max(), depth.min() + min(width, THICKNESS[1]))
        shift = np.full(len(points), THICKNESS[0] / 2) if flat_top else np.clip(back - depth, *THICKNESS)
        behind = points
        for share in 0.25, 0.5, 1.0:
            moved = points + share * shift[:, None] * away
            behind = np.where(self._may_be_solid(moved)[:, None], moved, behind)
        self.guesses[members, 0] = behind
        for slot, start in (1, points), (2, behind):
            base = start * [1, 1, 0] + [0, 0, self.ground.threshold]
            stands = self._may_be_solid(base) & self._may_be_solid((base + start) / 2)
            self.guesses[members, slot] = np.where(stands[:, None], start * [1, 1, 0], start)

    def _may_be_solid(self, local: Array) -> Mask:
        clear_of_object = (outside_hull(self.inner, local) > 0) | (local[:, 2] > self.inner[:, 2].max())
        return clear_of_object & ~self.observation.is_empty(self.ground.world(local))

    def pieces(self, members: Indices, splits: int = 0) -> Iterator[Obstacle]:
        points, guesses = self.points[members], self.guesses[members]
        evidence = np.vstack([points, guesses[(guesses != points[:, None]).any(axis=2)]])
        away = max(float(outside_hull(self.inner, some(points, 200)).min()), 0)
        slack = SLACK + SLACK_GROWTH * away
        sides = SIDES.copy()
        sides[:, :2] = SIDES[:, :2] @ bounding_rectangle(some(points, 500))[0]
        offsets = (sides @ evidence.T).max(axis=1)
        divisible = splits < MOST_SPLITS and len(members) > 20 and np.ptp(points, axis=0).max() > 4 * slack
        if divisible and self._too_loose(evidence, sides, offsets, slack):
            first = self._divide(members)
            yield from self.pieces(members[first], splits + 1)
            yield from self.pieces(members[~first], splits + 1)
            return
        # A flat face goes through the middle of its noisy points, so that the object can slide along it.
        for face in self._faces(members):
            if np.mean(face.distance(points) < BAND) > 0.98:
                sides, offsets = np.vstack([face.normal, sides]), np.append(face.normal @ face.position, offsets)
        normals = sides @ self.ground.axes.T
        yield Obstacle(normals, offsets + normals @ self.ground.frame.position, self.ground.world(some(points, 3000)))

    def _too_loose(self, evidence: Array, sides: Array, offsets: Array, slack: float) -> bool:
        if (offsets[:, None] - sides @ self.inner.T).min(axis=0).max() > SLACK:
            return True
        ends = evidence[np.random.default_rng(0).integers(len(evidence), size=(2, 400))]
        return bool(np.mean(self.observation.clearance(self.ground.world(ends.mean(axis=0))) > slack) > 0.03)

    def _divide(self, members: Indices) -> Mask:
        """Part the largest thing from the rest, or else the largest face, or else one half."""
        things, points = self.things[members], self.points[members]
        first = things == np.bincount(things).argmax()
        if 0.2 < first.mean() < 0.98:
            return first
        for face in self._faces(members):
            first = np.abs(face.distance(points)) < 1.5 * BAND
            if 0.2 < first.mean() < 0.9:
                return first
        along = points[:, np.ptp(points, axis=0).argmax()]
        return along < (along.min() + along.max()) / 2

    def _faces(self, members: Indices) -> Iterator[Plane]:
        area, few = self.areas[members].sum(), some(members, 400)
        least = max(len(few) * max(SMALLEST_FACE / area, 0.15), 20)
        for rough in find_planes(self.points[few], self.normals[few], most=3, least_points=int(least)):
            many = some(members, 3000)
            face, _ = refine_plane(rough, self.points[many], self.normals[many])
            on_it = few[np.abs(face.distance(self.points[few])) < BAND]
            if len(on_it) and np.median(self.normals[on_it] @ face.normal) > np.cos(np.radians(13)):
                yield face

    def has_upright_face(self, members: Indices) -> bool:
        return any(
            abs(face.normal[2]) < 0.3 and np.mean(np.abs(face.distance(self.points[members])) < 2 * BAND) > 0.4
            for face in self._faces(members)
        )
