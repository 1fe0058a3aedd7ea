"""A `PlanManipulation` goal, and the fields that `MoveObject` shares with it, read into a request for the worker."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from geometry_msgs.msg import PoseStamped
from std_msgs.msg import Header

from stocs_msgs import msg
from stocs_msgs.action import PlanManipulation
from stocs_ros.errors import InvalidInputError
from stocs_ros.execution.settings import LIVE_SOLVER
from stocs_ros.files.validation import located
from stocs_ros.geometry.pose import Pose
from stocs_ros.geometry.shape import Shape
from stocs_ros.geometry.solids import Solid
from stocs_ros.model.capture import Capture
from stocs_ros.model.manipulator import Approach, Manipulator, ManipulatorContact, TouchRegion
from stocs_ros.model.request import Request
from stocs_ros.model.task import Bounds, Dynamics, Friction, Ranges, Region
from stocs_ros.perception.settings import PerceptionSettings
from stocs_ros.ros.conversions.goal_geometry import AnyGoal, obstacles, read_shape, read_solid
from stocs_ros.ros.conversions.goal_limits import check_limits
from stocs_ros.ros.conversions.messages import read_pose, read_vector
from stocs_ros.ros.conversions.plan_messages import range_values
from stocs_ros.ros.sensors.cameras import CameraTopics, name_cameras
from stocs_ros.ros.settings import GoalDefaults, Settings
from stocs_ros.stocs.settings import PlannerSettings

Locate = Callable[[Header], Pose]


@dataclass(frozen=True, eq=False)
class WorkerRequest:
    """A valid goal, in the planning frame. `cameras` is empty if it needs none."""

    motion: Request  # without geometry or captures
    make_shape: Callable[[], Shape] | None
    make_solids: Mapping[str, Callable[[], Solid]]  # by the goal's field
    cameras: tuple[CameraTopics, ...]
    frames: int
    planner: PlannerSettings
    perception: PerceptionSettings

    def request(self, captures: Sequence[Capture] = ()) -> Request:
        """The whole request. This is the slow part of reading a goal."""
        with located("object"):
            shape = self.make_shape() if self.make_shape else None
        solids = []
        for field, make in self.make_solids.items():
            with located(field):
                solids.append(make())
        return replace(self.motion, shape=shape, environment=tuple(solids), captures=tuple(captures))


def read_goal(goal: PlanManipulation.Goal, settings: Settings, locate: Locate) -> WorkerRequest:
    """`locate` gives the pose of a header's frame in the planning frame. Raises `StocsError`."""
    check_limits(goal)
    given, defaults = goal.manipulator, settings.defaults
    manipulator = Manipulator(
        contacts=tuple(
            ManipulatorContact(read_vector(one.position), read_vector(one.normal)) for one in given.contacts
        ),
        radius=optional(given.radius, defaults.fingertip_radius),
        **read_touch_limits(given, defaults),
    )
    tolerances = defaults.position_tolerance, defaults.orientation_tolerance
    motion = replace(
        read_motion(goal, settings, locate, manipulator, tolerances),
        steps=goal.steps or defaults.steps,
        time_step=goal.time_step or defaults.time_step,
        planar=goal.planar,
    )
    return read_work(goal, motion, settings, locate, needs_camera=goal.live, solver=LIVE_SOLVER if goal.live else "")


def read_work(
    goal: AnyGoal,
    motion: Request,
    settings: Settings,
    locate: Locate,
    needs_camera: bool,
    masks: Sequence[str] = (),
    solver: str = "",
) -> WorkerRequest:
    """The geometry, the cameras and the planner's settings. `solver` is for a goal that names none."""
    given = {"solver": goal.solver or solver, "time_limit": goal.time_limit}
    planner = PlannerSettings(**settings.planner.model_dump() | {name: value for name, value in given.items() if value})
    with located("object"):
        make_shape = read_shape(goal.object, motion.planar)
    make_solids = {}
    for field, obstacle, marks in obstacles(goal):
        with located(field):
            make_solids[field] = read_solid(obstacle, place(obstacle.pose, settings, locate), motion.planar, marks)
    cameras: tuple[CameraTopics, ...] = ()
    if make_shape is None or goal.use_camera or goal.cameras or masks or needs_camera:
        usual = {camera.frames: camera for camera in name_cameras(settings.node.cameras, settings.node.masks)}
        named = name_cameras(goal.cameras or list(usual), masks)
        cameras = tuple(camera if camera.mask else usual.get(camera.frames, camera) for camera in named)
        if not cameras:
            raise InvalidInputError("the goal needs a camera, but neither it nor the parameter cameras names one")
    frames = goal.frames or settings.node.frames
    return WorkerRequest(motion, make_shape, make_solids, cameras, frames, planner, settings.perception)


def read_motion(
    goal: AnyGoal, settings: Settings, locate: Locate, manipulator: Manipulator, goal_tolerances: tuple[float, float]
) -> Request:
    """The fields that both actions have. `goal_tolerances` are the defaults, in metres and radians."""

    def region(name: str, position_tolerance: float, orientation_tolerance: float) -> Region:
        given = getattr(goal, f"{name}_tolerance")
        with located(name):
            pose = place(getattr(goal, name), settings, locate)
            return Region(pose, given.position or position_tolerance, given.orientation or orientation_tolerance)

    defaults = settings.defaults
    dynamics, body = goal.dynamics or defaults.dynamics, goal.object
    if dynamics not in tuple(Dynamics):
        raise InvalidInputError(f"dynamics is {' or '.join(Dynamics)}, not {dynamics!r}")
    limits = {name: getattr(goal.bounds, name) for name in goal.bounds.get_fields_and_field_types()}
    return Request(
        mass=body.mass or defaults.mass,
        center_of_mass=read_vector(body.center_of_mass[0]) if body.center_of_mass else None,
        inertia=np.reshape(body.inertia, (3, 3)) if np.any(body.inertia) else None,
        friction=Friction(
            optional(goal.environment_friction, defaults.environment_friction),
            optional(goal.manipulator_friction, defaults.manipulator_friction),
        ),
        manipulator=manipulator,
        dynamics=Dynamics(dynamics),
        bounds=Bounds(**{name: np.array(limit) for name, limit in limits.items() if limit}),
        ranges=Ranges(**range_values(goal.ranges)),
        start=region("start", defaults.position_tolerance, defaults.orientation_tolerance),
        goal=region("goal", *goal_tolerances),
    )


def read_touch_limits(given: msg.Manipulator | msg.Tool, defaults: GoalDefaults) -> dict[str, Any]:
    """The arguments of `Manipulator` that say how hard, where and from where the object may be touched."""
    return {
        "max_force": given.max_force or defaults.max_force or np.inf,
        "touch_regions": tuple(TouchRegion(read_vector(one.center), one.radius) for one in given.touch_regions),
        "approaches": tuple(Approach(read_vector(one.direction), one.max_angle) for one in given.approaches),
    }


def place(stamped: PoseStamped, settings: Settings, locate: Locate) -> Pose:
    """The pose in the planning frame."""
    pose = read_pose(stamped.pose)
    return pose if stamped.header.frame_id in ("", settings.node.planning_frame) else locate(stamped.header) @ pose


def optional(given: Sequence[float], default: Any) -> Any:
    """The number in a message's list of at most one."""
    return given[0] if given else default
