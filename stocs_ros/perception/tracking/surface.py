"""The tracked surface, and the motions that move it onto itself.

A twist is six numbers in the object's axes: the shift of the surface's middle, and a rotation vector times the
radius, so that both are lengths.
"""

import numpy as np
from scipy.spatial.transform import Rotation

from stocs_ros.geometry.arrays import Array, dot, norm, tangential, unit
from stocs_ros.geometry.pose import Pose
from stocs_ros.geometry.rotations import left_jacobian
from stocs_ros.geometry.shape import Shape
from stocs_ros.perception.clouds import search_tree, subsample

SURFACE_POINTS = 30_000
TRIAL_TURNS = (-0.35, 0.35)  # rad
SAME_SURFACE = 0.0125  # radii, RMS
LEAST_ROTATION = 0.7  # of a unit twist; no bounded shape slides onto itself


class Surface:
    """Dense points and normals in the object frame. The columns of `symmetries` are the twists that it hides.

    Unless the shape is `exact`, only its seen part is asked for them: the rest is a guess, and may be lopsided.
    """

    def __init__(self, shape: Shape, exact: bool = True) -> None:
        self.points, self.normals = shape.mesh.sample(SURFACE_POINTS) if shape.mesh else (shape.points, shape.normals)
        self._tree = search_tree(self.points)
        self._spacing = float(np.median(self._tree.query(subsample(self.points, 200), k=[min(5, len(self.points))])[0]))
        self.middle = self.points.mean(axis=0)
        self.radius = float(norm(self.points - self.middle).max())
        sure = subsample(self.points if exact else shape.points[shape.seen], 3000)
        rates = self.residuals(sure)[1]
        weakest = np.linalg.eigh(rates.T @ rates)[1][:, :3]
        self.symmetries = weakest[:, [self._is_symmetry(twist, subsample(sure, 500)) for twist in weakest.T]]

    def residuals(self, points: Array) -> tuple[Array, Array]:
        """The distance of each object-frame point from the surface, and the rates (N, 6) at which twists close it."""
        index = self._tree.query(points, eps=0.5)[1]
        offsets, normals = points - self.points[index], self.normals[index]
        past_edge = norm(tangential(offsets, normals)) > self._spacing
        normals = np.where(past_edge[:, None], unit(offsets), normals)
        return dot(offsets, normals), np.hstack([normals, np.cross(points - self.middle, normals) / self.radius])

    def screw(self, twist: Array) -> Pose:
        turn = twist[3:] / self.radius
        moved = Pose(self.middle + left_jacobian(turn) @ twist[:3], Rotation.from_rotvec(turn).as_quat())
        return moved @ Pose(-self.middle)

    def _is_symmetry(self, twist: Array, points: Array) -> bool:
        if norm(twist[3:]) < LEAST_ROTATION:
            return False
        turned = [self.screw(twist * angle * self.radius / norm(twist[3:])) for angle in TRIAL_TURNS]
        distances = self.residuals(np.vstack([pose.apply(points) for pose in turned]))[0]
        return bool(np.sqrt(np.mean(distances**2)) < SAME_SURFACE * self.radius)
