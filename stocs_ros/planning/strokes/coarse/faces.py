"""The faces that the object can rest on, each with its ways to slide."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy.spatial import ConvexHull

from stocs_ros.geometry.arrays import Array, Indices, interpolate, norm
from stocs_ros.mechanics.resting import RestingFaces, resting_faces
from stocs_ros.mechanics.support import SupportPatch
from stocs_ros.model.task import Task
from stocs_ros.planning.contacts.surface import Surface
from stocs_ros.planning.strokes.coarse import arcs
from stocs_ros.planning.strokes.coarse.pushes import SlidingModel

SAME_FACE = np.radians(12)  # a scanned face has several stable facets, a few degrees apart
MOST_FACES = 14
LEAST_STABILITY = 0.004  # m from the centre of mass to the rim, on a face that a plan may pass through
OUTLINE_SPACING = 0.012  # m
# Each bin keeps its best push for a short arc and for a long one, and then others that touch elsewhere.
RANKING_TRAVELS = (0.04, 0.2)  # m
DISTINCT_PLACES, ALIKE_PLACES = 0.35, 0.15  # object radii
FEWEST_OUTLINE_POINTS, MOST_OUTLINE_POINTS = 12, 80
OUTLINE_CORNERS = 24  # directions in which the outermost corner is added to those points
ROLLING_COST = 1.0  # strokes, and more for its length
MOST_FACETS = 300  # about as many are looked at, of the thousands that a round scan has


class Face:
    """The object lying on one patch."""

    def __init__(self, task: Task, surface: Surface, patch: SupportPatch) -> None:
        self._task, self._surface, self._hull = task, surface, resting_faces(task.body)
        self.patch = patch
        self.sliding = SlidingModel(task, surface, patch, self._hull.radius)
        self.height = float((self._hull.corners @ patch.up).max()) + patch.height

    def is_like(self, up: Array) -> bool:
        """Whether the object lies on this face with `up` up, or on another part of the same round side."""
        return self.patch.up @ up > np.cos(SAME_FACE) or (self.is_round and self._hull.rolls_between(self.patch.up, up))

    @property
    def is_round(self) -> bool:
        return self.sliding.rolling is not None

    def learn(self, contact: Array, twist: Array, spread_cost: float) -> None:
        """Take in the cost of the spread that was predicted for a push at `contact` (2,), for all pushes like it."""
        table, rows = self.slider.pushes, self.sliding.nearest_pushes(twist)
        rows = rows[norm(table[rows, arcs.CONTACT : arcs.CONTACT + 2] - contact) < ALIKE_PLACES * self.slider.radius]
        expected = arcs.spread_costs(table[rows], np.tile(twist, (len(rows), 1)))
        surprises = (spread_cost - table[rows, arcs.RISK]) / expected
        table[rows, arcs.SURPRISE] = np.maximum(table[rows, arcs.SURPRISE], surprises)

    def rule_out(self, twist: Array) -> None:
        """Stop proposing arcs like `twist`, which no contact could be made to give."""
        heading, turn = arcs.twist_bins(twist[None], self.slider.gyration)
        self.slider.bins[heading, turn], self.slider.unlisted[heading, turn] = -1, np.inf

    def distrust_unlisted(self, twist: Array) -> None:
        """Make arcs like `twist` dearer where they are left to STOCS, which has just failed at one."""
        heading, turn = arcs.twist_bins(twist[None], self.slider.gyration)
        self.slider.unlisted[heading, turn] += 1.0

    def allow_unlisted(self) -> None:
        """Offer also the arcs for which the coarse model has no push."""
        np.minimum(self.slider.unlisted, arcs.UNLISTED_COST, out=self.slider.unlisted)
        self.slider.reach[:] = np.maximum(self.slider.reach, 2 * arcs.UNLISTED_SWEEP * self.slider.radius)

    @cached_property
    def slider(self) -> arcs.Slider:
        outline = _outline(self._hull.corners @ self.patch.axes[:2].T)
        table = np.ascontiguousarray(self.sliding.pushes.table)
        slider = arcs.Slider(
            outline,
            float(norm(outline - np.roll(outline, 1, axis=0)).max()),
            float(norm(outline).max()),
            self.sliding.gyration,
            self._surface.radius,
            table,
            np.zeros((0, 0, 0), int),
            np.zeros(0),
            np.full((arcs.HEADING_BINS, arcs.TURN_BINS), np.inf),
        )
        bins = self._bins(slider)
        rows = np.unique(bins[bins >= 0])
        reach = arcs.reaches(table[rows], self.sliding.pushes.twists[rows])
        if self.is_round:
            angles = 2 * np.pi * np.arange(arcs.HEADING_BINS) / arcs.HEADING_BINS
            ways = np.column_stack([np.cos(angles), np.sin(angles)]) @ self.patch.axes[:2]
            rolls = np.abs(ways @ self.sliding.rolling) > np.cos(2 * np.pi / arcs.HEADING_BINS)
            rolls |= [self._hull.rolls_toward(self.patch.up, way) for way in ways]
            slider.unlisted[rolls, arcs.TURN_BINS // 2] = ROLLING_COST
            reach = np.maximum(reach, 2 * arcs.UNLISTED_SWEEP * slider.radius)
        return slider._replace(bins=bins, reach=reach)

    def _bins(self, slider: arcs.Slider) -> Indices:
        pushes = self.sliding.pushes
        bins = np.full((arcs.HEADING_BINS * arcs.TURN_BINS, arcs.PUSHES_IN_A_BIN), -1)
        heading, turn = arcs.twist_bins(pushes.twists, slider.gyration)
        cells, contacts = heading * arcs.TURN_BINS + turn, pushes.table[:, arcs.CONTACT : arcs.CONTACT + 2]
        short, long = (
            arcs.spread_costs(pushes.table, pushes.twists * travel) + pushes.table[:, arcs.RISK]
            for travel in RANKING_TRAVELS
        )
        taken = np.zeros(len(cells), bool)
        for k in range(arcs.PUSHES_IN_A_BIN):
            rows = np.flatnonzero(~taken) if k > 1 else np.arange(len(cells))
            rows = rows[np.lexsort(((long if k == 1 else short)[rows], cells[rows]))]
            best = rows[np.unique(cells[rows], return_index=True)[1]]
            bins[cells[best], k] = best
            taken |= norm(contacts - contacts[bins[cells, k]]) < DISTINCT_PLACES * slider.radius
        return bins.reshape(arcs.HEADING_BINS, arcs.TURN_BINS, -1)


class Faces:
    """Makes each face of one object once."""

    def __init__(self, task: Task) -> None:
        self._task, self.surface = task, Surface(task)
        self.hull: RestingFaces = resting_faces(task.body)
        self._made: dict[SupportPatch, Face] = {}

    def on(self, patch: SupportPatch) -> Face:
        if patch not in self._made:
            self._made[patch] = Face(self._task, self.surface, patch)
        return self._made[patch]

    def others(self, known: list[Face]) -> list[Face]:
        """The stable faces unlike those `known`, lowest first."""
        found: list[Face] = []
        ups = self.hull.stable_ups[:: 1 + len(self.hull.stable_ups) // MOST_FACETS]
        for up in ups[np.argsort(self.hull.height(ups))]:
            if len(found) < MOST_FACES and not any(face.is_like(up) for face in known + found):
                found.append(self.on(self.hull.patch(up)))
        return [face for face in found if face.patch.margin(np.zeros(2)) > LEAST_STABILITY]


def _outline(places: Array) -> Array:
    """Points in order around the convex hull of `places`, with its sharp corners among them."""
    corners = places[ConvexHull(places).vertices]
    closed = np.vstack([corners, corners[:1]])
    way = np.append(0, np.cumsum(norm(np.diff(closed, axis=0))))
    even = np.linspace(
        0, way[-1], int(np.clip(way[-1] / OUTLINE_SPACING, FEWEST_OUTLINE_POINTS, MOST_OUTLINE_POINTS)), endpoint=False
    )
    angles = np.linspace(0, 2 * np.pi, OUTLINE_CORNERS, endpoint=False)
    extremes = way[(corners @ [np.cos(angles), np.sin(angles)]).argmax(axis=0)]
    return interpolate(np.union1d(even, extremes), way, closed)
