"""Running a plan of steps through the forward prediction, to see whether the object would follow its fingertip.

A plan of steps does not know its controller, so two are tried: a soft one that feeds the forces forward, and a stiff
one that follows the poses alone.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from stocs_ros.errors import InvalidInputError
from stocs_ros.geometry.arrays import norm
from stocs_ros.geometry.pose import Pose
from stocs_ros.geometry.rotations import rotation_between
from stocs_ros.mechanics.compiled import timing_compilation
from stocs_ros.mechanics.prediction import Prediction, Rollout
from stocs_ros.mechanics.resting import resting_faces
from stocs_ros.model.manipulator import DEFAULT_STIFFNESS, Manipulator
from stocs_ros.model.step import Step
from stocs_ros.model.stroke import ToolTrajectory
from stocs_ros.model.task import Task
from stocs_ros.stocs.monitor import SolveMonitor

DRAWS = 3  # the boldest, beside the nominal run
STIFF = 10_000.0  # N/m
SPEED = 0.06  # m/s of the object's fastest point
PRESS_TIME, SHORTEST_STEP, HOLD_TIME = 0.1, 0.01, 0.3  # s
SMALLEST_BALL = 0.003  # m; the prediction moves a ball up to 2 mm in a time step
NEAR = (0.01, np.radians(5))  # m and rad from the last step, within which the object has followed
ASTRAY = 3.0  # times that; a run that ends farther off is no worse
UNSEEN = 0.5  # times that, for pushing on surface that no camera saw, whose slant is a guess too


def straying(task: Task, steps: Sequence[Step], monitor: SolveMonitor, nominal_only: bool = False) -> float:
    """How far the object ends from the last step, on average over the runs, in units of `NEAR`.

    The draws are left out with `nominal_only`, and when both nominal runs have gone astray.
    """
    try:
        with timing_compilation(monitor.extend):
            predictions = [_prediction(task, steps, is_soft) for is_soft in (True, False)]
            misses = [_miss(each, each.nominal, steps[-1].pose) for each in predictions]
            if not nominal_only and min(misses) < ASTRAY:
                misses += [_miss(each, run, steps[-1].pose) for each in predictions for run in each.runs]
    except InvalidInputError:  # the motion is too long to predict
        return ASTRAY
    return float(np.minimum(misses, ASTRAY).mean())


def _prediction(task: Task, steps: Sequence[Step], is_soft: bool) -> Prediction:
    tool, trajectory = _tool(task, steps[0], is_soft), _set_points(task, steps, is_soft)
    return Prediction(replace(task, manipulator=tool), steps[0].pose, trajectory, draws=DRAWS)


def _miss(prediction: Prediction, run: Rollout, end: Pose) -> float:
    held = min(run.times.searchsorted(prediction.trajectory.times[-1]), len(run.times) - 1)  # before the tool vanishes
    apart = norm(run.centres[held] - end.apply(prediction.task.body.center_of_mass))
    turn = norm(rotation_between(end.orientation, run.orientations[held].as_quat()))
    return float(max(apart / NEAR[0], turn / NEAR[1])) + UNSEEN * prediction.touches_unseen


def _tool(task: Task, step: Step, is_soft: bool) -> Manipulator:
    contacts, radius = step.manipulator_contacts, max(task.manipulator.radius, SMALLEST_BALL)
    balls = step.fingertip.pose.inverse().apply(contacts.positions - radius * contacts.normals)
    return Manipulator(radius=radius, balls=balls, stiffness=DEFAULT_STIFFNESS if is_soft else STIFF)


def _set_points(task: Task, steps: Sequence[Step], with_forces: bool) -> ToolTrajectory:
    """The press builds up, the steps follow at a slow pace, and the last is held."""
    radius = resting_faces(task.body).radius
    speeds = np.array([norm(step.linear_velocity) + radius * norm(step.angular_velocity) for step in steps[1:]])
    times = np.cumsum([0, PRESS_TIME, *np.maximum(speeds * task.time_step / SPEED, SHORTEST_STEP), HOLD_TIME])
    poses = [step.fingertip.pose for step in (steps[0], *steps, steps[-1])]
    # A step's forces are those of the motion that leads to it.
    forces = np.array([np.zeros(3), *(step.fingertip.force for step in (steps[1], *steps[1:], steps[-1]))])
    positions, orientations = [pose.position for pose in poses], [pose.orientation for pose in poses]
    return ToolTrajectory(times, positions, orientations, forces * with_forces)
