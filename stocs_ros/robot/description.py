"""A robot's description as a checked tree, and the joints of it that move the tool."""

from __future__ import annotations

import difflib
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

import numpy as np

from stocs_ros.errors import InvalidInputError
from stocs_ros.geometry.arrays import Array
from stocs_ros.model.limits import require
from stocs_ros.model.robot import Robot
from stocs_ros.robot.resources import find_resource
from stocs_ros.robot.urdf import Joint, Link, Mimic, parse_xml, read_urdf

LIMIT_SLACK = 0.01  # rad or m by which a measured position may lie outside its limits


@dataclass(frozen=True, eq=False)
class Description:
    """What a `Robot` is made of, whatever its present joints.

    Attributes:
        links: By name, the root first and each link after its parent.
        joints: By name, in the same order.
        tool_frame: The link that carries the tool.
        moving: The joints that the planner moves, from the root to the tool.
        unchecked_pairs: The pairs of links that the SRDF exempts from collision checks.
    """

    links: dict[str, Link]
    joints: dict[str, Joint]
    tool_frame: str
    moving: tuple[Joint, ...]
    unchecked_pairs: frozenset[frozenset[str]]

    @property
    def root(self) -> str:
        return next(iter(self.links))

    @property
    def joint_names(self) -> tuple[str, ...]:
        """The names of the joints that move. Every joint vector is in this order."""
        return tuple(joint.name for joint in self.moving)

    def leader(self, joint: Joint) -> Mimic:
        """The independent joint that decides the position of `joint`: itself, unless it is a mimic joint."""
        result = Mimic(joint.name, 1.0, 0.0)
        for _ in self.joints:
            mimic = self.joints[result.joint].mimic
            if mimic is None:
                return result
            require(mimic.joint in self.joints, f"the joint {result.joint} mimics {mimic.joint}, which does not exist")
            offset = result.offset + result.multiplier * mimic.offset
            result = Mimic(mimic.joint, result.multiplier * mimic.multiplier, offset)
        raise InvalidInputError(f"the joint {joint.name} mimics itself, directly or through others")

    def is_driven(self, joint: Joint) -> bool:
        """Whether it moves with the planner's joints: it is one of them, or mimics one."""
        return joint.kind != "fixed" and self.leader(joint).joint in self.joint_names

    def position(self, joint: Joint, given: Mapping[str, float]) -> float:
        """Where any joint is. One that is not `given` is as near to zero as its limits allow."""
        name, multiplier, offset = self.leader(joint)
        leader = self.joints[name]
        return multiplier * given.get(name, min(max(0.0, leader.lower), leader.upper)) + offset

    def vector(self, given: Mapping[str, float]) -> Array:
        """The positions (J,) of the joints that move. Raises `InvalidInputError` for one absent or out of range."""
        missing = [name for name in self.joint_names if name not in given]
        require(not missing, f"robot.joints must say where the arm is now, but lacks {', '.join(missing)}")
        for joint in self.moving:
            hint = "; the unit is radians" if joint.kind == "revolute" else ""
            require(
                joint.lower - LIMIT_SLACK <= given[joint.name] <= joint.upper + LIMIT_SLACK,
                f"robot.joints: {joint.name} is at {given[joint.name]:g}, "
                f"outside its limits of {joint.lower:g} to {joint.upper:g}{hint}",
            )
        return np.array([given[name] for name in self.joint_names])


def describe(robot: Robot) -> Description:
    """Read a robot's description and meshes. The last few are remembered, so a second call costs nothing.

    Raises:
        InvalidInputError: If the description is bad. The message names the link, the joint or the file.
    """
    return _describe(robot.urdf, robot.srdf, robot.tool_frame, robot.folder, tuple(robot.packages.items()))


def check_robot(robot: Robot) -> None:
    """Raise `InvalidInputError` unless the description is sound and the present joints belong to it."""
    description = describe(robot)
    for name in robot.joints:
        require(name in description.joints, f"robot.joints: {_unknown('joint', name, description.joints)}")
    description.vector(robot.joints)


@lru_cache(maxsize=4)
def _describe(
    urdf: str, srdf: str, tool_frame: str, folder: Path | None, packages: tuple[tuple[str, Path], ...]
) -> Description:
    links, joints = _in_tree_order(*read_urdf(urdf, lambda uri: find_resource(uri, folder, dict(packages))))
    if tool_frame not in links:
        raise InvalidInputError(f"robot.tool_frame: {_unknown('link', tool_frame, links)}")
    disabled = parse_xml(srdf, "SRDF").findall("disable_collisions") if srdf else []
    pairs = frozenset(frozenset((pair.get("link1", ""), pair.get("link2", ""))) for pair in disabled)
    description = Description(links, joints, tool_frame, _moving_joints(joints, tool_frame), pairs)
    for joint in joints.values():
        description.leader(joint)
    return description


def _in_tree_order(links: dict[str, Link], joints: dict[str, Joint]) -> tuple[dict[str, Link], dict[str, Joint]]:
    require(bool(links), "the URDF has no links")
    joint_above: dict[str, Joint] = {}
    for joint in joints.values():
        for end in joint.parent, joint.child:
            require(end in links, f"the joint {joint.name} names the link {end}, which does not exist")
        first = joint_above.setdefault(joint.child, joint)
        require(first is joint, f"the link {joint.child} is the child of both {first.name} and {joint.name}")
    order = [name for name in links if name not in joint_above]
    require(len(order) <= 1, f"the URDF must be one tree, but no joint leads to any of {', '.join(order)}")
    for name in order:  # it grows as it is walked
        order += [joint.child for joint in joints.values() if joint.parent == name]
    require(len(order) == len(links), f"the links {', '.join(sorted(set(links) - set(order)))} form a loop")
    return {name: links[name] for name in order}, {joint_above[name].name: joint_above[name] for name in order[1:]}


def _moving_joints(joints: dict[str, Joint], tool_frame: str) -> tuple[Joint, ...]:
    joint_above = {joint.child: joint for joint in joints.values()}
    chain, link = [], tool_frame
    while link in joint_above:
        if joint_above[link].lower < joint_above[link].upper:
            chain.append(joint_above[link])
        link = joint_above[link].parent
    # Where the tool is a fingertip, the chain ends in the gripper's coupled joints, which stay put.
    mimicked = {joint.mimic.joint for joint in joints.values() if joint.mimic}
    while chain and (chain[0].mimic or chain[0].name in mimicked):
        chain.pop(0)
    moving = tuple(joint for joint in reversed(chain) if joint.mimic is None)
    require(bool(moving), f"robot.tool_frame: no joint moves {tool_frame}; name the link at the arm's end")
    return moving


def _unknown(kind: str, name: str, known: Collection[str]) -> str:
    close = difflib.get_close_matches(str(name), known, n=1)
    advice = f"did you mean {close[0]}?" if close else f"its {kind}s are {', '.join(known)}"
    return f"the URDF has no {kind} named {name}; {advice}"
