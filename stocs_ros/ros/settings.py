"""The node's own settings, and how all groups of settings are named as ROS parameters."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from functools import cache
from typing import Any, Literal

from pydantic import field_validator
from pydantic_core import PydanticCustomError

from stocs_ros.errors import InvalidInputError
from stocs_ros.execution.settings import LiveSettings, MoveSettings
from stocs_ros.model.manipulator import STIFFNESSES
from stocs_ros.model.robot import ACCELERATIONS, DEFAULT_ACCELERATION
from stocs_ros.model.task import MAX_FRICTION, MAX_STEPS, MAX_STROKES
from stocs_ros.perception.settings import PerceptionSettings
from stocs_ros.settings import SettingsGroup, setting
from stocs_ros.stocs.settings import PlannerSettings

MAX_CAMERAS = 32
MAX_FRAMES = 30
SCALAR_TYPES: dict[type, tuple[tuple[type, ...], str]] = {
    bool: ((bool,), "true or false"),
    int: ((int,), "an integer"),
    float: ((int, float), "a number"),
    str: ((str,), "text"),
}
READ_ONLY = ("autostart", "spare_worker")


class NodeSettings(SettingsGroup):
    autostart: bool = setting(True, "Configure and activate at start. Turn it off under a lifecycle manager.")
    allow_execution: bool = setting(False, "Let goals with execute move the arm. Turning it off stops the arm.")
    planning_frame: str = setting("world", "The fixed frame, with z up, in which plans are made and published.")
    cameras: tuple[str, ...] = setting(
        ("points",), "PointCloud2 or depth Image topics, all fused. An image needs a camera_info topic beside it."
    )
    masks: tuple[str, ...] = setting(
        (),
        "An Image topic for each camera, in order, that is not zero on the object. Empty: CAMERA/mask, if published.",
    )
    mask_tolerance: float = setting(0.05, "A mask belongs to a frame whose stamp is this near.", "s", 0.0, 3600.0)
    rectified: Literal["by_topic_name", "always", "never"] = setting(
        "by_topic_name", "Which depth images are already rectified. By name, those like image_rect."
    )
    frames: int = setting(1, "Frames of each camera to average.", "", 1, MAX_FRAMES)
    max_cloud_age: float = setting(2.0, "A frame whose stamp is further from now is stale.", "s", 0.01, 1e10)
    camera_timeout: float = setting(5.0, "How long a goal waits for fresh frames.", "s", 0.0, 3600.0)
    transform_timeout: float = setting(1.0, "How long a goal waits for a transform.", "s", 0.0, 3600.0)
    goal_policy: Literal["preempt", "queue"] = setting(
        "preempt", "Whether a new, valid goal ends the running one or waits its turn."
    )
    max_queued_goals: int = setting(32, "Goals that may wait; more are refused.", "", 1, 1000)
    save_directory: str = setting("", "Where each goal is saved, with its capture, as a task file. Empty: nowhere.")
    spare_worker: bool = setting(True, "Keep a second worker warm, to take over at once from one that fails.")
    worker_memory_limit: float = setting(8.0, "Resident memory at which a worker is ended.", "GB", 0.1, 4096.0)

    @field_validator("cameras", "masks", mode="before")
    @classmethod
    def _listed(cls, topics: Any) -> Any:
        """Text is read as the launch argument is. ROS passes an empty list as no value."""
        if isinstance(topics, str):
            return [topic.strip() for topic in topics.split(",") if topic.strip()]
        return () if topics is None else topics


class GoalDefaults(SettingsGroup):
    mass: float = setting(0.5, "The object's mass.", "kg", 1e-6, 1e5)
    environment_friction: float = setting(0.5, "Friction between object and environment.", "", 0.0, MAX_FRICTION)
    manipulator_friction: float = setting(1.0, "Friction between object and manipulator.", "", 0.0, MAX_FRICTION)
    max_force: float = setting(0.0, "Largest normal force at a manipulator contact; 0 for no limit.", "N", 0.0, 1e9)
    fingertip_radius: float = setting(0.0, "Radius of the ball kept out of the environment.", "m", 0.0, 0.5)
    position_tolerance: float = setting(0.001, "Of the start and the goal, on each axis.", "m", 0.0, 100.0)
    orientation_tolerance: float = setting(0.01, "Of the start and the goal, about each axis.", "rad", 0.0, 3.2)
    steps: int = setting(10, "Steps of a plan.", "", 1, MAX_STEPS)
    time_step: float = setting(0.1, "Duration of a step.", "s", 1e-4, 1e4)
    dynamics: Literal["quasi_static", "quasi_dynamic"] = setting("quasi_static", "The force balance to satisfy.")
    move_position_tolerance: float = setting(0.005, "Of a MoveObject goal, on each axis.", "m", 0.0, 100.0)
    move_orientation_tolerance: float = setting(0.05, "Of a MoveObject goal, about each axis.", "rad", 0.0, 3.2)
    max_strokes: int = setting(12, "Strokes of a MoveObject goal's plan.", "", 1, MAX_STROKES)
    max_fall: float = setting(
        0.0, "How far the centre of mass may drop freely at a stroke's end. A topple needs some.", "m", 0.0, 10.0
    )
    tool_balls: tuple[float, ...] = setting(
        (), "x, y, z of each ball of the tool, in the tool frame. Empty: that link's collision shapes.", "m"
    )
    tool_radius: float = setting(0.01, "Radius of the tool's balls.", "m", 0.001, 0.5)
    tool_stiffness: float = setting(
        0.0, "Stiffness of the controller at the tool; 0 if it is not known.", "N/m", 0.0, STIFFNESSES[1]
    )

    @field_validator("tool_balls", mode="before")
    @classmethod
    def _triples(cls, numbers: Any) -> Any:
        numbers = () if numbers is None else numbers
        if not isinstance(numbers, Sequence) or len(numbers) % 3 or any(isinstance(one, str | bool) for one in numbers):
            raise PydanticCustomError("triples", "must be a list of three numbers for each ball")
        return numbers


class RobotSettings(SettingsGroup):
    tool_frame: str = setting("", "The link that carries the tool. Empty: strokes are planned for the tool alone.")
    controller: str = setting(
        "joint_trajectory_controller/follow_joint_trajectory", "The arm's FollowJointTrajectory action."
    )
    srdf: str = setting("", "The text of an SRDF, whose disabled pairs of links are not checked for collision.")
    max_acceleration: float = setting(DEFAULT_ACCELERATION, "The limit of every joint.", "rad/s^2", *ACCELERATIONS)
    timeout: float = setting(
        5.0, "How long a goal waits for each of the description, the joints and the controller.", "s", 0.0, 3600.0
    )


class SafetySettings(SettingsGroup):
    joint_timeout: float = setting(0.5, "Joints whose stamp is further from now are stale.", "s", 0.001, 3600.0)
    camera_silence: float = setting(
        1.0, "The arm stops when a camera sends no new frame for this long.", "s", 0.01, 3600.0
    )
    controller_silence: float = setting(
        1.0, "A controller is lost when its answer or its next feedback takes longer.", "s", 0.01, 3600.0
    )
    pause_timeout: float = setting(
        0.5, "A motion is cancelled when its controller makes no headway for this long.", "s", 0.01, 3600.0
    )
    watch_timeout: float = setting(
        3.0, "The arm stops when the worker has not asked for a frame for this long.", "s", 0.01, 3600.0
    )
    start_tolerance: float = setting(
        0.02, "A motion is not sent if a joint is further from its start.", "rad", 0.0001, 1.0
    )
    path_tolerance: float = setting(
        0.05, "The controller gives up when a joint lags more, as against a jam; 0 leaves its own.", "rad", 0.0, 10.0
    )
    stop_timeout: float = setting(3.0, "How long the arm may take to come to rest once told to.", "s", 0.01, 3600.0)


@dataclass(frozen=True)
class Declaration:
    """One ROS parameter."""

    name: str
    default: Any
    description: str
    unit: str
    limits: tuple[float, float] | None
    choices: tuple[str, ...]

    def check_type(self, value: Any) -> None:
        """The settings would also take a number as text, which only the command line needs."""
        accepted, wanted = SCALAR_TYPES.get(type(self.default), ((type(value),), ""))
        if type(value) not in accepted:
            raise InvalidInputError(f"parameter {self.name} must be {wanted}, not {value!r}")


@dataclass(frozen=True)
class Settings:
    """Everything that the parameters say. A group's name prefixes its parameters, except for `node`."""

    node: NodeSettings
    defaults: GoalDefaults
    planner: PlannerSettings
    perception: PerceptionSettings
    live: LiveSettings
    robot: RobotSettings
    move: MoveSettings
    safety: SafetySettings

    @classmethod
    @cache
    def declarations(cls) -> tuple[Declaration, ...]:
        declared = []
        for prefix, group in cls._groups().items():
            for name, schema in group.model_json_schema()["properties"].items():
                limits = (schema["minimum"], schema["maximum"]) if {"minimum", "maximum"} <= schema.keys() else None
                choices = tuple(schema.get("enum", ()))
                declared.append(
                    Declaration(
                        prefix + name, schema["default"], schema["description"], schema["unit"], limits, choices
                    )
                )
        return tuple(declared)

    @classmethod
    def from_parameters(cls, values: Mapping[str, Any]) -> "Settings":
        """Those not in `values` keep their defaults. Raises `InvalidInputError`."""
        for declared in cls.declarations():
            if declared.name in values:
                declared.check_type(values[declared.name])
        groups = []
        for prefix, group in cls._groups().items():
            try:
                groups.append(
                    group(**{key: values[prefix + key] for key in group.model_fields if prefix + key in values})
                )
            except InvalidInputError as error:
                raise InvalidInputError(error.message.replace("setting ", f"parameter {prefix}", 1)) from None
        return cls(*groups)

    @classmethod
    def _groups(cls) -> dict[str, Any]:
        return {"" if group.name == "node" else f"{group.name}.": group.type for group in fields(cls)}
