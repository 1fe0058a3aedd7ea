"""How the object turns under a ball that sticks to it, and how sure that is.

The object turns at the rate at which the friction under it has no moment about the ball. How much that moment
changes with each uncertain value gives the error of the rate. Lengths are in the axes of the face's patch.
"""

import math
from typing import NamedTuple

from stocs_ros.geometry.arrays import Array
from stocs_ros.mechanics.compiled import compiled

# The columns of a push. The ball moves one metre along VELOCITY, and the support's load is one.
CONTACT, HEIGHT, VELOCITY, PRESS, PRESS_ERROR, PULL, TURN, GROWTH, DRIFT, COLUMNS = 0, 2, 3, 5, 6, 7, 9, 10, 11, 12
# Errors that are not exceeded nine times in ten. They echo the draws of the prediction.
CONTACT_ERROR, FRICTION_ERROR = 0.0025, 0.3  # m, and a share
RIM_ERROR, POINT_ERROR, POINT_FRICTION_ERROR = 2.5, 1.2, 0.5  # shares of a point's load
SLOWEST_SLIP = 0.08  # of the ball's speed; a point stands for an area, which cannot all be still
PRESSURE_UPDATES, NEWTON_STEPS, LIFT_OFF_ROUNDS = 3, 3, 5


class Footing(NamedTuple):
    """The patch's points, with two arrays of their length to work in."""

    places: Array
    stiffness: Array
    outwardness: Array
    friction: float
    gyration: float
    center_of_mass_error: float
    springs: Array
    loads: Array


@compiled
def solve_pushes(footing: Footing, pushes: Array) -> None:
    """Correct each row's TURN and PULL, and write how a heading error grows and drifts for each metre."""
    for push in pushes:
        for _ in range(PRESSURE_UPDATES):
            x = push[PRESS] * push[CONTACT] + push[HEIGHT] * push[PULL]
            y = push[PRESS] * push[CONTACT + 1] + push[HEIGHT] * push[PULL + 1]
            _spread_load(footing, x, y)
            for _ in range(NEWTON_STEPS):
                moment, resistance, _ = _add_up_friction(footing, push)
                largest = 0.25 / footing.gyration
                push[TURN] -= min(max(moment / resistance, -largest), largest)
        _, resistance, steering = _add_up_friction(footing, push)
        push[GROWTH], push[DRIFT] = steering / resistance, _moment_error(footing, push) / resistance


@compiled
def _slip(footing: Footing, push: Array, point: int) -> tuple[float, float, float, float, float]:
    """A point's place from the ball, the direction in which it slips, and its speed."""
    x, y = footing.places[point, 0] - push[CONTACT], footing.places[point, 1] - push[CONTACT + 1]
    u, v = push[VELOCITY] - push[TURN] * y, push[VELOCITY + 1] + push[TURN] * x
    speed = math.sqrt(u * u + v * v + SLOWEST_SLIP**2)
    return x, y, u / speed, v / speed, speed


@compiled
def _add_up_friction(footing: Footing, push: Array) -> tuple[float, float, float]:
    """Write the pull. Returns the moment about the ball, and its slopes in the turn and in the ball's heading."""
    moment = resistance = steering = pull_x = pull_y = 0.0
    ahead_x, ahead_y = push[VELOCITY], push[VELOCITY + 1]
    for point in range(len(footing.places)):
        x, y, u, v, speed = _slip(footing, push, point)
        load, lever = footing.loads[point], x * v - y * u
        moment += load * lever
        resistance += load * (x * x + y * y - lever * lever) / speed
        steering += load * (x * ahead_x + y * ahead_y - lever * (v * ahead_x - u * ahead_y)) / speed
        pull_x, pull_y = pull_x + load * u, pull_y + load * v
    push[PULL], push[PULL + 1] = footing.friction * pull_x, footing.friction * pull_y
    return moment, resistance + 1e-12, steering


@compiled
def _spring_moments(footing: Footing) -> tuple[float, float, float, float, float, float]:
    """Of the springs that touch: their sum, their middle, and the inverse of their covariance as xx, xy and yy."""
    total = x = y = xx = xy = yy = 0.0
    for point in range(len(footing.places)):
        spring, a, b = footing.springs[point], footing.places[point, 0], footing.places[point, 1]
        total, x, y = total + spring, x + spring * a, y + spring * b
        xx, xy, yy = xx + spring * a * a, xy + spring * a * b, yy + spring * b * b
    x, y, least = x / total, y / total, (0.02 * footing.gyration) ** 2
    xx, xy, yy = xx / total - x * x + least, xy / total - x * y, yy / total - y * y + least
    determinant = xx * yy - xy * xy
    return total, x, y, yy / determinant, -xy / determinant, xx / determinant


@compiled
def _spread_load(footing: Footing, centre_x: float, centre_y: float) -> None:
    """Write the loads of an elastic foundation with this centre of pressure, as `SupportPatch.pressure` gives them."""
    springs, loads = footing.springs, footing.loads
    for point in range(len(springs)):
        springs[point] = footing.stiffness[point]
    for _ in range(LIFT_OFF_ROUNDS):
        _, x, y, xx, xy, yy = _spring_moments(footing)
        tilt_x, tilt_y = xx * (centre_x - x) + xy * (centre_y - y), xy * (centre_x - x) + yy * (centre_y - y)
        borne, lifted = 0.0, False
        for point in range(len(springs)):
            depth = 1 + tilt_x * (footing.places[point, 0] - x) + tilt_y * (footing.places[point, 1] - y)
            lifted |= depth < 0 < springs[point]
            springs[point] = footing.stiffness[point] if depth > 0 else 0.0
            loads[point] = springs[point] * depth
            borne += loads[point]
        for point in range(len(springs)):
            loads[point] /= borne
        if not lifted:
            break


@compiled
def _moment_error(footing: Footing, push: Array) -> float:
    """From a shift of the centre of pressure, of the ball, and of the pressure about its centre."""
    total, middle_x, middle_y, xx, xy, yy = _spring_moments(footing)
    mean = along_x = along_y = 0.0
    for point in range(len(footing.places)):
        x, y, u, v, _ = _slip(footing, push, point)
        weighted = footing.springs[point] / total * (x * v - y * u)
        mean += weighted
        along_x += weighted * (footing.places[point, 0] - middle_x)
        along_y += weighted * (footing.places[point, 1] - middle_y)
    slope_x, slope_y = xx * along_x + xy * along_y, xy * along_x + yy * along_y

    # Load that moves while its centre stays acts only through the part of the levers that is not affine.
    by_rim = by_points = 0.0
    for point in range(len(footing.places)):
        x, y, u, v, _ = _slip(footing, push, point)
        load, lever = footing.loads[point], x * v - y * u
        affine = (
            mean + slope_x * (footing.places[point, 0] - middle_x) + slope_y * (footing.places[point, 1] - middle_y)
        )
        by_rim += RIM_ERROR * load * footing.outwardness[point] * (lever - affine)
        by_points += load**2 * ((POINT_ERROR * (lever - affine)) ** 2 + (POINT_FRICTION_ERROR * lever) ** 2)
    by_place = (
        (1 - push[PRESS]) * math.hypot(footing.center_of_mass_error, CONTACT_ERROR) * math.hypot(slope_x, slope_y)
    )
    by_press = push[PRESS_ERROR] * (slope_x * push[CONTACT] + slope_y * push[CONTACT + 1])
    by_friction = FRICTION_ERROR * push[HEIGHT] * (slope_x * push[PULL] + slope_y * push[PULL + 1])
    return math.sqrt(by_rim**2 + by_points + by_place**2 + by_press**2 + by_friction**2)
