"""A word for people that says what a stroke does. Nothing in the planner depends on it."""

import numpy as np

from stocs_ros.geometry.arrays import norm
from stocs_ros.model.body import Body
from stocs_ros.model.stroke import Stroke

TURNING_OVER = np.radians(20)  # a smaller tilt is that of uneven ground
LEVEL_ROLL = 0.003  # m within which the centre of mass of a rolling object keeps its height
STEEP = 0.7  # the vertical part of a normal, above which a surface is a top and not a side
BRACING = 0.1  # of the environment's force, that a wall gives in a pivot


def kind_of(stroke: Stroke, body: Body) -> str:
    """push, drag, roll, topple or pivot."""
    poses = [*(step.pose for step in stroke.steps), stroke.end]
    if norm(poses[-1].axes[2] - poses[0].axes[2]) < TURNING_OVER:
        return "drag" if stroke.steps[0].manipulator_contacts.normals[0, 2] < -STEEP else "push"
    if np.ptp([pose.apply(body.center_of_mass)[2] for pose in poses]) < LEVEL_ROLL:
        return "roll"
    contacts = [step.environment_contacts for step in stroke.steps]
    loads = np.concatenate([norm(each.forces) for each in contacts])
    is_wall = np.concatenate([each.normals[:, 2] < STEEP for each in contacts])
    return "pivot" if loads @ is_wall > BRACING * loads.sum() else "topple"
