"""The arm that carries the tool."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from numbers import Real
from pathlib import Path

import numpy as np

from stocs_ros.errors import require_kind
from stocs_ros.geometry.pose import Pose
from stocs_ros.model.limits import MAX_COORDINATE, require

DEFAULT_ACCELERATION = 5.0  # rad/s^2; two thirds of what the weakest joint of a Franka Panda allows
ACCELERATIONS = (0.01, 1000.0)


@dataclass(frozen=True, eq=False)
class Robot:
    """An arm, and where it is now. `load_robot` makes one from a URDF or xacro file.

    Attributes:
        urdf: The description's text, as `/robot_description` carries it.
        tool_frame: The link that carries the tool. The joints between the root link and this one move.
        joints: Present positions by name, in radians or metres. Every joint that moves the tool must be there.
            One that the planner does not move stays where this puts it, or if absent may be anywhere in its limits.
        base: The root link's pose in the world.
        folder: Where the URDF's relative mesh paths start. Packages are looked for in and above it too.
        packages: The folder of each package that `package://` paths name and the ROS environment does not know.
        srdf: The text of an SRDF. Its `disable_collisions` pairs of links are not checked against each other.
        max_acceleration: The limit of every joint, in rad/s^2 or m/s^2. A URDF states none.

    Raises:
        InvalidInputError: If a value has the wrong kind or is not finite. The URDF is read when it is first needed.
    """

    urdf: str = field(repr=False)
    tool_frame: str
    joints: Mapping[str, float]
    base: Pose = field(default_factory=Pose)
    folder: Path | None = None
    packages: Mapping[str, Path] = field(default_factory=dict)
    srdf: str = field(default="", repr=False)
    max_acceleration: float = DEFAULT_ACCELERATION

    def __post_init__(self) -> None:
        kinds = {"urdf": str, "tool_frame": str, "joints": Mapping, "base": Pose, "packages": Mapping, "srdf": str}
        for name, kind in kinds.items():
            require_kind(getattr(self, name), kind, f"robot.{name}")
        require("<" in self.urdf, "robot.urdf must be the description's text; load_robot reads it from a file")
        for name, position in self.joints.items():
            require(
                isinstance(position, Real) and abs(float(position)) <= MAX_COORDINATE,
                f"robot.joints: {name} must be a finite number, not {position!r}",
            )
        require(np.abs(self.base.position).max() <= MAX_COORDINATE, f"robot.base lies beyond {MAX_COORDINATE:g} m")
        low, high = ACCELERATIONS
        require(
            low <= self.max_acceleration <= high,
            f"robot.max_acceleration is from {low:g} to {high:g} rad/s^2, not {self.max_acceleration:g}",
        )
        vars(self).update(
            joints={name: float(position) for name, position in self.joints.items()},
            folder=None if self.folder is None else Path(self.folder).absolute(),
            packages={name: Path(folder).absolute() for name, folder in self.packages.items()},
        )
