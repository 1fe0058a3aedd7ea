"""Distances between the convex hulls of an arm's shapes.

Drake measures a pair, which also gives a plane between the two. That plane goes on parting them at nearby postures,
and to see that it does is far cheaper than to measure again.
"""

from __future__ import annotations

from collections.abc import Iterator
from itertools import combinations
from typing import NamedTuple

import numpy as np
from pydrake.geometry import Convex, FramePoseVector, GeometryFrame, GeometryInstance, ProximityProperties, SceneGraph
from pydrake.math import RigidTransform

from stocs_ros.geometry.arrays import Array, Indices, norm
from stocs_ros.mechanics.compiled import compiled
from stocs_ros.mechanics.stepping.vectors import Matrix, Vector, add, dot, length, rotate, rotate_back, row, subtract
from stocs_ros.robot.kinematics import Kinematics

LinkPair = tuple[str, str]


class _Hulls(NamedTuple):
    """Hull `i` has `corners[first_corner[i]:first_corner[i + 1]]`. Points are in the frame of their body."""

    corners: Array
    first_corner: Indices
    bodies: Indices
    middles: Array
    radii: Array
    pairs: Indices  # (P, 2)
    partings: Array  # (P, 3) the normal of the plane, from the pair's second hull to its first, in the first's axes


class HullPairs:
    """All P pairs of shapes, but for those of neighbouring links and those that the SRDF exempts.

    Attributes:
        links: The two links of each pair.
    """

    def __init__(self, kinematics: Kinematics) -> None:
        shapes = [(name, shape) for name, link in kinematics.description.links.items() for shape in link.shapes]
        corners = [kinematics.link_in_body[name].apply(shape.hull.vertices) for name, shape in shapes]
        pairs = [
            (first, second)
            for first, second in combinations(range(len(shapes)), 2)
            if not _are_neighbours(kinematics, (shapes[first][0], shapes[second][0]))
        ]
        self.links: list[LinkPair] = [(shapes[first][0], shapes[second][0]) for first, second in pairs]
        middles = [(points.min(axis=0) + points.max(axis=0)) / 2 for points in corners]
        self._hulls = _Hulls(
            np.vstack([np.zeros((0, 3)), *corners]),
            np.cumsum([0, *map(len, corners)]),
            np.array([kinematics.body_of[name] for name, _ in shapes], int),
            np.reshape(middles, (-1, 3)),
            np.array([norm(points - middle).max() for points, middle in zip(corners, middles, strict=True)]),
            np.array(pairs, int).reshape(-1, 2),
            np.tile([0.0, 0.0, 1.0], (len(pairs), 1)),
        )
        self._register(corners, len(kinematics.parent_body))

    def _register(self, corners: list[Array], body_count: int) -> None:
        self._graph = graph = SceneGraph()
        self._source = source = graph.RegisterSource("arm")
        self._frames = [graph.RegisterFrame(source, GeometryFrame(f"{body}")) for body in range(body_count)]
        self._geometries, self._poses = [], FramePoseVector()
        for index, (points, body) in enumerate(zip(corners, self._hulls.bodies, strict=True)):
            instance = GeometryInstance(RigidTransform(), Convex(points.T, "hull"), f"{index}")
            instance.set_proximity_properties(ProximityProperties())
            self._geometries.append(graph.RegisterGeometry(source, self._frames[body], instance))
        for frame in self._frames:
            self._poses.set_value(frame, RigidTransform())
        self._context = graph.CreateDefaultContext()

    def nearer_than(self, needs: Array, body_poses: Array) -> Iterator[tuple[int, float]]:
        """Each pair and its gap in metres, wherever among body poses (K, bodies, 4, 4) it is less than `needs` (P,)."""
        case = -1
        while (case := _next_doubtful(self._hulls, needs, body_poses, case + 1)) >= 0:
            posture, pair = divmod(case, len(needs))
            if (gap := self._measure(pair, body_poses[posture])) < needs[pair]:
                yield pair, gap

    def _measure(self, pair: int, body_poses: Array) -> float:
        hulls = self._hulls.pairs[pair]
        bodies = self._hulls.bodies[hulls]
        for body in bodies:
            self._poses.set_value(self._frames[body], RigidTransform(body_poses[body]))
        self._graph.get_source_pose_port(self._source).FixValue(self._context, self._poses)
        query = self._graph.get_query_output_port().Eval(self._context)
        first, second = (self._geometries[hull] for hull in hulls)
        nearest = query.ComputeSignedDistancePairClosestPoints(first, second)
        normal = nearest.nhat_BA_W if nearest.id_A == first else -nearest.nhat_BA_W  # Drake has its own order
        if np.isfinite(normal).all():  # hulls that just touch have none
            self._hulls.partings[pair] = normal @ body_poses[bodies[0], :3, :3]
        return float(nearest.distance)


def _are_neighbours(kinematics: Kinematics, pair: LinkPair) -> bool:
    if frozenset(pair) in kinematics.description.unchecked_pairs:
        return True
    inner, outer = sorted(kinematics.body_of[link] for link in pair)
    return inner in (outer, kinematics.parent_body[outer])


@compiled
def _next_doubtful(hulls: _Hulls, needs: Array, body_poses: Array, start: int) -> int:
    """The first `posture * P + pair` from `start` on at which neither balls nor the plane show the gap, or -1."""
    for case in range(start, len(body_poses) * len(needs)):
        posture, pair = divmod(case, len(needs))
        first, second = hulls.pairs[pair, 0], hulls.pairs[pair, 1]
        axes, origin = _frame(body_poses[posture, hulls.bodies[first]])
        other_axes, other_origin = _frame(body_poses[posture, hulls.bodies[second]])
        apart = subtract(origin, other_origin)
        middles = subtract(rotate(axes, row(hulls.middles, first)), rotate(other_axes, row(hulls.middles, second)))
        if length(add(apart, middles)) - hulls.radii[first] - hulls.radii[second] >= needs[pair]:
            continue
        normal = rotate(axes, row(hulls.partings, pair))
        lowest = _extent(hulls, first, row(hulls.partings, pair))[0]
        highest = _extent(hulls, second, rotate_back(other_axes, normal))[1]
        if dot(normal, apart) + lowest - highest < needs[pair]:
            return case
    return -1


@compiled
def _frame(pose: Array) -> tuple[Matrix, Vector]:
    return (row(pose, 0), row(pose, 1), row(pose, 2)), (pose[0, 3], pose[1, 3], pose[2, 3])


@compiled
def _extent(hulls: _Hulls, hull: int, direction: Vector) -> tuple[float, float]:
    least, most = np.inf, -np.inf
    for corner in range(hulls.first_corner[hull], hulls.first_corner[hull + 1]):
        height = dot(row(hulls.corners, corner), direction)
        least, most = min(least, height), max(most, height)
    return least, most
