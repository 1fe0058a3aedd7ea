"""How far an arm is from the environment and the object, and how far it must stay."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from stocs_ros.geometry.arrays import Array, Indices, apply, norm, unit
from stocs_ros.geometry.solids import CloudSolid, Plane
from stocs_ros.geometry.solids.cached import CachedSolid
from stocs_ros.model.task import GRAVITY, Task
from stocs_ros.robot.failure import ArmError, Cause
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
ORDINARY_OVERLAP = 0.005  # m by which a measured pose may put the arm inside something that it only touches
HORIZON = 0.06  # m; larger gaps are not measured exactly
OBJECT_VOXEL = 0.002  # m


class Gaps(NamedTuple):
    """Metres for each sphere, (S,) or (K, S): measured, or needed."""

    environment: Array
    object: Array


@dataclass(frozen=True, eq=False)
class Placement:
    """The arm at K joint vectors: its body poses (K, bodies, 4, 4) and sphere centres (K, S, 3)."""

    body_poses: Array
    centres: Array


class Clearance:
    """Measures one task's arm against its environment, its object and itself.

    Attributes:
        volume: The spheres that stand for the arm.
        is_tool: (S,) which of them make up the tool, and so may touch the object.
        free: The gaps that each sphere needs in free motion.
        least: The gaps, all negative, below which a link is surely inside something.
    """

    def __init__(self, task: Task, volume: ArmVolume, length: float) -> None:
        self.volume, self._hand = volume, task.manipulator
        kinematics, shape = volume.kinematics, task.body.shape
        self.self_collision = SelfCollision(kinematics)
        self._object = CachedSolid(shape.solid or CloudSolid(shape.points, shape.normals), OBJECT_VOXEL)
        self._object_box = shape.points.min(axis=0), shape.points.max(axis=0)

        now = self.place(kinematics.present[None])
        tool_frame, centres = kinematics.description.tool_frame, now.centres[0]
        self.tool_body = kinematics.body_of[tool_frame]
        self._balls = kinematics.link_in_body[tool_frame].apply(self._hand.tool_balls)
        from_balls = cdist(volume.local_centres, self._balls).min(axis=1)
        self._from_tool = np.where(volume.bodies == self.tool_body, from_balls - self._hand.radius, np.inf)
        on_tool_link = np.array(volume.links) == tool_frame
        self.is_tool = self._from_tool <= on_tool_link * self._hand.radius
        first_joint = now.body_poses[0, kinematics.body_of[kinematics.description.moving[0].child], :3, 3]
        levers = np.minimum(norm(centres - first_joint) / (FULL_LEVER * length), 1)
        self._mobility = np.where(volume.bodies <= 2, levers, 1.0)
        self.free = self._needs(np.full(len(centres), FREE_CLEARANCE), np.full(len(centres), FREE_CLEARANCE))

        overlaps = ORDINARY_OVERLAP + np.where(self.is_tool, 0, volume.radii / 2)  # the spheres bulge
        self.least = Gaps(np.where(volume.bodies > 1, -overlaps, -np.inf), -overlaps)

        self._first_of_cluster = np.flatnonzero(np.diff(volume.clusters, prepend=-1))
        self._cluster_sizes = np.bincount(volume.clusters)
        middles = self._cluster_middles(now.centres)[0, volume.clusters]
        self._cluster_radii = np.maximum.reduceat(norm(centres - middles) + volume.radii, self._first_of_cluster)
        travel = np.where(kinematics.revolute, 0, kinematics.upper - kinematics.lower).sum()
        farthest = length + travel + 2 * self._cluster_radii.max() + HORIZON
        self._solids = [solid for solid in task.environment if solid.distance(first_joint[None])[0] < farthest]
        # The shoulder may be built close to its table or stand. It cannot get away, so it need only come no nearer.
        present_gaps = self._environment_gaps(now.centres)[0]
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
        to_object = np.minimum(beside_tool, min(CLOSE_CLEARANCE + spread, HORIZON / 2))
        needs = self._needs(factor * np.minimum(beside_tool, CLOSE_CLEARANCE), factor * to_object)
        return Gaps(
            *(np.where(self.is_tool, -np.inf, gaps) for gaps in (np.minimum(needs[0], self._mounted), needs[1]))
        )

    def place(self, path: Array) -> Placement:
        body_poses = self.volume.kinematics.body_poses(path)
        return Placement(body_poses, self.volume.centres(body_poses))

    def measure(self, placement: Placement, object_poses: Array) -> Gaps:
        """Each sphere's gaps (K, S), with the object at 4x4 poses (K, 4, 4), or at one (1, 4, 4)."""
        centres = placement.centres
        return Gaps(self._environment_gaps(centres), self.object_gaps(centres, self.volume.radii, object_poses))

    def check(self, placement: Placement, object_poses: Array, needs: Gaps) -> None:
        """Raise `ArmError`, naming the link and what blocks it, unless every gap is as large as needed."""
        gaps = self.measure(placement, object_poses)
        for kind, measured, needed in zip(Gaps._fields, gaps, needs, strict=True):
            shortfall = needed - measured
            if shortfall.max() > 0:
                pose, sphere = np.unravel_index(shortfall.argmax(), shortfall.shape)
                centre, link = placement.centres[pose, sphere][None], self.volume.links[sphere]
                nearest = "the object"
                if kind == "environment":
                    nearest = min(self._solids, key=lambda solid: solid.distance(centre)[0]).label
                raise ArmError(Cause.BLOCKED, f"the link {link} is blocked by {nearest}", link)
        if pair := self.self_collision.blocked_pair(placement.body_poses):
            raise ArmError(Cause.BLOCKED, f"the link {pair[0]} is blocked by the link {pair[1]}", pair[0])

    def pressed(self, placement: Placement, object_poses: Array) -> Placement:
        """Where the arm really is, when its set points lie inside the object: pushed back until the tool is outside."""
        hand = placement.body_poses[:, self.tool_body]
        push = self.push_back(self._balls @ hand[:, :3, :3].swapaxes(1, 2) + hand[:, None, :3, 3], object_poses)
        shares = self._mobility * (self.volume.bodies > 2)
        return Placement(placement.body_poses, placement.centres + push[:, None] * shares[:, None])

    def push_back(self, balls: Array, object_poses: Array) -> Array:
        """The translations (K, 3) that take the deepest of the balls (K, B, 3) out of the object."""
        local = _in_frames(balls, object_poses)
        distances, normals = self._object.probe(local.reshape(-1, 3))
        depths = np.maximum(self._hand.radius - distances.reshape(local.shape[:2]), 0)
        deepest = np.arange(len(balls)), depths.argmax(axis=1)
        return depths[deepest][:, None] * apply(object_poses[:, :3, :3], normals.reshape(local.shape)[deepest])

    def object_gaps(self, centres: Array, radii: Array, object_poses: Array) -> Array:
        """From spheres (..., K, N, 3) to the object. Beyond the horizon it is the gap to the object's box."""
        local, (lower, upper) = _in_frames(centres, object_poses), self._object_box
        gaps = norm(local - local.clip(lower, upper)) - radii
        near = gaps < HORIZON * 2 / 3
        if near.any():
            gaps[near] = self._object.distance(local[near]) - np.broadcast_to(radii, near.shape)[near]
        return gaps

    def hand_gaps(self, centres: Array, radii: Array) -> Array:
        """From any few spheres (..., N, 3) to the environment."""
        gaps = np.full(centres.shape[:-1], np.inf)
        for solid in self._solids:
            gaps = np.minimum(gaps, solid.distance(centres.reshape(-1, 3)).reshape(gaps.shape))
        return gaps - radii

    def _environment_gaps(self, centres: Array) -> Array:
        """Each shape's bounding sphere is measured first, and its own spheres only if that is near."""
        radii, clusters = self.volume.radii, self.volume.clusters
        gaps, middles = np.full(centres.shape[:2], HORIZON), self._cluster_middles(centres)
        for solid in self._solids:
            if isinstance(solid, Plane):
                gaps = np.minimum(gaps, solid.distance(centres) - radii)
                continue
            near = solid.distance(middles.reshape(-1, 3)).reshape(middles.shape[:2]) - self._cluster_radii < HORIZON
            pose, sphere = np.nonzero(near[:, clusters] & (self.volume.bodies > 0))
            if len(pose):
                measured = solid.distance(centres[pose, sphere]) - radii[sphere]
                gaps[pose, sphere] = np.minimum(gaps[pose, sphere], measured)
        return gaps

    def _cluster_middles(self, centres: Array) -> Array:
        return np.add.reduceat(centres, self._first_of_cluster, axis=1) / self._cluster_sizes[:, None]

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


def _in_frames(points: Array, poses: Array) -> Array:
    """World points (..., K, N, 3) in the frames of K poses."""
    return (points - poses[:, None, :3, 3]) @ poses[:, :3, :3]
