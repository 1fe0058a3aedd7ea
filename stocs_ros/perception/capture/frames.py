"""A tree of coordinate frames over time, as `/tf` and `/tf_static` describe it. It imports no ROS."""

import bisect
from dataclasses import dataclass, field
from typing import Any

from scipy.spatial.transform import Rotation

from stocs_ros.errors import InvalidInputError, Status, StocsError
from stocs_ros.geometry.pose import Pose


def seconds(stamp: Any) -> float:
    """A `builtin_interfaces/Time`."""
    return stamp.sec + 1e-9 * stamp.nanosec


@dataclass
class _Link:
    """Where a frame has been in its parent."""

    parent: str
    static: bool
    times: list[float] = field(default_factory=list)
    poses: list[Pose] = field(default_factory=list)

    def at(self, time: float | None, child: str) -> Pose:
        if self.static or time is None:
            return self.poses[-1]
        if not self.times[0] <= time <= self.times[-1]:
            raise StocsError(
                Status.NO_TRANSFORM,
                f"the transform from {self.parent!r} to {child!r} is needed at {time:.3f} s but is known from "
                f"{self.times[0]:.3f} s to {self.times[-1]:.3f} s; check that both use the same clock",
            )
        i = bisect.bisect_left(self.times, time)
        if self.times[i] == time:
            return self.poses[i]
        share = (time - self.times[i - 1]) / (self.times[i] - self.times[i - 1])
        before = self.poses[i - 1]
        shift, turn = self.poses[i].error_from(before)
        return Pose(before.position + share * shift, (Rotation.from_rotvec(share * turn) * before.rotation).as_quat())


class FrameTree:
    """Keeps `history` seconds of each moving frame. Like tf2, it interpolates and never extrapolates."""

    def __init__(self, history: float = float("inf")) -> None:
        self._history = history
        self._links: dict[str, _Link] = {}

    def add(self, transform: Any, static: bool) -> None:
        """Take in a `geometry_msgs/TransformStamped`. A malformed one is ignored, as tf2 ignores it."""
        parent, child = transform.header.frame_id.lstrip("/"), transform.child_frame_id.lstrip("/")
        shift, turn = transform.transform.translation, transform.transform.rotation
        try:
            pose = Pose((shift.x, shift.y, shift.z), (turn.x, turn.y, turn.z, turn.w))
        except InvalidInputError:
            return
        time, link = seconds(transform.header.stamp), self._links.get(child)
        # Time runs backwards when a simulation or a bag restarts.
        if link is None or static or link.static or link.parent != parent or time < link.times[-1] - self._history:
            link = self._links[child] = _Link(parent, static)
        place = bisect.bisect(link.times, time)
        link.times.insert(place, time)
        link.poses.insert(place, pose)
        stale = bisect.bisect_left(link.times, link.times[-1] - self._history)
        del link.times[:stale], link.poses[:stale]

    def lookup(self, target: str, source: str, time: float | None = None) -> Pose:
        """The pose of frame `source` in frame `target` at `time`, or the latest. Raises `StocsError`."""
        from_target, from_source = self._ancestry(target.lstrip("/")), self._ancestry(source.lstrip("/"))
        common = next((frame for frame in from_source if frame in from_target), None)
        if common is None:
            known = sorted({*self._links, *(link.parent for link in self._links.values())})
            raise StocsError(
                Status.NO_TRANSFORM,
                f"no transform joins {source!r} to {target!r}; the known frames are: {', '.join(known) or 'none'}",
            )
        return self._within(common, from_target, time).inverse() @ self._within(common, from_source, time)

    def _ancestry(self, frame: str) -> list[str]:
        frames = [frame]
        while (link := self._links.get(frames[-1])) and link.parent not in frames:
            frames.append(link.parent)
        return frames

    def _within(self, ancestor: str, ancestry: list[str], time: float | None) -> Pose:
        pose = Pose()
        for frame in ancestry[: ancestry.index(ancestor)]:
            pose = self._links[frame].at(time, frame) @ pose
        return pose
