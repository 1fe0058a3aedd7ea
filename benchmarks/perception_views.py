"""Plan mesh tasks from simulated noisy views alone, and measure the completed shapes against the meshes.

python -m benchmarks.perception_views TASK_FOLDER [--views 5] [--solver sqp] [--only PATTERN]

A task's kind is the last word of its name. The planner gets one capture, the poses, the mass, the friction
and the finger contacts: no mesh, no centre of mass, no environment.
"""

from collections import defaultdict
from dataclasses import dataclass, replace
from pathlib import Path

import click
import numpy as np

from stocs_ros.files.task_file import read_request
from stocs_ros.geometry.arrays import norm
from stocs_ros.geometry.mesh import Mesh
from stocs_ros.geometry.solids import MeshSolid, environment_distance
from stocs_ros.model.request import Request
from stocs_ros.pipeline import Outcome, prepare, solve
from stocs_ros.report.table import markdown_table
from stocs_ros.simulation.camera import DepthCamera, look_at
from stocs_ros.stocs.settings import PlannerSettings

ELEVATIONS = np.radians([25, 65])
DISTANCES = (0.6, 1.0)


@dataclass(frozen=True)
class ShapeError:
    """In metres: the distances between the two surfaces, taken both ways, and between their centroids."""

    seen: float
    mean: float
    high: float
    centre: float


def viewed(truth: Request, seed: int) -> Request:
    """The request as one camera sees it, from a random place outside the environment."""
    assert truth.shape is not None and truth.shape.mesh is not None
    random, body = np.random.default_rng(seed), truth.shape.mesh.transformed(truth.start.pose)
    middle = body.vertices.mean(axis=0)
    while True:
        turn, rise = random.uniform(0, 2 * np.pi), random.uniform(*ELEVATIONS)
        toward = np.array([np.cos(turn) * np.cos(rise), np.sin(turn) * np.cos(rise), np.sin(rise)])
        eye = middle + random.uniform(*DISTANCES) * toward
        if environment_distance(truth.environment, eye[None])[0] > 0.2:
            break
    surroundings = [solid.surface(middle - 0.5, middle + 0.5) for solid in truth.environment]
    camera = DepthCamera(look_at(eye, middle + random.uniform(-0.05, 0.05, 3)))
    capture = camera.capture([body, *(mesh for mesh in surroundings if isinstance(mesh, Mesh))], seed)
    return replace(truth, shape=None, center_of_mass=None, inertia=None, environment=(), captures=(capture,))


def shape_error(truth: Request, outcome: Outcome) -> ShapeError:
    assert outcome.task is not None
    true, found = prepare(replace(truth, center_of_mass=None))[0].body, outcome.task.body
    assert true.shape.mesh is not None and found.shape.mesh is not None
    outward = np.abs(MeshSolid(true.shape.mesh).distance(found.shape.points))
    both = np.append(outward, np.abs(MeshSolid(found.shape.mesh).distance(true.shape.mesh.sample(len(outward))[0])))
    centre = float(norm(found.center_of_mass - true.center_of_mass))
    return ShapeError(outward[found.shape.seen].mean(), both.mean(), np.quantile(both, 0.95), centre)


@click.command(help=__doc__)
@click.argument("folder", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.option("--views", default=5, help="Views of each task.")
@click.option("--solver", default=PlannerSettings().solver)
@click.option("--only", multiple=True, default=["*_push", "*_tip"], help="A pattern of task names; may be repeated.")
def main(folder: Path, views: int, solver: str, only: list[str]) -> None:
    successes: dict[str, list[bool]] = defaultdict(list)
    errors: dict[str, list[ShapeError]] = defaultdict(list)
    for number, path in enumerate(sorted(folder.glob("*.yaml"))):
        if not any(path.match(f"{pattern}.yaml") for pattern in only):
            continue
        truth, (name, _, kind) = read_request(path), path.stem.rpartition("_")
        for view in range(views):
            outcome = solve(viewed(truth, 1000 * number + view), PlannerSettings(solver=solver))
            successes[kind].append(outcome.plan.success)
            if outcome.task is not None:
                errors[name].append(shape_error(truth, outcome))
            click.echo(f"{path.stem} {view}: {outcome.plan.status} {outcome.plan.message}", err=True)

    successes["all"] = [success for group in successes.values() for success in group]
    rows = [{"Kind": kind, "Views": str(len(runs)), "Planned": str(sum(runs))} for kind, runs in successes.items()]
    click.echo(markdown_table(rows) + "\n")
    columns = {"Seen part": "seen", "Whole surface": "mean", "95th percentile": "high", "Centre of mass": "centre"}
    rows = [
        {"Object": name, "Views": str(len(runs))}
        | {f"{title} (mm)": f"{1e3 * np.mean([getattr(e, key) for e in runs]):.1f}" for title, key in columns.items()}
        for name, runs in errors.items()
    ]
    click.echo(markdown_table(rows))


if __name__ == "__main__":
    main()
