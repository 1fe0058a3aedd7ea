"""The collision shapes of a link."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from stocs_ros.errors import InvalidInputError
from stocs_ros.geometry.arrays import Array
from stocs_ros.geometry.mesh import Mesh
from stocs_ros.geometry.pose import Pose

SIDES = 20  # of the polygon that stands for a circle; it is 1% too wide at its corners
SHEET_THICKNESS = 1e-4  # m; given to a flat mesh, so that it has a hull


@dataclass(frozen=True, eq=False)
class LinkShape:
    """One `collision` element. A mesh counts as its convex hull, as it does in Drake and MuJoCo.

    Attributes:
        kind: What `size` or `vertices` describes.
        pose: The shape's frame in the link's frame. A cylinder or a capsule lies along its z axis.
        size: Metres: a box's three edges, a sphere's radius, or the radius and length of a cylinder or a capsule.
        vertices: A mesh's vertices (V, 3) in the shape's frame, already scaled.
    """

    kind: Literal["box", "sphere", "cylinder", "capsule", "mesh"]
    pose: Pose
    size: tuple[float, ...] = ()
    vertices: Array | None = None

    @cached_property
    def hull(self) -> Mesh:
        """The shape as a convex mesh in the link's frame."""
        points = self.pose.apply(self._outline())
        try:
            return Mesh.hull(points)
        except InvalidInputError:
            return Mesh.hull((points[:, None] + Mesh.box([SHEET_THICKNESS] * 3).vertices).reshape(-1, 3))

    def _outline(self) -> Array:
        if self.vertices is not None:
            return self.vertices
        if self.kind == "box":
            return Mesh.box(self.size).vertices
        radius, length = (*self.size, 0.0)[:2]
        if self.kind == "cylinder":
            rings = [(radius, -length / 2), (radius, length / 2)]
        else:
            latitudes = np.linspace(0, np.pi / 2, SIDES // 4 + 1)
            cap = [(radius * np.cos(angle), length / 2 + radius * np.sin(angle)) for angle in latitudes]
            rings = cap + [(width, -height) for width, height in cap]
        angles = np.linspace(0, 2 * np.pi, SIDES, endpoint=False)
        circle = np.column_stack([np.cos(angles), np.sin(angles), np.zeros(SIDES)]) / np.cos(np.pi / SIDES)
        return np.vstack([width * circle + [0, 0, height] for width, height in rings]).round(12)
