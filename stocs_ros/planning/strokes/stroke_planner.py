"""Planning in strokes for one object and tool: once, or again after every stroke."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from stocs_ros.errors import BAD_INPUT, Status, StocsError
from stocs_ros.geometry.arrays import norm
from stocs_ros.mechanics.compiled import timing_compilation
from stocs_ros.model.neighbour import Neighbour
from stocs_ros.model.plan import Plan, Stats
from stocs_ros.model.stroke import Stroke
from stocs_ros.model.task import Task
from stocs_ros.planning.strokes.carrier import Carrier, carrier_for
from stocs_ros.planning.strokes.coarse.faces import Faces
from stocs_ros.planning.strokes.diagnosis import why_no_way
from stocs_ros.planning.strokes.ends import resting_start
from stocs_ros.planning.strokes.goals.aside import OffTheWay, in_the_way, way_of, without_movables
from stocs_ros.planning.strokes.goals.graspable import Graspable
from stocs_ros.planning.strokes.goals.pose_set import FARTHEST, PoseSet, PoseTest, Sampler
from stocs_ros.planning.strokes.roadmap.sampling import EFFORTS
from stocs_ros.planning.strokes.search import StrokeSearch
from stocs_ros.robot.tool import with_robot_tool
from stocs_ros.stocs.monitor import SolveMonitor
from stocs_ros.stocs.settings import PlannerSettings

SLIDE_LIKE_A_TURN = 0.45  # m; a longer slide takes about as many strokes as turning the object over
SHARE_AROUND = 0.3  # of the time, for finding a way around things that could be moved
FINAL = (Status.CANCELLED, Status.START_IN_COLLISION, *BAD_INPUT)  # moving a neighbour mends none of these


class StrokePlanner:
    """Keeps the coarse models, and what predictions have taught them, for as long as its tasks have one body."""

    def __init__(self, settings: PlannerSettings) -> None:
        self._settings = settings
        self._faces: Faces | None = None

    def plan(self, task: Task, monitor: SolveMonitor, earlier: Sequence[Stroke], next_only: bool = False) -> Plan:
        """A failure is returned, and not raised. `earlier` and `next_only` are those of `StrokeSearch.run`."""
        earlier = [stroke for stroke in earlier if not stroke.moves]
        try:
            with timing_compilation(monitor.extend):
                task = with_robot_tool(task)
                if not any(solid.movable for solid in task.environment):
                    return self._of_object(task, monitor, earlier, next_only)
                around = monitor.part(SHARE_AROUND * monitor.remaining)
                try:
                    with timing_compilation(around.extend):
                        return self._of_object(task, around, earlier, next_only, is_brief=True)
                except StocsError as error:
                    if error.status in FINAL:
                        raise
                return self._after_clearing(task, monitor, earlier)
        except StocsError as error:
            self._faces = None
            return Plan(error.status, error.message)

    def _of_object(
        self,
        task: Task,
        monitor: SolveMonitor,
        earlier: Sequence[Stroke] = (),
        next_only: bool = False,
        is_brief: bool = False,
    ) -> Plan:
        """Strokes on the object alone. Raises `StocsError`."""
        kept = self._faces if self._faces and self._faces.hull.body is task.body else None
        self._faces = faces = kept or Faces(task)
        test, tasks = None, iter([task])
        if task.graspable:
            carrier, start = carrier_for(task, monitor.checkpoint), resting_start(task)
            test = Graspable(task, task.graspable, carrier)
            if task.goal.excess(start) <= 0 and (grasp := test.grasp(start, ())):
                return Plan(Status.SUCCESS, "the object can be grasped where it rests", grasp=grasp)
            tasks = _with_goals(task, test, faces, carrier, monitor)
        failed = None
        for aimed in tasks:
            search = StrokeSearch(aimed, faces, self._settings, monitor)
            if (strokes := search.run(earlier, next_only, EFFORTS[: 1 if is_brief else None])) is not None:
                message = "" if strokes else "the object already rests in the goal region"
                grasp = test.grasp(strokes[-1].end, strokes[-1].scatter) if test else None
                return Plan(Status.SUCCESS, message, stats=Stats(solver=search.solver), strokes=strokes, grasp=grasp)
            failed = failed or (aimed, search)
        self._faces = None
        if failed is None:
            raise StocsError(
                Status.NO_PLAN_FOUND,
                f"at no resting pose within {FARTHEST:g} m has the gripper room to take the object"
                + ("" if task.robot is None else " within the arm's reach")
                + "; check the gripper's sizes, or give the object an edge to overhang",
            )
        if kept and not is_brief:  # pushes that failed elsewhere may serve here
            return self._of_object(task, monitor, earlier, next_only)
        raise StocsError(Status.NO_PLAN_FOUND, "" if is_brief else why_no_way(*failed, self._settings, monitor))

    def _after_clearing(self, task: Task, monitor: SolveMonitor, earlier: Sequence[Stroke]) -> Plan:
        """Find the way that the object would take without the movable things, and first push those on it aside."""
        unhindered = self._of_object(without_movables(task), monitor, earlier)
        way, strokes, limit = way_of(task, unhindered), list[Stroke](), task.max_strokes or 1
        waiting = in_the_way(task, way)
        while waiting:
            # One may stand in the way of another, so whichever can go goes first.
            moves = ((each, self._aside(each, OffTheWay(each, way), task, monitor)) for each in waiting)
            neighbour, found = next((move for move in moves if move[1]), (waiting[0], ()))
            if not found:
                raise StocsError(
                    Status.NO_PLAN_FOUND,
                    f"{neighbour.name} is in the way, and no strokes were found that push it aside; take it away",
                )
            waiting.remove(neighbour)
            strokes += [replace(stroke, moves=neighbour.name) for stroke in found]
            task = _after(neighbour.moved(task, found[-1].end), found)
        try:
            rest = self._of_object(replace(task, max_strokes=max(limit - len(strokes), 1)), monitor, unhindered.strokes)
        except StocsError as error:
            after = f"after {len(strokes)} strokes that move things aside: " if strokes else ""
            raise StocsError(error.status, after + error.message) from None
        if (count := len(strokes) + len(rest.strokes)) > limit:
            raise StocsError(
                Status.NO_PLAN_FOUND, f"with things moved aside, the way takes {count} strokes, so raise max_strokes"
            )
        return replace(rest, message="" if strokes else rest.message, strokes=(*strokes, *rest.strokes))

    def _aside(self, neighbour: Neighbour, test: PoseTest, task: Task, monitor: SolveMonitor) -> tuple[Stroke, ...]:
        """Strokes after which it is off the way; none if there are none."""
        own = neighbour.as_object(task)
        faces = Faces(own)
        try:
            for aimed in _with_goals(own, test, faces, carrier_for(own, monitor.checkpoint), monitor):
                if found := StrokeSearch(aimed, faces, self._settings, monitor).run():
                    return found
        except StocsError as error:
            if error.status in (Status.CANCELLED, Status.TIMEOUT):
                raise
            raise StocsError(error.status, f"with {neighbour.name} as the object to push: {error.message}") from None
        return ()


def _with_goals(task: Task, test: PoseTest, faces: Faces, carrier: Carrier, monitor: SolveMonitor) -> Iterator[Task]:
    """The task, with the part of the set on the start's face as its goal, and with the rest; the cheaper first."""
    monitor.stage("choosing a goal")
    start, sampler, hull = task.start.pose, Sampler(task, test, carrier, monitor), faces.hull
    first = faces.on(hull.patch(hull.nearest_stable_up(start.axes[2])))
    slid = sampler.on(first)
    is_near = bool(slid) and norm(slid[0].position - start.position) < SLIDE_LIKE_A_TURN
    if is_near:
        yield replace(task, goal=PoseSet(task.goal, test, slid, task))
    others = faces.others([first]) if task.graspable else []
    if turned := [pose for face in others for pose in sampler.on(face)]:
        yield replace(task, goal=PoseSet(task.goal, test, turned, task))
    if slid and not is_near:
        yield replace(task, goal=PoseSet(task.goal, test, slid, task))


def _after(task: Task, strokes: Sequence[Stroke]) -> Task:
    """The task, with the arm where these strokes leave it."""
    robot, motion = task.robot, strokes[-1].joint_trajectory
    if robot and motion:
        robot = replace(
            robot, joints={**robot.joints, **dict(zip(motion.joint_names, motion.positions[-1], strict=True))}
        )
    return replace(task, robot=robot)
