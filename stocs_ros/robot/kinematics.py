"""An arm's poses, Jacobians and efforts, computed by Drake."""

from __future__ import annotations

from functools import lru_cache
from typing import Any

import numpy as np
from pydrake.math import RigidTransform
from pydrake.multibody.plant import MultibodyPlant
from pydrake.multibody.tree import (
    FixedOffsetFrame,
    JacobianWrtVariable,
    MultibodyForces,
    PrismaticJoint,
    RevoluteJoint,
    SpatialInertia,
    UnitInertia,
)

from stocs_ros.geometry.arrays import Array
from stocs_ros.geometry.pose import Pose
from stocs_ros.model.robot import Robot
from stocs_ros.robot.sweeps import swept_description
from stocs_ros.robot.urdf import Joint, Link

ORIGIN = np.zeros(3)


class Kinematics:
    """A robot at its base pose, with the joints that do not move fixed where `Robot.joints` has them.

    Links that cannot move against each other form one *body*. Body 0 is fixed to the world. A joint vector holds
    the positions of `joint_names`. One instance serves one thread.

    Attributes:
        description: The links and joints.
        joint_names: The J joints that move.
        present: Their positions (J,) now.
        lower: Their least positions (J,).
        upper: Their greatest.
        max_speeds: Their speed limits (J,).
        max_efforts: Their effort limits (J,).
        revolute: Which of them turn, as opposed to slide.
        body_of: The body that each link belongs to.
        link_in_body: Each link's pose in its body's frame.
        parent_body: The body that each body is joined to; -1 for body 0.
        build: Equal for two instances that differ in `present` at most.

    Raises:
        InvalidInputError: If the description is bad, or the present joints are incomplete or out of range.
    """

    def __init__(self, robot: Robot) -> None:
        self.description = description = swept_description(robot)
        self.joint_names, self.present = description.joint_names, description.vector(robot.joints)
        self.lower, self.upper, self.max_speeds, self.max_efforts = np.array(
            [(joint.lower, joint.upper, joint.max_speed, joint.max_effort) for joint in description.moving]
        ).T
        self.revolute = np.array([joint.kind == "revolute" for joint in description.moving])
        self.body_of, self.link_in_body, self.parent_body = {description.root: 0}, {description.root: robot.base}, [-1]
        articulated = []
        for joint in description.joints.values():
            body, mount = self.body_of[joint.parent], self.link_in_body[joint.parent]
            if description.is_driven(joint):
                articulated.append((joint, mount @ joint.origin))
                self.parent_body.append(body)
                body, mount = len(articulated), Pose()
            else:
                mount = mount @ joint.child_pose(description.position(joint, robot.joints))
            self.body_of[joint.child], self.link_in_body[joint.child] = body, mount
        self.build = description, np.array([pose.matrix for pose in self.link_in_body.values()]).tobytes()
        self._build_plant(articulated)
        # Each point of a path is asked for again: as the next one's seed, and to check it.
        self._remembered = lru_cache(maxsize=256)(self._tool_pose_and_jacobian)

    def _build_plant(self, articulated: list[tuple[Joint, Pose]]) -> None:
        self._plant = plant = MultibodyPlant(0.0)
        self._bodies, joints = [plant.world_body()], []
        for index, (joint, mount) in enumerate(articulated, start=1):
            body = plant.AddRigidBody(f"body {index}", self._inertia_of(index))
            frame = self._add_frame(f"mount {index}", self.parent_body[index], mount)
            kind = RevoluteJoint if joint.kind == "revolute" else PrismaticJoint
            joints.append(plant.AddJoint(kind(f"joint {index}", frame, body.body_frame(), joint.axis)))
            self._bodies.append(body)
        tool = self.description.tool_frame
        self._tool = self._add_frame("tool", self.body_of[tool], self.link_in_body[tool])
        plant.Finalize()
        self._context, self._world = plant.CreateDefaultContext(), plant.world_frame()
        # The plant's positions are `_coupling @ joints + _offsets`, which is how mimic joints follow.
        self._coupling, self._offsets = np.zeros((len(joints), len(self.joint_names))), np.zeros(len(joints))
        for added, (joint, _) in zip(joints, articulated, strict=True):
            leader, multiplier, offset = self.description.leader(joint)
            self._coupling[added.position_start(), self.joint_names.index(leader)] = multiplier
            self._offsets[added.position_start()] = offset

    def _add_frame(self, name: str, body: int, pose: Pose) -> Any:
        frame = FixedOffsetFrame(name, self._bodies[body].body_frame(), RigidTransform(pose.matrix))
        return self._plant.AddFrame(frame)

    def _inertia_of(self, body: int) -> Any:
        total = SpatialInertia.Zero()
        for name, link in self.description.links.items():
            if self.body_of[name] == body and link.mass > 0:
                total += _spatial_inertia(link, self.link_in_body[name])
        return total

    def sample(self, count: int) -> Array:
        """Joint vectors (count, J) from all over the limits, within one turn. Always the same ones."""
        lower = np.where(self.revolute, np.clip(self.upper - 2 * np.pi, None, -np.pi), -np.inf).clip(self.lower)
        upper = np.where(self.revolute, np.minimum(self.upper, lower + 2 * np.pi), self.upper)
        return np.random.default_rng(0).uniform(lower, upper, (count, len(lower)))

    def _place(self, joints: Array) -> None:
        self._plant.SetPositions(self._context, self._coupling @ joints + self._offsets)

    def tool_pose(self, joints: Array) -> Array:
        """The tool frame in the world, as a 4x4 transform."""
        self._place(joints)
        return self._tool.CalcPoseInWorld(self._context).GetAsMatrix4()

    def tool_pose_and_jacobian(self, joints: Array) -> tuple[Array, Array]:
        """The same, and the matrix (6, J) from joint speeds to the tool's angular and linear velocity in the world."""
        return self._remembered(np.asarray(joints, float).tobytes())

    def _tool_pose_and_jacobian(self, joints: bytes) -> tuple[Array, Array]:
        pose = self.tool_pose(np.frombuffer(joints))
        jacobian = self._plant.CalcJacobianSpatialVelocity(
            self._context, JacobianWrtVariable.kV, self._tool, ORIGIN, self._world, self._world
        )
        jacobian = jacobian @ self._coupling
        pose.flags.writeable = jacobian.flags.writeable = False
        return pose, jacobian

    def body_poses(self, path: Array) -> Array:
        """Every body's 4x4 transform in the world, (K, bodies, 4, 4), at each joint vector of `path` (K, J)."""
        poses = []
        for joints in path:
            self._place(joints)
            poses.append([body.EvalPoseInWorld(self._context).GetAsMatrix4() for body in self._bodies])
        return np.array(poses)

    def link_poses(self, joints: Array) -> dict[str, Pose]:
        """Every link's pose in the world."""
        bodies = [Pose.from_matrix(matrix) for matrix in self.body_poses(joints[None])[0]]
        return {name: bodies[self.body_of[name]] @ pose for name, pose in self.link_in_body.items()}

    def efforts(self, joints: Array, speeds: Array, accelerations: Array) -> tuple[Array, Array]:
        """The efforts (J,) that hold the arm against gravity, and the further ones that give it this motion."""
        self._place(joints)
        plant, context = self._plant, self._context
        plant.SetVelocities(context, self._coupling @ speeds)
        motion = plant.CalcInverseDynamics(context, self._coupling @ accelerations, MultibodyForces(plant))
        return -plant.CalcGravityGeneralizedForces(context) @ self._coupling, motion @ self._coupling


def _spatial_inertia(link: Link, pose: Pose) -> Any:
    """About the body's origin. Stock descriptions hold impossible inertias, which Drake refuses, so they are mended."""
    moments, axes = np.linalg.eigh(link.inertia / link.mass)
    spreads = np.maximum(moments.sum() / 2 - moments, 0)  # the mass's variance along each principal axis
    axes, centre = pose.rotation.as_matrix() @ axes, pose.apply(link.center_of_mass)
    second_moment = axes * spreads @ axes.T + np.outer(centre, centre) + 1e-9 * np.eye(3)
    inertia = np.trace(second_moment) * np.eye(3) - second_moment
    return SpatialInertia(link.mass, centre, UnitInertia(*np.diag(inertia), *inertia[[0, 0, 1], [1, 2, 2]]))
