"""Whether the prediction lets a stroke be offered."""

import numpy as np
from scipy.spatial.transform import Rotation

from stocs_ros.geometry.arrays import norm
from stocs_ros.geometry.trajectory import Trajectory
from stocs_ros.mechanics.prediction import SPREAD_RANK, Prediction
from stocs_ros.mechanics.resting import resting_faces
from stocs_ros.mechanics.stepping.rollout import CENTRE, ORIENTATION
from stocs_ros.mechanics.support import farthest_points
from stocs_ros.planning.strokes.sketch import RejectedError, Sketch, UnreliableError
from stocs_ros.stocs.settings import PlannerSettings

# How far the predicted end may be from the intended one: m, rad, and a further share of the way. A fall scatters more.
SLIDING_MISS = (0.005, np.radians(5), 0.2)
TIPPING_MISS = (0.03, np.radians(20), 0.0)
QUICK_DRAWS = 6  # for choosing among sketches
OTHER_FACE = np.radians(12)
ROCKING = 0.003  # m that the centre of mass may drop without its being a fall
CLEAR_OF_TOOL = 0.002  # m
# The test against loose things follows a few points of the object through a few poses of each draw.
BUMP_POINTS, BUMP_POSES = 80, 8
BUMP_GAP = 5e-4  # m; a smaller gap is a touch, if it has shrunk by as much


def require_following(prediction: Prediction, sketch: Sketch, intended: Trajectory) -> None:
    """The nominal run must rest near the last pose of `intended`, and on the same face."""
    if not prediction.nominal.at_rest:
        raise UnreliableError("the object would not come to rest on its support")
    end, body = prediction.end, prediction.task.body
    apart = float(norm(end.apply(body.center_of_mass) - intended.centres[-1]))
    turn = float((end.rotation * intended.orientations[-1].inv()).magnitude())
    distance, angle, share = TIPPING_MISS if sketch.tips else SLIDING_MISS
    travel = float(norm(sketch.trajectory.translations).sum())
    turning = float(norm(sketch.trajectory.rotations).sum())
    radius = resting_faces(body).radius
    tilt = norm(end.rotation.inv().apply([0, 0, 1]) - intended.matrices[-1][2])
    way = share * (travel + radius * turning)
    if apart > distance + way or turn > angle + way / radius or tilt > OTHER_FACE:
        raise UnreliableError(
            f"the object would not follow the {sketch.kind}: it is predicted to end {1e3 * apart:.0f} mm and "
            f"{np.degrees(turn):.0f}° from where it should"
        )


def require_reliable(prediction: Prediction, sketch: Sketch, settings: PlannerSettings) -> None:
    """The draws must all stay on the support, and nine in ten must end close together, within the force limit."""
    task, runs, spread = prediction.task, prediction.runs, prediction.spread
    lowest = min(run.centres[-1, 2] for run in runs)
    fall = prediction.end.apply(task.body.center_of_mass)[2] - lowest
    if fall > resting_faces(task.body).radius:
        raise RejectedError("the object might drop off its support")
    if sum(not run.at_rest for run in runs) >= -SPREAD_RANK:
        raise RejectedError("the object might not come to rest")
    ups = Rotation.from_quat([run.record[-1, ORIENTATION] for run in runs]).inv().apply([0, 0, 1])
    if not sketch.tips and norm(ups - prediction.end.rotation.inv().apply([0, 0, 1])).max() > OTHER_FACE:
        raise UnreliableError(f"the {sketch.kind} might tip the object over")
    if spread.position > settings.max_position_spread or spread.orientation > settings.max_orientation_spread:
        raise UnreliableError(
            f"the spread of the {sketch.kind} is too wide to be of use: {1e3 * spread.position:.0f} mm and "
            f"{np.degrees(spread.orientation):.0f}°"
        )
    hand, peak = task.manipulator, np.sort([run.ball_forces.max() for run in runs])[SPREAD_RANK]
    if peak > hand.max_force:
        squeezes = sketch.kind in ("drag", "pivot")
        cause = f"squeezes the object, and at a stiffness of {hand.tool_stiffness:g} N/m " if squeezes else ""
        raise UnreliableError(
            f"the {sketch.kind} {cause}might press with {peak:.3g} N, over max_force {hand.max_force:g} N"
        )
    _require_clear_of_loose_things(prediction)


def require_clear_end(prediction: Prediction) -> None:
    if prediction.final_tool_gap < CLEAR_OF_TOOL:
        raise RejectedError("the object would still lean on the tool after its retreat")


def _require_clear_of_loose_things(prediction: Prediction) -> None:
    """Where the object starts against one, it may not come nearer than it was."""
    loose, hull = [solid for solid in prediction.task.environment if solid.loose], resting_faces(prediction.task.body)
    poses = np.vstack(
        [run.record[np.linspace(0, len(run.record) - 1, BUMP_POSES).astype(int)] for run in prediction.runs]
    )
    loose = [solid for solid in loose if solid.distance(poses[:, CENTRE]).min() < hull.radius + BUMP_GAP]
    if not loose:
        return
    corners = hull.points[::10][farthest_points(hull.points[::10], BUMP_POINTS)]
    points = Trajectory.from_quaternions(poses[:, CENTRE], poses[:, ORIENTATION]).track(corners)
    points = points.reshape(-1, BUMP_POSES, *points.shape[1:])
    for solid in loose:
        gaps = solid.distance(points.reshape(-1, 3)).reshape(points.shape[:3]).min(axis=2)
        if np.count_nonzero(gaps[:, 1:].min(axis=1) < np.minimum(BUMP_GAP, gaps[:, 0] - BUMP_GAP)) > 1:
            raise RejectedError(f"the object might bump {solid.label}, which may be loose")
