"""A task in the planner's terms: about the centre of mass, with its scales, cones and tolerances."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from stocs_ros.geometry.arrays import Array, Indices, Mask, cross, norm, perpendicular, unit
from stocs_ros.geometry.solids import Box, OutlineSolid, Plane, Solid, environment_distance
from stocs_ros.geometry.solids.broad_phase import BroadPhase
from stocs_ros.geometry.solids.cached import CachedSolid
from stocs_ros.geometry.solids.proximity import PointTree
from stocs_ros.geometry.trajectory import Trajectory
from stocs_ros.model.body import Body
from stocs_ros.model.task import GRAVITY, Dynamics, Task
from stocs_ros.stocs.end_effector import EndEffector
from stocs_ros.stocs.foundation import Foundation
from stocs_ros.stocs.settings import PlannerSettings

PLANAR_COORDINATES = [0, 2, 4]  # x, z and the turn about y
PLANE_NORMAL = np.array([0.0, 1.0, 0.0])

# The final check's limits stay inside those of an independent audit, and shrink for small objects and short steps,
# or friction could be ignored altogether.
MOST_GAP, GAP_SHARE = 7e-4, 0.02  # m, and of the object's radius
MOST_SLIP, SLIP_SHARE = 4e-4, 0.04  # m, and of one step's travel
LEAST_FRICTION = 0.1  # below this, slip is held no tighter
LEAST_TRAVEL = 0.2  # radii; a motion that goes nowhere is scaled as one that goes this far
SHORT_STEP = 0.2  # radii; for shorter steps, the costs on force are scaled down
LOCAL_REACH = 1.1  # radii from the centre of mass
SEARCH_VOXELS = 40  # in the object's radius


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


@lru_cache(maxsize=1)  # every stroke of a task has the same environment
def _broad_phase(environment: tuple[Solid, ...]) -> BroadPhase:
    return BroadPhase(environment)


class PreparedTask:
    """What every attempt at one task shares. Body points are measured from the centre of mass.

    With a `reference`, the optimiser prefers that motion to an even one.
    """

    def __init__(self, task: Task, reference: Trajectory | None = None) -> None:
        body, self.reference = task.body, reference
        self.task, self.tree = task, _point_tree(body)
        self.radius = self.tree.radius
        self.up = task.start.pose.inverse().rotate([0, 0, 1])  # in object axes, at the start
        self.weight = body.mass * float(norm(GRAVITY))
        self.coordinates = PLANAR_COORDINATES if task.planar else list(range(6))
        self.free = np.bincount(self.coordinates, minlength=6) > 0
        self.broad_phase = _broad_phase(task.environment)
        self._quick_solids: dict[int, Solid] = {}
        ends = Trajectory.from_poses([task.start.pose, task.goal.pose], body.center_of_mass)
        travel = float(norm(ends.translations[1]) + self.radius * norm(ends.rotations[1]))
        self.step_travel = max(travel, LEAST_TRAVEL * self.radius) / task.steps
        gap, slip = min(MOST_GAP, GAP_SHARE * self.radius), min(MOST_SLIP, SLIP_SHARE * self.step_travel)
        slip_aim = min(slip, SLIP_SHARE * max(task.friction.environment, LEAST_FRICTION) * self.step_travel)
        self.tolerances = Tolerances(penetration=gap, gap=gap, slip=slip, slip_aim=slip_aim)

    @property
    def slip_scale(self) -> float:
        """Slip is what shapes the forces, so costs on force shrink with one step's travel, by this factor."""
        return min(1.0, (1 / SHORT_STEP) * self.step_travel / self.radius)

    @cached_property
    def dynamic_gain(self) -> float:
        """The inertial force, in weights, for each metre that the centre of mass moves in one step."""
        task = self.task
        return 1 / (float(norm(GRAVITY)) * task.time_step**2) if task.dynamics == Dynamics.QUASI_DYNAMIC else 0.0

    def solids_near(self, centres: Array, margin: float = 0.0) -> list[int]:
        """The indices of the solids that the object may come within `margin` metres of, at any of `centres`."""
        return self.broad_phase.near(centres, self.radius + margin)

    def local_solid(self, index: int, centres: Array) -> Solid:
        """A solid of the environment, as the object meets it along `centres`. Mid-table, a table is a plane."""
        solid, reach = self.task.environment[index], LOCAL_REACH * self.radius
        simpler = solid.simplified(centres.min(axis=0) - reach, centres.max(axis=0) + reach)
        return simpler if isinstance(simpler, Plane) else solid

    def quick_solid(self, index: int, centres: Array) -> Solid:
        """The same, for searching. What is found there is then measured against the true one."""
        solid = self.local_solid(index, centres)
        if isinstance(solid, Plane | Box | OutlineSolid):
            return solid
        return self._quick_solids.setdefault(index, CachedSolid(solid, self.radius / SEARCH_VOXELS))

    def quick_solids(self, centres: Array, margin: float = 0.0) -> list[Solid]:
        return [self.quick_solid(index, centres) for index in self.solids_near(centres, margin)]

    @cached_property
    def loose(self) -> Mask:
        """Which solids may give way."""
        return np.array([solid.loose for solid in self.task.environment], bool)

    def probe(self, solids: Indices, points: Array) -> tuple[Array, Array]:
        """The gap and normal of each world point against its own solid."""
        gaps, normals = np.empty(len(points)), np.empty((len(points), 3))
        for index in np.bincount(solids).nonzero()[0]:
            rows = solids == index
            gaps[rows], normals[rows] = self.task.environment[index].probe(points[rows])
        return gaps, self.flattened(normals)

    def is_clear(self, balls: Array) -> Mask:
        """Whether a ball of the manipulator at each world centre (..., 3) is out of the environment, or touches."""
        centres, radius = balls.reshape(-1, 3), self.task.manipulator.radius
        near = [self.task.environment[index] for index in self.broad_phase.near(centres, radius)]
        return environment_distance(near, centres).reshape(balls.shape[:-1]) >= radius - self.tolerances.penetration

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
        angles = 2 * np.pi / sides * np.arange(sides)[:, None]
        return np.cos(angles) * cross(across, normals)[:, None] + np.sin(angles) * across[:, None]


@dataclass(frozen=True, eq=False)
class Problem:
    """One attempt's problem: the task, what touches the object, and the load cases to hold under.

    The first case is the nominal one. `preference` weighs smoothness and effort against complementarity.
    Without a `foundation`, the pressure under a face is the optimiser's to choose, as in the paper.
    """

    prepared: PreparedTask
    settings: PlannerSettings
    end_effector: EndEffector
    cases: tuple[LoadCase, ...]
    finger_friction: float
    max_force: float
    sides: int
    preference: float = 1.0
    foundation: Foundation | None = None

    @classmethod
    def nominal(cls, prepared: PreparedTask, settings: PlannerSettings, end_effector: EndEffector) -> Problem:
        task = prepared.task
        cases = (LoadCase(task.friction.environment),)
        max_force = task.manipulator.max_force / prepared.weight
        return cls(prepared, settings, end_effector, cases, task.friction.manipulator, max_force, settings.cone_sides)

    @property
    def task(self) -> Task:
        return self.prepared.task

    @property
    def force_preference(self) -> float:
        return self.preference * self.prepared.slip_scale

    @cached_property
    def finger_edges(self) -> Array:
        """Object-frame cone edges (S, M, 1 + 2 D, 3): the normal, the preferred inner cone, then the whole cone."""
        normals = self.end_effector.normals
        rim = self.finger_friction * self.finger_tangents(normals.reshape(-1, 3))
        offsets = np.hstack([0 * rim[:, :1], self.settings.manipulator_friction_share * rim, rim])
        return normals[:, :, None] + offsets.reshape(*normals.shape[:2], *offsets.shape[1:])

    def finger_tangents(self, normals: Array) -> Array:
        """The first points up at the start, which is the way that a finger most often has to rub."""
        return self.prepared.tangents(normals, self.prepared.up, self.sides)
