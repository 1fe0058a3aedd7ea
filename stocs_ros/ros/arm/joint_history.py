"""The recent history of the robot's joints, and whether its messages agree with each other."""

import bisect
import math
import threading
from collections.abc import Collection
from typing import NamedTuple

from sensor_msgs.msg import JointState

from stocs_ros.errors import Status, StocsError
from stocs_ros.perception.capture.frames import seconds
from stocs_ros.ros.sensors.transforms import HISTORY

REST_WINDOW = 0.1  # s
REST_SPEED = 0.01  # rad/s or m/s; slower than this over the window counts as standing still
AGREEMENT = 0.01  # rad or m within which two readings are the same
HARDEST_TURN = 50.0  # rad/s^2 or m/s^2; no joint reverses faster
DOUBT = 2.5  # s for which a contradiction counts, so that a publisher at 1 Hz leaves no gaps

Sample = tuple[float, float]  # a time and a position


class Contradiction(NamedTuple):
    """A joint was said to go from `one` position to `other` and back, faster than any can."""

    arrival: float
    one: float
    other: float


class JointHistory:
    """Each joint's recent positions. Messages may name any joints in any order. Any thread may use it."""

    def __init__(self, topic: str) -> None:
        self._topic, self._lock = topic, threading.Lock()
        self._needed: Collection[str] = ()
        self._turns: dict[str, float] = {}  # of each continuous joint: what is added to its latest reading
        self.clear()

    def expect(self, needed: Collection[str], continuous: Collection[str]) -> None:
        """Name the joints that must be known and agree, and those whose readings may wrap.

        The latter are unwrapped from now on, starting in the turn of their latest reading.
        """
        with self._lock:
            for name in continuous:
                samples = self._samples.get(name, [])
                position = samples[-1][1] - self._turns.get(name, 0.0) if samples else 0.0
                for index in reversed(range(len(samples))):
                    position = _nearest_turn(samples[index][1], position)
                    samples[index] = samples[index][0], position
                for record in self._previous, self._steps, self._contradictions:
                    record.pop(name, None)
            self._needed, self._turns = needed, dict.fromkeys(continuous, 0.0)

    def turns(self, name: str) -> float:
        """How far the positions given here are from the driver's own: whole turns, in radians."""
        return self._turns.get(name, 0.0)

    def add(self, message: JointState, arrival: float) -> None:
        """A message without a stamp counts from its `arrival`. A position that is absent or not finite is no news."""
        time = seconds(message.header.stamp) or arrival
        with self._lock:
            for name, position in zip(message.name, message.position, strict=False):
                if math.isfinite(position):
                    samples = self._samples.setdefault(name, [])
                    if samples and name in self._turns:
                        self._turns[name] = _nearest_turn(position, samples[-1][1]) - position
                        position += self._turns[name]
                    self._compare(name, (time, position), arrival)
                    _record(samples, time, position, arrival)

    def clear(self) -> None:
        with self._lock:
            self._samples: dict[str, list[Sample]] = {}  # in order of time
            self._previous: dict[str, Sample] = {}  # the last to arrive
            self._steps: dict[str, tuple[Sample, Sample]] = {}  # the last two in a row that differed
            self._contradictions: dict[str, Contradiction] = {}

    def latest(self, required: Collection[str], present: float, max_age: float) -> dict[str, float]:
        """Where every known joint last was.

        Raises:
            StocsError: With `STALE_JOINTS`, if a `required` joint's stamp is further than `max_age` from `present`,
                or if one that is needed is unknown or contradicted.
        """
        with self._lock:
            last = {name: samples[-1] for name, samples in self._samples.items()}
            self._require_agreement(present)
        if missing := [name for name in dict.fromkeys([*required, *self._needed]) if name not in last]:
            raise StocsError(
                Status.STALE_JOINTS,
                f"no position of {', '.join(missing)} has arrived on {self._topic}; it has given "
                f"{', '.join(last) or 'nothing'}, and every joint that moves the tool or a collision shape is needed",
            )
        for name in required:
            if abs(present - last[name][0]) > max_age:
                raise StocsError(
                    Status.STALE_JOINTS,
                    f"the last position of {name} on {self._topic} is stamped {last[name][0]:.3f} s, the node's clock "
                    f"reads {present:.3f} s, and safety.joint_timeout is {max_age:g} s; check that the arm's driver "
                    "is running and that use_sim_time is the same for both",
                )
        return {name: position for name, (_, position) in last.items()}

    def at(self, required: Collection[str], time: float) -> dict[str, float]:
        """Where every known joint was at `time`. Those not `required`, such as a gripper's, may be extrapolated.

        Raises:
            StocsError: With `STALE_JOINTS`, if the samples of a required joint do not span that time, or if they
                contradict each other.
        """
        with self._lock:
            self._require_agreement(time)
            for name in required:
                samples = self._samples.get(name)
                if not samples or not samples[0][0] <= time <= samples[-1][0]:
                    known = f"from {samples[0][0]:.3f} s to {samples[-1][0]:.3f} s" if samples else "at no time"
                    raise StocsError(
                        Status.STALE_JOINTS,
                        f"a camera's frame is stamped {time:.3f} s, but {self._topic} gives {name} {known}",
                    )
            return {name: _interpolate(samples, time) for name, samples in self._samples.items()}

    def is_at_rest(self, joints: Collection[str]) -> bool:
        """By the latest samples, however old they are."""
        with self._lock:
            for samples in (self._samples.get(name) for name in joints):
                if not samples:
                    return False
                first = max(bisect.bisect(samples, (samples[-1][0] - REST_WINDOW,)) - 1, 0)
                positions = [position for _, position in samples[first:]]
                if max(positions) - min(positions) > REST_SPEED * REST_WINDOW:
                    return False
        return True

    def _compare(self, name: str, sample: Sample, arrival: float) -> None:
        """Two publishers that differ make a joint seem to jump there and back. One jump alone may be a reset."""
        previous, self._previous[name] = self._previous.get(name, sample), sample
        if abs(step := sample[1] - previous[1]) <= AGREEMENT:
            return
        (began, start), (turned, far) = self._steps.get(name, (sample, sample))
        self._steps[name] = previous, sample
        span = sample[0] - began if began <= turned <= previous[0] <= sample[0] else 0.0
        if (far - start) * step < 0 and min(abs(far - start), abs(step)) > AGREEMENT + HARDEST_TURN * span**2 / 8:
            self._contradictions[name] = Contradiction(arrival, sample[1], previous[1])

    def _require_agreement(self, time: float) -> None:
        for name in self._needed:
            if (found := self._contradictions.get(name)) and abs(time - found.arrival) < DOUBT:
                raise StocsError(
                    Status.STALE_JOINTS,
                    f"{self._topic} contradicts itself: it gives {name} as {found.one:.3f} and as {found.other:.3f} in "
                    f"turn; `ros2 topic info -v {self._topic}` shows who publishes besides the arm's driver",
                )


def _nearest_turn(angle: float, reference: float) -> float:
    return angle + math.tau * round((reference - angle) / math.tau)


def _record(samples: list[Sample], time: float, position: float, arrival: float) -> None:
    # What a driver once stamped by another clock would otherwise count as the latest for ever.
    while samples and samples[-1][0] > max(time, arrival) + HISTORY:
        samples.pop()
    if samples and samples[-1][0] == time:  # so that a paused clock does not fill the memory
        samples.pop()
    bisect.insort(samples, (time, position), lo=len(samples) if samples and samples[-1][0] < time else 0)
    if samples[0][0] < time - 2 * HISTORY:  # in batches, since drivers publish at up to 1 kHz
        del samples[: bisect.bisect(samples, (time - HISTORY,))]


def _interpolate(samples: list[Sample], time: float) -> float:
    index = bisect.bisect(samples, (time, math.inf))
    if index in (0, len(samples)):
        return samples[min(index, len(samples) - 1)][1]
    (before, start), (after, end) = samples[index - 1 : index + 1]
    return start + (end - start) * (time - before) / (after - before)
