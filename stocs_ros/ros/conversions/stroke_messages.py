"""A plan in strokes to and from `stocs_msgs`."""

from dataclasses import replace

import numpy as np
from geometry_msgs.msg import Wrench
from rclpy.duration import Duration
from std_msgs.msg import Header
from trajectory_msgs import msg as trajectory_msgs

from stocs_msgs import msg
from stocs_msgs.action import ManipulateObject, MoveObject
from stocs_ros.errors import Status
from stocs_ros.model.gripper import Grasp
from stocs_ros.model.limits import require
from stocs_ros.model.plan import Plan, Stats
from stocs_ros.model.stroke import JointTrajectory, Spread, Stroke, TimedPoses, ToolTrajectory
from stocs_ros.perception.capture.frames import seconds
from stocs_ros.ros.conversions.messages import floats, pose_message, read_pose, read_vector, vector_message
from stocs_ros.ros.conversions.plan_messages import (
    convert_record,
    progress_message,
    read_progress,
    read_step,
    step_message,
)

MOVE_CODES: dict[Status, int] = {status: getattr(MoveObject.Result, status.name) for status in Status}
UNCERTAINTIES = "start_position", "start_orientation", "pressure"  # the fields of `Ranges` that `msg.Ranges` lacks


def stroke_plan_message(plan: Plan, header: Header, model_fit: float | None = None) -> msg.StrokePlan:
    return msg.StrokePlan(
        header=header,
        valid=plan.success,
        code=MOVE_CODES[plan.status],
        message=plan.message,
        strokes=[_stroke_message(stroke) for stroke in plan.strokes],
        model_fit=[] if model_fit is None else floats(model_fit),
        stats=convert_record(plan.stats, Stats, msg.Stats),
        history=[progress_message(progress) for progress in plan.history],
    )


def read_stroke_plan(message: msg.StrokePlan) -> Plan:
    """A code that this version does not know counts as a failure of the node."""
    return Plan(
        status=next((status for status, code in MOVE_CODES.items() if code == message.code), Status.WORKER_FAILED),
        message=message.message,
        strokes=tuple(map(_read_stroke, message.strokes)),
        stats=convert_record(message.stats, Stats, Stats),
        history=tuple(map(read_progress, message.history)),
    )


def read_manipulation(result: ManipulateObject.Result) -> Plan:
    """Its plan, with what only the result can say."""
    plan = read_stroke_plan(result.plan)
    strokes = [replace(stroke, moves=name) for stroke, name in zip(plan.strokes, result.moves, strict=True)]
    strokes[-1:] = [replace(last, holds=result.holding) for last in strokes[-1:]]
    grasp = Grasp(read_pose(result.grasp.pose), result.grasp_width) if result.grasp.header.frame_id else None
    return replace(plan, strokes=tuple(strokes), grasp=grasp)


def controller_trajectory(trajectory: JointTrajectory) -> trajectory_msgs.JointTrajectory:
    """As `joint_trajectory_controller` takes it.

    The zero stamp means now. That controller refuses a last velocity that is not exactly zero.
    """
    velocities = np.vstack([trajectory.velocities[:-1], np.zeros(len(trajectory.joint_names))])
    times = trajectory.times - trajectory.times[0]
    return _joint_trajectory_message(replace(trajectory, times=times, velocities=velocities))


def read_joint_trajectory(message: trajectory_msgs.JointTrajectory) -> JointTrajectory:
    """Raises `InvalidInputError` unless each point has a position and a velocity for each joint."""
    points = message.points
    lengths = {len(values) for point in points for values in (point.positions, point.velocities)}
    require(lengths <= {len(message.joint_names)}, "each point needs a position and a velocity for each joint")
    return JointTrajectory(
        tuple(message.joint_names),
        [seconds(point.time_from_start) for point in points],
        [point.positions for point in points],
        [point.velocities for point in points],
        [point.effort for point in points] if all(point.effort for point in points) else None,
    )


def _joint_trajectory_message(trajectory: JointTrajectory | None) -> trajectory_msgs.JointTrajectory:
    if trajectory is None:
        return trajectory_msgs.JointTrajectory()
    points = [
        trajectory_msgs.JointTrajectoryPoint(
            positions=floats(trajectory.positions[i]),
            velocities=floats(trajectory.velocities[i]),
            effort=[] if trajectory.efforts is None else floats(trajectory.efforts[i]),
            time_from_start=Duration(nanoseconds=round(1e9 * time)).to_msg(),
        )
        for i, time in enumerate(trajectory.times)
    ]
    return trajectory_msgs.JointTrajectory(joint_names=list(trajectory.joint_names), points=points)


def _stroke_message(stroke: Stroke) -> msg.Stroke:
    tool, path = stroke.tool_trajectory, stroke.object_path
    set_points = [
        msg.ToolSetPoint(
            time=float(tool.times[i]),
            pose=pose_message(tool.pose(i)),
            wrench=Wrench(force=vector_message(tool.forces[i]), torque=vector_message(tool.torques[i])),
        )
        for i in range(len(tool))
    ]
    poses = (
        [msg.TimedPose(time=float(t), pose=pose_message(path.pose(i))) for i, t in enumerate(path.times)]
        if path
        else []
    )
    return msg.Stroke(
        kind=stroke.kind,
        steps=[step_message(step) for step in stroke.steps],
        tool_trajectory=set_points,
        joint_trajectory=_joint_trajectory_message(stroke.joint_trajectory),
        object_path=poses,
        end=pose_message(stroke.end),
        position_spread=float(stroke.spread.position),
        orientation_spread=float(stroke.spread.orientation),
        scatter=[pose_message(pose) for pose in stroke.scatter],
    )


def _read_stroke(message: msg.Stroke) -> Stroke:
    forces = [read_vector(point.wrench.force) for point in message.tool_trajectory]
    torques = [read_vector(point.wrench.torque) for point in message.tool_trajectory]
    return Stroke(
        tool_trajectory=ToolTrajectory(**vars(_read_poses(message.tool_trajectory)), forces=forces, torques=torques),
        end=read_pose(message.end),
        spread=Spread(message.position_spread, message.orientation_spread),
        steps=tuple(map(read_step, message.steps)),
        joint_trajectory=read_joint_trajectory(message.joint_trajectory) if message.joint_trajectory.points else None,
        object_path=_read_poses(message.object_path) if message.object_path else None,
        scatter=tuple(map(read_pose, message.scatter)),
        kind=message.kind,
    )


def _read_poses(points: list[msg.TimedPose] | list[msg.ToolSetPoint]) -> TimedPoses:
    poses = [read_pose(point.pose) for point in points]
    times = [point.time for point in points]
    return TimedPoses(times, [pose.position for pose in poses], [pose.orientation for pose in poses])
