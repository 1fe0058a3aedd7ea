"""Which side of a mesh is inside, worked out from its shape, since winding is often wrong.

A closed shell is solid where it encloses volume, and closed shells that overlap are united. An open shell faces the
side from which more rays escape; a plain sheet has no such side, and is left for `seen_from_behind` to decide.
"""

import numpy as np

from stocs_ros.geometry.arrays import Array, Indices, Mask, dot, norm, unit
from stocs_ros.geometry.inside.topology import Shells, area_vectors, find_shells, reversed_where, shell_volumes, welded

FIN_AREA = 1e-3  # of the whole area
RAYS = 20_000  # over all open shells
RAYS_PER_SHELL = (4, 200)
RAY_CASTING_SIZE = 1000.0  # libigl's tolerances are absolute, and its rays miss small faces
CLEAR_VOTE = 2.0  # times as many rays escape from the outside as from the inside
OFFSET = 1e-5  # of the mesh's size: off the surface, even in single precision
BURIED_WINDING = 0.85  # the mean of a face's two sides is 0.5 on the outside of a body, and 1 or more within one
ENCLOSED_WINDING = 0.25  # a quarter of all directions lead to the back of a surface
SHEET_FLATNESS = 0.7  # a shell's projected area over its area
SEALED = 1e-4  # the same ratio for pieces that leave no opening

Surface = tuple[Array, Indices]


def repaired(vertices: Array, faces: Indices, shells: Shells) -> Surface:
    """The same solid with every face wound outward and buried faces gone."""
    if not shells.closed.all() and (fins := _fins(vertices, faces, shells)).any():
        faces, shells = faces[~fins], Shells(shells.labels[~fins], shells.closed[~fins], shells.reverse[~fins])
    if not shells.closed.all() and len(joined := welded(vertices, faces)):
        shells = find_shells(vertices, joined)
        # Some writers give every face twice, once for each side.
        single = np.isin(np.arange(len(joined)), np.unique(np.sort(joined), axis=0, return_index=True)[1])
        faces = joined[single | shells.closed]
        shells = shells if len(faces) == len(joined) else find_shells(vertices, faces)
    labels, closed = shells.labels, shells.closed
    faces = reversed_where(faces, shells.reverse)
    volumes = shell_volumes(vertices, faces, labels)
    faces = reversed_where(faces, closed & (volumes < 0))
    kept = np.ones(len(faces), bool)
    if not closed.all():
        faces, kept = _with_open_shells_turned(vertices, faces, labels, ~closed)
    if closed.any() and np.ptp(labels[closed]):
        return _united(vertices, faces[kept], np.where(closed, labels, -1)[kept], volumes[kept])
    return vertices, faces[kept]


def buried(vertices: Array, faces: Indices, shells: Shells, points: Array, normals: Array) -> Mask:
    """Which surface points of a repaired mesh nothing can touch: those in a cavity, or within another shell."""
    if not shells.labels.any():
        return np.zeros(len(points), bool)
    cavity = shells.closed & (shell_volumes(vertices, faces, shells.labels) < 0)
    return _winding_across(vertices, faces[~cavity], points, normals) > BURIED_WINDING


def seen_from_behind(vertices: Array, faces: Indices, shells: Shells, viewpoints: Array) -> Mask:
    """The faces of each open shell that shows its back to all of `viewpoints`, which lie in free space.

    A body with a hole in it shows its back too, so a shell must also be a sheet or surround the viewpoint.
    """
    labels, closed, _ = shells
    areas = area_vectors(vertices, faces)
    projected = norm(np.column_stack([np.bincount(labels, column) for column in areas.T]))
    is_sheet = projected > SHEET_FLATNESS * np.bincount(labels, norm(areas))
    is_sealed = norm(areas[~closed].sum(axis=0)) < SEALED * norm(areas[~closed]).sum()
    targets, turn = _samples(vertices, faces, labels, ~closed)[1], np.ones(len(is_sheet), bool)
    for viewpoint, winding in zip(viewpoints, _winding(vertices, faces[~closed], viewpoints), strict=True):
        rays = unit(targets - viewpoint)
        hit = _first_hits(vertices, faces, np.tile(viewpoint, (len(rays), 1)), rays)
        backs = np.bincount(labels[hit[hit >= 0]], np.sign(dot(areas[hit], rays))[hit >= 0], len(turn))
        turn &= (backs > 0) & (is_sheet | (winding > ENCLOSED_WINDING))
        if is_sealed and winding > BURIED_WINDING:  # the pieces make up a closed body, and the viewpoint is in it
            turn[:] = False
    return turn[labels] & ~closed


def _fins(vertices: Array, faces: Indices, shells: Shells) -> Mask:
    """The tiny loose faces that scans have, standing on an edge of a closed shell."""
    areas = norm(area_vectors(vertices, faces))
    tiny = ~shells.closed & (np.bincount(shells.labels, areas)[shells.labels] < FIN_AREA * areas.sum())
    tiny[tiny] = np.isin(faces[tiny], faces[shells.closed]).sum(axis=1) >= 2
    return tiny if areas[tiny].sum() < FIN_AREA * areas.sum() else np.zeros_like(tiny)


def _with_open_shells_turned(vertices: Array, faces: Indices, labels: Indices, is_open: Mask) -> tuple[Indices, Mask]:
    """The faces, and which to keep: an open shell that is hidden within the others, like a partition, goes."""
    rows, points = _samples(vertices, faces, labels, is_open)
    normals, count = unit(area_vectors(vertices, faces[rows])), int(labels.max()) + 1
    rays = unit(1.01 * normals + unit(np.random.default_rng(0).normal(size=normals.shape)))  # Lambert's distribution
    step = OFFSET * np.ptp(vertices, axis=0).max() * normals
    front, back = (
        np.bincount(labels[rows], _first_hits(vertices, faces, points + side * step, side * rays) < 0, count)
        for side in (1, -1)
    )
    faces = reversed_where(faces, (back > CLEAR_VOTE * front)[labels])
    hidden = is_open & (front + back == 0)[labels]
    if hidden.any() and not hidden.all():
        exposed = _winding_across(vertices, faces[~hidden], points, normals) < BURIED_WINDING
        return faces, ~hidden | (np.bincount(labels[rows], exposed, count) > 0)[labels]
    return faces, np.ones(len(faces), bool)


def _united(vertices: Array, faces: Indices, labels: Indices, volumes: Array) -> Surface:
    """The union of the closed shells, which are wound outward, beside the faces labelled -1.

    `volumes` have the sign of the winding as given. A shell that lies wholly within another, and was wound against
    it, is a cavity.
    """
    order = np.argsort(labels, kind="stable")
    groups = [rows for rows in np.split(order, np.flatnonzero(np.diff(labels[order])) + 1) if labels[rows[0]] >= 0]
    groups.sort(key=lambda rows: -abs(volumes[rows[0]]))
    lower, upper = (np.array([end(vertices[faces[rows]], axis=(0, 1)) for rows in groups]) for end in (np.min, np.max))
    meets = [np.count_nonzero(((lower <= upper[i]) & (upper >= lower[i])).all(axis=1)) > 1 for i in range(len(groups))]
    if not any(meets):
        return vertices, faces
    from manifold3d import Error, Manifold, Mesh64

    origin, union, kept = vertices.mean(axis=0), Manifold(), np.ones(len(faces), bool)
    is_cavity = np.zeros(len(groups), bool)
    for i in np.flatnonzero(meets):
        used, corners = np.unique(faces[groups[i]], return_inverse=True)
        body = Manifold(Mesh64(vertices[used] - origin, corners.reshape(-1, 3).astype(np.uint64)))
        if body.status() != Error.NoError:
            continue
        for outer in np.flatnonzero(((lower < lower[i]) & (upper > upper[i])).all(axis=1))[::-1]:
            if _contains(vertices, faces[groups[outer]], faces[groups[i]]):
                is_cavity[i] = not is_cavity[outer] and volumes[groups[i][0]] * volumes[groups[outer][0]] < 0
                break
        union, kept[groups[i]] = union - body if is_cavity[i] else union + body, False
    result = union.to_mesh64()
    new_faces = np.array(result.tri_verts, np.int64) + len(vertices)
    used, corners = np.unique(np.vstack([faces[kept], new_faces]), return_inverse=True)
    return np.vstack([vertices, result.vert_properties[:, :3] + origin])[used], corners.reshape(-1, 3)


def _contains(vertices: Array, outer: Indices, inner: Indices) -> bool:
    """Whether a shell lies within another, and nowhere flush with it."""
    step = 10 * OFFSET * np.ptp(vertices, axis=0).max() * unit(area_vectors(vertices, inner))
    return bool((_winding(vertices, outer, (vertices[inner] + step[:, None]).reshape(-1, 3)) > 0.5).all())


def _samples(vertices: Array, faces: Indices, labels: Indices, among: Mask) -> tuple[Indices, Array]:
    """Equally many points on each shell, spread by area, and the faces that they lie on."""
    rows = np.flatnonzero(among)[np.argsort(labels[among], kind="stable")]
    reach = np.append(0, np.cumsum(norm(area_vectors(vertices, faces[rows]))))
    ends = reach[np.append(np.flatnonzero(np.diff(labels[rows], prepend=-1)), len(rows))]
    count = int(np.clip(RAYS // (len(ends) - 1), *RAYS_PER_SHELL))
    places = ends[:-1, None] + np.diff(ends)[:, None] * (np.arange(count) + 0.5) / count
    rows = rows[np.clip(np.searchsorted(reach, places.ravel()) - 1, 0, len(rows) - 1)]
    weights = np.random.default_rng(0).dirichlet(np.ones(3), len(rows))
    return rows, np.einsum("nk,nki->ni", weights, vertices[faces[rows]])


def _first_hits(vertices: Array, faces: Indices, origins: Array, rays: Array) -> Indices:
    """The face that each ray meets first, or -1."""
    import igl

    tree, middle = igl.AABB(), vertices.mean(axis=0)
    scale = RAY_CASTING_SIZE / np.ptp(vertices, axis=0).max()
    centred = scale * (vertices - middle)
    tree.init(centred, faces)
    return tree.intersect_ray_first(centred, faces, scale * (origins - middle), rays)[0]


def _winding(vertices: Array, faces: Indices, points: Array) -> Array:
    import igl

    middle = vertices.mean(axis=0)
    return igl.fast_winding_number(vertices - middle, faces, points - middle)


def _winding_across(vertices: Array, faces: Indices, points: Array, normals: Array) -> Array:
    """The mean of the winding numbers just off either side of the surface."""
    step = OFFSET * np.ptp(vertices, axis=0).max() * normals
    return _winding(vertices, faces, np.vstack([points + step, points - step])).reshape(2, -1).mean(axis=0)
