"""A simulated depth camera, with the faults of a real one."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.transform import Rotation

from stocs_ros.errors import InvalidInputError
from stocs_ros.geometry.arrays import Array, Mask, dot, norm, unit
from stocs_ros.geometry.mesh import Mesh
from stocs_ros.geometry.pose import Pose
from stocs_ros.model.capture import Capture
from stocs_ros.perception.capture.decode import back_project

DEPTH_RANGE = (0.1, 8.0)
NO_HIT = 2 * DEPTH_RANGE[1]
DEPTH_EDGE = 0.02  # m between neighbouring pixels
GRAZING_COSINE = 0.12
FLYING_SHARE = 0.25  # of the pixels on a depth edge; as many again are lost
HOLE_SHARE = 0.01
BLOTCH_PIXELS = 4


def look_at(eye: ArrayLike, target: ArrayLike) -> Pose:
    """The optical frame (z forward, y down) of an upright camera at `eye` that looks at `target`."""
    forward = unit(np.subtract(target, eye))
    if not forward.any():
        raise InvalidInputError("a camera cannot look at its own position")
    right = np.cross(forward, [0, 0, 1])
    right = unit(right) if norm(right) > 1e-9 else np.array([1.0, 0, 0])
    return Pose(eye, Rotation.from_matrix(np.column_stack([right, np.cross(forward, right), forward])).as_quat())


@dataclass(frozen=True, eq=False)
class DepthCamera:
    """A pinhole camera whose optical frame is at `pose`. `field_of_view` is horizontal, in radians.

    `noise` scales the depth error, which at 1 is a Kinect's: 1.2 mm RMS at 0.4 m and 1.9 mm at 1 m, part
    of it in blotches. Unless it is 0, there are also holes, and flying pixels along depth edges.
    `fixtures` are world-frame meshes that are in every frame, and are drawn only once.
    """

    pose: Pose
    width: int = 640
    height: int = 480
    field_of_view: float = 1.05
    noise: float = 1.0
    fixtures: Sequence[Mesh] = ()

    @property
    def intrinsics(self) -> dict[str, float]:
        focal = self.width / 2 / float(np.tan(self.field_of_view / 2))
        return {"fx": focal, "fy": focal, "cx": (self.width - 1) / 2, "cy": (self.height - 1) / 2}

    @cached_property
    def _directions(self) -> Array:
        """Each pixel's point at depth 1."""
        return back_project(np.ones((self.height, self.width)), 1.0, self.intrinsics)

    @cached_property
    def _rays(self) -> Array:
        """From the origin, in world axes: rays are cast in single precision."""
        directions = self.pose.rotate(self._directions)
        return np.concatenate([np.zeros_like(directions), directions], axis=-1).astype(np.float32)

    @cached_property
    def _backdrop(self) -> tuple[Array, Array]:
        """Each pixel's depth, and the cosine at which it faces the camera, with the fixtures alone."""
        return self._cast(self.fixtures, self._rays)

    def capture(self, meshes: Sequence[Mesh], seed: int = 0, stamp: float = 0.0) -> Capture:
        """One frame of world-frame meshes among the fixtures. The same seed gives the same frame."""
        depth, facing = (image.copy() for image in self._backdrop)
        covered = self._covered(meshes)
        nearest, slant = self._cast(meshes, self._rays[covered])
        facing[covered] = np.where(nearest < depth[covered], slant, facing[covered])
        depth[covered] = np.minimum(nearest, depth[covered])
        if self.noise:
            depth = self._degrade(depth, facing, np.random.default_rng(seed))
        depth[(depth < DEPTH_RANGE[0]) | (depth > DEPTH_RANGE[1])] = np.nan
        return Capture(self._directions * depth[..., None], self.pose, stamp)

    def _covered(self, meshes: Sequence[Mesh]) -> Mask:
        """The pixels in the bounding rectangle of any mesh. Only their rays need be cast."""
        covered, lens = np.zeros((self.height, self.width), bool), self.intrinsics
        for mesh in meshes:
            local = self.pose.inverse().apply(mesh.vertices)
            if local[:, 2].max() <= 0:
                continue
            if local[:, 2].min() <= 0:
                return ~np.zeros_like(covered)
            pixels = lens["fx"] * local[:, :2] / local[:, 2:] + [lens["cx"], lens["cy"]]
            corners = np.clip([pixels.min(axis=0), pixels.max(axis=0) + 1], 0, [self.width, self.height])
            (left, top), (right, bottom) = corners.astype(int)
            covered[top:bottom, left:right] = True
        return covered

    def _cast(self, meshes: Sequence[Mesh], rays: Array) -> tuple[Array, Array]:
        import open3d as o3d

        if not (meshes and rays.size):
            return np.full(rays.shape[:-1], NO_HIT, np.float32), np.zeros(rays.shape[:-1], np.float32)
        scene = o3d.t.geometry.RaycastingScene()
        for mesh in meshes:
            scene.add_triangles((mesh.vertices - self.pose.position).astype(np.float32), mesh.faces.astype(np.uint32))
        hits, directions = scene.cast_rays(o3d.core.Tensor.from_numpy(rays)), rays[..., 3:]
        facing = np.abs(dot(hits["primitive_normals"].numpy(), directions)) / norm(directions)
        return np.minimum(hits["t_hit"].numpy(), NO_HIT), facing

    def _degrade(self, depth: Array, facing: Array, random: np.random.Generator) -> Array:
        def blotches(values: Array) -> Array:
            return values.repeat(BLOTCH_PIXELS, axis=0).repeat(BLOTCH_PIXELS, axis=1)[: self.height, : self.width]

        coarse = (self.height // BLOTCH_PIXELS + 1, self.width // BLOTCH_PIXELS + 1)
        error = 0.8 * random.standard_normal(depth.shape, np.float32)
        error += 0.6 * blotches(random.standard_normal(coarse, np.float32))
        # The axial noise that Nguyen, Izadi and Lovell measured on a Kinect.
        measured = depth + self.noise * error * (0.0012 + 0.0019 * (depth - 0.4) ** 2)

        padded = np.pad(depth, 1, mode="edge")
        around = padded[:-2, 1:-1], padded[2:, 1:-1], padded[1:-1, :-2], padded[1:-1, 2:]
        behind = np.maximum.reduce(around)
        edge = np.nonzero((behind - depth > DEPTH_EDGE * np.maximum(depth, 1) ** 2) & (behind < DEPTH_RANGE[1]))
        fate, blend = random.random((2, len(edge[0])))
        flying = measured[edge] + blend * (behind[edge] - depth[edge])
        measured[edge] = np.select([fate < FLYING_SHARE, fate < 2 * FLYING_SHARE], [flying, np.nan], measured[edge])
        measured[(facing < GRAZING_COSINE) | (blotches(random.random(coarse)) < HOLE_SHARE)] = np.nan
        return measured
