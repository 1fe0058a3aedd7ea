"""How the object turns under a ball that sticks to it, in the stated world and in the prediction's boldest draws.

The object turns at the rate at which the friction under it has no moment about the ball. Lengths are in the axes of
the face's patch, the ball moves one metre, and the load on the support is one.
"""

import math
from typing import NamedTuple

from stocs_ros.geometry.arrays import Array
from stocs_ros.mechanics.compiled import compiled

# The columns of a push. PRESS is the tool's force over the weight, and DEPTH its change with a standard error of place.
CONTACT, HEIGHT, VELOCITY, PRESS, DEPTH, PULL, TURN, GROWTH, DRIFT, COLUMNS = 0, 2, 3, 5, 6, 7, 9, 10, 11, 12
SLOWEST_SLIP = 0.06  # of the ball's speed; a point stands for an area, which cannot all be still
PRESSURE_UPDATES, NEWTON_STEPS, LIFT_OFF_ROUNDS = 2, 4, 4


class Worlds(NamedTuple):
    """The patch's points (K, 2), and a row for each draw, the nominal one first."""

    places: Array
    gyration: float
    stiffness: Array  # (D, K)
    friction: Array  # (D, K)
    offsets: Array  # (D, 2) of the centre of mass
    shifts: Array  # (D, 2) of the ball on the object
    press_factors: Array
    surface_errors: Array  # standard deviations
    loads: Array  # (K,) to work in


@compiled
def solve_pushes(worlds: Worlds, pushes: Array) -> None:
    """Correct each row's TURN and PULL, and write how a heading error grows and drifts for each metre."""
    for push in pushes:
        for _ in range(2):
            push[TURN], push[PULL], push[PULL + 1], push[GROWTH] = _solve(worlds, 0, push)
        largest = second = 0.0
        for draw in range(1, len(worlds.offsets)):
            error = abs(_solve(worlds, draw, push)[0] - push[TURN])
            largest, second = max(largest, error), max(second, min(largest, error))
        push[DRIFT] = second


@compiled
def _solve(worlds: Worlds, draw: int, push: Array) -> tuple[float, float, float, float]:
    """The turn, the tool's pull along the support, and the rate at which a heading error grows."""
    press = max(push[PRESS] * worlds.press_factors[draw] + push[DEPTH] * worlds.surface_errors[draw], -0.2)
    share = press / (1 + press)
    ball_x, ball_y = push[CONTACT] + worlds.shifts[draw, 0], push[CONTACT + 1] + worlds.shifts[draw, 1]
    ahead_x, ahead_y = push[VELOCITY], push[VELOCITY + 1]
    turn, pull_x, pull_y, resistance, steering = push[TURN], push[PULL], push[PULL + 1], 1.0, 0.0
    for _ in range(PRESSURE_UPDATES):
        centre_x = share * ball_x + (1 - share) * worlds.offsets[draw, 0] + push[HEIGHT] * pull_x
        centre_y = share * ball_y + (1 - share) * worlds.offsets[draw, 1] + push[HEIGHT] * pull_y
        _spread_load(worlds, draw, centre_x, centre_y)
        longest = 0.3 / worlds.gyration
        for _ in range(NEWTON_STEPS):
            moment, resistance, steering, pull_x, pull_y = 0.0, 1e-12, 0.0, 0.0, 0.0
            for point in range(len(worlds.loads)):
                x, y = worlds.places[point, 0] - ball_x, worlds.places[point, 1] - ball_y
                u, v = ahead_x - turn * y, ahead_y + turn * x
                slowness = 1 / math.sqrt(u * u + v * v + SLOWEST_SLIP**2)
                u, v, force = u * slowness, v * slowness, worlds.loads[point] * worlds.friction[draw, point]
                lever = x * v - y * u
                moment += force * lever
                resistance += force * slowness * (x * x + y * y - lever * lever)
                steering += force * slowness * (x * ahead_x + y * ahead_y - lever * (v * ahead_x - u * ahead_y))
                pull_x, pull_y = pull_x + force * u, pull_y + force * v
            change = min(max(moment / resistance, -longest), longest)
            turn, longest = turn - change, 0.7 * longest
            if abs(change) * worlds.gyration < 0.01:
                break
    return turn, pull_x, pull_y, steering / resistance


@compiled
def _spread_load(worlds: Worlds, draw: int, centre_x: float, centre_y: float) -> None:
    """Write the loads of an elastic foundation with this centre of pressure, as `SupportPatch.pressure` gives them."""
    places, loads, least = worlds.places, worlds.loads, (0.01 * worlds.gyration) ** 2
    for round_ in range(LIFT_OFF_ROUNDS):
        total = x = y = xx = xy = yy = 0.0
        for point in range(len(loads)):
            spring = worlds.stiffness[draw, point] if round_ == 0 or loads[point] > 0 else 0.0
            a, b = places[point, 0], places[point, 1]
            total, x, y = total + spring, x + spring * a, y + spring * b
            xx, xy, yy = xx + spring * a * a, xy + spring * a * b, yy + spring * b * b
        x, y = x / total, y / total
        xx, xy, yy = xx / total - x * x + least, xy / total - x * y, yy / total - y * y + least
        tilt_x = (yy * (centre_x - x) - xy * (centre_y - y)) / (xx * yy - xy * xy)
        tilt_y = (xx * (centre_y - y) - xy * (centre_x - x)) / (xx * yy - xy * xy)
        borne = 0.0
        for point in range(len(loads)):
            depth = 1 + tilt_x * (places[point, 0] - x) + tilt_y * (places[point, 1] - y)
            loads[point] = worlds.stiffness[draw, point] * max(depth, 0.0)
            borne += loads[point]
        for point in range(len(loads)):
            loads[point] /= borne
        if abs(borne - total) < 0.01 * total:  # no more has lifted
            break
