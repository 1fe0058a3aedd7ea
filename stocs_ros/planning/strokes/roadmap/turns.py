"""Where the object ends if it turns over one edge. This is geometry alone: whether a stroke can do it is STOCS's."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial.transform import Rotation

from stocs_ros.geometry.arrays import Array, Mask, cross, tangential, unit
from stocs_ros.geometry.pose import Pose
from stocs_ros.geometry.solids import Solid
from stocs_ros.mechanics.resting import RestingFaces
from stocs_ros.planning.strokes.coarse.faces import Face
from stocs_ros.planning.strokes.coarse.floor import rotated

WIDEST_TURN = np.radians(125)
HEIGHT_SAMPLES = 91  # of the centre of mass, over the whole turn
BUMP = 0.001  # m by which the centre of mass may dip on its way up, or rise on its way down
EDGE_BAND = 0.006  # m; the surface this near to the ground, half way over, must lie on both sides of the centre
UPRIGHT = np.sin(np.radians(10))  # the vertical part of a wall's normal


@dataclass(frozen=True, eq=False)
class Turn:
    """From lying on `face` until the object's direction `new_up` points up.

    If it is `braced`, an obstacle stands right in front, so that the object cannot roll forward.
    """

    hull: RestingFaces
    face: Face
    new_up: Array
    braced: bool

    @cached_property
    def forward(self) -> Array:
        """The way that the top goes, in object axes."""
        return -unit(tangential(self.new_up, self.face.patch.up))

    @cached_property
    def angle(self) -> float:
        return float(np.arccos(np.clip(self.face.patch.up @ self.new_up, -1, 1)))

    @cached_property
    def heights(self) -> Array:
        """Of the centre of mass, over the turn."""
        return self.hull.height(self._up(np.linspace(0, self.angle, HEIGHT_SAMPLES)))

    @property
    def fall(self) -> float:
        return float(self.heights.max() - self.heights[-1])

    @property
    def is_over_one_edge(self) -> bool:
        """Whether the centre of mass rises once and falls once, over an edge that is wide enough to turn about."""
        top, heights = int(self.heights.argmax()), self.heights
        rising, falling = heights[: top + 1], heights[top:]
        dips = max((np.maximum.accumulate(rising) - rising).max(), (falling - np.minimum.accumulate(falling)).max())
        if self.angle > WIDEST_TURN or dips > BUMP or not 0 < top < len(heights) - 1:
            return False
        levels = self.hull.corners @ self._up(np.array(self.angle * top / (2 * len(heights))))
        edge = self.hull.corners[levels < levels.min() + EDGE_BAND] @ cross(self.face.patch.up, self.forward)
        return bool(edge.min() < 0 < edge.max())

    def reach(self, angle: float = 0.0) -> float:
        """From the centre of mass to the object's front, at some angle of the turn."""
        return float(self.hull.height(self._up(np.array(angle + np.pi / 2))))

    @cached_property
    def advance(self) -> float:
        """How far forward the centre of mass goes."""
        if self.braced:
            return self.reach() - self.reach(self.angle)
        return float(self.heights.mean() * self.angle)  # rolling without slip

    def ahead(self, headings: Array | float) -> Array:
        """`forward` as seen from above (..., 2), for the planar poses' `headings`."""
        return rotated(self.face.patch.axes[:2] @ self.forward, headings)

    def heading_into(self, normals: Array) -> Array:
        """The headings at which the object faces walls with these normals (..., 2)."""
        x, y = self.ahead(0.0)
        return np.arctan2(-normals[..., 1], -normals[..., 0]) - np.arctan2(y, x)

    def landing(self, lying: Pose, skid: float = 0.0) -> Pose:
        """The pose after the turn, on level ground."""
        centre, forward = self.hull.body.center_of_mass, unit(lying.rotate(self.forward) * [1, 1, 0])
        place = lying.apply(centre) + (self.advance + skid) * forward + [0, 0, self.heights[-1] - self.heights[0]]
        rotation = lying.rotation * Rotation.from_rotvec(self.angle * cross(self.face.patch.up, self.forward))
        return Pose(place, rotation.as_quat()) @ Pose(-centre)

    def _up(self, angles: Array) -> Array:
        return np.multiply.outer(np.cos(angles), self.face.patch.up) - np.multiply.outer(np.sin(angles), self.forward)


def walls_at(environment: tuple[Solid, ...], points: Array) -> tuple[Array, Array, Mask]:
    """From each of `points` (N, 3) to the nearest fixed, upright surface: the distance, its normal (N, 2), if any."""
    least, normals = np.full(len(points), np.inf), np.zeros((len(points), 2))
    for solid in (solid for solid in environment if not solid.loose and len(points)):
        distances, outward = solid.probe(points)
        nearer = (np.abs(outward[:, 2]) < UPRIGHT) & (distances > 0) & (distances < least)
        least[nearer], normals[nearer] = distances[nearer], unit(outward[nearer, :2])
    return least, normals, np.isfinite(least)
