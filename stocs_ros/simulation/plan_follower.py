"""A finger that follows a stream of live plans. It knows its own pose and the plans, and never the object."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.spatial.transform import Rotation

from stocs_ros.geometry.arrays import norm, unit
from stocs_ros.geometry.mesh import Mesh
from stocs_ros.geometry.pose import Pose
from stocs_ros.simulation.fingertip_trajectory import PRESS_TIME, FingertipTrajectory
from stocs_ros.simulation.physics.free_tool import FreeTool, SetPoint
from stocs_ros.simulation.physics.model import TICK

STAND_OFF = 0.015  # m behind the contact, where the fingertip appears and vanishes
APPROACH_TIME = 0.3  # s
SLIPPED = 0.008, np.radians(8)  # between where the fingertip is and where the plan has it
STILL = 0.003, np.radians(3)  # between the contacts of two plans in a row
SAME_BALL = 1e-4  # m
KEPT_TURN = 0.5  # of the angle between the fingertip and a new plan's
SHANK, PALM = (0.008, 0.09), (0.025, 0.07)  # radius and length of the parts that only the camera sees
SHANK_RISE = 0.6  # over its run


class PlanFollower:
    """While its fingertip stays near the planned contact, it applies each plan's motion from where it is.

    Otherwise it backs off and touches anew. With no valid plan it holds still.
    """

    def __init__(self, finger: FreeTool) -> None:
        self._finger = finger
        self._trajectory: FingertipTrajectory | None = None
        self._target: SetPoint | None = None
        self._grip = Pose()  # the set point, in the planned fingertip's frame
        self._phase = 0.0
        self._reach = 0.0  # from 0 at the stand-off to 1 in contact
        self._leaving = False
        self._is_still = False
        self._pushed_at: list[float] = []
        self.doing = "waiting"

    def take(self, trajectory: FingertipTrajectory | None, stamp: float) -> None:
        """Follow this finger's part of a plan made from the frame at time `stamp`, or stop."""
        earlier, self._trajectory = self._trajectory, trajectory
        self._pushed_at = [time for time in self._pushed_at if time >= stamp]
        if self._trajectory is None or self._leaving:
            return
        if self._target is None:  # an object that still rocks is left to settle
            self._is_still = earlier is not None and _near(earlier.at(0).pose, self._trajectory.at(0).pose, STILL)
            return
        self._phase = PRESS_TIME * (earlier is not None and self._reach == 1) + TICK * len(self._pushed_at)
        planned = self._trajectory.at(self._phase).pose
        if self._reach == 1:
            grip = planned.inverse() @ self._target.pose
            self._grip = Pose(grip.position, Rotation.from_rotvec(KEPT_TURN * grip.rotation.as_rotvec()).as_quat())
        touching = self._finger.pose @ Pose((0, 0, STAND_OFF * (1 - self._reach)))
        held, wanted = self._finger.balls.offsets, self._trajectory.balls
        is_same_patch = held.shape == wanted.shape and np.allclose(held, wanted, atol=SAME_BALL)
        self._leaving = not (is_same_patch and _near(touching, planned, SLIPPED))

    def let_go(self) -> None:
        """Back off, as a finger must for which the new plan has no use."""
        self._leaving = self._target is not None

    def act(self, now: float) -> None:
        """Give the fingertip its set point for the next tick."""
        if self._leaving:
            self._back_off()
        elif self._trajectory is None or not self._is_still:
            self.doing = "waiting"
            self._target = self._target and replace(self._target, twist=np.zeros(6))
        elif self._reach < 1:
            self._approach(self._trajectory)
        else:
            self.doing, self._phase = "pushing", self._phase + TICK
            if PRESS_TIME < self._phase <= self._trajectory.duration:
                self._pushed_at.append(now)
            planned = self._trajectory.at(self._phase)
            self._target = replace(planned, pose=planned.pose @ self._grip)
        if self._target:
            self._finger.follow(self._target)

    def _approach(self, trajectory: FingertipTrajectory) -> None:
        self.doing, self._phase, self._grip = "approaching", 0.0, Pose()
        self._reach = min(self._reach + TICK / APPROACH_TIME, 1)
        pose = trajectory.at(0).pose @ Pose((0, 0, -STAND_OFF * (1 - self._reach)))
        if self._target is None:
            self._finger.place(pose, trajectory.balls)
        self._target = SetPoint.holding(pose)

    def _back_off(self) -> None:
        assert self._target is not None
        self.doing, self._reach = "backing off", max(self._reach - TICK / APPROACH_TIME, 0)
        pose = self._target.pose @ Pose((0, 0, -STAND_OFF * TICK / APPROACH_TIME))
        self._target = SetPoint.holding(pose)
        if self._reach == 0:
            self._finger.remove()
            self._target, self._leaving, self._is_still = None, False, False

    def meshes(self) -> list[Mesh]:
        """What a camera sees of it: the balls, and a shank and a palm that lead back and up."""
        centres = self._finger.centres
        if not len(centres):
            return []
        sphere = unit(Mesh.box((1, 1, 1)).sample(100)[0])
        back = self._finger.pose.rotate([0, 0, -1])
        base, along = centres.mean(axis=0) + SHANK[0] * back, unit(back + [0, 0, SHANK_RISE])
        turn = Rotation.align_vectors(along, [0, 0, 1])[0]
        parts = [Mesh.hull(centre + self._finger.balls.radius * sphere) for centre in centres]
        for radius, length in SHANK, PALM:
            ends = np.vstack([radius * sphere, radius * sphere + [0, 0, length]])
            parts.append(Mesh.hull(base + turn.apply(ends)))
            base = base + length * along
        return parts


def _near(first: Pose, second: Pose, limits: tuple[float, float]) -> bool:
    return all(norm(error) <= limit for error, limit in zip(first.error_from(second), limits, strict=True))
