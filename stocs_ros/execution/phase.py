"""How far the arm has got along a trajectory."""

import numpy as np
from scipy.interpolate import CubicHermiteSpline

from stocs_ros.execution.cell import Joints
from stocs_ros.geometry.arrays import Array, norm
from stocs_ros.model.stroke import JointTrajectory

PHASE_STEP = 0.02  # s between the places on the trajectory that the arm's joints are compared with
SAME_JOINTS = 0.005  # rad or m by which a place may be farther than the nearest, and be preferred for coming earlier


class PhaseTracker:
    """The phase is read from the arm's joints and not from a clock, because a controller may scale a trajectory's time.

    Attributes:
        phase: The time on the trajectory's own clock that the arm has reached.
    """

    def __init__(self, motion: JointTrajectory) -> None:
        self._names = motion.joint_names
        self._spline = CubicHermiteSpline(motion.times, motion.positions, motion.velocities)
        self._times = np.append(np.arange(motion.times[0], motion.times[-1], PHASE_STEP), motion.times[-1])
        self.phase = float(motion.times[0])

    def advance(self, joints: Joints) -> None:
        """Take the arm's joints at a new frame. A retreat may retrace the way, so the earliest match counts."""
        ahead = self._times[self._times >= self.phase]
        apart = norm(self._spline(ahead) - self._vector(joints))
        first = int(np.argmax(apart <= apart.min() + SAME_JOINTS))
        onward = int(np.argmax(np.diff(apart[first:], append=np.inf) >= 0))
        self.phase = float(ahead[first + onward])

    def _vector(self, joints: Joints) -> Array:
        return np.array([joints[name] for name in self._names])
