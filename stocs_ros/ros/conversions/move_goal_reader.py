"""A goal in strokes, read into a request for the worker and what is said of the robot."""

from dataclasses import dataclass, replace

import numpy as np

from stocs_msgs import msg
from stocs_msgs.action import ManipulateObject
from stocs_ros.execution.settings import MoveSettings
from stocs_ros.files.validation import located
from stocs_ros.geometry.pose import Pose
from stocs_ros.model.goal import Region
from stocs_ros.model.gripper import Gripper
from stocs_ros.model.limits import require
from stocs_ros.model.manipulator import Manipulator
from stocs_ros.model.request import Request
from stocs_ros.ros.conversions.goal_geometry import StrokesGoal
from stocs_ros.ros.conversions.goal_limits import check_limits
from stocs_ros.ros.conversions.goal_reader import (
    Locate,
    WorkerRequest,
    optional,
    place,
    read_motion,
    read_touch_limits,
    read_work,
)
from stocs_ros.ros.conversions.messages import read_vector
from stocs_ros.ros.conversions.stroke_messages import UNCERTAINTIES
from stocs_ros.ros.settings import GoalDefaults, Settings


@dataclass(frozen=True, eq=False)
class RobotRequest:
    """A `Robot`, but for what is left to the running one: `urdf`, `joints` and `base` may be empty."""

    tool_frame: str
    srdf: str
    max_acceleration: float
    urdf: str
    joints: dict[str, float]
    base: Pose | None


@dataclass(frozen=True, eq=False)
class MoveRequest:
    """A valid goal. The motion in `work` has no robot yet, and `robot` is None for a free tool."""

    work: WorkerRequest
    robot: RobotRequest | None
    loop: MoveSettings


def read_move_goal(goal: StrokesGoal, settings: Settings, locate: Locate) -> MoveRequest:
    """`locate` gives the pose of a header's frame in the planning frame. Raises `StocsError`."""
    check_limits(goal)
    robot, defaults = _read_robot(goal, settings, locate), settings.defaults
    tolerances = defaults.move_position_tolerance, defaults.move_orientation_tolerance
    motion = read_motion(goal, settings, locate, _read_tool(goal.tool, defaults, robot is not None), tolerances)
    uncertainty = {name: optional(getattr(goal.uncertainty, name), None) for name in UNCERTAINTIES}
    motion = replace(
        motion,
        ranges=replace(motion.ranges, **uncertainty),
        max_strokes=goal.max_strokes or defaults.max_strokes,
        max_fall=optional(goal.max_fall, defaults.max_fall),
    )
    if isinstance(goal, ManipulateObject.Goal):
        motion = _with_purpose(motion, goal)
    loop = settings.move.model_dump()
    loop["speed_scale"] = goal.speed_scale or settings.move.speed_scale
    work = read_work(goal, motion, settings, locate, needs_camera=goal.execute, masks=goal.masks)
    return MoveRequest(work, robot, MoveSettings(**loop))


def _with_purpose(motion: Request, goal: ManipulateObject.Goal) -> Request:
    """The fields that `MoveObject` lacks."""
    require(bool(goal.graspable) or not goal.within_goal, "within_goal applies only with graspable")
    gripper, region = None, motion.goal
    for given in goal.graspable:
        sizes = {name: size for name in ("finger_size", "palm_size") if (size := getattr(given, name))}
        gripper = Gripper(given.opening, **sizes)
        region = region if goal.within_goal else Region(motion.start.pose, np.inf, np.inf)
    return replace(motion, goal=region, graspable=gripper, hold=goal.hold, move_neighbours=goal.move_neighbours)


def _read_tool(tool: msg.Tool, defaults: GoalDefaults, has_robot: bool) -> Manipulator:
    balls = np.reshape([read_vector(ball) for ball in tool.balls] or defaults.tool_balls, (-1, 3))
    if not len(balls) and not has_robot:
        balls = np.zeros((1, 3))
    require(bool(len(balls) or not tool.radius), "tool.radius needs tool.balls, or the robot's own shapes are the tool")
    with located("tool"):
        return Manipulator(
            balls=balls if len(balls) else None,
            radius=optional(tool.radius, defaults.tool_radius),
            stiffness=tool.stiffness or defaults.tool_stiffness or None,
            **read_touch_limits(tool, defaults),
        )


def _read_robot(goal: StrokesGoal, settings: Settings, locate: Locate) -> RobotRequest | None:
    robot, state = goal.robot, goal.robot.joint_state
    tool_frame = robot.tool_frame or settings.robot.tool_frame
    is_described = bool(robot.urdf or state.name or robot.base)
    require(not (goal.free_tool and (is_described or robot.tool_frame)), "give either free_tool or robot")
    require(not (goal.free_tool and goal.execute), "execute needs a robot, so it cannot go with free_tool")
    require(
        bool(tool_frame) or not (goal.execute or is_described),
        "the goal needs a robot, but neither its robot.tool_frame nor the parameter of that name is set",
    )
    require(
        not (goal.execute and is_described),
        "execute moves the running robot, so robot.urdf, robot.joint_state and robot.base must be empty",
    )
    require(
        len(state.name) == len(state.position),
        f"robot.joint_state has {len(state.name)} names but {len(state.position)} positions",
    )
    if goal.free_tool or not tool_frame:
        return None
    return RobotRequest(
        tool_frame,
        robot.srdf or settings.robot.srdf,
        robot.max_acceleration or settings.robot.max_acceleration,
        robot.urdf,
        dict(zip(state.name, state.position, strict=True)),
        place(robot.base[0], settings, locate) if robot.base else None,
    )
