"""Perceive and plan real captures, and compare the scenes with their labels.

python -m benchmarks.perception_labels TASK_FOLDER

The folder holds camera tasks and `labels.json`. Where a label gives a model's pose, the model is also
registered from starts that are 2 cm and 15 degrees off in random directions.
"""

import json
from dataclasses import replace
from pathlib import Path
from typing import Any

import click
import numpy as np
from PIL import Image
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

from stocs_ros.files.formats.geometry import read_geometry
from stocs_ros.files.task_file import read_request
from stocs_ros.geometry.arrays import Array, Mask, unit
from stocs_ros.geometry.mesh import Mesh
from stocs_ros.geometry.pose import Pose
from stocs_ros.geometry.shape import Shape
from stocs_ros.geometry.solids import MeshSolid
from stocs_ros.model.capture import Capture
from stocs_ros.model.manipulator import Manipulator
from stocs_ros.model.request import Request
from stocs_ros.model.task import Region
from stocs_ros.perception.perceive import perceive
from stocs_ros.pipeline import solve
from stocs_ros.report.table import markdown_table

PIXEL_REACH = 0.004  # m; seen points are pooled from several pixels
ROUGH_STARTS = 10


def pixels_of(seen: Array, capture: Capture) -> Mask:
    """The capture's pixels that the seen points stand for."""
    mask = np.isfinite(capture.points[..., 0])
    mask[mask] = KDTree(seen).query(capture.camera.apply(capture.points[mask]), distance_upper_bound=PIXEL_REACH)[0] < 1
    return mask


def scene_errors(request: Request, label: dict[str, Any], folder: Path) -> tuple[float, float, float]:
    """The errors (m) of the support's height and of the object's, and the segmentation's IoU."""
    task, scene = perceive(request)
    heights = task.start.pose.apply(task.body.shape.points)[:, 2]
    support = task.start.pose.position[2] - task.environment[0].distance(task.start.pose.position[None])[0]
    labelled = np.array(Image.open(folder / label["mask"]["file"])) == label["mask"]["value"]
    found = pixels_of(scene.seen, request.captures[0])
    overlap = (found & labelled).sum() / (found | labelled).sum()
    return support - label["support_z"], heights.max() - support - label["height"], overlap


def registration_errors(request: Request, model: dict[str, Any], folder: Path, starts: int) -> list[float]:
    """For each rough start, the mean distance (m) from the registered model's surface to the labelled one."""
    mesh, true = read_geometry(folder / model["file"]), Pose(model["position"], model["orientation"])
    assert isinstance(mesh, Mesh)
    labelled, samples, errors = MeshSolid(mesh.transformed(true)), mesh.sample(2000)[0], []
    known = replace(request, shape=Shape.from_mesh(mesh), manipulator=Manipulator())
    for shift, axis in unit(np.random.default_rng(0).normal(size=(starts, 2, 3))):
        turn = Rotation.from_rotvec(np.radians(15) * axis)
        rough = Region(Pose(true.position + 0.02 * shift, (turn * true.rotation).as_quat()))
        task, _ = perceive(replace(known, start=rough, goal=rough))
        errors.append(float(np.abs(labelled.distance(task.start.pose.apply(samples))).mean()))
    return errors


@click.command(help=__doc__)
@click.argument("folder", type=click.Path(exists=True, file_okay=False, path_type=Path))
def main(folder: Path) -> None:
    rows = []
    for name, label in sorted(json.loads((folder / "labels.json").read_text()).items()):
        request = read_request(folder / f"{name}.yaml")
        support, height, overlap = scene_errors(request, label, folder)
        row = {"Task": name, "Plan": str(solve(request).plan.status), "Support (mm)": f"{1e3 * abs(support):.1f}"}
        row |= {"Height (mm)": f"{1e3 * abs(height):.1f}", "IoU": f"{overlap:.2f}"}
        if "model" in label:
            worst = max(registration_errors(request, label["model"], folder, ROUGH_STARTS))
            row[f"Model, worst of {ROUGH_STARTS} (mm)"] = f"{1e3 * worst:.1f}"
        rows.append(row)
    click.echo(markdown_table(rows))


if __name__ == "__main__":
    main()
