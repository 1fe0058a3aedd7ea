"""Joint positions for tool poses, by damped least squares on Drake's Jacobians.

Drake's own `InverseKinematics` solves a nonlinear program for each pose. A search screens thousands of poses,
each near one that is already solved, where a few Newton steps do.
"""

from __future__ import annotations

import math
from contextlib import suppress

import numpy as np

from stocs_ros.geometry.arrays import Array, norm
from stocs_ros.robot.failure import ArmError, Cause
from stocs_ros.robot.kinematics import Kinematics
from stocs_ros.robot.motion.newton_step import newton_step

TOLERANCE = 2e-5  # rad, and the same share of the arm's half length
MOST_STEPS = 30
STALLED = 0.98  # a step that leaves this share of the error has met the edge of the workspace
CENTRING_STEPS, CENTRING_GAIN = 5, 0.5
LIMIT_ZONE = 0.6  # rad; nearer to its limit than this, a joint of a redundant arm leaves the work to the others
LARGEST_JUMP = 1.0  # rad between neighbouring poses; more is a change of branch
TURN = 2 * np.pi


class InverseKinematics:
    """Solves for one arm, and judges how near a solution is to the limits and to a singularity."""

    def __init__(self, kinematics: Kinematics) -> None:
        self.kinematics = kinematics
        self.centre = (np.maximum(kinematics.lower, -1e3) + np.minimum(kinematics.upper, 1e3)) / 2
        self._is_wide = kinematics.revolute & (kinematics.upper - kinematics.lower > TURN)
        self.is_redundant = len(kinematics.joint_names) > 6
        # Lengths are measured in half arms, so that an error or a Jacobian weighs them like angles.
        origins = kinematics.body_poses(kinematics.present[None])[0, :, :3, 3]
        chain = [kinematics.body_of[joint.child] for joint in kinematics.description.moving]
        points = np.vstack([origins[chain], kinematics.tool_pose(kinematics.present)[:3, 3]])
        self.length = max(float(norm(np.diff(points, axis=0)).sum()), 0.1)
        self._scale = np.repeat([1, 2 / self.length], 3)
        # Travel along a rail is measured likewise, so that margins in radians apply to it.
        self._units = np.where(kinematics.revolute, 1.0, self.length / 4)

    def solve(self, target: Array, seed: Array, centred: bool = True) -> Array:
        """Joints for a 4x4 tool pose, on the branch of `seed`. If `centred`, spare freedom goes to mid-range.

        Raises:
            ArmError: If the pose is out of reach. The limits are not checked.
        """
        joints = self._converge(target, seed, CENTRING_STEPS if centred and self.is_redundant else 0)
        nearest = np.where(self._is_wide, seed, self.centre)
        joints = joints - self.kinematics.revolute * TURN * np.round((joints - nearest) / TURN)
        if not self.is_redundant:
            return joints
        # A joint that is at its limit is set back from it, and the others make up for that if they can.
        margin = LIMIT_ZONE / 3 * self._units
        inside = np.where(
            self._is_wide, joints, joints.clip(self.kinematics.lower + margin, self.kinematics.upper - margin)
        )
        with suppress(ArmError):
            return self._converge(target, inside)
        return joints

    def follow(self, targets: Array, start: Array) -> Array:
        """A continuous path (K, J) through tool poses (K, 4, 4), the first of which is at or near `start`.

        Raises:
            ArmError: If a pose is out of reach, or the joints would jump. The limits are not checked.
        """
        path = [start]
        for target in targets:
            path.append(self._converge(target, path[-1]))
            if np.abs(path[-1] - path[-2]).max() > LARGEST_JUMP:
                raise ArmError(Cause.SINGULARITY, f"the arm passes a singularity with the tool at {_place(target)}")
        return np.array(path[1:])

    def unwound(self, path: Array, margin: float) -> Array:
        """The path, with whole turns added to joints where that brings them inside their limits."""
        lower, upper = self.kinematics.lower + margin, self.kinematics.upper - margin
        up, down = np.ceil((lower - path.min(axis=0)) / TURN), np.ceil((path.max(axis=0) - upper) / TURN)
        return path + self._is_wide * TURN * (np.maximum(up, 0) - np.maximum(down, 0))

    def check(self, path: Array, limit_margin: float, least_dexterity: float) -> None:
        """Raise `ArmError` if a path (K, J) comes within a margin (rad) of a limit, or near a singularity.

        Dexterity is the least singular value of the scaled Jacobian. For a wrist, it is about half the sine of
        the angle between the two axes that may line up.
        """
        kinematics = self.kinematics
        room = np.minimum(path - kinematics.lower, kinematics.upper - path).min(axis=0) / self._units
        if room.min() < limit_margin:
            raise ArmError(Cause.JOINT_LIMIT, f"{kinematics.joint_names[room.argmin()]} would reach its limit")
        jacobians = np.array([kinematics.tool_pose_and_jacobian(joints)[1] for joints in path]) * self._scale[:, None]
        squares = np.linalg.eigvalsh(jacobians @ jacobians.swapaxes(1, 2))[:, 0]
        if squares.min() < least_dexterity**2:
            place = _place(kinematics.tool_pose(path[squares.argmin()]))
            raise ArmError(Cause.SINGULARITY, f"the arm is near a singularity with the tool at {place}")

    def _converge(self, target: Array, joints: Array, centring_steps: int = 0) -> Array:
        last_size, weights = math.inf, self._units**2 if centring_steps else self._weights(joints)
        still, work = np.zeros(len(joints)), np.empty((7, 6))
        for count in range(MOST_STEPS):
            pose, jacobian = self.kinematics.tool_pose_and_jacobian(joints)
            wish = CENTRING_GAIN * ~self._is_wide * (self.centre - joints) if count < centring_steps else still
            stepped = joints.copy()
            size = newton_step(target, pose, jacobian, self._scale, weights, wish, stepped, work)
            if count >= centring_steps and size < TOLERANCE:
                return joints
            if count > centring_steps + 3 and size > STALLED * last_size:
                break
            joints, last_size = stepped, size
        raise ArmError(Cause.OUT_OF_REACH, f"{_place(target)} is out of reach with the tool turned as needed")

    def _weights(self, joints: Array) -> Array:
        if not self.is_redundant:
            return np.ones(len(joints))
        room = np.minimum(joints - self.kinematics.lower, self.kinematics.upper - joints) / self._units
        return (self._units * np.minimum(np.maximum(room / LIMIT_ZONE, 0.1), 1.0) ** 2) ** 2


def _place(pose: Array) -> str:
    return "({:.2f}, {:.2f}, {:.2f})".format(*pose[:3, 3])
