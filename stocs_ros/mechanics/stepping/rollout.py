"""Running the mechanics forward: the tool follows its set points, leaves or stays, and the object comes to rest.

The tool is a damped spring in translation, and keeps its set orientation exactly. It meets only the object.
"""

from typing import NamedTuple

import numpy as np

from stocs_ros.geometry.arrays import Array, Indices
from stocs_ros.mechanics.compiled import compiled
from stocs_ros.mechanics.stepping.contact_step import UNKNOWNS, ContactRows, minimise
from stocs_ros.mechanics.stepping.contacts import (
    NEAR,
    BallNeighbours,
    ObjectSurface,
    ToolSurface,
    ball_neighbours,
    find_touches,
    set_contact,
)
from stocs_ros.mechanics.stepping.distances import Surroundings, separating_plane, solid_gap
from stocs_ros.mechanics.stepping.vectors import (
    ZERO,
    Matrix,
    Quaternion,
    Vector,
    add,
    between,
    cross,
    dot,
    length,
    rotate,
    rotate_back,
    rotation_matrix,
    row,
    scale,
    subtract,
    turned,
)

GRAVITY = 9.81  # m/s^2
STEP_TRAVEL = 0.002  # m that any point moves in a step; the error of a prediction is of this order times its turn
SHORTEST_STEP, SETTLING_STEP = 5e-4, 0.03  # s
TOOL_LAG = 0.045  # s; damping over stiffness, as for a critically damped tool of 1 kg at 2000 N/m
TOUCHING = 1.5e-4  # m; a point that would come nearer than this joins the step's problem
FORCE_UPDATES = 5
FORCE_TOLERANCE = 0.03  # of the total normal force
REST_SPEED, REST_STEPS = 0.001, 3  # m/s, for this many steps
LONGEST_SETTLING = 3.0  # s after the tool has left
LONGEST_DROP = 0.25  # m beyond the object's own size, after which it has fallen off

# The columns of a rollout's record.
TIME, CENTRE, ORIENTATION, BALL_FORCE, COLUMNS = 0, slice(1, 4), slice(4, 8), 8, 9


class ToolMotion(NamedTuple):
    """Set points at `times`, with the angular velocity that leads from each to the next."""

    times: Array
    positions: Array
    orientations: Array
    angular_velocities: Array
    forces: Array
    surface: ToolSurface
    extent: float  # from the tool frame's origin to the farthest point of any ball
    stays: bool  # at its last set point, where the run then ends


class Draw(NamedTuple):
    """One world that the object might really be in.

    `offset` moves its centre of mass, in object axes, and `world_shift` moves the environment.
    """

    centre: Vector
    orientation: Quaternion
    mass: float
    inertia: Matrix
    offset: Vector
    world_shift: Vector
    point_stiffness: Array
    point_friction: Array
    ball_radii: Array
    ball_stiffness: float
    ball_friction: float
    tool_stiffness: float


class Workspace(NamedTuple):
    """Arrays that the steps reuse. Each ball has two slots, and then each point has one for each solid."""

    rows: ContactRows
    near: BallNeighbours
    slots: Indices  # of each row
    loads: Array  # each slot's normal force, which is kept between steps
    clear_until: Array  # how far the object may have moved in all before each slot's point can touch
    matrix: Array
    vector: Array
    x: Array
    scratch: Array


def workspace(surface: ObjectSurface, world: Surroundings, tool: ToolMotion) -> Workspace:
    points, balls = len(surface.points), len(tool.surface.sizes)
    room = 3 * points + 2 * balls  # in a corner, a point touches three solids
    slots = 2 * balls + points * len(world.bounds)
    return Workspace(
        ContactRows(*(np.empty((room, *shape)) for shape in ((3, UNKNOWNS), (3,), (), (), (), (3,), (3,), (2,)))),
        ball_neighbours(surface, tool.surface),
        np.empty(room, int),
        np.zeros(slots),
        np.zeros(slots),
        np.zeros((UNKNOWNS, UNKNOWNS)),
        np.zeros(UNKNOWNS),
        np.zeros(UNKNOWNS),
        np.empty((UNKNOWNS + 2, UNKNOWNS)),
    )


@compiled
def roll_out(
    surface: ObjectSurface, world: Surroundings, tool: ToolMotion, draw: Draw, work: Workspace, record: Array
) -> tuple[int, bool]:
    """Write a row of `record` for each step. Returns the number of rows, and whether the object came to rest."""
    centre, orientation, velocity, spin = draw.centre, draw.orientation, ZERO, ZERO
    deflection, segment, time = ZERO, 0, tool.times[0] - REST_STEPS * SETTLING_STEP
    moved, still, longest, x = 0.0, 0, SETTLING_STEP, work.x
    for step in range(len(record)):
        matrix = rotation_matrix(orientation)
        while segment < len(tool.times) - 1 and time >= tool.times[segment + 1]:
            segment += 1
        present = tool.times[0] <= time < tool.times[-1]

        # A step lasts until the next set point at most, and is short enough that nothing moves far.
        until = tool.times[segment + 1] if present else (tool.times[0] if time < tool.times[0] else np.inf)
        duration = min(longest, STEP_TRAVEL / max(length(velocity) + surface.radius * length(spin), 1e-9))
        pace, turning, place, axes, feed_forward = _set_point(tool, min(segment, len(tool.times) - 2), time)
        if present:
            duration = min(duration, STEP_TRAVEL / max(length(pace) + tool.extent * length(turning), 1e-9))
        else:
            duration = min(duration, SETTLING_STEP)
        if time + 1.3 * duration >= until:
            duration = until - time

        while True:
            balls = 0
            if present:
                balls = _touch_balls(
                    surface, tool, draw, work, centre, matrix, add(place, deflection), axes, scale(duration, turning)
                )
            tool_travel = scale(duration, pace)
            _set_smooth_terms(draw, work, matrix, velocity, spin, duration, tool_travel, deflection, feed_forward)
            for i in range(3):
                x[i], x[3 + i], x[6 + i] = duration * velocity[i], duration * spin[i], tool_travel[i]
                if balls == 0:  # the tool's spring and force act even while the object rests and is not solved for
                    x[6 + i] = work.vector[6 + i] / work.matrix[6 + i, 6 + i]
            resting = still >= REST_STEPS and balls == 0
            in_world = subtract(centre, draw.world_shift)
            count = 0 if resting else _solve_step(surface, world, draw, work, in_world, matrix, moved, balls)
            translation, rotation = (x[0], x[1], x[2]), (x[3], x[4], x[5])
            travel = length(translation) + surface.radius * length(rotation)
            lunge = length((x[6], x[7], x[8])) if present else 0.0  # a force alone can throw the tool
            if max(travel, lunge) <= 2 * STEP_TRAVEL or duration <= SHORTEST_STEP:
                break
            duration /= 2  # the object has begun to fall, or the tool has slipped

        for slot in range(2 * len(draw.ball_radii)):
            work.loads[slot] = 0.0
        for k in range(count):
            work.loads[work.slots[k]] = work.rows.normal_forces[k]
        ball_force = _largest_load(tool.surface, work, balls)
        time = until if duration >= until - time else time + duration
        centre, orientation, moved = add(centre, translation), turned(orientation, rotation), moved + travel
        deflection = add(deflection, subtract((x[6], x[7], x[8]), tool_travel)) if present else ZERO
        still = still + 1 if travel < REST_SPEED * duration else 0
        # A start that hovers or overlaps is an error of the pose, and gives the object no speed.
        rate = 0.0 if still >= REST_STEPS or time <= tool.times[0] else 1 / duration
        velocity, spin, longest = scale(rate, translation), scale(rate, rotation), max(2 * duration, 0.01)

        record[step, 0], record[step, 8] = time, ball_force
        record[step, 1], record[step, 2], record[step, 3] = centre
        record[step, 4], record[step, 5], record[step, 6], record[step, 7] = orientation
        if tool.stays and time >= tool.times[-1]:
            return step + 1, still > 0
        if not present and time > tool.times[-1] and still >= REST_STEPS:
            return step + 1, True
        if present and time >= tool.times[-1] and ball_force > 0:
            still = 0  # the tool may have been holding the object up
        if time > tool.times[-1] + LONGEST_SETTLING or draw.centre[2] - centre[2] > surface.radius + LONGEST_DROP:
            return step + 1, False
    return len(record), False


@compiled
def _largest_load(tool: ToolSurface, work: Workspace, balls: int) -> float:
    """The normal force on a plain ball, or on a shaped part, whose many balls share one contact's load."""
    largest, load, part = 0.0, 0.0, -1
    for k in range(balls):
        first, last = tool.parts[work.slots[k] // 2, 0], tool.parts[work.slots[k] // 2, 1]
        load = work.rows.normal_forces[k] + (load if first == part and last > first + 1 else 0.0)
        largest, part = max(largest, load), first
    return largest


@compiled
def _set_point(tool: ToolMotion, segment: int, time: float) -> tuple[Vector, Vector, Vector, Matrix, Vector]:
    """The tool's velocity, angular velocity, position, axes and fed-forward force."""
    elapsed, span = time - tool.times[segment], tool.times[segment + 1] - tool.times[segment]
    start, end = row(tool.positions, segment), row(tool.positions, segment + 1)
    turning, quaternions = row(tool.angular_velocities, segment), tool.orientations
    first = quaternions[segment, 0], quaternions[segment, 1], quaternions[segment, 2], quaternions[segment, 3]
    share = min(max(elapsed / span, 0.0), 1.0)
    force = between(row(tool.forces, segment), row(tool.forces, segment + 1), share)
    axes = rotation_matrix(turned(first, scale(elapsed, turning)))
    return scale(1 / span, subtract(end, start)), turning, between(start, end, share), axes, force


@compiled
def _touch_balls(
    surface: ObjectSurface,
    tool: ToolMotion,
    draw: Draw,
    work: Workspace,
    centre: Vector,
    matrix: Matrix,
    origin: Vector,
    axes: Matrix,
    turn: Vector,
) -> int:
    """Write the tool's contacts as the first rows. Returns their number."""
    rows, found, origin = work.rows, work.near.found, subtract(origin, centre)
    count = find_touches(surface, tool.surface, draw.ball_radii, work.near, matrix, origin, axes)
    for k in range(count):
        slot, lever, normal, gap = (
            work.near.slots[k],
            rotate(axes, row(found, k)),
            (found[k, 3], found[k, 4], found[k, 5]),
            found[k, 6],
        )
        radius = draw.ball_radii[slot // 2]
        arm, carried = (
            add(add(origin, lever), scale(radius + gap, normal)),
            cross(turn, add(lever, scale(radius, normal))),
        )
        set_contact(rows, k, arm, normal, gap, 1.0, carried)
        rows.stiffness[k], rows.friction[k] = draw.ball_stiffness, draw.ball_friction
        work.slots[k], rows.normal_forces[k] = slot, work.loads[slot]
    return count


@compiled
def _set_smooth_terms(
    draw: Draw,
    work: Workspace,
    matrix: Matrix,
    velocity: Vector,
    spin: Vector,
    duration: float,
    tool_travel: Vector,
    deflection: Vector,
    feed_forward: Vector,
) -> None:
    """Backward Euler for the object's inertia and weight, and for the tool's spring and damper."""
    weight = (0.0, 0.0, -GRAVITY * draw.mass)
    momentum = rotate(matrix, rotate(draw.inertia, rotate_back(matrix, spin)))
    torque = subtract(cross(rotate(matrix, draw.offset), weight), cross(spin, momentum))
    impedance = draw.tool_stiffness * (1 + TOOL_LAG / duration)
    for i in range(3):
        work.matrix[i, i], work.matrix[6 + i, 6 + i] = draw.mass / duration**2, impedance
        for j in range(3):
            work.matrix[3 + i, 3 + j] = dot(matrix[i], rotate(draw.inertia, matrix[j])) / duration**2
        work.vector[i] = draw.mass * velocity[i] / duration + weight[i]
        work.vector[3 + i] = momentum[i] / duration + torque[i]
        work.vector[6 + i] = impedance * tool_travel[i] - draw.tool_stiffness * deflection[i] + feed_forward[i]


@compiled
def _solve_step(
    surface: ObjectSurface,
    world: Surroundings,
    draw: Draw,
    work: Workspace,
    centre: Vector,
    matrix: Matrix,
    moved: float,
    count: int,
) -> int:
    """Solve for `work.x`, adding to the `count` rows each point that would touch. Returns the number of rows."""
    rows, x, balls, agreed = work.rows, work.x, count, False
    for updates in range(2 * FORCE_UPDATES):
        before = count
        count = _add_touching(surface, world, draw, work, centre, matrix, moved, count, 0.0 if agreed else TOUCHING)
        if agreed and count == before:
            break
        minimise(work.matrix, work.vector, rows, count, x, work.scratch)

        # Later updates go only part of the way, as friction that wedges can make them swing.
        change, total, share = 0.0, 0.0, 1.0 if updates < 2 else 0.6
        for k in range(count):
            force = rows.stiffness[k] * max(-rows.values[k, 0], 0.0)
            change, total = change + abs(force - rows.normal_forces[k]), total + force
            rows.normal_forces[k] += share * (force - rows.normal_forces[k])
        agreed = change <= FORCE_TOLERANCE * total or updates + 1 >= FORCE_UPDATES
    for k in range(balls, count):
        work.clear_until[work.slots[k]] = 0.0
    return count


@compiled
def _add_touching(
    surface: ObjectSurface,
    world: Surroundings,
    draw: Draw,
    work: Workspace,
    centre: Vector,
    matrix: Matrix,
    moved: float,
    count: int,
    margin: float,
) -> int:
    """Add a row for each point within `margin` of a solid, before or after the step. Returns the number of rows."""
    rows, points, x = work.rows, surface.points, work.x
    translation, rotation = (x[0], x[1], x[2]), (x[3], x[4], x[5])
    travel = length(translation) + surface.radius * length(rotation) + margin
    for solid in range(len(world.bounds)):
        if length(subtract(centre, row(world.bounds, solid))) > world.bounds[solid, 3] + surface.radius + travel:
            continue
        # A point's height over one plane of the solid is cheap, and never more than its gap.
        height, up = separating_plane(world, solid, centre)
        if height > surface.radius + travel:
            continue
        up_before, up_after = rotate_back(matrix, up), rotate_back(matrix, add(up, cross(up, rotation)))
        height_after, first_slot = height + dot(up, translation), 2 * len(draw.ball_radii) + solid * len(points)
        for point in range(len(points)):
            place, slot = row(points, point), first_slot + point
            if min(height + dot(up_before, place), height_after + dot(up_after, place)) > margin:
                continue
            if work.clear_until[slot] > moved + travel or count == len(work.slots):
                continue
            arm = rotate(matrix, place)
            gap, normal = solid_gap(world, solid, add(centre, arm))
            work.clear_until[slot] = moved + min(gap, 2 * NEAR)
            if min(gap, gap + dot(normal, add(translation, cross(rotation, arm)))) < margin:
                set_contact(rows, count, arm, normal, gap, 0.0, ZERO)
                rows.stiffness[count], rows.friction[count] = draw.point_stiffness[point], draw.point_friction[point]
                rows.normal_forces[count] = work.loads[slot] if gap < TOUCHING else 0.0
                work.slots[count], work.clear_until[slot] = slot, np.inf  # until this step is solved
                count += 1
    return count
