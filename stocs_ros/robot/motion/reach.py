"""A coarse map of where the tool can work, filled in as it is asked."""

from __future__ import annotations

from contextlib import suppress

import numpy as np
from scipy.spatial.transform import Rotation

from stocs_ros.geometry.arrays import Array, Mask, cross, norm, tangential, unit
from stocs_ros.robot.failure import ArmError
from stocs_ros.robot.motion.clearance import DOWN
from stocs_ros.robot.motion.inverse_kinematics import InverseKinematics
from stocs_ros.robot.motion.postures import rotations_onto
from stocs_ros.robot.motion.self_collision import SelfCollision

# Cells in arm lengths. Reach ends sharply with the distance from the base, and changes slowly with height.
RING_WIDTH, CELL_SIZE = 0.025, 0.07
LEANS = np.radians([0, 25, -20])  # of the tool's axis from down, away from the base
LIMIT_MARGIN, LEAST_DEXTERITY = 0.2, 0.1  # more than a stroke needs, as the tool must be free to tilt further


class ReachMap:
    """A point is within reach if the tool can stand there about upright, far from limits and singularities.

    Most arms turn about a vertical first axis, and one solution then serves a whole ring around it.
    """

    def __init__(self, solver: InverseKinematics, self_collision: SelfCollision, tool_axis: Array, tip: Array) -> None:
        self._solver, self._self_collision, self._tip = solver, self_collision, tip
        self._kinematics = kinematics = solver.kinematics
        first = kinematics.description.moving[0]
        frame = kinematics.body_poses(kinematics.present[None])[0, kinematics.body_of[first.child]]
        self._origin, self._spin = frame[:3, 3], (frame[:3, :3] @ first.axis)[2]
        self._in_rings = first.kind == "revolute" and abs(self._spin) > 0.999
        present, self._seed = kinematics.tool_pose(kinematics.present), kinematics.present
        if solver.is_redundant:  # the last stroke may have left it twisted, and that says nothing of its reach
            with suppress(ArmError):
                self._seed = solver.solve(present, solver.centre)
        self._upright = rotations_onto(present[:3, :3] @ tool_axis, DOWN[None])[0] @ present[:3, :3]
        self._azimuth = float(np.arctan2(*(present[:2, 3] - self._origin[:2])[::-1]))
        self._sizes = solver.length * np.array([RING_WIDTH if self._in_rings else CELL_SIZE, CELL_SIZE, CELL_SIZE])
        self._first_joints: dict[tuple[int, ...], float] = {}
        self._solutions: list[tuple[Array, Array]] = []

    def covers(self, points: Array) -> Mask:
        """Which of the world points (N, 3) are within reach. Obstacles are not considered."""
        offsets, kinematics = points - self._origin, self._kinematics
        coordinates = (
            np.column_stack([norm(offsets[:, :2]), 0 * offsets[:, 2], offsets[:, 2]]) if self._in_rings else offsets
        )
        cells = np.round(coordinates / self._sizes).astype(np.int64)
        _, first, again = np.unique(cells @ [1, 1 << 20, 1 << 40], return_index=True, return_inverse=True)
        angles = np.array([self._first_joint(tuple(cell)) for cell in cells[first].tolist()])[again]
        if not self._in_rings:
            return np.isfinite(angles)
        angles = angles + self._spin * (np.arctan2(offsets[:, 1], offsets[:, 0]) - self._azimuth)
        lower, upper = max(kinematics.lower[0], -10.0) + LIMIT_MARGIN, kinematics.upper[0] - LIMIT_MARGIN
        return lower + (angles - lower) % (2 * np.pi) <= upper

    def _first_joint(self, cell: tuple[int, ...]) -> float:
        """Its position with the tool in the cell's middle, or NaN if that is out of reach."""
        if cell not in self._first_joints:
            offset = self._sizes * cell
            if self._in_rings:
                offset = Rotation.from_rotvec([0, 0, self._azimuth]).apply(offset)
            joints = self._solve(offset)
            self._first_joints[cell] = np.nan if joints is None else joints[0]
        return self._first_joints[cell]

    def _solve(self, offset: Array) -> Array | None:
        solver, kinematics = self._solver, self._kinematics
        if kinematics.revolute.all() and norm(offset) > solver.length + norm(self._tip):
            return None
        seed = min(self._solutions, key=lambda known: norm(known[0] - offset), default=(offset, self._seed))[1]
        sideways = cross(DOWN, unit(tangential(offset, DOWN)))
        for lean in Rotation.from_rotvec(LEANS[:, None] * sideways).as_matrix():
            target = np.eye(4)
            target[:3, :3] = lean @ self._upright
            target[:3, 3] = self._origin + offset - target[:3, :3] @ self._tip
            try:
                joints = solver.solve(target, seed)
                # The last joint only spins the tool, and a ring's points each have their own first joint.
                judged, free = joints.copy(), [0, -1] if self._in_rings else [-1]
                judged[free] = solver.centre[free]
                solver.check(solver.unwound(judged[None], LIMIT_MARGIN), LIMIT_MARGIN, LEAST_DEXTERITY)
            except ArmError:
                continue
            if not self._self_collision.blocked_pair(kinematics.body_poses(joints[None])):
                self._solutions.append((offset, joints))
                return joints
        return None
