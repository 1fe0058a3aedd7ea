"""The space that a motion has yet to sweep."""

import numpy as np

from stocs_ros.execution.phase import PhaseTracker
from stocs_ros.geometry.arrays import Array, norm
from stocs_ros.geometry.pose import Pose
from stocs_ros.model.stroke import JointTrajectory, TimedPoses
from stocs_ros.robot.volume import ArmVolume

SPACING = 0.005  # m that a sphere moves between two of its places, or half its radius if that is more
OBJECT_LAG = np.linspace(-0.5, 0.5, 5)  # s by which the object may be early or late


class Way(PhaseTracker):
    """The arm's spheres at their places along `motion`. `object_path` is what a stroke is predicted to do."""

    def __init__(self, motion: JointTrajectory, volume: ArmVolume, object_path: TimedPoses | None = None) -> None:
        super().__init__(motion)
        self._object_path = object_path
        centres = volume.centres(volume.kinematics.body_poses(self._spline(self._times)))
        steps = norm(np.diff(centres, axis=0))
        places = np.cumsum(steps, axis=0) // np.maximum(SPACING, volume.radii / 2)
        step, sphere = np.nonzero(np.diff(places, axis=0, prepend=0))
        self._spheres = np.column_stack([centres[step + 1, sphere], volume.radii[sphere]])
        self._reached = self._times[step + 1]

    @property
    def spheres(self) -> Array:
        """The centres and radii (N, 4) of what lies ahead."""
        return self._spheres[self._reached >= self.phase]

    @property
    def velocities(self) -> Array:
        """Of the joints at this phase, as planned."""
        return self._spline(self.phase, 1)

    def object_poses(self, whole: bool = False) -> list[Pose]:
        """Where the object is predicted to be at about this phase, or on its `whole` path."""
        if self._object_path is None:
            return []
        positions, rotations = self._object_path.sample(self._object_path.times if whole else self.phase + OBJECT_LAG)
        return list(map(Pose, positions, rotations.as_quat()))
