"""From sketches to a stroke: the prediction picks a sketch, STOCS solves it, and the prediction judges the result."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial.transform import Rotation

from stocs_ros.geometry.arrays import Array, dot, interpolate
from stocs_ros.geometry.trajectory import Trajectory
from stocs_ros.mechanics.prediction import Prediction
from stocs_ros.mechanics.resting import Resting
from stocs_ros.mechanics.uncertainty import DRAWS
from stocs_ros.model.stroke import Stroke
from stocs_ros.model.task import GRAVITY, Region, Task
from stocs_ros.planning.attempt import Attempt, attempt
from stocs_ros.planning.steps import plan_steps
from stocs_ros.planning.strokes import judging
from stocs_ros.planning.strokes.carrier import Carrier
from stocs_ros.planning.strokes.coarse.placements import Surface
from stocs_ros.planning.strokes.sketch import RejectedError, Sketch
from stocs_ros.planning.strokes.tool_path import ToolPath, tool_path
from stocs_ros.stocs.algorithm import instantiate
from stocs_ros.stocs.end_effector import ToolContacts
from stocs_ros.stocs.foundation import Foundation
from stocs_ros.stocs.index_set import IndexSet
from stocs_ros.stocs.monitor import SolveMonitor
from stocs_ros.stocs.problem import PreparedTask, Problem
from stocs_ros.stocs.settings import PlannerSettings

END_TOLERANCE = (0.005, 0.06)  # m and rad by which STOCS may move a sketch's last step
MOST_ROUNDS = 10  # of STOCS; a sketch that is right needs one to three
TIPPING_PRELOAD = 0.85  # of the coarse model's force, which takes a scanned edge for a straight one


@dataclass(frozen=True, eq=False)
class Candidate:
    """A sketch, with the tool path made from it and the prediction of that path."""

    sketch: Sketch
    path: ToolPath
    prediction: Prediction


class StrokeSolver:
    """Makes the strokes that start from one resting pose. Every refusal is a `RejectedError`."""

    def __init__(
        self,
        task: Task,
        surface: Surface,
        start: Region,
        resting: Resting,
        carrier: Carrier,
        settings: PlannerSettings,
        monitor: SolveMonitor,
    ) -> None:
        self._task, self._surface, self._start, self._resting = task, surface, start, resting
        self._carrier, self._settings, self._monitor = carrier, settings, monitor

    def candidate(
        self, sketch: Sketch, intended: Trajectory, screened: bool = False, draws: int = judging.QUICK_DRAWS
    ) -> Candidate:
        """The sketch, if the tool has room for it and the nominal prediction ends near the end of `intended`."""
        self._monitor.checkpoint()
        path = tool_path(self._task, self._surface, sketch, self._settings.feed_forward)
        if self._surface.is_on_corner(*sketch.loaded_balls):
            raise RejectedError("the tool would press on a corner")
        if not screened:
            self._carrier.screen(sketch, path)
        prediction = Prediction(self._task, self._start.pose, path.trajectory, self._resting, draws)
        judging.require_following(prediction, sketch, intended)
        return Candidate(sketch, path, prediction)

    def require_reliable(self, candidate: Candidate) -> None:
        self._monitor.checkpoint()
        judging.require_reliable(candidate.prediction, candidate.sketch, self._settings)
        judging.require_clear_end(candidate.prediction)

    def solve(self, candidate: Candidate, intended: Trajectory) -> tuple[Stroke, str]:
        """The stroke that STOCS makes of a candidate, and the solver that finished it."""
        sketch = candidate.sketch
        guess = sketch.trajectory if sketch.tips else self._as_predicted(candidate)
        held = len(guess) - sketch.follow_through
        time_step = float(candidate.path.step_times[1] - candidate.path.step_times[0])
        solved = self._run_stocs(sketch, Trajectory(guess.centres[:held], guess.orientations[:held]), time_step)
        steps = plan_steps(solved.iterate)

        # The tool follows the solution. Past its last step it goes on as the sketch did.
        found = solved.iterate.trajectory
        shift = found.centres[-1] - guess.centres[held - 1]
        turn = found.orientations[-1] * guess.orientations[held - 1].inv()
        centres, orientations = guess.centres + shift, (turn * guess.orientations).as_quat()
        forces = sketch.forces.copy()
        centres[:held], orientations[:held] = found.centres, found.orientations.as_quat()
        forces[:held] = np.array([step.manipulator_contacts.forces for step in steps]) @ found.matrices
        # Step 0 is at rest, where any small force holds. What starts the motion is the next step's.
        forces[0] = forces[1]
        forces *= sketch.is_loaded[:, None, None]
        solution = replace(sketch, trajectory=Trajectory(centres, Rotation.from_quat(orientations)), forces=forces)

        final = self.candidate(solution, intended, screened=True, draws=DRAWS)
        self.require_reliable(final)
        fall = found.centres[-1, 2] - final.prediction.end.apply(self._task.body.center_of_mass)[2]
        if fall > self._task.max_fall + judging.ROCKING:
            raise RejectedError(f"the object would fall {1e3 * fall:.0f} mm, more than max_fall allows")
        return replace(final.prediction.stroke(), steps=steps, kind=sketch.kind), solved.solver

    def _as_predicted(self, candidate: Candidate) -> Trajectory:
        """The nominal run at the sketch's steps, laid flat. Unlike the sketch, it knows of overhangs and slopes."""
        run, sketched, normal = candidate.prediction.nominal, candidate.sketch.trajectory, self._resting.normal
        times = candidate.path.step_times
        centres = interpolate(times, run.times, run.centres)
        along = interpolate(times, run.times, run.orientations.apply(self._resting.patch.axes[0]))
        expected = sketched.matrices @ self._resting.patch.axes[0]
        turns = np.arctan2(np.cross(expected, along) @ normal, dot(expected, along))
        shifts = centres - sketched.centres
        shifts -= np.outer(shifts @ normal, normal)
        shifts[0], turns[0] = 0.0, 0.0
        return sketched.moved(shifts, np.outer(turns, normal))

    def _run_stocs(self, sketch: Sketch, guess: Trajectory, time_step: float) -> Attempt:
        body, held = self._task.body, slice(len(guess))
        task = replace(
            self._task,
            start=self._start,
            goal=Region(guess.pose(-1, body.center_of_mass), *END_TOLERANCE),
            steps=len(guess) - 1,
            time_step=time_step,
            bounds=replace(self._task.bounds, max_rotation=np.full(3, np.inf)),
        )
        normals = sketch.normals[held]
        preloads = dot(sketch.forces[held], normals) * (TIPPING_PRELOAD if sketch.tips else 1.0)
        preloads[0] = 0.0
        tool = ToolContacts(sketch.centres[held] + task.manipulator.radius * normals, normals, preloads)
        settings = self._settings.model_copy(
            update={"max_outer_iterations": min(MOST_ROUNDS, self._settings.max_outer_iterations), "oracle": "tamvo"}
        )
        problem = Problem.nominal(PreparedTask(task, guess), settings, tool)
        foundation = Foundation.along(task, self._resting, guess)
        foundation = foundation.with_lift_off(self._pressure_centres(sketch, guess))
        start = instantiate(replace(problem, foundation=foundation), guess, IndexSet.join())
        try:
            solved = attempt(start, settings.solver, self._monitor)
        finally:
            self._monitor.best = None  # it is no attempt at the whole task
        if not solved.verdict.passed:
            raise RejectedError(f"STOCS found no solution for the {sketch.kind}: {solved.verdict.message}")
        return solved

    def _pressure_centres(self, sketch: Sketch, guess: Trajectory) -> Array:
        """Where the support must bear (S, 2), under gravity and the sketch's forces. At step 0 there are none."""
        patch, held = self._resting.patch, slice(len(guess))
        forces = sketch.forces[held] * (np.arange(len(guess)) > 0)[:, None, None]
        arms = sketch.centres[held] + self._task.manipulator.radius * sketch.normals[held] + patch.height * patch.up
        weight = self._task.body.mass * GRAVITY @ guess.matrices
        moments = np.cross(arms, forces).sum(axis=1) + np.cross(patch.height * patch.up, weight)
        loads = -(forces.sum(axis=1) + weight) @ patch.up
        return np.cross(moments, patch.up) @ patch.axes[:2].T / loads[:, None]
