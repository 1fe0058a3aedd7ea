"""The final check. It reads the plan's own numbers, in SI units, and shares nothing with the contact model."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from stocs_ros.geometry.arrays import Array, cross, dot, norm, tangential
from stocs_ros.geometry.solids import environment_distance
from stocs_ros.geometry.trajectory import Trajectory
from stocs_ros.model.plan import Contacts, Step
from stocs_ros.model.task import GRAVITY, Dynamics
from stocs_ros.planning.validation.collision import collisions
from stocs_ros.stocs.index_set import IndexSet
from stocs_ros.stocs.pose_terms import pose_terms
from stocs_ros.stocs.problem import Workpiece
from stocs_ros.stocs.verdict import Violation

SLIDING_SHARE = 0.86  # of mu N that must oppose a slip: just under cos 30 degrees, a six-sided cone's worst
SLIDING_SHARE_AT_FULL_FORCE = 0.96  # that allowance must not excuse a finger that is too weak
NORMAL_TOLERANCE = 0.2  # rad, force-weighted


@dataclass(frozen=True, eq=False)
class Verdict:
    """The violated conditions, worst first."""

    violations: tuple[Violation, ...]

    @property
    def passed(self) -> bool:
        return not self.violations

    @property
    def worst_ratio(self) -> float:
        """The worst size over its limit."""
        return max((violation.size / violation.limit for violation in self.violations), default=0.0)

    @property
    def message(self) -> str:
        """The worst instance of each of the three worst conditions."""
        worst = {violation.condition: violation for violation in reversed(self.violations)}
        return "; ".join([str(v) for v in self.violations if worst[v.condition] is v][:3])

    @property
    def witnesses(self) -> IndexSet:
        """Object points that the oracle missed."""
        return IndexSet.join(*(v.witness for v in self.violations if v.witness is not None))


def check(workpiece: Workpiece, steps: Sequence[Step], thorough: bool = True) -> Verdict:
    """Collisions take most of the time, so unless `thorough` they are sought only if all else holds."""
    trajectory = Trajectory.from_poses([step.pose for step in steps], workpiece.task.body.center_of_mass)
    measures = list(_bounds(workpiece, trajectory))
    for t, step in enumerate(steps):
        measures += _contact_conditions(workpiece, trajectory, t, step)
        measures += _fingertips(workpiece, trajectory, t, step.manipulator_contacts)
        measures += _balance(workpiece, trajectory, t, step)
    if thorough or all(measure.holds for measure in measures):
        measures += collisions(workpiece, trajectory)
    violated = [measure for measure in measures if not measure.holds]
    return Verdict(tuple(sorted(violated, key=lambda violation: -violation.size / violation.limit)))


def _bounds(workpiece: Workpiece, trajectory: Trajectory) -> Iterator[Violation]:
    limit = workpiece.tolerances.bound
    for term in pose_terms(workpiece, trajectory):
        for t, excess in zip(term.steps, term.excess, strict=True):
            yield Violation(f"{term.name} exceeded", t, workpiece.radius * excess[:3].max(), limit, "m")
            yield Violation(f"{term.name} exceeded", t, excess[3:].max(), limit, "rad")


def _contact_conditions(workpiece: Workpiece, trajectory: Trajectory, t: int, step: Step) -> Iterator[Violation]:
    task, tolerances = workpiece.task, workpiece.tolerances
    touches, fingers = step.environment_contacts, step.manipulator_contacts
    sizes = norm(touches.forces)
    load = max(workpiece.weight, sizes.sum())
    gaps = np.maximum(environment_distance(task.environment, touches.positions), 0)
    yield Violation("contact force across a gap", t, float(sizes @ gaps) / load, tolerances.gap, "m")

    # In a corner a point touches several solids, and any of them may be the one that pushes.
    facing = [
        dot(workpiece.flattened(solid.probe(touches.positions)[1]), touches.normals) for solid in task.environment
    ]
    angles = np.arccos(np.clip(np.max([np.full(len(sizes), -1.0), *facing], axis=0), -1, 1))
    yield Violation("contact normal off", t, float(sizes @ angles) / load, NORMAL_TOLERANCE, "rad")

    before = trajectory.previous[t]
    in_body = (touches.positions - trajectory.centres[t]) @ trajectory.matrices[t]
    slips = touches.positions - trajectory.centres[before] - in_body @ trajectory.matrices[before].T
    slips = tangential(slips, touches.normals)
    hand, pressing = task.manipulator, dot(fingers.forces, fingers.normals)
    share, limit = SLIDING_SHARE, tolerances.slip
    if pressing.max() > 0.99 * hand.max_force:
        share, limit = SLIDING_SHARE_AT_FULL_FORCE, tolerances.slip_aim
    owed = share * task.friction.environment * dot(touches.forces, touches.normals) * norm(slips)
    unopposed = np.maximum(owed + dot(touches.forces, slips), 0).sum()
    yield Violation("slip that friction does not oppose", t, unopposed / load, limit, "m")

    for name, contacts in ("environment", touches), ("manipulator", fingers):
        excess = _cone_excess(contacts, getattr(task.friction, name))
        yield Violation(f"{name} friction cone exceeded", t, excess, tolerances.cone * workpiece.weight, "N")
    yield Violation("manipulator force", t, pressing.max(), hand.max_force * (1 + tolerances.cone), "N")


def _fingertips(workpiece: Workpiece, trajectory: Trajectory, t: int, fingers: Contacts) -> Iterator[Violation]:
    """Given contacts must be clear where they push, and chosen ones throughout."""
    hand, limit = workpiece.task.manipulator, workpiece.tolerances.penetration
    balls = (fingers.positions - hand.radius * fingers.normals)[fingers.forces.any(axis=1) | (not hand.contacts)]
    for index, solid in enumerate(workpiece.task.environment):
        for ball, gap, normal in zip(balls, *solid.probe(balls), strict=True):
            if gap < hand.radius - limit:
                deepest = (ball - (hand.radius + limit) * normal - trajectory.centres[t]) @ trajectory.matrices[t]
                guard = IndexSet.new(np.array([t]), index, deepest[None], blend=0.999)
                yield Violation(f"fingertip inside {solid.label}", t, hand.radius - gap, limit, "m", guard)


def _cone_excess(contacts: Contacts, friction: float) -> float:
    pressing, rubbing = dot(contacts.forces, contacts.normals), norm(tangential(contacts.forces, contacts.normals))
    return float(np.sum(np.maximum(rubbing - friction * pressing, 0) + np.maximum(-pressing, 0)))


def _balance(workpiece: Workpiece, trajectory: Trajectory, t: int, step: Step) -> Iterator[Violation]:
    task, body = workpiece.task, workpiece.task.body
    force: Array = body.mass * GRAVITY
    torque = np.zeros(3)
    for contacts in step.environment_contacts, step.manipulator_contacts:
        force = force + contacts.forces.sum(axis=0)
        torque += cross(contacts.positions - trajectory.centres[t], contacts.forces).sum(axis=0)
    if task.dynamics == Dynamics.QUASI_DYNAMIC:
        matrix = trajectory.matrices[t]
        force -= body.mass * trajectory.shifts[t] / task.time_step**2
        torque -= matrix @ body.inertia @ matrix.T @ step.angular_velocity / task.time_step
    if task.planar:  # whatever keeps the object in its plane supplies the rest
        force, torque = force[::2], torque[1:2]
    limit = workpiece.tolerances.balance * workpiece.weight
    yield Violation("force balance off", t, float(norm(force)), limit, "N")
    yield Violation("torque balance off", t, float(norm(torque)), limit * workpiece.radius, "N m")
