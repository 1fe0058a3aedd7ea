"""The simulated cell as a robot and a camera on the ROS network, following the node's plans in real time."""

import time
from collections.abc import Sequence

from rclpy.qos import qos_profile_sensor_data

from stocs_msgs import msg
from stocs_ros.model.plan import CancelCheck, Plan, ProgressCallback
from stocs_ros.perception.capture.frames import seconds
from stocs_ros.ros.client import PlannerClient
from stocs_ros.ros.conversions.goal_writer import goal_message
from stocs_ros.ros.conversions.plan_messages import read_plan
from stocs_ros.ros.demo.runner import START_LIMIT
from stocs_ros.ros.session import ros_session
from stocs_ros.simulation.fingertip_cell import FingertipCell
from stocs_ros.simulation.open_loop import HOLD_TIME

FRAME_PERIOD = 0.1  # s. A machine that cannot keep up runs the world slower.
LONGEST_RUN = 60.0  # simulated s, after which the goal is cancelled


class _Cell:
    """Only clouds go out, and only plans come in. `latencies` run from a frame's stamp to its plan's arrival."""

    def __init__(self, client: PlannerClient, rig: FingertipCell) -> None:
        self._rig = rig
        self.camera = client.camera("cell", qos_profile_sensor_data, "world", rig.camera.pose)
        self._taken_at: dict[float, float] = {}
        self._due = 0.0
        self.latencies: list[float] = []

    def tick(self) -> None:
        if time.monotonic() < self._due or not self.camera.is_watched:
            return
        self._due = time.monotonic() + FRAME_PERIOD
        if self.latencies:  # nothing moves before the first plan
            self._rig.run(FRAME_PERIOD)
        cloud = self.camera.cloud(self._rig.capture().points.astype("f4"))
        self.camera.publish(cloud)
        self._taken_at[seconds(cloud.header.stamp)] = self._rig.time

    def follow(self, plan: msg.Plan) -> None:
        stamp = seconds(plan.header.stamp)
        if plan.valid and stamp in self._taken_at:
            self.latencies.append(time.time() - stamp)
            self._rig.take(read_plan(plan), self._taken_at[stamp])
        else:
            self._rig.take(None, self._rig.time)


def run_live_client(
    rig: FingertipCell, progress: ProgressCallback, cancel: CancelCheck, ros_arguments: Sequence[str] = ()
) -> tuple[Plan, list[float]]:
    """Send a live goal with no geometry, and be its robot and camera. Returns its ending and each plan's latency."""
    with ros_session(ros_arguments):
        client = PlannerClient()
        cell = _Cell(client, rig)
        client.keep_calling(cell.tick)
        client.listen_to_plans(cell.follow)
        goal = goal_message(rig.request((), with_model=False))
        goal.live, goal.cameras, goal.time_limit = True, [cell.camera.topic], START_LIMIT
        ending = client.plan(goal, START_LIMIT, progress, lambda: cancel() or rig.time > LONGEST_RUN).plan
    rig.take(None, rig.time)
    rig.run(HOLD_TIME)
    return ending, cell.latencies
