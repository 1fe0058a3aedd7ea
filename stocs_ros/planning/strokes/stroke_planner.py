"""Planning in strokes for one object and tool: once, or again after every stroke."""

from collections.abc import Sequence

from stocs_ros.errors import Status, StocsError
from stocs_ros.mechanics.compiled import timing_compilation
from stocs_ros.model.plan import Plan, Stats
from stocs_ros.model.stroke import Stroke
from stocs_ros.model.task import Task
from stocs_ros.planning.strokes.coarse.faces import Faces
from stocs_ros.planning.strokes.diagnosis import why_no_way
from stocs_ros.planning.strokes.search import StrokeSearch
from stocs_ros.robot.tool import with_robot_tool
from stocs_ros.stocs.monitor import SolveMonitor
from stocs_ros.stocs.settings import PlannerSettings


class StrokePlanner:
    """Keeps the coarse models, and what predictions have taught them, for as long as its tasks have one body."""

    def __init__(self, settings: PlannerSettings) -> None:
        self._settings = settings
        self._faces: Faces | None = None

    def plan(self, task: Task, monitor: SolveMonitor, earlier: Sequence[Stroke], next_only: bool = False) -> Plan:
        """A failure is returned, and not raised. `earlier` and `next_only` are those of `StrokeSearch.run`."""
        kept = self._faces if self._faces and self._faces.hull.body is task.body else None
        try:
            with timing_compilation(monitor.extend):
                task = with_robot_tool(task)
                self._faces = kept or Faces(task)
                search = StrokeSearch(task, self._faces, self._settings, monitor)
                strokes = search.run(earlier, next_only)
                if strokes is None:
                    self._faces = None
                    if kept:  # pushes that failed elsewhere may serve here
                        return self.plan(task, monitor, earlier, next_only)
                    return Plan(Status.NO_PLAN_FOUND, why_no_way(task, search, self._settings, monitor))
        except StocsError as error:
            self._faces = None
            return Plan(error.status, error.message)
        message = "" if strokes else "the object already rests in the goal region"
        return Plan(Status.SUCCESS, message, stats=Stats(solver=search.solver), strokes=strokes)
