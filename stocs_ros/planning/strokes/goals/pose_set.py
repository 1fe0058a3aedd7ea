"""A goal made from a test of poses, by trying the resting poses around the start."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import islice
from typing import Protocol

import numpy as np

from stocs_ros.geometry.arrays import Array, norm
from stocs_ros.geometry.pose import Pose
from stocs_ros.mechanics.settling import support_height
from stocs_ros.model.goal import Region
from stocs_ros.model.task import Task
from stocs_ros.planning.strokes.carrier import Carrier
from stocs_ros.planning.strokes.coarse.arcs import CLEARANCE, INSIDE
from stocs_ros.planning.strokes.coarse.faces import SAME_FACE, Face
from stocs_ros.planning.strokes.roadmap.layer import LEAST_INSIDE, Layer
from stocs_ros.planning.strokes.roadmap.terrain import Terrain
from stocs_ros.stocs.monitor import SolveMonitor

SHIFTS = np.array([[0, 0, 0], [1, 0, 0], [-1, 0, 0], [0, 1, 0], [0, -1, 0]])
FARTHEST = 0.6  # m from the start
SPACING, HEADINGS = 0.012, 12  # m between the places that are tried, and how many headings at each
BATCHES = 24  # in which they are measured, as mostly the first few are enough
MOST_SAMPLES = 24  # on each face


class PoseTest(Protocol):
    """What makes a pose of the object good. A stroke that aims at one should be able to miss by `slack` metres."""

    slack: float

    def excess(self, poses: Sequence[Pose], spare: int = 0) -> float:
        """By about how many metres it fails, if one choice must serve all but `spare` of the `poses`."""

    def kinds(self, places: Array, clearances: Array, insides: Array) -> Array:
        """Rows (N, K) in metres that are alike where the test is likely to end alike.

        They are for the object at `places` (N, 2), so far from obstacles, with its centre so far inside an edge.
        """


class PoseSet(Region):
    """The poses of a region that pass a test. `samples` lie safely inside, and the first is the nominal pose."""

    _region: Region
    _test: PoseTest
    _samples: Sequence[Pose]
    _landmarks: Array

    def __init__(self, region: Region, test: PoseTest, samples: Sequence[Pose], task: Task) -> None:
        super().__init__(samples[0], np.inf, [SAME_FACE, SAME_FACE, np.pi])
        points = task.body.shape.points
        landmarks = points[np.append(points.argmin(axis=0), points.argmax(axis=0))]
        vars(self).update(_region=region, _test=test, _samples=samples, _landmarks=landmarks)

    def excess(self, pose: Pose) -> float:
        return outside if (outside := self._region.excess(pose)) > 0 else self._test.excess([pose])

    def admits(self, end: Pose, scatter: Sequence[Pose]) -> bool:
        """Nine runs in ten must pass the test in the same way, since what follows is chosen beforehand."""
        return self.excess(end) <= 0 and self._test.excess([end, *scatter], spare=len(scatter) // 10) <= 0

    def nearest(self, pose: Pose) -> Pose:
        """On the same face, if the samples have it."""
        alike = [each for each in self._samples if each.axes[2] @ pose.axes[2] > np.cos(SAME_FACE)]
        if alike and _is_safe(self._region, self._test, pose):
            return pose
        here = pose.apply(self._landmarks)
        return min(alike or self._samples, key=lambda each: norm(each.apply(self._landmarks) - here).sum())


class Sampler:
    """Finds resting poses in the task's goal region that pass `test`."""

    def __init__(self, task: Task, test: PoseTest, carrier: Carrier, monitor: SolveMonitor) -> None:
        self._task, self._test, self._carrier, self._monitor = task, test, carrier, monitor
        centre, start = task.body.center_of_mass, task.start.pose
        self._here, middle = start.apply(centre)[:2], task.goal.clipped(start).apply(centre)[:2]
        self._terrain = Terrain(task, middle - FARTHEST, middle + FARTHEST, [support_height(task, start)], carrier)
        ticks = SPACING * np.arange(-int(FARTHEST / SPACING), int(FARTHEST / SPACING) + 1)
        self._places = middle + np.stack(np.meshgrid(ticks, ticks), axis=-1).reshape(-1, 2)

    def on(self, face: Face) -> list[Pose]:
        """Those on one face that are nearest to the start, the nearest first."""
        return list(islice(self._passing(Layer(self._task, self._terrain, face, self._carrier)), MOST_SAMPLES))

    def _passing(self, layer: Layer) -> Iterator[Pose]:
        """Of the nodes of one kind, only the nearest is tested."""
        tried: set[bytes] = set()
        for nodes in self._free_nodes(layer):
            sizes = self._test.kinds(nodes[:, :2], nodes[:, CLEARANCE], nodes[:, INSIDE]) / SPACING
            kinds = np.column_stack([sizes, nodes[:, 2] * HEADINGS]).round().astype(int)
            for node, kind in zip(nodes, map(np.ndarray.tobytes, kinds), strict=True):
                if kind not in tried:
                    tried.add(kind)
                    self._monitor.checkpoint()
                    if _is_safe(self._task.goal, self._test, pose := layer.pose(node)):
                        yield pose

    def _free_nodes(self, layer: Layer) -> Iterator[Array]:
        """In batches, the nearest first."""
        task, slack = self._task, self._test.slack
        heading = layer.planar(task.goal.clipped(task.start.pose))[2]
        turns = 2 * np.pi * (np.arange(HEADINGS) / HEADINGS - 0.5)
        turns, places = np.tile(turns, len(self._places)), np.repeat(self._places, HEADINGS, axis=0)
        order = np.argsort(norm(places - self._here) + layer.face.slider.radius * np.abs(turns), kind="stable")
        for poses in np.array_split(np.column_stack([places, heading + turns])[order], BATCHES):
            nodes = layer.measured(poses)
            offsets = layer.lying(nodes).origins(task.body.center_of_mass) - task.goal.pose.position
            is_inside = (np.abs(offsets) <= task.goal.position_tolerance).all(axis=1)
            yield nodes[is_inside & layer.is_free(nodes, slack / 2, LEAST_INSIDE + slack)]


def _is_safe(region: Region, test: PoseTest, pose: Pose) -> bool:
    shifted = [Pose(pose.position + shift, pose.orientation) for shift in test.slack * SHIFTS]
    return region.excess(pose) <= 0 and test.excess(shifted) <= 0
