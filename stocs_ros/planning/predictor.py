"""The prediction's entry point: what given tool trajectories do to the object."""

from __future__ import annotations

import time
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from threadpoolctl import ThreadpoolController

from stocs_ros.errors import InvalidInputError, Status, StocsError, require_kind
from stocs_ros.geometry.pose import Pose
from stocs_ros.mechanics.prediction import Prediction
from stocs_ros.model.limits import require
from stocs_ros.model.plan import Plan, Stats
from stocs_ros.model.stroke import Stroke, ToolTrajectory
from stocs_ros.model.task import Task
from stocs_ros.planning.endpoints import free_endpoints
from stocs_ros.robot.tool import with_robot_tool
from stocs_ros.stocs.problem import PreparedTask

ORDINARY_OVERLAP = 0.002  # m by which a measured tool may seem to be inside the environment


@ThreadpoolController().wrap(limits=1)
def predict(task: Task, trajectories: Sequence[ToolTrajectory]) -> Plan:
    """Predict where the object rests after each tool trajectory, and how sure that is.

    Args:
        task: The object, its start and environment, and the tool: `manipulator.balls`, or a robot's `tool_frame`.
            The goal is not used, and neither is the arm.
        trajectories: The set points of each stroke. Each stroke starts where the last is predicted to end.

    Returns:
        A plan with a stroke for each trajectory. If the object falls off its support or keeps moving, that stroke
        is the last, and the status is `no_plan_found`. The message tells of whatever else makes a stroke doubtful.

    Raises:
        InvalidInputError: If there is no tool or no trajectory, or a trajectory starts deep inside the object.
    """
    began = time.perf_counter()
    task = _with_tool(task)
    require_kind(trajectories, Sequence, "trajectories")
    require(len(trajectories) > 0, "there is no tool trajectory to follow")
    for index, trajectory in enumerate(trajectories):
        require_kind(trajectory, ToolTrajectory, f"trajectories[{index}]")
    try:
        start = _free_start(task)
    except StocsError as error:
        return Plan(error.status, error.message)
    result = _one_after_another(task, start, trajectories)
    return replace(
        result, stats=Stats(solve_time=time.perf_counter() - began, object_points=len(task.body.shape.points))
    )


def _with_tool(task: Task) -> Task:
    require_kind(task, Task, "task")
    task = with_robot_tool(task)
    require(
        task.in_strokes and task.manipulator.radius > 0,
        "a prediction needs the tool: give manipulator.balls, such as [[0, 0, 0]], and manipulator.radius, or a robot",
    )
    return task


def _free_start(task: Task) -> Pose:
    free = free_endpoints(PreparedTask(replace(task, goal=task.start)))
    return free.pose(0, task.body.center_of_mass)


def _one_after_another(task: Task, start: Pose, trajectories: Sequence[ToolTrajectory]) -> Plan:
    strokes: list[Stroke] = []
    remarks: list[str] = []
    for number, trajectory in enumerate(trajectories, 1):
        try:
            prediction = Prediction(task, strokes[-1].end if strokes else start, trajectory)
            strokes.append(prediction.stroke())
        except InvalidInputError as error:
            raise InvalidInputError(f"stroke {number}: {error.message}") from None
        if not prediction.nominal.at_rest:
            message = f"the object does not come to rest after stroke {number}: it falls off its support, or rolls on"
            return Plan(Status.NO_PLAN_FOUND, message, strokes=tuple(strokes))
        remarks += [f"in stroke {number} {doubt}" for doubt in _doubts(prediction)]
    return Plan(Status.SUCCESS, "; ".join(remarks), strokes=tuple(strokes))


def _doubts(prediction: Prediction) -> Iterator[str]:
    task, trajectory, hand = prediction.task, prediction.trajectory, prediction.task.manipulator
    peak = prediction.nominal.ball_forces.max()
    if peak == 0:
        yield "the tool does not touch the object"
    elif peak > hand.max_force:
        yield f"the tool presses with {peak:.3g} N, over max_force {hand.max_force:g} N"
    if restless := sum(not run.at_rest for run in prediction.runs):
        yield f"the object falls off or rolls on in {restless} of {len(prediction.runs)} draws"
    positions, orientations = trajectory.sample(np.union1d(trajectory.times, prediction.nominal.times))
    centres, radii = hand.tool.skin
    balls = (positions[:, None] + centres @ orientations.as_matrix().swapaxes(1, 2)).reshape(-1, 3)
    for solid in task.environment:
        if (depth := (radii - solid.distance(balls).reshape(-1, len(radii))).max()) > ORDINARY_OVERLAP:
            yield f"the tool goes {1e3 * depth:.0f} mm into {solid.label}, which is not taken to stop it"
