"""A plan as the fingertip's controller plays it: set points in continuous time."""

from dataclasses import replace

import numpy as np
from scipy.spatial.transform import Rotation

from stocs_ros.geometry.arrays import Array, apply, norm
from stocs_ros.geometry.pose import Pose
from stocs_ros.geometry.rotations import inverse_left_jacobian, left_jacobian
from stocs_ros.model.plan import Plan
from stocs_ros.simulation.physics.world import SetPoint

SPEED = 0.05  # m/s of the object's fastest point; plans leave out momentum, so they are played slowly
SHORTEST_MOVE = 0.6  # s
PRESS_TIME = 0.1  # s in which the force builds up before anything moves


class FingertipTrajectory:
    """Joins the plan's fingertip poses by screw motions, which follow a pivot or an arc exactly.

    The speed of the object's `points` sets the pace. `balls` are the centres of the fingertip's balls in its own frame.
    """

    def __init__(self, plan: Plan, points: Array, radius: float) -> None:
        first = plan.steps[0]
        # A step's forces are those of the motion that leads to it, so the second step's apply from the outset.
        pressed = replace(first, fingertip=replace(plan.steps[1].fingertip, pose=first.fingertip.pose))
        steps = [first, pressed, *plan.steps[1:]]
        # The plan's fingertip frame lies at the balls' mean centre for the task's radius, which may be zero.
        contacts = first.manipulator_contacts
        self.balls = first.fingertip.pose.inverse().apply(contacts.positions - radius * contacts.normals)
        self._positions = np.array([step.fingertip.pose.position for step in steps])
        self._rotations = Rotation.from_quat([step.fingertip.pose.orientation for step in steps])
        self._wrenches = np.array([[*step.fingertip.force, *step.fingertip.torque] for step in steps])
        self._turns = (self._rotations[1:] * self._rotations[:-1].inv()).as_rotvec()
        self._shifts = apply(inverse_left_jacobian(self._turns), np.diff(self._positions, axis=0))

        paths = np.array([step.pose.apply(points[:: 1 + len(points) // 200]) for step in steps])
        durations = np.maximum(norm(np.diff(paths, axis=0)).max(axis=1) / SPEED, 1e-6)
        durations *= max(SHORTEST_MOVE / durations.sum(), 1)
        durations[0] = PRESS_TIME
        self._times: Array = np.concatenate([[0], np.cumsum(durations)])

    @property
    def duration(self) -> float:
        return float(self._times[-1])

    def at(self, time: float) -> SetPoint:
        """Before the start and after the end, it holds that step's pose and wrench."""
        place = float(np.interp(time, self._times, np.arange(len(self._times))))
        i = min(int(place), len(self._turns) - 1)
        share = place - i
        turn = Rotation.from_rotvec(share * self._turns[i])
        position = self._positions[i] + left_jacobian(share * self._turns[i]) @ (share * self._shifts[i])
        rate = (0 < time < self.duration) / (self._times[i + 1] - self._times[i])
        return SetPoint(
            Pose(position, (turn * self._rotations[i]).as_quat()),
            rate * np.concatenate([turn.apply(self._shifts[i]), self._turns[i]]),
            (1 - share) * self._wrenches[i] + share * self._wrenches[i + 1],
        )
