"""Find objects among neighbours that touch them, in simulated views, and compare the shapes with the true meshes.

python -m benchmarks.perception_clutter MESH... [--scenes 100]

Each scene has one of the meshes, resting on a random face, and three others that touch it or stand up to 2 cm off.
Every other view has a stereo camera's veils. The object is sought from the middle of its bounding box, from a random
point of its seen surface, and with a mask that is 3 pixels off. A shape is right if it spans the seen points within
1 cm and under 2% of the points that were taken for it lie on a neighbour, over 1 cm from the object.
"""

from collections import Counter, defaultdict
from dataclasses import replace
from pathlib import Path

import click
import numpy as np
from scipy import ndimage
from scipy.spatial import ConvexHull
from scipy.spatial.transform import Rotation

from stocs_ros.errors import StocsError
from stocs_ros.files.formats.geometry import read_geometry
from stocs_ros.geometry.arrays import Array
from stocs_ros.geometry.mesh import Mesh
from stocs_ros.geometry.pose import Pose
from stocs_ros.geometry.solids import MeshSolid
from stocs_ros.model.capture import Capture
from stocs_ros.model.goal import Region
from stocs_ros.model.request import Request
from stocs_ros.perception.perceive import perceive
from stocs_ros.report.table import markdown_table
from stocs_ros.simulation.camera import DepthCamera, look_at

TABLE = Mesh.box((1.2, 1.2, 0.03)).transformed(Pose((0, 0, -0.015)))
NEIGHBOURS = 3
GAPS = (0.0, 0.0, 0.01, 0.02)  # m
ELEVATIONS = np.radians([35, 75])
DISTANCES = (0.6, 0.9)
LEAST_VISIBLE = 0.8  # share of the object that its neighbours must leave in view
MASK_SHIFT = 3  # pixels
SPAN_TOLERANCE = 0.01  # m
LOWEST = 0.01  # m; lower points cannot be told from the table
MOST_TAKEN_IN = 0.02


def veiled(capture: Capture, slope: float = 0.004, reach: int = 8) -> Capture:
    """The capture as a stereo camera would give it: steps in depth become ramps of `slope` metres a pixel."""
    depth = np.nan_to_num(capture.points[..., 2], nan=9)
    cone = -slope * np.hypot(*np.mgrid[-reach : reach + 1, -reach : reach + 1])
    ramps = ndimage.grey_erosion(ndimage.median_filter(depth, 3), structure=cone)
    return replace(capture, points=capture.points * (ramps / depth)[..., None])


def is_veiled(seed: int) -> bool:
    return seed % 2 == 1


def resting(mesh: Mesh, random: np.random.Generator) -> Mesh:
    """The mesh at the origin, on a face of its hull that lies under its middle, at a random heading."""
    hull = Mesh.hull(mesh.vertices)
    centred = hull.vertices - hull.sample(500)[0].mean(axis=0)
    planes, down = ConvexHull(centred).equations, random.normal(size=3)
    for _ in range(20):  # it rolls onto the face that the plumb line leaves through
        down = planes[np.argmax(planes[:, :3] @ down / -planes[:, 3]), :3]
    turn = Rotation.from_euler("z", random.uniform(0, 2 * np.pi)) * Rotation.align_vectors([0, 0, -1], down)[0]
    turned = mesh.transformed(Pose((0, 0, 0), turn.as_quat()))
    return turned.transformed(Pose(-np.append(middle(turned)[:2], turned.vertices[:, 2].min())))


def middle(mesh: Mesh) -> Array:
    return (mesh.vertices.min(axis=0) + mesh.vertices.max(axis=0)) / 2


def arrangement(meshes: list[Mesh], random: np.random.Generator) -> list[Mesh]:
    """The object, then its neighbours. Each slides in from a random side until it meets what is there."""
    placed = [resting(meshes[random.integers(len(meshes))], random)]
    for _ in range(NEIGHBOURS):
        mesh, heading = resting(meshes[random.integers(len(meshes))], random), random.uniform(0, 2 * np.pi)
        way, points, gap = np.array([np.cos(heading), np.sin(heading), 0]), mesh.sample(600)[0], random.choice(GAPS)
        solids, distance = [MeshSolid(other) for other in placed], 0.6
        while (room := min(solid.distance(points + distance * way).min() for solid in solids) - gap) > 0.001:
            distance -= room
            if distance < 0:
                break
        placed.append(mesh.transformed(Pose(distance * way)))
    return placed


def scene(meshes: list[Mesh], seed: int) -> tuple[list[Mesh], Capture, Array]:
    """An arrangement, a capture with the object's true mask, and the object's points that are in view."""
    random = np.random.default_rng(seed)
    while True:
        things = arrangement(meshes, random)
        turn, rise = random.uniform(0, 2 * np.pi), random.uniform(*ELEVATIONS)
        toward = np.array([np.cos(turn) * np.cos(rise), np.sin(turn) * np.cos(rise), np.sin(rise)])
        camera = DepthCamera(look_at(random.uniform(*DISTANCES) * toward, middle(things[0])))
        alone, among = (replace(camera, noise=0).capture(shown).points for shown in (things[:1], things))
        mask = np.abs(alone[..., 2] - among[..., 2]) < 1e-4
        if mask.sum() > LEAST_VISIBLE * np.isfinite(alone[..., 2]).sum():
            capture = replace(camera.capture([*things, TABLE], seed), mask=mask)
            visible = camera.pose.apply(alone[mask])
            return things, veiled(capture) if is_veiled(seed) else capture, visible[visible[:, 2] > LOWEST]


def verdict(things: list[Mesh], capture: Capture, visible: Array, position: Array) -> str:
    start = Region(Pose(position))
    try:
        task, found = perceive(Request(start=start, goal=start, mass=0.3, captures=(capture,)))
    except StocsError:
        return "Refused"
    surface = start.pose.apply(task.body.shape.points)
    low, high = np.quantile(visible, [0.005, 0.995], axis=0)
    if max(*(surface.min(axis=0) - low), *(high - surface.max(axis=0))) > SPAN_TOLERANCE:
        return "Too short"
    own, *others = (MeshSolid(thing).distance(found.seen[::5]) for thing in things)
    foreign = (own > SPAN_TOLERANCE) & (np.min(others, axis=0) < SPAN_TOLERANCE / 2)
    return "Took in a neighbour" if foreign.mean() > MOST_TAKEN_IN else "Right"


def verdicts(meshes: list[Mesh], seed: int) -> dict[str, str]:
    things, capture, visible = scene(meshes, seed)
    assert capture.mask is not None
    bare, rough = replace(capture, mask=None), replace(capture, mask=np.roll(capture.mask, MASK_SHIFT, axis=1))
    return {
        "Start at the middle": verdict(things, bare, visible, middle(things[0])),
        "Start on the surface": verdict(things, bare, visible, np.random.default_rng(seed).choice(visible)),
        "Mask": verdict(things, rough, visible, middle(things[0])),
    }


@click.command(help=__doc__)
@click.argument("files", nargs=-1, required=True, type=click.Path(exists=True, dir_okay=False, path_type=Path))
@click.option("--scenes", default=100, help="How many scenes.")
@click.option("--first-seed", default=0)
def main(files: list[Path], scenes: int, first_seed: int) -> None:
    meshes = [mesh for mesh in map(read_geometry, files) if isinstance(mesh, Mesh)]
    counts: dict[tuple[str, str], Counter[str]] = defaultdict(Counter)
    for seed in range(first_seed, first_seed + scenes):
        results = verdicts(meshes, seed)
        click.echo(f"{seed}: {', '.join(results.values())}", err=True)
        for given, result in results.items():
            counts["veiled" if is_veiled(seed) else "sharp", given][result] += 1
    columns = "Right", "Refused", "Too short", "Took in a neighbour"
    rows = [
        {"Camera": camera, "Given": given} | {name: str(count[name]) for name in columns}
        for (camera, given), count in counts.items()
    ]
    click.echo(markdown_table(rows))


if __name__ == "__main__":
    main()
