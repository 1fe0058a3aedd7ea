"""Planning one motion with given contacts or a chosen patch: the order in which first guesses are tried."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property, partial
from itertools import chain, islice

from stocs_ros.errors import Status, StocsError
from stocs_ros.geometry.trajectory import Trajectory
from stocs_ros.model.manipulator import ManipulatorContact
from stocs_ros.model.plan import Plan
from stocs_ros.model.task import MAX_TIME_STEP, Bounds
from stocs_ros.planning.attempt import Attempt, attempt, run_stocs
from stocs_ros.planning.contacts.patches import Patch
from stocs_ros.planning.contacts.ranges import holding_over_ranges
from stocs_ros.planning.contacts.ranking import ranked_patches
from stocs_ros.planning.contacts.surface import Surface
from stocs_ros.planning.endpoints import free_endpoints
from stocs_ros.planning.guesses import InitialGuesses
from stocs_ros.planning.steps import plan_steps
from stocs_ros.planning.uneven_ground import rested, slides_on_uneven_ground
from stocs_ros.stocs.algorithm import MIN_PREFERENCE, instantiate
from stocs_ros.stocs.end_effector import ChosenPatch, EndEffector, GivenContacts
from stocs_ros.stocs.index_set import IndexSet
from stocs_ros.stocs.iterate import Iterate
from stocs_ros.stocs.monitor import SolveMonitor
from stocs_ros.stocs.problem import PreparedTask, Problem
from stocs_ros.stocs.settings import PlannerSettings

# These counts bound the time that a hopeless task takes.
VARIED_GUESSES, VARIED_ATTEMPTS = 16, 5  # drawn, and of those the most promising tried
PATCHES_TRIED, PATCHES_COMPARED = 8, 4
RANGE_ATTEMPTS = 4
RESUMED_ROUNDS = 5  # an earlier plan that still serves converges in one or two
FOLLOWS = 0.5  # of `Search.straying`; a patch that does this well needs no rival
COARSE_STEPS = 10
LONG_HORIZON = 25  # steps, from which solving a coarse problem first saves time


class Search:
    """Looks for a motion that passes the final check.

    After a search that fails, `nominal` may hold one that passes at the nominal values but not over the task's ranges.
    `predicted` holds the `straying` of each attempt that has been judged so.
    """

    def __init__(self, prepared: PreparedTask, settings: PlannerSettings, monitor: SolveMonitor) -> None:
        self._prepared, self._task, self._settings, self._monitor = prepared, prepared.task, settings, monitor
        self._ends = free_endpoints(prepared)
        self._guesses = InitialGuesses(prepared, self._ends)
        self.nominal: Attempt | None = None
        self.predicted: dict[Attempt, float] = {}

    def run(self, warm_start: Plan | None) -> Attempt | None:
        given = self._task.manipulator.contacts
        attempts = self._with_contacts(self._end_effector(given)) if given else self._with_chosen_patches()
        if warm_start is not None and warm_start.success and warm_start.steps:
            attempts = chain([self._resumed(warm_start)], attempts)
        bent: list[Attempt] = []
        for solved in islice((each for each in attempts if each.verdict.passed), RANGE_ATTEMPTS):
            self.nominal = self.nominal or solved
            if robust := holding_over_ranges(solved, self._monitor):
                # A motion that is bent until every extreme holds on paper may be one that the object does not follow.
                if robust is solved or self.straying(robust) <= max(self.straying(solved), FOLLOWS):
                    return robust
                bent.append(robust)
        return min(bent, key=self.straying, default=None)

    def straying(self, solved: Attempt) -> float:
        """`following.straying`, for a chosen patch. Given contacts and planar tasks are not predicted, and get zero."""
        if self._task.manipulator.contacts or self._task.planar:
            return 0.0
        if solved not in self.predicted:
            self.predicted[solved] = self._predict(solved.iterate)
        return self.predicted[solved]

    def _predict(self, iterate: Iterate, nominal_only: bool = False) -> float:
        from stocs_ros.planning.contacts import following  # given contacts need no Numba

        near = self._prepared.solids_near(iterate.trajectory.centres, self._prepared.radius)
        task = replace(self._task, environment=tuple(self._task.environment[index] for index in near))
        return following.straying(task, plan_steps(iterate), self._monitor, nominal_only)

    def _resumed(self, earlier: Plan) -> Attempt:
        """A few iterations from what remains of an earlier plan, with its contacts unless the task gives some."""
        poses = Trajectory.from_poses([step.pose for step in earlier.steps], self._task.body.center_of_mass)
        contacts = self._task.manipulator.contacts or earlier.steps[0].contacts_in_object_frame()
        start = self._start(self._end_effector(contacts), self._guesses.resumed(poses))
        self._monitor.attempts += 1
        return run_stocs(start, self._settings.solver, self._monitor, RESUMED_ROUNDS)

    def _with_contacts(self, end_effector: EndEffector) -> Iterator[Attempt]:
        """The plain guesses, then varied ones. After the first, most attempts use the quicker solver."""
        chosen_solver, monitor = self._settings.solver, self._monitor
        starts = self._coarse_start(end_effector) + self._best_first(end_effector, self._plain_guesses)
        first, *others = sorted(starts, key=lambda start: start.violation)
        yield attempt(first, chosen_solver, monitor)
        if not self._settings.recover:
            return
        for start in others:
            yield attempt(start, "sqp", monitor)
        varied = list(islice(self._guesses.varied(), VARIED_GUESSES))
        for number, start in enumerate(self._best_first(end_effector, varied)[:VARIED_ATTEMPTS]):
            yield attempt(start, chosen_solver if number == VARIED_ATTEMPTS // 2 else "sqp", monitor)

    def _with_chosen_patches(self) -> Iterator[Attempt]:
        """Solve for the patches that screen best, and offer first the one that the object is predicted to follow."""
        screened = self._screened_patches()
        solve = partial(attempt, solver=self._settings.solver, monitor=self._monitor, retry_with_finer_cones=False)
        waiting: list[Attempt] = []
        passed_over: list[Iterate] = []
        for _, patch, guess in screened[:PATCHES_TRIED]:
            start = self._start(self._end_effector(patch.contacts), guess)
            # Predicting a first guess costs far less than solving it, and mostly shows whether it is a rival.
            if waiting and self._predict(start, nominal_only=True) >= self.straying(waiting[0]):
                passed_over.append(start)
            else:
                solved = solve(start)
                waiting = sorted([*waiting, solved], key=self.straying) if solved.verdict.passed else waiting
            if waiting and (
                self.straying(waiting[0]) <= FOLLOWS or len(waiting) + len(passed_over) >= PATCHES_COMPARED
            ):
                yield waiting.pop(0)
        yield from waiting
        yield from map(solve, passed_over)
        if self._settings.recover:
            _, best_patch, _ = screened[0]
            yield from self._with_contacts(self._end_effector(best_patch.contacts))

    def _screened_patches(self) -> list[tuple[float, Patch, Trajectory]]:
        """Patches for each plain guess, in order of their estimated sensitivity."""
        self._monitor.stage("choosing contacts")
        surface = Surface(self._task)
        screened = [
            (estimate, patch, guess)
            for guess in self._plain_guesses
            for estimate, patch in ranked_patches(self._start(self._end_effector(()), guess), surface, self._monitor)
        ]
        if not screened:
            raise StocsError(
                Status.NO_PLAN_FOUND,
                f"a fingertip of radius {1e3 * self._task.manipulator.radius:g} mm has no place on the "
                "object that is allowed and stays clear of the environment; widen the touch regions or approaches",
            )
        return sorted(screened, key=lambda entry: entry[0])

    @cached_property
    def _plain_guesses(self) -> list[Trajectory]:
        guesses = self._guesses.plain()
        if slides_on_uneven_ground(self._prepared, guesses[0]):
            guesses.append(rested(self._problem(self._end_effector(())), guesses[0]))
        return guesses

    def _coarse_start(self, end_effector: EndEffector) -> list[Iterate]:
        """For a long horizon, the solution of a short one: the way is found where iterations are cheap."""
        task = self._task
        if task.steps < LONG_HORIZON or not self._settings.recover:
            return []
        time_step = min(task.time_step * (task.steps / COARSE_STEPS) ** 0.5, MAX_TIME_STEP)  # the same M v / dt
        prepared = PreparedTask(replace(task, steps=COARSE_STEPS, time_step=time_step, bounds=Bounds()))
        coarse = Problem.nominal(prepared, self._settings, end_effector)
        starts = [instantiate(coarse, guess, IndexSet.join()) for guess in InitialGuesses(prepared, self._ends).plain()]
        try:
            solved = run_stocs(min(starts, key=lambda start: start.merit), "sqp", self._monitor)
        finally:
            self._monitor.best = None  # it has the wrong number of steps to be shown as this task's best
        # The coarse solve has already smoothed the motion, so the fine one attends to the constraints alone.
        fine = replace(self._problem(end_effector), preference=MIN_PREFERENCE)
        return [instantiate(fine, self._guesses.resumed(solved.iterate.trajectory), IndexSet.join())]

    def _end_effector(self, contacts: Sequence[ManipulatorContact]) -> EndEffector:
        kind = GivenContacts if self._task.manipulator.contacts else ChosenPatch
        return kind.fixed_to_object(self._task, contacts)

    def _problem(self, end_effector: EndEffector) -> Problem:
        return Problem.nominal(self._prepared, self._settings, end_effector)

    def _best_first(self, end_effector: EndEffector, guesses: list[Trajectory]) -> list[Iterate]:
        return sorted((self._start(end_effector, guess) for guess in guesses), key=lambda start: start.merit)

    def _start(self, end_effector: EndEffector, guess: Trajectory) -> Iterate:
        self._monitor.checkpoint()
        return instantiate(self._problem(end_effector), guess, IndexSet.join())
