"""Box tasks whose mechanics can be worked by hand."""

import numpy as np
from scipy.spatial.transform import Rotation

from stocs_ros.geometry.mesh import Mesh
from stocs_ros.geometry.pose import Pose
from stocs_ros.geometry.shape import Shape
from stocs_ros.geometry.solids import Plane
from stocs_ros.model.body import Body
from stocs_ros.model.goal import Region
from stocs_ros.model.manipulator import Manipulator, ManipulatorContact
from stocs_ros.model.task import Friction, Task

G = 9.81


def box_body(size=(0.1, 0.1, 0.06), mass=0.5):
    return Body(Shape.from_mesh(Mesh.box(size)), mass)


def about(axis, angle):
    return Rotation.from_rotvec(angle * np.array(axis, float))


def push(distance=0.1, size=(0.1, 0.1, 0.06), mass=0.5, **changes):
    """Along x, by two contacts low on the back face."""
    x, y, z = np.array(size) / 2
    contacts = tuple(ManipulatorContact([-x, side * y / 4, -z / 3], [1, 0, 0]) for side in (-1, 1))
    fields = {
        "body": box_body(size, mass),
        "environment": (Plane(name="the table"),),
        "friction": Friction(0.4, 0.8),
        "manipulator": Manipulator(contacts),
        "start": Region(Pose([0, 0, z])),
        "goal": Region(Pose([distance, 0, z])),
    }
    return Task(**fields | changes)


def tip(angle=0.2, size=(0.06, 0.1, 0.2), height=0.16, **changes):
    """About the front bottom edge, by a frictionless finger on the back face at `height`."""
    x, _, z = np.array(size) / 2
    turn, edge = about([0, 1, 0], angle), np.array([x, 0, 0])
    fields = {
        "friction": Friction(0.9, 0.0),
        "manipulator": Manipulator((ManipulatorContact([-x, 0, height - z], [1, 0, 0]),)),
        "start": Region(Pose([0, 0, z]), 0, 0),
        "goal": Region(Pose(edge + turn.apply([-x, 0, z]), turn.as_quat()), 1e-4, 1e-4),
    }
    return push(size=size, **fields | changes)
