"""Count the tasks that the first guess alone solves: with its forces, but with no inner solve to move its poses.

A task that passes says nothing of the optimiser. Only tasks with given manipulator contacts are counted.
"""

from pathlib import Path

import click

from stocs_ros.cli.bench import find_tasks
from stocs_ros.files.task_file import load_task
from stocs_ros.model.task import Task
from stocs_ros.planning.endpoints import free_endpoints
from stocs_ros.planning.guesses import InitialGuesses
from stocs_ros.planning.uneven_ground import rested, slides_on_uneven_ground
from stocs_ros.planning.validation.check import validate
from stocs_ros.stocs.algorithm import instantiate
from stocs_ros.stocs.end_effector import GivenContacts
from stocs_ros.stocs.index_set import IndexSet
from stocs_ros.stocs.problem import PreparedTask, Problem
from stocs_ros.stocs.settings import PlannerSettings

ORACLE_ROUNDS = 3  # each adds index points and aims the friction cones; the poses stay


def guess_passes(task: Task) -> bool:
    """Whether any of the planner's plain first guesses passes the final check."""
    prepared = PreparedTask(task)
    problem = Problem.nominal(
        prepared, PlannerSettings(), GivenContacts.fixed_to_object(task, task.manipulator.contacts)
    )
    guesses = InitialGuesses(prepared, free_endpoints(prepared)).plain()
    if slides_on_uneven_ground(prepared, guesses[0]):
        guesses.append(rested(problem, guesses[0]))
    for guess in guesses:
        points = IndexSet.join()
        for _ in range(ORACLE_ROUNDS):
            iterate = instantiate(problem, guess, points)
            if validate(iterate).passed or validate(iterate.realigned).passed:
                return True
            points = iterate.points
    return False


@click.command(help=__doc__)
@click.argument("folders", nargs=-1, required=True, type=click.Path(exists=True, path_type=Path))
def main(folders: list[Path]) -> None:
    for folder in folders:
        tasks = ((name, load_task(path)) for name, path in find_tasks([folder]).items())
        passes = {name: guess_passes(task) for name, task in tasks if task.manipulator.contacts}
        failed = ", ".join(name for name, passed in passes.items() if not passed)
        click.echo(f"{folder}: the first guess passes {sum(passes.values())} of {len(passes)}; not {failed or '-'}")


if __name__ == "__main__":
    main()
