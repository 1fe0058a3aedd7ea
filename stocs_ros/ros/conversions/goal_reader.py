"""An action goal, read into a request for the worker."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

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
from stocs_ros.ros.conversions.goal_geometry import read_shape, read_solid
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
    make_solids: tuple[Callable[[], Solid], ...]
    cameras: tuple[CameraTopics, ...]
    frames: int
    planner: PlannerSettings
    perception: PerceptionSettings

    def request(self, captures: Sequence[Capture] = ()) -> Request:
        """The whole request. This is the slow part of reading a goal."""
        with located("object"):
            shape = self.make_shape() if self.make_shape else None
        solids = []
        for i, make in enumerate(self.make_solids):
            with located(f"environment[{i}]"):
                solids.append(make())
        return replace(self.motion, shape=shape, environment=tuple(solids), captures=tuple(captures))


def read_goal(goal: PlanManipulation.Goal, settings: Settings, locate: Locate) -> WorkerRequest:
    """`locate` gives the pose of a header's frame in the planning frame. Raises `StocsError`."""
    check_limits(goal)

    def place(stamped: PoseStamped) -> Pose:
        pose = read_pose(stamped.pose)
        return pose if stamped.header.frame_id in ("", settings.node.planning_frame) else locate(stamped.header) @ pose

    given = {name: value for name in ("solver", "time_limit") if (value := getattr(goal, name))}
    if goal.live:
        given.setdefault("solver", LIVE_SOLVER)
    planner = PlannerSettings(**settings.planner.model_dump() | given)
    motion = _read_motion(goal, settings.defaults, place)
    with located("object"):
        make_shape = read_shape(goal.object, goal.planar)
    make_solids = []
    for i, obstacle in enumerate(goal.environment):
        with located(f"environment[{i}]"):
            make_solids.append(read_solid(obstacle, place(obstacle.pose), goal.planar))
    cameras: tuple[CameraTopics, ...] = ()
    if make_shape is None or goal.use_camera or goal.cameras or goal.live:
        usual = {camera.frames: camera for camera in name_cameras(settings.node.cameras, settings.node.masks)}
        cameras = tuple(usual.get(camera.frames, camera) for camera in name_cameras(goal.cameras or list(usual)))
        if not cameras:
            raise InvalidInputError("the goal needs a camera, but neither it nor the parameter cameras names one")
    frames = goal.frames or settings.node.frames
    return WorkerRequest(motion, make_shape, tuple(make_solids), cameras, frames, planner, settings.perception)


def _read_motion(goal: PlanManipulation.Goal, defaults: GoalDefaults, place: Callable[[PoseStamped], Pose]) -> Request:
    def region(name: str) -> Region:
        tolerance = getattr(goal, f"{name}_tolerance")
        with located(name):
            return Region(
                place(getattr(goal, name)),
                tolerance.position or defaults.position_tolerance,
                tolerance.orientation or defaults.orientation_tolerance,
            )

    dynamics, body = goal.dynamics or defaults.dynamics, goal.object
    if dynamics not in tuple(Dynamics):
        raise InvalidInputError(f"dynamics is {' or '.join(Dynamics)}, not {dynamics!r}")
    limits = {name: getattr(goal.bounds, name) for name in goal.bounds.get_fields_and_field_types()}
    return Request(
        mass=body.mass or defaults.mass,
        center_of_mass=read_vector(body.center_of_mass[0]) if body.center_of_mass else None,
        inertia=np.reshape(body.inertia, (3, 3)) if np.any(body.inertia) else None,
        friction=Friction(
            _optional(goal.environment_friction, defaults.environment_friction),
            _optional(goal.manipulator_friction, defaults.manipulator_friction),
        ),
        manipulator=_read_manipulator(goal.manipulator, defaults),
        steps=goal.steps or defaults.steps,
        time_step=goal.time_step or defaults.time_step,
        dynamics=Dynamics(dynamics),
        planar=goal.planar,
        bounds=Bounds(**{name: np.array(limit) for name, limit in limits.items() if limit}),
        ranges=Ranges(**range_values(goal.ranges)),
        start=region("start"),
        goal=region("goal"),
    )


def _read_manipulator(hand: msg.Manipulator, defaults: GoalDefaults) -> Manipulator:
    return Manipulator(
        contacts=tuple(ManipulatorContact(read_vector(one.position), read_vector(one.normal)) for one in hand.contacts),
        max_force=hand.max_force or defaults.max_force or np.inf,
        radius=_optional(hand.radius, defaults.fingertip_radius),
        touch_regions=tuple(TouchRegion(read_vector(one.center), one.radius) for one in hand.touch_regions),
        approaches=tuple(Approach(read_vector(one.direction), one.max_angle) for one in hand.approaches),
    )


def _optional(given: Sequence[float], default: float) -> float:
    return given[0] if given else default
