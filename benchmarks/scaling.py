"""Time tasks with more and more object points, and more and more steps. Writes a table and a plot.

python -m benchmarks.scaling TASK... [-o build/scaling]

Each task needs a mesh or box object. Every run is a process of its own.
"""

import tempfile
from dataclasses import replace
from io import BytesIO
from pathlib import Path

import click
from matplotlib.figure import Figure

from stocs_ros.cli.bench import Measurement, measure_all
from stocs_ros.files.atomic import write_atomically
from stocs_ros.files.task_file import read_request, write_request
from stocs_ros.geometry.shape import Shape
from stocs_ros.model.request import Request
from stocs_ros.report.table import markdown_table

SIZES = {"points": (10_000, 100_000, 1_000_000), "steps": (10, 30, 100)}


def resized(request: Request, quantity: str, size: int) -> Request:
    if quantity == "steps":
        return replace(request, steps=size)
    if request.shape is None or request.shape.mesh is None:
        raise click.UsageError("each task needs a mesh or box object")
    return replace(request, shape=Shape.from_mesh(request.shape.mesh, size))


def measured(request: Request, quantity: str, solver: str) -> list[Measurement]:
    with tempfile.TemporaryDirectory() as folder:
        files = {f"{size} {quantity}": Path(folder, f"{size}.yaml") for size in SIZES[quantity]}
        for size, file in zip(SIZES[quantity], files.values(), strict=True):
            write_request(resized(request, quantity, size), file)
        return measure_all(files, [f"solver={solver}", "time_limit=120"])


@click.command(help=__doc__)
@click.argument("tasks", nargs=-1, required=True, type=click.Path(exists=True, dir_okay=False, path_type=Path))
@click.option("--solver", type=click.Choice(["sqp", "snopt"]), default="sqp", show_default=True)
@click.option("-o", "--output", type=click.Path(path_type=Path), default="build/scaling", show_default=True)
def main(tasks: tuple[Path, ...], solver: str, output: Path) -> None:
    figure, tables = Figure(figsize=(9, 3.4), layout="constrained"), []
    for axes, (quantity, sizes) in zip(figure.subplots(1, 2), SIZES.items(), strict=True):
        rows = []
        for task in tasks:
            runs = measured(read_request(task), quantity, solver)
            times = [run.stats.solve_time for run in runs]
            axes.loglog(sizes, times, "o-", label=task.stem)
            cells = [f"{run.stats.solve_time:.2f}" if run.success else str(run.status) for run in runs]
            columns = {f"{size:,} {quantity} (s)": cell for size, cell in zip(sizes, cells, strict=True)}
            rows.append({"Task": task.stem, **columns, "Ratio": f"{times[-1] / times[0]:.1f}"})
        axes.set(xlabel=quantity, ylabel=f"solve time with {solver} (s)")
        axes.set_xticks(sizes, [f"{size:,}" for size in sizes])
        axes.tick_params(axis="x", which="minor", bottom=False, labelbottom=False)
        axes.grid(alpha=0.3, which="both", axis="y")
        tables.append(markdown_table(rows))
    figure.legend(*axes.get_legend_handles_labels(), loc="outside right center", frameon=False)
    picture = BytesIO()
    figure.savefig(picture, format="png", dpi=110)
    write_atomically(output / "scaling.png", picture.getvalue())
    click.echo("\n\n".join(tables))


if __name__ == "__main__":
    main()
