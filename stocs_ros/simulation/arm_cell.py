"""A simulated cell for the look-plan-move loop: an arm, and depth cameras that see the arm too."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from stocs_ros.errors import InvalidInputError
from stocs_ros.execution.cell import Feedback, Frame, Joints, Stage
from stocs_ros.geometry.pose import Pose
from stocs_ros.model.request import Request
from stocs_ros.model.stroke import JointTrajectory
from stocs_ros.model.task import Task
from stocs_ros.simulation.camera import DepthCamera
from stocs_ros.simulation.perturbation import Perturbation
from stocs_ros.simulation.physics.arm import SimulatedArm
from stocs_ros.simulation.physics.model import TICK
from stocs_ros.simulation.recording import Recording
from stocs_ros.simulation.scene_recorder import SceneRecorder
from stocs_ros.simulation.scenery import Scenery, arm_meshes, camera_request

CAMERA_HEADINGS = np.radians([30, -30, 60, -60, 0, 90, -90, 125, -125, 150, -150])  # from the way that the arm faces
FRAME_PERIOD = 0.2  # s
BRAKING_TIME = 0.3  # s


@dataclass(frozen=True, eq=False)
class MountedCamera:
    """A camera whose pose is in the frame of the arm's `link`, or in the world if that is `None`."""

    camera: DepthCamera
    link: str | None = None


class ArmCell:
    """A `Cell` in simulated time, which passes only in `run`, `frames` and `stop`: the world waits for the planner.

    Args:
        task: The true scene. It has a robot.
        perturbation: How the world differs from the task.
        cameras: The default is one fixed camera that looks at the motion from across the table.

    Raises:
        InvalidInputError: If the task has no robot, or holds something that a camera cannot be shown.
    """

    def __init__(
        self, task: Task, perturbation: Perturbation | None = None, cameras: Sequence[MountedCamera] | None = None
    ) -> None:
        if task.robot is None:
            raise InvalidInputError("an arm cell needs a task with a robot")
        self.task, self._scenery, self._recorder = task, Scenery(task), SceneRecorder(task, perturbation)
        facing = self._scenery.middle - task.robot.base.position
        cameras = cameras or [MountedCamera(DepthCamera(self._scenery.camera_pose(facing, CAMERA_HEADINGS)))]
        self.cameras = [replace(one, camera=replace(one.camera, fixtures=self._scenery.fixtures)) for one in cameras]
        self._meshes = arm_meshes(self._arm.kinematics)

    @property
    def _arm(self) -> SimulatedArm:
        assert self._recorder.world.arm is not None
        return self._recorder.world.arm

    @property
    def time(self) -> float:
        return self._recorder.time

    @property
    def collision(self) -> str:
        """The first thing that a link of the arm hit, in words; or nothing."""
        return self._recorder.world.collision

    def request(self, with_model: bool = False) -> Request:
        """The task as a goal would state it: with nothing of the environment, and perhaps no shape."""
        return camera_request(self.task, (), with_model)

    def run(self, seconds: float) -> None:
        for _ in range(round(seconds / TICK)):
            self._recorder.advance()

    def capture(self) -> list[Frame]:
        """What each camera sees now."""
        bodies = self._arm.kinematics.body_poses(self._arm.joints[None])[0]
        now, neighbours = self._recorder.snapshot(), self._recorder.neighbours
        meshes = [(self._scenery.body, now.pose)]
        meshes += [(mesh, now.neighbours[name]) for name, each in neighbours.items() if (mesh := each.body.shape.mesh)]
        meshes += [(mesh, Pose.from_matrix(bodies[body])) for body, mesh in self._meshes.items()]
        frames = []
        for number, mounted in enumerate(self.cameras):
            camera, seed = mounted.camera, self._recorder.ticks * len(self.cameras) + number
            if mounted.link:
                camera = replace(camera, pose=self._arm.link_pose(mounted.link) @ camera.pose)
            frames.append(Frame(camera.capture(meshes, seed, self.time), self.joints()))
        return frames

    def frames(self) -> list[Frame]:
        self.run(FRAME_PERIOD)
        return self.capture()

    def joints(self) -> Joints:
        return self._arm.named_joints

    def lags(self) -> Joints:
        """How far each joint is from its set point."""
        return self._arm.lags

    def followed(self) -> float:
        """The seconds of the trajectory that are done."""
        return self._arm.followed

    def send(self, trajectory: JointTrajectory) -> None:
        if self._recorder.neighbours:
            self._recorder.set_free(self._nearest_thing(trajectory))
        self._arm.start(trajectory)

    def _nearest_thing(self, trajectory: JointTrajectory) -> str:
        """The name of the movable thing that the tool comes nearest to; empty if that is the object."""
        kinematics, now = self._arm.kinematics, self._recorder.snapshot()
        middle = self.task.manipulator.tool_balls.mean(axis=0)
        path = trajectory.positions[:, [trajectory.joint_names.index(name) for name in kinematics.joint_names]]
        tips = np.array([Pose.from_matrix(kinematics.tool_pose(joints)).apply(middle) for joints in path])
        things = {"": (self.task.body, now.pose)}
        things |= {name: (each.body, now.neighbours[name]) for name, each in self._recorder.neighbours.items()}
        gaps = {
            name: body.shape.tree.query(pose.inverse().apply(tips))[0].min() for name, (body, pose) in things.items()
        }
        return min(gaps, key=gaps.__getitem__)

    def is_moving(self) -> bool:
        return self._arm.is_moving

    def stop(self) -> None:
        if self._arm.is_moving:
            self._arm.stop()
            self.run(BRAKING_TIME)

    def halt(self) -> None:
        """Begin to stop, without letting any time pass."""
        if self._arm.is_moving:
            self._arm.stop()

    def note(self, feedback: Feedback) -> None:
        """Put what the loop is doing into the recording, for the animation."""
        is_stroke = feedback.stage == Stage.MOVING
        self._recorder.caption = f"stroke {feedback.stroke}" if is_stroke else feedback.stage.replace("_", " ")
        if feedback.plan:
            self._recorder.ahead = [pose for stroke in feedback.plan.strokes for pose in stroke.object_poses()]
        elif not is_stroke:
            self._recorder.ahead = ()

    def recording(self) -> Recording:
        return self._recorder.recording()
