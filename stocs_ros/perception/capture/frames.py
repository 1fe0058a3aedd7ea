"""A tree of coordinate frames over time, as `/tf` and `/tf_static` describe it. It follows tf2, and imports no ROS."""

import bisect
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from stocs_ros.errors import Status, StocsError
from stocs_ros.geometry.pose import Pose

QUATERNION_TOLERANCE = 0.01  # on the squared length, as in tf2


def seconds(stamp: Any) -> float:
    """A `builtin_interfaces/Time`."""
    return stamp.sec + 1e-9 * stamp.nanosec


@dataclass
class _TimeCache:
    """Where one frame has been, and in which parent: a grasped object, say, changes its parent."""

    static: bool
    times: list[float] = field(default_factory=list)
    entries: list[tuple[str, Pose]] = field(default_factory=list)

    def at(self, time: float | None, child: str) -> tuple[str, Pose]:
        """The parent, and the pose in it. A `time` of None means the latest."""
        if self.static or time is None:
            return self.entries[-1]
        if not self.times[0] <= time <= self.times[-1]:
            raise StocsError(
                Status.NO_TRANSFORM,
                f"the transform from {self.entries[-1][0]!r} to {child!r} is needed at {time:.3f} s but is known from "
                f"{self.times[0]:.3f} s to {self.times[-1]:.3f} s; check that both use the same clock",
            )
        i = bisect.bisect(self.times, time) - 1
        parent, before = self.entries[i]
        if self.times[i] == time or self.entries[i + 1][0] != parent:
            return parent, before
        share = (time - self.times[i]) / (self.times[i + 1] - self.times[i])
        translation, rotation = self.entries[i + 1][1].error_from(before)
        orientation = Rotation.from_rotvec(share * rotation) * before.rotation
        return parent, Pose(before.position + share * translation, orientation.as_quat())


class FrameTree:
    """Keeps `history` seconds of each moving frame. It interpolates and never extrapolates."""

    def __init__(self, history: float = float("inf")) -> None:
        self._history = history
        self._caches: dict[str, _TimeCache] = {}

    def add(self, transform: Any, static: bool) -> None:
        """Take in a `geometry_msgs/TransformStamped`. One that is malformed, or older than the history, is ignored."""
        parent, child = transform.header.frame_id.removeprefix("/"), transform.child_frame_id.removeprefix("/")
        pose = _valid_pose(transform.transform)
        if pose is None or not parent or not child or parent == child:
            return
        time, cache = seconds(transform.header.stamp), self._caches.get(child)
        if cache is None or static or cache.static:
            cache = self._caches[child] = _TimeCache(static)
        index = bisect.bisect(cache.times, time)
        if index and cache.times[index - 1] == time:  # so that a paused clock does not fill the memory
            cache.entries[index - 1] = parent, pose
            return
        cache.times.insert(index, time)
        cache.entries.insert(index, (parent, pose))
        expired = bisect.bisect_left(cache.times, cache.times[-1] - self._history)
        del cache.times[:expired], cache.entries[:expired]

    def forget_moving_frames(self) -> None:
        """For when the clock jumps back, as it does when a simulation or a bag restarts."""
        self._caches = {child: cache for child, cache in self._caches.items() if cache.static}

    def lookup(self, target: str, source: str, time: float | None = None) -> Pose:
        """The pose of frame `source` in frame `target`.

        Args:
            target: The frame in which the pose is given.
            source: The frame whose pose is wanted.
            time: In seconds. None means the latest time that every link between the two frames has.

        Raises:
            StocsError: With `NO_TRANSFORM`, if the frames are not joined at that time.
        """
        target, source = target.removeprefix("/"), source.removeprefix("/")
        if time is None:
            time = self._latest_common_time(target, source)
        target_pose, source_pose = Pose(), Pose()
        above_target, above_source = self._paths(target, source, time)
        for frame in above_target:
            target_pose = self._caches[frame].at(time, frame)[1] @ target_pose
        for frame in above_source:
            source_pose = self._caches[frame].at(time, frame)[1] @ source_pose
        return target_pose.inverse() @ source_pose

    def _latest_common_time(self, target: str, source: str) -> float | None:
        caches = [self._caches[frame] for path in self._paths(target, source, None) for frame in path]
        return min((cache.times[-1] for cache in caches if not cache.static and cache.times[-1]), default=None)

    def _paths(self, target: str, source: str, time: float | None) -> tuple[list[str], list[str]]:
        """The frames from each of the two up to their nearest common ancestor, which is left out."""
        above_target, target_gap = self._ancestry(target, time)
        above_source, source_gap = self._ancestry(source, time)
        for i, frame in enumerate(above_source):
            if frame in above_target:
                return above_target[: above_target.index(frame)], above_source[:i]
        known = sorted({*self._caches, *(cache.entries[-1][0] for cache in self._caches.values())})
        unjoined = f"no transform joins {source!r} to {target!r}; the known frames are: {', '.join(known) or 'none'}"
        raise source_gap or target_gap or StocsError(Status.NO_TRANSFORM, unjoined)

    def _ancestry(self, frame: str, time: float | None) -> tuple[list[str], StocsError | None]:
        """A frame and its ancestors, and why they stop short of a root, if they do."""
        frames = [frame]
        while cache := self._caches.get(frames[-1]):
            try:
                parent, _ = cache.at(time, frames[-1])
            except StocsError as gap:
                return frames, gap
            if parent in frames:
                raise StocsError(Status.NO_TRANSFORM, f"the transforms form a loop: {' in '.join([*frames, parent])}")
            frames.append(parent)
        return frames, None


def _valid_pose(transform: Any) -> Pose | None:
    translation, rotation = transform.translation, transform.rotation
    position = np.array([translation.x, translation.y, translation.z])
    orientation = np.array([rotation.x, rotation.y, rotation.z, rotation.w])
    if np.isfinite(position).all() and abs(orientation @ orientation - 1) < QUATERNION_TOLERANCE:
        return Pose(position, orientation)
    return None
