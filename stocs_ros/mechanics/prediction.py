"""The forward prediction: from a tool trajectory to where the object ends, and how sure that is."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import astuple, dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

from stocs_ros.errors import InvalidInputError
from stocs_ros.geometry.arrays import Array, Indices, norm, perpendicular, tangential, unit
from stocs_ros.geometry.pose import Pose
from stocs_ros.mechanics.collision_model import (
    BEARING_POINTS,
    contact_stiffness,
    object_surface,
    surroundings,
    tool_surface,
)
from stocs_ros.mechanics.compiled import on_two_cores
from stocs_ros.mechanics.resting import Resting, resting_faces
from stocs_ros.mechanics.stepping import rollout
from stocs_ros.mechanics.stepping.contacts import ObjectSurface
from stocs_ros.mechanics.stepping.distances import Surroundings
from stocs_ros.mechanics.stepping.rollout import BALL_FORCE, CENTRE, COLUMNS, ORIENTATION, TIME, Draw, ToolMotion
from stocs_ros.mechanics.uncertainty import DRAWS, SURFACE_ERROR, UNSEEN_SURFACE_ERROR, Draws
from stocs_ros.model.stroke import Spread, Stroke, TimedPoses, ToolTrajectory
from stocs_ros.model.task import GRAVITY, Task
from stocs_ros.model.tool import Tool

MOST_STEPS = 20_000
DEEPEST_START = 0.01  # m of overlap between the tool and the object, beyond which it is no error of the pose
PATH_POINTS = 60
# For what no draw varies: shares of the travel and of the turn along the support, and radians for each metre.
TRAVEL_ERROR, TURN_ERROR, VEERING = 0.07, 0.15, 0.85
# A wall or a paddle brings every draw to one pose, but neither stands exactly where it is said to. In m and rad.
LEAST_SPREAD = (0.002, np.radians(1.5))
# A new run falls within the k-th nearest of n draws with the chance k / (n + 1).
SPREAD_RANK = int(np.ceil(0.9 * (DRAWS + 1))) - 1 - DRAWS  # counted from the far end
CLEARING_ROUNDS = 3  # each moves a draw's start out of the deepest ball, which may put it into another


@dataclass(frozen=True, eq=False)
class Rollout:
    """One run of the mechanics. `record` has a row for each time step, with the columns named in `rollout`."""

    record: Array
    at_rest: bool

    @property
    def times(self) -> Array:
        return self.record[:, TIME]

    @property
    def centres(self) -> Array:
        return self.record[:, CENTRE]

    @cached_property
    def orientations(self) -> Rotation:
        return Rotation.from_quat(self.record[:, ORIENTATION])

    @property
    def ball_forces(self) -> Array:
        """The largest normal force on any ball, in newtons, at each step."""
        return self.record[:, BALL_FORCE]


class Prediction:
    """What one tool trajectory does to the object. Each part is computed when it is first asked for.

    With fewer `draws` than `DRAWS`, only the boldest are run. That is quick, and the spread is then a lower bound.
    `draws` may be raised later. If the tool `holds`, it stays at its last set point.
    """

    def __init__(
        self, task: Task, start: Pose, trajectory: ToolTrajectory, draws: int = DRAWS, holds: bool = False
    ) -> None:
        self.task, self.start, self.trajectory, self.holds, self.draws = task, start, trajectory, holds, draws
        self._faces, self._runs = resting_faces(task.body), dict[int, Rollout]()
        self._resting, self._surface, self._draws = _situation(task, start)
        self._tool = _tool_motion(trajectory, task.manipulator.tool, holds)

    @cached_property
    def nominal(self) -> Rollout:
        """The run with every value as the task gives it."""
        return self._run(self._draw(0))

    @property
    def runs(self) -> list[Rollout]:
        """A run for each draw."""
        return self.runs_of(range(1, self.draws + 1))

    def runs_of(self, draws: Sequence[int]) -> list[Rollout]:
        """The draws count from 1."""
        new = [index for index in draws if index not in self._runs]
        if new:
            self._runs |= zip(new, on_two_cores(self._run, [self._draw(index) for index in new]), strict=True)
        return [self._runs[index] for index in draws]

    @cached_property
    def end(self) -> Pose:
        """Where the nominal run rests. On a flat support, the give of the contact springs is taken out."""
        pose = self.last_pose(self.nominal)
        if self.holds:
            return pose
        on_same_support = self._resting and self._faces.laid_flat(pose, self._resting)
        return on_same_support or self._faces.laid_flat(pose, self._faces.resting(pose, self.task.environment)) or pose

    @property
    def ends(self) -> tuple[Pose, ...]:
        """Where each draw rests."""
        return tuple(map(self.last_pose, self.runs))

    @property
    def may_roll(self) -> bool:
        """Whether the object starts on a round side."""
        return not self._draws.patch_stiffness.size

    @property
    def final_tool_gap(self) -> float:
        """From the tool at its last set point to the object at its end, in metres."""
        centres, radii = self.task.manipulator.tool.skin
        balls = (self.end.inverse() @ self.trajectory.pose(-1)).apply(centres)
        return float((_surface_gaps(self.task, balls)[0] - radii).min())

    @property
    def misses(self) -> tuple[Array, Array]:
        """How far each draw ends from `end`: at the centre of mass in metres, and in radians."""
        ends = np.array([run.record[-1] for run in self.runs])
        apart = norm(ends[:, CENTRE] - self.end.apply(self.task.body.center_of_mass))
        return apart, (Rotation.from_quat(ends[:, ORIENTATION]) * self.end.rotation.inv()).magnitude()

    @property
    def spread_of_draws(self) -> Spread:
        """Without the model's own error. This is what the coarse model estimates."""
        return Spread(*np.sort(self.misses)[:, SPREAD_RANK].tolist())

    @property
    def spread(self) -> Spread:
        """The model's own error grows with the motion, but a stroke that damps the draws' errors damps it too."""
        com, of_draws = self.task.body.center_of_mass, astuple(self.spread_of_draws)
        travel, turn = norm(self.end.apply(com) - self.start.apply(com)), abs(self.end.error_from(self.start)[1][2])
        of_model = np.minimum([TRAVEL_ERROR * travel, TURN_ERROR * turn + VEERING * travel], of_draws)
        position, orientation = np.maximum(np.hypot(of_draws, of_model), LEAST_SPREAD).tolist()
        if self.may_roll:  # whatever way it goes too far, it may have rolled
            orientation = max(orientation, position / float(self._faces.height(self.end.axes[2])))
        return Spread(position, orientation)

    def stroke(self) -> Stroke:
        run, com = self.nominal, self.task.body.center_of_mass
        rows = np.unique(np.linspace(0, len(run.record) - 1, PATH_POINTS).round().astype(int))
        rows = rows[(run.times[rows] > self.trajectory.times[0]) & (np.diff(run.times[rows], prepend=-np.inf) > 0)]
        path = TimedPoses(
            np.append(self.trajectory.times[0], run.times[rows]),
            np.vstack([self.start.position, run.centres[rows] - run.orientations[rows].apply(com)]),
            np.vstack([self.start.orientation, run.orientations[rows].as_quat()]),
        )
        return Stroke(self.trajectory, self.end, self.spread, object_path=path, scatter=self.ends, holds=self.holds)

    def last_pose(self, run: Rollout) -> Pose:
        last = run.record[-1]
        return Pose(last[CENTRE], last[ORIENTATION]) @ Pose(-self.task.body.center_of_mass)

    def _run(self, draw: Draw) -> Rollout:
        record = np.empty((MOST_STEPS, COLUMNS))
        work = rollout.workspace(self._surface, self._world, self._tool)
        steps, at_rest = rollout.roll_out(self._surface, self._world, self._tool, draw, work, record)
        if steps == MOST_STEPS:
            raise self._too_long()
        return Rollout(record[:steps].copy(), at_rest)

    def _too_long(self) -> InvalidInputError:
        message = (
            f"the tool trajectory is too long to predict: it takes over {MOST_STEPS:,} time steps, "
            f"of {1e3 * rollout.STEP_TRAVEL:g} mm each; its positions are in metres"
        )
        if force := float(norm(self.trajectory.forces).max()):
            deflection = force / self.task.manipulator.tool_stiffness
            message += f"; or its force is too large: {force:g} N drives the tool {deflection:.3g} m off its set points"
        return InvalidInputError(message)

    def _draw(self, index: int) -> Draw:
        draws, body, hand = self._draws, self.task.body, self.task.manipulator
        centres, orientations = self._starts
        mass, patch = float(draws.mass[index]), slice(draws.patch_stiffness.shape[1])
        inertia = body.inertia * mass / body.mass
        stiffness = contact_stiffness(body)
        point_stiffness = np.full(len(self._surface.points), stiffness / BEARING_POINTS)
        point_stiffness[patch] = stiffness * draws.patch_stiffness[index]
        point_friction = np.full(len(point_stiffness), draws.environment_friction[index])
        point_friction[patch] *= draws.patch_friction[index]
        # A surface that lies farther out than was guessed meets the ball as a larger ball would.
        surface_error = UNSEEN_SURFACE_ERROR if index and self.touches_unseen else SURFACE_ERROR
        radii, errors = self._tool.surface.radii, draws.ball_errors(index, len(hand.tool_balls))[self._nearest_balls]
        return Draw(
            tuple(centres[index]),
            tuple(orientations[index]),
            mass,
            (tuple(inertia[0]), tuple(inertia[1]), tuple(inertia[2])),
            tuple(draws.offsets[index]),
            tuple(draws.world_shifts[index]),
            point_stiffness,
            point_friction,
            np.maximum(radii + surface_error * errors, radii / 3),
            stiffness,
            float(draws.manipulator_friction[index]),
            float(draws.tool_stiffness[index]),
        )

    @cached_property
    def _nearest_balls(self) -> Indices:
        """Facets near the same one of the manipulator's balls meet the same error of the surface."""
        hand = self.task.manipulator
        return norm(hand.tool.facets[0].mean(axis=1)[:, None] - hand.tool_balls).argmin(axis=1)

    @cached_property
    def _starts(self) -> tuple[Array, Array]:
        """Each draw's centre of mass and orientation, moved along the support until it is clear of the tool."""
        body, hand, draws = self.task.body, self.task.manipulator, self._draws
        normal = self._resting.normal if self._resting else -unit(GRAVITY)
        across = perpendicular(normal)
        centres = self.start.apply(body.center_of_mass) + draws.start_shifts @ [across, np.cross(normal, across)]
        orientations = Rotation.from_rotvec(draws.start_turns[:, None] * normal) * self.start.rotation
        balls, radii = self.trajectory.pose(0).apply(hand.tool.skin.centres), hand.tool.skin.radii
        gaps = _surface_gaps(self.task, self.start.inverse().apply(balls))[0] - radii
        reach = (norm(draws.start_shifts) + self._faces.radius * np.abs(draws.start_turns)).max()
        near = gaps <= max(gaps.min(), 0) + reach
        balls, radii, matrices = balls[near], radii[near], orientations.as_matrix()
        for attempt in range(CLEARING_ROUNDS):
            local = (balls - centres[:, None]) @ matrices + body.center_of_mass
            gaps, outward = _surface_gaps(self.task, local.reshape(-1, 3))
            depths = np.maximum(radii - gaps.reshape(local.shape[:2]), 0)
            if attempt == 0 and depths[0].max() > DEEPEST_START:
                raise InvalidInputError(
                    f"the tool trajectory starts {1e3 * depths[0].max():.0f} mm inside the object; it must start clear"
                )
            if not depths.any():
                break
            deepest = np.arange(len(centres)), depths.argmax(axis=1)
            away = np.einsum("dij,dj->di", matrices, -outward.reshape(local.shape)[deepest])
            centres = centres + depths[deepest][:, None] * tangential(away, normal)
        return centres, orientations.as_quat()

    @cached_property
    def touches_unseen(self) -> bool:
        """Whether the nominal run first pushes on surface that no camera saw."""
        shape, run = self.task.body.shape, self.nominal
        if shape.seen is None or not run.ball_forces.any():
            return False
        step = int(np.flatnonzero(run.ball_forces)[0])
        positions, orientations = self.trajectory.sample(run.times[[step]])
        balls = positions + orientations[0].apply(self.task.manipulator.tool.skin.centres)
        local = run.orientations[step].inv().apply(balls - run.centres[step]) + self.task.body.center_of_mass
        return not shape.seen[KDTree(local).query(shape.points)[0].argmin()]

    @cached_property
    def _world(self) -> Surroundings:
        # The object stays near the tool while it is pushed, and may then fall its own length farther.
        visited = np.vstack([self.trajectory.positions, self.start.apply(self.task.body.center_of_mass)])
        reach = 2 * self._faces.radius + self._tool.extent
        return surroundings(self.task.environment, visited.min(axis=0) - reach, visited.max(axis=0) + reach)


@lru_cache(maxsize=4)  # many strokes are tried from one pose
def _situation(task: Task, start: Pose) -> tuple[Resting | None, ObjectSurface, Draws]:
    faces = resting_faces(task.body)
    resting = faces.resting(start, task.environment)
    patch = resting.patch if resting else faces.patch(faces.nearest_stable_up(start.axes[2]))
    flat = patch if faces.rolling_direction(patch) is None else None  # a round side keeps no patch as it rolls
    return resting, object_surface(task.body, flat), Draws.of(task, flat)


def _surface_gaps(task: Task, points: Array) -> tuple[Array, Array]:
    """The signed distance to the object, and the direction in which it grows."""
    shape = task.body.shape
    if shape.solid is not None:
        return shape.solid.probe(points)
    nearest, normals = shape.nearest(points)
    sign = np.where(np.sum((points - nearest) * normals, axis=1) < 0, -1.0, 1.0)
    return sign * norm(points - nearest), sign[:, None] * unit(points - nearest)


def _tool_motion(trajectory: ToolTrajectory, tool: Tool, stays: bool) -> ToolMotion:
    orientations = Rotation.from_quat(trajectory.orientations)
    turns = (orientations[1:] * orientations[:-1].inv()).as_rotvec()
    return ToolMotion(
        trajectory.times,
        np.ascontiguousarray(trajectory.positions),
        np.ascontiguousarray(trajectory.orientations),
        np.ascontiguousarray(turns / np.diff(trajectory.times)[:, None]),
        np.ascontiguousarray(trajectory.forces),
        tool_surface(tool),
        float((norm(tool.corners.centres) + tool.corners.radii).max()),
        stays,
    )
