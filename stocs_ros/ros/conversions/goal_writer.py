"""A `Request` as an action goal."""

from dataclasses import replace
from typing import Any

import numpy as np
from geometry_msgs.msg import PoseStamped
from sensor_msgs.msg import JointState

from stocs_msgs import msg
from stocs_msgs.action import ManipulateObject, MoveObject, PlanManipulation
from stocs_ros.errors import InvalidInputError
from stocs_ros.geometry.outline import Outline
from stocs_ros.geometry.pose import Pose
from stocs_ros.geometry.shape import Shape
from stocs_ros.geometry.solids import Box, CloudSolid, MeshSolid, OutlineSolid, Plane, Solid
from stocs_ros.geometry.solids.grid import GridSolid
from stocs_ros.model.limits import require
from stocs_ros.model.manipulator import Manipulator
from stocs_ros.model.request import Request
from stocs_ros.model.robot import Robot
from stocs_ros.model.task import Region
from stocs_ros.robot.resources import find_resource
from stocs_ros.robot.tool import with_robot_tool
from stocs_ros.robot.urdf import with_mesh_paths
from stocs_ros.ros.conversions.goal_geometry import StrokesGoal
from stocs_ros.ros.conversions.messages import (
    cloud_message,
    floats,
    mesh_message,
    point_message,
    point_messages,
    pose_message,
    vector_message,
)
from stocs_ros.ros.conversions.plan_messages import ranges_message
from stocs_ros.ros.conversions.stroke_messages import UNCERTAINTIES


def goal_message(request: Request) -> PlanManipulation.Goal:
    """Everything but the captures, in the planning frame. Nothing of the task is left to the node's defaults.

    Raises:
        InvalidInputError: If the action has no field for something in the request.
    """
    for solid in request.environment:
        require(not solid.loose, f"{solid.label} is loose, which only a task in strokes can tell the node")
    contacts = [
        msg.ManipulatorContact(position=point_message(contact.position), normal=vector_message(contact.normal))
        for contact in request.manipulator.contacts
    ]
    return PlanManipulation.Goal(
        manipulator=msg.Manipulator(contacts=contacts, **_touch_fields(request.manipulator)),
        steps=int(request.steps),
        time_step=float(request.time_step),
        planar=bool(request.planar),
        **_shared_fields(request),
    )


def move_goal_message(request: Request) -> StrokesGoal:
    """The same for a task in strokes, with its robot as the task has it. Raises `InvalidInputError`.

    It is for `MoveObject` unless it needs more, so that a node of an earlier release can serve it too.
    """
    more: dict[str, Any] = {
        "hold": request.hold,
        "move_neighbours": request.move_neighbours,
        "movable_obstacles": [_obstacle(solid) for solid in request.environment if solid.movable],
    }
    if gripper := request.graspable:
        sizes = {"finger_size": floats(gripper.finger_size), "palm_size": floats(gripper.palm_size)}
        more |= {"graspable": [msg.Gripper(opening=gripper.opening, **sizes)], "within_goal": True}
    more = {name: value for name, value in more.items() if value}
    tool = with_robot_tool(request).manipulator
    balls = [] if tool.shape else point_messages(tool.tool_balls)  # the node finds a shape in the description
    tool = replace(tool, balls=None, radius=0.0) if tool.shape else tool
    given = {name: floats(value) for name in UNCERTAINTIES if (value := getattr(request.ranges, name)) is not None}
    return (ManipulateObject if more else MoveObject).Goal(
        tool=msg.Tool(balls=balls, stiffness=float(tool.stiffness or 0), **_touch_fields(tool)),
        robot=_robot(request.robot) if request.robot else msg.Robot(),
        free_tool=request.robot is None,
        uncertainty=msg.Uncertainty(**given),
        loose_obstacles=[_obstacle(solid) for solid in request.environment if solid.loose and not solid.movable],
        max_strokes=int(request.max_strokes or 1),
        max_fall=floats(request.max_fall),
        **more,
        **_shared_fields(request),
    )


def _shared_fields(request: Request) -> dict[str, Any]:
    return {
        "start": _stamped(request.start.pose),
        "goal": _stamped(request.goal.pose),
        "start_tolerance": _tolerance(request.start),
        "goal_tolerance": _tolerance(request.goal),
        "object": msg.Body(
            geometry=_shape_geometry(request.shape) if request.shape else msg.Geometry(),
            points=request.shape.min_points if request.shape else 0,
            mass=float(request.mass),
            center_of_mass=[] if request.center_of_mass is None else [point_message(request.center_of_mass)],
            inertia=floats(np.zeros(9) if request.inertia is None else request.inertia),
        ),
        "environment": [_obstacle(solid) for solid in request.environment if not solid.loose],
        "use_camera": bool(request.captures),
        "environment_friction": floats(request.friction.environment),
        "manipulator_friction": floats(request.friction.manipulator),
        "bounds": msg.Bounds(**{name: floats(limit) for name, limit in vars(request.bounds).items()}),
        "ranges": ranges_message(request.ranges),
        "dynamics": str(request.dynamics),
    }


def _robot(robot: Robot) -> msg.Robot:
    return msg.Robot(
        tool_frame=robot.tool_frame,
        srdf=robot.srdf,
        max_acceleration=float(robot.max_acceleration),
        urdf=portable_urdf(robot),
        joint_state=JointState(name=list(robot.joints), position=list(robot.joints.values())),
        base=[_stamped(robot.base)],
    )


def portable_urdf(robot: Robot) -> str:
    """The description with full paths to its collision meshes, since the node knows nothing of the task's folder."""
    return with_mesh_paths(robot.urdf, lambda uri: f"file://{find_resource(uri, robot.folder, robot.packages)}")


def _stamped(pose: Pose) -> PoseStamped:
    return PoseStamped(pose=pose_message(pose))


def _tolerance(region: Region) -> msg.Tolerance:
    return msg.Tolerance(position=floats(region.position_tolerance), orientation=floats(region.orientation_tolerance))


def _touch_fields(manipulator: Manipulator) -> dict[str, Any]:
    return {
        "max_force": float(manipulator.max_force),
        "radius": floats(manipulator.radius),
        "touch_regions": [
            msg.TouchRegion(center=point_message(ball.center), radius=float(ball.radius))
            for ball in manipulator.touch_regions
        ],
        "approaches": [
            msg.Approach(direction=vector_message(cone.direction), max_angle=float(cone.max_angle))
            for cone in manipulator.approaches
        ],
    }


def _shape_geometry(shape: Shape) -> msg.Geometry:
    if shape.mesh is not None:
        return msg.Geometry(mesh=mesh_message(shape.mesh))
    if shape.outline is not None:
        return _outline_geometry(shape.outline)
    return msg.Geometry(cloud=cloud_message(shape.points, normals=shape.normals))


def _outline_geometry(outline: Outline) -> msg.Geometry:
    return msg.Geometry(**{"polygon" if outline.closed else "polyline": floats(outline.vertices)})


def _obstacle(solid: Solid) -> msg.Obstacle:
    match solid:
        case GridSolid():
            obstacle = _obstacle(solid.source)
            obstacle.resolution = float(solid.resolution)
        case Plane():
            obstacle = msg.Obstacle(pose=_stamped(Pose(solid.position)), plane_normal=vector_message(solid.normal))
        case Box():
            obstacle = msg.Obstacle(pose=_stamped(solid.pose), geometry=msg.Geometry(box=vector_message(solid.size)))
        case MeshSolid():
            obstacle = msg.Obstacle(geometry=msg.Geometry(mesh=mesh_message(solid.mesh)))
        case CloudSolid():
            obstacle = msg.Obstacle(geometry=msg.Geometry(cloud=cloud_message(solid.points, normals=solid.normals)))
        case OutlineSolid():
            obstacle = msg.Obstacle(geometry=_outline_geometry(solid.outline))
        case _:
            raise InvalidInputError(f"a goal cannot describe {solid.label}, a {type(solid).__name__}")
    obstacle.name = solid.name or obstacle.name
    return obstacle
