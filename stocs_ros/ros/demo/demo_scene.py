"""The demos' table top: a carton to push between a can and a ball, or a box for the arm to turn over and park."""

from dataclasses import replace

import numpy as np
from scipy.spatial.transform import Rotation

from stocs_ros.geometry.arrays import unit
from stocs_ros.geometry.mesh import Mesh
from stocs_ros.geometry.pose import Pose
from stocs_ros.geometry.shape import Shape
from stocs_ros.geometry.solids import Box, MeshSolid
from stocs_ros.model.body import Body
from stocs_ros.model.manipulator import Manipulator, ManipulatorContact
from stocs_ros.model.request import Request
from stocs_ros.model.task import Friction, Region, Task
from stocs_ros.robot.example import plain_arm
from stocs_ros.robot.tool import with_robot_tool
from stocs_ros.simulation.camera import DepthCamera, look_at

CARTON = np.array([0.08, 0.12, 0.10])
START = Pose((0.42, 0.0, CARTON[2] / 2))
GOAL = Pose((0.58, 0.035, CARTON[2] / 2), Rotation.from_euler("z", 25, degrees=True).as_quat())
CAMERA = DepthCamera(look_at((0.05, -0.35, 0.55), (0.5, 0.0, 0.0)))
TABLE = Box((0.8, 0.7, 0.03), Pose((0.55, 0, -0.015)))
SHOVE = 0.02  # m, in the live demo

BOX = np.array([0.11, 0.05, 0.15])
BOX_START = Pose((0.48, -0.16, BOX[2] / 2))
BOX_GOAL = Pose((0.50, 0.12, BOX[1] / 2), Rotation.from_euler("xz", (-90, 30), degrees=True).as_quat())
ARM_TABLE = Box((1.15, 0.8, 0.03), Pose((0.375, 0, -0.015)))
ARM_CAMERA = DepthCamera(look_at((0.95, -0.3, 0.5), (0.48, -0.02, 0.03)), 424, 320)


def meshes() -> list[Mesh]:
    """What the camera sees. The planner is told none of it."""
    return [Mesh.box(TABLE.size).transformed(TABLE.pose), Mesh.box(CARTON).transformed(START), *_neighbours()]


def live_world() -> Task:
    """The same scene for MuJoCo, with the contact left to the planner."""
    goal = replace(
        request(), manipulator=Manipulator(radius=0.008), environment=(TABLE, *map(MeshSolid, _neighbours()))
    )
    return Task(body=Body(Shape.from_mesh(Mesh.box(CARTON)), goal.mass), **goal.motion_fields())


def arm_world() -> Task:
    """The example arm, and a box that stands upright and is to lie on its side, further along the table."""
    can = MeshSolid(_can().transformed(Pose((0.7, 0.22, 0))), name="the can")
    task = Task(
        body=Body(Shape.from_mesh(Mesh.box(BOX)), mass=0.3),
        environment=(ARM_TABLE, can),
        friction=Friction(environment=0.5),
        robot=plain_arm(),
        start=Region(BOX_START),
        goal=Region(BOX_GOAL),
        max_fall=0.1,
    )
    return with_robot_tool(task)


def _can() -> Mesh:
    angles = np.linspace(0, 2 * np.pi, 48, endpoint=False)
    return Mesh.hull([(0.035 * np.cos(angle), 0.035 * np.sin(angle), z) for angle in angles for z in (0, 0.12)])


def _neighbours() -> list[Mesh]:
    ball = Mesh.hull(0.04 * unit(Mesh.box((1, 1, 1)).sample(600)[0]))
    return [_can().transformed(Pose((0.47, 0.19, 0))), ball.transformed(Pose((0.66, -0.15, 0.04)))]


def request() -> Request:
    """Two poses, a mass, and a flat fingertip low on the carton's near face."""
    patch = [(-0.015, -0.03), (0.015, -0.03), (0.0, -0.015)]
    return Request(
        start=Region(START, 0.003, 0.02),
        goal=Region(GOAL, 0.005, 0.05),
        mass=0.3,
        friction=Friction(environment=0.4),
        manipulator=Manipulator(tuple(ManipulatorContact((-CARTON[0] / 2, y, z), (1, 0, 0)) for y, z in patch)),
    )
