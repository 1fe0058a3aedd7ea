"""A robot's description as a checked tree, and the joints of it that move the tool."""

from __future__ import annotations

import difflib
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from pathlib import Path

import numpy as np

from stocs_ros.errors import InvalidInputError
from stocs_ros.geometry.arrays import Array, norm
from stocs_ros.geometry.pose import Pose
from stocs_ros.model.limits import require
from stocs_ros.model.robot import Robot
from stocs_ros.robot.markup import parse_xml
from stocs_ros.robot.resources import find_resource
from stocs_ros.robot.shapes import LinkShape
from stocs_ros.robot.urdf import Joint, Link, Mimic, read_urdf

LIMIT_SLACK = 0.01  # rad or m by which a measured position may lie outside its limits
MAX_MOVING_JOINTS = 30
BASE_REACH = 0.5  # arm lengths from the first joint; a shape that reaches farther is not the arm's base


@dataclass(frozen=True, eq=False)
class Description:
    """What a `Robot` is made of, whatever its present joints.

    Attributes:
        links: By name, the root first and each link after its parent. They hold the arm's shapes only.
        joints: By name, in the same order.
        tool_frame: The link that carries the tool.
        moving: The joints that the planner moves, from the root to the tool.
        unchecked_pairs: The pairs of links that the SRDF exempts from collision checks.
        fixtures: The other shapes, by link: those that the planner's joints do not move, but for the arm's own base.
    """

    links: dict[str, Link]
    joints: dict[str, Joint]
    tool_frame: str
    moving: tuple[Joint, ...]
    unchecked_pairs: frozenset[frozenset[str]]
    fixtures: dict[str, tuple[LinkShape, ...]] = field(default_factory=dict)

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

    @cached_property
    def carried(self) -> dict[str, str]:
        """For each joint that has a shape or the tool beyond it, one such link."""
        beyond = {name: name for name, link in self.links.items() if link.shapes or name in self.fixtures}
        beyond[self.tool_frame] = self.tool_frame
        for joint in reversed(self.joints.values()):
            if joint.child in beyond:
                beyond.setdefault(joint.parent, beyond[joint.child])
        return {joint.name: beyond[joint.child] for joint in self.joints.values() if joint.child in beyond}

    @cached_property
    def held(self) -> dict[str, str]:
        """The joints that the planner leaves alone, such as a gripper's, each with a link it moves."""
        leaders = {self.leader(self.joints[name]).joint: link for name, link in self.carried.items()}
        free = {name for name in leaders if self.joints[name].lower != self.joints[name].upper}
        return {name: link for name, link in leaders.items() if name in free and name not in self.joint_names}

    def beyond(self, link: str) -> list[str]:
        """The link, and all that hang on it."""
        found = [link]
        for joint in self.joints.values():
            if joint.parent in found:
                found.append(joint.child)
        return found

    def unknown_joints(self, link: str, given: Collection[str]) -> list[Joint]:
        """The joints that move the link, from the root on, and whose leaders are held but not `given`."""
        unknown = set(self.held) - set(given)
        return [joint for joint in chain_to(self.joints, link) if self.leader(joint).joint in unknown]

    def require_known(self, given: Collection[str], links: Collection[str], what: str) -> None:
        """Raise `InvalidInputError` if a joint that is not `given` moves any of `links`, which hold `what`."""
        moved = {self.leader(joint).joint: link for link in sorted(links) for joint in self.unknown_joints(link, given)}
        unknown = "; ".join(f"{name}, which moves the link {link}" for name, link in moved.items())
        require(not moved, f"robot.joints lacks {unknown}; it must say where that is, as it holds {what}")

    def link_poses(self, base: Pose, given: Mapping[str, float]) -> dict[str, Pose]:
        poses = {self.root: base}
        for joint in self.joints.values():
            poses[joint.child] = poses[joint.parent] @ joint.child_pose(self.position(joint, given))
        return poses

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
            hint = "; soft limits count" + ", and the unit is radians" * (joint.kind == "revolute")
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
    for name, link in description.carried.items():
        require(joints[name].axis.any(), f"the joint {name}: its axis is zero")
        require(
            not joints[name].floats,
            f"the joint {name} is floating or planar, so the pose of the link {link} is not known; make it a fixed "
            "joint, or leave out what lies above it, so that robot.base or TF places the arm",
        )
    return _with_fixtures_apart(description)


def _with_fixtures_apart(description: Description) -> Description:
    """The arm's own base is the link that its first joint is on, as far as that is small beside the arm."""
    first, links, fixtures = description.moving[0], dict(description.links), {}
    chain = chain_to(description.joints, description.tool_frame)
    length = sum(float(norm(joint.origin.position)) for joint in chain[chain.index(first) + 1 :])

    def is_base(name: str, shape: LinkShape) -> bool:
        return name == first.parent and norm(shape.hull.vertices - first.origin.position).max() < BASE_REACH * length

    moved = set()
    for joint in description.joints.values():
        if joint.parent in moved or description.is_driven(joint):
            moved.add(joint.child)
    for name, link in description.links.items():
        if name not in moved and (apart := tuple(shape for shape in link.shapes if not is_base(name, shape))):
            fixtures[name] = apart
            links[name] = replace(link, shapes=tuple(shape for shape in link.shapes if shape not in apart))
    return replace(description, links=links, fixtures=fixtures)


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


def chain_to(joints: dict[str, Joint], link: str) -> list[Joint]:
    """The joints from the root to a link."""
    joint_above, chain = {joint.child: joint for joint in joints.values()}, []
    while link in joint_above:
        chain.append(joint_above[link])
        link = joint_above[link].parent
    return chain[::-1]


def locked_joints(joints: dict[str, Joint], tool_frame: str) -> str:
    """For the end of a refusal: which joints on the way to the tool have no room between their limits, if any."""
    locked = [each.name for each in chain_to(joints, tool_frame) if each.kind != "fixed" and each.lower == each.upper]
    return f"the lower and upper limits of {', '.join(locked)} are equal; give their true limits" if locked else ""


def _moving_joints(joints: dict[str, Joint], tool_frame: str) -> tuple[Joint, ...]:
    chain = [joint for joint in reversed(chain_to(joints, tool_frame)) if joint.lower != joint.upper]
    for joint in chain:
        require(
            joint.lower < joint.upper,
            f"the joint {joint.name}: its lower limit {joint.lower:g} is above its upper limit {joint.upper:g}",
        )
    # Where the tool is a fingertip, the chain ends in the gripper's coupled joints, which stay put.
    mimicked = {joint.mimic.joint for joint in joints.values() if joint.mimic}
    while chain and (chain[0].mimic or chain[0].name in mimicked):
        chain.pop(0)
    moving = tuple(joint for joint in reversed(chain) if joint.mimic is None)
    cause = locked_joints(joints, tool_frame) or "robot.tool_frame must be the link at the arm's end"
    require(bool(moving), f"no joint moves {tool_frame}: {cause}")
    require(len(moving) <= MAX_MOVING_JOINTS, f"{len(moving)} joints move the tool; the limit is {MAX_MOVING_JOINTS}")
    return moving


def _unknown(kind: str, name: str, known: Collection[str]) -> str:
    close = difflib.get_close_matches(str(name), known, n=1)
    advice = f"did you mean {close[0]}?" if close else f"its {kind}s are {', '.join(known)}"
    return f"the URDF has no {kind} named {name}; {advice}"
