"""The keys of a task file and the form of their values. Physical sense is checked by the values they become.

In a planar task a vector may be [x, z]; it leaves here as [x, y, z].
"""

import difflib
import math
import reprlib
from typing import Annotated, Any, ClassVar, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    StrictBool,
    ValidationInfo,
    model_validator,
)

from stocs_ros.files.validation import Count, Limit, Number, WrongKeyError
from stocs_ros.geometry.outline import MAX_OUTLINE_VERTICES
from stocs_ros.model.limits import MAX_COORDINATE, MAX_SOLIDS
from stocs_ros.model.task import Dynamics

TASK_VERSION = 1
MAX_VIEWS = 1000


def _is_planar(info: ValidationInfo) -> bool:
    return bool(info.context and info.context["planar"])


def _listed(value: Any) -> Any:
    return value if isinstance(value, list) else [value]


def _length(count: int, form: str) -> AfterValidator:
    def check(values: list[Any]) -> list[Any]:
        if len(values) != count:
            raise ValueError(f"must be {form}, but has {len(values)} entries")
        return values

    return AfterValidator(check)


def _at_most(count: int) -> BeforeValidator:
    def check(values: Any) -> Any:
        if isinstance(values, list) and len(values) > count:
            raise ValueError(f"has {len(values):,} entries; the limit is {count:,}")
        return values

    return BeforeValidator(check)


def _spatial(y: float | None, one_serves_all: bool = False) -> AfterValidator:
    """Three numbers. A planar pair gets `y`, or stays a pair if that is `None`."""

    def check(values: list[float], info: ValidationInfo) -> list[float]:
        if any(map(math.isnan, values)):
            raise ValueError("must hold numbers, not nan")
        if len(values) == 3 or (len(values) == 1 and one_serves_all):
            return values * (3 // len(values))
        if len(values) == 2 and _is_planar(info):
            return values if y is None else [values[0], y, values[1]]
        form = ("one number or " if one_serves_all else "") + ("[x, z]" if _is_planar(info) else "[x, y, z]")
        hint = "; pairs need planar: true" if len(values) == 2 else ""
        raise ValueError(f"must be {form}, but has {len(values)} entries{hint}")

    return AfterValidator(check)


def _planar_inertia(value: Any, info: ValidationInfo) -> Any:
    """One number is the moment about the plane's normal, shared as in a thin disc by the other two axes."""
    if _is_planar(info) and type(value) in (int, float):
        return [[value / 2, 0, 0], [0, value, 0], [0, 0, value / 2]]
    return value


Coordinate = Annotated[Number, Field(ge=-MAX_COORDINATE, le=MAX_COORDINATE)]
Positive = Annotated[Number, Field(gt=0, le=MAX_COORDINATE)]
Vector = Annotated[list[Coordinate], _spatial(0.0)]
Quaternion = Annotated[list[Coordinate], _length(4, "a quaternion [x, y, z, w]")]
Interval = Annotated[list[Number], _length(2, "[low, high]"), AfterValidator(lambda pair: tuple(pair))]
Pairs = Annotated[list[Annotated[list[Coordinate], _length(2, "[x, z]")]], _at_most(MAX_OUTLINE_VERTICES)]
Row = Annotated[list[Number], _length(3, "three numbers")]
Inertia = Annotated[list[Row], _length(3, "three rows of three"), BeforeValidator(_planar_inertia)]
Scale = Annotated[list[Positive], BeforeValidator(_listed), _spatial(1.0, one_serves_all=True)]
Tolerance = Annotated[list[Limit], BeforeValidator(_listed), _spatial(0.001, one_serves_all=True)]
LowerLimit = Annotated[list[Limit], BeforeValidator(_listed), _spatial(-math.inf, one_serves_all=True)]
UpperLimit = Annotated[list[Limit], BeforeValidator(_listed), _spatial(math.inf, one_serves_all=True)]


class Entry(BaseModel):
    """A mapping of the file. A key with no value counts as absent, and an absent key is `None`."""

    model_config = ConfigDict(coerce_numbers_to_str=True, defer_build=True)
    planar_keys: ClassVar[tuple[str, ...]] = ("angle", "polygon", "polyline", "outline_points")

    @model_validator(mode="before")
    @classmethod
    def _check_keys(cls, values: Any, info: ValidationInfo) -> Any:
        known = [name for name in cls.model_fields if name != "outline_points"]
        if not isinstance(values, dict):
            raise ValueError(f"must be keys with values, not {reprlib.repr(values)}; its keys are {', '.join(known)}")
        for key in values:
            if key not in known:
                close = difflib.get_close_matches(key.lower(), known, n=1)
                advice = f"did you mean {close[0]}?" if close else f"the keys here are {', '.join(known)}"
                raise WrongKeyError(key, f"is not a known key; {advice}")
        bare: dict[str, Any] = {key: {} for key in ("plane", "graspable") if key in values}  # their keys have defaults
        values = bare | {key: value for key, value in values.items() if value is not None}
        if isinstance(values.get("points"), list):  # otherwise it is a count
            values["outline_points"] = values.pop("points")
        for key in cls.planar_keys:
            if key in values and not _is_planar(info):
                raise WrongKeyError(key.removeprefix("outline_"), "needs planar: true at the top of the task")
        return values

    def given(self, *keys: str) -> dict[str, Any]:
        """Those of `keys`, or of all keys, that the file gives. The rest keep the planner's own defaults."""
        return {key: value for key, value in self if value is not None and (key in keys or not keys)}

    def _choose(self, *keys: str, required: bool = True) -> None:
        names, found = ([key.removeprefix("outline_") for key in group] for group in (keys, self.given(*keys)))
        if len(found) > 1:
            raise ValueError(f"has both {found[0]} and {found[1]}; give one")
        if required and not found:
            raise ValueError(f"needs one of {', '.join(names)}")

    def _refuse(self, reason: str, *keys: str) -> None:
        for key in self.given(*keys):
            raise WrongKeyError(key, reason)


class PoseEntry(Entry):
    position: Vector
    orientation: Quaternion | None = None
    angle: Number | None = None

    @model_validator(mode="after")
    def _check_turn(self) -> Self:
        self._choose("orientation", "angle", required=False)
        if abs(self.angle or 0) > 2.01 * math.pi:
            raise WrongKeyError("angle", f"is in radians, so {self.angle:g} is more than a full turn")
        return self


class RegionEntry(PoseEntry):
    position_tolerance: Tolerance | None = None
    orientation_tolerance: Tolerance | None = None


class GripperEntry(Entry):
    opening: Number | None = None
    finger_size: Row | None = None
    palm_size: Row | None = None


class GoalEntry(RegionEntry):
    position: Vector | None = None  # type: ignore[assignment]
    hold: StrictBool | None = None
    graspable: GripperEntry | None = None

    @model_validator(mode="after")
    def _check_place(self) -> Self:
        if self.position is None:
            if self.graspable is None:
                raise WrongKeyError("position", "is missing")
            self._refuse("needs the goal's position", "orientation", "position_tolerance", "orientation_tolerance")
        return self


class BoxEntry(Entry):
    size: Annotated[list[Positive], _spatial(None)]


class PlaneEntry(Entry):
    position: Vector | None = None
    normal: Vector | None = None


class GeometryEntry(Entry):
    file: str | None = None
    box: BoxEntry | None = None
    polygon: Pairs | None = None
    polyline: Pairs | None = None
    outline_points: Pairs | None = None
    scale: Scale | None = None

    kinds: ClassVar[tuple[str, ...]] = ("file", "box", "polygon", "polyline", "outline_points")


class ObjectEntry(GeometryEntry):
    points: Annotated[Count, Field(ge=1)] | None = None
    mass: Number
    center_of_mass: Vector | None = None
    inertia: Inertia | None = None

    @model_validator(mode="after")
    def _check_kind(self) -> Self:
        self._choose(*self.kinds, required=False)
        if not self.given(*self.kinds):
            self._refuse("needs the object's geometry, such as file or box", "scale", "points")
        return self


class SolidEntry(GeometryEntry, PoseEntry):
    plane: PlaneEntry | None = None
    points: Pairs | None = None
    position: Vector | None = None  # type: ignore[assignment]
    name: str = ""
    loose: StrictBool = False
    movable: StrictBool = False
    resolution: Positive | None = None

    @model_validator(mode="after")
    def _check_kind(self) -> Self:
        self._choose("plane", *self.kinds)
        if self.plane:
            reason = "does not apply to a plane, which is plane: {position: ..., normal: ...}"
            self._refuse(reason, "position", "orientation", "angle", "scale")
        if self.movable and (self.resolution or not (self.box and len(self.box.size) == 3)):
            raise WrongKeyError("movable", "applies only to a box of three sizes, without a resolution")
        return self


class IntrinsicsEntry(Entry):
    fx: Positive
    fy: Positive
    cx: Number
    cy: Number


class ViewEntry(Entry):
    cloud: str | None = None
    depth: str | None = None
    depth_scale: Positive | None = None
    intrinsics: IntrinsicsEntry | None = None
    bag: str | None = None
    topic: str | None = None
    info_topic: str | None = None
    world_frame: str | None = None
    time: Annotated[Number, Field(ge=0)] | None = None
    frames: Annotated[Count, Field(ge=1, le=MAX_VIEWS)] | None = None
    camera: PoseEntry | None = None
    mask: str | None = None

    bag_keys: ClassVar[tuple[str, ...]] = ("topic", "info_topic", "world_frame", "time", "frames")

    @model_validator(mode="after")
    def _check_source(self) -> Self:
        self._choose("cloud", "depth", "bag")
        if self.depth is None:
            self._refuse("applies to a depth image only", "intrinsics", *(() if self.bag else ("depth_scale",)))
        elif not self.intrinsics:
            raise WrongKeyError("intrinsics", "is missing: a depth image needs {fx, fy, cx, cy}")
        if self.bag is None:
            self._refuse("applies to a bag only", *self.bag_keys)
            if not self.camera:
                raise WrongKeyError("camera", "is missing: give the pose of the optical frame in the world")
        return self


class FrictionEntry(Entry):
    environment: Number | None = None
    manipulator: Number | None = None


class ContactEntry(Entry):
    position: Vector
    normal: Vector


class TouchRegionEntry(Entry):
    center: Vector
    radius: Number


class ApproachEntry(Entry):
    direction: Vector
    max_angle: Number


class ManipulatorEntry(Entry):
    max_force: Limit | None = None
    radius: Number | None = None
    contacts: list[ContactEntry] = []
    touch_regions: list[TouchRegionEntry] = []
    approaches: list[ApproachEntry] = []
    balls: list[Vector] | None = None
    stiffness: Number | None = None


class BoundsEntry(Entry):
    min_position: LowerLimit | None = None
    max_position: UpperLimit | None = None
    max_rotation: UpperLimit | None = None
    max_linear_velocity: UpperLimit | None = None
    max_angular_velocity: UpperLimit | None = None


class RangesEntry(Entry):
    environment_friction: Interval | None = None
    manipulator_friction: Interval | None = None
    mass: Interval | None = None
    center_of_mass: Number | None = None
    start_position: Number | None = None
    start_orientation: Number | None = None
    pressure: Number | None = None


class RobotEntry(Entry):
    urdf: str
    tool_frame: str
    joints: dict[str, Number]
    base: PoseEntry | None = None
    packages: dict[str, str] = {}
    xacro_arguments: dict[str, StrictBool | str] = {}
    srdf: str | None = None
    max_acceleration: Number | None = None


class SituationEntry(Entry):
    """A task that may lack its goal."""

    version: Annotated[Count, Field(ge=1, le=TASK_VERSION)] = 1
    planar: StrictBool = False
    scene: Annotated[list[ViewEntry], _at_most(MAX_VIEWS), BeforeValidator(_listed)] = []
    object: ObjectEntry
    environment: Annotated[list[SolidEntry], _at_most(MAX_SOLIDS), BeforeValidator(_listed)] = []
    friction: FrictionEntry | None = None
    manipulator: ManipulatorEntry | None = None
    start: RegionEntry
    goal: GoalEntry | None = None
    steps: Count | None = None
    time_step: Number | None = None
    dynamics: Dynamics | None = None
    bounds: BoundsEntry | None = None
    ranges: RangesEntry | None = None
    max_strokes: Count | None = None
    max_fall: Number | None = None
    move_neighbours: StrictBool | None = None
    robot: RobotEntry | None = None


class TaskEntry(SituationEntry):
    goal: GoalEntry
