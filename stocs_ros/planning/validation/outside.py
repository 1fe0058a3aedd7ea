"""Whether the manipulator touches the object from outside.

No stored normal or winding is believed. The outside of a surface is the side from which rays get away.
"""

from collections.abc import Iterator

import numpy as np
from scipy.spatial import KDTree

from stocs_ros.geometry.arrays import Array, Mask, apply, cross, dot, norm, perpendicular, unit
from stocs_ros.geometry.shape import Shape
from stocs_ros.geometry.solids import MeshSolid
from stocs_ros.geometry.trajectory import Trajectory
from stocs_ros.model.task import CONTACT_SURFACE_DISTANCE
from stocs_ros.planning.validation.planned_contacts import PlannedContacts
from stocs_ros.stocs.problem import PreparedTask
from stocs_ros.stocs.verdict import Violation

RAYS = 48
RAY_SPREAD = np.radians(75)  # about the normal; flatter rays graze a rough surface
STANDOFF = 0.001  # radii off the surface, where rays start and normals are measured
ROUGHNESS = 0.1  # radii; a normal may also be that of the surface with smaller features smoothed away
MIN_ESCAPE_RATIO = 0.5  # of the rays that escape on the other side, as some do through a hole in a mesh
MAX_NORMAL_ERROR = np.radians(60)  # a given normal may smooth over a scan's bumps, but not lie along the surface
CLOUD_CLEARANCE = 2.5  # hole radii, after which a ray has left the points about its start


def manipulator_placement(
    prepared: PreparedTask, trajectory: Trajectory, fingers: PlannedContacts
) -> Iterator[Violation]:
    """Each loaded contact is on the surface, on its outer side, with a normal that points into it."""
    shape, centre = prepared.task.body.shape, prepared.task.body.center_of_mass
    inward = apply(trajectory.matrices[fingers.steps].swapaxes(1, 2), fingers.normals)
    table = np.column_stack([fingers.steps, fingers.in_body(trajectory) + centre, inward])[fingers.forces.any(axis=1)]
    table = table[np.isfinite(table).all(axis=1)]
    if not len(table):
        return
    table = table[np.unique(table[:, 1:].round(7), axis=0, return_index=True)[1]]  # most stay put from step to step
    times, positions, away = table[:, 0].astype(int), table[:, 1:4], -unit(table[:, 4:])

    surface, standoff = shape.nearest(positions)[0], STANDOFF * prepared.radius
    outside = _is_outside(shape, surface, away, standoff, prepared.radius)
    errors, slack = np.zeros(len(table)), 0.0
    if shape.solid is None:
        slack = 2 * _hole_radius(shape.tree)  # a cloud says nothing of the surface between its points
    else:
        errors = np.minimum(*(_normal_errors(shape, surface, away, s * prepared.radius) for s in (STANDOFF, ROUGHNESS)))
    for t, distance, is_outside, error in zip(times, norm(positions - surface), outside, errors, strict=True):
        yield Violation("manipulator contact off the object", t, distance, CONTACT_SURFACE_DISTANCE + slack, "m")
        yield Violation("manipulator normal off", t, error, MAX_NORMAL_ERROR, "rad")
        if not is_outside:
            yield Violation("manipulator contact pulls or is buried: normal off", t, np.pi, MAX_NORMAL_ERROR, "rad")


def _normal_errors(shape: Shape, points: Array, away: Array, standoff: float) -> Array:
    """Angles to the surface's normals, as seen from `standoff` away. An edge has a fan of them; the nearest counts."""
    probes = points + standoff * away
    return np.arccos(np.clip(dot(unit(probes - shape.nearest(probes)[0]), away), -1, 1))


def _is_outside(shape: Shape, points: Array, away: Array, standoff: float, radius: float) -> Mask:
    """Whether the side of the surface that `away` points to is open to the air."""
    if shape.solid is not None and not isinstance(shape.solid, MeshSolid):
        return shape.solid.distance(points + standoff * away) > 0  # an outline's inside follows from its area
    sides = np.vstack([away, -away])
    rays = _fans(sides).reshape(-1, 3)
    origins = np.repeat(np.vstack([points, points]) + standoff * sides, RAYS, axis=0)
    if shape.solid is None:
        blocked = _cloud_blocks(shape.tree, origins, rays, radius)
    else:
        blocked = shape.solid.blocks(origins, rays)
    front, back = (~blocked).reshape(2, -1, RAYS).sum(axis=2)
    return (front > 0) & (front >= MIN_ESCAPE_RATIO * back)


def _fans(axes: Array) -> Array:
    """Directions (N, RAYS, 3) about each axis, on a Fibonacci spiral that starts along it."""
    cosines = np.linspace(1, np.cos(RAY_SPREAD), RAYS)[:, None]
    turns = np.pi * (3 - np.sqrt(5)) * np.arange(RAYS)[:, None]
    across = perpendicular(axes)[:, None]
    rim = np.cos(turns) * across + np.sin(turns) * cross(axes[:, None], across)
    return cosines * axes[:, None] + np.sqrt(1 - cosines**2) * rim


def _hole_radius(tree: KDTree) -> float:
    """Hardly any gap between a cloud's points is wider than this."""
    some = tree.data[:: 1 + tree.n // 200]
    return float(np.quantile(tree.query(some, k=[min(7, tree.n)])[0], 0.9))


def _cloud_blocks(tree: KDTree, origins: Array, rays: Array, radius: float) -> Mask:
    """March along each ray, in strides as long as the distance to the cloud, until it meets a point or is clear."""
    hole = _hole_radius(tree)
    reach, blocked = np.full(len(rays), CLOUD_CLEARANCE * hole), np.zeros(len(rays), bool)
    while len(going := np.flatnonzero(~blocked & (reach < 2 * radius))):
        distances = tree.query(origins[going] + reach[going, None] * rays[going])[0]
        blocked[going] = distances < hole
        reach[going] += np.maximum(distances - hole / 2, 1e-3 * radius)
    return blocked
