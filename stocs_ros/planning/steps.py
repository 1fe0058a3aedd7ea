"""From an iterate to the steps of a plan, in SI units and the world frame."""

import numpy as np
from scipy.spatial.transform import Rotation

from stocs_ros.geometry.arrays import Array, cross, norm, unit
from stocs_ros.geometry.pose import Pose
from stocs_ros.mechanics.resting import shortest_rotation
from stocs_ros.model.step import Contacts, Fingertip, Step
from stocs_ros.stocs.iterate import Iterate
from stocs_ros.stocs.problem import Problem

NEGLIGIBLE_LOAD = 2e-5  # weights; an interior-point solver leaves this much on contacts that carry nothing


def plan_steps(iterate: Iterate) -> tuple[Step, ...]:
    """The nominal load case's forces. Environment contacts that carry nothing are left out."""
    problem, trajectory, points = iterate.problem, iterate.trajectory, iterate.points
    task, weight, matrices = problem.task, problem.prepared.weight, trajectory.matrices
    positions = trajectory.centres - matrices @ task.body.center_of_mass
    velocities = (positions - positions[trajectory.previous]) / task.time_step
    places = trajectory.place(points.steps, points.points)
    forces = weight * np.einsum("kd,kdw->kw", iterate.forces.environment[0], iterate.model.edge_wrenches[0, ..., :3])
    loaded = norm(forces) > NEGLIGIBLE_LOAD * weight
    tips = trajectory.centres[:, None] + problem.end_effector.points @ matrices.swapaxes(1, 2)
    tip_normals = problem.end_effector.normals @ matrices.swapaxes(1, 2)
    pushes = weight * np.einsum("sme,smew->smw", iterate.forces.fingers[0], iterate.model.finger_wrenches[..., :3])
    tip_offset, tip_rotation = _fingertip_frame(problem)
    tip_origins = trajectory.centres + matrices @ tip_offset
    torques = cross(tips - tip_origins[:, None], pushes).sum(axis=1)
    orientations, tip_orientations = (
        trajectory.orientations.as_quat(),
        (trajectory.orientations * tip_rotation).as_quat(),
    )

    steps = []
    for t in range(len(trajectory)):
        rows = loaded & (points.steps == t)
        steps.append(
            Step(
                time=t * task.time_step,
                pose=Pose(positions[t], orientations[t]),
                linear_velocity=velocities[t],
                angular_velocity=trajectory.rotations[t] / task.time_step,
                environment_contacts=Contacts(places[rows], points.normals[rows], forces[rows]),
                manipulator_contacts=Contacts(tips[t], tip_normals[t], pushes[t]),
                fingertip=Fingertip(Pose(tip_origins[t], tip_orientations[t]), pushes[t].sum(axis=0), torques[t]),
            )
        )
    return tuple(steps)


def _fingertip_frame(problem: Problem) -> tuple[Array, Rotation]:
    """Its origin and orientation in the object, from the contacts of the first step."""
    points, normals = problem.end_effector.points[0], problem.end_effector.normals[0]
    mean = normals.mean(axis=0)
    axis = unit(mean) if norm(mean) > 1e-6 else normals[0]  # opposed fingers have no mean direction
    origin = (points - problem.task.manipulator.radius * normals).mean(axis=0)
    return origin, shortest_rotation(np.array([0.0, 0.0, 1.0]), axis)
