"""The first look at a goal: is it small enough to read, and are its numbers numbers?"""

import math
from collections.abc import Iterator
from typing import Any

from sensor_msgs.msg import PointCloud2
from shape_msgs.msg import Mesh

from stocs_ros.errors import InvalidInputError
from stocs_ros.geometry.outline import MAX_OUTLINE_VERTICES
from stocs_ros.geometry.shape import MAX_POINTS
from stocs_ros.ros.conversions.goal_geometry import AnyGoal, obstacles
from stocs_ros.ros.settings import MAX_FRAMES

MAX_ITEMS = 1000
MAX_CHARACTERS = 255
MAX_DESCRIPTION = 10_000_000  # characters
DESCRIPTIONS = ("robot.urdf", "robot.srdf")
# Outlines are checked when they are read. Drivers fill in NaN for what they do not measure.
UNCHECKED = (".polygon", ".polyline", ".joint_state.velocity", ".joint_state.effort")
MAX_MESH_ELEMENTS = 2_000_000
MAX_NUMBER = 1e12  # beyond any real quantity, and far from overflowing when squared
UNLIMITED = (
    "bounds.",
    "manipulator.max_force",
    "tool.max_force",
    "goal_tolerance.",
)  # the fields in which infinity means no limit


def check_limits(goal: AnyGoal) -> None:
    """Raise `InvalidInputError`, naming the field. Meshes and clouds are counted here and checked when read."""
    for name, value in _fields(goal):
        if isinstance(value, str):
            _at_most(MAX_DESCRIPTION if name in DESCRIPTIONS else MAX_CHARACTERS, len(value), f"characters in {name}")
        elif isinstance(value, float) and not abs(value) <= (math.inf if name.startswith(UNLIMITED) else MAX_NUMBER):
            raise InvalidInputError(f"{name} is {value:g}: not finite, or beyond {MAX_NUMBER:g}")
    _at_most(MAX_FRAMES, goal.frames, "frames")
    _at_most(MAX_POINTS, goal.object.points, "object.points")
    shapes = [goal.object.geometry, *(obstacle.geometry for _, obstacle, _ in obstacles(goal))]
    _at_most(MAX_MESH_ELEMENTS, sum(len(s.mesh.vertices) + len(s.mesh.triangles) for s in shapes), "mesh elements")
    _at_most(MAX_POINTS, sum(s.cloud.width * s.cloud.height for s in shapes), "cloud points")
    _at_most(MAX_OUTLINE_VERTICES, sum(len(s.polygon) + len(s.polyline) for s in shapes) // 2, "outline vertices")


def _fields(value: Any, name: str = "") -> Iterator[tuple[str, Any]]:
    """Every number and string, with its path."""
    if isinstance(value, Mesh | PointCloud2) or name.endswith(UNCHECKED):
        return
    if hasattr(value, "get_fields_and_field_types"):
        for field in value.get_fields_and_field_types():
            yield from _fields(getattr(value, field), f"{name}.{field}" if name else field)
    elif hasattr(value, "__len__") and not isinstance(value, str):
        _at_most(MAX_ITEMS, len(value), f"entries in {name}")
        for i, item in enumerate(value):
            yield from _fields(item, f"{name}[{i}]")
    else:
        yield name, value


def _at_most(limit: int, count: int, what: str) -> None:
    if count > limit:
        raise InvalidInputError(f"the goal is too large: it has {count:,} {what}; the limit is {limit:,}")
