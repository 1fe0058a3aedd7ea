"""Shapes behind a joint whose position is not given. Each is replaced by the hull of all the places that it may be."""

from __future__ import annotations

from dataclasses import replace
from functools import lru_cache

import numpy as np

from stocs_ros.geometry.pose import Pose
from stocs_ros.model.robot import Robot
from stocs_ros.robot.description import Description, chain_to, describe
from stocs_ros.robot.shapes import LinkShape
from stocs_ros.robot.urdf import Joint

TURN_STEP = 0.1  # rad; the hull cuts 0.13% of the lever off each such arc


def swept_description(robot: Robot) -> Description:
    """The description, with shapes that hold for any position of the joints that `robot.joints` leaves out.

    Raises:
        InvalidInputError: If the description is bad, or such a joint moves the tool frame or has no limits.
    """
    description = describe(robot)
    given = tuple((name, robot.joints[name]) for name in description.held if name in robot.joints)
    return description if len(given) == len(description.held) else _swept(description, given)


@lru_cache(maxsize=4)
def _swept(description: Description, held: tuple[tuple[str, float], ...]) -> Description:
    given = dict(held)
    description.require_known(given, [description.tool_frame], "the tool")
    links = {
        name: replace(link, shapes=tuple(_swept_shape(description, name, shape, given) for shape in link.shapes))
        for name, link in description.links.items()
    }
    fixtures = {
        name: tuple(_swept_shape(description, name, shape, given) for shape in shapes)
        for name, shapes in description.fixtures.items()
    }
    return replace(description, links=links, fixtures=fixtures)


def _swept_shape(description: Description, link: str, shape: LinkShape, given: dict[str, float]) -> LinkShape:
    """In the frame that the link has where `Description.position` puts it."""
    unknown = description.unknown_joints(link, given)
    if not unknown:
        return shape
    chain, to_link = chain_to(description.joints, link), Pose()
    for joint in reversed(chain[chain.index(unknown[0]) :]):
        usual = description.position(joint, given)
        if description.is_driven(joint) or (joint in unknown and not np.isfinite(_range(description, joint)).all()):
            description.require_known(given, [link], "a shape that could otherwise be anywhere")
        positions = _samples(description, joint) if joint in unknown else [usual]
        points = np.vstack([joint.child_pose(position).apply(shape.hull.vertices) for position in positions])
        shape, to_link = LinkShape("mesh", Pose(), vertices=points), joint.child_pose(usual) @ to_link
    return LinkShape("mesh", to_link.inverse(), vertices=shape.hull.vertices)


def _range(description: Description, joint: Joint) -> list[float]:
    name, multiplier, offset = description.leader(joint)
    return [multiplier * limit + offset for limit in (description.joints[name].lower, description.joints[name].upper)]


def _samples(description: Description, joint: Joint) -> list[float]:
    low, high = sorted(_range(description, joint))
    if joint.kind != "revolute":
        return [low, high]
    span = min(high - low, 2 * np.pi)
    return list(np.linspace(low, low + span, int(span / TURN_STEP) + 2))
