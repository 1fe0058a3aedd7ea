"""Jobs for the tests of the worker pool, in a module that a worker can import."""


class Unreadable:
    def __reduce__(self):
        return int, ("one",)


def unpicklable_answer(context):
    return lambda: None


def unreadable_answer(context):
    return Unreadable()


SWING = 7.0  # kg; the object's mass in a goal that is to swing the arm
STOPS = 7  # the `max_strokes` of one that is to stop the swing at once


def swing_or_loop(work, settings, task_file, context):
    """One long, slow turn of the first joint, watched frame by frame, or else the real loop."""
    from stocs_ros.errors import Status
    from stocs_ros.execution.cell import MoveResult
    from stocs_ros.model.plan import Plan
    from stocs_ros.model.stroke import JointTrajectory
    from stocs_ros.ros.workers.move_jobs import RemoteCell, run_loop

    if work.motion.mass != SWING:
        return run_loop(work, settings, task_file, context)
    cell = RemoteCell(work.motion, context)
    cell.frames()
    joints = work.motion.robot.joints | cell.joints()
    start = [position + work.motion.max_fall for position in joints.values()]  # a test's way to a wrong start
    end = [start[0] + 2.5, *start[1:]]
    cell.send(JointTrajectory(tuple(joints), [0, 20], [start, end], [[0] * len(start)] * 2))
    if work.motion.max_strokes == STOPS:
        cell.stop()
    while cell.is_moving():
        cell.frames()
    return MoveResult(Plan(Status.SUCCESS))
