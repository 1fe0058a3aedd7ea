"""Joint positions for tool poses, by damped least squares on Drake's Jacobians.

Drake's own `InverseKinematics` solves a nonlinear program for each pose. A search screens thousands of poses,
each near one that is already solved, where a few Newton steps do.

An arm of five joints cannot take every pose. It puts the tool's balls in place, and turns the tool about them as near
to the pose as it can.
"""

from __future__ import annotations

import math
from contextlib import suppress

import numpy as np

from stocs_ros.geometry.arrays import Array, Mask, cross, norm, perpendicular
from stocs_ros.robot.failure import ArmError, Cause
from stocs_ros.robot.kinematics import Kinematics
from stocs_ros.robot.motion.newton_step import newton_step

TOLERANCE = 2e-5  # rad, and the same share of the arm's half length
BALL_TOLERANCE = 2e-4  # the same, for an arm of five joints
MOST_STEPS = 30
STALLED = 0.98  # a step that leaves this share of the error has met the edge of the workspace
CENTRING_STEPS, CENTRING_GAIN = 5, 0.5
LIMIT_ZONE = 0.6  # rad; nearer to its limit than this, a joint of a redundant arm leaves the work to the others
LARGEST_JUMP = 1.0  # rad between neighbouring poses; more is a change of branch
TURN = 2 * np.pi
STRAIGHT = 1e-4  # m within which balls count as lying on a line, or as mapped onto each other
FREE_WEIGHT = 0.002  # of a turn that leaves the balls in place; what it costs them goes with the square of this
SETTLED = 1e-3  # rad; a step this short has found the nearest such turn


class InverseKinematics:
    """Solves for one arm, and judges how near a solution is to the limits and to a singularity.

    Args:
        kinematics: The arm.
        balls: The centres (B, 3) of the tool's balls in the tool frame. The default is one, at its origin.
    """

    def __init__(self, kinematics: Kinematics, balls: Array | None = None) -> None:
        self.kinematics = kinematics
        self.centre = (np.maximum(kinematics.lower, -1e3) + np.minimum(kinematics.upper, 1e3)) / 2
        self._is_wide = kinematics.revolute & (kinematics.upper - kinematics.lower > TURN)
        self.is_redundant = len(kinematics.joint_names) > 6
        self.is_short = len(kinematics.joint_names) < 6
        self._ball_frame, self._free = _freedom(np.zeros((1, 3)) if balls is None else balls)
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
        squares = np.linalg.eigvalsh(jacobians @ jacobians.swapaxes(1, 2))[:, -min(jacobians.shape[1:])]
        if squares.min() < least_dexterity**2:
            place = _place(kinematics.tool_pose(path[squares.argmin()]))
            raise ArmError(Cause.SINGULARITY, f"the arm is near a singularity with the tool at {place}")

    def _converge(self, target: Array, joints: Array, centring_steps: int = 0) -> Array:
        if self.is_short:
            return self._converge_on_balls(target, joints)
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
        raise _out_of_reach(target)

    def _converge_on_balls(self, target: Array, joints: Array) -> Array:
        """The steps are taken in the frame of the target's balls, where each free turn is about an axis."""
        to_balls, goal = np.linalg.inv(target @ self._ball_frame), np.eye(4)
        scale = self._scale * np.r_[np.where(self._free, FREE_WEIGHT, 1.0), 1, 1, 1]
        weights, still, work = np.ones(len(joints)), np.zeros(len(joints)), np.empty((7, 6))
        for _ in range(MOST_STEPS):
            tool, jacobian = self.kinematics.tool_pose_and_jacobian(joints)
            pose, turns = to_balls @ tool @ self._ball_frame, jacobian[:3]
            moves = jacobian[3:] + cross(turns.T, tool[:3, :3] @ self._ball_frame[:3, 3]).T
            stepped, local = joints.copy(), np.vstack([to_balls[:3, :3] @ turns, to_balls[:3, :3] @ moves])
            newton_step(goal, pose, local, scale, weights, still, stepped, work)
            if np.abs(stepped - joints).max() < SETTLED:
                strayed = (to_balls @ self.kinematics.tool_pose(stepped) @ self._ball_frame - goal)[:3]
                # A row of balls is in place if its own axis is, which is the first.
                askew = norm(strayed[:, : (3, 1, 1, 0)[self._free.sum()]].ravel())
                if askew + self._scale[3] * norm(strayed[:, 3]) < BALL_TOLERANCE:
                    return stepped
                break
            joints = stepped
        raise _out_of_reach(target)

    def _weights(self, joints: Array) -> Array:
        if not self.is_redundant:
            return np.ones(len(joints))
        room = np.minimum(joints - self.kinematics.lower, self.kinematics.upper - joints) / self._units
        return (self._units * np.minimum(np.maximum(room / LIMIT_ZONE, 0.1), 1.0) ** 2) ** 2


def _freedom(balls: Array) -> tuple[Array, Mask]:
    """A 4x4 frame at the balls' middle, and about which of its axes (3,) they can turn and stay in place."""
    frame, around = np.eye(4), balls - balls.mean(axis=0)
    line = np.linalg.svd(around)[2][0]
    across = perpendicular(line)
    frame[:3] = np.column_stack([line, across, cross(line, across), balls.mean(axis=0)])
    return frame, np.array([norm(cross(around, axis)).max() < STRAIGHT for axis in frame[:3, :3].T])


def _out_of_reach(target: Array) -> ArmError:
    return ArmError(Cause.OUT_OF_REACH, f"{_place(target)} is out of reach with the tool turned as needed")


def _place(pose: Array) -> str:
    return "({:.2f}, {:.2f}, {:.2f})".format(*pose[:3, 3])
