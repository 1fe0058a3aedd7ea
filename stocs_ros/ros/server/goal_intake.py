"""Taking in a large goal without holding up the node."""

import threading
import traceback
from collections import deque
from concurrent import futures
from typing import Any

from rclpy.action import ActionServer
from rclpy.node import Node

SMALL_GOAL_WAIT = 0.005  # s; a goal that is read by then costs the executor no second wake-up


class NonBlockingActionServer(ActionServer):
    """An action server that deserialises each goal on a thread of its own, and accepts them in order of arrival.

    rclpy builds a Python object for every vertex and triangle of a goal's meshes, which can take seconds. It does so
    on the executor's thread, where it would delay every cancel, frame and joint state. It has no public way to move
    that work, so this class overrides its `Waitable` methods.
    """

    def __init__(self, node: Node, *arguments: Any, **options: Any) -> None:
        self._arriving: deque[futures.Future[Any]] = deque()
        self._arrived = node.create_guard_condition(self._accept_arrived)
        super().__init__(node, *arguments, **options)

    def take_data(self) -> Any:
        if self._is_goal_request_ready:  # type: ignore[has-type]
            self._is_goal_request_ready = False
            request: futures.Future[Any] = futures.Future()
            self._arriving.append(request)
            threading.Thread(target=self._take_goal, args=(request,), daemon=True).start()
            futures.wait([request], SMALL_GOAL_WAIT)
        return super().take_data()

    def _take_goal(self, request: futures.Future[Any]) -> None:
        try:
            request.set_result(self._handle.take_goal_request(self.action_type.Impl.SendGoalService.Request))
        except Exception:  # such as text that is not UTF-8
            self._logger.error(traceback.format_exc())
            request.set_result((None, None))
        self._arrived.trigger()

    async def _accept_arrived(self) -> None:
        while self._arriving and self._arriving[0].done():
            header_and_goal = self._arriving.popleft().result()
            if all(header_and_goal):
                await self.execute({"goal": header_and_goal})
