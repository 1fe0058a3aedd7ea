"""Whether the object does what a stroke predicted, and how the arm backs out if it does not."""

from functools import cached_property

import numpy as np

from stocs_ros.execution.cell import Joints
from stocs_ros.execution.phase import PhaseTracker
from stocs_ros.geometry.arrays import Array, dot, norm
from stocs_ros.geometry.pose import Pose
from stocs_ros.model.stroke import JointTrajectory, Stroke, TimedPoses
from stocs_ros.model.task import Task
from stocs_ros.perception.clouds import subsample
from stocs_ros.robot.kinematics import Kinematics
from stocs_ros.robot.volume import ArmVolume

PROBE_POINTS, SURFACE_POINTS = 50, 1500
LAG = 0.5  # s by which the object may be early or late: the tool yields, and the moment of a fall is uncertain
LAG_SAMPLES = 51
STRAYED_FRAMES = 2  # in a row; one may be the tracker's slip
MISSING_FRAMES = 4  # in a row; the tracker cannot follow a fall
# A link that is this far from the tool is planned to stay 7 mm or more from the object, and must stay this far. In m.
BESIDE_TOOL, LINK_GAP = 0.1, 0.004
LOOKS_AHEAD = (0.0, 0.2, 0.4)  # s: now, and the time that a frame and a stop take
RELEASED = 0.005  # m between the tool and the object, at which the tool has let go
CLEAR = 0.02  # m between them after backing out
BACKING_STEP = 0.05  # s between the points of the way back
SHORTEST_BACKING = 0.8  # s
PEAK_OF_SMOOTHSTEP = 1.5  # its greatest slope


class StrokeMonitor(PhaseTracker):
    """Compares frames with a stroke of `task`. Distances are means over the object's surface.

    The object may be off its predicted path by the stroke's spread and `margin` metres more.
    """

    def __init__(self, stroke: Stroke, task: Task, margin: float) -> None:
        motion, ends = stroke.joint_trajectory, (task.start.pose, stroke.end)
        assert motion is not None
        super().__init__(motion)
        self._stroke, self._task = stroke, task
        self._path = stroke.object_path or TimedPoses(
            stroke.tool_trajectory.times[[0, -1]], [end.position for end in ends], [end.orientation for end in ends]
        )
        self._points = subsample(task.body.shape.points, PROBE_POINTS)
        lever = float(norm(self._points - task.body.center_of_mass).mean())
        self._allowed = margin + stroke.spread.position + lever * stroke.spread.orientation
        self._strayed = self._missing = 0
        self._release = self._release_time()
        self._seen_at = self.phase

    @property
    def has_let_go(self) -> bool:
        """Whether the object should by now be at its end, and the tool clear of it for good."""
        return self.phase > self._release and not self._stroke.holds

    def guesses(self, last_seen: Pose) -> list[Pose]:
        """Where the object may now be, the likeliest first: moved on as predicted, unmoved, or on its path."""
        positions, rotations = self._path.sample(np.array([self._seen_at, self.phase]))
        then, now = map(Pose, positions, rotations.as_quat())
        return [now @ then.inverse() @ last_seen, last_seen, now]

    def note_seen(self, pose: Pose) -> str:
        """Why the stroke must stop now that the object was seen at `pose`; or nothing."""
        self._seen_at = self.phase
        distance = float(self._off_path(pose, self.phase + np.linspace(-LAG, LAG, LAG_SAMPLES)).min())
        self._strayed = self._strayed + 1 if distance > self._allowed else 0
        self._missing = 0
        if self._strayed < STRAYED_FRAMES:
            return "the object had come into the arm's way" if distance > LINK_GAP and self._meets_link(pose) else ""
        return f"the object was {1e3 * distance:.0f} mm off its path, where {1e3 * self._allowed:.0f} mm are allowed"

    def note_missing(self) -> str:
        """The same, when the cameras saw empty space where it should be."""
        self._missing += 1
        return "the object was not where it should be" if self._missing >= MISSING_FRAMES else ""

    def way_back(self, joints: Joints, object_pose: Pose) -> JointTrajectory | None:
        """The arm's own way in reverse, until the tool is clear of the object. That way is known to be free.

        A push backs off until it is clear of where the object is. Any other stroke may hold the object and take it
        along, so it goes back to before it touched, which also lowers a tilted object gently.

        Args:
            joints: Where the arm has stopped.
            object_pose: Where the object was last seen.

        Returns:
            A motion from rest to rest that is nowhere faster than the stroke was, or `None` if the tool is clear.
        """
        self.advance(joints)
        stopped, began = self.phase, self._stroke.tool_trajectory.times[0]
        if stopped <= began or self.has_let_go:
            return None
        earlier = np.append(np.arange(stopped, began, -BACKING_STEP), began)
        clear = self._tool_gaps(earlier, object_pose) > CLEAR
        if clear[0]:
            return None
        if self._stroke.kind != "push" or self._stroke.holds:
            touching = np.flatnonzero(self._tool_gaps(earlier, self._task.start.pose) <= CLEAR)
            clear[: touching.max(initial=0) + 1] = False
        span = stopped - (earlier[clear.argmax()] if clear.any() else began)

        duration = max(PEAK_OF_SMOOTHSTEP * span, SHORTEST_BACKING)
        share = np.linspace(0, 1, int(duration / BACKING_STEP) + 1)[:, None]
        eased, rate = share**2 * (3 - 2 * share), 6 * share * (1 - share) / duration
        clock, offset = stopped - span * eased[:, 0], self._vector(joints) - self._spline(stopped)
        positions = self._spline(clock) + (1 - eased) * offset
        velocities = -rate * (span * self._spline(clock, 1) + offset)
        return JointTrajectory(self._names, duration * share[:, 0], positions, velocities)

    def _meets_link(self, pose: Pose) -> bool:
        """Whether the arm is about to touch the object with more than its tool, if both go on as planned from here."""
        if self._stroke.kind not in ("push", "drag") or self.phase < self._stroke.tool_trajectory.times[0]:
            return False
        times = np.minimum(self.phase + np.array(LOOKS_AHEAD), self._times[-1])
        (positions, rotations), tips = (
            self._path.sample(times),
            self._placed(self._task.manipulator.tool_balls, times).mean(axis=1),
        )
        now, *later = map(Pose, positions, rotations.as_quat())
        surface = subsample(self._task.body.shape.points, SURFACE_POINTS)
        for time, predicted, tip in zip(times[1:], later, tips[1:], strict=True):
            points = (predicted @ now.inverse() @ pose).apply(surface)
            gaps = self._arm.distance(points[norm(points - tip) > BESIDE_TOOL], self._spline(time))
            if gaps.min(initial=1) < LINK_GAP:
                return True
        return False

    @cached_property
    def _arm(self) -> ArmVolume:
        assert self._task.robot is not None
        return ArmVolume(Kinematics(self._task.robot))

    def _off_path(self, pose: Pose, times: Array) -> Array:
        """How far the object at `pose` is from where it should be at each of `times`."""
        positions, rotations = self._path.sample(times)
        predicted = self._points @ rotations.as_matrix().swapaxes(1, 2) + positions[:, None]
        return norm(predicted - pose.apply(self._points)).mean(axis=1)

    def _release_time(self) -> float:
        times, end = self._times[self._times >= self._stroke.tool_trajectory.times[0]], self._stroke.end
        busy = (self._tool_gaps(times, end) < RELEASED) | (self._off_path(end, times) > RELEASED)
        return float(times[busy].max(initial=times[0]))

    def _tool_gaps(self, times: Array, object_pose: Pose) -> Array:
        """Between the object and the tool, at each of `times`."""
        centres, radii = self._task.manipulator.tool.skin
        local = object_pose.inverse().apply(self._placed(centres, times).reshape(-1, 3))
        nearest, outward = self._task.body.shape.nearest(local)
        gaps = np.copysign(norm(local - nearest), dot(local - nearest, outward))
        return (gaps.reshape(len(times), -1) - radii).min(axis=1)

    def _placed(self, points: Array, times: Array) -> Array:
        """Points (B, 3) of the tool frame, in the world (T, B, 3)."""
        positions, rotations = self._stroke.tool_trajectory.sample(times)
        return points @ rotations.as_matrix().swapaxes(1, 2) + positions[:, None]
