"""The `stocs_planner` lifecycle node."""

import gc
import sys
import threading
import time
import traceback
from collections.abc import Sequence
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray
from lifecycle_msgs.srv import ChangeState
from rclpy.clock import Clock, ClockType
from rclpy.executors import SingleThreadedExecutor
from rclpy.lifecycle import LifecycleNode, LifecycleState, TransitionCallbackReturn
from std_msgs.msg import Header

from stocs_ros.errors import Status, StocsError
from stocs_ros.ros.arm.robot_listener import RobotListener
from stocs_ros.ros.arm.supervisor import Supervisor
from stocs_ros.ros.sensors.cameras import Cameras
from stocs_ros.ros.sensors.transforms import listen_to_transforms
from stocs_ros.ros.server import diagnostics
from stocs_ros.ros.server.action_server import GoalServer
from stocs_ros.ros.server.goal import GoalContext
from stocs_ros.ros.server.parameters import Parameters
from stocs_ros.ros.session import ACTION, MANIPULATE_ACTION, MOVE_ACTION, SIGNAL_LATENCY, ros_session, stop_on_signals
from stocs_ros.ros.visualization.camera_preview import CameraPreview
from stocs_ros.ros.visualization.display import Display
from stocs_ros.ros.workers import jobs
from stocs_ros.ros.workers.pool import WorkerPool

SUCCESS, FAILURE = TransitionCallbackReturn.SUCCESS, TransitionCallbackReturn.FAILURE
WARM_UP_POLL = 0.02  # s
THREAD_SWITCH_INTERVAL = 0.001  # s; a cancel passes between threads several times, and waits this long at each
DIAGNOSTICS_PERIOD = 1.0  # s
SHUTDOWN_GRACE = 1.0  # s for the last results to reach their clients


class PlannerNode(LifecycleNode):
    """Configured, it has a warm worker and offers the actions. Active, it listens to cameras and serves goals."""

    def __init__(self, stop: threading.Event) -> None:
        super().__init__("stocs_planner")
        self._stop = stop
        self.settings = Parameters(self)
        self._cameras = Cameras(self, lambda: self.settings.current.node)
        lookup = listen_to_transforms(self)
        self._preview = CameraPreview(self, self._cameras, lookup, lambda: self.settings.current.node.planning_frame)
        self._robot, self._supervisor = RobotListener(self), Supervisor(self)
        context = GoalContext(
            self.get_clock(),
            self._cameras,
            lookup,
            Display(self),
            self._robot,
            self._supervisor,
            lambda: self.settings.current,
        )
        self.server = GoalServer(self, self.settings, context)
        self._workers: WorkerPool | None = None
        self._diagnostics = self.create_publisher(DiagnosticArray, "/diagnostics", 10)
        self.create_timer(DIAGNOSTICS_PERIOD, self._diagnose, clock=Clock(clock_type=ClockType.STEADY_TIME))
        self._survive_invalid_transitions()

    def on_configure(self, state: LifecycleState) -> TransitionCallbackReturn:
        self._workers = workers = WorkerPool(
            count=1 + self.settings.current.node.spare_worker,
            warm_up=jobs.warm_up,
            memory_limit=lambda: self.settings.current.node.worker_memory_limit,
            warn=self.get_logger().warning,
        )
        try:
            while not self._stop.wait(WARM_UP_POLL):
                if workers.idle_one():
                    self.server.advertise()
                    return SUCCESS
        except StocsError as error:
            self.get_logger().error(error.message)
        self.release()
        return FAILURE

    def on_activate(self, state: LifecycleState) -> TransitionCallbackReturn:
        self.server.workers, self._cameras.listening = self._workers, True
        if self.settings.current.robot.tool_frame:
            self._robot.listen()
        actions = ", ".join(map(self.resolve_service_name, (MOVE_ACTION, MANIPULATE_ACTION, ACTION)))
        self.get_logger().info(f"ready for goals on {actions}")
        return SUCCESS

    def on_deactivate(self, state: LifecycleState) -> TransitionCallbackReturn:
        self.server.suspend(Status.NOT_ACTIVE, "the node was deactivated")
        self._cameras.listening = False
        return SUCCESS

    def on_cleanup(self, state: LifecycleState) -> TransitionCallbackReturn:
        self.release()
        return SUCCESS

    on_shutdown = on_error = on_cleanup

    def release(self) -> None:
        """End all goals and workers."""
        self.server.suspend(Status.SHUT_DOWN, "the node was shut down")
        self._supervisor.check()  # now, since ending the workers keeps this thread from its timers
        self._cameras.listening = False
        if self._workers:
            self._workers.close()
        self._workers = None

    def _survive_invalid_transitions(self) -> None:
        """rclpy raises on a request for a transition that the state does not have, which would end the node."""
        service = next(service for service in self.services if service.srv_type is ChangeState)
        change_state = service.callback

        def guarded(request: Any, response: Any) -> Any:
            try:
                return change_state(request, response)
            except (RuntimeError, TypeError) as error:
                self.get_logger().warning(f"refused a transition: {error}")
                return ChangeState.Response(success=False)

        service.callback = guarded

    def _diagnose(self) -> None:
        now, max_age = self.get_clock().now(), self.settings.current.node.max_cloud_age
        statuses = [
            *(
                diagnostics.camera_status(one, 1e-9 * now.nanoseconds, max_age)
                for one in self._cameras.by_topic.values()
            ),
            diagnostics.worker_status(self._workers, self.server.open_goals),
            diagnostics.result_status(self.server.last_plan),
        ]
        for status in statuses:
            status.name, status.hardware_id = f"{self.get_name()}: {status.name}", self.get_fully_qualified_name()
        self._diagnostics.publish(DiagnosticArray(header=Header(stamp=now.to_msg()), status=statuses))


def serve(ros_arguments: Sequence[str] = ()) -> None:
    """Run the node until SIGINT or SIGTERM. Raises `StocsError` if it cannot start."""
    stop = stop_on_signals()
    sys.setswitchinterval(THREAD_SWITCH_INTERVAL)
    with ros_session(ros_arguments):
        node, executor = PlannerNode(stop), SingleThreadedExecutor()
        executor.add_node(node)
        gc.freeze()  # a collection stops every thread, so spare it the imported modules
        try:
            if node.settings.current.node.autostart:
                if node.trigger_configure() == SUCCESS:
                    node.trigger_activate()
                elif not stop.is_set():
                    raise StocsError(Status.WORKER_FAILED, "the node could not be configured; the log above says why")
            while not stop.is_set():
                _spin_once(node, executor)
        finally:
            had_goals = node.server.open_goals
            node.release()
            deadline = time.monotonic() + node.settings.current.safety.stop_timeout + SHUTDOWN_GRACE
            while node.server.open_goals and time.monotonic() < deadline:  # an arm may be coming to rest
                _spin_once(node, executor)
            deadline = time.monotonic() + SHUTDOWN_GRACE
            while had_goals and time.monotonic() < deadline:
                _spin_once(node, executor)
            node.destroy_node()


def _spin_once(node: PlannerNode, executor: SingleThreadedExecutor) -> None:
    try:
        executor.spin_once(SIGNAL_LATENCY)
    except Exception:  # such as a message whose text is not UTF-8: no publisher may end the node
        node.get_logger().error(traceback.format_exc(), throttle_duration_sec=5.0)
