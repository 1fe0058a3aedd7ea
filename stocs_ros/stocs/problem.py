"""A task in the planner's terms: about the centre of mass, with its scales, cones and tolerances."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from stocs_ros.geometry.arrays import Array, Indices, Mask, cross, norm, perpendicular, unit
from stocs_ros.geometry.cached import CachedSolid
from stocs_ros.geometry.proximity import PointTree
from stocs_ros.geometry.solids import Box, OutlineSolid, Plane, Solid, environment_distance
from stocs_ros.geometry.trajectory import Trajectory
from stocs_ros.model.body import Body
from stocs_ros.model.manipulator import ManipulatorContact
from stocs_ros.model.task import GRAVITY, Dynamics, Task
from stocs_ros.stocs.settings import PlannerSettings

PLANAR_COORDINATES = [0, 2, 4]  # x, z and the turn about y
PLANE_NORMAL = np.array([0.0, 1.0, 0.0])


@dataclass(frozen=True)
class LoadCase:
    """Values under which the motion must hold. `offset` moves the centre of mass, in object axes (m)."""

    friction: float
    offset: tuple[float, ...] = (0.0, 0.0, 0.0)


@dataclass(frozen=True)
class Tolerances:
    """What the final check allows at any step.

    `balance` and `cone` are shares of the weight; the rest are metres or radians.
    The optimiser holds slip to `slip_aim`, which is 4% of the friction even where that is small.
    """

    penetration: float
    gap: float
    slip: float
    slip_aim: float
    balance: float = 0.005
    cone: float = 0.005
    bound: float = 1e-5


@lru_cache(maxsize=1)  # replanning asks for the same body again and again
def _point_tree(body: Body) -> PointTree:
    shape = body.shape
    corners = shape.points if shape.mesh is None else shape.mesh.vertices[shape.mesh.used]
    return PointTree(shape.points, corners, body.center_of_mass)


class PreparedTask:
    """What every attempt at one task shares. Body points are measured from the centre of mass."""

    def __init__(self, task: Task) -> None:
        body = task.body
        self.task, self.tree = task, _point_tree(body)
        self.radius = self.tree.radius
        self.up = task.start.pose.inverse().rotate([0, 0, 1])  # in object axes, at the start
        self.weight = body.mass * float(norm(GRAVITY))
        self.coordinates = PLANAR_COORDINATES if task.planar else list(range(6))
        ends = Trajectory.from_poses([task.start.pose, task.goal.pose], body.center_of_mass)
        travel = float(norm(ends.translations[1]) + self.radius * norm(ends.rotations[1]))
        self.step_travel = max(travel, 0.2 * self.radius) / task.steps
        # Small objects and short strides get tighter limits, or friction could be ignored altogether.
        self.tolerances = Tolerances(
            penetration=min(7e-4, 0.02 * self.radius),
            gap=min(7e-4, 0.02 * self.radius),
            slip=min(4e-4, 0.04 * self.step_travel),
            slip_aim=min(4e-4, 0.04 * self.step_travel, 0.04 * max(task.friction.environment, 0.1) * self.step_travel),
        )

    @property
    def slip_scale(self) -> float:
        """Slip is what shapes the forces, so costs on force shrink with the step_travel, by this factor."""
        return min(1.0, 5 * self.step_travel / self.radius)

    @cached_property
    def dynamic_gain(self) -> float:
        """The inertial force, in weights, for each metre that the centre of mass moves in one step."""
        task = self.task
        return 1 / (float(norm(GRAVITY)) * task.time_step**2) if task.dynamics == Dynamics.QUASI_DYNAMIC else 0.0

    @cached_property
    def quick_environment(self) -> list[Solid]:
        """The environment for searching. What is found there is then measured against the true one."""
        return [
            solid if isinstance(solid, Plane | Box | OutlineSolid) else CachedSolid(solid, self.radius / 40)
            for solid in self.task.environment
        ]

    def probe(self, solids: Indices, points: Array) -> tuple[Array, Array]:
        """The gap and normal of each world point against its own solid."""
        gaps, normals = np.empty(len(points)), np.empty((len(points), 3))
        for index in np.unique(solids):
            rows = solids == index
            gaps[rows], normals[rows] = self.task.environment[index].probe(points[rows])
        return gaps, self.flattened(normals)

    def flattened(self, normals: Array) -> Array:
        """Normals as a planar task feels them."""
        return unit(normals * (1 - PLANE_NORMAL)) if self.task.planar else normals

    def tangents(self, normals: Array, headings: Array, sides: int) -> Array:
        """The friction directions (K, D, 3) of a polyhedral cone, the first along the heading."""
        if self.task.planar:
            return cross(PLANE_NORMAL, normals)[:, None] * np.array([[1.0], [-1.0]])
        across = cross(normals, headings)
        aimless = norm(across) < 1e-9
        if aimless.any():
            across[aimless] = perpendicular(normals[aimless])
        across = unit(across)
        angles = np.linspace(0, 2 * np.pi, sides, endpoint=False)[:, None]
        return np.cos(angles) * cross(across, normals)[:, None] + np.sin(angles) * across[:, None]


@dataclass(frozen=True, eq=False)
class Problem:
    """One attempt's problem: the task, a set of manipulator contacts, and the load cases to hold under.

    The first case is the nominal one. `preference` weighs smoothness and effort against complementarity.
    """

    prepared: PreparedTask
    settings: PlannerSettings
    contacts: tuple[ManipulatorContact, ...]
    cases: tuple[LoadCase, ...]
    finger_friction: float
    max_force: float
    sides: int
    preference: float = 1.0

    @classmethod
    def nominal(
        cls, prepared: PreparedTask, settings: PlannerSettings, contacts: tuple[ManipulatorContact, ...]
    ) -> Problem:
        task = prepared.task
        cases = (LoadCase(task.friction.environment),)
        max_force = task.manipulator.max_force / prepared.weight
        return cls(prepared, settings, contacts, cases, task.friction.manipulator, max_force, settings.cone_sides)

    @property
    def task(self) -> Task:
        return self.prepared.task

    @property
    def force_preference(self) -> float:
        return self.preference * self.prepared.slip_scale

    @cached_property
    def finger_points(self) -> Array:
        return np.array([c.position for c in self.contacts]).reshape(-1, 3) - self.task.body.center_of_mass

    @cached_property
    def finger_normals(self) -> Array:
        return np.array([contact.normal for contact in self.contacts]).reshape(-1, 3)

    @cached_property
    def finger_edges(self) -> Array:
        """Object-frame cone edges (M, 1 + 2 D, 3): the normal, the preferred inner cone, then the whole cone."""
        rim = self.finger_friction * self.finger_tangents(self.finger_normals)
        return self.finger_normals[:, None] + np.hstack(
            [0 * rim[:, :1], self.settings.manipulator_friction_share * rim, rim]
        )

    def finger_tangents(self, normals: Array) -> Array:
        """The first points up at the start, which is the way that a finger most often has to rub."""
        return self.prepared.tangents(normals, self.prepared.up, self.sides)

    def usable_fingers(self, trajectory: Trajectory) -> Mask:
        """(S, M). A given contact cannot push while its ball is in the environment. A chosen one is kept out."""
        hand = self.task.manipulator
        if not hand.contacts:
            return np.ones((len(trajectory), len(self.contacts)), bool)
        centres = trajectory.track(self.finger_points - hand.radius * self.finger_normals)
        gaps = environment_distance(self.task.environment, centres.reshape(-1, 3)).reshape(centres.shape[:2])
        return gaps >= hand.radius - self.prepared.tolerances.penetration
