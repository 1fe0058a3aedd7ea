"""The node's entries on `/diagnostics`."""

from diagnostic_msgs.msg import DiagnosticStatus, KeyValue

from stocs_ros.errors import Status
from stocs_ros.model.plan import Plan
from stocs_ros.ros.sensors.cameras import Camera
from stocs_ros.ros.workers.pool import WorkerPool

OK, WARN, ERROR, STALE = DiagnosticStatus.OK, DiagnosticStatus.WARN, DiagnosticStatus.ERROR, DiagnosticStatus.STALE
UNREMARKABLE = (Status.SUCCESS, Status.CANCELLED, Status.PREEMPTED)
ALARMING = (Status.WORKER_FAILED, Status.CONTROLLER_LOST, Status.ARM_NOT_STOPPED)


def camera_status(camera: Camera, now: float, max_age: float) -> DiagnosticStatus:
    name, frames = f"camera {camera.name}", camera.frames
    if not frames:
        return _status(name, WARN, f"no frame yet: {camera.publishers}", rate="0.0")
    age, rate = now - frames[-1].time, camera.rate
    level = OK if abs(age) <= max_age else STALE
    return _status(name, level, f"{rate:.1f} Hz, last frame {age:.2f} s old", rate=f"{rate:.1f}", age=f"{age:.3f}")


def worker_status(workers: WorkerPool | None, open_goals: int) -> DiagnosticStatus:
    if workers is None:
        return _status("worker", WARN, "the node is not configured")
    warm = [worker for worker in workers.all if worker.warm and not worker.fault]
    state = "starting" if not warm else "ready" if all(worker.idle for worker in warm) else "planning"
    return _status(
        "worker",
        OK if warm else ERROR,
        state,
        process_ids=" ".join(str(worker.pid) for worker in warm),
        memory_gb=f"{sum(worker.memory for worker in warm):.2f}",
        open_goals=open_goals,
        replaced=workers.replaced,
        last_fault=workers.last_fault,
    )


def result_status(plan: Plan | None) -> DiagnosticStatus:
    if plan is None:
        return _status("last result", OK, "no goal yet")
    return _status(
        "last result",
        OK if plan.status in UNREMARKABLE else ERROR if plan.status in ALARMING else WARN,
        str(plan.status),
        detail=plan.message,
        setup_time=f"{plan.stats.setup_time:.3f}",
        solve_time=f"{plan.stats.solve_time:.3f}",
    )


def _status(name: str, level: bytes, message: str, **values: object) -> DiagnosticStatus:
    pairs = [KeyValue(key=key, value=str(value)) for key, value in values.items()]
    return DiagnosticStatus(name=name, level=level, message=message, values=pairs)
