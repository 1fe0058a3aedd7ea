"""Telling a paused arm from a slow one."""

import math

import numpy as np
from scipy.interpolate import CubicHermiteSpline

from stocs_ros.geometry.arrays import Array
from stocs_ros.model.stroke import JointTrajectory
from stocs_ros.ros.arm.controller import GOAL_TIME_TOLERANCE

LEAST_MOVE = 5e-4  # rad or m, of any joint; above an encoder's noise
SLOWEST_SCALING = 0.005  # half of the least that a pendant's slider gives
STEP = 0.02  # s between the places on the trajectory at which its speed is known
NEARBY = 0.01  # rad or m, at every joint
CREEP = 0.1  # the least speed scaling that the joints alone tell from a pause, where the trajectory is slowest


class PauseWatch:
    """A paused controller goes on giving feedback, and resumes the trajectory whenever it is released.

    Headway is an advance of the trajectory's own time, if the feedback gives that, and otherwise of the joints.
    """

    def __init__(self, trajectory: JointTrajectory) -> None:
        self._duration = float(np.ptp(trajectory.times))
        times = np.append(np.arange(trajectory.times[0], trajectory.times[-1], STEP), trajectory.times[-1])
        places = CubicHermiteSpline(trajectory.times, trajectory.positions, trajectory.velocities)(times)
        marks = [0]
        for index, place in enumerate(places):
            if np.abs(place - places[marks[-1]]).max() > LEAST_MOVE:
                marks.append(index)
        self._places, self._dwells = places[marks], np.diff(times[marks], append=times[-1])
        self._began, self._headway = math.inf, -math.inf
        self._followed, self._joints = 0.0, trajectory.positions[0]

    def is_paused(self, time: float, followed: float, joints: Array, limit: float) -> bool:
        """Whether there has been no headway for `limit` seconds.

        Args:
            time: Of the latest feedback.
            followed: How many seconds of the trajectory that gave as done; zero if it did not say.
            joints: Where the arm is.
            limit: Seconds.
        """
        self._began = min(self._began, time)
        followed = min(followed, self._duration + GOAL_TIME_TOLERANCE)
        if followed:
            has_advanced = followed - self._followed > SLOWEST_SCALING * limit
        else:
            has_advanced = bool(np.abs(joints - self._joints).max() > LEAST_MOVE)
        if has_advanced or self._headway < self._began:
            self._headway, self._followed, self._joints = time, followed, joints
        if not followed:  # the joints may be meant to rest here for a while
            limit += self._dwells[np.abs(self._places - joints).max(axis=1) < NEARBY].max(initial=0) / CREEP
        return time - self._headway > limit or time - self._began > self._duration / SLOWEST_SCALING + limit
