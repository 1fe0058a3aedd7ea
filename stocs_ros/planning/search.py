"""The order in which things are tried: first guesses, solvers, finger patches and load cases."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain, islice

from stocs_ros.errors import Status, StocsError
from stocs_ros.geometry.trajectory import Trajectory
from stocs_ros.model.manipulator import ManipulatorContact
from stocs_ros.model.plan import Plan
from stocs_ros.model.task import MAX_TIME_STEP, Bounds
from stocs_ros.planning.contacts.force_feasibility import ForceFeasibility
from stocs_ros.planning.contacts.margins import extremes
from stocs_ros.planning.contacts.patch_ranking import ranked_patches, sensitivity
from stocs_ros.planning.endpoints import free_endpoints
from stocs_ros.planning.guesses import InitialGuesses
from stocs_ros.planning.uneven_ground import rested, slides_on_uneven_ground
from stocs_ros.planning.validation.check import validate
from stocs_ros.stocs.algorithm import MIN_PREFERENCE, instantiate, stocs
from stocs_ros.stocs.index_set import IndexSet
from stocs_ros.stocs.iterate import Iterate
from stocs_ros.stocs.monitor import SolveMonitor
from stocs_ros.stocs.problem import LoadCase, PreparedTask, Problem
from stocs_ros.stocs.settings import PlannerSettings, SolverName
from stocs_ros.stocs.solvers import inner_solver

VARIED_GUESSES = 16  # are drawn, and the most promising tried
VARIED_ATTEMPTS = 5
NEAR_MISS = 8.0  # times the check's tolerances
FINE_SIDES = 12
PATCHES_TRIED = 8
PATCHES_COMPARED = 3
COARSE_STEPS = 10
SNOPT_ROUNDS = 12
RESUMED_ROUNDS = 5
LOAD_CASES = 4
RANGE_ATTEMPTS = 4

Contacts = tuple[ManipulatorContact, ...]


@dataclass(frozen=True, eq=False)
class Solution:
    """An iterate that passed the final check."""

    iterate: Iterate
    solver: SolverName

    @property
    def judged(self) -> Iterate:
        """What margins are measured on. A coarse cone that is askew would promise friction that is not there."""
        return self.iterate if self.iterate.problem.sides >= FINE_SIDES else self.iterate.realigned

    @cached_property
    def feasibility(self) -> ForceFeasibility:
        return ForceFeasibility(self.judged)


class Search:
    """Looks for a solution. `nominal` is one that holds at the nominal values but not over the task's ranges."""

    def __init__(self, prepared: PreparedTask, settings: PlannerSettings, monitor: SolveMonitor) -> None:
        self._prepared, self._settings, self._monitor = prepared, settings, monitor
        self._ends = free_endpoints(prepared)
        self._guesses = InitialGuesses(prepared, self._ends)
        self.nominal: Solution | None = None

    def run(self, warm_start: Plan | None) -> Solution | None:
        given = self._prepared.task.manipulator.contacts
        solutions = self._with_contacts(given) if given else self._with_chosen_contacts()
        if warm_start is not None and warm_start.success:
            solutions = chain(self._resumed(warm_start), solutions)
        for solution in islice(solutions, RANGE_ATTEMPTS):
            if robust := self._over_ranges(solution):
                return robust
            self.nominal = self.nominal or solution
        return None

    def _resumed(self, earlier: Plan) -> Iterator[Solution]:
        """A few iterations from what remains of an earlier plan, with its contacts unless the task gives some."""
        task = self._prepared.task
        poses = Trajectory.from_poses([step.pose for step in earlier.steps], task.body.center_of_mass)
        contacts = task.manipulator.contacts or earlier.steps[0].contacts_in_object_frame()
        start = self._start(contacts, self._guesses.resumed(poses))
        return self._attempt(start, self._settings.solver, retry_with_finer_cones=False, rounds=RESUMED_ROUNDS)

    def _with_contacts(self, contacts: Contacts) -> Iterator[Solution]:
        """The plain guesses, then varied ones. Failed attempts hand over to the quick solver."""
        solver, recover = self._settings.solver, self._settings.recover
        starts = self._coarse_start(contacts) + self._best_first(contacts, self._plain_guesses)
        for start in sorted(starts, key=lambda start: start.violation)[: None if recover else 1]:
            yield from self._attempt(start, solver)
            solver = "sqp"
        if recover:
            varied = list(islice(self._guesses.varied(), VARIED_GUESSES))
            for number, start in enumerate(self._best_first(contacts, varied)[:VARIED_ATTEMPTS]):
                yield from self._attempt(start, "snopt" if number == VARIED_ATTEMPTS // 2 else "sqp")

    def _with_chosen_contacts(self) -> Iterator[Solution]:
        """Screen many patches, solve the best few, and prefer the largest margin."""
        self._monitor.stage("choosing contacts")
        screened = [
            (score, patch, guess)
            for guess in self._plain_guesses
            for score, patch in ranked_patches(self._start((), guess), self._monitor)
        ]
        if not screened:
            raise StocsError(
                Status.NO_PLAN_FOUND,
                f"a fingertip of radius {1e3 * self._prepared.task.manipulator.radius:g} mm has no place on the "
                "object that is allowed and stays clear of the environment; widen the touch regions or approaches",
            )
        screened.sort(key=lambda entry: entry[0])
        waiting: list[tuple[float, Solution]] = []
        for score, patch, guess in screened[:PATCHES_TRIED]:
            # The screening foretells a patch's sensitivity, so a solution about as good as the next one's will do.
            while waiting and (len(waiting) >= PATCHES_COMPARED or waiting[0][0] <= 1.2 * score):
                yield waiting.pop(0)[1]
            for solution in self._attempt(
                self._start(patch.contacts, guess), self._settings.solver, retry_with_finer_cones=False
            ):
                waiting.append((sensitivity(solution.judged, solution.feasibility, patch), solution))
                waiting.sort(key=lambda entry: entry[0])
        yield from (solution for _, solution in waiting)
        if self._settings.recover:
            yield from self._with_contacts(screened[0][1].contacts)

    def _attempt(
        self, start: Iterate, solver: SolverName, retry_with_finer_cones: bool = True, rounds: int | None = None
    ) -> Iterator[Solution]:
        """Run STOCS, and yield its solution if it finds one.

        Where SNOPT is slow to converge, sequential QPs carry on. A near miss gets a second go, with finer cones.
        """
        monitor, hands_over = self._monitor, self._settings.recover and solver == "snopt" and not rounds
        monitor.attempts += 1
        iterate, verdict = stocs(start, inner_solver(solver), validate, monitor, SNOPT_ROUNDS if hands_over else rounds)
        if hands_over and not verdict.passed:
            solver = "sqp"
            iterate, verdict = stocs(iterate, inner_solver(solver), validate, monitor)
        if retry_with_finer_cones and self._settings.recover and not verdict.passed and verdict.worst_ratio < NEAR_MISS:
            finer = replace(iterate.problem, sides=max(self._settings.cone_sides, FINE_SIDES))
            iterate = instantiate(finer, iterate.trajectory, iterate.realigned.points)
            iterate, verdict = stocs(iterate, inner_solver(solver), validate, monitor)
        if verdict.passed:
            yield Solution(iterate, solver)

    def _over_ranges(self, solution: Solution) -> Solution | None:
        """The exchange method once more: add the extreme that holds least as a load case, and solve again."""
        if not (corners := extremes(self._prepared.task)):
            return solution
        for cases in range(LOAD_CASES + 1):
            self._monitor.checkpoint()
            shortfalls = {corner: solution.feasibility.shortfall(corner) for corner in corners}
            if solution.judged.residual <= 1 and max(shortfalls.values()) <= solution.feasibility.tolerance:
                return solution
            if cases == LOAD_CASES:
                break
            worst, iterate = max(shortfalls, key=shortfalls.__getitem__), solution.judged
            problem = replace(
                iterate.problem,
                cases=tuple(
                    dict.fromkeys([*iterate.problem.cases, LoadCase(worst.environment_friction, worst.offset)])
                ),
                sides=max(iterate.problem.sides, FINE_SIDES),
                finger_friction=worst.manipulator_friction,
                max_force=self._prepared.task.manipulator.max_force / self._prepared.weight / worst.mass_ratio,
            )
            start = instantiate(problem, iterate.trajectory, iterate.points)
            iterate, verdict = stocs(start, inner_solver(solution.solver), validate, self._monitor)
            solution = replace(solution, iterate=iterate)
            if not verdict.passed or iterate.residual > 1:
                break
        return None

    @cached_property
    def _plain_guesses(self) -> list[Trajectory]:
        guesses = self._guesses.plain()
        if slides_on_uneven_ground(self._prepared, guesses[0]):
            guesses.append(rested(Problem.nominal(self._prepared, self._settings, ()), guesses[0]))
        return guesses

    def _coarse_start(self, contacts: Contacts) -> list[Iterate]:
        """For a long horizon, the solution of a short one: the way is found where iterations are cheap."""
        task = self._prepared.task
        if task.steps < 2.5 * COARSE_STEPS or not self._settings.recover:
            return []
        time_step = min(task.time_step * (task.steps / COARSE_STEPS) ** 0.5, MAX_TIME_STEP)  # the same M v / dt
        prepared = PreparedTask(replace(task, steps=COARSE_STEPS, time_step=time_step, bounds=Bounds()))
        problem = Problem.nominal(prepared, self._settings, contacts)
        guesses = InitialGuesses(prepared, self._ends).plain()
        start = min((instantiate(problem, guess, IndexSet.join()) for guess in guesses), key=lambda each: each.merit)
        try:
            iterate, _ = stocs(start, inner_solver("sqp"), validate, self._monitor)
        finally:
            self._monitor.best = None  # it has the wrong number of steps to be shown as this task's best
        # The preferences have had their say.
        fine = replace(Problem.nominal(self._prepared, self._settings, contacts), preference=MIN_PREFERENCE)
        return [instantiate(fine, self._guesses.resumed(iterate.trajectory), IndexSet.join())]

    def _best_first(self, contacts: Contacts, guesses: list[Trajectory]) -> list[Iterate]:
        return sorted((self._start(contacts, guess) for guess in guesses), key=lambda start: start.merit)

    def _start(self, contacts: Contacts, guess: Trajectory) -> Iterate:
        self._monitor.checkpoint()
        return instantiate(Problem.nominal(self._prepared, self._settings, contacts), guess, IndexSet.join())
