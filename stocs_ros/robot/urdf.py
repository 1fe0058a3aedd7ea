"""Reading the links and joints of a URDF. Elements that do not bear on motion or collision are passed over."""

from __future__ import annotations

import xml.etree.ElementTree as ET
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import numpy as np
from scipy.spatial.transform import Rotation

from stocs_ros.errors import InvalidInputError
from stocs_ros.geometry.arrays import Array, unit
from stocs_ros.geometry.limits import MAX_SOLID_SIZE
from stocs_ros.geometry.pose import Pose
from stocs_ros.model.limits import require
from stocs_ros.robot.markup import holds_xacro, parse_xml
from stocs_ros.robot.resources import read_mesh
from stocs_ros.robot.shapes import SHEET_THICKNESS, LinkShape

MAX_LINKS, MAX_SHAPES = 500, 1000
MAX_SHAPE_SIZE = 20.0  # m; a larger shape is almost surely in millimetres
THICKEST_SLAB = 1.0  # m; a floor or a wall this thin may be larger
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
        lower: The least position, in radians or metres. It is the soft limit, where that is the tighter.
        upper: The greatest.
        max_speed: The same per second.
        max_effort: Newton metres or newtons; infinite where none is stated.
        mimic: The joint that this one follows, if any.
        floats: Whether it is floating or planar. Its kind is then `fixed`, and its child's pose is not known.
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
    floats: bool = False

    def child_pose(self, position: float) -> Pose:
        """The child's frame in the parent's."""
        if self.kind == "revolute":
            return self.origin @ Pose(orientation=Rotation.from_rotvec(position * self.axis).as_quat())
        return self.origin @ Pose(position * self.axis) if self.kind == "prismatic" else self.origin


def read_urdf(text: str, locate: Locate) -> tuple[dict[str, Link], dict[str, Joint]]:
    """The links and the joints by name. `locate` finds a mesh's file. A refusal names its link or joint."""
    root = parse_xml(text, "URDF")
    require(not holds_xacro(root), "the URDF still holds xacro elements; expand it first, as load_robot does")
    links = root.findall("link")
    require(len(links) <= MAX_LINKS, f"the URDF has {len(links):,} links; the limit is {MAX_LINKS}")
    shapes = sum(len(_shape_elements(link)) for link in links)
    require(shapes <= MAX_SHAPES, f"the URDF has {shapes:,} collision shapes; the limit is {MAX_SHAPES:,}")
    return _read_all(root, "link", lambda link: _read_link(link, locate)), _read_all(root, "joint", _read_joint)


def with_mesh_paths(text: str, locate: Callable[[str], object]) -> str:
    """The description, with what `locate` makes of the name of each mesh that is read."""
    root = parse_xml(text, "URDF")
    for link in root.findall("link"):
        for _, geometry in _shape_elements(link):
            if _kind(geometry) == "mesh":
                geometry.set("filename", str(locate(geometry.get("filename", ""))))
    ET.indent(root)
    return ET.tostring(root, encoding="unicode")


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
    for collision in link.findall("collision"):
        require(collision.find("geometry/*") is not None, "a <collision> has no shape in a <geometry>")
    shapes = []
    for element, geometry in _shape_elements(link):
        try:
            shapes.append(_read_shape(geometry, _origin(element), locate))
        except InvalidInputError as error:
            instead = "it has no collision shape, and its visual one cannot serve: " * (element.tag == "visual")
            raise InvalidInputError(f"{instead}{error}") from None
    return Link(_text(link, "name"), tuple(shapes), *_read_inertial(_optional(link, "inertial")))


def _read_inertial(inertial: ET.Element) -> tuple[float, Array, Array]:
    """The mass, its centre and the inertia. urdfdom loads a link whose are unreadable, so they count as not given."""
    mass, frame, inertia = 0.0, Pose(), np.zeros((3, 3))
    with suppress(InvalidInputError):
        mass = max(_number(_optional(inertial, "mass"), "value", 0.0), 0.0)
        frame, moments = _origin(inertial), _optional(inertial, "inertia")
        inertia = np.array([[_number(moments, "i" + min(a + b, b + a), 0.0) for b in "xyz"] for a in "xyz"])
    axes = frame.rotation.as_matrix()
    return mass, frame.position, axes @ inertia @ axes.T


def _shape_elements(link: ET.Element) -> list[tuple[ET.Element, ET.Element]]:
    """Each `collision` with its geometry. A link that has none is still there, so its `visual` elements stand in."""
    collisions, visuals = (
        [(each, shape) for each in link.findall(tag) for shape in each.findall("geometry/*") if not _is_void(shape)]
        for tag in ("collision", "visual")
    )
    return collisions or visuals


def _is_void(geometry: ET.Element) -> bool:
    """Whether it is a point or a line, as placeholders are. A sheet is a shape."""
    with suppress(InvalidInputError):
        if _kind(geometry) == "box":
            return bool(np.count_nonzero(_numbers(geometry, "size", 3)) < 2)
        return _number(geometry, "radius") == 0
    return False


def _kind(geometry: ET.Element) -> Any:
    return geometry.tag.rpartition(":")[2]


def _read_shape(geometry: ET.Element, pose: Pose, locate: Locate) -> LinkShape:
    kind = _kind(geometry)
    if kind == "mesh":
        file = _text(geometry, "filename")
        vertices, faces = read_mesh(locate(file))
        vertices = vertices * _numbers(geometry, "scale", 3, 1.0)
        across = np.ptp(vertices, axis=0).max()
        require(across <= MAX_SHAPE_SIZE, f"{file} is {across:.4g} m across; if it is in millimetres, give it a scale")
        return LinkShape(kind, pose, vertices=vertices, faces=faces)
    if kind == "box":
        size = tuple(_numbers(geometry, "size", 3).tolist())
    elif kind == "sphere":
        size = (_number(geometry, "radius"),)
    else:
        require(kind in ("cylinder", "capsule"), f"<{kind}> is not a box, a sphere, a cylinder, a capsule or a mesh")
        size = (_number(geometry, "radius"), _number(geometry, "length"))
    largest = MAX_SOLID_SIZE if kind == "box" and min(size) <= THICKEST_SLAB else MAX_SHAPE_SIZE
    require(min(size) >= 0 and max(size) <= largest, f"a {kind} cannot measure {list(size)} m")
    return LinkShape(kind, pose, tuple(each or SHEET_THICKNESS for each in size))


def _read_joint(joint: ET.Element) -> Joint:
    name, kind = _text(joint, "name"), _text(joint, "type")
    require(kind in JOINT_KINDS, f"its type is {kind}, not one of {', '.join(JOINT_KINDS)}")
    parent, child = (_text(_child(joint, end), "link") for end in ("parent", "child"))
    axis = np.array([1.0, 0, 0])
    if kind in ("fixed", "floating", "planar"):
        return Joint(name, "fixed", parent, child, _origin(joint), axis, floats=kind != "fixed")
    if "xyz" in _optional(joint, "axis").attrib:
        axis = _numbers(_child(joint, "axis"), "xyz", 3)
    limit = _optional(joint, "limit") if kind == "continuous" else _child(joint, "limit")
    lower, upper = _number(limit, "lower", 0.0), _number(limit, "upper", 0.0)
    if kind == "continuous":
        kind, lower, upper = "revolute", -np.inf, np.inf
    else:
        lower, upper = _within_soft_limits(_optional(joint, "safety_controller"), lower, upper)
    # Exporters write zero for a limit that they do not know.
    speed = abs(_number(limit, "velocity", 0.0)) or UNSTATED_SPEED
    effort = abs(_number(limit, "effort", 0.0)) or np.inf
    mimic = None
    if (leader := joint.find("mimic")) is not None:
        mimic = Mimic(_text(leader, "joint"), _number(leader, "multiplier", 1.0), _number(leader, "offset", 0.0))
    return Joint(name, kind, parent, child, _origin(joint), unit(axis), lower, upper, speed, effort, mimic)


def _within_soft_limits(controller: ET.Element, lower: float, upper: float) -> tuple[float, float]:
    """A controller holds the joint at these. Exporters write zero for both where there are none."""
    soft = _number(controller, "soft_lower_limit", lower), _number(controller, "soft_upper_limit", upper)
    if soft == (0, 0) or lower >= upper:
        return lower, upper
    require(max(lower, soft[0]) <= min(upper, soft[1]), f"its soft limits, {soft[0]:g} to {soft[1]:g}, leave no room")
    return max(lower, soft[0]), min(upper, soft[1])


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
        raise InvalidInputError(f"<{element.tag}> has no <{tag}>")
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
