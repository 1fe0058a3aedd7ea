"""The collision shapes of a link."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from stocs_ros.errors import InvalidInputError
from stocs_ros.geometry.arrays import Array, Indices, dot, unit
from stocs_ros.geometry.mesh import Mesh
from stocs_ros.geometry.pose import Pose

SIDES = 20  # of the polygon that stands for a circle; it is 1% too wide at its corners
MOST_CORNERS = 300  # of a hull; finer ones are thinned, which shaves off under 1% of their size
SHEET_THICKNESS = 1e-4  # m; given to a flat mesh, so that it has a hull


@dataclass(frozen=True, eq=False)
class LinkShape:
    """One `collision` element. On the arm, a mesh counts as its convex hull, as it does in Drake and MuJoCo.

    Attributes:
        kind: What `size` or `vertices` describes.
        pose: The shape's frame in the link's frame. A cylinder or a capsule lies along its z axis.
        size: Metres: a box's three edges, a sphere's radius, or the radius and length of a cylinder or a capsule.
        vertices: A mesh's vertices (V, 3) in the shape's frame, already scaled.
        faces: Its triangles (F, 3).
    """

    kind: Literal["box", "sphere", "cylinder", "capsule", "mesh"]
    pose: Pose
    size: tuple[float, ...] = ()
    vertices: Array | None = None
    faces: Indices | None = None

    @cached_property
    def hull(self) -> Mesh:
        """The shape as a convex mesh in the link's frame."""
        points = self.pose.apply(self._outline())
        try:
            hull = Mesh.hull(points)
        except InvalidInputError:
            hull = Mesh.hull((points[:, None] + Mesh.box([SHEET_THICKNESS] * 3).vertices).reshape(-1, 3))
        return hull if len(hull.vertices) <= MOST_CORNERS else _thinned(hull)

    def depth(self, points: Array) -> Array:
        """How far points (N, 3) of the link's frame lie inside the hull. Outside it is negative."""
        normals, heights = self._planes
        return (heights - points @ normals.T).min(axis=1)

    @cached_property
    def _planes(self) -> tuple[Array, Array]:
        normals = self.hull.face_normals
        real = normals.any(axis=1)
        return normals[real], dot(normals, self.hull.triangles[:, 0])[real]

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


def _thinned(hull: Mesh) -> Mesh:
    """The hull of those corners that stand out most from the hull of the others."""
    corners = hull.vertices - hull.vertices.mean(axis=0)
    # Start from the extremes along many directions, taken as if the shape were round.
    rounded = np.linalg.svd(corners, full_matrices=False)[0]
    directions = unit(np.random.default_rng(0).normal(size=(MOST_CORNERS // 2, 3)))
    kept = np.unique((rounded @ directions.T).argmax(axis=0))
    while len(kept) < MOST_CORNERS // 2:
        coarse = Mesh.hull(corners[kept])
        normals = coarse.face_normals
        beyond = corners @ normals.T - dot(normals, coarse.triangles[:, 0])
        worst = np.argsort(-beyond.max(axis=0))[: len(kept) // 2]
        more = np.union1d(kept, beyond[:, worst].argmax(axis=0))
        if len(more) == len(kept):
            break
        kept = more
    return Mesh.hull(hull.vertices[kept])
