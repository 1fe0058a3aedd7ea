"""The final check. It reads the plan's own numbers, in SI units, and shares nothing with the contact model."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from stocs_ros.geometry.arrays import Array, cross, dot, norm, tangential, unit
from stocs_ros.geometry.trajectory import Trajectory
from stocs_ros.model.step import Contacts, Step
from stocs_ros.model.task import GRAVITY, Dynamics
from stocs_ros.planning.steps import plan_steps
from stocs_ros.planning.validation.collision import collisions
from stocs_ros.planning.validation.outside import manipulator_placement
from stocs_ros.stocs.index_set import IndexSet
from stocs_ros.stocs.iterate import Iterate
from stocs_ros.stocs.pose_terms import pose_terms
from stocs_ros.stocs.problem import PreparedTask
from stocs_ros.stocs.verdict import Verdict, Violation

SLIDING_SHARE = 0.86  # of mu N that must oppose a slip: just under cos 30 degrees, a six-sided cone's worst
SLIDING_SHARE_AT_FULL_FORCE = 0.96  # that allowance must not excuse a finger that is too weak
NORMAL_TOLERANCE = 0.2  # rad, force-weighted
LOOSE_MISFIT = 0.1  # of the tolerances: where a firm solid explains a force as well, it is taken to be the source
FULL_FORCE = 0.99  # of max_force
FREE_WORK = 0.02  # of weight times travel, which straight steps over a curved surface can seem to gain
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
    measures += _surfaces(prepared, steps)
    measures += manipulator_placement(prepared, steps)
    measures += _work(prepared, trajectory, steps)
    for t, step in enumerate(steps):
        measures += _friction(prepared, trajectory, t, step)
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


def _surfaces(prepared: PreparedTask, steps: Sequence[Step]) -> Iterator[Violation]:
    """Every force from the environment acts on the object's surface, where a firm solid is, along that one's normal."""
    task, limit = prepared.task, prepared.tolerances.gap
    touches = [step.environment_contacts for step in steps]
    times = np.repeat(np.arange(len(steps)), [len(each) for each in touches])
    if not len(times):
        return
    positions, normals = np.vstack([c.positions for c in touches]), unit(np.vstack([c.normals for c in touches]))
    sizes = norm(np.vstack([c.forces for c in touches]))
    loads = np.maximum(prepared.weight, np.bincount(times, sizes))

    def worst(condition: str, errors: Array, most: float, measured_in: str) -> Violation:
        means = np.bincount(times, sizes * errors) / loads
        return Violation(condition, int(means.argmax()), float(means.max()), most, measured_in)

    in_body = np.vstack([step.pose.inverse().apply(step.environment_contacts.positions) for step in steps])
    yield worst("contact force off the object", norm(in_body - task.body.shape.nearest(in_body)[0]), limit, "m")

    # In a corner a point touches several solids. The one that pushes must explain both the gap and the normal.
    gaps, angles, misfits = np.full((3, len(times)), np.inf)
    pusher = np.full(len(times), -1)
    for index, solid in enumerate(task.environment):
        gap, normal = solid.probe(positions)
        gap, angle = np.maximum(gap, 0), np.arccos(np.clip(dot(prepared.flattened(normal), normals), -1, 1))
        misfit = gap / limit + angle / NORMAL_TOLERANCE + (LOOSE_MISFIT if solid.loose else 0)
        better = ~(misfit >= misfits)
        gaps[better], angles[better] = gap[better], angle[better]
        misfits[better], pusher[better] = misfit[better], index
    yield worst("contact force across a gap", gaps, limit, "m")
    yield worst("contact normal off", angles, NORMAL_TOLERANCE, "rad")
    for index, solid in enumerate(task.environment):
        if solid.loose:
            forces, most = np.bincount(times, sizes * (pusher == index)), prepared.tolerances.cone * prepared.weight
            yield Violation(f"force from {solid.label}, which is loose", int(forces.argmax()), forces.max(), most, "N")


def _moves(trajectory: Trajectory, t: int, positions: Array) -> Array:
    """How far the object's points that are at `positions` at step `t` have come since the step before."""
    before = trajectory.previous[t]
    in_body = (positions - trajectory.centres[t]) @ trajectory.matrices[t]
    return positions - trajectory.centres[before] - in_body @ trajectory.matrices[before].T


def _work(prepared: PreparedTask, trajectory: Trajectory, steps: Sequence[Step]) -> Iterator[Violation]:
    """What stands still can only take energy out. Gravity and the manipulator may put it in.

    Gains alone are summed, since friction at the table would otherwise hide a neighbour that pushes.
    """
    gains = np.zeros(len(steps))
    for t, step in enumerate(steps):
        touches = step.environment_contacts
        gains[t] = np.maximum(dot(touches.forces, _moves(trajectory, t, touches.positions)), 0).sum()
    travel = norm(trajectory.translations).sum() + prepared.radius * norm(trajectory.rotations).sum()
    limit = prepared.weight * (prepared.tolerances.penetration + FREE_WORK * travel)
    yield Violation("work done by the fixed environment", int(gains.argmax()), gains.sum(), limit, "J")


def _friction(prepared: PreparedTask, trajectory: Trajectory, t: int, step: Step) -> Iterator[Violation]:
    task, tolerances = prepared.task, prepared.tolerances
    touches, fingers = (
        replace(contacts, normals=unit(contacts.normals))
        for contacts in (step.environment_contacts, step.manipulator_contacts)
    )
    load = max(prepared.weight, norm(touches.forces).sum())
    slips = tangential(_moves(trajectory, t, touches.positions), touches.normals)
    hand, pressing = task.manipulator, dot(fingers.forces, fingers.normals)
    share, limit = SLIDING_SHARE, tolerances.slip
    if pressing.max(initial=0) > FULL_FORCE * hand.max_force:
        share, limit = SLIDING_SHARE_AT_FULL_FORCE, tolerances.slip_aim
    owed = share * task.friction.environment * dot(touches.forces, touches.normals) * norm(slips)
    unopposed = np.maximum(owed + dot(touches.forces, slips), 0).sum()
    yield Violation("slip that friction does not oppose", t, unopposed / load, limit, "m")

    for name, contacts in ("environment", touches), ("manipulator", fingers):
        excess = _cone_excess(contacts, getattr(task.friction, name))
        yield Violation(f"{name} friction cone exceeded", t, excess, tolerances.cone * prepared.weight, "N")
    yield Violation("manipulator force", t, pressing.max(initial=0), hand.max_force * (1 + tolerances.cone), "N")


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
