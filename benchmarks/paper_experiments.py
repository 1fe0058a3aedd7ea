"""Reproduce the STOCS paper's experiments, and print each table in Markdown with the paper's figures beside ours.

TASKS is a folder of the paper's twelve 3D tasks. Without it, the 3D experiments run on examples/spatial.
"""

import statistics
from collections.abc import Mapping, Sequence
from pathlib import Path

import click
import numpy as np
from matplotlib.figure import Figure

from stocs_ros.cli.bench import Measurement, find_tasks, measure_all, read_comparison, results_table
from stocs_ros.files.atomic import write_atomically
from stocs_ros.report.table import markdown_table

HERE = Path(__file__).parent
EXAMPLES = HERE.parent / "examples"
PARTS = ("planar", "mpcc", "spatial", "oracles")

# The paper's solve times in seconds: STOCS, and the plain MPCC.
PAPER_PIVOTS = {"box_pivot": ("4.3", "2908.5"), "peg_pivot": ("45.2", "5503.9"), "mustard_pivot": ("33.6", "failed")}
# Each oracle's settings, and what the paper's text says of its success rate.
ORACLES = {
    "MVO": (["oracle=mvo"], "75%"),
    "TAMVO": (["spatial_disturbance=0", "time_smoothing=0"], "below MVO"),
    "TAMVO+SD": (["time_smoothing=0"], "above TAMVO"),
    "TAMVO+TS": (["spatial_disturbance=0"], "above TAMVO"),
    "TAMVO+SD+TS": ([], "100%"),
}

Runs = Mapping[str, Sequence[Measurement]]


def with_defaults(folder: Path, figures: str, plans: Path) -> str:
    return results_table(measure_all(find_tasks([folder]), [], plans), read_comparison(HERE / figures))


def against_mpcc(cap: float) -> str:
    """As in the paper, STOCS uses MVO here. Neither side may recover from a stall."""
    tasks = {name: EXAMPLES / "planar" / f"{name}.yaml" for name in PAPER_PIVOTS}
    stocs, mpcc = (
        measure_all(tasks, [f"oracle={oracle}", "recover=false", f"time_limit={cap}"]) for oracle in ("mvo", "all")
    )
    rows = [
        {
            "Task": ours.task,
            "Points": str(ours.stats.object_points),
            "Index points": f"{ours.stats.mean_index_points:.1f}",
            "STOCS (s)": _time_or_ending(ours),
            "MPCC (s)": _time_or_ending(plain),
            "Paper STOCS (s)": PAPER_PIVOTS[ours.task][0],
            "Paper MPCC (s)": PAPER_PIVOTS[ours.task][1],
        }
        for ours, plain in zip(stocs, mpcc, strict=True)
    ]
    return f"{markdown_table(rows)}\n\nEach solve is capped at {cap:g} s."


def compare_oracles(folder: Path, cap: float, plot: Path) -> str:
    runs = {}
    for name, (settings, _) in ORACLES.items():
        click.echo(name, err=True)
        runs[name] = measure_all(find_tasks([folder]), [*settings, "recover=false", f"time_limit={cap}"])
    plot_oracles(runs, plot)
    by_all = {same[0].task for same in zip(*runs.values(), strict=True) if all(result.success for result in same)}
    rows = []
    for name, results in runs.items():
        solved = sum(result.success for result in results)
        row = {"Oracle": name, "Success": f"{solved} of {len(results)}", "Paper success": ORACLES[name][1]}
        if shared := [result.stats for result in results if result.task in by_all]:
            row["Index points"] = f"{statistics.mean(stats.mean_index_points for stats in shared):.1f}"
            row["Solve (s)"] = f"{statistics.geometric_mean(stats.solve_time for stats in shared):.2f}"
        rows.append(row | {"Not solved": ", ".join(result.task for result in results if not result.success)})
    return (
        f"{markdown_table(rows)}\n\nEach solve is capped at {cap:g} s. Index points (mean) and solve time "
        f"(geometric mean) are over the {len(by_all)} tasks that every oracle solved."
    )


def plot_oracles(runs: Runs, path: Path) -> None:
    figure = Figure(figsize=(11, 6.5), dpi=110, layout="constrained")
    panels = figure.subplot_mosaic([["success", "points"], ["success", "time"]], width_ratios=[1, 3.5])
    tasks = [result.task for result in next(iter(runs.values()))]
    width = 0.8 / len(runs)
    for i, (name, results) in enumerate(runs.items()):
        solved = np.array([result.success for result in results])
        panels["success"].bar(name, 100 * solved.mean(), color=f"C{i}")
        places = np.arange(len(tasks)) + (i + 0.5) * width - 0.4
        for panel, field in ("points", "mean_index_points"), ("time", "solve_time"):
            heights = np.array([getattr(result.stats, field) for result in results])
            panels[panel].bar(places[solved], heights[solved], width, color=f"C{i}")
            on_axis = panels[panel].get_xaxis_transform()
            panels[panel].plot(places[~solved], np.full((~solved).sum(), 0.04), f"xC{i}", transform=on_axis)
    panels["success"].set(ylabel="Success (%)", ylim=(0, 100))
    panels["success"].tick_params(axis="x", rotation=90)
    panels["points"].set(ylabel="Index points a step", title="A cross marks a task that was not solved", xticks=[])
    panels["time"].set(ylabel="Solve time (s)", yscale="log")
    panels["time"].set_xticks(range(len(tasks)), tasks, rotation=30, ha="right")
    for axes in panels.values():
        axes.spines[["top", "right"]].set_visible(False)
    figure.savefig(path)


def _time_or_ending(result: Measurement) -> str:
    time = result.stats.solve_time
    return f"{time:.2f}" if result.success else f"{result.status} after {time:.0f}"


@click.command(help=__doc__)
@click.argument("tasks", required=False, type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.option("-o", "--output", type=click.Path(file_okay=False, path_type=Path), default="build/experiments")
@click.option("--only", multiple=True, type=click.Choice(PARTS), help="Run this part alone; may be repeated.")
@click.option("--mpcc-cap", default=120.0, show_default=True, help="Seconds for each solve against the MPCC.")
@click.option("--oracle-cap", default=20.0, show_default=True, help="Seconds for each solve in the oracle comparison.")
def main(tasks: Path | None, output: Path, only: Sequence[str], mpcc_cap: float, oracle_cap: float) -> None:
    spatial = tasks or EXAMPLES / "spatial"
    output.mkdir(parents=True, exist_ok=True)
    experiments = {
        "planar": ("Planar tasks", lambda: with_defaults(EXAMPLES / "planar", "paper_planar.csv", output / "planar")),
        "mpcc": ("STOCS against the plain MPCC", lambda: against_mpcc(mpcc_cap)),
        "spatial": ("3D tasks", lambda: with_defaults(spatial, "paper_spatial.csv", output / "spatial")),
        "oracles": ("Oracles", lambda: compare_oracles(spatial, oracle_cap, output / "oracles.png")),
    }
    for part in only or PARTS:
        title, run = experiments[part]
        click.echo(title, err=True)
        section = f"## {title}\n\n{run()}\n"
        click.echo(f"\n{section}")
        write_atomically(output / f"{part}.md", section)
    click.echo(f"The tables, the plans and the plot are in {output}", err=True)


if __name__ == "__main__":
    main()
