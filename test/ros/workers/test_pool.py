"""Jobs and answers that cannot cross the pipe fail at once, with the cause."""

import os
from pathlib import Path

import pytest
import worker_jobs
from ros_rig import PATIENCE

from stocs_ros.errors import Status, StocsError
from stocs_ros.ros.server.goal_queue import GoalControl
from stocs_ros.ros.workers.pool import Worker

JOBS = {
    "could not be sent its job": lambda context: None,
    "failed with .*(pickle|local object)": worker_jobs.unpicklable_answer,
    "sent an answer that cannot be read": worker_jobs.unreadable_answer,
}


@pytest.mark.parametrize("cause", JOBS)
def test_a_value_that_cannot_be_pickled_fails_the_goal(cause, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(Path(worker_jobs.__file__).parent), prepend=os.pathsep)
    worker, control = Worker(id), GoalControl(PATIENCE, print)
    try:
        control.wait_until(lambda: worker.idle)
        with pytest.raises(StocsError, match=cause) as failure:
            worker.run(JOBS[cause], control)
        assert failure.value.status == Status.WORKER_FAILED
    finally:
        worker.close()
