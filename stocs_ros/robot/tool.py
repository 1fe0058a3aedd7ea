"""The tool that a robot's description holds, as balls of one radius."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from stocs_ros.geometry.arrays import Array, norm
from stocs_ros.model.limits import require
from stocs_ros.model.task import AnyMotion
from stocs_ros.robot.description import describe
from stocs_ros.robot.fixtures import with_fixtures
from stocs_ros.robot.shapes import LinkShape

MOST_BALLS = 16
LARGEST_FILLING_BALL = 0.015  # m; larger ones would leave the corners of a block bare
BALL_SPACING = 1.5  # radii; neighbours overlap, so that an edge cannot slip between them
GRID_SIDE = 25


def with_robot_tool(task: AnyMotion) -> AnyMotion:
    """The task, with all that its robot's description adds to it.

    That is the fixtures as environment, and the shapes of `tool_frame` as the balls, unless it has balls already.

    Raises:
        InvalidInputError: If the tool frame has no shapes either.
    """
    task = with_fixtures(task)
    if task.robot is None or task.manipulator.balls is not None:
        return task
    shapes = describe(task.robot).links[task.robot.tool_frame].shapes
    require(
        bool(shapes),
        f"the link {task.robot.tool_frame} has no collision shapes to serve as the tool: "
        "give manipulator.balls and manipulator.radius, or name another robot.tool_frame",
    )
    centres, radius = inscribed_balls(shapes)
    return replace(task, manipulator=replace(task.manipulator, balls=centres, radius=radius))


def inscribed_balls(shapes: tuple[LinkShape, ...]) -> tuple[Array, float]:
    """Centres (B, 3) and the radius of balls that line the shapes from inside. Equal spheres stay as they are."""
    if all(shape.kind == "sphere" and shape.size == shapes[0].size for shape in shapes):
        return np.unique([shape.pose.position for shape in shapes], axis=0), shapes[0].size[0]
    radius = min(LARGEST_FILLING_BALL, *map(_fitting_radius, shapes))
    candidates = np.vstack([_lining(shape, radius) for shape in shapes])
    # Farthest-point sampling, from the tool's tip.
    chosen = [candidates[candidates[:, 2].argmax()]]
    apart = norm(candidates - chosen[0])
    while len(chosen) < MOST_BALLS and apart.max() > BALL_SPACING * radius / 2:
        chosen.append(candidates[apart.argmax()])
        apart = np.minimum(apart, norm(candidates - chosen[-1]))
    return np.array(chosen), radius


def _fitting_radius(shape: LinkShape) -> float:
    if shape.kind == "box":
        return min(shape.size) / 2
    if shape.kind == "cylinder":
        return min(shape.size[0], shape.size[1] / 2)
    if shape.kind == "mesh":  # half of what fits in the middle, as a finger tapers
        return float(shape.depth(shape.hull.vertices.mean(axis=0)[None])[0]) / 2
    return shape.size[0]


def _lining(shape: LinkShape, radius: float) -> Array:
    """Points of a grid along the shape's own axes at which a ball lies inside it and about touches its surface."""
    if shape.vertices is not None:
        lower, upper = shape.vertices.min(axis=0), shape.vertices.max(axis=0)
    else:
        width, length = 2 * shape.size[0], (*shape.size, 0.0)[1]
        sizes = {"box": shape.size, "cylinder": (width, width, length)}.get(shape.kind, (width, width, width + length))
        lower, upper = -np.array(sizes) / 2, np.array(sizes) / 2
    axes = [
        np.unique(np.linspace(*ends, GRID_SIDE).round(9)) for ends in zip(lower + radius, upper - radius, strict=True)
    ]
    points = shape.pose.apply(np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 3))
    depths = shape.depth(points) / radius
    inside = depths >= min(0.95, depths.max())
    return points[inside & (depths <= depths[inside].min() + 0.25)]
