"""The cost of sliding along an arc, in strokes: one for the touch, and more for its spread and for tight places."""

import math
from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d

from stocs_ros.geometry.arrays import Array, Indices
from stocs_ros.mechanics.compiled import compiled
from stocs_ros.planning.strokes.coarse.floor import FloorMap

# The columns that describe a push, in the axes of the face's patch.
# SURPRISE multiplies the cost of the spread: it is one, until a prediction shows that the push is worse than it seems.
CONTACT, GROWTH, DRIFT, SLIP, RISK, SURPRISE, BALLS, NORMAL, TURN_RANGE = 0, 2, 3, 4, 5, 6, 7, 11, 13
# Twists are binned by their direction along the support, and by their turn angle, atan(gyration * turn / speed).
HEADING_BINS, TURN_BINS, PUSHES_IN_A_BIN = 24, 21, 6
PUSHES_TRIED = 3
SHARES = 2  # into which `relax` is split, one for each core
REACH_BINS = 18  # of the turn, from -180° to 180°

START_POSITION_ERROR, START_HEADING_ERROR = 0.0035, 0.03  # m and rad, nine times in ten
# A stroke with this spread costs as much as another stroke.
FAIR_POSITION_SPREAD, FAIR_HEADING_SPREAD = 0.016, 0.26  # m and rad
MOST_SPREAD_COST = 3.5  # strokes; an arc with more is not proposed
SLIP_TURN = 10.0  # rad for each metre that a ball slips
LONGEST_TRAVEL, REACH_STEPS = 0.5, 40  # m, and the steps in which that is tried
TRAVEL_COST = 0.6  # strokes a metre
TIGHT_COST = 1.5  # strokes, where there is no room at all for the spread
LEANING_COST = 2.5  # strokes, where the tool must lean all the way
NO_ROOM_COST = 6.0  # strokes, where even that is too little
ON_TOP = 0.5  # the level part of a normal, below which the tool may lean any way
LEAST_CLEARANCE, BALL_CLEARANCE = 0.002, 0.002  # m
APPROACH_ROOM = 0.008  # m behind a ball, at the start
EDGE_MARGIN = 0.008  # m from the centre of mass to the support's edge, beyond the spread
AMPLE_ROOM = 0.04  # m
SAMPLE_SPACING = 0.012  # m along an arc
MAP_ERROR = 1e-3  # m by which an arc may seem tighter than its ends
HEAD_ON = 0.4  # of its advance; an object that loses room faster meets an obstacle that may stop it, and not guide it
MOST_JAM = 0.025  # m
UNEVEN_COST = 0.4  # strokes, for an arc on which the ground bends or steps under the object
# An arc that no push of the table makes may be left to STOCS. Its price is a guess: strokes, at a sweep in radii.
UNLISTED_COST, UNLISTED_SWEEP, UNLISTED_TURN_WEIGHT = 2.0, 1.0, 2.0
# The columns of a node: a planar pose, its room to obstacles and to the edge, and its level of the ground.
CLEARANCE, INSIDE, LEVEL, NODE = 3, 4, 5, 6
EVEN_MISS = 4  # the squared spread, in tolerances, at which a miss is as likely as a hit


class Slider(NamedTuple):
    """An object on one face. `bins` (heading, turn, k) holds rows of `pushes`, best first, and then -1."""

    outline: Array
    outline_spacing: float  # m; no two neighbours are farther apart
    radius: float
    gyration: float
    ball_radius: float
    pushes: Array
    bins: Indices
    reach: Array  # for each of `REACH_BINS` turns, the farthest that any push takes the object
    unlisted: Array  # (heading, turn) the cost of an arc for which `bins` has no push, or infinity


def twist_bins(twists: Array, gyration: float) -> tuple[Indices, Indices]:
    heading = np.round(np.arctan2(twists[:, 1], twists[:, 0]) / (2 * np.pi) * HEADING_BINS) % HEADING_BINS
    turn = np.arctan2(gyration * twists[:, 2], np.hypot(twists[:, 0], twists[:, 1])) / np.pi + 0.5
    return heading.astype(int), np.round(turn * (TURN_BINS - 1)).astype(int)


def reaches(pushes: Array, twists: Array) -> Array:
    """`Slider.reach`, for these pushes and their twists."""
    reach = np.zeros(REACH_BINS)
    _write_reaches(pushes, twists, reach)
    return maximum_filter1d(reach, 3)  # a push can be shifted to give a somewhat different turn


@compiled
def _write_reaches(pushes: Array, twists: Array, reach: Array) -> None:
    for push in range(len(pushes)):
        for step in range(1, REACH_STEPS + 1):
            travel = LONGEST_TRAVEL * step / REACH_STEPS
            forward, left, turn = travel * twists[push, 0], travel * twists[push, 1], travel * twists[push, 2]
            if abs(turn) >= np.pi:
                break
            reach[reach_bin(turn)] = max(reach[reach_bin(turn)], math.hypot(forward, left))
            if _free_cost(pushes, push, forward, left, turn)[0] == np.inf:
                break


@compiled
def reach_bin(turn: float) -> int:
    return min(int((turn / np.pi + 1) / 2 * REACH_BINS), REACH_BINS - 1)


@compiled
def _lookup(values: Array, floor: FloorMap, x: float, y: float) -> float:
    """Bilinear. Off the map there is no room."""
    u, v = (x - floor.origin[0]) / floor.cell, (y - floor.origin[1]) / floor.cell
    if not (0 <= u < values.shape[0] - 1 and 0 <= v < values.shape[1] - 1):
        return -1.0
    i, j = int(u), int(v)
    u, v = u - i, v - j
    return (1 - u) * ((1 - v) * values[i, j] + v * values[i, j + 1]) + u * (
        (1 - v) * values[i + 1, j] + v * values[i + 1, j + 1]
    )


@compiled
def _clearance(slider: Slider, floor: FloorMap, level: int, x: float, y: float, heading: float) -> float:
    """From the object's outline to the nearest obstacle. Where there is ample room, it may be understated."""
    clearance = floor.clearance[level]
    at_centre = _lookup(clearance, floor, x, y)
    if at_centre < 0 or at_centre - slider.radius > AMPLE_ROOM:
        return at_centre - slider.radius
    room, cosine, sine, point = at_centre, math.cos(heading), math.sin(heading), 0
    while point < len(slider.outline):
        a, b = slider.outline[point, 0], slider.outline[point, 1]
        gap = _lookup(clearance, floor, x + cosine * a - sine * b, y + sine * a + cosine * b)
        room = min(room, gap)
        point += 1 + int((gap - room) / slider.outline_spacing)  # those between cannot be nearer
    return room


@compiled
def measure(slider: Slider, floor: FloorMap, nodes: Array) -> None:
    """Write each node's room to obstacles, and its centre of mass's room to the edge."""
    for node in nodes:
        node[CLEARANCE] = _clearance(slider, floor, int(node[LEVEL]), node[0], node[1], node[2])
        node[INSIDE] = _lookup(floor.inside[int(node[LEVEL])], floor, node[0], node[1])


@compiled
def _spread(pushes: Array, push: int, forward: float, left: float, turn: float) -> tuple[float, float, float]:
    """The tool's travel, and the spread in position and heading that the linearised error dynamics give."""
    x, y = pushes[push, CONTACT], pushes[push, CONTACT + 1]
    travel = math.sqrt((forward - turn * y) ** 2 + (left + turn * x) ** 2)
    exponent = min(pushes[push, GROWTH] * travel, 20.0)
    gain = math.exp(exponent)
    drift = pushes[push, DRIFT] * travel * ((gain - 1) / exponent if abs(exponent) > 1e-6 else 1.0)
    heading = math.sqrt((START_HEADING_ERROR * gain) ** 2 + drift**2)
    slip = pushes[push, SLIP] * travel
    position = math.sqrt(START_POSITION_ERROR**2 + (x * x + y * y) * heading**2 + slip**2)
    return travel, position, math.hypot(heading, SLIP_TURN * slip)


@compiled
def spread_cost(position: float, heading: float) -> float:
    return (position / FAIR_POSITION_SPREAD) ** 2 + (heading / FAIR_HEADING_SPREAD) ** 2


@compiled
def _free_cost(pushes: Array, push: int, forward: float, left: float, turn: float) -> tuple[float, float, float]:
    """The cost with nothing in the way, and the two spreads."""
    travel, position, heading = _spread(pushes, push, forward, left, turn)
    scatter = pushes[push, SURPRISE] * spread_cost(position, heading)
    cost = 1 + scatter + pushes[push, RISK] + TRAVEL_COST * travel
    return (cost if scatter < MOST_SPREAD_COST else np.inf), position, heading


@compiled
def _leaning_cost(pushes: Array, push: int, floor: FloorMap, x: float, y: float, cosine: float, sine: float) -> float:
    """For an arm whose wrist has no room above the ball. The tool can lean along the face or away from it."""
    a, b = pushes[push, BALLS], pushes[push, BALLS + 1]
    x, y = x + cosine * a - sine * b, y + sine * a + cosine * b
    room = _lookup(floor.overhead, floor, x, y)
    if room > 0:
        return 0.0
    a, b = pushes[push, NORMAL], pushes[push, NORMAL + 1]
    inward, best = math.atan2(sine * a + cosine * b, cosine * a - sine * b), -np.inf
    ways = 8 if a * a + b * b < ON_TOP**2 else 5
    for eighth in range(ways):
        angle = inward + np.pi / 2 + eighth * np.pi / 4
        leant = _lookup(floor.overhead, floor, x + floor.lean * math.cos(angle), y + floor.lean * math.sin(angle))
        best = max(best, leant)
    return LEANING_COST * room / (room - best) if best > 0 else NO_ROOM_COST


@compiled
def _tight_cost(
    slider: Slider, floor: FloorMap, start: Array, end: Array, twist: tuple[float, float, float], push: int
) -> float:
    """What obstacles, edges and uneven ground add, between two nodes. `push` is -1 if the contact is not known.

    An arc may be as tight as its ends are, so that the object can leave a corner, or be parked in one.
    """
    forward, left, turn = twist
    pushes, level, position, heading = slider.pushes, int(start[LEVEL]), FAIR_POSITION_SPREAD / 2, 0.0
    if push >= 0:
        _, position, heading = _spread(pushes, push, forward, left, turn)
    sweep = math.sqrt(forward**2 + left**2) + slider.radius * abs(turn)
    least = min(LEAST_CLEARANCE, start[CLEARANCE] - MAP_ERROR, end[CLEARANCE] - MAP_ERROR)
    least_inside, share, tightness, leaning, uneven = min(start[INSIDE], end[INSIDE]), 0.0, 0.0, 0.0, 0.0
    room_before, advance, jam = start[CLEARANCE], 0.0, 0.0
    is_guided = max(start[CLEARANCE], end[CLEARANCE]) < START_POSITION_ERROR  # a wall then takes errors out
    while True:
        half = share * turn / 2
        chord = share * (math.sin(half) / half if abs(half) > 1e-9 else 1.0)
        cosine, sine = math.cos(start[2] + half), math.sin(start[2] + half)
        x, y = start[0] + chord * (cosine * forward - sine * left), start[1] + chord * (sine * forward + cosine * left)
        room = start[CLEARANCE] if share == 0 else _clearance(slider, floor, level, x, y, start[2] + 2 * half)
        error = START_POSITION_ERROR + share * (position - START_POSITION_ERROR)
        inside, flat = _lookup(floor.inside[level], floor, x, y), _lookup(floor.flat, floor, x, y)
        uneven = UNEVEN_COST if flat < slider.radius else uneven
        if room < least or inside < min(EDGE_MARGIN + 2 * error, least_inside - MAP_ERROR) or inside < error:
            return np.inf
        needed = share * (position + slider.radius * heading / 2) + 1e-4
        if not is_guided:
            tightness = max(tightness, 1 - max(room, 0.0) / needed)
        if room < error and jam == 0 and room_before - room > HEAD_ON * advance:
            jam = (1 - share) * sweep  # if the object catches here, it ends this far short
        if jam > MOST_JAM:
            return np.inf
        room_before = room

        cosine, sine, ball_room = math.cos(start[2] + 2 * half), math.sin(start[2] + 2 * half), np.inf
        for ball in range(0 if push < 0 else 4 if share == 0 else 2):
            a, b = pushes[push, BALLS + 2 * (ball % 2)], pushes[push, BALLS + 2 * (ball % 2) + 1]
            if ball >= 2:
                a, b = a - APPROACH_ROOM * pushes[push, NORMAL], b - APPROACH_ROOM * pushes[push, NORMAL + 1]
            clearance = _lookup(floor.clearance[level], floor, x + cosine * a - sine * b, y + sine * a + cosine * b)
            ball_room = min(ball_room, clearance - slider.ball_radius)
        if ball_room < BALL_CLEARANCE:
            return np.inf
        if floor.lean > 0 and push >= 0 and (share == 0 or share >= 1):
            leaning = max(leaning, _leaning_cost(pushes, push, floor, x, y, cosine, sine))
        if share >= 1:
            return (
                uneven + leaning + spread_cost(jam, 0.0) + TIGHT_COST * tightness**2 * min(1.0, sweep / slider.radius)
            )
        advance = max(SAMPLE_SPACING, min(room - needed, ball_room, inside - EDGE_MARGIN - 2 * error))
        share = min(share + advance / max(sweep, 1e-9), 1.0)


@compiled
def push_costs(slider: Slider, floor: FloorMap, arcs: Array, rows: Indices, result: Array) -> None:
    """Write the cost of each arc `[start node, end node, twist]` when it is made by the push in `rows`."""
    for i in range(len(rows)):
        twist = arcs[i, 2 * NODE], arcs[i, 2 * NODE + 1], arcs[i, 2 * NODE + 2]
        result[i] = _free_cost(slider.pushes, rows[i], twist[0], twist[1], twist[2])[0]
        if result[i] < np.inf:
            result[i] += _tight_cost(slider, floor, arcs[i, :NODE], arcs[i, NODE : 2 * NODE], twist, rows[i])


@compiled
def _arc_cost(slider: Slider, floor: FloorMap, start: Array, end: Array, tolerance: Array, budget: float) -> float:
    """The cost of the best push between two nodes. Where it must exceed `budget`, minus a lower bound on it.

    `tolerance` says how near the end must be hit. A likely miss costs a further stroke.
    """
    turn = (end[2] - start[2] + np.pi) % (2 * np.pi) - np.pi
    if (end[0] - start[0]) ** 2 + (end[1] - start[1]) ** 2 > slider.reach[reach_bin(turn)] ** 2:
        return np.inf
    stretch = turn / 2 / math.sin(turn / 2) if abs(turn) > 1e-9 else 1.0
    dx, dy = stretch * (end[0] - start[0]), stretch * (end[1] - start[1])
    cosine, sine = math.cos(start[2] + turn / 2), math.sin(start[2] + turn / 2)
    forward, left = cosine * dx + sine * dy, cosine * dy - sine * dx
    speed = math.sqrt(forward**2 + left**2)
    if speed + slider.radius * abs(turn) < 1e-4:
        return np.inf
    heading_bin = round(math.atan2(left, forward) / (2 * np.pi) * HEADING_BINS) % HEADING_BINS
    angle = math.atan2(slider.gyration * turn, speed)
    turn_bin = round((angle / np.pi + 0.5) * (TURN_BINS - 1))

    tried, least = 0, np.inf
    for _ in range(PUSHES_TRIED):  # if the best push has no room, the next best may
        best, cost = -1, np.inf
        for k in range(PUSHES_IN_A_BIN):
            push = slider.bins[heading_bin, turn_bin, k]
            if push < 0 or tried >> k & 1:
                continue
            if slider.pushes[push, TURN_RANGE] <= angle <= slider.pushes[push, TURN_RANGE + 1]:
                free, position, heading = _free_cost(slider.pushes, push, forward, left, turn)
                misses = (position / tolerance[0]) ** 2 + (heading / tolerance[1]) ** 2
                free += misses / (misses + EVEN_MISS)
                if free < cost:
                    best, cost = k, free
        if cost >= least:
            break
        if cost > budget:
            return -cost
        tried |= 1 << best
        tight = _tight_cost(slider, floor, start, end, (forward, left, turn), slider.bins[heading_bin, turn_bin, best])
        least = min(least, cost + tight)
        if tight <= TIGHT_COST + UNEVEN_COST:
            break
    if least == np.inf:
        sweep = (speed + UNLISTED_TURN_WEIGHT * slider.radius * abs(turn)) / (UNLISTED_SWEEP * slider.radius)
        cost = slider.unlisted[heading_bin, turn_bin] + sweep**2
        if sweep**2 < MOST_SPREAD_COST and cost < np.inf:
            return -cost if cost > budget else cost + _tight_cost(slider, floor, start, end, (forward, left, turn), -1)
    return least


@compiled
def arc_costs(slider: Slider, floor: FloorMap, start: Array, ends: Array, tolerances: Array, result: Array) -> None:
    """Write the cost of the best push from the node `start` to each of `ends`."""
    for j in range(len(ends)):
        result[j] = _arc_cost(slider, floor, start, ends[j], tolerances[j], np.inf)


class Targets(NamedTuple):
    """Nodes, how near each must be hit, and the cost from each to the goal. `order` lists those to try, best first."""

    nodes: Array
    tolerances: Array
    values: Array
    order: Indices


@compiled
def relax(
    slider: Slider, floor: FloorMap, starts: Array, targets: Targets, known: Array, values: Array, share: int
) -> None:
    """Lower each start's value to the least cost of an arc to a target plus that target's value.

    `known` (starts, nodes) keeps what `_arc_cost` gave, and starts at -1. Most arcs are never looked at closely,
    because their lower bound already loses. One call does one `share` of the starts.
    """
    for i in range(share, len(starts), SHARES):
        for j in targets.order:
            budget = values[i] - targets.values[j]
            if budget <= 1:
                break
            if -budget < known[i, j] < 0:
                known[i, j] = _arc_cost(slider, floor, starts[i], targets.nodes[j], targets.tolerances[j], budget)
            if 0 < known[i, j] < budget:
                values[i] = known[i, j] + targets.values[j]


@compiled
def _write_spread_costs(pushes: Array, twists: Array, result: Array) -> None:
    for push in range(len(pushes)):
        _, position, heading = _spread(pushes, push, twists[push, 0], twists[push, 1], twists[push, 2])
        result[push] = spread_cost(position, heading)


def spread_costs(pushes: Array, twists: Array) -> Array:
    """The cost of the spread that the coarse model gives each push, along the arc of the twist in the same row."""
    result = np.empty(len(pushes))
    _write_spread_costs(pushes, twists, result)
    return result
