"""The faces that the object can rest on, each with its ways to slide and its ways to turn over."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy.spatial import ConvexHull

from stocs_ros.geometry.arrays import Array, Indices, interpolate, norm
from stocs_ros.mechanics.resting import RestingFaces, resting_faces
from stocs_ros.mechanics.support import SupportPatch
from stocs_ros.model.task import Task
from stocs_ros.planning.strokes.coarse import arcs
from stocs_ros.planning.strokes.coarse.placements import Surface
from stocs_ros.planning.strokes.coarse.sliding import SlidingModel
from stocs_ros.planning.strokes.coarse.tipping import Tipping

SAME_FACE = np.radians(12)  # a scanned face has several stable facets, a few degrees apart
MOST_FACES = 14
LEAST_STABILITY = 0.004  # m from the centre of mass to the rim, on a face that a plan may pass through
OUTLINE_SPACING = 0.012  # m
# Each bin keeps its best push for a short arc and for a long one, and then others that touch elsewhere.
RANKING_TRAVELS = (0.04, 0.2)  # m
DISTINCT_PLACES, ALIKE_PLACES = 0.35, 0.15  # object radii
FEWEST_OUTLINE_POINTS, MOST_OUTLINE_POINTS = 12, 80
OUTLINE_CORNERS = 24  # directions in which the outermost corner is added to those points
MOST_FACETS = 300  # about as many are looked at, of the thousands that a round scan has


class Face:
    """The object lying on one patch."""

    def __init__(self, task: Task, surface: Surface, patch: SupportPatch) -> None:
        self._task, self._surface, self._hull = task, surface, resting_faces(task.body)
        self.patch = patch
        self.sliding = SlidingModel(task, surface, patch, self._hull.radius)
        self.height = float((self._hull.corners @ patch.up).max()) + patch.height
        self._tippings: dict[Face, list[Tipping]] = {}

    def is_like(self, up: Array) -> bool:
        return bool(self.patch.up @ up > np.cos(SAME_FACE))

    def tippings(self, onto: Face) -> list[Tipping]:
        """A topple and a wall pivot, if one edge joins the two faces."""
        if onto not in self._tippings:
            both = [
                Tipping(self._task, self._surface, self._hull, self.patch, onto.patch.up, kind)
                for kind in ("topple", "pivot")
            ]
            self._tippings[onto] = both if both[0].is_over_one_edge else []
        return self._tippings[onto]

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
        self.slider.bins[heading, turn] = -1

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
        )
        bins = self._bins(slider)
        rows = np.unique(bins[bins >= 0])
        return slider._replace(bins=bins, reach=arcs.reaches(table[rows], self.sliding.pushes.twists[rows]))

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
