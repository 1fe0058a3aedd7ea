"""What the subcommands share: options, progress, Ctrl-C, the summary and the exit status."""

from __future__ import annotations

import signal
import sys
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any, NoReturn

import click

from stocs_ros import errors
from stocs_ros.errors import InvalidInputError, Status, StocsError

if TYPE_CHECKING:
    from stocs_ros.model.plan import CancelCheck, Plan, Progress
    from stocs_ros.perception.settings import PerceptionSettings
    from stocs_ros.stocs.settings import PlannerSettings

NO_PLAN, BAD_INPUT, INTERRUPTED = 1, 2, 130
PATH = click.Path(path_type=Path)


class _OutputFile(click.Path):
    """A `Path` drops a final slash, and would make a file of what was meant as a folder."""

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        if str(value).endswith(("/", "/.")):
            self.fail(f"{value} is a folder; give the name of a file in it", param, ctx)
        return super().convert(value, param, ctx)


OUTPUT_FILE = _OutputFile(path_type=Path)

set_option = click.option(
    "--set", "assignments", multiple=True, metavar="NAME=VALUE", help="Change a planner or perception setting."
)


def settings_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Add `solver`, `time_limit` and `assignments`, the arguments of `read_settings`."""
    command = set_option(command)
    command = click.option("--time-limit", type=float, metavar="SECONDS", help="Give up planning after this.")(command)
    return click.option("--solver", metavar="NAME", help="The inner solver: snopt (the default) or sqp.")(command)


def read_settings(
    solver: str | None = None, time_limit: float | None = None, assignments: Sequence[str] = ()
) -> tuple[PlannerSettings, PerceptionSettings]:
    """The defaults, changed by the options. Raises `InvalidInputError`."""
    from stocs_ros.perception.settings import PerceptionSettings
    from stocs_ros.settings import unknown_setting
    from stocs_ros.stocs.settings import PlannerSettings

    known = [*PlannerSettings.model_fields, *PerceptionSettings.model_fields]
    values: dict[str, Any] = {}
    for assignment in assignments:
        name, equals, value = (part.strip() for part in assignment.partition("="))
        if not equals:
            raise InvalidInputError(f"--set takes NAME=VALUE, not {assignment!r}")
        if name not in known:
            raise unknown_setting(name, known)
        values[name] = value
    values |= {name: value for name, value in {"solver": solver, "time_limit": time_limit}.items() if value is not None}
    planner = {name: values.pop(name) for name in PlannerSettings.model_fields if name in values}
    return PlannerSettings(**planner), PerceptionSettings(**values)


def check_output(output: Path | None, *inputs: Path) -> None:
    """Refuse, before any work, an output that cannot be written or that is one of the inputs."""
    from stocs_ros.files.atomic import check_writable

    if output is not None:
        check_writable(output)
        if output.is_file() and any(path.is_file() and output.samefile(path) for path in inputs):
            raise InvalidInputError(f"the output would overwrite the input {output}")


@contextmanager
def status_line(text: str) -> Iterator[Callable[[str], None]]:
    """A spinner with a line of text on a terminal, and nothing elsewhere. Yields the way to change the text."""
    if not sys.stderr.isatty():
        yield lambda text: None
        return
    from rich.console import Console
    from rich.text import Text

    with Console(stderr=True).status(Text(text)) as status:
        yield lambda text: status.update(Text(text))


def describe_progress(progress: Progress) -> str:
    if not progress.iteration:
        return progress.stage
    return (
        f"{progress.stage}: iteration {progress.iteration}, {progress.index_points:.1f} index points, "
        f"penetration {1e3 * progress.penetration:.2f} mm, imbalance {progress.balance:.1%}"
    )


@contextmanager
def cancel_on_interrupt() -> Iterator[CancelCheck]:
    """Turn Ctrl-C or SIGTERM into a cancel check. A second signal ends the process.

    No exception may pass through SNOPT, and a client that simply died would leave its goal running.
    """
    interrupted, numbers = threading.Event(), (signal.SIGINT, signal.SIGTERM)

    def note(*_: Any) -> None:
        interrupted.set()
        for number in numbers:
            signal.signal(number, signal.SIG_DFL)

    before = {number: signal.signal(number, note) for number in numbers}
    try:
        yield interrupted.is_set
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


def exit_status(status: Status) -> int:
    if status in errors.BAD_INPUT:
        return BAD_INPUT
    return {Status.SUCCESS: 0, Status.CANCELLED: INTERRUPTED}.get(status, NO_PLAN)


def conclude(plan: Plan, lines: Mapping[str, object]) -> NoReturn:
    """Print how the work ended and the labelled lines that have a value, and exit with its status."""
    from stocs_ros.report.facts import headline

    click.echo("\n".join([headline(plan), *(f"  {name:<13}{text}" for name, text in lines.items() if text)]))
    sys.exit(exit_status(plan.status))


def finish(plan: Plan, output: Path | None) -> NoReturn:
    """Write the plan and conclude with its summary. Bad input writes nothing."""
    from stocs_ros.files.plan_file import save_plan
    from stocs_ros.report.facts import facts

    if exit_status(plan.status) == BAD_INPUT:
        raise StocsError(plan.status, plan.message)
    if output is not None:
        save_plan(plan, output)
    conclude(plan, dict(facts(plan)) | {"Plan file": output})
