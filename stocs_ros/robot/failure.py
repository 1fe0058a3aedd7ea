"""Why an arm cannot make a motion."""

from enum import Enum

from stocs_ros.errors import Status, StocsError


class Cause(Enum):
    OUT_OF_REACH = "out of reach"
    JOINT_LIMIT = "joint limit"
    SINGULARITY = "singularity"
    BLOCKED = "blocked"
    BLOCKED_BY_OBJECT = "blocked by the object"
    EFFORT = "effort"


class ArmError(StocsError):
    """A motion that this arm cannot make. The message names the joint, or the link and what blocks it.

    Attributes:
        cause: The kind of failure.
        link: The link that is blocked, if one is.
    """

    def __init__(self, cause: Cause, message: str, link: str = "") -> None:
        super().__init__(Status.NO_PLAN_FOUND, message)
        self.cause, self.link = cause, link
        self.args = (cause, message, link)  # so that it survives the trip from the worker process
