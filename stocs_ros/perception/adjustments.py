"""A task's goal and contacts, which were written before the look, adjusted to what the camera then saw."""

from dataclasses import replace

import numpy as np
from scipy.spatial.transform import Rotation

from stocs_ros.errors import InvalidInputError
from stocs_ros.geometry.arrays import norm, tangential
from stocs_ros.geometry.pose import Pose
from stocs_ros.geometry.shape import Shape
from stocs_ros.model.goal import Region
from stocs_ros.model.manipulator import Manipulator, ManipulatorContact
from stocs_ros.perception.shape.registration import Resting

LEVEL_RISE = 0.002  # m by which a slide may rise or fall
LEVEL_TILT = 0.02  # rad by which it may slope or tilt: the error of a fitted plane and of a camera's calibration
ROUGH_HEIGHT = 0.01  # m by which a goal meant to touch the support may miss it
OPPOSED = -0.3  # cosine between a contact's normal and the outward normal of a surface that it can press on


def centred_on(region: Region, pose: Pose) -> Region:
    """The region with its tolerances, about another pose."""
    return Region(pose, region.position_tolerance, region.orientation_tolerance)


def settle_goal(goal: Region, rough_start: Pose, true_start: Pose, resting: Resting) -> Region:
    """The goal of a registered model: as given, but for an error of height or tilt that it plainly inherited."""
    up = resting.ground.normal
    shift, turn = goal.pose.error_from(rough_start)
    stays_level = abs(shift @ up) < LEVEL_RISE + LEVEL_TILT * norm(shift)
    if stays_level and norm(tangential(turn, up)) < LEVEL_TILT:
        # It slides from the rough start, so it takes the true start's tilt, and keeps its own place and heading.
        up_at_goal = (goal.pose.rotation * true_start.rotation.inv()).apply(up)
        tilt, _ = Rotation.align_vectors(up, up_at_goal)
        return centred_on(goal, resting.lower(Pose(goal.pose.position, (tilt * goal.pose.rotation).as_quat())))
    if goal.position_tolerance[2] / 2 < abs(resting.height(goal.pose)) < ROUGH_HEIGHT:
        return centred_on(goal, resting.lower(goal.pose))
    return goal


def snap_contacts(manipulator: Manipulator, shape: Shape, limit: float) -> Manipulator:
    """The contacts moved onto the surface, to the side of a thin wall that their normals press on.

    Raises:
        InvalidInputError: If one would move by more than `limit` metres.
    """
    contacts = []
    for i, contact in enumerate(manipulator.contacts):
        away = norm(shape.points - contact.position)
        pressable = np.where(shape.normals @ contact.normal < OPPOSED, away, np.inf)
        nearest = pressable.argmin() if pressable.min() < limit else away.argmin()
        normal = shape.normals[nearest]
        on_tangent = contact.position - ((contact.position - shape.points[nearest]) @ normal) * normal
        (position,), _ = shape.nearest(on_tangent[None])
        if (moved := norm(position - contact.position)) > limit:
            raise InvalidInputError(
                f"manipulator.contacts[{i}] is {1e3 * moved:.0f} mm from the object that the camera sees, more than "
                f"contact_snap ({1e3 * limit:g} mm); the nearest surface point is {position.round(4).tolist()} in "
                "the object frame"
            )
        contacts.append(ManipulatorContact(position, contact.normal))
    return replace(manipulator, contacts=tuple(contacts))
