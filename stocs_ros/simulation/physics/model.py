"""The MuJoCo model, in which nothing collides but pairs of stand-in shapes.

MuJoCo collides convex shapes only, and a mug is not one. So at every tick the exact shapes are searched for
where they are about to touch, and each such place is handed to MuJoCo as a ball and a tangent facet.
MuJoCo alone finds the forces and the motion.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from stocs_ros.errors import InvalidInputError
from stocs_ros.geometry.arrays import Array, Indices, norm, unit
from stocs_ros.geometry.pose import Pose
from stocs_ros.model.body import Body
from stocs_ros.model.task import GRAVITY, Friction

TICK = 0.01  # s between set points, and between searches for contacts
SUBSTEPS = 5
OBJECT_CONTACTS = 96
FACET = 0.01  # m, half the side of the cube that stands for the object's surface under a ball
POINT_RADIUS = 1e-6  # m; MuJoCo has no points
PARKED = 1e3  # m from anything
CONTACT_TIME_CONSTANT = 2.5 * TICK / SUBSTEPS  # MuJoCo needs two time steps or more
FRICTION_HARDNESS = 300.0  # MuJoCo's `impratio`; with less, an object creeps down a gentle slope
# MuJoCo's `solimp`. Its friction lifts a sliding contact. A hard one then opens, and the object hops; one that has
# sunk by a few tenths of a millimetre stays closed.
HARD, YIELDING = (0.95, 0.99, 0.001, 0.5, 2.0), (0.001, 0.95, 0.001, 0.5, 2.0)
FLAT_INERTIA_PADDING = 0.011  # of the trace; a flat object's moments lie on the very limit of what MuJoCo accepts


def require_mujoco() -> Any:
    """The module, or an `InvalidInputError` that says how to get it."""
    try:
        import mujoco
    except ImportError:
        raise InvalidInputError("simulation needs MuJoCo, an optional extra: pip install mujoco") from None
    return mujoco


class ModelBuilder:
    """Starts with the object at `start`. Tools and arms add their bodies to `spec`, and then their balls."""

    def __init__(self, body: Body, start: Pose, friction: Friction, planar: bool) -> None:
        self.mujoco, self._friction = require_mujoco(), friction
        self.spec = self.mujoco.MjSpec()
        self.spec.compiler.balanceinertia = True
        self.spec.compiler.degree = False
        option = self.spec.option
        option.timestep, option.gravity, option.impratio = TICK / SUBSTEPS, GRAVITY, FRICTION_HARDNESS
        option.integrator = self.mujoco.mjtIntegrator.mjINT_IMPLICITFAST
        option.cone = self.mujoco.mjtCone.mjCONE_ELLIPTIC
        option.disableflags |= self.mujoco.mjtDisableBit.mjDSBL_AUTORESET

        inertia = body.inertia + FLAT_INERTIA_PADDING * planar * np.trace(body.inertia) * np.eye(3)
        self._object = self.add_body(self.spec.worldbody, "object", start, body.mass, body.center_of_mass, inertia)
        if planar:
            for kind, axis in ("slide", (1, 0, 0)), ("slide", (0, 0, 1)), ("hinge", (0, 1, 0)):
                self.add_joint(self._object, kind, axis=axis)
        else:
            self._object.add_freejoint()
        self._add_geoms(self._object, "point", OBJECT_CONTACTS, "sphere", POINT_RADIUS)
        self._add_geoms(self.spec.worldbody, "floor", OBJECT_CONTACTS, "plane", 1.0)
        self._add_pairs("point", "floor", OBJECT_CONTACTS, friction.environment, YIELDING)

    def add_body(self, parent: Any, name: str, pose: Pose, mass: float, centre: Array, inertia: Array) -> Any:
        """A body at `pose` in its parent. The inertia (3, 3) is about the centre of mass."""
        body = parent.add_body(name=name, pos=pose.position, quat=scalar_first(pose.orientation))
        body.explicitinertial, body.mass, body.ipos = True, mass, centre
        body.fullinertia = [*np.diag(inertia), *inertia[np.triu_indices(3, 1)]]
        return body

    def add_joint(self, body: Any, kind: str, stiffness: float = 0.0, damping: float = 0.0, **options: Any) -> None:
        """A `slide`, `hinge` or `ball` joint with a linear spring and damper."""
        joint = body.add_joint(type=getattr(self.mujoco.mjtJoint, f"mjJNT_{kind.upper()}"), **options)
        joint.stiffness[0], joint.damping[0] = stiffness, damping

    def add_balls(self, body: Any, count: int, radius: float, object_friction: float) -> None:
        """Give `body` balls, each with a facet for the object and a plane for the environment. See `Balls`."""
        ball, facet, floor = (f"{body.name} {part}" for part in ("ball", "facet", "floor"))
        self._add_geoms(body, ball, count, "sphere", radius)
        self._add_geoms(self._object, facet, count, "box", FACET)
        self._add_geoms(self.spec.worldbody, floor, count, "plane", 1.0)
        self._add_pairs(ball, facet, count, object_friction, HARD)
        self._add_pairs(ball, floor, count, self._friction.environment, HARD)

    def compile(self) -> tuple[Any, Any]:
        """MuJoCo's model and data."""
        model = self.spec.compile()
        model.geom_sameframe[:] = 0  # the balls and facets move within their bodies
        data = self.mujoco.MjData(model)
        self.mujoco.mj_kinematics(model, data)
        return model, data

    def _add_geoms(self, body: Any, name: str, count: int, kind: str, size: float) -> None:
        shape = getattr(self.mujoco.mjtGeom, f"mjGEOM_{kind.upper()}")
        for i in range(count):
            body.add_geom(name=f"{name} {i}", type=shape, size=[size] * 3, contype=0, conaffinity=0)

    def _add_pairs(self, first: str, second: str, count: int, friction: float, impedance: Sequence[float]) -> None:
        for i in range(count):
            pair = self.spec.add_pair(geomname1=f"{first} {i}", geomname2=f"{second} {i}", condim=3)
            pair.friction, pair.solimp = [friction, friction, 0, 0, 0], impedance
            pair.solref = [CONTACT_TIME_CONSTANT, 1]


def geom_ids(model: Any, name: str, count: int) -> Indices:
    return np.array([model.geom(f"{name} {i}").id for i in range(count)])


def body_pose(data: Any, body: int | str) -> Pose:
    placed = data.body(body)
    return Pose(placed.xpos, placed.xquat[[1, 2, 3, 0]])


def scalar_first(quaternion: Array) -> Array:
    """From ROS's [x, y, z, w] to MuJoCo's [w, x, y, z]."""
    return quaternion[[3, 0, 1, 2]]


def put_planes(model: Any, planes: Indices, places: Array, normals: Array) -> None:
    """The first few go to `places`, and the rest far below everything."""
    used, spare = planes[: len(places)], planes[len(places) :]
    model.geom_pos[used], model.geom_quat[used] = places, z_onto(normals)
    model.geom_pos[spare], model.geom_quat[spare] = (0, 0, -(PARKED**3)), (1, 0, 0, 0)


def z_onto(normals: Array) -> Array:
    """MuJoCo's quaternions that turn the z axis onto unit normals."""
    halfway = np.column_stack([1 + normals[:, 2], -normals[:, 1], normals[:, 0], np.zeros(len(normals))])
    halfway[norm(halfway) < 1e-9] = 0, 1, 0, 0
    return unit(halfway)
