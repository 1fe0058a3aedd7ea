"""The final check. It reads the plan's own numbers, in SI units, and shares nothing with the contact model."""

from collections.abc import Iterator, Sequence

import numpy as np

from stocs_ros.geometry.arrays import Array, cross, dot, norm, tangential
from stocs_ros.geometry.solids import environment_distance
from stocs_ros.geometry.trajectory import Trajectory
from stocs_ros.model.step import Contacts, Step
from stocs_ros.model.task import GRAVITY, Dynamics
from stocs_ros.planning.steps import plan_steps
from stocs_ros.planning.validation.collision import collisions
from stocs_ros.stocs.index_set import IndexSet
from stocs_ros.stocs.iterate import Iterate
from stocs_ros.stocs.pose_terms import pose_terms
from stocs_ros.stocs.problem import PreparedTask
from stocs_ros.stocs.verdict import Verdict, Violation

SLIDING_SHARE = 0.86  # of mu N that must oppose a slip: just under cos 30 degrees, a six-sided cone's worst
SLIDING_SHARE_AT_FULL_FORCE = 0.96  # that allowance must not excuse a finger that is too weak
NORMAL_TOLERANCE = 0.2  # rad, force-weighted
STALLED_SLIP = 4.0  # times the slip that the optimiser aims for


def validate(iterate: Iterate, thorough: bool = False) -> Verdict:
    """The final check, and a limit on how far a plan may lean on what that check grants to polyhedral cones."""
    prepared, step = iterate.problem.prepared, int(iterate.slip.argmax())
    verdict = check(prepared, plan_steps(iterate), thorough)
    slip, limit = prepared.radius * iterate.slip[step], STALLED_SLIP * prepared.tolerances.slip_aim
    if verdict.passed and slip > limit:
        return Verdict((Violation("friction complementarity off", step, slip, limit, "m"),))
    return verdict


def check(prepared: PreparedTask, steps: Sequence[Step], thorough: bool = True) -> Verdict:
    """Collisions take most of the time, so unless `thorough` they are sought only if all else holds."""
    trajectory = Trajectory.from_poses([step.pose for step in steps], prepared.task.body.center_of_mass)
    measures = list(_bounds(prepared, trajectory))
    for t, step in enumerate(steps):
        measures += _contact_conditions(prepared, trajectory, t, step)
        measures += _fingertips(prepared, trajectory, t, step.manipulator_contacts)
        measures += _balance(prepared, trajectory, t, step)
    if thorough or all(measure.holds for measure in measures):
        measures += collisions(prepared, trajectory)
    violated = [measure for measure in measures if not measure.holds]
    return Verdict(tuple(sorted(violated, key=lambda violation: -violation.size / violation.limit)))


def _bounds(prepared: PreparedTask, trajectory: Trajectory) -> Iterator[Violation]:
    limit = prepared.tolerances.bound
    for term in pose_terms(prepared, trajectory):
        for t, excess in zip(term.steps, term.excess, strict=True):
            yield Violation(f"{term.name} exceeded", t, prepared.radius * excess[:3].max(), limit, "m")
            yield Violation(f"{term.name} exceeded", t, excess[3:].max(), limit, "rad")


def _contact_conditions(prepared: PreparedTask, trajectory: Trajectory, t: int, step: Step) -> Iterator[Violation]:
    task, tolerances = prepared.task, prepared.tolerances
    touches, fingers = step.environment_contacts, step.manipulator_contacts
    sizes = norm(touches.forces)
    load = max(prepared.weight, sizes.sum())
    gaps = np.maximum(environment_distance(task.environment, touches.positions), 0)
    yield Violation("contact force across a gap", t, float(sizes @ gaps) / load, tolerances.gap, "m")

    # In a corner a point touches several solids, and any of them may be the one that pushes.
    facing = [dot(prepared.flattened(solid.probe(touches.positions)[1]), touches.normals) for solid in task.environment]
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
        yield Violation(f"{name} friction cone exceeded", t, excess, tolerances.cone * prepared.weight, "N")
    yield Violation("manipulator force", t, pressing.max(), hand.max_force * (1 + tolerances.cone), "N")


def _fingertips(prepared: PreparedTask, trajectory: Trajectory, t: int, fingers: Contacts) -> Iterator[Violation]:
    """Given contacts must be clear where they push, and chosen ones throughout."""
    hand, limit = prepared.task.manipulator, prepared.tolerances.penetration
    balls = (fingers.positions - hand.radius * fingers.normals)[fingers.forces.any(axis=1) | (not hand.contacts)]
    for index, solid in enumerate(prepared.task.environment):
        for ball, gap, normal in zip(balls, *solid.probe(balls), strict=True):
            if gap < hand.radius - limit:
                deepest = (ball - (hand.radius + limit) * normal - trajectory.centres[t]) @ trajectory.matrices[t]
                guard = IndexSet.new(np.array([t]), index, deepest[None], blend=0.999)
                yield Violation(f"fingertip inside {solid.label}", t, hand.radius - gap, limit, "m", guard)


def _cone_excess(contacts: Contacts, friction: float) -> float:
    pressing, rubbing = dot(contacts.forces, contacts.normals), norm(tangential(contacts.forces, contacts.normals))
    return float(np.sum(np.maximum(rubbing - friction * pressing, 0) + np.maximum(-pressing, 0)))


def _balance(prepared: PreparedTask, trajectory: Trajectory, t: int, step: Step) -> Iterator[Violation]:
    task, body = prepared.task, prepared.task.body
    force: Array = body.mass * GRAVITY
    torque = np.zeros(3)
    for contacts in step.environment_contacts, step.manipulator_contacts:
        force = force + contacts.forces.sum(axis=0)
        torque += cross(contacts.positions - trajectory.centres[t], contacts.forces).sum(axis=0)
    if task.dynamics == Dynamics.QUASI_DYNAMIC:
        matrix = trajectory.matrices[t]
        force -= body.mass * trajectory.translations[t] / task.time_step**2
        torque -= matrix @ body.inertia @ matrix.T @ step.angular_velocity / task.time_step
    if task.planar:  # whatever keeps the object in its plane supplies the rest
        force, torque = force[::2], torque[1:2]
    limit = prepared.tolerances.balance * prepared.weight
    yield Violation("force balance off", t, float(norm(force)), limit, "N")
    yield Violation("torque balance off", t, float(norm(torque)), limit * prepared.radius, "N m")
