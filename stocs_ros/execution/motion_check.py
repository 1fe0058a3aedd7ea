"""The check that stands before every motion, and is repeated with each frame while the arm moves."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import ndimage

from stocs_ros.errors import Status, StocsError
from stocs_ros.execution.cell import Frame, Joints
from stocs_ros.execution.settings import MoveSettings
from stocs_ros.execution.way import Way
from stocs_ros.geometry.arrays import Array, Mask, norm
from stocs_ros.geometry.pose import Pose
from stocs_ros.model.manipulator import Manipulator
from stocs_ros.model.robot import Robot
from stocs_ros.perception.capture.observation import Observation, format_position, observe
from stocs_ros.perception.clouds import search_tree, subsample
from stocs_ros.perception.tracking.arm_sighting import ArmSighting
from stocs_ros.perception.tracking.estimator import Estimator, one_thread
from stocs_ros.perception.tracking.surroundings import things
from stocs_ros.robot.kinematics import Kinematics
from stocs_ros.robot.volume import ArmVolume

WAY_MARGIN = 0.01  # m that the arm must keep from a thing that the plan does not know
PIXEL = 0.004  # m; coarser than perception's, since the arm moves on while a frame is read
AROUND_WAY = 0.1  # m that are read beyond the way, so that a thing at its edge is seen as a whole
# s by which a frame may show the arm before or after its stamp. A driver often stamps a frame on its arrival.
STAMP_ERRORS = np.array([-0.05, 0.01])
HELD_TOLERANCE = {"revolute": 0.05, "prismatic": 0.005}  # rad and m, for a joint that the plan does not move
SCRAPE = 0.002  # m into the support
OBJECT_POINTS, OBJECT_POSES = 400, 40
CAUSES = "check the camera's calibration, the joints' zero positions and the description of the arm and its tool"


class MotionHaltedError(StocsError):
    """A motion was stopped or held back, but another may do. `place` is where a thing is in the way, if one is."""

    def __init__(self, status: Status, message: str, place: Array | None = None) -> None:
        super().__init__(status, message)
        self.place = place


class ArmMisplacedError(StocsError):
    """A camera does not see the arm where its model says."""

    def __init__(self, frame: Frame, finding: str) -> None:
        camera = format_position(frame.capture.camera.position)
        super().__init__(Status.ARM_DISPLACED, f"the camera at {camera} {finding}; {CAUSES}")


class MotionCheck:
    """Tests what every motion takes for granted. The cell refuses joint states that contradict each other.

    Attributes:
        volume: The arm's spheres.
        belief: What the plans know of. Until it is set, only the arm is tested.
        stamp_errors: The range of seconds from a frame's stamp to the moment that it shows.
    """

    def __init__(self, robot: Robot, manipulator: Manipulator, settings: MoveSettings, workspace: Array) -> None:
        self._robot, self._settings, self._workspace = robot, settings, workspace
        self._kinematics, self._tool = Kinematics(robot), manipulator
        self.volume = ArmVolume(self._kinematics, manipulator)
        self.belief: Estimator | None = None
        self.stamp_errors = STAMP_ERRORS

    @one_thread
    def inspect(self, frames: Sequence[Frame], way: Way | None = None, speed_scale: float = 0.0) -> bool:
        """Test the frames, with the arm in them, against the arm's model and the rest of a `way`.

        Args:
            frames: One of each camera.
            way: That of the motion that runs, or is about to.
            speed_scale: The share of its planned speed at which the arm follows it; zero at rest.

        Returns:
            Whether any frame shows anything there. One that does not is no evidence either way.

        Raises:
            StocsError: If the arm may not go on. The message has the cause.
        """
        return sum(self._inspect(frame, way, speed_scale) for frame in frames) > 0

    def _inspect(self, frame: Frame, way: Way | None, speed_scale: float) -> bool:
        self._require_held_joints(frame.joints)
        joints, volume = self._kinematics.description.vector(frame.joints), self.volume
        postures = joints + np.outer([0, *self.stamp_errors], speed_scale * way.velocities if way else 0)
        centres = volume.centres(self._kinematics.body_poses(postures))
        arm = np.column_stack([centres[0], volume.radii])[volume.bodies > 0]
        ahead = way.spheres if way else arm[:0]
        spheres = np.vstack([arm, ahead])
        radius = float((norm(spheres[:, :3] - self._workspace) + spheres[:, 3]).max()) + AROUND_WAY
        try:
            observation = observe([replace(frame.capture, mask=None, colors=None)], self._workspace, radius, PIXEL)
        except StocsError:
            return False

        tolerance = self._settings.calibration_tolerance + float(norm(centres - centres[0]).max())
        fringe = self._settings.arm_padding + tolerance
        balls = np.array(
            [Pose.from_matrix(self._kinematics.tool_pose(one)).apply(self._tool.tool_balls) for one in postures]
        )
        sighting = ArmSighting(observation, arm, np.insert(balls[0], 3, self._tool.radius, axis=1), tolerance)
        to_arm = volume.distance(observation.points, joints, max(fringe, sighting.reach))
        known = self._known(observation, way if speed_scale else None)
        offset = sighting.offset(to_arm, known)
        if offset.any():
            before, after = (balls[1:] - balls[0]).mean(axis=1)  # what a wrong stamp could explain
            rests = offset - np.linspace(before, after, 25)
            self._require_small(frame, rests[norm(rests).argmin()], ahead)
        if sighting.is_missing:
            raise ArmMisplacedError(frame, "sees empty space where the arm should be")
        if way and self.belief:
            swept = ahead if speed_scale else np.vstack([ahead, self._object(way)])
            _require_clear(observation, ~known & (to_arm >= fringe), swept)
        return True

    def _require_held_joints(self, joints: Joints) -> None:
        description = self._kinematics.description
        for name in (name for name in description.held if name in self._robot.joints):
            planned = self._robot.joints[name]
            if abs(joints.get(name, planned) - planned) > HELD_TOLERANCE[description.joints[name].kind]:
                raise StocsError(
                    Status.ARM_DISPLACED,
                    f"{name} has moved from {planned:.3f} to {joints[name]:.3f} since the goal began, and "
                    "the plans take it to stay; keep it still, and send the goal again",
                )

    def _known(self, observation: Observation, running: Way | None) -> Mask:
        if self.belief is None:
            return np.zeros(len(observation.points), bool)
        return self.belief.explains(observation, running.object_poses() if running else ())

    def _require_small(self, frame: Frame, offset: Array, ahead: Array) -> None:
        """Even an offset within the tolerance is too much if it takes the arm into the support."""
        distance, tolerance = float(norm(offset)), self._settings.calibration_tolerance
        seen = f"sees the arm at least {1e3 * distance:.0f} mm from where its model says"
        if distance > tolerance:
            raise ArmMisplacedError(frame, f"{seen}, and move.calibration_tolerance is {1e3 * tolerance:g} mm")
        if self.belief:
            support = self.belief.support
            low = ahead[support.ground.local(ahead[:, :3])[:, 2] < ahead[:, 3] + distance]
            planned, real = (support.distance(low[:, :3] + shift) - low[:, 3] for shift in (0, offset))
            if (real < np.minimum(planned, 0) - SCRAPE).any():
                raise ArmMisplacedError(frame, f"{seen}, so this motion would take it into the support")

    def _object(self, way: Way) -> Array:
        """The object's surface along its path, as spheres that a thing meets by touching them."""
        assert self.belief is not None
        points, poses = subsample(self.belief.body.shape.points, OBJECT_POINTS), way.object_poses(whole=True)
        swept = np.vstack([points[:0], *(pose.apply(points) for pose in poses[:: 1 + len(poses) // OBJECT_POSES])])
        return np.column_stack([swept, np.full(len(swept), -WAY_MARGIN / 2)])


def _require_clear(observation: Observation, is_new: Mask, spheres: Array) -> None:
    """A camera leaves a thin veil of points behind every outline, so what is under three pixels wide is no thing."""
    (view,) = observation.views
    image = np.zeros(view.raster.shape, bool)
    image.flat[observation.pixels[is_new]] = True
    is_new = ndimage.binary_opening(image, np.ones((3, 3))).ravel()[observation.pixels]
    if len(spheres) and (found := list(things(observation, is_new))):
        points = observation.points[np.concatenate(found)]
        distances, nearest = search_tree(points).query(
            spheres[:, :3], distance_upper_bound=spheres[:, 3].max() + WAY_MARGIN
        )
        if (is_met := distances < spheres[:, 3] + WAY_MARGIN).any():
            place = points[nearest[is_met.argmax()]]
            raise MotionHaltedError(Status.PATH_BLOCKED, f"something is in the way at {format_position(place)}", place)
