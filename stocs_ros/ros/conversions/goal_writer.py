"""A `Request` as an action goal."""

import numpy as np
from geometry_msgs.msg import PoseStamped

from stocs_msgs import msg
from stocs_msgs.action import PlanManipulation
from stocs_ros.errors import InvalidInputError
from stocs_ros.geometry.outline import Outline
from stocs_ros.geometry.pose import Pose
from stocs_ros.geometry.shape import Shape
from stocs_ros.geometry.solids import Box, CloudSolid, MeshSolid, OutlineSolid, Plane, Solid
from stocs_ros.geometry.solids.grid import GridSolid
from stocs_ros.model.manipulator import Manipulator
from stocs_ros.model.request import Request
from stocs_ros.model.task import Region
from stocs_ros.ros.conversions.messages import (
    cloud_message,
    floats,
    mesh_message,
    point_message,
    pose_message,
    vector_message,
)
from stocs_ros.ros.conversions.plan_messages import ranges_message


def goal_message(request: Request) -> PlanManipulation.Goal:
    """Everything but the captures, in the planning frame. Nothing of the task is left to the node's defaults."""
    return PlanManipulation.Goal(
        start=_stamped(request.start.pose),
        goal=_stamped(request.goal.pose),
        start_tolerance=_tolerance(request.start),
        goal_tolerance=_tolerance(request.goal),
        object=msg.Body(
            geometry=_shape_geometry(request.shape) if request.shape else msg.Geometry(),
            points=request.shape.min_points if request.shape else 0,
            mass=float(request.mass),
            center_of_mass=[] if request.center_of_mass is None else [point_message(request.center_of_mass)],
            inertia=floats(np.zeros(9) if request.inertia is None else request.inertia),
        ),
        environment=[_obstacle(solid) for solid in request.environment],
        use_camera=bool(request.captures),
        environment_friction=floats(request.friction.environment),
        manipulator_friction=floats(request.friction.manipulator),
        manipulator=_manipulator(request.manipulator),
        bounds=msg.Bounds(**{name: floats(limit) for name, limit in vars(request.bounds).items()}),
        ranges=ranges_message(request.ranges),
        steps=int(request.steps),
        time_step=float(request.time_step),
        dynamics=str(request.dynamics),
        planar=bool(request.planar),
    )


def _stamped(pose: Pose) -> PoseStamped:
    return PoseStamped(pose=pose_message(pose))


def _tolerance(region: Region) -> msg.Tolerance:
    return msg.Tolerance(position=floats(region.position_tolerance), orientation=floats(region.orientation_tolerance))


def _manipulator(hand: Manipulator) -> msg.Manipulator:
    return msg.Manipulator(
        contacts=[
            msg.ManipulatorContact(position=point_message(contact.position), normal=vector_message(contact.normal))
            for contact in hand.contacts
        ],
        max_force=float(hand.max_force),
        radius=floats(hand.radius),
        touch_regions=[
            msg.TouchRegion(center=point_message(ball.center), radius=float(ball.radius)) for ball in hand.touch_regions
        ],
        approaches=[
            msg.Approach(direction=vector_message(cone.direction), max_angle=float(cone.max_angle))
            for cone in hand.approaches
        ],
    )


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
