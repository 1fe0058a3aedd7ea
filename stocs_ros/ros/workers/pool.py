"""Planning processes, kept warm and replaced when they fail.

SNOPT holds the GIL, and native code can crash, so no planning happens in the node. The node never blocks on
a worker: threads do the sending and receiving, and a goal that must stop simply stops waiting.
"""

import math
import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from multiprocessing import Pipe
from typing import Any, TypeVar

import psutil

from stocs_ros.errors import Status, StocsError
from stocs_ros.ros.server.goal_queue import POLL_PERIOD, GoalControl
from stocs_ros.ros.workers import worker_process
from stocs_ros.ros.workers.worker_process import CALL, CANCEL, FAULT, PROGRESS, RESULT, WorkerContext

Result = TypeVar("Result")

WARM_UP_LIMIT = 600.0  # s; the first start on a machine compiles the mechanics
BEST_ATTEMPT_WAIT = 0.08  # s that a goal at its time limit waits for what the planner has
CANCEL_LIMIT = 3.0  # s that a worker may take to drop a job before it counts as hung
WATCH_PERIOD = 0.1  # s
RETRY_PERIOD = 1.0  # s between starts, once they keep failing
MAX_FAILED_STARTS = 3  # in a row, after which goals no longer wait for a worker


class Worker:
    """One process. It belongs to the thread that makes it: Linux ends it when that thread ends."""

    def __init__(self, warm_up: Callable[[WorkerContext], Any]) -> None:
        self._connection, far_end = Pipe()
        with far_end:
            command = [sys.executable, "-P", "-m", worker_process.__name__, str(far_end.fileno()), str(os.getpid())]
            # Its own session keeps a terminal's Ctrl-C from reaching it before the node has ended the goal.
            self._process = psutil.Popen(
                command, stdin=subprocess.DEVNULL, pass_fds=[far_end.fileno()], start_new_session=True
            )
        self.pid: int = self._process.pid
        self.warm = False
        self.fault = ""
        self._used = False  # a limit below a new worker's size must not replace workers without end
        self._outbox: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._inbox: queue.SimpleQueue[tuple[str, Any]] | None = queue.SimpleQueue()  # None between jobs
        self._due = time.monotonic() + WARM_UP_LIMIT
        self._outbox.put(warm_up)
        self._threads = [threading.Thread(target=loop, daemon=True) for loop in (self._send, self._receive)]
        for thread in self._threads:
            thread.start()

    @property
    def idle(self) -> bool:
        return self._inbox is None and not self.fault

    @property
    def memory(self) -> float:
        """Resident gigabytes."""
        with suppress(psutil.Error):
            return self._process.memory_info().rss / 1e9
        return 0.0

    def run(
        self, job: Callable[[WorkerContext], Result], control: GoalControl, serve: Callable[..., Any] | None = None
    ) -> Result:
        """The job's result, also when it comes just after the time limit.

        Args:
            job: What the process is to do.
            control: The goal's stop signal, and where its progress goes.
            serve: Answers the job's calls. If it raises, the job is cancelled.

        Raises:
            StocsError: If the job refuses, the goal must stop, or the process fails.
        """
        self._due = give_up = math.inf
        inbox: queue.SimpleQueue[tuple[str, Any]] = queue.SimpleQueue()
        self._inbox, self._used = inbox, True
        self._outbox.put(job)
        try:
            while not self.fault and time.monotonic() < give_up:
                if give_up == math.inf and (reason := control.reason_to_stop):
                    self._cancel()
                    give_up = time.monotonic() + (BEST_ATTEMPT_WAIT if reason.status == Status.TIMEOUT else 0)
                    continue
                control.repeat()
                with suppress(queue.Empty):
                    kind, value = inbox.get(timeout=POLL_PERIOD)
                    if kind == RESULT:
                        return value
                    if kind == PROGRESS:
                        control.report(value)
                    elif kind != CALL:
                        raise value
                    elif serve and not control.reason_to_stop:
                        self._outbox.put((serve(*value),))
        finally:
            if self._inbox is inbox and self._due == math.inf:
                self._cancel()
        control.check()
        raise StocsError(Status.WORKER_FAILED, f"the planning process {self.fault}; it is being replaced")

    def _cancel(self) -> None:
        self._outbox.put(CANCEL)
        self._due = time.monotonic() + CANCEL_LIMIT

    def inspect(self, memory_limit: float) -> None:
        """Set `fault` if the process has hung or grown too large."""
        if self.fault:
            return
        if not self.idle and time.monotonic() > self._due:
            self.fault = "stopped answering"
        elif self._used and (used := self.memory) > memory_limit:
            self.fault = f"ran out of memory: it used {used:.2f} GB, and worker_memory_limit is {memory_limit:g} GB"

    def close(self) -> None:
        self.fault = self.fault or "was stopped"
        with suppress(ProcessLookupError):
            os.killpg(self.pid, signal.SIGKILL)
        self._outbox.put(None)
        for thread in self._threads:
            thread.join()
        self._process.wait()
        self._connection.close()

    def _send(self) -> None:
        while (message := self._outbox.get()) is not None:
            try:
                data = pickle.dumps(message)
            except Exception as error:
                self.fault = self.fault or f"could not be sent its job: {error!r}"
                return
            with suppress(OSError):  # the process has ended, which `_receive` reports
                self._connection.send_bytes(data)

    def _receive(self) -> None:
        with suppress(EOFError, OSError):
            while not self.fault:
                self._deliver(self._connection.recv_bytes())
            return
        ending = os.waitid(os.P_PID, self.pid, os.WEXITED | os.WNOWAIT)  # not reaped, so its id stays its own
        assert ending is not None
        how = "exited with status" if ending.si_code == os.CLD_EXITED else "was ended by signal"
        self.fault = self.fault or f"{how} {ending.si_status}"

    def _deliver(self, data: bytes) -> None:
        try:
            kind, value = pickle.loads(data)  # from the node's own child process, never from the network
        except Exception as error:
            kind, value = FAULT, f"sent an answer that cannot be read: {error!r}"
        inbox = self._inbox
        if kind == FAULT or inbox is None:
            self.fault = value
            return
        if kind not in (PROGRESS, CALL):
            self._inbox, self.warm = None, True
        inbox.put((kind, value))


class WorkerPool:
    """Keeps `count` workers alive until `close`. Only the goal whose turn it is may take one."""

    def __init__(
        self,
        count: int,
        warm_up: Callable[[WorkerContext], Any],
        memory_limit: Callable[[], float],
        warn: Callable[[str], Any],
    ) -> None:
        self._count, self._warm_up, self._memory_limit, self._warn = count, warm_up, memory_limit, warn
        self._closing = threading.Event()
        self._failed_starts = 0
        self.all: tuple[Worker, ...] = ()
        self.replaced = 0
        self.last_fault = ""
        self._thread = threading.Thread(target=self._watch, daemon=True)
        self._thread.start()

    def idle_one(self) -> Worker | None:
        """Raises `StocsError` if there is no point in waiting."""
        if self._failed_starts >= MAX_FAILED_STARTS and not any(worker.warm for worker in self.all):
            raise StocsError(Status.WORKER_FAILED, f"no planning process will start: the last {self.last_fault}")
        return next((worker for worker in self.all if worker.idle), None)

    def close(self) -> None:
        self._closing.set()
        self._thread.join()

    def _watch(self) -> None:
        while not self._closing.is_set():
            for worker in self.all:
                worker.inspect(self._memory_limit())
                if worker.fault:
                    self._retire(worker)
            if all(worker.warm for worker in self.all):  # one at a time, so that the first is ready sooner
                if len(self.all) < self._count:
                    self._start_one()
                else:
                    self._failed_starts = 0
            self._closing.wait(WATCH_PERIOD if self._failed_starts < MAX_FAILED_STARTS else RETRY_PERIOD)
        for worker in self.all:
            worker.close()
        self.all = ()

    def _start_one(self) -> None:
        try:
            self.all += (Worker(self._warm_up),)
        except OSError as error:
            self._failed_starts += 1
            self.last_fault = f"could not be made: {error}"

    def _retire(self, worker: Worker) -> None:
        self.all = tuple(other for other in self.all if other is not worker)
        self.replaced += 1
        self.last_fault = worker.fault
        self._failed_starts = 0 if worker.warm else self._failed_starts + 1
        self._warn(f"planning process {worker.pid} {worker.fault}; starting another")
        worker.close()
