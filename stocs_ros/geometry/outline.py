"""Polygons and polylines in the vertical x-z plane, where planar tasks live."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from stocs_ros.errors import InvalidInputError
from stocs_ros.geometry.arrays import Array, norm, unit
from stocs_ros.geometry.limits import coordinates

MAX_OUTLINE_VERTICES = 20_000


def lift(xz: ArrayLike) -> Array:
    """Planar [x, z] coordinates as spatial [x, 0, z]."""
    return np.insert(np.asarray(xz, float), 1, 0.0, axis=-1)


@dataclass(frozen=True, eq=False, init=False)
class Outline:
    """A polygon or a polyline.

    A closed outline is solid inside, whichever way it was given, and is stored clockwise. An open one is
    solid on its right-hand side: ground is drawn from left to right.

    Attributes:
        vertices: Pairs [x, z] (M, 2), in metres.
        closed: Whether the last vertex joins the first.

    Raises:
        InvalidInputError: If it crosses itself, encloses no area, or has over 20,000 vertices.
    """

    vertices: Array
    closed: bool

    def __init__(self, vertices: ArrayLike, closed: bool = True) -> None:
        xz = coordinates(vertices, "an outline's vertices")
        if xz.shape[1:] != (2,):
            raise InvalidInputError("an outline is a list of finite [x, z] pairs")
        if len(xz) > MAX_OUTLINE_VERTICES:
            raise InvalidInputError(f"the outline has {len(xz):,} vertices; the limit is {MAX_OUTLINE_VERTICES:,}")
        if (crossing := first_crossing(xz, closed)) is not None:
            raise InvalidInputError(f"the outline crosses itself after the vertex {crossing.round(6).tolist()}")
        repeated = norm(xz - np.roll(xz, -1, axis=0)) < 1e-12
        repeated[-1:] &= closed
        xz = xz[~repeated]
        if len(xz) < 2 + closed:
            raise InvalidInputError(f"an outline needs {2 + closed} distinct vertices or more, not {len(xz)}")
        if closed:
            x, z = (xz - xz[0]).T
            twice_area = np.sum(x * np.roll(z, -1) - z * np.roll(x, -1))
            if abs(twice_area) < 1e-12:
                raise InvalidInputError("the polygon encloses no area")
            xz = xz[::-1] if twice_area > 0 else xz
        object.__setattr__(self, "vertices", xz)
        object.__setattr__(self, "closed", closed)

    @property
    def path(self) -> Array:
        """The vertices in order, with the first repeated at the end if closed."""
        return np.vstack([self.vertices, self.vertices[:1]]) if self.closed else self.vertices

    @property
    def edge_normals(self) -> Array:
        """Outward unit normals (E, 2)."""
        return unit(np.diff(self.path, axis=0) @ np.array([[0.0, 1.0], [-1.0, 0.0]]))

    @property
    def vertex_normals(self) -> Array:
        """Outward unit normals at the points of `path`."""
        edges = self.edge_normals
        before, after = (edges[-1:], edges[:1]) if self.closed else (edges[:1], edges[-1:])
        return unit(np.vstack([before, edges]) + np.vstack([edges, after]))

    def sample(self, count: int) -> tuple[Array, Array]:
        """The vertices, and points spread along the edges up to `count` in all, in order, with normals."""
        path, corners = self.path, len(self.vertices)
        reach = np.concatenate([[0], np.cumsum(norm(np.diff(path, axis=0)))])
        pieces = 1 + np.diff(np.round(reach / reach[-1] * max(count - corners, 0))).astype(int)
        edge = np.repeat(np.arange(len(pieces)), pieces)
        along = ((np.arange(len(edge)) - (np.cumsum(pieces) - pieces)[edge]) / pieces[edge])[:, None]
        points = path[edge] + along * (path[edge + 1] - path[edge])
        normals = np.where(along == 0, self.vertex_normals[edge], self.edge_normals[edge])
        if not self.closed:
            points, normals = np.vstack([points, path[-1:]]), np.vstack([normals, self.edge_normals[-1:]])
        return lift(points), lift(normals)


def first_crossing(vertices: Array, closed: bool) -> Array | None:
    """The first vertex of an edge that properly crosses another."""
    path = vertices @ np.array([1, 1j])
    path = np.append(path, path[:1]) if closed else path
    edges = np.diff(path)
    rounding = 1e-12 * np.abs(edges).max(initial=0) ** 4
    for i, edge in enumerate(edges[:-2]):
        starts, others = path[i + 2 : -1] - path[i], edges[i + 2 :]
        straddles = (starts * edge.conj()).imag * ((starts + others) * edge.conj()).imag < -rounding
        straddled = (starts * others.conj()).imag * ((starts - edge) * others.conj()).imag < -rounding
        if (straddles & straddled).any():
            return vertices[i]
    return None
