"""How the arm holds the tool for a stroke.

Turning a one-ball tool about its ball, or a row of balls about their line, changes nothing for the object. The arm
uses that freedom: it tilts the tool away from what is in the way, and spins it so that the wrist has room. Any other
tool is only spun, and only by the angles that leave its shape as it was.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist
from scipy.spatial.transform import Rotation

from stocs_ros.geometry.arrays import Array, cross, norm, perpendicular, unit
from stocs_ros.model.manipulator import Manipulator
from stocs_ros.robot.failure import ArmError, Cause
from stocs_ros.robot.motion.clearance import CLOSE_CLEARANCE, DOWN, Clearance
from stocs_ros.robot.motion.gaps import Gaps
from stocs_ros.robot.motion.inverse_kinematics import STRAIGHT, InverseKinematics
from stocs_ros.robot.tool import tool_axis

TILTS = np.radians([8, 16, 26, 38, 52, 68, 85])  # of the tool's axis from its mean downward direction
AZIMUTHS = 12
ROW_ANGLES = 36  # about the line of a row of balls
BATCHES = (13, 37)  # where the list of tilts is cut; the least tilts mostly do, so they are measured first
HAND_SPHERES = 14
ROOM_BATCH = 4  # ways of a shaped tool that are measured exactly at a time
WRIST_SHARE = 0.7  # of the hand's spheres lie within its radius; spinning the tool takes the others out of the way
SAME_TILT = np.radians(20)  # a tilt this near to one that was out of reach is not tried
MOST_ATTEMPTS, FURTHER_ATTEMPTS = 10, 3  # on the arm's own branch, and on each other one
OTHER_BRANCHES = 2
SEED_POSTURES = 400
# The screen sees a few poses only, so it asks for more than the full motion does.
LIMIT_MARGIN, LEAST_DEXTERITY, CLEARANCE_FACTOR = 0.12, 0.07, 1.25


@dataclass(frozen=True, eq=False)
class Posture:
    """One way to make a stroke.

    Attributes:
        offset: A 4x4 transform in the tool frame that maps the balls onto themselves. The arm takes the tool to
            `pose @ offset` for each pose of the stroke. With five joints, it only takes the balls there.
        path: The joints (K, J) at the poses that were screened.
    """

    offset: Array
    path: Array


class _Start(NamedTuple):
    """Where the inverse kinematics begins, and how many ways to hold the tool are tried from there."""

    seed: Array
    centred: bool = True
    attempts: int = MOST_ATTEMPTS


class Postures:
    """Finds postures for strokes, the most upright first."""

    def __init__(self, solver: InverseKinematics, clearance: Clearance, hand: Manipulator) -> None:
        self._solver, self._clearance, self._kinematics = solver, clearance, solver.kinematics
        self._middle = hand.tool.corners.centres.mean(axis=0)
        self._balls, self._radii = hand.tool.corners.centres - self._middle, hand.tool.corners.radii
        tool_in_body = self._kinematics.link_in_body[self._kinematics.description.tool_frame]
        self.axis = hand.shape.axis if hand.shape else tool_axis(self._middle - tool_in_body.inverse().position)
        self._line = np.linalg.svd(self._balls, full_matrices=False)[2][0]
        self._spins_freely = bool(norm(cross(self._balls, self.axis)).max() < STRAIGHT)
        self._is_row = bool(norm(cross(self._balls, self._line)).max() < STRAIGHT) and not self._spins_freely
        self._hand = clearance.hand_spheres(HAND_SPHERES)
        self._hand_centres = tool_in_body.inverse().apply(clearance.volume.local_centres[self._hand]) - self._middle
        self._needs = clearance.close(factor=CLEARANCE_FACTOR)
        # Spinning moves a link of the hand out of the way, unless it is a rod along the axis.
        volume, links = clearance.volume, np.array(clearance.volume.links)
        centres = tool_in_body.inverse().apply(volume.local_centres) - self._middle
        off_axis, in_hand = norm(cross(centres, self.axis)), volume.bodies == clearance.tool_body
        self._lopsided_links = set(links[in_hand & (off_axis > volume.radii)])
        self._whole_hand = np.flatnonzero(in_hand & ~clearance.is_tool)
        if hand.shape and len(self._whole_hand):  # the many small spheres of the fingers would outvote the hand
            in_hand &= ~clearance.is_tool
        widths = (off_axis + volume.radii)[in_hand]
        radius = float(np.quantile(widths, WRIST_SHARE))
        behind = (hand.tool_balls.mean(axis=0) - self._middle) @ self.axis - (centres @ self.axis + volume.radii)[
            in_hand
        ]
        self._in_tool = centres + self._middle
        self.wrist = max(float(behind[widths >= radius].min()), 0.0), radius + CLOSE_CLEARANCE

    def search(self, tool_poses: Array, object_poses: Array, joints: Array) -> Iterator[Posture]:
        """Postures for 4x4 tool poses (K, 4, 4), with the object at (K, 4, 4), on or near the branch of `joints`.

        Raises:
            ArmError: When no more are found, with the cause that stopped the best candidate.
        """
        tilts, failures = self._tilts(tool_poses), []
        for start in self._starts(tool_poses[0] @ self._offset(tilts[0]), joints):
            for outcome in self._attempts(tilts, tool_poses, object_poses, start):
                if isinstance(outcome, Posture):
                    yield outcome
                else:
                    failures.append(outcome)
            if not failures:  # another branch gives the hand no more room
                break
        if failures:
            raise failures[0]
        # The full check of the most upright tilt names the link and the obstacle.
        yield self._attempt(self._spins(tilts[0], tool_poses, joints)[0], tool_poses, object_poses, _Start(joints))
        raise ArmError(Cause.BLOCKED, "the hand has no room, however else the tool is turned")

    def with_room(self, origins: Array, axes: Array, object_poses: Array) -> Iterator[int]:
        """In order, those of N ways of the tool at which the hand is clear. It takes no joints.

        Raises:
            ArmError: When no more are found. The object is to blame if only it and its support are in the way.
        """
        meter, radii, rows = self._clearance.meter, self._clearance.volume.radii, np.arange(len(origins))
        for spheres, steps in (self._hand, [0]), (self._whole_hand, [0]), (self._whole_hand, [-1]):
            centres = self._in_tool[spheres] @ axes[rows][:, steps].swapaxes(2, 3) + origins[rows][:, steps, None]
            rows = rows[~meter.surely_meet_object(centres, (radii + self._needs.object)[spheres], object_poses[steps])]
        spheres, has_neighbour = self._whole_hand, False
        around, to_object = (gaps[spheres] for gaps in self._needs)
        floor = (meter.object_points @ object_poses[0, 2, :3]).min() + object_poses[0, 2, 3]
        for batch in np.array_split(rows, range(1, len(rows), ROOM_BATCH)):
            centres = self._in_tool[spheres] @ axes[batch].swapaxes(2, 3) + origins[batch, :, None]
            clear = meter.keep_clear(centres, radii[spheres], object_poses, Gaps(around, to_object - np.inf))
            over_floor = (centres[..., 2] - radii[spheres] - around).min(axis=(1, 2), initial=np.inf) > floor
            has_neighbour |= bool((over_floor & ~clear).any())
            clear[clear] = meter.keep_clear(
                centres[clear], radii[spheres], object_poses, Gaps(around - np.inf, to_object)
            )
            yield from batch[clear].tolist()
        if has_neighbour:
            raise ArmError(Cause.BLOCKED, "the hand has no room, however the tool is turned")
        raise ArmError(Cause.BLOCKED_BY_OBJECT, "the hand has no room between the object and its support")

    def _starts(self, target: Array, joints: Array) -> Iterator[_Start]:
        """The arm's own branch, then with its elbow left as it is, then sampled postures that are like the target."""
        yield _Start(joints)
        if self._solver.is_redundant:
            yield _Start(joints, False, FURTHER_ATTEMPTS)
        samples, poses = self._library
        apart = 4 * norm(poses[:, :3, 3] - target[:3, 3]) / self._solver.length
        askew = norm((poses[:, :3, :3] - target[:3, :3]) @ self.axis)
        for seed in samples[np.argsort(apart + askew + 0.1 * norm(samples - joints))[:OTHER_BRANCHES]]:
            yield _Start(seed, False, FURTHER_ATTEMPTS)

    def _attempts(
        self, tilts: Array, tool_poses: Array, object_poses: Array, start: _Start
    ) -> Iterator[Posture | ArmError]:
        remaining = start.attempts
        unreachable: list[Array] = []
        for tilt in self._clear_tilts(tilts, tool_poses, object_poses):
            if any(tilt @ self.axis @ other > np.cos(SAME_TILT) for other in unreachable):
                continue
            for rotation in self._spins(tilt, tool_poses, start.seed)[:remaining]:
                remaining -= 1
                try:
                    posture = self._attempt(rotation, tool_poses, object_poses, start)
                except ArmError as failure:
                    yield failure
                    if self._may_depend_on_spin(failure):
                        continue
                    if failure.cause not in (Cause.BLOCKED, Cause.BLOCKED_BY_OBJECT):
                        unreachable.append(tilt @ self.axis)
                else:
                    yield posture
                break
            if not remaining:
                return

    def _attempt(self, rotation: Array, tool_poses: Array, object_poses: Array, start: _Start) -> Posture:
        solver, clearance, offset = self._solver, self._clearance, self._offset(rotation)
        targets = tool_poses @ offset
        path = solver.follow(targets, solver.solve(targets[0], start.seed, start.centred))
        path = solver.unwound(path, LIMIT_MARGIN)
        solver.check(path, LIMIT_MARGIN, LEAST_DEXTERITY)
        clearance.check(clearance.pressed(clearance.place(path), object_poses), object_poses, self._needs)
        return Posture(offset, path)

    def _offset(self, rotation: Array) -> Array:
        offset = np.eye(4)
        offset[:3, :3], offset[:3, 3] = rotation, self._middle - rotation @ self._middle
        return offset

    def _may_depend_on_spin(self, failure: ArmError) -> bool:
        if failure.cause is Cause.JOINT_LIMIT:
            return failure.message.startswith(f"{self._kinematics.joint_names[-1]} ")
        return failure.link in self._lopsided_links

    def _tilts(self, tool_poses: Array) -> Array:
        """Rotations (N, 3, 3) that keep the balls in place, by how far the tool's axis then strays from down."""
        downs = DOWN @ tool_poses[:, :3, :3]  # in the tool frame, at each pose
        between = downs[0] + downs[-1]
        upright = unit(between) if norm(between) > 0.1 else downs[len(downs) // 2]
        if len(self._balls) == 1:
            across = perpendicular(upright)
            axes = _CONE @ np.array([across, cross(upright, across), upright])
            rotations = rotations_onto(self.axis, axes)
        elif self._is_row:
            level = np.arctan2(
                cross(self.axis, upright) @ self._line, cross(self._line, self.axis) @ cross(self._line, upright)
            )
            angles = level + np.linspace(0, 2 * np.pi, ROW_ANGLES, endpoint=False)
            rotations = Rotation.from_rotvec(angles[:, None] * self._line).as_matrix()
        else:
            return np.eye(3)[None]
        axes = rotations @ self.axis
        # Among equal tilts, the one that brings the hand nearer to the arm's base comes first.
        outward = unit(tool_poses[0, :3, 3] - self._kinematics.link_in_body[self._kinematics.description.root].position)
        costs = np.arccos(np.clip(axes @ downs.T, -1, 1)).max(axis=1) - 0.1 * axes @ (outward @ tool_poses[0, :3, :3])
        return rotations[np.argsort(costs)]

    def _clear_tilts(self, tilts: Array, tool_poses: Array, object_poses: Array) -> Iterator[Array]:
        """Those at which a few spheres of the hand are clear. That takes no inverse kinematics."""
        clearance, axes = self._clearance, tool_poses[:, :3, :3].swapaxes(1, 2)
        middles = self._middle @ axes + tool_poses[:, :3, 3]
        middles = middles + clearance.push_back(middles[:, None] + self._balls @ axes, object_poses)
        radii, needs = clearance.volume.radii[self._hand], Gaps(*(gaps[self._hand] for gaps in self._needs))
        for batch in np.split(tilts, [cut for cut in BATCHES if cut < len(tilts)]):
            centres = (self._hand_centres @ batch.swapaxes(1, 2))[:, None] @ axes + middles[:, None]
            yield from batch[clearance.meter.keep_clear(centres, radii, object_poses, needs)]

    def _spins(self, tilt: Array, tool_poses: Array, joints: Array) -> Array:
        """`tilt`, followed by each spin about the tool's axis worth trying, the least for the wrist first."""
        start, end = tool_poses[[0, -1], :3, :3] @ tilt
        nearest = self._twist(start.T @ self._kinematics.tool_pose(joints)[:3, :3])
        if self._spins_freely:
            turn = self._twist(start.T @ end)
            angles = nearest - np.copysign([0, np.pi / 3, 2 * np.pi / 3, np.pi, -np.pi / 2], turn)
        else:
            angles = self._symmetric_spins[np.argsort(-np.cos(self._symmetric_spins - nearest))]
        return tilt @ Rotation.from_rotvec(angles[:, None] * self.axis).as_matrix()

    def _twist(self, rotation: Array) -> float:
        """The angle about the tool's axis that comes nearest to a rotation."""
        skew_part = (rotation - rotation.T)[[2, 0, 1], [1, 2, 0]]
        return float(np.arctan2(skew_part @ self.axis, np.trace(rotation) - self.axis @ rotation @ self.axis))

    @cached_property
    def _symmetric_spins(self) -> Array:
        angles = np.radians([0, 90, 120, 180, 240, 270])
        spun = [Rotation.from_rotvec(angle * self.axis).apply(self._balls) for angle in angles]
        unlike = np.abs(self._radii[:, None] - self._radii)
        return angles[[(cdist(balls, self._balls) + unlike).min(axis=1).max() < STRAIGHT for balls in spun]]

    @cached_property
    def _library(self) -> tuple[Array, Array]:
        """Joint vectors from all over the workspace that are clear of the environment, and their tool poses."""
        samples = self._kinematics.sample(SEED_POSTURES)
        clearance = self._clearance
        within = Gaps(np.where(clearance.volume.bodies > 2, 0.0, -np.inf), np.full(len(clearance.is_tool), -np.inf))
        clear = clearance.meter.measure(clearance.place(samples), np.eye(4)[None], within).environment.min(axis=1) > 0
        samples = samples[clear] if clear.sum() >= OTHER_BRANCHES else samples
        return samples, np.array([self._kinematics.tool_pose(joints) for joints in samples])


def rotations_onto(start: Array, ends: Array) -> Array:
    """The least rotations (N, 3, 3) that take one unit vector onto each of several."""
    normals = cross(start, ends)
    axes = np.where(norm(normals)[:, None] > 1e-9, unit(normals), perpendicular(start))
    return Rotation.from_rotvec(axes * np.arctan2(norm(normals), ends @ start)[:, None]).as_matrix()


def _cone() -> Array:
    """Unit vectors: z, then a ring at each tilt."""
    tilt, azimuth = (grid.ravel() for grid in np.meshgrid(TILTS, 2 * np.pi * np.arange(AZIMUTHS) / AZIMUTHS))
    rings = np.column_stack([np.sin(tilt) * np.cos(azimuth), np.sin(tilt) * np.sin(azimuth), np.cos(tilt)])
    return np.vstack([[0, 0, 1], rings])


_CONE = _cone()
