"""The space that an arm fills, as spheres. Any distance field can be asked about a sphere, convex or not."""

from __future__ import annotations

from collections.abc import Callable
from functools import lru_cache

import numpy as np
from scipy.spatial.distance import cdist

from stocs_ros.geometry.arrays import Array, Indices, norm
from stocs_ros.geometry.mesh import Mesh
from stocs_ros.model.manipulator import Manipulator
from stocs_ros.robot.kinematics import Kinematics
from stocs_ros.robot.shapes import LinkShape
from stocs_ros.robot.urdf import MAX_SHAPES

# The spheres stand out of a shape by this share of its half thickness, within bounds (m): a rod must stay thin.
BULGE_SHARE, BULGES = 0.25, (0.001, 0.01)
SURFACE_SAMPLES = 500  # of each shape, besides its corners and edges
CANDIDATE_CENTRES = 150  # at each depth
DEPTHS = (0.2, 0.5, 1.0)  # of the candidates, in half thicknesses


class ArmVolume:
    """Spheres that cover every collision shape and the tool's balls, and stand out by about a tenth of its thickness.

    Args:
        kinematics: The arm.
        manipulator: If it has balls, they are added at the tool frame.
        checkpoint: Called before each shape is covered. It may raise to end the work.

    Attributes:
        radii: (S,) metres.
        bodies: (S,) the body that each sphere moves with, in rising order.
        local_centres: (S, 3) in that body's frame.
        links: The link that each sphere belongs to.
        clusters: (S,) which shape each sphere covers, numbered in rising order.
    """

    def __init__(
        self,
        kinematics: Kinematics,
        manipulator: Manipulator | None = None,
        checkpoint: Callable[[], None] = lambda: None,
    ) -> None:
        self.kinematics, description = kinematics, kinematics.description
        parts = []
        for link in description.links.values():
            for shape in link.shapes:
                checkpoint()
                parts.append((link.name, *covering_spheres(shape)))
        if manipulator is not None and manipulator.balls is not None:
            radii = np.full(len(manipulator.balls), manipulator.radius)
            parts.append((description.tool_frame, manipulator.balls, radii))
        parts.sort(key=lambda part: kinematics.body_of[part[0]])
        self.links = [link for link, _, radii in parts for _ in radii]
        self.radii = np.concatenate([np.zeros(0), *(radii for _, _, radii in parts)])
        self.bodies = np.array([kinematics.body_of[link] for link in self.links], int)
        self.clusters = np.repeat(np.arange(len(parts)), [len(radii) for _, _, radii in parts])
        placed = [kinematics.link_in_body[link].apply(centres) for link, centres, _ in parts]
        self.local_centres = np.vstack([np.zeros((0, 3)), *placed])
        # One product then places every sphere: a row holds its homogeneous centre in the columns of its body.
        placement = np.zeros((len(self.radii), len(kinematics.parent_body), 4))
        placement[np.arange(len(self.radii)), self.bodies] = np.column_stack(
            [self.local_centres, np.ones(len(self.radii))]
        )
        self._placement = placement.reshape(len(self.radii), 4 * len(kinematics.parent_body))

    def centres(self, body_poses: Array) -> Array:
        """The spheres' centres (K, S, 3) in the world, for body poses (K, bodies, 4, 4)."""
        return self._placement @ body_poses[:, :, :3].swapaxes(2, 3).reshape(len(body_poses), -1, 3)

    def distance(self, points: Array, joints: Array, within: float = 0.05) -> Array:
        """The signed distance from world points to the arm, too small by at most the spheres' bulge.

        Args:
            points: (N, 3) metres. They may hold NaN.
            joints: (J,) the arm's positions.
            within: Metres. A point that is farther than this, or is not finite, gets this value.
        """
        centres = self.centres(self.kinematics.body_poses(joints[None]))[0]
        distances = np.full(len(points), within)
        if not len(centres):
            return distances
        rows = _rows_near(points, centres, self.radii + within)
        near = points[rows]
        for cluster in range(self.clusters[-1] + 1):
            middles, radii = centres[self.clusters == cluster], self.radii[self.clusters == cluster]
            some = _rows_near(near, middles, radii + within)
            gaps = (cdist(near[some], middles) - radii).min(axis=1)
            distances[rows[some]] = np.minimum(distances[rows[some]], gaps)
        return distances


def _rows_near(points: Array, centres: Array, radii: Array) -> Indices:
    """The points inside the box around some spheres."""
    lower, upper = (centres - radii[:, None]).min(axis=0), (centres + radii[:, None]).max(axis=0)
    inside = np.ones(len(points), bool)
    for coordinates, low, high in zip(points.T, lower, upper, strict=True):
        inside &= (coordinates >= low) & (coordinates <= high)
    return np.flatnonzero(inside)


@lru_cache(maxsize=MAX_SHAPES)
def covering_spheres(shape: LinkShape) -> tuple[Array, Array]:
    """Centres in the link's frame, and radii, of few spheres that cover a shape's surface: a greedy set cover.

    They are in order along the shape.
    """
    if shape.kind == "sphere":
        return shape.pose.position[None], np.array(shape.size)
    hull = shape.hull
    samples, normals = hull.sample(SURFACE_SAMPLES)
    middle = samples.mean(axis=0)
    half_thickness = float(shape.depth(middle[None])[0])
    bulge = float(np.clip(BULGE_SHARE * half_thickness, *BULGES))
    spacing = np.sqrt(norm(hull.area_vectors).sum() / SURFACE_SAMPLES)
    bulge = max(bulge, spacing / 3)  # a torso or a wide plate would otherwise take thousands of spheres
    edges, edge_normals = hull.sample_creases(spacing)
    surface = np.vstack([samples, hull.vertices, edges])
    inward = -np.vstack([normals, hull.vertex_normals(), edge_normals])

    some = np.linspace(0, len(surface) - 1, CANDIDATE_CENTRES).astype(int)
    deep = [surface[some] + depth * half_thickness * inward[some] for depth in DEPTHS]
    centres = np.vstack([middle, *deep, _along_spine(samples, half_thickness)])
    radii = shape.depth(centres) + bulge
    centres, radii = centres[radii > bulge], radii[radii > bulge]
    covers = cdist(centres, surface) <= radii[:, None]
    chosen, bare = [], np.ones(len(surface), bool)
    gains = covers.sum(axis=1)
    while gains.max() > 0:
        best = int(gains.argmax())
        chosen.append(np.append(centres[best], radii[best]))
        gains -= covers[:, bare & covers[best]].sum(axis=1)
        bare &= ~covers[best]
    while bare.any():  # sharp corners, which no deep sphere reaches
        first = int(bare.argmax())
        centre = surface[first] + bulge / 2 * inward[first]
        radius = max(float(shape.depth(centre[None])[0]), 0.0) + bulge
        chosen.append(np.append(centre, radius))
        bare &= norm(surface - centre) > radius
    spheres = np.array(chosen)
    spheres = spheres[np.argsort(spheres[:, :3] @ _longest_axis(samples))]
    return spheres[:, :3], _grown_over_gaps(spheres[:, :3], spheres[:, 3], hull, spacing)


def _grown_over_gaps(centres: Array, radii: Array, hull: Mesh, spacing: float) -> Array:
    """Radii that also cover the surface between the samples, as far as three times finer samples show."""
    finer = np.vstack([hull.sample(9 * SURFACE_SAMPLES)[0], hull.sample_creases(spacing / 3)[0]])
    gaps = cdist(finer, centres) - radii
    growth = np.zeros(len(radii))
    np.maximum.at(growth, gaps.argmin(axis=1), gaps.min(axis=1))
    return radii + growth


def _along_spine(samples: Array, half_thickness: float) -> Array:
    """Points along the longest principal axis, where the best spheres of a rod or a tube lie."""
    middle, axis = samples.mean(axis=0), _longest_axis(samples)
    along = (samples - middle) @ axis
    count = int(min(3 * np.ptp(along) / half_thickness, CANDIDATE_CENTRES))
    return middle + np.linspace(along.min(), along.max(), count)[:, None] * axis


def _longest_axis(points: Array) -> Array:
    return np.linalg.svd(points - points.mean(axis=0), full_matrices=False)[2][0]
