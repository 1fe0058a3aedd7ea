"""How a request can end, and the exception that carries such an ending."""

from enum import StrEnum


class Status(StrEnum):
    """The outcome of a request. Plan files hold the value; the action has a code that stands for each."""

    SUCCESS = "success"
    NO_PLAN_FOUND = "no_plan_found"
    TIMEOUT = "timeout"
    CANCELLED = "cancelled"
    PREEMPTED = "preempted"
    INVALID_TASK = "invalid_task"
    START_IN_COLLISION = "start_in_collision"
    GOAL_IN_COLLISION = "goal_in_collision"
    GOAL_OFF_SUPPORT = "goal_off_support"
    RANGE_TOO_WIDE = "range_too_wide"
    NO_CLOUD = "no_cloud"
    STALE_CLOUD = "stale_cloud"
    NO_TRANSFORM = "no_transform"
    INVALID_CAPTURE = "invalid_capture"
    NO_SUPPORT = "no_support"
    OBJECT_NOT_FOUND = "object_not_found"
    UNCLEAR_VIEW = "unclear_view"
    OBJECT_LOST = "object_lost"
    PATH_BLOCKED = "path_blocked"
    NO_PROGRESS = "no_progress"
    NOT_ACTIVE = "not_active"
    WORKER_FAILED = "worker_failed"
    SHUT_DOWN = "shut_down"
    EXECUTION_DISABLED = "execution_disabled"
    NO_ROBOT_DESCRIPTION = "no_robot_description"
    STALE_JOINTS = "stale_joints"
    NO_CONTROLLER = "no_controller"
    CONTROLLER_REJECTED = "controller_rejected"
    CONTROLLER_ABORTED = "controller_aborted"
    CONTROLLER_LOST = "controller_lost"
    ARM_DISPLACED = "arm_displaced"
    ARM_NOT_STOPPED = "arm_not_stopped"


BAD_INPUT = (Status.INVALID_TASK, Status.INVALID_CAPTURE)


class StocsError(Exception):
    """A request that cannot go on.

    Attributes:
        status: How the request ended.
        message: The cause, and what to change.
    """

    def __init__(self, status: Status, message: str) -> None:
        super().__init__(status, message)
        self.status = status
        self.message = message

    def __str__(self) -> str:
        return self.message


class InvalidInputError(StocsError):
    """A task, goal, file or setting that is wrong as written. Its status is `INVALID_TASK`."""

    def __init__(self, message: str) -> None:
        super().__init__(Status.INVALID_TASK, message)
        self.args = (message,)  # so that it survives the trip from the worker process


def require_kind(value: object, kind: type, name: str) -> None:
    if not isinstance(value, kind):
        raise InvalidInputError(f"{name} must be a {kind.__name__}, not a {type(value).__name__}")
