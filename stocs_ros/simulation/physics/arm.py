"""The user's arm, under joint position control with its weight compensated."""

from typing import Any

import numpy as np
from scipy.interpolate import CubicHermiteSpline

from stocs_ros.geometry.arrays import Array, interpolate
from stocs_ros.geometry.pose import Pose
from stocs_ros.geometry.shape import Shape
from stocs_ros.model.limits import require
from stocs_ros.model.stroke import JointTrajectory
from stocs_ros.robot.kinematics import Kinematics
from stocs_ros.simulation.physics.balls import Balls
from stocs_ros.simulation.physics.model import TICK, ModelBuilder, body_pose

DAMPING_TIME = 0.07  # s; damping over stiffness, which about damps an arm of some 20 kg critically
ROTOR_INERTIA = 0.1  # kg m^2 behind the gears of each joint; a URDF states none
LEAST_MASS, LEAST_MOMENT = 1e-3, 1e-7  # kg and kg m^2, for links that state none
START_TOLERANCE = 0.05  # rad or m between the arm and a trajectory's first point


def add_arm(builder: ModelBuilder, kinematics: Kinematics, tool_stiffness: float) -> Any:
    """Add the links at their present joints, and return the tool frame's body.

    All joints are equally stiff: so much that the tool yields as `tool_stiffness` (N/m) says, averaged over directions.
    """
    description, poses = kinematics.description, kinematics.link_poses(kinematics.present)
    linear_jacobian = kinematics.tool_pose_and_jacobian(kinematics.present)[1][3:]
    stiffness = tool_stiffness * np.sum(linear_jacobian**2) / 3
    joint_above = {joint.child: joint for joint in description.joints.values()}
    present, bodies = dict(zip(kinematics.joint_names, kinematics.present, strict=True)), dict[str, Any]()
    for name, link in description.links.items():
        joint = joint_above.get(name)
        parent = bodies[joint.parent] if joint else builder.spec.worldbody
        pose = poses[joint.parent].inverse() @ poses[name] if joint else poses[name]
        moments, axes = np.linalg.eigh(link.inertia)
        inertia = axes * np.maximum(moments, LEAST_MOMENT) @ axes.T
        mass = max(link.mass, LEAST_MASS)
        bodies[name] = body = builder.add_body(parent, f"link {name}", pose, mass, link.center_of_mass, inertia)
        body.gravcomp = 1
        if joint and description.is_driven(joint):
            kind, position = "hinge" if joint.kind == "revolute" else "slide", description.position(joint, present)
            options = {"name": joint.name, "axis": joint.axis, "ref": position, "armature": ROTOR_INERTIA}
            builder.add_joint(body, kind, stiffness, DAMPING_TIME * stiffness, **options)
    return bodies[description.tool_frame]


class SimulatedArm:
    """Follows trajectories as `joint_trajectory_controller` does: by cubic splines, with any effort fed forward.

    Only the tool's balls, at `offsets` in the tool frame, push things. `shape` is the object's.
    """

    def __init__(self, model: Any, data: Any, kinematics: Kinematics, offsets: Array, shape: Shape) -> None:
        self._model, self._data, self.kinematics = model, data, kinematics
        description, names = kinematics.description, kinematics.joint_names
        self._tool = model.body(f"link {description.tool_frame}").id
        self.balls = Balls(model, model.body(self._tool).name, shape)
        self.balls.arrange(offsets)
        driven = [joint for joint in description.joints.values() if description.is_driven(joint)]
        leaders = [description.leader(joint) for joint in driven]
        # A mimic joint is driven like the others, to where its leader's set point puts it.
        self._coupling = np.array([[(name == one.joint) * one.multiplier for name in names] for one in leaders])
        self._offsets = np.array([leader.offset for leader in leaders])
        self._driven_positions = [model.joint(joint.name).qposadr[0] for joint in driven]
        self._driven_speeds = [model.joint(joint.name).dofadr[0] for joint in driven]
        self._positions = [model.joint(name).qposadr[0] for name in names]
        self._speeds = [model.joint(name).dofadr[0] for name in names]
        self.stop()

    @property
    def joints(self) -> Array:
        """The measured positions, in the order of `kinematics.joint_names`."""
        return self._data.qpos[self._positions]

    @property
    def named_joints(self) -> dict[str, float]:
        return dict(zip(self.kinematics.joint_names, self.joints.tolist(), strict=True))

    @property
    def lags(self) -> dict[str, float]:
        """How far each joint is from its set point."""
        return dict(zip(self.kinematics.joint_names, np.abs(self._commands[self._tick, 0] - self.joints), strict=True))

    @property
    def centres(self) -> Array:
        """Of the balls, in the world."""
        return self.link_pose(self.kinematics.description.tool_frame).apply(self.balls.offsets)

    @property
    def is_moving(self) -> bool:
        return self._tick < len(self._commands) - 1

    @property
    def followed(self) -> float:
        """The seconds of the trajectory that are done."""
        return self._tick * TICK

    def link_pose(self, link: str) -> Pose:
        return body_pose(self._data, f"link {link}")

    def start(self, trajectory: JointTrajectory) -> None:
        """Follow it from its first point on. Raises `InvalidInputError` if it is not for this arm, as it stands."""
        names = self.kinematics.joint_names
        require(
            sorted(trajectory.joint_names) == sorted(names),
            f"the trajectory moves {', '.join(trajectory.joint_names)}, but the arm's joints are {', '.join(names)}",
        )
        order, times = [trajectory.joint_names.index(name) for name in names], trajectory.times
        away = np.abs(trajectory.positions[0, order] - self.joints)
        require(
            away.max() <= START_TOLERANCE,
            f"the trajectory starts {away.max():.3g} away from where {names[away.argmax()]} is",
        )
        ticks = np.append(np.arange(times[0] + TICK / 2, times[-1], TICK), times[-1])
        spline = CubicHermiteSpline(times, trajectory.positions, trajectory.velocities)
        given = np.zeros_like(trajectory.positions) if trajectory.efforts is None else trajectory.efforts
        efforts = interpolate(ticks, times, given)
        self._tick, self._commands = 0, np.stack([spline(ticks), spline(ticks, 1), efforts], axis=1)[..., order]
        self._commands[-1, 1:] = 0

    def stop(self) -> None:
        """Hold the measured positions."""
        self._tick, self._commands = 0, np.pad(self.joints[None, None], ((0, 0), (0, 2), (0, 0)))

    def act(self) -> None:
        """Give the joints their set points for the next tick."""
        positions, speeds, efforts = self._commands[self._tick]
        self._tick += self.is_moving
        self._model.qpos_spring[self._driven_positions] = self._coupling @ positions + self._offsets
        damping = self._model.dof_damping[self._driven_speeds]
        self._data.qfrc_applied[self._driven_speeds] = damping * (self._coupling @ speeds)
        self._data.qfrc_applied[self._speeds] += efforts
