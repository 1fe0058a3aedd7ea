"""The final check. It reads the plan's own numbers, in SI units, and shares nothing with the contact model."""

from collections.abc import Iterator, Sequence

import numpy as np

from stocs_ros.geometry.arrays import Array, apply, cross, dot, norm, tangential
from stocs_ros.geometry.trajectory import Trajectory
from stocs_ros.model.step import Step
from stocs_ros.model.task import GRAVITY, Dynamics
from stocs_ros.planning.steps import plan_steps
from stocs_ros.planning.validation.collision import collisions
from stocs_ros.planning.validation.outside import manipulator_placement
from stocs_ros.planning.validation.planned_contacts import PlannedContacts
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
    touches = PlannedContacts.of([step.environment_contacts for step in steps])
    fingers = PlannedContacts.of([step.manipulator_contacts for step in steps])
    spins = np.array([step.angular_velocity for step in steps])
    measures = [
        *_bounds(prepared, trajectory),
        *_surfaces(prepared, trajectory, touches),
        *manipulator_placement(prepared, trajectory, fingers),
        *_work(prepared, trajectory, touches),
        *_friction(prepared, trajectory, touches, fingers),
        *_fingertips(prepared, trajectory, fingers),
        *_balance(prepared, trajectory, spins, touches, fingers),
    ]
    if thorough or all(measure.holds for measure in measures):
        measures += collisions(prepared, trajectory)
    violated = [measure for measure in measures if not measure.holds]
    return Verdict(tuple(sorted(violated, key=lambda violation: -violation.size / violation.limit)))


def _worst(condition: str, sizes: Array, limit: Array | float, measured_in: str, first_step: int = 0) -> Violation:
    """At the step whose size is the greatest share of its limit, or is not a number."""
    row = int((sizes / limit).argmax())
    most = limit[row] if isinstance(limit, np.ndarray) else limit
    return Violation(condition, first_step + row, float(sizes[row]), float(most), measured_in)


def _bounds(prepared: PreparedTask, trajectory: Trajectory) -> Iterator[Violation]:
    limit = prepared.tolerances.bound
    for term in pose_terms(prepared, trajectory):
        name, first = f"{term.name} exceeded", int(term.steps[0])
        yield _worst(name, prepared.radius * term.excess[:, :3].max(axis=1), limit, "m", first)
        yield _worst(name, term.excess[:, 3:].max(axis=1), limit, "rad", first)


def _surfaces(prepared: PreparedTask, trajectory: Trajectory, touches: PlannedContacts) -> Iterator[Violation]:
    """Every force from the environment acts on the object's surface, where a firm solid is, along that one's normal."""
    task, limit, count = prepared.task, prepared.tolerances.gap, len(touches.steps)
    if not count:
        return
    sizes = norm(touches.forces)
    loads = np.maximum(prepared.weight, touches.per_step(sizes))

    def weighted(errors: Array) -> Array:
        return touches.per_step(sizes * errors) / loads

    in_body = touches.in_body(trajectory) + task.body.center_of_mass
    off_object = norm(in_body - task.body.shape.nearest(in_body)[0])
    yield _worst("contact force off the object", weighted(off_object), limit, "m")

    # In a corner a point touches several solids. The one that pushes must explain both the gap and the normal.
    gaps, angles, misfits = np.full((3, count), np.inf)
    pusher = np.full(count, -1)
    near = prepared.broad_phase.near(touches.positions, prepared.radius) or range(len(task.environment))
    for index in near:
        solid = task.environment[index]
        gap, normal = solid.probe(touches.positions)
        gap, angle = np.maximum(gap, 0), np.arccos(dot(prepared.flattened(normal), touches.normals).clip(-1, 1))
        misfit = gap / limit + angle / NORMAL_TOLERANCE + (LOOSE_MISFIT if solid.loose else 0)
        better = ~(misfit >= misfits)
        gaps[better], angles[better] = gap[better], angle[better]
        misfits[better], pusher[better] = misfit[better], index
    yield _worst("contact force across a gap", weighted(gaps), limit, "m")
    yield _worst("contact normal off", weighted(angles), NORMAL_TOLERANCE, "rad")
    for index in near:
        if (solid := task.environment[index]).loose:
            forces, most = touches.per_step(sizes * (pusher == index)), prepared.tolerances.cone * prepared.weight
            yield _worst(f"force from {solid.label}, which is loose", forces, most, "N")


def _work(prepared: PreparedTask, trajectory: Trajectory, touches: PlannedContacts) -> Iterator[Violation]:
    """What stands still can only take energy out. Gravity and the manipulator may put it in.

    Gains alone are summed, since friction at the table would otherwise hide a neighbour that pushes.
    """
    gains = touches.per_step(np.maximum(dot(touches.forces, touches.moves(trajectory)), 0))
    travel = norm(trajectory.translations).sum() + prepared.radius * norm(trajectory.rotations).sum()
    limit = prepared.weight * (prepared.tolerances.penetration + FREE_WORK * travel)
    yield Violation("work done by the fixed environment", int(gains.argmax()), gains.sum(), limit, "J")


def _friction(
    prepared: PreparedTask, trajectory: Trajectory, touches: PlannedContacts, fingers: PlannedContacts
) -> Iterator[Violation]:
    task, tolerances, hand = prepared.task, prepared.tolerances, prepared.task.manipulator
    hardest = np.zeros(len(trajectory))
    np.maximum.at(hardest, fingers.steps, fingers.pressing)
    at_full_force = hardest > FULL_FORCE * hand.max_force
    shares = np.where(at_full_force, SLIDING_SHARE_AT_FULL_FORCE, SLIDING_SHARE)[touches.steps]
    slips = tangential(touches.moves(trajectory), touches.normals)
    owed = shares * task.friction.environment * touches.pressing * norm(slips)
    unopposed = touches.per_step(np.maximum(owed + dot(touches.forces, slips), 0))
    loads = np.maximum(prepared.weight, touches.per_step(norm(touches.forces)))
    limits = np.where(at_full_force, tolerances.slip_aim, tolerances.slip)
    yield _worst("slip that friction does not oppose", unopposed / loads, limits, "m")

    for name, contacts in ("environment", touches), ("manipulator", fingers):
        rubbing, pressing = norm(tangential(contacts.forces, contacts.normals)), contacts.pressing
        excess = np.maximum(rubbing - getattr(task.friction, name) * pressing, 0) + np.maximum(-pressing, 0)
        yield _worst(
            f"{name} friction cone exceeded", contacts.per_step(excess), tolerances.cone * prepared.weight, "N"
        )
    yield _worst("manipulator force", hardest, hand.max_force * (1 + tolerances.cone), "N")


def _fingertips(prepared: PreparedTask, trajectory: Trajectory, fingers: PlannedContacts) -> Iterator[Violation]:
    """Given contacts must be clear where they push, and chosen ones throughout."""
    hand, limit = prepared.task.manipulator, prepared.tolerances.penetration
    counted = fingers.forces.any(axis=1) | (not hand.contacts)
    balls, steps = (fingers.positions - hand.radius * fingers.normals)[counted], fingers.steps[counted]
    for index in prepared.broad_phase.near(balls, hand.radius):
        solid = prepared.task.environment[index]
        gaps, normals = solid.probe(balls)
        for row in np.flatnonzero(gaps < hand.radius - limit):
            t, deepest = steps[row], balls[row] - (hand.radius + limit) * normals[row]
            deepest = (deepest - trajectory.centres[t]) @ trajectory.matrices[t]
            guard = IndexSet.new(np.array([t]), index, deepest[None], blend=0.999)
            yield Violation(f"fingertip inside {solid.label}", t, hand.radius - gaps[row], limit, "m", guard)


def _balance(
    prepared: PreparedTask, trajectory: Trajectory, spins: Array, *sources: PlannedContacts
) -> Iterator[Violation]:
    task, body = prepared.task, prepared.task.body
    forces, torques = np.tile(body.mass * GRAVITY, (len(trajectory), 1)), np.zeros((len(trajectory), 3))
    for contacts in sources:
        arms = contacts.positions - trajectory.centres[contacts.steps]
        np.add.at(forces, contacts.steps, contacts.forces)
        np.add.at(torques, contacts.steps, cross(arms, contacts.forces))
    if task.dynamics == Dynamics.QUASI_DYNAMIC:
        matrices = trajectory.matrices
        forces -= body.mass * trajectory.translations / task.time_step**2
        torques -= apply(matrices @ body.inertia @ matrices.swapaxes(1, 2), spins) / task.time_step
    if task.planar:  # whatever keeps the object in its plane supplies the rest
        forces, torques = forces[:, ::2], torques[:, 1:2]
    limit = prepared.tolerances.balance * prepared.weight
    yield _worst("force balance off", norm(forces), limit, "N")
    yield _worst("torque balance off", norm(torques), limit * prepared.radius, "N m")
