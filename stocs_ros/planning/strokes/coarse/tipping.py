"""The coarse model of topples and wall pivots: the object turns over one edge, onto another face.

It is planar statics in the vertical plane through the centre of mass. In a topple the edge sticks to the support.
In a pivot it slides away from a wall, while the corner above it slides down that wall.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.spatial.transform import Rotation

from stocs_ros.geometry.arrays import Array, cross, dot, norm, tangential, unit
from stocs_ros.geometry.trajectory import Trajectory
from stocs_ros.mechanics.resting import RestingFaces
from stocs_ros.mechanics.support import SupportPatch
from stocs_ros.model.task import GRAVITY, Task
from stocs_ros.planning.strokes.coarse.floor import Floor, Wall, composed, wrapped
from stocs_ros.planning.strokes.coarse.placements import Placements, Surface, placements_at
from stocs_ros.planning.strokes.coarse.push_limits import ROUGHNESS_DIVISOR, TOP, USABLE_FORCE
from stocs_ros.planning.strokes.coarse.sliding import FLOOR_CLEARANCE
from stocs_ros.planning.strokes.sketch import Sketch

WIDEST_TURN = np.radians(125)
BUMP = 0.001  # m by which the centre of mass may dip on its way up, or rise on its way down
EDGE_BAND = 0.006  # m; the surface this near to the support, half way over, must lie on both sides of the centre
STEP_TURN = np.radians(8)
BEFORE_BALANCE, PAST_BALANCE = np.radians(1.5), np.radians(12)
SITE_SPACING = 0.006  # m
GRIPS = np.linspace(-0.9, 0.9, 19)  # the shares of the ball's friction that are tried
MOST_GRIP = 0.9  # of either friction
LEAST_FLOOR_LOAD = 0.05  # weights
SITES_TRIED = 3
# In shares of friction. Two balls keep the object from twisting, and a ball on top may let go before the balance.
PAIR_BONUS, TOP_PENALTY = 0.2, 0.5
PIVOT_GAP = 0.02  # m before the wall, from which a pivot starts
# Metres. A ball that holds the object by friction needs a squeeze that survives an error of place.
PRELOADS = {"topple": (0.0, 0.003), "pivot": (0.008, 0.005, 0.011)}
# Of max_force. A pivot's force is set by the tool's spring and not by the object's weight, so it is less sure.
USABLE_FORCES = {"topple": USABLE_FORCE, "pivot": 0.5}
HEIGHT_SAMPLES = 91  # of the centre of mass, over the whole turn
SQUARE = np.radians(0.3)  # an object that faces the wall this nearly needs no turn of its own
DISTINCT_SITES = 1.5  # site spacings between the places that are tried
MOST_ASKEW = 0.5  # the part of a site's normal that may point along the axis, or forward
ALONG_AXIS = 0.95  # the least cosine between a pair of balls and the axis, so that both roll alike
MOST_ROLL = np.radians(30)  # by which a ball's normal may change as it rolls, before it has left its face
FORCE_COST = 0.03  # shares of friction for each weight of force; among like grips, the gentler one wins


@dataclass(frozen=True, eq=False)
class _Contact:
    """One place to touch over the whole turn, with the coarse model's forces in object axes (S, M, 3)."""

    grip: float
    balls: Array
    centres: Array
    normals: Array
    forces: Array


class Tipping:
    """Turning the object from the face `patch` onto the face whose upward direction is `new_up`."""

    def __init__(
        self, task: Task, surface: Surface, faces: RestingFaces, patch: SupportPatch, new_up: Array, kind: str
    ) -> None:
        self._task, self._surface, self._faces = task, surface, faces
        self.patch, self.kind = patch, kind
        self.forward = -unit(tangential(new_up, patch.up))
        self.axis = cross(patch.up, self.forward)
        self.turn = float(np.arccos(np.clip(patch.up @ new_up, -1, 1)))
        self._fine = np.linspace(0, self.turn, HEIGHT_SAMPLES)
        self._heights = self._height(self._fine)
        self.balance = float(self._fine[self._heights.argmax()])
        self.fall = float(self._heights.max() - self._heights[-1])

    @property
    def is_over_one_edge(self) -> bool:
        """Whether the centre of mass rises once and falls once, over an edge that is wide enough to turn about."""
        top, heights = int(self._heights.argmax()), self._heights
        rising, falling = heights[: top + 1], heights[top:]
        dips = max((np.maximum.accumulate(rising) - rising).max(), (falling - np.minimum.accumulate(falling)).max())
        if self.turn > WIDEST_TURN or dips > BUMP or not 0 < top < len(heights) - 1:
            return False
        levels = self._faces.corners @ self._up(np.array(self.balance / 2))
        edge = self._faces.corners[levels < levels.min() + EDGE_BAND] @ self.axis
        return bool(edge.min() < 0 < edge.max())

    @property
    def reach(self) -> float:
        """From the centre of mass to the object's front, before it turns."""
        return float(self._extent(np.zeros(1))[0])

    @property
    def wall_needed(self) -> tuple[float, float, float]:
        """For a pivot: the height that the wall must have, and its span to either side along the axis."""
        corners = self._faces.corners
        front = corners[corners @ self.forward > self.reach - 2 * EDGE_BAND]
        across = front @ self.axis
        return float((front @ self.patch.up).max()) + self.patch.height, float(across.min()), float(across.max())

    @property
    def grip(self) -> float:
        """The share of friction that the best contact needs. It is infinite where no contact will do."""
        return self._contacts[0].grip if self._contacts else np.inf

    def landing(self, floor: Floor, pose: Array, wall: Wall | None, skid: float = 0.0) -> Trajectory:
        """The pose in which the object lands from the planar `pose`, after it has slid `skid` metres forward."""
        pose = self._against(pose, wall)[-1] if wall else pose
        ahead = composed(pose, np.append(skid * self.patch.axes[:2] @ self.forward, 0))
        return self._turning(floor, ahead, np.array([self.turn]))

    def facing(self, wall: Wall, gap: float) -> Array:
        """The planar pose from which to pivot against `wall`, `gap` in front of it."""
        return np.append(wall.foot + (self.reach + gap) * wall.normal, self._heading_into(wall))

    def misalignment(self, pose: Array, wall: Wall) -> tuple[float, float]:
        """The gap to the wall along the push (m), and the turn that would make the object face it (rad)."""
        turn = wrapped(self._heading_into(wall) - pose[2])
        gaps = (self._outline(pose) - wall.foot) @ wall.normal
        return float(gaps.min() / max(np.cos(turn), 0.1)), float(turn)

    def sketches(self, floor: Floor, pose: Array, wall: Wall | None) -> Iterator[Sketch]:
        """From the planar `pose`. A pivot first pushes the object onto the wall, which squares it."""
        angles, follow_through = self._angles
        sliding = self._against(pose, wall) if wall else pose[None]
        before, turning = floor.trajectory(sliding, self.patch), self._turning(floor, sliding[-1], angles[1:])
        trajectory = Trajectory(
            np.vstack([before.centres, turning.centres]),
            Rotation.concatenate([before.orientations, turning.orientations]),
        )
        rows = np.append(np.zeros(len(sliding) - 1, int), np.arange(len(angles)))
        for preload in PRELOADS[self.kind]:
            for contact in self._contacts:
                forces = contact.forces[rows]
                if wall:  # until the object meets the wall, there is nothing to squeeze it against
                    forces[: len(sliding)] = 0.0
                held = contact.balls, contact.centres[rows], contact.normals[rows], forces
                yield Sketch(self.kind, trajectory, *held, follow_through, preload)

    def _up(self, angles: Array) -> Array:
        return np.multiply.outer(np.cos(angles), self.patch.up) - np.multiply.outer(np.sin(angles), self.forward)

    def _height(self, angles: Array) -> Array:
        return self._faces.height(self._up(angles))

    def _extent(self, angles: Array) -> Array:
        """From the centre of mass to the front, which is where a wall would be."""
        return self._faces.height(self._up(angles + np.pi / 2))

    def _heading_into(self, wall: Wall) -> float:
        x, y = self.patch.axes[:2] @ self.forward
        return float(np.arctan2(-wall.normal[1], -wall.normal[0]) - np.arctan2(y, x))

    def _outline(self, pose: Array) -> Array:
        cosine, sine = np.cos(pose[2]), np.sin(pose[2])
        return pose[:2] + self._faces.corners @ self.patch.axes[:2].T @ [[cosine, sine], [-sine, cosine]]

    def _against(self, pose: Array, wall: Wall) -> Array:
        """Planar poses from `pose`, to where a corner meets the wall, to where the object is square to it."""
        gap, turn = self.misalignment(pose, wall)
        cosine, sine = np.cos(turn), np.sin(turn)
        touching = np.append(pose[:2] - max(gap, 0) * wall.normal @ [[cosine, -sine], [sine, cosine]], pose[2])
        outline = self._outline(touching)
        corner = outline[(outline @ wall.normal).argmin()]
        centre = corner + (touching[:2] - corner) @ [[cosine, sine], [-sine, cosine]]
        square = np.append(centre + (self.reach - (centre - wall.foot) @ wall.normal) * wall.normal, pose[2] + turn)
        is_square = abs(turn) < SQUARE
        if gap < BUMP / 2:
            return pose[None] if is_square else np.array([pose, square])
        return np.array([pose, square] if is_square else [pose, touching, square])

    def _turning(self, floor: Floor, pose: Array, angles: Array) -> Trajectory:
        if self.kind == "topple":  # rolling without slip
            advance = np.interp(angles, self._fine, cumulative_trapezoid(self._heights, self._fine, initial=0))
        else:
            advance = self.reach - self._extent(angles)
        start = floor.trajectory(pose[None], self.patch)
        forward, rises = start.matrices[0] @ self.forward, self._height(angles) - self.patch.height
        centres = start.centres + np.outer(advance, forward) + np.outer(rises, floor.normal)
        return Trajectory(centres, start.orientations[0] * Rotation.from_rotvec(np.outer(angles, self.axis)))

    @cached_property
    def _angles(self) -> tuple[Array, int]:
        """The angle at each step, and how many last steps come after the object would fall by itself."""
        held = max(self.balance - BEFORE_BALANCE, self.balance / 2)
        # Friction wedges a pivoting object even past its balance, so the tool takes it nearly all the way.
        last = self.turn - BEFORE_BALANCE if self.kind == "pivot" else min(self.balance + PAST_BALANCE, self.turn)
        before, after = (max(int(np.ceil(span / STEP_TURN)), 1) for span in (held, last - held))
        return np.append(np.linspace(0, held, max(before, 2) + 1), np.linspace(held, last, after + 1)[1:]), after

    @cached_property
    def _contacts(self) -> list[_Contact]:
        """The best few places to touch, apart from each other, best first."""
        angles, follow_through = self._angles
        placements = self._placements()
        if not len(placements):
            return []
        centres, normals, on_face = self._rolled(placements, angles)
        ups, forwards = self._up(angles), -self._up(angles + np.pi / 2)
        plane = np.stack([forwards, ups], axis=2)[:, None]  # (S, 1, 3, 2)
        contacts = ((centres + self._surface.radius * normals).mean(axis=2)[:, :, None] @ plane)[:, :, 0]
        grips, forces = self._statics(angles, contacts, unit((normals.mean(axis=2)[:, :, None] @ plane)[:, :, 0]))
        held = slice(len(angles) - follow_through)
        forces[held.stop :] = forces[held.stop - 1]

        heights = dot(centres, ups[:, None, None]).min(axis=2) + self._height(angles)[:, None]
        sound = on_face & (heights.min(axis=0) > self._surface.radius + FLOOR_CLEARANCE)
        if self.kind == "pivot":
            room = self._extent(angles)[:, None] - dot(centres, forwards[:, None, None]).max(axis=2)
            sound &= room.min(axis=0) > self._surface.radius + FLOOR_CLEARANCE
        grips = grips[held].max(axis=0) + placements.roughness / ROUGHNESS_DIVISOR
        is_on_top = placements.normals[:, 0] @ self.patch.up < -TOP
        scores = grips - PAIR_BONUS * placements.is_pair + TOP_PENALTY * is_on_top
        scores = np.where(sound & (grips < MOST_GRIP), scores, np.inf)
        chosen: list[int] = []
        for row in np.argsort(scores)[: np.isfinite(scores).sum()]:
            if all(norm(contacts[0, row] - contacts[0, other]) > DISTINCT_SITES * SITE_SPACING for other in chosen):
                chosen.append(row)
        found = []
        for row in chosen[:SITES_TRIED]:
            count = 2 if placements.is_pair[row] else 1
            in_object = (plane[:, 0] @ forces[:, row, :, None])[..., 0] / count
            touch = centres[:, row, :count], normals[:, row, :count], np.repeat(in_object[:, None], count, axis=1)
            found.append(_Contact(float(grips[row]), placements.balls[row, :count], *touch))
        return found

    def _placements(self) -> Placements:
        """Those whose force acts in the plane of the turn."""
        surface = self._surface
        rows = np.abs(surface.points @ self.axis) < SITE_SPACING
        rows &= (np.abs(surface.normals @ self.axis) < MOST_ASKEW) & (surface.normals @ self.forward < MOST_ASKEW)
        centres = tangential(surface.points[rows] + surface.radius * surface.normals[rows], self.axis)
        centres = centres[np.unique((centres / SITE_SPACING).round(), axis=0, return_index=True)[1]]
        found = placements_at(self._task, surface, centres, self.patch.up)
        line = unit(found.centres[:, 1] - found.centres[:, 0])
        return found[~found.is_pair | (np.abs(line @ self.axis) > ALONG_AXIS)]

    def _rolled(self, placements: Placements, angles: Array) -> tuple[Array, Array, Array]:
        """Centres and normals (S, N, 2, 3) as the object turns under balls that do not, and which stay on a face."""
        centres, normals = [placements.centres], [placements.normals]
        on_face = np.ones(len(placements), bool)
        for turn in np.diff(angles):
            moved = self._surface.seat(centres[-1] + self._surface.radius * turn * cross(self.axis, normals[-1]))
            on_face &= (dot(moved[1], placements.normals) > np.cos(MOST_ROLL)).all(axis=1) & moved[2].all(axis=1)
            centres.append(moved[0])
            normals.append(moved[1])
        return np.array(centres), np.array(normals), on_face

    def _statics(self, angles: Array, contacts: Array, normals: Array) -> tuple[Array, Array]:
        """The least share of friction (S, N) that holds each step, and the force (S, N, 2) that does, in newtons.

        Planar vectors are `[forward, up]`, from the centre of mass.
        """
        friction, weight = self._task.friction, self._task.body.mass * float(norm(GRAVITY))
        # The slope of a support function is where it touches. Over a few degrees it averages out a scan's bumps.
        low, high = np.maximum(angles - STEP_TURN / 4, 0), angles + STEP_TURN / 4
        edge_x, wall_z = (((f(high) - f(low)) / (high - low))[:, None, None] for f in (self._height, self._extent))
        height, extent = self._height(angles)[:, None, None], self._extent(angles)[:, None, None]
        rub = GRIPS * friction.manipulator
        fx, fz = normals[..., :1] - rub * normals[..., 1:], normals[..., 1:] + rub * normals[..., :1]
        mu, lever = friction.environment, (contacts[..., 1:] + height) * fx - (contacts[..., :1] - edge_x) * fz
        with np.errstate(divide="ignore", invalid="ignore"):
            if self.kind == "topple":
                size = np.maximum(edge_x, 1e-4) / lever
                floor_load = 1 - size * fz
                grips = np.maximum(np.abs(GRIPS), np.abs(size * fx) / (mu * floor_load))
            else:
                # The wall's load is `wall + size * wall_rate`, from the balance of forces; moments then give the size.
                wall, wall_rate = mu / (1 + mu**2), (fx - mu * fz) / (1 + mu**2)
                wall_lever = wall_z + height + mu * (extent - edge_x)
                size = (edge_x + wall * wall_lever) / (lever - wall_rate * wall_lever)
                floor_load = 1 - size * fz - mu * (wall + size * wall_rate)
                grips = np.where(wall + size * wall_rate > 0, np.abs(GRIPS), np.inf)
            force = weight * size * np.hypot(fx, fz)
            usable = USABLE_FORCES[self.kind] * self._task.manipulator.max_force
            holds = (size > 0) & (floor_load > LEAST_FLOOR_LOAD) & (force < usable)
            grips = np.where(holds, grips, np.inf)
            best = (grips + FORCE_COST * np.nan_to_num(np.abs(size))).argmin(axis=2)[..., None]
            forces = [np.take_along_axis(np.where(holds, weight * size * part, 0), best, axis=2) for part in (fx, fz)]
        return np.take_along_axis(grips, best, axis=2)[..., 0], np.concatenate(forces, axis=2)
