"""Write seeded random pushes, turns, tips and wall pivots, each with a witness plan that proves it feasible.

    python -m benchmarks.random_tasks FOLDER [--count 240] [--seed 0] [--meshes MESH_FOLDER]

A task's kind, size, mass and distance from the origin are drawn once. Its shape, motion, friction and finger
are drawn until forces exist that hold the motion, so the four ranges are covered without bias.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import click
import numpy as np
from scipy.spatial import ConvexHull
from scipy.spatial.transform import Rotation

from benchmarks.random_shapes import first_hit, random_mesh, resting_rotation
from benchmarks.random_witness import TOUCHING, find_witness
from stocs_ros.errors import Status
from stocs_ros.files.formats.geometry import SUFFIXES, read_geometry
from stocs_ros.files.plan_file import save_plan
from stocs_ros.files.task_file import write_request
from stocs_ros.geometry.arrays import Array, dot, norm
from stocs_ros.geometry.mesh import Mesh
from stocs_ros.geometry.pose import Pose
from stocs_ros.geometry.shape import Shape
from stocs_ros.geometry.solids import Box, Plane, Solid
from stocs_ros.model.body import Body
from stocs_ros.model.goal import Region
from stocs_ros.model.manipulator import Manipulator, ManipulatorContact
from stocs_ros.model.plan import Plan
from stocs_ros.model.request import Request
from stocs_ros.model.step import Step
from stocs_ros.model.task import Dynamics, Friction, Task

MASSES = (0.01, 20.0)
SIZES = (0.02, 1.0)
FAR = (50.0, 5000.0)
FAR_SHARE = 0.2
RUBBER_FINGER = (0.6, 1.2)  # friction
SLIPPERY_FINGER = (0.25, 0.6)  # too little to drag the object sideways, so it must be steered
FINGER_TRIES = 4
LIBRARY_SHARE = 0.4
LIBRARY_TRIES = 200  # and then our own shapes, since a folder may hold nothing that can make the motion
X, Y, Z = np.eye(3)

Random = np.random.Generator

# Each motion starts with the corners of the object's hull standing on the floor z = 0 and its centre of mass on
# the z axis, and is pushed along +x. It returns the displacement at each of the `shares` of its duration.


def _push(random: Random, corners: Array, shares: Array) -> list[Pose]:
    length = random.uniform(0.3, 2) * np.ptp(corners, axis=0).max()
    return [Pose(share * length * X) for share in shares]


def _arc(random: Random, corners: Array, shares: Array) -> list[Pose]:
    side = random.choice([-1, 1])
    centre = side * random.uniform(1.5, 4) * np.ptp(corners, axis=0).max() * Y
    angle = side * np.radians(random.uniform(15, 50))
    return [_turn(share * angle * Z, centre) for share in shares]


def _tip(random: Random, corners: Array, shares: Array) -> list[Pose]:
    """Rolls forward without slipping, about whichever corner is lowest."""
    angle, poses = np.radians(random.uniform(10, 45)), [Pose()]
    for before, after in pairwise(shares):
        turned = _turn((after - before) * angle * Y, np.zeros(3)) @ poses[-1]
        lowest = corners[turned.apply(corners)[:, 2].argmin()]
        poses.append(Pose(poses[-1].apply(lowest) * [1, 1, 0] - turned.apply(lowest)) @ turned)
    return poses


def _wall(random: Random, corners: Array, shares: Array) -> list[Pose]:
    """Stands up, sliding on both the floor and a wall that it touches ahead."""
    angle = np.radians(min(90, random.uniform(30, 110)))
    turns = [_turn(share * angle * Y, np.zeros(3)) for share in shares]
    return [
        Pose([corners[:, 0].max() - turn.apply(corners)[:, 0].max(), 0, -turn.apply(corners)[:, 2].min()]) @ turn
        for turn in turns
    ]


def _bend(random: Random, corners: Array, shares: Array) -> list[Pose]:
    """Turns one way and then the other, as a car changes lanes."""
    side, size = random.choice([-1, 1]), np.ptp(corners, axis=0).max()
    turns = side * np.radians([random.uniform(35, 80), -random.uniform(35, 80)])
    return _driven(shares, turns, np.abs(turns) * random.uniform(1.2, 3, 2) * size)


def _hook(random: Random, corners: Array, shares: Array) -> list[Pose]:
    """A straight run and a long turn, in either order."""
    turn, size = random.choice([-1, 1]) * np.radians(random.uniform(60, 130)), np.ptp(corners, axis=0).max()
    order = random.permutation(2)
    lengths = size * np.array([random.uniform(2, 5), abs(turn) * random.uniform(1.2, 2.5)])
    return _driven(shares, np.array([0, turn])[order], lengths[order])


def _driven(shares: Array, turns: Array, lengths: Array) -> list[Pose]:
    """Along arcs, one after another in equal times, always heading forward."""
    poses = [Pose()]
    for before, after in pairwise(shares):
        leg, part = int(len(turns) * (before + after) / 2), len(turns) * (after - before)
        half_turn = _turn(part * turns[leg] / 2 * Z, np.zeros(3))
        poses.append(poses[-1] @ half_turn @ Pose(part * lengths[leg] * X) @ half_turn)
    return poses


def _dock(random: Random, corners: Array, shares: Array) -> list[Pose]:
    """Slides up to a wall, and then stands up against it."""
    arrival = len(shares) // 3
    slide = _push(random, corners, np.linspace(0, 1, arrival + 1))
    return slide[:-1] + [slide[-1] @ pose for pose in _wall(random, corners, np.linspace(0, 1, len(shares) - arrival))]


MOTIONS: dict[str, Callable[[Random, Array, Array], list[Pose]]] = {
    "push": _push,
    "arc": _arc,
    "tip": _tip,
    "wall": _wall,
    "bend": _bend,
    "hook": _hook,
    "dock": _dock,
}
# A straight or a screw motion, which is the planner's first guess, does the first four. So the others come oftener.
KINDS = ("push", "arc", "tip", "wall", *("bend", "hook") * 3, "dock", "dock")


def _turn(rotation_vector: Array, about: Array) -> Pose:
    rotation = Rotation.from_rotvec(rotation_vector)
    return Pose(about - rotation.apply(about), rotation.as_quat())


def random_task(seed: int, index: int, library: Sequence[Mesh] = ()) -> tuple[str, Task, list[Step]]:
    """The kind, the task and its witness. They depend on nothing but the arguments."""
    random = np.random.default_rng([seed, index])
    kind = KINDS[index % len(KINDS)]
    mass, size, far = (float(np.exp(random.uniform(*np.log(limits)))) for limits in (MASSES, SIZES, FAR))
    reach = far if random.random() < FAR_SHARE else 1.0
    place = Pose(reach * random.uniform(-1, 1, 3) * [1, 1, 0.1]) @ _turn(random.uniform(-3, 3) * Z, np.zeros(3))
    library_tries = LIBRARY_TRIES if library and random.random() < LIBRARY_SHARE else 0
    while True:
        mesh = random_mesh(random, size, library if library_tries > 0 else ())
        library_tries -= 1
        # Against flat walls and floors only the hull's corners matter, which keeps the search quick.
        hull = ConvexHull(mesh.vertices)
        body = Body(Shape(hull.points[hull.vertices], mesh.vertex_normals()[hull.vertices], mesh), mass)
        if found := _try_motion(random, kind, body, hull, place):
            task, witness = found
            peak = max(dot(s.manipulator_contacts.forces, s.manipulator_contacts.normals).max() for s in witness)
            hand = replace(task.manipulator, max_force=float(peak * random.uniform(2, 6)))
            return kind, replace(task, body=Body(Shape.from_mesh(mesh), mass), manipulator=hand), witness


def _try_motion(random: Random, kind: str, body: Body, hull: ConvexHull, place: Pose) -> tuple[Task, list[Step]] | None:
    if (rest := _rest(random, body, hull, square=kind in ("tip", "wall", "dock"))) is None:
        return None
    corners, steps = rest.apply(body.shape.points), int(random.choice([10, 10, 15, 20]))
    size = np.ptp(corners, axis=0).max()
    moves = MOTIONS[kind](random, corners, np.linspace(0, 1, steps + 1))
    poses = [place @ moved @ rest for moved in moves]
    wall = moves[-1].apply(corners)[:, 0].max() if kind in ("wall", "dock") else None
    grip = SLIPPERY_FINGER if kind in ("bend", "hook") else RUBBER_FINGER
    task = Task(
        body=body,
        environment=_surroundings(random, place, size, wall),
        friction=Friction(round(random.uniform(0.2, 1), 2), round(random.uniform(*grip), 2)),
        start=Region(poses[0], min(0.001, 0.02 * size)),
        goal=Region(poses[-1], min(0.005, 0.03 * size), 0.03),
        steps=steps,
        time_step=round(float(np.sqrt(size / 10)), 3),  # so that inertia matters alike at every size
        dynamics=Dynamics.QUASI_DYNAMIC if random.random() < 0.4 else Dynamics.QUASI_STATIC,
    )
    for _ in range(FINGER_TRIES):
        if contacts := _patch(random, body, rest, high=kind == "tip"):
            task = replace(task, manipulator=Manipulator(contacts, radius=random.choice([0, min(0.008, size / 20)])))
            if witness := find_witness(task, poses):
                return task, witness
    return None


def _rest(random: Random, body: Body, hull: ConvexHull, square: bool) -> Pose | None:
    """A stable pose on the floor; if `square`, with an edge of its footprint straight ahead."""
    rotation = resting_rotation(random, hull, body.center_of_mass)
    corners = rotation.apply(body.shape.points - body.center_of_mass)
    floor = corners[:, 2].min()
    edges = ConvexHull(corners[corners[:, 2] < floor + TOUCHING, :2]).equations
    if edges[:, 2].max() > 0.1 * floor:  # it would topple on a slope of six degrees
        return None
    ahead = edges[random.integers(len(edges)), :2] if square or random.random() < 0.5 else random.normal(size=2)
    rotation = Rotation.from_rotvec(-np.arctan2(ahead[1], ahead[0]) * Z) * rotation
    return Pose(-rotation.apply(body.center_of_mass) - floor * Z, rotation.as_quat())


def _surroundings(random: Random, place: Pose, size: float, wall: float | None) -> tuple[Solid, ...]:
    """Planes, or slabs near the origin: far from it, a single-precision audit loses a mesh's inside."""
    faces = {"floor": (np.zeros(3), Z)} | ({} if wall is None else {"wall": (wall * X, -X)})
    if norm(place.position) > 2 or random.random() < 0.6:
        return tuple(Plane(place.apply(at), place.rotate(normal), name=name) for name, (at, normal) in faces.items())
    return tuple(
        Box(size * (24 - 23.5 * np.abs(normal)), place @ Pose(at - size / 4 * normal), name=name)
        for name, (at, normal) in faces.items()
    )


def _patch(random: Random, body: Body, rest: Pose, high: bool) -> tuple[ManipulatorContact, ...]:
    """Three points of the object's back, within 3 cm of each other; none if the aim misses."""
    assert body.shape.mesh is not None
    extent, back = np.ptp(rest.apply(body.shape.points), axis=0), rest.inverse()
    aim = extent * [-2, random.uniform(-0.15, 0.15), random.uniform(0.6, 0.85) if high else random.uniform(0.2, 0.6)]
    spread = min(0.013, 0.15 * extent[1:].min())
    offsets = spread * np.array([[0, 0, 1], [0, 0.87, -0.5], [0, -0.87, -0.5]])
    hits = [hit for at in aim + offsets if (hit := first_hit(body.shape.mesh, back.apply(at), back.rotate(X)))]
    if len(hits) < 3 or max(norm(a[0] - b[0]) for a in hits for b in hits) > 2.3 * spread:
        return ()
    return tuple(ManipulatorContact(*hit) for hit in hits)


def write_task(task: Task, witness: list[Step], path: Path) -> None:
    body = task.body
    request = Request(
        shape=body.shape,
        mass=body.mass,
        center_of_mass=body.center_of_mass,
        inertia=body.inertia,
        **task.motion_fields(),
    )
    write_request(request, path)
    save_plan(Plan(Status.SUCCESS, "witness", tuple(witness)), path.with_suffix(".witness.json"))


@click.command(help=__doc__)
@click.argument("folder", type=click.Path(file_okay=False, path_type=Path))
@click.option("--count", default=240, show_default=True)
@click.option("--seed", default=0, show_default=True)
@click.option("--meshes", type=click.Path(exists=True, file_okay=False, path_type=Path), help="Also draw from these.")
def main(folder: Path, count: int, seed: int, meshes: Path | None) -> None:
    files = sorted(path for path in meshes.iterdir() if path.suffix.lower() in SUFFIXES) if meshes else []
    library = [mesh.outward() for mesh in map(read_geometry, files) if isinstance(mesh, Mesh) and mesh.is_closed]
    with click.progressbar(range(count), label=f"Writing {count} tasks to {folder}") as indices:
        for index in indices:
            kind, task, witness = random_task(seed, index, library)
            write_task(task, witness, folder / f"{index:03}_{kind}.yaml")


if __name__ == "__main__":
    main()
