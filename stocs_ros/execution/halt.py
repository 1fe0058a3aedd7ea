"""A halt on the way to a stroke, at which the cameras can see the tool at rest before it is near anything."""

import numpy as np

from stocs_ros.execution.phase import PhaseTracker
from stocs_ros.geometry.arrays import norm
from stocs_ros.model.stroke import JointTrajectory
from stocs_ros.robot.kinematics import Kinematics

STANDOFF = 0.06  # m from where the stroke begins


def split_at_halt(
    motion: JointTrajectory, begins: float, kinematics: Kinematics, max_acceleration: float
) -> list[JointTrajectory]:
    """Motions from rest to rest along the same way, of which the last has `motion`'s clock from `begins` on.

    It is the only one if the arm does not rest at `begins`, or starts near there.
    """
    index = int(np.abs(motion.times - begins).argmin())
    tool = np.array([kinematics.tool_pose(joints)[:3, 3] for joints in motion.positions[: index + 1]])
    halt = int(np.flatnonzero(norm(tool - tool[-1]) > STANDOFF).max(initial=0))
    if not halt or motion.velocities[index].any():
        return [motion]

    def eased(first: int, last: int) -> JointTrajectory:
        """At three quarters of the planned speed at most, which leaves half of the acceleration for the easing."""
        start, end = motion.times[[first, last]]
        speed = np.abs(motion.velocities[first : last + 1]).max()
        duration = max(2 * (end - start), np.sqrt(12 * (end - start) * speed / max_acceleration), 0.2)
        return PhaseTracker(motion).eased(start, end, duration)

    down, later = eased(halt, index), slice(index + 1, None)
    rest = JointTrajectory(
        motion.joint_names,
        np.append(down.times - down.times[-1] + motion.times[index], motion.times[later]),
        np.vstack([down.positions, motion.positions[later]]),
        np.vstack([down.velocities, motion.velocities[later]]),
        None if motion.efforts is None else np.vstack([np.zeros_like(down.positions), motion.efforts[later]]),
    )
    return [eased(0, halt), rest]
