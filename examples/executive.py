"""A small task executive: ask for a push, follow the feedback, cancel what takes too long, and recover.

It needs only rclpy and stocs_msgs. Try it on the demo's scene:

    stocs serve &
    stocs demo --only camera &
    python examples/executive.py --start 0.42 0 0.05 --goal 0.52 0 0.05 --mass 0.3
"""

import argparse
import sys
import time
from collections.abc import Callable

import rclpy
from geometry_msgs.msg import Point
from rclpy.action import ActionClient
from rclpy.node import Node

from stocs_msgs.action import PlanManipulation
from stocs_msgs.msg import Plan

Goal, Result = PlanManipulation.Goal, PlanManipulation.Result
ATTEMPTS = 4


def wait_a_moment(goal: Goal) -> None:
    time.sleep(1.0)


def try_the_fast_solver(goal: Goal) -> None:
    goal.solver = "sqp"


def go_half_way(goal: Goal) -> None:
    start, end = goal.start.pose.position, goal.goal.pose.position
    goal.goal.pose.position = Point(x=(start.x + end.x) / 2, y=(start.y + end.y) / 2, z=(start.z + end.z) / 2)


def loosen_the_start(goal: Goal) -> None:
    goal.start_tolerance.position = [0.01]


def drop_the_ranges(goal: Goal) -> None:
    goal.ranges = type(goal.ranges)()


def average_more_frames(goal: Goal) -> None:
    goal.frames = 5


# How to change the goal before sending it again. None: trying again cannot help, so tell a person.
RECOVERIES: dict[int, Callable[[Goal], None] | None] = {
    Result.NO_PLAN_FOUND: go_half_way,
    Result.TIMEOUT: try_the_fast_solver,
    Result.CANCELLED: try_the_fast_solver,
    Result.PREEMPTED: wait_a_moment,
    Result.INVALID_TASK: None,
    Result.START_IN_COLLISION: loosen_the_start,
    Result.GOAL_IN_COLLISION: go_half_way,
    Result.GOAL_OFF_SUPPORT: go_half_way,
    Result.RANGE_TOO_WIDE: drop_the_ranges,
    Result.NO_CLOUD: wait_a_moment,
    Result.STALE_CLOUD: wait_a_moment,
    Result.NO_TRANSFORM: wait_a_moment,
    Result.INVALID_CAPTURE: None,
    Result.NO_SUPPORT: average_more_frames,
    Result.OBJECT_NOT_FOUND: average_more_frames,
    Result.OBJECT_LOST: wait_a_moment,
    Result.PATH_BLOCKED: wait_a_moment,
    Result.NOT_ACTIVE: wait_a_moment,
    Result.WORKER_FAILED: wait_a_moment,
}


class Executive(Node):
    def __init__(self, patience: float) -> None:
        super().__init__("executive")
        self.planner = ActionClient(self, PlanManipulation, "plan_manipulation")
        self.patience = patience

    def plan(self, goal: Goal) -> Plan | None:
        for _ in range(ATTEMPTS):
            result = self.ask(goal)
            if result.code == Result.SUCCESS:
                return result.plan
            recover = RECOVERIES.get(result.code)
            print(f"code {result.code}: {result.message}; {recover.__name__ if recover else 'giving up'}")
            if recover is None:
                break
            recover(goal)
        return None

    def ask(self, goal: Goal) -> Result:
        if not self.planner.wait_for_server(timeout_sec=30.0):
            return Result(code=Result.NOT_ACTIVE, message="the planner is not running")
        accepted = self.planner.send_goal_async(goal, lambda message: print(f"  {message.feedback.progress.stage}"))
        rclpy.spin_until_future_complete(self, accepted, timeout_sec=10.0)
        if accepted.done():
            ended = accepted.result().get_result_async()
            rclpy.spin_until_future_complete(self, ended, timeout_sec=self.patience)
            if not ended.done():
                accepted.result().cancel_goal_async()
                rclpy.spin_until_future_complete(self, ended, timeout_sec=5.0)
            if ended.done():
                return ended.result().result
        return Result(code=Result.NOT_ACTIVE, message="the planner did not answer")


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--start", type=float, nargs=3, required=True, help="where the object is, in metres")
    parser.add_argument("--goal", type=float, nargs=3, required=True, help="where it should be")
    parser.add_argument("--mass", type=float, default=0.0, help="in kilograms; default: the node's")
    parser.add_argument("--patience", type=float, default=20.0, help="seconds after which to cancel")
    arguments = parser.parse_args(rclpy.utilities.remove_ros_args()[1:])

    goal = Goal()
    for stamped, (x, y, z) in (goal.start, arguments.start), (goal.goal, arguments.goal):
        stamped.pose.position = Point(x=x, y=y, z=z)
    goal.start_tolerance.position = goal.goal_tolerance.position = [0.003]
    goal.object.mass = arguments.mass

    rclpy.init()
    plan = Executive(arguments.patience).plan(goal)
    rclpy.shutdown()
    for step in plan.steps if plan else ():  # a robot would give these to its arm's controller
        at, force = step.fingertip_pose.position, step.fingertip_wrench.force
        print(
            f"{step.time:.1f} s: fingertip at ({at.x:.3f}, {at.y:.3f}, {at.z:.3f}) m, "
            f"pushing ({force.x:.2f}, {force.y:.2f}, {force.z:.2f}) N"
        )
    return 0 if plan else 1


if __name__ == "__main__":
    sys.exit(main())
