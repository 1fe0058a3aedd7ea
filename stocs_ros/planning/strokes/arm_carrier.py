"""The task's robot as the carrier of the tool."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace

from scipy.spatial.transform import Rotation

from stocs_ros.geometry.arrays import Array, Mask
from stocs_ros.model.stroke import Stroke, TimedPoses
from stocs_ros.model.task import Task
from stocs_ros.planning.strokes.carrier import Carrier
from stocs_ros.planning.strokes.sketch import RejectedError, Sketch, UnreliableError
from stocs_ros.planning.strokes.tool_path import ToolPath
from stocs_ros.robot.arm import Arm
from stocs_ros.robot.failure import ArmError, Cause


@dataclass(frozen=True, eq=False)
class ArmCarrier(Carrier):
    """`arm`, at rest at `joints`."""

    task: Task
    arm: Arm
    joints: Array

    @classmethod
    def at_start(cls, task: Task, checkpoint: Callable[[], None]) -> ArmCarrier:
        """Raises `StocsError` if the arm is said to stand inside something."""
        arm = Arm(task, checkpoint)
        arm.check_start(arm.kinematics.present, task.start.pose)
        return cls(task, arm, arm.kinematics.present)

    @property
    def wrist(self) -> tuple[float, float]:
        return self.arm.wrist

    def reaches(self, points: Array) -> Mask:
        return self.arm.reaches(points)

    def with_room(self, origins: Array, axes: Array, object_poses: Array) -> Iterator[int]:
        with _as_rejection():
            yield from self.arm.with_room(origins, axes, object_poses)

    def nearest_turns(self, points: Array, site: Array, wanted: Rotation) -> Rotation:
        with _as_rejection():
            return self.arm.nearest_turns(points, site, wanted, self.joints)

    def screen(self, sketch: Sketch, path: ToolPath) -> None:
        sketched = sketch.trajectory
        origins = sketched.origins(self.task.body.center_of_mass)
        object_path = TimedPoses(path.step_times, origins, sketched.orientations.as_quat())
        with _as_rejection():
            self.arm.screen(path.trajectory, object_path, self.joints)

    def complete(self, stroke: Stroke) -> tuple[Stroke, Carrier]:
        assert stroke.object_path is not None
        with _as_rejection():
            motion = self.arm.stroke(stroke.tool_trajectory, stroke.object_path, stroke.spread.position, self.joints)
        return replace(stroke, **vars(motion)), replace(self, joints=motion.joint_trajectory.positions[-1])


@contextmanager
def _as_rejection() -> Iterator[None]:
    try:
        yield
    except ArmError as failure:
        # The object is in the way of that contact wherever it lies, so the search should learn of it.
        kind = UnreliableError if failure.cause is Cause.BLOCKED_BY_OBJECT else RejectedError
        raise kind(failure.message) from None
