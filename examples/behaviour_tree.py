"""A py_trees behaviour that has the node move an object, in a tree that tries again when that can help.

It needs only rclpy, py_trees and stocs_msgs. Try it on the simulated arm:

    stocs serve --ros-args --params-file config/demo_arm.yaml &
    stocs demo --only cell &
    python examples/behaviour_tree.py --start 0.48 -0.16 0.075 --goal 0.54 -0.16 0.075 --mass 0.3
"""

import argparse
import sys
import time

import py_trees
import rclpy
from geometry_msgs.msg import Point
from py_trees.common import Status
from rclpy.action import ActionClient
from rclpy.node import Node
from rclpy.signals import SignalHandlerOptions
from rclpy.task import Future

from stocs_msgs.action import MoveObject

Result = MoveObject.Result
TICK_PERIOD = 0.1  # s
ACCEPTANCE_LIMIT = 60.0  # s for the node to appear and take the goal
CANCEL_TIME = 1.0  # s for a cancel to leave before the program does
ATTEMPTS = 3
# After these, a fresh look may help. Any other ending, such as a controller that aborts, is for a person to look at.
WORTH_ANOTHER_TRY = {Result.TIMEOUT, Result.NO_PLAN_FOUND, Result.STALE_CLOUD, Result.NO_PROGRESS}


class MoveObjectBehaviour(py_trees.behaviour.Behaviour):
    """Runs while the node works on `goal`. A tree that interrupts it cancels the goal, which stops the arm.

    `result` is that of the last run. `goal.start` follows the object, so that another run begins where this one ended.
    """

    def __init__(self, name: str, node: Node, goal: MoveObject.Goal) -> None:
        super().__init__(name)
        self.goal, self.result = goal, Result()
        self._client = ActionClient(node, MoveObject, "move_object")
        self._accepted: Future | None = None
        self._ended: Future | None = None

    def initialise(self) -> None:
        self._accepted = self._ended = None
        self._give_up = time.monotonic() + ACCEPTANCE_LIMIT
        self.feedback_message = "waiting for the node"

    def update(self) -> Status:
        if self._accepted is None and self._client.server_is_ready():
            self._accepted = self._client.send_goal_async(self.goal, self._note)
        if self._ended is None and self._accepted is not None and self._accepted.done():
            self._ended = self._accepted.result().get_result_async()

        if self._ended is not None and self._ended.done():
            return self._conclude(self._ended.result().result)
        has_gone = time.monotonic() > self._give_up if self._ended is None else not self._client.server_is_ready()
        if has_gone:
            return self._conclude(Result(code=Result.NOT_ACTIVE, message="the node does not answer"))
        return Status.RUNNING

    def terminate(self, new_status: Status) -> None:
        if self._accepted is not None and not (self._ended is not None and self._ended.done()):
            self._accepted.add_done_callback(lambda accepted: accepted.result().cancel_goal_async())

    def _note(self, message: MoveObject.Impl.FeedbackMessage) -> None:
        feedback = message.feedback
        self.feedback_message = f"{feedback.stage}, {feedback.stroke} stroke(s) sent {feedback.message}".strip()
        if feedback.tracked_pose.header.frame_id:
            self.goal.start.pose = feedback.tracked_pose.pose
            self.goal.start.header.frame_id = feedback.tracked_pose.header.frame_id

    def _conclude(self, result: Result) -> Status:
        self.result, self.feedback_message = result, f"code {result.code}: {result.message}"
        return Status.SUCCESS if result.code == Result.SUCCESS else Status.FAILURE


def make_tree(move: MoveObjectBehaviour) -> py_trees.behaviour.Behaviour:
    def may_try() -> bool:
        return move.result.code == Result.UNKNOWN or move.result.code in WORTH_ANOTHER_TRY

    guarded = py_trees.decorators.EternalGuard("unless a person is needed", move, may_try)
    return py_trees.decorators.Retry("try again", guarded, num_failures=ATTEMPTS)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--start", type=float, nargs=3, required=True, help="where the object is, in metres")
    parser.add_argument("--goal", type=float, nargs=3, required=True, help="where it should be")
    parser.add_argument("--mass", type=float, default=0.0, help="in kilograms; default: the node's")
    arguments = parser.parse_args(rclpy.utilities.remove_ros_args()[1:])

    goal = MoveObject.Goal(execute=True)
    for stamped, (x, y, z) in (goal.start, arguments.start), (goal.goal, arguments.goal):
        stamped.pose.position = Point(x=x, y=y, z=z)
    goal.object.mass = arguments.mass

    rclpy.init(signal_handler_options=SignalHandlerOptions.NO)  # so that Ctrl-C can still cancel
    node = rclpy.create_node("behaviour_tree")
    move = MoveObjectBehaviour("move the object", node, goal)
    tree, told = make_tree(move), ""
    try:
        while tree.status not in (Status.SUCCESS, Status.FAILURE):
            spin_for(node, TICK_PERIOD)
            tree.tick_once()
            if move.feedback_message != told:
                print(told := move.feedback_message, flush=True)
    except KeyboardInterrupt:
        tree.stop(Status.INVALID)
        spin_for(node, CANCEL_TIME)
    rclpy.shutdown()
    return 0 if tree.status == Status.SUCCESS else 1


def spin_for(node: Node, seconds: float) -> None:
    end = time.monotonic() + seconds
    while (left := end - time.monotonic()) > 0:
        rclpy.spin_once(node, timeout_sec=left)


if __name__ == "__main__":
    sys.exit(main())
