"""The coarse model of pushes and drags: the object slides on one face, and the balls stick to it.

A force at a ball gives a twist, through the friction under the face. A constant twist is an arc, and some arc joins
any two planar poses, so the search needs only the best way to make each twist.
Vectors are in the axes of the face's patch, from the centre of mass.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from stocs_ros.geometry.arrays import Array, Indices, Mask, dot, norm, unit
from stocs_ros.geometry.trajectory import Trajectory
from stocs_ros.mechanics.resting import resting_faces
from stocs_ros.mechanics.support import SupportPatch
from stocs_ros.mechanics.uncertainty import NINE_IN_TEN_INTERVAL, Draws
from stocs_ros.model.task import GRAVITY, Task
from stocs_ros.planning.contacts.placements import Placements, placements_at, seated
from stocs_ros.planning.contacts.surface import SITE_SPACING, Surface
from stocs_ros.planning.strokes.coarse import arcs, turning
from stocs_ros.planning.strokes.coarse.floor import Floor, arc_motion, composed, rotated
from stocs_ros.planning.strokes.coarse.push_limits import EASY_GRIP, MOST_GRIP, TOP, PushLimits
from stocs_ros.planning.strokes.sketch import Sketch

DIRECTIONS = 36  # of the force along the support
# The tool's share of the load on the support.
PRESSES = np.array([0.0, 0.2, 0.4, 0.55, 0.65, 0.72, 0.78, 0.83, 0.87, 0.9, 0.93])
BALANCES = np.array([-0.7, -0.35, 0.0, 0.35, 0.7])  # where a pair's force acts, from one ball (-1) to the other (1)
FLOOR_CLEARANCE = 0.003  # m under a ball
ALONG_ROUND_SIDE = 0.2  # the part of a push that may point across it
COARSE_DRAWS = 10
# These make the linearised errors match the prediction's spread, over 600 random pushes of eleven resting shapes.
DRIFT_FACTOR, TURN_ERROR, SLIP_RATE, FIRM_GRIP = 1.5, 0.07, 0.45, 0.25
SIDES = 5  # ranges of the normal's heading, within which a push can be moved to give another turn
UNSEEN_COST = 0.3  # strokes
COSTLY_TILT = np.radians(25)  # of the tool; it costs a stroke, since the wrist then nears the support
NEAR_TWIST = np.radians(14)
REFINING_ROUNDS = 4
MOMENT_TOLERANCE = 0.0015  # m off the line of action that the twist needs
STEP_LENGTH, STEP_TURN = 0.03, np.radians(11)
FEWEST_STEPS, MOST_STEPS = 2, 16
UNDERSIDE, NEARLY_TOP = 0.8, 0.5  # the downward and the upward part of a face's normal, from which it counts as such
PRESS_COST = 0.3  # shares of friction for a full press; where no grip is easy, it favours the lighter press
BALANCE_PROBE, PLACE_PROBE, MOST_PROBES = 0.05, 0.001, 20  # finite differences (the second in m), and the longest step
MOST_BALANCE = 0.9  # both balls of a pair keep some load


@dataclass(frozen=True, eq=False)
class Pushes:
    """N ways to slide the object, each a placement and a force.

    Attributes:
        placement: (N,) rows of the model's placements.
        balance: (N,) where a pair's force acts.
        press: (N,) the tool's share of the load on the support.
        twists: (N, 3) `[x, y, turn]`, for each metre that the tool travels.
        table: What the search needs to know of each, in the columns that `arcs` names.
    """

    placement: Indices
    balance: Array
    press: Array
    twists: Array
    table: Array


class SlidingModel:
    """The pushes and drags of one object on one face."""

    def __init__(self, task: Task, surface: Surface, patch: SupportPatch, radius: float) -> None:
        self._task, self._surface, self.patch, self._radius = task, surface, patch, radius
        self._limits, self.rolling = PushLimits(task, patch), resting_faces(task.body).rolling_direction(patch)
        middle = patch.stiffness @ patch.places
        self.gyration = max(float(patch.stiffness @ norm(patch.places - middle)), 1e-4)

    @cached_property
    def placements(self) -> Placements:
        patch, surface = self.patch, self._surface
        points, outward = surface.sites(SITE_SPACING * self._radius, np.eye(3))
        centres = points + surface.radius * outward
        # The lowest push tips the object least, so sites near the support are raised just clear of it.
        lowest = surface.radius + FLOOR_CLEARANCE - patch.height
        facing_down = outward @ patch.up < -UNDERSIDE
        centres = centres + np.maximum(lowest + 5e-4 - centres @ patch.up, 0)[:, None] * patch.up
        found = placements_at(self._task, surface, centres[~facing_down], patch.up)
        is_on_top = found.normals[:, 0] @ patch.up < -TOP  # as on a bowl's bottom, which keeps the ball off the support
        return found[is_on_top | ((found.centres @ patch.up).min(axis=1) >= lowest)]

    @cached_property
    def pushes(self) -> Pushes:
        placements, friction = self.placements, self._task.friction.environment
        row, balance, press, headings = self._grippable_forces()
        contacts = self._force_points(placements[row], balance)
        keep = self._limits.are_kept(placements[row], contacts, friction * headings / 2, press)
        row, balance, press, contacts, headings = (each[keep] for each in (row, balance, press, contacts, headings))
        solved = self._solved(placements[row], contacts, headings, press)
        pull = solved[:, turning.PULL : turning.PULL + 2]
        keep = self._limits.are_kept(placements[row], contacts, pull, press)
        keep &= self._limits.grips(placements[row], pull, press) < MOST_GRIP
        row, balance, press, contacts, solved, pull = (e[keep] for e in (row, balance, press, contacts, solved, pull))

        turns, chosen = solved[:, turning.TURN], placements[row]
        velocities = solved[:, turning.VELOCITY : turning.VELOCITY + 2] - turns[:, None] * rotated(contacts, np.pi / 2)
        twists = np.column_stack([velocities, turns])
        errors = self._errors(chosen, balance, press, solved)
        risks = self._limits.risks(chosen, contacts, pull, press) + self._place_risks()[row]
        centres, normals = chosen.centres @ self.patch.axes[:2].T, chosen.normals.mean(axis=1) @ self.patch.axes.T
        columns = [contacts[:, :2], errors, risks, np.ones(len(row)), centres.reshape(-1, 4), normals[:, :2]]
        return Pushes(row, balance, press, twists, np.column_stack([*columns, self._turn_ranges(twists, normals)]))

    def _grippable_forces(self) -> tuple[Array, Array, Array, Array]:
        """For each force that a placement can hold by friction: its row, the balance, the press and the heading."""
        angles = np.linspace(0, 2 * np.pi, DIRECTIONS, endpoint=False)
        directions = np.column_stack([np.cos(angles), np.sin(angles)])
        if self.rolling is not None:  # pushed across a round side, the object rolls, which this model leaves out
            directions = directions[np.abs(directions @ self.patch.axes[:2] @ self.rolling) < ALONG_ROUND_SIDE]
        row, direction, level = self._lightest_presses(directions)
        entry, balance = np.nonzero(self.placements.is_pair[row, None] | (BALANCES == 0))
        return row[entry], BALANCES[balance], PRESSES[level[entry]], directions[direction[entry]]

    def _lightest_presses(self, directions: Array) -> tuple[Indices, Indices, Indices]:
        """Each placement and direction that can grip, and the lightest press that leaves friction to spare."""
        placements, pulls = self.placements, self._task.friction.environment * directions
        normals = placements.normals @ self.patch.axes.T
        # A force can be inside the cone only if it leans into the face, unless the face is a top.
        row, direction = np.nonzero((normals[:, 0, :2] @ directions.T > 0) | (normals[:, :1, 2] < -NEARLY_TOP))
        grips = np.stack(
            [
                self._limits.worst_grips(placements[row], pulls[direction], np.full(len(row), press))
                for press in PRESSES
            ],
            axis=1,
        )
        easy = grips <= EASY_GRIP
        level = np.where(easy.any(axis=1), easy.argmax(axis=1), (grips + PRESS_COST * PRESSES).argmin(axis=1))
        holds = self._limits.grips(placements[row], pulls[direction], PRESSES[level]) < MOST_GRIP
        return row[holds], direction[holds], level[holds]

    def nearest_pushes(self, twist: Array) -> Indices:
        """The pushes whose twist is about `twist`'s."""
        scale = np.array([1, 1, self.gyration])
        return np.flatnonzero(unit(self.pushes.twists * scale) @ unit(twist * scale) > np.cos(NEAR_TWIST))

    def sketches(self, floor: Floor, pose: Array, twist: Array, rows: Indices) -> Iterator[tuple[int, Sketch]]:
        """The arc of `twist` from the planar `pose`, by each of the pushes `rows` that can be made to give it."""
        pushes, axes = self.pushes, self.patch.axes
        lean = rotated(floor.axes[:2] @ unit(GRAVITY), -pose[2] - twist[2] / 2)  # on a slope, at the arc's middle
        is_best_a_pair = bool(len(rows) and self.placements.is_pair[pushes.placement[rows[0]]])
        for pair in is_best_a_pair, not is_best_a_pair:
            some = rows[self.placements.is_pair[pushes.placement[rows]] == pair]
            if not len(some):
                continue
            placements, press = self.placements[pushes.placement[some]], pushes.press[some]
            placements, balance, forces, sound = self._refined(placements, pushes.balance[some], press, twist, lean)
            for i in np.flatnonzero(sound):
                count = 2 if pair else 1
                shares = np.array([1 - balance[i], 1 + balance[i]]) / 2 if pair else np.ones(1)
                trajectory = self._arc(floor, pose, twist, placements.centres[i])
                end, steps = trajectory.pose(-1, self._task.body.center_of_mass), (len(trajectory), 1, 1)
                touch, loads = placements[np.array([i])], np.tile(np.outer(shares, forces[i] @ axes), steps)
                centres, normals = (np.tile(each[:, :count], steps) for each in (touch.centres, touch.normals))
                yield int(some[i]), Sketch(trajectory, end, touch.balls[0, :count], centres, normals, loads)

    def _refined(
        self, placements: Placements, balance: Array, press: Array, twist: Array, lean: Array
    ) -> tuple[Placements, Array, Array, Mask]:
        """Move each single ball sideways, or shift each pair's force, onto the line of action that `twist` needs.

        Returns the placements, the balances, the forces in newtons, and which of them are sound.
        """
        axes, is_pair, fits = self.patch.axes, bool(placements.is_pair[0]), np.ones(len(press), bool)
        centres, normals = placements.centres, placements.normals
        for _ in range(REFINING_ROUNDS):
            contacts = self._force_points(Placements(placements.balls, centres, normals, press), balance)
            pull, off_line = self._friction(contacts, press, twist, lean)
            if np.abs(off_line).max() < MOMENT_TOLERANCE / 10:
                break
            if is_pair:
                way = (centres[:, 1] - centres[:, 0]) @ axes.T / 2
            else:
                level = unit(np.cross(normals[:, 0] @ axes.T, [0, 0, 1]))
                across = np.column_stack([rotated(unit(pull), np.pi / 2), np.zeros(len(pull))])
                way = np.where(np.abs(normals[:, 0] @ axes[2])[:, None] > TOP, across, level)
            probe = BALANCE_PROBE if is_pair else PLACE_PROBE
            slope = (self._friction(contacts + probe * way, press, twist, lean)[1] - off_line) / probe
            newton_step = -off_line / np.where(np.abs(slope) > 1e-9, slope, 1e-9)
            change = np.clip(newton_step, -MOST_PROBES * probe, MOST_PROBES * probe)
            if is_pair:
                balance = np.clip(balance + change, -MOST_BALANCE, MOST_BALANCE)
            else:
                moved = self._surface.seat(centres[:, :1] + (change[:, None] * way @ axes)[:, None])
                centres, normals = (np.broadcast_to(each, centres.shape) for each in moved[:2])
        if not is_pair:
            placements, fits = seated(self._surface, placements.balls, centres)
        contacts = self._force_points(placements, balance)
        pull, off_line = self._friction(contacts, press, twist, lean)
        forces = np.column_stack([pull, -press]) * (self._limits.weight / (1 - press))[:, None]
        sound = fits & (np.abs(off_line) < MOMENT_TOLERANCE) & (self._limits.grips(placements, pull, press) < MOST_GRIP)
        sound &= self._limits.are_kept(placements, contacts, pull, press)
        lowest = (placements.centres @ axes[2]).min(axis=1) + self.patch.height - self._surface.radius
        return placements, balance, forces, sound & (lowest > FLOOR_CLEARANCE / 2)

    def _friction(self, contacts: Array, press: Array, twist: Array, lean: Array) -> tuple[Array, Array]:
        """The tool's force along the support (N, 2) for a unit load, and how far (m) it is off its line of action."""
        patch, friction = self.patch, self._task.friction.environment
        slips = unit(twist[:2] + twist[2] * rotated(patch.places, np.pi / 2))
        moments = patch.places[:, 0] * slips[:, 1] - patch.places[:, 1] * slips[:, 0]
        downhill = (1 - press)[:, None] * lean
        pull = friction * patch.stiffness @ slips - downhill
        for _ in range(3):
            loads = patch.pressure(self._limits.pressure_centres(contacts, pull, press) + patch.height * downhill)
            pull = friction * loads @ slips - downhill
        unbalanced = contacts[:, 0] * pull[:, 1] - contacts[:, 1] * pull[:, 0] - friction * loads @ moments
        return pull, unbalanced / np.maximum(norm(pull), 1e-9)

    def _place_risks(self) -> Array:
        """In strokes, for each placement: surface that no camera saw, and an overhang that an arm must reach under."""
        placements, surface = self.placements, self._surface
        risks = UNSEEN_COST * np.any(~surface.is_seen(self._contacts(placements)), axis=1)
        if self._task.robot is None:
            return risks
        tilts = surface.shank_tilts(placements.centres[:, 0], placements.normals[:, 0], self.patch.up)
        return risks + (tilts / COSTLY_TILT) ** 2

    def _solved(self, placements: Placements, contacts: Array, headings: Array, press: Array) -> Array:
        """Rows with the columns of `turning`. The ellipsoid says which way the ball moves for a force's heading."""
        patch, friction = self.patch, self._task.friction.environment
        arms = contacts[:, :2] - self._limits.pressure_centres(contacts, friction * headings, press)
        turns = (arms[:, 0] * headings[:, 1] - arms[:, 1] * headings[:, 0]) / self.gyration**2
        velocities = headings + turns[:, None] * rotated(arms, np.pi / 2)
        rows = np.zeros((len(press), turning.COLUMNS))
        rows[:, turning.CONTACT : turning.HEIGHT + 1] = contacts + [0, 0, patch.height]
        rows[:, turning.VELOCITY : turning.VELOCITY + 2] = unit(velocities)
        rows[:, turning.PRESS] = press / (1 - press)
        rows[:, turning.DEPTH] = self._limits.depth_errors(placements) / NINE_IN_TEN_INTERVAL
        rows[:, turning.PULL : turning.PULL + 2] = friction * headings
        rows[:, turning.TURN] = turns / norm(velocities)
        turning.solve_pushes(self._worlds(), rows)
        return rows

    def _worlds(self) -> turning.Worlds:
        draws, patch, some = Draws.of(self._task, self.patch), self.patch, slice(1 + COARSE_DRAWS)
        presses = draws.tool_stiffness / draws.mass
        return turning.Worlds(
            patch.places,
            self.gyration,
            stiffness=np.ascontiguousarray(draws.patch_stiffness[some]),
            friction=(draws.environment_friction[:, None] * draws.patch_friction)[some],
            offsets=draws.offsets[some] @ patch.axes[:2].T,
            shifts=np.ascontiguousarray(draws.start_shifts[some]),
            press_factors=presses[some] / presses[0],
            surface_errors=np.ascontiguousarray(draws.surface_errors[some]),
            loads=np.empty(len(patch.places)),
        )

    def _errors(self, placements: Placements, balance: Array, press: Array, solved: Array) -> Array:
        """For each metre of travel (N, 3): how a heading error grows, how it drifts, and how far the ball slips."""
        drift = np.hypot(DRIFT_FACTOR * solved[:, turning.DRIFT], TURN_ERROR * solved[:, turning.TURN])
        # A pair holds the heading by shifting the force between its balls, for as long as that makes up for the drift.
        half_width = (placements.centres[:, 1] - placements.centres[:, 0]) @ self.patch.axes[:2].T / 2
        across = rotated(unit(solved[:, turning.PULL : turning.PULL + 2]), np.pi / 2)
        lever = self.gyration**2 + norm(solved[:, turning.CONTACT : turning.CONTACT + 2]) ** 2
        correction = (1 - np.abs(balance)) * np.abs(dot(half_width, across)) / lever
        looseness = np.maximum(1 - correction / (drift + 1e-9), balance**2)
        grips = self._limits.grips(placements, solved[:, turning.PULL : turning.PULL + 2], press)
        slip = SLIP_RATE * np.maximum(grips - FIRM_GRIP, 0)
        return np.column_stack([looseness * solved[:, turning.GROWTH], looseness * drift, slip])

    def _turn_ranges(self, twists: Array, normals: Array) -> Array:
        """For each push, the least and most turn angle (N, 2) that its heading has from its side of the object."""
        angles = np.arctan2(self.gyration * twists[:, 2], norm(twists[:, :2]))
        sides = np.where(
            normals[:, 2] < -TOP, SIDES, np.arctan2(normals[:, 1], normals[:, 0]) / (2 * np.pi) % 1 * SIDES
        )
        groups = arcs.twist_bins(twists, self.gyration)[0] * (SIDES + 1) + sides.astype(int)
        least, most = np.full((2, arcs.HEADING_BINS * (SIDES + 1)), [[np.inf], [-np.inf]])
        np.minimum.at(least, groups, angles)
        np.maximum.at(most, groups, angles)
        return np.column_stack([least[groups], most[groups]])

    def _contacts(self, placements: Placements) -> Array:
        return placements.centres + self._surface.radius * placements.normals

    def _force_points(self, placements: Placements, balance: Array) -> Array:
        first, second = self._contacts(placements).swapaxes(0, 1)
        return ((first + second) / 2 + balance[:, None] * (second - first) / 2) @ self.patch.axes.T

    def _arc(self, floor: Floor, pose: Array, twist: Array, centres: Array) -> Trajectory:
        travel = norm(twist[:2] + twist[2] * rotated(centres @ self.patch.axes[:2].T, np.pi / 2)).max()
        steps = int(np.clip(np.ceil(max(travel / STEP_LENGTH, abs(twist[2]) / STEP_TURN)), FEWEST_STEPS, MOST_STEPS))
        return floor.trajectory(composed(pose, arc_motion(np.outer(np.linspace(0, 1, steps + 1), twist))), self.patch)
