"""What a worker process does for a `MoveObject` goal."""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from stocs_ros.errors import StocsError
from stocs_ros.execution.cell import Feedback, Frame, Joints, MoveResult
from stocs_ros.execution.settings import MoveSettings
from stocs_ros.geometry.pose import Pose
from stocs_ros.model.capture import Capture
from stocs_ros.model.plan import Plan
from stocs_ros.model.request import Request
from stocs_ros.model.robot import Robot
from stocs_ros.model.stroke import JointTrajectory
from stocs_ros.robot.description import describe
from stocs_ros.robot.tool import with_robot_tool
from stocs_ros.ros.conversions.goal_reader import WorkerRequest
from stocs_ros.ros.sensors.raw_frame import RawFrame
from stocs_ros.ros.visualization.display_data import DisplayData
from stocs_ros.ros.workers import jobs
from stocs_ros.ros.workers.worker_process import WorkerContext

# Each frame, its camera's pose, and the arm's joints at its stamp.
ArmViews = Sequence[tuple[RawFrame, Pose, Joints]]


@dataclass(frozen=True)
class RobotNames:
    """What the node needs of a description.

    Attributes:
        root: The root link.
        moving: The joints that the plans move.
        joints: All joints.
        held: Those that the plans leave alone but must know.
        continuous: Those that turn without limit.
    """

    root: str
    moving: tuple[str, ...]
    joints: frozenset[str]
    held: tuple[str, ...] = ()
    continuous: tuple[str, ...] = ()

    def own(self, joints: Mapping[str, float]) -> dict[str, float]:
        """Without those of other robots on the same topic."""
        return {name: position for name, position in joints.items() if name in self.joints}


def read_robot(robot: Robot, context: WorkerContext) -> RobotNames:
    """Reading meshes is no work for the node. The worker remembers them for the job that follows."""
    description = describe(robot)
    held = tuple(description.held)
    continuous = tuple(name for name, joint in description.joints.items() if math.isinf(joint.upper - joint.lower))
    return RobotNames(description.root, description.joint_names, frozenset(description.joints), held, continuous)


def plan_strokes(
    work: WorkerRequest, settings: MoveSettings, views: ArmViews, task_file: Path | None, context: WorkerContext
) -> tuple[Plan, DisplayData]:
    """Plan once, from frames without the arm in them."""
    return jobs.plan_captures(work, partial(_without_arm, work, settings, views), task_file, context)


def run_loop(work: WorkerRequest, settings: MoveSettings, task_file: Path | None, context: WorkerContext) -> MoveResult:
    """Look, plan and move, with the node as the cell. What is saved is the goal with its first view."""
    from stocs_ros.execution.move_loop import move_object  # the node itself never imports Open3D

    first_view = _without_arm(work, settings, context.call("frames")) if task_file else []
    request = replace(jobs.read_request(work, first_view, task_file), captures=())
    cell = RemoteCell(request, context)
    return move_object(request, cell, work.planner, work.perception, settings, cell.report, context.cancelled)


def _without_arm(work: WorkerRequest, settings: MoveSettings, views: ArmViews) -> list[Capture]:
    if not views or work.motion.robot is None:
        return [frame.decode(pose) for frame, pose, _ in views]
    from stocs_ros.perception.tracking.self_filter import SelfFilter

    arm = SelfFilter(work.motion.robot, with_robot_tool(work.motion).manipulator, settings.arm_padding)
    return [arm.remove(frame.decode(pose), joints) for frame, pose, joints in views]


class RemoteCell:
    """A `Cell` whose methods run in the node, which can stop the arm without this process."""

    def __init__(self, request: Request, context: WorkerContext) -> None:
        self._request, self._call = request, context.call
        self._announced: Feedback | None = None

    def report(self, feedback: Feedback) -> None:
        """A new plan is held back until its stroke is on its way, so that the arm does not wait for the drawing."""
        if feedback.plan:
            self._announced = feedback
        else:
            self._call("report", feedback)

    def frames(self) -> list[Frame]:
        return [Frame(frame.decode(pose), joints) for frame, pose, joints in self._call("frames")]

    def joints(self) -> Joints:
        return self._call("joints")

    def send(self, trajectory: JointTrajectory) -> None:
        announced, self._announced = self._announced, None
        if announced is None or announced.plan is None:
            self._call("send", trajectory, None)
            return
        self._call("send", trajectory, announced.plan.strokes[0])
        picture = DisplayData.of(self._request, announced.task, announced.scene, announced.plan)
        self._call("show", announced.plan, picture)

    def is_moving(self) -> bool:
        return self._call("is_moving")

    def stop(self) -> None:
        with suppress(StocsError):  # the node has ended the goal, and stops the arm by itself
            self._call("stop")
