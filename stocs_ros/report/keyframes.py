"""A plan as the instants at which it is drawn, and the robot's parts at those instants."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.interpolate import CubicHermiteSpline

from stocs_ros.geometry.arrays import Array, norm
from stocs_ros.geometry.mesh import Mesh
from stocs_ros.geometry.pose import Pose
from stocs_ros.model.neighbour import neighbours
from stocs_ros.model.plan import Plan
from stocs_ros.model.robot import Robot
from stocs_ros.model.step import Contacts
from stocs_ros.model.stroke import Stroke
from stocs_ros.model.task import Motion
from stocs_ros.simulation.scenery import arm_meshes, ball_mesh

FRAMES_A_STROKE = 30
MOVING = 2e-4  # m between two frames
PROBES = 0.1 * np.vstack([np.zeros(3), np.eye(3)])  # object-frame points by whose travel two poses are compared


@dataclass(frozen=True, eq=False)
class Keyframe:
    """One instant.

    Attributes:
        time: Seconds from the plan's start.
        caption: Which step or stroke it belongs to.
        pose: The object frame's.
        hand: The manipulator's contacts.
        ground: The environment's contacts.
        tool: The tool frame's set point, in a stroke.
        joints: The arm's positions by name, in a stroke that has them.
        is_pushed: Whether a stroke is moving the object.
        neighbours: The poses of those that have been pushed aside so far, by name.
    """

    time: float
    caption: str
    pose: Pose
    hand: Contacts = field(default_factory=Contacts)
    ground: Contacts = field(default_factory=Contacts)
    tool: Pose | None = None
    joints: dict[str, float] = field(default_factory=dict)
    is_pushed: bool = False
    neighbours: dict[str, Pose] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Part:
    """A rigid part of the robot, and its pose in each frame."""

    mesh: Mesh
    poses: Sequence[Pose]
    is_tool: bool = False


def keyframes(plan: Plan, start: Pose) -> list[Keyframe]:
    """The plan's steps, or `FRAMES_A_STROKE` instants of each of its strokes, or else the start alone."""
    last = len(plan.steps) - 1
    frames = [
        Keyframe(step.time, f"step {t} of {last}", step.pose, step.manipulator_contacts, step.environment_contacts)
        for t, step in enumerate(plan.steps)
    ]
    for number, stroke in enumerate(plan.strokes, 1):
        began, caption = frames[-1].time if frames else 0.0, f"stroke {number} of {len(plan.strokes)}"
        moved = frames[-1].neighbours if frames else {}
        for frame in _stroke_frames(stroke, start, began, caption):
            if stroke.moves:
                frames.append(
                    replace(frame, pose=start, is_pushed=False, neighbours=moved | {stroke.moves: frame.pose})
                )
            else:
                frames.append(replace(frame, neighbours=moved))
        start = frames[-1].pose
    return frames or [Keyframe(0.0, "", start)]


def _stroke_frames(stroke: Stroke, start: Pose, began: float, caption: str) -> Iterator[Keyframe]:
    arm = stroke.joint_trajectory
    clock = (arm or stroke.tool_trajectory).times
    times = np.linspace(clock[0], clock[-1], FRAMES_A_STROKE)
    poses = [start] * FRAMES_A_STROKE
    if stroke.object_path:
        positions, rotations = stroke.object_path.sample(times)
        poses = list(map(Pose, positions, rotations.as_quat()))
    poses[-1] = stroke.end
    tool_positions, tool_rotations = stroke.tool_trajectory.sample(times)
    spline = arm and CubicHermiteSpline(arm.times, arm.positions, arm.velocities)
    for i, (time, pose) in enumerate(zip(times, poses, strict=True)):
        is_pushed = 0 < i < len(times) - 1 and _apart(pose, poses[i - 1]) > MOVING
        hand, ground = _solved_contacts(stroke, pose) if is_pushed and stroke.steps else (Contacts(), Contacts())
        tool = Pose(tool_positions[i], tool_rotations[i].as_quat())
        joints = dict(zip(arm.joint_names, spline(time), strict=True)) if arm and spline else {}
        yield Keyframe(began + time - clock[0], caption, pose, hand, ground, tool, joints, is_pushed)


def _solved_contacts(stroke: Stroke, pose: Pose) -> tuple[Contacts, Contacts]:
    """Those of the step that is nearest to a predicted pose, carried along to that pose."""
    step = min(stroke.steps[1:] or stroke.steps, key=lambda step: _apart(step.pose, pose))
    carry = pose @ step.pose.inverse()

    def carried(contacts: Contacts) -> Contacts:
        return Contacts(carry.apply(contacts.positions), contacts.normals, contacts.forces)

    return carried(step.manipulator_contacts), carried(step.environment_contacts)


def _apart(first: Pose, second: Pose) -> float:
    return float(norm(first.apply(PROBES) - second.apply(PROBES)).max())


def robot_parts(task: Motion, frames: Sequence[Keyframe]) -> list[Part]:
    """The arm's bodies if the task has a robot, and the tool's balls if the frames are of strokes."""
    parts = arm_parts(task.robot, [frame.joints for frame in frames]) if task.robot else []
    if (tools := [frame.tool for frame in frames if frame.tool]) and task.manipulator.radius:
        parts.append(Part(ball_mesh(task.manipulator.tool_balls, task.manipulator.radius), tools, is_tool=True))
    return parts


def scene_parts(task: Motion, plan: Plan, frames: Sequence[Keyframe]) -> dict[str, Part]:
    """The things that are pushed aside, by name, and the gripper at the plan's grasp."""
    parts = {
        each.name: Part(each.body.shape.mesh, [frame.neighbours.get(each.name, each.pose) for frame in frames])
        for each in neighbours(task, frames[-1].neighbours)
        if each.body.shape.mesh
    }
    if task.graspable and plan.grasp:
        poses = [plan.grasp.pose] * len(frames)
        parts |= {f"gripper {number}": Part(mesh, poses) for number, mesh in enumerate(task.graspable.meshes())}
    return parts


def arm_parts(robot: Robot, path: Sequence[dict[str, float]]) -> list[Part]:
    """A joint that an entry of `path` does not name is where the robot has it now."""
    from stocs_ros.robot.kinematics import Kinematics  # Drake takes a while to import

    kinematics = Kinematics(robot)
    vectors = [[joints.get(name, robot.joints[name]) for name in kinematics.joint_names] for joints in path]
    matrices = kinematics.body_poses(np.array(vectors))
    return [Part(mesh, list(map(Pose.from_matrix, matrices[:, i]))) for i, mesh in arm_meshes(kinematics).items()]


def tool_path(stroke: Stroke, task: Motion) -> Array:
    """World points along the way of the middle of the tool's balls."""
    trajectory, middle = stroke.tool_trajectory, task.manipulator.tool_balls.mean(axis=0)
    return np.array([trajectory.pose(i).apply(middle) for i in range(len(trajectory))])
