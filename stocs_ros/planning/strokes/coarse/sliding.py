"""The coarse model of pushes and drags: the object slides on one face, and the balls stick to it.

A force at a ball gives a twist, through the ellipsoid that approximates the face's limit surface. A constant twist
is an arc, and some arc joins any two planar poses, so the search needs only the best way to make each twist.
Vectors are in the axes of the face's patch, from the centre of mass.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from stocs_ros.geometry.arrays import Array, Indices, Mask, dot, norm, unit
from stocs_ros.geometry.trajectory import Trajectory
from stocs_ros.mechanics.support import SupportPatch
from stocs_ros.model.task import GRAVITY, Task
from stocs_ros.planning.strokes.coarse.floor import Floor, arc_motion, composed, rotated
from stocs_ros.planning.strokes.coarse.placements import SITE_SPACING, Placements, Surface, placements_at, seated
from stocs_ros.planning.strokes.sketch import Sketch

DIRECTIONS = 36  # of the force along the support
PRESSES = np.array([0.0, 0.2, 0.4, 0.55, 0.65, 0.72, 0.78, 0.83])  # the tool's share of the load on the support
BALANCES = np.array([-0.7, -0.35, 0.0, 0.35, 0.7])  # where a pair's force acts, from one ball (-1) to the other (1)
# Shares of the ball's friction: a side push aims for the first, and one that presses for the second.
EASY_GRIP, PRESSED_GRIP, MOST_GRIP = 0.5, 0.58, 0.8
FLOOR_CLEARANCE = 0.003  # m under a ball
TIPPING_FRICTION = 1.35  # times the given friction, at which the object must still not tip
TIPPING_MARGIN = 0.002  # m
USABLE_FORCE = 0.7  # of max_force, as friction and mass may be higher than stated
# The errors behind the coarse estimate of a spread, nine times in ten. They echo those of the prediction.
FRICTION_CENTRE_ERROR, CONTACT_ERROR = 0.2, 0.003  # of the radius of gyration; m
TURN_ERROR, PRESS_ERROR = 0.5, 0.3  # shares
UNSEEN_COST = 0.3  # strokes
NEAR_TWIST = np.radians(14)
REFINED, REFINING_ROUNDS = 12, 4
MOMENT_TOLERANCE = 0.0015  # m off the line of action that the twist needs
STEP_LENGTH, STEP_TURN = 0.03, np.radians(11)
FEWEST_STEPS, MOST_STEPS = 2, 16


@dataclass(frozen=True, eq=False)
class Pushes:
    """N ways to slide the object, each a placement and a force.

    Attributes:
        placement: (N,) rows of the model's placements.
        balance: (N,) where a pair's force acts.
        press: (N,) the tool's share of the load on the support.
        twists: (N, 3) `[x, y, turn]`, for each metre that the tool travels.
        table: (N, `arcs.PUSH_COLUMNS`) what the search needs to know of each.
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
        self._weight = task.body.mass * float(norm(GRAVITY))
        middle = patch.stiffness @ patch.places
        self.gyration = max(float(patch.stiffness @ norm(patch.places - middle)), 1e-4)

    @cached_property
    def placements(self) -> Placements:
        patch, surface = self.patch, self._surface
        points, outward = surface.sites(SITE_SPACING * self._radius)
        centres = points + surface.radius * outward
        # The lowest push tips the object least, so sites near the support are raised just clear of it.
        lowest = surface.radius + FLOOR_CLEARANCE - patch.height
        facing_down = outward @ patch.up < -0.8
        centres = centres + np.maximum(lowest + 5e-4 - centres @ patch.up, 0)[:, None] * patch.up
        found = placements_at(self._task, surface, centres[~facing_down], patch.up)
        return found[(found.centres @ patch.up).min(axis=1) >= lowest]

    @cached_property
    def pushes(self) -> Pushes:
        placements, friction = self.placements, self._task.friction.environment
        angles = np.linspace(0, 2 * np.pi, DIRECTIONS, endpoint=False)
        directions = np.column_stack([np.cos(angles), np.sin(angles)])
        forces = np.concatenate(np.broadcast_arrays(friction * directions[:, None], -PRESSES[:, None]), axis=2)[..., :3]
        grips = self._grip(placements, unit(forces.reshape(-1, 3))[None]).reshape(-1, DIRECTIONS, len(PRESSES))
        # The lightest press that leaves friction to spare, or else the one that leaves most.
        easy = grips <= np.where(PRESSES > 0, PRESSED_GRIP, EASY_GRIP)
        level = np.where(easy.any(axis=2), easy.argmax(axis=2), (grips + 0.3 * PRESSES).argmin(axis=2))
        grips = np.take_along_axis(grips, level[..., None], axis=2)[..., 0]
        balanced = placements.is_pair[:, None, None] | (BALANCES == 0)
        row, direction, balance = np.nonzero((grips < MOST_GRIP)[..., None] & balanced)
        press, balance, grips = PRESSES[level[row, direction]], BALANCES[balance], grips[row, direction]

        contacts, headings = self._force_points(placements[row], balance), directions[direction]
        keep = self._is_within_limits(contacts, friction * headings, press)
        row, balance, press, grips, contacts, headings = (
            each[keep] for each in (row, balance, press, grips, contacts, headings)
        )
        twists, errors = self._twists(contacts, headings, press, np.where(placements.is_pair[row], balance**2, 1.0))
        risks = (
            self._risk(grips) + UNSEEN_COST * (self._surface.is_seen(self._contacts(placements)).sum(axis=1) < 2)[row]
        )
        centres, normals = (each[row] @ self.patch.axes.T for each in (placements.centres, placements.normals))
        table = np.column_stack(
            [contacts[:, :2], errors, risks, centres[..., :2].reshape(-1, 4), normals.mean(1)[:, :2]]
        )
        return Pushes(row, balance, press, twists, table)

    def nearest_pushes(self, twist: Array) -> Indices:
        """The pushes whose twist is about `twist`'s."""
        scale = np.array([1, 1, self.gyration])
        return np.flatnonzero(unit(self.pushes.twists * scale) @ unit(twist * scale) > np.cos(NEAR_TWIST))

    def sketches(self, floor: Floor, pose: Array, twist: Array, rows: Indices) -> Iterator[tuple[int, Sketch]]:
        """The arc of `twist` from the planar `pose`, by each of the pushes `rows` that can be made to give it."""
        pushes = self.pushes
        lean = rotated(floor.axes[:2] @ unit(GRAVITY), -pose[2] - twist[2] / 2)  # on a slope, at the arc's middle
        for pair in (
            (True, False) if len(rows) and self.placements.is_pair[pushes.placement[rows[0]]] else (False, True)
        ):
            some = rows[self.placements.is_pair[pushes.placement[rows]] == pair]
            if not len(some):
                continue
            placements, press = self.placements[pushes.placement[some]], pushes.press[some]
            placements, balance, forces, sound = self._refined(placements, pushes.balance[some], press, twist, lean)
            for i in np.flatnonzero(sound):
                count = 2 if pair else 1
                shares = np.array([1 - balance[i], 1 + balance[i]]) / 2 if pair else np.ones(1)
                trajectory = self._arc(floor, pose, twist, placements.centres[i])
                kind = "drag" if placements.normals[i, 0] @ self.patch.up < -0.7 else "push"
                fixed = (
                    placements.centres[i, :count],
                    placements.normals[i, :count],
                    np.outer(shares, forces[i] @ self.patch.axes),
                )
                centres, normals, loads = (np.tile(each, (len(trajectory), 1, 1)) for each in fixed)
                yield int(some[i]), Sketch(kind, trajectory, placements.balls[i, :count], centres, normals, loads)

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
                way = np.where(np.abs(normals[:, 0] @ axes[2])[:, None] > 0.7, across, level)
            probe = 0.05 if is_pair else 0.001
            slope = (self._friction(contacts + probe * way, press, twist, lean)[1] - off_line) / probe
            change = np.clip(-off_line / np.where(np.abs(slope) > 1e-9, slope, 1e-9), -20 * probe, 20 * probe)
            if is_pair:
                balance = np.clip(balance + change, -0.9, 0.9)
            else:
                moved = self._surface.seat(centres[:, :1] + (change[:, None] * way @ axes)[:, None])
                centres, normals = (np.broadcast_to(each, centres.shape) for each in moved[:2])
        if not is_pair:
            placements, fits = seated(self._surface, placements.balls, centres)
        contacts = self._force_points(placements, balance)
        pull, off_line = self._friction(contacts, press, twist, lean)
        forces = np.column_stack([pull, -press]) * (self._weight / (1 - press))[:, None]
        sound = fits & (np.abs(off_line) < MOMENT_TOLERANCE) & self._is_within_limits(contacts, pull, press)
        sound &= self._grip(placements, unit(forces)[:, None])[:, 0] < MOST_GRIP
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
            loads = patch.pressure(self._pressure_centres(contacts, pull, press) + patch.height * downhill)
            pull = friction * loads @ slips - downhill
        unbalanced = contacts[:, 0] * pull[:, 1] - contacts[:, 1] * pull[:, 0] - friction * loads @ moments
        return pull, unbalanced / np.maximum(norm(pull), 1e-9)

    def _pressure_centres(self, contacts: Array, pull: Array, press: Array) -> Array:
        return press[:, None] * contacts[:, :2] + (contacts[:, 2:] + self.patch.height) * pull

    def _is_within_limits(self, contacts: Array, pull: Array, press: Array) -> Mask:
        """Whether the object stays on its face, and the force under `max_force`."""
        margins = self.patch.margin(self._pressure_centres(contacts, TIPPING_FRICTION * pull, press))
        forces = self._weight * np.hypot(norm(pull), press) / (1 - press)
        return (margins > TIPPING_MARGIN) & (forces < USABLE_FORCE * self._task.manipulator.max_force)

    def _twists(self, contacts: Array, headings: Array, press: Array, looseness: Array) -> tuple[Array, Array]:
        """The twist of each force, and how a heading error grows and drifts (N, 2) for each metre of travel.

        `looseness` is 1 for a single ball, and 0 for a pair that shares the force evenly and so holds the heading.
        """
        patch = self.patch
        centres = self._pressure_centres(contacts, self._task.friction.environment * headings, press)
        # Pressure is costly to find, and varies slowly with its centre.
        cells = (centres / (0.08 * self.gyration)).round().astype(np.int64) @ [1, 1 << 20]
        _, first, again = np.unique(cells, return_index=True, return_inverse=True)
        gyration = np.sum(patch.pressure(centres[first]) * norm(patch.places - centres[first, None]), axis=1)[again]
        gyration = np.maximum(gyration, 0.1 * self.gyration)

        arms = contacts[:, :2] - centres
        turns = (arms[:, 0] * headings[:, 1] - arms[:, 1] * headings[:, 0]) / gyration**2
        velocities = headings - turns[:, None] * rotated(centres, np.pi / 2)
        travel = norm(headings + turns[:, None] * rotated(arms, np.pi / 2))
        twists = np.column_stack([velocities, turns]) / travel[:, None]

        levers = (1 - press)[:, None] * contacts[:, :2]
        resistance = gyration**2 + dot(levers, levers)
        growth = -dot(levers, headings) / resistance
        sideways = np.hypot(FRICTION_CENTRE_ERROR * gyration, CONTACT_ERROR * (1 - press)) / resistance
        turning = twists[:, 2] * np.hypot(TURN_ERROR * gyration**2 / resistance, PRESS_ERROR * press)
        return twists, looseness[:, None] * np.column_stack([growth, np.hypot(sideways, turning)])

    def _grip(self, placements: Placements, forces: Array) -> Array:
        """The share of its friction (N, F) that the worse ball needs for unit `forces` (N or 1, F, 3)."""
        cosines = ((placements.normals @ self.patch.axes.T) @ forces.swapaxes(1, 2)).min(axis=1)
        angles = np.arccos(np.clip(cosines, 0, 1)) + placements.roughness[:, None] / 3
        return np.tan(np.minimum(angles, 1.5)) / max(self._task.friction.manipulator, 1e-3)

    @staticmethod
    def _risk(grips: Array) -> Array:
        """In strokes: nothing for an easy grip, and one at the limit."""
        return (np.maximum(grips - EASY_GRIP, 0) / (MOST_GRIP - EASY_GRIP)) ** 2

    def _contacts(self, placements: Placements) -> Array:
        return placements.centres + self._surface.radius * placements.normals

    def _force_points(self, placements: Placements, balance: Array) -> Array:
        first, second = self._contacts(placements).swapaxes(0, 1)
        return ((first + second) / 2 + balance[:, None] * (second - first) / 2) @ self.patch.axes.T

    def _arc(self, floor: Floor, pose: Array, twist: Array, centres: Array) -> Trajectory:
        travel = norm(twist[:2] + twist[2] * rotated(centres @ self.patch.axes[:2].T, np.pi / 2)).max()
        steps = int(np.clip(np.ceil(max(travel / STEP_LENGTH, abs(twist[2]) / STEP_TURN)), FEWEST_STEPS, MOST_STEPS))
        return floor.trajectory(composed(pose, arc_motion(np.outer(np.linspace(0, 1, steps + 1), twist))), self.patch)
