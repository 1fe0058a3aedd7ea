"""Robot descriptions as files: URDF, xacro and SRDF, and the `robot` entry of a task file."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from stocs_ros.files.atomic import write_atomically
from stocs_ros.files.task_geometry import find_file, pose_entry, read_pose
from stocs_ros.files.task_schema import RobotEntry
from stocs_ros.files.text import read_bytes
from stocs_ros.files.validation import located
from stocs_ros.geometry.pose import Pose
from stocs_ros.model.limits import require
from stocs_ros.model.robot import DEFAULT_ACCELERATION, Robot
from stocs_ros.robot.description import check_robot
from stocs_ros.robot.markup import decode_xml, holds_xacro, parse_xml
from stocs_ros.robot.resources import find_resource
from stocs_ros.robot.urdf import with_mesh_paths
from stocs_ros.robot.xacro_expansion import expand_xacro

MAX_MEGABYTES = 20


def load_robot(
    urdf: str | Path,
    tool_frame: str,
    joints: Mapping[str, float],
    *,
    base: Pose | None = None,
    packages: Mapping[str, str | Path] | None = None,
    xacro_arguments: Mapping[str, str | float | bool] | None = None,
    srdf: str | Path | None = None,
    max_acceleration: float = DEFAULT_ACCELERATION,
) -> Robot:
    """Read and check an arm's description.

    Args:
        urdf: A URDF or xacro file, as a path or a `package://` address.
        tool_frame: The link that carries the tool.
        joints: Present positions by name, in radians or metres.
        base: The root link's pose in the world. The default is the origin.
        packages: The folder of each package that is neither around the file nor in the ROS environment.
        xacro_arguments: Values for the file's `xacro:arg` elements.
        srdf: An SRDF file, plain or xacro, whose `disable_collisions` pairs are not checked.
        max_acceleration: The limit of every joint, in rad/s^2 or m/s^2.

    Returns:
        The robot, holding the expanded text.

    Raises:
        InvalidInputError: If a file is missing or bad. The message names the file, the link or the joint.
    """
    folders = {name: Path(folder).absolute() for name, folder in (packages or {}).items()}
    for name, folder in folders.items():
        require(folder.is_dir(), f"robot.packages: the folder of {name}, {folder}, does not exist")
    arguments = {name: _xacro_text(value) for name, value in (xacro_arguments or {}).items()}
    path = find_resource(str(urdf), Path.cwd(), folders)
    text = _read_expanded(path, arguments, folders)
    pairs = _read_expanded(find_resource(str(srdf), Path.cwd(), folders), arguments, folders) if srdf else ""
    robot = Robot(text, tool_frame, joints, base or Pose(), path.parent, folders, pairs, max_acceleration)
    with located(path):
        check_robot(robot)
    return robot


def _xacro_text(value: str | float | bool) -> str:
    return str(value).lower() if isinstance(value, bool) else str(value)


def _read_expanded(path: Path, arguments: Mapping[str, str], packages: Mapping[str, Path]) -> str:
    text = decode_xml(read_bytes(path, MAX_MEGABYTES))
    require("<" in text, f"{path} is not a robot description: it holds no XML")
    with located(path):
        is_xacro = path.suffix == ".xacro" or ("<xacro:" in text and holds_xacro(parse_xml(text, "description")))
    return expand_xacro(path, arguments, packages) if is_xacro else text


def read_robot(entry: RobotEntry, folder: Path) -> Robot:
    """The robot of a task file that lies in `folder`."""
    packages = {name: find_file(path, folder) for name, path in entry.packages.items()}
    with located("robot.base"):
        base = read_pose(entry.base) if entry.base else None

    def file(name: str) -> Path:
        return find_resource(name.replace("\\", "/"), folder.absolute(), packages)

    return load_robot(
        file(entry.urdf),
        entry.tool_frame,
        entry.joints,
        base=base,
        packages=packages,
        srdf=file(entry.srdf) if entry.srdf else None,
        **entry.given("xacro_arguments", "max_acceleration"),
    )


def robot_entry(robot: Robot, file: Path) -> dict[str, Any]:
    """The keys from which `read_robot` makes the same robot. The URDF is written to `file`; its meshes stay put."""
    write_atomically(file, with_mesh_paths(robot.urdf, lambda uri: find_resource(uri, robot.folder, robot.packages)))
    entry = {"urdf": file.name, "tool_frame": robot.tool_frame, "joints": robot.joints, "base": pose_entry(robot.base)}
    if robot.srdf:
        write_atomically(file.with_suffix(".srdf"), robot.srdf)
        entry["srdf"] = file.with_suffix(".srdf").name
    return entry | {"max_acceleration": robot.max_acceleration}
