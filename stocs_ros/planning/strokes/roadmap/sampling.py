"""Where a layer of the roadmap gets its nodes."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from stocs_ros.geometry.arrays import Array, norm
from stocs_ros.planning.strokes.coarse.arcs import CLEARANCE, MAP_ERROR
from stocs_ros.planning.strokes.coarse.floor import arc_motion, composed
from stocs_ros.planning.strokes.roadmap.layer import TIGHT, Layer

OVERSAMPLING = 60  # points drawn for each node that is wanted, since most fall outside the map
DIRECT = 0.08  # m; the longest detour that counts as near the straight way
SPREAD_CLEARANCE = 0.006  # m
FEEDER_TRAVELS = (0.02, 0.045, 0.08, 0.14)  # m; nodes this far back from a target, along arcs that lead to it
CORRIDOR_STEP, CORRIDOR_NODES = 0.02, 12  # m between the nodes on a straight way out of a tight place
MOST_PASSAGES, PASSAGE_HEADINGS = 3, 180
RIDGE_SLOPE = 0.5  # of the clearance, which is one except midway between obstacles
PASSAGE_DETOUR = 10.0  # metres of detour that count as much as a metre of width


@dataclass(frozen=True)
class Effort:
    """How hard one roadmap is searched.

    Attributes:
        margin: How far beyond the ends the nodes are spread, in metres.
        nodes: How many a layer gets so.
        feeders: How many more lead to the goal.
        failures: The refusals after which the search gives up, which bounds the time that a hopeless task takes.
        is_last: Whether arcs that the coarse model cannot make are left to STOCS.
    """

    margin: float
    nodes: int
    feeders: int
    failures: int
    is_last: bool = False


EFFORTS = Effort(0.14, 900, 200, 45), Effort(0.35, 2500, 400, 45, is_last=True)


def add_feeders(layer: Layer, targets: Array, count: int) -> None:
    """Nodes from which one good arc leads to a target, and straight ways out of a target that is hemmed in."""
    rows = layer.face.slider.bins[..., :2].ravel()
    rows, shares = rows[rows >= 0], _even_numbers(count, 2)
    travels = np.take(FEEDER_TRAVELS, (shares[:, 0] * len(FEEDER_TRAVELS)).astype(int))
    if len(rows):
        twists = layer.face.sliding.pushes.twists[rows[(shares[:, 1] * len(rows)).astype(int)]] * travels[:, None]
        nodes = layer.measured(composed(targets[:, None], arc_motion(-twists)).reshape(-1, 3))
        layer.add(nodes[layer.is_free(nodes)])
    for target in layer.measured(targets):
        if target[CLEARANCE] < TIGHT or layer.face.is_round or not len(rows):
            layer.add(corridors(layer, target))


def corridors(layer: Layer, node: Array, count: int = CORRIDOR_NODES) -> Array:
    """Nodes on straight lines from `node`, along the sides of the object's outline, as far as it keeps clear."""
    sides = np.diff(layer.face.slider.outline, axis=0)
    # The direction that most of the outline runs in or across, as for a box.
    main = np.angle(norm(sides) @ np.exp(4j * np.arctan2(sides[:, 1], sides[:, 0]))) / 4
    travels, found = CORRIDOR_STEP * np.arange(1, count + 1), []
    for angle in main + np.pi / 2 * np.arange(4):
        nodes = layer.measured(composed(node[:3], np.outer(travels, [np.cos(angle), np.sin(angle), 0])))
        found.append(nodes[np.cumprod(layer.is_free(nodes, min(node[CLEARANCE], 0) - MAP_ERROR)) > 0])
    return np.vstack(found)


def add_passages(layer: Layer, ends: Array) -> None:
    """Straight ways through the narrowest gaps between `ends` (2, 2), which the object fits at few headings only."""
    room, slider = layer.room, layer.face.slider
    clearance = room.clearance[0]
    is_ridge = norm(np.stack(np.gradient(clearance, room.cell), axis=-1)) < RIDGE_SLOPE
    cells = np.argwhere(is_ridge & (clearance > norm(slider.outline).min()) & (clearance < slider.radius))
    places = room.origin + room.cell * cells
    order = clearance[tuple(cells.T)] + norm(places[:, None] - ends).sum(axis=1) / PASSAGE_DETOUR
    taken: list[Array] = []
    for place in places[np.argsort(order)]:
        if len(taken) == MOST_PASSAGES or any(norm(place - other) < 2 * slider.radius for other in taken):
            continue
        taken.append(place)
        headings = np.linspace(0, 2 * np.pi, PASSAGE_HEADINGS, endpoint=False)
        nodes = layer.retracted(layer.measured(np.column_stack([np.tile(place, (len(headings), 1)), headings])), TIGHT)
        gaps = nodes[:, CLEARANCE]
        is_best = (gaps >= np.roll(gaps, 1)) & (gaps > np.roll(gaps, -1)) & (norm(nodes[:, :2] - place) < 2 * room.cell)
        for node in nodes[is_best & layer.is_free(nodes)]:
            layer.add(np.vstack([node, corridors(layer, node, CORRIDOR_NODES // 2)]))


def add_spread(layer: Layer, middle: Array, ends: Array, effort: Effort, layers: int) -> None:
    """Nodes about the planar pose `middle`: over the whole map, and as many again near the line between `ends`."""
    lower, upper = ends.min(axis=0) - effort.margin, ends.max(axis=0) + effort.margin
    count = effort.nodes // (1 + (layers > 2))
    side = 2 ** np.ceil(np.log2(2 * np.abs([lower - middle[:2], upper - middle[:2]]).max()))
    poses = middle + (_even_numbers(OVERSAMPLING * count, 3) - 0.5) * [side, side, 2 * np.pi]
    poses = poses[((poses[:, :2] > lower) & (poses[:, :2] < upper)).all(axis=1)]
    detours = norm(poses[:, None, :2] - ends).sum(axis=1) - norm(ends[1] - ends[0])
    for some in (poses[detours < DIRECT], poses[detours >= DIRECT]):
        nodes = layer.leaning(layer.measured(some[: 2 * count]))
        layer.add(nodes[layer.is_free(nodes, SPREAD_CLEARANCE)][: count // 2])


def _even_numbers(count: int, dimensions: int) -> Array:
    """Points of the unit cube that fill it evenly however many are taken: Roberts's additive sequence."""
    root = {2: 1.324717957244746, 3: 1.220744084605760}[dimensions]
    return (0.5 + np.outer(np.arange(1, count + 1), root ** -np.arange(1.0, dimensions + 1))) % 1
