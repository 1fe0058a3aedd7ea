"""The demo's table top: a carton to push and turn, between a can and a ball."""

import numpy as np
from scipy.spatial.transform import Rotation

from stocs_ros.geometry.arrays import unit
from stocs_ros.geometry.mesh import Mesh
from stocs_ros.geometry.pose import Pose
from stocs_ros.planner.task import Friction, Manipulator, ManipulatorContact, Region
from stocs_ros.request import Request
from stocs_ros.simulation.camera import DepthCamera, look_at

CARTON = np.array([0.08, 0.12, 0.10])
START = Pose((0.42, 0.0, CARTON[2] / 2))
GOAL = Pose((0.58, 0.035, CARTON[2] / 2), Rotation.from_euler("z", 25, degrees=True).as_quat())
CAMERA = DepthCamera(look_at((0.05, -0.35, 0.55), (0.5, 0.0, 0.0)))


def meshes() -> list[Mesh]:
    """What the camera sees. The planner is told none of it."""
    angles = np.linspace(0, 2 * np.pi, 48, endpoint=False)
    can = Mesh.hull([(0.035 * np.cos(angle), 0.035 * np.sin(angle), z) for angle in angles for z in (0, 0.12)])
    ball = Mesh.hull(0.04 * unit(Mesh.box((1, 1, 1)).sample(600)[0]))
    return [
        Mesh.box((0.8, 0.7, 0.03)).transformed(Pose((0.55, 0, -0.015))),
        Mesh.box(CARTON).transformed(START),
        can.transformed(Pose((0.47, 0.19, 0))),
        ball.transformed(Pose((0.66, -0.15, 0.04))),
    ]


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
