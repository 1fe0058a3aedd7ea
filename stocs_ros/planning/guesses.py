"""First guesses: ways from the start to the goal, settled onto the environment."""

from collections.abc import Iterator
from itertools import count, islice

import numpy as np
from scipy.spatial.transform import Rotation, Slerp

from stocs_ros.geometry.arrays import Array, apply, interpolate, norm, perpendicular, unit
from stocs_ros.geometry.rotations import inverse_left_jacobian, left_jacobian
from stocs_ros.geometry.solids import Plane
from stocs_ros.geometry.trajectory import Trajectory
from stocs_ros.stocs.problem import PreparedTask

# In object radii.
TOUCHING = 0.03
BLOCKED = 0.1  # a way that runs this deep into something needs a detour; the optimiser mends less
SAME_GUESS = 0.005
SETTLED = 0.01

SETTLING_ROUNDS = 3
MOST_SLIDING_TILT = 0.3  # rad; a motion that tilts more is a pivot or a roll, and gets no detour
NEARLY_HALF_A_TURN, NO_TURN = 0.9 * np.pi, 0.05  # rad
SWERVES = np.linspace(0.1, 0.6, 11)  # a detour's width over its length
DETOUR_STEERING = 0.7  # the share of its path's turn that the object makes on a detour
# Varied guesses: the most by which the turn leads the translation, the widest swerve, and the tilt's deviation (rad).
MOST_LEAD, WIDEST_SWERVE, WOBBLE = 0.3, 0.5, 0.03
GUIDE_POINTS = 300
UP = np.array([0.0, 0.0, 1.0])


class InitialGuesses:
    """Makes guesses between the two poses of `ends`."""

    def __init__(self, prepared: PreparedTask, ends: Trajectory) -> None:
        self._prepared, self._ends = prepared, ends
        self._phase = np.linspace(0, 1, prepared.task.steps + 1)[:, None]
        self._guides = _guide_planes(prepared, ends)

    def plain(self) -> list[Trajectory]:
        """The straight way, which suits pushes and rolls, and the screw motion, which suits arcs and pivots.

        Where something stands in both ways, the detours round it instead.
        """
        phase, rotation, translation = self._phase, self._ends.rotations[1], self._ends.translations[1]
        straight = self._interpolated(phase, phase)
        along_screw = apply(left_jacobian(phase * rotation), phase * (inverse_left_jacobian(rotation) @ translation))
        screw = Trajectory(self._ends.centres[0] + along_screw, straight.orientations)
        if self._is_blocked(straight, screw) and (detours := self._detours()):
            return detours
        guesses, alike = [self._settled(straight)], SAME_GUESS * self._prepared.radius
        if norm(screw.centres - straight.centres).max() > alike:
            screw = self._settled(screw)
            guesses += [screw] if norm(screw.centres - guesses[0].centres).max() > alike else []
        if norm(rotation) > NEARLY_HALF_A_TURN:  # half a turn can go either way round
            back = Rotation.from_rotvec(phase * (rotation - 2 * np.pi * unit(rotation))) * self._ends.orientations[0]
            guesses.append(self._settled(Trajectory(straight.centres, back)))
        return guesses

    def varied(self) -> Iterator[Trajectory]:
        """Endless others, always in the same order: turning early or late, and swerving to either side."""
        random = np.random.default_rng(0)
        for attempt in count():
            lead, swerve = random.uniform(-MOST_LEAD, MOST_LEAD), (-1) ** attempt * random.uniform(0, WIDEST_SWERVE)
            yield self._settled(self._swerving(swerve, random.uniform(0, 1), lead, random.normal(0, WOBBLE, 3)))

    def resumed(self, earlier: Trajectory) -> Trajectory:
        """What remains of an earlier trajectory, bent so that it runs between the present ends."""
        ends, times = self._ends, np.arange(len(earlier))
        slerp = Slerp(times, earlier.orientations)

        def sampled(at: Array) -> Trajectory:
            return Trajectory(interpolate(at, times, earlier.centres), slerp(at))

        fine = np.linspace(0, times[-1], 101)
        path = sampled(fine)
        apart = norm(path.centres - ends.centres[0])
        apart += self._prepared.radius * (path.orientations * ends.orientations[0].inv()).magnitude()
        rest = sampled(np.linspace(fine[apart.argmin()], times[-1], len(self._phase)))
        translations = ends.centres - rest.centres[[0, -1]]
        rotations = (ends.orientations * rest.orientations[[0, -1]].inv()).as_rotvec()
        blend = np.hstack([1 - self._phase, self._phase])
        return self._settled(rest.moved(blend @ translations, blend @ rotations))

    def _swerving(self, swerve: float, steering: float, lead: float = 0.0, wobble: Array | float = 0.0) -> Trajectory:
        """An arch to the left, `swerve` times as wide as long. The object turns by `steering` of its path's turn."""
        phase, translation = self._phase, self._ends.translations[1]
        arch, free = np.sin(np.pi * phase), self._prepared.free
        side = unit(np.cross(UP, translation)) if norm(translation[:2]) > 1e-6 else perpendicular(UP)
        heading = steering * np.arctan(swerve * np.pi * np.cos(np.pi * phase)) * np.sqrt(np.abs(arch))
        guess = self._interpolated(phase + lead * arch, phase - lead * arch)
        return guess.moved(
            swerve * norm(translation) * arch * side * free[:3], (heading * UP + arch * wobble) * free[3:]
        )

    def _is_blocked(self, *ways: Trajectory) -> bool:
        slides = not self._prepared.task.planar and float(norm(self._ends.rotations[1][:2])) < MOST_SLIDING_TILT
        return slides and all(self._sideways_depth(way) > BLOCKED for way in ways)

    def _detours(self) -> list[Trajectory]:
        """The least swerve to each side that is clear, if any is."""
        found: list[Trajectory] = []
        for sign in 1, -1:
            ways = (self._swerving(sign * swerve, DETOUR_STEERING) for swerve in SWERVES)
            found += islice((way for way in ways if self._sideways_depth(way) < TOUCHING), 1)
        return [self._settled(way) for way in found]

    def _sideways_depth(self, way: Trajectory) -> float:
        """How far, in radii, the object runs into upright faces, at the steps and midway between them."""
        prepared, depth = self._prepared, 0.0
        for solid in prepared.quick_solids(way.centres, norm(way.translations).max() / 2):
            if not isinstance(solid, Plane):
                paths = way.track(prepared.tree.spread(GUIDE_POINTS // 3))
                gaps, normals = solid.probe(np.vstack([paths, (paths[1:] + paths[:-1]) / 2]).reshape(-1, 3))
                depth = max(depth, -gaps[np.abs(normals @ UP) < 0.5].min(initial=0))
        return depth / prepared.radius

    def _interpolated(self, shifted: Array, turned: Array) -> Trajectory:
        ends = self._ends
        rotations = Rotation.from_rotvec(turned * ends.rotations[1]) * ends.orientations[0]
        return Trajectory(ends.centres[0] + shifted * ends.translations[1], rotations)

    def _settled(self, guess: Trajectory) -> Trajectory:
        """Shift the inner steps out of every solid, and onto those that both ends touch."""
        prepared, radius = self._prepared, self._prepared.radius
        centres, last = guess.centres.copy(), len(guess) - 1
        for _ in range(SETTLING_ROUNDS):
            before = centres.copy()
            for solid in *self._guides, *prepared.quick_solids(centres, TOUCHING * radius):
                below = -TOUCHING * radius if solid in self._guides else radius  # guides only mend deep faults
                found = prepared.tree.deepest(solid, guess.matrices, centres, below, slack=TOUCHING * radius)
                at_ends = (found.pose == 0) | (found.pose == last)
                holds = np.count_nonzero(at_ends & (found.gaps < TOUCHING * radius)) == 2
                moved = found[~at_ends & (holds | (found.gaps < 0))]
                centres[moved.pose] -= moved.gaps[:, None] * prepared.flattened(moved.normals)
            if np.abs(centres - before).max() < SETTLED * radius:
                break
        return Trajectory(centres, guess.orientations)


def _guide_planes(prepared: PreparedTask, ends: Trajectory) -> list[Plane]:
    """Flat faces that the object touches at one end, and stays in front of at both.

    A guess is settled on these first. It may start so deep in a thin wall that the wall's own field
    would push it out of the far side.
    """
    touching = TOUCHING * prepared.radius
    solids = [solid for solid in prepared.quick_solids(ends.centres, touching) if not isinstance(solid, Plane)]
    if not solids or norm(ends.rotations[1]) < NO_TURN:  # without a turn, a straight path stays in front
        return []
    points = ends.track(prepared.tree.spread(GUIDE_POINTS)).reshape(-1, 3)
    planes: list[Plane] = []
    for solid in solids:
        gaps, normals = solid.probe(points)
        near = np.flatnonzero(gaps < touching)
        near = near[np.argsort(gaps[near])]
        for row in near[np.unique(np.round(2 * normals[near]) + 0.0, axis=0, return_index=True)[1]]:
            if norm(normals[row]) > 0.5:
                plane = Plane(points[row] - gaps[row] * normals[row], normals[row])
                if plane.distance(points).min() > -touching:
                    planes.append(plane)
    return planes
