"""Running a plan open-loop: the controller never learns where the object is."""

from collections.abc import Iterator

import numpy as np

from stocs_ros.errors import InvalidInputError
from stocs_ros.geometry.arrays import Array, interpolate
from stocs_ros.geometry.pose import Pose
from stocs_ros.model.limits import require
from stocs_ros.model.plan import Plan
from stocs_ros.model.stroke import Stroke, ToolTrajectory
from stocs_ros.model.task import Task
from stocs_ros.simulation.fingertip_trajectory import fingertip_trajectories
from stocs_ros.simulation.perturbation import Perturbation
from stocs_ros.simulation.physics.arm import START_TOLERANCE, SimulatedArm
from stocs_ros.simulation.physics.free_tool import FreeTool, SetPoint
from stocs_ros.simulation.physics.model import TICK
from stocs_ros.simulation.physics.world import World
from stocs_ros.simulation.recording import Recorder, Recording, StrokeOutcome
from stocs_ros.simulation.scene_recorder import SceneRecorder

HOLD_TIME = 0.5  # s at the last step, before the error is measured
SETTLING_TIME = 1.0  # s after a stroke, in which the object comes to rest
LONGEST_MOTION = 600.0  # s


def execute(task: Task, plan: Plan, perturbation: Perturbation | None = None) -> Recording:
    """Run a plan in MuJoCo: its strokes exactly as they are published, or else its steps.

    Args:
        task: The scene, the object and what touches it.
        plan: A successful plan for that task.
        perturbation: How the simulated world differs from the task.

    Raises:
        InvalidInputError: If the plan failed, would take over `LONGEST_MOTION` seconds, or MuJoCo is missing.
    """
    if not plan.success:
        raise InvalidInputError(f"only a successful plan can be executed, and this one ended with {plan.status}")
    return (_run_strokes if task.in_strokes else _run_steps)(task, plan, perturbation)


def _run_steps(task: Task, plan: Plan, perturbation: Perturbation | None) -> Recording:
    trajectories = fingertip_trajectories(plan, task)
    duration = trajectories[0].duration
    _refuse_too_long(duration)
    world = World(task, plan.steps[0].pose, perturbation, fingers=len(trajectories))
    recorder = Recorder(world)
    recorder.ahead, recorder.caption = [step.pose for step in plan.steps], "open loop"
    fingers = list(zip(world.tools, trajectories, strict=True))
    for finger, trajectory in fingers:
        finger.place(trajectory.at(0).pose, trajectory.balls)
    for _ in range(round((duration + HOLD_TIME) / TICK)):
        for finger, trajectory in fingers:
            finger.follow(trajectory.at(recorder.time + TICK / 2))
        recorder.advance()
    return recorder.recording()


def _run_strokes(task: Task, plan: Plan, perturbation: Perturbation | None) -> Recording:
    _refuse_too_long(sum(np.ptp((stroke.joint_trajectory or stroke.tool_trajectory).times) for stroke in plan.strokes))
    recorder, outcomes = SceneRecorder(task, perturbation), []
    for number, stroke in enumerate(plan.strokes, 1):
        require(not stroke.moves or stroke.moves in recorder.neighbours, f"the task has no movable {stroke.moves}")
        recorder.set_free(stroke.moves)
        world = recorder.world
        recorder.ahead, recorder.caption = stroke.object_poses(), f"open loop: stroke {number} of {len(plan.strokes)}"
        if world.arm:
            _move_arm(world.arm, stroke, recorder)
        else:
            _move_tool(world.tools[0], task.manipulator.tool_balls, stroke, recorder)
        for _ in range(round(SETTLING_TIME / TICK)):
            recorder.advance()
        outcomes.append(StrokeOutcome.of(stroke, world))
        lags = world.arm.lags if world.arm else {}
        if held := [name for name, lag in lags.items() if lag > START_TOLERANCE]:  # no later stroke starts there
            jam = f"the arm is stuck after stroke {number}: {held[0]} lags by {lags[held[0]]:.3f}"
            return recorder.recording(outcomes, jam)
    return recorder.recording(outcomes)


def _move_arm(arm: SimulatedArm, stroke: Stroke, recorder: Recorder) -> None:
    if stroke.joint_trajectory is None:
        raise InvalidInputError("the task has a robot, but a stroke has no joint_trajectory; plan it with the robot")
    arm.start(stroke.joint_trajectory)
    while arm.is_moving:
        recorder.advance()


def _move_tool(tool: FreeTool, balls: Array, stroke: Stroke, recorder: Recorder) -> None:
    """It appears at the first point. After the last it vanishes, unless it holds the object."""
    trajectory = stroke.tool_trajectory
    tool.place(trajectory.pose(0), balls)
    for set_point in _set_points(trajectory):
        tool.follow(set_point)
        recorder.advance()
    if not stroke.holds:
        tool.remove()


def _set_points(trajectory: ToolTrajectory) -> Iterator[SetPoint]:
    """One for each tick: the trajectory at its middle, and the mean velocity over it."""
    edges = np.arange(trajectory.times[0], trajectory.times[-1] + TICK, TICK)
    middles = edges[:-1] + TICK / 2
    positions, rotations = trajectory.sample(edges)
    twists = np.hstack([np.diff(positions, axis=0), (rotations[1:] * rotations[:-1].inv()).as_rotvec()]) / TICK
    fed_forward = np.hstack([trajectory.forces, trajectory.torques])
    wrenches = interpolate(middles, trajectory.times, fed_forward)
    positions, rotations = trajectory.sample(middles)
    return map(SetPoint, map(Pose, positions, rotations.as_quat()), twists, wrenches)


def _refuse_too_long(duration: float) -> None:
    if duration > LONGEST_MOTION:
        raise InvalidInputError(f"the motion would take {duration:.0f} s to simulate; the limit is {LONGEST_MOTION:g}")
