"""Reading the links and joints of a URDF. Elements that do not bear on motion or collision are passed over."""

from __future__ import annotations

import xml.etree.ElementTree as ET
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import numpy as np
from scipy.spatial.transform import Rotation

from stocs_ros.errors import InvalidInputError
from stocs_ros.geometry.arrays import Array, unit
from stocs_ros.geometry.pose import Pose
from stocs_ros.model.limits import require
from stocs_ros.robot.resources import read_vertices
from stocs_ros.robot.shapes import LinkShape

MAX_SHAPE_SIZE = 20.0  # m; a larger mesh is almost surely in millimetres
UNSTATED_SPEED = 1.0  # rad/s or m/s, for a joint whose description gives none
JOINT_KINDS = ("revolute", "continuous", "prismatic", "fixed", "floating", "planar")

Part = TypeVar("Part")
Locate = Callable[[str], Path]


@dataclass(frozen=True, eq=False)
class Link:
    """A rigid part. The centre of mass, and the inertia about it, are in the link's frame."""

    name: str
    shapes: tuple[LinkShape, ...]
    mass: float
    center_of_mass: Array
    inertia: Array


class Mimic(NamedTuple):
    """The position is `multiplier` times that of `joint`, plus `offset`."""

    joint: str
    multiplier: float
    offset: float


@dataclass(frozen=True, eq=False)
class Joint:
    """What joins two links.

    Attributes:
        name: As in the URDF.
        kind: `revolute`, `prismatic` or `fixed`. A continuous joint is a revolute one with infinite limits.
        parent: The link nearer to the root.
        child: The other link.
        origin: The child's frame in the parent's, at position zero.
        axis: A unit vector in the child's frame.
        lower: The least position, in radians or metres.
        upper: The greatest.
        max_speed: The same per second.
        max_effort: Newton metres or newtons; infinite where none is stated.
        mimic: The joint that this one follows, if any.
    """

    name: str
    kind: str
    parent: str
    child: str
    origin: Pose
    axis: Array
    lower: float = 0.0
    upper: float = 0.0
    max_speed: float = UNSTATED_SPEED
    max_effort: float = np.inf
    mimic: Mimic | None = None


def parse_xml(text: str, what: str) -> ET.Element:
    """The `robot` element of a URDF or an SRDF."""
    try:
        root = ET.fromstring(text.strip())
    except (ET.ParseError, ValueError) as error:
        raise InvalidInputError(f"the {what} is not valid XML: {error}") from None
    require(root.tag.endswith("robot"), f"the {what} must begin with <robot>, not <{root.tag}>")
    return root


def read_urdf(text: str, locate: Locate) -> tuple[dict[str, Link], dict[str, Joint]]:
    """The links and the joints by name. `locate` finds a mesh's file. A refusal names its link or joint."""
    root = parse_xml(text, "URDF")
    require(
        not any("xacro" in element.tag for element in root.iter()),
        "the URDF still holds xacro elements; expand it first, as load_robot does",
    )
    return _read_all(root, "link", lambda link: _read_link(link, locate)), _read_all(root, "joint", _read_joint)


def _read_all(root: ET.Element, tag: str, read: Callable[[ET.Element], Part]) -> dict[str, Part]:
    parts: dict[str, Part] = {}
    for element in root.findall(tag):
        name = _text(element, "name")
        require(name not in parts, f"the URDF has two {tag}s named {name}")
        try:
            parts[name] = read(element)
        except InvalidInputError as error:
            raise InvalidInputError(f"the {tag} {name}: {error}") from None
    return parts


def _read_link(link: ET.Element, locate: Locate) -> Link:
    shapes = [_read_shape(collision, locate) for collision in link.findall("collision")]
    inertial = _optional(link, "inertial")
    frame, mass = _origin(inertial), _number(_optional(inertial, "mass"), "value", 0.0)
    require(mass >= 0, f"its mass is negative: {mass:g}")
    moments = _optional(inertial, "inertia")
    inertia = np.array([[_number(moments, "i" + min(a + b, b + a), 0.0) for b in "xyz"] for a in "xyz"])
    axes = frame.rotation.as_matrix()
    solid = tuple(shape for shape in shapes if all(shape.size))  # a shape of no size is a common placeholder
    return Link(_text(link, "name"), solid, mass, frame.position, axes @ inertia @ axes.T)


def _read_shape(collision: ET.Element, locate: Locate) -> LinkShape:
    geometry, pose = _child(_child(collision, "geometry"), "*"), _origin(collision)
    kind: Any = geometry.tag.rpartition("}")[2]
    if kind == "mesh":
        file = _text(geometry, "filename")
        vertices = read_vertices(locate(file)) * _numbers(geometry, "scale", 3, 1.0)
        across = np.ptp(vertices, axis=0).max()
        require(across <= MAX_SHAPE_SIZE, f"{file} is {across:.4g} m across; if it is in millimetres, give it a scale")
        return LinkShape(kind, pose, vertices=vertices)
    if kind == "box":
        size = tuple(_numbers(geometry, "size", 3).tolist())
    elif kind == "sphere":
        size = (_number(geometry, "radius"),)
    else:
        require(kind in ("cylinder", "capsule"), f"<{kind}> is not a box, a sphere, a cylinder, a capsule or a mesh")
        size = (_number(geometry, "radius"), _number(geometry, "length"))
    require(min(size) >= 0 and max(size) <= MAX_SHAPE_SIZE, f"a {kind} cannot measure {list(size)} m")
    return LinkShape(kind, pose, size)


def _read_joint(joint: ET.Element) -> Joint:
    name, kind = _text(joint, "name"), _text(joint, "type")
    require(kind in JOINT_KINDS, f"its type is {kind}, not one of {', '.join(JOINT_KINDS)}")
    parent, child = (_text(_child(joint, end), "link") for end in ("parent", "child"))
    axis = np.array([1.0, 0, 0])
    if kind in ("fixed", "floating", "planar"):  # a mobile base stays where `Robot.base` puts it
        return Joint(name, "fixed", parent, child, _origin(joint), axis)
    if "xyz" in _optional(joint, "axis").attrib:
        axis = _numbers(_child(joint, "axis"), "xyz", 3)
    require(axis.any(), "its axis is zero")
    limit = _optional(joint, "limit") if kind == "continuous" else _child(joint, "limit")
    lower, upper = _number(limit, "lower", 0.0), _number(limit, "upper", 0.0)
    if kind == "continuous":
        kind, lower, upper = "revolute", -np.inf, np.inf
    require(lower <= upper, f"its lower limit {lower:g} is above its upper limit {upper:g}")
    # Exporters write zero for a limit that they do not know.
    speed = abs(_number(limit, "velocity", 0.0)) or UNSTATED_SPEED
    effort = abs(_number(limit, "effort", 0.0)) or np.inf
    mimic = None
    if (leader := joint.find("mimic")) is not None:
        mimic = Mimic(_text(leader, "joint"), _number(leader, "multiplier", 1.0), _number(leader, "offset", 0.0))
    return Joint(name, kind, parent, child, _origin(joint), unit(axis), lower, upper, speed, effort, mimic)


def _origin(element: ET.Element) -> Pose:
    origin = _optional(element, "origin")
    return Pose(_numbers(origin, "xyz", 3, 0.0), _rotation(origin).as_quat())


def _rotation(origin: ET.Element) -> Rotation:
    """Roll, pitch and yaw about fixed axes, or the quaternion that URDF 1.1 allows in their place."""
    if "quat_xyzw" not in origin.attrib:
        return Rotation.from_euler("xyz", _numbers(origin, "rpy", 3, 0.0))
    require("rpy" not in origin.attrib, "an <origin> has both rpy and quat_xyzw; give one")
    quaternion = _numbers(origin, "quat_xyzw", 4)
    require(quaternion.any(), "the quat_xyzw of an <origin> is zero")
    return Rotation.from_quat(quaternion)


def _optional(element: ET.Element, tag: str) -> ET.Element:
    child = element.find(tag)
    return ET.Element(tag) if child is None else child


def _child(element: ET.Element, tag: str) -> ET.Element:
    child = element.find(tag)
    if child is None:
        raise InvalidInputError(f"<{element.tag}> is empty" if tag == "*" else f"<{element.tag}> has no <{tag}>")
    return child


def _text(element: ET.Element, key: str) -> str:
    require(bool(element.get(key)), f"a <{element.tag}> has no {key}")
    return element.attrib[key]


def _number(element: ET.Element, key: str, default: float | None = None) -> float:
    return float(_numbers(element, key, 1, default)[0])


def _numbers(element: ET.Element, key: str, count: int, default: float | None = None) -> Array:
    if default is not None and not element.get(key):
        return np.full(count, default)
    text = _text(element, key)
    try:
        values = np.array(text.split(), float)
    except ValueError:
        values = np.zeros(0)
    wanted = "a finite number" if count == 1 else f"{count} finite numbers"
    require(len(values) == count and np.isfinite(values).all(), f'<{element.tag} {key}="{text}"> must be {wanted}')
    return values
