"""Perceive and plan real captures, and compare the scenes with their labels.

python -m benchmarks.perception_labels TASK_FOLDER

The folder holds camera tasks and `labels.json`. Each task is run without its mask and with it. A run is right if
the shape spans the labelled points within 1 cm, has taken in no neighbour, and the plan loads only the support.
The object is also sought from other starts on it, and those shapes are judged by the same rule. Where a label gives
a model's pose, the model is registered from starts that are 2 cm and 15 degrees off in random directions.
"""

import json
from collections import Counter
from dataclasses import replace
from pathlib import Path
from typing import Any

import click
import numpy as np
from PIL import Image
from scipy import ndimage
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

from stocs_ros.errors import StocsError
from stocs_ros.files.formats.geometry import read_geometry
from stocs_ros.files.task_file import read_request
from stocs_ros.geometry.arrays import Array, Mask, norm, unit
from stocs_ros.geometry.mesh import Mesh
from stocs_ros.geometry.pose import Pose
from stocs_ros.geometry.shape import Shape
from stocs_ros.geometry.solids import MeshSolid, environment_distance
from stocs_ros.model.capture import Capture
from stocs_ros.model.goal import Region
from stocs_ros.model.manipulator import Manipulator
from stocs_ros.model.plan import Plan
from stocs_ros.model.request import Request
from stocs_ros.model.task import Task
from stocs_ros.perception.perceive import perceive
from stocs_ros.perception.scene.scene import Scene
from stocs_ros.pipeline import solve
from stocs_ros.report.table import markdown_table

PIXEL_REACH = 0.004  # m; seen points are pooled from several pixels
ROUGH_STARTS = 10
OTHER_STARTS = 8
SPAN_TOLERANCE = 0.01  # m
LABELLED_HEIGHT = 0.015  # m; lower points cannot be told from the support
MASK_ERROR = 5  # pixels
MOST_TAKEN_IN = 0.02  # points of neighbours, for each labelled point
LEAST_LOAD = 0.01  # of the object's weight
ON_SUPPORT = 0.002  # m
WELL_IN_FRONT = (0.015, 0.03, 0.06, 0.12, 0.25)  # m before a seen surface, where space is surely empty


def pixels_of(seen: Array, capture: Capture) -> Mask:
    """The capture's pixels that the seen points stand for."""
    mask = np.isfinite(capture.points[..., 0])
    mask[mask] = KDTree(seen).query(capture.camera.apply(capture.points[mask]), distance_upper_bound=PIXEL_REACH)[0] < 1
    return mask


def labelled_mask(label: dict[str, Any], folder: Path) -> Mask:
    return np.array(Image.open(folder / label["mask"]["file"])) == label["mask"]["value"]


def overlap_of(first: Mask, second: Mask) -> float:
    return float((first & second).sum() / (first | second).sum())


def with_mask(request: Request, mask: Mask) -> Request:
    return replace(request, captures=(replace(request.captures[0], mask=mask),))


def shape_fault(task: Task, scene: Scene, capture: Capture, label: dict[str, Any], mask: Mask) -> str:
    """What is wrong with the perceived shape, if anything."""
    surface = task.start.pose.apply(task.body.shape.points)
    short = max(*(surface.min(axis=0) - label["visible_min"]), *(label["visible_max"] - surface.max(axis=0)))
    if short > SPAN_TOLERANCE:
        return f"{1e3 * short:.0f} mm short"
    world = capture.camera.apply(capture.points)
    raised = world[..., 2] > label["support_z"] + LABELLED_HEIGHT
    own, others = world[raised & mask], world[raised & ~ndimage.binary_dilation(mask, iterations=MASK_ERROR)]
    others = others[((others > surface.min(axis=0)) & (others < surface.max(axis=0))).all(axis=1)]
    others = others[KDTree(own).query(others)[0] > SPAN_TOLERANCE]
    # A neighbour that only touches the object lies on its surface too.
    segmented = KDTree(scene.seen).query(others)[0] < PIXEL_REACH / 2
    assert task.body.shape.solid is not None
    enclosed = task.body.shape.solid.distance(task.start.pose.inverse().apply(others)) < -PIXEL_REACH
    taken_in = np.sum(segmented | enclosed) / len(own)
    return f"{taken_in:.0%} taken in" if taken_in > MOST_TAKEN_IN else ""


def leans(task: Task, plan: Plan) -> bool:
    """Whether anything but the support carries a load."""
    for step in plan.steps:
        contacts = step.environment_contacts
        loaded = contacts.positions[norm(contacts.forces) > LEAST_LOAD * 9.81 * task.body.mass]
        if len(loaded) and task.environment[0].distance(loaded).max() > ON_SUPPORT:
            return True
    return False


def verdict(request: Request, label: dict[str, Any], mask: Mask) -> str:
    """`right`, the status of a run that made no plan, or `WRONG` and why."""
    outcome = solve(request)
    if not outcome.plan.success or outcome.task is None or outcome.scene is None:
        return str(outcome.plan.status)
    fault = shape_fault(outcome.task, outcome.scene, request.captures[0], label, mask)
    fault = fault or ("it leans" if leans(outcome.task, outcome.plan) else "")
    return f"WRONG: {fault}" if fault else "right"


def other_starts(request: Request, label: dict[str, Any], mask: Mask, count: int) -> Counter[str]:
    """How often a start at a random seen point of the object gives a shape that is `right`, `WRONG` or `refused`."""
    capture = request.captures[0]
    on_object = capture.points[ndimage.binary_erosion(mask, iterations=MASK_ERROR)]
    on_object = on_object[np.isfinite(on_object[:, 2])]
    results: Counter[str] = Counter()
    for position in capture.camera.apply(np.random.default_rng(0).choice(on_object, count)):
        start = Region(Pose(position))
        try:
            task, scene = perceive(replace(request, start=start, goal=start, manipulator=Manipulator()))
        except StocsError:
            results["refused"] += 1
        else:
            results["WRONG" if shape_fault(task, scene, capture, label, mask) else "right"] += 1
    return results


def filled_share(task: Task, capture: Capture, radius: float = 0.5) -> float:
    """Of points near the start that the camera saw through, the share that are inside an obstacle."""
    points = capture.points[::4, ::4]
    nearest = ndimage.minimum_filter(np.nan_to_num(capture.points[..., 2], nan=np.inf), 2 * MASK_ERROR + 1)[::4, ::4]
    valid = np.isfinite(points[..., 2])
    rays = points[valid] / points[valid][:, 2:]
    empty = capture.camera.apply(np.vstack([rays * (nearest[valid, None] - gap) for gap in WELL_IN_FRONT]))
    empty = empty[norm(empty - task.start.pose.position) < radius]
    return float(np.mean(environment_distance(task.environment[1:], empty) < 0))


def scene_errors(request: Request, label: dict[str, Any], folder: Path) -> tuple[float, float, float]:
    """The errors (m) of the support's height and of the object's, and the segmentation's IoU."""
    task, scene = perceive(request)
    heights = task.start.pose.apply(task.body.shape.points)[:, 2]
    support = task.start.pose.position[2] - task.environment[0].distance(task.start.pose.position[None])[0]
    overlap = overlap_of(pixels_of(scene.seen, request.captures[0]), labelled_mask(label, folder))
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


def measure(request: Request, label: dict[str, Any], folder: Path) -> dict[str, str]:
    mask = labelled_mask(label, folder)
    row = {"No mask": verdict(request, label, mask), "With mask": verdict(with_mask(request, mask), label, mask)}
    try:
        support, height, overlap = scene_errors(request, label, folder)
    except StocsError:
        return row
    starts = other_starts(request, label, mask, OTHER_STARTS)
    filled = filled_share(perceive(request)[0], request.captures[0])
    row |= {"Support (mm)": f"{1e3 * abs(support):.1f}", "Height (mm)": f"{1e3 * abs(height):.1f}"}
    row |= {"IoU": f"{overlap:.2f}", "Filled (%)": f"{100 * filled:.1f}"}
    row["Other starts"] = ", ".join(f"{count} {result}" for result, count in starts.most_common())
    if "model" in label:
        row["Model (mm)"] = f"{1e3 * max(registration_errors(request, label['model'], folder, ROUGH_STARTS)):.1f}"
    return row


@click.command(help=__doc__)
@click.argument("folder", type=click.Path(exists=True, file_okay=False, path_type=Path))
def main(folder: Path) -> None:
    labels = sorted(json.loads((folder / "labels.json").read_text()).items())
    rows = [{"Task": name} | measure(read_request(folder / f"{name}.yaml"), label, folder) for name, label in labels]
    click.echo(markdown_table(rows))


if __name__ == "__main__":
    main()
