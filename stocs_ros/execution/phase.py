"""How far the arm has got along a trajectory."""

import numpy as np
from scipy.interpolate import CubicHermiteSpline

from stocs_ros.execution.cell import Joints
from stocs_ros.geometry.arrays import Array, norm
from stocs_ros.model.stroke import JointTrajectory

PHASE_STEP = 0.02  # s between the places on the trajectory that the arm's joints are compared with
EASING_STEP = 0.05  # s between the points of an eased motion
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

    def eased(self, start: float, end: float, duration: float, offset: Array | float = 0.0) -> JointTrajectory:
        """The way between two phases, in either direction, from rest to rest. It begins `offset` off that way."""
        share = np.linspace(0, 1, int(duration / EASING_STEP) + 1)[:, None]
        eased, rate = share**2 * (3 - 2 * share), 6 * share * (1 - share) / duration
        clock = start + (end - start) * eased[:, 0]
        positions = self._spline(clock) + (1 - eased) * offset
        velocities = rate * ((end - start) * self._spline(clock, 1) - offset)
        return JointTrajectory(self._names, duration * share[:, 0], positions, velocities)

    def _vector(self, joints: Joints) -> Array:
        return np.array([joints[name] for name in self._names])
