"""Outward normals for a point cloud. Given ones are used for their line, but their sense is checked.

The cloud is looked at from all round, and the points in front vote for the side from which they were seen. That
settles a closed surface. An open one is seen from both sides, so its normals are only made to agree with each other.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import minimum_spanning_tree
from scipy.spatial import KDTree

from stocs_ros.errors import InvalidInputError
from stocs_ros.geometry.arrays import Array, Indices, Mask, dot, norm, perpendicular, unit
from stocs_ros.geometry.inside.topology import components, consistent_sides

NEIGHBOURS = 12
ORIENTED_POINTS = 20_000  # the rest follow their nearest among these
VIEWS = 60
PIXEL = 1.3  # neighbourhood radii: about six points to a pixel, so that the far side seldom shows through
SMOOTHING_ROUNDS = 3
CLEAR_POINT = 0.5  # net votes over all votes, at which a point's side is taken as known
CLOSED_SURFACE = 0.8  # likewise for a whole surface; the walls of a deep bin reach about 0.7
CLEAR_CLUSTER = 0.6  # likewise for given senses; behind a thin wall its far side gets some of the votes
MIN_VOTES = 20.0  # fewer may have come through gaps
HIDDEN = 0.01  # of the usual point's votes
ENCLOSED = 1.2  # the winding number is 0.5 at an outer surface, and 1.5 at one within another body
SMOOTH = 0.9  # cosine between the normals of neighbours on one smooth patch
MAX_OPPOSED = 0.1  # of such neighbours; with more, the given senses are arbitrary
MAX_TILT = 0.4  # median sine of given normals against the surface; unrelated directions have 0.5
DENSE_CLOUD = 200  # points; fewer say too little of the surface to contradict given normals


class OrientedCloud(NamedTuple):
    """Unit normals (N, 3), and what the cloud's shape says of each point.

    `buried` points lie within another body. `sheets` numbers the surfaces that may yet face the wrong way, as
    only free space can tell; it is -1 elsewhere.
    """

    normals: Array
    buried: Mask
    sheets: Indices


def estimate_normals(points: Array) -> Array:
    """Unit normals that point out of a closed surface, and up from an open one."""
    return orient_cloud(points, None, closed=False).normals


def orient_cloud(points: Array, normals: ArrayLike | None, closed: bool) -> OrientedCloud:
    """Normals that are absent or unusable are estimated. A `closed` cloud is known to cover a whole body."""
    given = _usable(normals, points)
    few = np.sort(np.random.default_rng(0).permutation(len(points))[:ORIENTED_POINTS])
    few = few[np.sort(np.unique(points[few], axis=0, return_index=True)[1])]
    graph = _Neighbours(points[few] - points.mean(axis=0))
    if given is not None and len(few) >= DENSE_CLOUD and graph.tilt(given[few]) > MAX_TILT:
        given = None
    lines = _fitted_normals(points) if given is None else given
    clusters = np.zeros_like(graph.clusters) if closed else graph.clusters
    votes = _votes(graph, lines[few], clusters)
    guide, sheets = _by_point(graph, lines[few], clusters, votes, closed)
    if given is not None:
        guide, sheets = _by_patch(graph, given[few], clusters, votes, guide, sheets)
    buried = _buried(graph, guide, votes[1]) if closed else np.zeros(len(few), bool)

    nearest = graph.tree.query(points - points.mean(axis=0))[1]
    senses = _agreement(lines, guide[nearest], unit(points[few][nearest] - points))
    if given is not None:  # where the given senses were all kept or all reversed nearby, that is the better guide
        kept = np.sign(dot(guide, given[few]))
        alike = (kept[graph.others] == kept[:, None]).all(axis=1)
        senses = np.where(alike[nearest], kept[nearest], senses)
    return OrientedCloud(np.where(senses[:, None] < 0, -lines, lines), buried[nearest], sheets[nearest])


class _Neighbours:
    """Each point's nearest others (N, K), the directions to them, and the clusters that they link."""

    def __init__(self, points: Array) -> None:
        if len(points) < 2:
            raise InvalidInputError("nearly all of the cloud's points are the same point")
        self.points, self.tree = points, KDTree(points)
        distances, others = self.tree.query(points, min(NEIGHBOURS, len(points)))
        self.others, self.radii = others[:, 1:], distances[:, -1]
        self.own = np.broadcast_to(np.arange(len(points))[:, None], self.others.shape)
        self.directions = unit(points[self.others] - points[:, None])
        self.clusters = components(len(points), self.own.ravel(), self.others.ravel())

    def tilt(self, normals: Array) -> float:
        return float(np.median(np.abs(dot(normals[:, None], self.directions))))

    def opposed_share(self, normals: Array) -> float:
        cosines = dot(normals[:, None], normals[self.others])
        return int((cosines < -SMOOTH).sum()) / max(int((np.abs(cosines) > SMOOTH).sum()), 1)


def _by_patch(
    graph: _Neighbours, given: Array, clusters: Indices, votes: tuple[Array, Array], guide: Array, sheets: Indices
) -> tuple[Array, Indices]:
    """Given senses know more than neighbours do of thin walls and sharp edges, so they are changed in whole pieces.

    A smooth patch with a clear vote follows that, and any other follows its cluster's clear vote. Where neither is
    clear, `guide` decides, except on an open surface whose given senses have some order in them.
    """
    linked = dot(given[:, None], given[graph.others]) > SMOOTH
    linked &= np.abs(dot(given[:, None], graph.directions)) < MAX_TILT  # and not across a wall
    patches = components(len(given), graph.own[linked], graph.others[linked])
    net, total = (np.bincount(patches, each)[patches] for each in votes)
    cluster_net, cluster_total = (np.bincount(clusters, each)[clusters] for each in votes)
    on_closed = sheets < 0
    is_orderly = graph.opposed_share(given) < MAX_OPPOSED
    clear_patch = (np.abs(net) > CLOSED_SURFACE * total) & (total > MIN_VOTES)
    clear_cluster = on_closed & (np.abs(cluster_net) > CLEAR_CLUSTER * cluster_total)
    guided = on_closed | (not is_orderly)
    reverse = np.select([clear_patch, clear_cluster, guided], [net < 0, cluster_net < 0, dot(guide, given) < 0], False)
    # A reversed patch stays in doubt: it may be the wall of a room that was scanned from within.
    in_doubt = np.where(reverse | ~(on_closed | clear_patch), patches, -1) if is_orderly else sheets
    return np.where(reverse[:, None], -given, given), in_doubt


def _by_point(
    graph: _Neighbours, normals: Array, clusters: Indices, votes: tuple[Array, Array], closed: bool
) -> tuple[Array, Indices]:
    """Clear votes fix points of closed clusters, and the others follow along the smoothest spanning tree."""
    count, (net, total) = len(normals), votes
    agreement = _agreement(normals[:, None], normals[graph.others], graph.directions)
    for _ in range(SMOOTHING_ROUNDS):
        net = (net + (agreement * net[graph.others]).mean(axis=1)) / 2
        total = (total + (np.abs(agreement) * total[graph.others]).mean(axis=1)) / 2
    is_closed = closed | (np.bincount(clusters, np.abs(net)) > CLOSED_SURFACE * np.bincount(clusters, total))[clusters]
    fixed = np.flatnonzero(is_closed & (np.abs(net) > CLEAR_POINT * total) & (total > 10 * HIDDEN * total.mean()))

    # The fixed points hang from one more node, the outside, by links that are cheaper than any other.
    costs = np.append(2 - np.abs(agreement), np.full(len(fixed), 0.5))
    ends = np.append(graph.own, fixed), np.append(graph.others, np.full(len(fixed), count))
    first, second = minimum_spanning_tree(coo_matrix((costs, ends), (count + 1, count + 1))).nonzero()
    first, second = np.minimum(first, second), np.maximum(first, second)
    inner = second % count
    along = _agreement(normals[first], normals[inner], unit(graph.points[inner] - graph.points[first]))
    trees, reverse, _ = consistent_sides(count + 1, first, second, np.where(second == count, net[first], along) > 0)
    senses, rooted, trees = np.where(reverse == reverse[-1], 1.0, -1.0)[:-1], (trees == trees[-1])[:-1], trees[:-1]

    # A surface with no fixed point faces up if it is roughly level, and otherwise the way that it bulges.
    sums = np.column_stack([np.bincount(trees, senses * column) for column in normals.T])[trees]
    mean = sums / np.bincount(trees)[trees, None]
    is_level = (norm(mean) > 0.3) & (np.abs(mean[:, 2]) > 0.1)
    facing = np.where(is_level, mean[:, 2], np.bincount(trees, senses * net)[trees])
    senses = np.where(~rooted & (facing < 0), -senses, senses)
    return senses[:, None] * normals, np.where(rooted, -1, trees)


def _buried(graph: _Neighbours, normals: Array, votes: Array) -> Mask:
    """The hidden surfaces that have solid on both sides. The inside of a shoe is hidden too, but faces the air."""
    for _ in range(SMOOTHING_ROUNDS):
        votes = (votes + votes[graph.others].mean(axis=1)) / 2
    hidden = votes < HIDDEN * votes.mean()
    buried = hidden.copy()
    if hidden.any():
        import igl

        areas = np.pi * graph.radii**2 / graph.others.shape[1]
        step = graph.radii[hidden, None] * normals[hidden]
        sides = np.vstack([graph.points[hidden] + step, graph.points[hidden] - step])
        winding = np.clip(igl.fast_winding_number(graph.points, normals, areas, sides), -1, 3).reshape(2, -1)
        links = hidden[:, None] & hidden[graph.others]
        parts = components(len(hidden), graph.own[links], graph.others[links])[hidden]
        is_large = np.bincount(parts) >= NEIGHBOURS
        buried[hidden] = (is_large & (np.bincount(parts, winding.mean(axis=0) - ENCLOSED) > 0))[parts]
    return buried


def _agreement(normals: Array, others: Array, directions: Array) -> Array:
    """Near 1 where two normals are on the same side of a smooth arc between their points, even round an edge."""
    return dot(normals, others) - 2 * dot(normals, directions) * dot(others, directions)


def _votes(graph: _Neighbours, normals: Array, clusters: Indices) -> tuple[Array, Array]:
    """How much more each point is seen from its normal's side than from the other, and how much in all.

    Each cluster is looked at alone, in pixels that suit the sparser parts of it.
    """
    sizes = np.bincount(clusters)
    radii = graph.radii[np.lexsort((graph.radii, clusters))][np.cumsum(sizes) - 1 - sizes // 10]
    scaled = graph.points / (PIXEL * radii[clusters, None])
    heights, turns = np.linspace(-1, 1, VIEWS + 1)[1::2], np.pi * (3 - np.sqrt(5)) * np.arange(VIEWS // 2)
    axes = np.column_stack([np.cos(turns), np.sin(turns), np.zeros(len(turns))]) * np.sqrt(1 - heights**2)[:, None]
    axes[:, 2] = heights  # a Fibonacci spiral; each axis is looked along from both ends
    net, total = np.zeros(len(normals)), np.zeros(len(normals))
    for axis, across in zip(axes, perpendicular(axes), strict=True):
        row, column = (np.floor(scaled @ side).astype(np.int64) for side in (across, np.cross(axis, across)))
        row, column = row - row.min(), column - column.min()
        pixels = (clusters * (row.max() + 1) + row) * (column.max() + 1) + column
        order = np.lexsort((scaled @ axis, pixels))
        begins = np.flatnonzero(np.diff(pixels[order], prepend=-1))
        for side, front in (-1, order[begins]), (1, order[np.append(begins[1:], len(order)) - 1]):
            facing = side * normals[front] @ axis
            net[front] += facing
            total[front] += np.abs(facing)
    return net, total


def _usable(normals: ArrayLike | None, points: Array) -> Array | None:
    if normals is None:
        return None
    given = np.array(normals, float)
    if given.shape != points.shape:
        raise InvalidInputError(f"the cloud has {len(points)} points, but its normals have the shape {given.shape}")
    return unit(given) if np.isfinite(given).all() and given.any(axis=1).all() else None


def _fitted_normals(points: Array) -> Array:
    """The normal of the plane through each point's neighbours, in either sense."""
    import open3d as o3d

    cloud = o3d.geometry.PointCloud(o3d.utility.Vector3dVector(points - points.mean(axis=0)))
    cloud.estimate_normals(o3d.geometry.KDTreeSearchParamKNN(NEIGHBOURS))
    return np.array(cloud.normals)
