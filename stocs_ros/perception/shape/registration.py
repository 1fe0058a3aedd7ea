"""Fitting a known shape to seen points, and settling it on the ground."""

from dataclasses import dataclass

import numpy as np
import open3d as o3d
from scipy.spatial import ConvexHull
from scipy.spatial.transform import Rotation

from stocs_ros.geometry.arrays import Array, dot, unit
from stocs_ros.geometry.pose import Pose
from stocs_ros.geometry.shape import Shape
from stocs_ros.perception.capture.observation import Observation
from stocs_ros.perception.clouds import point_cloud, search_tree, subsample
from stocs_ros.perception.scene.support import Ground

MODEL_POINTS = 6000
FIT_POINTS = 600
REACHES = (0.04, 0.015, 0.006)  # m within which points are paired, coarse to fine
MATCHED = 0.008
STEEPEST_SETTLING = np.radians(12)
SEARCH_TURNS = np.radians([0, -20, 20])
STAY = 0.002  # m of misfit that a turn of one radian from the guess must be worth


@dataclass(frozen=True, eq=False)
class Fit:
    """A model's pose, the RMS distance (m) of the seen points from it, and the share within `MATCHED`."""

    pose: Pose
    error: float
    matched: float


class Model:
    """A shape, prepared once for any number of registrations."""

    def __init__(self, shape: Shape) -> None:
        self.shape = shape
        even = (shape.points, shape.normals) if shape.mesh is None else shape.mesh.outward().sample(MODEL_POINTS)
        self.points, self.normals = (subsample(values, MODEL_POINTS) for values in even)
        self.tree = search_tree(self.points)

    def register(self, points: Array, guess: Pose, eyes: Array, reaches: tuple[float, ...] = REACHES) -> Pose:
        """Refine `guess` by Open3D's point-to-plane ICP, from the world `points` seen from `eyes` (E, 3)."""
        icp, to_model = o3d.pipelines.registration, guess.inverse()
        source, middle = to_model.apply(subsample(points, FIT_POINTS)), self.points.mean(axis=0)
        # The far side of a thin part would draw the points through it.
        facing = (dot(to_model.apply(eyes)[:, None] - self.points, self.normals[None]) > 0).any(axis=0)
        facing |= facing.sum() < 10
        target = point_cloud(self.points[facing] - middle)
        target.normals = o3d.utility.Vector3dVector(self.normals[facing])
        seen, motion = point_cloud(source - middle), np.eye(4)
        for reach in reaches:
            # Pairing points never slides along what a symmetry leaves free, so it goes first, while errors are large.
            rule = (
                icp.TransformationEstimationPointToPoint()
                if reach > REACHES[1]
                else icp.TransformationEstimationPointToPlane(icp.HuberLoss(0.002))
            )
            found = icp.registration_icp(seen, target, reach, motion, rule, icp.ICPConvergenceCriteria(1e-4, 1e-5, 12))
            motion = found.transformation if found.fitness > 0.2 else motion
        return guess @ Pose(middle) @ Pose.from_matrix(np.array(motion)).inverse() @ Pose(-middle)

    def slide(self, points: Array, pose: Pose, ground: Ground) -> Pose:
        """Refine a pose along the ground alone: two shifts and a turn. What the points leave free stays put."""
        points = subsample(points, FIT_POINTS)
        for _ in range(6):
            distance, normals = self._residuals(points, pose)
            pivot = pose.apply(self.points.mean(axis=0))
            arms, size = points - pivot, float(np.ptp(self.points, axis=0).max())
            rows = np.column_stack([normals @ ground.axes[:, :2], np.cross(arms, normals) @ ground.normal / size])
            weights = 1 / (1 + (distance / 0.003) ** 2) / len(points)
            step = np.linalg.solve(rows.T * weights @ rows + 2e-3 * np.eye(3), rows.T @ (weights * distance))
            turn = Rotation.from_rotvec(step[2] / size * ground.normal)
            pose = Pose(pivot + ground.axes[:, :2] @ step[:2], turn.as_quat()) @ Pose(-pivot) @ pose
        return pose

    def fit(self, points: Array, pose: Pose) -> Fit:
        distance, _ = self._residuals(subsample(points, 2 * FIT_POINTS), pose)
        return Fit(pose, float(np.sqrt(np.mean(distance**2))), float(np.mean(np.abs(distance) < MATCHED)))

    def _residuals(self, points: Array, pose: Pose) -> tuple[Array, Array]:
        """Signed distances from the surface, and its world normals."""
        local = pose.inverse().apply(points)
        apart, index = self.tree.query(local)
        along = dot(local - self.points[index], self.normals[index])
        return np.where(apart > MATCHED, np.copysign(apart, along), along), pose.rotate(self.normals[index])


def locate(model: Model, centre: Array, points: Array, guess: Pose, observation: Observation, ground: Ground) -> Fit:
    """Find the resting pose of a model whose centre of mass is at `centre`, from a rough `guess`."""
    eyes = np.array([view.raster.eye for view in observation.views])
    pivot, resting = guess.apply(centre), Resting(model.shape.points, centre, ground)

    def attempt(turn: float) -> Fit:
        start = Pose(pivot, Rotation.from_rotvec(turn * ground.normal).as_quat()) @ Pose(-pivot) @ guess
        pose = resting.settle(model.register(points, resting.lower(start), eyes))
        return model.fit(
            points, model.slide(points, _nearest_heading(pose, model, points, guess, centre, ground), ground)
        )

    def cost(fit: Fit) -> float:
        in_empty_space = observation.is_empty(fit.pose.apply(subsample(model.points, FIT_POINTS))).mean()
        return fit.error + 0.01 * in_empty_space + STAY * float(np.linalg.norm(fit.pose.error_from(guess)[1]))

    return min(map(attempt, SEARCH_TURNS), key=cost)


def _nearest_heading(pose: Pose, model: Model, points: Array, guess: Pose, centre: Array, ground: Ground) -> Pose:
    """The pose turned back to the guess's heading, if that fits as well: ICP spins a can or a bowl at will."""
    pivot, heading = pose.apply(centre), guess.error_from(pose)[1] @ ground.normal
    back = Pose(pivot, Rotation.from_rotvec(heading * ground.normal).as_quat()) @ Pose(-pivot) @ pose
    return back if model.fit(points, back).error < 1.05 * model.fit(points, pose).error else pose


class Resting:
    """How a shape, with its centre of mass at `centre`, comes to rest on the ground."""

    def __init__(self, points: Array, centre: Array, ground: Ground) -> None:
        self.hull, self.centre, self.ground = ConvexHull(points - centre), centre, ground

    def height(self, pose: Pose) -> float:
        """Of the lowest point above the ground."""
        return float(self.ground.local(pose.apply(self.hull.points[self.hull.vertices] + self.centre))[:, 2].min())

    def lower(self, pose: Pose) -> Pose:
        """The pose moved straight to the ground."""
        return Pose(pose.position - self.height(pose) * self.ground.normal, pose.orientation)

    def settle(self, pose: Pose) -> Pose:
        """The pose tilted onto the face under its centre of mass. One that leans far is left leaning."""
        pivot, rotation = pose.apply(self.centre), pose.rotation
        normals, depths = self.hull.equations[:, :3], -self.hull.equations[:, 3]
        for _ in range(8):
            face = (normals @ rotation.inv().apply([0, 0, -1]) / depths).argmax()
            down = rotation.apply(normals[face])
            rotation = Rotation.align_vectors(-self.ground.normal, unit(down))[0] * rotation
        if (rotation * pose.rotation.inv()).magnitude() > STEEPEST_SETTLING:
            return self.lower(pose)
        return self.lower(Pose(pivot - rotation.apply(self.centre), rotation.as_quat()))
