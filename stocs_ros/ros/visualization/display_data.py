"""What RViz is to show besides the plan, made small enough to send."""

from dataclasses import dataclass, field, replace
from itertools import product

import numpy as np
from scipy.interpolate import CubicHermiteSpline

from stocs_ros.geometry.arrays import Array
from stocs_ros.geometry.mesh import Mesh
from stocs_ros.geometry.pose import Pose
from stocs_ros.model.neighbour import neighbours
from stocs_ros.model.plan import Plan
from stocs_ros.model.request import Request
from stocs_ros.model.robot import Robot
from stocs_ros.model.stroke import JointTrajectory, Stroke, TimedPoses
from stocs_ros.model.task import GRAVITY, Task
from stocs_ros.perception.scene.scene import Scene
from stocs_ros.robot.tool import with_robot_tool

MAX_FACES = 1200
MAX_POINTS = 2000
OUTLINE_POINTS = 400
OBSTACLE_DETAIL = 4  # times the object's allowance of faces or points
SURROUNDINGS = 1.5  # object sizes around the start and the goal, within which obstacles are drawn
PLANAR_DEPTH = 0.2  # the same, across a planar task's plane
SNAPSHOTS = 30  # of a stroke
# A link is drawn as the hull of its outermost points in these 26 directions, since it is sent with every frame.
DIRECTIONS = np.array([signs for signs in product((-1, 0, 1), repeat=3) if any(signs)])
DIAGONALS = DIRECTIONS[DIRECTIONS.all(axis=1)]


@dataclass(frozen=True, eq=False)
class Snapshot:
    """One instant of a stroke, in the planning frame: the object, the tool's balls (B, 3), and the arm's links."""

    object_pose: Pose
    balls: Array
    link_poses: tuple[Pose, ...]


@dataclass(frozen=True, eq=False)
class DisplayData:
    """A drawing is a mesh, or points (N, 3).

    Attributes:
        start: The object frame's pose in the planning frame, as last known.
        goal: Where it is to go.
        weight: Newtons. It gives the scale of arrows.
        size: The object's, in metres. It gives the scale of dots, lines and text.
        body: A drawing of the object, in its own frame.
        obstacles: Drawings in the planning frame.
        scene: What perception believed.
        center_of_mass: In the object frame.
        extremities: A few outermost points (N, 3) of the object, in its own frame.
        tool_radius: Of the tool's balls, in metres.
        links: The arm's collision shapes, each in its link's frame.
        snapshots: The coming stroke, at even times.
        gripper: Its parts, in a grasp's frame.
        neighbours: A drawing of each thing that is pushed aside, in its own frame, by name.
    """

    start: Pose
    goal: Pose
    weight: float
    size: float = 0.2
    body: Mesh | Array | None = None
    obstacles: tuple[Mesh | Array, ...] = ()
    scene: Scene | None = None
    center_of_mass: Array = field(default_factory=lambda: np.zeros(3))
    extremities: Array = field(default_factory=lambda: np.zeros((0, 3)))
    tool_radius: float = 0.0
    links: tuple[Mesh, ...] = ()
    snapshots: tuple[Snapshot, ...] = ()
    gripper: tuple[Mesh, ...] = ()
    neighbours: dict[str, Mesh | Array] = field(default_factory=dict)

    @property
    def model_fit(self) -> float | None:
        return self.scene.model_fit if self.scene else None

    @classmethod
    def of(
        cls, request: Request, task: Task | None = None, scene: Scene | None = None, plan: Plan | None = None
    ) -> "DisplayData":
        """As much as is known of a goal: perception may have failed, or never run."""
        motion, shape = task or request, task.body.shape if task else request.shape
        start, goal, weight = motion.start.pose, motion.goal.pose, request.mass * -GRAVITY[2]
        if request.graspable:
            goal = (plan and plan.end) or start
        if shape is None:
            return cls(start, goal, weight)
        size = float(np.ptp(shape.points, axis=0).max())
        centres = np.array([pose.apply(shape.points.mean(axis=0)) for pose in (start, goal)])
        reach = size * np.array([SURROUNDINGS, PLANAR_DEPTH if request.planar else SURROUNDINGS, SURROUNDINGS])
        lower, upper = centres.min(axis=0) - reach, centres.max(axis=0) + reach
        obstacles = tuple(_reduced(solid.surface(lower, upper), OBSTACLE_DETAIL) for solid in request.environment)
        body = shape.outline.sample(OUTLINE_POINTS)[0] if shape.outline else shape.mesh or shape.points
        data = cls(start, goal, weight, size, _reduced(body, 1), obstacles, scene)
        # While the loop pushes a neighbour, that is the task's own body.
        shapes = {stroke.moves: shape for stroke in (plan.strokes if plan else ()) if stroke.moves}
        shapes |= {each.name: each.body.shape for each in neighbours(motion, shapes)}
        data = replace(
            data,
            gripper=tuple(request.graspable.meshes() if request.graspable else ()),
            neighbours={name: _reduced(each.mesh or each.points, 1) for name, each in shapes.items()},
        )
        return data._with_stroke(with_robot_tool(task), plan.strokes[0]) if task and plan and plan.strokes else data

    def _with_stroke(self, task: Task, stroke: Stroke) -> "DisplayData":
        tool, joints = stroke.tool_trajectory, stroke.joint_trajectory
        span = (joints or tool).times
        times = np.linspace(span[0], span[-1], SNAPSHOTS)
        object_poses = _poses(stroke.object_path, times) if stroke.object_path else [self.start] * SNAPSHOTS
        links: tuple[Mesh, ...] = ()
        link_poses: list[tuple[Pose, ...]] = [()] * SNAPSHOTS
        tool_poses = _poses(tool, times)
        if task.robot and joints:
            links, link_poses, tool_poses = _arm_motion(task.robot, joints, times)
        balls = [pose.apply(task.manipulator.tool_balls) for pose in tool_poses]
        return replace(
            self,
            center_of_mass=task.body.center_of_mass,
            extremities=_outermost(task.body.shape.points, DIAGONALS),
            tool_radius=task.manipulator.radius,
            links=links,
            snapshots=tuple(map(Snapshot, object_poses, balls, link_poses)),
        )


def _poses(path: TimedPoses, times: Array) -> list[Pose]:
    positions, rotations = path.sample(times)
    return list(map(Pose, positions, rotations.as_quat()))


def _arm_motion(
    robot: Robot, trajectory: JointTrajectory, times: Array
) -> tuple[tuple[Mesh, ...], list[tuple[Pose, ...]], list[Pose]]:
    """The arm's shapes and, at each time, their poses and the tool frame's."""
    from stocs_ros.robot.kinematics import Kinematics  # Drake, which the node itself never imports

    kinematics = Kinematics(robot)
    shapes = [(name, shape.hull) for name, link in kinematics.description.links.items() for shape in link.shapes]
    path = CubicHermiteSpline(trajectory.times, trajectory.positions, trajectory.velocities)(times)
    poses = [kinematics.link_poses(joints) for joints in path]
    return (
        tuple(_coarse(hull) for _, hull in shapes),
        [tuple(links[name] for name, _ in shapes) for links in poses],
        [links[robot.tool_frame] for links in poses],
    )


def _outermost(points: Array, directions: Array) -> Array:
    """Measured in the points' own proportions, so that a long thin shape keeps both of its ends round."""
    return points[np.unique((points / np.maximum(np.ptp(points, axis=0), 1e-9) @ directions.T).argmax(axis=0))]


def _coarse(hull: Mesh) -> Mesh:
    return hull if len(hull.vertices) <= 2 * len(DIRECTIONS) else Mesh.hull(_outermost(hull.vertices, DIRECTIONS))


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
