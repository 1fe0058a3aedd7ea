"""The object, the environment and the fingertip in MuJoCo.

MuJoCo collides convex shapes only, and a mug is not one. So at every tick the exact shapes are searched for
where they are about to touch, and each such place is handed to MuJoCo as a ball and a tangent facet.
MuJoCo alone finds the forces and the motion.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from stocs_ros.errors import InvalidInputError
from stocs_ros.geometry.arrays import Array, norm, unit
from stocs_ros.geometry.pose import Pose
from stocs_ros.model.body import Body, check_mass_properties
from stocs_ros.model.manipulator import MAX_CONTACTS
from stocs_ros.model.task import GRAVITY, Friction, Task
from stocs_ros.simulation.physics.contacts import ContactSearch
from stocs_ros.simulation.physics.shove import SHOVE_SPEED, Shove

TICK = 0.01  # s between set points
SUBSTEPS = 5
STIFFNESS = 4000.0  # N/m for each kg of the object's nominal mass
LEVER = 0.1  # m; the rotational stiffness is STIFFNESS x LEVER^2
SMALLEST_BALL = 0.001
OBJECT_CONTACTS = 96
FACET = 0.01  # m, half a side
# MuJoCo's friction lifts a sliding contact. A hard one then opens, and the object hops; one that has sunk by a
# few tenths of a millimetre stays closed.
HARD, YIELDING = "0.95 0.99 0.001", "0.001 0.95 0.001 0.5 2"
LONGEST_SHOVE = 0.5
PARKED = 1e3  # m from anything


def require_mujoco() -> Any:
    """The module, or an `InvalidInputError` that says how to get it."""
    try:
        import mujoco
    except ImportError:
        raise InvalidInputError("simulation needs MuJoCo, an optional extra: pip install mujoco") from None
    return mujoco


@dataclass(frozen=True, eq=False)
class Perturbation:
    """How the simulated world differs from the task. `None` means as the task says.

    `shove` is how far (m) someone bumps the object to its left, halfway; to its right if negative.
    """

    environment_friction: float | None = None
    manipulator_friction: float | None = None
    mass: float | None = None
    center_of_mass: Array | None = None
    shove: float = 0.0

    def __post_init__(self) -> None:
        if not abs(self.shove) <= LONGEST_SHOVE:
            raise InvalidInputError(f"a shove is at most {LONGEST_SHOVE:g} m, not {self.shove:g}")
        try:
            self.friction(Friction())
            check_mass_properties(1.0 if self.mass is None else self.mass, self.center_of_mass, None)
        except InvalidInputError as error:
            raise InvalidInputError(f"the true {error}") from None

    def body(self, nominal: Body) -> Body:
        mass = nominal.mass if self.mass is None else self.mass
        centre = nominal.center_of_mass if self.center_of_mass is None else self.center_of_mass
        return Body(nominal.shape, mass, centre, nominal.inertia * mass / nominal.mass)

    def friction(self, nominal: Friction) -> Friction:
        return Friction(
            nominal.environment if self.environment_friction is None else self.environment_friction,
            nominal.manipulator if self.manipulator_friction is None else self.manipulator_friction,
        )


@dataclass(frozen=True, eq=False)
class SetPoint:
    """What the impedance controller is told. `twist` and `wrench` are (6,), linear part first, in world axes."""

    pose: Pose
    twist: Array
    wrench: Array


class Finger:
    """A rigid patch of balls on a critically damped spring, with its weight compensated."""

    def __init__(self, model: Any, data: Any, name: str, radius: float) -> None:
        self._model, self._data, self.radius = model, data, radius
        body = model.body(name)
        self._body = body.id
        self._place = slice(first := model.jnt_qposadr[body.jntadr[0]], first + 7)
        self._speed = slice(body.dofadr[0], body.dofadr[0] + 6)
        self._balls, self.facets, self.floors = (
            _geoms(model, f"{name}_{part}", body.geomnum[0]) for part in ("ball", "facet", "floor")
        )
        self.remove()

    @property
    def pose(self) -> Pose:
        place = self._data.qpos[self._place]
        return Pose(place[:3], place[[4, 5, 6, 3]])

    @property
    def centres(self) -> Array:
        """Of the balls, in the world; none while it is away."""
        return self.pose.apply(self._offsets) if len(self._offsets) else self._offsets

    def place(self, pose: Pose, offsets: Array) -> None:
        """Bring it in at rest, with balls at `offsets` in its own frame. How an arm gets it there is not simulated."""
        self._offsets = offsets
        self._model.geom_pos[self._balls[: len(offsets)]] = offsets
        self._model.geom_pos[self.facets] = PARKED
        _put_planes(self._model, self.floors, np.zeros((0, 3)), np.zeros((0, 3)))
        self._data.qvel[self._speed] = 0
        self.follow(SetPoint(pose, np.zeros(6), np.zeros(6)))
        self._data.qpos[self._place] = self._model.qpos_spring[self._place]

    def has_balls(self, offsets: Array) -> bool:
        return offsets.shape == self._offsets.shape and np.allclose(offsets, self._offsets, atol=1e-4)

    def remove(self) -> None:
        self.place(Pose(), np.zeros((0, 3)))

    def follow(self, target: SetPoint) -> None:
        """Apply `wrench + K (target pose - pose) + D (target twist - twist)` until told otherwise."""
        self._model.qpos_spring[self._place] = [*target.pose.position, *target.pose.orientation[[3, 0, 1, 2]]]
        self._data.xfrc_applied[self._body] = target.wrench + self._model.dof_damping[self._speed] * target.twist


class World:
    """The object starts at rest at `start`. After that only gravity and contact act on it.

    `finger` is the robot's. `intruder` is one ball, with which someone else can bump the object.
    """

    def __init__(self, task: Task, start: Pose, perturbation: Perturbation | None = None) -> None:
        self._mujoco, self.task, perturbation = require_mujoco(), task, perturbation or Perturbation()
        if perturbation.shove and task.planar:
            raise InvalidInputError("a shove comes from the side, so a planar task cannot take one")
        self.body, radius = perturbation.body(task.body), max(task.manipulator.radius, SMALLEST_BALL)
        self._model = self._mujoco.MjModel.from_xml_string(
            _describe(task, self.body, perturbation.friction(task.friction), start, radius)
        )
        self._model.geom_sameframe[:] = 0  # the balls and facets move within their bodies
        self._data = self._mujoco.MjData(self._model)
        self._points, self._floors = (_geoms(self._model, name, OBJECT_CONTACTS) for name in ("point", "floor"))
        self._search = ContactSearch(task.body.shape.points, task.environment)
        self.finger, self.intruder = (Finger(self._model, self._data, name, radius) for name in ("finger", "intruder"))
        self._shove = Shove(task, perturbation.shove, radius) if perturbation.shove else None
        self.pose = start

    @property
    def time(self) -> float:
        return float(self._data.time)

    def advance(self) -> None:
        """Let one tick pass."""
        if self._shove:
            self._move_intruder(self._shove)
        points, places, normals = self._search.find(self.pose, OBJECT_CONTACTS)
        self._model.geom_pos[self._points[: len(points)]] = points
        _put_planes(self._model, self._floors, places, normals)
        for finger in self.finger, self.intruder:
            if len(centres := finger.centres):
                self._face_object(finger, centres)
                self._face_environment(finger, centres)
        self._mujoco.mj_step(self._model, self._data, SUBSTEPS)
        self._mujoco.mj_kinematics(self._model, self._data)
        moved = self._data.body("object")
        self.pose = Pose(moved.xpos, moved.xquat[[1, 2, 3, 0]])

    def _move_intruder(self, shove: Shove) -> None:
        ball, present = shove.ball(self.pose, self.time), len(self.intruder.centres) > 0
        if ball is not None:
            if not present:
                self.intruder.place(Pose(ball), np.zeros((1, 3)))
            self.intruder.follow(SetPoint(Pose(ball), np.pad(SHOVE_SPEED * shove.direction, (0, 3)), np.zeros(6)))
        elif present:
            self.intruder.remove()

    def _face_object(self, finger: Finger, centres: Array) -> None:
        local = (centres - self.pose.position) @ self.pose.rotation.as_matrix()
        shape = self.body.shape
        if shape.solid is None:
            nearest, outward = shape.nearest(local)
        else:  # a ball may rest on an edge, whose normal is neither face's
            gaps, outward = shape.solid.probe(local)
            nearest = local - gaps[:, None] * outward
        facets = finger.facets[: len(centres)]
        self._model.geom_pos[facets], self._model.geom_quat[facets] = nearest - FACET * outward, _z_onto(outward)

    def _face_environment(self, finger: Finger, centres: Array) -> None:
        if self.task.environment:
            gaps, normals = map(np.array, zip(*(s.probe(centres) for s in self.task.environment), strict=True))
            nearest = gaps.argmin(axis=0), np.arange(len(centres))
            places = centres - gaps[nearest][:, None] * normals[nearest]
            _put_planes(self._model, finger.floors, places, normals[nearest])


def _geoms(model: Any, name: str, count: int) -> Any:
    return np.array([model.geom(f"{name}{i}").id for i in range(count)])


def _put_planes(model: Any, planes: Any, places: Array, normals: Array) -> None:
    """The first few go to `places`, and the rest far below everything."""
    used, spare = planes[: len(places)], planes[len(places) :]
    model.geom_pos[used], model.geom_quat[used] = places, _z_onto(normals)
    model.geom_pos[spare], model.geom_quat[spare] = (0, 0, -1e9), (1, 0, 0, 0)


def _z_onto(normals: Array) -> Array:
    """MuJoCo's quaternions, [w, x, y, z], that turn the z axis onto unit normals."""
    halfway = np.column_stack([1 + normals[:, 2], -normals[:, 1], normals[:, 0], np.zeros(len(normals))])
    halfway[norm(halfway) < 1e-9] = 0, 1, 0, 0
    return unit(halfway)


def _numbers(values: Any) -> str:
    return " ".join(repr(float(value)) for value in values)


def _describe(task: Task, body: Body, friction: Friction, start: Pose, radius: float) -> str:
    """The model, in MJCF. Nothing collides but the listed pairs."""

    def geoms(name: str, count: int, kind: str, size: str) -> str:
        return "".join(f'<geom name="{name}{i}" type="{kind}" size="{size}"/>' for i in range(count))

    def pairs(first: str, second: str, count: int, mu: float, impedance: str = HARD) -> str:
        physics = f'friction="{mu} {mu} 0 0 0" solimp="{impedance}"'
        return "".join(f'<pair geom1="{first}{i}" geom2="{second}{i}" {physics}/>' for i in range(count))

    fixed = geoms("floor", OBJECT_CONTACTS, "plane", "1 1 1")
    on_object = geoms("point", OBJECT_CONTACTS, "sphere", "1e-6")
    touching = pairs("point", "floor", OBJECT_CONTACTS, friction.environment, YIELDING)
    fingers, mass = "", task.body.mass
    for name, balls, mu in ("finger", MAX_CONTACTS, friction.manipulator), ("intruder", 1, 1.0):
        spring = np.array([STIFFNESS, 2 * np.sqrt(STIFFNESS)]) * mass
        slide, turn = ('stiffness="{}" damping="{}"'.format(*spring * scale) for scale in (1, LEVER**2))
        fingers += f"""<body name="{name}" gravcomp="1">
            <inertial pos="0 0 0" mass="{mass}" diaginertia="{_numbers([mass * LEVER**2] * 3)}"/>
            {"".join(f'<joint type="slide" axis="{_numbers(axis)}" {slide}/>' for axis in np.eye(3))}
            <joint type="ball" {turn}/> {geoms(f"{name}_ball", balls, "sphere", str(radius))} </body>"""
        fixed += geoms(f"{name}_floor", balls, "plane", "1 1 1")
        on_object += geoms(f"{name}_facet", balls, "box", _numbers([FACET] * 3))
        touching += pairs(f"{name}_ball", f"{name}_facet", balls, mu)
        touching += pairs(f"{name}_ball", f"{name}_floor", balls, friction.environment)

    in_plane = '<joint type="slide" axis="1 0 0"/><joint type="slide" axis="0 0 1"/><joint type="hinge" axis="0 1 0"/>'
    # A flat object's moments lie on the very limit of what MuJoCo accepts.
    inertia = body.inertia + 0.011 * task.planar * np.trace(body.inertia) * np.eye(3)
    return f"""<mujoco>
        <compiler balanceinertia="true"/>
        <option timestep="{TICK / SUBSTEPS}" gravity="{_numbers(GRAVITY)}" integrator="implicitfast"
            cone="elliptic" impratio="300"> <flag autoreset="disable"/> </option>
        <default>
            <geom contype="0" conaffinity="0"/>
            <pair condim="3" solref="{2.5 * TICK / SUBSTEPS} 1"/>
        </default>
        <worldbody> {fixed}
            <body name="object" pos="{_numbers(start.position)}" quat="{_numbers(start.orientation[[3, 0, 1, 2]])}">
                <inertial pos="{_numbers(body.center_of_mass)}" mass="{body.mass}"
                    fullinertia="{_numbers(inertia[[0, 1, 2, 0, 0, 1], [0, 1, 2, 1, 2, 2]])}"/>
                {in_plane if task.planar else "<freejoint/>"} {on_object}
            </body> {fingers}
        </worldbody>
        <contact> {touching} </contact>
    </mujoco>"""
