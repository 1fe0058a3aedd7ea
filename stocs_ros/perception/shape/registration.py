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
from stocs_ros.perception.scene.ground import Ground

MODEL_POINTS = 6000  # a few millimetres apart on a household object
FIT_POINTS = 600
REACHES = (0.04, 0.015, 0.006)  # m within which points are paired, coarse to fine
ICP_STOP = (1e-4, 1e-5, 12)  # change of fitness, change of RMS error, iterations
ICP_NOISE = 0.002  # m, beyond which a pair's pull stops growing
LEAST_PAIRED = 0.2  # share of the points; with fewer, ICP has fitted some scrap
FEWEST_FACING = 10  # model points
MATCHED = 0.008  # m from the model at which a seen point is not on it
SLIDE_STEPS = 6
SLIDE_NOISE = 0.003  # m at which a point counts half
SLIDE_DAMPING = 2e-3  # holds still what the points leave free
STEEPEST_SETTLING = np.radians(12)  # a model that is tilted more than this leans on something
SETTLING_STEPS = 8
SEARCH_TURNS = np.radians([0, -20, 20])  # from the guess; ICP finds its own way over about 15 degrees
# A pose's cost is its RMS misfit, and these, in metres of misfit.
SEEN_THROUGH_COST = 0.01  # for a model that is wholly in empty space
TURN_COST = 0.002  # for each radian from the guess
AS_GOOD = 1.05  # the ratio of misfits within which noise decides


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
        points, normals = shape.points, shape.normals
        if shape.mesh is not None:  # its own points crowd at vertices and edges
            points, normals = shape.mesh.outward().sample(MODEL_POINTS)
        self.points, self.normals = subsample(points, MODEL_POINTS), subsample(normals, MODEL_POINTS)
        self.tree = search_tree(self.points)

    def register(self, points: Array, guess: Pose, eyes: Array, reaches: tuple[float, ...] = REACHES) -> Pose:
        """Refine `guess` by Open3D's point-to-plane ICP, from the world `points` seen from `eyes` (E, 3)."""
        icp, to_model = o3d.pipelines.registration, guess.inverse()
        source, middle = to_model.apply(subsample(points, FIT_POINTS)), self.points.mean(axis=0)
        # The far side of a thin part would draw the points through it.
        to_eyes = to_model.apply(eyes)[:, None] - self.points
        facing = (dot(to_eyes, self.normals[None]) > 0).any(axis=0)
        if facing.sum() < FEWEST_FACING:
            facing = np.ones(len(self.points), bool)
        target = point_cloud(self.points[facing] - middle)
        target.normals = o3d.utility.Vector3dVector(self.normals[facing])
        seen, motion = point_cloud(source - middle), np.eye(4)
        for reach in reaches:
            # Pairing points never slides along what a symmetry leaves free, so it goes first, while errors are large.
            rule = (
                icp.TransformationEstimationPointToPoint()
                if reach > REACHES[1]
                else icp.TransformationEstimationPointToPlane(icp.HuberLoss(ICP_NOISE))
            )
            found = icp.registration_icp(seen, target, reach, motion, rule, icp.ICPConvergenceCriteria(*ICP_STOP))
            motion = found.transformation if found.fitness > LEAST_PAIRED else motion
        correction = Pose.from_matrix(np.array(motion)).inverse()  # ICP moved the points, not the model
        return guess @ Pose(middle) @ correction @ Pose(-middle)

    def slide(self, points: Array, pose: Pose, ground: Ground) -> Pose:
        """Refine a pose along the ground alone: two shifts and a turn. What the points leave free stays put."""
        points = subsample(points, FIT_POINTS)
        for _ in range(SLIDE_STEPS):
            distance, normals = self._residuals(points, pose)
            pivot = pose.apply(self.points.mean(axis=0))
            size = float(np.ptp(self.points, axis=0).max())  # makes a turn comparable with a shift
            by_shift = normals @ ground.axes[:, :2]
            by_turn = np.cross(points - pivot, normals) @ ground.normal / size
            jacobian = np.column_stack([by_shift, by_turn])
            weights = 1 / (1 + (distance / SLIDE_NOISE) ** 2) / len(points)
            curvature = jacobian.T * weights @ jacobian + SLIDE_DAMPING * np.eye(3)
            step = np.linalg.solve(curvature, jacobian.T @ (weights * distance))
            pose = Pose(ground.axes[:, :2] @ step[:2]) @ _turned(pose, step[2] / size, pivot, ground)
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
        start = resting.lower(_turned(guess, turn, pivot, ground))
        pose = resting.settle(model.register(points, start, eyes))
        pose = _nearest_heading(pose, model, points, guess, centre, ground)
        return model.fit(points, model.slide(points, pose, ground))

    def cost(fit: Fit) -> float:
        seen_through = observation.is_empty(fit.pose.apply(subsample(model.points, FIT_POINTS))).mean()
        _, turn = fit.pose.error_from(guess)
        return fit.error + SEEN_THROUGH_COST * seen_through + TURN_COST * float(np.linalg.norm(turn))

    return min(map(attempt, SEARCH_TURNS), key=cost)


def _turned(pose: Pose, angle: float, pivot: Array, ground: Ground) -> Pose:
    """The pose turned about the ground's normal through the world point `pivot`."""
    return Pose(pivot, Rotation.from_rotvec(angle * ground.normal).as_quat()) @ Pose(-pivot) @ pose


def _nearest_heading(pose: Pose, model: Model, points: Array, guess: Pose, centre: Array, ground: Ground) -> Pose:
    """The pose turned back to the guess's heading, if that fits as well: ICP spins a can or a bowl at will."""
    _, turn = guess.error_from(pose)
    back = _turned(pose, float(turn @ ground.normal), pose.apply(centre), ground)
    return back if model.fit(points, back).error < AS_GOOD * model.fit(points, pose).error else pose


class Resting:
    """How a shape, with its centre of mass at `centre`, comes to rest on the ground."""

    def __init__(self, points: Array, centre: Array, ground: Ground) -> None:
        self.hull, self.centre, self.ground = ConvexHull(points - centre), centre, ground

    def height(self, pose: Pose) -> float:
        """Of the lowest point above the ground."""
        corners = self.hull.points[self.hull.vertices] + self.centre
        return float(self.ground.local(pose.apply(corners))[:, 2].min())

    def lower(self, pose: Pose) -> Pose:
        """The pose moved straight to the ground."""
        return Pose(pose.position - self.height(pose) * self.ground.normal, pose.orientation)

    def settle(self, pose: Pose) -> Pose:
        """The pose tilted onto the face under its centre of mass. One that leans far is left leaning."""
        pivot, rotation = pose.apply(self.centre), pose.rotation
        normals, depths = self.hull.equations[:, :3], -self.hull.equations[:, 3]
        for _ in range(SETTLING_STEPS):
            # A plumb line from the centre of mass leaves the hull by the face that it meets first.
            plumb = rotation.inv().apply([0, 0, -1])
            face = (normals @ plumb / depths).argmax()
            down = rotation.apply(normals[face])
            rotation = Rotation.align_vectors(-self.ground.normal, unit(down))[0] * rotation
        if (rotation * pose.rotation.inv()).magnitude() > STEEPEST_SETTLING:
            return self.lower(pose)
        return self.lower(Pose(pivot - rotation.apply(self.centre), rotation.as_quat()))
