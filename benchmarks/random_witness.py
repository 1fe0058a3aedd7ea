"""Proof that a task is feasible: forces, found by a linear program, that hold a given motion.

Nothing here asks the planner. A sliding contact has exactly Coulomb's friction, and every other contact stays
well inside its cone, so a witness does not depend on rounding or on the sides of a polyhedral cone.
"""

from collections.abc import Sequence

import numpy as np
from scipy.optimize import linprog

from stocs_ros.geometry.arrays import Array, norm, perpendicular, tangential, unit
from stocs_ros.geometry.pose import Pose
from stocs_ros.model.step import Contacts, Fingertip, Step
from stocs_ros.model.task import GRAVITY, Dynamics, Task

CONE_SHARE = 0.85
CONE_SIDES = 12
TOUCHING = 5e-5  # m of gap, depth or slip that counts as none
MAX_LOAD = 8.0  # weights at one contact; more would be a wedge, not a manipulation


def find_witness(task: Task, poses: Sequence[Pose]) -> list[Step] | None:
    """The steps of a valid plan through `poses`, or `None` if some pose collides or cannot be held."""
    steps = []
    for t, pose in enumerate(poses):
        if (step := _hold(task, pose, poses[max(t - 1, 0)], t)) is None:
            return None
        steps.append(step)
    return steps


def _hold(task: Task, pose: Pose, before: Pose, t: int) -> Step | None:
    body, hand = task.body, task.manipulator
    tips = pose.apply([contact.position for contact in hand.contacts])
    pushes = pose.rotate([contact.normal for contact in hand.contacts])
    surface = pose.apply(body.shape.points)
    slips = surface - before.apply(body.shape.points)

    contacts: list[tuple[Array, Array, Array]] = []  # position, normal, the edges of the set of forces
    for solid in task.environment:
        gaps, normals = solid.probe(surface)
        if gaps.min() < -TOUCHING or solid.distance(tips - hand.radius * pushes).min() < hand.radius + TOUCHING:
            return None
        for i in np.flatnonzero(gaps < TOUCHING):
            edges = _cone_edges(normals[i], task.friction.environment, tangential(slips[i], normals[i]))
            contacts.append((surface[i], normals[i], edges))
    touching = len(contacts)
    contacts += [
        (tip, push, _cone_edges(push, task.friction.manipulator, np.zeros(3)))
        for tip, push in zip(tips, pushes, strict=True)
    ]

    shift, turn = pose.error_from(before)
    centre, weight = pose.apply(body.center_of_mass), body.mass * norm(GRAVITY)
    force: Array = -body.mass * GRAVITY
    torque: Array = np.zeros(3)
    if task.dynamics == Dynamics.QUASI_DYNAMIC:
        force = force + body.mass * (centre - before.apply(body.center_of_mass)) / task.time_step**2
        torque = pose.rotate(body.inertia @ pose.inverse().rotate(turn)) / task.time_step**2

    positions, normals = (np.array([contact[k] for contact in contacts]) for k in (0, 1))
    edges = np.vstack([contact[2] for contact in contacts])
    owns = np.repeat(np.eye(len(contacts)), [len(contact[2]) for contact in contacts], axis=1)
    radius = norm(surface - centre).max()
    solution = linprog(
        owns[touching:].sum(axis=0),
        A_ub=owns,
        b_ub=np.full(len(contacts), min(MAX_LOAD, hand.max_force / weight)),
        A_eq=np.hstack([edges, np.cross(owns.T @ positions - centre, edges) / radius]).T,
        b_eq=np.concatenate([force, torque / radius]) / weight,
    )
    if not solution.success:
        return None
    forces = weight * (owns * solution.x) @ edges
    loaded = np.flatnonzero(norm(forces[:touching]) > 0)
    finger, middle = forces[touching:], (tips - hand.radius * pushes).mean(axis=0)
    return Step(
        t * task.time_step,
        pose,
        shift / task.time_step,
        turn / task.time_step,
        Contacts(positions[loaded], normals[loaded], forces[loaded]),
        Contacts(tips, pushes, finger),
        Fingertip(Pose(middle, pose.orientation), finger.sum(axis=0), np.cross(tips - middle, finger).sum(axis=0)),
    )


def _cone_edges(normal: Array, friction: float, slip: Array) -> Array:
    if norm(slip) > TOUCHING:
        return (normal - friction * unit(slip))[None]
    u, angles = perpendicular(normal), np.linspace(0, 2 * np.pi, CONE_SIDES, endpoint=False)[:, None]
    return normal + CONE_SHARE * friction * (np.cos(angles) * u + np.sin(angles) * np.cross(normal, u))
