"""How a mesh's faces hang together: its shells, and which faces are wound against their neighbours."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import connected_components

from stocs_ros.geometry.arrays import Array, Indices, Mask, dot, norm

WELD_DISTANCE = 1e-7  # of the mesh's size: what single precision cannot tell apart
FLAT_VOLUME = 1e-9  # of area^(3/2); a shell with less is a sheet with two sides


class Shells(NamedTuple):
    """For each face: its shell's number, whether that shell is closed, and whether to reverse the face.

    Once the faces are reversed, each shell is wound one way throughout: the way that most of it was given.
    """

    labels: Indices
    closed: Mask
    reverse: Mask


def components(count: int, first: Indices, second: Indices) -> Indices:
    """The connected component of each of `count` nodes, given the links between them."""
    links = coo_matrix((np.ones(len(first), bool), (first, second)), (count, count))
    return connected_components(links, directed=False)[1].astype(np.int64)


def consistent_sides(count: int, first: Indices, second: Indices, agree: Mask) -> tuple[Indices, Mask, Mask]:
    """Each node's component, whether to reverse it so that all links agree, and whether that can be done.

    Each node is doubled, as given and reversed. A component is orientable if its two copies stay apart.
    """
    partner = np.where(agree, second, second + count)
    cover = components(2 * count, np.append(first, first + count), np.append(partner, (partner + count) % (2 * count)))
    given, reversed_ = cover[:count], cover[count:]
    return np.minimum(given, reversed_), given > reversed_, given != reversed_


def area_vectors(vertices: Array, faces: Indices) -> Array:
    a, b, c = vertices.take(faces.T, axis=0)
    return np.cross(b - a, c - a) / 2


def reversed_where(faces: Indices, reverse: Mask) -> Indices:
    return np.where(reverse[:, None], faces[:, ::-1], faces)


def shell_volumes(vertices: Array, faces: Indices, labels: Indices) -> Array:
    """The signed volume of each face's shell."""
    heights = vertices[faces[:, 0]] - vertices.mean(axis=0)
    return np.bincount(labels, dot(heights, area_vectors(vertices, faces)) / 3)[labels]


def welded(vertices: Array, faces: Indices) -> Indices:
    """The faces, with one index for vertices that coincide, and without those that this collapses."""
    cells = np.round((vertices - vertices.min(axis=0)) / (WELD_DISTANCE * np.ptp(vertices, axis=0).max()))
    _, first, group = np.unique(cells.astype(np.int64), axis=0, return_index=True, return_inverse=True)
    faces = first[group.ravel()][faces]
    return faces[(faces != np.roll(faces, 1, axis=1)).all(axis=1)]


def find_shells(vertices: Array, faces: Indices) -> Shells:
    """Faces are neighbours across an edge that only they share.

    Where bodies meet along whole edges, that leaves open pieces. Files list one body after another, so those
    faces are then paired in their order, and the pairing is kept where it closes a shell.
    """
    shells = _shells(vertices, faces, pair_in_order=False)
    rest = np.flatnonzero(~shells.closed)
    if len(rest):
        paired = _shells(vertices, faces[rest], pair_in_order=True)
        rows = rest[paired.closed]
        shells.labels[rows] = shells.labels.max() + 1 + paired.labels[paired.closed]
        shells.closed[rows], shells.reverse[rows] = True, paired.reverse[paired.closed]
    return shells._replace(labels=np.unique(shells.labels, return_inverse=True)[1])


def _shells(vertices: Array, faces: Indices, pair_in_order: bool) -> Shells:
    start, end = faces.ravel(), np.roll(faces, -1, axis=1).ravel()
    keys = np.minimum(start, end) * len(vertices) + np.maximum(start, end)
    order = np.argsort(keys, kind="stable")
    begins = np.flatnonzero(np.diff(keys[order], prepend=-1))
    counts = np.diff(begins, append=len(order))
    edge = np.repeat(np.arange(len(begins)), counts)
    shared = counts % 2 == 0 if pair_in_order else counts == 2
    leads = np.flatnonzero(shared[edge] & ((np.arange(len(order)) - begins[edge]) % 2 == 0))
    first, second = order[leads] // 3, order[leads + 1] // 3
    agree = start[order[leads]] != start[order[leads + 1]]  # neighbours run along their edge in opposite ways

    labels, reverse = components(len(faces), first[agree], second[agree]), np.zeros(len(faces), bool)
    areas = norm(area_vectors(vertices, faces))
    if not agree.all():
        # A shell with no two sides, like a Moebius strip, stays in the pieces that are each wound one way.
        whole, reverse, orientable = consistent_sides(len(faces), first, second, agree)
        labels, reverse = np.where(orientable, labels.max() + 1 + whole, labels), reverse & orientable
        reverse ^= np.bincount(labels, np.where(reverse, areas, -areas))[labels] > 0

    # A shell is closed if it runs along each edge as often one way as the other, and holds some volume.
    loose = np.flatnonzero((counts[edge] != 2) | (not agree.all()))
    halves, owners = order[loose], labels[order[loose] // 3]
    uses, use = np.unique(owners * len(begins) + edge[loose], return_inverse=True)
    ways = np.where((start[halves] < end[halves]) ^ reverse[halves // 3], 1, -1)
    has_rim = np.isin(labels, uses[np.bincount(use, ways, len(uses)) != 0] // len(begins))
    volumes = shell_volumes(vertices, reversed_where(faces, reverse), labels)
    has_volume = np.abs(volumes) > FLAT_VOLUME * np.bincount(labels, areas)[labels] ** 1.5
    return Shells(labels, has_volume & ~has_rim, reverse)
