"""A simulated depth camera, with the faults of a real one."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.transform import Rotation

from stocs_ros.errors import InvalidInputError
from stocs_ros.geometry.arrays import Array, dot, norm, unit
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


@lru_cache(maxsize=64)
def _raycaster(mesh: Mesh) -> Any:
    """Building it costs more than a frame's rays. The mesh's first vertex is its origin."""
    import open3d as o3d

    scene = o3d.t.geometry.RaycastingScene(nthreads=1)
    scene.add_triangles((mesh.vertices - mesh.vertices[0]).astype(np.float32), mesh.faces.astype(np.uint32))
    return scene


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
    def _backdrop(self) -> tuple[Array, Array]:
        """Each pixel's depth, and the cosine at which it faces the camera, with the fixtures alone."""
        depth, facing = np.full((2, self.height, self.width), NO_HIT, np.float32)
        for mesh in self.fixtures:
            self._draw(mesh, Pose(), depth, facing)
        return depth, facing

    def capture(self, meshes: Sequence[Mesh | tuple[Mesh, Pose]], seed: int = 0, stamp: float = 0.0) -> Capture:
        """One frame of meshes among the fixtures, each in the world or with a pose. A seed fixes the noise."""
        depth, facing = (image.copy() for image in self._backdrop)
        for mesh, pose in (one if isinstance(one, tuple) else (one, Pose()) for one in meshes):
            self._draw(mesh, pose, depth, facing)
        if self.noise:
            depth = self._degrade(depth, facing, np.random.default_rng(seed))
        depth[(depth < DEPTH_RANGE[0]) | (depth > DEPTH_RANGE[1])] = np.nan
        return Capture(self._directions * depth[..., None], self.pose, stamp)

    def _draw(self, mesh: Mesh, pose: Pose, depth: Array, facing: Array) -> None:
        """Overwrite the pixels of both images in which the mesh is nearer."""
        camera = pose.inverse() @ self.pose
        covered = self._covered(camera.inverse().apply(mesh.vertices))
        directions = camera.rotate(self._directions[covered])
        if not directions.size:
            return
        # Rays are cast in single precision, so the origin is moved to the mesh.
        rays = np.empty((*directions.shape[:2], 6), np.float32)
        rays[..., :3], rays[..., 3:] = camera.position - mesh.vertices[0], directions
        hits = _raycaster(mesh).cast_rays(rays, nthreads=1)
        nearest = hits["t_hit"].numpy()
        is_nearer = nearest < depth[covered]
        depth[covered][is_nearer] = nearest[is_nearer]
        facing[covered][is_nearer] = np.abs(
            dot(hits["primitive_normals"].numpy()[is_nearer], unit(directions[is_nearer]))
        )

    def _covered(self, vertices: Array) -> tuple[slice, slice]:
        """The rows and the columns in which a mesh can show, from its vertices in the camera's frame."""
        if vertices[:, 2].max() <= 0:
            return slice(0), slice(0)
        if vertices[:, 2].min() <= 0:
            return slice(None), slice(None)
        lens = self.intrinsics
        pixels = lens["fx"] * vertices[:, :2] / vertices[:, 2:] + [lens["cx"], lens["cy"]]
        corners = np.clip([pixels.min(axis=0), pixels.max(axis=0) + 1], 0, [self.width, self.height])
        (left, top), (right, bottom) = corners.astype(int)
        return slice(top, bottom), slice(left, right)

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
