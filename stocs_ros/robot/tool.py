"""The tool that a robot's description holds: which links it is, and their shapes as rounded convex parts."""

from __future__ import annotations

from dataclasses import replace
from functools import lru_cache

import numpy as np
from scipy.spatial import ConvexHull, HalfspaceIntersection

from stocs_ros.geometry.arrays import Array, norm, unit
from stocs_ros.geometry.pose import Pose
from stocs_ros.model.limits import require
from stocs_ros.model.manipulator import MAX_CONTACTS, MAX_TOOL_SIZE, Manipulator
from stocs_ros.model.task import AnyMotion
from stocs_ros.model.tool import Part, Tool
from stocs_ros.robot.description import Description, chain_to, describe
from stocs_ros.robot.fixtures import with_fixtures
from stocs_ros.robot.shapes import LinkShape
from stocs_ros.robot.tip import tip_touches, widest_pair

ROUNDING = 0.0015  # m, of a sharp edge; the prediction's contact springs must not give by as much
SHAVING = (1e-4, 0.02)  # what a part may lose with the corners left out: metres, and a share of the way from the tip
MOST_CORNERS = 64  # of a part
JOINT_DIGITS = 4  # a gripper's measured joints jitter, and should not make a new tool each time


def with_robot_tool(task: AnyMotion) -> AnyMotion:
    """The task, with all that its robot's description adds to it.

    That is the fixtures as environment, and the shapes at `tool_frame` as the tool, unless it has balls already.

    Raises:
        InvalidInputError: If there are no such shapes either, or a joint that moves them is not given.
    """
    task = with_fixtures(task)
    if task.robot is None or task.manipulator.balls is not None:
        return task
    description, given = describe(task.robot), task.robot.joints
    links = tool_links(description)
    description.require_known(given, links, "the tool")
    held = tuple((name, round(given[name], JOINT_DIGITS)) for name in description.held if name in given)
    found = _described_tool(description, links, held)
    hand = replace(task.manipulator, balls=found.balls, radius=found.radius, shape=found.shape)
    return replace(task, manipulator=hand)


def tool_links(description: Description) -> frozenset[str]:
    """`tool_frame` and the links beyond it. A bare frame that is fixed to a gripper, as its centre, means that."""

    def with_shapes(top: str) -> list[str]:
        return [name for name in description.beyond(top) if description.links[name].shapes]

    links, chain = with_shapes(description.tool_frame), chain_to(description.joints, description.tool_frame)
    for joint in reversed(chain[chain.index(description.moving[-1]) :]):
        if not links and set(with_shapes(joint.child)) & set(description.held.values()):
            links = with_shapes(joint.child)
    require(
        bool(links),
        f"the link {description.tool_frame} has no collision shapes to serve as the tool: "
        "give manipulator.balls and manipulator.radius, or name another robot.tool_frame",
    )
    return frozenset(links)


def tool_axis(from_last_joint: Array) -> Array:
    """The direction out of the tool: z, unless the tool plainly extends along another axis of its frame."""
    direction = unit(from_last_joint)
    if norm(from_last_joint) < 0.02 or direction[2] > 0.5:
        return np.array([0.0, 0.0, 1.0])
    longest = np.abs(direction).argmax()
    return np.sign(direction[longest]) * np.eye(3)[longest]


@lru_cache(maxsize=4)
def _described_tool(
    description: Description, links: frozenset[str], held: tuple[tuple[str, float], ...]
) -> Manipulator:
    poses = description.link_poses(Pose(), dict(held))
    to_tool = poses[description.tool_frame].inverse()
    shapes = [
        replace(shape, pose=to_tool @ poses[name] @ shape.pose)
        for name in sorted(links)
        for shape in description.links[name].shapes
    ]
    hand = shaped_tool(shapes, to_tool.apply(poses[description.moving[-1].child].position), links)
    # With five joints, an arm cannot keep an edge against a face.
    return replace(hand, balls=hand.tool_balls[:1]) if hand.shape and len(description.moving) < 6 else hand


def shaped_tool(shapes: list[LinkShape], last_joint: Array, links: frozenset[str] = frozenset()) -> Manipulator:
    """Of shapes in the tool frame. Its balls stand at the ends of the tip's widest edge. Equal spheres are balls."""
    if len(shapes) <= MAX_CONTACTS and all(shape.kind == "sphere" and shape.size == shapes[0].size for shape in shapes):
        return Manipulator(radius=shapes[0].size[0], balls=np.unique([shape.pose.position for shape in shapes], axis=0))
    outline = np.vstack([shape.hull.vertices for shape in shapes])
    require(
        np.abs(outline).max() <= MAX_TOOL_SIZE,
        f"the tool reaches {np.abs(outline).max():.3g} m from robot.tool_frame; the limit is {MAX_TOOL_SIZE:g} m",
    )
    axis = tool_axis((outline.min(axis=0) + outline.max(axis=0)) / 2 - last_joint)
    tool = Tool(tuple(_part(shape, axis, (outline @ axis).max()) for shape in shapes), axis, links=links)
    touches, radius = tip_touches(tool, shapes)
    return Manipulator(radius=radius, balls=widest_pair(touches), shape=replace(tool, touches=touches))


def _part(shape: LinkShape, axis: Array, front: float) -> Part:
    if shape.kind in ("sphere", "capsule"):
        half = (*shape.size, 0.0)[1] / 2
        return Part(shape.pose.apply(np.unique([[0, 0, -half], [0, 0, half]], axis=0)), shape.size[0])
    # The faces move in by the rounding, so that they end where they were. A sheet comes out thicker than it is.
    middle = shape.hull.vertices.mean(axis=0)
    inset = min(ROUNDING, 0.9 * float(shape.depth(middle[None])[0]))
    planes = ConvexHull(shape.hull.vertices).equations + np.array([0, 0, 0, inset])
    corners = HalfspaceIntersection(planes, middle).intersections
    return Part(_telling_corners(corners, SHAVING[0] + SHAVING[1] * (front - corners @ axis)), ROUNDING)


def _telling_corners(points: Array, slack: Array) -> Array:
    """Few of the points, whose hull leaves each of the others outside by no more than its `slack`."""
    chosen, rest = [int(slack.argmin())], points - points[slack.argmin()]
    for _ in range(3):  # a first tetrahedron
        chosen.append(int(norm(rest).argmax()))
        rest = rest - np.outer(rest @ unit(rest[chosen[-1]]), unit(rest[chosen[-1]]))
    while len(chosen) < MOST_CORNERS:
        planes = ConvexHull(points[chosen]).equations
        excess = (points @ planes[:, :3].T + planes[:, 3]).max(axis=1) / slack
        if excess.max() <= 1:
            break
        chosen.append(int(excess.argmax()))
    return points[chosen]
