"""Array types and the few vector helpers that NumPy lacks."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[Any]  # of floats; NumPy's own stubs lose track of the width too often to say so
Indices = NDArray[np.integer[Any]]
Mask = NDArray[np.bool_]

_NEXT, _LAST = np.array([1, 2, 0]), np.array([2, 0, 1])


def dot(a: Array, b: Array) -> Array:
    """Dot product along the last axis."""
    return np.einsum("...i,...i->...", a, b)


def cross(a: Array, b: Array) -> Array:
    """Cross product along the last axis. On small arrays it is several times quicker than NumPy's."""
    return a[..., _NEXT] * b[..., _LAST] - a[..., _LAST] * b[..., _NEXT]


def norm(vectors: Array) -> Array:
    """Length along the last axis."""
    return np.sqrt(dot(vectors, vectors))


def unit(vectors: ArrayLike) -> Array:
    """Vectors scaled to length one; zero stays zero."""
    array = np.asarray(vectors, float)
    return array / np.maximum(norm(array), 1e-30)[..., None]


def skew(vectors: Array) -> Array:
    """Matrices [v]x such that [v]x w = v x w."""
    matrices = np.zeros((*vectors.shape, 3))
    x, y, z = vectors[..., 0], vectors[..., 1], vectors[..., 2]
    matrices[..., 0, 1], matrices[..., 0, 2], matrices[..., 1, 2] = -z, y, -x
    matrices[..., 1, 0], matrices[..., 2, 0], matrices[..., 2, 1] = z, -y, x
    return matrices


def apply(matrices: Array, vectors: Array) -> Array:
    """Matrix-vector products over the leading axes."""
    return np.einsum("...ij,...j->...i", matrices, vectors)


def tangential(vectors: Array, normals: Array) -> Array:
    """The part of each vector that lies across its unit normal."""
    return vectors - dot(vectors, normals)[..., None] * normals


def perpendicular(normals: Array) -> Array:
    """A unit vector at right angles to each normal."""
    return unit(cross(normals, np.eye(3)[np.abs(normals).argmin(axis=-1)]))
