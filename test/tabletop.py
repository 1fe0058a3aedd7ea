"""Simulated tabletop scenes for the perception tests. The table's top is z = 0."""

from dataclasses import replace

import numpy as np
import trimesh
from scipy import ndimage
from scipy.spatial.transform import Rotation

from stocs_ros.geometry.mesh import Mesh
from stocs_ros.geometry.pose import Pose
from stocs_ros.geometry.solids import MeshSolid
from stocs_ros.model.goal import Region
from stocs_ros.model.request import Request
from stocs_ros.simulation.camera import DepthCamera, look_at

EYE = (-0.5, -0.25, 0.5)


def turned(degrees, position=(0, 0, 0), axis="z"):
    return Pose(position, Rotation.from_euler(axis, degrees, degrees=True).as_quat())


def box(size, x=0.0, y=0.0, yaw=0.0, base=0.0):
    return Mesh.box(size).transformed(turned(yaw, (x, y, base + size[2] / 2)))


def revolved(profile, x=0.0, y=0.0):
    """The solid of revolution of (radius, height) pairs."""
    mesh = trimesh.creation.revolve(profile, sections=48)
    return Mesh(mesh.vertices + [x, y, 0], mesh.faces).outward()


def can(radius, height, x=0.0, y=0.0):
    return revolved([(0, 0), (radius, 0), (radius, height), (0, height)], x, y)


def lying_can(radius, length, yaw=0.0):
    level = turned(yaw, (0, 0, radius)) @ turned(90, axis="y") @ Pose((0, 0, -length / 2))
    return can(radius, length).transformed(level)


def bowl():
    return revolved(
        [(0, 0), (0.035, 0), (0.065, 0.025), (0.08, 0.055), (0.076, 0.055), (0.061, 0.027), (0.033, 0.004), (0, 0.004)]
    )


def joined(*meshes):
    firsts = np.cumsum([0] + [len(mesh.vertices) for mesh in meshes])
    faces = [mesh.faces + first for mesh, first in zip(meshes, firsts, strict=False)]
    return Mesh(np.vstack([mesh.vertices for mesh in meshes]), np.vstack(faces))


def mug(yaw=0.0):
    """With a handle 8 mm thick, which reaches 75 mm from the axis."""
    cup = revolved([(0, 0), (0.04, 0), (0.04, 0.1), (0.036, 0.1), (0.036, 0.006), (0, 0.006)])
    arms = [box((0.036, 0.012, 0.008), x=0.056, base=base) for base in (0.025, 0.077)]
    return joined(cup, *arms, box((0.008, 0.012, 0.06), x=0.071, base=0.025)).transformed(turned(yaw))


TABLE = box((1.0, 1.0, 0.03), base=-0.03)
BOX = box((0.06, 0.1, 0.14), yaw=10)


def middle(mesh):
    return (mesh.vertices.min(axis=0) + mesh.vertices.max(axis=0)) / 2


def view(meshes, eye=EYE, target=(0, 0, 0.05), seed=0, **camera):
    return DepthCamera(look_at(eye, target), **camera).capture(meshes, seed)


def request_for(body, *captures, move=(0, 0, 0), **fields):
    """A request to move the mesh `body`, whose frame is at its middle, by the vector `move`."""
    start = middle(body)
    regions = {"start": Region(Pose(start), 0.003, 0.02), "goal": Region(Pose(start + move), 0.005, 0.05)}
    return Request(**regions | {"mass": 0.3, "captures": captures} | fields)


def scene_of(body, *others, eye=EYE, **fields):
    """The request for `body` on the table among `others`, seen by one camera."""
    return request_for(body, view([body, TABLE, *others], eye), **fields)


def world_points(task):
    return task.start.pose.apply(task.body.shape.points)


def surface_error(task, truth):
    """The 95th percentile of the distance between the perceived and the true surface, taken both ways."""
    found = task.body.shape.mesh.transformed(task.start.pose)
    there, back = MeshSolid(truth).distance(found.vertices), MeshSolid(found).distance(truth.sample(3000)[0])
    return max(np.quantile(np.abs(there), 0.95), np.quantile(np.abs(back), 0.95))


def with_flying_band(capture, width):
    """The capture with `width` pixels beyond each outline hung between the two surfaces, as time of flight does."""
    depth = ndimage.median_filter(np.nan_to_num(capture.points[..., 2], nan=9), 3)
    blurred = depth.copy()
    for reach in range(width, 0, -1):
        near = ndimage.minimum_filter(depth, 2 * reach + 1)
        blurred = np.where(depth - near > 0.03, near + (depth - near) * reach / (width + 1), blurred)
    return replace(capture, points=capture.points * (blurred / depth)[..., None])


def capsule(radius, length, yaw=0.0):
    """Lying on the table, with round ends. `length` is from tip to tip."""
    ball = trimesh.creation.icosphere(3, radius).vertices
    ends = [ball + [side * (length / 2 - radius), 0, radius] for side in (-1, 1)]
    return Mesh.hull(np.vstack(ends)).transformed(turned(yaw))


def masked_view(body, *others, eye=EYE):
    """A view of `body` on the table among `others`, with the mask of its visible pixels."""
    alone, among = (view(shown, eye, noise=0).points[..., 2] for shown in ([body], [body, *others]))
    return replace(view([body, TABLE, *others], eye), mask=np.abs(alone - among) < 1e-4)


def extent_error(task, truth):
    """How far the perceived bounding box is from the true one, on its worst side."""
    found, true = world_points(task), truth.vertices
    return np.abs([found.min(axis=0) - true.min(axis=0), found.max(axis=0) - true.max(axis=0)]).max()
