"""Array types and the few vector helpers that NumPy lacks."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[Any]  # of floats; NumPy's own stubs lose track of the width too often to say so
Indices = NDArray[np.integer[Any]]
Mask = NDArray[np.bool_]

_NEXT, _LAST = np.array([1, 2, 0]), np.array([2, 0, 1])
_SKEW = np.cross(np.eye(3), np.eye(3)[:, None]).reshape(3, 9)


def dot(a: Array, b: Array) -> Array:
    """Dot product along the last axis."""
    return np.einsum("...i,...i->...", a, b)


def cross(a: Array, b: Array) -> Array:
    """Cross product along the last axis. On small arrays it is several times quicker than NumPy's."""
    return a.take(_NEXT, -1) * b.take(_LAST, -1) - a.take(_LAST, -1) * b.take(_NEXT, -1)


def norm(vectors: Array) -> Array:
    """Length along the last axis."""
    return np.sqrt(dot(vectors, vectors))


def unit(vectors: ArrayLike) -> Array:
    """Vectors scaled to length one; zero stays zero."""
    array = np.asarray(vectors, float)
    return array / np.maximum(norm(array), 1e-30)[..., None]


def skew(vectors: Array) -> Array:
    """Matrices [v]x such that [v]x w = v x w."""
    return (vectors @ _SKEW).reshape(*vectors.shape, 3)


def apply(matrices: Array, vectors: Array) -> Array:
    """Matrix-vector products over the leading axes."""
    return np.einsum("...ij,...j->...i", matrices, vectors)


def tangential(vectors: Array, normals: Array) -> Array:
    """The part of each vector that lies across its unit normal."""
    return vectors - dot(vectors, normals)[..., None] * normals


def perpendicular(normals: Array) -> Array:
    """A unit vector at right angles to each normal."""
    return unit(cross(normals, np.eye(3)[np.abs(normals).argmin(axis=-1)]))


def interpolate(at: Array, knots: Array, rows: Array) -> Array:
    """`np.interp` for each column of `rows` (N, M), which are given at the rising `knots` (N,)."""
    return np.column_stack([np.interp(at, knots, column) for column in rows.T])
