"""Strokes that are written out and not planned, for a box on a table."""

from dataclasses import replace

import numpy as np
from box_tasks import box_body
from scipy.spatial.transform import Rotation

from stocs_ros.geometry.pose import Pose
from stocs_ros.geometry.solids import Plane
from stocs_ros.model.goal import Region
from stocs_ros.model.manipulator import Manipulator
from stocs_ros.model.stroke import JointTrajectory, Spread, Stroke, TimedPoses, ToolTrajectory
from stocs_ros.model.task import Friction, Task
from stocs_ros.robot.example import plain_arm
from stocs_ros.robot.kinematics import Kinematics

SIZE, MASS, MU, RADIUS = (0.08, 0.12, 0.06), 0.5, 0.4, 0.01
START = Pose((0.45, 0, 0.03))
DOWN = (0, 1, 0, 0)
PAIR = [[0, -0.015, 0], [0, 0.015, 0]]


def box_task(with_arm=False, **changes):
    """The box is to go 6 cm along x. The tool is two balls side by side, which push it straight."""
    fields = {
        "body": box_body(SIZE, MASS),
        "environment": (Plane(name="the table"),),
        "friction": Friction(MU, 1.0),
        "manipulator": Manipulator(radius=RADIUS, balls=PAIR),
        "start": Region(START),
        "goal": Region(Pose(START.position + [0.06, 0, 0]), 0.005, 0.05),
        "robot": plain_arm() if with_arm else None,
    }
    return Task(**fields | changes)


def straight_push(task, start=START, length=0.06):
    """Down behind the box, along x at 5 cm/s, and back up. The predicted end knows of no friction."""
    touch = start.position + [-SIZE[0] / 2 - RADIUS, 0, -0.01]
    along, up = [-0.02, -0.02, 0, length, length - 0.02, length - 0.02], [0.06, 0, 0, 0, 0, 0.06]
    way = touch + np.column_stack([along, np.zeros(6), up])
    times = np.cumsum([0, 0.5, 0.4, length / 0.05, 0.4, 0.5])
    end = Pose(start.position + [length, 0, 0], start.orientation)
    path = TimedPoses(times[2:4], [start.position, end.position], [start.orientation] * 2)
    scatter = [end @ Pose((x, 0, 0), Rotation.from_rotvec([0, 0, 20 * x]).as_quat()) for x in (-0.002, 0, 0.002)]
    tool = ToolTrajectory(times, way, [DOWN] * 6)
    stroke = Stroke(tool, end, Spread(0.003, 0.04), object_path=path, scatter=tuple(scatter), kind="push")
    return with_joints(stroke, task.robot) if task.robot else stroke


def with_joints(stroke, robot, lead=1.5):
    """The stroke, `lead` seconds later, after the tool has come straight from where the arm has it."""
    kinematics, tool = Kinematics(robot), stroke.tool_trajectory
    joints, path = kinematics.present, []
    here = Pose.from_matrix(kinematics.tool_pose(joints))
    tool = ToolTrajectory(
        [0, *tool.times + lead], [here.position, *tool.positions], [here.orientation, *tool.orientations]
    )
    times = np.linspace(0, tool.times[-1], round(10 * tool.times[-1]) + 1)
    for position, rotation in zip(*tool.sample(times), strict=True):
        for _ in range(5):
            matrix, jacobian = kinematics.tool_pose_and_jacobian(joints)
            translation, turn = Pose(position, rotation.as_quat()).error_from(Pose.from_matrix(matrix))
            joints = joints + np.linalg.pinv(jacobian) @ np.append(turn, translation)
        path.append(joints)
    speeds = np.gradient(path, times, axis=0)
    speeds[[0, -1]] = 0
    return replace(
        stroke,
        tool_trajectory=tool,
        joint_trajectory=JointTrajectory(kinematics.joint_names, times, path, speeds),
        object_path=stroke.object_path.retimed(stroke.object_path.times + lead),
    )
