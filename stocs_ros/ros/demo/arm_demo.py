"""The simulated arm and its camera on the ROS network, and the one goal that makes the node move the box."""

from collections.abc import Sequence

from rclpy.executors import SingleThreadedExecutor

from stocs_msgs import msg
from stocs_msgs.action import MoveObject
from stocs_ros.execution.cell import Feedback, Stage
from stocs_ros.model.plan import CancelCheck, Plan, Progress, ProgressCallback
from stocs_ros.model.task import Task
from stocs_ros.ros.client import PlannerClient
from stocs_ros.ros.conversions.messages import floats, pose_message
from stocs_ros.ros.conversions.stroke_messages import read_stroke_plan
from stocs_ros.ros.demo import demo_scene
from stocs_ros.ros.demo.runner import START_LIMIT
from stocs_ros.ros.demo.simulated_cell import SimulatedCell
from stocs_ros.ros.session import SIGNAL_LATENCY, ros_session, stop_on_signals
from stocs_ros.simulation.arm_cell import ArmCell, MountedCamera


def demo_cell() -> ArmCell:
    return ArmCell(demo_scene.arm_world(), cameras=[MountedCamera(demo_scene.ARM_CAMERA)])


def move_goal(task: Task) -> MoveObject.Goal:
    """Two poses and what cannot be seen. The node is told nothing of any shape."""
    goal = MoveObject.Goal(
        execute=True,
        environment_friction=floats(task.friction.environment),
        manipulator_friction=floats(task.friction.manipulator),
        max_fall=floats(task.max_fall),
    )
    goal.start.pose, goal.goal.pose = pose_message(task.start.pose), pose_message(task.goal.pose)
    goal.object.mass = float(task.body.mass)
    return goal


def run_cell(cell: ArmCell, ros_arguments: Sequence[str] = ()) -> None:
    """Be the arm and the camera, on the wall clock, until SIGINT or SIGTERM."""
    stop = stop_on_signals()
    with ros_session(ros_arguments):
        executor = SingleThreadedExecutor()
        SimulatedCell(cell, executor, own_clock=False)
        while not stop.is_set():
            executor.spin_once(SIGNAL_LATENCY)


def run_arm_client(
    cell: ArmCell, own_clock: bool, progress: ProgressCallback, cancel: CancelCheck, ros_arguments: Sequence[str] = ()
) -> Plan:
    """Be the arm, the camera and the client that sends the goal. Returns its ending, with the strokes that were sent.

    The recording of `cell` gets the node's stages and plans. `own_clock` is as for `SimulatedCell`.
    """

    def on_progress(news: Progress) -> None:
        if client.move_feedback.stage in tuple(Stage):
            cell.note(Feedback(Stage(client.move_feedback.stage), client.move_feedback.stroke))
        progress(news)

    def on_strokes(message: msg.StrokePlan) -> None:
        if cell.is_moving():
            cell.note(Feedback(Stage.MOVING, client.move_feedback.stroke, plan=read_stroke_plan(message)))

    with ros_session(ros_arguments):
        client = PlannerClient()
        client.listen_to_strokes(on_strokes)
        SimulatedCell(cell, client.executor, own_clock=own_clock)
        return client.plan(move_goal(cell.task), START_LIMIT, on_progress, cancel).plan
