"""The worker's side of the pipe: `python -m stocs_ros.ros.workers.worker_process SOCKET PARENT`.

The node sends a job, which is a function of a `WorkerContext`, and later perhaps `CANCEL`. The worker answers with
any number of `PROGRESS` messages and then one `RESULT`, `REFUSAL` or `FAULT`, each with its value.
Meanwhile it may `CALL` the node, which replies with one value in a tuple, or with `CANCEL`.
"""

import select
import signal
import sys
import traceback
from collections.abc import Callable
from contextlib import suppress
from multiprocessing.connection import Connection
from pathlib import Path
from typing import TYPE_CHECKING, Any

from stocs_ros.errors import Status, StocsError
from stocs_ros.ros.workers.lifetime import end_with

if TYPE_CHECKING:
    from stocs_ros.execution.live_session import LiveSession
    from stocs_ros.model.plan import Progress

CANCEL, CALL, PROGRESS, RESULT, REFUSAL, FAULT = "cancel", "call", "progress", "result", "refusal", "fault"


class WorkerContext:
    """What a job may say to the node, and ask of it. `session` is that of the last live goal."""

    def __init__(self, connection: Connection) -> None:
        self._connection = connection
        self._took_cancel = False
        self.session: LiveSession | None = None

    def progress(self, progress: "Progress") -> None:
        self._connection.send((PROGRESS, progress))

    def cancelled(self) -> bool:
        # Outside a call the node sends nothing but CANCEL, which is left in the pipe until the job has ended.
        return self._took_cancel or bool(select.select([self._connection], [], [], 0)[0])

    def call(self, method: str, *arguments: Any) -> Any:
        """Have the node run one of the goal's methods. Raises `StocsError` if it has ended the goal instead."""
        if not self.cancelled():
            self._connection.send((CALL, (method, *arguments)))
            if (reply := self._connection.recv()) != CANCEL:
                return reply[0]
            self._took_cancel = True
        raise StocsError(Status.CANCELLED, "the node has ended the goal")

    def run(self, job: Callable[["WorkerContext"], Any]) -> Any:
        self._took_cancel = False
        return job(self)


def serve_jobs(connection: Connection) -> None:
    """Until the pipe closes, or a job fails in a way that may have left this process unsound."""
    context = WorkerContext(connection)
    while True:
        try:
            job = connection.recv()
            if job != CANCEL:
                connection.send((RESULT, context.run(job)))
        except StocsError as error:
            connection.send((REFUSAL, error))
        except (EOFError, ConnectionError):
            return
        except Exception as error:
            traceback.print_exc()
            cause = "ran out of memory" if isinstance(error, MemoryError) else f"failed with {error!r}"
            connection.send((FAULT, cause))
            return


def main(socket: int, parent: int) -> None:
    end_with(parent, signal.SIGKILL)
    with suppress(OSError):  # when the machine runs out of memory, this is the process to lose
        Path("/proc/self/oom_score_adj").write_text("1000")
    serve_jobs(Connection(socket))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
