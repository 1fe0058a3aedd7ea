"""How far an arm must stay from the environment, the object and itself, and whether it does."""

from __future__ import annotations

import numpy as np
from scipy.spatial.distance import cdist

from stocs_ros.geometry.arrays import Array, Indices, apply, norm, unit
from stocs_ros.model.task import GRAVITY, Task
from stocs_ros.robot.failure import ArmError, Cause
from stocs_ros.robot.motion.gaps import GapMeter, Gaps, Placement
from stocs_ros.robot.motion.self_collision import SelfCollision
from stocs_ros.robot.volume import ArmVolume

DOWN = unit(GRAVITY)
# Clearances in metres. Free motion is fast, and a soft arm then lags by a centimetre or more.
FREE_CLEARANCE = 0.03
CLOSE_CLEARANCE = 0.012  # in a stroke, and on the slow way to and from one
# Beside the tool, which is meant to touch, less is asked: this much, and this share of the distance from it.
LEAST_CLEARANCE, CLEARANCE_SLOPE = 0.0015, 0.06
# A point this share of the arm's length from the first joint may err as much as the tool. Nearer ones err less.
FULL_LEVER = 0.4
# m from a shaped tool's tip. The spheres are too coarse there, so the tool's path is checked with its true shape.
FINGER_LENGTH = 0.04
ORDINARY_OVERLAP = 0.005  # m by which a measured pose may put the arm inside something that it only touches


class Clearance:
    """Measures one task's arm against its environment, its object and itself.

    Attributes:
        volume: The spheres that stand for the arm.
        meter: Measures their gaps.
        is_tool: (S,) which of them make up the tool, and so may touch the object.
        free: The gaps that each sphere needs in free motion.
        least: The gaps, all negative, below which a link is surely inside something.
    """

    def __init__(self, task: Task, volume: ArmVolume, length: float) -> None:
        self.volume, self._hand = volume, task.manipulator
        kinematics = volume.kinematics
        self.self_collision = SelfCollision(kinematics)

        now = self.place(kinematics.present[None])
        tool_frame, centres = kinematics.description.tool_frame, volume.centres(now.body_poses)[0]
        self.tool_body = kinematics.body_of[tool_frame]
        tool, tool_in_body = self._hand.tool, kinematics.link_in_body[tool_frame]
        self._balls, in_hand = tool_in_body.apply(tool.corners.centres), volume.bodies == self.tool_body
        tip = tool_in_body.apply(self._hand.tool_balls if tool.touches is None else tool.touches.sites)
        self._from_tool = np.where(in_hand, cdist(volume.local_centres, tip).min(axis=1) - self._hand.radius, np.inf)
        on_tool_link = np.array(volume.links) == tool_frame
        self.is_tool = self._from_tool <= on_tool_link * self._hand.radius
        self.is_tool |= np.isin(volume.links, list(tool.links)) & (self._from_tool - volume.radii <= FINGER_LENGTH)
        first_joint = now.body_poses[0, kinematics.body_of[kinematics.description.moving[0].child], :3, 3]
        levers = np.minimum(norm(centres - first_joint) / (FULL_LEVER * length), 1)
        self._mobility = np.where(volume.bodies <= 2, levers, 1.0)
        self.free = self._needs(np.full(len(centres), FREE_CLEARANCE), np.full(len(centres), FREE_CLEARANCE))

        overlaps = ORDINARY_OVERLAP + np.where(self.is_tool, 0, volume.radii / 2)  # the spheres bulge
        self.least = Gaps(np.where(volume.bodies > 1, -overlaps, -np.inf), -overlaps)

        self.meter = GapMeter(task, volume, self._mobility * (volume.bodies > 2))
        # The shoulder may be built close to its table or stand. It cannot get away, so it need only come no nearer.
        within = Gaps(np.where(volume.bodies <= 2, 2 * FREE_CLEARANCE, -np.inf), np.full(len(centres), -np.inf))
        present_gaps = self.meter.measure(now, np.eye(4)[None], within).environment[0]
        self._mounted = np.full(len(centres), np.inf)
        for body in 1, 2:
            mine = volume.bodies == body
            self._mounted[mine] = present_gaps[mine].min(initial=np.inf) - LEAST_CLEARANCE
        self.free = Gaps(np.minimum(self.free.environment, self._mounted), self.free.object)

    def _needs(self, environment: Array, body: Array) -> Gaps:
        fixed = self.volume.bodies == 0
        return Gaps(np.where(fixed, -np.inf, environment * self._mobility), body * self._mobility)

    def close(self, spread: float = 0.0, factor: float = 1.0) -> Gaps:
        """The gaps needed in a stroke, in which the object may be `spread` metres off. The tool needs none."""
        beside_tool = LEAST_CLEARANCE + CLEARANCE_SLOPE * np.maximum(self._from_tool, 0)
        to_object = np.minimum(beside_tool, min(CLOSE_CLEARANCE + spread, FREE_CLEARANCE))
        needs = self._needs(factor * np.minimum(beside_tool, CLOSE_CLEARANCE), factor * to_object)
        return Gaps(
            *(np.where(self.is_tool, -np.inf, gaps) for gaps in (np.minimum(needs[0], self._mounted), needs[1]))
        )

    def place(self, path: Array) -> Placement:
        return Placement(self.volume.kinematics.body_poses(path))

    def check(self, placement: Placement, object_poses: Array, needs: Gaps) -> None:
        """Raise `ArmError`, naming the link and what blocks it, unless every gap is as large as needed.

        The object has a 4x4 pose for each of the K postures (K, 4, 4), or one for all (1, 4, 4).
        """
        gaps = self.meter.measure(placement, object_poses, needs)
        for kind, measured, needed in zip(Gaps._fields, gaps, needs, strict=True):
            if (measured < needed).any():
                posture, sphere = np.unravel_index([(needed - measured).argmax()], measured.shape)
                link = self.volume.links[sphere[0]]
                if kind == "object":
                    raise ArmError(Cause.BLOCKED_BY_OBJECT, f"the link {link} is blocked by the object", link)
                nearest = self.meter.nearest_solid(self.meter.centres(placement, posture, sphere)[0]).label
                raise ArmError(Cause.BLOCKED, f"the link {link} is blocked by {nearest}", link)
        if pair := self.self_collision.blocked_pair(placement.body_poses):
            raise ArmError(Cause.BLOCKED, f"the link {pair[0]} is blocked by the link {pair[1]}", pair[0])

    def pressed(self, placement: Placement, object_poses: Array) -> Placement:
        """Where the arm really is, when its set points lie inside the object: pushed back until the tool is outside."""
        hand = placement.body_poses[:, self.tool_body]
        push = self.push_back(self._balls @ hand[:, :3, :3].swapaxes(1, 2) + hand[:, None, :3, 3], object_poses)
        return Placement(placement.body_poses, push)

    def push_back(self, balls: Array, object_poses: Array) -> Array:
        """The translations (K, 3) that take the deepest of the balls (K, B, 3) out of the object."""
        local = (balls - object_poses[:, None, :3, 3]) @ object_poses[:, :3, :3]
        distances, normals = self.meter.object.probe(local.reshape(-1, 3))
        depths = np.maximum(self._hand.tool.corners.radii - distances.reshape(local.shape[:2]), 0)
        deepest = np.arange(len(balls)), depths.argmax(axis=1)
        return depths[deepest][:, None] * apply(object_poses[:, :3, :3], normals.reshape(local.shape)[deepest])

    def hand_spheres(self, count: int) -> Indices:
        """A few spheres, spread over the body that carries the tool and not part of the tool."""
        rows = np.flatnonzero((self.volume.bodies == self.tool_body) & ~self.is_tool)
        if len(rows) <= count:
            return rows
        centres = self.volume.local_centres[rows]
        chosen, apart = [], self._from_tool[rows] + self._hand.radius
        for _ in range(count):
            chosen.append(int(apart.argmax()))
            apart = np.minimum(apart, norm(centres - centres[chosen[-1]]))
        return rows[chosen]
