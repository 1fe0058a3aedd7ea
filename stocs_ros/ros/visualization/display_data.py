"""What RViz is to show besides the plan, made small enough to send."""

from dataclasses import dataclass

import numpy as np

from stocs_ros.geometry.arrays import Array
from stocs_ros.geometry.mesh import Mesh
from stocs_ros.geometry.pose import Pose
from stocs_ros.model.request import Request
from stocs_ros.model.task import GRAVITY, Task
from stocs_ros.perception.scene.scene import Scene

MAX_FACES = 1200
MAX_POINTS = 2000
OUTLINE_POINTS = 400


@dataclass(frozen=True, eq=False)
class DisplayData:
    """A drawing is a mesh, or points (N, 3). `body` is in the object frame, the rest in the planning frame.

    `size` (m) and `weight` (N) give the scale of dots and arrows.
    """

    start: Pose
    goal: Pose
    weight: float
    size: float = 0.2
    body: Mesh | Array | None = None
    obstacles: tuple[Mesh | Array, ...] = ()
    scene: Scene | None = None

    @property
    def model_fit(self) -> float | None:
        return self.scene.model_fit if self.scene else None

    @classmethod
    def of(cls, request: Request, task: Task | None = None, scene: Scene | None = None) -> "DisplayData":
        """As much as is known of a goal: perception may have failed, or never run."""
        motion, shape = task or request, task.body.shape if task else request.shape
        start, goal, weight = motion.start.pose, motion.goal.pose, request.mass * -GRAVITY[2]
        if shape is None:
            return cls(start, goal, weight)
        size = float(np.ptp(shape.points, axis=0).max())
        centres = np.array([pose.apply(shape.points.mean(axis=0)) for pose in (start, goal)])
        reach = size * np.array([1.5, 0.2 if request.planar else 1.5, 1.5])
        lower, upper = centres.min(axis=0) - reach, centres.max(axis=0) + reach
        obstacles = tuple(_reduced(solid.surface(lower, upper), 4) for solid in request.environment)
        body = shape.outline.sample(OUTLINE_POINTS)[0] if shape.outline else shape.mesh or shape.points
        return cls(start, goal, weight, size, _reduced(body, 1), obstacles, scene)


def _reduced(drawing: Mesh | Array, allowance: int) -> Mesh | Array:
    if not isinstance(drawing, Mesh):
        return drawing[:: 1 + len(drawing) // (allowance * MAX_POINTS)]
    if len(drawing.faces) <= allowance * MAX_FACES:
        return drawing
    import open3d as o3d

    exact = o3d.geometry.TriangleMesh(
        o3d.utility.Vector3dVector(drawing.vertices), o3d.utility.Vector3iVector(drawing.faces.astype(np.int32))
    )
    # Clustering leaves about three triangles in each cell that the surface crosses.
    rough = exact.simplify_vertex_clustering(np.sqrt(3 * exact.get_surface_area() / (allowance * MAX_FACES)))
    if not len(rough.triangles):
        return _reduced(drawing.vertices, allowance)
    return Mesh(np.asarray(rough.vertices), np.asarray(rough.triangles))
