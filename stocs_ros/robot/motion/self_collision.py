"""An arm against itself, by Drake's distances between convex shapes."""

from __future__ import annotations

from collections import defaultdict
from itertools import combinations

import numpy as np
from pydrake.geometry import (
    CollisionFilterDeclaration,
    Convex,
    FramePoseVector,
    GeometryFrame,
    GeometryInstance,
    GeometrySet,
    ProximityProperties,
    SceneGraph,
)
from pydrake.math import RigidTransform

from stocs_ros.geometry.arrays import Array
from stocs_ros.robot.kinematics import Kinematics

SELF_CLEARANCE = 0.005  # m; the links of one arm stand far more exactly to each other than to the world
SAMPLED_POSTURES = 16

Pair = tuple[str, str]


class SelfCollision:
    """Finds links that come too near each other.

    As in MoveIt's set-up assistant, some pairs are not checked: neighbours, those that the SRDF names, and those
    that overlap in most postures. A pair that is close in most postures by design must only not touch.
    """

    def __init__(self, kinematics: Kinematics) -> None:
        self._graph = graph = SceneGraph()
        self._source = source = graph.RegisterSource("arm")
        self._frames = [graph.RegisterFrame(source, GeometryFrame(f"{i}")) for i in range(len(kinematics.parent_body))]
        self._link_of: dict[object, str] = {}
        geometries = defaultdict(list)
        for name, link in kinematics.description.links.items():
            for shape in link.shapes:
                convex = Convex(kinematics.link_in_body[name].apply(shape.hull.vertices).T, "hull")
                instance = GeometryInstance(RigidTransform(), convex, f"{len(self._link_of)}")
                instance.set_proximity_properties(ProximityProperties())
                geometry = graph.RegisterGeometry(source, self._frames[kinematics.body_of[name]], instance)
                self._link_of[geometry] = name
                geometries[name].append(geometry)
        self._geometries = {name: GeometrySet(ids) for name, ids in geometries.items()}
        self._context, self._poses = graph.CreateDefaultContext(), FramePoseVector()
        self._exempt([pair for pair in combinations(geometries, 2) if _are_neighbours(kinematics, pair)])
        self._needed: dict[Pair, float] = {}
        self._learn_close_pairs(kinematics)

    def _exempt(self, pairs: list[Pair]) -> None:
        declaration = CollisionFilterDeclaration()
        for first, second in pairs:
            declaration.ExcludeBetween(self._geometries[first], self._geometries[second])
        self._graph.collision_filter_manager(self._context).Apply(declaration)

    def _learn_close_pairs(self, kinematics: Kinematics) -> None:
        sampled = defaultdict(list)
        for poses in kinematics.body_poses(kinematics.sample(SAMPLED_POSTURES)):
            for pair, gap in self._gaps(poses).items():
                sampled[pair].append(gap)
        usual = {pair: sorted(gaps)[SAMPLED_POSTURES // 2] for pair, gaps in sampled.items() if _most(gaps)}
        self._exempt([pair for pair, gap in usual.items() if gap <= 0])
        self._needed = dict.fromkeys(usual, 0.0)
        # The arm stands where it is, so shapes that overlap now are larger than the links.
        for pair, gap in self._gaps(kinematics.body_poses(kinematics.present[None])[0]).items():
            self._needed[pair] = min(gap - SELF_CLEARANCE / 5, self._needed.get(pair, SELF_CLEARANCE))

    def _gaps(self, body_poses: Array) -> dict[Pair, float]:
        """The distance of each pair of links that is within the clearance."""
        for frame, pose in zip(self._frames, body_poses, strict=True):
            self._poses.set_value(frame, RigidTransform(pose))
        self._graph.get_source_pose_port(self._source).FixValue(self._context, self._poses)
        query = self._graph.get_query_output_port().Eval(self._context)
        gaps: dict[Pair, float] = {}
        for near in query.ComputeSignedDistancePairwiseClosestPoints(SELF_CLEARANCE):
            first, second = sorted((self._link_of[near.id_A], self._link_of[near.id_B]))
            gaps[first, second] = min(near.distance, gaps.get((first, second), np.inf))
        return gaps

    def blocked_pair(self, body_poses: Array) -> Pair | None:
        """Two links that are too near at any of the body poses (K, bodies, 4, 4), if there are such."""
        for poses in body_poses:
            for pair, gap in self._gaps(poses).items():
                if gap < self._needed.get(pair, SELF_CLEARANCE):
                    return pair
        return None


def _most(gaps: list[float]) -> bool:
    return len(gaps) > SAMPLED_POSTURES // 2


def _are_neighbours(kinematics: Kinematics, pair: Pair) -> bool:
    if frozenset(pair) in kinematics.description.unchecked_pairs:
        return True
    inner, outer = sorted(kinematics.body_of[link] for link in pair)
    return inner in (outer, kinematics.parent_body[outer])
