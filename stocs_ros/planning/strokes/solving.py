"""From a sketch to a stroke: the prediction screens the sketch, STOCS solves it, and the prediction judges that."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from stocs_ros.geometry.arrays import Array, dot
from stocs_ros.geometry.trajectory import Trajectory
from stocs_ros.mechanics.prediction import Prediction
from stocs_ros.mechanics.uncertainty import DRAWS
from stocs_ros.model.goal import Region
from stocs_ros.model.step import Step
from stocs_ros.model.stroke import Stroke
from stocs_ros.model.task import Task
from stocs_ros.planning.attempt import Attempt, attempt
from stocs_ros.planning.contacts.surface import Surface
from stocs_ros.planning.steps import plan_steps
from stocs_ros.planning.strokes import judging
from stocs_ros.planning.strokes.attitudes import held_path
from stocs_ros.planning.strokes.carrier import Carrier
from stocs_ros.planning.strokes.kinds import kind_of
from stocs_ros.planning.strokes.sketch import RejectedError, Sketch
from stocs_ros.planning.strokes.tool_path import ToolPath
from stocs_ros.planning.validation.check import validate
from stocs_ros.stocs.algorithm import instantiate
from stocs_ros.stocs.end_effector import ToolContacts
from stocs_ros.stocs.foundation import Foundation
from stocs_ros.stocs.index_set import IndexSet
from stocs_ros.stocs.monitor import SolveMonitor
from stocs_ros.stocs.problem import PreparedTask, Problem
from stocs_ros.stocs.settings import PlannerSettings

END_TOLERANCE = (0.005, 0.06)  # m and rad by which STOCS may move the last step of its first guess
MOST_ROUNDS = 12  # of STOCS; a contact that suits the motion needs about half as many
MOST_CORNER_ANGLE = np.radians(24)  # between a ball's normal and the faces that meet where it touches


@dataclass(frozen=True, eq=False)
class Candidate:
    """A sketch, with the tool path made from it and the prediction of that path."""

    sketch: Sketch
    path: ToolPath
    prediction: Prediction


@dataclass(frozen=True, eq=False)
class Solution:
    """What STOCS found, as the steps of a plan and as the sketch that the tool is to follow."""

    steps: tuple[Step, ...]
    sketch: Sketch
    solver: str


@dataclass(frozen=True, eq=False)
class StrokeSolver:
    """What every proposer does with its sketches, for the object at `start`. Every refusal is a `RejectedError`."""

    task: Task
    surface: Surface
    start: Region
    carrier: Carrier
    settings: PlannerSettings
    monitor: SolveMonitor
    _hardest_first: list[int] = field(default_factory=lambda: list(range(1, DRAWS + 1)))

    def predicted(self, sketch: Sketch) -> Candidate:
        """The sketch, if the tool has room for it."""
        self.monitor.checkpoint()
        sketch, path = held_path(self.task, self.surface, sketch, self.carrier, self.settings.feed_forward)
        prediction = Prediction(self.task, self.start.pose, path.trajectory, judging.QUICK_DRAWS, sketch.holds)
        return Candidate(sketch, path, prediction)

    def screen(self, candidate: Candidate) -> None:
        """The tool must press on a face, and its carrier must seem able to take it along."""
        self.require_on_faces(candidate.sketch)
        self.carrier.screen(candidate.sketch, candidate.path)

    def require_on_faces(self, sketch: Sketch) -> None:
        touches = np.concatenate([sketch.centres + self.surface.radius * sketch.normals, sketch.normals], axis=2)
        touches = np.unique(touches[sketch.held].reshape(-1, 6), axis=0)
        if self.surface.crease_angles(touches[:, :3], touches[:, 3:]).max() > MOST_CORNER_ANGLE:
            raise RejectedError("the tool would press on a corner")

    def require_reliable(self, candidate: Candidate, thorough: bool = False) -> None:
        """Under the boldest few draws, or under all."""
        self.monitor.checkpoint()
        judging.require_following(candidate.prediction, candidate.sketch)
        judging.require_clear_end(candidate.prediction)
        if thorough:
            judging.require_few_strays(candidate.prediction, self.settings, self._hardest_first)
            candidate.prediction.draws = DRAWS
        judging.require_reliable(candidate.prediction, candidate.sketch, self.settings)

    def problem(self, guess: Trajectory, tool: ToolContacts, time_step: float, keeps_to_guess: bool = False) -> Problem:
        """STOCS's problem, from the start to about where `guess` ends."""
        task = replace(
            self.task,
            start=self.start,
            goal=Region(guess.pose(-1, self.task.body.center_of_mass), *END_TOLERANCE),
            steps=len(guess) - 1,
            time_step=time_step,
            bounds=replace(self.task.bounds, max_rotation=np.full(3, np.inf)),
        )
        rounds = min(MOST_ROUNDS, self.settings.max_outer_iterations)
        settings = self.settings.model_copy(update={"max_outer_iterations": rounds, "oracle": "tamvo"})
        return Problem.nominal(PreparedTask(task, guess if keeps_to_guess else None), settings, tool)

    def solve(self, candidate: Candidate, guess: Trajectory, foundation: Foundation | None = None) -> Solution:
        """Run STOCS from `guess`, which has the sketch's steps.

        With a `foundation` the guess is the work of a model of that foundation, so STOCS keeps near it, and presses
        as hard as the sketch does. Otherwise the motion and the forces are STOCS's own.
        """
        sketch, times = candidate.sketch, candidate.path.step_times
        held, normals = guess[sketch.held], sketch.normals[sketch.held]
        preloads = dot(sketch.forces[sketch.held], normals) * (foundation is not None)
        preloads[0] = 0.0
        tool = ToolContacts(sketch.centres[sketch.held] + self.surface.radius * normals, normals, preloads)
        problem = self.problem(held, tool, float(times[1] - times[0]), foundation is not None)
        solved = self._run_stocs(replace(problem, foundation=foundation), held)
        found, steps = solved.iterate.trajectory, plan_steps(solved.iterate)
        forces = np.array([step.manipulator_contacts.forces for step in steps]) @ found.matrices

        # Past the solution's last step, the tool goes on as the guess did.
        falling = guess[len(held) - 1 :]
        turn = (found.orientations[-1] * held.orientations[-1].inv()).as_rotvec()
        falling = falling.moved(found.centres[-1] - held.centres[-1], np.tile(turn, (len(falling), 1)))
        solution = replace(sketch, trajectory=found.then(falling), forces=at_every_step(forces, len(guess)))
        return Solution(steps, solution, solved.solver)

    def stroke(self, solution: Solution) -> Stroke:
        """The stroke, if the prediction with all its draws passes it."""
        final, centre = self.predicted(solution.sketch), self.task.body.center_of_mass
        self.require_reliable(final, thorough=True)
        let_go = solution.sketch.trajectory.centres[len(solution.steps) - 1 :, 2].max()
        fall = let_go - final.prediction.end.apply(centre)[2]
        if fall > self.task.max_fall + judging.ROCKING:
            raise RejectedError(f"the object would fall farther than max_fall allows: {1e3 * fall:.0f} mm")
        stroke = replace(final.prediction.stroke(), steps=solution.steps)
        return replace(stroke, kind=kind_of(stroke, self.task.body))

    def _run_stocs(self, problem: Problem, guess: Trajectory) -> Attempt:
        start = instantiate(problem, guess, IndexSet.join())
        if start.residual <= 1 and (verdict := validate(start)).passed:
            return Attempt(start, verdict, self.settings.solver)
        try:
            solved = attempt(start, self.settings.solver, self.monitor)
        finally:
            self.monitor.best = None  # it is no attempt at the whole task
        if not solved.verdict.passed:
            raise RejectedError(f"STOCS found no solution: {solved.verdict.message}")
        return solved


def at_every_step(forces: Array, count: int) -> Array:
    """The forces of the held steps, for all `count`. What starts the motion at step 0 is the force of step 1."""
    return forces[np.clip(np.arange(count), 1, len(forces) - 1)]
