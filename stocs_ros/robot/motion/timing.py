"""Times and velocities for joint paths, such that the cubic splines between the points keep the limits."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.interpolate import CubicHermiteSpline

from stocs_ros.geometry.arrays import Array, dot, norm
from stocs_ros.robot.failure import ArmError, Cause
from stocs_ros.robot.kinematics import Kinematics

SPEED_SHARE, EFFORT_SHARE = 0.85, 0.9  # of the stated limits; a controller needs the rest to correct its errors
RELAXATIONS = 40
# Peak speed and acceleration of a minimum-jerk move of unit length and duration.
PEAK_SPEED, PEAK_ACCELERATION = 15 / 8, 10 / np.sqrt(3)
POINT_INTERVAL = 0.05  # s between the points of a free move
SHORTEST_LEG = 0.25  # s


@dataclass(frozen=True, eq=False)
class TimedPath:
    """Joint positions and velocities (N, J) at times (N,) from zero, joined by cubic splines."""

    times: Array
    positions: Array
    velocities: Array

    def at(self, times: Array, derivative: int = 0) -> Array:
        spline = CubicHermiteSpline(self.times, self.positions, self.velocities)
        return spline(np.clip(times, 0, self.times[-1]), derivative)

    def slowed(self, factor: float) -> TimedPath:
        return TimedPath(self.times * factor, self.positions, self.velocities / factor)


class Timing:
    """The limits of one arm on speed, acceleration and effort."""

    def __init__(self, kinematics: Kinematics, max_acceleration: float) -> None:
        self._kinematics, self._acceleration = kinematics, max_acceleration
        self._speeds = SPEED_SHARE * kinematics.max_speeds

    def paced(self, positions: Array, times: Array) -> TimedPath:
        """From rest to rest through `positions`, at the pace of `times` wherever the limits allow, else slower."""
        durations = np.diff(times)
        for _ in range(RELAXATIONS):
            path = _through(positions, durations)
            excess = self.excess(path)
            if excess.max() <= 1:
                break
            # Neighbours share their velocities, so each gives a little at a time, and a little more than asked.
            durations = durations * np.where(excess > 1, 1.02 * np.sqrt(excess), 1.0)
        return self.within_limits(path)

    def within_limits(self, path: TimedPath) -> TimedPath:
        """The path, slowed evenly if it is anywhere too fast."""
        return path.slowed(max(1.0, float(self.excess(path).max())))

    def excess(self, path: TimedPath) -> Array:
        """By what factor each interval is too short. The extremes of its cubic are found exactly."""
        durations = np.diff(path.times)[:, None]
        first, last, mean = path.velocities[:-1], path.velocities[1:], np.diff(path.positions, axis=0) / durations
        starting, ending = (6 * mean - 4 * first - 2 * last) / durations, (2 * first + 4 * last - 6 * mean) / durations
        turning = starting * ending < 0  # the speed then peaks inside the interval
        peak_time = turning * durations * starting / np.where(turning, starting - ending, 1)
        speeds = np.maximum(np.abs(first + starting * peak_time / 2), np.maximum(np.abs(first), np.abs(last)))
        accelerations = np.maximum(np.abs(starting), np.abs(ending))
        return np.maximum(speeds / self._speeds, np.sqrt(accelerations / self._acceleration)).max(axis=1)

    def within_efforts(self, path: TimedPath, contact_efforts: Array | float = 0.0) -> TimedPath:
        """The path, slowed evenly until gravity, the motion and the contact's efforts (N, J) keep the limits.

        Raises:
            ArmError: If a joint is too weak even at rest.
        """
        kinematics, count = self._kinematics, len(path.times)
        contact = np.broadcast_to(contact_efforts, path.positions.shape)
        # The acceleration is linear in each interval, so its extremes are just after and just before the points.
        points = np.r_[np.arange(count - 1), np.arange(1, count)]
        accelerations = path.at(path.times[points] + np.repeat([1e-9, -1e-9], count - 1), 2)
        states = zip(path.positions[points], path.velocities[points], accelerations, strict=True)
        holding, moving = np.array([kinematics.efforts(*state) for state in states]).swapaxes(0, 1)
        holding, allowed = holding + contact[points], EFFORT_SHARE * kinematics.max_efforts
        loads = np.abs(holding).max(axis=0)
        if (loads >= allowed).any():
            joint = int((loads / allowed).argmax())
            raise ArmError(
                Cause.EFFORT,
                f"{kinematics.joint_names[joint]} would need an effort of {loads[joint]:.3g}, "
                f"and its limit is {kinematics.max_efforts[joint]:.3g}, of which {EFFORT_SHARE:.0%} is used",
            )
        excess = np.abs(moving) / (allowed - np.sign(moving) * holding)
        return path.slowed(max(1.0, float(np.sqrt(excess.max()))))

    def leg_duration(self, step: Array) -> float:
        """The least time for a minimum-jerk move by `step` (J,)."""
        by_speed = PEAK_SPEED * (np.abs(step) / self._speeds).max()
        return float(max(by_speed, np.sqrt(PEAK_ACCELERATION * np.abs(step).max() / self._acceleration), SHORTEST_LEG))


def blended(waypoints: Array, durations: Array, overlap: float) -> tuple[TimedPath, Array]:
    """Minimum-jerk legs between waypoints, each begun before the last has ended, which rounds the corners.

    Acceleration rises from zero and falls to zero, so a soft arm is not left ringing.

    Args:
        waypoints: (W, J) positions.
        durations: (W - 1,) seconds for each leg.
        overlap: The share of the shorter of two neighbouring legs during which both run. With zero, the path is
            the straight lines between the waypoints.

    Returns:
        The path, and how much of each leg is done at each of its points (N, W - 1).
    """
    starts = np.r_[0, np.cumsum(durations[:-1] - overlap * np.minimum(durations[:-1], durations[1:]))]
    total = starts[-1] + durations[-1]
    times = np.linspace(0, total, int(np.ceil(total / POINT_INTERVAL)) + 1)
    phase = np.clip((times[:, None] - starts) / durations, 0, 1)
    done, rate = phase**3 * (10 - 15 * phase + 6 * phase**2), 30 * (phase * (1 - phase)) ** 2 / durations
    steps = np.diff(waypoints, axis=0)
    return TimedPath(times, waypoints[0] + done @ steps, rate @ steps), done


def _through(positions: Array, durations: Array) -> TimedPath:
    """With velocities that keep the splines near the straight lines: the arm stops at a sharp corner or a pause."""
    slopes = np.diff(positions, axis=0) / durations[:, None]
    before, after, weight = slopes[:-1], slopes[1:], (durations[1:] / (durations[:-1] + durations[1:]))[:, None]
    mean = weight * before + (1 - weight) * after
    straightness = np.maximum(dot(before, after), 0) / (norm(before) * norm(after) + 1e-30)
    most = 2 * np.minimum(norm(before), norm(after))
    inner = mean * (straightness * np.minimum(1, most / (norm(mean) + 1e-30)))[:, None]
    rest = np.zeros((1, positions.shape[1]))
    return TimedPath(np.r_[0, np.cumsum(durations)], positions, np.vstack([rest, inner, rest]))
