"""What a live goal makes of one frame, and when such a goal ends."""

from dataclasses import dataclass, replace

from stocs_ros.errors import Status
from stocs_ros.geometry.pose import Pose
from stocs_ros.model.plan import Plan

HEADING_UNSEEN = "; it looks round from here, so its heading is only predicted, and may be far off"


@dataclass(frozen=True, eq=False)
class Update:
    """`plan` is a checked plan from `pose`, where the object was last seen, or its status says why there is none.

    Once the object has `arrived`, the plan is a success with no steps.
    """

    plan: Plan
    pose: Pose | None = None
    arrived: bool = False

    @property
    def is_runnable(self) -> bool:
        return self.plan.success and not self.arrived

    @property
    def stage(self) -> str:
        """`following`, `arrived`, or the status that withdrew the plan."""
        return "following" if self.is_runnable else "arrived" if self.arrived else str(self.plan.status)


class PlanWatchdog:
    """Ends a goal on arrival, on a failure before its first plan, or after `limit` seconds without a plan."""

    def __init__(self, limit: float) -> None:
        self._limit = limit
        self._has_planned = False
        self._failing_since: float | None = None

    def ending(self, update: Update, now: float) -> Plan | None:
        """The goal's result, or `None` while it goes on."""
        plan = update.plan
        if update.is_runnable:
            self._has_planned, self._failing_since = True, None
            return None
        if update.arrived or plan.status == Status.CANCELLED or not self._has_planned:
            return plan
        if self._failing_since is None:
            self._failing_since = now
        if now - self._failing_since < self._limit:
            return None
        return replace(plan, message=f"{plan.message}; gave up after {self._limit:g} s without a plan")
