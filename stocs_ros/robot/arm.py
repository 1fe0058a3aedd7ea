"""What a planner asks of an arm: where it reaches, whether it can make a stroke, and the motion that does."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import islice, pairwise, product

import numpy as np
from scipy.spatial.transform import Rotation

from stocs_ros.errors import InvalidInputError, Status, StocsError
from stocs_ros.geometry.arrays import Array, Mask, cross, dot, interpolate, norm
from stocs_ros.geometry.pose import Pose
from stocs_ros.geometry.rotations import rotation_between
from stocs_ros.model.limits import require
from stocs_ros.model.stroke import JointTrajectory, TimedPoses, ToolTrajectory
from stocs_ros.model.task import Task
from stocs_ros.robot.description import locked_joints
from stocs_ros.robot.failure import ArmError, Cause
from stocs_ros.robot.kinematics import Kinematics
from stocs_ros.robot.motion.clearance import Clearance
from stocs_ros.robot.motion.free_space import FreeSpace
from stocs_ros.robot.motion.inverse_kinematics import InverseKinematics
from stocs_ros.robot.motion.postures import Posture, Postures
from stocs_ros.robot.motion.reach import ReachMap
from stocs_ros.robot.motion.timing import TimedPath, Timing
from stocs_ros.robot.motion.transit import transit
from stocs_ros.robot.tool import with_robot_tool
from stocs_ros.robot.volume import ArmVolume

LEAST_JOINTS = 5
LONGEST_BARE = 0.05  # m along a link that no shape covers; more means that its shapes are missing
# Between two points of a stroke, the tool or the object moves at most this far (m) and turns this much (rad).
FINE_STEP = (0.008, 0.04)
SCREEN_STEP = (0.06, 0.3)
LIMIT_MARGIN, LEAST_DEXTERITY = 0.03, 0.05
POSTURES_TRIED = 3
MOST_ASKEW = 0.01  # rad by which five joints may turn a shaped tool from the way that was predicted
FARTHEST_OBJECT = 10.0  # times the arm's reach; beyond it, the base is misplaced and not merely out of reach
VIEW_MARGIN = 0.03  # m around the object that a camera should see too
ASIDE = tuple(product((-0.3, -0.15, 0, 0.15, 0.3), (-0.3, -0.15, 0, 0.15, 0.3), (0, 0.12, 0.25, 0.4)))  # m


@dataclass(frozen=True, eq=False)
class ArmMotion:
    """A stroke as the arm makes it. All three share one clock, which starts when the arm does.

    Attributes:
        joint_trajectory: From rest at the given joints, through free space and the stroke, to rest.
        tool_trajectory: The stroke's own part, with the tool turned as the arm holds it. Its balls go where they did.
        object_path: The object's predicted poses.
    """

    joint_trajectory: JointTrajectory
    tool_trajectory: ToolTrajectory
    object_path: TimedPoses


class Arm:
    """The robot of a task, among its environment and its object. One instance serves one thread.

    Joint vectors (J,) are in the order of `kinematics.joint_names`; `kinematics.present` is the task's own.
    A motion that cannot be made raises `ArmError`, whose message names the cause. Setting up takes a while for
    an arm of many shapes, so it calls `checkpoint` now and then, which may raise to end the work.

    Raises:
        InvalidInputError: If the task has no robot, or the description is bad or has fewer than five joints, or the
            arm stands nowhere near the object.
    """

    def __init__(self, task: Task, checkpoint: Callable[[], None] = lambda: None) -> None:
        task = with_robot_tool(task)
        if task.robot is None:
            raise InvalidInputError("the task has no robot")
        self.kinematics = kinematics = Kinematics(task.robot)
        locked = locked_joints(kinematics.description.joints, task.robot.tool_frame)
        require(
            len(kinematics.joint_names) >= LEAST_JOINTS,
            f"only {len(kinematics.joint_names)} joints move {task.robot.tool_frame} "
            f"({', '.join(kinematics.joint_names)}); strokes need an arm of {LEAST_JOINTS} or more"
            + (locked and f"; {locked}"),
        )
        self._solver = InverseKinematics(kinematics, task.manipulator.tool_balls)
        self._is_shaped = task.manipulator.shape is not None
        self._require_near(task.start.pose.apply(task.body.center_of_mass))
        volume = ArmVolume(kinematics, task.manipulator, checkpoint)
        _require_shapes(volume)
        self._clearance = Clearance(task, volume, self._solver.length)
        self._postures = Postures(self._solver, self._clearance, task.manipulator)
        self._timing = Timing(kinematics, task.robot.max_acceleration)
        tip = task.manipulator.tool_balls.mean(axis=0)
        self._reach = ReachMap(self._solver, self._clearance.self_collision, self._postures.axis, tip)
        points = task.body.shape.points
        self._object_middle = (points.min(axis=0) + points.max(axis=0)) / 2
        self._object_radius = float(norm(points - self._object_middle).max())

    def check_start(self, joints: Array, object_pose: Pose) -> None:
        """Raise `StocsError` if the arm is said to stand inside something, by more than its model may be off."""
        try:
            self._clearance.check(self._clearance.place(joints[None]), object_pose.matrix[None], self._clearance.least)
        except ArmError as failure:
            message = f"where the arm is now, {failure}; check robot.joints and robot.base"
            raise StocsError(Status.START_IN_COLLISION, message) from None

    @property
    def wrist(self) -> tuple[float, float]:
        """How far behind the balls the hand grows wide, and the radius that it needs there, in metres."""
        return self._postures.wrist

    def reaches(self, points: Array) -> Mask:
        """At which world points (N, 3) the tool can work comfortably. It is coarse, and ignores obstacles."""
        return self._reach.covers(points)

    def with_room(self, origins: Array, axes: Array, object_poses: Array) -> Iterator[int]:
        """Those of N ways of the tool, (N, K, 3) and (N, K, 3, 3), at which the hand is clear. See `Postures`."""
        return self._postures.with_room(origins, axes, object_poses)

    def nearest_turns(self, points: Array, site: Array, wanted: Rotation, joints: Array) -> Rotation:
        """The orientations nearest to `wanted` that the arm can give the tool, while its `site` follows `points`."""
        if not self._solver.is_short:
            return wanted
        solver, targets = InverseKinematics(self.kinematics, site[None]), np.tile(np.eye(4), (len(points), 1, 1))
        targets[:, :3, :3], targets[:, :3, 3] = wanted.as_matrix(), points - wanted.apply(site)
        path = solver.follow(targets, solver.solve(targets[0], joints))
        return Rotation.from_matrix([self.kinematics.tool_pose(point)[:3, :3] for point in path])

    def screen(self, tool: TimedPoses, object_path: TimedPoses, joints: Array) -> Posture:
        """A quick check of a stroke at a few poses, which leaves out the way there. The arguments are `stroke`'s."""
        return next(self._search_postures(tool, object_path, joints))

    def stroke(self, tool: ToolTrajectory, object_path: TimedPoses, spread: float, joints: Array) -> ArmMotion:
        """The whole motion for a stroke.

        Args:
            tool: The set points of the approach, the contact and the retreat. The pace is kept where limits allow.
            object_path: The object's predicted poses on the same clock. It may go on after the tool has stopped.
            spread: Metres by which the object may be off that path.
            joints: Where the arm is, at rest.
        """
        postures = self._search_postures(tool, object_path, joints)
        failures: list[ArmError] = []
        try:
            for posture in islice(postures, POSTURES_TRIED):
                try:
                    return self._stroke_in(posture, tool, object_path, spread, joints)
                except ArmError as failure:
                    failures.append(failure)
        except ArmError as failure:
            failures.append(failure)
        raise failures[0]

    def move_to(self, goal: Array, joints: Array, object_pose: Pose) -> JointTrajectory:
        """A free motion from `joints` to `goal`, with the object at rest at `object_pose`."""
        self.check_start(joints, object_pose)
        self._solver.check(goal[None], 0.0, 0.0)
        self._clearance.check(self._clearance.place(goal[None]), object_pose.matrix[None], self._clearance.close())
        path = self._transit(joints, goal, object_pose.matrix)
        return JointTrajectory(self.kinematics.joint_names, path.times, path.positions, path.velocities)

    def move_out_of_view(self, cameras: Array, joints: Array, object_pose: Pose) -> JointTrajectory | None:
        """A short free motion after which the arm hides the object from none of the fixed `cameras` (C, 3).

        Returns:
            The motion, or `None` if the arm hides nothing as it is.
        """
        if not self._hides(joints, cameras, object_pose):
            return None
        pose, places = self.kinematics.tool_pose(joints), []
        for translation in ASIDE:
            target = pose.copy()
            target[:3, 3] += translation
            try:
                place = self._solver.solve(target, joints)
                self._solver.check(place[None], LIMIT_MARGIN, LEAST_DEXTERITY)
            except ArmError:
                continue
            places.append(place)
        space = FreeSpace(self._solver, self._clearance, object_pose.matrix, joints[None])
        for place in sorted(places, key=lambda place: norm(place - joints)):
            if not self._hides(place, cameras, object_pose) and space.is_clear(place[None], space.free):
                return self.move_to(place, joints, object_pose)
        raise ArmError(Cause.BLOCKED, "the arm finds no place nearby from which it does not hide the object")

    def _require_near(self, object_centre: Array) -> None:
        """Measured from the tool, since the root link may be a map's origin, far from the arm."""
        kinematics = self.kinematics
        rail_travel = (kinematics.upper - kinematics.lower)[~kinematics.revolute].sum()
        reach = self._solver.length + rail_travel
        distance = norm(object_centre - kinematics.tool_pose(kinematics.present)[:3, 3])
        require(
            distance <= FARTHEST_OBJECT * reach,
            f"the object starts {distance:.0f} m from the tool, and the arm reaches about {reach:.1f} m; "
            "check robot.base and the start, whose positions are in metres",
        )

    def _search_postures(self, tool: TimedPoses, object_path: TimedPoses, joints: Array) -> Iterator[Posture]:
        times = np.union1d(_thinned(tool, SCREEN_STEP), object_path.times[-1:])
        return self._postures.search(_sampled(tool, times), _sampled(object_path, times), joints)

    def _hides(self, joints: Array, cameras: Array, object_pose: Pose) -> bool:
        """Whether a link that moves is in the cone from a camera to the ball around the object."""
        volume = self._clearance.volume
        centres = volume.centres(self.kinematics.body_poses(joints[None]))[0] - cameras[:, None]
        sights = (object_pose.apply(self._object_middle) - cameras)[:, None]
        along = np.clip(dot(centres, sights) / dot(sights, sights), 0, 1)
        gaps = norm(centres - along[..., None] * sights) - along * (self._object_radius + VIEW_MARGIN) - volume.radii
        return bool((gaps[:, volume.bodies > 1] < 0).any())

    def _transit(self, start: Array, goal: Array, object_pose: Array) -> TimedPath:
        space = FreeSpace(self._solver, self._clearance, object_pose, np.array([start, goal]))
        return transit(start, goal, space, self._timing, self._postures.axis)

    def _stroke_in(
        self, posture: Posture, tool: ToolTrajectory, object_path: TimedPoses, spread: float, joints: Array
    ) -> ArmMotion:
        times = _subdivided(tool, FINE_STEP)
        given = _sampled(tool, times)
        targets = given @ posture.offset
        positions = self._solver.follow(targets, posture.path[0])
        self._solver.check(positions, LIMIT_MARGIN, LEAST_DEXTERITY)
        if self._solver.is_short:
            wanted, targets = targets, np.array([self.kinematics.tool_pose(point) for point in positions])
            if self._is_shaped and np.abs(targets - wanted)[:, :3, :3].max() > MOST_ASKEW:
                raise ArmError(Cause.OUT_OF_REACH, "five joints cannot turn the tool as the stroke needs")
        forces, torques = (interpolate(times, tool.times, values) for values in (tool.forces, tool.torques))
        torques = torques + cross(given[:, :3, 3] - targets[:, :3, 3], forces)
        jacobians = np.array([self.kinematics.tool_pose_and_jacobian(point)[1] for point in positions])
        efforts = np.einsum("kij,ki->kj", jacobians, np.hstack([torques, forces]))
        path = self._timing.within_efforts(self._timing.paced(positions, times), efforts)

        def retimed(old: Array) -> Array:
            return np.interp(old, times, path.times) + old - old.clip(times[0], times[-1])

        checked = np.union1d(times, _subdivided(object_path, FINE_STEP, self._object_radius))
        objects, clearance = _sampled(object_path, checked), self._clearance
        placement = clearance.pressed(clearance.place(path.at(retimed(checked))), objects)
        clearance.check(placement, objects, clearance.close(spread))

        way_there = self._transit(joints, positions[0], objects[0])
        begins, rotations = way_there.times[-1], Rotation.from_matrix(targets[:, :3, :3]).as_quat()
        return ArmMotion(
            self._one_after_another(way_there, path, efforts),
            ToolTrajectory(begins + path.times, targets[:, :3, 3], rotations, forces, torques),
            object_path.retimed(begins + retimed(object_path.times)),
        )

    def _one_after_another(self, free: TimedPath, stroke: TimedPath, efforts: Array) -> JointTrajectory:
        return JointTrajectory(
            self.kinematics.joint_names,
            np.r_[free.times[:-1], free.times[-1] + stroke.times],
            np.vstack([free.positions[:-1], stroke.positions]),
            np.vstack([free.velocities[:-1], stroke.velocities]),
            np.vstack([np.zeros_like(free.positions[:-1]), efforts]) if efforts.any() else None,
        )


def _require_shapes(volume: ArmVolume) -> None:
    """A link that spans from one joint to the next cannot be kept clear of anything without a shape."""
    kinematics = volume.kinematics
    poses = kinematics.link_poses(kinematics.present)
    for joint, following in pairwise(kinematics.description.moving):
        if kinematics.body_of[joint.child] not in volume.bodies:
            ends = poses[joint.child].position, (poses[following.parent] @ following.origin).position
            bare = volume.distance(np.linspace(*ends, 20), kinematics.present) > 0
            require(
                bare.mean() * norm(ends[1] - ends[0]) <= LONGEST_BARE,
                f"the link {joint.child} has no collision shape, and no visual one to stand in; give it a <collision>",
            )


def _sampled(poses: TimedPoses, times: Array) -> Array:
    positions, rotations = poses.sample(times)
    transforms = np.tile(np.eye(4), (len(positions), 1, 1))
    transforms[:, :3, :3], transforms[:, :3, 3] = rotations.as_matrix(), positions
    return transforms


def _lengths(poses: TimedPoses, step: tuple[float, float], radius: float = 0.0) -> Array:
    """How many steps each interval takes. A point `radius` from the frame's origin keeps to the step too."""
    angles = norm(rotation_between(poses.orientations[:-1], poses.orientations[1:]))
    return np.maximum((norm(np.diff(poses.positions, axis=0)) + radius * angles) / step[0], angles / step[1])


def _subdivided(poses: TimedPoses, step: tuple[float, float], radius: float = 0.0) -> Array:
    """The times of the points, and enough more between them."""
    counts = np.maximum(np.ceil(_lengths(poses, step, radius)), 1)
    return np.interp(np.arange(counts.sum() + 1), np.r_[0, np.cumsum(counts)], poses.times)


def _thinned(poses: TimedPoses, step: tuple[float, float]) -> Array:
    """A few times, evenly spread over the way."""
    way = np.r_[0, np.cumsum(_lengths(poses, step) + 1e-9)]
    return np.interp(np.linspace(0, way[-1], int(way[-1]) + 4), way, poses.times)
